"""Normal ensembles with the size, the covariance and the autocorrelation of a measured one.

The data are split into independent modes. Those that are clearly slower or faster than the rest
get a chain model of their own. The rest share one, which is thus measured on many series at once.
Each surrogate takes another of the models that the data allow: with the best alone, a slow mode
that is poorly measured makes p too small too often.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.autocorrelation.spectrum import BlockMeans, ChainModel, SpectrumFit
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.memo import memoised
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.problem.problem import Problem

MIN_FREQUENCIES = 16
RANK_TOLERANCE = 1e-12
FOLDS = 10
MAX_DENSE_COLUMNS = 1_000
"""With more columns, as in a large GEVP, only the span of the samples is diagonalised."""


@dataclass(frozen=True)
class Modes:
    chain_models: tuple[ChainModel, ...]
    """Plausible models of the autocorrelation, which the surrogates use in turn."""
    loadings: Floats
    """Shape (modes, columns): what a unit fluctuation of each mode adds to a sample."""

    def draw(self, rng: np.random.Generator, length: int, turn: int) -> Floats:
        chain_model = self.chain_models[turn % len(self.chain_models)]
        return chain_model.draw(rng, length, len(self.loadings))


@dataclass(frozen=True)
class BlockedModes(Modes):
    """Each row that it draws is the mean of a block."""

    blocks: tuple[BlockMeans, ...]

    def draw(self, rng: np.random.Generator, length: int, turn: int) -> Floats:
        return self.blocks[turn % len(self.blocks)].draw(rng, length, len(self.loadings))


@dataclass(frozen=True)
class Population:
    """What surrogates of one ensemble are drawn from."""

    mean: Floats
    chains: tuple[int, ...]
    groups: tuple[Modes, ...]

    @classmethod
    def like(cls, ensemble: Ensemble, best_only: bool = False) -> Self:
        groups = _groups(ensemble.fluctuations, ensemble.scale, ensemble.chains, best_only)
        return cls(ensemble.mean, ensemble.chains, groups)

    def with_likely_spectrum(self, ensemble: Ensemble) -> Self:
        """For weights that act on the eigenvalues, which few samples spread too widely.

        The variances of held-out samples along the same modes are spread too narrowly. The
        geometric mean of the two is taken for the truth.
        """
        samples, span = ensemble.fluctuations, None
        if ensemble.n_columns > max(ensemble.n_samples, MAX_DENSE_COLUMNS):
            span = np.linalg.qr(samples.T).Q
            samples = samples @ span
        values, vectors = np.linalg.eigh(samples.T @ samples)
        held_out = np.zeros_like(values)
        for fold in np.array_split(samples, FOLDS):
            others = np.linalg.eigh(samples.T @ samples - fold.T @ fold).eigenvectors
            held_out += np.sum((fold @ others) ** 2, axis=0)
        kept = values > RANK_TOLERANCE * values[-1]
        factors = (held_out[kept] / values[kept]) ** 0.25
        modes, scale = vectors[:, kept] if span is None else span @ vectors[:, kept], ensemble.scale
        groups = tuple(
            replace(one, loadings=(one.loadings / scale @ modes * factors) @ modes.T * scale)
            for one in self.groups
        )
        return replace(self, groups=groups)

    def of_block_means(self, block: int) -> Self:
        groups = tuple(
            BlockedModes(
                one.chain_models,
                one.loadings,
                tuple(BlockMeans(model, block) for model in one.chain_models),
            )
            for one in self.groups
        )
        return replace(self, chains=tuple(one // block for one in self.chains), groups=groups)

    def draw(self, rng: np.random.Generator, turn: int = 0) -> Floats:
        noise = np.zeros((len(self.mean), sum(self.chains)))
        self._add_noise(noise, rng, turn)
        return noise.T + self.mean

    def ensembles(
        self, like: Ensemble, rngs: Sequence[np.random.Generator], turns: Sequence[int]
    ) -> list[Ensemble]:
        """As `like.with_samples(self.draw(rng, turn))` for each pair, in a fraction of the time."""
        count = like.n_samples
        noise = np.zeros((len(rngs), len(self.mean), count))
        for own, rng, turn in zip(noise, rngs, turns, strict=True):
            self._add_noise(own, rng, turn)
        shifts = noise.mean(axis=2)
        noise -= shifts[..., None]
        scales = np.sqrt(np.vecdot(noise, noise) / (count * (count - 1)))
        scales[scales == 0] = 1.0
        noise *= 1 / scales[..., None]
        return [
            replace(like, fluctuations=own.T, mean=mean, scale=scale)
            for own, mean, scale in zip(noise, self.mean + shifts, scales, strict=True)
        ]

    def _add_noise(self, columns: Floats, rng: np.random.Generator, turn: int) -> None:
        first = 0
        for length in self.chains:
            for group in self.groups:
                modes = group.draw(rng, length, turn)
                columns[:, first : first + length] += group.loadings.T @ modes.T
            first += length


def moved(problem: Problem, points: Floats, model: Floats) -> Problem:
    """The problem with its `points`, and the centres of its drawn priors, moved onto `model`."""
    count, priors = len(problem.points), problem.priors
    return replace(
        problem,
        offset=problem.offset + model[:count] - points[:count],
        priors=replace(priors, centre=np.where(priors.drawn, model[count:], priors.centre)),
    )


def with_drawn_priors(problem: Problem, rng: np.random.Generator) -> Problem:
    """Another experiment would have other centres for the priors that are data."""
    if not len(problem.priors):
        return problem
    centre = rng.normal(problem.priors.centre, problem.priors.scatter)
    return replace(problem, priors=replace(problem.priors, centre=centre))


@memoised
def _groups(
    fluctuations: Floats, scale: Floats, chains: tuple[int, ...], best_only: bool
) -> tuple[Modes, ...]:
    count, groups = len(fluctuations), []
    for found, series in _independent_modes(fluctuations, chains):
        # The scatter about the sample's own mean lacks the variance of that mean.
        degrees = count - min(2 * found.best.tau_int, count / 2)
        loadings = series.T @ fluctuations * scale / np.sqrt(degrees)
        groups.append(Modes((found.best,) if best_only else found.plausible(), loadings))
    return tuple(groups)


def _independent_modes(
    fluctuations: Floats, chains: tuple[int, ...]
) -> list[tuple[SpectrumFit, Floats]]:
    """Groups of orthonormal series that span the fluctuations, each with its chain model."""
    basis = _orthonormal(fluctuations)
    angles, waves = _cosine_transform(basis, chains)
    if len(angles) < MIN_FREQUENCIES:
        return [(SpectrumFit(ChainModel()), basis)]
    if 2 * basis.shape[1] > len(angles):
        # So many modes span all series, however they are correlated. Some columns do not.
        varying = fluctuations[:, fluctuations.any(axis=0)]
        stride = -(-3 * varying.shape[1] // len(angles))
        some = _cosine_transform(varying[:, ::stride], chains)[1]
        return [(_shared_model(angles, some), basis)]
    groups: list[tuple[SpectrumFit, Floats]] = []
    while True:
        shared = _shared_model(angles, waves)
        outliers = _outlying_directions(angles, waves, shared.best)
        count = outliers.shape[1]
        if count == 0:
            return [*groups, (shared, basis)]
        rotation = np.linalg.qr(outliers, mode="complete").Q
        basis, waves = basis @ rotation, waves @ rotation
        groups += [(_shared_model(angles, waves[:, [k]]), basis[:, [k]]) for k in range(count)]
        basis, waves = basis[:, count:], waves[:, count:]


def _orthonormal(series: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(series, full_matrices=False)
    return vectors[:, sizes > RANK_TOLERANCE * sizes[0]]


def _cosine_transform(series: Floats, chains: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Angular frequencies, and the series' nearly independent components; chain means left out."""
    angles, waves = [], []
    for chain in np.split(series, np.cumsum(chains)[:-1]):
        length = len(chain)
        angle = np.pi * np.arange(1, length) / length
        mirrored = np.fft.rfft(np.concatenate([chain, chain[::-1]]), axis=0)[1:length]
        angles.append(angle)
        waves.append((mirrored * np.exp(-0.5j * angle)[:, None]).real / np.sqrt(2 * length))
    return np.concatenate(angles), np.concatenate(waves)


def _shared_model(angles: Floats, waves: Floats) -> SpectrumFit:
    """Whitening with the data's own covariance flattens the spectrum by about modes/samples.

    So each frequency is measured against the covariance of the others, which gives h/(1 − h) for
    its leverage h: the spectrum times an F-distributed factor.
    """
    whitened = _orthonormal(waves)
    rows, modes = whitened.shape
    if modes == 0:
        return SpectrumFit(ChainModel())
    leverage = np.minimum(np.einsum("km,km->k", whitened, whitened), 1 - RANK_TOLERANCE)
    return SpectrumFit.of(angles, leverage / (1 - leverage), dof=modes * (rows - modes) / rows)


def _outlying_directions(angles: Floats, waves: Floats, chain_model: ChainModel) -> Floats:
    """The mixtures of modes whose lag-1 autocorrelation the model cannot explain; never all."""
    rows, modes = waves.shape
    flattened = waves / np.sqrt(chain_model.spectrum(angles))[:, None]
    vectors, sizes, back = np.linalg.svd(flattened, full_matrices=False)
    lag_one, directions = np.linalg.eigh(vectors.T @ (np.cos(angles)[:, None] * vectors))
    # For white noise the eigenvalues end at the Kesten–McKay edge, with a Tracy–Widom fringe.
    filling = modes / rows
    edge = np.sqrt(filling * (2 - filling)) * (1 + (1 - filling) * modes ** (-2 / 3))
    outlying = np.flatnonzero(lag_one > edge)[::-1]
    if len(outlying) == 0:
        outlying = np.flatnonzero(lag_one < -edge)
    return (back.T / np.maximum(sizes, RANK_TOLERANCE)) @ directions[:, outlying[: modes - 1]]
