"""This version against the last release, on one core and on the same draws.

    python -m benchmarks.release PYTHON [--toys] [--seconds 8] [--only joint calibration]

PYTHON is that of an environment in which the release is installed. The two take turns, so a slow
spell of the machine meets both. Speed must not come from worse minima, so those are compared too.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import workloads
from benchmarks.published_fits import SHARED, WORKLOADS, settings_of
from benchmarks.replicas import EIGENVALUE_KINDS
from benchmarks.scaling import print_table
from benchmarks.stopwatch import ReleaseStopwatch, Stopwatch
from hpc_qpv.fitting.refit import BATCH

TURNS = 5
CALIBRATION = (40, 480)
"""Surrogates, and the replicas of each."""


def compare(ours: Stopwatch, release: Stopwatch, settings: dict, seconds: float) -> dict:
    """`seconds` is about what the release spends on its replicas."""
    q2, release_q2 = (each.open(settings)[1] for each in (ours, release))
    originals = np.min([[each.original()[0] for each in (ours, release)] for _ in range(2)], axis=0)
    count = BATCH * max(round(seconds / TURNS / release.replicas(0, BATCH)[0]), 1)
    turns = [
        [each.replicas(turn * count, (turn + 1) * count) for each in (ours, release)]
        for turn in range(TURNS)
    ]
    times = np.array([[time for time, _ in turn] for turn in turns]) / count
    new, old = np.hstack([[found for _, found in turn] for turn in turns])
    shifts = (new - old)[np.isfinite(new - old)]
    return {
        "µs a replica": 1e6 * times[:, 0].min(),
        "release": 1e6 * times[:, 1].min(),
        "faster": np.median(times[:, 1] / times[:, 0]),
        "original, s": originals[0],
        "original, faster": originals[1] / originals[0],
        "q² − release": q2 - release_q2,
        "replicas": len(new),
        "mean q² − release": shifts.mean(),
        "±": shifts.std() / np.sqrt(len(shifts)),
        "p − release": np.mean(new >= q2) - np.mean(old >= release_q2),
        "failed": int(np.isnan(new).sum()),
        "failed in release": int(np.isnan(old).sum()),
    }


def compare_calibration(ours: Stopwatch, release: Stopwatch, settings: dict) -> dict:
    """Surrogates only count their replicas, which can therefore stop early."""
    for each in (ours, release):
        each.open(settings)
    turns = [
        [
            (each.replicas(0, 50 * BATCH)[0], *each.calibration(*CALIBRATION))
            for each in (ours, release)
        ]
        for _ in range(TURNS)
    ]
    (replicas, new, p), (release_replicas, old, release_p) = np.median(turns, axis=0)
    gain = release_replicas / replicas
    return {
        "calibration, s": new,
        "release": old,
        "faster": old / new,
        "beyond the gain for a replica": old / new / gain,
        "calibrated p": p,
        "in release": release_p,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path)
    parser.add_argument("--toys", action="store_true", help="even where the real data is at hand")
    parser.add_argument("--seconds", type=float, default=8.0)
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    toy = arguments.toys or not SHARED.is_dir()
    cases = {name: settings_of(name, toy) for name in WORKLOADS}
    cases |= {"small": workloads.small(), "large": workloads.large()}
    cases |= {"overlaps": workloads.overlaps()}
    cases |= {kind["kind"]: workloads.large() | {"covariance": kind} for kind in EIGENVALUE_KINDS}
    chosen = arguments.only or [*cases, "calibration"]
    print(f"Published fits on {'toys' if toy else 'real data'}; the three cuts are of large.")
    with threadpool_limits(1), ReleaseStopwatch(arguments.python) as release:
        ours, rows = Stopwatch(), []
        for name in [name for name in cases if name in chosen]:
            seconds = arguments.seconds / (1 if name in WORKLOADS else 8)
            rows.append({"": name} | compare(ours, release, cases[name], seconds))
        for columns in (slice(1, 6), slice(6, None)) if rows else ():
            print_table([{"": row[""]} | dict(list(row.items())[columns]) for row in rows])
        if "calibration" in chosen:
            print_table([{"": "joint"} | compare_calibration(ours, release, cases["joint"])])


if __name__ == "__main__":
    main()
