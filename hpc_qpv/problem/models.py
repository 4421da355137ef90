"""From the models under `fit` to one program for all points and priors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpc_qpv.config.python import JointFunction
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.graph import Node, Value, ancestors, linear_inputs
from hpc_qpv.model.points import PointsGraph
from hpc_qpv.model.program import Program
from hpc_qpv.model.python import PythonCalls
from hpc_qpv.problem.fitted_models import FittedModels
from hpc_qpv.problem.functions import Functions
from hpc_qpv.problem.parameters import ParameterTable, check_count
from hpc_qpv.problem.priors import PriorRow, as_priors, stated_priors, weighting_notices
from hpc_qpv.problem.problem import Parameters, Priors, Quantities
from hpc_qpv.problem.python_models import PythonModels
from hpc_qpv.problem.shorthands.expansion import expand_shorthands
from hpc_qpv.problem.shorthands.families import find_towers
from hpc_qpv.problem.shorthands.starts import MeansAndErrors
from hpc_qpv.problem.slips import (
    check_declared,
    check_new_name,
    check_not_coordinate,
    unused_definitions,
)
from hpc_qpv.problem.terms import Term, label_of

_MIN_AT_ONCE = 4
_MAX_ONE_BY_ONE = 50_000
"""A model is written point by point only up to this many operations: about a second of set-up."""


@dataclass(frozen=True)
class Models:
    program: Program
    parameters: Parameters
    priors: Priors
    quantities: Quantities
    fitted: FittedModels
    functions: Functions
    with_points: Callable[[Sequence[Node]], Program]
    """The program with further inputs, each of which is also a point of its own."""

    notices: list[Notice]


def build_models(
    settings: Settings,
    observables: Observables,
    terms: list[Term],
    measured: MeansAndErrors,
    auxiliary: Mapping[str, float],
    prior_columns: Mapping[str, Column],
) -> Models:
    """`auxiliary` has the mean of each point that measures an x or a prior, by its label.

    `prior_columns` has the points of the priors, by their keys under `parameters`.
    """
    prior_labels = {key: label_of(column) for key, column in prior_columns.items()}
    return _ModelWriter(settings, terms, measured, auxiliary, prior_labels).models(observables)


class _ModelWriter:
    """Writes the models into one graph. A name becomes a parameter where it is first used."""

    def __init__(
        self,
        settings: Settings,
        terms: list[Term],
        measured: MeansAndErrors,
        auxiliary: Mapping[str, float],
        prior_labels: Mapping[str, str],
    ) -> None:
        self.settings, self.terms = settings, terms
        self.auxiliary, self.prior_labels = auxiliary, prior_labels
        centres = {key: auxiliary[label] for key, label in prior_labels.items()}
        named = [term for term in terms if isinstance(term.entry.x, dict)]
        self.table = ParameterTable(settings.parameters, centres, _true_coordinates(named))
        self.definitions = Definitions.read(settings.define)
        self.expansion = expand_shorthands(terms, measured, self.table.suggested)
        self.formulas = {
            term.name: self.expansion.formulas.get(term.name) or term.formula(self.definitions)
            for term in terms
            if not callable(term.entry.model)
        }
        self.graph = PointsGraph()
        self.used: dict[str, dict[str, Value]] = {term.name: {} for term in terms}
        """The parameters of each term's model."""
        self.calls = PythonCalls(self.graph, settings.tracing)
        self.python = PythonModels(self.calls, terms, self.table, self.definitions, self._start)

    def models(self, observables: Observables) -> Models:
        outputs = [value for term in self.terms for value in self._outputs(term)]
        values = self._all_parameters()
        free = {name: value for name, value in values.items() if isinstance(value, Node)}
        owners = {
            label: self.table.owner_of_prior(key, free) for key, label in self.prior_labels.items()
        }
        outputs += [values[owners.get(label, label)] for label in self.auxiliary]
        n_points = len(outputs)
        drawn = self.settings.bootstrap.priors == "drawn"
        rows = stated_priors(self.graph, self.table, free, drawn)
        listed_x = [row for term in self.terms for row in _x_rows(term, values)]
        outputs += [row.output for row in (*rows, *listed_x)]
        inputs = list(free.values())
        linear = linear_inputs(self.graph, outputs, inputs)
        parameters = self.table.free_parameters(
            list(free),
            guesses=self.expansion.guesses
            | {row.label: row.centre for row in listed_x}
            | {owners.get(label, label): mean for label, mean in self.auxiliary.items()},
            positive=self.expansion.positive,
            linear=[name for name, node in free.items() if node in linear],
        )
        notices = [*self.expansion.notices, *unused_definitions(self.settings, self.definitions)]
        notices += weighting_notices(self.settings.covariance, list(owners))
        at_points = {
            term.name: self.python.point_model(term, partial(self._parameter, term))
            for term in self.terms
            if callable(term.entry.model) and not isinstance(term.entry.model, JointFunction)
        }
        fitted = FittedModels(self.graph, self.terms, {**self.formulas, **at_points}, values)
        energies, periods = self.expansion.energies, [term.period for term in self.terms]
        functions = Functions(
            self.settings,
            observables,
            self.graph,
            values,
            energies,
            periods,
            fitted.value,
            parameters.start.tolist(),
        )
        fitted.hold_data(functions.held)

        def with_points(more: Sequence[Node]) -> Program:
            rows = [*outputs[:n_points], *more, *outputs[n_points:]]
            return self.calls.compile([*inputs, *more], rows)

        unshown = _true_coordinates([term for term in self.terms if not term.entry.show_x])
        return Models(
            self.calls.compile(inputs, outputs),
            replace(parameters, towers=find_towers(self.terms, parameters.names)),
            replace(as_priors([*rows, *listed_x]), n_coordinates=len(listed_x)),
            replace(functions.quantities(), hidden=frozenset(unshown)),
            fitted,
            functions,
            with_points,
            [*notices, *self.python.notices, *self.calls.notices, *functions.calls.notices],
        )

    def _all_parameters(self) -> dict[str, Value]:
        """The models' parameters in the order of their first use, and then the true values of x."""
        of_shorthands = {name for term in self.expansion.formulas for name in self.used[term]}
        check_declared(self.terms, self.used, of_shorthands, self.table)
        values = {name: value for own in self.used.values() for name, value in own.items()}
        values |= {name: self._value(name) for name in _true_coordinates(self.terms)}
        check_count(len(values))
        self.table.check_all_used(list(values))
        return values

    def _value(self, name: str) -> Value:
        fixed = self.table[name].fixed
        return self.graph.input(name) if fixed is None else fixed

    def _lookup(self, term: Term, given: Mapping[str, Any], name: str, _: object = None) -> Any:
        if name in given:
            return given[name]
        used = self.used[term.name]
        if name not in used:
            check_count(len(used) + 1)
            check_new_name(term, name, self.table, self.definitions)
            if term.name not in self.expansion.formulas:
                check_not_coordinate(term, name, self.terms, self.table)
            used[name] = self._value(name)
        return used[name]

    def _outputs(self, term: Term) -> list[Value]:
        if (formula := self.formulas.get(term.name)) is None:
            return self.python.outputs(term, partial(self._parameter, term))
        n_points = sum(len(one.times) for one in self.terms)
        given, times = term.given(), term.times.tolist()
        arrays = {name: value for name, value in given.items() if np.ndim(value)}

        def write(own: Mapping[str, Value]) -> Value:
            return formula.build(
                self.graph, partial(self._lookup, term, {**given, **own}), n_points
            )

        def at(point: int) -> Value:
            own: dict[str, Value] = {name: float(value[point]) for name, value in arrays.items()}
            true = term.true_coordinates(times[point])
            return write(own | {name: self._value(label) for name, label in true.items()})

        found: dict[int, Value] = {}
        if len(times) >= _MIN_AT_ONCE and not _true_coordinates([term]):
            found = self.graph.at_points(write, arrays)
            # Terms with different ranges share most when they are written point by point.
            is_alike = all(np.array_equal(one.times, term.times) for one in self.terms)
            if not is_alike and len(ancestors(found.values())) * n_points < _MAX_ONE_BY_ONE:
                found = {}
        return [found[point] if point in found else at(point) for point in range(len(times))]

    def _parameter(self, term: Term, name: str) -> Value:
        return self._lookup(term, {}, name)

    def _start(self, name: str) -> float:
        guesses, positive = self.expansion.guesses, self.expansion.positive
        return float(self.table.free_parameters([name], guesses, positive, ()).start[0])


def _true_coordinates(terms: list[Term]) -> list[str]:
    """The names of the parameters that stand for coordinates with errors."""
    points = (term.true_coordinates(t) for term in terms for t in term.times.tolist())
    return list(dict.fromkeys(name for own in points for name in own.values()))


def _x_rows(term: Term, values: Mapping[str, Value]) -> list[PriorRow]:
    """A listed x with an error is a measurement of its own, like a prior that is drawn."""
    return [
        PriorRow(true, values[true], one.values[t], one.errors[t], drawn=True)
        for t in term.times.tolist()
        for name, true in term.true_coordinates(t).items()
        if t in (one := term.coordinates[name]).errors
    ]
