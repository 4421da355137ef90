import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from hpc_qpv.parallel import world
from tests.launching import ended, launch, mpirun, python_on, started

PROGRAM = ("-m", "tests.parallel.program")


def test_the_in_process_tests_pass_on_seven_ranks():
    tests = Path(__file__).with_name("on_ranks.py")
    result = launch(
        7,
        *("-m", "pytest", "-xq", "-p", "pytest_mpi", "-p", "no:cacheprovider", "--with-mpi", tests),
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count(" passed") == 7
    assert "skipped" not in result.stdout


def test_a_process_on_its_own_needs_no_mpi_library(tmp_path):
    result = launch(None, *PROGRAM, tmp_path / "out.h5", 100, MPI4PY_LIBMPI="/no/libmpi.so")
    assert json.loads(result.stdout)["done"] == 100


def test_several_processes_without_an_mpi_library_say_so_once(tmp_path):
    result = launch(2, *PROGRAM, tmp_path / "out.h5", 100, MPI4PY_LIBMPI="/no/libmpi.so")
    assert result.returncode == 2
    assert result.stderr.count("mpi4py can load no MPI library") == 1
    assert not any(tmp_path.iterdir())


def test_the_launcher_of_another_mpi_is_caught(tmp_path):
    found = (shutil.which(name) for name in ("mpirun.openmpi", "mpirun.mpich"))
    others = [path for path in found if path and not Path(path).samefile(mpirun())]
    other = os.environ.get("OTHER_MPIRUN") or next(iter(others), None)
    if other is None:
        pytest.skip("there is no second MPI")
    command = [other, "-n", "2", *python_on(None, *PROGRAM, tmp_path / "out.h5", 100)]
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
    ],
)
def test_the_innermost_launcher_tells_the_rank(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    found = world.find_launch()
    assert (found and (found.rank, found.size)) == expected
    assert world.is_leader() == (expected is None or expected[0] == 0)
