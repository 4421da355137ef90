"""From settings and correlators to a fit problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from hpc_qpv.config.fields import listing
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.core.summary import EnsembleSummary
from hpc_qpv.data.checks import check_columns
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.ensemble import Ensemble, covariance_of_mean, linearise
from hpc_qpv.data.selection import Selection, group_columns
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.derived.reweighting import effective_samples
from hpc_qpv.model.program import Program
from hpc_qpv.problem.blocking import Choice, choose_blocks
from hpc_qpv.problem.exactness import exact_choice
from hpc_qpv.problem.feasibility import check_freedom, check_sample_counts, condition_number
from hpc_qpv.problem.fitted_models import FittedModels
from hpc_qpv.problem.models import build_models
from hpc_qpv.problem.problem import Points, Problem, Quantities
from hpc_qpv.problem.terms import (
    Term,
    coordinate_values,
    fitted_columns,
    fitted_terms,
    prior_columns,
)
from hpc_qpv.problem.weighting import weighting_of

# Moments lose the condition number × 1e-16 of q². Whitening first costs a second solve.
PREWHITEN_ABOVE = 1e7
WARN_ABOVE = 1e11
LARGEST_DATA = 1e120


@dataclass(frozen=True)
class Setup:
    """A problem, and what is needed to speak of it in the user's terms."""

    problem: Problem
    quantities: Quantities
    selections: tuple[Selection, ...]
    ensembles: dict[str, EnsembleSummary]
    """For the summary."""

    terms: list[Term]
    observables: Observables
    models: FittedModels
    coordinates: Mapping[str, Floats]
    """By name, for each point; NaN where it has none."""

    condition: float
    autocorrelated: bool
    notices: list[Notice]

    @property
    def correlators(self) -> Mapping[str, Correlator]:
        """Those that the selections refer to."""
        return self.observables.correlators


def set_up(settings: Settings, measured: Mapping[str, Correlator], source: Source) -> Setup:
    observables = Observables(settings, measured)
    correlators = observables.correlators
    terms, priors = fitted_terms(settings, observables), prior_columns(settings, observables)
    fitted = fitted_columns(terms, priors.values())
    points = _points(fitted)
    columns, derived = observables.compile(fitted)
    notices = _check_data(correlators, columns, fitted)
    choices = [
        _choice(selection, observables, settings)
        for selection in group_columns(columns, correlators, settings.bin)
    ]
    _check_block_labels(settings, correlators)
    notices += [notice for choice in choices for notice in choice.notices]
    ensembles = tuple(choice.selection.ensemble(correlators) for choice in choices)
    mean, covariance = _measure(ensembles, derived, points)

    error = np.sqrt(np.diag(covariance))
    own = {name: points.correlator == index for index, name in enumerate(points.correlators)}
    of_terms = {term.name: (mean[own[term.name]], error[own[term.name]]) for term in terms}
    in_terms = sum(len(term.times) for term in terms)
    auxiliary = {points.label(point): mean[point] for point in range(in_terms, len(points))}
    models = build_models(settings, terms, of_terms, auxiliary, priors)
    coordinates = coordinate_values(terms, auxiliary, len(points))

    is_exact = all(ensemble.exact for ensemble in ensembles)
    problem = Problem(
        ensembles=ensembles,
        derived=derived,
        points=points,
        model=models.program,
        parameters=models.parameters,
        priors=models.priors,
        weighting=weighting_of(settings, points, coordinates, source, is_exact),
        scheme=settings.bootstrap.scheme,
    )
    check_freedom(problem)
    check_sample_counts(problem)
    condition = condition_number(problem, covariance)
    problem, warnings = _guard_rounding(problem, condition)
    return Setup(
        problem=problem,
        quantities=models.quantities,
        selections=tuple(choice.selection for choice in choices),
        ensembles={choice.selection.name: choice.summary for choice in choices},
        terms=terms,
        observables=observables,
        models=models.fitted,
        coordinates=coordinates,
        condition=condition,
        autocorrelated=any(choice.autocorrelated for choice in choices),
        notices=[*notices, *models.notices, *warnings],
    )


def _choice(selection: Selection, observables: Observables, settings: Settings) -> Choice:
    correlators = observables.correlators
    if selection.correlator(correlators).exact:
        return exact_choice(selection, correlators)
    choice = choose_blocks(selection, correlators, settings.bootstrap.asked_block)
    count, notices = effective_samples(choice.selection, correlators, observables.reweightings)
    summary = replace(choice.summary, effective_samples=count)
    return replace(choice, summary=summary, notices=[*choice.notices, *notices])


def _check_block_labels(settings: Settings, correlators: Mapping[str, Correlator]) -> None:
    """Earlier results and files bring labels that the settings alone do not show."""
    block, labels = settings.bootstrap.block, sorted({one.ensemble for one in correlators.values()})
    for label in block if isinstance(block, dict) else ():
        if label not in labels:
            message = f"no data has this ensemble label. There are: {listing(labels)}."
            raise InputError(message, ("bootstrap", "block", label))


def _points(fitted: list[Column]) -> Points:
    index = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in fitted))}
    return Points(
        tuple(index),
        np.array([index[name] for name, _ in fitted]),
        np.array([t for _, t in fitted]),
    )


def _check_data(
    correlators: Mapping[str, Correlator], columns: list[Column], fitted: list[Column]
) -> list[Notice]:
    """The parts of results and values are made here, not read, and need no such checks."""
    groups = groupby(sorted(columns), key=lambda column: column[0])
    used_times = {name: np.array([t for _, t in own]) for name, own in groups}
    read = {name: times for name, times in used_times.items() if not correlators[name].part_of}
    notices = check_columns(correlators, read, fitted)
    _check_magnitudes(correlators, used_times)
    return notices


def _check_magnitudes(correlators: Mapping[str, Correlator], used_times: dict[str, Ints]) -> None:
    for name, times in used_times.items():
        used = np.isin(correlators[name].times, times)
        sizes = np.abs(correlators[name].samples[:, used]).max(axis=0)
        for size in sizes[(sizes > LARGEST_DATA) | (sizes < 1 / LARGEST_DATA)][:1]:
            raise InputError(
                f"numbers of the size {size:.0e} cannot be squared safely. Bring them between "
                f"{1 / LARGEST_DATA:.0e} and {LARGEST_DATA:.0e} with scale.",
                ("data", correlators[name].part_of or name),
            )


def _measure(
    ensembles: tuple[Ensemble, ...], derived: Program | None, points: Points
) -> tuple[Floats, Floats]:
    if not ensembles:
        raise InputError("no fitted point depends on the measurements. Mend it.", ("fit",))
    with np.errstate(all="ignore"):
        mean, fluctuations = linearise(ensembles, derived.linearise if derived else None)
        covariance = covariance_of_mean(fluctuations)
    variance = np.diag(covariance)
    for point in np.flatnonzero(~(np.isfinite(mean + variance) & (variance > 0))).tolist():
        cause = (
            "has no variance within the range of floating-point numbers"
            if np.isfinite(mean[point])
            else "is undefined, as for the log of a negative mean"
        )
        raise InputError(
            f"{points.label(point)} {cause}. Leave that time out of the range, or mend the data.",
            ("data", points.correlators[points.correlator[point]]),
        )
    return mean, covariance


def _guard_rounding(problem: Problem, condition: float) -> tuple[Problem, list[Notice]]:
    if not problem.weighting.traits.inverts_as_measured:
        return problem, []
    if problem.derived is None and PREWHITEN_ABOVE < condition < np.inf:
        problem = replace(problem, weighting=replace(problem.weighting, prewhiten=True))
    if condition <= WARN_ABOVE:
        return problem, []
    message = (
        f"The correlation matrix has the condition number {condition:.0e}, so q² feels the "
        "rounding of the data, above all in single precision or short text. Check the result "
        "with fewer points, or with covariance.kind svdcut."
    )
    return problem, [Notice("ill_conditioned", message)]
