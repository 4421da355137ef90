"""A small project: a mass on each of three ensembles, and a line through the masses."""

import copy
import json

import numpy as np

import hpc_qpv
from hpc_qpv.cli import main

SPACINGS = {"A": 0.12, "B": 0.09, "C": 0.06}
QUICK = {"replicas": 96, "outer": 0, "block": 1}

PROJECT = {
    "tables": {"ensembles": "ensembles.csv"},
    "defaults": {"bootstrap": QUICK, "errors": {"replicas": 48}, "calibration": False},
    "steps": {
        "limit": {
            "data": {"m": {"result": "mass", "key": "E0"}},
            "fit": {"m": {"x": {"a": "ensembles.a"}, "model": "m0 + c*a"}},
        },
        "mass": {
            "for_each": "ensembles",
            "data": {"c": {"file": "$name.npy"}},
            "fit": {"c": {"model": "exp", "range": ["$first", 7]}},
        },
    },
}


def correlator(mass, seed, samples=80):
    noise = np.random.default_rng(seed).standard_normal((samples, 8))
    return np.exp(-mass * np.arange(8)) * (1 + 0.02 * noise)


def write_data(folder):
    rows = [f"{name},{a},2" for name, a in SPACINGS.items()]
    (folder / "ensembles.csv").write_text("\n".join(["name,a,first", *rows]))
    for seed, (name, a) in enumerate(SPACINGS.items()):
        np.save(folder / f"{name}.npy", correlator(0.3 + a, seed))


def project(**steps):
    """With further steps, or others in place of its own."""
    given = copy.deepcopy(PROJECT)
    given["steps"] |= steps
    return given


def write(folder, given=PROJECT):
    (folder / "project.yaml").write_text(json.dumps(given, indent=1))
    return folder / "project.yaml"


def run(folder, *flags, status=0):
    assert main(["run", str(folder / "project.yaml"), *flags]) == status
    return hpc_qpv.load(folder / "project.qpv")


def statuses(result):
    return {name: step["status"] for name, step in result.summary["steps"].items()}


def redone(result):
    return {name for name, status in statuses(result).items() if status != "kept"}


def numbers(summary):
    """A step's summary without what describes one launch."""
    return {key: value for key, value in summary.items() if key not in ("timing", "status")}


def all_numbers(result):
    return {name: numbers(step) for name, step in result.summary["steps"].items()}
