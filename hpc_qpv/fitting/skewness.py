"""Signs that skewed noise, or a few exceptional samples, bias a fit.

Neither the bootstrap nor normal surrogates can correct that, so it has to be seen in the samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.core.memo import memoised
from hpc_qpv.fitting.response import blocked_errors, response
from hpc_qpv.problem.problem import Fit, Problem

NOTABLE_BIAS = 0.25
"""A bias of this share of a parameter's error gets a warning."""

HEAVY_TAILS = 0.1
LIGHT_TAILS = 0.04
"""Both bound the excess kurtosis of a point's mean: its samples' divided by their number."""

SIGNIFICANT = 4.0
NOTABLE_SHARE = 0.25
"""An exceptional sample carries at least this much of the variance in some direction."""

GAP = 3.0
"""Exceptional samples lie this many times further out than any other."""

MAX_EXCEPTIONAL = 0.05


@dataclass(frozen=True)
class Skewness:
    """What one ensemble's samples show."""

    bias: Floats
    """Each free parameter's bias in units of its error; 0 where it is within the noise."""

    tails: Floats
    """For each point, the excess kurtosis of its mean; 0 where it is within the noise."""

    farthest: Ints
    """The samples, the most extreme first."""

    n_exceptional: int
    """How many of those stand apart from well-behaved others."""

    @property
    def is_harmful(self) -> bool:
        return bool(np.abs(self.bias).max(initial=0) > NOTABLE_BIAS or self.has_heavy_tails)

    @property
    def has_heavy_tails(self) -> bool:
        return bool(np.mean(self.tails > HEAVY_TAILS) > 0.4)


def measure_skewness(problem: Problem, fit: Fit) -> list[Skewness]:
    """The skewness of each ensemble."""
    to_rows, count = response(fit), len(problem.points)
    errors = blocked_errors(problem, to_rows)
    to_pulls = to_rows[:, :count] / np.where(errors > 0, errors, np.inf)[:, None]
    to_residuals = (fit.whitener - fit.whitener @ fit.jacobian @ to_rows)[:, :count]
    found = []
    for samples in problem.point_fluctuations():
        bias = np.zeros(len(to_pulls))
        if problem.weighting.traits.estimates_correlations:
            bias = _bias(samples @ to_pulls.T, samples @ to_residuals.T)
        inverts = problem.weighting.traits.inverts_as_measured
        found.append(Skewness(bias, *_outlying(samples, inverts)))
    return found


@memoised
def _outlying(samples: Floats, inverts: bool) -> tuple[Floats, Ints, int]:
    return _tails(samples), *_exceptional(samples, inverts)


def _bias(pulls: Floats, residuals: Floats) -> Floats:
    """A sample with a large residual lowers its own weight, so the fit moves away from it.

    To first order in the covariance's fluctuation, the shift is −Σ pull × |residual|² / N³.
    """
    count = len(pulls)
    squares = np.sum(residuals**2, axis=1) / count
    bias = -(squares @ pulls) / count**2
    # For normal samples the two factors are independent, and the squares are a sum of χ².
    spread = math.sqrt(2) * np.linalg.norm(residuals.T @ residuals) / count**2
    noise = spread * np.linalg.norm(pulls, axis=0) / count**2
    return np.where(np.abs(bias) > SIGNIFICANT * noise, bias, 0.0)


def _tails(samples: Floats) -> Floats:
    count = len(samples)
    squares = np.square(samples - samples.mean(axis=0))
    variances = squares.mean(axis=0)
    excess = np.square(squares / np.where(variances, variances, 1)).mean(axis=0) - 3
    return np.where(excess > SIGNIFICANT * math.sqrt(24 / count), excess / count, 0.0)


def _exceptional(samples: Floats, inverts: bool) -> tuple[Ints, int]:
    """Samples are measured against the bulk, since exceptional ones would hide each other."""
    varying = samples[:, samples.any(axis=0)]
    count, points = varying.shape
    most = max(1, int(MAX_EXCEPTIONAL * count))
    # A fit that inverts the covariance also feels a sample that is far out in a low mode alone.
    in_modes = inverts and count > 3 * points
    bulk = np.ones(count, bool)
    for _ in range(2):
        farthest = np.argsort(-_distances(varying, bulk, in_modes), kind="stable")
        bulk = np.ones(count, bool)
        bulk[farthest[:most]] = False
    distances = _distances(varying, bulk, in_modes)
    farthest = np.argsort(-distances, kind="stable")
    ranked = distances[farthest[: most + 1]]
    apart = (ranked[:-1] > GAP * ranked[1:]) & (ranked[:-1] > 2 * SIGNIFICANT)
    number = int(np.flatnonzero(apart).max(initial=-1)) + 1
    matters = np.sum(ranked[:number] ** 2) > NOTABLE_SHARE / (1 - NOTABLE_SHARE) * count
    others_are_tame = _tails(varying[farthest[number:]]).max(initial=0) < LIGHT_TAILS / 2
    return farthest, number if matters and others_are_tame else 0


def _distances(samples: Floats, bulk: Flags, in_modes: bool) -> Floats:
    """In standard deviations of the bulk: along the worst point, or else in any direction."""
    centred = samples - samples[bulk].mean(axis=0)
    scale = centred[bulk].std(axis=0)
    centred /= np.where(scale > 0, scale, centred.std(axis=0))
    if not in_modes:
        return np.abs(centred).max(axis=1, initial=0.0)
    values, vectors = np.linalg.eigh(centred[bulk].T @ centred[bulk] / bulk.sum())
    kept = values > 1e-12 * values.max(initial=0.0)
    return np.linalg.norm(centred @ (vectors[:, kept] / np.sqrt(values[kept])), axis=1)
