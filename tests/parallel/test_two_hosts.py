"""One rank on a first host and two on a second, which cannot see the input or the output."""

import json
import os
import shutil
import signal

import pytest

from hpc_qpv.parallel.world import library_name
from hpc_qpv.store import read_record
from hpc_qpv.store.output import checkpoint_of
from tests.conftest import ROOT
from tests.launching import ended, launch, started, wait_until
from tests.parallel import test_projects
from tests.parallel.sample_jobs import assert_squares
from tests.parallel.test_faults import COUNT, ENDLESS, OFTEN, PROGRAM
from tests.parallel.test_whole_runs import findings
from tests.parallel.two_hosts import ENVIRONMENT, two_hosts
from tests.projects import papers


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    if not library_name().startswith("MPICH"):
        pytest.skip("the hosts are started by MPICH's launcher")
    with two_hosts(tmp_path_factory.mktemp("hosts")) as made:
        yield made


def run_on(hosts, *arguments, **variables):
    with started(hosts.python(*arguments), **ENVIRONMENT, **variables) as process:
        return ended(process)


def test_each_host_has_a_window(hosts):
    result = run_on(hosts, "-m", "hpc_qpv", "doctor", "--json")
    assert result.returncode == 0, result.stderr
    facts = json.loads(result.stdout)
    assert facts["ranks"] == "3 on 2 node(s)"
    assert facts["shared window"].startswith("works")


def test_a_run_through_windows_and_resumes_has_the_bits_of_one_process(hosts):
    for name in ("pion.yaml", "pion.h5"):
        shutil.copy(ROOT / "inputs" / name, hosts.folder)
    command = ["run", hosts.folder / "pion.yaml", "--set=bootstrap.replicas=3001"]
    command += ["--set=bootstrap.outer=3", "--set=bootstrap.inner=101"]
    result = run_on(hosts, "-m", "tests.parallel.restless", *command)
    assert result.returncode == 0, result.stderr
    launch(None, "-m", "hpc_qpv", *command, f"--set=output={hosts.folder}/alone.h5")
    assert findings(hosts.folder / "pion.qpv.h5") == findings(hosts.folder / "alone.h5")


def test_a_project_has_the_bits_of_one_process(hosts):
    """Its steps are led on both hosts, so both must see its folder."""
    shared = hosts.folder.with_name("shared")
    shared.mkdir()
    result = run_on(hosts, "-m", "hpc_qpv", "run", test_projects.write(shared))
    assert result.returncode == 2, result.stderr
    test_projects.write(hosts.folder)
    test_projects.assert_same_bits(shared, papers.run(hosts.folder, status=2))

    unseen = f"--set=output={hosts.folder}/unseen"
    result = run_on(hosts, "-m", "hpc_qpv", "run", shared / "project.yaml", unseen)
    assert "on second, cannot see" in result.stdout + result.stderr


def test_a_rank_killed_on_the_second_host_ends_the_job_which_then_resumes(hosts, tmp_path):
    output = hosts.folder / "killed.h5"
    command = hosts.python(*PROGRAM, output, COUNT, *ENDLESS, *OFTEN)
    with started(command, PID_FOLDER=str(tmp_path), **ENVIRONMENT) as process:
        wait_until(lambda: checkpoint_of(output).exists() or process.poll() is not None)
        os.kill(int(next(tmp_path.glob("2.*")).suffix[1:]), signal.SIGKILL)
        assert ended(process).returncode != 0
    assert "Resuming" in run_on(hosts, *PROGRAM, output, COUNT).stderr
    assert_squares(read_record(output), COUNT)


def test_no_memory_on_the_second_host_is_one_message_and_no_hang(hosts):
    output = hosts.folder / "memory.h5"
    fault = ("--fault", "run_out_of_memory_on_receiving", "--fault-rank", 2)
    result = run_on(hosts, *PROGRAM, output, COUNT, "--ballast", 100_000, *fault)
    assert result.returncode != 0
    assert result.stderr.count("error: Rank 2 ran out of memory") == 1
    assert checkpoint_of(output).exists()
