"""The recentred bootstrap as a careful user would write it with other libraries.

Each baseline takes a table of block numbers, one row for each replica, and returns their q².
Data is scaled to errors of 1 first, and models have analytic Jacobians.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

from benchmarks.workloads import PERIOD

NUMPY_BATCH = 256
PROMISED_FALL = 1e-7

SMALL_TIMES = np.arange(15.0, 33)
LARGE_TIMES = np.arange(4.0, 15)


def small_model(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The model and its Jacobian; leading axes of `values` are replicas."""
    amplitude, mass, t = values[..., :1], values[..., 1:], SMALL_TIMES
    forward, backward = np.exp(-mass * t), np.exp(-mass * (PERIOD - t))
    shape, slope = forward + backward, -amplitude * (t * forward + (PERIOD - t) * backward)
    return amplitude * shape, np.stack([shape, slope], axis=-1)


def large_model(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters are E0, E1, A0, B0, A1, B1, ..."""
    batch, t, each = values.shape[:-1], LARGE_TIMES, np.arange(6)
    decays = np.exp(-values[..., None, :2] * t[:, None])
    states = values[..., 2:].reshape(*batch, 6, 1, 2) * decays[..., None, :, :]
    jacobian = np.zeros((*batch, 6, len(t), 7, 2))
    jacobian[..., 0, :] = -t[:, None] * states
    jacobian[..., each, :, each + 1, :] = decays
    return states.sum(axis=-1).reshape(*batch, -1), jacobian.reshape(*batch, -1, 14)


@dataclass(frozen=True)
class Task:
    fluctuations: np.ndarray
    """(sample − mean) / error"""
    error: np.ndarray
    block: int
    model: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    values: np.ndarray
    """Of the original fit."""
    covariance: dict

    def scaled_model(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, jacobian = self.model(values)
        return model / self.error, jacobian / self.error[:, None]

    def replicas(self, table: np.ndarray):
        """The recentred mean and the covariance of the mean, one replica at a time."""
        count, size = self.fluctuations.shape
        blocks, centre = self.fluctuations.reshape(-1, self.block, size), self.centre()
        for row in table:
            samples = blocks[row].reshape(count, size)
            yield centre + samples.mean(axis=0), np.cov(samples, rowvar=False) / count

    def centre(self) -> np.ndarray:
        return self.scaled_model(self.values)[0]


def lsqfit_loop(task: Task, table: np.ndarray) -> np.ndarray:
    import gvar
    import lsqfit

    def small(values):
        t = SMALL_TIMES
        return values[0] * (np.exp(-values[1] * t) + np.exp(-values[1] * (PERIOD - t))) / task.error

    def large(values):
        decays = np.exp(-values[:2, None] * LARGE_TIMES)
        return np.dot(values[2:].reshape(6, 2), decays).ravel() / task.error

    model, q2 = small if task.model is small_model else large, []
    for mean, covariance in task.replicas(table):
        gvar.switch_gvar()  # or its global covariance grows with every replica
        data = gvar.gvar(mean, covariance, fast=True)
        q2.append(lsqfit.nonlinear_fit(data=data, fcn=model, p0=task.values, eps=0).chi2)
        gvar.restore_gvar()
    return np.array(q2)


def scipy_loop(task: Task, table: np.ndarray) -> np.ndarray:
    def residual(values, mean, factor):
        model = task.scaled_model(values)[0]
        return solve_triangular(factor, model - mean, lower=True, check_finite=False)

    def jacobian(values, mean, factor):
        return solve_triangular(
            factor, task.scaled_model(values)[1], lower=True, check_finite=False
        )

    q2 = []
    for mean, covariance in task.replicas(table):
        arguments = (mean, cholesky(covariance, lower=True, check_finite=False))
        q2.append(
            2 * least_squares(residual, task.values, jacobian, method="lm", args=arguments).cost
        )
    return np.array(q2)


class BatchedNumpy:
    """Weights × moments, then stacked inverses and Gauss–Newton."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.count, self.size = task.fluctuations.shape
        blocks = task.fluctuations.reshape(-1, task.block, self.size)
        rows, columns = np.tril_indices(self.size)
        second = (blocks.transpose(0, 2, 1) @ blocks)[:, rows, columns]
        self.moments = np.hstack([blocks.sum(axis=1), second]) / self.count
        self.unpack = np.zeros((self.size, self.size), int)
        self.unpack[rows, columns] = self.unpack[columns, rows] = self.size + np.arange(len(rows))

    def __call__(self, table: np.ndarray) -> np.ndarray:
        starts = range(0, len(table), NUMPY_BATCH)
        return np.concatenate([self._batch(table[i : i + NUMPY_BATCH]) for i in starts])

    def _batch(self, table: np.ndarray) -> np.ndarray:
        offsets = table.shape[1] * np.arange(len(table))[:, None]
        weights = np.bincount((table + offsets).ravel(), minlength=table.size).reshape(table.shape)
        moments = weights.astype(float) @ self.moments
        mean, covariance = moments[:, : self.size], np.take(moments, self.unpack, axis=1)
        covariance -= mean[:, :, None] * mean[:, None, :]
        covariance /= self.count - 1
        inverse, target = self._inverse(covariance), mean + self.task.centre()
        values = np.tile(self.task.values, (len(table), 1))
        while True:
            model, jacobian = self.task.scaled_model(values)
            columns = np.concatenate([(target - model)[:, :, None], jacobian], axis=2)
            gram = columns.transpose(0, 2, 1) @ (inverse @ columns)
            step = np.linalg.solve(gram[:, 1:, 1:], gram[:, 1:, :1])[:, :, 0]
            promised = np.einsum("rp,rp->r", step, gram[:, 0, 1:])
            if np.all(promised <= PROMISED_FALL * gram[:, 0, 0]):
                return gram[:, 0, 0] - promised
            values += step

    def _inverse(self, covariance: np.ndarray) -> np.ndarray:
        options, diagonal = self.task.covariance, np.arange(self.size)
        if options["kind"] == "correlated":
            return np.linalg.inv(covariance)
        unit = 1 / np.sqrt(covariance[:, diagonal, diagonal])
        if options["kind"] == "cutoff":
            unit = np.broadcast_to(self.task.error, unit.shape)
        scale = unit[:, :, None] * unit[:, None, :]
        values, vectors = np.linalg.eigh(covariance * scale)
        if options["kind"] == "svdcut":
            values = np.maximum(values, options["threshold"] * values[:, -1:])
        else:
            values, vectors = values[:, options["drop"] :], vectors[:, :, options["drop"] :]
        if options["kind"] != "mcm":
            return (vectors / values[:, None, :]) @ vectors.transpose(0, 2, 1) * scale
        truncated = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
        truncated[:, diagonal, diagonal] = 1.0
        return np.linalg.inv(truncated) * scale
