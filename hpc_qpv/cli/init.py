"""List what a data file holds, and write a first input for it."""

import re
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly, visible

if TYPE_CHECKING:
    from hpc_qpv.analyses.first_input.survey import Inventory

MAX_LISTED = 64
NO_FIT = (
    "Warning: no simple model fits this data: no constant, exp, cosh or sinh with a positive mass, "
    "on any range. The fit above is only a placeholder; check the axes, and write your own model."
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="DATA", help="a file, or a glob with one file per configuration"
    )
    parser.add_argument("--key", help="the correlator to fit, where the file holds several")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="INPUT", help="default: the data's name with .yaml"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace INPUT if it exists")


def execute(args: Namespace) -> None:
    if not is_leader():
        return
    from hpc_qpv.analyses.first_input.draft import input_text, propose
    from hpc_qpv.analyses.first_input.survey import survey

    found = survey(args.data, args.key)
    _say(*_contents(found), "")
    path = args.output or _default_path(found.file)
    if path.exists() and any(path.samefile(file) for file in found.files):
        raise InputError(f"{path} is the data itself; choose another --output")
    first_input = propose(found)
    text = input_text(found, first_input, path.parent)
    try:
        with path.open("w" if args.overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{path} exists; pass --overwrite, or another name with --output"
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    _say(*text.splitlines()[2:], "")
    _say(*(f"Warning: {notice.message.removeprefix('data: ')}" for notice in first_input.notices))
    if not first_input.proposal.is_acceptable:
        _say(NO_FIT)
    command = "scan" if first_input.proposal.scan else "run"
    _say(f"Wrote {path}. Next: hpc-qpv {command} {shlex.quote(str(path))}")


def _say(*lines: str) -> None:
    for line in lines:
        print_plainly(visible(line))  # a name with a line break stays on its line


def _contents(found: "Inventory") -> list[str]:
    from hpc_qpv.core.diagnostics import listing

    files = f" ({len(found.files)} files)" if len(found.files) > 1 else ""
    width = max(len(item.name) for item in found.items)
    lines = [f"{found.file}{files} holds:"]
    for item in found.items:
        shape = " × ".join(map(str, item.shape))
        meanings = {item.axes.config: "configurations", item.axes.time: "times"}
        axes = " × ".join(meanings.get(axis, "channels") for axis in range(len(item.shape)))
        facts = (item.name.ljust(width), shape, item.description, f"({axes})")
        lines.append("  " + "  ".join(filter(None, facts)))
    if found.others:
        lines.append(f"  and {len(found.others)} more: {listing(found.others, MAX_LISTED)}")
    return lines


def _default_path(file: str) -> Path:
    stem = re.split(r"[.*?\[]", Path(file).name)[0].rstrip("_- ")
    return Path(f"{stem or 'input'}.yaml")
