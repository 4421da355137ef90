"""How one rank's time and memory grow with the samples, the points and the replicas.

    python -m benchmarks.growth

A replica needs N T² / 2 multiply-adds for its covariance and T³ / 6 to factorise it, so the time
for each of those should stay level.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.scaling import print_table, saved
from benchmarks.workloads import correlated_noise

CASES = (
    # samples, points, replicas
    (400, 30, 300_000),
    (400, 30, 3_000_000),
    (4_000, 30, 100_000),
    (4_000, 300, 2_000),
    (100, 4, 1_000_000),
    (100, 4, 100_000_000),
)


def measure(samples: int, points: int, replicas: int, scratch: Path) -> dict[str, float]:
    noise = correlated_noise(np.random.default_rng(1), (samples, points), 0.9)
    data = np.exp(-0.05 * np.arange(points)) * (1 + 0.05 * noise)
    settings = {
        "data": {"meson": {"samples": data}},
        "fit": {"meson": {"model": "A * exp(-m*t)"}},
        "parameters": {"A": 1, "m": 0.05},
        "bootstrap": {"replicas": replicas, "outer": 0},
    }
    command = [sys.executable, "-m", "hpc_qpv", "run", saved(settings, scratch)]
    with subprocess.Popen([*command, "--json", "--overwrite"], stdout=subprocess.PIPE) as process:
        timing = json.load(process.stdout)["timing"]
        usage = os.wait4(process.pid, 0)[2]
    seconds = timing["null"] / replicas
    return {
        "N": samples,
        "T": points,
        "replicas": replicas,
        "µs a replica": 1e6 * seconds,
        "ps a multiply-add": 1e12 * seconds / (samples * points**2 / 2 + points**3 / 6),
        "serial seconds": timing["read"] + timing["analysis"],
        "data (MB)": data.nbytes / 1e6,
        "peak memory (MB)": round(usage.ru_maxrss * 1024 / 1e6),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table([measure(*case, Path(folder)) for case in CASES])


if __name__ == "__main__":
    main()
