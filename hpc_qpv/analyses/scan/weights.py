"""Which fits of a scan are averaged together, and with what weights.

A fit's weight is exp(−(q² − 2·dof)/2), where q² is the data's share. This is the criterion of Jay
and Neil (arXiv:2008.01069), or Neil and Sitison's BAIC (arXiv:2208.14983). It needs q² to be a χ²;
any other q² is first rescaled to the χ² that it resembles.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.analyses.scan.axes import CASE, OF_EVERY_FIT, definitions_in_data, key_of
from hpc_qpv.analyses.scan.grid import ScanPoint, describe
from hpc_qpv.analyses.scan.outcome import Fitted
from hpc_qpv.analyses.scan.summary import Label
from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.summary import FitSummary

NOTABLE_WEIGHT = 0.01

SAMPLES_PER_POINT = 5
"""With fewer samples per point, the covariance is too noisy for q² to count as a χ²."""
MAX_INFLATION = 1.25
"""If autocorrelation raises q² by more than this factor, q² does not count as a χ²."""

GHOST = "its lowest state is a ghost"


@dataclass(frozen=True)
class Weights:
    """The weights of the fits in one average, by their indices in the scan."""

    where: Label
    """The values of the axes that are not averaged over."""
    members: list[int]
    logarithms: dict[int, float]
    """The log weights of the fits that count; of all the fits, if every one has a ghost state."""
    left_out: dict[int, str]
    """Why each other fit has no weight."""
    is_rescaled: bool
    as_released: bool = False
    """Whether an earlier release stored this average, which then keeps its numbers."""

    @classmethod
    def of(
        cls, where: Label, fits: Mapping[int, Fitted], points: Sequence[ScanPoint], is_old: bool
    ) -> Self:
        plain = {index: _log_weight(fit.summary) for index, fit in fits.items()}
        if is_old and _is_chi2(fits, plain):
            return cls(where, list(fits), plain, {}, is_rescaled=False, as_released=True)
        left_out = {index: GHOST for index, fit in fits.items() if fit.warns_of("ghost_state")}
        sound = {index: fit for index, fit in fits.items() if index not in left_out} or fits
        sharing, repeats = _identical(sound)
        for index, first in repeats.items():
            left_out.setdefault(index, f"it repeats the fit at {describe(points[first].label)}")
        chosen = {index: plain[index] for index in sharing}
        if is_rescaled := not _is_chi2(fits, chosen):
            chosen = {i: fits[i].rescaled.dof - fits[i].rescaled.q2 / 2 for i in sharing}
        logarithms = {index: chosen[index] - math.log(count) for index, count in sharing.items()}
        return cls(where, list(fits), logarithms, left_out, is_rescaled)

    @classmethod
    def alone(cls, index: int) -> Self:
        return cls({}, [index], {index: 0.0}, {}, is_rescaled=False)

    def shares(self, among: Collection[int] | None = None) -> dict[int, float]:
        """The weights of all fits that count, or of some. They add up to 1, the largest first."""
        chosen = [index for index in self.logarithms if among is None or index in among]
        chosen.sort(key=lambda index: -self.logarithms[index])
        logarithms = np.array([self.logarithms[index] for index in chosen])
        weights = np.exp(logarithms - logarithms.max(initial=-np.inf))
        return dict(zip(chosen, (weights / weights.sum()).tolist(), strict=True))

    def heaviest(self, leaving: float) -> dict[int, float]:
        """The weights of the heaviest fits: as few as leave the others at most the given total."""
        found, rest = {}, 1.0
        for index, share in self.shares().items():
            if rest > leaving:
                found[index], rest = share, rest - share
        return found


def averaged_axes(points: Sequence[ScanPoint]) -> list[str]:
    """The axes to average over: those that change the fit, but not the data or the covariance."""
    axes = list(points[0].label)
    defined = {axis for axis in axes if axis.startswith("define.")}
    if defined:
        settings = next(one.settings for one in points if isinstance(one.settings, Settings))
        defined -= definitions_in_data(settings)
    return [axis for axis in axes if key_of(axis) in OF_EVERY_FIT or axis in (CASE, *defined)]


def groups(
    points: Sequence[ScanPoint], indices: Collection[int], varied: Collection[str]
) -> list[tuple[Label, list[int]]]:
    """The fits that differ only in the `varied` axes, with the values of the other axes."""
    found: dict[str, tuple[Label, list[int]]] = {}
    for index in indices:
        where = {axis: value for axis, value in points[index].label.items() if axis not in varied}
        found.setdefault(repr(where), (where, []))[1].append(index)
    return list(found.values()) if varied else []


def weigh(
    points: Sequence[ScanPoint], fits: Mapping[int, Fitted], is_old: bool = False
) -> list[Weights]:
    """The weights of each average, which do not depend on replicas.

    `is_old` says that an earlier release began the scan.
    """
    return [
        Weights.of(where, {index: fits[index] for index in members}, points, is_old)
        for where, members in (groups(points, fits, averaged_axes(points)) if fits else ())
    ]


def _log_weight(fit: FitSummary) -> float:
    """Coordinates with an `x_error` are data, though the summary has them among the priors."""
    free = sum(not parameter.fixed for parameter in fit.parameters.values())
    return fit.n_points + fit.n_x_errors - free - (fit.q2 - (fit.prior_q2 or 0.0) + fit.x_q2) / 2


def _is_chi2(fits: Mapping[int, Fitted], logarithms: Mapping[int, float]) -> bool:
    """Whether these fits are correlated, and those with weight have enough independent samples."""
    if not all(KINDS[fits[index].summary.covariance.kind].fully_correlated for index in logarithms):
        return False
    best = fits[max(logarithms, key=logarithms.__getitem__)].summary
    least = max(logarithms.values()) + math.log(NOTABLE_WEIGHT)
    notable = [fits[index].summary for index, own in logarithms.items() if own >= least]
    counts = [one.n_samples for one in best.ensembles.values() if not one.exact]
    points = max(fit.n_points for fit in notable)
    if counts and min(counts) * len(counts) < SAMPLES_PER_POINT * points:
        return False
    return all(factor <= max(MAX_INFLATION, 1 + 2 * error) for factor, error in _inflations(best))


def _inflations(fit: FitSummary) -> list[tuple[float, float]]:
    """The factors by which autocorrelation raises q², with their errors."""
    expected = fit.expected_q2
    if fit.dof and (fit.prior_q2 is None or fit.priors == "drawn"):
        return [(expected.value / fit.dof, expected.error / fit.dof)]
    # Held priors add their own fixed residuals to the expected q², and not one each.
    return [(2 * each.tau_int, 2 * each.tau_int_error) for each in expected.ensembles.values()]


def _identical(fits: Mapping[int, Fitted]) -> tuple[dict[int, int], dict[int, int]]:
    """Identical fits count once. Those that name or define other quantities share that weight.

    For each fit that counts, this gives how many share; and for each other, the one it repeats.
    """
    by_data: dict[tuple[int, bytes], list[list[int]]] = defaultdict(list)
    repeats = {}
    for index, fit in fits.items():
        sets = by_data[fit.summary.dof, np.sort(fit.arrays.get("data/mean", [])).tobytes()]
        same = next((one for one in sets if _is_same_fit(fit, fits[one[0]])), None)
        if same is None:
            sets.append([index])
        elif twins := [other for other in same if _has_same_values(fit, fits[other])]:
            repeats[index] = twins[0]
        else:
            same.append(index)
    sharing = {index: len(same) for sets in by_data.values() for same in sets for index in same}
    return dict(sorted(sharing.items())), repeats


def _is_same_fit(fit: Fitted, other: Fitted) -> bool:
    """Whether two fits of the same points are identical.

    The curve's error tells apart models that both have q² = 0.
    """
    if not math.isclose(fit.summary.q2, other.summary.q2, rel_tol=1e-6, abs_tol=1e-7):
        return False
    count = fit.summary.n_points
    ours, theirs = (np.sort(one.arrays.get("fit/model_error", [])[:count]) for one in (fit, other))
    return bool(np.allclose(ours, theirs, rtol=1e-3, atol=0))


def _has_same_values(fit: Fitted, other: Fitted) -> bool:
    ours, theirs = fit.summary.quantities, other.summary.quantities
    return ours.keys() == theirs.keys() and all(
        math.isclose(one.value, theirs[name].value, rel_tol=1e-6) for name, one in ours.items()
    )
