"""How right p is with the automatic block, beside a quarter and three times of it.

True constant models are fitted to normal data with ρ(t) = aᵗ. A right p has the mean 0.5, and is
at most 0.05 in 5% of the ensembles.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

import hpc_qpv

CASES = [(1024, 6, 0.33), (1024, 6, 0.6), (1024, 20, 0.15), (1024, 20, 0.6), (736, 40, 0.33)]
BURN_IN = 50


def p_and_block(samples: np.ndarray, block: int | str, seed: int) -> tuple[float, int]:
    summary = hpc_qpv.run(
        {
            "data": {"c": {"samples": samples}},
            "fit": {"c": {"model": "constant"}},
            "bootstrap": {"replicas": 199, "outer": 0, "block": block, "seed": seed},
            "errors": "gamma",
        }
    ).summary
    return summary["p"]["bootstrap"]["value"], summary["block"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ensembles", type=int, default=400)
    ensembles, rng = parser.parse_args().ensembles, np.random.default_rng(1)
    print("| N | Points | a | Automatic B | B/4 | B | 3B |\n|---|---|---|---|---|---|---|")
    for count, points, a in CASES:
        found, blocks = [], []
        for seed in range(ensembles):
            noise = rng.normal(size=(count + BURN_IN, points))
            samples = lfilter([1], [1, -a], noise, axis=0)[BURN_IN:]
            p, block = p_and_block(samples, "auto", seed)
            short, long = (
                p_and_block(samples, max(b, 1), seed)[0] for b in (block // 4, 3 * block)
            )
            found.append((short, p, long))
            blocks.append(block)
        cells = [f"{p.mean():.2f}, {np.mean(p <= 0.05):.1%}" for p in np.transpose(found)]
        print(f"| {count} | {points} | {a} | {np.median(blocks):.0f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
