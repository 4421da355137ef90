"""A fit together with the data that its functions name, so that both share their fluctuations.

Each observed part of a function is one more point, with a parameter of its own and no weight in
common with the others. So the fit stays as it is, and the linear propagation of errors, budgets
and influences needs no special case. An input without a fit has only such points.
"""

from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.fitting.response import blocked_errors, quantity_response, variance_parts
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit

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


def carried_over(calibrated: Floats, setup: Setup, fit: Fit, whole: Setup, joint: Fit) -> Floats:
    """Calibrated errors of the whole, from those with the observed parts held.

    The surrogates stand for the fit's ensembles and priors, so their factor applies to that share.
    """
    held = blocked_errors(setup.problem, quantity_response(fit, setup.quantities.program)[1])
    parts = variance_parts(whole.problem, quantity_response(joint, whole.quantities.program)[1])
    others = parts[len(setup.problem.ensembles) : -1].sum(axis=0)
    with np.errstate(all="ignore"):
        errors: Floats = np.sqrt((calibrated / held) ** 2 * (parts.sum(axis=0) - others) + others)
    return errors
