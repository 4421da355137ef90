"""Project a run with 1e6 replicas and 1,000 × 10,000 outer ones to many ranks.

    python -m benchmarks.projection [WORKLOAD]

It is a model, not a measurement. One core times the run's own jobs on single replicas, on longer
pieces and on outer ensembles, and the serial rest of the command. The real share-out is then played
through with costs drawn from those. The start of MPI on many nodes, their file system and their
network are not in it, apart from an assumed time for each message.
"""

import heapq
import math
import os
import pickle
import resource
import tempfile
import time
from argparse import ArgumentParser
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from benchmarks.scaling import default_launcher, input_file, print_table, time_run
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.core.jobs import Job, StageKey, Tally
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from hpc_qpv.parallel import dealer
from hpc_qpv.parallel.rounds import Pace
from hpc_qpv.parallel.threads import one_thread
from tests.parallel.sample_jobs import step_of

THREE_POINT = Path(__file__).resolve().parents[2] / "shared/workloads/three_point.yaml"
REPLICAS, OUTER, INNER = 1_000_000, 1_000, 10_000
RANKS = (2, 8, 32, 64, 128, 256, 512, 4096)
LEVEL_SECONDS = 1e-3
"""Assumed for each level of the tree, down and up: it covers adding the outer histograms."""

SINGLES, GRAINS, ENSEMBLES = 200, 8, 32
"""How many single indices, grains and outer ensembles are timed."""

POOL = 1 << 20
TRIAL = ["bootstrap.replicas=96", "bootstrap.outer=2", "bootstrap.inner=2", "errors.replicas=96"]
TRIAL += ["calibration={ensembles: 20, replicas: 8}"]


def cpu_seconds(call: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    call(*arguments)
    return time.process_time() - began


class Costs(Protocol):
    count: int
    grain: int

    def piece_seconds(self, start: int, stop: int) -> float: ...


@dataclass(frozen=True)
class StageCosts:
    count: int
    grain: int
    set_up: float
    """Once on each rank."""
    singles: np.ndarray
    """The seconds of some indices, each in a call of its own with the other SIMD lanes idle."""
    mean: float
    """Of an index in a long piece."""
    call: float
    """What a call adds, as when its last replicas leave lanes idle."""
    ensemble_set_ups: np.ndarray | None = None
    ensemble_factors: np.ndarray | None = None
    """By outer ensemble, the cost of its replicas against the mean."""

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, np.ndarray]:
        alone = np.random.default_rng(1).choice(self.singles, POOL)
        return alone, np.append(0, np.cumsum(alone * self.mean / alone.mean()))

    def piece_seconds(self, start: int, stop: int) -> float:
        if self.ensemble_factors is None:
            return self._call_seconds(start, stop)
        seconds = 0.0
        for outer in range(start // INNER, (stop - 1) // INNER + 1):
            part = max(start, outer * INNER), min(stop, (outer + 1) * INNER)
            seconds += self._call_seconds(*part) * self.ensemble_factors[outer]
            seconds += self.ensemble_set_ups[outer]
        return seconds

    def _call_seconds(self, start: int, stop: int) -> float:
        alone, before = self._drawn
        laps, (first, last) = np.divmod([start, stop], POOL)
        together = (laps[1] - laps[0]) * before[-1] + before[last] - before[first] + self.call
        return max(together, alone[first : first + min(stop - start, 10_000)].max())

    @property
    def seconds_on_one_rank(self) -> float:
        """At best: in one piece."""
        return self.set_up + self.piece_seconds(0, self.count)


def timed(job: Job, count: int) -> StageCosts:
    job = pickle.loads(pickle.dumps(job))
    set_up = cpu_seconds(job, 0, 1) - cpu_seconds(job, 0, 1)
    tried = SINGLES if job.grain > 1 else SINGLES // 10
    singles = np.array([cpu_seconds(job, index, index + 1) for index in range(tried)])
    if job.grain == 1:
        return StageCosts(count, 1, max(set_up, 0), singles, singles.mean(), 0.0)
    length = GRAINS * job.grain
    whole = cpu_seconds(job, 0, length)
    cut = sum(cpu_seconds(job, at, at + job.grain) for at in range(0, length, job.grain))
    call = max(cut - whole, 0) / (GRAINS - 1)
    return StageCosts(count, job.grain, max(set_up, 0), singles, (whole - call) / length, call)


def timed_outer(job: Job, count: int, null: StageCosts) -> StageCosts:
    """Within an ensemble, the replicas scatter as those of the null do."""
    set_ups, grains = [], []
    for start in range(0, ENSEMBLES * INNER, INNER):
        set_ups.append(cpu_seconds(job, start, start + 1) - cpu_seconds(job, start, start + 1))
        grains.append(cpu_seconds(job, start, start + job.grain))
    drawn = np.random.default_rng(2).integers(ENSEMBLES, size=OUTER)
    factors = np.array(grains) / (null.call + job.grain * null.mean)
    return replace(
        null,
        count=count,
        ensemble_set_ups=np.maximum(set_ups, 0)[drawn],
        ensemble_factors=factors[drawn],
    )


class TimingExecutor:
    """Times each stage's job. The analysis goes on from the tally of a few indices."""

    def __init__(self) -> None:
        self.costs: dict[str, StageCosts] = {}

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        if stage.phase == "outer":
            self.costs["outer"] = timed_outer(job, count, self.costs["null"])
            return job(0, 1)
        self.costs[stage.phase] = timed(job, count)
        return job(0, count if stage.phase == "errors" else min(count, 4 * job.grain))


def stage_seconds(costs: StageCosts, ranks: int, may_deal: bool = True) -> float:
    pace, start, seconds = Pace(costs.grain, ranks), 0, costs.set_up
    while start < costs.count:
        start, taken = next_round(costs, start, ranks, pace, may_deal)
        seconds += taken
    return seconds


def next_round(
    costs: Costs, start: int, ranks: int, pace: Pace, may_deal: bool = True
) -> tuple[int, float]:
    """The index that it comes to, and its seconds."""
    if may_deal and dealer.is_worth_dealing(costs.count - start, costs.grain, ranks):
        stop, slowest = dealt_round(costs, start, ranks - 1)
    else:
        current = pace.next_round(start, costs.count)
        hands = (current.pieces(rank) for rank in range(ranks))
        slowest = max(sum(costs.piece_seconds(*piece) for piece in hand) for hand in hands)
        pace.observe(current, slowest)
        stop = current.stop
    return stop, slowest + 2 * tree_seconds(ranks)


def tree_seconds(ranks: int) -> float:
    return math.ceil(math.log2(ranks)) * LEVEL_SECONDS


def dealt_round(costs: Costs, start: int, workers: int) -> tuple[int, float]:
    """Requests queue at rank 0."""
    dealing = dealer.Dealer(start, costs.count, costs.grain, workers, math.inf)
    requests, now = [(0.0, 0, 0.0)] * workers, 0.0
    while requests:
        asked, *last = heapq.heappop(requests)
        now = max(now, asked) + dealer.REQUEST_SECONDS
        if piece := dealing.deal(now, *last):
            seconds = costs.piece_seconds(*piece)
            heapq.heappush(requests, (now + seconds, piece[1] - piece[0], seconds))
    return dealing.stop, now


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def serial_seconds(path: Path, folder: Path) -> dict[str, float]:
    """Of a whole command with few replicas, as CPU time; and of writing each replica's q²."""
    # As installed: the first trial leaves the bytecode that the others start from.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    trials = []
    for _ in range(4):
        began = children_seconds()
        timing = time_run(default_launcher(), 1, path, TRIAL, folder / "trial.h5")
        busy = min((children_seconds() - began) / timing.seconds, 1.0)
        trials.append({name: busy * timing.phases[name] for name in ("launch", "read", "analysis")})
    record = Record("fit", {}, {"null/q2": np.ones(REPLICAS)})
    writing = cpu_seconds(run_command, lambda: step_of(lambda _: record, folder / "rows.h5"))
    return min(trials, key=lambda trial: sum(trial.values())) | {"rows": writing}


def measure(workload: str) -> tuple[dict[str, StageCosts], dict[str, float]]:
    counts = {"replicas": REPLICAS, "outer": OUTER, "inner": INNER}
    with tempfile.TemporaryDirectory() as name, one_thread():
        path, executor = input_file(workload, Path(name)), TimingExecutor()
        step = FitStep.of(path, [f"bootstrap.{key}={n}" for key, n in counts.items()])
        step.run(step.inputs_alone(), executor)
        return executor.costs, serial_seconds(path, Path(name))


def show(stages: dict[str, StageCosts], serial: dict[str, float]) -> None:
    alone = sum(costs.seconds_on_one_rank for costs in stages.values())
    fixed, rows = sum(serial.values()), []
    for ranks in RANKS:
        shared, in_fixed_shares = (
            sum(stage_seconds(costs, ranks, may_deal) for costs in stages.values())
            for may_deal in (True, False)
        )
        rows.append(
            {
                "ranks": ranks,
                "projected seconds": fixed + shared,
                "efficiency of the stages": alone / (ranks * shared),
                "of the whole command": (fixed + alone) / (ranks * (fixed + shared)),
                "with fixed shares": (fixed + alone) / (ranks * (fixed + in_fixed_shares)),
            }
        )
    print_table(
        [
            {
                "stage": name,
                "indices": costs.count,
                "ms each": 1e3 * costs.seconds_on_one_rank / costs.count,
                "slowest / median": costs.singles.max() / np.median(costs.singles),
                "seconds on 512": stage_seconds(costs, 512),
                "at best": costs.seconds_on_one_rank / 512,
            }
            for name, costs in stages.items()
        ]
    )
    factors, set_ups = stages["outer"].ensemble_factors, stages["outer"].ensemble_set_ups
    parts = ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in serial.items())
    print(f"\nOuter ensembles: {1e3 * set_ups.mean():.1f} ms to set up, and replicas that cost")
    print(f"{factors.min():.2f} to {factors.max():.2f} times the null's.")
    print(f"Serial: {fixed:.2f} s ({parts}). One rank would take {fixed + alone:.0f} s.\n")
    print_table(rows)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    default = str(THREE_POINT) if THREE_POINT.exists() else "large"
    parser.add_argument("workload", nargs="?", default=default, help="small, large or an input")
    workload = parser.parse_args().workload
    print(f"Workload: {Path(workload).stem}\n")
    show(*measure(workload))


if __name__ == "__main__":
    main()
