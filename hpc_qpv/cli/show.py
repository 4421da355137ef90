"""Print the summary of a stored result."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpc_qpv.cli.common import add_json_flag, print_record
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "result",
        metavar="RESULT",
        type=Path,
        help="an output file (.qpv.h5), or a project's folder",
    )
    parser.add_argument(
        "--full",
        action="store_true",
        help="for a fit or a scan, add the error budget, the other p-values and the plain errors",
    )
    add_json_flag(parser)


def execute(args: Namespace) -> None:
    from hpc_qpv.report.kinds import corrections_since
    from hpc_qpv.store.folder import read_result

    if is_leader():
        record = read_result(args.result)
        print_record(record, as_json=args.json, in_full=args.full)
        # The JSON stays as it was stored.
        for notice in corrections_since(record) if args.json else ():
            print_plainly(f"{notice.message} [{notice.code}]", sys.stderr)
