"""Errors of the parameters and their functions: bootstrap, jackknife or Γ method.

Equation numbers are those of Illa's chapter on error estimation (arXiv:2109.10068). Resamples
are not recentred, and each has its own covariance (CEK III A).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats
from hpc_qpv.core.diagnostics import FitError, Notice, listing
from hpc_qpv.core.jobs import Executor, StageKey, Tally
from hpc_qpv.core.streams import stream_key
from hpc_qpv.core.summary import HEAVY_TAILED, Quantity
from hpc_qpv.fitting.ghosts import Ghosts
from hpc_qpv.fitting.refit import BATCH, Refitter, Resampler
from hpc_qpv.fitting.response import prior_effects, response
from hpc_qpv.model.undefined import LIKELY_CAUSES
from hpc_qpv.problem.problem import Fit, Problem, Quantities

ONE_SIGMA = (0.15865525393145707, 0.8413447460685429)
LINEAR_RANGE = (0.25, 2.0)
"""The ratios of linearised to resampled error that count as linear. Few samples lower the ratio."""

MAX_UNDEFINED = ONE_SIGMA[0]
"""A function that is undefined on a larger share of the replicas has no 68% interval."""


@dataclass(frozen=True)
class ErrorJob:
    """Bootstrap replicas; or without a key, the jackknife's blocks, ensemble after ensemble."""

    problem: Problem
    fit: Fit
    key: int | None
    grain: int = BATCH

    @cached_property
    def _resampler(self) -> Resampler:
        return Refitter.shared(self.problem).about_data(self.fit, drawn=self.key is not None)

    def __call__(self, start: int, stop: int) -> Tally:
        if self.key is not None:
            return Tally(rows={"values": self._resampler.replicas(self.key, start, stop).values})
        parts = [
            self._leave_out(first, min(first + BATCH, stop)) for first in range(start, stop, BATCH)
        ]
        return Tally(rows={"values": np.concatenate(parts)})

    def _leave_out(self, start: int, stop: int) -> Floats:
        no_noise = np.zeros((stop - start, len(self.problem.priors)))
        return self._resampler.given(self._without_blocks(start, stop), no_noise).values

    def _without_blocks(self, start: int, stop: int) -> Floats:
        """The jackknife's multiplicities. Beyond the last block they are those of the data."""
        pairs = zip(self.problem.ensembles, self._resampler.refitter.schemes, strict=True)
        sizes = [np.full(one.n_blocks, one.block // scheme.unit_size) for one, scheme in pairs]
        block_of_unit = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
        return 1.0 * (block_of_unit != np.arange(start, stop)[:, None])


@dataclass(frozen=True)
class ObservedErrorJob(ErrorJob):
    """For a problem whose last points are only measured: the refits, and beside them those points.

    The ensembles of the refits come first in the problem, so both get the same draws.
    """

    n_observed: int = 0
    refits: ErrorJob | None = None

    def __call__(self, start: int, stop: int) -> Tally:
        firsts = range(start, stop, BATCH)
        points = np.concatenate([self._points(one, min(one + BATCH, stop)) for one in firsts])
        fitted = [self.refits(start, stop).rows["values"]] if self.refits else []
        return Tally(rows={"values": np.hstack([*fitted, points[:, -self.n_observed :]])})

    def _points(self, start: int, stop: int) -> Floats:
        resampler = self._resampler
        given = self._without_blocks(start, stop) if self.key is None else None
        points: Floats = resampler.refitter.kernel.measure_replicas(
            resampler.original, stop - start, self.key or 0, start, given
        )
        return points + resampler.shift[: len(self.problem.points)]


Refitted = tuple[Problem, Fit]
"""The fit itself, within a problem that also has the data that its functions name."""


def _job(
    problem: Problem, fit: Fit, quantities: Quantities, key: int | None, refitted: Refitted | None
) -> ErrorJob:
    if not quantities.n_observed:
        return ErrorJob(problem, fit, key)
    refits = ErrorJob(*refitted, key) if refitted else None
    return ObservedErrorJob(problem, fit, key, n_observed=quantities.n_observed, refits=refits)


@dataclass(frozen=True)
class Uncertainty:
    """Arrays run over the quantities: all parameters, then the functions."""

    method: str
    values: Floats
    covariance: Floats
    bias: Floats | None = None
    interval: Floats | None = None
    """The central 68% of the bootstrap replicas, shape (quantities, 2)."""

    resampled: Floats | None = None
    """One row for each resample; NaN where its fit failed or has a ghost state."""

    failed: int = 0
    ghosts: int = 0
    notices: list[Notice] = field(default_factory=list)
    calibrated: Floats | None = None
    """The calibrated errors; NaN where a quantity has none."""

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def agrees_with(self, linearised: Floats) -> Flags:
        """Where the linearised fit describes a quantity. It does not at a zero of a², say."""
        least, most = LINEAR_RANGE
        return (linearised >= least * self.errors) & (linearised <= most * self.errors)

    def quantity(self, index: int) -> Quantity:
        value = self.values[index]
        calibrated = np.nan if self.calibrated is None else self.calibrated[index]
        return Quantity(
            value=value,
            error=self.errors[index],
            calibrated_error=None if np.isnan(calibrated) else calibrated,
            interval=None if self.interval is None else tuple(self.interval[index]),
            bias_corrected=None if self.bias is None else value - self.bias[index],
        )


def bootstrap_errors(
    problem: Problem,
    fit: Fit,
    quantities: Quantities,
    replicas: int,
    seed: int,
    executor: Executor,
    refitted: Refitted | None = None,
) -> Uncertainty:
    job = _job(problem, fit, quantities, stream_key(seed, "errors"), refitted)
    found = _resample(job, replicas, quantities, executor)
    values = found.values
    shifts = found.resampled[found.kept] - values
    bias, centred, quantiles = _spread(shifts)  # eq. 12
    blocks = min(ensemble.n_blocks for ensemble in problem.ensembles)
    covariance = blocks / (blocks - 1) * centred.T @ centred / len(centred)  # eq. 13
    interval = values[:, None] + quantiles
    skewed = np.sqrt(np.diag(covariance)) > HEAVY_TAILED * np.ptp(interval, axis=1) / 2
    if skewed.any():
        skewed &= ~_is_log_normal(problem, quantities, shifts + values)
    if names := _named(skewed, quantities):
        message = (
            f"Some far-off resamples dominate the standard deviation of {listing(names)}, so it is "
            "not the quoted error. Stabilise the fit with priors or fewer states."
        )
        found.notices.append(Notice("heavy_tailed_errors", message, quantities=names))
    return replace(found.described("bootstrap", covariance, bias), interval=interval)


def _is_log_normal(problem: Problem, quantities: Quantities, resampled: Floats) -> Flags:
    """A wide `log_prior` gives its parameter a long tail by design, which needs no warning."""
    names = (*quantities.parameters, *quantities.functions)
    with np.errstate(all="ignore"):
        logarithms = np.log(resampled)
        half = np.ptp(_quantiles(logarithms, (0.16, 0.84)), axis=0) / 2
        is_normal = logarithms.std(axis=0) < HEAVY_TAILED * half
    return np.isin(names, problem.priors.labels) & is_normal


def _spread(shifts: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of each column, the deviations from it, and the ends of its central 68%.

    A column with a few undefined rows is judged by the others, which then count for more.
    """
    mean, quantiles = shifts.mean(axis=0), _quantiles(shifts, ONE_SIGMA).T
    centred, lost = shifts - mean, np.isnan(shifts).mean(axis=0)
    for index in np.flatnonzero((lost > 0) & (lost <= MAX_UNDEFINED)):
        own = shifts[:, index]
        mean[index], quantiles[index] = np.nanmean(own), np.nanquantile(own, ONE_SIGMA)
        centred[:, index] = np.nan_to_num(own - mean[index]) / np.sqrt(1 - lost[index])
    return mean, centred, quantiles


def _quantiles(rows: Floats, levels: tuple[float, float]) -> Floats:
    """The quantiles of each column. np.quantile gives the same, but is several times slower."""
    ordered, places = np.sort(rows.T), (len(rows) - 1) * np.array(levels)
    below = places.astype(int)
    lower, upper = ordered[:, below], ordered[:, np.minimum(below + 1, len(rows) - 1)]
    return np.where(
        np.isnan(ordered[:, -1]), np.nan, (lower + (upper - lower) * (places - below)).T
    )


def jackknife_errors(
    problem: Problem,
    fit: Fit,
    quantities: Quantities,
    executor: Executor,
    refitted: Refitted | None = None,
) -> Uncertainty:
    counts = [ensemble.n_blocks for ensemble in problem.ensembles]
    job = _job(problem, fit, quantities, None, refitted)
    found = _resample(job, sum(counts), quantities, executor)
    if found.failed:
        raise FitError(
            f"{found.failed} of {sum(counts)} jackknife fits failed, and the jackknife needs them "
            "all. Use the method bootstrap, or stabilise the fit with priors or fewer states.",
            ("errors", "method"),
        )
    # No sample carries the priors' errors, so they are propagated linearly.
    of_priors = prior_effects(problem, response(fit))
    covariance = linear_errors(fit, quantities, of_priors @ of_priors.T).covariance
    bias, ends = np.zeros(len(found.values)), np.cumsum(counts)[:-1]
    for rows, kept in zip(np.split(found.resampled, ends), np.split(found.kept, ends), strict=True):
        shifts, count = rows[kept] - found.values, len(rows)
        centred = shifts - shifts.mean(axis=0)
        covariance += (count - 1) / max(len(centred), 1) * centred.T @ centred  # eq. 7
        bias += (count - 1) * shifts.mean(axis=0)  # eq. 6
    return found.described("jackknife", covariance, bias)


def linear_errors(fit: Fit, quantities: Quantities, covariance: Floats) -> Uncertainty:
    """The errors that follow from a covariance of the free parameters, such as the Γ method's."""
    values, gradient = quantities.program.linearise(fit.values)
    gradient[~np.isfinite(values + gradient.sum(axis=1))] = np.nan
    notices = _undefined_notices(gradient.T, quantities)
    return Uncertainty("gamma", values, gradient @ covariance @ gradient.T, notices=notices)


@dataclass(frozen=True)
class _Resamples:
    """The quantities of the fit and of each resample."""

    values: Floats
    resampled: Floats
    kept: Flags
    failed: int
    notices: list[Notice]

    def described(self, method: str, covariance: Floats, bias: Floats) -> Uncertainty:
        ghosts = int(np.sum(~self.kept)) - self.failed
        counts = (self.failed, ghosts)
        return Uncertainty(
            method, self.values, covariance, bias, None, self.resampled, *counts, self.notices
        )


def _resample(job: ErrorJob, count: int, quantities: Quantities, executor: Executor) -> _Resamples:
    parameters = executor.run(StageKey("errors"), job, count).rows["values"]
    of_fit = parameters[:, : parameters.shape[1] - quantities.n_observed]
    fitted = np.isfinite(of_fit).all(axis=1)
    if fitted.sum() < max(count / 2, 2):
        raise FitError(
            f"{np.sum(~fitted)} of {count} resamples could not be fitted, so the parameters have "
            "no errors. Fit fewer states or less noisy times, or give priors.",
            ("fit",),
        )
    refits = job.refits if isinstance(job, ObservedErrorJob) else job
    ghosts, of_ghosts = np.zeros(count, bool), list[Notice]()
    if refits:
        ghosts, of_ghosts = Ghosts(refits.problem, refits.fit).left_out(of_fit)
    kept, failed = fitted & ~ghosts, int(np.sum(~fitted))
    resampled = quantities.program(parameters)
    resampled[~np.isfinite(resampled) | ~kept[:, None]] = np.nan
    notices = _failure_notices(failed, count) + of_ghosts
    notices += _lost_notices(resampled[kept], quantities, is_drawn=job.key is not None)
    return _Resamples(quantities.program(job.fit.values), resampled, kept, failed, notices)


def _failure_notices(failed: int, count: int) -> list[Notice]:
    message = (
        f"{failed} of {count} resamples for the errors could not be fitted. They are likely the "
        "extreme ones, so the errors may be too small. Stabilise the fit with priors or fewer "
        "states."
    )
    return [Notice("error_replicas_failed", message)] if failed else []


def _lost_notices(rows: Floats, quantities: Quantities, is_drawn: bool) -> list[Notice]:
    """The functions that have no value on some resamples, with the counts."""
    names, lost = (*quantities.parameters, *quantities.functions), np.isnan(rows).sum(axis=0)
    has_error = lost <= MAX_UNDEFINED * len(rows) * is_drawn
    notices = []
    for chosen, effect in (
        (has_error, "The error comes from the other resamples, and so is likely too small."),
        (~has_error, "Without them no error can be given."),
    ):
        if counts := [f"{names[i]} on {lost[i]:,}" for i in np.flatnonzero(chosen & (lost > 0))]:
            message = (
                f"Undefined: {listing(counts, 6)} of {len(rows):,} resamples. {effect} The cause "
                f"is {LIKELY_CAUSES}. Check the bounds, or use less noisy data."
            )
            own = _named(chosen & (lost > 0), quantities)
            notice = Notice("function_undefined", message, affects_values=True, quantities=own)
            notices.append(notice)
    return notices


def _undefined_notices(rows: Floats, quantities: Quantities) -> list[Notice]:
    names = _named(np.isnan(rows.sum(axis=0)), quantities)
    message = (
        f"{listing(names)}: undefined at or near the fit, so no error can be given. Check the "
        "formula at the fitted values."
    )
    return [Notice("function_undefined", message, quantities=names)] if names else []


def _named(chosen: Flags, quantities: Quantities) -> tuple[str, ...]:
    names = (*quantities.parameters, *quantities.functions)
    return tuple(names[index] for index in np.flatnonzero(chosen))
