"""How samples lie next to each other: along Markov chains, or on the sites of a master field.

Both kinds group the separations of two samples into shells of whole distance r = 0, 1, 2, ...
so that the Γ method is written once for both (Bruno–Sommer 3.1 and D.3).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.memo import memoised

_LONGEST_SUMMED_DIRECTLY = 4
"""A longer window takes less time by Fourier transform."""


@dataclass(frozen=True)
class Chains:
    """Rows are consecutive configurations, chain after chain. No pair spans two chains."""

    lengths: tuple[int, ...]
    dimensions = 1

    @property
    def count(self) -> int:
        return sum(self.lengths)

    @cached_property
    def shell_sizes(self) -> Ints:
        """The number of separations at each distance, up to half of the longest chain."""
        return np.minimum(np.arange(max(2, max(self.lengths) // 2)) + 1, 2)

    @cached_property
    def _pairs(self) -> Ints:
        lags = np.arange(len(self.shell_sizes))
        return np.maximum(np.subtract.outer(self.lengths, lags).clip(0).sum(axis=0), 1)

    def split(self, fluctuations: Floats) -> list[Floats]:
        ends = pairwise(accumulate(self.lengths, initial=0))
        return [fluctuations[first:stop] for first, stop in ends]

    def autocovariance(self, fluctuations: Floats) -> Floats:
        """Γ(r) of each column (eq. 3.3), of shape (distances, columns)."""
        return self._autocovariance(fluctuations, is_summed=False)

    def total_autocovariance(self, fluctuations: Floats) -> Floats:
        """The autocovariance, summed over the columns."""
        return self._autocovariance(fluctuations, is_summed=True)[:, 0]

    def _autocovariance(self, fluctuations: Floats, is_summed: bool) -> Floats:
        products = np.zeros((len(self.shell_sizes), 1 if is_summed else fluctuations.shape[1]))
        for chain in self.split(fluctuations):
            lags = min(len(chain), len(products))
            padded = _fast_length(len(chain) + lags)
            spectrum = np.fft.rfft(chain.T, padded)
            power = spectrum.real**2 + spectrum.imag**2
            power = power.sum(axis=0, keepdims=True) if is_summed else power
            products[:lags] += np.fft.irfft(power, padded)[:, :lags].T
        return products / self._pairs[:, None]

    def covariance(self, fluctuations: Floats, window: int) -> Floats:
        """The covariance matrix of the means, with Γ summed up to `window` (eq. 3.5)."""
        weights = (self.shell_sizes / (2 * self._pairs))[: window + 1]
        half = np.zeros((fluctuations.shape[1],) * 2)
        for chain in self.split(fluctuations):
            if window <= _LONGEST_SUMMED_DIRECTLY:
                for lag, weight in enumerate(weights[: len(chain)].tolist()):
                    half += weight * (chain[lag:].T @ chain[: len(chain) - lag])
                continue
            padded = _fast_length(len(chain) + window)
            smeared = np.fft.rfft(chain.T, padded) * np.fft.rfft(weights, padded)
            half += np.fft.irfft(smeared, padded)[:, : len(chain)] @ chain
        return (half + half.T) / self.count


@dataclass(frozen=True)
class MasterField:
    """Rows are the sites of a periodic lattice in C order, field after field.

    Shell r holds the separations s with r − 1 < |s| ≤ r.
    """

    extents: tuple[int, ...]
    count: int

    @property
    def dimensions(self) -> int:
        return max(1, sum(extent > 1 for extent in self.extents))

    @cached_property
    def _shell(self) -> Ints:
        """The shell of each separation, in the shape of the lattice."""
        steps = [np.minimum(np.arange(size), size - np.arange(size)) for size in self.extents]
        squared = sum(step**2 for step in np.ix_(*steps))
        return np.ceil(np.sqrt(squared)).astype(np.int64)

    @cached_property
    def shell_sizes(self) -> Ints:
        """The number of separations at each distance, up to half of the largest extent."""
        return np.bincount(self._shell.ravel())[: max(2, max(self.extents) // 2)]

    @property
    def _axes(self) -> range:
        return range(1, len(self.extents) + 1)

    def _spectrum(self, column: Floats) -> NDArray[np.complex128]:
        return np.fft.rfftn(column.reshape(-1, *self.extents), axes=self._axes)

    def _field(self, spectrum: NDArray[np.complex128]) -> Floats:
        return np.fft.irfftn(spectrum, self.extents, self._axes)

    def autocovariance(self, fluctuations: Floats) -> Floats:
        """Γ of each column, averaged over each shell, of shape (distances, columns)."""
        sums = np.empty((len(self.shell_sizes), fluctuations.shape[1]))
        for index, column in enumerate(fluctuations.T):
            products = self._field(np.abs(self._spectrum(column)) ** 2).sum(axis=0)
            sums[:, index] = np.bincount(self._shell.ravel(), products.ravel())[: len(sums)]
        return sums / (self.count * self.shell_sizes[:, None])

    def total_autocovariance(self, fluctuations: Floats) -> Floats:
        return self.autocovariance(fluctuations).sum(axis=1)

    def covariance(self, fluctuations: Floats, window: int) -> Floats:
        """The covariance matrix of the means, with Γ summed over the ball of radius `window`."""
        ball = self._spectrum((self._shell <= window).astype(np.float64))
        matrix = np.empty((fluctuations.shape[1],) * 2)
        for index, column in enumerate(fluctuations.T):
            matrix[index] = self._field(self._spectrum(column) * ball).ravel() @ fluctuations
        return (matrix + matrix.T) / (2 * self.count**2)


Geometry = Chains | MasterField


@memoised
def geometry_of(chains: tuple[int, ...], lattice: tuple[int, ...] | None = None) -> Geometry:
    if lattice is None:
        return Chains(chains)
    volume = math.prod(lattice)
    if sum(chains) % volume:
        raise InputError(
            f"{sum(chains)} samples do not fill the lattice of {volume} sites. A master field "
            "needs every site: use no bin, and a block that divides the number of sites",
            setting=("bootstrap", "block"),
        )
    return MasterField(lattice, sum(chains))


def _fast_length(length: int) -> int:
    """The least 2ᵏ or 3·2ᵏ that is not below `length`."""
    power = 1 << (length - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= length else power
