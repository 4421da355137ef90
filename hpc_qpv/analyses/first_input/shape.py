"""What a correlator's means show before any fit: its symmetry, and the times worth fitting."""

from contextlib import suppress
from typing import Any

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.checks import varies
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.symmetry import fold

SIGNAL = 3.0
"""A mean this many standard errors from zero counts as a signal."""
NEGLIGIBLE = 0.1
"""A backward state below this many standard errors is ignored."""
MIN_FORWARD = 6


def folded(correlator: Correlator) -> tuple[Correlator, dict[str, Any]]:
    """Fold where the data has one parity and clearly lacks the other.

    Also returns the keys that do so.
    """
    if not changes(correlator):
        return correlator, {}
    span = int(correlator.times[0] + correlator.times[-1])
    for period in (span + 1, span):
        passed = {}
        for parity in ("even", "odd"):
            with suppress(InputError):
                passed[parity] = fold(correlator, parity, period, correlator.times)
        for parity, (half, notices) in passed.items():
            if len(passed) == 1 and all(notice.code != "fold_asymmetric" for notice in notices):
                return half, {"period": period, "fold": parity}
    return correlator, {}


def changes(correlator: Correlator) -> bool:
    """Whether the mean clearly depends on time, if only by a little as for a light pion."""
    means, errors, _ = _means(correlator)
    sizes = np.abs(means)
    return bool(len(sizes)) and sizes.max() - sizes.min() > max(
        sizes.max() / 10, 2 * SIGNAL * errors[sizes.argmax()]
    )


def _means(correlator: Correlator) -> tuple[Floats, Floats, Ints]:
    """The means, their errors and the times, where the samples are finite and vary."""
    good = [np.isfinite(column).all() and varies(column) for column in correlator.samples.T]
    samples = correlator.samples[:, good]
    size = np.abs(samples).max(axis=0)
    errors = size * (samples / size).std(axis=0) / np.sqrt(len(samples) - 1)
    return size * (samples / size).mean(axis=0), errors, correlator.times[good]


def sound_times(correlator: Correlator) -> Ints:
    """The longest run of times at which the samples are finite and vary."""
    sound = _means(correlator)[2]
    if len(sound) < 2:
        cause = "are all finite" if np.isnan(correlator.samples).any() else "vary"
        remark = " (the others hold NaN)" * (cause != "vary")
        message = f"it has no two times at which the samples {cause}{remark}"
        raise InputError(f"{correlator.origin}: {message}")
    return _longest_run(sound, correlator.times)


def forward_times(correlator: Correlator, *, is_periodic: bool) -> Ints:
    """The longest run of times with a signal that decays from the source.

    Unless the model has the backward state, it ends where that is negligible.
    """
    means, errors, times = _means(correlator)
    sizes = np.abs(means)
    clear = sizes > SIGNAL * errors
    # An oscillating state may cancel every other time.
    clear[1:-1] |= clear[:-2] & clear[2:]
    envelope = np.maximum(sizes + errors, np.append(sizes[1:], 0))
    peak = int(sizes[: len(sizes) // 2 + 1].argmax())
    turn = peak + int(envelope[peak:].argmin())
    clear[: max(peak - 1, 0)] = False
    if not is_periodic and (clear & (sizes > 1.5 * envelope[turn]))[turn:].any():
        # The two states are equal at the turn, and the backward one is taken to be as heavy.
        # Their size there comes from earlier times, since at the turn they may cancel.
        step = (turn - peak) // 5
        at_turn = envelope[turn - step] ** 2 / envelope[turn - 2 * step]
        backward = at_turn**2 / envelope
        too_late = (backward > NEGLIGIBLE * errors) | (np.arange(len(times)) > len(times) // 2)
        end = peak + int(np.append(too_late[peak:turn], True).argmax())
        clear[max(end, min(peak + MIN_FORWARD, turn)) :] = False
    return _longest_run(times[clear], correlator.times)


def _longest_run(times: Ints, stored: Ints) -> Ints:
    breaks = np.flatnonzero(np.diff(np.searchsorted(stored, times)) > 1) + 1
    return max(np.split(times, breaks), key=len)


def ends_flat(correlator: Correlator) -> bool:
    """Whether it decays from the start and levels off at the last time, as folded data does."""
    means, errors, times = _means(correlator)
    sizes = np.abs(means)
    if len(means) < 6 or times[-1] <= 0 or not means.all() or sizes.argmax() > 1:
        return False
    slopes = -np.diff(np.log(sizes))
    is_lowest = sizes[-1] < sizes.min() + SIGNAL * errors[-1]
    return bool(abs(slopes[-1]) < np.median(slopes) / 2 and is_lowest)


def columns(correlator: Correlator, times: Ints) -> Floats:
    return correlator.samples[:, np.isin(correlator.times, times)]


def rough_state(correlator: Correlator, times: Ints) -> tuple[float, float]:
    """The amplitude and the energy of one state, through two times in the middle."""
    means = columns(correlator, times).mean(axis=0)
    early = min(len(times) // 4, len(times) - 3)
    late = early + max(len(times) // 6, 1) * 2
    # The larger of two neighbours, as an oscillating state may cancel either.
    offset = int(late + 1 < len(times) and abs(means[early + 1]) > abs(means[early]))
    with np.errstate(all="ignore"):
        energy = np.log(abs(means[early + offset] / means[late + offset]))
        energy /= times[late] - times[early]
        amplitudes = (means * np.exp(energy * times))[early : late + 1]
    weights = np.r_[0.5, np.ones(len(amplitudes) - 2), 0.5]
    amplitude = float(np.average(amplitudes, weights=weights))
    return (amplitude, float(energy)) if np.isfinite(amplitude) and amplitude else (0.0, 0.0)


def is_concave(correlator: Correlator, times: Ints) -> bool:
    """Whether the effective mass clearly rises somewhere, which positive amplitudes rule out."""
    samples = columns(correlator, times)
    means = samples.mean(axis=0)

    def bends(values: Floats, step: int) -> Floats:
        return values[..., 2 * step :] - 2 * values[..., step:-step] + values[..., : -2 * step]

    with np.errstate(all="ignore"):
        for step in (2, 4):  # even, to compare like with like where a state oscillates
            errors = bends(samples / means, step).std(axis=0) / np.sqrt(len(samples))
            if np.any((bends(np.log(np.abs(means)), step) < -SIGNAL * errors)[:MIN_FORWARD]):
                return True
    return False


def oscillates(correlator: Correlator, times: Ints) -> bool:
    """Whether the effective mass zigzags by more than its noise, at three times in a row."""
    samples = columns(correlator, times)
    means = samples.mean(axis=0)
    if len(times) < 6 or not means.all():
        return False
    bends = np.diff(np.log(np.abs(means)), 2)
    errors = np.diff(samples / means, 2).std(axis=0) / np.sqrt(len(samples))
    zigzag = np.sign(bends) * (np.abs(bends) > SIGNAL * errors)
    flips = np.sign(means[1:]) != np.sign(means[:-1])
    turns = zigzag[1:] * zigzag[:-1] < 0
    return bool((turns[1:] & turns[:-1]).any() or (flips[1:] & flips[:-1]).any())
