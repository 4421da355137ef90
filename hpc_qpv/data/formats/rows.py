"""From lines of text to a table: comments, titles and headers go, and damage gets its line."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.dialect import (
    Dialect,
    is_data,
    is_number,
    recognise,
    respell,
    with_j,
    words,
)
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.table import NumberTable
from hpc_qpv.data.formats.text_columns import header_among, without_text_columns

MAX_NUMERICAL_TITLES = 3
RULE = re.compile(r"\s*[-=_+|][-=_+|\s]*")


def parse_table(lines: Lines, decimal: str | None = None) -> NumberTable:
    if any(with_j(line) != line for line in lines.sample()):
        lines = replace(lines, texts=[*map(with_j, lines.texts)])  # or "+ 2i" would pass for text
    lines, cells = without_text_columns(lines)
    notices = []
    start = next((index for index, line in enumerate(lines.texts) if is_data(line)), None)
    if start is None:
        raise _no_data(lines)
    body = lines.from_line(start)
    sample = [line for line in body.sample() if is_data(line)]
    dialect = recognise(sample, decimal)
    widths = Counter(len(dialect.fields(respell(line))) for line in sample)
    width = max(widths, key=lambda width: (widths[width], width))
    for text, number in zip(lines.texts[:start], lines.numbers, strict=False):
        _check_title(text, number, dialect, width)
    for _ in range(MAX_NUMERICAL_TITLES):
        if len(body.texts) < 2 or not _is_numerical_title(body, dialect, width):
            break
        if is_number(dialect.fields(body.texts[0])[0]):
            message = f"line {body.numbers[0]} holds only whole numbers and was taken for a header"
            notices.append(Notice("numerical_header", f"{message}, not for data."))
        body = body.from_line(1)
    values, numbers = _values(body, dialect, width)
    notices += check_end(body, dialect, values)
    header = header_among(body, dialect, values.shape[1])
    indent = _empty_columns(body, dialect, values)
    blanks = (0,) if indent else _blanks_between_tabs(sample)
    values, header = values[:, indent:], header[indent:]
    if all(line.rstrip(" ").endswith((",", ";", "\t")) for line in sample):
        blanks += (values.shape[1],)
    rows = np.searchsorted(lines.numbers, numbers)
    texts = tuple(replace(text, cells=text.cells[rows]) for text in cells)
    return NumberTable(
        values, header, numbers, tuple(notices), lines.comments, blanks, body.titles, texts
    )


def _no_data(lines: Lines) -> InputError:
    if not lines.texts:
        return InputError("the file is empty but for comments")
    odd = next((word for word in words(lines.texts[-1]) if not is_number(word)), "")
    return InputError(f"no line holds only numbers; line {lines.numbers[-1]} has {odd[:40]!r}")


def _check_title(text: str, number: int, dialect: Dialect, width: int) -> None:
    """Refuse a first row of data with a typing error, which would pass for a title."""
    fields = dialect.fields(respell(text))
    numerical = [field for field in fields if is_data(field)]
    fractional = any(not field.isdigit() for field in numerical)
    starts_as_data = bool(fields) and all(re.match(r"[-+]?\.?\d", field) for field in fields)
    has_point = all(re.search(r"\d\.\d", field) for field in fields)
    mostly = 2 * len(numerical) > len(fields) and (fractional or fields[0] in numerical)
    if len(fields) >= width - 1 and (mostly or (starts_as_data and (numerical or has_point))):
        dialect.row(text, number)


def _is_numerical_title(body: Lines, dialect: Dialect, width: int) -> bool:
    """A line of sizes such as "225 64", or a header that counts the times: 0 1 2 ..."""
    first, second = (dialect.fields(text) for text in body.texts[:2])
    if not all(re.fullmatch(r"\d{0,18}", field) for field in first):
        return False
    if all(re.fullmatch(r"[-+]?\d*", field) for field in second) and len(second) == width:
        return False
    if len(first) == width - 1 and body.texts[0].rstrip(" ").endswith((",", ";", "\t")):
        return False  # a row whose last cell is empty
    counted = [int(field) for field in first if field]
    counts_up = len(counted) >= 3 - (not first[0]) and bool((np.diff(counted) == 1).all())
    return counts_up or len(first) != width


def _values(body: Lines, dialect: Dialect, width: int) -> tuple[NDArray[Any], list[int]]:
    if dialect.decimal == "point" and not dialect.grouped:
        try:
            values = np.loadtxt(body.texts, delimiter=dialect.separator, comments=None, ndmin=2)
            if len(values) == len(body.texts):
                return values, body.numbers
        except ValueError:
            pass  # the slower way below knows more spellings, and the line of a mistake
    repeated = {title.strip() for title in body.titles}
    rows, numbers = [], []
    for text, number in zip(body.texts, body.numbers, strict=True):
        if text.strip() in repeated or RULE.fullmatch(text):
            continue
        if number == body.numbers[-1] and _is_prose(text):
            break
        row = dialect.row(text, number)
        if len(row) == width - 1 and dialect.separator and _ends_in_empty_cell(text, body, dialect):
            row.append(math.nan)
        if len(row) != width:
            last = number == body.numbers[-1] and len(row) < width
            cause = "the file seems cut off; remove or complete" if last else ("correct or remove")
            message = f"line {number} has {len(row)} numbers where the others have {width}"
            raise InputError(f"{message}; {cause} that line")
        rows.append(row)
        numbers.append(number)
    return np.array(rows), numbers


def _ends_in_empty_cell(text: str, body: Lines, dialect: Dialect) -> bool:
    """It has as many separators as the rows around it, and is not where a file was cut."""
    separator = str(dialect.separator)
    usual = body.texts[len(body.texts) // 2].count(separator)
    cut = body.open_ended and text is body.texts[-1]
    return text.rstrip().endswith(separator) and text.count(separator) == usual and not cut


def _is_prose(text: str) -> bool:
    return any(map(str.isalpha, text)) and not any(map(is_number, words(text)))


def check_end(body: Lines, dialect: Dialect, values: NDArray[Any]) -> list[Notice]:
    """Check for a file that is cut inside its last number, whose rows still have equal lengths."""
    if not body.open_ended or len(values) < 3:
        return []
    *others, last = ("".join(dialect.fields(text)[-1:]) for text in body.texts[-200:])
    if len(last) >= min(map(len, others)) or not np.isfinite(values[-1, -1]):
        return []
    message = f"line {body.numbers[-1]} has no line end and its last number, {last}, is short"
    sizes = np.abs(values[-200:, -1])
    if sizes[-1] > 3 * sizes[:-1].max() and all("e" in respell(other).lower() for other in others):
        raise InputError(f"{message}: the file seems cut off; remove, complete or end that line")
    if len(others) >= 8 and len(last) < min(map(len, others)) - 2:
        return [Notice("maybe_cut_off", f"{message}. Check that the file is complete.")]
    return []


def _empty_columns(body: Lines, dialect: Dialect, values: NDArray[Any]) -> int:
    """The number of blank columns on the left, as spreadsheets leave them."""
    fields = dialect.fields(body.texts[0])
    blank = next((index for index, field in enumerate(fields) if field), 0)
    return blank if np.isnan(values[:, :blank]).all() else 0


def _blanks_between_tabs(sample: list[str]) -> tuple[int, ...]:
    """The columns that follow an empty cell in every line, where single tabs separate others."""

    def blanks(line: str) -> set[int]:
        gaps = [gap.count("\t") for gap in re.findall(r"(\s*)\S+", "\t" + line.rstrip())]
        return {column for column, tabs in enumerate(gaps) if tabs > 1 and 1 in gaps[2:]}

    if "\t" not in sample[0]:
        return ()
    return tuple(sorted(set.intersection(*map(blanks, sample))))
