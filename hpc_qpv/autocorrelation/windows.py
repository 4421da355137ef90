"""Summing an autocorrelation function up to a window: Wolff's Γ method (hep-lat/0306017).

The exponential tail is that of Schaefer, Sommer and Virotta (arXiv:1009.5228).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_qpv.autocorrelation.geometry import Geometry, MasterField
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError


@dataclass(frozen=True)
class WindowRule:
    """The `gamma` section of the input."""

    S: float = 1.5
    window: int | None = None
    tau_exp: float | None = None


@dataclass(frozen=True)
class Autocorrelation:
    """An autocorrelation function and the window up to which it is summed."""

    geometry: Geometry
    gamma0: float
    """Γ(0), the variance of one sample."""

    rho: Floats
    """Γ(r) / Γ(0)."""

    window: int
    closed: bool = True
    """False where the automatic window ran into the end of the data."""

    tail: float = 0.0
    """What the exponential tail adds to τ_int."""

    tail_error: float = 0.0

    @cached_property
    def tau_by_window(self) -> Floats:
        """τ_int for each choice of window, with no tail and no bias correction."""
        return _running_tau(self.rho, self.geometry)

    @cached_property
    def tau_error_by_window(self) -> Floats:
        """Wolff's eq. 42."""
        tau = self.tau_by_window.clip(0.5)
        half_volume = np.cumsum(self.geometry.shell_sizes) / 2
        return 2 * tau * np.sqrt(np.abs(half_volume - tau) / self.geometry.count)

    @cached_property
    def _summed_fraction(self) -> float:
        """(2w + 1) / N, or the share of a master field that the window covers."""
        return float(self.geometry.shell_sizes[: self.window + 1].sum() / self.geometry.count)

    @property
    def integral(self) -> float:
        """Σ Γ / N as it stands (Bruno–Sommer eq. 3.8), with the tail."""
        tau = float(self.tau_by_window[self.window]) + self.tail
        return 2 * tau * self.gamma0 / self.geometry.count

    @property
    def integral_error(self) -> float:
        """Bruno–Sommer eq. 3.11, and the error of the tail."""
        summed = self.tau_by_window[self.window] * math.sqrt(2 * self._summed_fraction)
        return 2 * math.hypot(summed, self.tail_error) * self.gamma0 / self.geometry.count

    @property
    def tau_int(self) -> float:
        """Corrected for the subtraction of the mean (Wolff's eq. 49), and never below 1/2."""
        correction = (1 + self._summed_fraction) / (1 + 1 / self.geometry.count)
        return max(float(self.tau_by_window[self.window]), 0.5) * correction + self.tail

    @property
    def tau_int_error(self) -> float:
        return math.hypot(self.tau_error_by_window[self.window], self.tail_error)

    @property
    def variance(self) -> float:
        """The squared error of the mean, with the corrections of `tau_int`."""
        count = self.geometry.count
        return 2 * self.tau_int * self.gamma0 * (1 + 1 / count) / count

    def rho_error(self, distance: int) -> float:
        """The statistical error of ρ at one distance. Beyond the window ρ is noise: left out."""
        signal = np.concatenate([self.rho[: self.window + 1], np.zeros(2 * distance)])
        return _rho_error(signal, distance, self.geometry)


def integrate(
    gamma: Floats, geometry: Geometry, rule: WindowRule, modes: float = 1.0, signed: bool = False
) -> Autocorrelation:
    """Choose the window for Γ(r).

    A Γ that is the average of several independent `modes` is less noisy, and may be summed further.
    A τ_int below 1/2 ends the sum, as in pyerrors; if `signed`, it is read as a decay of
    alternating sign and followed like any other, as in chiexp.
    """
    if gamma[0] <= 0:
        return Autocorrelation(geometry, 0.0, np.eye(1, len(gamma))[0], 0)
    gamma0, rho = float(gamma[0]), gamma / gamma[0]
    last = len(rho) - (1 if rule.tau_exp is None else 2)
    _check_rule(rule, geometry, last)
    if rule.window is not None:
        found: int | None = rule.window
    elif rule.tau_exp is None:
        sums = (2 * _running_tau(rho, geometry)).clip(1e-6 if signed else 1.0)
        found = _balanced_window(sums, geometry.dimensions, rule.S, geometry.count * modes)
    else:
        lost = (r for r in range(1, last + 1) if rho[r] < _rho_error(rho, r, geometry))
        found = next(lost, None)
    window = last if found is None else found
    tail = tail_error = 0.0
    if rule.tau_exp is not None:
        tail = rule.tau_exp * abs(float(rho[window + 1]))
        tail_error = rule.tau_exp * _rho_error(rho, window + 1, geometry)
    return Autocorrelation(geometry, gamma0, rho, window, found is not None, tail, tail_error)


def _check_rule(rule: WindowRule, geometry: Geometry, last: int) -> None:
    if rule.tau_exp is not None and isinstance(geometry, MasterField):
        raise InputError(
            "the exponential tail is for Markov chains; for a master field set gamma.window",
            setting=("gamma", "tau_exp"),
        )
    if rule.window is not None and rule.window > last:
        raise InputError(
            f"a window of {rule.window} reaches across half of the data; lower gamma.window to at "
            f"most {last}",
            setting=("gamma", "window"),
        )


def _running_tau(rho: Floats, geometry: Geometry) -> Floats:
    return np.cumsum(rho * geometry.shell_sizes) / 2


def _balanced_window(sums: Floats, dimensions: int, S: float, count: float) -> int | None:
    """The first w at which the noise grows faster than the truncation error falls.

    Along a chain this is exp(−w/τ) < τ/√(wN). In D dimensions τ comes from the D-th root of
    the `sums` of ρ, and the noise grows as the root of the volume of the ball.
    """
    windows = np.arange(1, len(sums))
    per_axis = sums[1:] ** (1 / dimensions)
    tau = S / np.log((per_axis + 1) / np.abs(per_axis - 1).clip(1e-12))
    unit_ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
    noise = tau * np.sqrt(unit_ball * windows ** (dimensions - 2.0) / (2 * count))
    balanced = windows[np.exp(-windows / tau) < noise]
    return int(balanced[0]) if len(balanced) else None


def _rho_error(rho: Floats, distance: int, geometry: Geometry) -> float:
    """Madras and Sokal's approximation; for a master field, the noise of uncorrelated sites."""
    if isinstance(geometry, MasterField):
        return math.sqrt(2 * (distance > 0) / (geometry.count * geometry.shell_sizes[distance]))
    k = np.arange(1, len(rho) - distance)
    terms = rho[k + distance] + rho[np.abs(k - distance)] - 2 * rho[k] * rho[distance]
    return math.sqrt(terms @ terms / geometry.count)
