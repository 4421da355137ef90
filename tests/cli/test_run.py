"""run, check and show as a user calls them, and the same from Python."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.cli import main

INPUTS = Path(__file__).parents[2] / "inputs"
QUICK = ["--set", "bootstrap.replicas=2000", "--set", "bootstrap.outer=4"]
OFF = ["--set", "calibration=off"]


@pytest.fixture
def example(tmp_path):
    for name in ("pion.yaml", "pion.h5"):
        shutil.copy(INPUTS / name, tmp_path)
    return str(tmp_path / "pion.yaml")


def printed_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_run_show_and_load_give_one_summary(example, capsys):
    summary = printed_json(capsys, "run", example, *QUICK)
    output = example.replace(".yaml", ".qpv.h5")
    assert printed_json(capsys, "show", output) == summary == hpc_qpv.load(output).summary
    mass = summary["parameters"]["m"]
    assert abs(mass["value"] - 0.18) < 3 * mass["error"]
    assert summary["replicas"] == {"done": 2000, "failed": 0}
    assert {*summary["p"]} > {"bootstrap", "hotelling", "chi2", "gamma", "calibrated", "tail"}
    assert summary["p"]["bootstrap"]["stat_error"] > 0
    assert main(["show", output]) == 0
    assert f"{mass['value']:.5f}(" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("change", "status", "place"),
    [
        ("fit.pion.range=[14, 40]", 2, "--set fit.pion.range"),
        ("fit.pion.model=A*exp(-t/4)", 2, "pion.yaml:14: parameters.m"),
        ("bin=40", 3, "pion.yaml: covariance"),
        ("output=absent/result.h5", 2, "absent"),
    ],
)
def test_an_error_is_one_line_with_its_status(example, capsys, command, change, status, place):
    assert main([command, example, "--set", change, "--set", "bootstrap.block=1"]) == status
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert place in printed.err
    assert len(list(Path(example).parent.iterdir())) == 2


def test_run_says_that_it_leaves_a_scan_section_to_scan(example, capsys):
    assert main(["run", example, *QUICK, *OFF]) == 0
    assert "hpc-qpv scan" not in capsys.readouterr().out
    with_scan = ["run", example, *QUICK, *OFF, "--set", "scan.t_min=[12, 14]"]
    assert main(with_scan) == 0
    assert capsys.readouterr().out.endswith(f"type: hpc-qpv scan {example}\n")
    assert main([*with_scan, "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["q2"]
    assert "hpc-qpv scan" in printed.err


def test_check_counts_the_work_and_writes_nothing(example, capsys):
    found = printed_json(capsys, "check", example, "--set", "bootstrap.replicas=1e9", *OFF)
    assert found["estimate"]["refits"] == 10**9 + 480 + 50 * 5000 + 1000
    assert found["estimate"]["bytes_per_rank"] < 200 * 2**20
    assert len(list(Path(example).parent.iterdir())) == 2
    assert main(["check", example]) == 0
    assert f"q² = {found['q2']:.4g}" in capsys.readouterr().out


def test_the_short_form_and_the_fields_of_a_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = np.random.default_rng(0).normal(size=(80, 6))
    result = hpc_qpv.fit(samples, "c", range=(1, 4), replicas=500, covariance="uncorrelated")
    mean, weight = samples[:, 1:5].mean(axis=0), 1 / samples[:, 1:5].var(axis=0)
    assert result.parameters.c.value == pytest.approx(np.average(mean, weights=weight))
    assert result.p.bootstrap.value == result["p"]["bootstrap"]["value"]
    assert pickle.loads(pickle.dumps(result)).summary == result.summary
    assert "bootstrap" in repr(result)
    assert not list(tmp_path.iterdir())
    with pytest.raises(AttributeError, match=r"only .*bootstrap"):
        _ = result.p.bootstrp


def test_a_scan_from_python_equals_the_fits_of_its_points():
    samples = np.random.default_rng(0).normal(size=(80, 6))
    scan = hpc_qpv.scan(
        {
            "data": {"data": {"samples": samples}},
            "fit": {"data": {"model": "c", "range": [0, 5]}},
            "bootstrap": {"replicas": 200},
            "scan": {"t_min": [0, 2]},
        }
    )
    for point, t_min in zip(scan.points, (0, 2), strict=True):
        part = samples[:, t_min:]
        weights = np.linalg.inv(np.cov(part.T)).sum(axis=0)
        assert point.parameters.c.value == pytest.approx(np.average(part.mean(0), weights=weights))


def test_a_rerun_extends_but_never_replaces_another_input(example, capsys):
    printed_json(capsys, "run", example, *QUICK)
    more = printed_json(capsys, "run", example, *QUICK, "--set", "bootstrap.replicas=3000")
    assert more["replicas"]["done"] == 3000
    assert main(["run", example, *QUICK, "--set", "bootstrap.seed=2"]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_forgotten_setting_does_not_erase_a_calibration(example, capsys):
    calibration = ["--set", "calibration={ensembles: 5, replicas: 50}"]
    first = printed_json(capsys, "run", example, *QUICK, *calibration)
    assert main(["run", example, *QUICK, *OFF]) == 2
    assert "calibration too" in capsys.readouterr().err
    assert hpc_qpv.load(example.replace(".yaml", ".qpv.h5")).summary == first
