"""Small seeded data sets, and short ways to analyse them."""

import numpy as np

import hpc_qpv
from hpc_qpv.analyses.fit.step import analysis_of

QUICK = {"replicas": 200, "outer": 0}


def noise(count, size, seed=0, near=0.8):
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    factor = np.linalg.cholesky(near**distance)
    return np.random.default_rng(seed).standard_normal((count, size)) @ factor.T


def decay(count=120, size=12, seed=0, spread=0.05):
    """2 exp(−0.3 t) with skewed, correlated noise."""
    skewed = np.exp(spread * noise(count, size, seed) - spread**2 / 2)
    return 2 * np.exp(-0.3 * np.arange(size)) * skewed


def exponential(size):
    return lambda values: values[0] * np.exp(-values[1] * np.arange(size))


def settings(samples, model="A*exp(-m*t)", entry=None, fit=None, **sections):
    bootstrap = QUICK | sections.pop("bootstrap", {})
    return {
        "data": {"c": {"samples": samples, **(entry or {})}},
        "fit": {"c": {"model": model, **(fit or {})}},
        "bootstrap": {key: value for key, value in bootstrap.items() if value is not None},
        "calibration": False,
        **sections,
    }


def run(*arguments, **sections):
    return hpc_qpv.run(settings(*arguments, **sections))


def analysis(*arguments, **sections):
    return analysis_of(settings(*arguments, **sections))


def codes(result):
    return [warning.code for warning in result.warnings]
