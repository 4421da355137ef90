"""Tables as files: CSV with every digit, and LaTeX rounded as in the report."""

import csv
import io
import math
import re
from collections.abc import Iterator

from hpc_qpv.report.notation import MISSING
from hpc_qpv.report.outline import Cell, Number, Table
from hpc_qpv.report.text import greek_name, visible

# A spreadsheet runs a cell that starts with one of these, also where it splits cells at ";".
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")

_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # At the start of a row these would be read as arguments of the \\ before.
    "[": "{[}", "]": "{]}", "*": "{*}",
    "²": "$^2$", "³": "$^3$", "±": r"$\pm$", "×": r"$\times$", "−": "$-$", "–": "--", "—": "---",
    "≤": r"$\le$", "≥": r"$\ge$", "≈": r"$\approx$", "≠": r"$\ne$", "≫": r"$\gg$", "≪": r"$\ll$",
    "⟨": r"$\langle$", "⟩": r"$\rangle$", "√": r"$\surd$", "→": r"$\to$", "∞": r"$\infty$",
    "†": r"$\dagger$", "‡": r"$\ddagger$", "ς": r"$\varsigma$",
    # LaTeX has no commands for the Greek letters that look Latin.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}  # fmt: skip
_IN_FORMULAS = str.maketrans(
    {"±": r"\pm", "†": r"{}^\dagger", "‡": r"{}^\ddagger", MISSING: r"\mbox{--}"}
)


def to_csv(table: Table) -> str:
    """One column for each value and each error; limits are marked in a column of their own."""
    columns = [column for index in range(len(table.columns)) for column in _fields(table, index)]
    # A reader that goes by headings would mistake a parameter named p for the p-value.
    headings: set[str] = set()
    for column in columns:
        while column[0] in headings:
            column[0] += "_"
        headings.add(column[0])
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue()


def to_latex(table: Table) -> str:
    """A tabular to \\input, which needs no package."""
    alignment = "".join("r" if table.is_numeric(i) else "l" for i in range(len(table.columns)))
    lines = [
        *(f"% {visible(text)}" for text in (table.title, table.note) if text),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline\hline",
        " & ".join(_latex(column.title) for column in table.columns) + r" \\",
        r"\hline",
        *(" & ".join(map(_latex, row)) + r" \\" for row in table.rows),
        r"\hline\hline",
        r"\end{tabular}",
    ]
    return "".join(f"{line}\n" for line in lines)


def latex_number(number: Number | str) -> str:
    """For use within a formula."""
    text = re.sub(r"e([-+]\d+)", lambda match: rf" \times 10^{{{int(match[1])}}}", str(number))
    return text.translate(_IN_FORMULAS)


def _fields(table: Table, index: int) -> Iterator[list[str]]:
    """The CSV columns, heading first, that one column of the table becomes."""
    column = table.columns[index]
    key = _inert(column.key or column.title)
    cells = [row[index] for row in table.rows]
    numbers = [cell if isinstance(cell, Number) else Number(None) for cell in cells]

    yield [key, *(_exact(c.value) if isinstance(c, Number) else _inert(c) for c in cells)]
    for position, name in enumerate(column.errors):
        if any(len(number.errors) > position for number in numbers):
            errors = (n.errors[position] if len(n.errors) > position else None for n in numbers)
            yield [f"{key}_{name}", *map(_exact, errors)]
    if any(number.relation for number in numbers):
        limits = {"": "", "<": "upper", ">": "lower"}
        yield [f"{key}_limit", *(limits[number.relation] for number in numbers)]


def _exact(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return ""
    return repr(value if isinstance(value, int) else float(value))


def _inert(text: str) -> str:
    return _FORMULA.sub(r"\1'", visible(text))


def _latex(cell: Cell) -> str:
    if isinstance(cell, str):
        return "".join(map(_latex_character, visible(cell)))
    return "--" if str(cell) == MISSING else f"${latex_number(cell)}$"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    name = greek_name(character)
    return f"$\\{name}$" if name else character
