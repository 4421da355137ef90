"""Where the points and their covariance go in the kernel's memory, and the form of their weights.

The covariance is stored as packed triangles, one for each diagonal block of coupled points, and
each block is padded to whole tiles. A *position* indexes a padded vector; a *slot* indexes the
triangles. cython_kernels/whitener.pxd describes the weights.
"""

from itertools import pairwise

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.problem.problem import (
    Problem,
    are_correlated,
    correlation_of,
    independent_blocks,
    relative_eigenvalues,
)

MIN_FLOOR_FROM_TOP = 1e-5
"""Raised modes can be weighted as a difference, which loses the digits of the threshold."""


class PointLayout:
    def __init__(self, problem: Problem, tile: int) -> None:
        self.weighting, self.tile = problem.weighting, tile
        traits, fixed = self.weighting.traits, self.weighting.fixed
        self.from_top = keeps_fewer_modes(problem)
        """Whether the kernel finds the modes that are kept, and not those that are cut."""
        self.has_modes_alone = self.from_top and traits.lowers_rank
        self.has_modes = traits.lowers_rank or (self.from_top and traits.raises_modes)
        self.is_triangular = traits.estimates_correlations and not (
            self.has_modes and self.from_top
        )
        self.is_dense = fixed is not None and bool(np.any(fixed - np.diag(np.diag(fixed))))
        """Whether the weights are given, and not diagonal."""
        count = len(problem.points)
        self.diagonal = np.ones(count) if fixed is None or self.is_dense else np.diag(fixed)

        membership = problem.membership()
        self.coupled = _coupled_points(problem, membership)
        self.blocks = _blocks(self.coupled) if traits.inverts_as_measured else [slice(0, count)]
        sizes = np.array([block.stop - block.start for block in self.blocks])
        padded = -(-sizes // tile) * tile
        self.block_edges = np.append(0, np.cumsum(padded))
        self.block_of = np.repeat(np.arange(len(sizes)), padded)
        self.size = len(self.block_of)
        slots = _triangle(padded) if traits.estimates_correlations else padded
        self.block_offsets = np.append(0, np.cumsum(slots))

        block = np.repeat(np.arange(len(sizes)), sizes)
        self.by_position = np.lexsort((_parameter_counts(problem), block))
        """The points in the order of their positions. Those with few parameters come first, so
        that most columns of the Jacobian begin with zeros, which a triangle keeps."""
        first_points = np.cumsum(sizes) - sizes
        self._within = np.argsort(self.by_position) - first_points[block]
        self._offset = self.block_offsets[block]
        self.positions = self.block_edges[block] + self._within
        cut = cut_blocks(problem)[self.by_position]
        self.cut_members = np.argsort(cut, kind="stable")
        """The positions, for one after another of the blocks that svdcut treats on their own."""
        self.cut_edges = np.append(0, np.cumsum(np.bincount(cut)))
        self.source_at = membership.argmax(axis=1)[self.by_position]
        self.padding = [
            (offset + _triangle(row) + row, row)
            for offset, size, full in zip(self.block_offsets, sizes, padded, strict=False)
            for row in range(size, full if traits.estimates_correlations else 0)
        ]
        """For each row without a point, its slot on the diagonal and the slots before that."""

    def pairs_among(self, points: Ints) -> tuple[Ints, Ints]:
        """The pairs of indices into `points` that are elements of the stored triangles."""
        at = self.positions[points]
        left, right = np.nonzero(self.coupled[points[:, None], points] & (at[:, None] >= at))
        return left, right

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """The slots of pairs of points, in the order of `pairs_among`."""
        if not self.weighting.traits.estimates_correlations:
            return self.positions[rows]
        return self._offset[rows] + _triangle(self._within[rows]) + self._within[columns]

    def shared_triangle(self) -> Floats:
        """A lower triangle, by position, that gives the same q² as the given weights."""
        assert self.weighting.fixed is not None
        count, triangle = len(self.positions), np.zeros((self.size, self.size))
        backwards = self.weighting.fixed[:, self.by_position[::-1]]
        triangle[:count, :count] = np.flip(np.linalg.qr(backwards, mode="r"))
        return triangle

    def whitener(self, plain: Floats, modes: Floats) -> Floats:
        """W by point, from the kernel's two parts. A mode that is removed leaves a row of zeros."""
        plain = plain[self.positions[:, None], self.positions]
        modes = modes[modes.any(axis=1)][:, self.positions] if len(modes) else modes
        if not len(modes):
            return 0 * plain if self.has_modes_alone else plain
        if self.has_modes_alone:
            return np.pad(modes @ plain, ((len(plain) - len(modes), 0), (0, 0)))
        _, lengths, directions = np.linalg.svd(np.nan_to_num(modes))
        left = 0.0 if self.weighting.traits.lowers_rank else np.sqrt((1 - lengths**2).clip(0))
        directions[: len(modes)] *= np.reshape(left, (-1, 1))
        return directions @ plain


def keeps_fewer_modes(problem: Problem) -> bool:
    """Whether the data's covariance loses most of its modes. Either answer gives the same q²."""
    weighting, count = problem.weighting, len(problem.points)
    if not weighting.needs_spectrum or weighting.drop:
        return 2 * weighting.drop > count
    if weighting.traits.raises_modes and weighting.threshold < MIN_FLOOR_FROM_TOP:
        return False
    with np.errstate(all="ignore"):
        matrix = problem.covariance()
        matrix = correlation_of(matrix) if weighting.traits.on_correlation else matrix
    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
    if weighting.traits.raises_modes:
        values = relative_eigenvalues(matrix, cut_blocks(problem))
    else:
        values = np.linalg.eigvalsh(matrix).astype(float)
    return bool(2 * np.sum(values < weighting.threshold) > count)


def cut_blocks(problem: Problem) -> Ints:
    """For each point, the number of the block within which svdcut treats it."""
    if not problem.weighting.per_block:
        return np.zeros(len(problem.points), np.int64)
    exact = np.array([ensemble.exact for ensemble in problem.ensembles])
    sampled = problem.membership()[:, ~exact]
    coupled = sampled @ sampled.T
    if exact.any():  # one given covariance can hold several blocks
        coupled |= are_correlated(problem.covariance())
    return independent_blocks(coupled)


def _coupled_points(problem: Problem, membership: Flags) -> Flags:
    """The elements of the covariance that its kind needs."""
    traits, points = problem.weighting.traits, problem.points
    if not traits.estimates_correlations:
        return np.eye(len(points), dtype=bool) & (not traits.is_given)
    coupled = membership @ membership.T
    if traits.separates_correlators:
        coupled &= points.correlator[:, None] == points.correlator
    return coupled


def _blocks(coupled: Flags) -> list[slice]:
    reach = np.minimum.accumulate(coupled.argmax(axis=1)[::-1])[::-1]
    edges = [*np.flatnonzero(reach == np.arange(len(coupled))), len(coupled)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _parameter_counts(problem: Problem) -> Ints:
    """For each point, the most parameters on which any point of its correlator depends."""
    correlator = problem.points.correlator
    own = np.bincount(problem.model.entry_output, minlength=len(correlator))[: len(correlator)]
    most = np.zeros(len(problem.points.correlators), np.int64)
    np.maximum.at(most, correlator, own)
    return most[correlator]


def _triangle(size: Ints | int) -> Ints:
    return np.asarray(size * (size + 1) // 2)
