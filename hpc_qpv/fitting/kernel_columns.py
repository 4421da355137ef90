"""The columns of the Jacobian as the kernel takes them: their order, entries and zeros."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Flags, Ints
from hpc_qpv.fitting.kernel_points import PointLayout
from hpc_qpv.model.program import Evaluator
from hpc_qpv.problem.problem import Problem


@dataclass(frozen=True)
class Amplitudes:
    """The parameters that the minimiser solves for after each step, and how they enter."""

    projected: Flags
    linear: Flags
    squared: Flags

    @classmethod
    def of(cls, problem: Problem, is_plain: bool) -> Self:
        is_amplitude = problem.model.is_amplitude
        projected = is_amplitude & (not is_plain and not is_amplitude.all())
        linear = np.zeros_like(projected)
        linear[list(problem.parameters.linear)] = True
        if not linear[projected].all() and (side := _larger_side(problem, projected)).any():
            projected = linear = side
        return cls(projected, linear & projected, _squared(problem, projected & ~linear))


class ColumnLayout:
    """Amplitudes come first. Columns with the same zeros are neighbours, and so share tiles."""

    def __init__(
        self, problem: Problem, points: PointLayout, is_plain: bool, amplitudes: Amplitudes
    ) -> None:
        model, parameters, tile = problem.model, problem.parameters, points.tile
        count, n_points = len(parameters), len(problem.points)
        of_points = model.entry_output < n_points
        position = points.positions[model.entry_output[of_points]]
        first_position = np.full(count, points.size)
        np.minimum.at(first_position, model.entry_input[of_points], position)
        self.is_plain, self.amplitudes = is_plain, amplitudes
        projected, linear = amplitudes.projected, amplitudes.linear
        self.inputs = np.lexsort((first_position, ~projected))
        """The model's input behind each column."""

        self.lower, self.upper = parameters.lower[self.inputs], parameters.upper[self.inputs]
        self.minds_bounds = not is_plain and bool(np.isfinite([self.lower, self.upper]).any())
        self.n_projected = int(projected.sum())
        self.n_unchanging = self.n_projected if linear[projected].all() else 0
        """The first columns, as far as they stay the same when the amplitudes are solved for.
        They share no tile with the others."""
        self.is_linear = linear[self.inputs]
        self.is_squared = amplitudes.squared[self.inputs]

        column = np.argsort(self.inputs)[model.entry_input]
        kept = np.arange(0, self.n_unchanging, tile)
        self.tile_start = np.concatenate([kept, np.arange(self.n_unchanging, count, tile), [count]])
        self.n_kept_tiles, n_tiles = len(kept), len(self.tile_start) - 1
        own_tile = np.searchsorted(self.tile_start, column[of_points], side="right") - 1
        self.column_start, self.column_entries = _compressed(
            column[of_points], count, position, model.entry_register[of_points]
        )
        self.register_of = np.full((n_tiles, points.size, tile), model.first_constant, np.intc)
        within = column[of_points] - self.tile_start[own_tile]
        self.register_of[own_tile, position, within] = model.entry_register[of_points]
        self.prior_weight = 1 / problem.priors.width
        self.prior_start, self.prior_entries = _compressed(
            model.entry_output[~of_points] - n_points,
            len(problem.priors),
            column[~of_points],
            model.entry_register[~of_points],
        )
        self.span_start, self.span_edges = _spans(points, n_tiles, own_tile, position // tile)


def _larger_side(problem: Problem, amplitudes: Flags) -> Flags:
    """Where each term is a product such as z_sink × z_source, the more numerous factors; else none.

    The model is linear in them, so that they can be solved for exactly.
    """
    model, chosen = problem.model, np.flatnonzero(amplitudes)
    evaluator, of_points = Evaluator.shared(model), model.entry_output < len(problem.points)
    values = np.where(problem.parameters.start == 0, 0.7, problem.parameters.start)
    trials = values * np.where(np.eye(len(values))[chosen], 2, 1)
    entries = evaluator.evaluate(np.vstack([values, trials]))[1]
    side, blocked = np.zeros_like(amplitudes), ~amplitudes
    changes = entries[1:] != entries[0]
    changes &= of_points
    partners = [list({*model.entry_input[changed].tolist()}) for changed in changes]
    for index, own in sorted(zip(chosen, partners, strict=True), key=lambda pair: len(pair[1])):
        if not blocked[index] and index not in own:
            side[index], blocked[own] = True, True
    # Without either side nothing must depend on the other.
    sides = np.stack([side, amplitudes & ~side])
    rest = evaluator.evaluate(values * ~sides)[1]
    return side & (not rest[sides[::-1, model.entry_input] & of_points].any())


def _squared(problem: Problem, candidates: Flags) -> Flags:
    """The candidates that the points have only as a square, and no log prior keeps from 0."""
    model, found = problem.model, candidates.copy()
    if not found.any():
        return found
    values = np.where(problem.parameters.start == 0, 0.7, problem.parameters.start)
    chosen = np.flatnonzero(candidates)
    trials = values * np.where(np.eye(len(values))[chosen], -2, 1)
    plain, *changed = Evaluator.shared(model).evaluate(np.vstack([values, trials]))[1]
    for index, entries in zip(chosen, changed, strict=True):
        own = model.entry_input == index
        of_point = model.entry_output[own] < len(problem.points)
        expected = np.where(of_point, -2, 1) * plain[own]
        is_close = np.abs(entries[own] - expected) <= 1e-9 * np.abs(expected)
        found[index] = expected[of_point].any() and is_close.all()
    return found


def _compressed(major: Ints, count: int, minor: Ints, register: Ints) -> tuple[Ints, Ints]:
    """Where each major index begins, and the rising minor indices with their registers."""
    order = np.lexsort((minor, major))
    starts = np.searchsorted(major[order], np.arange(count + 1))
    return starts, np.column_stack([minor, register])[order]


def _spans(points: PointLayout, n_tiles: int, column: Ints, row: Ints) -> tuple[Ints, Ints]:
    """For each tile of columns, the ranges of positions in which whitening leaves it not zero."""
    tile = points.tile
    filled = np.zeros((n_tiles, points.size // tile + 2), bool)
    filled[column, row + 1] = True
    if points.is_triangular or points.is_dense:
        for block in np.split(filled[:, 1:-1], points.block_edges[1:-1] // tile, axis=1):
            block[:] = np.logical_or.accumulate(block, axis=1)
    owner, edges = np.nonzero(filled[:, 1:] != filled[:, :-1])
    return np.searchsorted(owner[::2], np.arange(n_tiles + 1)), edges * tile
