"""Normal Markov chains autocorrelated on one or two scales, and their estimate from a spectrum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.streams import generator

# What a further parameter must add to twice the log-likelihood; noise does so one time in twenty.
PARAMETER_PENALTY = 4.0
BAND_RATIO = 1.2
GRID_POINTS = 7
GRID_REFINEMENTS = 14
# A faster zoom loses the valley along which the slow scale trades against its share.
GRID_ZOOM = 0.65

WALKERS = 100
WALKER_STEPS = 60

Place = tuple[float, float, float]
"""A chain model as (atanh fast, atanh slow, √share)."""
Box = tuple[Place, Place]
Deviance = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class ChainModel:
    """The autocorrelation function (1 − share) fast^Δ + share slow^Δ.

    That of any reversible chain is such a sum of powers, with positive shares.
    """

    fast: float = 0.0
    slow: float = 0.0
    share: float = 0.0

    @property
    def tau_int(self) -> float:
        return float(self.spectrum(np.zeros(1))[0]) / 2

    def spectrum(self, angles: Floats) -> Floats:
        return _spectrum(np.cos(angles), *np.array([[self.fast], [self.slow], [self.share]]))

    def draw(self, rng: np.random.Generator, length: int, columns: int) -> Floats:
        """Independent chains of unit variance, as columns."""
        fast = _ar1_chains(rng, (length, columns), self.fast)
        if self.share == 0:
            return fast
        slow = _ar1_chains(rng, (length, columns), self.slow)
        return np.sqrt(1 - self.share) * fast + np.sqrt(self.share) * slow


@dataclass(frozen=True)
class BlockMeans:
    """The means of a chain's blocks. They are normal too, and need fewer random numbers."""

    chain: ChainModel
    block: int
    _roots: dict[int, Floats] = field(default_factory=dict, compare=False)

    def draw(self, rng: np.random.Generator, length: int, columns: int) -> Floats:
        """`length` counts the blocks."""
        if length not in self._roots:
            values, vectors = np.linalg.eigh(self.covariance(length))
            self._roots[length] = vectors * np.sqrt(values.clip(0))
        return self._roots[length] @ rng.standard_normal((length, columns))

    def covariance(self, length: int) -> Floats:
        chain, block, blocks = self.chain, self.block, np.arange(length)
        offsets = np.arange(1 - block, block)
        lags = np.abs(block * blocks[:, None] + offsets)
        rho = (1 - chain.share) * chain.fast**lags + chain.share * chain.slow**lags
        by_distance: Floats = rho @ (block - np.abs(offsets)) / block**2
        return by_distance[np.abs(blocks[:, None] - blocks)]


@dataclass(frozen=True)
class SpectrumFit:
    """The simplest chain model that describes a periodogram, by Whittle's likelihood."""

    best: ChainModel
    deviance: Deviance | None = None
    box: Box = ((0, 0, 0), (0, 0, 0))

    @classmethod
    def of(cls, angles: Floats, power: Floats, dof: float) -> Self:
        """At each angular frequency, `power` is the spectrum times χ² with `dof` degrees."""
        band = np.unique(np.floor(np.log(angles) / np.log(BAND_RATIO)), return_inverse=True)[1]
        sizes = np.bincount(band)
        cosines = np.bincount(band, np.cos(angles)) / sizes
        powers = np.bincount(band, power)

        def deviance(fast: Floats, slow: Floats, root: Floats) -> Floats:
            numbers = (np.tanh(fast), np.tanh(slow), root**2)
            spectrum = _spectrum(cosines, *(number[..., None] for number in numbers))
            return dof * (np.log(spectrum) @ sizes + len(angles) * np.log((1 / spectrum) @ powers))

        # A correlation that lasts longer than this cannot be told from the chain's mean.
        longest = float(np.arctanh(np.exp(-2 * angles.min())))
        boxes: list[Box] = [
            ((0, 0, 0), (0, 0, 0)),
            ((-longest, 0, 0), (longest, 0, 0)),
            ((-longest / 2, 0, 0), (longest, longest, 1)),
        ]
        scores, places = zip(*(_search(deviance, *box) for box in boxes), strict=True)
        chosen = np.argmin(scores + PARAMETER_PENALTY * np.array([0, 1, 3]))
        return cls(_model_at(places[chosen]), deviance if chosen else None, boxes[chosen])

    def plausible(self) -> tuple[ChainModel, ...]:
        """A sample of the likelihood, within the form of the best model.

        Walkers propose steps along the differences of other walkers, which needs no step size.
        """
        if self.deviance is None:
            return (self.best,)
        rng, (lower, upper), best = generator(0, "chain models"), np.array(self.box), self.best
        start = np.array([np.arctanh(best.fast), np.arctanh(best.slow), np.sqrt(best.share)])
        walkers = np.clip(start + rng.normal(0, 0.01, (WALKERS, 3)), lower, upper)
        scores = self.deviance(*walkers.T)
        for _ in range(WALKER_STEPS):
            first, second = walkers[rng.integers(WALKERS, size=(2, WALKERS))]
            proposed = walkers + rng.random((WALKERS, 1)) * 1.5 * (first - second)
            inside = ((proposed >= lower) & (proposed <= upper)).all(axis=1)
            new = self.deviance(*np.clip(proposed, lower, upper).T)
            taken = inside & (new < scores + 2 * rng.exponential(size=WALKERS))
            walkers[taken], scores[taken] = proposed[taken], new[taken]
        return tuple(map(_model_at, walkers))


def _model_at(place: Floats) -> ChainModel:
    fast, slow = np.tanh(place[:2]).tolist()
    return ChainModel(fast, slow, float(place[2] ** 2))


def _ar1_chains(rng: np.random.Generator, shape: tuple[int, int], coefficient: float) -> Floats:
    chains = rng.standard_normal(shape)
    if coefficient != 0:
        kernels.load("toys").autoregress(chains, coefficient)
    return chains


def _spectrum(cosines: Floats, fast: Floats, slow: Floats, share: Floats) -> Floats:
    def of_ar1(coefficient: Floats) -> Floats:
        return (1 - coefficient**2) / (1 + coefficient**2 - 2 * coefficient * cosines)

    return (1 - share) * of_ar1(fast) + share * of_ar1(slow)


def _search(deviance: Deviance, lower: Place, upper: Place) -> tuple[float, Floats]:
    """The least deviance and its place, on ever finer grids.

    A grid needs no starting value, and no optimiser has to be imported on every rank.
    """
    low, high = np.array(lower, float), np.array(upper, float)
    reach = (high - low) / 2
    for _ in range(GRID_REFINEMENTS):
        axes = [
            np.linspace(a, b, GRID_POINTS if b > a else 1) for a, b in zip(low, high, strict=True)
        ]
        scores = deviance(*np.ix_(*axes))
        place = np.unravel_index(np.argmin(scores), scores.shape)
        best = np.array([axis[index] for axis, index in zip(axes, place, strict=True)])
        reach *= GRID_ZOOM
        low, high = np.maximum(best - reach, lower), np.minimum(best + reach, upper)
    return float(scores[place]), best
