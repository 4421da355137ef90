"""The estimate of a fit: what a later fit needs to take its parameters and functions as data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.data.correlator import Correlator, NoiseSource
from hpc_qpv.data.selection import Selection
from hpc_qpv.estimates.estimate import Estimate, noise_name
from hpc_qpv.estimates.results import joined_objections
from hpc_qpv.fitting.response import prior_effects, quantity_response
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit, Problem


def fit_estimate(setup: Setup, fit: Fit, covariance: Floats) -> Estimate:
    """`covariance` is that of all quantities, by the method of the errors."""
    problem, quantities = setup.problem, setup.quantities
    values, to_rows = quantity_response(fit, quantities.program)
    influences = []
    noise: dict[str, Floats] = {}
    sources: dict[str, NoiseSource] = {}
    with np.errstate(all="ignore"):
        for selection, to_columns in zip(
            setup.selections, _by_ensemble(problem, to_rows), strict=True
        ):
            if selection.correlator(setup.correlators).noise:
                for key, effects, source in _noise(setup, selection, to_columns):
                    noise[key], sources[key] = noise.get(key, 0.0) + effects, source
            else:
                influences.append(_influence(setup, selection, to_columns))
        if len(problem.priors):
            key = noise_name("priors", checksum(fit.data, problem.priors.width))
            noise[key] = prior_effects(problem, to_rows).T
            sources[key] = NoiseSource("priors", rows=problem.priors.labels)
    return Estimate(
        names=(*quantities.parameters, *quantities.functions),
        values=values,
        covariance=covariance,
        influences=tuple(influences),
        noise=noise,
        sources=sources,
        blocks={one.name: one.bin * one.block for one in setup.selections},
        dropped=max(one.dropped for one in setup.ensembles.values()),
    )


def notices_on_used_data(notices: Sequence[Notice], setup: Setup) -> list[Notice]:
    """The warnings, except those of earlier results that no point uses, as after `keep`."""
    own = [notice for notice in notices if not notice.origin]
    if len(own) == len(notices):
        return own
    columns = (column for selection in setup.selections for column in selection.columns)
    used = (one for name, t in columns for one in setup.correlators[name].objections.get(t, ()))
    return [*joined_objections(used), *own]


def _by_ensemble(problem: Problem, to_rows: Floats) -> Iterator[Floats]:
    """∂quantity / ∂mean, of shape (columns, quantities)."""
    to_means = to_rows[:, : len(problem.points)]
    if problem.derived is not None:
        to_means = to_means @ problem.derived.linearise(problem.means())[1]
    yield from np.split(to_means.T, np.cumsum([one.n_columns for one in problem.ensembles])[:-1])


def _influence(setup: Setup, selection: Selection, to_columns: Floats) -> Correlator:
    """The influence of each configuration, not of each bin: a later fit may bin differently."""
    measurements = selection.measurements(setup.correlators)
    whole = selection.correlator(setup.correlators)
    used = replace(whole, samples=whole.samples[:, :0]).with_rows(selection.rows(setup.correlators))
    return replace(used, samples=(measurements - measurements.mean(axis=0)) @ to_columns)


def _noise(
    setup: Setup, selection: Selection, to_columns: Floats
) -> Iterator[tuple[str, Floats, NoiseSource]]:
    """Each entry's share in the effects of each set of normal numbers."""
    for name in dict.fromkeys(name for name, _ in selection.columns):
        part = setup.correlators[name]
        own = [index for index, column in enumerate(selection.columns) if column[0] == name]
        places = np.searchsorted(part.times, [selection.columns[index][1] for index in own])
        for key, effects in part.noise.items():
            if effects[:, places].any():
                yield key, effects[:, places] @ to_columns[own], part.sources[key]
