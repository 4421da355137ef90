"""The fit to the data itself. It starts from many points, since all else rests on it."""

from dataclasses import replace

import numpy as np

from hpc_qpv.arrays import Flags, Floats
from hpc_qpv.config.fields import listing
from hpc_qpv.data.ensemble import covariance_of_mean
from hpc_qpv.diagnostics import FitError, InputError, Notice
from hpc_qpv.fitting.feasibility import OTHER_KINDS, check_freedom
from hpc_qpv.fitting.problem import Fit, Problem, Weighting
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.streams import generator

N_STARTS = 16
MAX_RESTARTS = 8
SAME_MINIMUM = 1e-6
MUCH_LOWER = 0.5
"""A minimum far from the start is taken only where it lowers q² to this part. Slightly lower
ones tend to be spurious: a state without amplitude below the ground state, for one."""

INSEPARABLE = 1e-7
WEAKLY_SEPARATED = 1e-5
"""Both bound the least singular value of the whitened Jacobian with unit columns."""


def fit_original(problem: Problem) -> Fit:
    refitter = Refitter(problem)
    estimate = refitter.estimate()
    if estimate.status:
        raise FitError(_singular_message(problem), ("covariance",))
    if problem.weighting.kind == "cutoff":
        check_freedom(problem, estimate.modes_cut)
        _check_cut_modes(problem, estimate.whitener, estimate.modes_cut)

    # Correlations make narrow valleys, so each start also goes through an uncorrelated fit.
    weights = 1 / np.sqrt(np.diag(problem.covariance()))
    starts = _starts(problem, estimate.data, np.append(weights, 1 / problem.priors.width))
    rough = Refitter(replace(problem, weighting=Weighting("fixed", fixed=np.diag(weights))))
    starts = np.stack([starts, _descend(rough, starts)[0]], axis=1).reshape(2 * len(starts), -1)
    values, q2 = _descend(refitter, starts)
    if not np.isfinite(q2).any():
        raise FitError(
            "the fit did not converge from any start. Give better starting values, priors or "
            "bounds, or fit fewer states.",
            ("fit",),
        )
    return _best_fit(refitter, values, q2)


def fit_notices(problem: Problem, fit: Fit) -> list[Notice]:
    notices = []
    if held := [problem.parameters.names[i] for i in np.flatnonzero(_at_bound(problem, fit))]:
        message = (
            f"The fit ends on the bound of {listing(held)}. The errors and the p-values that "
            "assume a free minimum (χ², Hotelling, Γ method) do not hold there."
        )
        notices.append(Notice("parameter_at_bound", message))
    if fit.lower_q2 is not None:
        message = (
            f"This is the minimum of q² nearest the start; another has {fit.lower_q2:.4g} in "
            f"place of {fit.q2:.4g}. The data may not fix all the states: compare other starts, "
            "or give priors."
        )
        notices.append(Notice("other_minimum", message))
    separation, names = _separation(problem, fit)
    if separation < WEAKLY_SEPARATED:
        message = (
            f"The data hardly separates {listing(names)}, so their values mean little. Fit "
            "fewer states, or give priors."
        )
        notices.append(Notice("weak_parameters", message))
    return notices


def _starts(problem: Problem, data: Floats, weights: Floats) -> Floats:
    """The start as given; then the same and scattered copies, with linear parameters solved."""
    parameters = problem.parameters
    linear = list(parameters.linear)
    count = N_STARTS if len(linear) < len(parameters) else 2
    spread = np.append([0.0, 0.0], np.geomspace(0.2, 2.5, N_STARTS - 2))[:count, None]
    noise = generator(0, "starts").standard_normal((count, len(parameters)))
    starts = parameters.start * np.exp(spread * noise)
    starts[1:, linear] = 0.0
    starts = np.clip(starts, parameters.lower, parameters.upper)
    model, jacobian = problem.model.linearise(starts)
    finite = np.isfinite(model) & np.isfinite(jacobian).all(axis=2)
    if not finite[0].all() and not (parameters.blind and finite.all(axis=1).any()):
        raise _not_finite(problem, int(np.argmin(finite[0])))
    for index in np.flatnonzero(finite.all(axis=1))[int(finite[0].all()) :] if linear else ():
        with np.errstate(all="ignore"):
            columns = jacobian[index][:, linear] * weights[:, None]
            norms = np.abs(columns).max(axis=0)
            columns, target = columns / norms, (data - model[index]) * weights
            if np.isfinite(columns).all() and np.isfinite(target).all():
                starts[index, linear] += np.linalg.lstsq(columns, target, rcond=1e-10)[0] / norms
    return np.clip(starts, parameters.lower, parameters.upper)


def _descend(refitter: Refitter, starts: Floats) -> tuple[Floats, Floats]:
    """Minimise, and restart while that helps: a restart forgets the scales of a far start."""
    values, q2 = starts.copy(), np.full(len(starts), np.inf)
    moving = np.arange(len(starts))
    for _ in range(MAX_RESTARTS):
        found = refitter.minimise(values[moving])
        improved = found.q2 < q2[moving] * (1 - SAME_MINIMUM)
        q2[moving[improved]] = found.q2[improved].clip(0)
        # A start that has not converged is costly, and needless once another has.
        goes_on = improved | np.isinf(q2).all()
        moving = moving[goes_on]
        values[moving] = found.reached[goes_on]
        if not len(moving):
            break
    return values, q2


def _best_fit(refitter: Refitter, values: Floats, q2: Floats) -> Fit:
    """The lowest minimum with separable parameters, unless another is much lower."""
    problem = refitter.problem
    parameters = problem.parameters
    rating = q2.copy()
    if not set(parameters.blind) - set(parameters.linear):
        rating[4:] /= MUCH_LOWER  # the first four grew from the start itself
    # Of equal minima, such as ±m in a cosh, take the one with the signs of the start.
    flips = (values * parameters.start < 0).sum(axis=1)
    rating *= 1 + SAME_MINIMUM * (flips + np.arange(len(q2)) / len(q2))
    ranked = np.argsort(rating, kind="stable")
    inseparable: list[str] = []
    for index in ranked[q2[ranked] * MUCH_LOWER <= q2[ranked[0]]]:
        fit = refitter.fit(values[index])
        separation, names = _separation(problem, fit)
        if separation > INSEPARABLE:
            is_lowest = q2.min() > 0.99 * fit.q2
            return fit if is_lowest else replace(fit, lower_q2=float(q2.min()))
        inseparable = inseparable or names
    raise FitError(
        f"the data cannot determine {listing(inseparable)}: some change of "
        f"{'them' if len(inseparable) > 1 else 'it'} leaves the model as it is. Fix or remove a "
        "parameter, give it a prior, or fit fewer states.",
        ("fit",),
    )


def _at_bound(problem: Problem, fit: Fit) -> Flags:
    return (fit.values <= problem.parameters.lower) | (fit.values >= problem.parameters.upper)


def _separation(problem: Problem, fit: Fit) -> tuple[float, list[str]]:
    """How well the least determined direction is determined, and the parameters in it."""
    if not len(fit.values):
        return 1.0, []
    columns = fit.whitener @ fit.jacobian
    norms = np.linalg.norm(columns, axis=0)
    # At a bound a derivative may vanish, as that of cosh(m t) does at m = 0.
    counted = np.flatnonzero((norms > 0) | ~_at_bound(problem, fit))
    unit = columns[:, counted] / np.where(norms > 0, norms, 1.0)[counted]
    _, singular, directions = np.linalg.svd(unit, full_matrices=False)
    if not len(singular):
        return 1.0, []
    weakest = np.abs(directions[singular <= max(INSEPARABLE, singular[-1])]).max(axis=0)
    return float(singular[-1]), [problem.parameters.names[i] for i in counted[weakest > 0.05]]


def _not_finite(problem: Problem, row: int) -> InputError:
    parameters = problem.parameters
    where = problem.points.label(row) if row < len(problem.points) else "a prior"
    values = listing(
        f"{n} = {v:g}" for n, v in zip(parameters.names, parameters.start, strict=True)
    )
    return InputError(
        f"the model or its derivative is not finite for {where}"
        f"{f' at the start ({values})' if values else ''}. Change the starting values, the "
        "range or the formula.",
        ("fit", where.rpartition("[")[0]) if row < len(problem.points) else ("parameters",),
    )


def _singular_message(problem: Problem) -> str:
    if problem.weighting.kind in ("correlated", "block_diagonal"):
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
