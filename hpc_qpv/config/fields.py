"""The building blocks of settings: a section, and values as people write them."""

import difflib
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import SettingPath, listing


class Refusal(ValueError):
    """Raised by a validator; `setting` leads from the section being validated to the key."""

    def __init__(self, message: str, *setting: str | int) -> None:
        super().__init__(message)
        self.setting: SettingPath = setting


def suggestion(name: str, names: Iterable[str]) -> str:
    """A sentence with the nearest of the names, ending in a space; empty if none is near."""
    by_lower_case = {other.lower(): other for other in names}
    nearest = difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1)
    return f"Did you mean {by_lower_case[nearest[0]]}? " if nearest else ""


def canonical(key: object) -> str:
    """The standard spelling of a key: case is ignored, and hyphens and spaces are underscores."""
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


class Section(BaseModel):
    """A mapping of known keys. A key with no value counts as left out."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        """The mapping that a short form of this section stands for."""
        return value

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        """The keys at the top of a file that turn their section on with nothing after them."""
        return ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if not isinstance(value, Mapping | cls):
            value = cls.expand(value)
        return known_keys(value, list(cls.model_fields)) if isinstance(value, Mapping) else value


def known_keys(section: Mapping[Any, Any], known: list[str]) -> dict[str, Any]:
    """The keys that have a value, in their own spelling. Refuses unknown and repeated keys."""
    fields = {canonical(name): name for name in known}
    given: dict[str, Any] = {}
    for key, item in section.items():
        name = fields.get(canonical(key))
        if name is None:
            raise Refusal(_unknown_key(str(key), known), str(key))
        if name in given:
            raise Refusal(f"{name} is given twice; keep one", str(key))
        given[name] = item
    return {name: item for name, item in given.items() if item is not None}


def _unknown_key(key: str, known: list[str]) -> str:
    hint = "Put a space after the colon. " if ":" in key else suggestion(key, known)
    if key.isdigit():
        hint = "If it is the end of a number, write the number with a point and no commas. "
    return f"unknown key. {hint}The keys here are {listing(known, len(known))}."


def as_number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise Refusal(f"expected a number, not {str(value).lower()}")
    return value.item() if isinstance(value, np.generic) else value


def _whole_number(value: Any) -> Any:
    value = as_number(value)
    if isinstance(value, str) and "e" in value.lower():
        try:
            return float(value)
        except ValueError:
            return value
    return value


def as_text(value: Any) -> Any:
    """A number or a path as text; a number from YAML is spelt as it was there."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return getattr(value, "spelling", str(value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _lower_case(value: Any) -> Any:
    return canonical(value) if isinstance(value, str) else value


def expecting(description: str) -> WrapValidator:
    """One message for a value with several forms, in place of a complaint about each form."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise Refusal(unexpected(description, value)) from None

    return WrapValidator(validate)


def unexpected(description: str, value: Any) -> str:
    commas = isinstance(value, str) and re.fullmatch(r"[-+]?\d+(,\d+)+(\.\d*)?", value)
    hint = "; write numbers with a decimal point and no commas" if commas else ""
    return f"expected {description}, not {shown(value)}{hint}"


def shown(value: Any) -> str:
    """A value as a message quotes it: on one line, and short."""
    text = str(value).lower() if isinstance(value, bool) else " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


AnyCase = BeforeValidator(_lower_case)
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(as_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(as_number)]
Bound = Annotated[float, BeforeValidator(as_number)]
Whole = Annotated[int, Field(ge=-limits.COUNT, le=limits.COUNT), BeforeValidator(_whole_number)]
Natural = Annotated[int, Field(ge=0, le=limits.COUNT), BeforeValidator(_whole_number)]
Count = Annotated[int, Field(ge=1, le=limits.COUNT), BeforeValidator(_whole_number)]
Seed = Annotated[int, Field(ge=0, lt=2**128), BeforeValidator(_whole_number)]


def _array_or_text(value: Any) -> Any:
    if isinstance(value, bool | dict):
        raise Refusal(f"{shown(value)} cannot be used here")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


ArrayOrText = Annotated[Any, BeforeValidator(_array_or_text)]
