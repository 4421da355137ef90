"""Test whether two samples of events come from one distribution."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_qpv.analyses.energy.options import DEFAULT_TAIL_STEPS, KERNELS, RESAMPLINGS, EnergyOptions
from hpc_qpv.cli.common import add_run_flags, run_and_print
from hpc_qpv.report.text import print_plainly

if TYPE_CHECKING:
    from hpc_qpv.engine.step import Step

LONGEST_STEM = 40


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    default = "default: %(default)s"
    add("a", type=Path, metavar="A", help="a table with one event in each row")
    add("b", type=Path, metavar="B", help="another, with the same columns")
    add("--kernel", choices=KERNELS, help=default)
    add("--delta", type=float, help=f"the kernel's length, in the events' units; {default}")
    add("--resampling", choices=RESAMPLINGS, help=default)
    add("--replicas", type=number, metavar="R", help=default)
    add("--tail", action="store_true", help="measure a small p with the biased bootstrap")
    add("--steps", type=number, help=f"of --tail, which it implies; default: {DEFAULT_TAIL_STEPS}")
    add("--features", type=number, metavar="F", help="approximate the kernel by F frequencies")
    add("--subsample", type=number, metavar="K", help="approximate the null from K + K events")
    add("--seed", type=int, help=default)
    add("--output", type=Path, metavar="FILE", help="default: A_B_DIGEST.qpv.h5, in this folder")
    add_run_flags(parser)
    parser.set_defaults(**{field.name: field.default for field in fields(EnergyOptions)})


def number(text: str) -> float:
    """A count may be written as 1e6."""
    value = float(text)
    return int(value) if value.is_integer() else value


def execute(args: Namespace) -> None:
    run_and_print(lambda: _plan(args), args)


def _plan(args: Namespace) -> "Step[Any, Any]":
    from hpc_qpv.analyses.energy.step import EnergyStep

    options = EnergyOptions(
        **{field.name: vars(args)[field.name] for field in fields(EnergyOptions)}
    )
    if args.steps is not None:
        options = replace(options, tail=args.steps)
    step = EnergyStep.of(args.a, args.b, options, args.output)
    if step.output is not None:
        return step
    # With the digest in the name, a test with other options gets another file.
    stems = [path.name.partition(".")[0][:LONGEST_STEM] for path in (args.a, args.b)]
    output = Path("_".join([*stems, step.identity[:8]]) + ".qpv.h5")
    print_plainly(f"The result goes to {output}.", sys.stderr)
    return replace(step, output=output)
