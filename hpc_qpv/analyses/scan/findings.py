"""From the fits of a scan to its summary and its arrays."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpc_qpv.analyses.scan.average import Average
from hpc_qpv.analyses.scan.axes import CASE, OF_MODEL, key_of
from hpc_qpv.analyses.scan.grid import ScanPoint, describe, explain, has_own_values
from hpc_qpv.analyses.scan.outcome import Failure, Fitted, differences
from hpc_qpv.analyses.scan.plateau import plateau
from hpc_qpv.analyses.scan.summary import (
    FailedPoint,
    FittedPoint,
    Plateau,
    ScannedParameter,
    ScannedQuantity,
    ScanSummary,
)
from hpc_qpv.analyses.scan.verdict import joint_notices, judge_scan
from hpc_qpv.analyses.scan.weights import Weights, groups, weigh
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.core.findings import Arrays


class Scan:
    """The fits with their outcomes, of which at least one is a result. `own` is the input's fit."""

    def __init__(
        self,
        points: Sequence[ScanPoint],
        outcomes: Sequence[Fitted | Failure],
        own: Settings,
        is_old: bool = False,
    ) -> None:
        self.points, self.outcomes, self.own = points, outcomes, own
        self.axes = list(points[0].label)
        self.fits = {i: each for i, each in enumerate(outcomes) if isinstance(each, Fitted)}
        self.averages = [
            Average(one, self.fits, points) for one in weigh(points, self.fits, is_old)
        ]
        self.weights: dict[int, float] = {}
        self.left_out: dict[int, str] = {}
        for average in self.averages:
            self.left_out |= average.weights.left_out
            if not average.objection:
                self.weights |= dict.fromkeys(average.weights.members, 0.0) | average.shares

    def findings(self, step: str, notices: Sequence[Notice]) -> tuple[ScanSummary, Arrays]:
        """`step` names the choice of fit in budgets, and `notices` are those of the data."""
        own_fits = [i for i in self.fits if self.points[i].is_own]
        own_averages = [one for one in self.averages if has_own_values(one.weights.where, self.own)]
        average = next(iter(own_averages or self.averages), None)
        reference = (own_fits or [average.best if average else min(self.fits)])[0]
        quoted = average
        if quoted is None or quoted.objection:
            alone = Weights.alone(average.best if average else reference)
            quoted = Average(alone, self.fits, self.points)
        shares, estimate = quoted.shares, quoted.estimate(step)
        placed = {i: (describe(self.points[i].label), fit.summary) for i, fit in self.fits.items()}
        warnings = joint_notices(notices, placed, shares, [one.shares for one in self.averages])
        warnings += [
            *(average.notices() if average else ()),
            *self._failed_cases(),
            *self._unused(),
        ]
        if not (own_averages if average else own_fits):
            warnings += self._arbitrary_choice(average, reference)
        summary = ScanSummary(
            verdict=judge_scan(placed, average.shares if average else {}),
            quoted=estimate.quoted(),
            quoted_points=list(shares),
            axes=self.axes,
            reference=reference,
            points=[self._point(index, reference) for index in range(len(self.points))],
            plateaus=[line for axis in ("block", "bin") for line in self._plateaus(axis)],
            averages=[one.summary() for one in self.averages],
            warnings=warnings,
        )
        return summary, self._arrays() | estimate.arrays()

    def _arrays(self) -> dict[str, Any]:
        """The scan's arrays, with NaN for a failed fit or a quantity that a fit lacks."""
        fits, count = self.fits, len(self.points)
        names = list(dict.fromkeys(n for fit in fits.values() for n in fit.summary.quantities))
        resamples = max(
            (len(v) for fit in fits.values() for v in fit.resampled.values()), default=0
        )
        arrays: dict[str, Any] = defaultdict(lambda: np.full(count, np.nan))
        for key in ("values", "errors", "calibrated_errors"):
            arrays[key] = np.full((count, len(names)), np.nan)
        arrays["resampled"] = np.full((count, resamples, len(names)), np.nan)
        for i, fit in fits.items():
            for key, number in self._numbers(i).items():
                arrays[key][i] = number
            for name, quantity in fit.summary.quantities.items():
                arrays["values"][i, names.index(name)] = quantity.value
                arrays["errors"][i, names.index(name)] = quantity.error
                arrays["calibrated_errors"][i, names.index(name)] = quantity.calibrated_error
            for name, values in fit.resampled.items():
                arrays["resampled"][i, : len(values), names.index(name)] = values
        labels = [[json.dumps(value) for value in point.label.values()] for point in self.points]
        arrays["axes"], arrays["settings"] = np.array(self.axes), np.array(labels)
        arrays["names"] = np.array(names, dtype=str)
        return {f"scan/{name}": array for name, array in arrays.items()}

    def _numbers(self, index: int) -> dict[str, float | None]:
        fit = self.fits[index].summary
        plain, best = (fit.p.bootstrap, fit.p.recommended) if fit.p else (None, None)
        return {
            "q2": fit.q2,
            "dof": fit.dof,
            "p": plain.value if plain else None,
            "p_error": plain.mc_error if plain else None,
            "p_recommended": best.value if best else None,
            "p_recommended_error": best.error if best else None,
            "weight": self.weights.get(index),
        }

    def _point(self, index: int, reference: int) -> FittedPoint | FailedPoint:
        label, fit = self.points[index].label, self.outcomes[index]
        if not isinstance(fit, Fitted):
            return FailedPoint(settings=label, reason=explain(fit))
        seeds = {self._settings(one).bootstrap.seed for one in (index, reference)}
        comparable = index != reference and len(seeds) == 1
        shifts = differences(fit, self.fits[reference]) if comparable else {}
        parameters = {
            name: ScannedParameter(**vars(each), difference=shifts.get(name))
            for name, each in fit.summary.parameters.items()
        }
        functions = {
            name: ScannedQuantity(**vars(each), difference=shifts.get(name))
            for name, each in fit.summary.functions.items()
        }
        fields: dict[str, Any] = vars(fit.summary) | {
            "parameters": parameters,
            "functions": functions,
        }
        return FittedPoint(
            **fields,
            settings=label,
            weight=self.weights.get(index),
            rescaled=fit.rescaled,
            left_out=self.left_out.get(index),
            skipped=list(self.points[index].skipped),
        )

    def _settings(self, index: int) -> Settings:
        settings = self.points[index].settings
        assert isinstance(settings, Settings)
        return settings

    def _plateaus(self, axis: str) -> list[Plateau]:
        return [
            plateau(axis, where, {index: self.fits[index].summary for index in members})
            for where, members in groups(self.points, self.fits, {axis} & {*self.axes})
        ]

    def _failed_cases(self) -> Iterator[Notice]:
        """Warn of a model whose fits all failed, since the systematic error then leaves it out."""
        for axis in (
            axis for axis in self.axes if axis == CASE or key_of(axis) in (*OF_MODEL, "keep")
        ):
            seen = {repr(self.points[index].label[axis]) for index in self.fits}
            for point, outcome in zip(self.points, self.outcomes, strict=True):
                if repr(point.label[axis]) not in seen and not isinstance(outcome, Fitted):
                    seen.add(repr(point.label[axis]))
                    message = (
                        f"No fit with {describe({axis: point.label[axis]})} succeeded, so the "
                        "average lacks it and its systematic error may be too small. Fix or "
                        f"remove it. It failed with {explain(outcome)}"
                    )
                    yield Notice("model_failed", message, affects_values=True)

    def _unused(self) -> Iterator[Notice]:
        """The entries that only the input's own fit, or fits that failed, would have used."""
        skipped = (set(self.points[index].skipped) for index in self.fits)
        if keys := sorted(set.intersection(*skipped)):
            message = (
                f"{listing(keys)}: no fit of the scan uses this, so it is left out. Check its "
                "name, or remove it."
            )
            yield Notice("unused_setting", message)

    def _arbitrary_choice(self, average: Average | None, reference: int) -> Iterator[Notice]:
        if len(self.averages or self.fits) > 1:
            where = average.weights.where if average else self.points[reference].label
            message = (
                f"The scan does not include the input's own {listing(where)}, so the quoted "
                f"numbers are those at {describe(where)}. To quote others, give their values in "
                "the input, outside scan."
            )
            yield Notice("quoted_first", message)
