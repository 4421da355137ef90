"""The fit `joint` as an lsqfit function, beside its formula: CPU time of the whole call."""

import argparse

import gvar as gv
import numpy as np

import hpc_qpv
from benchmarks.published_fits import SHARED, settings_of
from benchmarks.stopwatch import timed
from benchmarks.workloads import PERIOD
from hpc_qpv.analyses.fit.step import FitStep

T = np.arange(5, PERIOD // 2 + 1)
# lsqfit needs a prior for every parameter, so the formula gets those of the ground states too.
GROUND_STATES = {"etas": (0.4, 1.0), "Ds": (1.2, 1.0), "Dso": (1.5, 0.2)}
STATES = {"etas": 3, "Ds": 3, "Dso": 2}


def tower(t: np.ndarray, p: dict, name: str) -> np.ndarray:
    energies = np.cumsum(p[f"{name}:dE"])
    states = zip(p[f"{name}:A"], energies, strict=True)
    return sum(a * (gv.exp(-e * t) + gv.exp(-e * (PERIOD - t))) for a, e in states)


def fcn(t: np.ndarray, p: dict) -> dict:
    return {"etas": tower(t, p, "etas"), "Ds": tower(t, p, "Ds") + (-1) ** t * tower(t, p, "Dso")}


def prior() -> dict:
    priors = {}
    for name, count in STATES.items():
        centres, widths = zip(GROUND_STATES[name], *[(0.5, 0.7)] * (count - 1), strict=True)
        priors[f"{name}:A"] = gv.gvar(["0.0(3)"] * count)
        priors[f"log({name}:dE)"] = gv.gvar(np.log(centres), np.array(widths))
    return priors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicas", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    settings = settings_of("joint", toy=not SHARED.is_dir())
    read = FitStep.of(settings).inputs_alone().correlators
    samples = {name: one.samples[:, np.isin(one.times, T)] for name, one in read.items()}
    settings["data"] = {
        name: {"samples": one, "first_t": T[0], "period": PERIOD} for name, one in samples.items()
    }
    for name in ("etas", "Ds"):
        settings["parameters"][f"{name}_E0"] = {"log_prior": GROUND_STATES[name]}

    def formula(**options: object) -> hpc_qpv.Result:
        return hpc_qpv.run(settings | options)

    def function(**options: object) -> hpc_qpv.Result:
        return hpc_qpv.nonlinear_fit(data=(T, samples), fcn=fcn, prior=prior(), **options)

    def seconds(fit: object, replicas: int, **more: object) -> tuple[float, hpc_qpv.Result]:
        bootstrap = {"replicas": replicas, "outer": 0, "block": 1}
        return timed(lambda: fit(bootstrap=bootstrap, calibration=False, **more))

    seconds(function, 8)  # loads the libraries
    print("| Replicas | Formula, s | Function, s | Ratio | q² of each | p of each |")
    print("|---|---|---|---|---|---|")
    for replicas in (args.replicas // 10, args.replicas):
        runs = [
            [seconds(fit, replicas) for fit in (formula, function)] for _ in range(args.repeats)
        ]
        first, second = np.min([[time for time, _ in run] for run in runs], axis=0)
        q2 = ", ".join(f"{result.q2:.4f}" for _, result in runs[0])
        p = ", ".join(f"{result.p.bootstrap.value:.4f}" for _, result in runs[0])
        print(f"| {replicas:,} | {first:.2f} | {second:.2f} | {second / first:.2f} | {q2} | {p} |")


if __name__ == "__main__":
    main()
