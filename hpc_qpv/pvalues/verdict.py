"""The one p-value to quote, and what it says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hpc_qpv.core.diagnostics import Effect, Notice, usual_effect
from hpc_qpv.core.findings import NO_VERDICT
from hpc_qpv.core.p_values import (
    BootstrapP,
    CalibratedP,
    FitPValues,
    Level,
    RecommendedP,
    TailP,
    Verdict,
)
from hpc_qpv.pvalues.null import FEW_EXCEEDING

REJECTED = 0.01
DISFAVOURED = 0.05
TOO_GOOD = 0.99
MAX_FAILED = 0.2


@dataclass(frozen=True)
class Wording:
    """A verdict's sentence for each range of p."""

    rejected: str
    disfavoured: str
    consistent: str
    too_good: str


OF_A_FIT = Wording(
    rejected="The data reject the model.",
    disfavoured="The data disfavour the model.",
    consistent="The data are consistent with the model.",
    too_good="The fit is suspiciously good: check for overfitting or errors that are too large.",
)


def level_of(p: float) -> Level:
    if p < DISFAVOURED:
        return "rejected" if p < REJECTED else "disfavoured"
    return "too_good" if p > TOO_GOOD else "consistent"


def recommend(
    bootstrap: BootstrapP,
    tail: TailP | None = None,
    calibrated: CalibratedP | None = None,
    bias: float = 0.0,
    has_ties: bool = False,
) -> RecommendedP:
    """The calibrated p where there is one that resolves it, else the bootstrap's or the tail's.

    `bias` is the likely distance of the bootstrap's p from uniform. With `has_ties`, many
    surrogates have as small a bootstrap p as the data, so its size means nothing.
    """
    plain = _uncalibrated(bootstrap, tail, bias)
    if calibrated is None:
        return plain
    # Beyond the last surrogate the calibration knows only that p is smaller still.
    if calibrated.upper_limit is not None and plain.value < calibrated.value and not has_ties:
        return plain
    # The calibrated p follows the bootstrap's, and so shares its errors.
    low, high = bootstrap.interval
    shared = math.hypot(bootstrap.error, (high - low) / 2)
    carried = min(_carried(shared, bootstrap.value, calibrated.value), 0.5)
    failed = calibrated.failed / (calibrated.failed + calibrated.ensembles)
    error = math.hypot(calibrated.error, carried, failed / 2)
    return RecommendedP(
        value=calibrated.value, error=error, method="calibrated", upper_limit=calibrated.upper_limit
    )


def judge(
    p: RecommendedP,
    bootstrap: BootstrapP,
    wording: Wording = OF_A_FIT,
    objections: Sequence[str] = (),
) -> Verdict:
    """`objections` undermine p. Each is a reason and a remedy, in whole sentences."""
    value = p.value
    reasons = [*objections, *_objections_to_counts(p, bootstrap)]
    if reasons:
        return Verdict(level="withheld", text=" ".join([NO_VERDICT, *reasons]))
    text = getattr(wording, level_of(value))
    if abs(value - DISFAVOURED) < p.error:
        text += f" Within its error p may lie on either side of {DISFAVOURED}."
    return Verdict(level=level_of(value), text=text)


def in_force(notice: Notice, p: FitPValues) -> Notice:
    """The warning, without its effects if the fit's own p-values show that it does not matter."""
    usual = usual_effect(notice.code)
    # With too few surrogates to reject a model, the bootstrap decides, and its bias matters again.
    is_calibrated = p.calibrated is not None and (
        p.calibrated.value < REJECTED or getattr(p.recommended, "method", None) == "calibrated"
    )
    is_answered = (Effect.UNLESS_CALIBRATED in usual and is_calibrated) or (
        Effect.UNLESS_FIT_IS_GOOD in usual and p.bootstrap.value >= DISFAVOURED
    )
    if is_answered and not notice.origin:
        return replace(notice, withholds_verdict=False, affects_values=False)
    return notice


def bias_could_change_verdict(p: float, bias: float) -> bool:
    return abs(p - DISFAVOURED) < _bias_at(DISFAVOURED, bias)


def _uncalibrated(bootstrap: BootstrapP, tail: TailP | None, bias: float) -> RecommendedP:
    if tail is not None and tail.value is not None and tail.error is not None:
        if bootstrap.exceeding < FEW_EXCEEDING or tail.error < bootstrap.mc_error:
            error = math.hypot(tail.error, _bias_at(tail.value, bias))
            return RecommendedP(value=tail.value, error=error, method="tail")
    elif tail is not None and (tail.upper_limit or 1.0) < (bootstrap.upper_limit or 0.0):
        limit = tail.upper_limit or 1.0
        value = min(bootstrap.value, limit)
        return RecommendedP(value=value, error=value, method="tail", upper_limit=limit)
    low, high = bootstrap.interval
    return RecommendedP(
        value=bootstrap.value,
        error=math.hypot(bootstrap.error, (high - low) / 2, _bias_at(bootstrap.value, bias)),
        method="bootstrap",
        upper_limit=bootstrap.upper_limit,
    )


def _bias_at(p: float, bias: float) -> float:
    """A shift of the null distribution moves p most where that is densest."""
    return _carried(bias, 0.5, p)


def _carried(change: float, at: float, to: float) -> float:
    """The change in the p-value `to` from the shift that changes the p-value `at` by `change`."""
    from statistics import NormalDist

    def density(p: float) -> float:
        return NormalDist().pdf(NormalDist().inv_cdf(min(max(p, 1e-300), 1 - 1e-12)))

    return change * density(to) / density(at)


def _objections_to_counts(p: RecommendedP, bootstrap: BootstrapP) -> list[str]:
    low, high = bootstrap.interval
    if high - low >= MAX_FAILED or (p.method == "bootstrap" and _fails(low) != _fails(high)):
        return [
            f"The replicas that failed leave the bootstrap's p anywhere from {low:.2g} to "
            f"{high:.2g}. Stabilise the fit with priors, fewer states or fewer points."
        ]
    # However wrong the model is, so few draws could not reject it.
    if p.upper_limit is not None and p.value >= REJECTED:
        key = "calibration.ensembles" if p.method == "calibrated" else "the number of replicas"
        return [f"So few draws show only that p < {p.upper_limit:.2g}. Raise {key}."]
    return []


def _fails(p: float) -> bool:
    return p < DISFAVOURED
