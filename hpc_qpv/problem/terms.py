"""The fitted correlators: the entries under `fit`, with matrices written out and ranges checked."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.fit import FitEntry
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.derived.observables import Column, Observables

MAX_POINTS = 2_000


@dataclass(frozen=True)
class Term:
    name: str
    """The data entry, or the element of a matrix."""

    key: str
    """The name under `fit`."""

    entry: FitEntry
    times: Ints
    period: int | None
    operators: tuple[str, str] | None = None
    matrix: str | None = None
    """The data entry of which it is an element."""

    x: tuple[float | Column, ...] = ()
    """For each point, its coordinate or the column that measures it."""

    def setting(self, key: str) -> SettingPath:
        return ("fit", self.key, key)

    def x_parameters(self) -> dict[int, str]:
        """By point. Where x has errors, its true values are parameters (Bruno–Sommer C.2)."""
        if self.entry.x_error:
            return {point: f"{self.name}.x[{t}]" for point, t in enumerate(self.times)}
        return {point: label_of(x) for point, x in enumerate(self.x) if isinstance(x, tuple)}

    def x_values(self, means: Mapping[str, float]) -> Floats:
        """`means` has the measured ones, by their labels. NaN where there is none."""
        known = [means.get(label_of(x), math.nan) if isinstance(x, tuple) else x for x in self.x]
        return np.array(known or [math.nan] * len(self.times))

    def given(self) -> dict[str, Any]:
        """The names in its model that are no parameters."""
        given: dict[str, Any] = {"t": self.times.astype(float), "pi": math.pi}
        given |= {} if self.period is None else {"period": float(self.period)}
        return given | ({"x": self.x_values({})} if self.x else {})


def label_of(column: Column) -> str:
    return f"{column[0]}[{column[1]}]"


def fitted_terms(settings: Settings, observables: Observables) -> list[Term]:
    terms = []
    for key, entry in settings.fit.items():
        for name, place in _elements(settings, key).items():
            times = _fitted_times(key, entry, observables.times(name))
            term = Term(name, key, entry, times, observables.period(name), *place)
            terms.append(replace(term, x=_coordinates(term, observables)))
    if (count := sum(len(term.times) for term in terms)) > MAX_POINTS:
        raise InputError(
            f"{count} points are more than the limit of {MAX_POINTS}. Shorten the ranges.", ("fit",)
        )
    return terms


def prior_columns(settings: Settings, observables: Observables) -> dict[str, Column]:
    """The priors that are measurements, by their keys under `parameters`.

    They are fitted as points, and so keep their correlations and their autocorrelation.
    """
    fitted = {name for key in settings.fit for name in _elements(settings, key)}
    columns = {}
    for key, entry in settings.parameters.items():
        if isinstance(entry.prior, str):
            setting = ("parameters", key, "prior")
            name, _ = columns[key] = _column(entry.prior, observables, setting, "[centre, width]")
            if name in fitted:
                raise InputError(f"{name} is fitted. Take the prior from another entry.", setting)
    return columns


def fitted_columns(terms: list[Term], priors: Iterable[Column] = ()) -> list[Column]:
    """The points: those of each term, and then each measured x once, and the measured priors."""
    points = [(term.name, t) for term in terms for t in term.times.tolist()]
    points += dict.fromkeys(x for term in terms for x in term.x if isinstance(x, tuple))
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
        operators = entry.matrix or []
        for element, (i, j) in entry.elements(name).items():
            if key in (name, element):
                elements[element] = ((operators[i], operators[j]), name)
    return elements or {key: (None, None)}


def _fitted_times(key: str, entry: FitEntry, available: Ints) -> Ints:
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


def _coordinates(term: Term, observables: Observables) -> tuple[float | Column, ...]:
    x, setting, count = term.entry.x, term.setting("x"), len(term.times)
    if isinstance(x, str) and x in observables and len(observables.times(x)) > 1:
        if not np.isin(term.times, observables.times(x)).all():
            message = f"{x} lacks some of the fitted times. Give it the same columns."
            raise InputError(message, setting)
        return tuple((x, t) for t in term.times.tolist())
    listed = [x] * count if isinstance(x, str) else x
    if listed is not None and len(listed) != count:
        raise InputError(f"{len(listed)} values for {count} points. Give one each.", setting)
    return tuple(
        _column(one, observables, setting, "numbers") if isinstance(one, str) else one
        for one in listed or ()
    )


def _column(text: str, observables: Observables, setting: SettingPath, or_else: str) -> Column:
    """NAME[t], or the bare name of an entry with one column."""
    indexed = re.fullmatch(r"(.+?) *\[ *(-?[0-9]{1,15}) *\]", text)
    name, t = (indexed[1], int(indexed[2])) if indexed and text not in observables else (text, None)
    if name not in observables:
        hint = suggestion(name, observables.correlators)
        message = f"{name!r} is not a data entry. {hint}Name one, or give {or_else}."
        raise InputError(message, setting)
    times = observables.times(name).tolist()
    if t is None and len(times) == 1:
        return name, times[0]
    if t is None or t not in times:
        raise InputError(
            f"{name} has the columns {times[0]}..{times[-1]}. Name one, as {name}[{times[0]}].",
            setting,
        )
    return name, t
