"""Between typed summaries and their JSON, which follows from the types alone."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

T = TypeVar("T")

_PLAIN = frozenset({NoneType, bool, int, str})


def to_json(value: Any) -> Any:
    """Plain Python values, with None for a number that is not finite."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if is_dataclass(value):
        return {name: to_json(getattr(value, name)) for name in _field_names(type(value))}  # type: ignore[arg-type]
    return value


def from_json(kind: type[T], json: Mapping[str, Any]) -> T:
    """The dataclass that `to_json` wrote. Fields that an older release lacked get their defaults.

    A null becomes NaN where the field is a plain float.
    """
    types = _field_types(kind)  # type: ignore[arg-type]
    return kind(**{name: _parsed(types[name], json[name]) for name in types if name in json})


@cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}


@cache
def _parts(kind: Any) -> tuple[Any, list[Any]]:
    """A generic type's origin, and its arguments other than None."""
    return get_origin(kind), [one for one in get_args(kind) if one is not NoneType]


def _parsed(kind: Any, value: Any) -> Any:
    if value is None:
        return math.nan if kind is float else None
    if kind is float or kind in _PLAIN:
        return value
    origin, arguments = _parts(kind)
    if origin in (Union, UnionType):
        if len(arguments) > 1:
            arguments = [choice for choice in arguments if _is_tagged_as(choice, value)]
        return _parsed(arguments[0], value) if arguments else value
    if origin in (dict, Mapping):
        return {key: _parsed(arguments[1], item) for key, item in value.items()}
    if origin in (list, tuple):
        return origin(_parsed(arguments[0], item) for item in value)
    return from_json(kind, value) if isinstance(kind, type) and is_dataclass(kind) else value


def _is_tagged_as(kind: Any, value: Any) -> bool:
    """The dataclasses of a union are told apart by their literal fields."""
    return hasattr(kind, "__dataclass_fields__") and all(
        value.get(name) in get_args(field)
        for name, field in _field_types(kind).items()
        if get_origin(field) is Literal and name in value
    )
