"""Tables with a configuration or a time in each row: their columns' roles, and their samples."""

import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.labels import RowLabels
from hpc_qpv.data.formats.roles import ColumnKinds, Roles, guessed, has_unit_steps
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import (
    CONFIGURATION_LABEL,
    NumberTable,
    groups_of,
    increases,
    is_numbering,
    n_distinct,
)
from hpc_qpv.data.orientation import Profile, configurations_among

MIN_SAMPLES = 8
ERRORS_APART = 6
"""In units of the scatter. A column that never lies so far from the samples may be one of them."""
NORMALISED = (0, 1, -1)
"""What a correlator may well be at its first time, on every configuration."""
TIME_LABEL = re.compile(r"(?:(?:\w+[_(])?t\s?[=_]?\s?|C[(\[])?(-?\d{1,9})[)\]]?", re.IGNORECASE)


def with_errors_roles(table: NumberTable) -> Roles | None:
    """Rows of a time, a mean, its error, and the samples that these come from."""
    for mean in (1, 0):
        if kind_of_samples(table.values[:, mean:]) is None:
            continue
        if mean and not increases(table.values[:, 0].real):
            raise InputError(
                "columns 1 and 2 are the mean and the error of the rest, but column 0 does not "
                "rise as a time would; put the times in column 0, and sort the rows by them"
            )
        columns = table.setting(t=0 if mean else None, first=mean + 2)
        message = (
            f"columns {mean} and {mean + 1} are the mean and the error of the rest, and are not "
            f"read as samples. Set {columns.spelt} to confirm it."
        )
        return columns, [Notice("columns_guessed", message)]
    return None


def kind_of_samples(values: NDArray[Any]) -> Literal["jackknife", "bootstrap", False] | None:
    """The value for `resampled`, if each row starts with the mean and the error of its samples."""
    count = values.shape[1] - 2
    if count < MIN_SAMPLES or len(values) < 2 or np.iscomplexobj(values):
        return None
    values = values[:: max(len(values) // 64, 1)]
    with np.errstate(all="ignore"):
        scatter = values[:, 2:].std(axis=1, ddof=1)
        means, errors, samples = values[:, 0], values[:, 1], values[:, 2:]
        varies = scatter > 1e-12 * np.abs(means)
        distance = (np.abs(means - samples.mean(axis=1)) / scatter)[varies]
        ratio = (errors / scatter)[varies]
        apart = (np.abs(errors - samples.mean(axis=1)) / scatter)[varies]
    if varies.sum() < 2 or apart.max() < ERRORS_APART:
        return None
    # A bootstrap's central value misses the mean of its samples by their bias and by chance.
    kinds: dict[Literal["jackknife", "bootstrap", False], tuple[float, float]] = {
        "jackknife": ((count - 1) / np.sqrt(count), 0.3),
        "bootstrap": (1, 0.3),
        False: (1 / np.sqrt(count), 0.01),
    }
    for kind, (factor, farthest) in kinds.items():
        misses = np.abs(ratio / factor - 1)
        if np.median(misses) < 0.15 and misses.max() < 0.5 and np.median(distance) < farthest:
            return None if Profile.along(samples, 1).is_smooth else kind
    return None


def wide_roles(kinds: ColumnKinds) -> Roles:
    """Columns before the measurements number the rows, or label them."""
    table, plain = kinds.table, kinds.table.setting(first=0)
    if table.width == 1 or not kinds.measured:
        is_numbered = table.width > 1 and len(kinds.values) > 7 and 0 in kinds.whole
        if "config" in kinds.named or (is_numbered and increases(kinds.values[:, 0])):
            return _numbered(kinds, kinds.named.get("config", 0), 1)
        return plain, []
    first = kinds.measured[0]
    leading = [i for i in kinds.varying if i < first and not _is_rounded(kinds, i)]
    labels = [i for i in leading if _recurs(kinds.values[:, i])]
    if "config" in kinds.named:
        config = kinds.named["config"]
        has_labels = any(i < first and i != config for i in kinds.whole) and config < first
        return _numbered(kinds, config, first if has_labels and (config or leading[1:]) else None)
    if not leading:
        last = table.width - 1
        is_last = (
            last in kinds.whole and len(kinds.values) > 3 and is_numbering(kinds.values[:, last])
        )
        column = kinds.named.get("t", last if is_last and last - 1 in kinds.measured else None)
        return (plain, []) if column is None else _numbered(kinds, column, None)
    has_labels = bool(labels or table.texts or leading[1:])
    if kinds.options.one_of_many or (has_labels and all(i in kinds.labels for i in leading)):
        return _labelled(kinds, first)
    if first == 1 and _is_summary(kinds):
        raise InputError(
            "it holds no samples: one row for each time, as in a table of means and errors or a "
            "single configuration. The bootstrap needs the measurement on every configuration. "
            "(If each row is one, set columns: {config: 0})"
        )
    normalised = first == 2 and leading == [0] and kinds.values[0, 1] in NORMALISED
    if (first == 1 or normalised) and is_numbering(kinds.values[:, 0]):
        return _numbered(kinds, 0, None)
    config = max(leading, key=lambda column: n_distinct(kinds.values[:, column]))
    role = "t" if _are_rows_times(kinds, config, first) else "config"
    raise InputError(
        f"column {config} holds only whole numbers, so it may count the rows or be data; "
        f"set {table.setting(**{role: config}, first=first).spelt} or {plain.spelt}"
    )


def _labelled(kinds: ColumnKinds, first: int) -> Roles:
    counters = [i for i in kinds.indices if i < first]
    times = [i for i in counters if _are_rows_times(kinds, i, first)]
    roles: dict[str, int | None] = {"first": first}
    if "t" in kinds.named or times:
        by_count = sorted(times, key=lambda i: n_distinct(kinds.values[:, i]))
        roles["t"] = kinds.named["t"] if "t" in kinds.named else by_count[-1]
    elif not (kinds.options.one_of_many or kinds.is_numbered):
        roles["config"] = kinds.configurations(first)
    return guessed(kinds.table.setting(**roles), "with labels before the measurements")


def _numbered(kinds: ColumnKinds, column: int, first: int | None) -> Roles:
    setting = kinds.table.setting
    first = None if first == 1 else first
    if "config" in kinds.named:
        return setting(config=column, first=first), []
    plain = setting(first=0)
    names = [name for other, name in enumerate(kinds.table.header) if other != column]
    if "t" in kinds.named and all(map(CONFIGURATION_LABEL.fullmatch, names)):
        return setting(t=column), []
    is_time = "t" in kinds.named or _are_rows_times(kinds, column, 0)
    one, other = ("t", "config") if is_time else ("config", "t")
    meanings = {"t": "times", "config": "configuration numbers"}
    chosen, leading = setting(**{one: column}), kinds.values[:2, column]
    message = (
        f"column {getattr(chosen, one)} ({leading[0]:.0f}, {leading[1]:.0f}, ...) was taken for "
        f"{meanings[one]}. Set {chosen.spelt} to confirm it, {setting(**{other: column}).spelt} "
        f"if it holds {meanings[other]}, or {plain.spelt} if it is data."
    )
    return chosen, [Notice("columns_guessed", message)]


def _are_rows_times(kinds: ColumnKinds, column: int, first: int) -> bool:
    if kinds.options.times_in_rows is not None:
        return kinds.options.times_in_rows
    others = [i for i in range(first, min(first + 256, kinds.table.width)) if i != column]
    block = kinds.table.values[:, others]
    places = np.broadcast_to(groups_of(kinds.values[:, column])[:, None], block.shape)
    rows = Profile.of(block, places, int(places.max()) + 1)
    columns = Profile.along(block, 1, kinds.table.width - first)
    return configurations_among([rows, columns], 0) == 1


def _is_rounded(kinds: ColumnKinds, column: int) -> bool:
    """Whether the column is whole just for being large, and printed short."""
    pair = kinds.values[:, column : column + 2]
    size, next_size = np.median(np.abs(pair), axis=0)
    is_alike = size >= 1e4 and size / 100 < next_size < 10 * size
    return bool(is_alike) and not is_numbering(pair[:, 0])


def _is_summary(kinds: ColumnKinds) -> bool:
    leading = kinds.values[:, 0]
    has_errors = kinds.table.names_errors
    is_open = kinds.options.times_in_rows is not False and (kinds.table.width <= 3 or has_errors)
    return is_open and increases(leading) and has_unit_steps(leading)


def _recurs(column: Floats) -> bool:
    return bool(np.unique(column, return_counts=True)[1].min() > 1)


def wide_samples(
    table: NumberTable,
    roles: dict[str, int],
    rows: RowLabels,
    used_by_where: list[int],
    options: Options,
) -> tuple[Stored, Ints]:
    """Each row is a configuration or a time. Also returns each configuration's row, if any."""
    indices = {roles.get("t"), roles.get("config"), *used_by_where}
    kept = [column for column in range(roles.get("first", 0), table.width) if column not in indices]
    if not kept:
        raise InputError("no column is left for the measurements", ("columns",))
    values = table.values[:, kept]
    names = [table.header[column] for column in kept] if table.header else []
    if rows.times is not None or (options.times_in_rows and rows.numbers is None):
        stored = Stored(values, config_axis=1, numbers=_header_numbers(names, CONFIGURATION_LABEL))
        if rows.times is not None:
            if n_distinct(rows.times) < len(values):
                message = (
                    "times repeat, as in long form; set value to the column of the measurements"
                )
                raise InputError(message, ("columns",))
            order = np.argsort(rows.times)
            stored = replace(stored, values=values[order], times=rows.times[order])
        return stored, np.arange(0)
    times = _header_numbers(names, TIME_LABEL)
    notices = []
    if times is not None:
        values, times = values[:, np.argsort(times)], np.sort(times)
        if times[0] != 0:
            message = f"by the header, the first time is {times[0]}; set first_t if that is not so."
            notices.append(Notice("header_times", message))
    stored = Stored(values, times=times, numbers=rows.numbers, notices=tuple(notices))
    return stored, np.arange(len(values))


def _header_numbers(names: list[str], pattern: re.Pattern[str]) -> Ints | None:
    matches = [pattern.fullmatch(name) for name in names]
    numbers = np.array([int(match[1]) for match in matches if match], np.int64)
    return numbers if 1 < len(np.unique(numbers)) == len(names) else None


def check_blanks(table: NumberTable, columns: Columns) -> list[Notice]:
    """Where only their positions give the times, an empty column may be one of them."""
    first = 0 if columns.config is None else 1
    if inside := [column for column in table.blanks if first < column < table.width]:
        raise InputError(
            f"{table.place(0)}: two tabs follow column {inside[0] - 1} in every line, which may "
            f"be an empty time or padding; write nan there, or set {columns.spelt} for padding"
        )
    if first or 0 not in table.blanks:
        return []
    message = (
        f"every line begins with an empty cell, which is skipped. Set {columns.spelt} to confirm "
        "it, and first_t: 1 as well if that cell is t=0."
    )
    return [Notice("blank_column_skipped", message)]
