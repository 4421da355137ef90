"""Problems and fits built by hand with NumPy and SciPy, and data with known autocorrelation."""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.problem.problem import Fit, Parameters, Points, Priors, Problem, Weighting

NO_PRIORS = Priors(np.zeros(0), np.zeros(0), np.zeros(0, bool))


def ar1(rng, coefficient, count, columns):
    """Unit variance and ρ(t) = coefficient**t."""
    noise = rng.normal(size=(count, columns))
    noise[1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], noise, axis=0)


def smooth_field(rng, extents, coupling, columns):
    """White noise filtered by 1 / (1 + coupling·p̂²): the variance of the mean is 1 / volume."""
    momenta = np.ix_(*(2 * np.sin(np.pi * np.arange(size) / size) for size in extents))
    response = 1 / (1 + coupling * sum(p**2 for p in momenta))
    fields = [
        np.fft.ifftn(np.fft.fftn(rng.normal(size=extents)) * response) for _ in range(columns)
    ]
    return np.real(fields).reshape(columns, -1).T


def ensemble(samples, name="default", chains=None, block=1, lattice=None):
    return Ensemble.from_samples(name, samples, chains or (len(samples),), block, lattice)


def problem_of(*ensembles, priors=NO_PRIORS):
    count = sum(each.n_columns for each in ensembles)
    points = Points(("c",), np.zeros(count, dtype=np.int64), np.arange(count))
    parameters = Parameters((), np.zeros(0), np.zeros(0), np.zeros(0))
    return Problem(ensembles, None, points, None, parameters, priors, Weighting(), "nonoverlapping")


def linear_fit(data, design, whitener, modes_cut=0):
    values = np.linalg.lstsq(whitener @ design, whitener @ data)[0]
    residual = whitener @ (data - design @ values)
    return Fit(values, residual @ residual, data, design @ values, design, whitener, modes_cut)


def cosh_fit(data, t, period, errors):
    def model(values):
        return values[0] * (np.exp(-values[1] * t) + np.exp(-values[1] * (period - t)))

    def jacobian(values):
        return np.transpose([model(values + 1e-30j * step).imag / 1e-30 for step in np.eye(2)])

    mass = np.log(data[0] / data[1])
    start = [data[0] * np.exp(mass * t[0]), mass]
    best = least_squares(
        lambda values: (model(values) - data) / errors,
        start,
        lambda values: jacobian(values) / errors[:, None],
        method="lm",
        xtol=1e-15,
        ftol=1e-15,
    )
    return Fit(best.x, 2 * best.cost, data, model(best.x), jacobian(best.x), np.diag(1 / errors))
