"""Series that the formulas of `derived` and `each` make of other series."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial

from hpc_qpv.config.entry import DataEntry, DerivedEntry, entries_of
from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.derived.expressions import Expressions, Series
from hpc_qpv.derived.python import python_series
from hpc_qpv.model.formula import Formula, OutsideRange
from hpc_qpv.model.graph import Node, Value
from hpc_qpv.model.names import DataNames

_GIVEN = ("t", "x", "period", "pi")


class _Absent(Exception):
    """A formula refers to a time that the data does not have."""


class Derivation:
    """One entry with formulas, or one element of such a matrix."""

    def __init__(
        self, name: str, entry: DataEntry, names: DataNames, operators: list[str], is_indexed: bool
    ) -> None:
        """`is_indexed` says that the input gives it times, even if its formula has no t."""
        self._is_indexed = is_indexed
        self.setting = ("data", name, entry.source_key)
        self._period = entry.period
        self._is_list = isinstance(entry, DerivedEntry) and isinstance(entry.derived, list)
        self._names = names
        self._function = getattr(entry, "derived", None)
        self._formulas = [names.formula(text, self.setting, operators) for text in entry.formulas]
        self.sources = [*{name: 0 for one in self._formulas for name in self._sources_of(one)}]
        """The series that it uses."""

    def series(self, expressions: Expressions) -> Series:
        """The series, at every time at which the formula's data exist; without t, at t = 0."""
        sources = {name: expressions[name] for name in self.sources}
        periods = {source.period for source in sources.values()} - {None}
        period = self._period or (periods.pop() if len(periods) == 1 else None)
        if callable(self._function):
            return python_series(self._function, self._names, self.setting, period, expressions)
        present = {name: set(source.times) for name, source in sources.items()}
        times = range(len(self._formulas)) if self._is_list else set().union(*present.values())
        coordinate = None if self._is_list else _shared_coordinate(sources.values())

        def places_of(name: str) -> dict[int, float] | None:
            own = self._names.series_of.get(name)
            return sources[own].places if own else None

        uses_time = self._is_list or self._is_indexed

        def write(t: int, value_of: Callable[[str, int], Value]) -> Value:
            formula = self._formulas[t if self._is_list else 0]
            given = {"t": t, "period": period, "pi": math.pi, "x": (coordinate or {}).get(t)}

            def lookup(name: str, index: Value | None) -> Value:
                nonlocal uses_time
                if own := self._names.series_of.get(name):
                    uses_time |= index is None and len(present[own]) > 1
                    return value_of(own, _time(formula, own, index, t, present[own]))
                uses_time |= name in ("t", "x")
                return _number(formula, name, index, given[name])

            return formula.build(expressions.graph, lookup, len(times), places_of)

        def exists(t: int) -> bool:
            try:
                write(t, lambda *_: expressions.graph.input("any data"))
            except (_Absent, OutsideRange):
                return False
            return True

        # Writing it out once shows whether it uses the time.
        if exists(min(times)) and not uses_time:
            return Series([0], period, partial(write, value_of=lambda name, t: sources[name].at(t)))
        found = list(filter(exists, sorted(times)))
        if len(found) < (len(times) if self._is_list else 1):
            where = f"in item {min({*times} - {*found})}" if self._is_list else "at every t"
            message = f"it refers to a time outside the data {where}. Check the indices."
            raise InputError(message, self.setting)
        at = partial(write, value_of=lambda name, t: sources[name].at(t))
        return Series(
            found, period, at, coordinate if set(found) <= {*(coordinate or ())} else None
        )

    def _sources_of(self, formula: Formula) -> list[str]:
        known, series_of = self._names.entry_of, self._names.series_of
        for name in formula.names:
            if name not in series_of and name not in _GIVEN:
                formula.refuse(
                    f"{name!r} is not a data entry. {suggestion(name, known)}"
                    f"The formula may use t, x, period, pi and {listing(known)}."
                )
        sources = [series_of[name] for name in formula.names if name in series_of]
        if not sources:
            formula.refuse("it uses no data. Refer to an entry, as in pion[t].")
        return sources


def derivations(settings: Settings, kind: type[DataEntry]) -> dict[str, Derivation]:
    """The derivations of all `derived` or all `each` entries, by the series that they give."""
    entries = entries_of(settings.data, kind)
    if entries and (taken := {"t", "period"} & settings.data.keys()):
        message = f"{kind.source_key} formulas reserve this name. Rename the entry."
        raise InputError(message, ("data", taken.pop()))
    found, names = {}, DataNames(settings)
    for name, entry in entries.items():
        is_indexed = _is_given_times(name, settings)
        if not entry.operators:
            found[name] = Derivation(name, entry, names, [], is_indexed)
            continue
        for element, (i, j) in entry.elements(name).items():
            operators = [entry.operators[i], entry.operators[j]]
            found[element] = Derivation(name, entry, names, operators, is_indexed=True)
    return found


def _is_given_times(name: str, settings: Settings) -> bool:
    """Whether a range or an index asks for the entry at some time other than 0."""
    fitted = settings.fit.get(name)
    indexed = re.compile(rf"(?<!\w){re.escape(name)}\s*\[(?!0\])")
    has_range = fitted is not None and any(fitted.range or ())
    return has_range or any(map(indexed.search, settings.data_references()))


def _shared_coordinate(sources: Iterable[Series]) -> dict[int, float] | None:
    """The sources' coordinate, if those that have one agree. Single numbers are ignored."""
    shared: dict[int, float] = {}
    for source in sources:
        for t, x in source.coordinate.items() if source.coordinate and source.times[1:] else ():
            if not math.isclose(shared.setdefault(t, x), x):
                return None
    return shared or None


def _time(formula: Formula, name: str, index: Value | None, t: int, present: set[int]) -> int:
    """Without an index, a name is that entry at t, or its only column."""
    if index is None:
        index = float(next(iter(present)) if len(present) == 1 else t)
    if isinstance(index, Node) or not index.is_integer():
        formula.refuse(f"the index of {name} must be a whole time, such as t + 1.")
    if int(index) not in present:
        raise _Absent
    return int(index)


def _number(formula: Formula, name: str, index: Value | None, number: float | None) -> float:
    if index is not None:
        formula.refuse(f"{name} is a number and takes no index. Remove the brackets.")
    if number is None and name == "x":
        formula.refuse("it uses x, but its data has no common coordinate. Set coordinate there.")
    if number is None:
        formula.refuse("it uses period, but its data has no common period. Set period here.")
    return float(number)
