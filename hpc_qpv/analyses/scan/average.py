"""The weighted average of a scan's fits, and its warnings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_qpv.analyses.scan.grid import ScanPoint, describe
from hpc_qpv.analyses.scan.outcome import Fitted
from hpc_qpv.analyses.scan.summary import AveragedQuantity, ModelAverage
from hpc_qpv.analyses.scan.verdict import MAX_WITHHELD, is_withheld
from hpc_qpv.analyses.scan.weights import GHOST, NOTABLE_WEIGHT, Weights
from hpc_qpv.config.fit import MODELS_WITH_STATES
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.core.summary import FitSummary, Quantity
from hpc_qpv.estimates.average import NO_WEIGHT, average_estimate
from hpc_qpv.estimates.estimate import Estimate
from hpc_qpv.estimates.stored import with_quoted_errors
from hpc_qpv.pvalues.verdict import REJECTED
from hpc_qpv.releases import error_in_averages, old_average_notices

WILD_FACTOR = 100
MAX_WILD_WEIGHT = 0.25
"""A fit has not determined a quantity if its error is `WILD_FACTOR` times the median's. Up to this
weight, such fits are left out of that quantity: they hardly move its 68% interval."""


@dataclass(frozen=True)
class Average:
    weights: Weights
    fits: Mapping[int, Fitted]
    points: Sequence[ScanPoint]

    @cached_property
    def shares(self) -> dict[int, float]:
        return self.weights.shares()

    @property
    def best(self) -> int:
        return next(iter(self.shares))

    @cached_property
    def objection(self) -> str | None:
        """Why there is no valid average, if there is none."""
        if self.best in self.weights.left_out:
            return "in every fit the lowest state is a ghost"
        least = NOTABLE_WEIGHT * self.shares[self.best]
        notable = (self.fits[index] for index, share in self.shares.items() if share >= least)
        if all(_is_rejected(fit.summary) for fit in notable):
            return (
                f"the fits that would have weight all have p below {REJECTED}, or a q² that no "
                "replica reaches"
            )
        return None

    def summary(self) -> ModelAverage:
        where, members = self.weights.where, self.weights.members
        if self.objection:
            text = f"No average: {self.objection}."
            return ModelAverage(where=where, points=members, valid=False, text=text)
        parameters = {name for index in self.shares for name in self.fits[index].summary.parameters}
        return ModelAverage(
            where=where,
            points=members,
            valid=True,
            text=" ".join(self._remarks()),
            withheld_weight=self._withheld_weight,
            parameters={n: one for n, one in self._quantities.items() if n in parameters},
            functions={n: one for n, one in self._quantities.items() if n not in parameters},
            rescaled=self.weights.is_rescaled,
            partial=self._partial,
        )

    def estimate(self, step: str) -> Estimate:
        """The estimate that later steps take. `step` names the choice of fit in their budgets."""
        quantities = self._quantities | self._constants
        shares = [self._shares_of[name] for name in quantities]
        used = [i for i in self.shares if any(own.get(i, 0.0) > NO_WEIGHT for own in shares)]
        weights = np.array([[own.get(index, 0.0) for own in shares] for index in used])
        records = [self.fits[index].record for index in used]
        members = [with_quoted_errors(Estimate.from_arrays(r.arrays), r.summary) for r in records]
        return average_estimate(members, weights, quantities, step)

    def notices(self) -> Iterator[Notice]:
        """Warnings on quantities that are not averaged, and on functions that some fits lack."""
        if self.objection:
            message = (
                f"There is no average: {self.objection}. The quoted numbers are those of the fit "
                f"at {describe(self.points[self.best].label)}, with no systematic error. Add "
                "shorter ranges or other models to the scan."
            )
            yield Notice("no_average", message, affects_values=True)
            return
        if self.weights.as_released:
            fits = {index: self.fits[index] for index in self.weights.members}
            today = Weights.of(self.weights.where, fits, self.points, is_old=False)
            yield from old_average_notices(len(today.left_out))
        if dropped := [name for name in self._partial if name not in self._quantities]:
            message = (
                f"{listing(dropped)}: not averaged, since only fits with under "
                f"{NOTABLE_WEIGHT:.0%} of the weight have a value. "
                f"{self._why_missing(dropped[0])} Each fit's own value is listed in the table of "
                "fits."
            )
            yield Notice("not_averaged", message)
        settings = (self.points[index].settings for index in self.shares)
        asked = {name for one in settings for name in getattr(one, "functions", ())}
        for name, share in self._partial.items():
            if name in asked and NOTABLE_WEIGHT <= share < 1 - NOTABLE_WEIGHT:
                message = (
                    f"{name} is averaged over only {share:.0%} of the weight, so its systematic "
                    f"error may be too small. {self._why_missing(name)} Make every model give it: "
                    "write it with fitted(), or separately in each of scan.cases."
                )
                yield Notice("partial_average", message, affects_values=True, quantities=(name,))

    @cached_property
    def _shares_of(self) -> dict[str, dict[int, float]]:
        """For each quantity, the weights among the fits that determine it."""
        errors: dict[str, dict[int, float]] = defaultdict(dict)
        for index in self.weights.logarithms:
            for name, one in self.fits[index].summary.reported.items():
                is_known = math.isfinite(one.value + self._error(one))
                errors[name] |= {index: self._error(one)} if is_known else {}
        shares = {name: self.weights.shares(own) for name, own in errors.items()}
        if self.weights.as_released:
            return shares
        return {
            name: self.weights.shares(_well_determined(errors[name], own))
            for name, own in shares.items()
        }

    def _error(self, quantity: Quantity) -> float:
        return error_in_averages(quantity) if self.weights.as_released else quantity.quoted_error

    @cached_property
    def _partial(self) -> dict[str, float]:
        return {
            name: math.fsum(self.shares[index] for index in own)
            for name, own in self._shares_of.items()
            if len(own) < len(self.shares) and not self._is_held(name)
        }

    @cached_property
    def _quantities(self) -> dict[str, AveragedQuantity]:
        """A parameter that only some fits hold fixed counts there with no error."""
        return {
            name: self._averaged(name)
            for name in self._shares_of
            if not self._is_held(name) and self._partial.get(name, 1.0) >= NOTABLE_WEIGHT
        }

    @property
    def _constants(self) -> dict[str, AveragedQuantity]:
        return {name: self._averaged(name) for name in self._shares_of if self._is_held(name)}

    def _is_held(self, name: str) -> bool:
        """Whether all fits that have it hold it at one value."""
        own = [self._quantity(index, name) for index in self._shares_of[name]]
        is_fixed = all(getattr(one, "fixed", False) for one in own)
        return is_fixed and len({one.value for one in own}) == 1

    def _quantity(self, index: int, name: str) -> Quantity:
        summary = self.fits[index].summary
        return summary.parameters.get(name) or summary.functions[name]

    def _averaged(self, name: str) -> AveragedQuantity:
        shares = {i: share for i, share in self._shares_of[name].items() if share > NO_WEIGHT}
        weights, own = np.array(list(shares.values())), [self._quantity(i, name) for i in shares]
        values, errors = np.array([(one.value, self._error(one)) for one in own]).T
        mean = float(values[0] + weights @ (values - values[0]))
        # The error of the mean of fully correlated fits. The papers' root of Σ w σ² agrees for
        # similar errors, but is dominated by any unstable fit, even one of weight 1e-5.
        statistical = float(weights @ errors)
        systematic = math.sqrt(weights @ (values - mean) ** 2)
        error = math.hypot(statistical, systematic)
        return AveragedQuantity(
            value=mean, error=error, statistical=statistical, systematic=systematic
        )

    def _why_missing(self, name: str) -> str:
        """Why a quantity is missing, from the heaviest fit that lacks it."""
        index = next(index for index in self.shares if index not in self._shares_of[name])
        point = self.points[index]
        if name in self.fits[index].summary.reported:
            return f"The fit at {describe(point.label)} leaves {name} undetermined."
        reason = point.skipped.get(f"functions.{name}", "").partition(". ")[0].rstrip(".")
        return f"The fit at {describe(point.label)} lacks {name}{reason and f' ({reason})'}."

    @property
    def _withheld_weight(self) -> float:
        shares = self.shares.items()
        return math.fsum(share for i, share in shares if is_withheld(self.fits[i].summary))

    def _missing_state_remarks(self) -> Iterator[str]:
        """Warn if no fit has more states: the spread cannot show a bias that all fits share.

        See docs/methods/validation.md.
        """
        states = {index: _max_states(self.points[index]) for index in self.shares}
        most = max(states.values())
        weight = math.fsum(self.shares[index] for index in states if states[index] == most)
        if most and weight > 0.5:
            yield (
                f"No fit has more states than those with {weight:.0%} of the weight, so a further "
                "state may bias them all, by as much as the quoted error if the states lie close. "
                f"Compare with a fit of {most + 1} states."
            )

    def _remarks(self) -> Iterator[str]:
        rescaled = ", with each q² rescaled to the χ² that it resembles" * self.weights.is_rescaled
        yield f"Weighted by exp(−(q² − 2·dof)/2){rescaled}."
        yield "The systematic error is the spread of the fits."
        yield from self._missing_state_remarks()
        reasons = self.weights.left_out.values()
        if ghosts := sum(reason == GHOST for reason in reasons):
            yield f"{_fits_are(ghosts)} left out for a ghost state, which leaves E0 unmeasured."
        if repeats := len(reasons) - ghosts:
            yield f"{_fits_are(repeats)} left out for repeating another."
        unstable = [
            name
            for name, one in self._quantities.items()
            if name in self.fits[self.best].summary.parameters
            and 0 < 2 * self._quantity(self.best, name).quoted_error < one.statistical
        ]
        if unstable:
            yield (
                f"Poorly determined fits make most of the error of {listing(unstable)}; stabilise "
                "them with priors, or leave them out."
            )
        if (withheld := self._withheld_weight) >= NOTABLE_WEIGHT:
            advice = ": do not quote it until you have fixed their warnings"
            advice *= withheld > MAX_WITHHELD
            yield f"Fits whose verdict is withheld carry {withheld:.0%} of the weight{advice}."


def _well_determined(errors: Mapping[int, float], shares: Mapping[int, float]) -> set[int]:
    """The fits to keep: all but those of low weight with `WILD_FACTOR` times the median error."""
    ascending = sorted(errors, key=errors.__getitem__)
    below = np.cumsum([shares[index] for index in ascending])
    median = errors[ascending[int(np.searchsorted(below, 0.5))]] if errors else 0.0
    wild = {index for index, error in errors.items() if 0 < WILD_FACTOR * median < error}
    return errors.keys() - (wild if sum(shares[i] for i in wild) <= MAX_WILD_WEIGHT else set())


def _max_states(point: ScanPoint) -> int:
    """The largest number of states in any fit; 0 if no model is a tower of states."""
    assert isinstance(point.settings, Settings)
    entries = point.settings.fit.values()
    return max((one.states for one in entries if one.model in MODELS_WITH_STATES), default=0)


def _fits_are(count: int) -> str:
    return "1 fit is" if count == 1 else f"{count:,} fits are"


def _is_rejected(fit: FitSummary) -> bool:
    """Whether the fit is clearly rejected. With few replicas, even p = 1/(R + 1) would pass."""
    if fit.p is None:
        return False
    p = fit.p.recommended or fit.p.bootstrap
    return p.value < REJECTED or p.upper_limit is not None
