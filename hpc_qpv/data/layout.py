"""Which axes of an array hold the configurations and the times: as set, and as the numbers say."""

from dataclasses import dataclass, replace

from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.arrays import profile_along
from hpc_qpv.data.formats.stored import Stored
from hpc_qpv.data.orientation import (
    Profile,
    allowing_for_drift,
    configurations_among,
    plausible_configurations,
    time_among,
)


@dataclass(frozen=True)
class Axes:
    config: int
    time: int
    averaged: tuple[int, ...] = ()

    def others(self, shape: tuple[int, ...]) -> list[int]:
        taken = (self.config, self.time, *self.averaged)
        return [axis for axis in range(len(shape)) if axis not in taken]


def chosen_axes(stored: Stored, entry: MeasuredEntry) -> tuple[Axes, list[Notice]]:
    """The axes that the settings or the file give, or else the conventional ones."""
    shape = stored.shape
    averaged = tuple(_axis(shape, axis, "average_over") for axis in entry.average_over or ())
    axes, notices = _config_and_time(stored, entry, averaged)
    if len({axes.config, axes.time, *averaged}) < 2 + len(averaged):
        raise InputError(
            f"the shape {shape} has configurations on axis {axes.config} and time on axis "
            f"{axes.time}; list other axes, each once, or set config_axis and time_axis",
            ("average_over",),
        )
    return replace(axes, averaged=averaged), notices


def _config_and_time(
    stored: Stored, entry: MeasuredEntry, averaged: tuple[int, ...]
) -> tuple[Axes, list[Notice]]:
    shape = stored.shape
    given = {"config_axis": entry.config_axis, "time_axis": entry.time_axis}
    config, time = (
        None if axis is None else _axis(shape, axis, key) for key, axis in given.items()
    )
    if config is None:
        config = stored.config_axis if stored.config_axis or time != 0 else 1
    if config == time:
        raise InputError(f"axis {time} cannot hold both configurations and times", ("time_axis",))
    is_time_moved = stored.times is not None and time not in (None, 1 - stored.config_axis)
    if is_time_moved or (stored.knows_configurations and config != stored.config_axis):
        key = "time_axis" if is_time_moved or entry.config_axis is None else "config_axis"
        remedy = f"remove {key}"
        if stored.columns and stored.columns.config is not None and stored.columns.value is None:
            remedy += f"; if that column holds times, set columns: {{t: {stored.columns.config}}}"
        message = f"the configurations are on axis {stored.config_axis}, by the file's layout"
        raise InputError(f"{message}; {remedy}", (key,))
    if time is not None:
        return Axes(config, time), []
    others = [axis for axis in range(len(shape)) if axis != config]
    others = [axis for axis in others if axis not in averaged] or others
    time = max(others, key=shape.__getitem__)
    if len(others) == 1 or (sum(shape[axis] > 1 for axis in others) == 1 and not entry.select):
        return Axes(config, time), []
    if entry.config_axis is None and 1 not in averaged:
        if time == 1:
            return Axes(config, time), []
        time = 1
    message = f"the data has the shape {shape}, and axis {time} is taken for time; set time_axis."
    return Axes(config, time), [Notice("time_axis_assumed", message)]


def _axis(shape: tuple[int, ...], axis: int, key: str) -> int:
    if not -len(shape) <= axis < len(shape):
        raise InputError(f"the data has the shape {shape}, with no axis {axis}", (key,))
    return axis % len(shape)


def profiles_of(stored: Stored) -> list[Profile]:
    profiles = [profile_along(stored.values, axis) for axis in range(len(stored.values.shape))]
    return profiles if stored.has_configurations else [Profile(1, 0.0, False), *profiles]


def recognised_axes(
    stored: Stored, profiles: list[Profile], presumed: int, is_set: bool = False
) -> tuple[int, int | None]:
    """The axes of configurations and of time by the numbers; None where none looks like time."""
    if stored.columns or not stored.knows_configurations:
        presumed = configurations_among(profiles, presumed, is_set)
    return presumed, time_among(profiles, but=presumed)


def likely_axes(
    stored: Stored, profiles: list[Profile], entry: MeasuredEntry, chosen: Axes
) -> Axes:
    """The chosen axes, unless the numbers contradict them."""
    config, time = recognised_axes(stored, profiles, chosen.config, entry.config_axis is not None)
    if config in chosen.averaged or time in chosen.averaged:
        return chosen
    if config == chosen.time:
        return Axes(config, chosen.config if time is None else time, chosen.averaged)
    if time is None:
        return replace(chosen, config=config)
    # Masses, distances and separations make smooth axes too, and a plateau a flat one.
    own, other = profiles[chosen.time], profiles[time]
    is_open = entry.time_axis is None or config != chosen.config
    is_other = is_open and other.length > own.length and (other.returns or not own.returns)
    is_noise = not own.is_smooth and not own.is_ordered
    is_other |= is_noise and (other.returns or own.length > profiles[config].length)
    return Axes(config, time if is_other else chosen.time, chosen.averaged)


def rival_notices(stored: Stored, profiles: list[Profile], axes: Axes) -> list[Notice]:
    """Sources, or channels that are alike, cannot be told from configurations by their numbers."""
    plausible = plausible_configurations(allowing_for_drift(profiles, axes.config))
    rivals = [axis for axis in axes.others(stored.shape) if axis in plausible]
    if stored.knows_configurations or not rivals:
        return []
    message = (
        f"axis {axes.config} of the shape {stored.shape} is taken for the configurations, by a "
        f"guess. Set config_axis: {axes.config} to confirm it, or config_axis: {rivals[0]} if "
        "they are on that axis, whose numbers look the same."
    )
    return [Notice("time_axis_assumed", message)]


def check_axes(stored: Stored, entry: MeasuredEntry, chosen: Axes) -> list[Notice]:
    """Report axes that the numbers clearly contradict, even if set: the setting may be a guess."""
    shape = stored.shape
    if entry.lattice or sum(extent > 1 for extent in shape) < 2:
        return []
    profiles = profiles_of(stored)
    likely = likely_axes(stored, profiles, entry, chosen)
    if likely == chosen:
        return rival_notices(stored, profiles, chosen) if entry.config_axis is None else []
    message = (
        f"its numbers suggest configurations on axis {likely.config} and time on axis "
        f"{likely.time} of the shape {shape}, but it is read with configurations on axis "
        f"{chosen.config} and time on axis {chosen.time}. If so, {_remedy(stored, entry, likely)}."
    )
    return [Notice("maybe_transposed", message)]


def _remedy(stored: Stored, entry: MeasuredEntry, axes: Axes) -> str:
    settings = [f"config_axis: {axes.config}", f"time_axis: {axes.time}"]
    if (columns := stored.columns) and (columns.t, columns.config) != (None, None):
        swapped = columns.model_copy(update={"t": columns.config, "config": columns.t})
        if columns.value is not None:
            return f"set {swapped.spelt}"
        settings.append(swapped.spelt)
    if entry.select:
        settings.append(f"select: {[0] * len(entry.select)} or other indices")
    return f"set {', '.join(settings)}"
