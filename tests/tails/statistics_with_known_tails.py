"""Statistics of a resample whose tails are known in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Heads:
    """The number of heads of fair coins: discrete, and bounded."""

    n_words: int = 100
    cost: float = 100.0

    def __call__(self, words):
        return (words >> 31).sum(axis=1).astype(float)

    def tail(self, value):
        return stats.binom.sf(np.ceil(value) - 1, self.n_words, 0.5)


@dataclass(frozen=True)
class Gamma:
    """A sum of exponentials: continuous, with an exponential tail."""

    n_words: int = 40
    cost: float = 100.0

    def __call__(self, words):
        return -np.log((words + 0.5) / 2**32).sum(axis=1)

    def tail(self, value):
        return stats.gamma.sf(value, self.n_words)


@dataclass(frozen=True)
class PowerLaw(Gamma):
    """The same through an exponential: far heavier than the straw model."""

    def __call__(self, words):
        return np.exp(super().__call__(words) / 6)

    def tail(self, value):
        return super().tail(6 * np.log(value))
