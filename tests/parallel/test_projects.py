"""Steps side by side on groups of ranks."""

import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.project import plan
from hpc_qpv.cli import main
from hpc_qpv.parallel import stopping
from hpc_qpv.parallel.dispatch import Dispatcher
from hpc_qpv.store import read_record
from hpc_qpv.store.folder import ResultFolder
from tests.launching import ended, launch, python_on, started, wait_until
from tests.projects import papers

RANKS = int(os.environ.get("MAX_RANKS", "4"))
LONG = "--set=steps.mass/B.bootstrap.replicas=500000"


@dataclass(frozen=True)
class Named:
    name: str
    is_shared: bool = True


class Listed:
    def __init__(self, *names, upcoming=0):
        self.tasks, self.upcoming = list(map(Named, names)), upcoming

    def next_task(self):
        return self.tasks.pop(0) if self.tasks else None

    def finished(self, task, result):
        pass


def dispatched(agenda, ranks):
    orders = []
    dispatcher = Dispatcher(agenda, ranks, lambda *order: orders.append(order))
    dispatcher.hand_out()
    return dispatcher, orders


def test_a_long_task_ends_up_with_the_ranks_of_the_others():
    dispatcher, orders = dispatched(Listed("short", "long"), 6)
    leaders = {task.name: rank for rank, _, (task, _) in orders}
    lent = {rank: ranks for rank, _, (_, ranks) in orders}
    assert [len(ranks) for ranks in lent.values()] == [2, 2]

    # The short task took on only one of the two ranks, which reports for itself.
    taken, _ = lent[leaders["short"]]
    dispatcher.finished(leaders["short"], None, taken=1)
    dispatcher.freed(taken)
    dispatcher.hand_out()
    assert {*orders[-1][2], *lent[leaders["long"]], orders[-1][0]} == set(range(6))
    assert not dispatcher.is_over


def test_a_rank_that_reports_before_its_leader_is_not_lost():
    dispatcher, [(leader, _, (_, [member]))] = dispatched(Listed("only"), 2)
    dispatcher.freed(member)
    dispatcher.hand_out()  # which lends it to the same leader again
    dispatcher.finished(leader, None, taken=1)
    assert dispatcher.is_over


def test_steps_whose_globs_and_lists_overlap_are_read_together(tmp_path):
    papers.write_data(tmp_path)
    files = {"glob": "[AB].npy", "list": ["B.npy"], "other": "A*.npy", "apart": "C.npy"}
    steps = {
        name: {"data": {"c": {"file": file}}, "fit": {"c": {"model": "exp"}}}
        for name, file in files.items()
    }
    groups = plan(papers.write(tmp_path, {"steps": steps})).sharing_files()
    assert sorted(map(sorted, groups)) == [["apart"], ["glob", "list", "other"]]


def test_checking_finished_steps_does_not_use_up_a_short_wall_time(tmp_path, monkeypatch):
    papers.write_data(tmp_path)
    papers.write(tmp_path)
    papers.run(tmp_path, "--only=mass")
    make_way = ResultFolder.make_way

    def slowly(folder, step, key):
        time.sleep(0.4 * step.startswith("mass"))
        return make_way(folder, step, key)

    monkeypatch.setattr(ResultFolder, "make_way", slowly)
    monkeypatch.setattr(stopping, "LONGEST_GRACE_SECONDS", 1.1)
    assert main(["run", str(tmp_path / "project.yaml"), "--walltime=0.01"]) in (0, 75)


def test_ranks_are_held_back_for_tasks_that_are_being_read():
    _, orders = dispatched(Listed("first", upcoming=3), 41)
    ((leader, _, (_, lent)),) = orders
    assert len(lent) == 9
    assert 0 not in (leader, *lent)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    write(folder)
    return papers.run(folder, LONG, status=2)


def write(folder):
    """With a scan, and a step that fails."""
    mass = papers.PROJECT["steps"]["mass"]
    bad = {"data": {"c": "A.npy"}, "fit": {"c": {"model": "exp", "range": [2, 99]}}}
    papers.write_data(folder)
    # More fits than a group has ranks, so that they go out on request.
    scan = {"t_min": [1, 2, 3], "block": list(range(1, 2 + RANKS // 8))}
    return papers.write(folder, papers.project(bad=bad, ranges=mass | {"scan": scan}))


def assert_same_bits(folder, serial):
    result = hpc_qpv.load(folder / "project.qpv")
    found, expected = papers.all_numbers(result), papers.all_numbers(serial)
    assert "[2, 99] is outside the data" in found.pop("bad")["reason"]
    assert found == {name: expected[name] for name in expected.keys() - {"bad"}}
    for name in found:
        np.testing.assert_equal(dict(result.step(name).arrays), dict(serial.step(name).arrays))
    return result


@pytest.mark.parametrize("ranks", [RANKS])
def test_any_number_of_ranks_gives_the_same_bits(serial, tmp_path, ranks):
    """Two and three ranks have their turn below, in the jobs that are resumed."""
    done = launch(ranks, "-m", "hpc_qpv", "run", write(tmp_path), LONG)
    assert (done.returncode, done.stderr.count("error: bad failed")) == (2, 1), done.stderr
    assert_same_bits(tmp_path, serial)


def test_a_step_that_runs_alone_is_shared_by_the_ranks(tmp_path):
    flags = "--only=mass/B", "--set=bootstrap.replicas=960"
    assert launch(2, "-m", "hpc_qpv", "run", write(tmp_path), *flags).returncode == 0
    assert read_record(tmp_path / "project.qpv/mass/B.qpv.h5").versions["mpi"] != "not used"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_job_that_is_stopped_or_killed_resumes(serial, tmp_path, number):
    arguments = ("-m", "hpc_qpv", "run", write(tmp_path), LONG)
    with started(python_on(3, *arguments)) as process:
        wait_until((tmp_path / "project.qpv/mass/A.qpv.h5").exists)
        for rank in ranks_of(tmp_path):
            os.kill(rank, number)
        stopped = ended(process)
    assert stopped.returncode not in (0, 2)
    assert ("the same command resumes it" in stopped.stderr) == (number == signal.SIGTERM)
    assert launch(2, *arguments).returncode == 2
    assert assert_same_bits(tmp_path, serial).steps["mass/A"].status == "kept"


def ranks_of(folder):
    """The Python processes that were started on the project in this test's own folder."""
    found = []
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            program, *words = entry.read_text().split("\0")
            if "python" in Path(program).name and str(folder / "project.yaml") in words:
                found.append(int(entry.parent.name))
    return found
