"""Fits of resampled ensembles, on the compiled kernel."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.fitting.kernel_layout import layout_of
from hpc_qpv.fitting.turning_points import start_off_turning_points
from hpc_qpv.model.program import Evaluator
from hpc_qpv.problem.problem import Fit, Problem, Weighting

BATCH = 96
"""A whole number of batches in every SIMD variant."""

REPLICAS_PER_CALL = 128 * BATCH
"""Bounds the memory of a call to the kernel."""

# The minimiser stops where its next step promises to lower q² by less than this part.
Q2_TOLERANCE = 1e-7
PARAMETER_TOLERANCE = 1e-13
COUNTING_MARGIN = 1e-2
"""Or, where replicas are only counted, by less than this part of the way down to the threshold."""

MAX_STEPS = 2000
COSTED_REPLICAS = 48
COST_OF_A_DRAW = 30
"""The cost of drawing one block or sample, in multiply-adds."""


class Status(IntEnum):
    CONVERGED = 0
    SINGULAR = 1
    UNDEFINED = 2
    UNCONVERGED = 3


FAILURES = {
    Status.SINGULAR: "the covariance is singular",
    Status.UNDEFINED: "the derived data is undefined",
    Status.UNCONVERGED: "the minimiser did not converge",
}


def too_few_converged(converged: int, tried: int) -> bool:
    """A null distribution that has lost half of its replicas gives no p-value."""
    return 2 * converged <= tried


@dataclass(frozen=True)
class Refits:
    """One row for each replica. q² is NaN where the fit failed."""

    q2: Floats
    reached: Floats
    """The parameters at which the minimiser stopped, converged or not."""

    status: NDArray[np.int8]
    modes_cut: NDArray[np.intc]

    @property
    def values(self) -> Floats:
        return np.where(self.status[:, None] == Status.CONVERGED, self.reached, np.nan)


@dataclass(frozen=True)
class Measured:
    """The rows of one ensemble (its points, then the priors' centres) and their weights."""

    status: Status
    data: Floats
    whitener: Floats
    modes_cut: int
    shrinkage: float


class Refitter:
    """Holds the kernel of one problem, so it cannot be pickled: build it where it is used.

    Multiplicities count the units of `schemes`, ensemble after ensemble. None means the data.
    """

    _in_use: ClassVar[WeakValueDictionary[tuple[int, str], "Refitter"]] = WeakValueDictionary()

    def __init__(self, problem: Problem, plain: bool = False) -> None:
        """`plain` steps are several times as many, but they follow the valley of the start."""
        self._is_plain = plain
        self._build(problem)

    @classmethod
    def shared(cls, problem: Problem) -> "Refitter":
        """The refitter of this problem, shared while any caller holds it.

        Callers must not `load` it.
        """
        key = id(problem), kernels.load("fit").__name__
        if (refitter := cls._in_use.get(key)) is None:
            refitter = cls._in_use[key] = cls(problem)
        return refitter

    def load(self, problem: Problem) -> None:
        """Turn to another problem, with the same results as a new refitter would give.

        This is cheap where only the samples' values, the offset or the priors' centres differ.
        Resamplers that were made before become invalid.
        """
        if self._layout.suits(problem):
            self.kernel.load(self._layout.samples(problem))
            self._take(problem)
        else:
            self._build(problem)

    @property
    def kernel(self) -> Any:
        """The kernel, for work that overwrites its measurement of the data."""
        self._holds_data = False
        return self._kernel

    def estimate(self, multiplicities: Floats | None = None) -> Measured:
        status, data, modes_cut, shrinkage = self._measure(multiplicities)
        return Measured(status, data, self._whitener(), modes_cut, shrinkage)

    def minimise(self, starts: Floats, tolerance: float, max_steps: int = MAX_STEPS) -> Refits:
        """Fit the data from each row of starting values."""
        if not self._holds_data:
            self._measure(None)
        starts = np.ascontiguousarray(starts, float)
        return Refits(*self._kernel.fit_measured(starts, self._shift, tolerance, max_steps))

    def fit(self, start: Floats, multiplicities: Floats | None = None) -> Fit:
        """Fit one ensemble from a good start."""
        _, data, modes_cut, shrinkage = self._measure(multiplicities)
        q2, values, status, _ = self._kernel.fit_measured(
            np.array([start], float), self._shift, PARAMETER_TOLERANCE, MAX_STEPS
        )
        if status[0]:
            raise FitError(f"The fit failed: {FAILURES[Status(status[0])]}.")
        model, jacobian = self.model.linearise(values[0])
        fit = Fit(
            values=values[0],
            q2=max(float(q2[0]), 0.0),
            data=data,
            model=model,
            jacobian=jacobian,
            whitener=self._whitener(),
            modes_cut=modes_cut,
            shrinkage=shrinkage,
        )
        other_start = start_off_turning_points(self.problem, fit, self.model)
        return fit if other_start is None else replace(fit, other_start=other_start)

    def draw(self, key: int, replica: int) -> list[Ints]:
        """For each ensemble, the units of one replica in their order."""
        return self.kernel.draw(key, replica)

    def null(self, fit: Fit, units: list[Ints] | None = None) -> "Resampler":
        """Replicas recentred on the model (CEK eq. 19), of the data or of an outer ensemble."""
        priors, centre = self.problem.priors, fit.model.copy()
        np.copyto(centre[len(self.problem.points) :], priors.centre, where=~priors.drawn)
        return self._resampler(fit, self._centring(centre, units), Q2_TOLERANCE, units)

    def about_data(self, fit: Fit, drawn: bool) -> "Resampler":
        """Replicas that keep the residual, for errors: drawn at random, or the jackknife's.

        The priors' widths belong in an error, so all their centres are drawn.
        """
        shift = self._centring(fit.data, None) if drawn else self._shift
        resampler = self._resampler(fit, shift, PARAMETER_TOLERANCE, None)
        return replace(resampler, scatter=self.problem.priors.width)

    def _build(self, problem: Problem) -> None:
        module, self.model = kernels.load("fit"), Evaluator.shared(problem.model)
        self._layout = layout_of(problem, module.TILE_SIZE, self._is_plain)
        self._kernel = module.Kernel(self._layout, self._layout.samples(problem))
        self.schemes = [source.scheme for source in self._layout.sources]
        self.n_units = sum(scheme.n_units for scheme in self.schemes)
        own_units = [np.arange(scheme.n_units, dtype=np.intc) for scheme in self.schemes]
        self._own_units = np.concatenate(own_units)
        self._expected = [scheme.expected_multiplicities() for scheme in self.schemes]
        self._is_even = all(np.all(each == 1) for each in self._expected)
        weights = np.append(np.zeros(len(problem.points)), 1 / problem.priors.width)
        self._prior_whitener = np.diag(weights)
        self._take(problem)

    def _take(self, problem: Problem) -> None:
        self.problem = problem
        self._shift = np.empty(len(problem.points) + len(problem.priors))
        self._shift[: len(problem.points)] = problem.offset
        self._shift[len(problem.points) :] = problem.priors.centre
        self._data: Floats | None = None
        self._holds_data = False

    def _measure(self, multiplicities: Floats | None) -> tuple[Status, Floats, int, float]:
        row = np.ones(self.n_units) if multiplicities is None else np.array(multiplicities, float)
        if row.shape != (self.n_units,):
            raise ValueError("the multiplicities do not fit the problem")
        status, points, modes_cut, shrinkage = self.kernel.measure(row[None])
        data = self._shift.copy()
        data[: len(points)] += points
        if multiplicities is None:
            self._data, self._holds_data = data, True
        return Status(status), data, modes_cut, shrinkage

    def _whitener(self) -> Floats:
        """The whitener of the last measurement, priors included."""
        problem, count = self.problem, len(self.problem.points)
        whitener = self._prior_whitener.copy()
        if problem.weighting.fixed is None:
            whitener[:count, :count] = self._layout.points.whitener(*self._kernel.whitener())
        else:
            whitener[:count, :count] = problem.weighting.fixed
        return whitener

    def _with_weights_of(self, fit: Fit) -> Self:
        """The same problem with the fit's weights on every replica."""
        count = len(self.problem.points)
        weighting = Weighting.constant(fit.whitener[:count, :count])
        return type(self)(replace(self.problem, weighting=weighting))

    def _centring(self, centre: Floats, units: list[Ints] | None) -> Floats:
        """The shift that puts the replicas' expectation on `centre`."""
        expected = self._expected
        if units is not None:
            pairs = zip(units, expected, strict=True)
            expected = [np.bincount(own, each, len(own)).astype(float) for own, each in pairs]
        mean = self._data if units is None and self._is_even else None
        if mean is None:
            mean = self._measure(np.concatenate(expected))[1]
        return centre - mean + self._shift

    def _resampler(
        self, fit: Fit, shift: Floats, tolerance: float, units: list[Ints] | None
    ) -> "Resampler":
        refitter = self._with_weights_of(fit) if self.problem.weighting.frozen else self
        original = self._own_units if units is None else np.concatenate(units).astype(np.intc)
        scatter = self.problem.priors.scatter
        return Resampler(refitter, fit.start.copy(), shift, scatter, tolerance, original)


@dataclass(frozen=True)
class Resampler:
    """Refits of replicas that scatter about a given centre."""

    refitter: Refitter
    start: Floats
    shift: Floats
    """Added to each replica's points, and then the centres of the priors."""

    scatter: Floats
    """How far the priors' centres move from replica to replica."""

    tolerance: float
    original: NDArray[np.intc]
    """The data's unit behind each unit of the ensemble that is resampled."""

    max_steps = MAX_STEPS

    def replicas(self, key: int, start: int, stop: int) -> Refits:
        """The replicas start ≤ r < stop of a stream."""
        return Refits(*self.refitter.kernel.fit_replicas(self, stop - start, key, start))

    def converged_q2(self, key: int, start: int, stop: int) -> Floats:
        """The q² of a range of any length, without the replicas that failed: fewer than half."""
        parts = [self.replicas(key, *piece).q2 for piece in _pieces(start, stop)]
        q2 = np.concatenate([part[~np.isnan(part)] for part in parts])
        if too_few_converged(len(q2), stop - start):
            raise FitError(f"Only {len(q2):,} of {stop - start:,} replicas could be fitted.")
        return q2

    def count_exceeding(self, key: int, start: int, stop: int, q2: float) -> tuple[int, int]:
        """How many replicas of a range have at least this q², and how many did not fail.

        A replica is fitted only until its side is clear: q² only falls as a fit goes on.
        """
        exceeding = done = 0
        for first, last in _pieces(start, stop):
            found, _, status, _ = self.refitter.kernel.fit_replicas(
                self, last - first, key, first, threshold=q2, margin=COUNTING_MARGIN
            )
            exceeding += int(np.count_nonzero(found >= q2))
            done += len(status) - int(np.count_nonzero(status))
        return exceeding, done

    def cost(self) -> float:
        """About how many multiply-adds a replica takes, as counted on a few fixed ones."""
        before = self.refitter.kernel.work()
        self.replicas(0, 0, COSTED_REPLICAS)
        counted = (self.refitter.kernel.work() - before) / COSTED_REPLICAS
        return counted + COST_OF_A_DRAW * len(self.original)

    def given(
        self,
        multiplicities: Floats,
        prior_noise: Floats | None = None,
        key: int = 0,
        start: int = 0,
    ) -> Refits:
        """One replica for each row of multiplicities.

        `prior_noise` moves the priors' centres, in units of their widths. Without it they are
        drawn as for the replicas from `start` on in the stream `key`.
        """
        rows = np.ascontiguousarray(multiplicities, float)
        noise = None if prior_noise is None else np.ascontiguousarray(prior_noise, float)
        if rows.shape[1:] != (self.refitter.n_units,) or (
            noise is not None and noise.shape != (len(rows), len(self.scatter))
        ):
            raise ValueError("the multiplicities or the priors' noise do not fit the problem")
        return Refits(*self.refitter.kernel.fit_replicas(self, len(rows), key, start, rows, noise))


def _pieces(start: int, stop: int) -> list[tuple[int, int]]:
    firsts = range(start, stop, REPLICAS_PER_CALL)
    return [(first, min(first + REPLICAS_PER_CALL, stop)) for first in firsts]
