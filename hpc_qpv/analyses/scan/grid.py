"""The fits of a scan: every combination of its cases and axes, as validated settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpc_qpv.analyses.scan.axes import (
    CASE,
    ENDS,
    MAX_FITS,
    Axis,
    entries_changed,
    key_of,
    read_axes,
    read_cases,
    targets,
)
from hpc_qpv.config.covariance import COVARIANCE_OPTIONS
from hpc_qpv.config.fields import canonical, shown
from hpc_qpv.config.fit import KEYS_OF_STATES, MODELS_WITH_STATES
from hpc_qpv.config.grid import Changes, Combinations, Grid, Variant, naming
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError, QpvError
from hpc_qpv.derived.observables import Observables
from hpc_qpv.problem.terms import extents, pinned


@dataclass(frozen=True)
class ScanPoint:
    """One fit of a scan, before it is made."""

    label: dict[str, Any]
    """Its case, and the value of each axis; None where an axis has no effect on it."""
    settings: Settings | InputError
    """The validated settings; or the error, if this combination is invalid."""
    is_optional: bool = False
    """Whether its range comes from `all`, which leaves out the ranges that are too short."""
    is_own: bool = False
    """Whether it is the input's own fit."""
    skipped: dict[str, str] = field(default_factory=dict)
    """The input's entries that belong to other models, by dotted key, with what `run` says."""


def describe(label: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in label.items())


def explain(error: QpvError) -> str:
    return f"{'.'.join(map(str, error.setting))}: {error}" if error.setting else str(error)


def build_grid(settings: Settings, observables: Observables) -> list[ScanPoint]:
    """All fits in order: the case varies slowest, then the first axis. Refuses invalid values."""
    cases = read_cases(settings)
    grid = _ScanGrid(observables, cases)
    settings = pinned(settings, observables)
    variants, own = grid.expand(settings, cases), _compared(settings)
    for case, axes in grid.axes_by_case.items():
        with naming(case):
            _check_values(axes, [variant for variant in variants if variant.case == case])
    blank = dict.fromkeys(name for variant in variants for name in variant.values)
    return [
        ScanPoint(
            ({CASE: variant.case} if cases else {}) | blank | _named(variant.values),
            variant.settings,
            any(axis.values is None for axis in grid.axes_by_case[variant.case]),
            isinstance(variant.settings, Settings) and _compared(variant.settings) == own,
        )
        for variant in variants
    ]


def has_own_values(values: Changes, own: Settings) -> bool:
    """Whether the input itself has these values of axes, none of which is an end of a range."""
    try:
        changes = _overrides(own, values, _idle_options(own, values))
        return _compared(with_overrides(own, changes)) == _compared(own)
    except InputError:
        return False


def _named(values: Changes) -> dict[str, Any]:
    """A label is JSON, so a Python model goes by its name."""
    return {
        key: getattr(value, "__name__", type(value).__name__) if callable(value) else value
        for key, value in values.items()
    }


def _compared(settings: Settings) -> dict[str, Any]:
    """A value that is equal for settings that give the same fit. A missing block counts as 1."""
    values = resolved(settings.model_copy(update={"data": {}, "scan": None}))
    values["bootstrap"]["block"] = settings.bootstrap.block or 1
    return values


class _ScanGrid(Grid[Settings]):
    """Adds the short keys, such as t_min and states, for axes and cases alike."""

    limit = MAX_FITS
    setting = ("scan",)

    def __init__(self, observables: Observables, cases: Mapping[str, Changes]) -> None:
        self.observables, self.cases = observables, cases
        self.axes_by_case: dict[str, list[Axis]] = {}

    def with_case(self, case: str, settings: Settings, changes: Changes) -> Settings:
        try:
            changed = self._changed(settings, changes, set()) if changes else settings
            return pinned(changed, self.observables)
        except InputError as error:
            raise InputError(explain(error), ("scan", "cases", case)) from None

    def axes(self, case: str, settings: Settings) -> Mapping[str, Sequence[Any]]:
        axes = self.axes_by_case[case] = read_axes(settings)
        _check_not_overridden(case, self.cases.get(case, {}), axes, settings)
        return {axis.name: axis.values or self._all_times(axis, settings) for axis in axes}

    def meaningful(self, case: str, settings: Settings, every: Combinations) -> Combinations:
        """Leaves out ranges whose ends cross only because of `all` or of another axis, and merges
        the values of an axis that has no effect."""
        ends = [axis for axis in self.axes_by_case[case] if axis.key in ENDS]
        may_cross = len(ends) > 1 or any(axis.values is None for axis in ends)
        seen = set()
        for values in every:
            label = values | dict.fromkeys(_idle_options(settings, values, case) & values.keys())
            ranges = self._ranges(settings, values).values() if may_cross else ()
            if repr(label) not in seen and all(first <= last for first, last in ranges):
                seen.add(repr(label))
                yield label

    def with_values(self, case: str, settings: Settings, values: Changes) -> Settings:
        return self._changed(settings, values, _idle_options(settings, values, case))

    def _changed(self, settings: Settings, changes: Changes, idle: set[str]) -> Settings:
        ends = {name: value for name, value in changes.items() if _is_end(name, settings)}
        if others := _overrides(settings, changes, idle | ends.keys()):
            settings = with_overrides(settings, others)
        return with_overrides(settings, self._ranges(settings, ends)) if ends else settings

    def _all_times(self, axis: Axis, settings: Settings) -> range:
        whole = extents(settings, self.observables)
        own = [whole[name] for name in entries_changed(axis.name, settings)]
        return range(max(first for first, _ in own), min(last for _, last in own) + 1)

    def _ranges(self, settings: Settings, changes: Changes) -> dict[str, list[int]]:
        whole = extents(settings, self.observables)
        ranges: dict[str, list[int]] = {}
        for name, value in changes.items():
            for entry in entries_changed(name, settings) if key_of(name) in ENDS else ():
                given = list(settings.fit[entry].range or whole[entry])
                ranges.setdefault(f"fit.{entry}.range", given)[ENDS.index(key_of(name))] = value
        return ranges


def _is_end(name: str, settings: Settings) -> bool:
    return key_of(name) in ENDS and bool(entries_changed(name, settings))


def _idle_options(settings: Settings, values: Changes, case: str = "") -> set[str]:
    """The scanned options that the kind or the model of an axis or of a case does not take."""
    idle = set()
    if kind := values.get("covariance.kind") or (case and settings.covariance.kind):
        options = COVARIANCE_OPTIONS.items()
        idle |= {f"covariance.{key}" for key, kinds in options if canonical(kind) not in kinds}
    models = {name: entry.model for name, entry in settings.fit.items()} if case else {}
    for name, model in values.items():
        if key_of(name) == "model":
            models |= dict.fromkeys(entries_changed(name, settings), model)
    for name in values:
        entries = entries_changed(name, settings) if key_of(name) in KEYS_OF_STATES else []
        if entries and all(models.get(entry, "exp") not in MODELS_WITH_STATES for entry in entries):
            idle.add(name)
    return idle


def _overrides(settings: Settings, changes: Changes, left_out: set[str]) -> dict[str, Any]:
    """The changes with their short keys written out."""
    displaced: dict[str, Any] = {}
    overrides: dict[str, Any] = {}
    for name, value in changes.items():
        if name in left_out:
            continue
        entries, key = entries_changed(name, settings), key_of(name)
        whole_name = "bootstrap.block" if name == "block" else name
        overrides |= {f"fit.{entry}.{key}": value for entry in entries} or {whole_name: value}
        if key == "model" and value not in MODELS_WITH_STATES:
            displaced |= {f"fit.{entry}.{one}": None for entry in entries for one in KEYS_OF_STATES}
    return displaced | overrides


def _check_not_overridden(
    case: str, changes: Changes, axes: Sequence[Axis], settings: Settings
) -> None:
    """Refuse a case whose change an axis would silently undo."""
    scanned = [f"{target}." for axis in axes for target in targets(axis.name, settings)]
    for name in changes:
        if all(f"{target}.".startswith(tuple(scanned)) for target in targets(name, settings)):
            raise InputError(
                f"an axis of the scan sets {name} too. Remove one of the two; a case drops an "
                "axis with, for example, scan.states: null.",
                ("scan", "cases", case),
            )


def _check_values(axes: Sequence[Axis], variants: Sequence[Variant[Settings]]) -> None:
    """Refuse a mistake such as an unknown kind now, and not after all the fits."""
    if not variants:
        raise InputError("t_min is above t_max in every fit. Change the values.", ("scan",))
    for axis in (axis for axis in axes if axis.key not in ENDS):
        valid = {
            repr(one.values[axis.name]) for one in variants if isinstance(one.settings, Settings)
        }
        for variant in variants:
            error = variant.settings
            if not isinstance(error, InputError) or repr(variant.values[axis.name]) in valid:
                continue
            # With no valid fit at all, the error's own key tells which axis is at fault.
            if valid or {axis.key, axis.name} & {*map(str, error.setting)}:
                raise InputError(f"at {describe(variant.values)}: {explain(error)}", axis.setting)
