"""The keys of a project, and the ordinary inputs that its steps stand for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from pydantic import Field

from hpc_qpv.config import limits
from hpc_qpv.config.document import Document
from hpc_qpv.config.entry import ResultEntry, entries_of
from hpc_qpv.config.fields import Section, Text, as_text, canonical, suggestion
from hpc_qpv.config.load import validated, with_blank_switches_on
from hpc_qpv.config.overrides import apply_overrides, parse_override
from hpc_qpv.config.project_defaults import Place, by_key, idle, inherited, with_defaults, without
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.sheets import Row, Sheet, read_sheet
from hpc_qpv.config.source import Source
from hpc_qpv.config.substitution import Substitution
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath, listing

STEP_NAME = re.compile(r"\w[\w+-]{0,59}")
FOR_EACH = "for_each"
AT_EACH_POINT = re.compile(r"\b(\w+)\b(?:\[\s*t\s*\]|(?!\s*[\[(]))")
"""In a formula, NAME[t] or a bare NAME."""

Changes = dict[str, Any]
"""By dotted key."""


class ProjectSettings(Section):
    """A project: several steps, which may take one another's results."""

    steps: dict[Text, dict[str, Any]] = Field(min_length=1)
    """The steps by name. Each is an ordinary input: a fit, a scan if it has `scan`, or functions of
    the data if it has no `fit`. With `for_each: TABLE` it runs once for each row, as NAME/ROW, with
    `$column` replaced by that row's cell."""
    tables: dict[Text, Any] = Field(default={})
    """The tables by name, each a CSV file or a list of rows. The first column names the row."""
    defaults: dict[str, Any] = Field(default={})
    """Settings for every step, which a step's own settings override."""
    output: Text | None = None
    """The folder of the results. Default: the input's name with .qpv."""


@dataclass(frozen=True)
class StepInput:
    name: str
    """STEP, or STEP/ROW."""
    settings: Settings
    source: Source
    needs: tuple[str, ...]


def is_project(document: Document) -> bool:
    return any(canonical(key) == "steps" for key in document.value)


class ProjectInput:
    """Reading it validates the settings of every step, and reads no data."""

    def __init__(self, document: Document, overrides: Sequence[str] = ()) -> None:
        own, self._changes = _sorted_overrides(overrides)
        values, overridden = apply_overrides(document.value, own)
        self._document, self.source = document, Source(document.path, document.lines, overridden)
        with self.source.locate():
            self.settings = validated(ProjectSettings, values)
            tables = self.settings.tables.items()
            self.sheets = {name: read_sheet(name, given, self.source) for name, given in tables}
            self._tables = {name: self._table_of(name) for name in self.settings.steps}
            self._names = self._all_names()
        self._idle: dict[Place, None] = {}
        self.steps = [one for name in self.settings.steps for one in self._expanded(name)]

    @property
    def notices(self) -> list[Notice]:
        notices = [notice for sheet in self.sheets.values() for notice in sheet.notices]
        used = {place for step in self.steps for place in step.source.inherited}
        if unused := [".".join(map(str, place)) for place in self._idle if place not in used]:
            message = f"No step has a use for {listing(unused)} under defaults. Check or remove it."
            notices.append(Notice("unused_setting", message))
        return notices

    def names_of(self, given: str) -> list[str]:
        """The steps that STEP or STEP/ROW stands for."""
        if given in self._names:
            return [given]
        step, slash, row = given.partition("/")
        if step not in self._tables:
            hint = f"{suggestion(step, self._tables)}The steps are: {listing(self._tables)}"
            raise InputError(f"there is no step {step}. {hint}")
        if (sheet := self._tables[step]) is None:
            raise InputError(f"{step} has no for_each, and so no row {row}. Write {step}")
        if slash:
            hint = f"{suggestion(row, sheet.rows)}Its rows are: {listing(sheet.rows)}"
            raise InputError(f"the step {step} has no row {row}. {hint}")
        return [f"{step}/{row}" for row in sheet.rows]

    def _table_of(self, name: str) -> Sheet | None:
        if not STEP_NAME.fullmatch(name):
            message = "a step names a result file. Use up to 60 letters, digits, _, + and -"
            raise InputError(message, ("steps", name))
        given = {**self.settings.defaults, **self.settings.steps[name]}
        table = as_text(by_key(given, FOR_EACH))
        if table is not None and not (isinstance(table, str) and table in self.sheets):
            hint = (
                f"{suggestion(str(table), self.sheets)}There are: {listing(self.sheets) or 'none'}"
            )
            raise InputError(f"expected a name under tables. {hint}", ("steps", name, FOR_EACH))
        return None if table is None else self.sheets[table]

    def _all_names(self) -> set[str]:
        count = sum(len(sheet.rows) if sheet else 1 for sheet in self._tables.values())
        if count > limits.STEPS:
            message = f"with all rows these are {count:,} steps; the limit is {limits.STEPS:,}"
            raise InputError(f"{message}. Split the project", ("steps",))
        if len({name.casefold() for name in self._tables}) < len(self._tables):
            raise InputError(
                "two steps differ only in upper and lower case. Rename one", ("steps",)
            )
        self._names = {name for name, sheet in self._tables.items() if sheet is None}
        self._names |= {
            f"{name}/{row}" for name, own in self._tables.items() if own for row in own.rows
        }
        for target in filter(None, self._changes):
            try:
                self.names_of(target)
            except InputError as error:
                raise InputError(f"--set steps.{target}: {error}") from None
        return self._names

    def _expanded(self, step: str) -> Iterator[StepInput]:
        layers = [
            with_blank_switches_on(values, self._document.blank_within(path), Settings.switches())
            for values, path in (
                (self.settings.defaults, ("defaults",)),
                (self.settings.steps[step], ("steps", step)),
            )
        ]
        source = self.source.within([("defaults",), ("steps", step)], f"step {step}")
        with source.locate():
            if by_key(given := with_defaults(*layers), "output") is not None:
                message = "each step has its file in the project's folder. Put output at the top"
                raise InputError(message, ("output",))
        given = {key: value for key, value in given.items() if canonical(key) != FOR_EACH}
        source = replace(source, inherited=tuple(inherited(*layers)))
        if (sheet := self._tables[step]) is None:
            yield self._step(step, given, None, source)
            return
        for row in sheet.rows.values():
            name = f"{step}/{row.name}"
            own = replace(source, step=f"step {name} ({row.place})")
            yield self._step(name, given, (sheet, row), own)

    def _step(
        self, name: str, given: dict[str, Any], own: tuple[Sheet, Row] | None, source: Source
    ) -> StepInput:
        changes: Changes = {}
        for target in ("", name.partition("/")[0], name):
            changes |= self._changes.get(target, {})
        given, overridden = apply_overrides(given, changes)
        unused = idle(given, source.inherited)
        self._idle |= dict.fromkeys(unused)
        given = without(given, unused)
        in_use = tuple(place for place in source.inherited if place not in unused)
        source = replace(source, overridden=overridden, inherited=in_use)
        with source.locate():
            rows_of_points = partial(self._rows_of_points, given)
            given = Substitution(self.sheets, own, rows_of_points).applied(given)
            needs: list[str] = []
            for entry_name, entry in _entries(given):
                entry.update(self._completed(entry, own, ("data", entry_name), needs))
            if own and all(one.partition("/")[2] == own[1].name for one in needs):
                _keep_own_blocks(given, *own)
            settings = validated(Settings, given)
            self._check_rows_agree(given, settings)
            return StepInput(name, settings, source, tuple(dict.fromkeys(needs)))

    def _check_rows_agree(self, given: dict[str, Any], settings: Settings) -> None:
        """Points are paired by their places, which is wrong where their rows differ in order."""
        rows = {
            name: {
                result.partition("/")[2]: t
                for t, result in enumerate(entry.results, entry.first_t or 0)
                if isinstance(result, str) and result in self._names and "/" in result
            }
            for name, entry in entries_of(settings.data, ResultEntry).items()
            if len(entry.results) > 1
        }
        for path, names in _paired_entries(given, settings):
            for one, other in combinations([name for name in rows if name in names], 2):
                for row, t in rows[one].items():
                    if rows[other].get(row, t) != t:
                        raise InputError(
                            f"{one} and {other} are paired point by point, but the row {row} is "
                            f"point {t} of {one} and point {rows[other][row]} of {other}. List "
                            "the same rows in the same order under both results",
                            path,
                        )

    def _completed(
        self,
        entry: dict[str, Any],
        own: tuple[Sheet, Row] | None,
        path: SettingPath,
        needs: list[str],
    ) -> dict[str, Any]:
        """Fill in what the project supplies to a data entry: its label, or the rows of its
        `result`."""
        keys = {canonical(key): key for key, value in entry.items() if value is not None}
        if own and keys.keys() & {"file", "samples"} and "ensemble" not in keys:
            return {"ensemble": own[1].name}
        if "result" not in keys:
            return {}
        given = entry[keys["result"]]
        try:
            listed = given if isinstance(given, list) else [given]
            results = [one for item in listed for one in self._results(item, own)]
        except InputError as error:
            raise InputError(str(error), (*path, "result")) from None
        needs += [one for one in results if isinstance(one, str) and one in self._names]
        return {keys["result"]: results if len(results) != 1 or listed is given else results[0]}

    def _results(self, given: Any, own: tuple[Sheet, Row] | None) -> list[Any]:
        """A name that is not a step is the file of an earlier result, or from Python a Result."""
        if not isinstance(text := as_text(given), str):
            return [given]
        if own and self._tables.get(text) is own[0]:
            return [f"{text}/{own[1].name}"]
        is_step = text in self._names or text in self._tables
        if not is_step and (text.endswith(".h5") or self.source.resolve(text).is_file()):
            return [text]
        return self.names_of(text)

    def _rows_of_points(self, given: dict[str, Any], sheet: Sheet, path: SettingPath) -> list[str]:
        """The rows that a column at this path is for: those of its entry's results, or else those
        that all results share, or else the whole table."""
        entries, found = dict(_entries(given)), {}
        for name, entry in entries.items():
            result = by_key(entry, "result")
            texts = result if isinstance(result, list) else [result]
            if all(
                isinstance(one, str) and (one in self._names or one in self._tables)
                for one in texts
            ):
                rows = [own.partition("/")[2] for one in texts for own in self.names_of(one)]
                if len(rows) > 1 and sheet.rows.keys() & rows:
                    found[name] = tuple(rows)
        parts = [part for key in path for part in str(key).split(".")]
        fitted = [parts[i + 1] for i, part in enumerate(parts[:-1]) if part == "fit"][:1]
        own = {found[name] for name in _with_their_sources(fitted, entries) if name in found}
        if len(own) > 1:
            raise InputError(
                f"{fitted[0]} is made from results with different rows, so its points have no "
                "rows to take cells from. List the same rows under each result, or give numbers"
            )
        choices = own or set(found.values())
        return list(choices.pop() if len(choices) == 1 else sheet.rows)


def _sorted_overrides(overrides: Sequence[str]) -> tuple[Changes, dict[str, Changes]]:
    """The overrides of the project's own keys, and those of each step by name ("" for all
    steps)."""
    own: Changes = {}
    of_steps: dict[str, Changes] = {}
    for key, value in map(parse_override, overrides):
        head, *rest = key.split(".")
        if canonical(head) == "steps" and len(rest) > 1 and canonical(rest[1]) != FOR_EACH:
            # A row's name may hold dots, so the step ends where a key of an input begins.
            ends = (i for i in range(1, len(rest)) if canonical(rest[i]) in Settings.model_fields)
            end = next(ends, 1)
            of_steps.setdefault(".".join(rest[:end]), {})[".".join(rest[end:])] = value
        elif canonical(head) in ProjectSettings.model_fields:
            own[key] = value
        else:
            of_steps.setdefault("", {})[key] = value
    return own, of_steps


def _keep_own_blocks(given: dict[str, Any], sheet: Sheet, row: Row) -> None:
    """Blocks that are given by label may name all rows, of which this step has only some."""
    bootstrap = by_key(given, "bootstrap")
    blocks = by_key(bootstrap, "block") if isinstance(bootstrap, dict) else None
    if isinstance(blocks, dict):
        labels = [row.name, *(as_text(by_key(one, "ensemble")) for _, one in _entries(given))]
        for label in list(blocks):
            if as_text(label) in sheet.rows and as_text(label) not in labels:
                del blocks[label]


def _paired_entries(
    given: dict[str, Any], settings: Settings
) -> Iterator[tuple[SettingPath, set[str]]]:
    """The entries that a setting takes at the same t: as data and coordinates, or in a formula."""

    entries = dict(_entries(given))
    for name in entries:
        yield ("data", name), _with_their_sources([name], entries)
    for name, entry in settings.fit.items():
        names = [name, *(own for own in entry.coordinates.values() if isinstance(own, str))]
        yield ("fit", name, "x"), _with_their_sources(names, entries)


def _with_their_sources(names: Sequence[str], entries: dict[str, dict[str, Any]]) -> set[str]:
    """These entries, and those that their formulas take point by point."""
    found, waiting = set(names), list(names)
    while waiting:
        formula = by_key(entries.get(waiting.pop(), {}), "derived")
        new = set(AT_EACH_POINT.findall(formula) if isinstance(formula, str) else ()) - found
        found |= new
        waiting += new
    return found


def _entries(given: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The data entries, in which a bare path becomes {file: path}.

    Other forms are left to validation.
    """
    data = by_key(given, "data")
    for name, entry in data.items() if isinstance(data, dict) else ():
        if isinstance(as_text(entry), str):
            data[name] = {"file": entry}
        if isinstance(data[name], dict):
            yield name, data[name]
