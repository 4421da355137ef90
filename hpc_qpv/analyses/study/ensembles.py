"""Endless supplies of ensembles for one fit, and the job that looks at each of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.autocorrelation.windows import WindowRule
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.core.jobs import Tally
from hpc_qpv.core.streams import generator, stream_key
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.selection import Selection
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.pvalues.gamma import GammaResult, gamma_method
from hpc_qpv.pvalues.surrogates import moved, with_drawn_priors
from hpc_qpv.toys.free_field import FreeField
from hpc_qpv.toys.generators import Toy

Shapes = Mapping[str, tuple[int, ...]]
Found = Mapping[str, ArrayLike]


def draw_correlators(toys: Mapping[str, Toy], *stream: Any) -> dict[str, Correlator]:
    """One ensemble of each toy, from the random stream that a seed and labels name."""
    correlators = {}
    for name, toy in toys.items():
        draw = _remembered_draw if isinstance(toy, FreeField) else _draw
        for suffix, samples in draw(toy, *stream, name).items():
            times, rows = np.arange(samples.shape[1]), np.arange(toy.samples)
            origin = f"the toy {name}"
            correlators[name + suffix] = Correlator(
                samples, times, (toy.samples,), rows, origin, name, toy.period
            )
    return correlators


def _draw(toy: Toy, *stream: Any) -> dict[str, Floats]:
    return toy.draw(generator(*stream))


# A sweep's combinations analyse the same ensembles, and simulating one takes a second.
_remembered_draw = lru_cache(maxsize=24)(_draw)


class Supply(Protocol):
    def problem_at(self, index: int) -> Problem: ...


@dataclass(frozen=True)
class Independent:
    """Independent toy ensembles. Each draws the priors' centres anew, as it does its data."""

    problem: Problem
    toys: Mapping[str, Toy]
    selections: tuple[Selection, ...]
    seed: int
    stream: str = "original"

    def problem_at(self, index: int) -> Problem:
        correlators = draw_correlators(self.toys, self.seed, self.stream, index)
        samples = [selection.samples(correlators)[0] for selection in self.selections]
        rng = generator(self.seed, self.stream, index, "priors", "centres")
        return with_drawn_priors(self.problem.with_samples(samples), rng)

    def on_the_model(self, fit: Fit) -> Self:
        """Further ensembles, with the population moved onto a fitted model (CEK eq. 32)."""
        known = {
            name + suffix: means
            for name, toy in self.toys.items()
            for suffix, means in toy.means().items()
        }
        means = np.array([known[name][t] for one in self.selections for name, t in one.columns])
        points = self.problem.derived(means) if self.problem.derived else means
        return replace(self, problem=moved(self.problem, points, fit.model), stream="true")


@dataclass(frozen=True)
class Resampled:
    """Bootstrap resamples of one ensemble."""

    problem: Problem
    seed: int

    @cached_property
    def _refitter(self) -> Refitter:
        return Refitter(self.problem)

    def problem_at(self, index: int) -> Problem:
        drawn = self._refitter.draw(stream_key(self.seed, "resampled"), index)
        parts = zip(self.problem.ensembles, drawn, strict=True)
        return self.problem.with_samples(
            [
                ensemble.samples().reshape(len(units), -1)[units].reshape(ensemble.n_samples, -1)
                for ensemble, units in parts
            ]
        )


@dataclass(frozen=True)
class ToyEnsemble:
    """One ensemble of a supply. It is fitted when first asked."""

    problem: Problem
    start: Floats
    seed: int
    """The seed for resampling this ensemble."""

    @cached_property
    def refitter(self) -> Refitter:
        return Refitter(self.problem)

    @cached_property
    def fit(self) -> Fit:
        return self.refitter.fit(self.start)

    def gamma(self, rule: WindowRule) -> GammaResult:
        return gamma_method(self.problem, self.fit, rule)

    def null(self, replicas: int) -> Floats:
        """The q² of its recentred replicas, ascending, without those that failed."""
        key = stream_key(self.seed, "null")
        return np.sort(self.refitter.null(self.fit).converged_q2(key, 0, replicas))


class Probe(Protocol):
    """What a study wants to know of each ensemble."""

    @property
    def shapes(self) -> Shapes: ...

    def __call__(self, toy: ToyEnsemble) -> Found: ...


@dataclass(frozen=True)
class ProbeJob:
    """The job: a row for each ensemble, which is NaN where its analysis failed."""

    supply: Supply
    probe: Probe
    start: Floats
    seed: int
    grain = 1

    def __call__(self, start: int, stop: int) -> Tally:
        shapes = self.probe.shapes
        rows = {name: np.full((stop - start, *shape), np.nan) for name, shape in shapes.items()}
        for row, index in enumerate(range(start, stop)):
            seed = stream_key(self.seed, "specimen", index)
            try:
                found = self.probe(ToyEnsemble(self.supply.problem_at(index), self.start, seed))
            except FitError:
                continue
            for name in rows:
                rows[name][row] = found[name]
        return Tally(rows=rows)
