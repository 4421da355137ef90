"""The exact bootstrap distribution of q², for a constant fit to a few blocks."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import stats

from hpc_qpv.analyses.fit.step import analysis_of

BLOCKS = 10


def fit_input(samples, model="c", parameters=None, **sections):
    return {
        "data": {"y": {"samples": samples}},
        "fit": {"y": {"model": model}},
        "parameters": parameters or {"c": 1.0},
        **sections,
    }


def problem_and_fit(settings):
    analysis = analysis_of(settings)
    return analysis.problem, analysis.fit


@cache
def every_resample():
    """The 92,378 ways to weight ten blocks, and their probabilities."""
    draws = np.array(list(combinations_with_replacement(range(BLOCKS), BLOCKS)))
    weights = (draws[:, :, None] == np.arange(BLOCKS)).sum(axis=1)
    return weights, stats.multinomial.pmf(weights, BLOCKS, np.full(BLOCKS, 1 / BLOCKS))


@dataclass(frozen=True)
class ExactNull:
    q2: np.ndarray
    chance: np.ndarray
    singular: float
    """The probability of the resamples that are left out."""

    @classmethod
    def of(cls, samples):
        (count, times), (weights, chance) = samples.shape, every_resample()
        regular = np.count_nonzero(weights, axis=1) * (count // BLOCKS) > times
        weights = np.repeat(weights[regular], count // BLOCKS, axis=1)
        deviations = samples - samples.mean(axis=0)
        mean = weights @ deviations / count
        second = np.tensordot(weights, deviations[:, :, None] * deviations[:, None, :], 1) / count
        inverse = np.linalg.inv((second - mean[:, :, None] * mean[:, None, :]) / (count - 1))
        pull = np.einsum("rij,rj->ri", inverse, mean)
        q2 = np.sum(pull * mean, axis=1) - pull.sum(axis=1) ** 2 / inverse.sum(axis=(1, 2))
        return cls(q2, chance[regular] / chance[regular].sum(), chance[~regular].sum())

    def tail(self, q2):
        return self.chance[self.q2 >= q2].sum()

    def threshold(self, p):
        """A q² between two resamples' values, with a tail of at most p and nearly p."""
        order = np.argsort(-self.q2)
        inside = np.searchsorted(np.cumsum(self.chance[order]), p)
        return self.q2[order[inside - 1 : inside + 1]].mean()


def normal_samples(seed, block, times):
    return 1 + 0.1 * np.random.default_rng(seed).standard_normal((BLOCKS * block, times))
