"""The one number to quote for a quantity, and the sources of its error."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

UNRESOLVED = "non-linear"
"""The source of an error that the linearised fit does not show, as at the zero of a square."""

ROUNDING = 1e-20
"""A smaller share of a variance is left over from rounding, and its source is not listed."""


@dataclass(frozen=True, kw_only=True)
class Quoted:
    """The value and the error to publish."""

    value: float
    """The fit's value, or a scan's average."""
    error: float
    """The statistical and the systematic error in quadrature. For one fit it is the calibrated
    error where there is one; otherwise that of the method under `errors`, or half the 16–84%
    interval if a few far-off resamples dominate their standard deviation."""
    statistical: float
    """The part from samples, given errors and priors."""
    systematic: float
    """The part from the choice of fit, in this scan and in the scans that it was made from."""
    budget: dict[str, float]
    """The parts of `error` by source, largest first; they add in quadrature. A source is an
    ensemble, a `values` entry, a group of priors, or the choice of fit in a scan."""

    @classmethod
    def from_shares(
        cls, value: float, error: float, shares: Mapping[str, float], choices: Collection[str] = ()
    ) -> Self:
        """`shares` are in proportion to the sources' variances. `choices` are the systematic."""
        if not math.isfinite(error):
            return cls(value=value, error=error, statistical=error, systematic=0.0, budget={})
        total = sum(shares.values())
        if not 0 < total < math.inf:
            shares, total = {next(iter(shares)) if len(shares) == 1 else UNRESOLVED: 1.0}, 1.0
        real = [(name, own) for name, own in shares.items() if own > ROUNDING * total and error]
        ranked = sorted(real, key=lambda item: -item[1])
        budget = {name: error * math.sqrt(own / total) for name, own in ranked}
        systematic = math.hypot(*(part for name, part in budget.items() if name in choices))
        others = math.hypot(*(part for name, part in budget.items() if name not in choices))
        statistical = others if systematic else error
        return cls(
            value=value, error=error, statistical=statistical, systematic=systematic, budget=budget
        )
