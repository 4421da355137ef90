"""From a table and the roles of its columns to samples by configuration and time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.tables import Columns, flow
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.formats import labels
from hpc_qpv.data.formats.headings import differ, with_sections
from hpc_qpv.data.formats.long_form import is_long, long_roles, long_samples, series_of
from hpc_qpv.data.formats.roles import ColumnKinds, Roles
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import (
    Label,
    NumberTable,
    groups_of,
    increases,
    is_whole,
    may_label,
    n_distinct,
    role_of,
)
from hpc_qpv.data.formats.wide_form import (
    check_blanks,
    kind_of_samples,
    wide_roles,
    wide_samples,
    with_errors_roles,
)

AS_ONE = "if all is one correlator, set format: table"


def arrange(table: NumberTable, options: Options) -> Stored:
    table = replace(_with_numbers_as_header(table), counts_text=options.where is not None)
    chosen = {label.place for label in labels.named_in(table, options.where)}
    used_by_where = [column for column, place in enumerate(table.places) if place in chosen]
    naming = _naming_text(table, options, chosen)
    columns, notices = options.columns, list[Notice]()
    if columns is None:
        settings = (*sorted(chosen), replace(options, where=None, key=None), naming)
        if settings not in table.roles:
            kinds = ColumnKinds(table, options, used_by_where, naming is not None)
            table.roles[settings] = _recognised(kinds)
        columns, known = table.roles[settings]
        notices += known
    roles = _positions(table, columns, naming)
    if options.where:
        table = labels.selected(table, options.where)
    if roles == {"first": 2} and kind_of_samples(table.values) is not None:
        options = replace(options, times_in_rows=True)
    rows = _rows(table, roles, naming)
    pooled = _pooled_labels(table, rows, options)
    if "value" in roles:
        stored, starts = long_samples(table, roles, rows, options)
    else:
        stored, starts = wide_samples(table, roles, rows, used_by_where, options)
        if options.columns is None and stored.times is None:
            notices += check_blanks(table, columns)
    if len(starts):
        notices += _check_pooled(table, stored, starts, pooled, options)
        others = [label for label in rows.labels if all(label is not one for one in pooled)]
        stored = with_sections(stored, table, starts, others, options)
        if rows.chains is not None:
            stored = replace(stored, chains=rows.chains[starts].tolist())
    if stored.times is not None and stored.times.dtype.kind == "f":
        stored = replace(
            stored, coordinate=stored.times.astype(np.float64), times=np.arange(len(stored.times))
        )
    if stored.config_axis == 1 and (first := roles.get("first", 0)) >= 2:
        stored = replace(stored, resampled=kind_of_samples(table.values[:, first - 2 :]))
    unused = [label.place for label in rows.labels if label.place not in table.places]
    if unused and not table.counts_text:
        message = f"column {listing(unused)} holds text and is skipped; columns does not count it."
        notices.append(Notice("text_column_skipped", message))
    ensembles = [one for one in table.labels(range(table.width)) if role_of(one.name) == "ensemble"]
    return replace(
        stored,
        ensembles=frozenset(str(one.at(row)) for one in ensembles[:1] for row in (0, *starts)),
        columns=columns,
        series=series_of(table, roles) if any(n.code == "columns_guessed" for n in notices) else (),
        remarks=" ".join((*table.titles, stored.remarks)),
        notices=(*table.notices, *notices, *stored.notices),
    )


def _recognised(kinds: ColumnKinds) -> Roles:
    table = kinds.table
    if not kinds.measured and table.width in table.blanks and table.width <= 3:
        raise InputError("it holds no measurements: the column after its whole numbers is empty")
    if kinds.options.one_of_many and 1 in table.values.shape:
        return (table.setting(first=0) if len(table.values) == 1 else table.setting(value=0)), []
    if not kinds.options.one_of_many and (roles := with_errors_roles(table)):
        return roles
    is_long_form = kinds.options.column or is_long(kinds)
    return long_roles(kinds) if is_long_form else wide_roles(kinds)


def _with_numbers_as_header(table: NumberTable) -> NumberTable:
    """A first row that counts up, as savetxt writes it. Its corner may stand above labels."""
    if len(table.values) < 3 or table.width < 3:
        return table
    first, second = table.values[:2]
    counted = first[1:] if table.width > 3 else first
    is_even = (np.diff(counted) == 1).all() or (table.width > 7 and increases(counted.real))
    if not (is_whole(counted).all() and is_even) or is_whole(second[2:]).any():
        return table
    message = f"{table.place(0)} holds only whole numbers and was taken for a header, not for data."
    return replace(
        table.rows(np.arange(1, len(table.values))),
        header=tuple(f"{number:.0f}" for number in first.real),
        notices=(*table.notices, Notice("numerical_header", message)),
    )


def _naming_text(table: NumberTable, options: Options, chosen: set[int]) -> int | None:
    """The place of the column of text that names the configurations."""
    given = options.columns and options.columns.config
    if isinstance(given, str) or (isinstance(given, int) and table.counts_text):
        named = labels.find(table, given, ("columns", "config"))
        is_text = named.place not in table.places
        return (
            named.place
            if is_text and labels.names_configurations(replace(named, name="cfg"))
            else None
        )
    if given is not None or options.one_of_many or "config" in map(role_of, table.header):
        return None
    free = (text for text in table.texts if text.place not in chosen)
    return next((text.place for text in free if labels.names_configurations(text)), None)


def _positions(table: NumberTable, columns: Columns, naming: int | None) -> dict[str, int]:
    """For each role, its column among those of numbers."""
    roles = {}
    for role, name in columns:
        if name is None or (role == "config" and naming is not None):
            continue
        counted = table if table.counts_text or isinstance(name, str) else replace(table, texts=())
        place = labels.find(counted, name, ("columns", role)).place
        if place not in counted.places:
            raise InputError(f"column {name} holds text, so it cannot be {role}", ("columns", role))
        roles[role] = counted.places.index(place)
    if len(set(roles.values())) < len(roles):
        raise InputError(
            "one column is given two roles; give each role under columns its own column",
            ("columns",),
        )
    return roles


def _indices(table: NumberTable, roles: dict[str, int], role: str) -> Ints | None:
    if role not in roles:
        return None
    column = table.values[:, roles[role]]
    if not (whole := is_whole(column)).all():
        row = int(whole.argmin())
        message = f"{table.place(row)}: {column[row]:g} in column {roles[role]} is not whole"
        raise InputError(f"{message}, so that column cannot be {role}", ("columns", role))
    return column.real.astype(np.int64)


def _times(table: NumberTable, roles: dict[str, int]) -> NDArray[Any] | None:
    """Numbers that are not whole must rise, or recur, so that no measurement passes for time."""
    if "t" in roles and not is_whole(column := table.values[:, roles["t"]]).all():
        counts = np.unique(column, return_counts=True)[1]
        is_real = len(counts) > 2 and np.isfinite(column).all() and not column.imag.any()
        if is_real and (increases(column.real) or np.median(counts) > 1):
            return np.array(column.real)
    return _indices(table, roles, "t")


def _rows(table: NumberTable, roles: dict[str, int], naming: int | None) -> labels.RowLabels:
    numbers, chains = _indices(table, roles, "config"), None
    unused = range(table.width if "value" in roles else roles.get("first", 0))
    free = [i for i in unused if i not in roles.values() and may_label(table.values[:, i])]
    left = []
    for label in table.labels(free):
        if label.place == naming:
            numbers, chains = labels.configurations_in(label)
        else:
            left.append(label)
    streams = [label for label in left if role_of(label.name) == "chain"]
    if streams and numbers is not None:
        left = [label for label in left if label is not streams[0]]
        _, firsts, inverse = np.unique(streams[0].cells, return_index=True, return_inverse=True)
        chains = np.array([str(streams[0].at(row)) for row in firsts])[inverse]
    return labels.RowLabels(_times(table, roles), numbers, chains, left)


def _pooled_labels(table: NumberTable, rows: labels.RowLabels, options: Options) -> list[Label]:
    """The labels that may mark channels, unless `columns` says that they mark samples."""
    needed = labels.separating(rows.labels, [np.zeros(len(table.values)), *rows.known])
    remark = ""
    are_samples = not needed
    if rows.numbers is None and not options.one_of_many:
        remark, are_samples = f"; {AS_ONE}", True
        n_times = 1 if rows.times is None else n_distinct(rows.times)
        if options.format == "table" or not labels.span_channels(needed, n_times):
            needed = []
    needed = needed or [
        label
        for label in rows.labels
        if role_of(label.name) == "ensemble" and n_distinct(label.cells) > 1
    ]
    given = None if options.where or options.one_of_many else options.columns
    if not needed or (given and are_samples and (given.t is None or given.value is not None)):
        return needed
    raise labels.several_channels(needed, options, remark + _recount(table, options))


def _recount(table: NumberTable, options: Options) -> str:
    is_shifted = table.texts and options.columns and not table.counts_text
    return ". With where, the numbers in columns count the columns of text too" * bool(is_shifted)


def _check_pooled(
    table: NumberTable, stored: Stored, starts: Ints, pooled: list[Label], options: Options
) -> list[Notice]:
    """Check that pooled rows are one correlator: source times may be pooled, momenta may not."""
    if not pooled:
        return []
    error = labels.several_channels(pooled, options, f"; {AS_ONE}{_recount(table, options)}")
    groups = groups_of(*(label.cells[starts] for label in pooled))
    first, *others = (stored.values.real[groups == group] for group in range(groups.max() + 1))
    if any(differ(first, other) for other in others):
        raise error
    message = (
        f"the labels in column {listing(label.key for label in pooled)} vary, but all is read as "
        f"one. To choose, set where: {flow(error.choices[0])}; {AS_ONE}{_recount(table, options)}."
    )
    return [Notice("maybe_several", message)]
