"""In-process MPI tests. test_launches.py runs them: mpirun -n 7 pytest --with-mpi THIS_FILE."""

import shutil
import signal
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
import threadpoolctl
from mpi4py import MPI

import hpc_qpv
from hpc_qpv.core.diagnostics import FitError, InputError, QpvError, Stopped
from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from hpc_qpv.parallel import dealer, team, window
from hpc_qpv.store import collective
from hpc_qpv.store.reading import read_driver, read_record
from tests.parallel.sample_jobs import NULL, Squares, assert_squares, squares_plan, step_of

pytestmark = pytest.mark.mpi(min_size=3)
WORLD = MPI.COMM_WORLD


@pytest.fixture
def output():
    folder = WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None)
    yield Path(folder, "out.h5")
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture(params=["fixed shares", "dealt"])
def share_out(request, monkeypatch):
    if request.param == "dealt":
        monkeypatch.setattr(dealer, "MIN_RANKS", 3)
    return request.param


@dataclass
class ByRank:
    """Gives one row for each index from `function(rank)`, on whichever rank has the index."""

    function: object
    grain = 1

    def __call__(self, start, stop):
        return Tally(
            rows={"found": np.array([self.function(MPI.COMM_WORLD.rank)] * (stop - start))}
        )


def ask_every_rank(function, **options):
    def compute(executor):
        return Record("fit", {}, executor.run(StageKey("ask"), ByRank(function), WORLD.size).rows)

    return run_command(lambda: step_of(compute), **options).arrays.get("found")


@pytest.mark.parametrize("size", [1, 2, 3, WORLD.size])
@pytest.mark.parametrize(("count", "grain"), [(1, 8), (2, 1), (100_003, 8)])
def test_any_communicator_gives_every_rank_the_same_record(share_out, size, count, grain):
    comm = WORLD.Split(WORLD.rank // size)
    assert_squares(run_command(squares_plan(None, count, Squares(grain)), comm), count)
    comm.Free()


def test_every_rank_works_with_one_blas_thread():
    def rank_and_threads(rank):
        return rank, max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    with threadpoolctl.threadpool_limits(2):
        found = ask_every_rank(rank_and_threads)
    assert found.tolist() == [[rank, 1] for rank in range(WORLD.size)]


def test_arrays_can_stay_on_rank_0():
    assert (ask_every_rank(abs, share_arrays=False) is None) == (WORLD.rank > 0)


def test_the_output_is_the_same_with_either_hdf5_driver(share_out, output):
    """The second launch extends the first, so the rows come from a file and from all ranks."""
    for count in (3, 1_001, 50_007):
        run_command(squares_plan(output, count, Squares(seconds_each=1e-5)))
        assert_squares(read_record(output), count)
        with output.open("rb") as stream, h5py.File(stream) as file:
            assert file.attrs["hdf5_driver"] == ("mpio" if h5py.get_config().mpi else "serial")
            assert file["null/square"] == file["resume/null+q2/rows/square"]
        assert output.stat().st_size < 40_000 + 16 * count
        WORLD.Barrier()


@pytest.mark.parametrize("obstacle", ["unseen folder", "failed write"])
def test_rank_0_writes_alone_where_the_ranks_fail_to(output, monkeypatch, obstacle):
    def fail(*_):
        raise FileNotFoundError(2, "No such file or directory")

    if obstacle == "failed write":
        monkeypatch.setattr(collective, "_write_slices", fail)
    elif WORLD.rank == 2:
        monkeypatch.setattr(Path, "open", fail)
    run_command(squares_plan(output, 1_001))
    monkeypatch.undo()
    assert_squares(read_record(output), 1_001)
    assert read_driver(output) == "serial"


def test_a_stage_that_grows_past_stored_work_is_written_whole(share_out, output):
    def plan(*counts):
        def compute(executor):
            rows = [executor.run(NULL, Squares(), count).rows for count in counts][-1]
            return Record("fit", {}, {"null/square": rows["square"]})

        return lambda: step_of(compute, output)

    run_command(plan(200))
    run_command(plan(100, 250, 1_000))
    assert read_record(output).arrays["null/square"].tolist() == [i**2 for i in range(1_000)]


@pytest.mark.parametrize("has_room", [True, False])
def test_large_arrays_are_held_once_per_node(monkeypatch, has_room):
    # With short messages these arrays take the path of those over 2 GB.
    monkeypatch.setattr(team, "MESSAGE_BYTES", 999_983)
    if WORLD.rank == 1:
        monkeypatch.setattr(window, "has_room", lambda _: has_room)
    first, second = np.arange(600_001.0), np.arange(30_003, dtype=np.int8)

    def look(_):
        return first.sum(), second.sum(), first.flags.writeable, is_in_shared_memory(first)

    for found in ask_every_rank(look)[1:]:
        assert found.tolist() == [first.sum(), second.sum(), not has_room, has_room]


def test_ranks_with_different_inputs_are_refused_and_ranks_with_none_are_not():
    samples = np.random.default_rng(0).normal(size=(30, 3))
    own = samples + (WORLD.rank == 2)
    with pytest.raises(InputError, match=r"Rank 2 was given another `.*samples`.*COMM_SELF"):
        hpc_qpv.fit(own, "c")
    with pytest.raises(InputError, match=r"Rank 1 was given another `.*range`"):
        hpc_qpv.fit(samples, "c", range=None if WORLD.rank else (0, 1))
    with pytest.raises(InputError, match="Rank 2 was given another `b`"):
        hpc_qpv.energy_test(samples, own)

    given = {"data": {"c": {"samples": samples}}, "fit": {"c": {"model": "c"}}}
    given |= {"bootstrap": {"replicas": 50, "outer": 0}, "errors": "gamma"}
    shared = hpc_qpv.run(given).q2
    assert hpc_qpv.run(None if WORLD.rank else given).q2 == shared
    given["data"]["c"]["samples"] = None if WORLD.rank else samples
    assert hpc_qpv.run(given).q2 == shared


def is_in_shared_memory(array):
    for line in Path("/proc/self/maps").read_text().splitlines():
        addresses, permissions = line.split()[:2]
        low, high = (int(address, 16) for address in addresses.split("-"))
        if low <= array.ctypes.data < high:
            return permissions.endswith("s")
    raise LookupError


@pytest.mark.parametrize("culprit", [0, WORLD.size - 1])
def test_an_error_on_one_rank_is_raised_on_all(culprit):
    def fail(rank):
        if rank == culprit:
            raise FitError("singular", setting=("fit", "pion"))
        return 0

    with pytest.raises(FitError, match=r"^fit.pion: singular$"):
        ask_every_rank(fail)


def test_a_dealer_does_no_work_and_survives_a_failing_rank(monkeypatch):
    class Failing(Squares):
        def __call__(self, start, stop):
            if start <= 500 < stop:
                raise FitError("index 500")
            return Squares.__call__(self, start, stop)

    monkeypatch.setattr(dealer, "MIN_RANKS", 3)
    job = Squares()
    assert_squares(run_command(squares_plan(None, 1_000, job)), 1_000)
    assert not job.seen
    with pytest.raises(FitError, match="index 500"):
        run_command(squares_plan(None, 1_000, Failing()))


def test_an_unexpected_exception_names_its_rank_on_all():
    with pytest.raises(QpvError, match="ZeroDivisionError on rank 2, in <lambda>"):
        ask_every_rank(lambda rank: 1 // (rank - 2))


def test_a_job_that_cannot_be_sent_or_loaded_ends_all_ranks():
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    unloadable, generator = Unloadable(), (n for n in ())
    with pytest.raises(QpvError, match="ValueError on rank 1"):
        ask_every_rank(lambda _: bool(unloadable))
    with pytest.raises(QpvError, match="TypeError on rank 0"):
        ask_every_rank(lambda _: bool(generator))


def test_an_error_in_the_plan_is_raised_on_all(output):
    with pytest.raises(InputError, match="does not exist"):
        run_command(squares_plan(output / "missing" / "out.h5", 10))


def test_a_signal_to_one_rank_stops_all_and_fewer_ranks_finish(share_out, output):
    class Signalling(Squares):
        def __call__(self, start, stop):
            if start <= 20_000 < stop:
                signal.raise_signal(signal.SIGUSR1)
            return Squares.__call__(self, start, stop)

    with pytest.raises(Stopped, match="SIGUSR1"):
        run_command(squares_plan(output, 50_007, Signalling()))
    pair = WORLD.Split(0 if WORLD.rank < 2 else MPI.UNDEFINED)
    if pair:
        job = Squares()
        assert_squares(run_command(squares_plan(output, 50_007, job), pair), 50_007)
        assert WORLD.rank > 0 or share_out == "dealt" or job.seen[0][0] >= 8 * WORLD.size
        pair.Free()
