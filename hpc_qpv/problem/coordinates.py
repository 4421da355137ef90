"""The coordinates of a fit entry's points, and the condition `keep` that selects points by them."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NoReturn, TypeVar

import numpy as np

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.fit import FitEntry
from hpc_qpv.core.diagnostics import InputError, SettingPath, listing
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph
from hpc_qpv.model.syntax import MAX_LENGTH

Item = TypeVar("Item")

_ROUNDING = 1e-12
"""In `keep`, numbers this close are equal, so that a**2 <= 0.0144 holds at a = 0.12."""


@dataclass(frozen=True)
class Coordinate:
    """One coordinate of an entry's points. Each mapping is by the points' times."""

    setting: SettingPath
    values: Mapping[int, float]
    """Exact numbers, or the central values of measurements."""

    columns: Mapping[int, Column] = field(default_factory=dict)
    """Where it is measured: the column of the data that measures it."""

    errors: Mapping[int, float] = field(default_factory=dict)
    """Where `x_error` gives it an error."""

    def at(self, times: Sequence[int]) -> list[float]:
        for t in times:
            if t not in self.values:
                raise InputError(
                    f"the point at t = {t} has no value of this coordinate. Give one for each "
                    "point of the data, or leave that point out of the range.",
                    self.setting,
                )
        return [self.values[t] for t in times]


def read_coordinates(
    key: str, name: str, entry: FitEntry, in_range: Sequence[int], observables: Observables
) -> dict[str, Coordinate]:
    """The coordinates of the series `name`, which is fitted by the entry `key`.

    The series' own coordinate, such as a distance, is x unless the entry gives another.
    """
    times = observables.times(name).tolist()
    coordinates = {}
    for own, given in entry.coordinates.items():
        setting = ("fit", key, "x", own) if isinstance(entry.x, dict) else ("fit", key, "x")
        if isinstance(given, str) and given in observables and len(observables.times(given)) > 1:
            columns = {
                t: (given, t) for t in np.intersect1d(observables.times(given), times).tolist()
            }
            exact = {}
        else:
            listed = given if isinstance(given, list) else [given] * len(times)
            items = by_time(listed, in_range, times, setting)
            exact = {t: x for t, x in items.items() if not isinstance(x, str)}
            columns = {
                t: named_column(x, observables, setting, "numbers")
                for t, x in items.items()
                if isinstance(x, str)
            }
        measured = observables.means([*columns.values()]).tolist() if columns else []
        means = dict(zip(columns, measured, strict=True))
        errors = by_time(entry.x_error, in_range, times, setting) if entry.x_error else {}
        coordinates[own] = Coordinate(setting, exact | means, columns, errors)
    if "x" not in coordinates and (places := observables.coordinate(name)) is not None:
        coordinates["x"] = Coordinate(("fit", key), dict(zip(times, places.tolist(), strict=True)))
    return coordinates


def by_time(
    listed: Sequence[Item | None],
    in_range: Sequence[int],
    times: Sequence[int],
    setting: SettingPath,
) -> dict[int, Item]:
    """A list has an item, or null, for each point in the range or for each one of the data."""
    if len(listed) not in (len(in_range), len(times)):
        of_all = f", or one for each of the data's {len(times)}" * (len(in_range) < len(times))
        message = f"{len(listed)} values for {len(in_range)} points. Give one each{of_all}."
        raise InputError(message, setting)
    pairs = zip(in_range if len(listed) == len(in_range) else times, listed, strict=True)
    return {t: item for t, item in pairs if item is not None}


def named_column(text: str, observables: Observables, setting: SettingPath, or_else: str) -> Column:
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


_Test = Callable[[Mapping[str, float]], bool]
_SIGNS: dict[type[ast.cmpop], tuple[int, ...]] = {
    ast.Lt: (-1,),
    ast.LtE: (-1, 0),
    ast.Eq: (0,),
    ast.NotEq: (-1, 1),
    ast.GtE: (0, 1),
    ast.Gt: (1,),
}


class Condition:
    """Comparisons of formulas, joined by and, or and not. Like a formula, it is never run."""

    def __init__(self, text: str, setting: SettingPath, definitions: Definitions) -> None:
        self._text = " ".join(text.replace("−", "-").split())
        self._setting, self._definitions = setting, definitions
        if len(self._text) > MAX_LENGTH:
            raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Shorten it.", setting)
        self._formulas: list[Formula] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                self._holds = self._test(ast.parse(self._text, mode="eval").body)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            self._refuse(self._text)

    def select(
        self,
        times: Sequence[int],
        coordinates: Mapping[str, Coordinate],
        given: Mapping[str, float],
    ) -> list[int]:
        """The times at which it holds."""
        known = [*coordinates, "t", *given]
        used = dict.fromkeys(name for formula in self._formulas for name in formula.names)
        for name in used:
            if name not in known:
                raise InputError(
                    f"{name!r} is not a coordinate. {suggestion(name, known)}Add it under x, or "
                    f"use {listing(known)} and constants under define.",
                    self._setting,
                )
        own = {name: coordinates[name].at(times) for name in used if name in coordinates}
        return [
            t
            for point, t in enumerate(times)
            if self._holds({**given, "t": float(t), **{name: own[name][point] for name in own}})
        ]

    def _test(self, node: ast.expr) -> _Test:
        match node:
            case ast.BoolOp(joint, parts):
                tests = [self._test(part) for part in parts]
                combine = all if isinstance(joint, ast.And) else any
                return lambda point: combine(test(point) for test in tests)
            case ast.UnaryOp(ast.Not(), operand):
                test = self._test(operand)
                return lambda point: not test(point)
            case ast.Compare(
                left, [ast.In() | ast.NotIn() as sign], [ast.List(items) | ast.Tuple(items)]
            ):
                tests = [self._comparison(left, _SIGNS[ast.Eq], item) for item in items]
                return lambda point: any(test(point) for test in tests) == isinstance(sign, ast.In)
            case ast.Compare(first, signs, others) if all(type(sign) in _SIGNS for sign in signs):
                pairs = zip(pairwise([first, *others]), signs, strict=True)
                tests = [self._comparison(a, _SIGNS[type(sign)], b) for (a, b), sign in pairs]
                return lambda point: all(test(point) for test in tests)
        self._refuse(self._source(node))

    def _comparison(self, left: ast.expr, signs: tuple[int, ...], right: ast.expr) -> _Test:
        """`signs` are those of left − right for which it holds."""
        sides = [
            Formula(self._source(side), self._setting, definitions=self._definitions)
            for side in (left, right)
        ]
        self._formulas += sides

        def holds(point: Mapping[str, float]) -> bool:
            a, b = (side.with_values(Graph(), point) for side in sides)
            if not isinstance(a, float) or not isinstance(b, float) or math.isnan(a - b):
                message = (
                    f"it is undefined at t = {point['t']:g}. Correct the condition, or leave that "
                    "point out of the range."
                )
                raise InputError(message, self._setting)
            return (0 if math.isclose(a, b, rel_tol=_ROUNDING) else 1 if a > b else -1) in signs

        return holds

    def _source(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._text, node) or self._text

    def _refuse(self, part: str) -> NoReturn:
        raise InputError(
            f"{part[:40]!r} is not a condition. Compare with <, <=, ==, !=, >=, > or in [1, 2], "
            'and join with and, or and not, as in "a < 0.1 and L >= 32".',
            self._setting,
        ) from None
