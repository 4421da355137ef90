"""One replica of each published fit on one core, beside lsqfit, a SciPy loop and JAX.

    python -m benchmarks.published [--toys] [--only joint]

All refit the same draws, with the priors drawn, and start from the original fit. The others get
those draws for free, and JAX is not charged for compiling. SciPy is given our own compiled model
and Jacobian, which no NumPy code would match.
"""

import argparse
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from benchmarks.published_fits import SHARED, WORKLOADS, Workload, settings_of
from benchmarks.scaling import print_table
from benchmarks.stopwatch import Stopwatch, timed
from hpc_qpv.fitting.refit import Q2_TOLERANCE, Resampler

TURNS = 3
JAX_BATCH = 8
"""A batch waits for its slowest fit, so larger ones are no faster."""
MAX_STEPS = 2000

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From rows of multiplicities and of the priors' noise to q²."""


class NullTask:
    """What a baseline needs of a null distribution. Points are in units of their errors."""

    def __init__(self, workload: Workload, null: Resampler) -> None:
        problem = null.refitter.problem
        (ensemble,), count = problem.ensembles, len(problem.points)
        self.workload, self.null, self.names = workload, null, problem.parameters.names
        self.samples, self.error = ensemble.fluctuations, ensemble.scale
        self.centre = (ensemble.mean + null.shift[:count]) / self.error
        self.cut = problem.weighting.threshold
        self.priors = np.array([self.names.index(name) for name in problem.priors.labels])
        self.prior_centre, self.width = null.shift[count:], problem.priors.width
        self.is_log = ~np.isclose(self.prior_centre, null.start[self.priors])

    def replica(self, multiplicities: Any, xp: Any) -> tuple[Any, Any]:
        """The recentred mean and its covariance."""
        count = len(self.samples)
        mean = multiplicities @ self.samples / count
        second = (self.samples.T * multiplicities) @ self.samples / count
        return self.centre + mean, (second - xp.outer(mean, mean)) / (count - 1)

    def whitener(self, covariance: Any, xp: Any) -> Any:
        if not self.cut:
            return xp.linalg.inv(xp.linalg.cholesky(covariance))
        scale = 1 / xp.sqrt(xp.diag(covariance))
        values, vectors = xp.linalg.eigh(covariance * xp.outer(scale, scale))
        return (vectors / xp.sqrt(xp.maximum(values, self.cut * values[-1]))).T * scale


def scipy_loop(task: NullTask) -> Solver:
    model, count = task.null.refitter.model, len(task.error)

    def fit(multiplicities: np.ndarray, noise: np.ndarray) -> float:
        mean, covariance = task.replica(multiplicities, np)
        whitener = np.diag(np.append(np.zeros(count), 1 / task.width))
        whitener[:count, :count] = task.whitener(covariance, np) / task.error
        target = np.append(mean * task.error, task.prior_centre + task.width * noise)
        found = least_squares(
            lambda values: np.nan_to_num(whitener @ (model.evaluate(values)[0] - target), nan=1e9),
            task.null.start,
            lambda values: whitener @ model.linearise(values)[1],
            method="lm",
            x_scale="jac",
            ftol=Q2_TOLERANCE / 100,
        )
        return 2 * found.cost

    return lambda *rows: np.array([fit(*row) for row in zip(*rows, strict=True)])


def lsqfit_loop(task: NullTask) -> Solver:
    """Parameters with a log prior are fitted in their log, as lsqfit does."""
    import gvar
    import lsqfit

    logs = task.priors[task.is_log]
    start = task.null.start.copy()
    start[logs] = np.log(start[logs])

    def model(fitted: np.ndarray) -> np.ndarray:
        values = fitted.copy()
        values[logs] = np.exp(values[logs])
        return task.workload.points(values, task.names) / task.error

    def fit(multiplicities: np.ndarray, noise: np.ndarray) -> float:
        gvar.switch_gvar()  # or its global covariance grows with every replica
        centre, width = start.copy(), np.full(len(start), 1e3)
        centre[task.priors], width[task.priors] = task.prior_centre + task.width * noise, task.width
        cut = {"svdcut": task.cut} if task.cut else {"eps": 0}
        data = gvar.gvar(*task.replica(multiplicities, np), fast=True)
        prior = gvar.gvar(centre, width)
        q2 = lsqfit.nonlinear_fit(data=data, fcn=model, prior=prior, p0=start, **cut).chi2
        gvar.restore_gvar()
        return q2

    return lambda *rows: np.array([fit(*row) for row in zip(*rows, strict=True)])


def jax_batches(task: NullTask, size: int = JAX_BATCH) -> Solver:
    """Levenberg–Marquardt with Nielsen's damping, under jit and vmap."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def rows(values: Any) -> tuple[Any, Any]:
        own = values[task.priors]
        own = jnp.where(task.is_log, jnp.log(jnp.where(task.is_log, own, 1.0)), own)
        return (task.workload.points(values, task.names, jnp) / task.error, own / task.width)

    def fit(multiplicities: Any, noise: Any) -> Any:
        mean, covariance = task.replica(multiplicities, jnp)
        whitener, centre = task.whitener(covariance, jnp), task.prior_centre / task.width + noise

        def gram(values: Any) -> Any:
            """q², the gradient and the Hessian, in one matrix."""
            slopes, (points, priors) = jax.jacfwd(lambda v: (rows(v),) * 2, has_aux=True)(values)
            top = whitener @ jnp.column_stack([mean - points, slopes[0]])
            columns = jnp.vstack([top, jnp.column_stack([centre - priors, slopes[1]])])
            return columns.T @ columns

        def step(state: tuple) -> tuple:
            values, now, damping, growth, _, steps = state
            diagonal, gradient = damping * jnp.diag(now)[1:], now[1:, 0]
            factor = jax.scipy.linalg.cho_factor(now[1:, 1:] + jnp.diag(diagonal))
            move = jax.scipy.linalg.cho_solve(factor, gradient)
            promised, trial = move @ (gradient + diagonal * move), gram(values + move)
            gain = (now[0, 0] - trial[0, 0]) / promised
            good = gain > 0
            return (
                jnp.where(good, values + move, values),
                jnp.where(good, trial, now),
                damping * jnp.where(good, jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3), growth),
                jnp.where(good, 2.0, 2 * growth),
                promised < Q2_TOLERANCE / 100 * now[0, 0],
                steps + 1,
            )

        first = (task.null.start, gram(jnp.asarray(task.null.start)), 1e-5, 2.0, False, 0)
        last = jax.lax.while_loop(lambda s: ~s[4] & (s[5] < MAX_STEPS), step, first)
        return last[1][0, 0]

    batch = jax.jit(jax.vmap(fit))

    def solve(multiplicities: np.ndarray, noise: np.ndarray) -> np.ndarray:
        parts = (np.split(rows, len(rows) // size) for rows in (multiplicities, noise))
        return np.concatenate([batch(*part) for part in zip(*parts, strict=True)])

    solve(np.ones((size, len(task.samples))), np.zeros((size, len(task.width))))
    return solve


def race(name: str, toy: bool) -> list[dict]:
    stopwatch, rng = Stopwatch(), np.random.default_rng(1)
    stopwatch.open(settings_of(name, toy))
    task = NullTask(WORKLOADS[name], stopwatch.null)
    size, share = len(task.samples), 4 if task.cut else 1
    # Each with its replicas in one turn.
    contenders: dict[str, tuple[Solver, int]] = {
        "hpc_qpv": (lambda *draws: task.null.given(*draws).q2, 1920 // share**2),
        "JAX": (jax_batches(task), 96 // share),
        "SciPy loop": (scipy_loop(task), 24 // share),
        "lsqfit": (lsqfit_loop(task), 4 // share),
    }
    seconds, agreeing = dict.fromkeys(contenders, 0.0), dict.fromkeys(contenders, 0.0)
    for _ in range(TURNS):
        multiplicities = rng.multinomial(size, np.full(size, 1 / size), 1920).astype(float)
        noise, found = rng.standard_normal((1920, len(task.width))), {}
        for who, (solve, count) in contenders.items():
            time, found[who] = timed(solve, multiplicities[:count], noise[:count])
            seconds[who] += time / count / TURNS
            agreeing[who] += np.mean(abs(found[who] / found["hpc_qpv"][:count] - 1) < 1e-4) / TURNS
    return [
        {
            name: who,
            "µs a replica": 1e6 * seconds[who],
            "× ours": seconds[who] / seconds["hpc_qpv"],
            "share with our q²": agreeing[who],
        }
        for who in contenders
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--toys", action="store_true", help="even where the real data is at hand")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    arguments = parser.parse_args()
    toy = arguments.toys or not SHARED.is_dir()
    print(f"On {'toys' if toy else 'real data'}.")
    with threadpool_limits(1), np.errstate(all="ignore"):
        for name in arguments.only:
            print_table(race(name, toy))


if __name__ == "__main__":
    main()
