"""How an ensemble gives its part of the covariance: by a table of moments, or sample by sample."""

from dataclasses import dataclass

import numpy as np

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.fitting.kernel_points import PointLayout
from hpc_qpv.problem.problem import Problem
from hpc_qpv.problem.schemes import scheme_of

TABLE_LIMIT = 16 * 2**20
"""Bytes of moments kept for an ensemble. A larger table is rebuilt for each batch."""

# What these cost beside one multiply-add of the table.
_COST_OF_A_PRODUCT = 5.0
_COST_OF_AN_EFFECT = 1.3


@dataclass(frozen=True)
class SampleColumns:
    """The numbers of one ensemble, as contiguous arrays that the kernel points into."""

    fluctuations: Floats
    scale: Floats
    mean: Floats


class SourceLayout:
    """One ensemble. Its *entries* are the derivatives of the points by its columns."""

    def __init__(self, problem: Problem, index: int, points: PointLayout, first_pair: int) -> None:
        ensemble = problem.ensembles[index]
        self._layout = points
        self.scheme = scheme_of(ensemble, problem.scheme)
        self.table_limit = TABLE_LIMIT
        self.is_exact = ensemble.exact
        self.fewest_distinct = 0 if self.is_exact else problem.inverted_points(index) + 1
        """A replica with fewer distinct samples is singular."""
        self.n_means = ensemble.n_columns
        self._prewhitens = problem.weighting.prewhiten
        self.n_columns = 2 * self.n_means if self._prewhitens else self.n_means

        self._point, column, register = _entries(problem, index)
        column = column + self.n_columns - self.n_means
        position, tile = points.positions[self._point], points.tile
        first = position.min(initial=points.size) // tile * tile
        self.reach = (first, max(first, (position.max(initial=0) // tile + 1) * tile))
        order = np.argsort(position, kind="stable")
        self.entry_start = np.searchsorted(position[order], np.arange(first, self.reach[1] + 1))
        self.entry_column, self.entry_register = column[order], register[order]

        self.sums_effects = not problem.weighting.traits.is_given and (
            self.is_exact or (problem.derived is not None and self._effects_are_cheaper(column))
        )
        has_table = not (self.sums_effects or problem.weighting.traits.is_given)
        a, b = points.pairs_among(self._point if has_table else self._point[:0])
        self.slots = points.slots(self._point[a], self._point[b])
        """The slot of each pair of columns in the table; a primary slot for derived data."""
        left, right = column[a], column[b]
        self.products = np.empty((0, 4), np.int64)
        """A slot of the covariance gains derivative × derivative × a primary slot."""
        if problem.derived is not None:
            keys = np.maximum(left, right) * self.n_columns + np.minimum(left, right)
            pairs, pair = np.unique(keys, return_inverse=True)
            self.products = np.column_stack(
                [self.slots, register[a], register[b], first_pair + pair]
            )
            self.slots = first_pair + np.arange(len(pairs))
            left, right = np.divmod(pairs, self.n_columns)
        ones = np.full(self.n_columns + kernels.load("fit").PANEL_SIZE, self.n_columns)
        self.term_columns = (
            np.concatenate([np.arange(self.n_columns), left, ones]),
            np.concatenate([ones[: self.n_columns], right, ones]),
        )
        """The two factors of each term of cython_kernels/moments.pxd."""

    def columns(self, ensemble: Ensemble, shared: Floats | None) -> SampleColumns:
        """Where the samples are whitened beforehand, this also fills their part of `shared`.

        The moments then form a matrix near 1, which rounding cannot spoil.
        """
        fluctuations, scale = ensemble.fluctuations, ensemble.scale
        if self._prewhitens and shared is not None:
            position = self._layout.positions[self._point]
            order, white = np.argsort(position), np.empty_like(fluctuations)
            edges = np.flatnonzero(np.diff(self._layout.block_of[position[order]])) + 1
            for own in np.split(order, edges):
                factor = np.linalg.qr(fluctuations[:, own] / len(white), mode="r")
                inverse = np.triu(np.linalg.inv(factor))
                white[:, own] = fluctuations[:, own] @ inverse
                shared[position[own, None], position[own]] = inverse.T / scale[own]
            fluctuations = np.hstack([fluctuations, white])
            scale = np.append(scale, np.ones_like(scale))
        arrays = (fluctuations, scale, ensemble.mean)
        return SampleColumns(*(np.ascontiguousarray(array, float) for array in arrays))

    def _effects_are_cheaper(self, column: Ints) -> bool:
        coupled = self._layout.coupled.astype(np.float32)
        uses = np.zeros((len(coupled), self.n_columns), np.float32)
        uses[self._point, column] = 1.0
        reached = uses.any(axis=1)
        each_sample = 2 * len(column) + np.count_nonzero(coupled[reached][:, reached])
        by_effects = _COST_OF_AN_EFFECT * self.scheme.n_units * self.scheme.unit_size * each_sample
        counts = uses.sum(axis=1)
        of_products = _COST_OF_A_PRODUCT * (counts @ coupled @ counts)
        # The pairs of columns may be too many to list. Those of any one point are a lower bound.
        if by_effects < self.scheme.n_units * counts.max(initial=0) ** 2 + of_products:
            return True
        pairs = np.count_nonzero(uses.T @ coupled @ uses)
        return bool(by_effects < self.scheme.n_units * pairs + of_products)


def _entries(problem: Problem, index: int) -> tuple[Ints, Ints, Ints]:
    """The point, the column and the register of each. Where a column is a point, it has none."""
    first = sum(ensemble.n_columns for ensemble in problem.ensembles[:index])
    count, program = problem.ensembles[index].n_columns, problem.derived
    if program is None:
        return first + np.arange(count), np.arange(count), np.full(count, -1)
    own = (program.entry_input >= first) & (program.entry_input < first + count)
    return program.entry_output[own], program.entry_input[own] - first, program.entry_register[own]
