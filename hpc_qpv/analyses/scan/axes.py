"""The `scan` section of the input: its named cases, and its axes with their values."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from pydantic import model_validator

from hpc_qpv.config.fields import Positive, Real, Refusal, Section, as_text, canonical, suggestion
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError, SettingPath, listing
from hpc_qpv.model.definitions import Definitions

MAX_FITS = 10_000

CASE = "case"
"""The name of a fit's case among the values of its axes."""

ENDS = ("t_min", "t_max")
OF_MODEL = ("model", "states", "oscillating", "constant")
OF_EVERY_FIT = (*ENDS, "range", "step", "keep", *OF_MODEL)
"""Short keys: they change every entry under `fit`."""

SECTIONS = ("fit", "parameters", "covariance", "bootstrap", "errors", "bin", "gamma", "define")
DEFAULT_SCAN = {"t_min": "all"}
_SPELLINGS = {"tmin": "t_min", "tmax": "t_max"}


class Span(Section):
    """Values from `first` up to `last`, in equal steps or by equal factors."""

    first: Real
    last: Real
    step: Positive | None = None
    factor: Positive | None = None

    @model_validator(mode="after")
    def _ascends(self) -> Self:
        if self.last < self.first:
            raise Refusal("it is below first; values ascend from first to last", "last")
        if self.step and self.factor:
            raise Refusal("give step or factor, not both", "factor")
        if self.factor and not (self.factor > 1 and self.first > 0):
            raise Refusal("a factor must be above 1, and first above 0", "factor")
        if self._steps >= MAX_FITS:
            raise Refusal(f"this is more than the limit of {MAX_FITS:,} values", "last")
        if self._steps < 1 and self.first < self.last and not (self.step or self.factor):
            raise Refusal("the default step of 1 is too long here; add a step", "last")
        return self

    @property
    def _steps(self) -> float:
        if self.factor:
            return math.log(self.last / self.first) / math.log(self.factor)
        return (self.last - self.first) / (self.step or 1)

    def values(self) -> list[int | float]:
        # Decimal arithmetic, so that 0.1 + 2 × 0.1 is the 0.3 that `run` would be given.
        first, step, factor = (Decimal(repr(x or 0)) for x in (self.first, self.step, self.factor))
        exact = [
            first * factor**k if factor else first + k * (step or 1)
            for k in range(math.floor(self._steps + 1e-9) + 1)
        ]
        return [int(value) if value == int(value) else float(value) for value in exact]


@dataclass(frozen=True)
class Axis:
    name: str
    """A short key, or the dotted path of a setting."""

    values: tuple[Any, ...] | None
    """None for `all` as an end of the range, whose values depend on the data."""

    setting: SettingPath
    """Where the input gives it."""

    @property
    def key(self) -> str:
        return key_of(self.name)


def entries_changed(name: str, settings: Settings) -> list[str]:
    """The entries under `fit` that an axis changes."""
    if name in OF_MODEL:
        # A three-point function has the states of its source and sink.
        return [key for key, entry in settings.fit.items() if entry.model != "three_point"]
    if name in OF_EVERY_FIT:
        return list(settings.fit)
    return [key for key in settings.fit if name == f"fit.{key}.{key_of(name)}"]


def targets(name: str, settings: Settings) -> list[str]:
    """What an axis sets, spelt alike for all the keys that can set it."""
    keys = ENDS if key_of(name) == "range" else (key_of(name),)
    entries = entries_changed(name, settings)
    return [f"fit.{entry}.{key}" for entry in entries for key in keys] or [name]


def key_of(name: str) -> str:
    """The last part of an axis' name: t_min for both t_min and fit.pion.t_min.

    The name of a definition or a function is the user's own, and is not taken for such a key.
    """
    return name if name.startswith(("define.", "functions.")) else name.rpartition(".")[2]


def read_axes(settings: Settings) -> list[Axis]:
    section = dict(DEFAULT_SCAN if settings.scan is None else settings.scan)
    section.pop(_key_of_cases(settings), None)
    axes: list[Axis] = []
    owners: dict[str, Axis] = {}
    for setting, given in _leaves(section, ("scan",)):
        for axis in _axes(_name(setting, settings), given, setting):
            if axis.name in OF_EVERY_FIT and not settings.fit:
                message = "the input has no fit to vary. Add one, or list alternatives under cases."
                raise InputError(message, setting)
            for target in targets(axis.name, settings):
                if (owner := owners.setdefault(target, axis)) is not axis:
                    other = ".".join(map(str, owner.setting[1:]))
                    message = f"{target} is scanned twice, here and by {other}; keep one"
                    raise InputError(message, setting)
            axes.append(axis)
    return axes


def read_cases(settings: Settings) -> dict[str, dict[str, Any]]:
    """By label, each case's changes. Their keys are spelt as those of axes are."""
    if not (key := _key_of_cases(settings)):
        return {}
    section = (settings.scan or {})[key]
    example = "as in quartic: {fit.y.model: a + b*x**4}"
    if not isinstance(section, Mapping) or not section:
        raise InputError(f"expected labels, each with its changes, {example}", ("scan", key))
    cases = {}
    for label, changes in section.items():
        setting = ("scan", key, label)
        if not as_text(label) or not isinstance(changes, Mapping | None):
            raise InputError(f"expected a label with changes by dotted key, {example}", setting)
        cases[str(as_text(label))] = {
            _changed_key(str(name), value, (*setting, name), settings): value
            for name, value in (changes or {}).items()
        }
    return cases


def definitions_in_data(settings: Settings) -> set[str]:
    """The dotted keys of the names under `define` that formulas under `data` use."""
    used = Definitions.read(settings.define).used_by(settings.data_formulas())
    return {f"define.{key}" for key in used}


def _key_of_cases(settings: Settings) -> str:
    """The key that holds the cases, or empty. A constant named cases is an ordinary axis."""
    keys = (key for key in settings.scan or () if key not in settings.define)
    return next((key for key in keys if canonical(key) == "cases"), "")


def _changed_key(given: str, value: Any, setting: SettingPath, settings: Settings) -> str:
    head, dot, rest = given.partition(".")
    head = _SPELLINGS.get(canonical(head), canonical(head))
    name = f"define.{given}" if given in settings.define else head + dot + rest
    entry, _, last = rest.rpartition(".")
    if head == "fit" and entry in settings.fit:
        name = f"fit.{entry}.{canonical(last)}"
    if head == "data" or name in definitions_in_data(settings):
        raise InputError(
            "cases are averaged, so they must fit the same data. Give the other data an entry "
            "of its own, and fit it in another input or step.",
            setting,
        )
    if head == "output" or name.startswith("scan.cases") or not all(given.split(".")):
        raise InputError("a case cannot change this. Remove it.", setting)
    if key_of(name) in ENDS and head in (*ENDS, "fit") and not _is_whole(value):
        raise InputError("expected a whole number", setting)
    return "block" if name == "bootstrap.block" else name


def _leaves(section: Mapping[Any, Any], path: SettingPath) -> Iterator[tuple[SettingPath, Any]]:
    """Keys may be dotted, or nested as in the rest of the input."""
    ends = {"first", "last", "from", "to"}
    for key, value in section.items():
        if isinstance(value, Mapping) and value and ends.isdisjoint(map(canonical, value)):
            yield from _leaves(value, (*path, key))
        else:
            yield (*path, key), value


def _name(setting: SettingPath, settings: Settings) -> str:
    """The key in its one spelling. The names of fits and parameters keep their case."""
    head, *rest = ".".join(map(str, setting[1:])).split(".")
    short = (*OF_EVERY_FIT, "block")
    if canonical(head) == "define" or (head in settings.define and not rest):
        return _defined(".".join(rest) or head, setting, settings, is_bare=not rest)
    head = _SPELLINGS.get(canonical(head), canonical(head))
    if head not in SECTIONS and (rest or head not in short):
        raise InputError(
            f"this cannot be scanned. {suggestion(head, (*short, *SECTIONS, 'cases'))}The keys are "
            f"cases, {listing(short)}, and the path of any setting in {listing(SECTIONS)}, such as "
            "covariance.kind, parameters.m.fixed or define.N.",
            setting,
        )
    if head not in ("fit", "parameters"):
        name = ".".join([head, *map(canonical, rest)])
        return "block" if name == "bootstrap.block" else name
    owner = ".".join(rest[:-1])
    if not owner or (head == "fit" and owner not in settings.fit):
        example = f"{next(iter(settings.fit), 'NAME')}.t_min" if head == "fit" else "m.fixed"
        raise InputError(f"expected a name and a key, as in {head}.{example}", setting)
    return f"{head}.{owner}.{canonical(rest[-1])}"


def _defined(key: str, setting: SettingPath, settings: Settings, is_bare: bool) -> str:
    if key not in settings.define:
        hint = f"{suggestion(key, settings.define)}There are: {listing(settings.define) or 'none'}."
        raise InputError(f"expected a name under define, as in define.N. {hint}", setting)
    if is_bare and canonical(key) in (*OF_EVERY_FIT, *SECTIONS, "block"):
        message = f"{key} is both a key of scans and a name under define. Write define.{key}."
        raise InputError(f"{message} For the key, rename the definition.", setting)
    if key not in Definitions.read(settings.define).used_by(settings.formulas()):
        raise InputError(
            f"no formula uses {key}, so all fits would be the same. Use it in a formula, or "
            "remove this axis.",
            setting,
        )
    return f"define.{key}"


def _axes(name: str, given: Any, setting: SettingPath) -> list[Axis]:
    key = key_of(name)
    if isinstance(given, str) and canonical(given) == "all":
        if key not in (*ENDS, "range"):
            raise InputError("all is only for range, t_min and t_max; list the values", setting)
        ends = ENDS if key == "range" else (key,)
        return [Axis(name.removesuffix(key) + end, None, setting) for end in ends]
    values = _values(given, setting)
    if key in ENDS and not all(_is_whole(value) for value in values):
        raise InputError(
            "expected all, a list of whole numbers, or a span such as {first: 5, last: 20}", setting
        )
    return [Axis(name, tuple(values), setting)]


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) and not isinstance(value, bool)


def _values(given: Any, setting: SettingPath) -> list[Any]:
    if isinstance(given, Mapping):
        try:
            return list(load_settings(given, model=Span)[0].values())
        except InputError as error:
            raise InputError(str(error), setting) from None
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if given is None or not values:
        raise InputError("expected a list of values, or {first: ..., last: ...}", setting)
    return values
