"""Projects within one launch of MPI, as on_ranks.py has single steps."""

import signal
import threading
import time
from dataclasses import dataclass, replace

import numpy as np
import pytest
from mpi4py import MPI

import hpc_qpv
from hpc_qpv.core.diagnostics import FitError, Stopped
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from hpc_qpv.engine.project import Project
from hpc_qpv.parallel import dealer, dispatch, relay
from hpc_qpv.store.folder import ResultFolder
from tests.parallel.on_ranks import ByRank, output  # noqa: F401
from tests.parallel.sample_jobs import NULL, Squares, assert_squares, squares_plan, step_of
from tests.projects import papers

pytestmark = pytest.mark.mpi(min_size=3)
WORLD = MPI.COMM_WORLD


@pytest.fixture(params=["few ranks", "as with many"], autouse=True)
def many(request, monkeypatch):
    for module in (dealer, dispatch, relay) if request.param == "as with many" else ():
        monkeypatch.setattr(module, "MIN_RANKS", 3)


@pytest.fixture
def folder(output):  # noqa: F811
    return output.with_name("project.qpv")


def squares(count, job, *needs):
    return replace(squares_plan(None, count, job)(), needs=needs)


def run(steps, folder=None, **options):
    def placed(name):
        file = folder and ResultFolder(folder).file_of(name)
        return replace(steps[name], name=name, output=file)

    return run_command(lambda: Project({one: placed(one) for one in steps}, folder), **options)


def statuses(record):
    return {name: step["status"] for name, step in record.summary["steps"].items()}


def test_ranks_come_and_go_among_many_short_steps():
    counts = {f"s{i}": 1 + 37 * i % 101 for i in range(40)}
    steps = {
        name: squares(count, Squares(1 + 7 * (i % 2), seconds_each=2e-4), *[f"s{i - 3}"] * (i > 2))
        for i, (name, count) in enumerate(counts.items())
    }
    record = run(steps)
    for name, count in counts.items():
        assert_squares(record.steps[name], count)


class Slowly(ByRank):
    def __call__(self, start, stop):
        time.sleep(0.01 * (stop - start))
        return ByRank.__call__(self, start, stop)


def test_ranks_that_come_free_join_in_the_midst_of_a_stage():
    def ranks_of(executor):
        return Record("fit", {}, executor.run(NULL, Slowly(abs), 200).rows)

    def waiting(_):
        time.sleep(0.2)
        return Record("fit", {}, {})

    steps = {"long": step_of(ranks_of)} | {f"s{i}": step_of(waiting) for i in range(WORLD.size)}
    assert len(set(run(steps).steps["long"].arrays["found"])) >= WORLD.size - 2


@dataclass
class Troubled(Squares):
    """Calls `trouble` at index 300."""

    trouble: object = None

    def __call__(self, start, stop):
        if start <= 300 < stop:
            self.trouble()
        return Squares.__call__(self, start, stop)


@pytest.mark.parametrize("grain", [1, 8])
def test_a_failure_on_a_lent_rank_fails_that_step_alone(grain):
    def compute(executor):
        def fail(rank):
            if rank != leader:
                raise FitError("on a lent rank")
            return rank

        leader, job = MPI.COMM_WORLD.rank, Slowly(fail)
        job.grain = grain
        executor.run(NULL, job, 10_000)

    steps = {"bad": step_of(compute), "good": squares(99, None), "next": squares(9, None, "bad")}
    record = run(steps)
    assert statuses(record) == {"bad": "failed", "good": "done", "next": "skipped"}
    assert record.summary["graph"]["bad"]["reason"] == "on a lent rank"


def test_a_step_that_cannot_be_sent_fails_alone():
    lock = threading.Lock()
    record = run({"bad": step_of(lambda _: lock), "good": squares(99, None)})
    assert statuses(record) == {"bad": "failed", "good": "done"}


@pytest.mark.parametrize("grain", [1, 8])
def test_a_signal_to_any_rank_is_named_and_the_project_resumes(folder, grain):
    job = Troubled(grain, trouble=lambda: signal.raise_signal(signal.SIGUSR1))
    with pytest.raises(Stopped, match=r"^Received SIGUSR1\.") as stop:
        run({"a": squares(600, job), "b": squares(9, None, "a")}, folder)
    assert stop.value.exit_status == 75
    record = run({"a": squares(600, Squares(grain)), "b": squares(9, None, "a")}, folder)
    assert_squares(record.steps["a"], 600)


def test_no_wall_time_is_too_short_for_any_leader(folder):
    steps = {"a": squares(20, Squares(1)), "b": squares(100, None), "c": squares(9, None, "a", "b")}
    ends = []
    while len(ends) < 60:
        try:
            record = run(steps, folder, walltime=1e-3)
            break
        except Stopped as stop:
            ends.append(stop.exit_status)
    assert set(ends) == {75}
    assert_squares(record.steps["a"], 20)
    assert_squares(record.steps["b"], 100)


def test_a_python_model_in_a_project_on_a_callers_communicator():
    def model(t, A, m):
        return A * np.exp(-m * t)

    def step(seed):
        data = {"c": {"samples": papers.correlator(0.3, seed), "ensemble": f"E{seed}"}}
        return {"data": data, "fit": {"c": {"model": model}}, "parameters": {"A": 1, "m": 0.3}}

    steps = {"one": step(1), "two": step(2) | {"scan": {"t_min": [0, 1, 2, 3]}}}
    project = {"defaults": papers.PROJECT["defaults"], "steps": steps}
    comm = WORLD.Split(min(WORLD.rank, 3) // 3 if WORLD.rank < 4 else MPI.UNDEFINED)
    found = papers.all_numbers(hpc_qpv.run(project, comm)) if comm else None
    on_three, alone = WORLD.bcast(found, 0), WORLD.bcast(found, 3)
    assert on_three == alone
    assert alone["one"]["parameters"]["m"]["value"] == pytest.approx(0.3, abs=0.01)
