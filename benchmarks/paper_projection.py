"""Project a paper of 40 ensembles, which takes one rank an hour, to many ranks.

    python -m benchmarks.paper_projection [--fits 126] [--hours 1 4] [--no-check]

It is a model, not a measurement. One core runs the paper with few replicas, and with whole scans
on only a few ensembles, and notes the CPU time of each fit and of all that is serial. The real
Schedule, Dispatcher, Pace and Dealer then play the whole paper through with those costs, the null
replicas raised to fill the hour. The start of MPI on many nodes, their file system and their
network are not in it, apart from an assumed time for each message. The check projects a small
paper in the same way, and runs it; that needs two idle cores.
"""

import heapq
import io
import itertools
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.projection import children_seconds, cpu_seconds, next_round, tree_seconds
from benchmarks.scaling import default_launcher, print_table, time_run
from benchmarks.toy_paper import write_paper
from hpc_qpv.analyses.project import plan
from hpc_qpv.analyses.scan import fits
from hpc_qpv.analyses.scan.fits import SHARED_ABOVE, FitsJob
from hpc_qpv.cli.run import OF_STEPS
from hpc_qpv.core.jobs import InlineExecutor, Tally
from hpc_qpv.core.streams import generator
from hpc_qpv.engine import leader
from hpc_qpv.engine.project_summary import project_record
from hpc_qpv.engine.schedule import Reading, Schedule
from hpc_qpv.parallel import dealer
from hpc_qpv.parallel.dispatch import Dispatcher
from hpc_qpv.parallel.executor import RoundExecutor
from hpc_qpv.parallel.progress import Progress
from hpc_qpv.parallel.rounds import Pace
from hpc_qpv.parallel.stopping import POLL_SECONDS, Alarm
from hpc_qpv.parallel.team import Team, pack_with_functions
from hpc_qpv.parallel.threads import one_thread
from hpc_qpv.parallel.worker import Worker
from hpc_qpv.report.terminal import print_summary
from hpc_qpv.store.file_format import FileContents, Origin
from hpc_qpv.store.folder import ResultFolder

RANKS = (32, 64, 128, 256, 512, 4096)
ENSEMBLES, MEASURED_ENSEMBLES, MEASURED_REPLICAS = 40, 2, 1920
SCANS = ("pion", "baryon")
GRIDS = {
    9: ["t_min=[2, 7, 12]"],
    42: ["t_min={first: 1, last: 14}"],
    126: ["t_min={first: 1, last: 14}", "t_max=[21, 22, 23]"],
}
"""By the number of fits in a scan, which has one to three states."""
CHECKED_ENSEMBLES, CHECKED_REPLICAS = 6, 20_000


@dataclass(frozen=True)
class Shared:
    """A stage, with the seconds of each index."""

    grain: int
    seconds: np.ndarray
    null_replica: np.ndarray
    """Where each index is a whole fit, what each of its null replicas adds."""
    is_null: bool
    set_up: float
    """Once on each rank."""
    checkpoint_seconds: float

    @property
    def count(self):
        return len(self.seconds)

    def piece_seconds(self, start, stop):
        return self.seconds[start:stop].sum()

    def with_replicas(self, replicas):
        if self.is_null:
            return replace(self, seconds=np.full(replicas, self.seconds.mean()))
        return replace(self, seconds=self.seconds + replicas * self.null_replica)


@dataclass
class Trace:
    """One task: its serial seconds and its stages in turn, and what it reports."""

    parts: list = field(default_factory=list)
    report: bytes = b""
    began: float = field(default_factory=time.process_time)

    def end_serial_part(self):
        self.parts.append(time.process_time() - self.began)


class NullTimer(InlineExecutor):
    """It repeats the null stage, whose set-up is then done."""

    seconds = 0.0

    def run(self, stage, job, count):
        tally = super().run(stage, job, count)
        if stage.phase == "null":
            self.seconds += cpu_seconds(job, 0, count)
        return tally


class TimedJob:
    def __init__(self, job):
        self.job, self.grain, self.rest, self.null = job, job.grain, [], []

    def __call__(self, start, stop):
        if isinstance(self.job, FitsJob):
            return Tally(outcomes={index: self._fit(index) for index in range(start, stop)})
        began, tally = time.process_time(), self.job(start, stop)
        self.rest += [(time.process_time() - began) / (stop - start)] * (stop - start)
        self.null += [0.0] * (stop - start)
        return tally

    def _fit(self, index):
        timer, began = NullTimer(), time.process_time()
        outcome = self.job.outcome(index, timer)
        self.rest.append(time.process_time() - began - 2 * timer.seconds)
        self.null.append(timer.seconds / MEASURED_REPLICAS)
        return outcome


def traced(task):
    trace = Trace()

    class Tracing(RoundExecutor):
        def run(self, stage, job, count):
            trace.end_serial_part()
            set_up = 0.0 if isinstance(job, FitsJob) else cpu_seconds(job, 0, 1)
            tally = super().run(stage, timed := TimedJob(job), count)
            saving = cpu_seconds(FileContents(Origin("", 0), self._ledger.stages, ()).image)
            seconds = map(np.array, (timed.rest, timed.null))
            trace.parts.append(Shared(job.grain, *seconds, stage.phase == "null", set_up, saving))
            trace.began = time.process_time()
            return tally

    # The last step's fits resample all ensembles, which makes them long at the full count.
    with patch.object(leader, "RoundExecutor", Tracing), patch.object(fits, "SHARED_ABOVE", 1e5):
        trace.report = pickle.dumps(task(Worker(Team(None), Alarm(), {})))
    trace.end_serial_part()
    return trace


def name_of(task):
    return f"reading {task.steps[0].name}" if isinstance(task, Reading) else task.step.name


class Paper:
    """A toy paper, with the traces of its tasks."""

    def __init__(self, folder, ensembles, grid, measured):
        folder.mkdir()
        self.path = write_paper(folder, generator(1, "growth"), ensembles)
        self.overrides = [f"steps.{scan}.scan.{axis}" for scan in SCANS for axis in GRIDS[grid]]
        overrides = [*self.overrides, f"bootstrap.replicas={MEASURED_REPLICAS}"]
        began, self.project = time.process_time(), plan(self.path, overrides)
        self.planning_seconds = time.process_time() - began
        stand_ins = {
            f"{scan}/E{row}": f"{scan}/E{row % measured}"
            for scan in SCANS
            for row in range(measured, ensembles)
        }
        # The later steps still need a result of each.
        one_fit = ("scan=null", "fit.c.range=[4, 23]", "bootstrap={replicas: 96, outer: 0}")
        overrides += [
            f"steps.{s}.{one}" for s in stand_ins for one in (*one_fit, "calibration=false")
        ]
        self.traces = self._traces(plan(self.path, overrides))
        self.traces |= {name: self.traces[other] for name, other in stand_ins.items()}

    def _traces(self, project):
        traces, folder = {}, ResultFolder(project.folder)
        folder.begin(project.steps)
        schedule = Schedule(project, folder, Alarm(), Progress())
        while task := schedule.next_task():
            trace = traces[name_of(task)] = traced(task)
            schedule.finished(task, pickle.loads(trace.report))
        return traces

    def replicas_for(self, seconds):
        parts = [part for trace in self.traces.values() for part in trace.parts]
        rest, with_one = (
            sum(
                part.with_replicas(count).seconds.sum() if isinstance(part, Shared) else part
                for part in parts
            )
            for count in (0, 1)
        )
        each = with_one - rest
        return int(round((seconds - rest) / each, -3))

    def summary_seconds(self):
        reports = {name: pickle.loads(self.traces[name].report) for name in self.project.steps}
        began, record = time.process_time(), project_record(self.project, reports)
        ResultFolder(self.project.folder).finish(record := leader.completed(record, 0, {}, 1))
        print_summary(record, io.StringIO())
        return time.process_time() - began


class Play:
    """The ranks at work. A task is a generator, which yields the seconds until it goes on."""

    def __init__(self, paper, ranks, replicas):
        self.paper, self.ranks, self.replicas = paper, ranks, replicas
        self.now, self.began = 0.0, {}
        self._events, self._numbers = [], itertools.count()
        self._offered, self._reports, self._office_free = {}, [], 0.0
        schedule = Schedule(paper.project, None, Alarm(), Progress())
        self._dispatcher = Dispatcher(schedule, ranks, self._order)
        self._start(self._attend(), 0.0)
        while self._events:
            self.now, _, task = heapq.heappop(self._events)
            if (seconds := next(task, None)) is not None:
                self._start(task, self.now + seconds)
        self.now = max(self.now, self._office_free)

    def _start(self, task, at):
        heapq.heappush(self._events, (at, next(self._numbers), task))

    def _order(self, rank, kind, content):
        self._office_free += dealer.REQUEST_SECONDS
        if kind == "lead":
            self._office_free += cpu_seconds(pack_with_functions, content[0]) * (self.ranks > 1)
            self._offered[rank] = content[1]
            self._start(self._lead(rank, name_of(content[0])), self._office_free)
        else:
            self._offered[rank] += content

    def _attend(self):
        """Rank 0, which does one thing at a time."""
        while self._office_free > self.now:
            yield self._office_free - self.now + 1e-9
        began = time.process_time()
        for rank, members, report in self._reports:
            for member in members:
                self._dispatcher.freed(member)
            self._dispatcher.finished(rank, pickle.loads(report), len(members))
        letters = sum(1 + len(members) for _, members, _ in self._reports)
        self._office_free = self.now + time.process_time() - began
        self._office_free += letters * dealer.REQUEST_SECONDS
        self._reports.clear()
        self._dispatcher.hand_out()

    def _lead(self, rank, name):
        trace, members = self.paper.traces[name], []
        self.began[name] = self.now

        def take_on(most):
            offered, count = self._offered[rank], max(most, 0)
            members.extend(joining := offered[:count])
            del offered[:count]
            return len(joining)

        for part in trace.parts:
            if isinstance(part, Shared):
                yield from self._stage(part.with_replicas(self.replicas), members, take_on, name)
            else:
                yield part
        yield 2 * tree_seconds(1 + len(members)) + POLL_SECONDS * (self.ranks < dealer.MIN_RANKS)
        self._reports.append((rank, members, trace.report))
        yield from self._attend()

    def _stage(self, costs, members, take_on, name):
        start, pace = 0, None
        while start < costs.count:
            left = costs.count - start
            if take_on(math.ceil(left / costs.grain) - 1 - len(members)) or pace is None:
                pace = Pace(costs.grain, 1 + len(members))
                yield costs.set_up + 3 * tree_seconds(1 + len(members))  # regrouping, the job
            if self.ranks > 1 and dealer.is_for_relay(left, costs.grain, 1 + len(members)):
                yield from self._relay(costs, members, take_on, self.began[name])
                return
            start, seconds = next_round(costs, start, 1 + len(members), pace)
            yield seconds

    def _relay(self, costs, members, take_on, began):
        dealing = dealer.Dealer(0, costs.count, 1, 1, math.inf, in_relay=True)
        requests = [(self.now, is_leader, 0, 0.0) for is_leader in [0] * len(members) + [1]]
        checkpoint_due, answering = began + leader.SHORTEST_INTERVAL_SECONDS, self.now
        while requests:
            asked, is_leader, *last = heapq.heappop(requests)
            yield max(asked, answering, self.now) - self.now
            for _ in range(take_on(dealing.left)):
                heapq.heappush(requests, (self.now + POLL_SECONDS, 0, 0, 0.0))
            answering = self.now + dealer.REQUEST_SECONDS
            if self.now > checkpoint_due:
                answering += (saving := costs.checkpoint_seconds * dealing.done / costs.count)
                checkpoint_due = answering + leader.checkpoint_interval(answering - began, saving)
            leader_works = 1 + len(members) < dealer.MIN_RANKS
            dealing.workers = len(members) + leader_works
            if (leader_works or not is_leader) and (piece := dealing.deal(0.0, *last)):
                seconds = costs.piece_seconds(*piece)
                back = answering + seconds + POLL_SECONDS * (leader_works and not is_leader)
                heapq.heappush(requests, (back, is_leader, piece[1] - piece[0], seconds))


def import_seconds(*modules):
    """Of a process that starts MPI, imports them and exits. The first trial leaves bytecode."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    script = f"import gc; gc.disable(); import mpi4py.MPI, {', '.join(modules)}; gc.freeze()"
    trials = []
    for _ in range(3):
        began = children_seconds()
        subprocess.run([sys.executable, "-c", script], check=True)
        trials.append(children_seconds() - began)
    return min(trials)


def projected(paper, all_ranks, replicas, imports):
    """By the number of ranks, the seconds of each part. All ranks import at the same time."""
    start_up = imports + paper.planning_seconds
    summary, found = paper.summary_seconds(), {}
    for ranks in all_ranks:
        play = Play(paper, ranks, replicas)
        found[ranks] = {
            "start-up and planning": start_up,
            "reading, scans and points": play.began["limit"],
            "the last step": play.now - play.began["limit"],
            "the summary": summary,
        }
    return found


def show_hour(paper, hours, imports):
    replicas = paper.replicas_for(3600 * hours)
    assert 1 / ENSEMBLES < replicas / SHARED_ABOVE < 1, "the fits would be shared in another way"
    found = projected(paper, (1, *RANKS), replicas, imports)
    alone = found.pop(1)
    print(f"With {replicas:,} replicas a fit, one rank takes {sum(alone.values()):,.0f} s.\n")
    middle, rows = "reading, scans and points", []
    for ranks, parts in found.items():
        seconds = sum(parts.values())
        rows.append(
            {"ranks": ranks, "projected seconds": seconds, **parts}
            | {"efficiency of the scans": alone[middle] / (ranks * parts[middle])}
            | {"of the whole command": sum(alone.values()) / (ranks * seconds)}
        )
    print_table(rows)


def show_check(paper, imports):
    overrides, rows = [*paper.overrides, f"bootstrap.replicas={CHECKED_REPLICAS}"], []
    for ranks, parts in projected(paper, (1, 2), CHECKED_REPLICAS, imports).items():
        began, output = children_seconds(), paper.path.with_name(f"on {ranks}")
        timing = time_run(default_launcher(), ranks, paper.path, overrides, output)
        rows.append(
            {"ranks": ranks, "projected seconds": sum(parts.values()), "real": timing.seconds}
            | {"CPU seconds for each rank": (children_seconds() - began) / ranks}
        )
    print(f"\nThe check, on {CHECKED_ENSEMBLES} ensembles:\n")
    print_table(rows)


def main():
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, choices=(42, 126), default=126, help="in each scan")
    parser.add_argument("--hours", type=float, nargs="+", default=[1.0, 4.0], help="on one rank")
    parser.add_argument("--no-check", action="store_true")
    args = parser.parse_args()
    imports = import_seconds("hpc_qpv.cli", "hpc_qpv.report.terminal", *OF_STEPS)
    with tempfile.TemporaryDirectory() as name, one_thread():
        # The small paper goes first, and so bears what is slow only at its first use.
        small = Paper(Path(name, "small"), CHECKED_ENSEMBLES, 9, CHECKED_ENSEMBLES)
        paper = Paper(Path(name, "whole"), ENSEMBLES, args.fits, MEASURED_ENSEMBLES)
        for hours in args.hours:
            show_hour(paper, hours, imports)
        if not args.no_check:
            show_check(small, imports)


if __name__ == "__main__":
    main()
