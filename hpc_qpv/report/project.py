"""The outline of a project: its last steps' numbers, their warnings, and each step's status."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from hpc_qpv.core.diagnostics import listing
from hpc_qpv.core.record import Record
from hpc_qpv.engine.project_summary import named
from hpc_qpv.report.notation import counted
from hpc_qpv.report.outline import Banner, Fact, Outline
from hpc_qpv.report.project_steps import EARLIER_REJECTED, Run, Steps, by_step
from hpc_qpv.report.project_tables import (
    budget_tables,
    last_rows_tables,
    results_table,
    steps_table,
)
from hpc_qpv.report.significance import banner, level_text

MAX_LINES = 6
"""The lines that are shown under one label."""
MAX_QUOTED = 3
MAX_TABLES = 3
"""The tables of one kind that are shown."""

_CONSEQUENCES = ("the result of ", "the samples of ", "the warnings on the data ", "and ")


def outline(record: Record) -> Outline:
    steps = Steps(record)
    verdict, runs = steps.project.verdict, steps.runs.values()
    budgets = [table for table in budget_tables(steps).values() if table.in_terminal]
    tables = [
        results_table(steps),
        *islice(last_rows_tables(steps), MAX_TABLES),
        *budgets[:MAX_TABLES],
        steps_table(steps),
    ]
    redone = [run for run in runs if run.has_news]
    return Outline(
        title=f"Project of {counted(len(steps.runs), 'step')}",
        results=[
            *_lines("quoted", _quoted(steps)),
            *_lines("p", _p_values(steps)),
            *([("verdict", level_text(verdict))] if verdict else []),
            *_reasons(steps, runs, "failed"),
            *_reasons(steps, runs, "skipped"),
            *_lines("caution", _objections(steps)),
        ],
        tables=[table for table in tables if table.rows],
        facts=[*_reasons(steps, redone, "done", "redone"), *_reasons(steps, redone, "kept")],
        facts_title="Changes since the last run",
        banner=_banner(steps),
    )


def _banner(steps: Steps) -> Banner:
    if steps.project.verdict is None:
        return Banner("neutral", "Nothing is tested.")
    plain = banner(steps.project.verdict, "")
    if plain.tone != "good" or not any(run.flag for run in steps.last):
        return plain
    remark = "But an earlier fit is rejected or has no verdict, so the numbers may be wrong."
    return replace(banner(steps.project.verdict, remark), tone="doubtful")


def _lines(label: str, lines: Iterable[str]) -> list[Fact]:
    every = list(lines)
    if len(every) > MAX_LINES + 1:
        every[MAX_LINES:] = [f"and {len(every) - MAX_LINES:,} more; the report lists them all"]
    return [("" if index else label, line) for index, line in enumerate(every)]


def _quoted(steps: Steps) -> Iterator[str]:
    """The user's functions, or else the parameters. Many rows are left to their table."""
    last = sorted((run for run in steps.last if run.quoted), key=lambda run: bool(run.row))
    for step, runs in by_step(last).items():
        names = steps.chosen_names(step) or steps.names(step)
        if len(runs) > MAX_LINES:
            yield f"{step}: {listing(names, MAX_QUOTED)} in {len(runs):,} rows; see the table"
            continue
        for run in runs:
            numbers = [f"{name} = {run.number(name)}" for name in names if name in run.quoted]
            yield f"{run.name}: {listing(numbers, MAX_QUOTED)}"


def _p_values(steps: Steps) -> Iterator[str]:
    """The p-values of the steps without rows. Those of rows are in their table."""
    for run in steps.last:
        if not run.row and run.p:
            which = ", of its fit with the largest weight" * (run.node.kind == "scan")
            yield f"{run.name}: {run.p} (recommended{which})"


def _objections(steps: Steps) -> Iterator[str]:
    """What puts the results in doubt: bad verdicts of earlier steps, and inherited warnings."""
    used, waiting = set(), [run.name for run in steps.last if run.has_result]
    while waiting:
        used.add(name := waiting.pop())
        waiting += set(steps.runs[name].node.needs) - used
    for state, words in (
        ("withheld", "The verdict is withheld"),
        ("rejected", "The fit is rejected"),
    ):
        if names := [n for n, run in steps.runs.items() if n in used and run.state == state]:
            yield f"{words} in {named(names, steps.runs)}."
    origins: dict[str, dict[str, None]] = defaultdict(dict)
    for run in steps.last:
        for notice in run.objections:
            origin = notice.origin or run.name
            # One warning may stand for those of several rows.
            names = [origin] if origin in steps.runs else origin.split(", ")
            if notice.code != EARLIER_REJECTED or not used.issuperset(names):
                origins[notice.code] |= dict.fromkeys(names)
    for code, own in origins.items():
        inside = [name for name in own if name in steps.runs]
        files = [name for name in own if name not in steps.runs]
        where = listing([named(inside, steps.runs)] * bool(inside) + files, MAX_QUOTED)
        yield (f"The warning {code} in {where} affects these numbers.")


def _reasons(steps: Steps, runs: Iterable[Run], status: str, label: str = "") -> list[Fact]:
    """Rows whose reasons differ only in the row's own name share a line."""
    alike = defaultdict(list)
    for run in runs:
        if run.status == status and (reason := _cause(run)):
            own = rf"(?<![\w/])([\w+-]+)/{re.escape(run.row)}(?![\w/]|\.\w)"
            alike[re.sub(own, r"\1/ROW", reason) if run.row else reason].append(run)
    lines = []
    for reason, group in alike.items():
        names = named((run.name for run in group), steps.runs)
        text = reason if len(group) > 1 else _cause(group[0])
        is_named = text.startswith(f"step {names} ")
        lines.append(text.removeprefix("step ") if is_named else f"{names}: {text}")
    return _lines(label or status, lines)


def _cause(run: Run) -> str:
    """Its reason, without the many changes that follow from a new earlier result."""
    changes = run.node.reason.split("; ")
    if run.status != "done" or not any(one.startswith(_CONSEQUENCES[0]) for one in changes):
        return run.node.reason
    others = [one for one in changes if not one.startswith(_CONSEQUENCES)]
    return "; ".join(["an earlier step's result changed", *others])
