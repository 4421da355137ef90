"""The memory that `check` predicts, against the peak of the run in a process of its own."""

import json
import subprocess
import sys

import numpy as np
import pytest

PEAK_OF_A_COMMAND = """
import re, sys
from hpc_qpv.cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
"""
FEW = {"bootstrap": {"replicas": 32, "outer": 0}, "errors": {"replicas": 32}, "calibration": False}


def many_points(rng):
    samples = np.exp(-0.001 * np.arange(2000)) * rng.normal(1, 0.1, (200, 2000))
    return samples, {}, {"fit": {"c": {"model": "exp"}}, "covariance": "uncorrelated"}


def many_samples(rng):
    samples = np.exp(-0.2 * np.arange(32)) * rng.normal(1, 0.1, (200_000, 32))
    return samples, {}, {"fit": {"c": {"model": "exp"}}}


def many_operators(rng):
    noise = rng.normal(0, 0.01, (100, 12, 50, 50))
    roots = np.exp(-np.outer(np.arange(12), np.linspace(0.15, 0.9, 50)))
    samples = (np.eye(50) + noise + noise.swapaxes(2, 3)) * roots[:, :, None] * roots[:, None]
    sections = {"data": {"pc": {"gevp": "c", "t0": 1}}, "fit": {"pc_0": {"model": "exp"}}}
    return samples, {"matrix": list(range(50))}, sections


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize("make", [many_points, many_samples, many_operators])
def test_check_predicts_the_peak_within_a_factor_of_two(make, tmp_path):
    samples, keys, sections = make(np.random.default_rng(0))
    np.save(tmp_path / "c.npy", samples)
    data = {"c": {"file": "c.npy", "time_axis": 1, **keys}, **sections.pop("data", {})}
    (path := tmp_path / "input.yaml").write_text(json.dumps({"data": data, **sections, **FEW}))
    check, run = (
        subprocess.run(
            [sys.executable, "-c", PEAK_OF_A_COMMAND, command, path, "--json"],
            capture_output=True,
            text=True,
            check=True,
        )
        for command in ("check", "run")
    )
    peak = 1024 * int(run.stderr.split()[-1])
    assert peak / 2 < json.loads(check.stdout)["estimate"]["bytes_per_rank"] < 2 * peak
    assert peak < 2**30
