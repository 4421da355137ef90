"""A table's cells in the settings of a step: `$column` for one row, `table.column` for all."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hpc_qpv.config.fields import as_text, canonical, shown
from hpc_qpv.config.sheets import Row, Sheet
from hpc_qpv.core.diagnostics import InputError, SettingPath, listing

PLACEHOLDER = re.compile(r"\$(?:(\$)|\{([^{}]*)\}|(\w*))")
KEYS_OF_FORMULAS = {"functions", "define", "model", "keep", "derived", "each"}
KEYS_OF_LISTS = {"x", "x_error", "values", "errors", "define"}


@dataclass(frozen=True)
class Substitution:
    """Replaces `$column` in one pass, so a `$` within a cell is never expanded."""

    sheets: Mapping[str, Sheet]
    own: tuple[Sheet, Row] | None
    rows_of_points: Callable[[Sheet, SettingPath], Sequence[str]]
    """For a setting, the rows whose results are the points that it describes."""

    def applied(self, value: Any, path: SettingPath = ()) -> Any:
        if isinstance(value, dict):
            return {key: self.applied(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.applied(item, (*path, index)) for index, item in enumerate(value)]
        if not isinstance(value, str):
            return value
        try:
            return self._replaced(value, path)
        except InputError as error:
            raise InputError(str(error), path) from None

    def _replaced(self, text: str, path: SettingPath) -> Any:
        keys = _own_keys(path)
        table, dot, column = text.partition(".")
        if dot and table in self.sheets and keys & KEYS_OF_LISTS and "$" not in text:
            return self._column(self.sheets[table], column, path)
        if (whole := PLACEHOLDER.fullmatch(text)) and not whole[1]:
            sheet, row = self._row(whole)
            return sheet.value(row, _column_of(whole))
        return PLACEHOLDER.sub(self._in_formula if keys & KEYS_OF_FORMULAS else self._in_text, text)

    def _row(self, match: re.Match[str]) -> tuple[Sheet, Row]:
        if not _column_of(match):
            raise InputError("$ must be followed by a column's name. For a dollar sign, write $$")
        if self.own is None:
            raise InputError(
                f"{match[0]} stands for a cell, but this step has no for_each. Add it, or write $$ "
                "for a dollar sign"
            )
        return self.own

    def _in_text(self, match: re.Match[str]) -> str:
        if match[1]:
            return "$"
        sheet, row = self._row(match)
        if not isinstance(text := as_text(sheet.cell(row, _column_of(match))), str):
            raise InputError(
                f"{row.place}: {match[0]} is {shown(text)}, which is neither text nor a number"
            )
        return text

    def _in_formula(self, match: re.Match[str]) -> str:
        """A cell is one name or one number there. Pasted in, -0.1 would be wrong in `$a**2`."""
        text = self._in_text(match)
        if match[1]:
            return text
        sheet, row = self._row(match)
        around = match.string[: match.start()][-1:] + match.string[match.end() :][:1]
        if text.isidentifier() or (re.search(r"\w", around) and re.fullmatch(r"\w+", text)):
            return text
        if not isinstance(number := sheet.value(row, _column_of(match)), Real):
            raise InputError(
                f"{row.place}: {match[0]} is {shown(text)}, but within a formula a cell must be "
                "one number or one name"
            )
        plain = repr(int(number) if isinstance(number, int) else float(number))
        return f"({plain})" if plain.startswith("-") else plain

    def _column(self, sheet: Sheet, column: str, path: SettingPath) -> list[Any]:
        """Each point gets the cell of its own row, in whatever order the table lists them."""
        names = self.rows_of_points(sheet, path)
        if missing := [name for name in names if name not in sheet.rows]:
            raise InputError(f"the table {sheet.name} has no row {listing(missing)}. Add it")
        values = [sheet.value(sheet.rows[name], column) for name in names]
        for name, value in zip(names, values, strict=True):
            if not isinstance(value, Real):
                place = sheet.rows[name].place
                raise InputError(f"{place}: {column} is {shown(value)}, which is not a number")
        return values


def _column_of(match: re.Match[str]) -> str:
    return (match[2] or match[3] or "").strip()


def _own_keys(path: SettingPath) -> set[str]:
    """The keys on the path that are ours, and not the user's names. A scan's keys are dotted."""
    parts = [canonical(part) for key in path for part in str(key).split(".")]
    if parts[:2] == ["scan", "cases"]:
        parts = [canonical(part) for key in path[3:] for part in str(key).split(".")]
    elif parts[:1] == ["scan"]:
        parts = parts[1:]
    return {*parts[:1], *parts[2:]} - ({"errors"} if parts[:1] == ["errors"] else set())
