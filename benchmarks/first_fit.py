"""How often the mass from `init` and then `scan` covers the truth.

python -m benchmarks.first_fit [ENSEMBLES [WORD ...]]

Words choose toys by name, and sizes by their number of samples.
"""

import sys
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, replace
from io import StringIO
from tempfile import TemporaryDirectory

import numpy as np

import hpc_qpv
from hpc_qpv.cli import main as command
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.overrides import given
from hpc_qpv.core.arrays import Floats
from hpc_qpv.toys.generators import Baryon, Hadron, Meson

SEED = 2026
SIZES = (15, 30, 100, 1000)
FEWER_REPLICAS = ["bootstrap.replicas=200", "errors.replicas=200"]


@dataclass(frozen=True)
class Periodic(Meson):
    """With its states going both ways, pairs (amplitude, energy) that oscillate, and a constant."""

    times: int = 48
    sigma: float = 0.05
    growth: float = 0.0
    oscillating: tuple[tuple[float, float], ...] = ()
    constant: float = 0.0

    def means(self) -> dict[str, Floats]:
        t = np.arange(self.times + 1)
        states = [(self.amplitude, self.mass), *self.excited]
        forward = sum(size * np.exp(-energy * t) for size, energy in states)
        forward += sum(
            size * (-1.0) ** t * np.exp(-energy * t) for size, energy in self.oscillating
        )
        return {"": (forward + forward[::-1])[:-1] + self.constant}


TOYS = {
    "meson": Periodic(excited=((0.8, 0.7), (1.5, 1.3))),
    "baryon": Baryon(times=24, step=0.1, phase_step=0.15, excited=((0.8, 0.95), (1.2, 1.5))),
    "staggered": Periodic(excited=((0.6, 0.8),), oscillating=((-0.5, 0.45), (-0.5, 0.95))),
    "two-pion": Periodic(excited=((1.0, 0.75), (1.5, 1.2)), constant=2 * np.exp(-0.3 * 24)),
}


def pull(samples: Floats, mass: float) -> float:
    """In quoted errors. NaN where the verdict is withheld, and infinite where there is no mass."""
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        np.save("c.npy", samples)
        command(["init", "c.npy"])
        summary = hpc_qpv.scan(given(load_settings("c.yaml", FEWER_REPLICAS)[0])).summary
    if summary["verdict"]["level"] == "withheld":
        return np.nan
    found = summary["quoted"].get("E0")
    return (found["value"] - mass) / found["error"] if found else np.inf


def pulls(toy: Hadron, ensembles: int, seed: list[int]) -> Floats:
    rng = np.random.default_rng(seed)
    return np.array([pull(toy.draw(rng)[""], toy.mass) for _ in range(ensembles)])


def main(ensembles: str = "25", *words: str) -> None:
    names = [name for name in TOYS if name in words] or list(TOYS)
    sizes = [size for size in SIZES if str(size) in words] or SIZES
    print(f"toy        samples  withheld  covered  within 2σ  median pull  ({ensembles} ensembles)")
    for name in names:
        for size in sizes:
            seed = [SEED, list(TOYS).index(name), size]
            found = pulls(replace(TOYS[name], samples=size), int(ensembles), seed)
            judged = found[~np.isnan(found)]
            one, two = (f"{np.sum(np.abs(judged) < n)}/{len(judged)}" for n in (1, 2))
            median = np.median(judged) if len(judged) else np.nan
            withheld = len(found) - len(judged)
            print(f"{name:10} {size:7} {withheld:9} {one:>8} {two:>10} {median:+12.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
