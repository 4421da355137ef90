"""The tails of a few textbook distributions, with their relative precision far out.

Every fit needs them, and importing scipy.special takes a seventh of a quick run, on each rank.
"""

import math
from collections.abc import Callable, Iterable
from itertools import count
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.core.arrays import Floats

_PRECISION = 1e-15
_TINY = 1e-300


def normal_below(scores: ArrayLike) -> Floats:
    return _each(math.erfc, np.divide(scores, -math.sqrt(2))) / 2


def normal_quantile(chances: ArrayLike) -> Floats:
    """For chances strictly between 0 and 1."""
    return _each(NormalDist().inv_cdf, chances)


def chi2_above(values: ArrayLike, dof: float) -> Floats:
    return _each(_upper_gamma, dof / 2, np.divide(values, 2))


def f_above(values: ArrayLike, dof: ArrayLike, other_dof: ArrayLike) -> Floats:
    """`dof` are the numerator's. With 1, this is the two-sided tail of t at `values` = t²."""
    odds = np.multiply(values, dof) / other_dof
    return _each(_lower_beta, np.divide(other_dof, 2), np.divide(dof, 2), odds)


def _each(function: Callable[..., float], *arguments: ArrayLike) -> Floats:
    arrays = np.broadcast_arrays(*arguments)
    values = [*map(function, *(array.ravel().tolist() for array in arrays))]
    return np.array(values, float).reshape(arrays[0].shape)[()]


def _upper_gamma(a: float, x: float) -> float:
    """Q(a, x)."""
    if not (a > 0 and x >= 0):
        return math.nan
    if x in (0, math.inf):
        return float(x == 0)
    factor = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x > a + 1:
        terms = ((n * (a - n), x + 2 * n + 1 - a) for n in count(1))
        return factor / _continued_fraction(x + 1 - a, terms)
    term = total = 1 / a
    while term > _PRECISION * total:
        a += 1
        term *= x / a
        total += term
    return 1 - factor * total


def _lower_beta(a: float, b: float, odds: float) -> float:
    """I(x; a, b) at x = 1 / (1 + odds), which keeps the digits of both x and 1 − x."""
    if not (a > 0 and b > 0 and odds >= 0):
        return math.nan
    if odds in (0, math.inf):
        return float(odds == 0)
    logarithm = b * math.log(odds) - (a + b) * math.log1p(odds)
    factor = math.exp(logarithm + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b))
    x = 1 / (1 + odds)
    if x < (a + 1) / (a + b + 2):
        return factor / a / _continued_fraction(1, _beta_terms(a, b, x))
    return 1 - factor / b / _continued_fraction(1, _beta_terms(b, a, odds * x))


def _beta_terms(a: float, b: float, x: float) -> Iterable[tuple[float, float]]:
    for m in count():
        yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1
        yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)), 1


def _continued_fraction(first: float, terms: Iterable[tuple[float, float]]) -> float:
    """first + a₁ / (b₁ + a₂ / (b₂ + ...)), by Lentz's method."""
    value, upper, lower, settled = first, first, 0.0, 0
    for a, b in terms:
        upper, lower = (b + a / upper) or _TINY, 1 / ((b + a * lower) or _TINY)
        value *= upper * lower
        # Even and odd terms differ in size, so both must have ceased to matter.
        settled = 0 if abs(upper * lower - 1) > _PRECISION else settled + 1
        if settled == 2:
            break
    return value
