"""The reasons to stop early: a signal, or the end of the wall time."""

import _thread
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from hpc_qpv.parallel.heartbeat import every

# Part of the wall time is held back, for the launcher and for the checkpoint.
RESERVED_FRACTION = 0.1
MAX_RESERVED_SECONDS = 60.0

# So that even too short a wall time makes progress, a launch has this much of the CPU for its first
# round, unless it has to wait too long for that.
MIN_CPU_SECONDS = 2.5
LONGEST_GRACE_SECONDS = 15.0

LONGEST_START_SECONDS = 60.0
"""A process that is older when Python reaches this module was a shell, and then became Python."""

TICK_SECONDS = 0.2
POLL_SECONDS = 0.01
"""How often a rank looks up from its own work, where others wait for its answers."""

OUT_OF_TIME = "The wall time is nearly over."

_IMPORTED_AT = time.monotonic()


def seconds_since_launch() -> float:
    """On a cluster's file system, the start of Python and the imports can take many seconds."""
    since_import = time.monotonic() - _IMPORTED_AT
    with suppress(OSError):
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        return min(max(age, since_import), since_import + LONGEST_START_SECONDS)
    return since_import


class Interruption(BaseException):
    """Not an Exception, so that code which survives a failed fit does not survive this."""


class Alarm:
    """Notes a signal, and acts on it only where no message is under way and no file is open."""

    def __init__(self, walltime: float | None = None, spent: float = 0.0) -> None:
        """`spent` is the part of the wall time that is already over."""
        self.reason: str | None = None
        self._is_interruptible = False
        self._has_timer = False
        self._deadline = math.inf
        self._reserve = 0.0
        self._is_in_grace: Callable[[], bool] = lambda: False
        if walltime is not None:
            self._reserve = min(RESERVED_FRACTION * walltime, MAX_RESERVED_SECONDS)
            self._deadline = time.monotonic() + walltime - spent - self._reserve

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @contextmanager
    def listening(self, *, to_sigint: bool) -> Iterator[None]:
        """Take over the signals for the length of the block, which only the main thread can."""
        numbers = []
        if threading.current_thread() is threading.main_thread():
            self._has_timer = math.isfinite(self._deadline)
            numbers += [signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2]  # LSF sends the last
            numbers += [signal.SIGINT] if to_sigint else []
            # Flux ends a job with SIGALRM. A caller's own handler may wait for its own timer.
            if self._has_timer or signal.getsignal(signal.SIGALRM) == signal.SIG_DFL:
                numbers.append(signal.SIGALRM)
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            self.start_first_timer()
            yield
        finally:
            self._is_in_grace = lambda: False
            self._set_timer(0.0)
            for number, handler in previous.items():
                # None stands for a handler set from C, which Python cannot put back.
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def ticking(
        self, look_around: Callable[[], None], seconds: float = TICK_SECONDS
    ) -> Iterator[None]:
        """Have the main thread call `look_around` a few times a second, amid interruptible work.

        The signal is Python's alone, so no system call of another library is disturbed.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def on_tick(_number: int, _frame: FrameType | None) -> None:
            if self._is_interruptible:
                with self.shielded():
                    look_around()

        previous = signal.signal(signal.SIGURG, on_tick)
        try:
            with every(seconds, lambda: _thread.interrupt_main(signal.SIGURG)):
                yield
        finally:
            signal.signal(signal.SIGURG, signal.SIG_DFL if previous is None else previous)

    def end_within(self, seconds: float) -> None:
        """On another rank than 0, which has no timer, but may have rounds to plan."""
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def start_first_timer(self) -> None:
        """As `start_timer`, but it leaves time for a first round from now on."""
        if self.seconds_left >= MIN_CPU_SECONDS:
            self.start_timer()
            return
        cpu = time.process_time() + MIN_CPU_SECONDS
        wall = time.monotonic() + LONGEST_GRACE_SECONDS
        self._is_in_grace = lambda: time.process_time() < cpu and time.monotonic() < wall
        self._set_timer(max(self.seconds_left + self._reserve / 2, TICK_SECONDS))

    def start_timer(self) -> None:
        """Cut short what takes longer than foreseen, with half the reserve left."""
        self._is_in_grace = lambda: False
        self._set_timer(max(self.seconds_left + self._reserve / 2, 1e-6))

    def ring(self, reason: str) -> None:
        self.reason = self.reason or reason
        self._interrupt_if_due()

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """For work that can be dropped: a signal, now or earlier, raises Interruption in it."""
        self._is_interruptible = True
        try:
            self._interrupt_if_due()
            yield
        finally:
            self._is_interruptible = False

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """For a part of such work that must not be cut: a signal waits for its end."""
        was_interruptible, self._is_interruptible = self._is_interruptible, False
        try:
            yield
        finally:
            self._is_interruptible = was_interruptible
        self._interrupt_if_due()

    def _set_timer(self, seconds: float) -> None:
        if self._has_timer:
            signal.setitimer(signal.ITIMER_REAL, seconds)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        is_timer = self._has_timer and not signal.getitimer(signal.ITIMER_REAL)[0]
        if number != signal.SIGALRM or not is_timer:
            self.ring(f"Received {signal.Signals(number).name}.")
        elif self._is_in_grace():
            self._set_timer(TICK_SECONDS)
        else:
            self.ring(OUT_OF_TIME)

    def _interrupt_if_due(self) -> None:
        if self.reason and self._is_interruptible:
            self._is_interruptible = False
            raise Interruption(self.reason)
