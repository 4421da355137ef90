"""A fit together with the data that its functions name, so that both share their fluctuations.

Each observed part of a function is one more point, with a parameter of its own and no weight in
common with the others. So the fit stays as it is, and the linear propagation of errors, budgets
and influences needs no special case. An input without a fit has only such points.
"""

from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.fitting.response import blocked_errors, quantity_response
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit, Problem, Weighting

NO_FIT = Fit(np.empty(0), 0.0, np.empty(0), np.empty(0), np.empty((0, 0)), np.empty((0, 0)))


def with_observed(whole: Setup, fit: Fit) -> Fit:
    """The fit of the problem that has the observed parts, from the fit without them."""
    problem, count = whole.problem, whole.quantities.n_observed
    assert problem.weighting.fixed is not None
    first = len(problem.points) - count
    rows, values = np.full(count, first), problem.parameters.start[len(fit.values) :]
    jacobian = np.pad(np.insert(fit.jacobian, rows, 0.0, axis=0), ((0, 0), (0, count)))
    whitener = np.insert(np.insert(fit.whitener, rows, 0.0, axis=0), rows, 0.0, axis=1)
    own = slice(first, first + count)
    jacobian[own, len(fit.values) :] = np.eye(count)
    whitener[own, own] = problem.weighting.fixed[own, own]
    return replace(
        fit,
        values=np.append(fit.values, values),
        data=np.insert(fit.data, rows, values),
        model=np.insert(fit.model, rows, values),
        jacobian=jacobian,
        whitener=whitener,
        other_start=None,
    )


def at_constant_weights(whole: Setup, joint: Fit) -> Problem:
    """The problem whose fit is `joint`, and which keeps that fit's weights on other data."""
    count = len(whole.problem.points)
    return replace(whole.problem, weighting=Weighting.constant(joint.whitener[:count, :count]))


def carried_over(
    calibrated: Floats, frozen: Floats | None, own: tuple[Setup, Fit], whole: tuple[Setup, Fit]
) -> Floats:
    """The calibrated errors of the whole, from those of the fit with the observed parts held.

    What the fit's surrogates add to a variance is added, but at most in proportion where data and
    parameters cancel. `frozen` is a calibration of the whole at constant weights. It is a lower
    limit for the functions that name data, since only it sees their autocorrelation.
    """
    held, total = (
        blocked_errors(setup.problem, quantity_response(fit, setup.quantities.program)[1])
        for setup, fit in (own, whole)
    )
    with np.errstate(all="ignore"):
        errors = np.sqrt(total**2 + ((calibrated / held) ** 2 - 1) * np.minimum(held, total) ** 2)
    program = whole[0].quantities.program
    with_data = np.unique(program.entry_output[program.entry_input >= len(own[1].values)])
    if frozen is not None:
        errors[with_data] = np.fmax(errors, frozen)[with_data]
    return np.asarray(errors)
