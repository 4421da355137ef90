"""What earlier releases wrote must always open, resume and extend."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.cli import main
from hpc_qpv.core.jobs import StageKey
from hpc_qpv.parallel.executor import RoundExecutor
from hpc_qpv.store import defaults_version, old_formats
from hpc_qpv.store.file_format import FORMAT_VERSION
from hpc_qpv.store.reading import read_record, read_work
from tests.launching import launch
from tests.release.test_release import COMMANDS, RELEASE, SECOND, copy_release
from tests.store.formats.make import settings


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).parent / "formats" / f"version_{request.param}.h5"


def test_a_stored_result_opens_and_its_parts_agree(stored):
    record = read_record(stored)
    summary, arrays = record.summary, record.arrays
    q2 = arrays["null/q2"]
    residual = arrays["data/mean"] - summary["parameters"]["c"]["value"]
    assert summary["q2"] == pytest.approx(
        residual @ np.linalg.solve(arrays["data/covariance"], residual)
    )
    assert summary["p"]["bootstrap"]["value"] == (1 + np.sum(q2 >= summary["q2"])) / (1 + len(q2))
    binned = sum(
        arrays[f"null/histogram/{part}"].sum() for part in ("counts", "underflow", "overflow")
    )
    assert binned == summary["replicas"]["done"] == record.settings["bootstrap"]["replicas"] == 500
    assert read_work(stored).stages[StageKey("outer")].done == 300


def test_a_stored_result_is_shown(stored):
    shown = launch(None, "-m", "hpc_qpv", "show", "--json", stored)
    assert json.loads(shown.stdout) == read_record(stored).summary
    assert "bootstrap" in launch(None, "-m", "hpc_qpv", "show", stored).stdout


@pytest.fixture
def first_index(monkeypatch):
    """By stage, where the computing began."""
    found, share_out = {}, RoundExecutor._share_out

    def spy(executor, key, start, *others):
        found.setdefault(key, start)
        return share_out(executor, key, start, *others)

    monkeypatch.setattr(RoundExecutor, "_share_out", spy)
    return found


@pytest.mark.parametrize(("suffix", "sizes"), [(".checkpoint", (500, 3)), ("", (800, 5))])
def test_stored_work_is_resumed_and_extended(stored, tmp_path, first_index, suffix, sizes):
    """The files may come from another CPU, so a fresh run agrees only up to rounding."""
    output = tmp_path / "out.h5"
    copy = Path(shutil.copy(f"{stored}{suffix}", f"{output}{suffix}"))
    with h5py.File(copy, "r+") as file:
        version = file.attrs["format_version"]
        file.attrs["program_version"] = "0.0.1"
    done = {key: stage.done for key, stage in read_work(copy).stages.items()}
    assert (defaults_version(output, False), defaults_version(output, True)) == (version, 3)
    hpc_qpv.run(settings(output, *sizes))

    unfinished = ["outer"] if suffix else ["null", "outer"]
    resumed_at = {key: index for key, index in first_index.items() if key in done}
    assert resumed_at == {key: done[key] for key in done if key.phase in unfinished}
    hpc_qpv.run(settings(tmp_path / "fresh.h5", *sizes))
    resumed, fresh = read_record(output), read_record(tmp_path / "fresh.h5")
    assert (resumed.defaults_version, fresh.defaults_version) == (version, 3)
    for path in ("null/q2", "null/histogram/counts", "outer/p", "errors/values"):
        np.testing.assert_allclose(resumed.arrays[path], fresh.arrays[path], rtol=1e-6)


def test_overwrite_takes_nothing_from_a_checkpoint_of_older_defaults(tmp_path, first_index):
    output = tmp_path / "out.h5"
    shutil.copy(Path(__file__).parent / "formats/version_1.h5.checkpoint", f"{output}.checkpoint")
    hpc_qpv.run(settings(output), overwrite=True)
    assert set(first_index.values()) == {0}
    assert (read_record(output).defaults_version, list(tmp_path.iterdir())) == (3, [output])


@pytest.mark.parametrize("kind", COMMANDS)
@pytest.mark.parametrize("release", [RELEASE, SECOND], ids=["29cf74f", "eb7507a"])
def test_no_stage_of_a_release_is_computed_again(release, kind, tmp_path, first_index):
    copy_release(release, tmp_path)
    output = tmp_path / f"{kind}.qpv.h5"
    checkpoint = output.rename(f"{output}.checkpoint")
    with h5py.File(checkpoint, "r+") as file:
        file.attrs["kind"] = "checkpoint"
    stored = read_work(checkpoint).stages.keys()
    with chdir(tmp_path):
        assert main(COMMANDS[kind].split()) == 0
    assert stored <= read_work(output).stages.keys() - first_index.keys()
    assert not checkpoint.exists()


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("points 12/null+q2", StageKey("null", rows="q2", within="points 12")),
        ("null+q2 2/3", StageKey("null", "2/3", rows="q2")),
        ("spread of outer 500 1/2", StageKey("spread", "of outer 500 1/2")),
        ("calibration with 50 replicas 1/1", StageKey("calibration", "1/1", (("replicas", 50),))),
        (
            "points 2/tail refinement 1, part 2 of 3 (4000 steps)",
            StageKey("tail", "refinement 1, part 2 of 3", (("steps", 4000),), within="points 2"),
        ),
    ],
)
def test_the_rarer_names_of_format_1(name, key):
    assert old_formats.stage_key(name) == key
