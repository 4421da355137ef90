"""The p-values of a summary, and the verdict that follows from them.

The fields are those of the JSON, so none is ever renamed, and a new one has a default.
"""

import math
from dataclasses import dataclass
from typing import Literal

Level = Literal["rejected", "disfavoured", "consistent", "too_good", "withheld"]
Method = Literal["calibrated", "bootstrap", "tail"]


@dataclass(frozen=True, kw_only=True)
class RecommendedP:
    """The one p-value to quote."""

    value: float
    """The calibrated p if there is one and it is not just a limit; otherwise the bootstrap's or the
    tail's."""
    error: float
    """Its total uncertainty: from the finite numbers of replicas and samples, and any remaining
    bias."""
    method: Method
    """The key of `p` that it comes from."""
    upper_limit: float | None = None
    """A 95% upper limit, if p is too small to measure. Quote it in place of `value`."""


@dataclass(frozen=True, kw_only=True)
class BootstrapP:
    """The share of recentred bootstrap replicas that fit at least as badly as the data."""

    value: float
    """(1 + exceeding) / (1 + replicas)."""
    mc_error: float
    """Its error from the finite number of replicas."""
    stat_error: float | None = None
    """Its error from the finite number of samples, by the double bootstrap."""
    exceeding: int
    """The number of replicas at or above the observed value."""
    upper_limit: float | None
    """A 95% upper limit, if no replica reaches the observed value."""
    interval: tuple[float, float]
    """The lowest and the highest p, if none or all of the failed replicas count as exceeding."""

    @property
    def error(self) -> float:
        return math.hypot(self.mc_error, self.stat_error or 0.0)


@dataclass(frozen=True, kw_only=True)
class CalibratedP:
    """The bootstrap p-value without its bias, from surrogate ensembles."""

    value: float
    """The share of surrogates whose own bootstrap p is at most the data's."""
    error: float
    """Its error from the finite number of surrogates."""
    bias: float
    """The bootstrap p-value minus the calibrated one."""
    upper_limit: float | None
    """A 95% upper limit, if no surrogate fits as badly as the data."""
    ensembles: int
    """The number of surrogates used."""
    failed: int
    """The number of surrogates left out, as their fit or half of their replicas failed."""
    replicas: int
    """The number of replicas of each surrogate."""


@dataclass(frozen=True, kw_only=True)
class TailP:
    """A small bootstrap p-value, measured by biased Markov chains of resamples."""

    value: float | None = None
    """Null where the chains gave only a limit."""
    error: float | None = None
    """The larger of `transition_error` and `spread_error`."""
    sigma: float | None = None
    """The one-sided significance in standard deviations."""
    transition_error: float | None = None
    """The error that the chains' transition matrix predicts."""
    spread_error: float | None = None
    """The error from the spread between chains."""
    interval: tuple[float, float] | None = None
    """The lowest and the highest p, if none or all of the failed refits count as exceeding."""
    upper_limit: float | None = None
    """A 95% upper limit, if there is no value."""
    sigma_lower_limit: float | None = None
    """The significance that goes with `upper_limit`."""
    reason: str | None = None
    """Why there is only a limit."""
    reach: float | None
    """The largest value of the statistic that the chains reached and returned from often enough."""
    round_trips: int
    """The number of round trips between the bulk of the distribution and the observed value."""
    chains: int
    """The number of Markov chains."""
    steps: int
    """The steps that were measured, over all chains."""
    evaluations: int
    """The number of evaluations of the statistic, including those of the preparation."""
    acceptance: float
    """The share of steps that were accepted."""


@dataclass(frozen=True, kw_only=True)
class GammaP:
    """The p-value of the Γ method, which takes the weights as exact and the means as normal."""

    value: float
    """From the measured autocorrelations, propagated through the linearised fit."""
    error: float
    """How much p changes when the expected q² moves by its error."""


@dataclass(frozen=True, kw_only=True)
class TextbookP:
    """A p-value from a closed form."""

    value: float
    """The p-value. It is given even if its assumptions fail."""
    applies: bool
    """False where its assumptions visibly fail."""
    reason: str | None
    """Why it does not apply."""


@dataclass(frozen=True, kw_only=True)
class ResampledPValues:
    """The p-values that any resampled statistic has."""

    recommended: RecommendedP | None = None
    """The one to quote. Results of format 1 have none."""
    bootstrap: BootstrapP
    """The recentred bootstrap's p-value (Christ, Eranki and Kelly)."""
    tail: TailP | None = None
    """The biased bootstrap's p-value; null unless `tail` is set."""


@dataclass(frozen=True, kw_only=True)
class FitPValues(ResampledPValues):
    """The p-values of a fit."""

    calibrated: CalibratedP | None = None
    """The calibrated p-value; null if there was no calibration."""
    gamma: GammaP
    """The Γ method's p-value (Bruno and Sommer)."""
    hotelling: TextbookP
    """Hotelling's T² p-value: exact for independent normal samples and a linear, fully correlated
    fit."""
    chi2: TextbookP
    """The textbook χ² p-value, which is Hotelling's for infinitely many samples."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What the recommended p-value says of the hypothesis."""

    level: Level
    """rejected for p below 0.01, disfavoured below 0.05, too_good above 0.99, and otherwise
    consistent. It is withheld if a warning makes p unreliable."""
    text: str
    """The same in a sentence. A withheld verdict gives its reason and the remedy."""
