"""The whole procedure on each surrogate: its fit, its replicas and its linearised errors."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.core.jobs import Tally, merge
from hpc_qpv.core.streams import generator, stream_key
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.fitting.refit import Refitter, too_few_converged
from hpc_qpv.fitting.response import (
    prior_effects,
    responses,
    variance_parts_of_each,
)
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.pvalues.surrogates import Population, with_drawn_priors

NUMBERS_AT_ONCE = 2**17
"""Small surrogates share their calls to NumPy, as many as stay in the cache."""

ERRORS_ONLY = 0
"""The number of replicas of each surrogate if only the errors are calibrated."""

MAX_BLOCKS_DRAWN = 64
"""The limit for one chain. More block means take about as long to draw as the samples."""

Rows = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Surrogates:
    """The job: each index is one surrogate, with its own fit and its own replicas."""

    problem: Problem
    """Its offset and its priors' centres put the populations' means on the fitted model."""
    populations: tuple[Population | None, ...]
    """None for an ensemble whose covariance is exact."""
    start: Floats
    gradient: Floats
    """The quantities' gradient, at the parameters that the surrogates scatter about."""
    tension: Floats
    """How many widths each prior's centre lies from the truth."""
    replicas: int
    seed: int
    grain = 1

    @cached_property
    def _of_block_means(self) -> Self | None:
        """At constant weights a fit and its errors need only the means of the blocks."""
        problem = self.problem
        if self.replicas != ERRORS_ONLY or problem.weighting.fixed is None:
            return None
        ensembles, populations = list(problem.ensembles), list(self.populations)
        for index, (one, like) in enumerate(zip(problem.ensembles, self.populations, strict=True)):
            if like and one.block > 1 and max(one.chains) <= MAX_BLOCKS_DRAWN * one.block:
                blocked = populations[index] = like.of_block_means(one.block)
                means = one.samples().reshape(one.n_blocks, one.block, -1).mean(axis=1)
                ensembles[index] = Ensemble.from_samples(one.name, means, blocked.chains)
        problem = replace(problem, ensembles=tuple(ensembles))
        return replace(self, problem=problem, populations=tuple(populations))

    @cached_property
    def _refitter(self) -> Refitter:
        return Refitter(self.problem)

    def __call__(self, start: int, stop: int) -> Tally:
        job = self._of_block_means or self
        numbers = sum(ensemble.fluctuations.size for ensemble in job.problem.ensembles)
        step = max(NUMBERS_AT_ONCE // (numbers + len(job.problem.points) ** 2), 1)
        batches = [range(first, min(first + step, stop)) for first in range(start, stop, step)]
        with np.errstate(all="ignore"):
            return merge([Tally(rows=job._analyse(indices)) for indices in batches])

    def _analyse(self, indices: range) -> Rows:
        count = len(indices)
        rows: Rows = {
            "q2": np.full(count, np.nan),
            "exceeding": np.zeros(count, np.int64),
            "replicas": np.zeros(count, np.int64),
            "values": np.full((count, len(self.start)), np.nan),
            "errors": np.full((count, len(self.gradient)), np.nan),
            "prior_shifts": np.full((count, len(self.gradient)), np.nan),
        }
        rngs = [generator(self.seed, "surrogate", index) for index in indices]
        problems, fits = self._draw(rngs, indices), {}
        for row, (index, problem) in enumerate(zip(indices, problems, strict=True)):
            with suppress(FitError):
                fit, rows["exceeding"][row], rows["replicas"][row] = self._resample(problem, index)
                fits[row], rows["q2"][row], rows["values"][row] = fit, fit.q2, fit.values
        if not fits:
            return rows
        fitted = list(fits)
        to_rows = self.gradient @ responses(list(fits.values()))
        variances = variance_parts_of_each([problems[row] for row in fitted], to_rows)
        rows["errors"][fitted] = np.sqrt(variances.sum(axis=1))
        # A prior's width belongs in an error, so for that even a held one is drawn about the truth.
        draws = np.stack([rngs[row].standard_normal(len(self.tension)) for row in fitted])
        moves = (draws - self.tension) * ~self.problem.priors.drawn
        shifts = prior_effects(self.problem, to_rows) * moves[:, None]
        rows["prior_shifts"][fitted] = shifts.sum(axis=2)
        return rows

    def _draw(self, rngs: list[np.random.Generator], indices: range) -> list[Problem]:
        drawn = [
            like.ensembles(ensemble, rngs, indices) if like else [*map(ensemble.redrawn, rngs)]
            for ensemble, like in zip(self.problem.ensembles, self.populations, strict=True)
        ]
        return [
            with_drawn_priors(replace(self.problem, ensembles=tuple(ensembles)), rng)
            for rng, *ensembles in zip(rngs, *drawn, strict=True)
        ]

    def _resample(self, problem: Problem, index: int) -> tuple[Fit, int, int]:
        """The fit, the replicas that exceed its q², and all that converged."""
        self._refitter.load(problem)
        fit = self._refitter.fit(self.start)
        if self.replicas == ERRORS_ONLY:
            return fit, 0, 1  # a count of 0 would mark it as failed
        key = stream_key(self.seed, "surrogate replicas", index)
        exceeding, done = self._refitter.null(fit).count_exceeding(key, 0, self.replicas, fit.q2)
        if too_few_converged(done, self.replicas):
            raise FitError("too few replicas converged")
        return fit, exceeding, done
