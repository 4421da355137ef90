"""The p-value from recentred bootstrap replicas (Christ, Eranki and Kelly, arXiv:2409.11379)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import FitError, Notice
from hpc_qpv.core.findings import Finding
from hpc_qpv.core.jobs import Executor, StageKey, Tally, merge
from hpc_qpv.core.p_values import BootstrapP
from hpc_qpv.core.streams import stream_key
from hpc_qpv.fitting.refit import (
    BATCH,
    FAILURES,
    REPLICAS_PER_CALL,
    Refits,
    Refitter,
    Resampler,
    Status,
    too_few_converged,
)
from hpc_qpv.problem.feasibility import OTHER_KINDS
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.problem.schemes import table_multiplicities
from hpc_qpv.pvalues import null
from hpc_qpv.pvalues.precision import is_precise, run_in_steps

_REMEDIES = {
    Status.SINGULAR: f"Fit fewer points, bin less, {OTHER_KINDS}.",
    Status.UNDEFINED: "Leave the noisy times out of the range.",
    Status.UNCONVERGED: "Fit fewer states, or give priors or bounds.",
}


@dataclass(frozen=True)
class NullJob:
    problem: Problem
    fit: Fit
    key: int
    edges: Floats | None = None
    keep_q2: bool = True
    table: Ints | None = None
    grain: int = BATCH

    @cached_property
    def _resampler(self) -> Resampler:
        return Refitter.shared(self.problem).null(self.fit)

    def __call__(self, start: int, stop: int) -> Tally:
        step = REPLICAS_PER_CALL if self.table is None else 4 * BATCH
        parts = [self._refit(first, min(first + step, stop)) for first in range(start, stop, step)]
        return merge(parts)

    def _refit(self, start: int, stop: int) -> Tally:
        if self.table is None:
            return self._tally(self._resampler.replicas(self.key, start, stop))
        multiplicities = table_multiplicities(
            self._resampler.refitter.schemes, self.table[start:stop]
        )
        return self._tally(self._resampler.given(multiplicities, key=self.key, start=start))

    def _tally(self, found: Refits) -> Tally:
        done = found.status == Status.CONVERGED
        counts = {
            "exceeding": np.array([np.count_nonzero(found.q2 >= self.fit.q2)]),
            "status": status_counts(found),
            "other_cut": np.array(
                [np.count_nonzero(done & (found.modes_cut != self.fit.modes_cut))]
            ),
        }
        if self.edges is not None:
            counts["histogram"] = null.histogram(found.q2, self.edges)
        return Tally(counts, {"q2": found.q2} if self.keep_q2 else {})


@dataclass(frozen=True)
class BootstrapResult(Finding):
    p: BootstrapP
    done: int
    failed: int


def pilot_bins(
    problem: Problem, fit: Fit, count: int, seed: int, executor: Executor
) -> null.HistogramBins:
    """The bins come from replicas of their own, so that a longer run can keep them."""
    pilot = executor.run(StageKey("pilot"), NullJob(problem, fit, stream_key(seed, "pilot")), count)
    check_failures(pilot.counts["status"])
    return null.HistogramBins(null.histogram_edges(pilot.rows["q2"], fit.q2, lowest=0.0), count)


def bootstrap_p(
    problem: Problem,
    fit: Fit,
    counts: Sequence[int],
    bins: null.HistogramBins | None,
    seed: int,
    executor: Executor,
    table: Ints | None = None,
    keep_q2: bool | None = None,
) -> BootstrapResult:
    """The p-value from the first of the `counts` of replicas that is precise enough, or the last.

    Without `bins` there is no histogram.
    """

    def is_enough(tally: Tally) -> bool:
        return is_precise(tally.counts["exceeding"][0], tally.counts["status"][Status.CONVERGED])

    keep_q2, edges = null.keeps_values(counts[-1], keep_q2), bins.edges if bins else None
    job = NullJob(problem, fit, stream_key(seed, "null"), edges, keep_q2, table)
    stage = StageKey("null", sizes=bins.sizes if bins else (), rows="q2" if keep_q2 else "")
    tally = run_in_steps(executor, stage, job, counts, is_enough)
    status = tally.counts["status"]
    check_failures(status)
    done, replicas = int(status[Status.CONVERGED]), int(status.sum())
    p = null.p_from_counts(int(tally.counts["exceeding"][0]), done, replicas - done)
    arrays = null.histogram_arrays(tally.counts["histogram"], bins.edges) if bins else {}
    arrays |= {"null/q2": tally.rows["q2"]} if keep_q2 else {}
    notices = _failure_notices(status, p)
    notices += _weighting_notices(problem, fit, tally.counts["other_cut"][0] / done)
    return BootstrapResult(p, done, replicas - done, arrays=arrays, notices=notices)


def few_exceeding_notices(exceeding: int) -> list[Notice]:
    if exceeding >= null.FEW_EXCEEDING:
        return []
    message = (
        f"The observed q² is reached by {exceeding or 'none'} of the replicas. To measure so "
        "small a p-value, add `tail: {}` to the input."
    )
    return [Notice("few_exceeding", message)]


def status_counts(found: Refits) -> Ints:
    return np.bincount(found.status, minlength=len(Status))


def _failures(status: Ints) -> tuple[str, str]:
    """What went wrong, and the remedy for the commonest cause."""
    causes = sorted((cause for cause in FAILURES if status[cause]), key=lambda c: -status[c])
    detail = "; ".join(f"on {status[cause]:,} {FAILURES[cause]}" for cause in causes)
    text = f"{status[1:].sum():,} of {status.sum():,} replicas failed ({detail})"
    return text, _REMEDIES[causes[0]]


def check_failures(status: Ints) -> None:
    if too_few_converged(status[Status.CONVERGED], status.sum()):
        text, remedy = _failures(status)
        raise FitError(f"{text}, so no p-value can be trusted. {remedy}", ("fit",))


def _failure_notices(status: Ints, p: BootstrapP) -> list[Notice]:
    """Failed replicas are the extreme ones, so leaving them out biases p."""
    low, high = p.interval
    if high - low <= p.mc_error and not status[Status.UNDEFINED]:
        return []
    text, remedy = _failures(status)
    message = (
        f"{text}. Depending on whether they would have exceeded q², p is {low:.3g} to {high:.3g}. "
        f"{remedy}"
    )
    return [Notice("replicas_failed", message)]


def _weighting_notices(problem: Problem, fit: Fit, other_cut: float) -> list[Notice]:
    if problem.weighting.frozen and not problem.is_exact:
        message = (
            "The covariance is frozen, so the null distribution leaves out its fluctuation, and "
            "p is too small if there are few samples. Remove covariance.frozen to include it."
        )
        return [Notice("frozen_covariance", message)]
    if problem.weighting.traits.cuts_modes and other_cut:
        message = (
            f"The fit loses {fit.modes_cut} modes, but {100 * other_cut:.3g}% of the replicas "
            "lose another number: the threshold is not in a gap of the spectrum. Move it, or "
            "set covariance.drop."
        )
        return [Notice("modes_vary", message)]
    return []
