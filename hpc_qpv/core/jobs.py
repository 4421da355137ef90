"""Jobs and tallies: all that statistics code knows of parallel work.

A job is a pure function from a range of indices to a tally, and tallies merge. A tally holds
integer counts and per-index rows but no floating sum, so the merged tally is bit-identical
however the range was cut, across ranks or across a resume.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.record import Outcome


@dataclass(frozen=True)
class Tally:
    """What a job found on a range of indices."""

    counts: dict[str, Ints] = field(default_factory=dict)
    """Added on merging. A shorter first axis counts as padded with zeros."""

    rows: dict[str, NDArray[Any]] = field(default_factory=dict)
    """One numeric row per index, joined in index order on merging."""

    outcomes: dict[int, Outcome] = field(default_factory=dict)
    """By index, for a job in which each index is a whole analysis."""


def merge(tallies: Sequence[Tally]) -> Tally:
    """Merge the tallies of consecutive ranges, given in index order."""
    counts: dict[str, Ints] = {}
    rows: dict[str, list[NDArray[Any]]] = {}
    for tally in tallies:
        for name, count in tally.counts.items():
            counts[name] = _padded_sum(counts[name], count) if name in counts else count
        for name, part in tally.rows.items():
            rows.setdefault(name, []).append(part)
    outcomes = {index: one for tally in tallies for index, one in tally.outcomes.items()}
    return Tally(counts, {name: np.concatenate(parts) for name, parts in rows.items()}, outcomes)


def _padded_sum(first: Ints, second: Ints) -> Ints:
    short, long = sorted((first, second), key=len)
    total = long.copy()
    total[: len(short)] += short
    return total


@dataclass(frozen=True)
class StageKey:
    """Which work a tally holds. It is unique within a command, and the key of its checkpoint."""

    phase: str
    """The kind of work, as the summary's `timing` lists it: null, outer, calibration, tail..."""
    part: str = ""
    """Tells the stages of one phase apart."""
    sizes: tuple[tuple[str, int], ...] = ()
    """The named counts on which the result for one index depends, such as the replicas of each
    surrogate. With other sizes the work starts again."""
    rows: str = ""
    """The optional rows that are kept for each index. They do not change the counts."""
    within: str = ""
    """The fit of a scan that the stage belongs to."""

    def __str__(self) -> str:
        """A label for progress lines. It is never parsed."""
        sizes = ", ".join(f"{count} {name}" for name, count in self.sizes)
        name = " ".join(filter(None, [self.phase, self.part, sizes and f"({sizes})"]))
        return f"{self.within}: {name}" if self.within else name

    def supersedes(self, other: "StageKey") -> bool:
        """Whether this is the same work, with sizes that are no smaller."""
        sizes = dict(self.sizes)
        is_same = (self.phase, self.part, self.within) == (other.phase, other.part, other.within)
        return is_same and all(sizes.get(name, count) >= count for name, count in other.sizes)


class Job(Protocol):
    """Picklable work on indices; what it finds for one index depends on no other."""

    @property
    def grain(self) -> int:
        """The fewest indices worth one call, such as a batch of SIMD lanes."""

    def __call__(self, start: int, stop: int) -> Tally:
        """Do the indices start ≤ i < stop; the range is never empty."""


class Executor(Protocol):
    """Runs jobs. Callers are ordinary serial code, on rank 0."""

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        """The tally of indices 0 ≤ i < count.

        Raising a count in the input must not change what a stage finds for an index. A stage
        may be run again with a higher count, and only the new indices are then computed.
        """


class InlineExecutor:
    """Runs jobs at once in this process: for a job that itself runs whole analyses."""

    GRAINS_PER_CALL = 2048

    def __init__(self) -> None:
        self._job: Job | None = None
        self._done, self._tally = 0, Tally()

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        if job is not self._job or count <= self._done:
            self._job, self._done, self._tally = job, 0, Tally()
        step = job.grain * self.GRAINS_PER_CALL
        parts = [job(start, min(start + step, count)) for start in range(self._done, count, step)]
        self._done, self._tally = count, merge([self._tally, *parts])
        return self._tally
