"""The entries under `fit`, with matrices written out and their points selected."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpc_qpv.config.fit import SHORTHANDS, FitEntry
from hpc_qpv.config.python import argument_names
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.model.definitions import Definitions, with_operators
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.names import identifiers
from hpc_qpv.problem.coordinates import (
    Condition,
    Coordinate,
    by_time,
    named_column,
    read_coordinates,
)

MAX_POINTS = 2_000


@dataclass(frozen=True)
class Term:
    """One fitted series."""

    name: str
    """The data entry, or the element of a matrix."""

    key: str
    """The name under `fit`."""

    entry: FitEntry
    times: Ints
    period: int | None
    operators: tuple[str, str] | None = None
    """The operators, as they are spelt in the names of parameters."""

    matrix: str | None = None
    """The data entry of which it is an element."""

    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    in_model: tuple[str, ...] = ()
    """The coordinates that its model uses. The others only select points and label plots."""

    def setting(self, key: str) -> SettingPath:
        return ("fit", self.key, key)

    def formula(self, definitions: Definitions) -> Formula:
        """Its model, where the user wrote that as a formula."""
        operators = self.operators or ()
        text = with_operators(self.entry.model, operators)
        return Formula(text, self.setting("model"), definitions=definitions.of_element(operators))

    def measured_columns(self) -> list[Column]:
        """The columns that measure its model's coordinates at the fitted points."""
        own = [self.coordinates[name].columns for name in self.in_model]
        return [columns[t] for columns in own for t in self.times.tolist() if t in columns]

    def true_coordinates(self, t: int) -> dict[str, str]:
        """The true value of a coordinate with an error is a parameter (Bruno–Sommer C.2). These
        are the parameters' names at one point, by coordinate."""
        own = {name: self.coordinates[name] for name in self.in_model}
        return {
            name: label_of(one.columns[t]) if t in one.columns else f"{self.name}.{name}[{t}]"
            for name, one in own.items()
            if t in one.columns or t in one.errors
        }

    def constants(self) -> dict[str, float]:
        return {"pi": math.pi} | ({} if self.period is None else {"period": float(self.period)})

    def given(self) -> dict[str, Any]:
        """The names in its model that are no parameters; an array has a value for each point."""
        times = self.times.tolist()
        own = {name: np.array(self.coordinates[name].at(times)) for name in self.in_model}
        return {"t": self.times.astype(float), **self.constants(), **own}


def label_of(column: Column) -> str:
    return f"{column[0]}[{column[1]}]"


def fitted_terms(settings: Settings, observables: Observables) -> list[Term]:
    definitions = Definitions.read(settings.define)
    terms = []
    for key, entry in settings.fit.items():
        for name, place in _elements(settings, key).items():
            times = _times_in_range(key, entry, observables.times(name))
            coordinates = read_coordinates(key, name, entry, times.tolist(), observables)
            term = Term(name, key, entry, times, observables.period(name), *place, coordinates)
            term = replace(term, in_model=_in_model(term, definitions))
            terms.append(replace(term, times=_kept_times(term, definitions)))
    if (count := sum(len(term.times) for term in terms)) > MAX_POINTS:
        raise InputError(
            f"{count} points are more than the limit of {MAX_POINTS}. Shorten the ranges.", ("fit",)
        )
    return terms


def extents(settings: Settings, observables: Observables) -> dict[str, tuple[int, int]]:
    """For each entry under `fit`, the first and the last time of its data."""
    times = {key: _all_times(settings, key, observables) for key in settings.fit}
    return {key: (int(own[0]), int(own[-1])) for key, own in times.items()}


def pinned(settings: Settings, observables: Observables) -> Settings:
    """The same fit, in which a listed coordinate stays with its point if the range or step changes.

    A list for the range becomes one for all points of the data, with null outside the range.
    """
    entries = {
        key: _pinned(key, entry, _all_times(settings, key, observables))
        for key, entry in settings.fit.items()
    }
    return settings.model_copy(update={"fit": entries})


def coordinate_values(
    terms: list[Term], means: Mapping[str, float], count: int
) -> dict[str, Floats]:
    """Each coordinate at all of a fit's `count` points; NaN where a point does not have it.

    `means` has the measured ones as they are fitted, by their labels.
    """
    values: dict[str, Floats] = {}
    points = [(term, t) for term in terms for t in term.times.tolist()]
    for point, (term, t) in enumerate(points):
        for name, one in term.coordinates.items():
            value = one.values.get(t, math.nan)
            fitted = means.get(label_of(one.columns[t]), value) if t in one.columns else value
            values.setdefault(name, np.full(count, np.nan))[point] = fitted
    return values


def prior_columns(settings: Settings, observables: Observables) -> dict[str, Column]:
    """The priors that are measurements, by their keys under `parameters`.

    They are fitted as points, and so keep their correlations and their autocorrelation.
    """
    fitted = {name for key in settings.fit for name in _elements(settings, key)}
    columns = {}
    for key, entry in settings.parameters.items():
        if isinstance(entry.prior, str):
            setting = ("parameters", key, "prior")
            name, _ = columns[key] = named_column(
                entry.prior, observables, setting, "[centre, width]"
            )
            if name in fitted:
                raise InputError(f"{name} is fitted. Take the prior from another entry.", setting)
    return columns


def fitted_columns(terms: list[Term], priors: Iterable[Column] = ()) -> list[Column]:
    """The points: those of each term, and then each measured x once, and the measured priors."""
    points = [(term.name, t) for term in terms for t in term.times.tolist()]
    points += dict.fromkeys(column for term in terms for column in term.measured_columns())
    points += priors
    if len(set(points)) < len(points):
        twice = label_of(next(point for point in points if points.count(point) > 1))
        message = f"{twice} is fitted twice, as data, as x or as a prior. Keep one of its uses."
        raise InputError(message, ("fit",))
    return points


def _elements(
    settings: Settings, key: str
) -> Mapping[str, tuple[tuple[str, str] | None, str | None]]:
    """What a name under `fit` stands for: itself, a whole matrix, or one element."""
    elements = {}
    for name, entry in settings.data.items():
        places = entry.elements(name)
        if own := [element for element in places if key in (name, element)]:
            operators = _operator_names(settings, name)
            for element in own:
                i, j = places[element]
                elements[element] = ((operators[i], operators[j]), name)
    return elements or {key: (None, None)}


def _operator_names(settings: Settings, matrix: str) -> list[str]:
    """The operators' names in parameters.

    Formulas share them across matrices; shorthands do not.
    """
    written = {key for key, entry in settings.fit.items() if entry.model not in SHORTHANDS}
    sharing = [
        name
        for name, entry in settings.data.items()
        if not written.isdisjoint([name, *entry.elements(name)])
    ]
    rivals = sharing if matrix in sharing else [matrix]
    operators = (operator for name in rivals for operator in settings.data[name].operators)
    names = identifiers(operators, ("data", matrix, "matrix"))
    return [names[operator] for operator in settings.data[matrix].operators]


def _all_times(settings: Settings, key: str, observables: Observables) -> Ints:
    """The times of an entry's data, which all the elements of a matrix share."""
    return observables.times(next(iter(_elements(settings, key))))


def _times_in_range(key: str, entry: FitEntry, available: Ints) -> Ints:
    first, last = entry.range or (available[0], available[-1])
    on_step = (available - first) % entry.step == 0
    inside = available[(available >= first) & (available <= last) & on_step]
    if first < available[0] or last > available[-1] or not len(inside):
        raise InputError(
            f"[{first}, {last}] is outside the data, which has t = {available[0]}..{available[-1]} "
            "(after any folding). Ranges include both ends; shorten this one.",
            ("fit", key, "range"),
        )
    return inside


def _in_model(term: Term, definitions: Definitions) -> tuple[str, ...]:
    if not term.coordinates:
        return ()
    for name in term.coordinates:
        if definitions.find(name, ()):
            message = f"{name} is also under define. Rename one of the two."
            raise InputError(message, term.coordinates[name].setting)
    model = term.entry.model
    if callable(model):
        names = argument_names(model)
    elif model in SHORTHANDS:
        names = [] if model == "constant" else ["t"]
    else:
        names = term.formula(definitions).names
    used = tuple(name for name in term.coordinates if name in names)
    if used or "t" not in names:
        return used
    if "x" in term.coordinates and "x" not in term.entry.coordinates:
        message = f"{term.name}'s points lie at x, and t only counts them. Write a formula in x."
        raise InputError(message, term.setting("model"))
    if isinstance(term.entry.x, list | str) and not term.entry.keep:
        message = "the model uses t, and does not use x. Write it in x, or remove x."
        raise InputError(message, term.setting("x"))
    return used


def _kept_times(term: Term, definitions: Definitions) -> Ints:
    times = term.times.tolist()
    if term.entry.keep is not None:
        condition = Condition(term.entry.keep, term.setting("keep"), definitions)
        if not (times := condition.select(times, term.coordinates, term.constants())):
            message = f"none of the {len(term.times)} points meets this condition. Loosen it."
            raise InputError(message, term.setting("keep"))
    for name in term.in_model:
        term.coordinates[name].at(times)
    return np.array(times)


def _pinned(key: str, entry: FitEntry, available: Ints) -> FitEntry:
    def padded(given: Any) -> Any:
        if not isinstance(given, list) or len(given) == len(available):
            return given
        times, in_range = available.tolist(), _times_in_range(key, entry, available).tolist()
        own = by_time(given, in_range, times, ("fit", key, "x"))
        return [own.get(t) for t in times]

    if entry.x is None:
        return entry
    if isinstance(entry.x, dict):
        return entry.model_copy(update={"x": {name: padded(own) for name, own in entry.x.items()}})
    return entry.model_copy(update={"x": padded(entry.x), "x_error": padded(entry.x_error)})
