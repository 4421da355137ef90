"""A paper on toy ensembles, from correlators to a baryon's mass at the physical point.

`coverage` repeats it, and compares its last number with the truth. `growth` gives its time and
memory for more and more ensembles.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np

import hpc_qpv
from hpc_qpv.core.streams import generator
from hpc_qpv.toys.generators import Meson

HBAR_C = 197.327
SCALE, SCALE_ERROR = 0.145, 0.0002
"""√t0 in fm."""
TRUE_MASS, PHYSICAL_PION = 940.0, 135.0
SPACINGS, PIONS = (0.115, 0.09, 0.07), (310.0, 200.0)
FLOW_TIMES = 0.25 * np.arange(28)
AUTOCORRELATION = 0.5


def ensemble(rng, spacing, pion, samples, ar1):
    """Towers of six states, 900 MeV apart. A part of the noise is common to all three series."""
    t0 = (SCALE / spacing) ** 2
    baryon = TRUE_MASS + 0.0022 * (pion**2 - PHYSICAL_PION**2) + 70 / t0
    common = 0.015 * Meson(samples=samples, ar1=ar1).noise(rng, 1)

    def series(mass, states, **noise):
        energies = (mass + 900 * np.arange(states)) * spacing / HBAR_C
        excited = tuple((1.0, energy) for energy in energies[1:])
        toy = Meson(samples=samples, ar1=ar1, mass=energies[0], excited=excited, **noise)
        return toy.draw(rng)[""] + common * toy.means()[""]

    action = 0.3 * np.sin(FLOW_TIMES / t0 / 4) / np.sin(1 / 4)
    return {
        "pion": series(pion, 6, times=24, sigma=0.025, growth=0.0),
        "baryon": series(baryon, 6, times=24, sigma=0.025, growth=1.2 * spacing),
        "flow": action * series(0.0, 1, times=28, sigma=0.025, growth=0.0, correlation=0.99),
    }


def write_paper(folder, rng, count=6, ar1=0.0, starts=(2, 7, 12), replicas="auto"):
    """With `ar1`, every second ensemble is autocorrelated. Returns the input's path."""
    rows = []
    for index in range(count):
        spacing, pion = SPACINGS[index // 2 % 3], PIONS[index % 2] + 15 * (index // 2 % 5)
        with h5py.File(folder / f"E{index}.h5", "w") as file:
            file.update(ensemble(rng, spacing, pion, 400, ar1 * (index % 2)))
        rows.append({"name": f"E{index}", "a": spacing})
    steps = {
        name: {
            "for_each": "ensembles",
            "data": {"c": {"file": "$name.h5", "key": name}},
            "fit": {"c": {"model": "exp", "states": 3}},
            "parameters": {"A*": {"log_prior": [1, 1.5]}, "dE*": {"log_prior": [0.5, 0.8]}},
            "scan": {"states": [1, 2, 3], "t_min": list(starts)},
        }
        for name in ("pion", "baryon")
    }
    steps["point"] = {
        "for_each": "ensembles",
        "data": {
            "flow": {"file": "$name.h5", "key": "flow", "coordinate": {"start": 0, "step": 0.25}},
            "m": {"result": "pion", "key": "E0"},
            "M": {"result": "baryon", "key": "E0"},
        },
        "functions": {
            "t0": "solve(interp(flow, s) - 0.3, s, 0.5, 6.5)",
            **{"y": "M * sqrt(t0)", "m2": "m**2 * t0", "a2": "1 / t0"},
        },
    }
    at_physical_point = f"fitted(y, u=({PHYSICAL_PION} * scale / {HBAR_C})**2, v=0)"
    steps["limit"] = {
        "data": {name: {"result": "point", "key": name} for name in ("y", "m2", "a2")},
        "fit": {"y": {"x": {"u": "m2", "v": "a2", "a": "ensembles.a"}, "model": "y0 + c*u + d*v"}},
        "functions": {"mass": f"{at_physical_point} * {HBAR_C} / scale"},
        "scan": {
            "cases": {
                "linear": {},
                "mixed": {"fit.y.model": "y0 + c*u + d*v + e*u*v"},
                "fine": {"fit.y.keep": "a < 0.1"},
            }
        },
    }
    scale = rng.normal(SCALE, SCALE_ERROR)
    steps["limit"]["data"]["scale"] = {"values": scale, "errors": SCALE_ERROR}
    project = {"tables": {"ensembles": rows}, "defaults": {"bootstrap": {"replicas": replicas}}}
    (folder / "paper.yaml").write_text(json.dumps(project | {"steps": steps}))
    return folder / "paper.yaml"


def repetition(index):
    """Every second one has autocorrelation. The pion bears little on the error, so has two fits."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        rng, ar1 = generator(1, "toy paper", index), AUTOCORRELATION * (index % 2)
        paper = json.loads(write_paper(Path(), rng, ar1=ar1).read_text())
        paper["steps"]["pion"]["scan"] = {"states": [2, 3], "t_min": [7]}
        last = hpc_qpv.run(paper).steps["limit"]
    if last.status != "done":
        return {"index": index, "level": last.status}
    mass, linear = last.quoted.mass, last.points[0]
    return {
        **{"index": index, "level": last.verdict.level, "p": linear.p.recommended.value},
        **{"miss": mass.value - TRUE_MASS, "error": mass.error},
    }


def coverage(args):
    """Repetitions are kept in a file, so that several processes can share them, or go on later."""
    for index in range(args.first, args.repetitions, args.stride):
        if index not in stored_repetitions(args.file):
            found = repetition(index)
            with args.file.open("a") as file:
                file.write(json.dumps(found) + "\n")
    every = [one for i, one in stored_repetitions(args.file).items() if i < args.repetitions]
    print("| Ensembles | Papers | Failed | Withheld | Covered | p < 0.05 | Mean miss | Error |")
    print("|---|---|---|---|---|---|---|---|")
    for name, kinds in (("Independent", {0}), ("Autocorrelated", {1}), ("All", {0, 1})):
        own = [one for one in every if one["index"] % 2 in kinds]
        done = [one for one in own if "p" in one]
        miss, error, p = np.array([[one[k] for one in done] for k in ("miss", "error", "p")])
        print(
            f"| {name} | {len(own)} | {len(own) - len(done)} "
            f"| {np.mean([one['level'] == 'withheld' for one in own]):.1%} "
            f"| {np.mean(abs(miss) < error):.1%} | {np.mean(p < 0.05):.1%} "
            f"| {miss.mean():+.1f} MeV | {error.mean():.1f} MeV |"
        )


def stored_repetitions(file):
    lines = file.read_text().splitlines() if file.exists() else []
    return {one["index"]: one for one in map(json.loads, lines)}


def growth(args):
    print("| Ensembles | Steps | CPU seconds | For each step | Of the last step | Peak MB |")
    print("|---|---|---|---|---|---|")
    for count in sorted(args.ensembles):
        with tempfile.TemporaryDirectory() as folder:
            path = write_paper(Path(folder), generator(1, "growth"), count)
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            command = [sys.executable, "-m", "hpc_qpv", "run", str(path), "--json"]
            steps = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        after, steps = resource.getrusage(resource.RUSAGE_CHILDREN), steps["steps"]
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        last = steps["limit"]["timing"]["total"] / sum(s["timing"]["total"] for s in steps.values())
        print(
            f"| {count} | {len(steps)} | {seconds:.1f} | {seconds / len(steps):.2f} "
            f"| {last:.0%} | {after.ru_maxrss / 1024:.0f} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    repeated = commands.add_parser("coverage")
    repeated.add_argument("--repetitions", type=int, default=200)
    repeated.add_argument("--file", type=Path, default=Path("build/toy_paper.jsonl"))
    repeated.add_argument("--first", type=int, default=0)
    repeated.add_argument("--stride", type=int, default=1)
    repeated.set_defaults(execute=coverage)
    grown = commands.add_parser("growth")
    grown.add_argument("--ensembles", type=int, nargs="+", default=[6, 20, 60])
    grown.set_defaults(execute=growth)
    args = parser.parse_args()
    args.execute(args)


if __name__ == "__main__":
    main()
