"""The bias f, and how it is learnt.

We aim at f = 1 / P(X ≥ x) up to the observed value, and constant beyond. For an exponential tail
that is the paper's 1 / density. Unlike that, it spends equal time on each decade of probability
whatever the shape of the tail, and stays finite where a discrete statistic has gaps.
The depth of a value x is −log P(X ≥ x).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.tails.bins import Bins, from_here_up

GUESS_PRECISION = 0.05
"""The weight of the guess between neighbouring bins: it only decides where no move joins them."""

ITERATIONS = 60
TOLERANCE = 0.01


@dataclass(frozen=True)
class Moves:
    """Proposals between pairs of bins: one entry for each pair and round.

    Redrawing words leaves the plain bootstrap's distribution p unchanged, so the probabilities Q to
    propose a move obey p_i Q_ij = p_j Q_ji under any bias. Unlike a histogram of visits, this holds
    before the chains are in equilibrium, so the bias is refined from it.
    """

    low: Ints
    high: Ints
    up: Ints
    down: Ints
    log_exposure: Floats
    """log(visits to high / visits to low) in that round."""

    @classmethod
    def of(cls, rounds: tuple[Ints, ...]) -> Self:
        """From each round's counts of proposals from the row's bin to the column's."""
        proposals = np.array(rounds)
        visits = proposals.sum(axis=2)
        visited = (visits[:, :, np.newaxis] > 0) & (visits[:, np.newaxis, :] > 0)
        joined = (proposals + proposals.transpose(0, 2, 1) > 0) & visited
        each, low, high = np.nonzero(np.triu(joined, 1))
        exposure = np.log(visits[each, high] / visits[each, low])
        return cls(low, high, proposals[each, low, high], proposals[each, high, low], exposure)

    def log_probabilities(self, guess: Floats) -> Floats:
        """log p of each bin up to a constant; the guess is −∞ for bins that were never visited.

        Of the proposals between two bins, the share that goes up is binomial with the log odds
        log p_high − log p_low − log_exposure. Newton's method maximises that likelihood.
        """
        visited = np.flatnonzero(np.isfinite(guess))
        size = len(visited)
        low, high = visited.searchsorted(self.low), visited.searchsorted(self.high)
        differences = np.diff(np.eye(size), axis=0)
        # The added constant fixes the normalisation, which the likelihood leaves free.
        prior = GUESS_PRECISION * differences.T @ differences + 1 / size
        start, total = guess[visited], self.up + self.down
        log_p = start.copy()
        for _ in range(ITERATIONS):
            share = (1 + np.tanh((log_p[high] - log_p[low] - self.log_exposure) / 2)) / 2
            excess = self.up - total * share
            gradient = np.bincount(high, excess, size) - np.bincount(low, excess, size)
            links = np.bincount(low * size + high, total * share * (1 - share), size**2)
            links = links.reshape(size, size) + links.reshape(size, size).T
            curvature = np.diag(links.sum(axis=1)) - links + prior
            step = np.linalg.solve(curvature, gradient - prior @ (log_p - start))
            # Far from the maximum the likelihood is nearly linear, and a full step overshoots.
            log_p += step / max(1.0, np.abs(step[high] - step[low]).max(initial=0.0) / 2)
            if np.abs(step).max() < TOLERANCE:
                break
        result = guess.copy()
        result[visited] = log_p
        return result


# From nearly exponential to nearly normal; beyond these the moments are lost to rounding.
SHAPES = np.geomspace(1e-2, 1e3, 400)


@dataclass(frozen=True)
class Straw:
    """A first guess at a tail from three moments: the straw model of Gillam–Lester, eq. 4.

    The density is ∝ exp[−λ/2 (y + 1/y)], with y = (x − origin) / a > 0.
    """

    origin: float
    scale: float
    """a, which is positive here: the tail of interest is the upper one."""

    shape: float
    """λ."""

    @classmethod
    def fitted(cls, values: Floats) -> Self:
        """The model with the sample's mean, variance and skewness, or the nearest skewness."""
        count = len(values)
        spread = values.std(ddof=1)
        cubes = np.sum(((values - values.mean()) / spread) ** 3)
        skewness = cubes * count / ((count - 1) * (count - 2))
        # The appendix's R₃,₂ = M₃² / M₂³ is the squared skewness; it is printed without powers.
        _, second, third = _moments(SHAPES)
        shape = np.interp(-skewness, -third / second**1.5, SHAPES)
        mean, variance, _ = _moments(shape)
        scale = spread / np.sqrt(variance)
        return cls(float(values.mean() - scale * mean), float(scale), float(shape))

    def log_survival(self, edges: Floats) -> Floats:
        """log P(X ≥ edge), by the midpoint rule on the edges: good enough for weights."""
        widths = np.diff(edges, append=2 * edges[-1] - edges[-2])
        y = np.maximum((edges + widths / 2 - self.origin) / self.scale, 1e-100)
        log_mass = np.log(widths) - self.shape / 2 * (y + 1 / y)
        log_survival = np.logaddexp.accumulate(log_mass[::-1])[::-1]
        return log_survival - log_survival[0]


def _moments(shape: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the second and third central moments, at a = 1."""
    from scipy.special import kve

    first, second, third = (kve(order + 1, shape) / kve(1, shape) for order in (1, 2, 3))
    return first, second - first**2, third - 3 * second * first + 2 * first**3


# A bias that overshoots traps the chains, so a guess goes only this much deeper than is known.
STRAW_DEPTH = 16.0
STRIDE = 8.0

SLOPE_DEPTH = 3.0
"""A guess continues the slope of this last stretch of depth."""

MEASURED_VISITS = 50


@dataclass(frozen=True)
class Bias:
    bins: Bins
    log_weight: Floats
    """log f of each bin, and last of failure."""

    ceiling: float
    """The greatest log f: the chains have too few steps for round trips beyond it."""

    rounds: tuple[Ints, ...] = ()
    """The evidence so far: each round's proposals from the row's bin to the column's."""

    @classmethod
    def from_straw(cls, bins: Bins, sample: Floats, ceiling: float) -> Self:
        """The paper's bias, from a plain sample."""
        index = bins.index(sample)
        # Independent resamples are a chain that redraws everything and always accepts.
        plain = cls(
            bins, np.zeros(bins.failed + 1), ceiling, (bins.count_moves(index[:-1], index[1:]),)
        )
        failed = np.isnan(sample)
        depth = np.append(0.0, -Straw.fitted(sample[~failed]).log_survival(bins.edges))
        failure_depth = -np.log(failed.mean()) if failed.any() else np.inf
        return plain._with_depths(np.minimum(depth, STRAW_DEPTH), failure_depth)

    @property
    def depth(self) -> float:
        """log f at the far end."""
        return float(self.log_weight[-2])

    @property
    def measured(self) -> bool:
        """Whether the chains have been all the way to the far end, so that nothing is a guess."""
        front = self._front()
        return front >= self.bins.goal or self.log_weight[front] >= self.ceiling

    def mismatch(self, other: Self) -> float:
        """K of eq. 3: how uneven the visits are under one bias if the other is right."""
        return float(np.exp(np.ptp((self.log_weight - other.log_weight)[:-1])))

    def refined(self, proposals: Ints) -> Self:
        """A better bias, given the moves that chains proposed under this one."""
        pooled = replace(self, rounds=(*self.rounds, proposals))
        with np.errstate(divide="ignore"):
            guess = np.log(pooled._visits()) - self.log_weight
        log_p = Moves.of(pooled.rounds).log_probabilities(guess)
        depth = np.logaddexp.reduce(log_p) - np.logaddexp.accumulate(log_p[-2::-1])[::-1]
        # Failure is sampled like one more bin, so that its probability is measured too.
        failure_depth = np.logaddexp.reduce(log_p) - log_p[-1]
        return pooled._with_depths(pooled._extrapolated(depth), failure_depth)

    def _visits(self) -> Ints:
        return np.sum(self.rounds, axis=(0, 2))

    def _front(self) -> int:
        """The last bin whose depth is measured."""
        return (
            max(int(np.count_nonzero(from_here_up(self._visits()[:-1]) >= MEASURED_VISITS)), 1) - 1
        )

    def _extrapolated(self, depth: Floats) -> Floats:
        """Past the front, continue as an exponential tail."""
        front = self._front()
        if front < 2:
            return np.minimum(depth, depth[front] + STRIDE)
        lower = np.append(-np.inf, self.bins.edges)
        behind = max(1, int(depth.searchsorted(depth[front] - SLOPE_DEPTH)) - 1)
        slope = (depth[front] - depth[behind]) / (lower[front] - lower[behind])
        guess = depth[front] + np.minimum(slope * (lower[front:] - lower[front]), STRIDE)
        return np.concatenate([depth[:front], guess])

    def _with_depths(self, depth: Floats, failure_depth: float) -> Self:
        top = min(depth[self.bins.goal], self.ceiling)
        return replace(self, log_weight=np.minimum(np.append(depth, failure_depth), top))
