"""Fit, and find the p-value."""

import importlib
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_only_flag, add_run_flags, add_set_flag, run_and_print

if TYPE_CHECKING:
    from hpc_qpv.engine.project import Project
    from hpc_qpv.engine.step import Step


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", help="the input file (YAML): one fit, or a project"
    )
    add_set_flag(parser)
    add_only_flag(parser)
    add_run_flags(parser)


def execute(args: Namespace) -> None:
    def planned() -> "Step[Any, Any] | Project":
        from hpc_qpv.analyses.project import plan

        return plan(args.input, args.set, args.only)

    # The other ranks load the jobs' code while rank 0 reads and fits.
    for module in (
        "pvalues.bootstrap",
        "pvalues.double",
        "pvalues.calibrated",
        "fitting.uncertainty",
    ):
        importlib.import_module(f"hpc_qpv.{module}")
    run_and_print(planned, args)
