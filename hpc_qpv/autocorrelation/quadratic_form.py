"""The distribution of Σ (√λ z + m)² for standard normal z (Bruno–Sommer eq. 2.18, where m = 0).

With K(s) = Σ m²s/(1 − 2λs) − ½ log(1 − 2λs), the integral (1/2πi) ∫ exp(K(s) − sx) ds/s up a line
is the probability above x if the line passes right of 0, and minus the probability below x if it
passes left.

Through the saddle point nothing cancels, so the smaller of the two keeps its relative
precision however far out x lies. The line is bent into a hyperbola, on which exp(−sx) ends the
integrand and the trapezoidal rule converges geometrically.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.core.arrays import Floats

# The integrand falls along every ray between 45° and 90°; the hyperbola takes the middle one.
_BEND = math.tan(math.pi / 8)
_STEP = 1 / 16
_NODES = _STEP * np.arange(112)
_PATH = _BEND * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_WEIGHTS = _STEP * (_BEND * np.sinh(_NODES) + 1j * np.cosh(_NODES)) / np.where(_NODES == 0, 2, 1)
_SECTIONS = np.linspace(0, 1, 33)
_REFINEMENTS = 4
"""Any line gives the same integral, so the saddle point is needed only roughly."""


@dataclass(frozen=True)
class QuadraticForm:
    """q² as Σ (√λ z + offset)² + constant. Only priors that are held give the last two."""

    eigenvalues: Floats
    """The positive eigenvalues of ν (eq. 2.17), descending."""
    offsets: Floats
    constant: float

    @classmethod
    def of(cls, nu: Floats, held: Floats, rounding: float) -> Self:
        """|x + held|² for normal x with the covariance ν."""
        values, vectors = np.linalg.eigh(nu)
        kept = values > rounding * np.abs(values).max()
        offsets = held @ vectors
        return cls(values[kept][::-1], offsets[kept][::-1], float(np.sum(offsets[~kept] ** 2)))

    def survival(self, q2: ArrayLike, scale: float = 1.0) -> Floats:
        return survival(scale * self.eigenvalues, np.subtract(q2, self.constant), self.offsets)


def survival(eigenvalues: Floats, q2: ArrayLike, offsets: Floats | None = None) -> Floats:
    """The probability that the sum is at least `q2`, for positive λ, in the shape of `q2`."""
    values = np.asarray(q2, dtype=np.float64)
    result = np.where(np.isnan(values), np.nan, values <= 0)
    if len(eigenvalues) == 0:
        return result
    unit = 2 * eigenvalues.max()  # puts the first branch point at s = 1
    rates, x = 2 * eigenvalues / unit, values / unit
    squares = np.zeros_like(rates) if offsets is None else offsets**2 / unit
    # Outside these bounds the probability rounds to 1 or to 0.
    result[x <= 1e-40] = 1.0
    inside = (x > 1e-40) & (x < 2000 + 2 * len(rates) + 4 * squares.sum())
    result[inside] = [_invert(rates, squares, one) for one in x[inside].tolist()]
    return result


def _saddle_point(rates: Floats, squares: Floats, x: float) -> float:
    """Where K(s) − sx − log|s| is least: right of 0 for x above the mean, else left."""
    is_above = x >= rates.sum() / 2 + squares.sum()
    low, high = 0.0, 1.0
    if not is_above:
        low, high = -(len(rates) / 2 + 1 + np.sum(squares / rates) / 4) / x, -1 / x
    for _ in range(_REFINEMENTS):
        edges = low + (high - low) * _SECTIONS if is_above else low * (high / low) ** _SECTIONS
        gain = 1 / (1 - edges[1:-1, None] * rates)
        falling = np.count_nonzero(gain @ rates / 2 + gain**2 @ squares <= x + 1 / edges[1:-1])
        low, high = edges[falling], edges[falling + 1]
    return float(low + high) / 2


def _invert(rates: Floats, squares: Floats, x: float) -> float:
    saddle = _saddle_point(rates, squares, x)
    gain = 1 / (1 - rates * saddle)
    log_peak = np.log(gain).sum() / 2 + saddle * (squares @ gain - x)
    if log_peak < (-40 if saddle < 0 else -750):
        return float(saddle < 0)
    tilted, pull = rates * gain, squares * gain**2
    width = 1 / math.sqrt(tilted @ tilted / 2 + 2 * pull @ tilted + 1 / saddle**2)
    shift = width * _PATH
    # 1 − shift × tilted, by parts: real logarithms take a fraction of the time of complex ones.
    real, imaginary = 1 - shift.real[:, None] * tilted, -shift.imag[:, None] * tilted
    size = real**2 + imaginary**2
    logarithm = np.log(size).sum(axis=1) / 2 + 1j * np.arctan2(imaginary, real).sum(axis=1)
    exponent = shift * ((real / size) @ pull - 1j * ((imaginary / size) @ pull) - x) - logarithm / 2
    # The integrand has died out before an offset with almost no variance can make it rise again.
    alive = np.minimum.accumulate(exponent.real) > -40
    integrand = np.exp(exponent[alive]) / (saddle + shift[alive])
    integral = width / math.pi * (integrand @ _WEIGHTS[alive]).imag
    return float(np.clip(math.exp(log_peak) * integral + (saddle < 0), 0.0, 1.0))
