"""Fit, and find the p-value."""

import importlib
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_run_flags, add_set_flag, run_and_print

if TYPE_CHECKING:
    from hpc_qpv.engine.step import Step


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="the input file (YAML)")
    add_set_flag(parser)
    add_run_flags(parser)


def execute(args: Namespace) -> None:
    def plan() -> "Step[Any, Any]":
        from hpc_qpv.analyses.fit.planning import FitStep

        return FitStep.of(args.input, args.set)

    # The other ranks load the jobs' code while rank 0 reads and fits.
    for module in (
        "pvalues.bootstrap",
        "pvalues.double",
        "pvalues.calibrated",
        "fitting.uncertainty",
    ):
        importlib.import_module(f"hpc_qpv.{module}")
    run_and_print(plan, args)
