"""Check the p-values on many toy ensembles, whose true null distribution is known."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from hpc_qpv.cli.common import add_run_flags, add_set_flag, run_and_print

if TYPE_CHECKING:
    from hpc_qpv.engine.step import Step


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a YAML file, as in inputs/studies/")
    add_set_flag(parser)
    add_run_flags(parser)


def execute(args: Namespace) -> None:
    def plan() -> "Step[Any, Any]":
        from hpc_qpv.analyses.study.step import StudyStep

        return StudyStep.of(args.study, args.set)

    run_and_print(plan, args)
