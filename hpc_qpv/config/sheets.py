"""A project's tables: named rows of cells, from a spreadsheet's CSV file or from the input."""

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpc_qpv.config import limits
from hpc_qpv.config.document import number_in
from hpc_qpv.config.encoding import decode
from hpc_qpv.config.fields import as_text, shown, suggestion
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, Notice, listing

DELIMITERS = "\t;,|"
DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
UNSAFE_IN_A_NAME = re.compile(r"^\.|[/\\\x00-\x1f\x7f]")
LONGEST_NAME_BYTES = 100
NAMES_OF_TOTALS = ("total", "totals", "sum", "mean", "average")

_Line = tuple[str, list[Any]]
"""Where a row is written, and its cells."""


@dataclass(frozen=True)
class Row:
    name: str
    cells: Mapping[str, Any]
    place: str
    """The file and the line."""


@dataclass(frozen=True)
class Sheet:
    name: str
    columns: Sequence[str]
    rows: Mapping[str, Row]
    has_decimal_commas: bool = False
    notices: Sequence[Notice] = field(default_factory=list)

    def cell(self, row: Row, column: str) -> Any:
        """The cell's text."""
        if column not in self.columns:
            alike = [own for own in self.columns if own.casefold() == column.casefold()]
            if len(alike) != 1:
                raise InputError(self._no_column(column))
            column = alike[0]
        cell = row.cells.get(column)
        if cell is None or (isinstance(cell, str) and not cell):
            raise InputError(f"{row.place}: the cell {column} of {row.name} is empty. Fill it in")
        return cell

    def value(self, row: Row, column: str) -> Any:
        """The number that a cell holds, which keeps its spelling, or else the cell."""
        cell = self.cell(row, column)
        if not isinstance(cell, str):
            return cell
        text = cell.replace("−", "-")
        if MAYBE_THOUSANDS.fullmatch(text) and ("," in text) != self.has_decimal_commas:
            raise InputError(
                f"{row.place}: in the column {column}, {cell} may be a decimal or a number of "
                "thousands. Save the table with decimal points and no separators of thousands"
            )
        number = number_in(text.replace(",", ".") if self.has_decimal_commas else text, cell)
        # 1d0 and 1_000 are numbers in an input, but a spreadsheet writes neither.
        return cell if number is None or re.search("[dD_]", text) else number

    def _no_column(self, column: str) -> str:
        start = next((own for own in self.columns if column.startswith(f"{own}_")), None)
        hint = f"If text follows {start}, write ${{{start}}}. " if start else ""
        return (
            f"the table {self.name} has no column {column}. "
            f"{hint or suggestion(column, self.columns)}It has: {listing(self.columns)}"
        )


def read_sheet(name: str, given: Any, source: Source) -> Sheet:
    """`given` is a file's path or a list of rows."""
    setting = ("tables", name)
    try:
        if isinstance(given := as_text(given), str):
            return _sheet(name, *_from_file(source.resolve(given)))
        if not isinstance(given, list | tuple):
            raise InputError(f"expected a CSV file or a list of rows, not {shown(given)}")
        places = [source.file_and_line((*setting, index)) for index in range(len(given))]
        return _sheet(name, _from_list(places, given), [])
    except InputError as error:
        raise InputError(str(error), setting) from None


def _from_file(path: Path) -> tuple[list[_Line], list[Notice]]:
    text, delimiters = _text_of(path), DELIMITERS
    if hint := re.match(r'"?sep=(.)"?.*', text):
        text, delimiters = text[hint.end() :], hint[1]
    try:
        lines = max((_parsed(text, one, path) for one in delimiters), key=_agreeing_cells)
    except csv.Error as error:
        raise InputError(f"{path} is no CSV table: {error}") from None
    if all(len(cells) == 1 for _, cells in lines) and all(" " in own[0] for _, own in lines):
        lines = [(place, cells[0].split()) for place, cells in lines]
    # A title fills one cell, where the header fills several.
    filled = [sum(map(bool, cells)) for _, cells in lines]
    titles = next((index for index, count in enumerate(filled) if count > 1), 0)
    message = f"{listing(place for place, _ in lines[:titles])}: taken as a title, and left out."
    return lines[titles:], [Notice("table_title", message)] * bool(titles)


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(content) > limits.TABLE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.TABLE_BYTES >> 20} MiB")
    if content.startswith(b"PK\x03\x04") or "\0" in (text := decode(content)):
        raise InputError(f"{path} is not text. Save it from the spreadsheet as CSV")
    return text


def _parsed(text: str, delimiter: str, path: Path) -> list[_Line]:
    """Without blank lines and comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = [(f"{path}:{reader.line_num}", [cell.strip() for cell in row]) for row in reader]
    return [(place, own) for place, own in lines if any(own) and not own[0].startswith("#")]


def _agreeing_cells(lines: Sequence[_Line]) -> tuple[int, int]:
    """The right delimiter splits the most lines alike, and among those into the most cells."""
    widths = Counter(len(cells) for _, cells in lines if len(cells) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _from_list(places: Sequence[str], rows: Sequence[Any]) -> list[_Line]:
    """Rows are mappings; or lists, under a list of the columns' names; or bare names."""
    if rows and all(isinstance(row, Mapping) for row in rows):
        header = list(dict.fromkeys(key for row in rows for key in row))
        cells = [[row.get(key) for key in header] for row in rows]
        return [(places[0], header), *zip(places, cells, strict=True)]
    if all(isinstance(row, list | tuple) for row in rows):
        return list(zip(places, map(list, rows), strict=True))
    return [(places[0], ["name"]), *zip(places, ([row] for row in rows), strict=True)]


def _sheet(name: str, lines: Sequence[_Line], notices: Sequence[Notice]) -> Sheet:
    if len(lines) < 2:
        raise InputError("the table needs a header with the columns' names, and rows below it")
    if len(lines) - 1 > limits.TABLE_ROWS:
        raise InputError(
            f"{len(lines) - 1:,} rows are more than the limit of {limits.TABLE_ROWS:,}"
        )
    header = _header(lines)
    rows: dict[str, Row] = {}
    seen: dict[str, Row] = {}
    for place, cells in lines[1:]:
        own = {column: cells[index] for index, column in header.items()}
        row = Row(_row_name(place, next(iter(own.values()))), own, place)
        # Some file systems do not tell a1 from A1.
        if (other := seen.setdefault(row.name.casefold(), row)) is not row:
            raise InputError(f"{place}: the row {row.name} repeats {other.place}. Rename one")
        rows[row.name] = row
    if row.name.casefold().rstrip(":") in NAMES_OF_TOTALS:
        raise InputError(
            f"{row.place}: the last row, {row.name}, looks like a total. Remove or rename it"
        )
    texts = [cell for _, cells in lines[1:] for cell in cells if isinstance(cell, str)]
    commas = any(DECIMAL_COMMA.fullmatch(t) and not MAYBE_THOUSANDS.fullmatch(t) for t in texts)
    return Sheet(name, list(header.values()), rows, commas, notices)


def _header(lines: Sequence[_Line]) -> dict[int, str]:
    """The columns' names by their place. A spreadsheet may save empty columns around them."""
    first_place, names = lines[0]
    header = {index: str(as_text(name)) for index, name in enumerate(names) if name != ""}
    if repeated := [name for name, count in Counter(header.values()).items() if count > 1]:
        raise InputError(f"{first_place}: the column {repeated[0]} comes twice. Rename one")
    for place, cells in lines[1:]:
        stray = [cell for i, cell in enumerate(cells) if i not in header and str(cell)]
        if stray or len(cells) <= max(header, default=0):
            raise InputError(
                f"{place}: its cells do not match the {len(header)} named columns of "
                f"{first_place}. Give each column a name and each row a cell in it, and quote "
                "any cell that holds a comma"
            )
    return header


def _row_name(place: str, cell: Any) -> str:
    name = as_text(cell)
    if not isinstance(name, str) or not name:
        raise InputError(
            f"{place}: the first cell names the row, and must not be empty. Fill it in"
        )
    if UNSAFE_IN_A_NAME.search(name) or len(name.encode(errors="replace")) > LONGEST_NAME_BYTES:
        raise InputError(
            f"{place}: the row {shown(name)} names a result file. Give it at most "
            f"{LONGEST_NAME_BYTES} characters, with no slash and no dot at the start"
        )
    return name
