"""Validate an input, and estimate the time and memory that its run will need."""

import json
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_json_flag, add_only_flag, add_set_flag, raise_failures
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly

if TYPE_CHECKING:
    from hpc_qpv.analyses.fit.step import FitStep
    from hpc_qpv.engine.project import Project

MAX_FAILURES_SHOWN = 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", help="the input file (YAML): one fit, or a project"
    )
    add_set_flag(parser)
    add_only_flag(parser)
    add_json_flag(parser)


def execute(args: Namespace) -> None:
    if not is_leader():
        return
    from hpc_qpv.analyses.project import plan
    from hpc_qpv.engine.project import Project

    planned = plan(args.input, args.set, args.only)
    if isinstance(planned, Project):
        found = _of_project(planned)
        text = _project_text(args.input, found)
    else:
        found, text = _of_fit(args.input, planned)
    if args.json:
        print(json.dumps(found, indent=2, allow_nan=False))
    else:
        print_plainly("\n".join([text, *_warning_lines(found["warnings"])]))


def _of_fit(name: str, step: "FitStep") -> tuple[dict[str, Any], str]:
    from hpc_qpv.cli.cost import Memory, estimate_cost
    from hpc_qpv.store.output import check_writable

    before = Memory.now()
    with step.source.locate():
        data = step.inputs_alone()
        analysis = step.analysis(data)
        if step.output is not None:
            check_writable(step.output, [*filter(None, [step.source.path]), *step.files(data)])
        cost = estimate_cost(analysis, before)
    found = {
        "q2": analysis.fit.q2,
        "dof": analysis.dof,
        "n_samples": analysis.problem.n_samples,
        "n_points": len(analysis.problem.points) if analysis.settings.fit else 0,
        "estimate": asdict(cost),
        "warnings": [asdict(notice) for notice in analysis.notices],
    }
    return found, _text(name, found, is_exact=analysis.problem.is_exact)


def _of_project(project: "Project") -> dict[str, Any]:
    """Raises one error with every step that fails."""
    from hpc_qpv.cli.rehearsal import rehearse
    from hpc_qpv.engine.project_summary import shared_notices
    from hpc_qpv.store.folder import ResultFolder

    if project.folder:
        ResultFolder(project.folder).check_writable()
    summary = rehearse(project).summary
    raise_failures(summary["graph"], MAX_FAILURES_SHOWN)
    steps = {name: summary["steps"][name] for name in project.order}
    on_data = shared_notices(
        {name: {"warnings": one["data"]} for name, one in steps.items()}, steps
    )
    costs = [one["estimate"] for one in steps.values()]
    return {
        "order": project.levels,
        "steps": {
            name: {"needs": project.steps[name].needs, "estimate": one["estimate"]}
            for name, one in steps.items()
        },
        "estimate": {
            "refits": sum(cost["refits"] for cost in costs),
            "core_seconds": sum(cost["core_seconds"] for cost in costs),
            "bytes_per_rank": max(cost["bytes_per_rank"] for cost in costs),
        },
        "warnings": [asdict(notice) for notice in (*project.notices, *on_data)],
    }


def _project_text(name: str, found: dict[str, Any]) -> str:
    """The steps of one level run side by side."""
    rows = [("order", "step", "needs", "time on one core")]
    for number, level in enumerate(found["order"], 1):
        for step, names in groupby(level, key=lambda name: name.partition("/")[0]):
            own = [found["steps"][name] for name in names]
            needs = dict.fromkeys(need.partition("/")[0] for one in own for need in one["needs"])
            seconds = sum(one["estimate"]["core_seconds"] for one in own)
            label = step + f" ({len(own)} rows)" * (len(own) > 1)
            rows.append((str(number), label, ", ".join(needs), _duration(seconds)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    cost = found["estimate"]
    lines = [f"{name} is valid.", *table, "", f"  work    {cost['refits']:,} refits"]
    return "\n".join([*lines, *_cost_lines(cost)])


def _text(name: str, found: dict[str, Any], *, is_exact: bool) -> str:
    samples = "covariance taken as exact" if is_exact else f"{found['n_samples']:,} samples"
    cost = found["estimate"]
    fit = f"q² = {found['q2']:.4g} for {found['dof']} dof"
    if not found["dof"]:
        fit = f"{'no degrees of freedom' if found['n_points'] else 'none'}, and so no p-value"
    lines = [
        f"{name} is valid.",
        f"  data    {samples}, {found['n_points']} fitted points",
        f"  fit     {fit}",
        f"  work    {cost['refits']:,} refits of {1e6 * cost['seconds_per_refit']:.3g} µs each",
    ]
    return "\n".join([*lines, *_cost_lines(cost)])


def _cost_lines(cost: dict[str, Any]) -> list[str]:
    return [
        f"  time    about {_duration(cost['core_seconds'])} on one core like this; "
        "divide by the ranks",
        f"  memory  about {cost['bytes_per_rank'] / 2**20:,.0f} MB a rank",
    ]


def _warning_lines(warnings: list[dict[str, Any]]) -> Iterator[str]:
    for warning in warnings:
        text = f"{warning['message']} [{warning['code']}]"
        yield from textwrap.wrap(text, 80, initial_indent="  ! ", subsequent_indent="    ")


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.1f} s"
