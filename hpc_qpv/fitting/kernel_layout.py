"""A problem as cython_kernels/fit.pyx reads it: what stays the same, and the samples."""

import operator
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats
from hpc_qpv.fitting.kernel_columns import Amplitudes, ColumnLayout
from hpc_qpv.fitting.kernel_points import PointLayout, keeps_fewer_modes
from hpc_qpv.fitting.kernel_sources import SampleColumns, SourceLayout
from hpc_qpv.problem.problem import Problem


@dataclass(frozen=True)
class LoadedSamples:
    """All that the kernel needs which depends on the measurements."""

    columns: list[SampleColumns]
    shared: Floats | None
    """The triangle B of cython_kernels/whitener.pxd."""

    order: NDArray[np.intc]
    """The positions as the eigensolver takes them: a graded matrix has its small end first."""

    @property
    def nbytes(self) -> int:
        shared = 0 if self.shared is None else self.shared.nbytes
        return shared + sum(each.fluctuations.nbytes for each in self.columns)


class Layout:
    def __init__(
        self, problem: Problem, tile: int, is_plain: bool, earlier: Collection[Self] = ()
    ) -> None:
        """It takes over what it can of `earlier` layouts: for other steps, or other weights."""
        self._parts, self._shapes = _parts(problem), _shapes(problem)
        self._weighting = problem.weighting
        self.model, self.derived = problem.model, problem.derived
        related = [one for one in earlier if one._has_model_of(problem)]
        like = next((one for one in related if one.suits(problem)), None)
        known = [one.columns.amplitudes for one in related if one.columns.is_plain == is_plain]
        amplitudes: Amplitudes = known[0] if known else Amplitudes.of(problem, is_plain)
        self.points: PointLayout = like.points if like else PointLayout(problem, tile)
        self.columns: ColumnLayout = ColumnLayout(problem, self.points, is_plain, amplitudes)
        self.sources: list[SourceLayout] = like.sources if like else []
        for index in range(len(self.sources), len(problem.ensembles)):
            first_pair = sum(len(source.slots) for source in self.sources)
            self.sources.append(SourceLayout(problem, index, self.points, first_pair))
        self.products = np.concatenate([source.products for source in self.sources])

    def suits(self, other: Problem) -> bool:
        """Whether another problem would get this very layout."""
        return (
            self._has_model_of(other)
            and self._weighting is other.weighting
            and self._shapes == _shapes(other)
            and self.points.from_top == keeps_fewer_modes(other)
        )

    def _has_model_of(self, other: Problem) -> bool:
        return all(map(operator.is_, self._parts, _parts(other)))

    def samples(self, problem: Problem) -> LoadedSamples:
        points, shared = self.points, None
        if problem.weighting.prewhiten:
            shared = np.zeros((points.size, points.size))
        elif points.is_dense:
            shared = points.shared_triangle()
        pairs = zip(self.sources, problem.ensembles, strict=True)
        columns = [source.columns(ensemble, shared) for source, ensemble in pairs]
        order = np.arange(len(points.positions))
        if problem.weighting.needs_spectrum and not problem.weighting.traits.on_correlation:
            order = np.argsort(np.diag(problem.covariance())[points.by_position], kind="stable")
        return LoadedSamples(columns, shared, order.astype(np.intc))


def layout_of(problem: Problem, tile: int, is_plain: bool) -> Layout:
    """The search, the null and the errors each load a kernel, but they can share its layout."""
    key = tile, is_plain, problem.weighting.kind
    layout: Layout | None = problem.layouts.get(key)
    if layout is None or not layout.suits(problem):
        earlier = [one for one in problem.layouts.values() if one.points.tile == tile]
        layout = problem.layouts[key] = Layout(problem, tile, is_plain, earlier)
    return layout


def _parts(problem: Problem) -> list[object]:
    return [
        problem.model,
        problem.derived,
        problem.points,
        problem.parameters,
        problem.priors.width,
    ]


def _shapes(problem: Problem) -> list[object]:
    each = [(one.fluctuations.shape, one.chains, one.block, one.exact) for one in problem.ensembles]
    return [problem.scheme, *each]
