"""Scans and a whole paper on one core, beside the last release, lsqfit, SciPy and JAX.

    python -m benchmarks.paper PYTHON [--only scan scans commands peers seeds] [--paper FOLDER]

PYTHON is that of an environment in which the release is installed. The two take turns, and all
times are CPU times. The FOLDER has a project.yaml and a make.py that writes its data; without it a
toy paper of the same shape is used.
"""

import argparse
import csv
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hpc_qpv
from benchmarks import published, toy_paper
from benchmarks.published_fits import SHARED, Workload
from benchmarks.scaling import print_table
from benchmarks.scan import cpu_seconds
from benchmarks.stopwatch import ReleaseStopwatch, Stopwatch, timed
from hpc_qpv.config.load import read_input
from hpc_qpv.core.streams import generator

PARTS = ("scan", "scans", "commands", "peers", "seeds")
TURNS = 3
SEEDS = 12
SAMPLED_FITS = 8
JAX_BATCH = 32
"""These fits are small, so a batch can be larger than for the published ones."""
SAME_Q2 = 1e-4


def write_paper(given: Path, folder: Path) -> Path:
    if not given.is_dir():
        return toy_paper.write_paper(folder, generator(1, "paper"), starts=range(1, 18, 2))
    for file in given.glob("*.*"):
        shutil.copyfile(file, folder / file.name)
    subprocess.run([sys.executable, folder / "make.py", folder], check=True)
    return folder / "project.yaml"


def scans_of(path: Path) -> dict[tuple[str, str], dict]:
    """The scans of correlators, by step and ensemble, each as an input that the release takes."""
    project, scans = read_input(path).value, {}
    rows = project["tables"]["ensembles"]
    if isinstance(rows, str):
        rows = list(csv.DictReader((path.parent / rows).read_text().splitlines()))
    for name, step in project["steps"].items():
        for row in rows if {"scan", "for_each"} <= step.keys() else ():
            text = json.dumps(project["defaults"] | step).replace('"$T"', str(row.get("T")))
            scan = json.loads(text.replace("$name", str(path.parent / row["name"])))
            del scan["for_each"]
            if isinstance(ends := scan["scan"]["t_min"], dict):
                scan["scan"]["t_min"] = list(range(ends["first"], ends["last"] + 1, ends["step"]))
            scans[name, row["name"]] = scan
    return scans


def grid_of(scan: dict) -> dict:
    """126 fits, with 1,000 replicas for the null and 1,000 for the errors."""
    axes = {"states": [1, 2, 3], "t_min": list(range(1, 15)), "t_max": [21, 22, 23]}
    return scan | {"scan": axes, "bootstrap": {"replicas": 1000}, "errors": {"replicas": 1000}}


def compare(name: str, both: tuple, scans: list[dict], folder: Path) -> dict:
    """From the input to the written file, in a Python that has its imports behind it."""
    turns = [[each.scan(scan, folder / "scan.qpv.h5") for each in both] for scan in scans]
    ours, release = np.sum([[seconds for seconds, _ in turn] for turn in turns], axis=0)
    new, old = np.hstack([[found["q2"] for _, found in turn] for turn in turns])
    return {
        "": name,
        "s": ours,
        "release": release,
        "faster": release / ours,
        "fits": len(new),
        "lower q²": int(np.sum(new < old * (1 - SAME_Q2))),
        "higher q²": int(np.sum(new > old * (1 + SAME_Q2))),
        "failed": int(np.isnan(new).sum()),
        "failed in release": int(np.isnan(old).sum()),
    }


def compare_commands(python: Path, scan: dict, folder: Path) -> list[dict]:
    """From launch to exit."""
    inputs = shutil.copytree(Path(__file__).parents[1] / "inputs", folder / "inputs")
    (folder / "grid.yaml").write_text(json.dumps(grid_of(scan)))
    commands = {
        "--version": ["--version"],
        "run inputs/pion.yaml": ["run", inputs / "pion.yaml", "--overwrite"],
        "scan of 126 fits": ["scan", folder / "grid.yaml", "--overwrite"],
    }

    def seconds(launch: list, arguments: list) -> float:
        before = cpu_seconds()
        subprocess.run([*launch, "-m", "hpc_qpv", *arguments], check=True, capture_output=True)
        used = cpu_seconds() - before
        for output in folder.rglob("*.qpv.h5"):
            output.unlink()
        return used

    rows = []
    for name, arguments in commands.items():
        launches = ([sys.executable], [python, "-I"])
        turns = [[seconds(launch, arguments) for launch in launches] for _ in range(TURNS)]
        ours, release = np.min(turns, axis=0)
        rows.append({"": name, "s": ours, "release": release, "faster": release / ours})
    return rows


def compare_seeds(both: tuple, scan: dict, folder: Path) -> list[dict]:
    """The scatter between seeds of the average of E0 and of its error, in units of that error."""
    rows = []
    for name, each in zip(("this version", "release"), both, strict=True):
        seeded = [scan | {"bootstrap": scan["bootstrap"] | {"seed": n}} for n in range(SEEDS)]
        found = [each.scan(one, folder / "scan.qpv.h5")[1] for one in seeded]
        values, errors, p = np.array([[one[k] for one in found] for k in ("E0", "error", "p")])
        rows.append(
            {
                f"{SEEDS} seeds": name,
                "E0": values.std(ddof=1) / errors.mean(),
                "its error": errors.std(ddof=1) / errors.mean(),
                "p of the heaviest fit": p.std(ddof=1),
            }
        )
    return rows


def null_task(scan: dict, label: dict) -> published.NullTask:
    (data,), states = scan["data"].values(), label["states"]
    last = data["period"] // 2 if "period" in data else 23
    fit = {"c": scan["fit"]["c"] | {"states": states, "range": [label["t_min"], last]}}
    priors = {key: one for key, one in scan["parameters"].items() if states > 1 or "dE" not in key}
    stopwatch, t = Stopwatch(), np.arange(label["t_min"], last + 1.0)
    stopwatch.open({"data": scan["data"], "fit": fit, "parameters": priors})
    names = stopwatch.analysis.problem.parameters.names
    amplitudes, gaps = ([name for name in names if re.match(start, name)] for start in ("A", "d?E"))

    def model(pick, xp):
        energies = xp.cumsum(pick(gaps))[:, None]
        backward = xp.exp(-energies * (data["period"] - t)) if "period" in data else 0.0
        return [pick(amplitudes) @ (xp.exp(-energies * t) + backward)]

    return published.NullTask(Workload({}, {}, {}, model, {}), stopwatch.null)


def compare_peers(path: Path) -> list[dict]:
    """We run the whole paper. The others refit a sample of the replicas of its scans, and their
    time is scaled to all of them. They get the original fits and the later steps for free."""
    scans, rng = scans_of(path), np.random.default_rng(1)
    ours, result = timed(hpc_qpv.run, path)
    fitted = [
        (step, scan, point)
        for (step, ensemble), scan in scans.items()
        for point in result.steps[f"{step}/{ensemble}"].points
        if point.status == "ok"
    ]
    fits = [(scan, point.settings) for _, scan, point in fitted]
    shapes = {(step, one.n_samples, one.n_points, len(one.parameters)) for step, _, one in fitted}
    ends = np.cumsum([one.replicas.done + one.errors.replicas for *_, one in fitted])
    # Evenly spaced among all replicas, so a fit is chosen in proportion to its own.
    chosen = np.searchsorted(ends, ends[-1] * (np.arange(SAMPLED_FITS) + 0.5) / SAMPLED_FITS)
    peers = {
        "JAX": (lambda task: published.jax_batches(task, JAX_BATCH), 8 * JAX_BATCH),
        "SciPy loop": (published.scipy_loop, 48),
        "lsqfit": (published.lsqfit_loop, 12),
    }
    found: dict[str, list] = {name: [] for name in peers}
    for task in (null_task(*fits[index]) for index in chosen):
        size, most = len(task.samples), 8 * JAX_BATCH
        counts = rng.multinomial(size, np.full(size, 1 / size), most).astype(float)
        noise = rng.standard_normal((most, len(task.width)))
        q2 = task.null.given(counts, noise).q2
        for name, (make, count) in peers.items():
            compiling, solve = timed(make, task)
            seconds, theirs = timed(solve, counts[:count], noise[:count])
            agreeing = np.mean(abs(theirs / q2[:count] - 1) < SAME_Q2)
            found[name].append([seconds / count * ends[-1], compiling * len(shapes), agreeing])
    print(
        f"The paper takes {ours:.1f} s. Its scans have {len(fits)} fits of {len(shapes)} shapes, "
        f"and {ends[-1]:,} replicas."
    )
    means = {name: np.mean(own, axis=0) for name, own in found.items()}
    return [
        {
            "scaled": name,
            "s": seconds,
            "× ours": seconds / ours,
            "× ours, compiling each shape": (seconds + (name == "JAX") * compiling) / ours,
            "share with our q²": agreeing,
        }
        for name, (seconds, compiling, agreeing) in means.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS[:-1])
    parser.add_argument("--paper", type=Path, default=SHARED.parent / "paper")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        threadpool_limits(1),
        ReleaseStopwatch(arguments.python) as release,
    ):
        folder, both = Path(name), (Stopwatch(), release)
        path = write_paper(arguments.paper, folder)
        scans = list(scans_of(path).values())
        baryon = scans[len(scans) * 2 // 3]
        compare("imports", both, [baryon | {"scan": {"t_min": [3, 5]}}], folder)
        if "scan" in arguments.only:
            print_table(
                [compare(f"126 fits, {TURNS} times", both, [grid_of(baryon)] * TURNS, folder)]
            )
        if "scans" in arguments.only:
            print_table([compare(f"{len(scans)} scans", both, scans, folder)])
        if "commands" in arguments.only:
            print_table(compare_commands(arguments.python, baryon, folder))
        if "seeds" in arguments.only:
            print_table(compare_seeds(both, baryon, folder))
        if "peers" in arguments.only:
            with np.errstate(all="ignore"):
                print_table(compare_peers(path))


if __name__ == "__main__":
    main()
