import json
import os
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from hpc_qpv.parallel import launch as launches
from hpc_qpv.parallel import world
from hpc_qpv.parallel.agreement import fingerprint
from tests.conftest import ROOT
from tests.launching import ended, launch, mpirun, python_on, started

PROGRAM = ("-m", "tests.parallel.program")
RUN = ("-m", "hpc_qpv", "run", "inputs/pion.yaml")
ONE_HELPER = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"}
FIRST_OF_TWO = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "40000"}
FARM = """
data: {c: {file: c.npy}}
fit: {c: {model: c}}
bootstrap: {replicas: 50, outer: 0, seed: 1RANK}
"""
PMI2 = {"PMI_RANK": "0", "PMI_SIZE": "2"}


def test_the_in_process_tests_pass_on_seven_ranks():
    tests = [Path(__file__).with_name(name) for name in ("on_ranks.py", "projects_on_ranks.py")]
    result = launch(
        7,
        *("-m", "pytest", "-xq", "-p", "pytest_mpi", "-p", "no:cacheprovider", "--with-mpi"),
        *tests,
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(" passed") == 7
    assert "skipped" not in result.stdout


def test_a_process_on_its_own_needs_no_mpi_library(tmp_path):
    result = launch(None, *PROGRAM, tmp_path / "out.h5", 100, MPI4PY_LIBMPI="/no/libmpi.so")
    assert json.loads(result.stdout)["done"] == 100


def test_several_processes_without_an_mpi_library_say_so_once(tmp_path):
    result = launch(2, *RUN, f"--set=output={tmp_path}/out.h5", MPI4PY_LIBMPI="/no/libmpi.so")
    assert result.returncode == 2
    assert result.stderr.count("mpi4py can load no MPI library") == 1
    assert all(part in result.stderr for part in ("/no/libmpi.so", "MPI4PY_LIBMPI", "mpich-abi"))
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("culprit", [0, 1])
def test_a_rank_that_fails_before_mpi_starts_does_not_leave_the_other_waiting(tmp_path, culprit):
    (tmp_path / "numpy.py").write_text("raise ImportError('not on this node')")
    ranks = [["-n", "1", *python_on(None, *RUN)] for _ in range(2)]
    ranks[culprit][2:2] = ["env", f"PYTHONPATH={tmp_path}"]
    with started([mpirun(), *ranks[0], ":", *ranks[1]]) as process:
        result = ended(process)
    assert result.returncode != 0
    assert result.stderr.count("not on this node") == 1


@pytest.mark.parametrize("culprits", [[0], [1], [0, 1]], ids=str)
def test_a_bad_flag_on_any_ranks_ends_all_with_one_message(culprits):
    ranks = [["-n", "1", *python_on(None, *RUN)] for _ in range(2)]
    for culprit in culprits:
        ranks[culprit].append("--walltime=")
    with started([mpirun(), *ranks[0], ":", *ranks[1]]) as process:
        result = ended(process)
    assert (result.returncode, result.stderr.count("is not a time")) == (2, 1)


def test_the_launcher_of_another_mpi_is_caught(tmp_path):
    found = (shutil.which(name) for name in ("mpirun.openmpi", "mpirun.mpich"))
    others = [path for path in found if path and not Path(path).samefile(mpirun())]
    other = os.environ.get("OTHER_MPIRUN") or next(iter(others), None)
    if other is None:
        pytest.skip("there is no second MPI")
    command = [other, "-n", "2", *python_on(None, *RUN, f"--set=output={tmp_path}/out.h5")]
    with started(command) as process:
        result = ended(process)
    assert result.returncode == 2, result.stderr
    assert result.stderr.count("error: 2 processes were started") == 1
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "512"}, None),
        ({"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}, (3, 8)),
        (
            {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2", "PMI_RANK": "0", "PMI_SIZE": "9"},
            (0, 9),
        ),
        ({"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "2"}, (2, 4)),
        ({"PMIX_RANK": "5"}, (5, None)),
        (ONE_HELPER | {"PMI_ID": "1", "PMI_PORT": "a:1", "MPI_LOCALRANKID": "1"}, (1, None)),
        (ONE_HELPER | {"PMIX_RANK": "1", "PMIX_NAMESPACE": "prterun"}, (1, None)),
        (ONE_HELPER | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}, (0, 1)),
        ({"PMI_RANK": "1", "PMI_SIZE": "2", "HPC_QPV_MPI": "off"}, None),
    ],
)
def test_the_innermost_launcher_tells_the_rank(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    found = launches.find_launch()
    assert (found and (found.rank, found.size)) == expected
    assert world.is_leader() == (expected is None or expected[0] == 0)


@pytest.mark.parametrize(
    ("ancestors", "variables", "is_alone"),
    [
        ([("bash", []), ("slurmstepd", [])], {}, True),
        ([("make", ["run"]), ("zsh", ["-l"]), ("slurmstepd", [])], PMI2, True),
        ([("bash", [])], PMI2 | {"MPI_LOCALRANKID": "0"}, False),
        ([("bash", [])], PMI2 | {"HPC_QPV_MPI": "on"}, False),
        ([("slurmstepd", [])], PMI2, False),
        ([("bash", ["wrapper.sh"]), ("slurmstepd", [])], PMI2, False),
    ],
)
def test_a_command_typed_into_sruns_shell_is_alone(monkeypatch, ancestors, variables, is_alone):
    monkeypatch.setattr(os, "environ", FIRST_OF_TWO | variables)
    monkeypatch.setattr(launches, "_ancestors", lambda: iter(ancestors))
    assert (launches.find_launch() is None) == is_alone


def test_a_plain_run_in_an_interactive_shell_does_not_wait_for_a_second_task(tmp_path):
    command = shlex.join(python_on(None, *PROGRAM, tmp_path / "out.h5", 100))
    shell = ["sh", "-c", 'echo "$0; exit" | bash', command]
    with started(shell, **FIRST_OF_TWO, **PMI2) as process:
        assert json.loads(ended(process).stdout)["done"] == 100


def test_a_farm_of_inputs_is_refused_unless_each_process_works_alone(tmp_path):
    np.save(tmp_path / "c.npy", np.random.default_rng(0).normal(size=(30, 3)))
    for rank in range(2):
        (tmp_path / f"farm{rank}.yaml").write_text(FARM.replace("RANK", str(rank)))
    run = 'exec "$0" -m hpc_qpv run farm${PMI_RANK:-$OMPI_COMM_WORLD_RANK}.yaml'
    command = [mpirun(), "-n", "2", "sh", "-c", run, sys.executable]
    with started(command, tmp_path, PYTHONPATH=str(ROOT)) as process:
        result = ended(process)
    assert (result.returncode, result.stderr.count("Rank 1 was given another `input`")) == (2, 1)
    with started(command, tmp_path, PYTHONPATH=str(ROOT), HPC_QPV_MPI="off") as process:
        result = ended(process)
    assert len(list(tmp_path.glob("farm?.qpv.h5"))) == 2
    assert "\x1b" not in result.stdout + result.stderr


def test_one_name_for_different_files_is_another_input(tmp_path):
    def seen_from(folder):
        with chdir(tmp_path / folder):
            return fingerprint({"input": "in.yaml"})["input"]

    for folder in ("first", "second", "elsewhere"):
        (tmp_path / folder).mkdir()
    for folder in ("first", "second"):
        (tmp_path / folder / "in.yaml").write_text("the same, with other data beside it")
    assert not seen_from("second").matches(seen_from("first"))
    assert seen_from("elsewhere").matches(seen_from("first"))
    assert fingerprint({"input": tmp_path / "first/in.yaml"})["input"].matches(seen_from("first"))


def test_doctor_finds_that_open_mpis_ucx_has_no_shared_window(tmp_path):
    if not world.library_name().startswith("Open MPI v4"):
        pytest.skip("it needs Open MPI 4")
    result = launch(2, "-m", "hpc_qpv", "doctor", "--json", cwd=tmp_path, OMPI_MCA_osc="ucx")
    assert json.loads(result.stdout)["shared window"].startswith("not available"), result.stderr
