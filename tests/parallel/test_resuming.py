import errno
import io
import os
import signal
import threading
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import threadpoolctl

from hpc_qpv import kernels
from hpc_qpv.cli import main, run, show
from hpc_qpv.core.diagnostics import InputError, QpvError, Stopped
from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from hpc_qpv.parallel import rounds
from hpc_qpv.store import disk
from hpc_qpv.store.output import checkpoint_of
from hpc_qpv.store.reading import read_record, read_work
from tests.parallel.sample_jobs import NULL, Squares, assert_squares, squares_plan, step_of

COUNT = 5_003


class Interrupted(Squares):
    number = signal.SIGTERM

    def __call__(self, start, stop):
        if start > 100:
            signal.raise_signal(self.number)
        return super().__call__(start, stop)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.h5"


@pytest.fixture
def done_before_stop(output):
    job = Interrupted()
    with pytest.raises(Stopped, match=r"SIGTERM\. The work is saved"):
        run_command(squares_plan(output, COUNT, job))
    assert 0 < indices_saved(output) <= job.indices_seen < COUNT
    return indices_saved(output)


def indices_saved(output):
    return read_work(checkpoint_of(output)).stages[NULL].done


def indices_computed(output, count, *, label="", overwrite=False):
    job = Squares()
    assert_squares(
        run_command(squares_plan(output, count, job, label=label), overwrite=overwrite), count
    )
    assert_squares(read_record(output), count)
    assert list(output.parent.iterdir()) == [output]
    return job.indices_seen


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_stopped_command_resumes(output, done_before_stop, overwrite):
    assert indices_computed(output, COUNT, overwrite=overwrite) == COUNT - done_before_stop


def test_a_short_wall_time_still_leads_to_the_end(output):
    launches = 0
    while not output.exists():
        launches += 1
        assert launches < 20
        try:
            run_command(squares_plan(output, 40), walltime=1e-6)
        except Stopped as stop:
            message = str(stop)
    assert "wall time" in message
    assert_squares(read_record(output), 40)


def test_a_round_that_would_outlast_the_wall_time_is_dropped(output):
    class Hanging(Squares):
        def __call__(self, start, stop):
            if start > 100:
                signal.pause()
            return super().__call__(start, stop)

    with pytest.raises(Stopped, match="wall time"):
        run_command(squares_plan(output, COUNT, Hanging()), walltime=1)
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    assert COUNT - indices_saved(output) == indices_computed(output, COUNT)


def test_ctrl_c_saves_and_stays_a_keyboard_interrupt(output):
    job = Interrupted()
    job.number = signal.SIGINT
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run_command(squares_plan(output, COUNT, job))
    signal.signal(signal.SIGINT, previous)
    assert COUNT - indices_saved(output) == indices_computed(output, COUNT) < COUNT


def test_a_signal_stops_the_reading_at_once():
    with pytest.raises(Stopped, match="SIGUSR1") as caught:
        run_command(lambda: signal.raise_signal(signal.SIGUSR1))
    assert caught.value.exit_status == 76


@pytest.mark.parametrize("walltime", [None, 1000])
@pytest.mark.parametrize("number", [signal.SIGUSR2, signal.SIGALRM])
def test_only_a_launch_that_saved_something_asks_to_be_requeued(output, number, walltime):
    job = Interrupted()
    job.number = number
    for status in (75, 76):  # the second is stopped in its first round
        with pytest.raises(Stopped, match=number.name) as caught:
            run_command(squares_plan(output, COUNT, job), walltime=walltime)
        assert caught.value.exit_status == status
    assert COUNT - indices_saved(output) == indices_computed(output, COUNT) < COUNT


def test_a_raised_count_extends_and_a_lowered_one_needs_overwrite(output):
    assert [indices_computed(output, n) for n in (1_001, COUNT)] == [1_001, COUNT - 1_001]
    with pytest.raises(InputError, match="holds more than this input asks for"):
        indices_computed(output, 700)
    assert indices_computed(output, COUNT) == 0
    assert indices_computed(output, 700, overwrite=True) == 700


def growing_plan(output, job, steps=(100, 250, 1_000)):
    def compute(executor):
        tallies = [executor.run(NULL, job, count) for count in steps]
        seen = [[t.counts["hundreds"].sum(), t.rows["square"].sum()] for t in tallies]
        assert seen == [[count, np.sum(np.arange(count) ** 2)] for count in steps]
        return Record("fit", {"seen": seen}, {})

    return lambda: step_of(compute, output)


def test_a_stage_grows_in_steps_that_a_resume_and_a_rerun_repeat(output):
    first, second, third = Interrupted(), Squares(), Squares()
    with pytest.raises(Stopped):
        run_command(growing_plan(output, first))
    saved = indices_saved(output)
    run_command(growing_plan(output, second))
    run_command(growing_plan(output, third))
    assert saved >= 100
    assert (second.indices_seen, third.indices_seen) == (1_000 - saved, 0)
    assert indices_computed(output, COUNT) == COUNT - 1_000


def test_a_growing_stage_takes_over_stored_work_that_ends_between_its_steps(output):
    run_command(growing_plan(output, Squares(), steps=[200]))
    job = Squares()
    run_command(growing_plan(output, job))
    assert job.indices_seen == 100 + 800


def test_a_stage_grows_inline_too_and_is_never_run_twice():
    job = Squares()
    growing_plan(None, job)().run_inline()
    assert job.indices_seen == 1_000
    with pytest.raises(QpvError, match="run twice"):
        run_command(growing_plan(None, job, steps=[100, 100]))


def test_a_smaller_run_leaves_a_larger_ones_checkpoint_whole(output, done_before_stop, capsys):
    with pytest.raises(Stopped):
        run_command(squares_plan(output, 50), walltime=1e-6)
    run_command(squares_plan(output, 50), progress=True)
    assert "is kept" in capsys.readouterr().err
    assert_squares(read_record(output), 50)
    assert indices_computed(output, COUNT) == COUNT - done_before_stop


def test_a_finished_output_is_left_untouched_unless_overwritten(output):
    first = run_command(squares_plan(output, COUNT))
    before = output.stat()
    assert indices_computed(output, COUNT) == 0
    assert run_command(squares_plan(output, COUNT)).summary == first.summary
    assert (output.stat().st_ino, output.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert indices_computed(output, COUNT, overwrite=True) == COUNT


def test_a_stopped_extension_keeps_the_finished_output(output):
    run_command(squares_plan(output, 50))
    with pytest.raises(Stopped):
        run_command(squares_plan(output, COUNT, Interrupted()))
    assert_squares(read_record(output), 50)
    assert COUNT - indices_saved(output) == indices_computed(output, COUNT) < COUNT - 50


def test_a_stage_goes_on_without_its_rows(output):
    run_command(squares_plan(output, 1_000))
    job = Squares(with_rows=False)
    record = run_command(squares_plan(output, COUNT, job, stage=StageKey("null")))
    assert (record.summary["done"], job.indices_seen) == (COUNT, COUNT - 1_000)
    assert list(record.arrays) == ["null/hundreds"]
    assert indices_computed(output, COUNT) == COUNT


def test_a_stage_stored_with_other_rows_starts_again(output):
    run_command(squares_plan(output, 1_000, Squares(with_rows=False)))
    assert indices_computed(output, COUNT) >= COUNT
    record = run_command(squares_plan(output, 6_000, Squares(with_rows=False)))
    assert (record.summary["done"], list(record.arrays)) == (6_000, ["null/hundreds"])


@pytest.mark.parametrize("finished", [False, True])
def test_other_input_is_neither_resumed_nor_overwritten(output, done_before_stop, finished):
    if finished:
        run_command(squares_plan(output, COUNT))
    (stored,) = output.parent.iterdir()
    before = stored.read_bytes()
    job = Squares()
    with pytest.raises(InputError, match=r"other data or settings.*--overwrite"):
        run_command(squares_plan(output, COUNT, job, label="other"))
    assert (stored.read_bytes(), job.seen) == (before, [])
    assert indices_computed(output, COUNT, label="other", overwrite=True) == COUNT


def test_a_checkpoint_of_a_later_format_is_refused_and_kept(output, done_before_stop):
    with h5py.File(checkpoint_of(output), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        run_command(squares_plan(output, COUNT))
    assert checkpoint_of(output).exists()


def test_a_result_that_another_job_wrote_meanwhile_is_kept(output):
    class Overtaken(Squares):
        def __call__(self, start, stop):
            run_command(squares_plan(output, 77, label="other"))
            return super().__call__(start, stop)

    with pytest.raises(InputError, match="other data or settings"):
        run_command(squares_plan(output, 5, Overtaken()))
    assert_squares(read_record(output), 77)


@pytest.mark.parametrize("fraction", [0, 0.001, 0.1, 0.5, 0.999])
def test_a_cut_off_checkpoint_is_set_aside(output, done_before_stop, fraction, capsys):
    checkpoint = checkpoint_of(output)
    os.truncate(checkpoint, int(fraction * checkpoint.stat().st_size))
    damaged = checkpoint.read_bytes()
    job = Squares()
    assert_squares(run_command(squares_plan(output, COUNT, job), progress=True), COUNT)
    assert job.indices_seen == COUNT
    assert "cut off or damaged" in capsys.readouterr().err
    assert Path(f"{checkpoint}.damaged").read_bytes() == damaged


class Failing(io.BufferedReader):
    """A file on a file system whose next `faults` reads of HDF5's fail."""

    faults = 0

    def readinto(self, buffer):
        if self.tell() > 1_000 and Failing.faults > 0:
            Failing.faults -= 1
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return super().readinto(buffer)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_read_error_is_retried_and_never_taken_for_damage(
    output, done_before_stop, monkeypatch, overwrite
):
    def opened(path, mode="r", **options):
        return Failing(io.FileIO(path)) if mode == "rb" else usual(path, mode, **options)

    usual, before = Path.open, checkpoint_of(output).read_bytes()
    monkeypatch.setattr(Path, "open", opened)
    monkeypatch.setattr(disk, "PAUSES_SECONDS", (0, 0))
    Failing.faults = 1_000
    with pytest.raises(InputError, match=r"Cannot read .*Stale file handle.*recovered\.$"):
        run_command(squares_plan(output, COUNT), overwrite=overwrite)
    assert checkpoint_of(output).read_bytes() == before
    Failing.faults = 2
    assert indices_computed(output, COUNT, overwrite=overwrite) == COUNT - done_before_stop
    assert Failing.faults == 0


def test_a_resume_with_another_simd_variant_is_noticed(output, done_before_stop, monkeypatch):
    assert "warnings" not in run_command(squares_plan(output, COUNT)).summary
    monkeypatch.setattr(kernels, "chosen_variant", lambda: "another")
    warnings = run_command(squares_plan(output, COUNT + 1)).summary["warnings"]
    assert [warning["code"] for warning in warnings] == ["mixed_simd"]


@pytest.mark.parametrize("debug", ["", "1"])
def test_an_unexpected_error_has_a_traceback_only_on_request(monkeypatch, capsys, debug):
    monkeypatch.setenv("HPC_QPV_DEBUG", debug)
    monkeypatch.setattr(show, "execute", lambda _: 1 / 0)
    monkeypatch.setattr(run, "execute", lambda _: run_command(lambda: 1 / 0))
    for command in ("show", "run"):
        assert main([command, "anything"]) == 1
        told = capsys.readouterr().err
        assert told.startswith("error: Unexpected ZeroDivisionError")
        assert ("Traceback" in told) == (told.count("\n") > 1) == bool(debug)


def test_one_wrong_number_in_a_checkpoint_is_noticed(output, done_before_stop):
    with h5py.File(checkpoint_of(output), "r+") as file:
        file["resume/null+q2/rows/square"][3] = 10
    job = Squares()
    assert_squares(run_command(squares_plan(output, COUNT, job)), COUNT)
    assert job.indices_seen == COUNT


def test_without_an_output_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_squares(run_command(squares_plan(None, COUNT)), COUNT)
    with pytest.raises(Stopped, match="Nothing is saved"):
        run_command(squares_plan(None, COUNT, Interrupted()))
    assert not any(tmp_path.iterdir())


def test_the_callers_signals_threads_and_variables_are_restored():
    def state():
        pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return signal.getsignal(signal.SIGTERM), pools, dict(os.environ)

    with threadpoolctl.threadpool_limits(2):
        before = state()
        run_command(squares_plan(None, 10))
        assert state() == before


def test_it_runs_outside_the_main_thread():
    records = []
    thread = threading.Thread(target=lambda: records.append(run_command(squares_plan(None, 10))))
    thread.start()
    thread.join()
    assert_squares(records[0], 10)


def test_memory_does_not_grow_with_a_stage_that_has_no_rows(monkeypatch):
    class Histogram:
        grain = 1

        def __call__(self, start, stop):
            return Tally({"hundreds": np.full(10_000, stop - start)})

    def peak(count):
        tracemalloc.start()
        run_command(squares_plan(None, count, Histogram()))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    monkeypatch.setattr(rounds, "MAX_GROWTH", 1)
    assert peak(300) < 1.5 * peak(30)


def test_a_job_that_miscounts_its_rows_is_refused():
    class Short(Squares):
        def __call__(self, start, stop):
            return Tally(rows={"square": np.zeros(1)})

    with pytest.raises(QpvError, match="one row for each index"):
        run_command(squares_plan(None, 10, Short()))


def test_the_summary_is_strict_json_with_the_time_of_each_phase():
    def compute(executor):
        executor.run(StageKey("tail", "refine 1"), Squares(), 5)
        executor.run(StageKey("tail", "refine 2"), Squares(), 5)
        return Record("fit", {"values": (np.float32(0.5), np.nan, np.int64(3))}, {})

    summary = run_command(lambda: step_of(compute)).summary
    assert summary["values"] == [0.5, None, 3]
    assert list(summary["timing"]) == ["read", "tail", "analysis", "total"]
