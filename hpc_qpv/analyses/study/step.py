"""A study from its file to its record: every measurement for every combination."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hpc_qpv.analyses.fit.step import output_path
from hpc_qpv.analyses.study.experiment import Experiment, Stages
from hpc_qpv.analyses.study.findings import Findings
from hpc_qpv.analyses.study.measures import MEASURES
from hpc_qpv.analyses.study.settings import Study, StudyPoint, points_of
from hpc_qpv.config.load import Input, load_settings
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.key import Key
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.tables import read_table
from hpc_qpv.engine.step import Step
from hpc_qpv.problem.weighting import weight_files
from hpc_qpv.releases import study_identity, under_defaults

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork


@dataclass(frozen=True)
class StudyStep(Step[Study, list[Floats]]):
    """Its inputs are the tables of fixed weights."""

    command = "study"
    counts = ("ensembles", "originals")
    unused = ("title", "output")

    @classmethod
    def of(cls, input: Input, overrides: Sequence[str] = ()) -> Self:
        study, source = load_settings(input, overrides, Study)
        with source.locate():
            return cls(study, output_path(points_of(study)[0].study.analysis(), source), source)

    def inputs(self, read: None, results: Mapping[str, Record]) -> list[Floats]:
        return [read_table(file) for file in self.files([])]

    def files(self, inputs: list[Floats]) -> list[Path]:
        covariances = (point.study.covariance for point in points_of(self.settings))
        files = (file for one in covariances for file in weight_files(one, self.source))
        return list(dict.fromkeys(files))

    def recorded_settings(self) -> dict[str, Any]:
        return resolved(under_defaults(self.settings, self.defaults_version))

    def key(self, inputs: list[Floats]) -> Key:
        stated = self.stated(under_defaults(self.settings, self.defaults_version))
        return self.key_of(stated, {"the files of weights": inputs})

    def continues(self, inputs: list[Floats], work: "StoredWork") -> bool:
        return work.origin.identity == study_identity(self.settings, self.defaults_version, inputs)

    def run(self, inputs: list[Floats], executor: Executor) -> Record:
        version = self.defaults_version
        points = points_of(self.settings)
        points = [replace(point, study=under_defaults(point.study, version)) for point in points]
        study = under_defaults(self.settings, version)
        return _measure_all(study, points, self.source, version, executor)


def _measure_all(
    study: Study, points: list[StudyPoint], source: Source, version: int, executor: Executor
) -> Record:
    stages = Stages(executor)
    entries: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    warnings = []
    for number, point in enumerate(points):
        findings, failure = Findings(), None
        try:
            with source.locate():
                label = f"{number + 1}/{len(points)}"
                findings, notices = _measure(
                    Experiment(point.study, source, replace(stages, label=label), version)
                )
        except (FitError, InputError) as error:
            # A sweep may well run into a singular covariance; a mistake in the input makes every
            # combination fail.
            if number == len(points) - 1 and all(entry["failure"] for entry in entries):
                raise
            failure = str(error)
            notices = [Notice("point_failed", failure)]
        entries.append(_entry(point, findings, failure))
        arrays |= {f"points/{number}/{name}": part for name, part in findings.arrays().items()}
        prefix = f"{point.label}: " if point.label else ""
        warnings += [asdict(replace(one, message=prefix + one.message)) for one in notices]
    summary = {"title": study.title, "points": entries, "warnings": warnings}
    return Record("study", to_json(summary), arrays, resolved(study))


def _measure(experiment: Experiment) -> tuple[Findings, list[Notice]]:
    findings = Findings()
    for name in dict.fromkeys(experiment.study.measure):
        findings |= MEASURES[name](experiment)
    return findings, experiment.notices


def _entry(point: StudyPoint, findings: Findings, failure: str | None) -> dict[str, Any]:
    return {
        "label": point.label,
        "case": point.case,
        "swept": point.swept,
        "failure": failure,
        "numbers": {
            quantity: {name: asdict(estimate) for name, estimate in series.items()}
            for quantity, series in findings.numbers.items()
        },
    }
