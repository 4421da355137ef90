"""How the fitted parameters respond to the data, in the linearised fit at constant weights."""

from collections.abc import Sequence

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.model.program import Program
from hpc_qpv.problem.problem import Fit, Problem

RIDGE = 1e-15


def response(fit: Fit) -> Floats:
    """∂parameter / ∂row, of shape (parameters, rows): the points, then the priors' centres."""
    return responses([fit])[0]


def responses(fits: Sequence[Fit]) -> Floats:
    """The response of each of several fits of one shape."""
    whiteners = np.stack([fit.whitener for fit in fits])
    columns = (whiteners @ np.stack([fit.jacobian for fit in fits])).mT
    norms = np.linalg.norm(columns, axis=2, keepdims=True)
    norms[norms == 0] = 1.0
    columns = columns / norms
    # The ridge is far below what a fit can separate, and keeps a flat direction from failing.
    curvatures = columns @ columns.mT + RIDGE * np.eye(columns.shape[1])
    return np.linalg.solve(curvatures, columns @ whiteners) / norms


def quantity_response(fit: Fit, quantities: Program) -> tuple[Floats, Floats]:
    """The values of some functions of the parameters, and their response."""
    values, gradient = quantities.linearise(fit.values)
    with np.errstate(all="ignore"):
        return values, gradient @ response(fit)


def influences(problem: Problem, to_rows: Floats) -> list[Floats]:
    """For each ensemble, every sample's effect on some quantities, of shape (samples, quantities).

    `to_rows` is their response. The mean over an ensemble's rows has the variance that this
    ensemble contributes to them.
    """
    return [part @ to_rows[:, : len(problem.points)].T for part in problem.point_fluctuations()]


def prior_pulls(problem: Problem, fit: Fit) -> Floats:
    """How many widths each prior's centre lies above the fit."""
    return (fit.data - fit.model)[len(problem.points) :] / problem.priors.width


def prior_effects(problem: Problem, to_rows: Floats) -> Floats:
    """The shift of each quantity as each prior's centre moves by its width."""
    return to_rows[..., len(problem.points) :] * problem.priors.width


def variance_parts(problem: Problem, to_rows: Floats) -> Floats:
    """The linearised variances that each ensemble's blocks give, and in a last row the priors."""
    return variance_parts_of_each([problem], to_rows[None])[0]


def variance_parts_of_each(problems: Sequence[Problem], to_rows: Floats) -> Floats:
    """For problems that differ only in their samples, each with its own response."""
    problem = problems[0]
    to_columns = to_rows[..., : len(problem.points)]
    if problem.derived is not None:
        means = np.stack([each.means() for each in problems])
        to_columns = to_columns @ problem.derived.linearise(means)[1]
    parts, first = [], 0
    for ensembles in zip(*(each.ensembles for each in problems), strict=True):
        count, block, stop = (
            ensembles[0].n_blocks,
            ensembles[0].block,
            first + len(ensembles[0].mean),
        )
        own = to_columns[..., first:stop] * np.stack([each.scale for each in ensembles])[:, None]
        samples = np.stack([each.fluctuations.T for each in ensembles])
        if own.shape[1] > 4 * own.shape[2]:
            # Few columns for many quantities: their triangle gives the same sums of squares.
            blocks = samples.reshape(*samples.shape[:2], count, block) @ np.ones(block)
            sums = own @ np.linalg.qr(blocks.mT).R.mT
        else:
            sums = (own @ samples).reshape(*own.shape[:2], count, block) @ np.ones(block)
        parts.append(np.vecdot(sums, sums) / (count * (count - 1) * block**2))
        first = stop
    return np.stack([*parts, (prior_effects(problem, to_rows) ** 2).sum(axis=2)], axis=1)


def blocked_errors(problem: Problem, to_rows: Floats) -> Floats:
    return np.sqrt(variance_parts(problem, to_rows).sum(axis=0))
