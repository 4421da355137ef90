"""A study from its file to its record: every measurement at every point."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from hpc_qpv.analyses.fit.planning import output_path
from hpc_qpv.analyses.study.experiment import Experiment, Stages
from hpc_qpv.analyses.study.findings import Findings
from hpc_qpv.analyses.study.measures import MEASURES
from hpc_qpv.analyses.study.settings import Study, StudyPoint, points_of
from hpc_qpv.config.defaults import stated, under_defaults
from hpc_qpv.config.load import Input, load_settings
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.tables import read_table
from hpc_qpv.engine.command import Plan, identity_of
from hpc_qpv.problem.weighting import weight_files
from hpc_qpv.store import defaults_version

MAY_BE_RAISED = ("title", "ensembles", "originals", "output")


def study_plan(given: Input, overrides: Sequence[str] = (), overwrite: bool = False) -> Plan:
    study, source = load_settings(given, overrides, Study)
    with source.locate():
        points = points_of(study)
        files = [file for one in points for file in weight_files(one.study.covariance, source)]
        weights = [read_table(file) for file in dict.fromkeys(files)]
    output = output_path(points[0].study.analysis(), source)
    version = defaults_version(output, overwrite)
    lasting = {key: one for key, one in stated(study, version).items() if key not in MAY_BE_RAISED}
    study = under_defaults(study, version)
    points = [replace(point, study=under_defaults(point.study, version)) for point in points]
    return Plan(
        partial(_measure_all, study, points, source, version),
        output,
        identity_of("study", lasting, *weights),
        [source.path, *files] if source.path else files,
        resolved(study),
        version,
    )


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
            # A sweep may well run into a singular covariance; a mistake stops every point.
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
