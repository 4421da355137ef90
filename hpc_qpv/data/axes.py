"""From a stored array of any rank to real samples by configuration and time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config import limits
from hpc_qpv.config.measured import FileEntry, MeasuredEntry
from hpc_qpv.config.tables import flow
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.arrays import as_numbers, check_count, repeat_length, unflattened
from hpc_qpv.data.formats.stored import Stored
from hpc_qpv.data.layout import Axes, check_axes, chosen_axes, likely_axes, profiles_of
from hpc_qpv.data.source_time import averaged

LARGE = 2**22
"""A correlator with more numbers than this is read only at the times that are needed."""


@dataclass(frozen=True)
class Request:
    """Which part of a stored array is wanted."""

    entry: MeasuredEntry
    element: tuple[int, int] | None = None
    """The indices of a matrix element, where the operators are axes of the array."""

    needed: Callable[[Ints], Ints] | None = None
    """From the stored times to those that will be used; None for all."""

    is_first: bool = True
    """Whether this is the first of many arrays with one layout. Only its axes are checked."""

    is_weight: bool = False
    """Whether it has one number for each configuration, so that a list of vectors means chains."""


@dataclass(frozen=True)
class Slice:
    samples: Floats
    times: Ints
    extent: Ints
    notices: tuple[Notice, ...]
    coordinate: Floats | None


def take(stored: Stored, request: Request) -> Slice:
    entry = request.entry
    if entry.n_times:
        stored = _unflattened(stored, entry.n_times)
    stored = replace(stored, values=_with_both_axes(stored, entry))
    axes, notices = chosen_axes(stored, entry)
    index: list[int | slice | Ints] = [*_selection(stored, axes, request)]
    n_samples, n_times = stored.shape[axes.config], stored.shape[axes.time]
    if n_times > limits.TIMES:
        message = f"{n_times:,} times are over the limit of {limits.TIMES:,}; check time_axis"
        raise InputError(message)
    times = extent = _times(stored, n_times, entry, notices)
    if request.needed and n_samples * n_times > LARGE:
        kept = np.flatnonzero(np.isin(extent, request.needed(extent)))
        if len(kept):
            index[axes.time], times = _runs(kept), extent[kept]
    n_sources = math.prod(stored.shape[axis] for axis in axes.averaged)
    check_count((n_samples, n_sources, len(times)))
    if request.is_first:
        notices += check_axes(stored, entry, axes)
    values = as_numbers(_read(stored.values, index if stored.has_configurations else index[1:]))
    values = values if stored.has_configurations else values[None]
    order = np.argsort(np.argsort([axes.config, *axes.averaged, axes.time]))
    values = values.transpose(order).reshape(n_samples, n_sources, len(times))
    if entry.part == "imag" and not np.iscomplexobj(values):
        raise InputError("the data is real, with no imaginary part; remove part", ("part",))
    values = values.imag if entry.part == "imag" else values.real
    samples = values[:, 0]
    coordinate = None if stored.coordinate is None else stored.coordinate[np.isin(extent, times)]
    if axes.averaged:
        samples, times, doubts = averaged(values, times, entry)
        extent, notices = times if entry.is_shifted else extent, notices + doubts
    notices += _check_resampled(stored, entry)
    is_settled = entry.first_t is not None
    own = [one for one in stored.notices if not (is_settled and one.code == "header_times")]
    return Slice(np.ascontiguousarray(samples), times, extent, (*own, *notices), coordinate)


def _check_resampled(stored: Stored, entry: MeasuredEntry) -> list[Notice]:
    if stored.resampled in (None, entry.resampled) or entry.resampled is False:
        return []
    kind = f"{stored.resampled} samples" if stored.resampled else "measurements"
    fact = f"the errors in the file are those of {kind}; set resampled: {flow(stored.resampled)}"
    if entry.resampled:
        return [Notice("maybe_resampled", f"{fact}, or the errors here will be wrong.")]
    if stored.resampled:
        raise InputError(fact, ("resampled",))
    return []


def _runs(kept: Ints) -> slice | Ints:
    unbroken = kept[-1] - kept[0] + 1 == len(kept)
    return slice(int(kept[0]), int(kept[-1]) + 1) if unbroken else kept


def _read(array: Any, index: list[int | slice | Ints]) -> NDArray[Any]:
    if not isinstance(array, np.ndarray):
        return array[tuple(index)]
    # The single indices go first, or NumPy would move the axis of a list of times to the front.
    view = array[tuple(part if isinstance(part, int) else slice(None) for part in index)]
    return view[tuple(part for part in index if not isinstance(part, int))]


def _unflattened(stored: Stored, n_times: int) -> Stored:
    """The numbers in the order of the file, cut into configurations."""
    size = math.prod(stored.shape)
    if stored.shape[1:] == (n_times,):
        return stored
    if stored.times is not None or stored.numbers is not None or len(stored.shape) > 2:
        message = f"the file's layout gives the shape {stored.shape}; remove n_times"
        raise InputError(message, ("n_times",))
    if size % n_times:
        message = f"its {size} numbers are not a multiple of {n_times}; the file may be cut off"
        raise InputError(message, ("n_times",))
    return replace(stored, values=unflattened(stored.values, n_times), has_configurations=True)


def _with_both_axes(stored: Stored, entry: MeasuredEntry) -> Any:
    """The array, with the sites of a master field on one axis and an axis for a single time."""
    array, lattice = stored.values, tuple(entry.lattice or ())
    if not stored.has_configurations:
        return array
    if len(lattice) > 1 and tuple(array.shape[: len(lattice)]) == lattice:
        check_count(array.shape)
        array = array[...].reshape(-1, *array.shape[len(lattice) :])
    if len(array.shape) > 1:
        return array
    is_column = lattice or entry.resampled or entry.time_axis == 1 or entry.config_axis == 0
    if isinstance(entry, FileEntry) and not is_column:
        if length := repeat_length(array):
            raise InputError(
                f"it holds one row of {array.shape[0]} numbers, which look like "
                f"{array.shape[0] // length} configurations in turn. If so, set n_times: {length}"
            )
        raise InputError(
            f"it holds one row of {array.shape[0]} numbers, so no samples. For one file per "
            "configuration give a glob; if they are samples of one number, set time_axis: 1; "
            "if they are the times of one configuration after the other, set n_times"
        )
    check_count(array.shape)
    return array[...][:, None]


def _selection(stored: Stored, axes: Axes, request: Request) -> list[int | slice]:
    shape = stored.shape
    others = axes.others(shape)
    chosen = [*(request.entry.select or ()), *(request.element or ())]
    if not chosen and all(shape[axis] == 1 for axis in others):
        chosen = [0] * len(others)
    extents = tuple(shape[axis] for axis in others)
    layout = f"the data has the shape {shape}, with time on axis {axes.time}"
    operators = (len(request.entry.matrix or ()),) * 2
    if request.element and extents[-2:] != operators:
        likely = likely_axes(stored, profiles_of(stored), request.entry, axes)
        remedy = "give config_axis and time_axis, or put {i} and {j} in key or file"
        if tuple(shape[axis] for axis in likely.others(shape))[-2:] == operators:
            remedy = f"set config_axis: {likely.config}, time_axis: {likely.time}"
        raise InputError(
            f"{layout} and configurations on axis {axes.config}, so its last two other axes are "
            f"not the operators; {remedy}",
            ("matrix",),
        )
    if len(chosen) != len(others):
        wanted = len(others) - len(request.element or ())
        if not wanted:
            raise InputError(f"{layout}; remove select", ("select",))
        likely = likely_axes(stored, profiles_of(stored), request.entry, axes)
        raise InputError(
            f"the data has the shape {shape}; set config_axis: {likely.config}, time_axis: "
            f"{likely.time}, select: {[0] * wanted} or other indices on the other axes; axes of "
            "sources go under average_over",
            ("select",),
        )
    for position, extent in zip(chosen, extents, strict=True):
        if not -extent <= position < extent:
            message = f"{layout}: there is no index {position} on an axis of {extent} (from 0)"
            raise InputError(message, ("select",))
    positions = dict(zip(others, chosen, strict=True))
    return [positions.get(axis, slice(None)) for axis in range(len(shape))]


def _times(stored: Stored, count: int, entry: MeasuredEntry, notices: list[Notice]) -> Ints:
    if stored.times is None:
        return np.arange(count, dtype=np.int64) + (entry.first_t or 0)
    shift = 0 if entry.first_t is None else entry.first_t - int(stored.times[0])
    if shift:
        message = f"the file's first time is {stored.times[0]}; first_t moves all by {shift:+d}."
        notices.append(Notice("times_shifted", message))
    return stored.times + shift
