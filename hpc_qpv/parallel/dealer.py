"""The share-out among many ranks: rank 0 does no work, and hands out pieces on request.

Of hundreds of equal shares, one is always far slower than the rest. Here a rank that drew costly
indices just comes back less often, and the pieces shrink so that all finish together (guided
self-scheduling).
"""

import math

from hpc_qpv.parallel.rounds import MAX_GROWTH, PIECE_SECONDS, SLOW_ROUND_SECONDS, Piece

MIN_RANKS = 32
"""From this many ranks on, dealing on request gains more than rank 0's own work."""

SHRINKING = 3
"""A piece is this part of a rank's share of what is left, so it may cost as many times more."""

REQUEST_SECONDS = 1e-4
"""Ample for rank 0 to answer one request."""


class Dealer:
    """Deals one round, from `start` on, until the indices or the time run out.

    A relay is saved as it goes, so its pieces are short, and its round need not be.
    """

    def __init__(
        self,
        start: int,
        count: int,
        grain: int,
        workers: int,
        seconds_left: float,
        *,
        in_relay: bool = False,
    ) -> None:
        self.stop = start
        """The first index that has not been handed out."""
        self.done = 0
        self.workers = workers
        self._count = count
        self._grain = grain
        self._round_seconds = min(math.inf if in_relay else SLOW_ROUND_SECONDS, seconds_left / 2)
        self._piece_seconds = PIECE_SECONDS if in_relay else math.inf
        self._seconds_spent = 0.0

    @property
    def left(self) -> int:
        return self._count - self.stop

    @property
    def grain_seconds(self) -> float:
        """The mean so far; 0 until a piece has come back."""
        return self._grain * self._seconds_spent / self.done if self.done else 0.0

    def deal(self, elapsed: float, finished: int, seconds: float) -> Piece | None:
        """The next piece for a rank whose last had `finished` indices and took `seconds`."""
        self.done += finished
        self._seconds_spent += seconds
        time_left = self._round_seconds - elapsed
        if not self.left or (finished and time_left <= 0):
            return None
        grains = self._grains_wanted(time_left, finished) if finished else 1
        start, self.stop = self.stop, min(self.stop + grains * self._grain, self._count)
        return start, self.stop

    def _grains_wanted(self, time_left: float, finished: int) -> int:
        grain_seconds = max(self.grain_seconds, 1e-9)
        by_count = self.left / (self._grain * self.workers)
        share = min(by_count, min(time_left, SHRINKING * self._piece_seconds) / grain_seconds)
        fewest = self.workers * REQUEST_SECONDS / grain_seconds
        most = MAX_GROWTH * finished / self._grain
        return max(1, round(min(max(share / SHRINKING, fewest), most)))


def is_for_relay(indices: int, grain: int, ranks: int) -> bool:
    return grain == 1 and indices > ranks


def is_worth_dealing(indices: int, grain: int, ranks: int) -> bool:
    return ranks >= MIN_RANKS and indices > grain * ranks
