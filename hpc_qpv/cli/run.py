"""Fit, and find the p-value."""

import re
import shlex
import sys
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_only_flag, add_run_flags, add_set_flag, run_and_print
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly

if TYPE_CHECKING:
    from hpc_qpv.engine.project import Project
    from hpc_qpv.engine.step import Step

OF_JOBS = ("hpc_qpv.pvalues.double", "hpc_qpv.pvalues.surrogate_job", "hpc_qpv.fitting.uncertainty")
OF_STEPS = ("hpc_qpv.analyses.scan.step", "hpc_qpv.engine.schedule")
"""What the other ranks will need, for one fit and for a project."""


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
        from hpc_qpv.analyses.fit.step import FitStep
        from hpc_qpv.analyses.project import plan

        nonlocal has_unused_scan
        work = plan(args.input, args.set, args.only)
        has_unused_scan = isinstance(work, FitStep) and work.settings.scan is not None
        return work

    run_and_print(planned, args, OF_STEPS if is_leader() and _has_steps(args.input) else OF_JOBS)
    if has_unused_scan:  # Only rank 0 plans.
        command = f"hpc-qpv scan {shlex.quote(args.input)}"
        print_plainly(
            f"This is the input's single fit. To average over its scan, type: {command}",
            sys.stderr if args.json else sys.stdout,
        )


def _has_steps(input: str) -> bool:
    """A guess that needs no YAML parser. A wrong one only costs time."""
    with suppress(OSError, ValueError):
        if Path(input).is_file():  # reading a pipe would use it up
            with Path(input).open("rb") as stream:
                return bool(re.search(rb'^steps *:|"steps" *:', stream.read(1 << 18), re.MULTILINE))
    return False
