"""Models that are Python functions: which values their arguments stand for."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from hpc_qpv.config.python import JointFunction, argument_names
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath
from hpc_qpv.model.callbacks import evaluate
from hpc_qpv.model.definitions import Definitions, indexed_name, split_name
from hpc_qpv.model.graph import Graph, Node, Value
from hpc_qpv.model.python import NamedCall, PythonCalls, agree, defined
from hpc_qpv.model.tracing import Trace, Untraceable, trace
from hpc_qpv.problem.parameters import ParameterTable, plain_name
from hpc_qpv.problem.terms import Term

ALL_PARAMETERS = "p"
"""The argument that takes all parameters as a dict, as in lsqfit."""


class PythonModels:
    def __init__(
        self,
        calls: PythonCalls,
        terms: Sequence[Term],
        table: ParameterTable,
        definitions: Definitions,
        start: Callable[[str], float],
    ) -> None:
        self._calls, self._terms, self._table = calls, terms, table
        self._definitions, self._start = definitions, start
        self._listed = [plain_name(key) for key in table.names() if not set(key) & set("*?")]
        self._centres: dict[Value, float] = {}
        self._joint: dict[JointFunction, list[Value]] = {}

    @property
    def notices(self) -> list[Notice]:
        return [notice for function in self._joint for notice in function.notices]

    def outputs(self, term: Term, parameter: Callable[[str], Value]) -> list[Value]:
        """The model at the term's points. `parameter` gives a parameter's value by its name."""

        def started(name: str) -> Value:
            if isinstance(value := parameter(name), Node) and value not in self._centres:
                self._centres[value] = self._start(name)
            return value

        model, setting = term.entry.model, term.setting("model")
        if not isinstance(model, JointFunction):
            call = NamedCall(model, len(term.times))
            values = call.bind(self._arguments(term, started, self._true_coordinates(term)))
            return self._calls.write(call, values, self._centre(values), setting, len(term.times))
        values = [started(name) for name in model.parameters]
        if model not in self._joint:
            count = max(points.stop for points in model.points.values())
            self._joint[model] = self._calls.write(
                model, values, self._centre(values), ("fcn",), count
            )
        return self._joint[model][model.points[term.name]]

    def point_model(self, term: Term, parameter: Callable[[str], Value]) -> "PointModel":
        """Call `outputs` first."""
        setting = term.setting("model")
        given = term.given()
        variables = [
            name for name in argument_names(term.entry.model) if np.ndim(given.get(name, 0))
        ]
        graph, names, centres = Graph(), dict[Value, str](), dict[str, float]()

        def placeholder(name: str) -> Value:
            names[node := graph.input(name)] = name
            if name not in variables:
                centres[name] = self._centre([parameter(name)])[0]
            return node

        at_a_point = {name: np.array([placeholder(name)], dtype=object) for name in variables}
        call, whole = NamedCall(term.entry.model, 1), NamedCall(term.entry.model, len(term.times))
        inputs = [names[one] for one in call.bind(self._arguments(term, placeholder, at_a_point))]
        flat = [centres[names[one]] for one in whole.bind(self._arguments(term, placeholder, {}))]
        points = [
            [given[name][point] if name in variables else centres[name] for name in inputs]
            for point in range(len(term.times))
        ]
        expected = partial(evaluate, whole, np.array(flat), setting)
        return PointModel(call, inputs, np.array(points), expected, setting)

    def _centre(self, values: Sequence[Value]) -> Floats:
        return np.array([self._centres.get(value, value) for value in values], dtype=float)

    def _arguments(
        self, term: Term, parameter: Callable[[str], Value], coordinates: dict[str, Any]
    ) -> dict[str, Any]:
        given, setting = term.given() | coordinates, term.setting("model")
        arguments: dict[str, Any] = {}
        for name in argument_names(term.entry.model):
            if (constant := defined(name, self._definitions, setting)) is not None:
                arguments[name] = constant
            elif name in given:
                arguments[name] = given[name]
            elif name in self._table:
                arguments[name] = parameter(name)
            elif name == ALL_PARAMETERS and self._takes_all():
                arguments[name] = with_arrays({one: parameter(one) for one in self._listed})
            elif own := [one for one in self._listed if split_name(one)[0] == name]:
                arguments[name] = array_of(name, {one: parameter(one) for one in own}, setting)
            else:
                arguments[name] = parameter(name)
        return arguments

    def _true_coordinates(self, term: Term) -> dict[str, Any]:
        """The coordinates with errors, as arrays in which their true values stand."""
        arrays: dict[str, Any] = {}
        given = term.given()
        for point, t in enumerate(term.times.tolist()):
            for name, true in term.true_coordinates(t).items():
                value = self._table[true].fixed
                node = self._calls.graph.input(true) if value is None else value
                self._centres.setdefault(node, given[name][point] if value is None else value)
                arrays.setdefault(name, given[name].astype(object))[point] = node
        return arrays

    def _takes_all(self) -> bool:
        """Otherwise p is one parameter without a start, and those listed are other models'."""
        models = [term.entry.model for term in self._terms]
        is_array = any(split_name(name)[0] == ALL_PARAMETERS for name in self._listed)
        return bool(self._listed and not is_array) and all(
            callable(model) and ALL_PARAMETERS in argument_names(model) for model in models
        )


@dataclass(frozen=True)
class PointModel:
    """A Python model at any one point, as `fitted` and the plots need it."""

    call: NamedCall
    names: list[str]
    """The names of the call's inputs: parameters and coordinates."""

    points: Floats
    """The inputs at each fitted point, at the start of the fit."""

    expected: Callable[[], Any]
    """What the model gives there for all points together."""

    setting: SettingPath

    def with_values(self, graph: Graph, values: Mapping[str, Value]) -> Value:
        return self._trace.write(graph, [values[name] for name in self.names])[0]

    @cached_property
    def _trace(self) -> Trace:
        try:
            found = trace(self.call, len(self.names))
            singly = [found.write(Graph(), point)[0] for point in self.points.tolist()]
            if (expected := self.expected()) is not None and not agree(singly, expected):
                raise Untraceable("its value at one point depends on the other points")
        except Untraceable as reason:
            message = f"fitted needs this function at a single point, but {reason}."
            raise InputError(f"{message} Write it as a formula.", self.setting) from None
        return found


def array_of(stem: str, elements: Mapping[str, Value], setting: SettingPath) -> Any:
    """V for V_0_0, V_0_1, …"""
    if (shape := _shape(elements)) is None:
        raise InputError(
            f"{stem} is an array, but some of its elements are not under parameters. List all, "
            f"from {stem}[0].",
            setting,
        )
    values = [elements[indexed_name(stem, index)] for index in np.ndindex(shape)]
    return np.array(values, dtype=object).reshape(shape)


def with_arrays(values: Mapping[str, Value]) -> dict[str, Any]:
    """The values by their own names, and every complete array of them by its stem."""
    groups: dict[str, dict[str, Value]] = {}
    for name, value in values.items():
        groups.setdefault(split_name(name)[0], {})[name] = value
    whole = [stem for stem, own in groups.items() if stem not in values and _shape(own)]
    return {**values, **{stem: array_of(stem, groups[stem], ()) for stem in whole}}


def _shape(names: Collection[str]) -> tuple[int, ...] | None:
    """The shape of the array that the names fill; None if they leave gaps."""
    stems, indices = zip(*map(split_name, names), strict=True)
    if len(set(map(len, indices))) > 1:
        return None
    shape = tuple(max(own) + 1 for own in zip(*indices, strict=True))
    if math.prod(shape) != len(indices):
        return None
    return shape if {indexed_name(stems[0], i) for i in np.ndindex(shape)} == {*names} else None
