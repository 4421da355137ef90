"""From settings and correlators to a fit problem."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.core.summary import EnsembleSummary
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.selection import Selection
from hpc_qpv.derived.observables import Observables
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph, Node, Value
from hpc_qpv.model.names import DataNames
from hpc_qpv.model.program import Program, compile_program
from hpc_qpv.problem.blocking import Choice
from hpc_qpv.problem.feasibility import check_freedom, check_sample_counts, condition_number
from hpc_qpv.problem.fitted_models import FittedModels
from hpc_qpv.problem.functions import Functions
from hpc_qpv.problem.models import Models, build_models
from hpc_qpv.problem.problem import Parameters, Priors, Problem, Quantities, Weighting
from hpc_qpv.problem.sampling import Sampled, sample
from hpc_qpv.problem.slips import unused_definitions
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


@dataclass(frozen=True)
class Setup:
    """A problem, with the names and data needed to report on it in the user's terms."""

    problem: Problem
    quantities: Quantities
    selections: tuple[Selection, ...]
    ensembles: dict[str, EnsembleSummary]
    """The summary of each ensemble, by label."""

    terms: list[Term]
    observables: Observables
    models: FittedModels
    functions: Functions
    coordinates: Mapping[str, Floats]
    """Each coordinate's value at each point, by name; NaN where a point has none."""

    condition: float
    autocorrelated: bool
    notices: list[Notice]
    whole: "Setup | None" = None
    """The set-up extended by the data that the functions name, if any; see fitting/observed.py."""

    @property
    def correlators(self) -> Mapping[str, Correlator]:
        """The correlators that the selections refer to."""
        return self.observables.correlators


def set_up(
    settings: Settings, measured: Mapping[str, Correlator], source: Source, to_test: bool = True
) -> Setup:
    """`to_test` refuses a fit without degrees of freedom."""
    observables = Observables(settings, measured)
    _check_block_labels(settings, observables.correlators)
    if not settings.fit:
        return _without_fit(settings, observables)
    setup, models = _of_fit(settings, observables, source, to_test, {})
    if not models.functions.observed:
        return setup
    observed = observables.adopt(models.functions.observed, models.functions.data)
    sampled = sample(settings, observables, setup.problem.points.columns, observed, setup.ensembles)
    # The fit and the functions share their resamples, so the blocks must suit the data of both.
    if any(sampled.choices[one.name].selection.block != one.block for one in setup.selections):
        setup, models = _of_fit(settings, observables, source, to_test, sampled.choices)
    whole = _with_observed(setup, sampled, models.functions, models.with_points)
    of_blocks = [notice for choice in sampled.choices.values() for notice in choice.notices]
    notices = [*setup.notices, *sampled.notices]
    notices += [one for one in of_blocks if not any(map(partial(_is_alike, one), setup.notices))]
    return replace(setup, whole=whole, notices=list(dict.fromkeys(notices)))


def _of_fit(
    settings: Settings,
    observables: Observables,
    source: Source,
    to_test: bool,
    chosen: Mapping[str, Choice],
) -> tuple[Setup, Models]:
    terms, priors = fitted_terms(settings, observables), prior_columns(settings, observables)
    sampled = sample(settings, observables, fitted_columns(terms, priors.values()), chosen=chosen)
    points, ensembles, choices = sampled.points, sampled.ensembles, sampled.choices.values()
    notices = [*sampled.notices, *(notice for choice in choices for notice in choice.notices)]
    mean, covariance = _measure(sampled, observables)

    error = np.sqrt(np.diag(covariance))
    own = {name: points.correlator == index for index, name in enumerate(points.correlators)}
    of_terms = {term.name: (mean[own[term.name]], error[own[term.name]]) for term in terms}
    in_terms = sum(len(term.times) for term in terms)
    auxiliary = {points.label(point): mean[point] for point in range(in_terms, len(points))}
    models = build_models(settings, observables, terms, of_terms, auxiliary, priors)
    coordinates = coordinate_values(terms, auxiliary, len(points))

    is_exact = all(ensemble.exact for ensemble in ensembles)
    problem = Problem(
        ensembles=ensembles,
        derived=sampled.derived,
        points=points,
        model=models.program,
        parameters=models.parameters,
        priors=models.priors,
        weighting=weighting_of(settings, points, coordinates, source, is_exact),
        scheme=settings.bootstrap.scheme,
    )
    check_freedom(problem, to_test=to_test)
    check_sample_counts(problem)
    condition = condition_number(problem, covariance)
    problem, warnings = _guard_rounding(problem, condition)
    setup = Setup(
        problem=problem,
        quantities=models.quantities,
        selections=sampled.selections,
        ensembles={choice.selection.name: choice.summary for choice in choices},
        terms=terms,
        observables=observables,
        models=models.fitted,
        functions=models.functions,
        coordinates=coordinates,
        condition=condition,
        autocorrelated=any(choice.autocorrelated for choice in choices),
        notices=[*notices, *models.notices, *warnings],
    )
    return setup, models


def _without_fit(settings: Settings, observables: Observables) -> Setup:
    """A problem of no points, to which the functions are then added."""
    graph, named = Graph(), DataNames(settings).used_by(settings.functions.values())
    periods = [observables.period(name) for name in named]
    functions = Functions(settings, observables, graph, {}, {}, periods, _no_fitted_models)
    if not functions.observed:
        message = "no function uses the data. Name an entry in one, as in c[3], or add a fit."
        raise InputError(message, ("functions",))
    sampled = sample(
        settings, observables, [], observables.adopt(functions.observed, functions.data)
    )
    none = np.empty(0)
    problem = Problem(
        ensembles=(),
        derived=None,
        points=sampled.points,
        model=compile_program(graph, [], []),
        parameters=Parameters((), none, none, none),
        priors=Priors(none, none, none.astype(bool)),
        weighting=Weighting(),
        scheme=settings.bootstrap.scheme,
    )
    notices = [*sampled.notices, *unused_definitions(settings, Definitions.read(settings.define))]
    notices += [notice for choice in sampled.choices.values() for notice in choice.notices]
    empty = Setup(
        problem=problem,
        quantities=Quantities((), (), frozenset(), problem.model),
        selections=(),
        ensembles={},
        terms=[],
        observables=observables,
        models=FittedModels(graph, [], {}, {}),
        functions=functions,
        coordinates={},
        condition=np.nan,
        autocorrelated=False,
        notices=notices,
    )
    return _with_observed(empty, sampled, functions, lambda new: compile_program(graph, new, new))


def _no_fitted_models(caller: Formula, *_: object) -> Value:
    caller.refuse("fitted needs a model, and this input has none. Add it under fit.")


def _with_observed(
    setup: Setup,
    sampled: Sampled,
    functions: Functions,
    model_with: Callable[[Sequence[Node]], Program],
) -> Setup:
    """Add a point and a parameter for each observed part of the functions."""
    count = len(functions.observed)
    mean, covariance = sampled.linearised()
    variance = np.diag(covariance)
    for part in np.flatnonzero(~np.isfinite(mean + variance)[-count:]).tolist():
        name, point = functions.user_of(part), sampled.points.columns[part - count]
        message = (
            "its slope is not finite at the means of the data, so it has no error. Check the "
            "formula for a root or a pole there."
        )
        if not np.isfinite(mean[part - count]):
            cause = setup.observables.why_undefined(point)
            message = f"it is undefined at the means of the data. {cause}"
        raise InputError(message, ("functions", name))
    names = tuple(map(sampled.points.label, range(-count, 0)))
    inputs = [functions.graph.input(name) for name in names]
    own, unbounded = setup.problem.parameters, np.full(count, np.inf)
    parameters = Parameters(
        names=(*own.names, *names),
        start=np.append(own.start, mean[-count:]),
        lower=np.append(own.lower, -unbounded),
        upper=np.append(own.upper, unbounded),
    )
    problem = replace(
        setup.problem,
        ensembles=sampled.ensembles,
        derived=sampled.derived,
        points=sampled.points,
        model=model_with(inputs),
        parameters=parameters,
        weighting=Weighting.constant(np.diag(np.where(variance > 0, variance, 1.0) ** -0.5)),
    )
    return replace(
        setup,
        problem=problem,
        quantities=replace(functions.quantities_with(inputs), hidden=setup.quantities.hidden),
        selections=sampled.selections,
        ensembles={name: choice.summary for name, choice in sampled.choices.items()},
        functions=functions,
        autocorrelated=any(choice.autocorrelated for choice in sampled.choices.values()),
    )


def _is_alike(one: Notice, other: Notice) -> bool:
    """Whether two warnings agree but for their numbers, which change as columns are added."""
    first, second = (re.sub(r"[\d.]", "", notice.message) for notice in (one, other))
    return one.code == other.code and first == second


def _check_block_labels(settings: Settings, correlators: Mapping[str, Correlator]) -> None:
    """Earlier results and files bring labels that the settings alone do not show."""
    block, labels = settings.bootstrap.block, sorted({one.ensemble for one in correlators.values()})
    for label in block if isinstance(block, dict) else ():
        if label not in labels:
            message = f"no data has this ensemble label. There are: {listing(labels)}."
            raise InputError(message, ("bootstrap", "block", label))


def _measure(sampled: Sampled, observables: Observables) -> tuple[Floats, Floats]:
    if not sampled.ensembles:
        raise InputError("every fitted point is constant. Check the `derived` formulas.", ("fit",))
    mean, covariance = sampled.linearised()
    points, variance = sampled.points, np.diag(covariance)
    for point in np.flatnonzero(~(np.isfinite(mean + variance) & (variance > 0))).tolist():
        column = points.columns[point]
        cause = "has no variance within the range of floating-point numbers. Check the data."
        if not np.isfinite(mean[point]):
            cause = f"is undefined. {observables.why_undefined(column)}"
        message = f"{points.label(point)} {cause} Or leave that time out of the range."
        raise InputError(message, ("data", column[0]))
    return mean, covariance


def _guard_rounding(problem: Problem, condition: float) -> tuple[Problem, list[Notice]]:
    if not problem.weighting.traits.inverts_as_measured:
        return problem, []
    if problem.derived is None and PREWHITEN_ABOVE < condition < np.inf:
        problem = replace(problem, weighting=replace(problem.weighting, prewhiten=True))
    if condition <= WARN_ABOVE:
        return problem, []
    message = (
        f"The correlation matrix has the condition number {condition:.0e}, so q² is sensitive to "
        "the rounding of the data, above all in single precision or short text. Check the result "
        "with fewer points, or with covariance.kind svdcut."
    )
    return problem, [Notice("ill_conditioned", message)]
