"""The bins of the statistic. The bias is constant in each, so counts are all that chains keep."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints

BINS_PAST_OBSERVED = 4

# Steps in asinh of the value. An observed value very far out must not make every bin coarse, so
# what the fine bins cannot span is left to a few wide ones.
WIDEST_FINE_STEP = 0.07
COARSE_STEP = 0.25
MAX_COARSE_BINS = 40


@dataclass(frozen=True)
class Bins:
    """Bin k holds edges[k−1] ≤ x < edges[k]: the first and the last are open-ended.

    One more number, `failed`, stands for the resamples on which the statistic fails.
    """

    edges: Floats
    bulk: int
    """This bin and those below it hold about half of all resamples."""

    observed: int
    """The bin whose lower edge is the observed value."""

    @classmethod
    def spanning(cls, sample: Floats, observed: float, count: int) -> Self:
        """About `count` bins from the least of a plain sample to past the observed value.

        They are even in the bulk and widen geometrically, which suits both an exponential tail
        and a power law.
        """
        low, median, high = np.quantile(sample, [0.16, 0.5, 0.84])
        width = 2 * ((high - low) or sample.std())
        ends = np.array([sample.min(), max(sample.max(), observed)])
        first, last = np.arcsinh((ends - median) / width)
        steps = [min((last - first) / count, WIDEST_FINE_STEP)] * count
        rest = last - first - sum(steps)
        if coarse := min(round(rest / COARSE_STEP + 0.49), MAX_COARSE_BINS):
            steps += [rest / coarse] * coarse
        steps += steps[-1:] * BINS_PAST_OBSERVED
        edges = median + width * np.sinh(first + np.cumsum([0.0, *steps]))
        edges[np.abs(edges - observed).argmin()] = observed
        bulk, top = np.searchsorted(edges, [median, observed], side="right")
        return cls(edges, int(bulk), int(top))

    @property
    def failed(self) -> int:
        return len(self.edges) + 1

    @property
    def goal(self) -> int:
        """The bin that a round trip from the bulk must reach."""
        return max(self.observed, self.bulk + 1)

    def index(self, values: Floats) -> Ints:
        index = self.edges.searchsorted(values, side="right")
        index[np.isnan(values)] = self.failed
        return index

    def count(self, index: Ints) -> Ints:
        return np.bincount(index, minlength=self.failed + 1)

    def count_moves(self, origin: Ints, end: Ints) -> Ints:
        """The moves from the row's bin to the column's."""
        size = self.failed + 1
        return np.bincount((origin * size + end).ravel(), minlength=size**2).reshape(size, size)


def from_here_up(values: Floats | Ints) -> Floats:
    """For each bin, the sum over it and all higher bins."""
    return np.cumsum(values[..., ::-1], axis=-1, dtype=np.float64)[..., ::-1]
