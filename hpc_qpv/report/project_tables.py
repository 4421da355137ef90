"""The tables of a project: its results, their budgets, and each step across its rows."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.report.outline import Cell, Column, Number, Table
from hpc_qpv.report.project_steps import (
    MARKS,
    MEANINGS,
    Run,
    Steps,
    by_step,
    least_favourable,
    states,
    tally,
)
from hpc_qpv.report.significance import P_ERRORS

# What a summary shows of a long table.
MAX_ROWS = 12
MAX_QUANTITIES = 4
MAX_SOURCES = 8


def results_table(steps: Steps) -> Table:
    """The numbers of the last steps that have no rows. Those with rows have `rows_table`."""
    runs = [run for run in steps.last if not run.row]
    numbers = [(run, name) for run in runs for name in steps.names(run.step)]
    chosen = {(run.name, name) for run in runs for name in steps.chosen_names(run.step)}
    is_chosen = [(run.name, name) in chosen for run, name in numbers]
    rows: list[list[Cell]] = [
        [run.name, name, run.number(name), *_parts(run.quoted[name]), run.state, _codes(run)]
        for run, name in numbers
    ]
    titles = ("step", "name", "value", "statistical", "systematic", "verdict")
    shown = sorted(range(len(rows)), key=lambda row: not is_chosen[row])[: 2 * MAX_ROWS]
    return Table(
        "results",
        "Results",
        [*map(Column, titles), Column("objections", is_detail=True)],
        rows,
        _marks_note(runs),
        labels=2,
        marked=[row for row in range(len(rows)) if is_chosen[row]],
        excerpt=sorted(shown) if len(shown) < len(rows) else None,
        links=[run.name for run, _ in numbers],
    ).pruned()


def rows_table(steps: Steps, runs: Sequence[Run]) -> Table:
    """One step, with a line for each of its rows and a column for each quantity."""
    step = runs[0].step
    names = steps.names(step)
    shown = (steps.chosen_names(step) or names)[:MAX_QUANTITIES]
    columns = [
        Column("row" if runs[0].row else "step"),
        *(_quantity(name, shown) for name in names),
        Column("p", errors=P_ERRORS),
        Column("verdict"),
        Column("objections", is_detail=True),
    ]
    rows: list[list[Cell]] = [
        [
            run.row or step,
            *(run.number(name) if name in run.quoted else "" for name in names),
            run.p or "",
            run.state,
            _codes(run),
        ]
        for run in runs
    ]
    has_scans = any(run.node.kind == "scan" and run.p for run in runs)
    note = "A scan's p is that of its fit with the largest weight. " * has_scans
    return Table(
        "table",
        step,
        columns,
        rows,
        (note + _marks_note(runs)).strip(),
        excerpt=least_favourable(runs, MAX_ROWS) if len(runs) > MAX_ROWS else None,
        links=[run.name for run in runs],
    ).pruned()


def budget_table(steps: Steps, run: Run) -> Table:
    """A column for each quantity. The same source in the rows of one step is one line."""
    names = [name for name in steps.names(run.step) if run.quoted[name].budget]
    budgets = [_folded(steps, run.quoted[name]) for name in names]
    sources = list(dict.fromkeys(source for budget in budgets for source in budget))
    shown = (steps.chosen_names(run.step) or names)[:MAX_QUANTITIES]
    rows: list[list[Cell]] = [
        ["value", *map(run.number, names)],
        ["total error", *(_part(run.quoted[name].error) for name in names)],
    ]
    for source in sources:
        rows.append([source, *(_part(own.get(source, 0)) for own in budgets)])
    is_long = len(sources) > MAX_SOURCES
    return Table(
        "budget",
        f"Error budget of {run.name}",
        [Column("source"), *(_quantity(name, shown) for name in names)],
        rows,
        f"The parts add in quadrature. {_marks_note([run])}".strip(),
        marked=[1],
        in_terminal=len(sources) > 1,
        excerpt=range(2 + MAX_SOURCES) if is_long else None,
    )


def budget_tables(steps: Steps) -> dict[str, Table]:
    """The budgets of the last steps that have no rows, by step."""
    runs = [run for run in steps.last if any(one.budget for one in run.quoted.values())]
    return {run.name: budget_table(steps, run) for run in runs if not run.row}


def last_rows_tables(steps: Steps) -> Iterator[Table]:
    for runs in by_step(run for run in steps.last if run.row).values():
        if any(run.quoted for run in runs):
            yield replace(rows_table(steps, runs), title=f"Results of {runs[0].step}")


def steps_table(steps: Steps) -> Table:
    rows = [
        [
            step,
            tally(Counter(run.status for run in runs)),
            tally(states(run for run in runs if run.has_result)),
        ]
        for step, runs in steps.rows.items()
    ]
    columns = [Column("step"), Column("status"), Column("verdict")]
    return Table("steps", "Steps", columns, rows, links=list(steps.rows)).pruned()


def status_table(runs: Sequence[Run]) -> Table:
    rows = [[run.name, run.status, run.state, _codes(run), run.node.reason] for run in runs]
    columns = [Column(title) for title in ("step", "status", "verdict", "objections", "reason")]
    links = [run.name for run in runs]
    return Table("status", "Status and reasons", columns, rows, in_terminal=False, links=links)


def numbers_table(steps: Steps) -> Table:
    """Every quoted number, for a program to read. A step without a result has an empty line."""
    titles = "step row name value error statistical systematic verdict objections"
    rows: list[list[Cell]] = []
    for run in steps.runs.values():
        remarks = [run.state, _codes(run)]
        for name, one in run.quoted.items():
            parts = (one.value, one.error, one.statistical, one.systematic)
            rows.append([run.step, run.row, name, *map(Number, parts), *remarks])
        if not run.has_result:
            rows.append([run.step, run.row, *[""] * 5, *remarks])
    return Table("numbers", "All numbers", [*map(Column, titles.split())], rows)


def _folded(steps: Steps, number: Quoted) -> dict[str, float]:
    parts = defaultdict(list)
    for source, part in number.budget.items():
        what, _, where = source.partition(" in ")
        name = f"{what} in {steps.runs[where].step}" if where in steps.runs else source
        parts["statistics" if name == DEFAULT_ENSEMBLE else name].append(part)
    totals = {name: math.hypot(*own) for name, own in parts.items()}
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def _quantity(name: str, shown: Sequence[str]) -> Column:
    """In CSV, a parameter named p must not pass for the p-value."""
    is_taken = name in ("row", "step", "source", "p", "p_error", "p_limit", "verdict")
    return Column(name, f"{name}_" if is_taken else "", is_detail=name not in shown)


def _parts(number: Quoted) -> list[Cell]:
    return [_part(number.statistical), _part(number.systematic)] if number.systematic else ["", ""]


def _part(error: float) -> Number:
    return Number(error, digits=2)


def _codes(run: Run) -> str:
    return ", ".join(dict.fromkeys(notice.code for notice in run.objections))


def _marks_note(runs: Iterable[Run]) -> str:
    found = {run.flag for run in runs}
    return " ".join(f"{mark} {MEANINGS[flag]}" for flag, mark in MARKS.items() if flag in found)
