"""The evidence for a model: the probability density of the data, given its priors."""

import math

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.problem.problem import Fit, Problem


def log_gbf(problem: Problem, fit: Fit, n_measured: int = 0) -> float | None:
    """The log of the Gaussian Bayes factor: Laplace's approximation, with the covariance as exact.

    None unless every free parameter has a prior, as the integral over the others has no scale.
    `n_measured` of them have a fitted point for their prior, such as an earlier result.
    """
    count = len(problem.points)
    design = fit.whitener @ fit.jacobian
    if not len(fit.values) or len(problem.priors) + n_measured != len(fit.values):
        return None
    points = fit.whitener[:count, :count]
    points = points[points.any(axis=1)]
    # The priors' rows turn their density into that of the parameters, also for log priors.
    volumes = _log_volume(points.T) + _log_volume(design[count:].T) - _log_volume(design)
    value = volumes - (fit.q2 + (len(points) - n_measured) * math.log(2 * math.pi)) / 2
    return value if math.isfinite(value) else None


def _log_volume(columns: Floats) -> float:
    """Of the parallelepiped that they span."""
    with np.errstate(divide="ignore"):
        if len(columns) == columns.shape[1]:
            return float(np.linalg.slogdet(columns).logabsdet)
        return float(np.log(np.abs(np.diag(np.linalg.qr(columns, mode="r")))).sum())
