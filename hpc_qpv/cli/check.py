"""Validate an input, and estimate the time and memory that its run will need."""

import json
import textwrap
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import Any

from hpc_qpv.cli.common import add_json_flag, add_set_flag
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="the input file (YAML)")
    add_set_flag(parser)
    add_json_flag(parser)


def execute(args: Namespace) -> None:
    if not is_leader():
        return
    from hpc_qpv.analyses.fit.planning import FitStep
    from hpc_qpv.cli.cost import Memory, estimate_cost
    from hpc_qpv.store.output import check_writable

    step, before = FitStep.of(args.input, args.set), Memory.now()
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
    if args.json:
        print(json.dumps(found, indent=2, allow_nan=False))
    else:
        print_plainly(_text(args.input, found, is_exact=analysis.problem.is_exact))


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
        f"  time    about {_duration(cost['core_seconds'])} on one core like this; "
        "divide by the ranks",
        f"  memory  about {cost['bytes_per_rank'] / 2**20:,.0f} MB a rank",
    ]
    for warning in found["warnings"]:
        text = f"{warning['message']} [{warning['code']}]"
        lines += textwrap.wrap(text, 80, initial_indent="  ! ", subsequent_indent="    ")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.1f} s"
