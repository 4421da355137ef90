"""What a result was made from: one digest, and the parts that say what changed."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Self

import numpy as np

DIGEST_MARK = "#"
LONGEST_SHOWN = 60
MAX_CHANGES_NAMED = 4


def digest_of(*parts: Any) -> str:
    """SHA-256 of JSON values, which may hold arrays and dataclasses. The order of keys counts.

    A dataclass counts by all its fields, so a new field is never forgotten. Only those at their
    default are left out, and those declared with `compare=False`, such as the name of a file.
    """
    return hashlib.sha256(json.dumps(parts, default=_as_json).encode()).hexdigest()


@dataclass(frozen=True)
class Key:
    """Work that was done under one key may be continued under the same key, and no other."""

    parts: Mapping[str, str]
    """Each thing that decides the result, by its name for the user: its value, or a digest."""

    counts: Mapping[str, str] = field(default_factory=dict)
    """Settings that may change without invalidating finished work, such as `replicas`."""

    @classmethod
    def of(cls, parts: Mapping[str, Any], counts: Mapping[str, Any]) -> Self:
        return cls(*({name: _shown(one) for name, one in own.items()} for own in (parts, counts)))

    def with_counts(self, counts: Mapping[str, Any]) -> "Key":
        return Key(self.parts, {**Key.of({}, counts).counts, **self.counts})

    @property
    def digest(self) -> str:
        return digest_of(self.parts)

    def changes_since(self, earlier: "Key", *, with_counts: bool = False) -> str:
        """The changes in words; empty if there are none."""
        changes = _changes(earlier.counts, self.counts) if with_counts else []
        changes += _changes(earlier.parts, self.parts)
        if not changes and self.digest != earlier.digest:
            return "the order of the entries changed"
        more = len(changes) - MAX_CHANGES_NAMED
        return "; ".join(changes[:MAX_CHANGES_NAMED] + [f"and {more} more"] * (more > 0))


def leaves(settings: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested mappings, by dotted key."""
    if isinstance(settings, Mapping) and (settings or not path):
        for key, value in settings.items():
            yield from leaves(value, f"{path}.{key}" if path else str(key))
    else:
        yield path, settings


def is_under(name: str, roots: Sequence[str]) -> bool:
    return any(f"{name}.".startswith(f"{root}.") for root in roots)


def compared_fields(value: Any) -> dict[str, Any]:
    """The fields by which a dataclass counts in a digest."""
    found = {}
    for each in fields(value):
        own = getattr(value, each.name)
        is_empty = isinstance(own, Mapping | tuple | list) and not own
        is_default = type(own) is type(each.default) and own == each.default
        if each.compare and not is_empty and not is_default:
            found[each.name] = own
    return found


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return value.tolist()  # its width may differ once it has been stored
    if isinstance(value, np.ndarray | np.generic):
        numbers = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
        return [value.dtype.str, value.shape, hashlib.sha256(numbers.data).hexdigest()]
    if is_dataclass(value):
        return compared_fields(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be part of a key")


def _shown(value: Any) -> str:
    """Short plain values stay readable, so that a message can quote them."""
    try:
        if len(text := json.dumps(value, ensure_ascii=False)) <= LONGEST_SHOWN:
            return text
    except TypeError:
        pass
    return DIGEST_MARK + digest_of(value)[:32]


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """List changed values first, as added and removed keys often only follow from them."""
    changed: list[str] = []
    came_or_went: list[str] = []
    for name in {**old, **new}:
        before, now = old.get(name), new.get(name)
        if before == now:
            continue
        if any((text or "").startswith(DIGEST_MARK) for text in (before, now)):
            change = f"{name} changed"
        else:
            change = f"{name} changed from {before or 'unset'} to {now or 'unset'}"
        (changed if before and now else came_or_went).append(change)
    return changed + came_or_went
