"""A study from its file to its record: every measurement at every point."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from hpc_qpv.config.load import Input, load_settings
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.source import Source
from hpc_qpv.data.tables import read_table
from hpc_qpv.diagnostics import FitError, InputError, Notice
from hpc_qpv.driver import Plan, identity_of
from hpc_qpv.fitting.weights import weight_files
from hpc_qpv.jobs import Executor
from hpc_qpv.planning import output_path
from hpc_qpv.record import Record, strict_json
from hpc_qpv.toys.bench import Bench, Stages
from hpc_qpv.toys.findings import Findings
from hpc_qpv.toys.measures import MEASURES
from hpc_qpv.toys.settings import Point, Study, points_of

MAY_BE_RAISED = ("title", "ensembles", "originals", "output")


def study_plan(given: Input, overrides: Sequence[str] = ()) -> Plan:
    study, source = load_settings(given, overrides, Study)
    with source.locate():
        points = points_of(study)
        files = [file for one in points for file in weight_files(one.study.covariance, source)]
        weights = [read_table(file) for file in dict.fromkeys(files)]
    stated = resolved(study, defaults=False)
    lasting = {key: value for key, value in stated.items() if key not in MAY_BE_RAISED}
    return Plan(
        partial(_conduct, study, points, source),
        output_path(points[0].study.analysis(), source),
        identity_of("study", lasting, *weights),
        [source.path, *files] if source.path else files,
    )


def _conduct(study: Study, points: list[Point], source: Source, executor: Executor) -> Record:
    stages = Stages(executor)
    entries: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    warnings = []
    for number, point in enumerate(points):
        findings, failure = Findings(), None
        try:
            with source.locate():
                label = f"{number + 1}/{len(points)}"
                findings, notices = _measure(point, source, replace(stages, label=label))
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
    return Record("study", strict_json(summary), arrays, resolved(study))


def _measure(point: Point, source: Source, stages: Stages) -> tuple[Findings, list[Notice]]:
    bench, findings = Bench(point.study, source, stages), Findings()
    for name in dict.fromkeys(point.study.measure):
        findings |= MEASURES[name](bench)
    return findings, bench.notices


def _entry(point: Point, findings: Findings, failure: str | None) -> dict[str, Any]:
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
