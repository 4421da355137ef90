"""How a project's `defaults` join the settings of a step, and which of them it has no use for."""

from collections.abc import Collection, Mapping
from typing import Any

from hpc_qpv.config.fields import canonical
from hpc_qpv.config.overrides import NAMED_SECTIONS, SHORT_FORMS, apply_overrides

Place = tuple[str, ...]
"""A section, or a section and one of its keys."""

ONLY_OF_FITS = ("parameters", "covariance", "tail", "scan")


def with_defaults(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A step's own settings go over the defaults key by key, and a null removes a default."""
    merged = dict(defaults)
    for key, value in own.items():
        section, below = canonical(key), by_key(merged, canonical(key))
        if section in SHORT_FORMS and section not in NAMED_SECTIONS and isinstance(value, str):
            value = {SHORT_FORMS[section]: value}
        if below is None or not isinstance(value, dict) or not value:
            merged = _with_key(merged, key, value)
        elif section in NAMED_SECTIONS and isinstance(below, dict):
            merged = _with_key(merged, key, _merged_names(section, below, value))
        else:
            changes = {f"{key}.{name}": item for name, item in value.items()}
            merged = apply_overrides(merged, changes)[0]
    return merged


def _merged_names(section: str, defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Entries under data and fit are merged. A parameter is replaced whole, with its prior."""
    merged = dict(defaults)
    for name, value in own.items():
        if section in ("data", "fit") and all(
            isinstance(x, dict) for x in (value, merged.get(name))
        ):
            for key, item in value.items():
                merged[name] = _with_key(merged[name], key, item)
        else:
            merged[name] = value
    return {name: one for name, one in merged.items() if one is not None or name not in defaults}


def _with_key(section: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    spelt = next((own for own in section if canonical(own) == canonical(key)), key)
    return {**section, spelt: value}


def by_key(section: Mapping[str, Any], key: str) -> Any:
    return next(
        (value for own, value in reversed([*section.items()]) if canonical(own) == key), None
    )


def inherited(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> list[Place]:
    """What a step has from the defaults alone."""
    merged, places = with_defaults(defaults, own), list[Place]()
    for section in map(canonical, defaults):
        value, given = by_key(merged, section), by_key(own, section)
        if section in (*NAMED_SECTIONS, "scan") and isinstance(value, dict) and value:
            places += [(section, key) for key in value if key not in _keys(given)]
        elif value is not None and given is None:
            places.append((section,))
    return places


def idle(settings: Mapping[str, Any], places: Collection[Place]) -> list[Place]:
    """The defaults that the step cannot use: fits of data that it lacks, and options of fits."""
    data = [str(name) for name in _keys(by_key(settings, "data"))]
    # The elements of a matrix and the states of a GEVP are named ENTRY_...
    starts = tuple(f"{name}_" for name in data)
    fits = [("fit", name) for name in _keys(by_key(settings, "fit"))]
    found: list[Place] = [
        place for place in fits if place in places and not f"{place[1]}_".startswith(starts)
    ]
    if found == fits:
        found += [place for place in places if place[0] in ONLY_OF_FITS]
    return found


def without(settings: Mapping[str, Any], places: Collection[Place]) -> dict[str, Any]:
    """A section goes with its last key, as an empty `scan` would still be one."""
    kept = dict(settings)
    for key, value in settings.items():
        if gone := [place[1:] for place in places if place[0] == canonical(key)]:
            kept[key] = {name: value[name] for name in _keys(value) if (name,) not in gone}
            if () in gone or not kept[key]:
                del kept[key]
    return kept


def _keys(section: Any) -> list[Any]:
    return list(section) if isinstance(section, Mapping) else []
