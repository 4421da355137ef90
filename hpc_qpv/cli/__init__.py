"""The command line. Each command is a module here with `configure` and `execute`."""

import atexit
import gc
import importlib
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from io import StringIO
from typing import NoReturn

from hpc_qpv.core.diagnostics import InputError, QpvError, Stopped, quiet_numpy, unexpected
from hpc_qpv.core.version import VERSION
from hpc_qpv.parallel.launch import MPI_VARIABLE, end_launch, find_launch
from hpc_qpv.parallel.threads import preset_one_thread
from hpc_qpv.parallel.world import is_connected, is_leader
from hpc_qpv.report.text import print_plainly

COMMANDS = {
    "init": "look at a data file and write an input for it",
    "check": "validate an input, and estimate its time and memory",
    "run": "fit, and find the p-value",
    "scan": "repeat a fit over ranges, blocks, covariances or models",
    "show": "print the summary of a result",
    "report": "write a result as an HTML page, figures and tables",
    "energy": "test whether two samples share a distribution",
    "toy": "generate a synthetic ensemble",
    "study": "measure the p-values against the truth on toy ensembles",
    "doctor": "describe and test this installation",
}
SHARED_COMMANDS = ("run", "scan", "energy", "study", "doctor")
HEAD_START_SECONDS = 2.0
OBJECTS_BETWEEN_COLLECTIONS = 10_000
INTERRUPTED = 130
BROKEN_PIPE = 141


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Only some ranks may have the bad flag, and a plain exit would leave the others waiting.
        if (launch := find_launch()) and launch.is_several:
            raise InputError(f"{message}. See `{self.prog} --help`.")
        super().error(message)


def main(arguments: Sequence[str] | None = None) -> int:
    preset_one_thread()
    if arguments is None:
        # Imports and formulas make many objects that stay, so searches for garbage find little.
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    words = sys.argv[1:] if arguments is None else arguments
    try:
        args = _parse(words)
        args.is_own_process = arguments is None
        _say_if_ranks_idle(args.command)
        with quiet_numpy():
            args.execute(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # As after `| head`. Python would report the closed pipe again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except Exception as error:
        return _failed(error if isinstance(error, QpvError) else unexpected(error))
    return 0


def _failed(error: QpvError) -> int:
    message = f"{'stopped' if isinstance(error, Stopped) else 'error'}: {error}"
    launch = find_launch()
    if is_connected() or launch is None or not launch.is_several:
        _tell(message)
        return error.exit_status
    # The ranks cannot communicate yet. The first to report ends the job for the others too.
    if launch.rank > 0:
        time.sleep(HEAD_START_SECONDS * (1 if launch.is_first_on_node else 2))
        message += f" (Rank {launch.rank}, on {os.uname().nodename}.)"
    # If the launcher leaves the others running, one message for each node is enough.
    if launch.is_first_on_node or launch.is_ended_by_failure:
        print_plainly(message, sys.stderr)
    end_launch(error.exit_status)
    return error.exit_status


def _parse(arguments: Sequence[str]) -> Namespace:
    parser = _Parser(
        prog="hpc-qpv",
        description="Bootstrap p-values for fits to Monte Carlo data.",
        epilog=f"Set {MPI_VARIABLE}=off to have a process work alone, whatever launched it.",
    )
    parser.add_argument("--version", action="version", version=f"hpc_qpv {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        # Abbreviated flags would break as soon as a later release added a similar one.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in arguments[:1]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    with ExitStack() as silence:
        if not is_leader():
            silence.enter_context(redirect_stdout(StringIO()))
            silence.enter_context(redirect_stderr(StringIO()))
        return parser.parse_args(arguments)


def _say_if_ranks_idle(command: str) -> None:
    if command not in SHARED_COMMANDS and (launch := find_launch()) and launch.is_several:
        _tell(f"Only rank 0 does `{command}`. With {MPI_VARIABLE}=off each process does its own.")


def _tell(message: str) -> None:
    if is_leader():
        print_plainly(message, sys.stderr)
