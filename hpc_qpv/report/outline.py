"""What a report says, apart from how it looks.

Each kind of result describes itself with these classes, and the terminal, HTML, CSV and LaTeX
render them. All text is plain Unicode, users' names included: escaping is the renderer's job.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.report.notation import with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "doubtful", "bad", "neutral"]

Fact = tuple[str, str]
"""A label and a text. An empty label continues the one before."""


@dataclass(frozen=True)
class Banner:
    """The verdict, which ends a summary and heads a page."""

    tone: Tone
    headline: str
    """One short sentence."""
    detail: str = ""


@dataclass(frozen=True)
class Number:
    """A cell that CSV gives in full and the other formats round by its errors."""

    value: float | None
    errors: tuple[float | None, ...] = ()
    digits: int = 4
    """The significant digits shown where there is no error."""
    relation: Literal["", "<", ">"] = ""
    """Marks the value as a limit."""
    mark: str = ""
    """Such as †, which the table's note explains. CSV leaves it to a column of its own."""

    @classmethod
    def exact(cls, value: float) -> Self:
        """A number that the user wrote, shown with the digits that it needs and no more."""
        return cls(
            value, digits=next(n for n in range(1, 18) if float(f"{value:.{n}g}") == float(value))
        )

    def __str__(self) -> str:
        text = with_error(self.value, *self.errors, digits=self.digits)
        return f"{self.relation} {text}{self.mark}".lstrip()


Cell = str | Number


@dataclass(frozen=True)
class Column:
    title: str
    key: str = ""
    """The heading in CSV, if not the title."""
    errors: tuple[str, ...] = ("error",)
    """What each error of its numbers is. CSV gives them the columns KEY_error and so on."""
    is_detail: bool = False
    """Whether a summary leaves it out."""


@dataclass(frozen=True)
class Table:
    name: str
    """The stem of its files. Never made from a user's text."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    labels: int = 1
    """The number of leading columns that identify a row; repeated where a table is split."""
    marked: Sequence[int] = ()
    """The rows to emphasise."""
    in_terminal: bool = True
    """False for a table of details, which only the page's end and the exports have."""
    excerpt: Sequence[int] | None = None
    """For a long table, the rows that a summary shows."""
    links: Sequence[str] = ()
    """For each row, the step of a project to whose page it leads."""

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Number) for row in self.rows)

    @property
    def is_shortened(self) -> bool:
        return self.excerpt is not None or any(column.is_detail for column in self.columns)

    def shortened(self, in_full: str = "The report") -> Self:
        """The table as a summary shows it."""
        if not self.is_shortened:
            return self
        rows = range(len(self.rows)) if self.excerpt is None else self.excerpt
        remark = f"{in_full} has further columns."
        if self.excerpt is not None:
            remark = f"{len(rows)} of {len(self.rows):,} rows; {in_full.lower()} lists them all."
        return replace(
            self,
            rows=[self.rows[row] for row in rows],
            marked=[place for place, row in enumerate(rows) if row in self.marked],
            links=[self.links[row] for row in rows] if self.links else (),
            note=f"{self.note} {remark}".lstrip(),
            excerpt=None,
        )._with_columns([i for i, column in enumerate(self.columns) if not column.is_detail])

    def in_full(self) -> Self:
        """The table with nothing left out."""
        columns = [replace(column, is_detail=False) for column in self.columns]
        return replace(self, columns=columns, excerpt=None)

    def pruned(self) -> Self:
        """Without the columns in which every cell is the empty string."""
        columns = range(len(self.columns))
        return self._with_columns([i for i in columns if any(row[i] != "" for row in self.rows)])

    def _with_columns(self, kept: Sequence[int]) -> Self:
        columns = [self.columns[i] for i in kept]
        return replace(self, columns=columns, rows=[[row[i] for i in kept] for row in self.rows])


@dataclass(frozen=True)
class Outline:
    title: str
    facts: Sequence[Fact]
    """What was done."""
    banner: Banner
    tables: Sequence[Table]
    results: Sequence[Fact] = ()
    """What was found, in the lines that come before all else."""
    warnings: Sequence[Notice] = ()
    facts_title: str = "Method"

    def with_warnings(self, warnings: Sequence[Notice]) -> Self:
        """Add the warnings, and point to them in the banner. One that it quotes is not repeated."""
        if not warnings:
            return self
        count = "warning" if len(warnings) == 1 else f"{len(warnings)} warnings"
        detail = f"{self.banner.detail} Read the {count} before quoting this result.".lstrip()
        shown = [
            replace(each, message="See the verdict.") if each.message in detail else each
            for each in warnings
        ]
        return replace(self, banner=replace(self.banner, detail=detail), warnings=shown)

    @property
    def summary_tables(self) -> list[Table]:
        return [table.shortened() for table in self.tables if table.in_terminal]

    @property
    def further_tables(self) -> list[Table]:
        """The tables that the summary leaves out or shortens."""
        return [table for table in self.tables if not table.in_terminal or table.is_shortened]


@dataclass(frozen=True)
class Plot:
    name: str
    """The stem of its file. Never made from a user's text."""
    title: str
    caption: str
    draw: Callable[["Figure"], None]
    """Fills an empty figure. Mathtext is off, so `$` in a label is a dollar sign."""
    size: tuple[float, float] = (4.6, 3.3)
    """In inches."""
    on_page: bool = True
    """False for a figure that only repeats others, and is exported but not put on the page."""
