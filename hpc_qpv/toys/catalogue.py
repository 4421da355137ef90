"""The generators by name, and the check of their options."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from typing import Any

from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.toys import generators
from hpc_qpv.toys.free_field import FreeField
from hpc_qpv.toys.generators import Baryon, Meson, Toy

GENERATORS: dict[str, type[Toy]] = {
    "normal": generators.Normal,
    "multivariate": generators.Multivariate,
    "mixing": generators.Mixing,
    "exponential": generators.Exponential,
    "metropolis": generators.Metropolis,
    "ar1": generators.Ar1,
    "two_scale": generators.TwoScale,
    "lognormal": generators.LogNormal,
    "pion": generators.Pion,
    "meson": Meson,
    "baryon": Baryon,
    "free_field": FreeField,
}

MAX_NUMBERS = 200_000_000


def make_toy(name: str, options: Mapping[str, Any], where: SettingPath = ()) -> Toy:
    """The generator NAME with checked options; `where` is its place in the input."""
    from pydantic import ValidationError

    if name not in GENERATORS:
        raise InputError(
            f"There is no generator {name!r}. Choose from {', '.join(GENERATORS)}.", (*where, "toy")
        )
    known = [field.name for field in fields(GENERATORS[name])]
    for option in options:
        if option not in known:
            message = f"{name} has no option {option!r}. It has {', '.join(known)}."
            raise InputError(message, (*where, option))
    try:
        toy = _validator(name)(options)
    except ValidationError as error:
        fault = error.errors()[0]
        option = str(fault["loc"][0])
        message = f"{option} cannot be {options[option]!r}. {fault['msg']}."
        raise InputError(message, (*where, option)) from None
    except InputError as error:
        raise InputError(str(error), (*where, *error.setting)) from None
    if toy.size > MAX_NUMBERS:
        message = f"One ensemble needs {toy.size:,} numbers; the limit is {MAX_NUMBERS:,}."
        raise InputError(f"{message} Lower `samples`.", (*where, "samples"))
    return toy


@cache
def _validator(name: str) -> Callable[[Mapping[str, Any]], Toy]:
    from pydantic import TypeAdapter

    return TypeAdapter(GENERATORS[name]).validate_python
