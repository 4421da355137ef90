"""From an input file or a mapping to validated settings, or to one message that says why not."""

import os
import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, overload

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hpc_qpv.config import limits
from hpc_qpv.config.document import Document, parse_yaml
from hpc_qpv.config.encoding import decode
from hpc_qpv.config.fields import Section, canonical, shown, suggestion, unexpected
from hpc_qpv.config.overrides import apply_overrides, given, parse_override
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, SettingPath

S = TypeVar("S", bound=BaseModel)
Input = str | os.PathLike[str] | Mapping[str, Any] | Document

EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "names with values",
    "list_type": "a list in brackets",
    "tuple_type": "a list in brackets",
    "string_type": "text",
    "string_too_short": "text",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


@overload
def load_settings(source: Input, overrides: Sequence[str] = ()) -> tuple[Settings, Source]: ...
@overload
def load_settings(
    source: Input, overrides: Sequence[str] = (), model: type[S] = ...
) -> tuple[S, Source]: ...
def load_settings(
    source: Input, overrides: Sequence[str] = (), model: type[BaseModel] = Settings
) -> tuple[BaseModel, Source]:
    """Read a YAML file or a mapping, apply the overrides KEY=VALUE and validate the result."""
    document = read_input(source)
    switches = model.switches() if issubclass(model, Section) else ()
    values = with_blank_switches_on(document.value, document.blank, switches)
    values, overridden = apply_overrides(values, dict(map(parse_override, overrides)))
    origin = Source(document.path, document.lines, overridden)
    with origin.locate():
        return validated(model, values), origin


def read_input(source: Input) -> Document:
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        return Document(source, {})
    return _read(Source().resolve(os.fspath(source)))


def with_blank_switches_on(
    values: Mapping[str, Any], blank: Set[SettingPath], switches: Sequence[str]
) -> dict[str, Any]:
    """`tail:` with nothing after it turns the tail on."""
    on = [key for key in values if canonical(key) in switches and (key,) in blank]
    return {**values, **{key: {} for key in on if values[key] is None}}


def with_overrides(settings: S, overrides: Mapping[str, Any]) -> S:
    """A copy with changes such as {"bootstrap.block": 8}, validated again. None unsets a key."""
    return validated(type(settings), apply_overrides(given(settings), overrides)[0])


def _read(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(limits.YAML_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read the input: {reason}") from None
    if_data = "If this is a data file, `hpc-qpv init` writes an input for it"
    if len(content) > limits.YAML_BYTES:
        limit = f"{limits.YAML_BYTES // 1024} KiB"
        raise InputError(f"{path}: larger than the limit of {limit} for an input. {if_data}")
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{path}: the input must be YAML text. {if_data}")
    document = parse_yaml(text, str(path))
    if document.value is None:
        raise InputError(f"{path}: the input is empty; `hpc-qpv init DATA` writes one")
    if not isinstance(document.value, dict):
        raise InputError(f"{path}: the input must be keys with values. {if_data}")
    return replace(document, path=path)


def validated(model: type[S], values: Mapping[str, Any]) -> S:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        details = error.errors()[0]
    cause = details.get("ctx", {}).get("error")
    setting = (*details["loc"], *getattr(cause, "setting", ()))
    raise InputError(str(cause) if cause else _explain(details), setting)


def _explain(details: ErrorDetails) -> str:
    kind, value = details["type"], details["input"]
    if kind == "missing":
        return "this key is required; add it"
    if kind == "too_short" and not len(value):
        return "needs at least one entry"
    if kind == "literal_error":
        choices = re.findall(r"'(.*?)'", details["ctx"]["expected"])
        hint = suggestion(str(value), choices)
        return f"{shown(value)} is not known. {hint}The choices are {', '.join(choices)}."
    if kind in EXPECTED:
        return unexpected(EXPECTED[kind], value)
    return f"{details['msg'].replace('Input should be', 'must be')}; it is {shown(value)}"
