"""Running a project: which of its steps are ready, and what their leaders do."""

import heapq
import os
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpc_qpv.core.diagnostics import InputError, QpvError, Stalled, Stopped
from hpc_qpv.core.findings import inherited_notices
from hpc_qpv.core.record import Record
from hpc_qpv.engine.leader import Leader, completed
from hpc_qpv.engine.project import Project, StepReport
from hpc_qpv.engine.project_summary import project_record
from hpc_qpv.engine.step import Step
from hpc_qpv.estimates.estimate import GROUP as PASSED_ON
from hpc_qpv.parallel.dispatch import Task, work_off
from hpc_qpv.parallel.progress import Notes, Progress
from hpc_qpv.parallel.stopping import Alarm
from hpc_qpv.parallel.worker import Worker
from hpc_qpv.store.folder import ResultFolder, StoredSteps
from hpc_qpv.store.reading import read_record

MAX_SHOWN_RUNNING = 3


def run_project(
    project: Project, worker: Worker, progress: Progress, *, overwrite: bool, began: float
) -> Record:
    """On rank 0. A step that fails is part of the record, and raises no error."""
    folder = None if project.folder is None else ResultFolder(project.folder, overwrite)
    if folder:
        folder.begin(project.steps)
    schedule = Schedule(project, folder, worker.alarm, progress)
    work_off(schedule, worker)
    if len(schedule.reports) < len(project.order):
        raise schedule.stop()
    progress.update("writing")
    record = completed(project_record(project, schedule.reports), began, {}, worker.team.size)
    if folder is None:
        found = {name: report.record for name, report in schedule.reports.items()}
        return replace(record, steps={name: one for name, one in found.items() if one})
    folder.finish(record)
    return replace(record, steps=StoredSteps.of(folder.path, record))


@dataclass(frozen=True)
class Reading:
    """Reads for all the steps that share a file, so that the job reads it once."""

    steps: Sequence[Step[Any, Any]]
    is_shared = False

    def __call__(self, worker: Worker) -> list[Any]:
        """For each step what it reads, or the error."""
        found = []
        with worker.alarm.interruptible():
            for step, read in zip(self.steps, self.steps[0].readers(self.steps), strict=True):
                try:
                    with step.source.locate():
                        found.append(read())
                except QpvError as error:
                    found.append(error)
        return found


@dataclass(frozen=True)
class Running:
    step: Step[Any, Any]
    read: Any
    results: Mapping[str, Record]
    folder: ResultFolder | None
    seconds_left: float
    is_shared = True

    def __call__(self, worker: Worker) -> StepReport:
        step, notes, reason = self.step, Notes(), ""
        worker.alarm.end_within(self.seconds_left)
        leader = Leader(worker, notes)
        with leader.preparing(step):
            inputs = step.inputs(self.read, self.results)
            if self.folder:
                _require_shared(self.folder, worker.team.launched_rank)
                key = step.key(inputs).with_counts(self._taken())
                found = self.folder.make_way(step.name, key)
                if found.is_current:
                    record = read_record(self.folder.file_of(step.name), groups=[PASSED_ON])
                    return StepReport("kept", found.reason, record)
                leader.open_output(step, inputs, key, found.superseded)
                reason = found.reason
        record = leader.carry_out(step, inputs)
        if self.folder:
            arrays = {p: one for p, one in record.arrays.items() if p.startswith(f"{PASSED_ON}/")}
            record = replace(record, arrays=arrays)
        return StepReport("done", reason, record, notes.said)

    def _taken(self) -> dict[str, Any]:
        """What it takes from other steps. Their names and objections are in its summary."""
        return {
            f"the result of {name}": [
                sorted(one.arrays.items()),
                inherited_notices(one.summary, ""),
            ]
            for name, one in self.results.items()
        }


def _require_shared(folder: ResultFolder, rank: int) -> None:
    """Otherwise a result would end up on one node's own disk."""
    if not folder.path.is_dir():
        raise InputError(
            f"Rank {rank}, on {os.uname().nodename}, cannot see {folder.path}. Any rank may write "
            "a step's result, so choose an output on a file system that all nodes share."
        )


class Schedule:
    """A step is ready once its files are read and the steps that it needs have ended."""

    def __init__(
        self, project: Project, folder: ResultFolder | None, alarm: Alarm, progress: Progress
    ) -> None:
        self.reports: dict[str, StepReport] = {}
        self._steps, self._folder = project.steps, folder
        self._alarm, self._progress = alarm, progress
        self._place = {name: index for index, name in enumerate(project.order)}
        self._sorter = project.sorter()
        self._sorter.prepare()
        self._unread = deque(project.sharing_files())
        self._read: dict[str, Any] = {}
        self._waiting: set[str] = set()
        """The steps that lack only what they read."""
        self._ready: list[tuple[int, str]] = []
        self._running: dict[str, None] = {}
        self._has_advanced = False
        """Whether this launch has saved anything new."""
        self._stop_reason = ""
        self._advance()

    @property
    def upcoming(self) -> int:
        return len(self._waiting)

    def next_task(self) -> Task | None:
        """Steps go before reading, so that few ensembles are in memory at once."""
        if self._alarm.reason or self._stop_reason:
            return None
        if self._ready:
            name = heapq.heappop(self._ready)[1]
            step = self._steps[name]
            results = {own: record for own in step.needs if (record := self.reports[own].record)}
            self._running[name] = None
            self._show()
            read = self._read.pop(name)
            return Running(step, read, results, self._folder, self._alarm.seconds_left)
        while self._unread:
            if names := [name for name in self._unread.popleft() if name not in self.reports]:
                return Reading([self._steps[name] for name in names])
        return None

    def finished(self, task: Task, result: Any) -> None:
        if isinstance(result, Stopped):
            # The other steps end their rounds, or hear of a signal by the hotline.
            self._stop_reason = str(result).partition(". ")[0].removesuffix(".") + "."
            self._has_advanced |= isinstance(task, Running) and not isinstance(result, Stalled)
        elif isinstance(task, Reading):
            found = [result] * len(task.steps) if isinstance(result, QpvError) else result
            for step, read in zip(task.steps, found, strict=True):
                if step.name not in self.reports:
                    self._read[step.name] = read
                    self._take_up(step.name)
        elif isinstance(task, Running):
            del self._running[task.step.name]
            self._end(task.step.name, result)
        self._advance()
        self._show()

    def stop(self) -> Stopped:
        reason = self._alarm.reason or self._stop_reason
        if self._folder is None:
            return Stalled(f"{reason} Nothing is saved, as there is no output.")
        if not self._has_advanced:
            return Stalled.after(reason, "No step had got past its reading and first fit")
        count = sum(report.record is not None for report in self.reports.values())
        return Stopped(
            f"{reason} {count:,} of {len(self._place):,} steps are finished. The work "
            f"is saved in {self._folder.path}; the same command resumes it."
        )

    def _advance(self) -> None:
        while unblocked := [name for name in self._sorter.get_ready() if name in self._place]:
            for name in unblocked:
                needs = self._steps[name].needs
                if lacking := [own for own in needs if self.reports[own].record is None]:
                    how = "failed" if self.reports[lacking[0]].status == "failed" else "was skipped"
                    self._end(name, StepReport("skipped", f"it needs {lacking[0]}, which {how}"))
                else:
                    self._waiting.add(name)
                    self._take_up(name)

    def _take_up(self, name: str) -> None:
        if name in self._waiting and name in self._read:
            self._waiting.remove(name)
            if isinstance(self._read[name], QpvError):
                self._end(name, self._read[name])
            else:
                heapq.heappush(self._ready, (self._place[name], name))

    def _end(self, name: str, outcome: StepReport | QpvError) -> None:
        if isinstance(outcome, QpvError):
            outcome = StepReport("failed", str(outcome), exit_status=outcome.exit_status)
        self.reports[name] = outcome
        self._read.pop(name, None)
        self._sorter.done(name)
        self._has_advanced |= outcome.status == "done"
        if outcome.status == "kept" and not self._has_advanced:
            # Checking finished steps must not use up a short wall time, launch after launch.
            self._alarm.start_first_timer()
        if outcome.record is None and self._folder:
            self._folder.retire(name)
        if outcome.status == "failed":
            self._progress.note(f"{name} failed. The steps that do not need it go on.")
        for note in outcome.notes:
            self._progress.note(note)

    def _show(self) -> None:
        names = list(self._running)
        more = len(names) - MAX_SHOWN_RUNNING
        shown = ", ".join(names[:MAX_SHOWN_RUNNING]) + f" and {more} more" * (more > 0)
        self._progress.update("steps", len(self.reports), len(self._place), shown)
