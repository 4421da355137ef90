"""The settings under `functions`: formulas in the parameters and the data, reported with errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.python import JointFunction, argument_names
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, SettingPath, listing
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.derived.python import by_time
from hpc_qpv.model.callbacks import OUTSIDE_DOMAIN, FlatFunction
from hpc_qpv.model.definitions import Definitions, split_name
from hpc_qpv.model.formula import Fitted, Formula
from hpc_qpv.model.graph import Graph, Node, Value, ancestors, independent_parts
from hpc_qpv.model.names import DataNames
from hpc_qpv.model.python import NamedCall, PythonCalls, defined
from hpc_qpv.model.undefined import why_undefined
from hpc_qpv.problem.problem import Quantities
from hpc_qpv.problem.python_models import ALL_PARAMETERS, with_arrays


class Functions:
    """The functions, written into the graph of the models.

    A name is a parameter, a definition or an earlier function before it is a data entry.
    """

    def __init__(
        self,
        settings: Settings,
        observables: Observables,
        graph: Graph,
        parameters: Mapping[str, Value],
        energies: Mapping[str, str],
        periods: Sequence[int | None],
        fitted: Fitted | None = None,
        start: Sequence[float] = (),
    ) -> None:
        """`energies` are the functions that shorthands bring, and `periods` those of the models.

        Python functions are tried at the `start` of the free parameters.
        """
        self.calls, self._start = PythonCalls(graph, settings.tracing), start
        self.graph, self._parameters, self._observables = graph, parameters, observables
        self._free = [value for value in parameters.values() if isinstance(value, Node)]
        self._series_of = DataNames(settings).series_of if settings.functions else {}
        self.data: dict[Node, Column] = {}
        """The inputs that stand for data."""
        self._known: dict[str, Value] = {"pi": math.pi}
        if len(given := set(filter(None, periods))) == 1:
            self._known["period"] = float(given.pop())
        self._known |= parameters
        stated = settings.functions
        texts = {n: text for n, text in energies.items() if n not in {*stated, *self._known}}
        texts |= stated
        definitions = Definitions.read(settings.define)
        for name, text in texts.items():
            setting = ("functions", name)
            if name in self._known:
                raise InputError("this name is taken by a parameter. Choose another.", setting)
            if callable(text):
                self._known[name] = self._of_python(text, definitions, setting)
                continue
            formula = Formula(text, setting, self._is_data, definitions)
            lookup = partial(self._lookup, formula)
            self._known[name] = formula.build(graph, lookup, len(texts), self._places, fitted)
        self.values = {name: self._known[name] for name in texts}

    @cached_property
    def observed(self) -> list[Node]:
        """The largest parts of the functions that only the data decide.

        Each is measured on every resample, beside the parameters. Without a fit they are the
        functions themselves.
        """
        if not self.data:
            return []
        return independent_parts(list(self.values.values()), [*self._free, *self.calls.nodes])

    def quantities(self) -> Quantities:
        """The quantities as functions of the free parameters, with the data held at their means."""
        return self._quantities(self._free, self.held(list(self.values.values())))

    def quantities_with(self, observed: Sequence[Node]) -> Quantities:
        """The quantities as functions of the free parameters and of the observed parts."""
        replaced = dict(zip(self.observed, observed, strict=True))
        values = self.graph.substitute(list(self.values.values()), replaced)
        return self._quantities([*self._free, *observed], values)

    def held(self, values: Sequence[Value]) -> list[Value]:
        """The values with the data replaced by its means."""
        return self.graph.substitute(values, self._means) if self.data else list(values)

    def user_of(self, part: int) -> str:
        """The first function that has this observed part."""
        node = self.observed[part]
        return next(name for name, value in self.values.items() if node in ancestors([value]))

    def why_undefined(self, name: str, parameters: Floats) -> str:
        inputs = dict(zip(self._free, parameters.tolist(), strict=False)) | self._means
        return why_undefined(self.values[name], partial(self.calls.evaluate, inputs))

    @cached_property
    def _means(self) -> dict[Node, float]:
        means = self._observables.means(list(self.data.values())).tolist() if self.data else []
        return dict(zip(self.data, means, strict=True))

    def _quantities(self, inputs: list[Node], functions: list[Value]) -> Quantities:
        parameters = self._parameters
        return Quantities(
            parameters=tuple(parameters),
            functions=tuple(self.values),
            fixed=frozenset(name for name, one in parameters.items() if not isinstance(one, Node)),
            program=self.calls.compile(inputs, [*parameters.values(), *functions]),
            n_observed=len(inputs) - len(self._free),
        )

    def _is_data(self, name: str, is_indexed: bool) -> bool:
        if name not in self._series_of:
            return False
        if not is_indexed:
            return name not in self._known
        return not any(split_name(own)[0] == name != own for own in self._known)

    def _places(self, name: str) -> Mapping[int, float] | None:
        own = self._series_of.get(name)
        return self._observables.places(own) if own and self._is_data(name, True) else None

    def _lookup(self, formula: Formula, name: str, index: Value | None) -> Value:
        if index is None and name in self._known:
            return self._known[name]
        if name not in self._series_of:
            names = [*self._known, *self._series_of]
            formula.refuse(
                f"{name!r} is not known. {suggestion(name, names)}"
                f"The formula may use {listing(names)}."
            )
        series = self._series_of[name]
        times = self._observables.places(series)
        t = float(min(times)) if index is None and len(times) == 1 else index
        if not isinstance(t, float) or t not in times:
            asked = f", and not {t:g}" if isinstance(t, float) else ""
            formula.refuse(
                f"{name} has the times {min(times)}..{max(times)}{asked}. Give a whole time, as "
                f"in {name}[{min(times)}], or interpolate with interp({name}, s)."
            )
        return self._datum((series, int(t)))

    def _datum(self, column: Column) -> Node:
        self.data[node := self.graph.input(("data", column))] = column
        return node

    def _of_python(
        self, function: Callable[..., Any], definitions: Definitions, setting: SettingPath
    ) -> Value:
        call: FlatFunction = function
        if isinstance(function, JointFunction):
            values = [self._known[name] for name in function.parameters]
        else:
            names, call = argument_names(function), NamedCall(function, 1)
            values = call.bind({name: self._argument(name, definitions, setting) for name in names})
        data = {node: self.data[node] for node in ancestors(values) if node in self.data}
        means = self._observables.means(list(data.values())).tolist() if data else []
        inputs = dict(zip([*self._free, *data], [*self._start, *means], strict=True))
        centre = self.calls.evaluate(inputs, values)
        remedy = "Move the part that uses data to an entry with derived." if data else None
        return self.calls.write(call, values, centre, setting, 1, OUTSIDE_DOMAIN, remedy)[0]

    def _argument(self, name: str, definitions: Definitions, setting: SettingPath) -> Any:
        known = with_arrays(self._known)
        if (constant := defined(name, definitions, setting)) is not None:
            return constant
        if name in known:
            return known[name]
        if series := self._series_of.get(name):
            data = {t: self._datum((series, t)) for t in self._observables.places(series)}
            return by_time(name, data, setting)
        if name == ALL_PARAMETERS:
            return with_arrays(self._parameters)
        names = [*known, *self._series_of]
        message = f"its argument {name!r} is not known. {suggestion(name, names)}"
        raise InputError(f"{message}The function may take p, {listing(names)}.", setting)
