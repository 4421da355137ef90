"""The block length of the bootstrap, from the measured autocorrelation.

Blocks of length B lose the share m/B of a variance, where m = Σ|t|ρ(t) / Σρ(t) is the range of
the autocorrelation, and having only N/B of them biases p by a term in B/N (Christ–Eranki–Kelly
V C). Both push p down. In simulations their sum is least near B = √(mN), for any number of points.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.autocorrelation.geometry import Chains, geometry_of
from hpc_qpv.autocorrelation.windows import Autocorrelation, WindowRule, integrate
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.memo import memoised

MIN_BLOCKS = 16

VARIANCE_TOLERANCE = 0.2
"""Blocks may lose this share of a variance: a tenth of an error."""

SHIFT_TOLERANCE = 0.4
"""Blocks may shift the null distribution of q² by this many of its widths."""

FALSE_ALARMS = 0.01
"""At most this share of independent data sets is taken for autocorrelated."""


@dataclass(frozen=True)
class BlockChoice:
    block: int
    tau_int: float
    tau_int_error: float
    reason: str
    notices: list[Notice]


@dataclass(frozen=True)
class _Probe:
    """An autocorrelation that blocks must hold, and the share of its sum that they may lose."""

    curve: Autocorrelation
    modes: float = 1.0
    """The number of independent terms that it averages: the more, the narrower is their q²."""

    @classmethod
    def of(cls, gamma: Floats, chains: Chains, modes: float = 1.0) -> Self:
        return cls(integrate(gamma, chains, WindowRule(), modes), modes)

    @property
    def tolerance(self) -> float:
        return min(VARIANCE_TOLERANCE, SHIFT_TOLERANCE / math.sqrt(self.modes / 2))

    @property
    def _rho(self) -> Floats:
        return self.curve.rho[1 : self.curve.window + 1]

    def lost(self, block: int) -> float:
        """The share of the variance that lies in pairs of samples from different blocks."""
        apart = np.minimum(np.arange(1, len(self._rho) + 1) / block, 1.0)
        return float(apart @ self._rho / max(0.5 + self._rho.sum(), 0.5))

    @property
    def reach(self) -> float:
        """m as measured, or that of one exponential if longer: the window cuts the sum short."""
        tau, window = self.curve.tau_int, max(self.curve.window, 1)
        return max(window * self.lost(window), tau - 1 / (4 * tau))


@dataclass(frozen=True)
class BlockSurvey:
    """The autocorrelation of a set of columns, in steps of `stride` rows."""

    chains: Chains
    stride: int
    probes: list[_Probe]
    """The first is the average column. It is the only one where no autocorrelation is visible."""

    visible: bool
    is_lattice: bool
    """A master field needs every site, so its blocks may drop no sample."""

    @property
    def slowest(self) -> Autocorrelation:
        return max((probe.curve for probe in self.probes), key=lambda curve: curve.tau_int)

    def describe(self) -> str:
        unit = "samples" if self.stride == 1 else "slices of the lattice"
        return f"τ_int = {self.slowest.tau_int:.2f} ± {self.slowest.tau_int_error:.2f} {unit}"

    def ideal_block(self) -> float:
        reach = max(probe.reach for probe in self.probes) if self.visible else 0.0
        return max(math.sqrt(reach * self.chains.count), 1.0)

    def block(self) -> int:
        """A length near the ideal that wastes few samples."""
        count = self.chains.count
        longest = max(1, min(count // MIN_BLOCKS, max(self.chains.lengths)))
        lengths = np.arange(1, longest + 1)
        dropped = sum(chain % lengths for chain in self.chains.lengths) / count
        cost = np.abs(np.log(lengths / min(self.ideal_block(), longest))) + 10 * dropped
        return int(lengths[np.where(self.is_lattice & (dropped > 0), np.inf, cost).argmin()])

    def lost(self, block: int) -> float:
        """The largest share of a variance that is lost beyond tolerance; else 0."""
        losses = [(probe.lost(block), probe.tolerance) for probe in self.probes if self.visible]
        return max((lost for lost, tolerance in losses if lost > tolerance), default=0.0)


@memoised
def survey_autocorrelation(
    samples: Floats, chains: tuple[int, ...], lattice: tuple[int, ...] | None = None
) -> BlockSurvey:
    """Measure the columns that a fit uses of one ensemble."""
    stride = 1
    if lattice is not None:
        # Blocks are consecutive rows, so on a lattice they are slabs across the first axis.
        extent = next((size for size in lattice if size > 1), 1)
        stride = math.prod(lattice) // extent
        chains = (extent,) * (geometry_of(chains, lattice).count // math.prod(lattice))
        samples = samples.reshape(-1, stride, samples.shape[1]).mean(axis=1)
    geometry, columns = Chains(chains), _standardised(samples)
    values, modes = _modes(columns)
    # A correlated q² weighs all modes alike. They are known only from many more samples.
    modes = modes if geometry.count > 2 * modes.shape[1] else columns[:, :0]

    gamma = geometry.autocovariance(columns)
    independent = values.sum() ** 2 / (values @ values) if values.any() else 1.0
    probes = [_Probe.of(gamma.sum(axis=1), geometry, independent)]
    if not _is_autocorrelated(columns, modes, geometry):
        return BlockSurvey(geometry, stride, probes, visible=False, is_lattice=lattice is not None)
    if count := modes.shape[1]:
        probes.append(_Probe.of(geometry.autocovariance(modes).sum(axis=1), geometry, count))
    # The slowest of many columns is slow by chance, so it counts only if it stands out.
    singles = [_Probe.of(column, geometry) for column in gamma.T]
    slowest = max(singles, key=lambda probe: probe.curve.tau_int)
    if slowest.curve.tau_int - 2.5 * slowest.curve.tau_int_error > probes[0].curve.tau_int:
        probes.append(slowest)
    return BlockSurvey(geometry, stride, probes, visible=True, is_lattice=lattice is not None)


def choose_block(survey: BlockSurvey, name: str) -> BlockChoice:
    """The block that `block: auto` gives the ensemble `name`."""
    block = survey.block() if survey.visible else 1
    if survey.visible:
        reason = (
            f"{survey.describe()}; blocks of about {survey.ideal_block():.0f} best balance the "
            f"autocorrelation that blocks miss against having too few of them, and {block} leaves "
            f"{sum(chain // block for chain in survey.chains.lengths)} blocks"
        )
    else:
        reason = f"no autocorrelation is visible ({survey.describe()})"
    curve, notices = survey.slowest, _chain_notices(survey, name, block)
    rows = block * survey.stride if survey.visible else 1
    return BlockChoice(rows, curve.tau_int, curve.tau_int_error, reason, notices)


def block_notices(survey: BlockSurvey, name: str, block: int) -> list[Notice]:
    """Warn when a given block is visibly too short for the ensemble `name`."""
    given, better = max(block // survey.stride, 1), survey.block()
    if 1.5 * given > better:
        return _chain_notices(survey, name, given)
    if not (lost := survey.lost(given)):
        return []
    message = (
        f"Ensemble {name} is autocorrelated ({survey.describe()}), and blocks of {block} miss "
        f"up to {lost:.0%} of a variance, so the bootstrap's errors and p-value come out too "
        "small. Set "
        f"bootstrap.block to auto, which gives {better * survey.stride}, or scan it."
    )
    return [Notice("block_too_short", message)]


def _chain_notices(survey: BlockSurvey, name: str, block: int) -> list[Notice]:
    """Warn if the chain is too short for any block to cover its autocorrelation."""
    if not survey.visible:
        return []
    lost = max(probe.lost(block) for probe in survey.probes)
    if lost <= VARIANCE_TOLERANCE and survey.slowest.closed:
        return []
    message = (
        f"Ensemble {name} is short for its autocorrelation ({survey.describe()}, of "
        f"{survey.chains.count}). Blocks of {block * survey.stride} miss {lost:.0%} of a variance "
        "and longer ones would be too few, so the bootstrap's errors and p-value come out too "
        "small. A calibration corrects both (`calibration: {}` asks for one), and so do more "
        "configurations."
    )
    return [Notice("chain_too_short", message)]


def _standardised(samples: Floats) -> Floats:
    """The columns that vary, with mean 0 and variance 1."""
    varying = samples[:, np.ptp(samples, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    return centred / centred.std(axis=0)


def _modes(columns: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of their correlation matrix, and its modes on each sample with variance 1.

    With more columns than samples, as in a large GEVP, the samples' products serve instead.
    """
    count, is_wide = len(columns), columns.shape[1] > len(columns)
    values, vectors = np.linalg.eigh(
        (columns @ columns.T if is_wide else columns.T @ columns) / count
    )
    kept = values > 1e-12 * values.max(initial=0.0)
    if is_wide:
        return values, vectors[:, kept] * math.sqrt(count)
    return values, columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def _is_autocorrelated(columns: Floats, modes: Floats, chains: Chains) -> bool:
    """Whether neighbouring bins of 1, 4, 16, ... samples are correlated beyond chance.

    Each column is tested, and so are the sums over the columns and over the modes.
    """
    sizes = [4**k for k in range(6) if k == 0 or chains.count // 4**k >= 2 * MIN_BLOCKS]
    level = FALSE_ALARMS / (2 * len(sizes))
    for size in sizes:
        products = _neighbour_products(columns, chains, size)
        sums = np.stack([products.sum(1), _neighbour_products(modes, chains, size).sum(1)], axis=1)
        if _positive(sums, level) or _positive(products, level):
            return True
    return False


def _neighbour_products(columns: Floats, chains: Chains, size: int) -> Floats:
    """Products of the means of neighbouring bins; they average to 0 for independent samples."""
    parts = []
    for chain in chains.split(columns):
        count = len(chain) // size
        bins = chain[: count * size].reshape(count, size, columns.shape[1]).mean(axis=1)
        parts.append(bins[1:] * bins[:-1] + 1 / chains.count)  # undoes the subtracted mean
    return np.concatenate(parts)


def _positive(products: Floats, level: float) -> bool:
    """Whether any column has a positive mean, with at most the chance `level` of a false alarm.

    A sum is measured against its own terms, so two neighbouring outliers raise no alarm.
    """
    tests = max(products.shape[1], 1)
    # The normal tail beyond z lies below exp(−z²/2) / 2.
    threshold = math.sqrt(2 * math.log(tests / (2 * level)))
    return bool(np.any(products.sum(axis=0) > threshold * np.linalg.norm(products, axis=0)))
