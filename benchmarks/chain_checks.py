"""How often the checks of chains warn: on sound toy ensembles, and on faulty ones."""

import argparse
from collections import Counter

import numpy as np
from scipy.signal import lfilter

from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.equilibrium import check_chains

TIMES = np.arange(16)


def noise(rng: np.random.Generator, count: int, tau: float) -> np.ndarray:
    """Of unit variance, correlated between times, with this integrated autocorrelation time."""
    rho = (2 * tau - 1) / (2 * tau + 1)
    white = rng.normal(size=(count, len(TIMES)))
    white[1:] *= np.sqrt(1 - rho**2)
    white[:, 1:] *= np.sqrt(1 - 0.8**2)
    return lfilter([1], [1, -0.8], lfilter([1], [1, -rho], white, axis=0), axis=1)


def chain(rng: np.random.Generator, kind: str, count: int, tau: float) -> np.ndarray:
    mean = np.exp(-0.3 * TIMES)
    if kind == "log-normal":
        return mean * np.exp((0.2 + 0.1 * TIMES) * noise(rng, count, tau))
    if kind == "a fifth is slow":
        mixed = np.sqrt(0.8) * noise(rng, count, 0.5) + np.sqrt(0.2) * noise(rng, count, tau)
        return mean * (1 + 0.1 * mixed)
    samples = mean * (1 + 0.1 * noise(rng, count, tau))
    if kind == "half rejected":
        return samples[np.cumsum(rng.random(count) < 0.5).clip(0, count - 1)]
    if kind == "start off by 3σ":
        samples *= 1 + 0.3 * np.exp(-np.arange(count) / (count / 10))[:, None]
    return samples


CASES = [
    *(("normal", 1, count, 0.5) for count in (15, 30, 100, 1000)),
    ("normal", 2, 30, 0.5),
    ("normal", 4, 100, 0.5),
    *(("normal", 2, count, tau) for count, tau in ((50, 5), (200, 5), (200, 20), (1000, 20))),
    ("normal", 1, 100, 10),
    ("log-normal", 2, 100, 2),
    ("half rejected", 2, 100, 0.5),
    ("a fifth is slow", 2, 200, 10),
    ("a fifth is slow", 2, 1000, 20),
    ("start off by 3σ", 1, 200, 0.5),
    ("start off by 3σ", 1, 1000, 5),
    ("masses 3% apart", 2, 200, 0.5),
    ("masses 3% apart", 2, 1000, 5),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=1000)
    repetitions = parser.parse_args().repetitions
    print("| Toy | Chains | τ_int | Warnings |\n|---|---|---|---|")
    for seed, (kind, n_chains, count, tau) in enumerate(CASES):
        rng, codes = np.random.default_rng(seed), Counter[str]()
        for _ in range(repetitions):
            samples = np.concatenate([chain(rng, kind, count, tau) for _ in range(n_chains)])
            if kind == "masses 3% apart":
                samples[:count] *= np.exp(-0.009 * TIMES)
            one = Correlator(samples, TIMES, (count,) * n_chains, np.arange(len(samples)), "toy")
            codes.update({notice.code for notice in check_chains({"c": one})})
        rates = ", ".join(f"{code} {n / repetitions:.1%}" for code, n in codes.items())
        print(f"| {kind} | {n_chains} × {count} | {tau} | {rates or 'none'} |")


if __name__ == "__main__":
    main()
