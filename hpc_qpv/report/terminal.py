"""The summary of a result in a terminal or a batch log."""

import io
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

from rich import table as rich_table
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.text import Text

from hpc_qpv.core.record import Record
from hpc_qpv.report.kinds import outline_of
from hpc_qpv.report.outline import Fact, Outline, Table
from hpc_qpv.report.text import encodable, visible

WIDTH = 80
_GAP = 2
# Text columns wrap rather than grow beyond this; numbers never wrap.
_TEXT_WIDTH = 24
_MAX_ROWS = 16
"""A narrow table with more rows is set in several columns."""

_COLOURS = {"good": "green", "doubtful": "yellow", "bad": "red", "neutral": "default"}

_Writer = Callable[[object, str], Text]


def print_summary(record: Record, file: TextIO | None = None, *, in_full: bool = False) -> None:
    """Print the summary to `file` (default: standard output), in colour if that is a terminal."""
    file = file or sys.stdout
    console = Console(file=file, width=WIDTH, force_jupyter=False)
    encoding = getattr(file, "encoding", None) or "utf-8"

    def write(content: object, style: str) -> Text:
        # rich looks for markup and emoji codes in a str, but never in a Text.
        return Text(encodable(visible(str(content)), encoding), style)

    with console.capture() as capture:
        for block in _blocks(outline_of(record, brief=not in_full), write):
            console.print(block)
    file.write("".join(f"{line.rstrip()}\n" for line in capture.get().splitlines()))


def summary_text(record: Record, *, in_full: bool = False) -> str:
    """The summary as plain text, at most 80 columns wide."""
    text = io.StringIO()
    print_summary(record, text, in_full=in_full)
    # Variables such as FORCE_COLOR make rich colour even a string.
    return Text.from_ansi(text.getvalue().rstrip("\n")).plain


def _blocks(outline: Outline, write: _Writer) -> Iterator[RenderableType]:
    """The results come first, and the verdict again last, where it stays on the screen."""
    yield write(outline.title, "bold")
    if outline.results:
        yield _facts(outline.results, write)

    for table in outline.summary_tables:
        yield ""
        yield write(table.title, "bold")
        yield from _parts(table, write)

    if outline.facts:
        yield ""
        yield write(outline.facts_title, "bold")
        yield _facts(outline.facts, write)

    if outline.warnings:
        yield ""
        yield write("Warnings", "bold yellow")
        for warning in outline.warnings:
            text = write(warning.message, "") + write(f" [{warning.code}]", "dim")
            yield _labelled([(write("!", "yellow"), text)])

    banner = outline.banner
    yield ""
    yield write(banner.headline, f"bold {_COLOURS[banner.tone]}")
    if banner.detail:
        yield write(banner.detail, "")


def _facts(facts: Sequence[Fact], write: _Writer) -> RenderableType:
    return _labelled([(write(label, "dim"), write(text, "")) for label, text in facts])


def _labelled(lines: list[tuple[Text, Text]]) -> RenderableType:
    grid = rich_table.Table.grid(padding=(0, _GAP))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row(*line)
    return Padding.indent(grid, _GAP)


def _parts(table: Table, write: _Writer) -> Iterator[RenderableType]:
    """The table, in several parts if it is too wide: a cropped number would be a wrong one."""
    lines = [[write(column.title, "dim") for column in table.columns]]
    lines += [
        [write(cell, "bold" if index in table.marked else "") for cell in row]
        for index, row in enumerate(table.rows)
    ]
    widths = [max(cell_len(cell.plain) for cell in column) for column in zip(*lines, strict=True)]
    abreast = WIDTH // sum(width + _GAP for width in widths)
    if abreast > 1 and len(table.rows) > _MAX_ROWS:
        lines, parts = _side_by_side(lines, abreast), [dict(enumerate(widths * abreast))]
    else:
        parts = list(_split(table, widths))

    for part, columns in enumerate(parts):
        if part:
            yield ""
        grid = rich_table.Table.grid(padding=(0, _GAP))
        for width in columns.values():
            grid.add_column(width=width, overflow="fold")
        for line in lines:
            grid.add_row(*(line[column] for column in columns))
        yield Padding.indent(grid, _GAP)
    if table.note:
        yield Padding.indent(write(table.note, "dim"), _GAP)


def _side_by_side(lines: list[list[Text]], count: int) -> list[list[Text]]:
    """The rows continue at the top of the next column, as in a newspaper."""
    head, *rows = lines
    height = math.ceil(len(rows) / count)
    rows += [[Text()] * len(head)] * (height * count - len(rows))
    return [
        head * count,
        *([cell for row in rows[i::height] for cell in row] for i in range(height)),
    ]


def _split(table: Table, widths: list[int]) -> Iterator[dict[int, int]]:
    """For each part, the width of each of its columns by index."""
    least = [
        width if table.is_numeric(column) else min(width, _TEXT_WIDTH)
        for column, width in enumerate(widths)
    ]

    def spare(part: dict[int, int]) -> int:
        return WIDTH - sum(width + _GAP for width in part.values())

    labels = {column: least[column] for column in range(table.labels)}
    parts = [dict(labels)]
    for column in range(table.labels, len(widths)):
        if least[column] + _GAP > spare(parts[-1]) and len(parts[-1]) > len(labels):
            parts.append(dict(labels))
        parts[-1][column] = least[column]
    for part in parts:
        for column in part:
            part[column] += max(0, min(spare(part), widths[column] - part[column]))
        yield part
