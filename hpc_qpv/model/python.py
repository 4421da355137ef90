"""Python functions in place of formulas. They are traced into the graph, or else called back."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath
from hpc_qpv.core.streams import generator
from hpc_qpv.model.callbacks import (
    DOUBLE_STEP,
    SINGLE_STEP,
    Callback,
    FlatFunction,
    PythonPart,
    evaluate,
)
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph, Node, Value, ancestors
from hpc_qpv.model.program import Program, compile_program
from hpc_qpv.model.tracing import Trace, Untraceable, trace

_PROBE_SPREADS = (0.03, 0.3, 1.5)
"""A trace is checked at the start, and at points that differ from it by about these fractions."""


@dataclass(frozen=True)
class _Places:
    """Where the elements of an argument are in the flat array."""

    index: NDArray[np.intp]


class NamedCall:
    """A function with its arguments by name, as a function of one flat array.

    An argument is a node, an array of objects that holds values, a dict of these, or a constant.
    """

    def __init__(self, function: Callable[..., Any], n_points: int | None = None) -> None:
        """With `n_points`, one number stands for all points."""
        self._function, self._n_points = function, n_points
        self._arguments: dict[str, Any] = {}

    def bind(self, arguments: Mapping[str, Any]) -> list[Value]:
        """Returns the values of the flat array."""
        values: list[Value] = []

        def placed(argument: Any) -> Any:
            if isinstance(argument, Mapping):
                return {name: placed(one) for name, one in argument.items()}
            if (array := np.asarray(argument)).dtype != object:
                return argument
            values.extend(array.flat)
            return _Places(np.arange(len(values) - array.size, len(values)).reshape(array.shape))

        self._arguments = placed(arguments)
        return values

    def __call__(self, flat: NDArray[Any]) -> NDArray[Any]:
        def filled(argument: Any) -> Any:
            if isinstance(argument, dict):
                return {name: filled(one) for name, one in argument.items()}
            return flat[argument.index] if isinstance(argument, _Places) else copy(argument)

        found = np.asarray(self._function(**filled(self._arguments)))
        if self._n_points is None or found.shape == (self._n_points,):
            return found.ravel()
        if found.size != 1:
            raise InputError(
                f"the function returns the shape {found.shape}, and not {self._n_points} "
                f"number{'s, one for each point' * (self._n_points > 1)}. Change what it returns."
            )
        return np.repeat(found, self._n_points)


@dataclass(frozen=True)
class _External:
    callback: Callback
    arguments: list[Node]
    nodes: list[Node]


class PythonCalls:
    """The calls of Python functions in one graph."""

    def __init__(self, graph: Graph, tracing: bool = True) -> None:
        self.graph, self._tracing = graph, tracing
        self._externals: list[_External] = []
        self._notices: dict[SettingPath, Notice] = {}

    @property
    def notices(self) -> list[Notice]:
        return list(self._notices.values())

    @property
    def nodes(self) -> list[Node]:
        """The values that callbacks supply."""
        return [node for one in self._externals for node in one.nodes]

    def write(
        self,
        function: FlatFunction,
        arguments: Sequence[Value],
        centre: Floats,
        setting: SettingPath,
        n_outputs: int,
        undefined: tuple[type[Exception], ...] = (ArithmeticError,),
        if_untraceable: str | None = None,
    ) -> list[Value]:
        """The function's outputs. `centre` has the arguments' values at the start of the fit.

        An exception there is a mistake in the function, unless it is among `undefined`. With the
        remedy `if_untraceable`, a function that cannot be traced is refused.
        """
        free = np.flatnonzero([isinstance(argument, Node) for argument in arguments])
        first = evaluate(function, centre, setting, undefined)
        is_single = first is not None and first.itemsize < 8
        step, reason = DOUBLE_STEP, "tracing is off"
        if self._tracing:
            try:
                found = trace(function, len(arguments))
                _check(found, function, _probes(centre, free), setting)
                return found.write(self.graph, arguments)
            except Untraceable as error:
                reason = str(error)
                self._notices[setting] = _slow_notice(setting, reason, is_single)
                step = SINGLE_STEP if is_single else step
        if if_untraceable:
            raise InputError(
                f"the function cannot be compiled: {reason}. {if_untraceable}", setting
            )
        callback = Callback(function, setting, n_outputs, centre, free, step)
        return self._called_back(callback, [one for one in arguments if isinstance(one, Node)])

    def _called_back(self, callback: Callback, arguments: list[Node]) -> list[Value]:
        graph, points = self.graph, range(callback.n_outputs)
        graph.gradients(arguments)  # the chain rule goes on through them
        slopes = [[graph.external({}) for _ in points] for _ in arguments]
        outputs = []
        for point in points:
            gradient: dict[Node, Value] = {}
            for argument, own in zip(arguments, slopes, strict=True):
                gradient[argument] = graph.add(gradient.get(argument, 0.0), own[point])
            outputs.append(graph.external(gradient))
        nodes = [*outputs, *(slope for own in slopes for slope in own)]
        self._externals.append(_External(callback, arguments, nodes))
        return list(outputs)

    def with_arguments(self, outputs: Sequence[Value]) -> list[Value]:
        """The outputs, and the arguments of the callbacks behind them, which no operand shows."""
        return [*outputs, *(node for one in self._behind(outputs) for node in one.arguments)]

    def called_back(self, outputs: Sequence[Value]) -> list[SettingPath]:
        """The functions behind the outputs that are not compiled."""
        return [one.callback.setting for one in self._behind(outputs)]

    def evaluate(self, inputs: Mapping[Node, float], values: Sequence[Value]) -> Floats:
        """The numbers of some values, for one set of inputs."""
        if all(one in inputs for one in values if isinstance(one, Node)):
            return np.array(
                [inputs[one] if isinstance(one, Node) else one for one in values], float
            )
        program = self.compile(list(inputs), [self.graph.hold(value) for value in values])
        return program(np.array(list(inputs.values()), float))

    def compile(self, inputs: Sequence[Node], outputs: Sequence[Value]) -> Program:
        used = self._behind(outputs)
        nodes = [node for one in used for node in one.nodes]
        program = compile_program(self.graph, inputs, outputs, nodes)
        if not used:
            return program
        arguments = self.compile(inputs, [node for one in used for node in one.arguments])
        return replace(program, python_part=PythonPart([one.callback for one in used], arguments))

    def _behind(self, outputs: Sequence[Value]) -> list[_External]:
        reached = set(ancestors(outputs) if self._externals else ())
        used = []
        for external in reversed(self._externals):
            if not reached.isdisjoint(external.nodes):
                used.append(external)
                reached.update(ancestors(external.arguments, known=reached))
        return used[::-1]


def defined(name: str, definitions: Definitions, setting: SettingPath) -> Any:
    """The constant or the list of this name under `define`, or None."""
    if not definitions.find(name, ()):
        items = {one.indices: one.head for one in definitions.with_stem(name) if one.is_item}
        shape = np.max([*items] or 0, axis=0) + 1 if len(set(map(len, items))) == 1 else ()
        if not items or math.prod(shape) != len(items):
            return None
        numbers = [_number(items[index], definitions, setting) for index in np.ndindex(*shape)]
        return np.reshape(numbers, shape)
    return _number(name, definitions, setting)


def _number(name: str, definitions: Definitions, setting: SettingPath) -> Any:
    """Give a whole number as an int, so that it can serve as a count."""
    number = Formula(name, setting, definitions=definitions).with_values(Graph(), {"pi": math.pi})
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _probes(centre: Floats, free: NDArray[np.intp]) -> Floats:
    spreads = np.array([0.0, *_PROBE_SPREADS])[:, None]
    noise = spreads * generator(0, "probes").standard_normal((len(spreads), len(free)))
    probes = np.tile(centre, (len(spreads), 1))
    probes[:, free] += noise * np.where(centre[free] == 0, 1.0, centre[free])
    return probes


def _check(found: Trace, function: FlatFunction, probes: Floats, setting: SettingPath) -> None:
    """Check the trace against real calls: a function may treat symbols apart, or keep state."""
    for probe in probes:
        try:
            expected = evaluate(function, probe, setting, undefined=(Exception,))
        except InputError:
            expected = None
        if expected is not None and not agree(found.write(Graph(), probe.tolist()), expected):
            raise Untraceable("it gives other values for numbers than for symbols")


def agree(traced: Sequence[Value], expected: NDArray[Any]) -> bool:
    """Whether they agree to half the digits of the function's precision, wherever it is defined."""
    if len(traced) != len(expected):
        return False
    known, rounding = np.isfinite(expected), float(np.finfo(expected.dtype).eps)
    size = np.abs(expected[known].astype(float))
    allowed = np.sqrt(rounding) * size + 100 * rounding * size.max(initial=0)
    return bool(np.all(np.abs(np.array(traced, float)[known] - expected[known]) <= allowed))


def _slow_notice(setting: SettingPath, reason: str, is_single: bool) -> Notice:
    message = (
        f"The Python function of {'.'.join(map(str, setting))} cannot be compiled: {reason}. It "
        "is called for every replica and differentiated numerically, which takes some hundreds of "
        "times as long. Use only arithmetic and NumPy's functions on what the fit varies, or ask "
        "for fewer replicas."
    )
    if is_single:
        message += (
            " It also returns float32, whose rounding can stop fits to precise data from "
            "converging. Return float64."
        )
    return Notice("python_not_compiled", message)
