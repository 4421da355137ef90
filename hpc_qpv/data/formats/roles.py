"""What each column of a table could be. Guesses are reported, and ambiguous tables refused."""

from collections.abc import Collection

import numpy as np

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.data.formats.stored import Options
from hpc_qpv.data.formats.table import (
    NumberTable,
    groups_of,
    is_coordinate,
    is_whole,
    may_count,
    may_label,
    n_distinct,
    role_of,
)
from hpc_qpv.data.orientation import USUAL_SPREAD, Profile

WIDEST_LONG_FORM = 12

Roles = tuple[Columns, list[Notice]]


class ColumnKinds:
    """Which columns are named, whole, recurring (`labels`), measured, or free to count something.

    `used_by_where` are those in `where`, and `is_numbered` says that text names the configurations.
    """

    def __init__(
        self,
        table: NumberTable,
        options: Options,
        used_by_where: Collection[int],
        is_numbered: bool,
    ) -> None:
        self.table, self.options, self.is_numbered = table, options, is_numbered
        self.values = table.values.real
        whole = [int(i) for i in np.flatnonzero(is_whole(table.values).all(axis=0))]
        self.whole = [i for i in whole if may_count(self.values[:, i])]
        self.named = self._named()
        if "t" not in self.named and (coordinate := self._coordinate()) is not None:
            self.named["t"] = coordinate
            used_by_where = [*used_by_where, coordinate]
        near = range(min(table.width, WIDEST_LONG_FORM))
        self.labels = [i for i in near if i in used_by_where or may_label(table.values[:, i])]
        fractional = sorted(set(range(table.width)) - {*self.whole, *used_by_where})
        self.measured = [i for i in fractional if i not in self.labels] or fractional
        self.varying = [i for i in sorted({*self.whole, *self.labels}) if self._varies(i)]
        taken = {*used_by_where, *self.named.values()}
        self.indices = [i for i in self.varying if i in self.whole and i not in taken]
        self.repeating = [i for i in self.indices if i in self.labels]

    def _varies(self, column: int) -> bool:
        return bool((self.values[:, column] != self.values[0, column]).any())

    def _named(self) -> dict[str, int]:
        named: dict[str, int] = {}
        for column, name in enumerate(self.table.header):
            role = role_of(name)
            if role and (column in self.whole or role in ("value", "imag")):
                named.setdefault(role, column)
        return named

    def _coordinate(self) -> int | None:
        """A column of a long table that stands for time but is not whole."""
        runs = 1 if self.options.one_of_many else 2
        roles = [*map(role_of, self.table.header)]
        if "t" in roles:
            column = roles.index("t")
            is_long = not self.named.keys().isdisjoint({"config", "value"})
            is_long = is_long and self.table.width <= WIDEST_LONG_FORM
            values = self.table.values[:, column]
            return column if is_long or is_coordinate(values, is_named=True, runs=runs) else None
        # Beside times and configurations, such a column would be a label, as masses are.
        counting = [i for i in self.whole if self._varies(i)]
        if len(counting) >= runs:
            return None
        near = (i for i in range(min(self.table.width - 1, 2)) if i not in self.whole)
        found = (i for i in near if is_coordinate(self.values[:, i], is_named=False, runs=runs))
        return next(found, None)

    def profile(self, column: int, value: int) -> Profile:
        places = groups_of(self.values[:, column])
        return Profile.of(self.table.values[:, value], places, int(places.max()) + 1)

    def are_equivalent(self, one: int, other: int) -> bool:
        pair = self.values[:, one], self.values[:, other]
        return n_distinct(*pair) == n_distinct(pair[0]) == n_distinct(pair[1])

    def configurations(self, value: int, t: int | None = None) -> int | None:
        """None where mere repetition of all the labels is more like the configurations."""
        counters = [
            i
            for i in (self.indices if t is None else self.repeating)
            if self.values[:, i].min() >= 0 and (t is None or not self.are_equivalent(i, t))
        ]
        profiles = {i: self.profile(i, value) for i in counters if i != value}
        likeness = {i: one.likeness_to_samples for i, one in profiles.items() if not one.is_smooth}
        if not likeness:
            return None
        # Of a counter and a trajectory number, prefer the second.
        best = max(likeness, key=lambda i: (round(likeness[i], 6), np.ptp(self.values[:, i])))
        labels = self.table.labels({*counters, *(i for i in self.varying if i in self.labels)})
        repeats = len(self.values) // n_distinct(*(label.cells for label in labels))
        repetition = Profile(repeats, USUAL_SPREAD, is_smooth=False)
        return None if repeats > 1 and repetition.likeness_to_samples > likeness[best] else best


def guessed(columns: Columns, layout: str, remark: str = "") -> Roles:
    message = f"read {layout}, by a guess.{remark} Set {columns.spelt} to confirm it."
    return columns, [Notice("columns_guessed", message)]


def has_unit_steps(column: Floats) -> bool:
    return bool((np.diff(np.unique(column)) == 1).all())
