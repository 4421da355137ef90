"""Fit, and find the p-value."""

import importlib
import shlex
import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_only_flag, add_run_flags, add_set_flag, run_and_print
from hpc_qpv.report.text import print_plainly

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
    has_unused_scan = False

    def planned() -> "Step[Any, Any] | Project":
        from hpc_qpv.analyses.fit.planning import FitStep
        from hpc_qpv.analyses.project import plan

        nonlocal has_unused_scan
        work = plan(args.input, args.set, args.only)
        has_unused_scan = isinstance(work, FitStep) and work.settings.scan is not None
        return work

    # The other ranks load the jobs' code while rank 0 reads and fits.
    for module in (
        "pvalues.bootstrap",
        "pvalues.double",
        "pvalues.calibrated",
        "fitting.uncertainty",
    ):
        importlib.import_module(f"hpc_qpv.{module}")
    run_and_print(planned, args)
    if has_unused_scan:  # Only rank 0 plans.
        command = f"hpc-qpv scan {shlex.quote(args.input)}"
        print_plainly(
            f"This is the input's single fit. To average over its scan, type: {command}",
            sys.stderr if args.json else sys.stdout,
        )
