"""Repeat a fit over ranges, blocks, covariances or models."""

from argparse import ArgumentParser, Namespace

from hpc_qpv.cli.common import add_run_flags, add_set_flag, run_and_print


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", help="the input file (YAML); with no scan section, t_min varies"
    )
    add_set_flag(parser)
    add_run_flags(parser)


def execute(args: Namespace) -> None:
    # Every rank analyses whole fits, so all load this code while rank 0 reads.
    from hpc_qpv.analyses.project import plan
    from hpc_qpv.analyses.scan.step import ScanStep

    run_and_print(lambda: plan(args.input, args.set, single=ScanStep), args)
