"""What a result stores so that a later fit can take its parameters and functions as data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.selection import Selection
from hpc_qpv.estimates.estimates import Estimates, noise_name
from hpc_qpv.fitting.response import blocked_errors, prior_effects, quantity_response
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit, Problem


def influence_arrays(setup: Setup, fit: Fit, covariance: Floats) -> dict[str, Any]:
    """`covariance` is that of all quantities, by the method of the errors."""
    problem, quantities = setup.problem, setup.quantities
    values, to_rows = quantity_response(fit, quantities.program)
    influences = []
    noise: dict[str, Floats] = {}
    with np.errstate(all="ignore"):
        for selection, to_columns in zip(
            setup.selections, _by_ensemble(problem, to_rows), strict=True
        ):
            if selection.correlator(setup.correlators).noise:
                noise |= _noise(setup, selection, to_columns)
            else:
                influences.append(_influence(setup, selection, to_columns))
        if len(problem.priors):
            own = noise_name("priors", checksum(fit.data, problem.priors.width))
            noise[own] = prior_effects(problem, to_rows).T
        errors = blocked_errors(problem, to_rows)
    names = (*quantities.parameters, *quantities.functions)
    return Estimates(names, values, covariance, errors, tuple(influences), noise).arrays()


def _by_ensemble(problem: Problem, to_rows: Floats) -> Iterator[Floats]:
    """∂quantity / ∂mean, of shape (columns, quantities)."""
    to_means = to_rows[:, : len(problem.points)]
    if problem.derived is not None:
        to_means = to_means @ problem.derived.linearise(problem.means())[1]
    yield from np.split(to_means.T, np.cumsum([one.n_columns for one in problem.ensembles])[:-1])


def _influence(setup: Setup, selection: Selection, to_columns: Floats) -> Correlator:
    """Of each configuration, not of each bin: a later fit may bin otherwise."""
    measurements = selection.measurements(setup.correlators)
    used = selection.correlator(setup.correlators).with_rows(selection.rows(setup.correlators))
    return replace(used, samples=(measurements - measurements.mean(axis=0)) @ to_columns)


def _noise(setup: Setup, selection: Selection, to_columns: Floats) -> dict[str, Floats]:
    noise: dict[str, Floats] = {}
    for (name, t), slopes in zip(selection.columns, to_columns, strict=True):
        part = setup.correlators[name]
        for key, effects in part.noise.items():
            own = np.outer(effects[:, np.searchsorted(part.times, t)], slopes)
            noise[key] = noise[key] + own if key in noise else own
    return noise
