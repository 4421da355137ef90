"""The summary of a project.

The fields are those of the JSON, so none is ever renamed, and a new one has a default.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.core.findings import NO_VERDICT, stored_notices
from hpc_qpv.core.p_values import Level, Verdict
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.engine.project import Project, StepReport

NOT_CHOSEN = StepReport("skipped", "it was not among the chosen steps")
MAX_NAMED = 8

# From the least favourable.
_LEVELS: dict[Level, str] = {
    "withheld": "without a verdict",
    "rejected": "rejected",
    "disfavoured": "disfavoured",
    "too_good": "suspiciously good",
    "consistent": "consistent with the data",
}


@dataclass(frozen=True, kw_only=True)
class Node:
    """A step's place in the project, and what became of it."""

    needs: list[str]
    """The steps whose results it takes."""
    kind: str | None
    """The kind of its result; null if it has none."""
    reason: str
    """Why it ran, failed or was skipped. Empty for a result that was kept in place."""
    exit_status: int = 0
    """The exit status that a failed step would have had as a command of its own."""


@dataclass(frozen=True)
class SharedNotice(Notice):
    """A warning of several steps, with the message of one of them."""

    steps: tuple[str, ...] = ()
    """The steps in which it arose."""


@dataclass(frozen=True, kw_only=True)
class ProjectSummary:
    """The result of a project."""

    verdict: Verdict | None
    """The least favourable verdict of the last steps; withheld if a step failed. A step without a
    fit has the verdicts of the fits that it needs. Null if nothing was fitted."""
    warnings: list[SharedNotice]
    """Each code once, with the `steps` in which it arose."""
    steps: dict[str, dict[str, Any]]
    """By name, each step's own summary and its `status`: done, kept, failed or skipped. The last
    two have only a `reason` beside it."""
    last_steps: list[str]
    """The steps that no other step needs. Their numbers are the project's results."""
    graph: dict[str, Node]
    """Each step's place in the project, by name and in the order of the input."""


def project_record(project: Project, reports: Mapping[str, StepReport]) -> Record:
    every = {name: reports.get(name, NOT_CHOSEN) for name in project.steps}
    needed = {own for name in reports for own in project.steps[name].needs}
    last = [name for name in every if name in reports and name not in needed]
    summaries = {name: one.record.summary for name, one in every.items() if one.record}
    graph = {
        name: Node(
            needs=list(project.steps[name].needs),
            kind=one.record.kind if one.record else None,
            reason=one.reason,
            exit_status=one.exit_status,
        )
        for name, one in every.items()
    }
    own = [SharedNotice(**vars(notice)) for notice in project.notices]
    summary = ProjectSummary(
        verdict=_verdict(project, every, summaries, last),
        warnings=own + shared_notices(summaries, project.steps),
        steps={},
        last_steps=last,
        graph=graph,
    )
    # The steps' summaries are JSON already, and there may be thousands.
    steps = {
        name: {"status": one.status} | summaries.get(name, {"reason": one.reason})
        for name, one in every.items()
    }
    return Record("project", to_json(summary) | {"steps": steps}, {}, dict(project.settings))


def named(steps: Iterable[str], every: Collection[str]) -> str:
    """Such as `pion (A1, B2), nucleon (all 6 rows)`."""
    sizes = Counter(name.partition("/")[0] for name in every)
    rows: dict[str, list[str]] = defaultdict(list)
    for step, _, row in (name.partition("/") for name in steps):
        rows[step].append(row)
    parts = []
    for step, own in rows.items():
        which = f"all {len(own)} rows" if len(own) == sizes[step] else listing(own, MAX_NAMED)
        parts.append(f"{step}/{own[0]}".rstrip("/") if len(own) == 1 else f"{step} ({which})")
    return listing(parts, MAX_NAMED)


def _verdict(
    project: Project,
    reports: Mapping[str, StepReport],
    summaries: Mapping[str, Mapping[str, Any]],
    last: list[str],
) -> Verdict | None:
    if failed := [name for name, report in reports.items() if report.status == "failed"]:
        return Verdict(level="withheld", text=f"{NO_VERDICT} {named(failed, reports)} failed.")
    verdicts = {name: own["verdict"] for name, own in summaries.items() if own.get("verdict")}
    judged, waiting = set(), list(last)
    while waiting:
        judged.add(name := waiting.pop())
        waiting += () if name in verdicts else set(project.steps[name].needs) - judged
    by_level = {
        level: names
        for level in _LEVELS
        if (names := [n for n, own in verdicts.items() if n in judged and own["level"] == level])
    }
    if not by_level:
        return None
    level, (first, *_) = next(iter(by_level.items()))
    text = f"In {first}: {verdicts[first]['text'].removeprefix(NO_VERDICT).strip()}"
    if sum(map(len, by_level.values())) > 1:
        groups = (f"{named(names, reports)}: {_LEVELS[own]}." for own, names in by_level.items())
        text = " ".join([*groups, *[text] * (level == "withheld")])
    return Verdict(level=level, text=f"{NO_VERDICT} {text}" if level == "withheld" else text)


def shared_notices(
    summaries: Mapping[str, Mapping[str, Any]], every: Collection[str]
) -> list[SharedNotice]:
    """Each warning once. An inherited one is listed under the step in which it arose."""
    found: dict[str, dict[str, Notice]] = defaultdict(dict)
    for name, summary in summaries.items():
        for notice in stored_notices(summary):
            origins = (notice.origin or "").split(", ")
            if not all(origin in summaries for origin in origins):
                earlier = found[notice.code].get(name, notice)
                found[notice.code][name] = max(earlier, notice, key=_gravity)
    notices = []
    for by_step in found.values():
        first = max(by_step, key=lambda name: _gravity(by_step[name]))
        others = f"In {named(by_step, every)}. " * (len(by_step) > 1)
        notice = replace(by_step[first], message=f"{others}In {first}: {by_step[first].message}")
        notices.append(SharedNotice(**vars(notice), steps=tuple(by_step)))
    return sorted(notices, key=_gravity, reverse=True)


def _gravity(notice: Notice) -> tuple[bool, bool]:
    return bool(notice.withholds_verdict), bool(notice.affects_values)
