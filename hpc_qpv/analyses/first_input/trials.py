"""Quick fits of one correlator, without resampling."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hpc_qpv.autocorrelation.windows import WindowRule
from hpc_qpv.config.load import load_settings
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.fitting.original import fit_original
from hpc_qpv.fitting.skewness import measure_skewness
from hpc_qpv.problem.build import set_up
from hpc_qpv.pvalues.analytic import hotelling_p
from hpc_qpv.pvalues.gamma import gamma_method

ACCEPTABLE = 0.01
FAR_TOO_SMALL_P = 1e-10
"""After a p this small, dropping one more point does not help."""
MIN_POINTS = 4


@dataclass(frozen=True)
class Model:
    keys: dict[str, Any]
    """The keys of its entry under `fit`, except the range."""

    priors: dict[str, Any] = field(default_factory=dict)

    def with_keys(self, **keys: Any) -> Self:
        unused = ("dE*", "A*") if keys.get("states") == 1 else ()
        priors = {name: prior for name, prior in self.priors.items() if name not in unused}
        return replace(self, keys=self.keys | keys, priors=priors)


@dataclass(frozen=True)
class Trial:
    start: int
    """Where its range begins, as an index of the times."""

    p: float
    values: dict[str, float]
    errors: dict[str, float]
    is_skewed: bool


@dataclass(frozen=True)
class Trials:
    """Fits to some evenly spaced times, from any of them to the last."""

    correlator: Correlator
    data: dict[str, Any]
    """The keys of its data entry that the symmetry gives."""

    times: Ints
    covariance: str
    is_skewed: bool = False

    @property
    def last_start(self) -> int:
        """The latest start to try, since any model fits the last few points."""
        return max(len(self.times) - max(MIN_POINTS, len(self.times) // 4), 0)

    def keys(self, model: Model, start: int) -> dict[str, Any]:
        """The entry under `fit`."""
        step = int(np.diff(self.times).min())
        is_thinned = step > np.diff(self.correlator.times).min()
        ends = [int(self.times[start]), int(self.times[-1])]
        return model.keys | {"range": ends} | ({"step": step} if is_thinned else {})

    def fit(self, model: Model, start: int) -> Trial | None:
        """None where it fails."""
        samples = self.correlator.samples
        settings, source = load_settings(
            {
                "data": {"c": {"samples": samples, **self.data}},
                "fit": {"c": self.keys(model, start)},
                "parameters": model.priors,
                "covariance": self.covariance,
                "bootstrap": {"block": 1},
            }
        )
        correlators = {"c": replace(self.correlator, period=self.data.get("period"))}
        with suppress(QpvError):
            problem = set_up(settings, correlators, source).problem
            fit = fit_original(problem)
            # So short a chain cannot show its autocorrelation.
            gamma = gamma_method(problem, fit, WindowRule(window=0 if len(samples) < 50 else None))
            p, is_skewed = gamma.p, False
            if self.covariance == "correlated":
                # Hotelling's p allows for few samples, as the other does for autocorrelation.
                p = max(p, float(hotelling_p(fit.q2, problem.dof, len(samples))))
                is_skewed = p >= ACCEPTABLE and measure_skewness(problem, fit)[0].is_harmful
            names, errors = problem.parameters.names, np.sqrt(np.diag(gamma.parameter_covariance))
            by_name = (dict(zip(names, own.tolist(), strict=True)) for own in (fit.values, errors))
            return Trial(start, p, next(by_name), next(by_name), is_skewed)
        return None

    def earliest(self, model: Model, start: int = 0) -> Trial | None:
        """The first acceptable fit, from this start on."""
        while start <= self.last_start:
            trial = self.fit(model, start)
            if trial and trial.p >= ACCEPTABLE:
                return trial
            stride = 1 + start // 12 + (trial is None or trial.p < FAR_TOO_SMALL_P)
            start = min(start + stride, max(self.last_start, start + 1))
        return None
