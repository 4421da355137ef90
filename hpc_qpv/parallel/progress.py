"""Progress on stderr: a bar in a terminal, and occasional plain lines in a batch log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TYPE_CHECKING

from hpc_qpv.parallel.heartbeat import every
from hpc_qpv.parallel.world import is_terminal

if TYPE_CHECKING:
    import rich.progress

# Work that is over in a moment shows nothing, and does not pay for importing rich.
FIRST_BAR_SECONDS = 1.5
FIRST_LINE_SECONDS = 3.0
LONGEST_SILENCE_SECONDS = 300.0
REFRESH_SECONDS = 0.25


class Progress:
    """The interface for progress. This base class shows nothing."""

    def __init__(self) -> None:
        self._state = ("reading and fitting", 0, 0)
        self._detail = ""

    def note(self, message: str) -> None:
        pass

    def update(self, stage: str, done: int = 0, count: int = 0, detail: str = "") -> None:
        """Without a count, the stage is serial work of unknown length."""
        self._state, self._detail = (stage, done, count), detail and f"; at {detail}"

    @contextmanager
    def showing(self) -> Iterator[None]:
        yield


class Notes(Progress):
    """Collects the messages, for rank 0 to print."""

    def __init__(self) -> None:
        super().__init__()
        self.said: list[str] = []

    def note(self, message: str) -> None:
        self.said.append(message)


class LogLines(Progress):
    """A line whenever the time since the start has doubled, and at least every five minutes."""

    def __init__(self) -> None:
        super().__init__()
        self._began = time.monotonic()
        self._due = FIRST_LINE_SECONDS
        self._left = ""
        self._first_seen = (self._began, 0)

    def note(self, message: str) -> None:
        # In one write, since two threads may have something to say.
        print(f"{message}\n", end="", file=sys.stderr, flush=True)

    def update(self, stage: str, done: int = 0, count: int = 0, detail: str = "") -> None:
        now = time.monotonic()
        if stage != self._state[0]:
            self._first_seen = (now, done)
        since, done_then = self._first_seen
        self._left = ""
        if done_then < done < count:
            self._left = f", {_clock((now - since) * (count - done) / (done - done_then))} left"
        super().update(stage, done, count, detail)

    @contextmanager
    def showing(self) -> Iterator[None]:
        def refresh() -> None:
            with suppress(OSError):  # A log that cannot be written must not end the work.
                self.refresh()

        try:
            with every(REFRESH_SECONDS, refresh):
                yield
        finally:
            self._close()

    def refresh(self) -> None:
        elapsed = time.monotonic() - self._began
        if elapsed >= self._due:
            self._due = elapsed + min(elapsed, LONGEST_SILENCE_SECONDS)
            stage, done, count = self._state
            share = f": {_share(done, count)} ({100 * done // count}%){self._left}" if count else ""
            self.note(f"[{_clock(elapsed)}] {stage}{share}{self._detail}")

    def _close(self) -> None:
        pass


class Bar(LogLines):
    def __init__(self) -> None:
        super().__init__()
        self._bar: rich.progress.Progress | None = None
        self._tasks: dict[str, rich.progress.TaskID] = {}

    def refresh(self) -> None:
        if time.monotonic() - self._began < FIRST_BAR_SECONDS:
            return
        stage, done, count = self._state
        self._bar = self._bar or _started_bar()
        if stage not in self._tasks:
            for task in self._tasks.values():
                self._bar.remove_task(task)
            self._tasks = {stage: self._bar.add_task(stage, total=None, share="")}
        share = _share(done, count) + self._left + self._detail if count else ""
        self._bar.update(
            self._tasks[stage], total=count or None, completed=done, share=share, refresh=True
        )

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


def choose_progress(shown: bool) -> Progress:
    if not shown:
        return Progress()
    return Bar() if is_terminal(sys.stderr) else LogLines()


def _share(done: int, count: int) -> str:
    return f"{done:,} of {count:,}"


def _started_bar() -> "rich.progress.Progress":
    from rich import console, progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[share]}", markup=False),
        console=console.Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    bar.start()
    return bar


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
