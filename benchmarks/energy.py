"""The energy test's time for a resample beside dcor's, and its memory on a million events."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import hpc_qpv
from hpc_qpv.parallel.threads import one_thread

# Events in each sample, and the replicas that take us and dcor about a second.
SIZES = ((200, 65_536, 2_000), (2_000, 2_048, 8))


def microseconds(test: Callable[[int], object], replicas: int) -> float:
    """The CPU time of one more replica, which leaves out both programs' start and distances."""

    def seconds(count: int) -> float:
        began = time.process_time()
        test(count)
        return time.process_time() - began

    few = replicas // 8
    short, long = (min(seconds(count) for _ in range(3)) for count in (few, replicas))
    return 1e6 * (long - short) / (replicas - few)


def speed_row(n: int, our_replicas: int, their_replicas: int) -> str:
    from dcor.homogeneity import energy_test

    a, b = np.random.default_rng(1).random((2, n, 3))
    theirs = microseconds(lambda count: energy_test(a, b, num_resamples=count), their_replicas)
    cells = [f"{n:,}", f"{theirs:,.0f}"]
    for resampling in ("permutation", "bootstrap"):

        def test(count: int, resampling: str = resampling) -> object:
            return hpc_qpv.energy_test(
                a, b, kernel="distance", resampling=resampling, replicas=count
            )

        ours = microseconds(test, our_replicas)
        cells.append(f"{ours:.1f} ({theirs / ours:.0f}×)")
    return f"| {' | '.join(cells)} |"


def large_rows(replicas: int) -> None:
    """Each run needs more memory than the last, as the peak is that of all children."""
    with tempfile.TemporaryDirectory() as folder:
        rng = np.random.default_rng(1)
        for name in "ab":
            np.save(Path(folder, name), rng.random((500_000, 3)))
        for flags in (
            "--features 256 --subsample 200 --replicas 10000",
            f"--features 256 --replicas {replicas}",
        ):
            command = [sys.executable, "-m", "hpc_qpv", "energy", "a.npy", "b.npy", *flags.split()]
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
            megabytes = after.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
            print(f"| `{flags}` | {seconds:.0f} | {megabytes:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large-replicas", type=int, default=256)
    args = parser.parse_args()
    # First, since a child's peak memory is at least its parent's at the launch.
    print("| 1,000,000 events | CPU seconds | Peak MB |\n|---|---|---|")
    large_rows(args.large_replicas)
    print("\n| Events in each sample | dcor, µs | Permutations, µs | Bootstrap, µs |")
    print("|---|---|---|---|")
    for size in SIZES:
        print(speed_row(*size), flush=True)


if __name__ == "__main__":
    with one_thread():
        main()
