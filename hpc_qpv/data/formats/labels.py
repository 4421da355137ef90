"""The columns that label a table's rows: with a channel, a chain or a configuration."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.tables import Where, flow
from hpc_qpv.core.arrays import Flags, Ints
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.data.formats.stored import Options
from hpc_qpv.data.formats.table import (
    CONFIGURATION_NAME,
    Label,
    NumberTable,
    groups_of,
    may_count,
    role_of,
)
from hpc_qpv.data.order import numbers_in

MAX_CHOICES = 1000


class SeveralChannels(InputError):
    """A table holds several correlators, and `where` does not choose one."""

    choices: Sequence[Where] = ()
    """For each correlator the `where` that reads it; those with labels near zero come first."""


@dataclass(frozen=True)
class RowLabels:
    """What the table says of each row."""

    times: NDArray[Any] | None
    """Whole numbers, or the values of a coordinate such as the flow time."""

    numbers: Ints | None
    chains: NDArray[np.str_] | None
    labels: list[Label]
    """The columns that are left, and may tell correlators apart."""

    @property
    def known(self) -> list[NDArray[Any]]:
        return [cells for cells in (self.chains, self.numbers, self.times) if cells is not None]


def find(table: NumberTable, key: str | int, setting: tuple[str, str]) -> Label:
    """The column of that name in the header, or else of that number among all the columns."""
    labels = table.labels(range(table.width))
    for spell in (str, str.lower):
        found = [label for label in labels if spell(label.name) == spell(str(key))]
        if len(found) == 1 and isinstance(key, str) and not key.isdecimal():
            return found[0]
    if str(key).isdecimal():
        if int(key) < len(labels):
            return labels[int(key)]
        raise InputError(
            f"there is no column {key}; the {len(labels)} columns count from 0", setting
        )
    names = [label.name for label in labels if label.name]
    known = f"{suggestion(str(key), names)}The header has: {listing(names)}"
    hint = known if names else "It has no header; give the column's number, from 0"
    raise InputError(f"no single column is named {key}. {hint}", setting)


def named_in(table: NumberTable, where: Where | None) -> list[Label]:
    return [find(table, key, ("where", str(key))) for key in where or ()]


def selected(table: NumberTable, where: Where) -> NumberTable:
    kept = np.ones(len(table.values), bool)
    for label, (key, wanted) in zip(named_in(table, where), where.items(), strict=True):
        matching = kept & _is(label.cells, wanted)
        if not matching.any():
            rows = np.flatnonzero(kept)[np.unique(label.cells[kept], return_index=True)[1]]
            among = "" if kept.all() else " with the labels before it"
            raise InputError(
                f"no row{among} has {str(wanted).removesuffix('.0')} in column {key}; "
                f"it holds {listing(map(label.at, rows))}",
                ("where", str(key)),
            )
        kept = matching
    return table.rows(np.flatnonzero(kept))


def _is(cells: NDArray[Any], wanted: str | float) -> Flags:
    if isinstance(wanted, str) == (cells.dtype.kind == "U") and (same := cells == wanted).any():
        return same
    # A number is the same however it is spelt, and after an array's single precision.
    distinct, inverse = np.unique(cells, return_inverse=True)
    return np.isclose([*map(_number, distinct)], _number(wanted), rtol=1e-7, atol=0)[inverse]


def _number(cell: str | float) -> float:
    with suppress(ValueError):
        return float(cell)
    return np.nan


def names_configurations(label: Label) -> bool:
    """Whether a column of text holds the likes of cfg_1000 and cfg_1010."""
    distinct = np.unique(label.cells).tolist()
    if not all(re.search(r"\d", cell) for cell in distinct):
        return False
    if label.name:
        return role_of(label.name) == "config"
    is_alike = len({re.sub(r"\d+", "0", cell) for cell in distinct}) == 1 and len(distinct) > 2
    is_telling = re.search(CONFIGURATION_NAME, distinct[0], re.IGNORECASE)
    return is_alike and bool(is_telling or len(distinct) >= 0.75 * len(label.cells))


def configurations_in(label: Label) -> tuple[Ints, NDArray[np.str_] | None]:
    """Each row's number, and its chain where the letters differ too, as in a100 and b100."""
    distinct, inverse = np.unique(label.cells, return_inverse=True)
    numbers = numbers_in(distinct.tolist())
    if numbers is None:
        numbers = np.array([int(re.findall(r"\d{1,18}", cell)[-1]) for cell in distinct])
    chains = np.array([re.sub(r"\d+", "", cell).strip("_-. ") for cell in distinct])
    return numbers[inverse], chains[inverse] if len(set(chains)) > 1 else None


def separating(labels: list[Label], cells: list[NDArray[Any]]) -> list[Label]:
    """The first labels, from the left, that tell apart the rows which share their `cells`."""
    groups = groups_of(*cells)
    needed = []
    for label in labels:
        finer = groups_of(groups, label.cells)
        if finer.max() > groups.max():
            needed.append(label)
        groups = finer
    return needed


def span_channels(labels: list[Label], n_times: int) -> bool:
    """Whether each combination of the labels has as many rows, and is not just a sample's count."""
    if not labels:
        return False
    counts = np.bincount(groups_of(*(label.cells for label in labels)))
    cells = labels[0].cells
    is_counter = len(labels) == 1 and counts[0] == n_times
    if is_counter and cells.dtype.kind == "f":
        is_counter = may_count(cells) and cells.min() >= 0
    return bool(counts.min() == counts.max()) and not is_counter


def several_channels(labels: list[Label], options: Options, remark: str = "") -> SeveralChannels:
    rows = np.sort(np.unique(groups_of(*(one.cells for one in labels)), return_index=True)[1])
    sizes = np.zeros(len(rows))
    for label in labels:
        if label.cells.dtype.kind == "f":
            sizes += np.abs(label.cells[rows])
        else:
            sizes += [
                bool(re.fullmatch(r"\W*(p|mom)?[^a-z]*[1-9][^a-z]*", c)) for c in label.cells[rows]
            ]
    choices: list[Where] = [
        {**(options.where or {}), **{label.key: label.at(row) for label in labels}}
        for row in rows[np.argsort(sizes, kind="stable")][:MAX_CHOICES]
    ]
    key = f"key: {flow(options.key)}, " if options.key else ""
    error = SeveralChannels(
        f"its rows hold {len(rows)} correlators; set {key}where: {flow(choices[0])}, or "
        f"another such as {listing(map(flow, choices[1:]), 3)}{remark}",
        ("where",),
    )
    error.choices = choices
    return error
