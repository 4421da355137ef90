"""How a stage is cut into rounds, and a round among the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROUND_SECONDS = 0.5
"""Long against the cost of a round's messages, short for the progress bar."""

# Longer rounds even out the ranks' loads, so they grow with the time that the stage has run.
ROUND_SHARE = 0.25
LONG_ROUND_SECONDS = 4.0

PIECE_SECONDS = 0.5
"""Long against what a call costs: an outer ensemble's own fit, and idle SIMD lanes at its end."""

MAX_TURNS = 16

MAX_GROWTH = 32
"""The first indices need not cost what the later ones do."""

# Where one grain is slow, a round still holds several for each rank, to average their costs.
SLOW_GRAINS = 8
SLOW_ROUND_SECONDS = 20.0

Piece = tuple[int, int]
"""The indices start ≤ i < stop, for one call of a job."""


def in_index_order(rows: NDArray[Any], pieces: Sequence[Piece]) -> NDArray[Any]:
    """Reorder rows that are listed piece after piece."""
    ends = np.cumsum([stop - start for start, stop in pieces])
    parts = sorted(zip(pieces, np.split(rows, ends[:-1]), strict=True), key=lambda part: part[0])
    return np.concatenate([part for _, part in parts])


@dataclass(frozen=True)
class Round:
    """The indices start ≤ i < stop, cut into pieces that are dealt to the ranks like cards.

    Each rank so gets a sample of the whole range, and a costly stretch is spread over many.
    """

    start: int
    stop: int
    grain: int
    ranks: int
    turns: int
    """The number of pieces for each rank."""

    @property
    def grains(self) -> int:
        return -(-(self.stop - self.start) // self.grain)

    def pieces(self, rank: int) -> list[Piece]:
        numbers = np.arange(self.turns) * self.ranks + rank
        bounds = zip(self._edges(numbers).tolist(), self._edges(numbers + 1).tolist(), strict=True)
        return [(start, stop) for start, stop in bounds if start < stop]

    def _edges(self, numbers: NDArray[Any]) -> NDArray[Any]:
        # The first pieces take the spare grains, so the ranks' loads differ by one at most.
        each, spare = divmod(self.grains, self.turns * self.ranks)
        grains_before = numbers * each + np.minimum(numbers, spare)
        return np.minimum(self.start + grains_before * self.grain, self.stop)


class Pace:
    """Sizes each round of a stage by the time that the last one took."""

    def __init__(self, grain: int, ranks: int) -> None:
        self.grain = grain
        self._ranks = ranks
        self._grains_each = 0
        self._seconds_spent = 0.0
        self.grain_seconds = 0.0

    def next_round(self, start: int, count: int, seconds_left: float = math.inf) -> Round:
        if count - start < self.grain * self._ranks:
            # With ranks to spare, even part of a grain is worth a call.
            return Round(start, count, 1, self._ranks, 1)
        needed = math.ceil((count - start) / (self.grain * self._ranks))
        each = self._grains_wanted(seconds_left)
        if needed <= 1.25 * each:
            each = needed
        most_turns = min(each, MAX_TURNS) if self._ranks > 1 else 1
        turns = min(most_turns, max(1, int(each * self.grain_seconds / PIECE_SECONDS)))
        stop = min(count, start + each * self.grain * self._ranks)
        return Round(start, stop, self.grain, self._ranks, turns)

    def observe(self, finished: Round, slowest_seconds: float) -> None:
        self._seconds_spent += slowest_seconds
        self._grains_each = math.ceil(finished.grains / self._ranks)
        self.grain_seconds = max(slowest_seconds / self._grains_each, 1e-9)

    def _grains_wanted(self, seconds_left: float) -> int:
        if not self._grains_each:
            return 1
        seconds = max(
            ROUND_SECONDS,
            min(ROUND_SHARE * self._seconds_spent, LONG_ROUND_SECONDS),
            min(SLOW_GRAINS * self.grain_seconds, SLOW_ROUND_SECONDS),
        )
        affordable = int(min(seconds, seconds_left / 2) / self.grain_seconds)
        return max(1, min(affordable, MAX_GROWTH * self._grains_each))
