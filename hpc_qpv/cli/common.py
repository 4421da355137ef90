"""The flags that the long commands share, and the way that they run and print."""

import json
import math
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from io import StringIO
from typing import TYPE_CHECKING, Any

from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.parallel.stopping import seconds_since_launch
from hpc_qpv.parallel.world import is_leader, is_terminal
from hpc_qpv.report.text import print_plainly

if TYPE_CHECKING:
    from hpc_qpv.core.record import Record
    from hpc_qpv.engine.command import Plan

OF_ONE_PROCESS = ("execute", "is_own_process", "json", "walltime")
UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
NUMBER_AND_UNIT = re.compile(r"(\d+\.?\d*|\.\d+)([smhd]?)")
CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


def add_json_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print the summary as JSON, and all else on stderr"
    )


def add_run_flags(parser: ArgumentParser) -> None:
    add_json_flag(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an output that came from another input"
    )
    parser.add_argument(
        "--walltime",
        type=parse_duration,
        metavar="TIME",
        help="save and exit with 75 before this time is up: seconds, 90m, 12h or HH:MM:SS",
    )


def add_set_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a setting, as in --set bootstrap.block=8; may be repeated",
    )


def add_only_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="STEP",
        help="of a project, only STEP or STEP/ROW and what that needs; may be repeated",
    )


def parse_duration(text: str) -> float:
    """Seconds. A form such as 12:30 is refused: Slurm reads it as minutes, and LSF as hours."""
    seconds = 0.0
    if match := NUMBER_AND_UNIT.fullmatch(text):
        seconds = float(match[1]) * UNIT_SECONDS[match[2]]
    elif match := CLOCK.fullmatch(text):
        parts = zip(match.groups("0"), "dhms", strict=True)
        seconds = sum(float(number) * UNIT_SECONDS[unit] for number, unit in parts)
    if not 0 < seconds < math.inf:
        raise ArgumentTypeError(
            f"{text!r} is not a time; write 600 (seconds), 90m, 12h or 01:30:00"
        )
    return seconds


def run_and_print(plan: "Plan", args: Namespace, modules: Sequence[str] = ()) -> "Record":
    """Call it on every rank. The others import `modules` while rank 0 plans, and get no arrays."""
    from hpc_qpv.engine.command import run_command

    with redirect_stdout(sys.stderr if args.json else sys.stdout):
        record = run_command(
            plan,
            overwrite=args.overwrite,
            given=_given(args),
            walltime=args.walltime,
            spent=seconds_since_launch() if vars(args).get("is_own_process") else 0.0,
            progress=True,
            share_arrays=False,
            modules=modules,
        )
    if is_leader():
        print_record(record, as_json=args.json)
    if record.kind == "project":
        raise_failures(record.summary["graph"])
    return record


def raise_failures(graph: Mapping[str, Any], max_shown: int = 1) -> None:
    """Raise an error for a project's failed steps, with the exit status of the first."""
    if failed := {name: node for name, node in graph.items() if node["exit_status"]}:
        lines = [f"{name} failed: {node['reason']}" for name, node in failed.items()][:max_shown]
        if more := len(failed) - len(lines):
            lines.append(f"{more} more failed too.")
        error = QpvError("\n".join(lines))
        error.exit_status = next(iter(failed.values()))["exit_status"]
        raise error


def print_record(record: "Record", *, as_json: bool, in_full: bool = False) -> None:
    if as_json:
        print(json.dumps(record.summary, indent=2, allow_nan=False), flush=True)
    else:
        from hpc_qpv.report.terminal import print_summary

        if is_terminal(sys.stdout) == sys.stdout.isatty():
            print_summary(record, in_full=in_full)
        else:
            print_summary(record, plain := StringIO(), in_full=in_full)
            print_plainly(plain.getvalue().removesuffix("\n"))


def _given(args: Namespace) -> dict[str, Any]:
    """The arguments that decide the result."""
    given = {key: value for key, value in vars(args).items() if key not in OF_ONE_PROCESS}
    return given | {"set": repr(given.get("set"))}
