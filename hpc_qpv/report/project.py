"""The outline of a project: its last steps' numbers, what objects to them, and each step's fate."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from hpc_qpv.config.fields import listing
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.engine.project_summary import ProjectSummary, named
from hpc_qpv.report.notation import counted
from hpc_qpv.report.outline import Cell, Column, Fact, Number, Outline, Table
from hpc_qpv.report.significance import banner

MOST_NUMBERS = 24
MOST_REASONS = 12


def outline(record: Record) -> Outline:
    project = from_json(ProjectSummary, record.summary)
    verdict = project.verdict
    results = (
        [("verdict", verdict.text if verdict.level == "withheld" else verdict.level)]
        if verdict
        else []
    )
    return Outline(
        title=f"Project of {counted(len(project.steps), 'step')}",
        results=results,
        tables=[table for table in (_last_numbers(project), _steps(project)) if table.rows],
        facts=list(_reasons(project))[:MOST_REASONS],
        banner=banner(verdict, ""),
    )


def quoted_in(project: ProjectSummary, step: str) -> dict[str, Quoted]:
    numbers = project.steps[step].get("quoted", {})
    return {name: from_json(Quoted, one) for name, one in numbers.items()}


def _last_numbers(project: ProjectSummary) -> Table:
    rows: list[list[Cell]] = [
        [
            *(step, name, Number(one.value, (one.error,), 6)),
            *(
                Number(part, digits=2) if one.systematic else ""
                for part in (one.statistical, one.systematic)
            ),
        ]
        for step in project.last_steps
        for name, one in quoted_in(project, step).items()
    ]
    columns = [Column(title) for title in ("step", "name", "value", "statistical", "systematic")]
    excerpt = range(MOST_NUMBERS) if len(rows) > MOST_NUMBERS else None
    return Table("results", "Results", columns, rows, labels=2, excerpt=excerpt).pruned()


def _steps(project: ProjectSummary) -> Table:
    by_step = defaultdict(list)
    for name, summary in project.steps.items():
        by_step[name.partition("/")[0]].append(summary)
    rows = []
    for step, summaries in by_step.items():
        levels = (one["verdict"]["level"] for one in summaries if one.get("verdict"))
        tallies = Counter(one["status"] for one in summaries), Counter(levels)
        counts = [
            [f"{n} {key}" if len(summaries) > 1 else key for key, n in own.items()]
            for own in tallies
        ]
        rows.append([step, *map(listing, counts)])
    return Table("steps", "Steps", [Column("step"), Column("status"), Column("verdict")], rows)


def _reasons(project: ProjectSummary) -> Iterator[Fact]:
    """Failures first. Steps with one reason share a line."""
    steps = defaultdict(list)
    for name, node in project.graph.items():
        if node.reason:
            steps[project.steps[name]["status"], node.reason].append(name)
    for (status, reason), names in sorted(steps.items(), key=lambda item: item[0][0] != "failed"):
        yield status, f"{named(names, project.steps)}: {reason}"
