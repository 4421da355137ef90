"""The statistical error of the p-value, by the double bootstrap (CEK IV C)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, Notice
from hpc_qpv.core.findings import Finding
from hpc_qpv.core.jobs import Executor, StageKey, Tally
from hpc_qpv.core.streams import stream_key
from hpc_qpv.fitting.refit import BATCH, REPLICAS_PER_CALL, Refitter, Resampler
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.pvalues.null import HistogramBins, histogram

MIN_DONE = 0.9
"""An outer ensemble counts where this part of its inner replicas could be fitted."""


@dataclass(frozen=True)
class OuterJob:
    """One flat range of outer × inner replicas, so that any number of ranks stays busy."""

    problem: Problem
    fit: Fit
    seed: int
    inner: int
    edges: Floats
    grain: int = BATCH
    _latest: dict[int, Resampler | None] = field(default_factory=dict, init=False)

    @cached_property
    def _refitter(self) -> Refitter:
        return Refitter(self.problem)

    def __call__(self, start: int, stop: int) -> Tally:
        count = (stop - 1) // self.inner + 1
        exceeding = np.zeros(count, np.int64)
        histograms = np.zeros((count, len(self.edges) + 1), np.int64)
        while start < stop:
            outer, first = divmod(start, self.inner)
            length = min(self.inner - first, stop - start, REPLICAS_PER_CALL)
            if resampler := self._resampler(outer):
                key = stream_key(self.seed, "inner", outer)
                q2 = resampler.replicas(key, first, first + length).q2
                exceeding[outer] += np.count_nonzero(q2 >= self.fit.q2)
                histograms[outer] += histogram(q2, self.edges)
            start += length
        return Tally({"exceeding": exceeding, "histograms": histograms})

    def _resampler(self, outer: int) -> Resampler | None:
        """Treat an outer ensemble like the data: with its own fit and its own recentring."""
        if outer not in self._latest:
            self._latest.clear()
            drawn = self._refitter.draw(stream_key(self.seed, "outer"), outer)
            units = [
                np.arange(len(own)) if ensemble.exact else own
                for ensemble, own in zip(self.problem.ensembles, drawn, strict=True)
            ]
            multiplicities = np.concatenate([np.bincount(own, minlength=len(own)) for own in units])
            try:
                fit = self._refitter.fit(self.fit.start, multiplicities.astype(float))
                self._latest[outer] = self._refitter.null(fit, units)
            except FitError:
                self._latest[outer] = None
        return self._latest[outer]


@dataclass(frozen=True)
class DoubleResult(Finding):
    stat_error: float | None


def double_bootstrap(
    problem: Problem,
    fit: Fit,
    outer: int,
    inner: int,
    seed: int,
    bins: HistogramBins,
    executor: Executor,
    is_automatic: bool = False,
) -> DoubleResult:
    edges = bins.edges
    # A given `inner` is part of a run's identity, but the one that `replicas: auto` takes is not.
    sizes = (*bins.sizes, ("inner", inner)) if is_automatic else bins.sizes
    job = OuterJob(problem, fit, seed, inner, edges)
    counts = executor.run(StageKey("outer", sizes=sizes), job, outer * inner).counts
    above = np.cumsum(counts["histograms"][:, ::-1], axis=1)[:, ::-1]
    usable = above[:, 0] >= MIN_DONE * inner
    done = np.where(usable, above[:, 0], np.nan)
    p = (1 + counts["exceeding"]) / (done + 1)
    survival = above[:, 1:] / done[:, None]
    arrays = {"outer/p": p, "outer/edges": edges, "outer/survival": survival}
    error = None
    if usable.sum() >= max(outer / 2, 2) and inner > 1:
        error = float(spread_of((counts["exceeding"] / done)[usable], done[usable]))
        arrays["outer/spread"] = spread_of(survival[usable], done[usable, None])
    notices = _failure_notices(outer - int(usable.sum()), outer, error)
    if error == 0 and not is_automatic and 0 < counts["exceeding"].sum() < above[:, 0].sum():
        message = (
            "The statistical error of p is below the noise of the double bootstrap, so "
            "stat_error is 0. Raise bootstrap.inner and bootstrap.outer to resolve it."
        )
        notices.append(Notice("stat_error_unresolved", message))
    return DoubleResult(error, arrays=arrays, notices=notices)


def spread_of(p: Floats, done: Floats | int) -> Floats:
    """The standard deviation of p-values along the first axis, less their Monte Carlo noise."""
    noise = np.mean(p * (1 - p) / (done - 1), axis=0)
    return np.sqrt(np.maximum(p.var(axis=0, ddof=1) - noise, 0.0))


def _failure_notices(lost: int, outer: int, error: float | None) -> list[Notice]:
    if not lost:
        return []
    effect = "p has no statistical error" if error is None else "p's error may be too small"
    message = (
        f"On {lost} of {outer} outer ensembles too many fits failed, so {effect}. A replica of an "
        "outer ensemble holds under half of the distinct samples; fit fewer points."
    )
    return [Notice("outer_failed", message)]
