"""What was written against a release keeps working, and what it stored keeps opening."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import h5py
import pytest

import hpc_qpv
from hpc_qpv.cli import main
from tests.release.interface import interface

RELEASE = Path(__file__).with_name("version_1")
"""It also has the inputs from which the second release made its files."""
SECOND = Path(__file__).with_name("version_2")
COMMANDS = {
    "fit": "run fit.yaml",
    "scan": "scan scan.yaml",
    "study": "study study.yaml",
    "energy": "energy a.txt b.txt --replicas 200 --steps 4000 --output energy.qpv.h5",
}
CORRECTED_DEFAULTS = {
    "function fit keyword block=1",
    "key bootstrap.block defaults to 1",
}
"""They gave wrong p-values. A stored result still goes on under them."""
each_kind = pytest.mark.parametrize("kind", COMMANDS)


@pytest.fixture(params=[RELEASE, SECOND], ids=["29cf74f", "eb7507a"])
def release(request):
    return request.param


def copy_release(release, folder):
    for source in (RELEASE, release):
        shutil.copytree(source, folder, dirs_exist_ok=True)


def stored_summary(release, kind):
    with h5py.File(release / f"{kind}.qpv.h5") as file:
        return json.loads(file["summary"][()])


def leaves(value, path=""):
    """Each plain value of a summary by its path, without those that describe one launch."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        for key, item in items:
            if key not in ("timing", "warnings"):
                yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def rerun(release, kind, folder, *flags):
    copy_release(release, folder)
    with chdir(folder):
        assert main([*COMMANDS[kind].split(), *flags]) == 0
    return dict(leaves(hpc_qpv.load(folder / f"{kind}.qpv.h5").summary))


def test_flags_keys_warnings_and_signatures_are_only_added_to(release):
    released = (release / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert set(released) - interface() == (CORRECTED_DEFAULTS if release == RELEASE else set())


@each_kind
def test_a_stored_result_opens_whole(release, kind):
    path = release / f"{kind}.qpv.h5"
    result = hpc_qpv.load(path)
    assert result.kind == kind
    assert (
        dict(leaves(stored_summary(release, kind))).items() <= dict(leaves(result.summary)).items()
    )
    with h5py.File(path) as file:
        names = []
        file.visit_links(names.append)
        arrays = {name for name in names if "/" in name and isinstance(file[name], h5py.Dataset)}
    assert {name for name in arrays if not name.startswith("resume/")} <= set(result.arrays)


@each_kind
def test_a_stored_result_is_shown_and_reported(release, kind, tmp_path, capsys):
    path = shutil.copy(release / f"{kind}.qpv.h5", tmp_path)
    assert main(["show", path]) == 0
    assert "bootstrap" in capsys.readouterr().out
    assert main(["report", path]) == 0
    assert "<figure" in (tmp_path / f"{kind}.qpv.html").read_text(encoding="utf-8")


@each_kind
def test_a_stored_result_keeps_its_numbers_when_its_command_is_repeated(release, kind, tmp_path):
    """It may come from another CPU, so they agree only up to rounding."""
    found = rerun(release, kind, tmp_path)
    for path, value in leaves(stored_summary(release, kind)):
        if isinstance(value, int | float):
            assert found[path] == pytest.approx(value, rel=1e-5, abs=1e-9), path


@each_kind
def test_a_fresh_summary_has_every_released_field(release, kind, tmp_path):
    found = rerun(release, kind, tmp_path, "--overwrite")
    for path, value in leaves(stored_summary(release, kind)):
        is_list_entry = any(part.isdigit() for part in path.split("/"))
        assert is_list_entry or any(f"{other}/".startswith(f"{path}/") for other in found), path
        if value is not None and found.get(path) is not None:
            assert isinstance(found[path], str) == isinstance(value, str), path


@pytest.mark.parametrize("finished", [True, False])
def test_stored_work_goes_on_only_while_the_earlier_fits_keep_their_labels(tmp_path, finished):
    """The identities of format 2 hold no label of an earlier fit."""
    copy_release(SECOND, tmp_path)
    stored = tmp_path / "both.qpv.h5"
    if not finished:
        stored = stored.rename(f"{stored}.checkpoint")
        with h5py.File(stored, "r+") as file:
            file.attrs["kind"] = "checkpoint"
            del file["summary"], file["checksums"]
    before = stored.read_bytes()
    with chdir(tmp_path):
        assert main(["run", "both.yaml"]) == 0
        assert hpc_qpv.load("both.qpv.h5").q2 == pytest.approx(stored_summary(SECOND, "both")["q2"])
        Path("both.qpv.h5").unlink()
        stored.write_bytes(before)
        with h5py.File("right.qpv.h5", "r+") as file:
            file["influence/ensembles"][0] = "A"
        assert main(["run", "both.yaml"]) == 2
    assert stored.read_bytes() == before


@pytest.mark.parametrize("kind", ["fit", "scan"])
def test_old_defaults_are_named_and_never_mixed_with_the_corrected_ones(kind, tmp_path, capsys):
    rerun(RELEASE, kind, tmp_path, "--set", "bootstrap.replicas=600")
    assert "old_defaults" in capsys.readouterr().out
    with chdir(tmp_path):
        command = [*COMMANDS[kind].split(), "--set", "bootstrap.replicas=600"]
        assert main([*command, "--set", "bootstrap.priors=held"]) == 2
        assert main([*command, "--overwrite"]) == 0
    assert "old_defaults" not in capsys.readouterr().out


def test_a_stored_result_has_numbers_to_quote(release):
    fit, scan = (hpc_qpv.load(release / f"{kind}.qpv.h5") for kind in ("fit", "scan"))
    stored, (average,) = fit.parameters.m, scan.averages
    assert fit.quoted.m.error == pytest.approx(stored.get("calibrated_error") or stored.error)
    for field in ("value", "error", "systematic"):
        assert scan.quoted.E0[field] == pytest.approx(average.parameters.E0[field])
    assert "quoted" not in fit.summary
    assert not hasattr(hpc_qpv.load(release / "energy.qpv.h5"), "quoted")
