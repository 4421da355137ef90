"""A rectangle of numbers whose columns have no roles yet, and the text beside them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import Notice

LARGEST_INDEX = 10**15
LARGEST_NUMBER = 10**9
"""Above it, whole numbers that do not ascend are large measurements printed to few digits."""

CONFIGURATION_NAME = r"(?:cfg|cnfg|conf(?:ig(?:uration)?)?|traj(?:ectory)?)"
CONFIGURATION_LABEL = re.compile(rf"(?:{CONFIGURATION_NAME}[\s_.=-]?)?(\d{{1,18}})", re.IGNORECASE)
HEADER_NAMES = {
    "t": r"t|time(_?slice)?s?|t_?slice|tau|nt|t/a|x_?0|dt|t/a\^?2|t_?flow|flow_?t(ime)?",
    "config": rf"[in]?_?{CONFIGURATION_NAME}([_ ]?(id|no|nr|num|number))?s?|sweep|sample",
    "value": r"val(ue)?|data|c|(c|corr)(\(t\)|_?t)|corr(elator)?|((c|corr|value)[_.])?re(al)?"
    r"|re(al)?[_ (](c|corr|part|c\(t\))\)?",
    "imag": r"((c|corr|value)[_.])?im(ag)?|im(ag)?[_ (](c|corr|part|c\(t\))\)?",
    "chain": r"chain|stream|replica|replicum|rep|series",
    "ensemble": r"ens(emble)?([_ ]?(id|name))?",
}


def role_of(name: str) -> str | None:
    """What a column with this name in the header holds."""
    roles = (role for role, names in HEADER_NAMES.items() if re.fullmatch(names, name.lower()))
    return next(roles, None)


@dataclass(frozen=True)
class Label:
    """A column of text or of numbers, as far as it tells rows apart."""

    place: int
    """Its position among all the columns, from 0."""

    name: str
    cells: NDArray[Any]

    @property
    def key(self) -> str | int:
        """What `where` calls it."""
        return self.name or self.place

    def at(self, row: int) -> str | float:
        cell = self.cells[row].item()
        return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


@dataclass(frozen=True)
class NumberTable:
    values: NDArray[Any]
    """Real or complex."""

    header: tuple[str, ...] = ()
    lines: Sequence[int] = ()
    """The line of each row, for text."""

    notices: tuple[Notice, ...] = ()
    comments: Mapping[int, str] = field(default_factory=dict)
    """By line."""

    blanks: tuple[int, ...] = ()
    """The columns before which an empty one was skipped; `width` for one at the end."""

    titles: tuple[str, ...] = ()
    texts: tuple[Label, ...] = ()
    counts_text: bool = False
    """Whether the settings count the columns of text when they name a column by number."""

    roles: dict[object, tuple[Columns, list[Notice]]] = field(default_factory=dict)
    """A cache of the recognised roles, by the settings that affect them."""

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def names_errors(self) -> bool:
        return any(re.search(r"err|sigma|std|sdev", name.lower()) for name in self.header)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if len(self.lines) else f"row {row}"

    def rows(self, kept: Ints) -> Self:
        texts = tuple(replace(text, cells=text.cells[kept]) for text in self.texts)
        lines = [self.lines[row] for row in kept.tolist()] if len(self.lines) else ()
        return replace(self, values=self.values[kept], lines=lines, texts=texts, roles={})

    def labels(self, columns: Iterable[int]) -> list[Label]:
        """These columns of numbers and all those of text, from left to right."""
        places, names = self.places, self.header or [""] * self.width
        own = [Label(places[i], names[i], self.values[:, i].real) for i in columns]
        return sorted([*own, *self.texts], key=lambda label: label.place)

    @property
    def places(self) -> list[int]:
        """The position of each column of numbers among all the columns."""
        taken = {text.place for text in self.texts}
        return [place for place in range(self.width + len(taken)) if place not in taken]

    def setting(self, **roles: int | None) -> Columns:
        """The setting that gives these columns of numbers these roles."""
        places = self.places if self.counts_text else range(self.width)
        return Columns(**{role: places[i] for role, i in roles.items() if i is not None})


def groups_of(*columns: NDArray[Any]) -> Ints:
    """For each row, the number of its combination of cells among those that occur, in order."""
    groups = np.zeros(len(columns[0]), np.int64)
    for index, column in enumerate(columns):
        distinct, inverse = np.unique(column, return_inverse=True)
        groups = groups * len(distinct) + inverse
        if index:
            groups = np.unique(groups, return_inverse=True)[1]
    return groups


def n_distinct(*columns: NDArray[Any]) -> int:
    return int(groups_of(*columns).max()) + 1


def is_whole(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Which values could number a time or a configuration."""
    real = values.real
    return (values.imag == 0) & (np.abs(real) < LARGEST_INDEX) & (real == np.rint(real))


def may_count(column: NDArray[Any]) -> bool:
    if not is_whole(column).all():
        return False
    whole = column.real
    if (np.abs(whole) < LARGEST_NUMBER).all():
        return True
    return len(whole) > 7 and whole[0] < whole[-1] and bool((np.diff(whole) >= 0).all())


def increases(column: Floats) -> bool:
    return bool((np.diff(column) > 0).all())


def is_numbering(column: Floats) -> bool:
    """Whole numbers that ascend, or that mostly differ and lie one stride apart once sorted."""
    if not may_count(column):
        return False
    if increases(column):
        return True
    steps = np.diff(np.unique(column))
    if len(steps) < max(2, len(column) // 2 - 1):
        return False
    return bool(2 * np.unique(steps, return_counts=True)[1].max() > len(steps))


def is_coordinate(column: NDArray[Any], *, is_named: bool, runs: int = 1) -> bool:
    """Whether it goes through the same rising values, such as flow times, at least so often.

    Without a name in the header, it must do so in even steps.
    """
    length = len(np.unique(column))
    if length < 3 or len(column) % length or len(column) < runs * length or column.imag.any():
        return False
    rows = column.real.reshape(-1, length)
    steps = np.diff(rows[0])
    is_even = length > 3 and np.ptp(steps) < steps.min() / 100
    return bool((rows == rows[0]).all() and (steps > 0).all() and (is_named or is_even))


def may_label(column: NDArray[Any]) -> bool:
    """Whether every value recurs, as those of a mass do and rounded measurements do not."""
    if column.imag.any() or not np.isfinite(column).all():
        return False
    counts = np.unique(column.real, return_counts=True)[1]
    if may_count(column):
        return 2 * len(counts) <= len(column) + 1
    return len(counts) == 1 or counts.min() >= 4
