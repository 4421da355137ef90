"""Tells time, configurations and channels apart, by how the size of the numbers runs along each.

Along time it changes smoothly. Along the configurations it is stationary: rough, however long
the autocorrelation, and narrow. Channels are few, or differ by much more than configurations do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats

SMOOTH = 8.0
"""The log likelihood ratio against a random walk, the smoothest that a Markov chain gets."""
MAX_UNEXPLAINED = 0.08
"""The share of the variance that a parabola may leave."""
MIN_SAMPLES = 8
USUAL_SPREAD = 0.1
"""The usual spread of log |C| between configurations. A smaller one is no further evidence."""
LIKELIER, FAR_LIKELIER = 2.0, 10.0
"""The factors in `likeness_to_samples` that overrule a convention, and a setting."""
WIDER = 3.0
"""An axis whose spread is this many times another's holds channels, if the other can be samples."""
ORDERED = 0.85
"""A profile has a trend if its correlation with the index is above this."""
LARGEST_DRIFT = 0.3
"""The spread that thermalisation may give to a chain."""


@dataclass(frozen=True)
class Profile:
    """The mean of log |value| as a function of the position along one axis."""

    length: int
    spread: float
    is_smooth: bool
    is_ordered: bool = False
    """It rises or falls throughout, as over sorted momenta."""

    returns: bool = False
    """It falls and rises again, as only around a periodic time."""

    @classmethod
    def of(cls, values: NDArray[Any], places: NDArray[Any], length: int) -> Self:
        """`places` has each value's index along the axis, which may go on beyond them."""
        with np.errstate(all="ignore"):
            sizes = np.log(np.abs(values))
        finite = np.isfinite(sizes)
        counts = np.bincount(places[finite])
        if not counts.any():
            return cls(length, 0.0, False)

        def mean(terms: Floats) -> Floats:
            return np.bincount(places[finite], terms[finite])[counts > 0] / counts[counts > 0]

        course = mean(sizes)
        # Channels that are mere noise roughen the mean of the log, but not the log of the mean.
        of_largest = np.log(mean(np.exp((sizes - sizes[finite].max()).clip(-700))))
        is_smooth = _is_smooth(course) or _is_smooth(of_largest)
        return cls(length, float(course.std()), is_smooth, _is_ordered(course), _returns(course))

    @classmethod
    def along(cls, block: NDArray[Any], axis: int, length: int | None = None) -> Self:
        places: NDArray[Any] = np.indices(block.shape, sparse=True)[axis]
        return cls.of(block, np.broadcast_to(places, block.shape), length or block.shape[axis])

    @property
    def likeness_to_time(self) -> float:
        return self.is_smooth * self.length * self.spread

    @property
    def likeness_to_samples(self) -> float:
        return self.length / (self.spread + USUAL_SPREAD)

    def may_be_drift(self, others: Sequence["Profile"]) -> bool:
        """Whether it may be drift: mild, and on the longest axis or beside a steeper one."""
        is_mild = self.spread < LARGEST_DRIFT and not self.returns
        has_time = any(one.is_smooth and one.spread > self.spread for one in others)
        return is_mild and (has_time or all(one.length <= self.length for one in others))

    def yields_to(self, other: "Profile", factor: float = WIDER) -> bool:
        """Whether its spread is too wide for configurations, compared with the other's."""
        is_wider = self.spread + USUAL_SPREAD > factor * (other.spread + USUAL_SPREAD)
        return is_wider and other.likeness_to_samples > self.likeness_to_samples

    def is_sorted_beside(self, other: "Profile") -> bool:
        """Whether it has a trend that the other lacks. A much longer axis may be drifting."""
        has_trend = self.is_ordered and not other.is_ordered and self.spread > WIDER * other.spread
        return has_trend and self.length < WIDER * other.length


def _is_ordered(course: Floats) -> bool:
    if len(course) < MIN_SAMPLES or np.ptp(course) < 1e-9:
        return False
    return bool(abs(np.corrcoef(course, np.arange(len(course)))[0, 1]) > ORDERED)


def _returns(course: Floats) -> bool:
    if not (quarter := len(course) // 4):
        return False
    ends = min(course[:quarter].mean(), course[-quarter:].mean())
    return bool(ends - course[quarter:-quarter].mean() > course.std() / 2)


def _is_smooth(course: Floats) -> bool:
    """Every other time passes over an oscillating state."""
    parts = [part for part in (course, course[::2], course[1::2]) if len(part) > 4]
    return any(
        max(_persistence(part, 1), _persistence(part, 4), _curve(part)) > SMOOTH
        for part in parts
        if np.ptp(part) > 1e-9
    )


def _persistence(course: Floats, stride: int) -> float:
    """The evidence that each step continues the one before."""
    steps = course[stride:] - course[:-stride]
    n_pairs = len(steps) / stride - 1
    if n_pairs < 3 or not (usual := float(np.median(np.abs(steps)))):
        return 0.0
    steps = steps.clip(-3 * usual, 3 * usual)  # a contact term is one large step
    before, after = steps[:-stride], steps[stride:]
    cosine = max(float(before @ after), 0.0) / math.sqrt((before @ before) * (after @ after))
    return -(n_pairs - 1) / 2 * math.log(max(1 - cosine**2, 1e-6))


def _curve(course: Floats) -> float:
    """The evidence for a noisy parabola, as of a light pion, whose steps are lost in the noise."""
    basis = np.vander(np.linspace(-1, 1, len(course)), 3)
    left = float(np.sum((course - basis @ np.linalg.lstsq(basis, course)[0]) ** 2))
    if left > MAX_UNEXPLAINED * len(course) * course.var():
        return 0.0
    steps = float(np.sum(np.diff(course) ** 2))
    return (len(course) - 4) / 2 * math.log(steps / max(left, 1e-6 * steps))


def time_among(profiles: Sequence[Profile], but: int | None = None) -> int | None:
    """The axis of time, if any is smooth."""
    smooth = [axis for axis, profile in enumerate(profiles) if profile.is_smooth and axis != but]
    return max(smooth, key=lambda axis: profiles[axis].likeness_to_time, default=None)


def allowing_for_drift(profiles: Sequence[Profile], presumed: int) -> list[Profile]:
    """Thermalisation along the presumed axis of configurations does not make it a time."""
    return [
        replace(one, is_smooth=False) if axis == presumed and one.may_be_drift(profiles) else one
        for axis, one in enumerate(profiles)
    ]


def plausible_configurations(profiles: Sequence[Profile]) -> list[int]:
    """The axes that could be configurations.

    Length is no guide, as sources may be more numerous.
    """
    rough = {
        axis: one
        for axis, one in enumerate(profiles)
        if not one.is_smooth and one.length >= MIN_SAMPLES
    }
    return [
        axis
        for axis, one in rough.items()
        if not any(one.yields_to(other) or one.is_sorted_beside(other) for other in rough.values())
    ]


def configurations_among(profiles: Sequence[Profile], presumed: int, is_set: bool = False) -> int:
    """The axis of the configurations: the presumed one, unless the numbers contradict it."""
    profiles = allowing_for_drift(profiles, presumed)
    rough = [axis for axis, one in enumerate(profiles) if not one.is_smooth and one.length > 2]
    best = max(rough, key=lambda axis: profiles[axis].likeness_to_samples, default=presumed)
    own, time = profiles[presumed], time_among(profiles)
    margin = FAR_LIKELIER if is_set else LIKELIER
    plausible = plausible_configurations(profiles)
    if time is None:
        # The other axis may be a time along which nothing changes.
        are_alike = own.spread < 2 * max(profiles[best].spread, USUAL_SPREAD)
        margin = math.inf if are_alike and own.length >= MIN_SAMPLES else FAR_LIKELIER
    elif time == presumed or (own.is_smooth and plausible):
        return plausible[0] if plausible else best
    elif plausible and own.length >= MIN_SAMPLES:
        is_upheld = is_set and not own.yields_to(profiles[best], FAR_LIKELIER)
        return presumed if is_upheld or presumed in plausible else plausible[0]
    if profiles[best].likeness_to_samples <= margin * own.likeness_to_samples:
        return presumed
    return plausible[0] if plausible and time is not None else best
