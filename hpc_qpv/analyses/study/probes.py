"""What a study finds out about one ensemble. These run on every rank."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.analyses.study.ensembles import Found, Shapes, ToyEnsemble
from hpc_qpv.autocorrelation.geometry import geometry_of
from hpc_qpv.autocorrelation.windows import WindowRule, integrate
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.fitting.uncertainty import bootstrap_errors, jackknife_errors
from hpc_qpv.model.program import Program
from hpc_qpv.problem.problem import Quantities, correlation_of
from hpc_qpv.pvalues.calibrated import calibrate
from hpc_qpv.pvalues.double import double_bootstrap
from hpc_qpv.pvalues.null import HistogramBins
from hpc_qpv.pvalues.precision import CalibrationSizes

FAILED_REPLICAS = "failed_replicas"
"""The row with the share of each ensemble's replicas that failed."""


@dataclass(frozen=True)
class BestFit:
    parameters: int

    @property
    def shapes(self) -> Shapes:
        return {"q2": (), "values": (self.parameters,)}

    def __call__(self, toy: ToyEnsemble) -> Found:
        return {"q2": toy.fit.q2, "values": toy.fit.values}


@dataclass(frozen=True)
class PValues:
    """The p-values that need the samples, at given values of q² or at the ensemble's own."""

    methods: tuple[str, ...]
    replicas: int
    rule: WindowRule
    calibration: tuple[Program, CalibrationSizes] | None = None
    """The fit's quantities, and the sizes."""
    levels: Floats | None = None

    @property
    def shapes(self) -> Shapes:
        shape = () if self.levels is None else self.levels.shape
        return {"q2": (), FAILED_REPLICAS: (), **dict.fromkeys(self.methods, shape)}

    def __call__(self, toy: ToyEnsemble) -> Found:
        fit = toy.fit
        q2 = fit.q2 if self.levels is None else self.levels
        found: dict[str, ArrayLike] = {"q2": fit.q2, FAILED_REPLICAS: 0.0}
        if "gamma" in self.methods:
            found["gamma"] = toy.gamma(self.rule).p_at(q2)
        if "bootstrap" in self.methods or self.calibration:
            null = toy.null(self.replicas)
            found[FAILED_REPLICAS] = 1 - len(null) / self.replicas
            p = found["bootstrap"] = (1 + len(null) - np.searchsorted(null, q2)) / (len(null) + 1)
        if self.calibration:
            found["calibrated"] = calibrate(
                toy.problem,
                fit,
                self.calibration[0],
                float(p),
                self.calibration[1],
                toy.seed,
                InlineExecutor(),
                replicas=len(null),
            ).p.value
        return found


@dataclass(frozen=True)
class OuterSpread:
    """The double bootstrap's error of the p-value, at evenly spaced values of q²."""

    outer: int
    inner: int
    edges: Floats

    @property
    def shapes(self) -> Shapes:
        return {"spread": self.edges.shape}

    def __call__(self, toy: ToyEnsemble) -> Found:
        sizes = (self.outer, self.inner)
        result = double_bootstrap(
            toy.problem, toy.fit, *sizes, toy.seed, HistogramBins(self.edges), InlineExecutor()
        )
        return {"spread": result.arrays.get("outer/spread", np.nan)}


@dataclass(frozen=True)
class ParameterErrors:
    """The bootstrap error of one quantity; with no replicas, its jackknife error."""

    quantities: Quantities
    index: int
    replicas: int

    @property
    def shapes(self) -> Shapes:
        return {"error": ()}

    def __call__(self, toy: ToyEnsemble) -> Found:
        fitted = (toy.problem, toy.fit, self.quantities)
        if self.replicas:
            found = bootstrap_errors(*fitted, self.replicas, toy.seed, InlineExecutor())
        else:
            found = jackknife_errors(*fitted, InlineExecutor())
        return {"error": found.errors[self.index]}


@dataclass(frozen=True)
class Spectra:
    points: int

    @property
    def shapes(self) -> Shapes:
        return dict.fromkeys(("covariance", "correlation"), (self.points,))

    def __call__(self, toy: ToyEnsemble) -> Found:
        covariance = toy.problem.covariance()
        return {
            "covariance": np.linalg.eigvalsh(covariance),
            "correlation": np.linalg.eigvalsh(correlation_of(covariance)),
        }


@dataclass(frozen=True)
class Windows:
    """The Γ method as a function of its window, and its p at multiples of the expected q²."""

    rule: WindowRule
    windows: Ints
    ratios: Floats
    few_ratios: Floats
    correlators: Mapping[str, tuple[int, Ints]]
    """By name: the number of its ensemble, and its columns there."""

    @property
    def shapes(self) -> Shapes:
        count = len(self.windows)
        return {
            "window": (),
            "survival": self.ratios.shape,
            "expected_q2": (count,),
            "p": (count, len(self.few_ratios)),
            "tau_int": (len(self.correlators), count),
        }

    def __call__(self, toy: ToyEnsemble) -> Found:
        automatic = toy.gamma(self.rule)
        expected = automatic.expected_q2.value
        fixed = [toy.gamma(WindowRule(window=int(window))) for window in self.windows]
        return {
            "window": automatic.expected_q2.window,
            "survival": automatic.p_at(expected * self.ratios),
            "expected_q2": [one.expected_q2.value for one in fixed],
            "p": [one.p_at(expected * self.few_ratios) for one in fixed],
            "tau_int": [self._tau_int(toy, *place) for place in self.correlators.values()],
        }

    def _tau_int(self, toy: ToyEnsemble, number: int, columns: Ints) -> Floats:
        ensemble = toy.problem.ensembles[number]
        geometry = geometry_of(ensemble.chains)
        average = ensemble.fluctuations[:, columns].mean(axis=1, keepdims=True)
        curve = integrate(geometry.autocovariance(average)[:, 0], geometry, self.rule)
        return curve.tau_by_window[self.windows]
