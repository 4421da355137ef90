"""From lines of text to a table: comments, titles and headers go, and damage gets its line."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.data.formats.dialect import Dialect, is_data, is_number, recognise, respell, words
from hpc_qpv.data.formats.table import Table
from hpc_qpv.diagnostics import InputError, Notice

COMMENT = re.compile(r"#(?!N/A).*|(?<!\S)(?:%|!|//).*")
COMMENT_MARKS = ("#", "%", "!", "//")
FILLER = " \t\f\v,;\"'[]|"
SAMPLE_LINES = 24


@dataclass(frozen=True)
class Lines:
    """Lines that hold more than comments and separators."""

    texts: list[str]
    numbers: list[int]
    """The number of each line in its file, from 1."""

    titles: tuple[str, ...] = ()
    """What stood above them: the candidates for a header."""

    open_ended: bool = False
    """The last has no line end, as in a file that was cut off."""

    @classmethod
    def of(cls, text: str) -> Self:
        titles: list[str] = []
        if any(mark in text for mark in COMMENT_MARKS):
            top = re.match(r"(?:[ \t]*(?:(?:#|%|!|//).*)?\n){0,1000}", text)
            titles = [line.lstrip("#%!/ \t") for line in top[0].split("\n") if line] if top else []
            text = COMMENT.sub("", text).replace("#N/A", "nan")
        lines = text.split("\n")
        numbers = [number for number, line in enumerate(lines, 1) if line.strip(FILLER)]
        open_ended = bool(numbers) and numbers[-1] == len(lines)
        return cls([lines[number - 1] for number in numbers], numbers, tuple(titles), open_ended)

    def sample(self) -> list[str]:
        return self.texts[:: max(1, len(self.texts) // SAMPLE_LINES)]

    def from_line(self, start: int) -> Self:
        titles = (*self.titles, *self.texts[:start])
        return replace(self, texts=self.texts[start:], numbers=self.numbers[start:], titles=titles)


def parse_table(lines: Lines, decimal: str | None = None) -> Table:
    start = next((index for index, line in enumerate(lines.texts) if is_data(line)), None)
    if start is None:
        raise _no_data(lines)
    body = lines.from_line(start)
    dialect = recognise([line for line in body.sample() if is_data(line)], decimal)
    widths = Counter(len(dialect.fields(respell(line))) for line in body.sample() if is_data(line))
    width = max(widths, key=lambda width: (widths[width], width))
    for text, number in zip(lines.texts[:start], lines.numbers, strict=False):
        _check_title(text, number, dialect, width)
    notices = []
    while len(body.texts) > 1 and _is_numerical_title(body, dialect, width):
        if is_number(dialect.fields(body.texts[0])[0]):
            message = f"line {body.numbers[0]} holds only whole numbers and was taken for a header"
            notices.append(Notice("numerical_header", f"{message}, not for data."))
        body = body.from_line(1)
    values, numbers = _values(body, dialect, width)
    notices += check_end(body, dialect, values)
    header = _header(body.titles, dialect, values.shape[1])
    indent = _empty_columns(body, dialect, values)
    return Table(values[:, indent:], header[indent:], numbers, tuple(notices))


def _no_data(lines: Lines) -> InputError:
    if not lines.texts:
        return InputError("the file is empty but for comments")
    odd = next((word for word in words(lines.texts[-1]) if not is_number(word)), "")
    return InputError(f"no line holds only numbers; line {lines.numbers[-1]} has {odd[:40]!r}")


def _check_title(text: str, number: int, dialect: Dialect, width: int) -> None:
    """A first row of data with a slip in it must not pass for a title."""
    fields = dialect.fields(respell(text))
    numerical = [field for field in fields if is_data(field)]
    fractional = any(not field.isdigit() for field in numerical)
    starts_as_data = bool(fields) and all(re.match(r"[-+]?\.?\d", field) for field in fields)
    if len(fields) >= width - 1 and (
        (fractional and 2 * len(numerical) > len(fields)) or (starts_as_data and numerical)
    ):
        dialect.row(text, number)


def _is_numerical_title(body: Lines, dialect: Dialect, width: int) -> bool:
    """A line of sizes such as "225 64", or a header that counts the times: 0 1 2 ..."""
    first, second = (dialect.fields(text) for text in body.texts[:2])
    if not all(re.fullmatch(r"\d{0,18}", field) for field in first):
        return False
    if all(re.fullmatch(r"[-+]?\d*", field) for field in second) and len(second) == width:
        return False
    counted = [int(field) for field in first if field]
    counts_up = len(counted) >= 3 - (not first[0]) and bool((np.diff(counted) == 1).all())
    return counts_up or len(first) != width


def _values(body: Lines, dialect: Dialect, width: int) -> tuple[NDArray[Any], list[int]]:
    if dialect.decimal == "point" and not dialect.grouped:
        try:
            values = np.loadtxt(body.texts, delimiter=dialect.separator, comments=None, ndmin=2)
            return values, body.numbers
        except ValueError:
            pass  # the slower way below knows more spellings, and the line of a mistake
    repeated = {title.strip() for title in body.titles}
    rows, numbers = [], []
    for text, number in zip(body.texts, body.numbers, strict=True):
        if text.strip() in repeated or (number == body.numbers[-1] and _is_prose(text)):
            continue
        row = dialect.row(text, number)
        if len(row) != width:
            last = number == body.numbers[-1] and len(row) < width
            cause = "the file seems cut off; remove or complete" if last else "mend or remove"
            message = f"line {number} has {len(row)} numbers where the others have {width}"
            raise InputError(f"{message}; {cause} that line")
        rows.append(row)
        numbers.append(number)
    return np.array(rows), numbers


def _is_prose(text: str) -> bool:
    return any(map(str.isalpha, text)) and not any(map(is_number, words(text)))


def check_end(body: Lines, dialect: Dialect, values: NDArray[Any]) -> list[Notice]:
    """A file cut inside its last number still has rows of one length."""
    if not body.open_ended or len(body.texts) < 3:
        return []
    *others, last = (dialect.fields(text)[-1] for text in body.texts[-200:])
    if len(last) >= min(map(len, others)) or not np.isfinite(values[-1, -1]):
        return []
    message = f"line {body.numbers[-1]} has no line end and its last number, {last}, is short"
    sizes = np.abs(values[-200:, -1])
    if sizes[-1] > 3 * sizes[:-1].max() and all("e" in respell(other).lower() for other in others):
        raise InputError(f"{message}: the file seems cut off; remove, complete or end that line")
    if len(others) >= 8 and len(last) < min(map(len, others)) - 2:
        return [Notice("maybe_cut_off", f"{message}. Check that the file is complete.")]
    return []


def _header(titles: tuple[str, ...], dialect: Dialect, width: int) -> tuple[str, ...]:
    for title in reversed(titles[-3:]):
        for separator in (dialect.separator, "\t", None, ","):
            names = Dialect(separator).fields(title)
            if len(names) == width and any(re.search(r"\w", name) for name in names):
                return tuple(names)
    return ()


def _empty_columns(body: Lines, dialect: Dialect, values: NDArray[Any]) -> int:
    """The number of blank columns on the left, as spreadsheets leave them."""
    fields = dialect.fields(body.texts[0])
    blank = next((index for index, field in enumerate(fields) if field), 0)
    return blank if np.isnan(values[:, :blank]).all() else 0
