"""Data in absolute time: the shift of its source to t = 0, and the signs that one is needed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.order import MAX_NAMED, Chain

MIN_SAMPLES = 8
MIN_TIMES = 8
MAX_EXAMINED = 2000
"""The number of rows that are searched for the source."""
NEAR = 2
"""Contact terms, an odd parity and oscillating states move a peak up to so far from its source."""
SYMMETRIC = 10.0
"""The mean square of C(s + t) ∓ C(s − t), in naive errors. It allows for autocorrelation."""
SHARP = 4.0
"""A single measurement shows its source if it is so many times its median there."""


def shifted(
    samples: Floats, times: Ints, sources: Ints, entry: MeasuredEntry, key: str = "source_time"
) -> tuple[Floats, Ints]:
    """Each row with its source moved cyclically to t = 0, and the new times.

    `sources` has one time for each row, or one for all.
    """
    period = entry.period or len(times)
    held = f"the data holds {len(times)} times ({times[0]}..{times[-1]})"
    if times[-1] - times[0] >= period:
        message = f"{held}, which a period of {period} cannot hold. Set period"
        raise InputError(message, ("period",))
    last = max(int(times[-1]), period - 1)
    if len(outside := sources[(sources < min(times[0], 0)) | (sources > last)]):
        message = (
            f"the source time {outside[0]} is outside the lattice: {held}. Give a time in that "
            "range"
        )
        raise InputError(message, (key,))
    if len(times) < period and np.ptp(sources):
        message = f"{held}, but sources at different times need all {period}. Check period"
        raise InputError(message, (key,))
    separations = times - sources[:, None]
    order = np.argsort(separations % period, axis=1)
    if entry.antiperiodic:
        samples = np.where(separations // period % 2, -samples, samples)
    return np.take_along_axis(samples, order, axis=1), np.sort(separations[0] % period)


def from_source(chains: Sequence[Chain], entry: MeasuredEntry) -> tuple[list[Chain], list[Notice]]:
    """Apply `source_time`, and see whether the source is then at t = 0."""
    if not entry.source_time:
        return list(chains), _check_source(chains, entry)
    moved, notices = [], []
    for chain, sources in zip(chains, _source_times(chains, entry.source_time), strict=True):
        notices += check_boundary(chain.samples, sources, entry)
        samples, times = shifted(chain.samples, chain.times, sources, entry)
        moved.append(replace(chain, samples=samples, times=times, extent=times, coordinate=None))
    return moved, notices + _check_source(moved, entry)


def averaged(
    values: Floats, times: Ints, entry: MeasuredEntry
) -> tuple[Floats, Ints, list[Notice]]:
    """Apply `average_over` to values of the shape (configurations, sources, times)."""
    count, n_sources, n_times = values.shape
    if not isinstance(entry.average_over, dict):
        with np.errstate(all="ignore"):
            notices = check_aligned(values.mean(axis=0), "average_over: {AXIS: [0, 16, …]}")
            return values.mean(axis=1), times, notices
    (given,) = entry.average_over.values()
    if len(given) != n_sources:
        message = f"{len(given)} source times for an axis of {n_sources}. Give one each"
        raise InputError(message, ("average_over",))
    rows, sources = values.reshape(-1, n_times), np.tile(given, count)
    moved, times = shifted(rows, times, sources, entry, "average_over")
    with np.errstate(all="ignore"):
        return moved.reshape(values.shape).mean(axis=1), times, check_boundary(rows, sources, entry)


def check_aligned(sources: Floats, remedy: str) -> list[Notice]:
    """`sources` has a row for each of the measurements that are averaged."""
    message = (
        "the sources that are averaged peak at different times, as in absolute time, so their "
        f"mean is not a correlator. State their times, with {remedy}."
    )
    return [Notice("source_not_at_zero", message, affects_values=True)] * peaks_differ(sources)


def _source_times(chains: Sequence[Chain], given: int | list[int] | dict[int, int]) -> list[Ints]:
    """The setting `source_time` for each chain, whose rows are in Monte Carlo order."""
    if isinstance(given, int):
        return [np.array([given]) for _ in chains]
    lengths = [len(chain.samples) for chain in chains]
    if isinstance(given, dict):
        own = [chain.numbers for chain in chains if chain.numbers is not None]
        numbers = np.concatenate(own).tolist() if own else []
        if len(set(numbers)) < sum(lengths):
            message = "the configurations have no distinct numbers. Give a list, in their order"
            raise InputError(message, ("source_time",))
        if absent := [number for number in numbers if number not in given]:
            message = (
                f"it lacks the configuration {listing(absent, MAX_NAMED)}. Add its source time"
            )
            raise InputError(message, ("source_time",))
        given = [given[number] for number in numbers]
    if len(given) != sum(lengths):
        raise InputError(
            f"{len(given)} source times for {sum(lengths)} configurations. Give one number, or one "
            "for each configuration, chain after chain and before skip, every and exclude",
            ("source_time",),
        )
    return np.split(np.array(given), np.cumsum(lengths)[:-1])


def check_boundary(samples: Floats, sources: Ints, entry: MeasuredEntry) -> list[Notice]:
    """Whether the sign across the lattice's boundary is the stated one, before a shift."""
    count = samples.shape[1]
    if count < MIN_TIMES or count != (entry.period or count):
        return []
    # At the source itself, the sign may change for other reasons.
    is_away = np.broadcast_to((sources % count > 0) & (sources % count < count - 1), len(samples))
    signs = np.sign(samples[:, [-2, -1, 0, 1]][is_away])
    if len(signs) < MIN_SAMPLES:
        return []
    before, across, after = np.mean(signs[:, 1:] * signs[:, :-1], axis=0)
    if min(before, after) < 0.6 or not across * (1 if entry.antiperiodic else -1) > 0.6:
        return []
    message = (
        f"it {'keeps' if entry.antiperiodic else 'changes'} its sign from the last time to the "
        "first, so the times that the shift carries across the boundary have the wrong sign. Set "
        f"antiperiodic: {str(not entry.antiperiodic).lower()}."
    )
    return [Notice("boundary_sign", message, affects_values=True)]


def find_source(samples: Floats) -> int:
    """The column of the source, in data that covers one period. It is 0 unless the mean clearly
    peaks elsewhere, and is symmetric about that time or falls steeply from it."""
    samples, period = samples[:MAX_EXAMINED], samples.shape[1]
    if len(samples) < MIN_SAMPLES or period < MIN_TIMES or not _is_usable(samples):
        return 0
    samples = samples / np.abs(samples).max()
    sizes = np.abs(samples.mean(axis=0))
    peak = int(sizes.argmax())
    ahead = sizes[(peak + np.array([1, 2, 3, 4, period // 4, period // 2])) % period]
    # It falls after its source, and ever more slowly; a bump does not.
    if ahead[:2].max() <= ahead[2:4].max() or sizes[peak] + ahead[5] < 2 * ahead[4]:
        return 0
    signed = samples[:, [peak, 0]] * np.sign(samples[:, [peak, 0]].mean(axis=0))
    is_higher = _squared_pulls(signed[:, :1] - signed[:, 1:]) > 5**2
    at_zero = _asymmetry(samples, 0)
    asymmetry = {t % period: _asymmetry(samples, t) for t in range(peak - NEAR, peak + NEAR + 1)}
    centre = min(asymmetry, key=lambda t: (asymmetry[t], t != peak))
    # Data that is symmetric about 0 is so about the middle too; there the size tells them apart.
    is_better = is_higher if 2 * centre == period else at_zero > 4 * asymmetry[centre] + SYMMETRIC
    if asymmetry[centre] < SYMMETRIC and is_better:
        return centre
    is_cusp = max(sizes[peak - 1], ahead[0]) < 0.9 * sizes[peak] > 3 * np.median(sizes)
    is_contact = min(peak, period - peak) <= NEAR and 3 * sizes[0] > sizes[peak]
    return peak if is_higher and is_cusp and not is_contact and at_zero > SYMMETRIC else 0


def _is_usable(samples: Floats) -> bool:
    return bool(np.isfinite(samples).all() and samples.any())


def _squared_pulls(differences: Floats) -> float:
    """The mean square of the columns' means, in their naive errors."""
    variances = differences.var(axis=0, ddof=1) / len(differences)
    return float(np.mean(differences.mean(axis=0) ** 2 / (variances + 1e-24)))


def _asymmetry(samples: Floats, centre: int) -> float:
    period = samples.shape[1]
    steps = np.arange(1, (period + 1) // 2)
    later, earlier = samples[:, (centre + steps) % period], samples[:, (centre - steps) % period]
    return min(_squared_pulls(later - earlier), _squared_pulls(later + earlier))


def peaks_differ(rows: Floats) -> bool:
    """Whether single measurements show their sources, and at different times."""
    sizes, period = np.abs(rows[:MAX_EXAMINED]), rows.shape[1]
    if period < MIN_TIMES or not _is_usable(sizes):
        return False
    peaks = sizes.argmax(axis=1)
    around = np.take_along_axis(sizes, (peaks[:, None] + [0, 1, 2]) % period, axis=1)
    # Noise has peaks too, but nothing follows them.
    is_sharp = (around > np.median(sizes, axis=1)[:, None] * [SHARP, 2, 2]).all(axis=1)
    distances = (peaks - np.bincount(peaks).argmax() + period // 2) % period - period // 2
    return bool(is_sharp.mean() > 0.9 and np.mean(np.abs(distances) > 2 * NEAR) > 0.25)


def _check_source(chains: Sequence[Chain], entry: MeasuredEntry) -> list[Notice]:
    """For periodic data, after any shift. `source_time: 0` confirms the time as it is."""
    times = chains[0].times
    if (
        entry.source_time == 0
        or not entry.period
        or {len(times), np.ptp(times) + 1} != {entry.period}
    ):
        return []
    samples = np.concatenate([chain.samples[:MAX_EXAMINED] for chain in chains])
    samples = samples[:, np.argsort(times % entry.period)]
    if peaks_differ(samples):
        seen = "its configurations peak at different times"
        remedy = "Give source_time as a list, with one time for each configuration"
    elif source := find_source(samples):
        seen = f"its source seems to be at t = {source}"
        stated = entry.source_time or 0
        remedy = "Check source_time"
        if isinstance(stated, int):
            remedy = f"Set source_time: {(stated + source) % entry.period}"
    else:
        return []
    is_shifted = entry.is_shifted
    message = (
        f"{'after the shift, ' * is_shifted}{seen}, but models count t from a source at 0, so "
        f"amplitudes and energies come out wrong. {remedy}"
        f"{', or source_time: 0 if the times are right' * (not is_shifted)}."
    )
    return [Notice("source_not_at_zero", message, affects_values=True)]
