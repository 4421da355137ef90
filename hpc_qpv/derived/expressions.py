"""Named series in time, whose values are expressions in the columns of correlators."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np

from hpc_qpv.config.entry import Entries, Spacing, series_names
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.model.graph import Graph, Node, Value, ancestors
from hpc_qpv.model.program import Pencils, Program, compile_program
from hpc_qpv.model.python import PythonCalls

Column = tuple[str, int]
"""A name and a time."""

Matrix = Sequence[Sequence[Value]]

MAX_CHAINED = 16
"""The longest chain of entries that are derived from one another."""


@dataclass(frozen=True)
class Series:
    times: Sequence[int]
    period: int | None
    at: Callable[[int], Value]
    """Writes one time's value into the graph, so that only the times in use cost anything."""

    coordinate: Mapping[int, float] | None = None
    """By time, where the points have a coordinate of their own, such as a flow time."""

    @property
    def places(self) -> dict[int, float]:
        """For each time its coordinate, or else the time itself."""
        return {t: float(self.coordinate[t] if self.coordinate else t) for t in self.times}

    @property
    def coordinates(self) -> Floats | None:
        """The coordinate in the order of `times`."""
        return None if self.coordinate is None else np.array([*self.places.values()])


@dataclass(frozen=True, eq=False)
class Pencil:
    """An eigenproblem A v = λ B v, as in model.program.Pencils."""

    elements: list[Value]
    """The elements of B and then of A, row by row."""

    axes: Floats
    width: int
    vectors: list[list[Node]]
    values: list[Node]
    """Like the vectors, they are constants in derivatives."""

    @property
    def solution(self) -> list[Node]:
        return [*(x for vector in self.vectors for x in vector), *self.values]


class Expressions:
    """It starts with the measured entries. Those that are added may use any other, in any order."""

    def __init__(
        self, correlators: Mapping[str, Correlator], entries: Entries, tracing: bool = True
    ) -> None:
        self.graph, self.correlators = Graph(), correlators
        self.calls = PythonCalls(self.graph, tracing)
        self._stated = {
            own: (name, entry.coordinate)
            for name, entry in entries.items()
            for own in series_names(name, entries)
        }
        self._columns: dict[Node, Column] = {}
        self._series: dict[str, Series] = {}
        self._pending: list[str] = []
        self._pencil_of: dict[Node, Pencil] = {}
        self._makers: dict[str, tuple[SettingPath, Callable[[], Series]]] = {}
        for name in dict.fromkeys(one.part_of or key for key, one in correlators.items()):
            self.add(name, ("data", name), partial(self.measured, name))

    @property
    def names(self) -> Iterable[str]:
        return self._makers.keys()

    def add(self, name: str, setting: SettingPath, make: Callable[[], Series]) -> None:
        self._makers[name] = setting, make

    def __getitem__(self, name: str) -> Series:
        if name not in self._series:
            setting, make = self._makers[name]
            if name in self._pending or len(self._pending) > MAX_CHAINED + 1:
                raise InputError(
                    f"{' needs '.join([*self._pending, name])}. Derive it from measured data, in "
                    f"at most {MAX_CHAINED} steps.",
                    setting,
                )
            self._pending.append(name)
            try:
                series = make()
            finally:
                self._pending.pop()
            coordinate = self._stated_coordinate(name, series.times) or series.coordinate
            self._series[name] = replace(series, at=cache(series.at), coordinate=coordinate)
        return self._series[name]

    def _stated_coordinate(self, name: str, times: Sequence[int]) -> dict[int, float] | None:
        entry, stated = self._stated.get(name, (name, None))
        if stated is None:
            return None
        if isinstance(stated, Spacing):
            return {t: stated.start + stated.step * t for t in times}
        if len(stated) != len(times):
            raise InputError(
                f"{len(stated)} numbers for the {len(times)} points t = {times[0]}..{times[-1]}. "
                "Give one each.",
                ("data", entry, "coordinate"),
            )
        return dict(zip(times, stated, strict=True))

    def measured(self, name: str) -> Series:
        """A correlator's columns, or the sums over an entry's parts."""
        parts = {key: one for key, one in self.correlators.items() if (one.part_of or key) == name}
        terms: dict[int, list[Value]] = {}
        for key, part in parts.items():
            for t in part.times.tolist():
                self._columns[node := self.graph.input((key, t))] = key, t
                terms.setdefault(t, []).append(node)
        first, coordinate = next(iter(parts.values())), None
        if first.coordinate is not None:
            coordinate = dict(zip(first.times.tolist(), first.coordinate.tolist(), strict=True))
        times, add = sorted(terms), self.graph.add
        return Series(times, first.period, lambda t: reduce(add, terms[t]), coordinate)

    def solve(self, a: Matrix, b: Matrix, axes: Floats, width: int = 1) -> Pencil:
        """The solutions of a v = λ b v, which the kernel finds anew for each replica."""
        *vectors, values = ([self.graph.external({}) for _ in a] for _ in range(len(a) + 1))
        elements = [element for row in (*b, *a) for element in row]
        pencil = Pencil(elements, axes, width, vectors, values)
        self._pencil_of |= dict.fromkeys(pencil.solution, pencil)
        return pencil

    def compile(
        self, outputs: Sequence[Value], first: Sequence[str] = ()
    ) -> tuple[list[Column], Program | None]:
        """The columns behind some values, by ensemble, and the way from them to the values; None
        where the columns are the values. The ensembles `first` come first."""
        inputs = self._inputs(outputs, first)
        program = None if inputs == outputs else self._program(inputs, outputs)
        return [self._columns[node] for node in inputs], program

    def evaluate(self, outputs: Sequence[Value], taken: Callable[[Floats], Floats]) -> Floats:
        """Some values, along the last axis, for what is `taken` of each column's samples."""
        inputs = self._inputs(outputs)
        program = self._program(inputs, self._held(outputs))
        with np.errstate(all="ignore"):
            columns = [taken(self._samples(*self._columns[node])) for node in inputs]
        return program(np.stack(columns, axis=-1) if columns else np.empty(0))

    def _program(self, inputs: Sequence[Node], outputs: Sequence[Value]) -> Program:
        pencils = self._pencils_among(ancestors(self.calls.with_arguments(outputs)))
        if called := self.calls.called_back(outputs):
            if pencils:
                message = "a function that is not compiled cannot be used together with a GEVP."
                raise InputError(f"{message} Write it as a formula.", called[0])
            return self.calls.compile(inputs, outputs)
        solutions = [node for one in pencils for node in one.solution]
        program = compile_program(self.graph, inputs, outputs, solutions)
        if not pencils:
            return program
        matrices = self._program(inputs, self._held(x for one in pencils for x in one.elements))
        axes, widths = zip(*((one.axes, one.width) for one in pencils), strict=True)
        return replace(program, pencils=Pencils(matrices, axes, widths))

    def _held(self, values: Iterable[Value]) -> list[Value]:
        """Hold the values constant, so that no derivatives are computed.

        Plain columns need no holding.
        """
        return [one if one in self._columns else self.graph.hold(one) for one in values]

    def _pencils_among(self, nodes: Iterable[Node]) -> list[Pencil]:
        return list(dict.fromkeys(self._pencil_of[one] for one in nodes if one in self._pencil_of))

    def _behind(self, outputs: Sequence[Value]) -> list[Node]:
        """Their ancestors, with those of the matrices whose solutions they use."""
        nodes = ancestors(self.calls.with_arguments(outputs))
        elements = [x for pencil in self._pencils_among(nodes) for x in pencil.elements]
        return ancestors([*nodes, *self._behind(elements)]) if elements else nodes

    def _samples(self, name: str, t: int) -> Floats:
        correlator = self.correlators[name]
        return correlator.samples[:, np.searchsorted(correlator.times, t)]

    def _inputs(self, outputs: Sequence[Value], first: Sequence[str] = ()) -> list[Node]:
        by_ensemble: dict[str, list[Node]] = {ensemble: [] for ensemble in first}
        for node in dict.fromkeys([*outputs, *self._behind(outputs)]):
            if isinstance(node, Node) and node in self._columns:
                ensemble = self.correlators[self._columns[node][0]].ensemble
                by_ensemble.setdefault(ensemble, []).append(node)
        return [node for nodes in by_ensemble.values() for node in nodes]
