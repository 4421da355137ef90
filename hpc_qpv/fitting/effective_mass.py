"""Effective masses, and the form of one state that they assume.

The form is read from the numbers of the fit, so it does not depend on how the model is written.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints

_BISECTIONS = 48
_NUDGE = 1e-7
_LARGEST_MASS = 20.0
_TRIAL_MASSES = np.geomspace(1e-3, 5.0, 2_000)

_ROUNDING = 1e-8
"""The relative rounding of a model's derivatives, which may be finite differences."""

_VISIBLE_SHARE = 1e-5
"""A smaller part of a state is too near the rounding for its size to be read off."""


@dataclass(frozen=True)
class TimeSeries:
    """Values at ascending times, with their covariance."""

    times: Ints
    values: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    def log_ratios(self, lag: int) -> tuple[Ints, Floats, Floats]:
        """The times t that have a partner, log C(t) / C(t + lag), and its error."""
        early = np.flatnonzero(np.isin(self.times + lag, self.times))
        late = np.searchsorted(self.times, self.times[early] + lag)
        relative = self.covariance / self.values / self.values[:, None]
        variance = relative[early, early] + relative[late, late] - 2 * relative[early, late]
        ratios = self.values[early] / self.values[late]
        return self.times[early], np.log(ratios), np.sqrt(np.abs(variance))


@dataclass(frozen=True)
class StateForm:
    """exp(−m t) + parity · exp(−m (period − t)), compared between times `lag` apart."""

    lag: int
    parity: int = 0
    period: float = 0.0

    @classmethod
    def of_model(cls, times: Ints, model: Floats, jacobian: Floats) -> Self:
        """The form of the lightest state that also runs backwards, or else a plain exponential.

        The derivative of a sum of states by an amplitude is one state alone.
        """
        stride = int(np.diff(times).min())
        gaps = np.flatnonzero(np.diff(times) > stride) + 1
        even = max(np.split(np.arange(len(times)), gaps), key=len)
        times, curves = times[even], [c[even] for c in (model, *jacobian.T) if c[even].any()]
        lag = stride * (2 if any(map(_alternates, curves)) else 1)
        smooth = [c * (-1.0) ** np.arange(len(c)) if _alternates(c) else c for c in curves]
        states = [state for curve in smooth if (state := _two_way_state(times, curve))]
        return cls(lag, *min(states)[1:]) if states else cls(lag)

    def suited_to(self, data: TimeSeries, period: int | None) -> Self:
        """The form of the data, which may have a backward state that the model leaves out."""
        if self.parity or period is None:
            return self
        times, ratios, errors = data.log_ratios(self.lag)
        near = (4 * times >= period) & (2 * (times + self.lag) <= period) & (errors > 0)
        near &= np.isfinite(ratios + errors)
        if np.count_nonzero(near) < 2 or 2 * (times[near][-1] + 2 * self.lag + 1) < period:
            return self

        def misfit(form: StateForm) -> float:
            pulls = form._log_ratio(_TRIAL_MASSES[:, None], times[near]) - ratios[near]
            return float(np.min(np.sum((pulls / errors[near]) ** 2, axis=1)))

        rival = min((replace(self, parity=sign, period=period) for sign in (1, -1)), key=misfit)
        # Chosen only where it is far better, and by more than noise.
        return rival if 4 * misfit(rival) + 9 < misfit(self) else self

    @property
    def name(self) -> str:
        return ("log", "cosh", "sinh")[self.parity]

    def masses(self, correlator: TimeSeries) -> tuple[Floats, Floats, Floats]:
        """The middle of each pair of times, its effective mass or NaN, and the error of that."""
        times, ratios, errors = correlator.log_ratios(self.lag)
        mass, nudged = self._solve(times, ratios + np.array([[0.0], [_NUDGE]]))
        return times.astype(float) + self.lag / 2, mass, np.abs(nudged - mass) / _NUDGE * errors

    def _log_ratio(self, mass: Floats, times: Ints) -> Floats:
        if not self.parity:
            return mass * self.lag + np.zeros(len(times))
        early, late = (mass * np.abs(self.period / 2 - t) for t in (times, times + self.lag))
        backward = np.log1p(self.parity * np.exp(-2 * np.array([early, late])))
        return early - late + backward[0] - backward[1]

    def _solve(self, times: Ints, log_ratios: Floats) -> Floats:
        if not self.parity:
            return log_ratios / self.lag
        # Beyond the middle the ratio falls as the mass grows.
        sense = np.sign(self.period - 2 * times - self.lag)
        low, high = np.zeros_like(log_ratios), np.full_like(log_ratios, _LARGEST_MASS)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            excess = self._log_ratio(middle, times) - log_ratios
            low, high = np.where(sense * excess < 0, (middle, high), (low, middle))
        return np.where((low > 0) & (high < _LARGEST_MASS), low, np.nan)


def _alternates(curve: Floats) -> bool:
    return bool(np.mean(np.sign(curve[1:]) * np.sign(curve[:-1]) < 0) > 0.5)


def _two_way_state(times: Ints, curve: Floats) -> tuple[float, int, float] | None:
    """The mass, parity and period, if the curve is exactly one state that runs both ways.

    Only such a curve has a constant (C(t − 1) + C(t + 1)) / C(t), which is 2 cosh m.
    """
    if len(curve) < 3:
        return None
    size = np.abs(curve[:-2]) + np.abs(curve[2:]) + np.abs(curve[1:-1])
    sums, middles = (curve[:-2] + curve[2:]) / size, curve[1:-1] / size
    twice_cosh = sums @ middles / (middles @ middles)
    if not (twice_cosh > 2 + _ROUNDING and np.abs(sums - twice_cosh * middles).max() < _ROUNDING):
        return None
    decay = np.exp(-np.arccosh(twice_cosh / 2))
    # Each part at the end of the range where it is largest.
    ends, inner = curve[[0, -1]], curve[[1, -2]]
    forward, backward = parts = (ends - decay * inner) / (1 - decay**2)
    if np.any(np.abs(parts) < _VISIBLE_SHARE * np.abs(ends)):
        return None
    mass = -np.log(decay) / (times[1] - times[0])
    period = times[0] + times[-1] + np.log(abs(forward / backward)) / mass
    is_whole = abs(period - round(period)) < 1e-3
    # Any three points fit such a state, so they prove nothing.
    if len(curve) == 3 and not is_whole:
        return None
    return mass, int(np.sign(forward / backward)), round(period) if is_whole else period
