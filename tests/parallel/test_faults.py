"""Real faults in real processes. KILL_ROUNDS=50 runs the long version."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

from hpc_qpv import kernels
from hpc_qpv.core.jobs import StageKey
from hpc_qpv.store import read_record
from hpc_qpv.store.disk import is_alive
from hpc_qpv.store.output import checkpoint_of
from hpc_qpv.store.reading import read_driver, read_work
from tests.launching import ended, launch, python_on, started, wait_until
from tests.parallel.sample_jobs import NULL, assert_squares

PROGRAM = ("-m", "tests.parallel.program")
COUNT = 200_003
OFTEN = ("--fault", "checkpoint_every_round")
ENDLESS = ("--seconds-each", 0.005)


@pytest.fixture
def output(tmp_path):
    (tmp_path / "results").mkdir()
    return tmp_path / "results" / "out.h5"


def assert_finishes(output, ranks):
    result = launch(ranks, *PROGRAM, output, COUNT)
    assert result.returncode == 0, result.stderr
    assert_squares(read_record(output), COUNT)
    assert list(output.parent.iterdir()) == [output]
    return result


def shared_memory_of(pid):
    """The files that a killed MPI job leaves behind."""
    with suppress(OSError):
        words = Path(f"/proc/{pid}/maps").read_text().split()
        return {
            Path(word) for word in words if word.startswith(("/dev/shm/mpich", "/dev/shm/vader"))
        }
    return set()


@pytest.mark.parametrize(
    ("ranks", "number", "resumed_on"), [(None, signal.SIGTERM, 2), (3, signal.SIGUSR1, None)]
)
def test_a_signal_saves_the_work_and_exits_with_75(output, ranks, number, resumed_on):
    with started(python_on(ranks, *PROGRAM, output, COUNT, *ENDLESS, *OFTEN)) as process:
        wait_until(checkpoint_of(output).exists)
        process.send_signal(number)
        result = ended(process)
    assert result.returncode == 75, result.stderr
    assert result.stderr.count(f"Received {number.name}") == 1
    assert not output.exists()
    assert "Resuming" in assert_finishes(output, resumed_on).stderr


@pytest.mark.parametrize("seed", range(int(os.environ.get("KILL_ROUNDS", "3"))))
def test_kill_9_at_a_random_moment_loses_nothing_saved(output, tmp_path, seed):
    """The job takes a second, and spends up to half of it writing checkpoints."""
    rng = random.Random(seed)
    ranks = rng.choice([2, 3])
    pids = tmp_path / "pids"
    pids.mkdir()
    command = python_on(ranks, *PROGRAM, output, COUNT, "--seconds-each", ranks / COUNT, *OFTEN)
    with started(command, PID_FOLDER=str(pids)) as process:
        wait_until(lambda: checkpoint_of(output).exists() or output.exists())
        by_rank = [int(path.suffix[1:]) for path in sorted(pids.iterdir())]
        segments = shared_memory_of(by_rank[0])
        time.sleep(rng.uniform(0, 1.3))
        with suppress(ProcessLookupError):
            os.kill([process.pid, by_rank[0], by_rank[-1]][seed % 3], signal.SIGKILL)
        ended(process)
    wait_until(lambda: not any(map(is_alive, by_rank)))
    for segment in segments:
        segment.unlink(missing_ok=True)

    if output.exists():
        assert_squares(read_record(output), COUNT)
    else:
        assert read_work(checkpoint_of(output)).stages[StageKey("pilot")].done > 0
    assert_finishes(output, rng.choice([None, 2, 3]))


def test_kill_9_during_the_write_leaves_the_earlier_output(output):
    launch(None, *PROGRAM, output, 1_000)
    assert launch(2, *PROGRAM, output, COUNT, "--fault", "die_while_writing").returncode != 0
    assert len(list(output.parent.glob("*.draft"))) == 1
    assert_squares(read_record(output), 1_000)
    assert_finishes(output, None)


def test_a_failure_amid_the_messages_aborts_with_one_message(output):
    result = launch(3, *PROGRAM, output, COUNT, "--fault", "break_the_protocol", "--fault-rank", 1)
    assert result.returncode != 0
    assert result.stderr.count("error: Unexpected AttributeError on rank 1") == 1
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("culprit", [1, 2])
def test_no_memory_for_a_job_ends_all_ranks_with_one_message_and_keeps_the_work(output, culprit):
    fault = ("--fault", "run_out_of_memory_on_receiving", "--fault-rank", culprit)
    result = launch(3, *PROGRAM, output, COUNT, "--ballast", 100_000, *fault)
    assert result.returncode != 0
    assert result.stderr.count(f"error: Rank {culprit} ran out of memory") == 1
    assert "The work is saved" in result.stderr
    assert read_work(checkpoint_of(output)).stages[StageKey("pilot")].done == 10


def test_a_signal_to_one_rank_stops_the_others_amid_their_pieces(output, tmp_path):
    """Each would be busy for longer than a launch may take."""
    (pids := tmp_path / "pids").mkdir()
    command = python_on(3, *PROGRAM, output, COUNT, "--fault", "spin", "--fault-rank", -1)
    with started(command, PID_FOLDER=str(pids)) as process:
        assert any("null: 0 of 200,003" in line for line in process.stderr)
        os.kill(int(next(pids.glob("2.*")).suffix[1:]), signal.SIGTERM)
        result = ended(process)
    assert result.returncode == 75, result.stderr


needs_parallel_hdf5 = pytest.mark.skipif(not h5py.get_config().mpi, reason="HDF5 is serial")


@needs_parallel_hdf5
@pytest.mark.parametrize(
    ("fault", "rank", "reason"),
    [("lose_hdf5", 1, "rank 1 cannot load HDF5"), ("lose_locks", 0, "rank 0 cannot lock")],
)
def test_rank_0_writes_alone_where_the_ranks_cannot(output, fault, rank, reason):
    result = launch(2, *PROGRAM, output, COUNT, "--fault", fault, "--fault-rank", rank)
    assert result.returncode == 0, result.stderr
    assert reason in result.stderr
    assert read_driver(output) == "serial"
    assert_squares(read_record(output), COUNT)


@needs_parallel_hdf5
def test_after_an_abort_inside_mpi_io_the_same_command_finishes(output):
    command = (*PROGRAM, output, COUNT, "--fault", "abort_inside_mpi_io")
    assert launch(2, *command).returncode != 0
    assert read_work(checkpoint_of(output)).stages[NULL].done == COUNT
    assert launch(2, *command).returncode == 0
    assert_squares(read_record(output), COUNT)
    assert launch(2, *command, "--overwrite", HPC_QPV_HDF5="serial").returncode == 0


def test_ranks_with_different_simd_variants_are_noticed(output):
    if kernels.chosen_variant() == "portable":
        pytest.skip("this CPU has one variant")
    launch(2, *PROGRAM, output, 100, "--fault", "use_portable_kernels", "--fault-rank", 1)
    (warning,) = read_record(output).summary["warnings"]
    assert (warning["code"], "HPC_QPV_SIMD=portable" in warning["message"]) == ("mixed_simd", True)


def test_two_jobs_aimed_at_one_output_leave_it_whole(output):
    command = python_on(None, *PROGRAM, output, COUNT, "--seconds-each", 1 / COUNT, *OFTEN)
    with started(command) as first, started(command) as second:
        assert [ended(first).returncode, ended(second).returncode] == [0, 0]
    assert_squares(read_record(output), COUNT)


def test_a_full_disk_is_one_message_and_keeps_the_last_checkpoint(output, tmp_path):
    """On a real file system of 1 MB, which only this test's processes see."""
    private = ["unshare", "--mount", "--map-root-user", "sh", "-c"]
    mount = 'mount -t tmpfs -o size=1m none "$0"'
    probe = ["env", *private, mount, output.parent]
    if subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("a private file system cannot be mounted")
    script = f'{mount}; "$@"; status=$?; mkdir "$0/../left"; cp "$0"/* "$0/../left"; exit $status'
    command = python_on(2, *PROGRAM, output, COUNT, "--seconds-each", 2e-6, *OFTEN)
    with started([*private, script, output.parent, *command]) as process:
        result = ended(process)

    assert result.returncode == 2, result.stderr
    assert result.stderr.count(f"error: Cannot write {output}: No space left on device") == 1
    assert [path.name for path in (tmp_path / "left").iterdir()] == ["out.h5.checkpoint"]
    assert "Resuming" in assert_finishes(tmp_path / "left" / "out.h5", None).stderr
