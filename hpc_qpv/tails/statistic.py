"""What the sampler needs of a statistic.

A resample is a function of independent random 32-bit words. Redrawing some of the words is then
a symmetric proposal whatever they stand for: blocks, events, sort keys or the noise of a prior.
"""

from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.jobs import Tally
from hpc_qpv.core.streams import generator

Words = NDArray[np.uint32]


class Statistic(Protocol):
    """A picklable function of a resample."""

    @property
    def n_words(self) -> int:
        """The number of words that make one resample."""

    @property
    def cost(self) -> float:
        """A rough count of the floating-point operations of one evaluation."""

    def __call__(self, words: Words) -> Floats:
        """The statistic of each row of words, or NaN where it fails."""


@dataclass(frozen=True)
class SentWithoutCaches:
    """A base class whose cached values are left out when it is sent to other ranks."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def random_words(random: np.random.Generator, rows: int, columns: int) -> Words:
    pairs = random.bit_generator.random_raw((rows * columns + 1) // 2)
    return pairs.view(np.uint32)[: rows * columns].reshape(rows, columns)


def uniform(words: Words) -> Floats:
    """Each word as a number strictly between 0 and 1."""
    return (words + 0.5) / 2**32


def below(words: Words, limit: int) -> Ints:
    """Each word as a number 0 ≤ n < limit; their chances differ by at most 2⁻³²."""
    numbers = words.astype(np.int64)
    numbers *= limit
    numbers >>= 32
    return numbers


@dataclass(frozen=True)
class PlainResamples:
    """The job whose rows "values" are the statistic of independent resamples."""

    statistic: Statistic
    seed: int
    stream: str
    grain: int

    def __call__(self, start: int, stop: int) -> Tally:
        return Tally(rows={"values": self.values(start, stop)})

    def values(self, start: int, stop: int) -> Floats:
        # BLAS rounds a row according to the shape of the product, so batches are always whole.
        first, last = start // self.grain, (stop - 1) // self.grain
        values = np.concatenate([self._batch(number) for number in range(first, last + 1)])
        return values[start - first * self.grain : stop - first * self.grain]

    def _batch(self, number: int) -> Floats:
        random = generator(self.seed, self.stream, number)
        return self.statistic(random_words(random, self.grain, self.statistic.n_words))
