"""A project's summary, arranged for its report: steps with their rows, and what to quote."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import NO_VERDICT, stored_notices
from hpc_qpv.core.p_values import FitPValues
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.engine.project_summary import Node, ProjectSummary
from hpc_qpv.report.outline import Number, Tone
from hpc_qpv.report.significance import leading, p_number
from hpc_qpv.store.folder import NO_EARLIER_RESULT

# How a step can end, from the least favourable.
STATES: dict[str, Tone] = {
    "failed": "bad",
    "withheld": "doubtful",
    "rejected": "bad",
    "skipped": "neutral",
    "disfavoured": "doubtful",
    "too good": "doubtful",
    "consistent": "good",
    "not tested": "neutral",
}
MARKS = {"withheld": "†", "rejected": "‡"}
MEANINGS = {
    "withheld": "The verdict is withheld.",
    "rejected": "The fit is rejected, or one that it is made from.",
}
EARLIER_REJECTED = "earlier_fit_rejected"


@dataclass(frozen=True)
class Run:
    """A step without rows, or one row of a step."""

    name: str
    summary: Mapping[str, Any]
    node: Node

    @property
    def step(self) -> str:
        return self.name.partition("/")[0]

    @property
    def row(self) -> str:
        return self.name.partition("/")[2]

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def has_result(self) -> bool:
        return self.status in ("done", "kept")

    @property
    def has_news(self) -> bool:
        """Whether it failed, was skipped, or replaced an earlier result."""
        return self.node.reason not in ("", NO_EARLIER_RESULT)

    @property
    def state(self) -> str:
        """Its verdict, or why it has none: a key of STATES."""
        if verdict := self.summary.get("verdict"):
            return str(verdict["level"]).replace("_", " ")
        return "not tested" if self.has_result else self.status

    @property
    def explanation(self) -> str:
        """Why it is in its state."""
        if verdict := self.summary.get("verdict"):
            return str(verdict["text"]).removeprefix(NO_VERDICT).strip()
        return "" if self.has_result else self.node.reason

    @cached_property
    def quoted(self) -> dict[str, Quoted]:
        numbers = self.summary.get("quoted", {})
        return {name: from_json(Quoted, one) for name, one in numbers.items()}

    @cached_property
    def objections(self) -> list[Notice]:
        """The warnings, its own and inherited, by which its numbers may be wrong."""
        notices = stored_notices(self.summary)
        return [one for one in notices if one.withholds_verdict or one.affects_values]

    @cached_property
    def flag(self) -> str:
        """Why its numbers are marked: a key of MARKS, or empty."""
        if self.state in MARKS:
            return self.state
        if self.state == "not tested" and any(one.withholds_verdict for one in self.objections):
            return "withheld"
        return "rejected" if any(one.code == EARLIER_REJECTED for one in self.objections) else ""

    @cached_property
    def p(self) -> Number | None:
        """The recommended p-value. A scan's is that of its fit with the largest weight."""
        fits = [self.summary["points"][i] for i in self.summary.get("quoted_points", ())]
        fit = max(fits, key=lambda one: one.get("weight") or 0.0, default=self.summary)
        return p_number(leading(from_json(FitPValues, fit["p"]))) if fit.get("p") else None

    def number(self, name: str) -> Number:
        one = self.quoted[name]
        return Number(one.value, (one.error,), 6, mark=MARKS.get(self.flag, ""))


class Steps:
    """All of a project. `rows` has the runs of each step of the input, and `runs` each by name."""

    def __init__(self, record: Record) -> None:
        # The steps' summaries stay JSON, and there may be thousands.
        self.project = from_json(ProjectSummary, record.summary | {"steps": {}})
        summaries, self._settings = record.summary["steps"], record.settings
        self.runs = {
            name: Run(name, summaries[name], node) for name, node in self.project.graph.items()
        }
        self.rows = by_step(self.runs.values())
        self.last = [self.runs[name] for name in self.project.last_steps]

    def names(self, step: str) -> list[str]:
        """Its quantities: first the user's functions, and those that later steps take."""
        every = dict.fromkeys(name for run in self.rows[step] for name in run.quoted)
        return list(dict.fromkeys([*self.chosen_names(step), *every]))

    def chosen_names(self, step: str) -> list[str]:
        inputs, defaults = self._settings.get("steps", {}), self._settings.get("defaults")
        sections = (_section(part, "functions") for part in (inputs.get(step), defaults))
        names = [name for section in sections for name in section]
        for entry in (one for own in inputs.values() for one in _section(own, "data").values()):
            taken = _listed(entry.get("result")) if isinstance(entry, Mapping) else []
            if any(name.partition("/")[0] == step for name in taken):
                names += _listed(entry.get("key"))
        rows = self.rows[step]
        return [name for name in dict.fromkeys(names) if any(name in run.quoted for run in rows)]

    def needs(self, step: str) -> list[str]:
        return list(by_step(self.runs[own] for run in self.rows[step] for own in run.node.needs))


def by_step(runs: Iterable[Run]) -> dict[str, list[Run]]:
    rows = defaultdict(list)
    for run in runs:
        rows[run.step].append(run)
    return dict(rows)


def states(runs: Iterable[Run]) -> dict[str, int]:
    """How many ended in each state, from the least favourable."""
    counts = Counter(run.state for run in runs)
    return {state: counts[state] for state in STATES if counts[state]}


def tally(counts: Mapping[str, int]) -> str:
    """Such as "1 rejected, 5 consistent". A step without rows needs no number."""
    if sum(counts.values()) == 1:
        return next(iter(counts))
    return ", ".join(f"{count:,} {word}" for word, count in counts.items())


def least_favourable(runs: Sequence[Run], most: int) -> list[int]:
    """The indices of the given number of least favourable runs, in their original order."""
    rank = {state: place for place, state in enumerate(STATES)}
    return sorted(sorted(range(len(runs)), key=lambda place: rank[runs[place].state])[:most])


def _section(settings: Any, key: str) -> Mapping[str, Any]:
    """The input of a step that failed may have any shape."""
    found = settings.get(key) if isinstance(settings, Mapping) else None
    return found if isinstance(found, Mapping) else {}


def _listed(value: Any) -> list[str]:
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, str)]
