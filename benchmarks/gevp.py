"""The cost of one replica of a GEVP fit on one core, beside a SciPy loop that finds the same q².

    python -m benchmarks.gevp

Both solve the GEVP at every fitted time, propagate the covariance, and refit. Our time includes the
random draws; the loop gets them for free.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from benchmarks.replicas import race
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.cli.cost import Memory
from hpc_qpv.fitting.refit import BATCH, Refitter

SAMPLES, T0, TIMES = 200, 1, np.arange(2, 12)
CASES = [(2, 1), (4, 1), (4, 3), (8, 3)]
"""The number of operators, and of states that are fitted together."""
LARGE = [(50, None), (50, 3), (100, None)]
"""The number of operators, and the pivot."""


def matrix_samples(size: int, count: int = SAMPLES, spacing: float = 0.15) -> np.ndarray:
    """Of shape (samples, times, size, size), with as many states as operators."""
    rng, t = np.random.default_rng(1), np.arange(TIMES[-1] + 1)
    overlaps = np.eye(size) + 0.2 * rng.normal(size=(size, size))
    amplitudes = overlaps * np.exp(-np.outer(t, 0.15 + spacing * np.arange(size)))[:, None, :]
    noise = rng.normal(size=(count, len(t), size, size)).cumsum(axis=1)
    in_states = np.eye(size) + 0.01 * (noise + noise.swapaxes(2, 3))
    return amplitudes @ in_states @ amplitudes.swapaxes(1, 2)


def principal_correlators(samples: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """State after state, with their covariance from dλ = vᵀ(dC(t) − λ dC(t₀))v."""
    mean = samples.mean(axis=0)
    flat, values, effects = samples.reshape(*samples.shape[:2], -1), [], []
    for t in TIMES:
        own, vectors = eigh(mean[t], mean[T0], check_finite=False)
        own, vectors = own[::-1][:states], vectors[:, ::-1][:, :states]
        projectors = (vectors[:, None] * vectors).reshape(-1, states)
        values.append(own)
        effects.append(flat[:, t] @ projectors - own * (flat[:, T0] @ projectors))
    by_point = np.transpose(effects, (2, 0, 1)).reshape(-1, len(samples))
    return np.transpose(values).ravel(), np.cov(by_point) / len(samples)


def model(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A exp(−E (t − t₀)) for each state, and its Jacobian. The parameters are A, E, A, E, ..."""
    amplitudes, energies = parameters.reshape(-1, 2).T[:, :, None]
    decays, each = np.exp(-energies * (TIMES - T0)), np.arange(len(energies))
    jacobian = np.zeros((*decays.shape, len(each), 2))
    jacobian[each, :, each] = np.stack([decays, -(TIMES - T0) * amplitudes * decays], axis=-1)
    return (amplitudes * decays).ravel(), jacobian.reshape(decays.size, -1)


@dataclass(frozen=True)
class ScipyLoop:
    samples: np.ndarray
    start: np.ndarray
    shift: np.ndarray

    def __call__(self, table: np.ndarray) -> list[float]:
        return [self._q2(rows) for rows in table]

    def _q2(self, rows: np.ndarray) -> float:
        points, covariance = principal_correlators(self.samples[rows], len(self.start) // 2)
        factor = cholesky(covariance, lower=True, check_finite=False)
        whiten = partial(solve_triangular, factor, lower=True, check_finite=False)
        found = least_squares(
            lambda parameters: whiten(model(parameters)[0] - points - self.shift),
            self.start,
            lambda parameters: whiten(model(parameters)[1]),
            method="lm",
        )
        return 2 * found.cost


def measure(size: int, states: int) -> tuple[float, float, float]:
    """Seconds to set the fit up, and microseconds for a replica of ours and of the loop."""
    samples = matrix_samples(size)
    fits = {f"pc_{n}": f"A{n} * exp(-E{n} * (t - {T0}))" for n in range(states)}
    settings = {
        "data": {
            "m": {"samples": samples, "matrix": list(range(size))},
            "pc": {"gevp": "m", "t0": T0},
        },
        "fit": {
            name: {"model": text, "range": TIMES[[0, -1]].tolist()} for name, text in fits.items()
        },
        "bootstrap": {"block": 1},
    }
    started = time.process_time()
    analysis = analysis_of(settings)
    set_up = time.process_time() - started

    fit, refitter = analysis.fit, Refitter(analysis.problem)
    null = refitter.null(fit)
    loop = ScipyLoop(samples, fit.values, fit.model - principal_correlators(samples, states)[0])
    table = np.array([refitter.draw(1, replica)[0] for replica in range(1000)])
    np.testing.assert_allclose(null.replicas(1, 0, 8).q2, loop(table[:8]), rtol=1e-6)
    ours, scipy = partial(null.replicas, 1, 0), lambda count: loop(table[np.arange(count) % 1000])
    return set_up, *race({"ours": (ours, BATCH), "SciPy": (scipy, 8)}).values()


def large_set_up(size: int, pivot: int | None) -> tuple[float, int]:
    """The seconds from the samples to the first fit, and the process's peak memory in bytes."""
    samples = matrix_samples(size, count=100, spacing=0.01)
    data = {
        "m": {"samples": samples, "time_axis": 1, "matrix": list(range(size))},
        "pc": {"gevp": "m", "t0": T0, "pivot": pivot},
    }
    with threadpool_limits(1):
        started = time.process_time()
        analysis_of({"data": data, "fit": {"pc_0": {"model": "exp"}}})
        return time.process_time() - started, Memory.now().peak


def main() -> None:
    table = Table(
        *("Matrix", "States", "Set-up, s", "hpc_qpv, µs", "SciPy loop, µs", "Ratio"),
        title=f"One GEVP replica: {SAMPLES} samples, {len(TIMES)} times for each state",
    )
    for size, states in CASES:
        set_up, ours, scipy = measure(size, states)
        figures = f"{set_up:.2f}", f"{ours:,.1f}", f"{scipy:,.0f}", f"{scipy / ours:.0f}"
        table.add_row(f"{size} × {size}", str(states), *figures)
    Console().print(table)
    print("Set-up of one state on 100 samples, each in a process of its own:")
    for size, pivot in LARGE:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak = pool.submit(large_set_up, size, pivot).result()
        print(f"  {size} operators, pivot {pivot}: {seconds:.1f} s of CPU, {peak / 2**20:,.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
