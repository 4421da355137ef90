"""Tables with one measurement in each row: the roles of their columns, and their samples."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.data.formats.labels import RowLabels
from hpc_qpv.data.formats.roles import WIDEST_LONG_FORM, ColumnKinds, Roles, guessed, has_unit_steps
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import NumberTable, groups_of, may_label, role_of
from hpc_qpv.data.orientation import Profile, time_among

MAX_MEASUREMENTS = 4
"""In a row of a long table with one column to count by, or none that is clearly time."""


def is_long(kinds: ColumnKinds) -> bool:
    """Whether the table is in long form: by its header, or by recurring whole numbers."""
    named = kinds.named
    if "t" in named and not named.keys().isdisjoint({"value", "config"}):
        return True
    if "t" in named and named["t"] not in kinds.whole:
        return True
    is_bare = kinds.table.width == len(named)
    if {"config", "value"} <= named.keys() and (is_bare or named["config"] in kinds.labels):
        return True
    counting = [i for i in kinds.labels if i in kinds.whole and i in kinds.varying]
    is_narrow = len(kinds.measured) <= MAX_MEASUREMENTS
    has_time = not is_narrow and any(
        kinds.profile(i, kinds.measured[0]).is_smooth for i in counting or kinds.indices
    )
    if kinds.options.one_of_many:
        return is_narrow or has_time or not (counting or Profile.along(kinds.values, 1).is_smooth)
    has_grid = len(counting) + kinds.is_numbered > 1 and kinds.table.width <= WIDEST_LONG_FORM
    repeats = bool(kinds.repeating) or named.get("t") in counting
    is_long_enough = bool(kinds.measured) and len(kinds.values) > 3
    return repeats and is_long_enough and (is_narrow or (has_time and has_grid))


def long_roles(kinds: ColumnKinds) -> Roles:
    roles = {role: i for role, i in kinds.named.items() if role in Columns.model_fields}
    if kinds.options.column:
        roles["value"] = kinds.table.header.index(kinds.options.column)
        roles.pop("imag", None)
    given = {*map(role_of, kinds.table.header), kinds.options.column and "value"} & {*roles}
    value = roles.get("value", kinds.measured[0] if kinds.measured else kinds.table.width - 1)
    counters = [i for i in kinds.repeating or kinds.indices if i != value]
    if "t" not in roles and (counters or "config" not in roles):
        roles["t"] = _time(kinds, counters, value)
    if "value" not in roles:
        roles |= _value(kinds, roles)
    is_open = "config" not in roles and not (kinds.options.one_of_many or kinds.is_numbered)
    if is_open and (config := kinds.configurations(roles["value"], roles.get("t"))) is not None:
        roles["config"] = config
    columns = kinds.table.setting(**roles)
    found = roles.keys() - given
    is_obvious = len(roles) == kinds.table.width and (
        (found == {"value"} and roles["value"] not in kinds.whole)
        or (kinds.options.one_of_many and "config" not in roles)
    )
    if not found or (is_obvious and not series_of(kinds.table, roles)):
        return columns, []
    others = set(kinds.measured) - set(roles.values())
    remark = " Other columns hold measurements too." * bool(others)
    if names := series_of(kinds.table, roles):
        remark = f" Its columns {listing(names)} hold measurements, of which key chooses one."
    return guessed(columns, "in long form", remark)


def series_of(table: NumberTable, roles: dict[str, int]) -> tuple[str, ...]:
    """The names of the columns of measurements, if there are several and none is "the value"."""
    if "value" not in roles or not table.header or role_of(table.header[roles["value"]]):
        return ()
    names = [
        name
        for column, name in enumerate(table.header)
        if column != roles.get("t") and not role_of(name) and not may_label(table.values[:, column])
    ]
    if len(names) == 2 and re.search(r"(?i)^im|[_.]i(m|mag)?$", names[1]):
        return ()
    return tuple(names) if len(names) > 1 and len(set(names)) == len(names) else ()


def _value(kinds: ColumnKinds, roles: dict[str, int]) -> dict[str, int]:
    """The column of the value, and of its imaginary part if that comes last, as in "t re im"."""
    rest = [i for i in range(kinds.table.width) if i not in roles.values()]
    if not rest:
        raise InputError("it holds no measurements, only whole numbers that count")
    measured = [i for i in rest if i in kinds.measured] or rest
    value = next((i for i in measured if i > roles.get("t", -1)), measured[0])
    last = kinds.table.width - 1
    if rest[-2:] == [last - 1, last] == [roles.get("t", last) + 1, value]:
        value -= not kinds.values[:, last - 1].any()  # a real part may well be zero
    has_imag = value == last - 1 and last in rest and "imag" not in roles
    return {"value": value, "imag": last} if has_imag else {"value": value}


def _time(kinds: ColumnKinds, counters: list[int], value: int) -> int:
    counters = [
        i for i in counters if not any(kinds.are_equivalent(i, j) for j in counters if j < i)
    ]
    if not counters:
        raise InputError(
            f"it should hold one configuration, but has {len(kinds.values)} rows of "
            f"{kinds.table.width} numbers. Set columns, as in {{value: 0, imag: 1}}; for whole "
            "chains, list the files"
        )
    profiles = [kinds.profile(column, value) for column in counters]
    if (smooth := time_among(profiles)) is not None:
        return counters[smooth]
    first, *others = (counters[i] for i in np.argsort([-one.spread for one in profiles]))
    setting = kinds.table.setting
    if not others:
        has_numbers = kinds.is_numbered or kinds.options.one_of_many or "config" in kinds.named
        if (
            has_numbers
            or len(kinds.varying) > 1
            or kinds.values[0, first] != kinds.values[1, first]
        ):
            return first
        raise InputError(
            f"it is in long form, but column {first} may be the time or the configuration; set "
            f"{setting(t=first, value=value).spelt} or {setting(config=first, value=value).spelt}"
        )
    widest, second = sorted((one.spread for one in profiles), reverse=True)[:2]
    stepping = [i for i in counters if has_unit_steps(kinds.values[:, i])]
    if widest > 3 * second or len(stepping) == 1:
        return first if widest > 3 * second else stepping[0]
    one, other = counters[:2]
    raise InputError(
        "it is in long form, but which column is the time cannot be told; set "
        f"{setting(t=one, value=value, config=other).spelt} or "
        f"{setting(t=other, value=value, config=one).spelt}"
    )


def long_samples(
    table: NumberTable, roles: dict[str, int], rows: RowLabels, options: Options
) -> tuple[Stored, Ints]:
    """Each row is one measurement. Also returns each configuration's first row."""
    values = table.values[:, roles["value"]]
    if "imag" in roles:
        values = values.astype(np.complex128)
        values.imag = table.values[:, roles["imag"]].real
    times, numbers = rows.times, rows.numbers
    if numbers is not None:
        named = [numbers] if rows.chains is None else [rows.chains, numbers]
        samples = _in_order_of_appearance(groups_of(*named))
    elif times is None:
        stored = Stored(values[None, :] if options.one_of_many else values[:, None])
        return stored, np.arange(len(stored.values))
    else:
        restarts = np.flatnonzero(times == times[0])
        t_runs_fastest = len(restarts) < 2 or restarts[1] > 1
        samples = np.cumsum(times == times[0]) - 1 if t_runs_fastest else _repeats(times)
    starts = np.unique(samples, return_index=True)[1]
    slots = _repeats(samples) if times is None else times
    own = None if numbers is None else numbers[starts]
    return _fill(table, values, samples, slots, own, times), starts


def _in_order_of_appearance(groups: Ints) -> Ints:
    first = np.unique(groups, return_index=True)[1]
    return np.argsort(np.argsort(first))[groups]


def _repeats(labels: NDArray[Any]) -> Ints:
    """How often each label has occurred before."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), np.int64)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def _fill(
    table: NumberTable,
    values: NDArray[Any],
    rows: Ints,
    slots: NDArray[Any],
    numbers: Ints | None,
    times: NDArray[Any] | None,
) -> Stored:
    """Put each value in its cell, where every cell gets exactly one."""
    distinct, columns = np.unique(slots, return_inverse=True)

    def configuration(row: int) -> str:
        return f"configuration {numbers[row]}" if numbers is not None else "the configuration"

    if (again := _repeats(rows * len(distinct) + columns)).any():
        at = int((again > 0).argmax())
        message = f"{table.place(at)}: {configuration(rows[at])} has t={slots[at]} twice"
        raise InputError(f"{message}; remove the duplicate, or average its sources first")
    counts = np.bincount(rows)
    if (short := counts < len(distinct)).any():
        row = int(counts.argmin())
        # Where few rows have a time, it is that time which is wrong, not the many without it.
        if 2 * short.sum() > len(counts) > 2 and np.bincount(columns).min() == 1:
            at = int(np.flatnonzero(columns == np.bincount(columns).argmin())[0])
            raise InputError(f"{table.place(at)}: no other configuration has t={slots[at]}")
        present = np.flatnonzero(rows == row)
        absent = np.setdiff1d(distinct, slots[present])
        cause = "the file seems cut off; " if present[-1] == len(rows) - 1 else ""
        raise InputError(
            f"{table.place(present[0])}: {configuration(row)} that begins here lacks "
            f"t={listing(absent, 8)}; {cause}remove or complete it"
        )
    samples = np.empty((len(counts), len(distinct)), values.dtype)
    samples[rows, columns] = values
    return Stored(samples, times=None if times is None else distinct, numbers=numbers)
