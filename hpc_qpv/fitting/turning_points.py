"""Where refits start when a parameter sits on a turning point of the model, as a = 0 is of a².

Its column of the Jacobian vanishes there. A refit would find no slope where its own data want
another value, and no scale for a step where they do not.
"""

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.model.program import Evaluator
from hpc_qpv.problem.problem import Fit, Problem

NEAR_ZERO = 0.1
"""A parameter is near zero within this share of its linearised error, with the others held."""

STEEP = 3.0
"""A step of that error moves a linear model by one standard deviation, and a² by far more."""

STEPS = 2.0 ** np.arange(-120, 60)


def start_off_turning_points(problem: Problem, fit: Fit, model: Evaluator) -> Floats | None:
    """The fit's values, with each that sits on one moved by about its error. None if none does."""
    parameters, start = problem.parameters, fit.values.copy()
    design = fit.whitener @ fit.jacobian
    slopes = np.sqrt(np.vecdot(design.T, design.T))
    for index in np.flatnonzero(np.abs(start) * slopes < NEAR_ZERO).tolist():
        # A drawn prior pushes each replica off by itself, and towards the better sign.
        is_pushed = fit.jacobian[len(problem.points) :, index][problem.priors.drawn].any()
        if is_pushed or index in parameters.linear:
            continue
        value, lower, upper = start[index], parameters.lower[index], parameters.upper[index]
        sign = -1.0 if value >= upper or lower < value < 0 else 1.0
        error = 1 / max(slopes[index], 1 / STEPS[-1])
        if _moves(fit, model, index, np.array([value + sign * error])) < STEEP:
            continue
        trials = value + sign * STEPS[error > STEPS]
        trials = trials[(lower < trials) & (trials < upper)]
        if (is_visible := _moves(fit, model, index, trials) >= 1).any():
            start[index] = trials[np.argmax(is_visible)]
    return start if (start != fit.values).any() else None


def _moves(fit: Fit, model: Evaluator, index: int, trials: Floats) -> Floats:
    """By how many standard deviations each trial value of one parameter moves the model."""
    values = np.tile(fit.values, (len(trials), 1))
    values[:, index] = trials
    with np.errstate(all="ignore"):
        return np.linalg.norm((model.evaluate(values)[0] - fit.model) @ fit.whitener.T, axis=1)
