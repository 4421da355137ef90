"""The text in a table's lines: its header, and columns that must go before numbers are read."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hpc_qpv.data.formats.dialect import Dialect, is_data, is_number, is_plain, words
from hpc_qpv.data.formats.headings import CONFIGURATION
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.table import Label, role_of

SEPARATORS = (";", "\t", ",", None)
TUPLE = re.compile(r"\S*?[(\[{]?[-+]?\d+(?:[ ,] ?[-+]?\d{1,2}){2,3}[)\]}]?")
"""A momentum, such as (0,0,1)."""
WIDEST_EXAMINED = 24


def without_text_columns(lines: Lines) -> tuple[Lines, list[Label]]:
    """The lines from the first full row on, and the cells that each has lost."""
    # Pairs of neighbours, so that labels which alternate are all seen.
    step = max(len(lines.texts) // 32, 2)
    sample = [*lines.texts[::step], *lines.texts[1::step]]
    if 4 * sum(not is_plain(line) for line in sample) < len(sample) or not sample:
        return lines, []
    dialect = max(map(Dialect, SEPARATORS), key=lambda one: _n_numbers(one.fields(lines.texts[-1])))
    rows = [row for row in map(dialect.fields, sample) if _n_numbers(row)]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    full = [row for row in rows if len(row) == width]
    # One typo among the numbers does not make a column of text.
    places = [
        place
        for place in range(width)
        if min(place, width - place) < WIDEST_EXAMINED
        and sum(_is_text(row[place]) for row in full) >= max(2, len(full) / 4)
    ]
    if not places:
        return lines, []
    rows = [_padded(line, dialect, width) for line in lines.texts]
    full_rows = (at for at, row in enumerate(rows) if len(row) == width and _n_numbers(row))
    start = next(full_rows)
    if any(role_of(cell) for place, cell in enumerate(rows[start]) if place not in places):
        start = next(full_rows, start)  # it is a header that counts the times: chain,cfg,0,1,2
    lines, rows = lines.from_line(start), rows[start:]
    header = header_among(lines, dialect, width)
    names = header or [""] * width

    def without(row: list[str]) -> str:
        return ";".join(cell or "nan" for place, cell in enumerate(row) if place not in places)

    labels = [
        Label(place, names[place], np.array(["".join(row[place : place + 1]) for row in rows]))
        for place in places
    ]
    # The header comes last, in the dialect of the lines.
    titles = (*lines.titles, without([*header])) if header else lines.titles
    return replace(lines, texts=[*map(without, rows)], titles=titles), labels


def header_among(lines: Lines, dialect: Dialect, width: int) -> tuple[str, ...]:
    """The header: of the last titles with a name for each column, the one with most known names."""
    # Where every line ends with a separator, the header may name that empty column too.
    widths = (width, width + lines.texts[-1].rstrip().endswith((",", ";")))
    found = [
        tuple(names[:width])
        for title in lines.titles[:-4:-1]
        for separator in (dialect.separator, "\t", None, ",")
        if len(names := Dialect(separator).fields(title)) in widths
        and re.search(r"\w", title)
        and not (CONFIGURATION.match(title) and len(CONFIGURATION.findall(title)) == 1)
    ]
    return max(found, key=lambda names: sum(bool(role_of(name)) for name in names), default=())


def _is_text(cell: str) -> bool:
    return not all(map(is_number, words(cell))) or bool(TUPLE.fullmatch(cell))


def _n_numbers(row: list[str]) -> int:
    return sum(is_data(cell) and " " not in cell for cell in row[-WIDEST_EXAMINED:])


def _padded(line: str, dialect: Dialect, width: int) -> list[str]:
    """The line with its trailing empty cells filled in."""
    row = dialect.fields(line)
    is_full = dialect.separator and line.count(dialect.separator) >= width - 1
    return row + [""] * (width - len(row)) if is_full else row
