"""Print the summary of a stored result."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpc_qpv.cli.common import add_json_flag, print_record
from hpc_qpv.parallel.world import is_leader


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="an output file (.qpv.h5)")
    add_json_flag(parser)


def execute(args: Namespace) -> None:
    from hpc_qpv.store import read_record

    if is_leader():
        print_record(read_record(args.result), as_json=args.json)
