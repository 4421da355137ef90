"""The report of a project: one page, and beside it a folder with the steps' pages and exports."""

import json
import posixpath
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.key import digest_of
from hpc_qpv.core.record import Record
from hpc_qpv.core.version import VERSION
from hpc_qpv.engine.project_summary import shared_notices
from hpc_qpv.report.files import TABLE_WRITERS, exports, write_file, writing
from hpc_qpv.report.graph import graph_of
from hpc_qpv.report.html import Link, Navigation, outline_html, page_html
from hpc_qpv.report.kinds import outline_of
from hpc_qpv.report.macros import macro_file
from hpc_qpv.report.notation import counted
from hpc_qpv.report.outline import Banner, Outline
from hpc_qpv.report.project_steps import STATES, Run, Steps, by_step, states, tally
from hpc_qpv.report.project_tables import (
    budget_tables,
    numbers_table,
    results_table,
    rows_table,
    status_table,
)
from hpc_qpv.store.folder import stays_inside

MAX_DRAWN = 200
"""In a project with more results, a row gets its figures and exports only on request."""

Files = dict[str, bytes]
"""By path within the report's folder."""

_LONG = 30
"""The front page shows only the largest parts of a budget with more rows."""
_LEDGER = "written.jsonl"
_OVERVIEW = "overview"
_PAGE, _BRIEF_PAGE = "html", "html without figures"


@dataclass(frozen=True)
class Written:
    """Numbers of steps."""

    anew: int
    unchanged: int
    without_figures: int


def write_project(
    record: Record,
    page: Path,
    suffixes: Collection[str],
    draw: Sequence[str],
    show: Callable[[str, int, int, str], None],
) -> Written:
    """A format that was exported before is kept up to date, so that no paper reads an old file."""
    site, folder = Site(record, page), ReportFolder(page.with_suffix(".files"))
    formats = sorted({*suffixes, *folder.suffixes()} - {_PAGE})
    drawn, missing, stamps, brief = _drawn(site.steps, draw), {}, set(), 0
    results = [run for run in site.steps.runs.values() if run.has_result]
    for run in results:
        stamp = site.stamp(run)
        is_full = run.name in drawn or folder.has(f"{stamp} {_PAGE}")
        parts = {
            f"{stamp} {part}": part for part in ([_PAGE, *formats] if is_full else [_BRIEF_PAGE])
        }
        stamps |= set(parts)
        brief += not is_full
        if lacking := {own: part for own, part in parts.items() if not folder.has(own)}:
            missing[run.name] = lacking

    overview = dict(site.overview(formats))
    folder.keep_only(stamps)
    folder.add(_OVERVIEW, overview)
    write_file(page, site.front_page().encode())
    for done, (name, lacking) in enumerate(missing.items()):
        show("pages", done, len(missing), name)
        result = record.steps[name]
        for stamp, part in lacking.items():
            folder.add(stamp, site.files_of(site.steps.runs[name], result, part))
    return Written(len(missing), len(results) - len(missing), brief)


def _drawn(steps: Steps, patterns: Sequence[str]) -> set[str]:
    runs = steps.runs.values()
    is_small = sum(run.has_result for run in runs) <= MAX_DRAWN
    drawn = {run.name for run in runs if is_small or not run.row}
    for pattern in patterns:
        found = {
            run.name
            for run in runs
            if pattern in (run.name, run.step) or fnmatchcase(run.name, pattern)
        }
        if not found:
            hint = suggestion(pattern, [*steps.rows, *steps.runs])
            raise InputError(f"--draw {pattern}: the project has no such step. {hint}".rstrip())
        drawn |= found
    return drawn


class Site:
    """The contents of each file. A step's page is steps/NAME.html, and so is a row's."""

    def __init__(self, record: Record, page: Path) -> None:
        self.steps, self._record, self._page = Steps(record), record, page
        if outside := [name for name in self.steps.runs if not stays_inside(name)]:
            raise InputError(f"The project's summary is damaged: {outside[0]} is no step's name.")
        self._users = defaultdict(list)
        for run in self.steps.runs.values():
            for name in run.node.needs:
                self._users[name].append(run.name)

    def stamp(self, run: Run) -> str:
        """A digest of all that a step's files depend on.

        The timing tells one result from another.
        """
        around = run.name, run.node.needs, self._users[run.name], self._page.name
        return digest_of(self._program, around, run.summary["timing"])[:20]

    def front_page(self) -> str:
        folder, steps = self._page.with_suffix(".files").name, self.steps
        navigation = Navigation(href=lambda name: quote(f"{folder}/{_page_of(name)}"))
        across = [rows_table(steps, runs) for runs in steps.rows.values() if runs[0].row]
        outline = outline_of(self._record)
        budgets = [
            replace(one, in_terminal=True, excerpt=one.excerpt if len(one.rows) > _LONG else None)
            for one in budget_tables(steps).values()
        ]
        reasons = status_table([run for run in steps.runs.values() if run.has_news])
        tables = [results_table(steps), *budgets, reasons.pruned()]
        return outline_html(
            replace(outline, tables=[table for table in tables if table.rows]),
            navigation,
            self._record,
            graph=graph_of(steps),
            across=across,
        )

    def files_of(self, run: Run, result: Record, part: str) -> Files:
        if part not in (_PAGE, _BRIEF_PAGE):
            return {f"steps/{run.name}.files/{name}": own for name, own in exports(result, [part])}
        navigation = self._navigation(run.name, [run])
        if part == _BRIEF_PAGE:
            remark = f"The project is large, so report draws this row only with --draw {run.name}."
            navigation = replace(navigation, in_place_of_figures=remark)
        return {_page_of(run.name): page_html(result, navigation).encode()}

    def overview(self, formats: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """The files that need only the project's summary, and are written every time."""
        steps, every = self.steps, list(self.steps.runs.values())
        outlines = {run.name: (_without_result(run), [run]) for run in every if not run.has_result}
        for step, runs in steps.rows.items():
            if runs[0].row:
                outlines[step] = self._across_rows(runs), runs
        for name, (outline, runs) in outlines.items():
            yield _page_of(name), outline_html(outline, self._navigation(name, runs)).encode()

        tables = {f"tables/{step}": rows_table(steps, runs) for step, runs in steps.rows.items()}
        tables |= {f"budgets/{step}": table for step, table in budget_tables(steps).items()}
        tables |= {"results": results_table(steps), "status": status_table(every)}
        for suffix in TABLE_WRITERS.keys() & formats:
            for stem, table in tables.items():
                if table.rows:
                    yield f"{stem}.{suffix}", TABLE_WRITERS[suffix](table).encode()
        if "csv" in formats:
            yield "numbers.csv", TABLE_WRITERS["csv"](numbers_table(steps)).encode()
        if "tex" in formats:
            yield "numbers.tex", macro_file(steps).encode()

    def _across_rows(self, runs: Sequence[Run]) -> Outline:
        counts = states(runs)
        summaries = {run.name: run.summary for run in runs if run.has_result}
        tables = rows_table(self.steps, runs), status_table(runs).pruned()
        return Outline(
            title=f"{runs[0].step}, in {counted(len(runs), 'row')}",
            facts=[],
            banner=Banner(STATES[next(iter(counts))], f"{tally(counts).capitalize()}."),
            tables=[replace(table, in_terminal=True).in_full() for table in tables],
            warnings=shared_notices(summaries, [run.name for run in runs]),
        )

    def _navigation(self, name: str, runs: Sequence[Run]) -> Navigation:
        here = posixpath.dirname(_page_of(name))
        up = "../" * (here.count("/") + 1)

        def href(other: str) -> str:
            return quote(up + _page_of(other))

        step, _, row = name.partition("/")
        trail = [Link("Project", quote(f"{up}../{self._page.name}")), Link(step, href(step))]
        trail += [Link(row, href(name))] if row else []
        needs = self._links([own for run in runs for own in run.node.needs], href)
        users = self._links([own for run in runs for own in self._users[run.name]], href)
        return Navigation(name, trail, {"Takes": needs, "Goes into": users}, href)

    def _links(self, names: Sequence[str], href: Callable[[str], str]) -> list[Link]:
        """Several rows of a step are one link."""
        groups = by_step(self.steps.runs[name] for name in dict.fromkeys(names))
        targets = [runs[0].name if len(runs) == 1 else step for step, runs in groups.items()]
        return [Link(target, href(target)) for target in targets]

    @cached_property
    def _program(self) -> str:
        """Identifies the program's version, since another may draw a different page."""
        here = Path(__file__).parent
        sources = sorted([*here.glob("*.py"), *here.glob("templates/*")])
        return digest_of(VERSION, [path.read_text("utf-8") for path in sources])


def _page_of(name: str) -> str:
    return f"steps/{name}.html"


def _without_result(run: Run) -> Outline:
    headline = "This step failed." if run.status == "failed" else "This step was skipped."
    banner = Banner(STATES[run.state], headline, f"Reason: {run.node.reason}")
    return Outline(title="No result", facts=[], banner=banner, tables=[])


class ReportFolder:
    """It lists the files that it writes, so it can delete the outdated ones and no others.

    Files are listed before they are written. So after a kill, a file is current or missing.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files: dict[str, list[str]] = {}
        with suppress(OSError):
            for line in (path / _LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError, AttributeError):
                    stamp, names = json.loads(line)
                    self._files[stamp] = [name for name in names if stays_inside(name)]

    def suffixes(self) -> set[str]:
        found: set[str] = set()
        for name in (name for names in self._files.values() for name in names):
            if (suffix := name.rpartition(".")[2]) not in found and (self._path / name).exists():
                found.add(suffix)
        return found

    def has(self, stamp: str) -> bool:
        names = self._files.get(stamp)
        return names is not None and all((self._path / name).is_file() for name in names)

    def keep_only(self, stamps: Collection[str]) -> None:
        for stamp in self._files.keys() - stamps:
            for name in self._files.pop(stamp):
                self._delete(name)
        write_file(self._path / _LEDGER, _ledger_lines(self._files))

    def add(self, stamp: str, files: Files) -> None:
        self._files[stamp] = list(files)
        with writing(self._path / _LEDGER), (self._path / _LEDGER).open("ab") as ledger:
            ledger.write(_ledger_lines({stamp: list(files)}))
        for name, contents in files.items():
            write_file(self._path / name, contents)

    def _delete(self, name: str) -> None:
        with writing(self._path / name):
            (self._path / name).unlink(missing_ok=True)
        with suppress(OSError):
            for emptied in Path(name).parents[:-1]:
                (self._path / emptied).rmdir()


def _ledger_lines(files: Mapping[str, list[str]]) -> bytes:
    return "".join(f"{json.dumps(entry)}\n" for entry in files.items()).encode()
