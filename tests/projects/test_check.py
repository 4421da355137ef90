"""`check` meets a project's errors before any work, and shows its order and cost."""

import json

from hpc_qpv.cli import main
from tests.projects.papers import PROJECT, project, write


def check(folder, *flags):
    status = main(["check", str(folder / "project.yaml"), *flags])
    assert not (folder / "project.qpv").exists()
    return status


def test_it_gives_the_order_and_a_cost_that_follows_the_counts(folder, capsys):
    write(folder, project(ranges=PROJECT["steps"]["mass"] | {"scan": {"t_min": [1, 2, 3]}}))
    assert check(folder, "--json", "--set=steps.mass/B.bootstrap.replicas=1000000") == 0
    found = json.loads(capsys.readouterr().out)
    rows = [f"{step}/{row}" for step in ("mass", "ranges") for row in "ABC"]
    assert found["order"] == [rows, ["limit"]]
    refits = {name: step["estimate"]["refits"] for name, step in found["steps"].items()}
    assert refits["mass/B"] > 1_000_000 > refits["ranges/A"] == 3 * refits["mass/A"]
    assert found["estimate"]["refits"] == sum(refits.values())

    assert check(folder, "--only=limit") == 0
    assert "1      mass (3 rows)" in capsys.readouterr().out


def test_it_names_every_step_that_would_fail_however_late(folder, capsys):
    late = {"data": {"m": {"result": "limit", "key": "m00"}}, "functions": {"f": "m"}}
    formula = {"data": {"m": {"result": "limit", "key": "m0"}}, "functions": {"f": "2*n"}}
    write(folder, project(late=late, formula=formula))
    assert check(folder) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert all(part in first for part in ("project.yaml:", "step late", "Did you mean m0"))
    assert "step formula: functions.f" in second
