"""No rerun of any command replaces a finished result by a lesser one."""

import shutil
from contextlib import chdir

import pytest

import hpc_qpv
from hpc_qpv.cli import main
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.record import Record
from hpc_qpv.engine.command import run_command
from tests.parallel.sample_jobs import step_of
from tests.release.test_release import COMMANDS, RELEASE
from tests.synthetic import decay


@pytest.mark.parametrize(
    ("kind", "change", "told"),
    [
        ("fit", "--set=bootstrap.replicas=299", "bootstrap.replicas 300, not 299"),
        ("fit", "--set=bootstrap.outer=0", "bootstrap.outer too"),
        ("fit", "--set=errors.replicas=20", "errors.replicas 50, not 20"),
        ("fit", "--set=calibration={ensembles: 5, replicas: 60}", "ensembles 10, not 5"),
        ("fit", "--set=calibration={ensembles: 12, replicas: 40}", "replicas 50, not 40"),
        ("fit", "--set=calibration=off", "calibration too"),
        ("fit", "--set=tail.steps=3000", "tail.steps 4,000, not 3,000"),
        ("scan", "--set=bootstrap.replicas=100", "bootstrap.replicas 200, not 100"),
        ("study", "--set=ensembles=10", "ensembles 20, not 10"),
        ("energy", "--replicas=100", "replicas 200, not 100"),
        ("energy", "--steps=3000", "tail 4,000, not 3,000"),
    ],
)
def test_a_smaller_count_is_refused_by_name(kind, change, told, tmp_path, capsys):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    with chdir(tmp_path):
        assert main([*COMMANDS[kind].split(), change]) == 2
    assert told in capsys.readouterr().err
    name = f"{kind}.qpv.h5"
    assert (tmp_path / name).read_bytes() == (RELEASE / name).read_bytes()


def run(output, asked, surrogates, replicas=100, meanwhile=None):
    """A fit whose calibration is `asked` for, and comes to so many surrogates."""
    calibration = asked if asked == "auto" else {"ensembles": asked, "replicas": 50}
    settings = {"bootstrap": {"replicas": replicas}, "calibration": calibration}
    calibrated = {"ensembles": surrogates - 1, "failed": 1, "replicas": 50}

    def compute(_):
        if meanwhile:
            meanwhile()
        return Record("fit", {"p": {"calibrated": calibrated}}, {}, settings)

    return run_command(lambda: step_of(compute, output, "", settings=settings))


@pytest.mark.parametrize(
    ("first", "second", "is_refused"),
    [
        (("auto", 60), ("auto", 40, 200), False),
        (("auto", 60), (60, 60), False),
        (("auto", 60), (59, 59), True),
        ((60, 60), ("auto", 60), False),
        ((60, 60), ("auto", 59), True),
    ],
)
def test_an_automatic_count_is_judged_by_what_it_comes_to(first, second, is_refused, tmp_path):
    output = tmp_path / "out.h5"
    run(output, *first)
    if is_refused:
        with pytest.raises(InputError, match="ensembles 60, not 59"):
            run(output, *second)
    else:
        assert run(output, *second).summary["p"]["calibrated"]["ensembles"] == second[1] - 1


def test_the_refusal_comes_before_the_work(tmp_path):
    run(tmp_path / "out.h5", 60, 60)
    with pytest.raises(InputError, match="holds more"):
        run(tmp_path / "out.h5", 5, 5, meanwhile=lambda: pytest.fail("the work began"))


def test_a_larger_result_that_another_job_wrote_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="holds more"):
        run(tmp_path / "out.h5", 5, 5, meanwhile=lambda: run(tmp_path / "out.h5", 60, 60))


def test_a_count_may_be_raised_from_a_default_that_the_input_did_not_name(tmp_path):
    given = {"data": {"c": {"samples": decay(size=4)}}, "fit": {"c": {"model": "exp"}}, "bin": 2}
    given |= {"calibration": False, "output": tmp_path / "out.h5"}
    hpc_qpv.run(given)
    raised = hpc_qpv.run(given | {"bootstrap": {"outer": 51}, "errors": {"replicas": 1001}})
    assert (len(raised.arrays["outer/p"]), raised.errors.replicas) == (51, 1001)
