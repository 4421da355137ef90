"""The real commands, under the launcher."""

import json
import os
import signal

import numpy as np
import pytest

from hpc_qpv.store.output import checkpoint_of
from hpc_qpv.store.reading import read_record, read_work
from tests.conftest import ROOT
from tests.launching import ended, launch, python_on, started, wait_until

SIZES = {"replicas": 20_011, "outer": 5, "inner": 1_003}


def arguments(output, **sizes):
    settings = [f"--set=bootstrap.{key}={value}" for key, value in (SIZES | sizes).items()]
    return ["run", str(ROOT / "inputs/pion.yaml"), "--json", f"--set=output={output}", *settings]


def run(ranks, output, **sizes):
    result = launch(ranks, "-m", "hpc_qpv", *arguments(output, **sizes))
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == read_record(output).summary
    return findings(output)


def findings(output):
    record = read_record(output)
    arrays = {path: (array.shape, array.tobytes()) for path, array in record.arrays.items()}
    return record.summary | {"timing": None}, arrays


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(None, tmp_path_factory.mktemp("unbroken") / "out.h5")


@pytest.mark.parametrize("ranks", [1, 2, 3, int(os.environ.get("MAX_RANKS", "7"))])
def test_results_are_bit_identical_on_any_number_of_ranks(unbroken, tmp_path, ranks):
    assert run(ranks, tmp_path / "out.h5") == unbroken


def test_another_seed_gives_other_results(unbroken, tmp_path):
    assert run(None, tmp_path / "out.h5", seed=2)[1]["null/q2"] != unbroken[1]["null/q2"]


def test_more_ranks_than_replicas_and_then_more_replicas(unbroken, tmp_path):
    few = {"replicas": 2, "outer": 2}
    assert run(3, tmp_path / "out.h5", **few) == run(None, tmp_path / "alone.h5", **few)
    assert run(2, tmp_path / "out.h5") == unbroken


def test_a_run_out_of_time_resumes_on_other_ranks(unbroken, tmp_path):
    output = tmp_path / "out.h5"
    result = launch(3, "-m", "hpc_qpv", *arguments(output), "--walltime", "0.01")
    assert (result.returncode, result.stdout) == (75, "")
    assert result.stderr.count("the same command resumes it") == 1
    assert run(2, output) == unbroken


def test_a_long_run_checkpoints_and_stops_on_a_signal(tmp_path):
    """It stops in the outer stage, and resumes with a count that it has not yet reached."""
    output = tmp_path / "out.h5"
    with started(python_on(2, "-m", "hpc_qpv", *arguments(output, outer=100_000))) as process:
        wait_until(checkpoint_of(output).exists)
        process.send_signal(signal.SIGUSR1)
        assert ended(process).returncode == 75
    stages = read_work(checkpoint_of(output)).stages
    done = sum(stage.done for key, stage in stages.items() if key.phase == "outer")
    outer = done // SIZES["inner"] + 3
    assert run(None, output, outer=outer) == run(2, tmp_path / "unbroken.h5", outer=outer)


def test_other_settings_do_not_replace_a_result(tmp_path):
    output = tmp_path / "out.h5"
    before = run(None, output)
    result = launch(2, "-m", "hpc_qpv", *arguments(output, block=2))
    assert result.returncode == 2
    assert result.stderr.count("--overwrite") == 1
    assert findings(output) == before


def test_workers_import_nothing_slow(tmp_path):
    script = (
        "import sys; from hpc_qpv.cli import main, is_leader; main(sys.argv[1:]); "
        "is_leader() or print(*sys.modules, file=open(sys.argv[4].split('=')[-1] + '.txt', 'w'))"
    )
    launch(2, "-c", script, *arguments(tmp_path / "out.h5"))
    modules = set((tmp_path / "out.h5.txt").read_text().split())
    assert "hpc_qpv.pvalues.double" in modules
    assert not modules & {"pydantic", "scipy", "rich", "matplotlib"}


def test_doctor_tests_every_rank_and_leaves_nothing(tmp_path):
    result = launch(3, "-m", "hpc_qpv", "doctor", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    lines = result.stdout.splitlines()
    facts = {line[:15].strip(): line[15:] for line in lines}
    assert len(facts) == len(lines)
    assert facts["ranks"] == "3 on 1 node(s)"
    assert facts["BLAS threads"] == "at most 1 per rank"
    assert facts["shared window"].startswith("works")
    assert "MPI" in facts["MPI library"]
    assert ("mpio" in facts["output"]) == (facts["parallel HDF5"] == "yes")
    assert facts["self-test"].startswith("passed")
    assert not any(tmp_path.iterdir())


def test_doctor_works_without_an_mpi_library(tmp_path):
    result = launch(None, "-m", "hpc_qpv", "doctor", cwd=tmp_path, MPI4PY_LIBMPI="/no/libmpi.so")
    assert "one process works without" in result.stdout
    assert result.returncode == 0


def test_doctor_fails_on_wrong_numbers(tmp_path):
    script = (
        "import sys; from hpc_qpv import cli; from hpc_qpv.cli import selftest; "
        "right = selftest._null_q2; "
        "selftest._null_q2 = lambda *given: 1.0001 * right(*given); sys.exit(cli.main(['doctor']))"
    )
    result = launch(None, "-c", script, cwd=tmp_path)
    assert result.returncode == 3
    assert "The self-test failed" in result.stderr


STUDY = """
data: {C: {toy: normal, samples: 40, times: 4}}
fit: {C: {model: constant}}
bootstrap: {replicas: 200}
measure: uniformity
ensembles: 30
"""
SMALL = ["--set=bootstrap.replicas=500", "--set=bootstrap.outer=0", "--set=output={out}"]
COMMANDS = {
    "run": [
        "{pion}",
        *SMALL,
        "--set=tail.steps=20000",
        "--set=calibration={{ensembles: 9, replicas: 99}}",
    ],
    "scan": ["{pion}", *SMALL, "--set=scan.t_min=[12, 13, 14, 15, 16]"],
    "study": ["study.yaml", "--set=output={out}"],
    "energy": ["a.npy", "b.npy", "--replicas=2000", "--steps=20000", "--output={out}"],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_long_command_resumes_and_reads_shared_arrays(tmp_path, command):
    (tmp_path / "study.yaml").write_text(STUDY)
    for seed, name in enumerate(("a.npy", "b.npy")):
        np.save(tmp_path / name, np.random.default_rng(seed).random((40, 2)) + 0.15 * seed)

    def outcome(ranks, module):
        output = tmp_path / f"{ranks}.h5"
        words = [
            word.format(pion=ROOT / "inputs/pion.yaml", out=output) for word in COMMANDS[command]
        ]
        result = launch(
            ranks, "-m", module, command, *words, "--json", cwd=tmp_path, PYTHONPATH=str(ROOT)
        )
        assert result.returncode == 0, result.stderr
        return "Resuming" in result.stderr, findings(output)

    assert outcome(2, "tests.parallel.restless") == (True, outcome(None, "hpc_qpv")[1])
