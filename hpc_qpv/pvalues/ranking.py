"""The chance that each surrogate fits worse than the data, judged from its few replicas.

A surrogate's p-value is known only as k of R replicas. Where the bootstrap is biased its
p-values pile up at one end, and that noise then moves more of them out of the pile than into it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.distributions import normal_below, normal_quantile

MIN_EXPECTED_EXCEEDING = 0.1
"""Where a surrogate with the data's p would expect fewer exceeding replicas, rank by q²."""

WIDEST_SCORE = 7.0
ITERATIONS = 40


@dataclass(frozen=True)
class Observed:
    """The data's q² and bootstrap p-value."""

    q2: float
    p: float
    replicas: int | None = None
    """The number that p was counted from; None if p is exact."""

    @property
    def none_exceeds(self) -> bool:
        """Whether no replica exceeds.

        Then p is only a limit, however far the data lie from the model.
        """
        return self.replicas is not None and round(self.p * (self.replicas + 1)) == 1

    @property
    def all_exceed(self) -> bool:
        return self.replicas is not None and self.p == 1


class Ranks(NamedTuple):
    """How each surrogate ranks against the data."""

    worse: Floats
    """The chance that it fits worse than the data."""
    tied: Floats
    """The chance that the replicas cannot order the two, so that q² decides."""


def rank(observed: Observed, q2: Floats, exceeding: Ints, replicas: Ints) -> Ranks:
    """Rank the surrogates by their bootstrap p, and by q² where p is at the end of its range."""
    is_higher = q2 >= observed.q2
    if np.all(observed.p * (replicas + 1) <= MIN_EXPECTED_EXCEEDING):
        tied = 1.0 * (exceeding == 0)
        return Ranks(tied * is_higher, tied)
    scores, posterior, which = _posterior(exceeding, replicas)
    if observed.replicas and (observed.none_exceeds or observed.all_exceed):
        # The chance that a surrogate with as many replicas as the data would have the same count.
        same = np.log(normal_below(-scores if observed.none_exceeds else scores))
        tied = (posterior @ np.exp(observed.replicas * same))[which]
        tied[exceeding == (0 if observed.none_exceeds else replicas)] = 1.0
        return Ranks(tied * is_higher + (1 - tied) * observed.all_exceed, tied)
    score = normal_quantile(observed.p) if observed.p < 1 else np.inf
    below = np.clip((score - scores) / (scores[1] - scores[0]) + 0.5, 0, 1)
    return Ranks((posterior @ below)[which], np.zeros(len(q2)))


def rank_as_first_release(observed: Observed, q2: Floats, exceeding: Ints, replicas: Ints) -> Ranks:
    """A surrogate's p is (k + u)/(R + 1) for a uniform u, and q² decides where the data tie."""
    chances = np.clip(observed.p * (replicas + 1) - exceeding, 0, 1)
    chances[(exceeding == 0) & (observed.p <= 1 / (replicas + 1))] = 1.0
    tied = chances * (observed.none_exceeds | (observed.p <= 1 / (replicas + 1)))
    return Ranks(chances - tied * (q2 < observed.q2), tied)


def _posterior(exceeding: Ints, replicas: Ints) -> tuple[Floats, Floats, Ints]:
    """A grid of the exact p's normal score, its weights for each distinct count, and each
    surrogate's row among those.

    The scores are taken as normal, with a mean and a width that are fitted to all the counts.
    """
    (hits, tries), which, sizes = np.unique(
        [exceeding, replicas], axis=1, return_inverse=True, return_counts=True
    )
    step = min(0.04, 0.5 / math.sqrt(replicas.max()))
    scores = np.arange(-WIDEST_SCORE, WIDEST_SCORE, step)
    log_p, log_rest = np.log(normal_below([scores, -scores]))
    logs = np.outer(hits, log_p) + np.outer(tries - hits, log_rest)
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    mean, variance = 0.0, 1.0
    for _ in range(ITERATIONS):
        prior = np.exp(-((scores - mean) ** 2) / (2 * variance)) + 1e-300
        factors = sizes / (likelihood @ prior)
        density = factors @ likelihood * prior / sizes.sum()
        mean = density @ scores
        variance = max(density @ (scores - mean) ** 2, 0.25)
    return scores, likelihood * prior / (likelihood @ prior)[:, None], which.ravel()
