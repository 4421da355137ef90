"""Changes to settings by dotted key, as --set and scans make them."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from hpc_qpv.config.covariance import COVARIANCE_OPTIONS
from hpc_qpv.config.document import parse_yaml
from hpc_qpv.config.fields import canonical
from hpc_qpv.core.diagnostics import InputError, SettingPath

NAMED_SECTIONS = ("data", "fit", "parameters", "functions", "define")
"""Sections whose keys are the user's own names, and so are case-sensitive."""
SHORT_FORMS = {"covariance": "kind", "errors": "method", "parameters": "start", "data": "file"}


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"--set {text}: expected KEY=VALUE, as in --set bootstrap.block=8")
    return key.strip(), parse_yaml(value, f"--set {key}").value


def given(value: Any) -> Any:
    """Validated settings as the plain values that were given, without the defaults."""
    if isinstance(value, BaseModel):
        fields = ((name, item) for name, item in value if name in value.model_fields_set)
        return {name: given(item) for name, item in fields if item is not None}
    if isinstance(value, dict):  # not any mapping: an earlier Result is one
        return {key: given(item) for key, item in value.items()}
    return value


def apply_overrides(
    settings: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], tuple[SettingPath, ...]]:
    """A changed copy of the plain settings, and the paths that changed."""
    changed = given(dict(settings))
    paths = []
    # Apply a change of kind first, so that it removes only options from the input, not overrides.
    for key in sorted(overrides, key=lambda key: canonical(key) != "covariance.kind"):
        changed, path = _assign(changed, key.split("."), overrides[key], ())
        paths.append(path)
    return changed, tuple(paths)


def _assign(node: Any, parts: list[str], value: Any, path: SettingPath) -> tuple[Any, SettingPath]:
    if not parts:
        return value, path
    if isinstance(node, list | tuple):
        if parts[0] not in map(str, range(len(node))):
            where = ".".join(map(str, path))
            raise InputError(f"{where} is a list of {len(node)}, which has no item {parts[0]}")
        items, index = list(node), int(parts[0])
        items[index], path = _assign(items[index], parts[1:], value, (*path, index))
        return items, path
    section = _as_section(node, path)
    key, rest = _match(section, parts, path)
    if value is None and not rest and key in section and _is_removable(path):
        del section[key]
        return section, (*path, key)
    _drop_displaced(section, (*path, key), value)
    section[key], path = _assign(section.get(key), rest, value, (*path, key))
    return section, path


def _as_section(node: Any, path: SettingPath) -> dict[Any, Any]:
    if isinstance(node, Mapping):
        return dict(node)
    name = canonical(path[0])
    at_short_form = len(path) == (2 if name in NAMED_SECTIONS else 1)
    return {SHORT_FORMS[name]: node} if name in SHORT_FORMS and at_short_form else {}


def _holds_names(path: SettingPath) -> bool:
    """Whether the keys of this section are the user's own names."""
    match [canonical(part) for part in path]:
        case [section]:
            return section in NAMED_SECTIONS
        case ["bootstrap", "block"] | [_, _, "correlation"] | ["fit", _, "x"] | ["scan", "cases"]:
            return True
    return False


def _is_removable(path: SettingPath) -> bool:
    """Whether a null must remove a key here. Elsewhere it stands for the default: a parameter
    stays listed, with no settings."""
    keys = tuple(map(canonical, path))
    return keys == ("scan",) or (_holds_names(path) and keys != ("parameters",))


def _match(section: dict[Any, Any], parts: list[str], path: SettingPath) -> tuple[Any, list[str]]:
    """The key that the first parts name. A name may itself hold dots, as 1s0.ll does."""
    spell = str if _holds_names(path) else canonical
    keys = {spell(key): key for key in section}
    for length in range(len(parts), 0, -1):
        if (name := spell(".".join(parts[:length]))) in keys:
            return keys[name], parts[length:]
    keys_above = tuple(map(canonical, path))
    is_axis = keys_above == ("scan",) and canonical(parts[0]) != "cases"
    if is_axis or (len(path) == 3 and keys_above[:2] == ("scan", "cases")):
        return ".".join(parts), []
    return parts[0], parts[1:]


def _drop_displaced(section: dict[Any, Any], path: SettingPath, value: Any) -> None:
    """Remove what the input said for a choice that the override replaces."""
    match [canonical(part) for part in path]:
        case ["parameters", _, "fixed"] if value is not None:
            section.clear()
        case ["covariance", "kind"]:
            for key in list(section):
                kinds = COVARIANCE_OPTIONS.get(canonical(key))
                if kinds and canonical(value) not in kinds:
                    del section[key]
