"""Quadratic forms vᵀKv of the kernel matrix of some events, in memory that grows linearly.

K holds ψ(eᵢ, eⱼ) − ψ(e, e). A constant in ψ cancels from T, and with a zero diagonal the sums
over i ≠ j in eq. 1 are whole quadratic forms. A form is a sum of parts, for ranks to share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Floats
from hpc_qpv.tails.statistic import SentWithoutCaches

Vectors = NDArray[np.floating[Any]]
"""Rows of one weight for each event, in the matrix's `dtype`."""

Tile = tuple[slice, Vectors]
"""Some events, and a matrix with one row for each of them."""

KEPT_BYTES = 100e6
"""A matrix up to this size is kept; a larger one is computed anew for each batch of vectors."""

TILE_ENTRIES = 2**17

MAX_LANE_EVENTS = 1_500
"""Up to here a batch of vectors stays in the cache, and the compiled kernel beats BLAS."""


@dataclass(frozen=True)
class KernelMatrix(SentWithoutCaches, ABC):
    events: Floats

    dtype: ClassVar[type[np.floating[Any]]]
    part_size: ClassVar[int]
    """The events in one part."""

    @property
    @abstractmethod
    def entries(self) -> float:
        """The numbers that a product with one vector reads."""

    @abstractmethod
    def part(self, number: int, vectors: Vectors) -> Floats:
        """One term of a sum, with a row for each vector."""

    @abstractmethod
    def forms_from(self, total: Floats) -> Floats:
        """Each vector's form, from the sum of all parts."""

    @abstractmethod
    def _tiles(self, number: int) -> Iterator[Tile]:
        """Compute what a part multiplies the vectors by."""

    @property
    def n_parts(self) -> int:
        return -(-len(self.events) // self.part_size)

    def forms(self, vectors: Vectors) -> Floats:
        total = self.part(0, vectors)
        for number in range(1, self.n_parts):
            total += self.part(number, vectors)
        return self.forms_from(total)

    def _own(self, number: int) -> slice:
        return slice(number * self.part_size, min((number + 1) * self.part_size, len(self.events)))

    def _product(self, number: int, vectors: Vectors) -> Floats:
        tiles: Iterable[Tile] = self._kept.get(number) or self._tiles(number)
        if self.entries * vectors.itemsize <= KEPT_BYTES:
            tiles = self._kept[number] = list(tiles)
        products = (vectors[:, events] @ tile for events, tile in tiles)
        return sum(products, start=next(products).astype(np.float64, copy=False))

    @cached_property
    def _kept(self) -> dict[int, list[Tile]]:
        return {}


@dataclass(frozen=True)
class ExactMatrix(KernelMatrix):
    """A part is a strip of the triangle: some events against themselves and all later ones."""

    kernel: str
    delta: float

    dtype = np.float64
    part_size = 128

    @property
    def entries(self) -> float:
        return len(self.events) ** 2 / 2

    def part(self, number: int, vectors: Vectors) -> Floats:
        return np.einsum("ri,ri->r", self._product(number, vectors), vectors[:, self._own(number)])

    def forms_from(self, total: Floats) -> Floats:
        return 2 * total

    def forms(self, vectors: Vectors) -> Floats:
        # For the two vectors of a single resample, laying the matrix out would not pay.
        if len(self.events) <= MAX_LANE_EVENTS and len(vectors) > 2:
            return self._forms_in_lanes(vectors)
        return super().forms(vectors)

    @cached_property
    def _forms_in_lanes(self) -> Callable[[Vectors], Floats]:
        return kernels.load("energy").QuadraticForm(self._psi(self.events, self.events))

    def _tiles(self, number: int) -> Iterator[Tile]:
        own, height = self._own(number), TILE_ENTRIES // self.part_size
        for start in range(own.start, len(self.events), height):
            others = slice(start, start + height)
            tile = self._psi(self.events[others], self.events[own])
            if start == own.start:
                tile[: self.part_size] /= 2  # The square on the diagonal has each pair twice.
            yield others, tile

    def _psi(self, first: Floats, second: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        if self.kernel == "gaussian":  # eq. 2
            return np.expm1(cdist(first, second, "sqeuclidean") * (-0.5 / self.delta**2))
        distance = cdist(first, second)
        return -distance if self.kernel == "distance" else -np.log1p(distance / self.delta)


@dataclass(frozen=True)
class FourierMatrix(KernelMatrix):
    """The Gaussian kernel as the mean of cos ω·(eᵢ − eⱼ) over random ω (Rahimi and Recht, 2007).

    Single precision is four times as fast, and its error is far below that of the approximation.
    """

    frequencies: Floats
    """ω / 2π, of shape (dimensions, features)."""

    dtype = np.float32
    part_size = 16_384

    @property
    def entries(self) -> float:
        return 2 * len(self.events) * self.frequencies.shape[1]

    def part(self, number: int, vectors: Vectors) -> Floats:
        weight = vectors[:, self._own(number)].sum(axis=1, dtype=np.float64)
        return np.column_stack([weight, self._product(number, vectors)])

    def forms_from(self, total: Floats) -> Floats:
        return np.sum(total[:, 1:] ** 2, axis=1) / self.frequencies.shape[1] - total[:, 0] ** 2

    def _tiles(self, number: int) -> Iterator[Tile]:
        own, features = self._own(number), self.frequencies.shape[1]
        height = max(TILE_ENTRIES // features, 64)
        for start in range(own.start, own.stop, height):
            events = slice(start, min(start + height, own.stop))
            turns = self.events[events] @ self.frequencies
            turns -= np.rint(turns)
            phase = turns.astype(np.float32)
            phase *= 2 * np.pi
            tile = np.empty((len(phase), 2 * features), dtype=np.float32)
            np.cos(phase, out=tile[:, :features])
            np.sin(phase, out=tile[:, features:])
            yield events, tile
