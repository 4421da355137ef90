"""The cost of one replica on one core, beside other ways to compute the same q².

    python -m benchmarks.replicas

Contenders take turns, so a slow spell of the machine meets them all; each shows its best turn.
Our time includes the random draws and the histogram. The baselines get their draws for free.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import baselines, workloads
from hpc_qpv import kernels
from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.pvalues.bootstrap import NullJob

TURNS = 7
TURN_SECONDS = 0.1
GAUSS_NEWTON_STEPS = 4
WORKLOADS = {
    "small": (workloads.small, baselines.small_model, workloads.SMALL_TRUTH),
    "large": (workloads.large, baselines.large_model, workloads.LARGE_TRUTH),
}
CORRELATED = {"kind": "correlated"}
EIGENVALUE_KINDS = [
    {"kind": "cutoff", "drop": 3},
    {"kind": "mcm", "drop": 3},
    {"kind": "svdcut", "threshold": 1e-3},
]
OTHER_KINDS = {
    "uncorrelated": {"kind": "uncorrelated"},
    "block_diagonal": {"kind": "block_diagonal"},
    "shrinkage 0.1": {"kind": "shrinkage", "weight": 0.1},
    "Ledoit–Wolf": {"kind": "shrinkage", "weight": "ledoit_wolf"},
    "frozen": {"frozen": True},
}

Contender = tuple[Callable[[int], object], int]
"""A function that does so many replicas, and the number that it likes a multiple of."""


def workload_analysis(workload: str, covariance: dict) -> Analysis:
    return analysis_of(WORKLOADS[workload][0]() | {"covariance": covariance})


def ours(workload: str, covariance: dict, variant: str | None = None) -> Contender:
    analysis = workload_analysis(workload, covariance)
    job = NullJob(analysis.problem, analysis.fit, 1, np.linspace(0, 4 * analysis.fit.q2, 201))
    os.environ[kernels.VARIANT_VARIABLE] = variant or kernels.supported_variants()[0]
    job(0, 1)  # builds the kernel of that variant
    del os.environ[kernels.VARIANT_VARIABLE]
    return partial(job, 0), job.grain


def baseline(workload: str, covariance: dict, make: Callable, grain: int) -> Contender:
    """Checks first that the baseline finds our q² for the same draws."""
    analysis = workload_analysis(workload, covariance)
    (ensemble,), (_, model, truth) = analysis.problem.ensembles, WORKLOADS[workload]
    values = analysis.fit.values[[analysis.problem.parameters.names.index(name) for name in truth]]
    solve = make(
        baselines.Task(
            ensemble.fluctuations, ensemble.scale, ensemble.block, model, values, covariance
        )
    )
    table = np.random.default_rng(1).integers(ensemble.n_blocks, size=(2**15, ensemble.n_blocks))
    expected = NullJob(analysis.problem, analysis.fit, 1, table=table)(0, 8).rows["q2"]
    np.testing.assert_allclose(solve(table[:8]), expected, rtol=1e-5)
    return lambda count: solve(table[np.arange(count) % len(table)]), grain


def flop_floor(workload: str) -> Contender:
    """A DGEMM with the flops of the moments, one Cholesky factorisation and Gauss–Newton."""
    problem = workload_analysis(workload, CORRELATED).problem
    size, columns = len(problem.points), len(problem.parameters) + 1
    flops = problem.ensembles[0].n_blocks * size * (size + 3) + size**3 / 3
    flops += GAUSS_NEWTON_STEPS * size * columns * (size + columns)
    matrix = np.random.default_rng(1).random((1000, 1000))
    product, per_product = np.empty_like(matrix), round(2 * 1000**3 / flops)
    return lambda n: [
        np.matmul(matrix, matrix, product) for _ in range(n // per_product)
    ], per_product


def race(contenders: dict[str, Contender]) -> dict[str, float]:
    """Microseconds for each replica."""

    def seconds_each(name: str, count: int) -> float:
        started = time.process_time()
        contenders[name][0](count)
        return (time.process_time() - started) / count

    counts = {
        name: grain * max(round(TURN_SECONDS / seconds_each(name, grain) / grain), 1)
        for name, (_, grain) in contenders.items()
    }
    turns = [{name: seconds_each(name, counts[name]) for name in counts} for _ in range(TURNS)]
    return {name: 1e6 * min(turn[name] for turn in turns) for name in counts}


def correlated_race(workload: str) -> dict[str, float]:
    against = partial(baseline, workload, CORRELATED)
    contenders = {
        "hpc_qpv": ours(workload, CORRELATED),
        "lsqfit in a loop": against(lambda task: partial(baselines.lsqfit_loop, task), 4),
        "SciPy loop": against(lambda task: partial(baselines.scipy_loop, task), 16),
        "batched NumPy": against(baselines.BatchedNumpy, baselines.NUMPY_BATCH),
        "flop floor": flop_floor(workload),
    }
    for variant in kernels.supported_variants()[1:]:
        contenders[f"hpc_qpv, {variant}"] = ours(workload, CORRELATED, variant)
    for name, covariance in OTHER_KINDS.items():
        contenders[f"hpc_qpv, {name}"] = ours(workload, covariance)
    return race(contenders)


def eigenvalue_race(workload: str, covariance: dict) -> dict[str, float]:
    numpy = baseline(workload, covariance, baselines.BatchedNumpy, baselines.NUMPY_BATCH)
    return race({"hpc_qpv": ours(workload, covariance), "batched NumPy with eigh": numpy})


def show(title: str, races: list[dict[str, float]]) -> None:
    headers = [f"{workload}: {what}" for workload in WORKLOADS for what in ("µs", "× ours")]
    table = Table(title, *headers)
    for name in races[0]:
        pairs = [(f"{one[name]:,.2f}", f"{one[name] / one['hpc_qpv']:,.2f}") for one in races]
        table.add_row(name, *(cell for pair in pairs for cell in pair))
    Console(width=100).print(table)


def main() -> None:
    cores = {info.get("architecture") for info in threadpool_info() if info["user_api"] == "blas"}
    print(f"SIMD variant {kernels.chosen_variant()}; BLAS kernels {', '.join(map(str, cores))}")
    with threadpool_limits(1):
        show("correlated", [correlated_race(workload) for workload in WORKLOADS])
        for covariance in EIGENVALUE_KINDS:
            show(covariance["kind"], [eigenvalue_race(name, covariance) for name in WORKLOADS])


if __name__ == "__main__":
    main()
