"""Metropolis–Hastings chains on resamples (Gillam–Lester section 5), in groups that step as one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.jobs import Tally, merge
from hpc_qpv.core.streams import generator
from hpc_qpv.tails.bins import Bins
from hpc_qpv.tails.statistic import Statistic, Words, random_words

NOT_YET_IN_BULK = -1


@dataclass(frozen=True)
class TailChains:
    """Where the chains stand. The first two axes are the group and the chain within it."""

    words: Words
    peak: Ints
    """The highest bin since the chain was last in the bulk."""

    @classmethod
    def at(cls, words: Words) -> Self:
        """Chains whose round trips are counted from now."""
        return cls(words, np.full(words.shape[:2], NOT_YET_IN_BULK))


@dataclass(frozen=True)
class Walk:
    """What the chains did over a stretch of steps, and where they ended."""

    end: TailChains
    end_bins: Ints
    visits: Ints
    """Shape (chains, bins)."""

    transitions: Ints
    """Steps from the row's bin to the column's."""

    proposals: Ints
    """Proposals from the row's bin to the column's, whether accepted or not."""

    peaks: Ints
    """Whole excursions from the bulk and back, by the highest bin that they reached."""

    accepted: int

    @classmethod
    def of(cls, tally: Tally) -> Self:
        rows, counts = tally.rows, tally.counts
        return cls(
            TailChains(rows["words"], rows["peak"]),
            rows["bin"],
            np.concatenate(rows["visits"]),
            counts["transitions"],
            counts["proposals"],
            counts["peaks"],
            int(counts["accepted"][0]),
        )

    def after(self, earlier: Self) -> Self:
        """The two stretches as one."""
        return replace(
            self,
            visits=earlier.visits + self.visits,
            transitions=earlier.transitions + self.transitions,
            proposals=earlier.proposals + self.proposals,
            peaks=earlier.peaks + self.peaks,
            accepted=earlier.accepted + self.accepted,
        )

    @property
    def counts(self) -> Ints:
        return self.visits.sum(axis=0)

    @property
    def acceptance(self) -> float:
        return self.accepted / int(self.visits.sum())


@dataclass(frozen=True)
class Advance:
    """The job that moves every chain on by `length` steps. An index is a group of chains."""

    statistic: Statistic
    bins: Bins
    log_weight: Floats
    fraction: float
    """The mean share of the words that a step redraws."""

    chains: TailChains
    length: int
    seed: int
    stream: str

    @property
    def grain(self) -> int:
        return 1

    def __call__(self, start: int, stop: int) -> Tally:
        return merge([self._group(group) for group in range(start, stop)])

    def _group(self, group: int) -> Tally:
        words = self.chains.words[group].copy()
        path, proposed, accepted = self._step(words, generator(self.seed, self.stream, group))
        trips = [
            excursions(bins, peak, self.bins)
            for bins, peak in zip(path.T, self.chains.peak[group], strict=True)
        ]
        counts = {
            "transitions": self.bins.count_moves(path[:-1], path[1:]),
            "proposals": self.bins.count_moves(path[:-1], proposed),
            "peaks": self.bins.count(np.concatenate([peaks for peaks, _ in trips])),
            "accepted": np.array([accepted]),
        }
        rows = {
            "words": words,
            "bin": path[-1].copy(),
            "peak": np.array([peak for _, peak in trips]),
            "visits": np.array([self.bins.count(bins) for bins in path[1:].T]),
        }
        return Tally(counts, {name: row[np.newaxis] for name, row in rows.items()})

    def _step(self, words: Words, random: np.random.Generator) -> tuple[Ints, Ints, int]:
        """Move `words` in place. Returns the bins visited, those proposed, and the acceptances."""
        count, n_words = words.shape
        path = np.empty((self.length + 1, count), dtype=np.int64)
        proposed = np.empty_like(path[1:])
        path[0] = self.bins.index(self.statistic(words))
        # Steps of every size: small ones move in the far tail, large ones cross the bulk.
        sizes = random.geometric(1 / (1 + self.fraction * n_words), self.length)
        allowances = random.standard_exponential((self.length, count))
        accepted = 0
        for step, size in enumerate(sizes):
            places = random.permutation(n_words)[:size]
            old, new = words[:, places], random_words(random, count, len(places))
            words[:, places] = new
            here, there = path[step], self.bins.index(self.statistic(words))
            # With the chance f(new) / f(old); the paper prints the ratio upside down.
            accept = self.log_weight[here] - self.log_weight[there] <= allowances[step]
            words[:, places] = np.where(accept[:, np.newaxis], new, old)
            path[step + 1], proposed[step] = np.where(accept, there, here), there
            accepted += int(np.count_nonzero(accept))
        return path, proposed, accepted


def excursions(path: Ints, peak: int, bins: Bins) -> tuple[Ints, int]:
    """The peaks of a chain's finished excursions from the bulk, and of the one under way."""
    path = path[path != bins.failed]
    if peak != NOT_YET_IN_BULK:
        path = np.concatenate([[0, peak], path])
    departures = np.flatnonzero(path <= bins.bulk)
    if len(departures) == 0:
        return departures, NOT_YET_IN_BULK
    peaks = np.maximum.reduceat(path, departures)
    return peaks[:-1][peaks[:-1] > bins.bulk], int(peaks[-1])
