"""The fit to the data itself: which minimum to take, and the warnings on it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, Notice, listing
from hpc_qpv.data.ensemble import covariance_of_mean
from hpc_qpv.fitting.ghosts import SIGNIFICANT, Ghosts, without_lowest_state
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.fitting.response import blocked_errors, response
from hpc_qpv.fitting.search import SAME_MINIMUM, Search
from hpc_qpv.problem.feasibility import OTHER_KINDS, check_freedom
from hpc_qpv.problem.problem import Fit, Problem

SIGNIFICANT_FALL = 12
"""A minimum that looks spurious is taken only where it halves q², or lowers it by so many times
q²/dof."""

TIE = 1e-5
NEGLIGIBLE_Q2 = 1e-9
INSEPARABLE = 1e-7
WEAKLY_SEPARATED = 1e-5
"""Both bound the least singular value of the whitened Jacobian with unit columns."""


def fit_original(problem: Problem, prefer_start: bool = False) -> Fit:
    """`prefer_start` is the rule of the first two releases, under which their results go on: they
    kept the minimum nearest the start unless another was much lower.
    """
    refitter = Refitter(problem, plain=True)
    estimate = refitter.estimate()
    if estimate.status:
        raise FitError(_singular_message(problem), ("covariance",))
    if problem.weighting.traits.lowers_rank:
        check_freedom(problem, estimate.modes_cut)
        _check_cut_modes(problem, estimate.whitener, estimate.modes_cut)

    return _best_fit(refitter, Search(refitter, estimate.data), prefer_start)


def fit_notices(problem: Problem, fit: Fit) -> list[Notice]:
    notices = Ghosts(problem, fit).notices
    parameters = problem.parameters
    if held := [parameters.names[i] for i in np.flatnonzero(fit.at_limit(parameters))]:
        or_zero = "" if fit.other_start is None else " (a square has one at zero)"
        message = (
            f"The fit ends on the bound of {listing(held)}{or_zero}. The errors and the p-values "
            "that assume a free minimum (χ², Hotelling, Γ method) do not hold there. Widen the "
            "bounds, fix that parameter, or fit fewer states."
        )
        notices.append(Notice("parameter_at_bound", message))
    if fit.lower_q2 is not None:
        message = (
            f"A lower minimum of q², {fit.lower_q2:.4g} in place of {fit.q2:.4g}, was not taken, "
            "as it is likely spurious, such as one with an empty state below the ground state. "
            "The data may not fix all the states: fit fewer, or give priors."
        )
        # Among towers of states, what was passed over is known to be a ghost.
        notices.append(Notice("other_minimum", message, affects_values=not parameters.towers))
    separation, names = _separation(problem, fit)
    if separation < WEAKLY_SEPARATED:
        message = (
            f"The data hardly separates {listing(names)}, so their values are poorly determined. "
            "Fit fewer states, or give priors."
        )
        notices.append(Notice("weak_parameters", message))
    return notices


def _best_fit(refitter: Refitter, search: Search, prefer_start: bool) -> Fit:
    """The lowest minimum whose parameters are separable and whose ground states are measured."""
    problem = refitter.problem
    margin = min(2.0, 1 + SIGNIFICANT_FALL / max(problem.dof, 1))
    fit = next(_separable_fits(refitter, search, margin, margin if prefer_start else 1.0))
    if not prefer_start:
        if ghosts := Ghosts(problem, fit).in_fit:
            start = problem.parameters.start
            search.add_starts([without_lowest_state(one, fit.values, start) for one in ghosts])
            fits = _separable_fits(refitter, search, margin)
            fit = _with_fewest_ghosts(problem, fits, fit)
        elif not problem.parameters.towers and _first_amplitude_is_empty(problem, fit):
            # A formula does not say which state is the lowest, but most name that one first.
            with suppress(FitError):
                near = next(_separable_fits(refitter, search, margin, margin))
                fit = fit if _first_amplitude_is_empty(problem, near) else near
    lowest = float(search.q2.min())
    return fit if lowest > 0.99 * fit.q2 - NEGLIGIBLE_Q2 else replace(fit, lower_q2=lowest)


def _separable_fits(
    refitter: Refitter, search: Search, margin: float, far_penalty: float = 1.0
) -> Iterator[Fit]:
    """The distinct minima within a factor `margin` of the best, in order. There is at least one."""
    problem, q2 = refitter.problem, search.q2
    ranked = np.argsort(_ratings(problem, search, far_penalty), kind="stable")
    inseparable: list[str] = []
    given: list[float] = []
    for index in ranked[np.isfinite(q2[ranked]) & (q2[ranked] <= margin * q2[ranked[0]])]:
        if any(abs(q2[index] - other) <= SAME_MINIMUM * other for other in given):
            continue
        try:
            fit = _settled(refitter, search.values[index])
        except FitError:
            continue
        separation, names = _separation(problem, fit)
        if separation > INSEPARABLE:
            given.append(q2[index])
            yield fit
        else:
            inseparable = inseparable or names
    if not given:
        raise _no_fit(inseparable)


def _with_fewest_ghosts(problem: Problem, fits: Iterator[Fit], known: Fit) -> Fit:
    best, fewest = known, len(Ghosts(problem, known).in_fit)
    with suppress(FitError):
        for fit in fits:
            if (count := len(Ghosts(problem, fit).in_fit)) < fewest:
                best, fewest = fit, count
            if not fewest:
                break
    return best


def _first_amplitude_is_empty(problem: Problem, fit: Fit) -> bool:
    """States can take each other's place only where several parameters are nonlinear."""
    parameters = problem.parameters
    if len(parameters) - len(parameters.linear) < 2:
        return False
    first = min(parameters.linear, default=0)
    error = blocked_errors(problem, response(fit)[[first]])[0]
    return not abs(fit.values[first]) > SIGNIFICANT * error


def _no_fit(inseparable: list[str]) -> FitError:
    if not inseparable:
        return FitError(
            "the fit did not converge from any start. Give better starting values, priors or "
            "bounds, or fit fewer states.",
            ("fit",),
        )
    return FitError(
        f"the data cannot determine {listing(inseparable)}: at the best fit, some change of "
        f"{'them' if len(inseparable) > 1 else 'it'} leaves the model unchanged. Fix or remove a "
        "parameter, give it a prior or another start, or fit fewer states.",
        ("fit",),
    )


def _settled(refitter: Refitter, start: Floats) -> Fit:
    """A start exactly on a turning point stays there, even where q² falls to both sides."""
    fit = refitter.fit(start)
    if fit.other_start is not None:
        with suppress(FitError):
            return min(fit, refitter.fit(fit.other_start), key=lambda found: found.q2)
    return fit


def _ratings(problem: Problem, search: Search, far_penalty: float) -> Floats:
    ratings = search.q2.copy()
    if not set(problem.parameters.unguided) & set(search.nonlinear):
        ratings[search.n_near :] *= far_penalty
    # Of equal minima, such as ±m in a cosh or two states swapped, take the nearest to the start.
    values, start = search.values[:, search.nonlinear], problem.parameters.start[search.nonlinear]
    with np.errstate(all="ignore"):
        distance = np.nansum(np.abs(values - start) / (np.abs(values) + np.abs(start)), axis=1)
    return ratings * (1 + TIE * distance)


def _separation(problem: Problem, fit: Fit) -> tuple[float, list[str]]:
    """How well the least determined direction is determined, and the parameters in it."""
    if not len(fit.values):
        return 1.0, []
    columns = fit.whitener @ fit.jacobian
    norms = np.linalg.norm(columns, axis=0)
    # At a bound a derivative may vanish, as that of cosh(m t) does at m = 0.
    counted = np.flatnonzero((norms > 0) | ~fit.at_limit(problem.parameters))
    unit = columns[:, counted] / np.where(norms > 0, norms, 1.0)[counted]
    _, singular, directions = np.linalg.svd(unit, full_matrices=False)
    if not len(singular):
        return 1.0, []
    weakest = np.abs(directions[singular <= max(INSEPARABLE, singular[-1])]).max(axis=0)
    return float(singular[-1]), [problem.parameters.names[i] for i in counted[weakest > 0.05]]


def _singular_message(problem: Problem) -> str:
    if problem.weighting.traits.inverts_as_measured:
        return (
            "the covariance is singular: some fitted points are combinations of others, or the "
            f"samples repeat. Fit fewer points, {OTHER_KINDS}."
        )
    samples = sum(ensemble.n_samples - 1 for ensemble in problem.ensembles)
    return (
        f"the covariance is singular even as {problem.weighting.kind} treats it; the samples "
        f"determine at most {samples} modes of the {len(problem.points)} points. Change its "
        "threshold, drop or weight."
    )


def _check_cut_modes(problem: Problem, whitener: Floats, modes_cut: int) -> None:
    """The covariance can span more decades than an eigensolver resolves. Then W C Wᵀ shows it."""
    count = len(problem.points)
    kept = whitener[:count, :count][whitener[:count].any(axis=1)]
    white = [part @ kept.T for part in problem.point_fluctuations()]
    if np.abs(covariance_of_mean(white) - np.eye(count - modes_cut)).max() > 1e-3:
        raise FitError(
            "the lowest modes that cutoff keeps are lost in rounding, as the covariance spans too "
            "many decades. Cut more, or use mcm or svdcut, which work on the correlation matrix.",
            ("covariance",),
        )
