"""What becomes of an exception on one of many ranks."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hpc_qpv.core.diagnostics import QpvError, Stopped, unexpected
from hpc_qpv.parallel.hotline import News
from hpc_qpv.parallel.launch import RELAY_SECONDS
from hpc_qpv.parallel.stopping import Interruption
from hpc_qpv.parallel.team import Team

FAILURES = (Exception, SystemExit, Interruption)
"""The exceptions that must reach all ranks, or the others would hang."""

PATIENCE_SECONDS = 10.0
"""How long a rank that has failed waits for the others, which may be stuck inside MPI."""


class Breakdown(BaseException):
    """A rank failed amid the messages, so the ranks are out of step and can only be aborted."""


def as_qpv_error(error: BaseException, rank: int) -> QpvError:
    """An error fit to be sent to all ranks and shown as one message."""
    if isinstance(error, QpvError):
        return error
    if isinstance(error, Interruption):
        return Stopped(str(error))
    if isinstance(error, MemoryError):
        return QpvError(
            f"Rank {rank} ran out of memory. Use fewer ranks on a node, or ask for more."
        )
    return unexpected(error, f" on rank {rank}")


@contextmanager
def amid_messages(team: Team) -> Iterator[None]:
    """After an exception in the block, the other ranks wait for messages that will never come."""
    try:
        yield
    except Exception as error:
        if team.size == 1:
            raise
        raise Breakdown(str(as_qpv_error(error, team.launched_rank))) from error


def abort(team: Team, error: BaseException) -> NoReturn:
    """End all ranks with one message. Rank 0 gives it if it can, once it has saved the work."""
    try:
        message = str(error if isinstance(error, Breakdown) else as_qpv_error(error, team.rank))
        if team.rank > 0:
            team.hotline.call(News(message, is_fatal=True))
            # Where many have failed, the first to time out ends the rest before they print.
            deadline = time.monotonic() + PATIENCE_SECONDS + math.log2(team.rank)
            while time.monotonic() < deadline:
                team.hotline.answer()  # which also moves the call along
                time.sleep(0.05)
        print(f"error: {message}", file=sys.stderr, flush=True)
        time.sleep(RELAY_SECONDS)
    finally:
        team.comm.Abort(QpvError.exit_status)
