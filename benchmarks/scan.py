"""All ranges of a correlator of 32 timeslices, with 10,000 replicas each, from launch to file."""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import workloads


def write_input(folder: Path, replicas: int) -> Path:
    settings = workloads.small()
    meson = settings["data"]["meson"]
    np.save(folder / "meson.npy", meson.pop("samples")[:, 1:])
    meson |= {"file": "meson.npy", "first_t": 1}
    settings |= {"bootstrap": {"replicas": replicas}, "scan": {"range": "all"}}
    path = folder / "scan.yaml"
    path.write_text(json.dumps(settings))
    return path


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--replicas", type=int, default=10_000)
    args = parser.parse_args()
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    print("| Ranks | Fits | Failed | Seconds | CPU seconds | ms of CPU a fit |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = write_input(Path(folder), args.replicas)
        for ranks in args.ranks:
            command = [mpirun, "-n", str(ranks), sys.executable, "-m", "hpc_qpv", "scan", str(path)]
            began, cpu_before = time.perf_counter(), cpu_seconds()
            done = subprocess.run(
                [*command, "--json", "--overwrite"], check=True, capture_output=True, text=True
            )
            seconds, cpu = time.perf_counter() - began, cpu_seconds() - cpu_before
            points = json.loads(done.stdout)["points"]
            failed = sum(point["status"] != "ok" for point in points)
            print(
                f"| {ranks} | {len(points)} | {failed} | {seconds:.1f} | {cpu:.1f} "
                f"| {1000 * cpu / len(points):.0f} |"
            )


if __name__ == "__main__":
    main()
