"""The reasons to stop early: a signal, or the end of the wall time."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hpc_qpv.diagnostics import Stopped

# Part of the wall time is held back, for the start of Python and for the checkpoint.
RESERVED_FRACTION = 0.1
MOST_RESERVED_SECONDS = 60.0


class Alarm:
    """Notes a signal, so that the work can stop at a point where it can be saved."""

    def __init__(self, walltime: float | None = None) -> None:
        self.signal_name: str | None = None
        self._at_once = False
        self._deadline = math.inf
        if walltime is not None:
            reserve = min(RESERVED_FRACTION * walltime, MOST_RESERVED_SECONDS)
            self._deadline = time.monotonic() + walltime - reserve

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @contextmanager
    def listening(self, *, to_interrupt: bool) -> Iterator[None]:
        """Take over SIGTERM and SIGUSR1, and if asked SIGINT, for the length of the block."""
        numbers = [signal.SIGTERM, signal.SIGUSR1, *([signal.SIGINT] if to_interrupt else [])]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                # None stands for a handler set from C, which Python cannot put back.
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def stopping_at_once(self) -> Iterator[None]:
        """For a block with nothing to save, which may take long or wait on a file system."""
        self._at_once = True
        try:
            yield
        finally:
            self._at_once = False

    def _note(self, number: int, _frame: FrameType | None) -> None:
        self.signal_name = signal.Signals(number).name
        if self._at_once:
            self._at_once = False
            raise Stopped(f"Stopped by {self.signal_name} before the work began.")
