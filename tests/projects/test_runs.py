"""A project gives the numbers of its steps run singly, and redoes only what changed."""

import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.cli import main
from hpc_qpv.engine.leader import Leader
from hpc_qpv.parallel.executor import RoundExecutor
from tests.projects.papers import (
    PROJECT,
    SPACINGS,
    all_numbers,
    correlator,
    numbers,
    project,
    redone,
    run,
    statuses,
    write,
)

EVERY = {"limit", "mass/A", "mass/B", "mass/C"}


@pytest.fixture
def rounds(monkeypatch):
    """The phase and the first index of every round."""
    found, share_out = [], RoundExecutor._share_out

    def spy(executor, key, start, *others):
        found.append((key.phase, start))
        return share_out(executor, key, start, *others)

    monkeypatch.setattr(RoundExecutor, "_share_out", spy)
    return found


def test_each_step_equals_its_own_input_run_alone(folder):
    result, common = run(folder), PROJECT["defaults"]
    masses = [
        hpc_qpv.run(
            {
                "data": {"c": {"file": folder / f"{name}.npy", "ensemble": name}},
                "fit": {"c": {"model": "exp", "range": [2, 7]}},
                **common,
            }
        )
        for name in SPACINGS
    ]
    fit = {"m": {"x": {"a": list(SPACINGS.values())}, "model": "m0 + c*a"}}
    limit = hpc_qpv.run({"data": {"m": {"result": masses, "key": "E0"}}, "fit": fit, **common})
    alone = dict(zip(["mass/A", "mass/B", "mass/C", "limit"], [*masses, limit], strict=True))
    assert all_numbers(result) == {name: numbers(one.summary) for name, one in alone.items()}
    np.testing.assert_equal(dict(result.step("limit").arrays), dict(limit.arrays))
    assert numbers(hpc_qpv.load(folder / "project.qpv/limit.qpv.h5").summary) == numbers(
        limit.summary
    )
    m0 = result.steps.limit.quoted.m0
    assert abs(m0.value - 0.3) < 3 * m0.error < 0.01
    assert set(m0.budget) == set(SPACINGS)
    assert (result.verdict.level, result.last_steps) == (limit.verdict.level, ["limit"])


def test_a_dict_needs_no_folder(folder):
    before = set(folder.iterdir())
    with chdir(folder):
        result = hpc_qpv.run(PROJECT)
    assert set(folder.iterdir()) == before
    assert all_numbers(result) == all_numbers(run(folder))
    assert "null/q2" in result.step("mass/B").arrays
    with pytest.raises(hpc_qpv.InputError, match="mass/A, mass/B"):
        result.step("mass")


def test_only_what_changed_is_redone_and_going_back_costs_nothing(folder, rounds, capsys):
    first = run(folder)
    assert redone(first) == EVERY
    assert not redone(run(folder))

    changed = run(folder, "--set=steps.mass/B.fit.c.range=[3, 7]")
    assert redone(changed) == {"mass/B", "limit"}
    assert changed.graph["mass/B"].reason == "fit.c.range changed from [2, 7] to [3, 7]"
    assert changed.graph["limit"].reason.startswith("the result of mass/B changed")
    assert "mass/B: fit.c.range changed" in capsys.readouterr().out

    rounds.clear()
    back = run(folder)
    assert (redone(back), rounds) == (set(), [])
    assert all_numbers(back) == all_numbers(first) != all_numbers(changed)


def test_new_samples_redo_their_steps_and_a_moved_project_nothing(folder, tmp_path_factory):
    run(folder)
    np.save(folder / "C.npy", correlator(0.36, seed=9))
    result = run(folder)
    assert redone(result) == {"mass/C", "limit"}
    assert result.graph["mass/C"].reason == "the samples of c changed"

    moved = Path(shutil.move(folder, tmp_path_factory.mktemp("elsewhere")))
    for name in SPACINGS:
        (moved / f"{name}.npy").rename(moved / f"ensemble_{name}.npy")
    assert not redone(run(moved, "--set=steps.mass.data.c.file=ensemble_$name.npy"))


def test_another_count_equals_a_fresh_run(folder, rounds):
    run(folder)
    rounds.clear()
    flag = "--set=errors.replicas=64"
    again = run(folder, flag)
    assert ("errors", 48) in rounds
    assert [phase for phase, _ in rounds].count("pilot") <= 1
    lowered = run(folder, "--set=errors.replicas=32")
    assert all_numbers(again) == all_numbers(run(folder, flag, "--overwrite"))
    fresh = run(folder, "--set=errors.replicas=32", "--overwrite")
    assert (all_numbers(lowered), redone(fresh)) == (all_numbers(fresh), EVERY)


def test_a_failed_step_skips_what_needs_it_and_leaves_no_stale_file(folder, capsys):
    first = run(folder)
    (folder / "B.npy").rename(folder / "gone.npy")
    result = run(folder, status=2)
    assert statuses(result) == {
        **{"mass/A": "kept", "mass/B": "failed", "mass/C": "kept", "limit": "skipped"}
    }
    assert result.verdict.level == "withheld"
    told = capsys.readouterr().err.splitlines()[-1]
    assert all(
        part in told for part in ("project.yaml:", "step mass/B", "ensembles.csv:3", "B.npy")
    )
    assert not (folder / "project.qpv/limit.qpv.h5").exists()

    (folder / "gone.npy").rename(folder / "B.npy")
    mended = run(folder)
    assert (redone(mended), all_numbers(mended)) == (set(), all_numbers(first))


def test_chosen_steps_run_with_what_they_need(folder):
    assert statuses(run(folder, "--only", "mass/B")) == {
        **{"mass/A": "skipped", "mass/B": "done", "mass/C": "skipped", "limit": "skipped"}
    }
    assert redone(run(folder, "--only", "limit")) == EVERY - {"mass/B"}
    run(folder, "--only", "mass")
    assert not redone(run(folder))


def test_a_step_that_is_removed_leaves_no_result_in_place(folder):
    run(folder)
    given = project()
    del given["steps"]["limit"]
    write(folder, given)
    assert run(folder).last_steps == ["mass/A", "mass/B", "mass/C"]
    assert not (folder / "project.qpv/limit.qpv.h5").exists()


@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
def test_a_stopped_project_resumes_with_the_same_command(folder, monkeypatch, capsys, flags):
    whole = all_numbers(run(folder))
    if not flags:
        shutil.rmtree(folder / "project.qpv")

    def stop_in_the_null(_leader, stage, _done, _count):
        if stage.phase == "null":
            raise hpc_qpv.Stopped("")

    monkeypatch.setattr(Leader, "_after_round", stop_in_the_null)
    command = ["run", str(folder / "project.yaml"), *flags]
    assert main(command) == 75
    assert "0 of 4 steps are finished" in capsys.readouterr().err
    with pytest.raises(hpc_qpv.InputError, match="run it again"):
        hpc_qpv.load(folder / "project.qpv")
    assert 0 in (main(command) for _ in range(20))
    assert all_numbers(hpc_qpv.load(folder / "project.qpv")) == whole


def test_a_damaged_result_is_redone(folder):
    first = run(folder)
    (folder / "project.qpv/mass/A.qpv.h5").write_bytes(b"damaged")
    again = run(folder)
    assert (redone(again), all_numbers(again)) == ({"mass/A"}, all_numbers(first))


def test_a_file_that_several_steps_read_is_opened_once(folder, monkeypatch):
    late = project()["steps"]["mass"] | {"fit": {"c": {"model": "exp", "range": [4, 7]}}}
    write(folder, project(late=late))
    opened, usual = [], Path.open

    def spy(path, *arguments, **options):
        opened.append(path.name)
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", spy)
    run(folder, "--only", "mass/A")
    by_one, opened[:] = opened.count("A.npy"), []
    run(folder)
    assert opened.count("A.npy") == by_one > 0


def test_a_warning_is_given_once_with_its_rows_and_objects_to_the_last_step(folder, capsys):
    for seed, name in enumerate("AC"):
        samples = correlator(0.3 + SPACINGS[name], seed)
        samples[5] *= 3
        np.save(folder / f"{name}.npy", samples)
    result = run(folder)
    (warning,) = [one for one in result.warnings if one.code == "exceptional_configurations"]
    assert [name for name in warning.steps if name != "limit"] == ["mass/A", "mass/C"]
    assert result.verdict.level == "withheld"
    assert "In mass/A" in result.verdict.text
    assert "mass (A, C)" in capsys.readouterr().out
