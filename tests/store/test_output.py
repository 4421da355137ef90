import fcntl
import json
import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpc_qpv.core.diagnostics import InputError, Stopped
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from hpc_qpv.store import read_record
from hpc_qpv.store.output import checkpoint_of
from tests.parallel.sample_jobs import assert_squares, squares_plan, step_of

ARRAYS = {
    "null/q2": np.array([1.5, np.nan, np.inf]),
    "null/histogram/overflow": np.array(3),
    "data/correlator": np.array(["π⁺", "<script>", ""]),
    "fit/parameters": np.array([], dtype=str),
    "fit/jacobian": np.empty((4, 0)),
    "fit/covariance": np.arange(6.0).reshape(2, 3).T,
    "scan/failed": np.array([True, False]),
}


@pytest.fixture
def output(tmp_path):
    return tmp_path / "my result [1].h5"


def write(output, arrays=ARRAYS):
    record = Record("scan", {"q2": 0.1 + 0.2}, arrays, {"fit": {"π": {}}}, {"a.h5": "00ff"})
    return run_command(lambda: step_of(lambda _: record, output))


def refusal(output, inputs=(), overwrite=False):
    def compute(_):
        pytest.fail("the work began")

    with pytest.raises(InputError) as caught:
        run_command(lambda: step_of(compute, output, "", inputs), overwrite=overwrite)
    return str(caught.value)


def test_a_record_comes_back_as_it_was(output):
    written, read = write(output), read_record(output)
    for field in ("kind", "summary", "settings", "checksums", "versions"):
        assert getattr(read, field) == getattr(written, field)
    assert read.versions["numpy"] == np.__version__
    assert read.arrays.keys() == ARRAYS.keys()
    for path, array in ARRAYS.items():
        np.testing.assert_array_equal(read.arrays[path], array, strict=True)


def test_text_that_hdf5_cannot_hold_is_escaped(output):
    write(output, {"names": np.array(["a\0b", os.fsdecode(b"\xff")])})
    assert read_record(output).arrays["names"].tolist() == [r"a\0b", r"\udcff"]


def test_the_file_is_plain_hdf5(output):
    write(output)
    with h5py.File(output) as file:
        assert file.attrs["format_version"] == 3
        assert json.loads(file["summary"][()])["q2"] == 0.1 + 0.2
    if not shutil.which("h5dump"):
        pytest.skip("h5dump is not installed")
    dump = subprocess.run(["h5dump", output], capture_output=True, check=True).stdout
    assert b"1.5, nan, inf" in dump


def test_no_lock_is_needed(output):
    """HDF5's own driver would fail on a file that is locked, as it does where locks are missing."""
    run_command(squares_plan(output, 10))
    with output.open("rb") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(output, locking=True)
        assert_squares(read_record(output), 10)
        assert_squares(run_command(squares_plan(output, 20)), 20)


def test_an_output_that_is_a_link_stays_one(output, tmp_path):
    output.symlink_to(tmp_path / "scratch.h5")
    write(output)
    assert output.is_symlink()
    assert read_record(tmp_path / "scratch.h5").kind == "scan"


def test_only_abandoned_drafts_are_removed(output):
    host = os.uname().nodename.partition(".")[0]
    owners = {
        "dead": f"{host}.{2**30}",
        "alive": f"{host}.{os.getpid()}",
        "far": f"far.{2**30}",
        "old": f"{host}.1",
        "of another file": "bak.far.1",
    }
    drafts = {key: Path(f"{output}.{owner}.0.draft") for key, owner in owners.items()}
    for draft in drafts.values():
        draft.touch()
    os.utime(drafts["old"], (0, 0))
    write(output)
    assert [key for key, draft in drafts.items() if draft.exists()] == ["alive", "of another file"]


def test_a_draft_that_another_node_removes_is_written_again(output, monkeypatch):
    def remove_drafts_once(_descriptor):
        monkeypatch.undo()
        next(output.parent.glob("*.draft")).unlink()

    monkeypatch.setattr(os, "fsync", remove_drafts_once)
    assert write(output).summary == read_record(output).summary


def test_an_unwritable_output_is_found_before_the_work(tmp_path):
    assert "does not exist" in refusal(tmp_path / "missing" / "out.h5")
    assert "is a folder" in refusal(tmp_path, overwrite=True)
    assert "Cannot write" in refusal(tmp_path / ("long" * 80))


def test_a_read_only_folder_is_found_before_the_work(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    # Permissions do not bind root, who often runs the tests.
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert "Permission denied" in refusal(tmp_path / "out.h5")


@pytest.mark.parametrize("alias", [None, os.symlink, os.link])
def test_an_input_is_never_the_output(tmp_path, alias):
    data = output = tmp_path / "data.h5"
    data.write_text("samples")
    if alias:
        alias(data, output := tmp_path / "alias.h5")
    assert "is one of the inputs" in refusal(output, [data], overwrite=True)
    assert data.read_text() == "samples"


def as_text(path):
    path.write_text("notes")


def as_other_hdf5(path):
    with h5py.File(path, "w") as file:
        file["pion"] = np.eye(2)


def as_cut_off(path):
    write(path)
    os.truncate(path, 2_000)


def as_later_format(path):
    write(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (as_text, "not an HDF5 file"),
        (as_other_hdf5, "not a result of hpc_qpv"),
        (as_cut_off, "cut off or damaged"),
        (as_later_format, "format version 99"),
    ],
)
def test_a_file_that_is_not_ours_is_neither_read_nor_replaced(output, make, message):
    make(output)
    before = output.read_bytes()
    with pytest.raises(InputError, match=message):
        read_record(output)
    assert message in refusal(output)
    assert "--overwrite" in refusal(output)
    assert output.read_bytes() == before
    run_command(squares_plan(output, 10), overwrite=True)
    assert_squares(read_record(output), 10)


def test_a_missing_file_and_a_checkpoint_are_no_results(output):
    with pytest.raises(InputError, match="No such file"):
        read_record(output)
    with pytest.raises(Stopped):
        run_command(squares_plan(output, 1_000), walltime=1e-6)
    with pytest.raises(InputError, match="is a checkpoint"):
        read_record(checkpoint_of(output))
