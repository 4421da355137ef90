"""The reasons to stop early: a signal, or the end of the wall time."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Part of the wall time is held back, for the start of Python and for the checkpoint.
RESERVED_FRACTION = 0.1
MOST_RESERVED_SECONDS = 60.0

OUT_OF_TIME = "The wall time is nearly over."


class Interruption(BaseException):
    """Not an Exception, so that code which survives a failed fit does not survive this."""


class Alarm:
    """Notes a signal, and acts on it only where no message is under way and no file is open."""

    def __init__(self, walltime: float | None = None) -> None:
        self._reason: str | None = None
        self._is_interruptible = False
        self._has_timer = False
        self._deadline = math.inf
        self._reserve = 0.0
        if walltime is not None:
            self._reserve = min(RESERVED_FRACTION * walltime, MOST_RESERVED_SECONDS)
            self._deadline = time.monotonic() + walltime - self._reserve

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @contextmanager
    def listening(self, *, to_sigint: bool) -> Iterator[None]:
        """Take over the signals for the length of the block, which only the main thread can."""
        numbers = []
        if threading.current_thread() is threading.main_thread():
            self._has_timer = math.isfinite(self._deadline)
            numbers += [signal.SIGTERM, signal.SIGUSR1]
            numbers += [signal.SIGINT] if to_sigint else []
            numbers += [signal.SIGALRM] if self._has_timer else []
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            self._set_timer(0.0)
            for number, handler in previous.items():
                # None stands for a handler set from C, which Python cannot put back.
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def start_timer(self) -> None:
        """Cut short a round that takes much longer than foreseen, with half the reserve left."""
        self._set_timer(max(self.seconds_left + self._reserve / 2, 1e-6))

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For work that can be dropped: a signal, now or earlier, raises Interruption in it."""
        self._is_interruptible = True
        try:
            self._interrupt_if_due()
            yield
        finally:
            self._is_interruptible = False

    def _set_timer(self, seconds: float) -> None:
        if self._has_timer:
            signal.setitimer(signal.ITIMER_REAL, seconds)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        name = signal.Signals(number).name
        self._reason = OUT_OF_TIME if number == signal.SIGALRM else f"Received {name}."
        self._interrupt_if_due()

    def _interrupt_if_due(self) -> None:
        if self._reason and self._is_interruptible:
            self._is_interruptible = False
            raise Interruption(self._reason)
