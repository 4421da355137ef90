"""Averages that a symmetry allows, and the test that the data has it."""

from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.correlator import Correlator

BINS = 10
"""Errors come from this many long bins, so that autocorrelation does not mimic asymmetry."""
BROKEN = 10.0
"""A difference of this many standard errors breaks the symmetry. Student's t with 9 degrees of
freedom exceeds it 4 times in a million."""
SIGNS = {"even": 1.0, "odd": -1.0}


def broken_fraction(one: Floats, other: Floats) -> float:
    """The fraction of the columns in which two sets of samples clearly differ in the mean."""
    finite = np.isfinite(one).all(axis=0) & np.isfinite(other).all(axis=0)
    if len(one) < BINS or not finite.any():
        return 0.0
    one, other = one[:, finite], other[:, finite]
    size = np.maximum(np.abs(one).max(axis=0), np.abs(other).max(axis=0))
    size[size == 0] = 1
    bins = np.array([part.mean(axis=0) for part in np.array_split(one / size - other / size, BINS)])
    error = bins.std(axis=0, ddof=1) / np.sqrt(BINS)
    return float(np.mean(np.abs(bins.mean(axis=0)) > np.maximum(BROKEN * error, 1e-5)))


def fold(
    correlator: Correlator, parity: str, period: int, extent: Ints
) -> tuple[Correlator, list[Notice]]:
    """Keep t ≤ period/2, as the mean of C(t) and ±C(period − t) where both are stored."""
    _check_extent(extent, period)
    times, samples = correlator.times, correlator.samples
    kept = np.flatnonzero(2 * times <= period)
    paired = kept[np.isin(period - times[kept], times)]
    mirrors = np.searchsorted(times, period - times[paired])
    distinct = paired != mirrors
    notices = _check_symmetry(samples[:, paired[distinct]], samples[:, mirrors[distinct]], parity)
    folded = samples[:, : len(kept)].copy()
    with np.errstate(invalid="ignore"):
        folded[:, paired] = samples[:, paired] / 2 + SIGNS[parity] * samples[:, mirrors] / 2
    alone = extent[~np.isin(period - extent, extent) & (extent % period != 0)]
    if len(alone):
        message = (
            f"period − t is not stored for t={listing(alone, 6)}. Up to {period // 2} such a "
            "time is kept without averaging; beyond, it is left out."
        )
        notices.append(Notice("fold_unpaired", message))
    coordinate = None if correlator.coordinate is None else correlator.coordinate[kept]
    return replace(correlator, samples=folded, times=times[kept], coordinate=coordinate), notices


def _check_extent(extent: Ints, period: int) -> None:
    held = f"the data holds t={extent[0]}..{extent[-1]}"
    if extent[0] < 0 or extent[-1] > period:
        message = f"{held}, which does not fit in a period of {period}; check period and first_t"
        raise InputError(message, ("period",))
    if not np.isin(period - extent[2 * extent < period], extent).any():
        raise InputError(
            f"{held}, with no pair t and {period} − t: it has been folded already, or the period "
            "is wrong. Remove fold and keep period",
            ("fold",),
        )


def _check_symmetry(near: Floats, far: Floats, parity: str) -> list[Notice]:
    sign = SIGNS[parity]
    if near.size and np.array_equal(near, sign * far, equal_nan=True):
        return [Notice("already_symmetrised", "its two halves are equal: it was folded already.")]
    broken = broken_fraction(near, sign * far)
    if not broken:
        return []
    problem = (
        f"the data is not symmetric ({parity}): C(t) and {'−' if sign < 0 else ''}C(period − t) "
        f"differ by over {BROKEN:.0f} standard errors at {broken:.0%} of the times"
    )
    if broken < 0.25:
        return [Notice("fold_asymmetric", f"{problem}. Check period, source_time and fold.")]
    if not broken_fraction(near, -sign * far):
        remedy = f"Set fold: {'odd' if sign > 0 else 'even'}"
    else:
        remedy = (
            "Check period and first_t, or give source_time; if it is not periodic or is folded "
            "already, remove fold"
        )
    raise InputError(f"{problem}. {remedy}", ("fold",))


def has_signal(samples: Floats, beside: Floats, resampled: str | bool | None) -> bool:
    """Whether the mean is far from zero at two times, and more than rounding of `beside`."""
    root = np.sqrt(len(samples))
    error = {"bootstrap": 1, "jackknife": root}.get(str(resampled), 1 / root)
    with np.errstate(all="ignore"):
        floor = np.maximum(6 * error * samples.std(axis=0), 1e-5 * np.abs(beside.mean(axis=0)))
        return bool(np.sum(np.abs(samples.mean(axis=0)) > floor) >= 2)


def symmetrise(one: Correlator, other: Correlator) -> tuple[Correlator, list[Notice]]:
    """The mean of a matrix element and its transpose."""
    if not np.array_equal(one.times, other.times):
        raise InputError(f"{one.origin} and {other.origin} differ in their times", ("matrix",))
    notices = []
    if broken_fraction(one.samples, other.samples) >= 0.25:
        message = "it and its transpose clearly differ, yet are averaged; check signs and phases."
        notices.append(Notice("matrix_asymmetric", message))
    with np.errstate(invalid="ignore"):
        return replace(one, samples=one.samples / 2 + other.samples / 2), notices
