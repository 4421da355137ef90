"""The summary of a fit.

The fields are those of the JSON, so none is ever renamed, and a new one has a default.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.p_values import FitPValues, Verdict
from hpc_qpv.core.quoted import Quoted

HEAVY_TAILED = 2.0
"""A standard deviation this many times the central 68% half-width is dominated by outliers."""


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A fitted parameter or a function of the parameters."""

    value: float
    """Its value at the minimum of q²."""
    error: float
    """Its error, by the method under `errors`."""
    calibrated_error: float | None = None
    """The error that covers the truth on 68% of the surrogates. Null without a calibration, and
    where the fit is far from linear in this quantity."""
    interval: tuple[float, float] | None
    """The 16% and 84% quantiles of the bootstrap's resamples."""
    bias_corrected: float | None
    """The value minus the bias that the resamples show."""

    @property
    def quotes_calibrated(self) -> bool:
        return bool(self.calibrated_error) and math.isfinite(self.calibrated_error or 0)

    @property
    def quoted_error(self) -> float:
        if self.quotes_calibrated:
            return self.calibrated_error or self.error
        return self._half_width if self.is_heavy_tailed else self.error

    @property
    def is_heavy_tailed(self) -> bool:
        return 0 < HEAVY_TAILED * self._half_width < self.error

    @property
    def _half_width(self) -> float:
        low, high = self.interval or (0.0, 0.0)
        return (high - low) / 2


@dataclass(frozen=True, kw_only=True)
class FittedParameter(Quantity):
    """A parameter of the models."""

    fixed: bool
    """Whether the input held it at its value."""
    coordinate: bool = False
    """Whether it is only the true value of a measured coordinate. Tables then leave it out.
    False if `show_x` asked for it."""


@dataclass(frozen=True, kw_only=True)
class EnsembleSummary:
    """The samples that the fit took from one ensemble."""

    n_samples: int
    """The number of samples used, after binning."""
    chains: list[int]
    """The number of samples in each Markov chain."""
    block: int
    """The block length of the resampling."""
    block_reason: str | None
    """Why that length was chosen; null where the input gave it."""
    dropped: int
    """The number of configurations left out to make each chain a whole number of blocks."""
    tau_int: float
    """The integrated autocorrelation time, in samples; 0.5 without autocorrelation."""
    tau_int_error: float
    """The error of `tau_int`."""
    effective_samples: float | None = None
    """With reweighting, (Σw)²/Σw² of its factors w."""
    exact: bool = False
    """Whether its covariance is given, as for bootstrap means or values with errors. It then has
    no real samples."""


@dataclass(frozen=True, kw_only=True)
class CovarianceSummary:
    """How the covariance became the weights of q²."""

    kind: str
    """The kind of covariance, as in the input."""
    frozen: bool
    """Whether all replicas kept the original fit's matrix."""
    modes_cut: int
    """The number of modes removed, or for svdcut raised."""
    shrinkage: float | None
    """λ of the kind shrinkage."""
    condition: float | None
    """The condition number of the correlation matrix; null where that is singular."""


@dataclass(frozen=True, kw_only=True)
class ErrorsSummary:
    """Where the parameters' errors come from."""

    method: str
    """bootstrap, jackknife or gamma."""
    replicas: int | None
    """The number of resamples."""
    failed: int
    """How many of them could not be fitted."""
    ghosts: int = 0
    """The number of further resamples left out because a ghost state replaced the lowest state."""


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """The parts of a quantity's `error`, which add up in quadrature. Their shares are those of
    the linearised fit."""

    ensembles: dict[str, float]
    """The statistical error from each ensemble, by label."""
    priors: float
    """The error from the widths of the priors, and from errors in x."""


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """The correlation of the free parameters."""

    names: list[str]
    """The parameters, in the order of the matrix's rows."""
    matrix: list[list[float]]
    """The correlation matrix, from the same method as the errors."""


@dataclass(frozen=True, kw_only=True)
class ReplicaCounts:
    """The replicas of the null distribution."""

    done: int
    """The number that could be fitted."""
    failed: int
    """The number that could not."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A number with its error."""

    value: float
    """The estimate."""
    error: float
    """Its statistical error."""


@dataclass(frozen=True, kw_only=True)
class SubtractedEstimate(Estimate):
    """A second estimate of the expected q²: the number of points and priors minus `e_s`
    (Bruno–Sommer eq. 3.9)."""

    applies: bool
    """Whether the weights are the data's full errors, which this estimate assumes."""


@dataclass(frozen=True, kw_only=True)
class ResidualAutocorrelation:
    """The autocorrelation of one ensemble's residuals."""

    window: int
    """The distance up to which it is summed."""
    tau_int: float
    """The integrated autocorrelation time, in samples."""
    tau_int_error: float
    """The error of `tau_int`."""


@dataclass(frozen=True, kw_only=True)
class ExpectedQ2(Estimate):
    """The mean of q² under a true model, by the Γ method (Bruno–Sommer eq. 3.8)."""

    window: int
    """The longest summation window of any ensemble."""
    e_s: Estimate
    """The part that the fit absorbs (eq. 3.10)."""
    subtracted: SubtractedEstimate
    """A second estimate, from `e_s`."""
    jackknife: Estimate
    """A third estimate, from the jackknife over blocks."""
    ensembles: dict[str, ResidualAutocorrelation]
    """The ensembles, by label."""


@dataclass(frozen=True, kw_only=True)
class FitSummary:
    """The result of one fit."""

    verdict: Verdict | None = None
    """What the recommended p-value says of the model. Null in format 1, and without a p-value
    unless a warning withholds the verdict."""
    p: FitPValues | None
    """The p-values. Null without a fit, or without degrees of freedom."""
    q2: float
    """The minimum of q², the weighted sum of squared residuals, priors included."""
    dof: int
    """The degrees of freedom: points and priors, minus free parameters and removed modes."""
    prior_q2: float | None
    """The priors' share of q²."""
    expected_q2: ExpectedQ2
    """The mean of q² under a true model."""
    parameters: Mapping[str, FittedParameter]
    """The parameters, by name."""
    functions: Mapping[str, Quantity]
    """The functions, by name."""
    errors: ErrorsSummary
    """Where their errors come from."""
    correlation: Correlation | None = None
    """The correlation of the free parameters. The fits of a scan leave it out."""
    n_samples: int
    """The samples used, over all ensembles."""
    n_points: int
    """The points fitted."""
    block: int
    """The longest block of any ensemble."""
    scheme: str
    """How blocks were drawn."""
    bin: int
    """The number of configurations averaged into one sample."""
    ensembles: dict[str, EnsembleSummary]
    """The ensembles, by label."""
    covariance: CovarianceSummary
    """How the covariance became the weights."""
    replicas: ReplicaCounts
    """The numbers of replicas in the null distribution."""
    priors: Literal["held", "drawn"] = "drawn"
    """Whether the centres of the priors were held or drawn in the null distribution."""
    log_gbf: float | None = None
    """The log of the evidence, as lsqfit's logGBF. It compares models of the same data. Null
    unless every free parameter has a prior."""
    error_budget: dict[str, ErrorBudget] = field(default_factory=dict)
    """The sources of the error of each free parameter and function that the linearised fit
    describes."""
    n_x_errors: int = 0
    """The number of coordinates with an `x_error`. They are data, but count among the priors."""
    x_q2: float = 0.0
    """Their share of `prior_q2`."""
    quoted: dict[str, Quoted] = field(default_factory=dict)
    """The number to quote for each parameter and function. Results of formats 1 and 2 have none."""
    warnings: list[Notice] = field(default_factory=list)
    """Each has a `code` to match on, and a `message`."""

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {**self.parameters, **self.functions}

    @property
    def reported(self) -> dict[str, Quantity]:
        """The quantities that tables and plots show: all but the true values of coordinates."""
        shown = {name: one for name, one in self.parameters.items() if not one.coordinate}
        return {**shown, **self.functions}
