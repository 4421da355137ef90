"""The keys under `fit`, `parameters` and `define`."""

import keyword
import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hpc_qpv.config import limits
from hpc_qpv.config.fields import (
    Bound,
    Count,
    Natural,
    Positive,
    Real,
    Refusal,
    Section,
    Text,
    Whole,
    as_number,
    as_text,
    canonical,
    expecting,
    shown,
)
from hpc_qpv.core.diagnostics import listing

MODELS_WITH_STATES = ("exp", "cosh", "sinh")
SHORTHANDS = ("constant", *MODELS_WITH_STATES, "three_point")
KEYS_OF_STATES = ("states", "oscillating", "energies", "sign", "constant")
KEYS_OF_THREE_POINT = ("source", "sink", "separation", "current", "symmetric")

Sign = Annotated[Literal[1, -1], BeforeValidator(as_number)]

_Item = Whole | Real | str
Defined = Annotated[
    _Item
    | Annotated[list[_Item | Annotated[list[_Item], Field(min_length=1)]], Field(min_length=1)],
    expecting("a number or a formula, or a list of them"),
]
Coordinate = Annotated[
    Real | Annotated[str, Field(min_length=1)], Field(union_mode="left_to_right")
]
OneCoordinate = list[Coordinate | None] | Coordinate
Coefficient = Annotated[Real, Field(gt=-1, lt=1)]


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: own for name, own in value.items() if own is not None} or None
    return [value] if isinstance(value, numbers.Real) else value


class FitEntry(Section):
    """How one correlator is fitted."""

    model: Any
    """A formula; constant, exp, cosh, sinh or three_point; or from Python f(t, A, m, ...)."""
    range: Annotated[tuple[Whole, Whole] | None, expecting("[first, last], two whole numbers")] = (
        None
    )
    """The first and the last time fitted. Default: all."""
    states: Annotated[Count, Field(le=limits.STATES)] = 1
    """The number of states of exp, cosh or sinh."""
    oscillating: Annotated[Natural, Field(le=limits.STATES)] = 0
    """The number of further states that oscillate as (-1)**t."""
    energies: Text | None = None
    """A label. Entries with the model exp, cosh or sinh and the same label share their energies."""
    x: Annotated[
        list[Coordinate | None] | str | dict[str, OneCoordinate] | None,
        expecting("a data entry's name, a list of numbers or names, or several of these by name"),
        BeforeValidator(_listed),
    ] = None
    """The coordinate x: the data entry that measures it, or a list with an item for each point of
    the data or of the range. An item is a number, a measured column such as m or m[2], or null.
    Several coordinates have names, as in {m2: pion2, a: [0.12, 0.09], L: 32}."""
    x_error: Annotated[list[Positive | None] | None, BeforeValidator(_listed)] = None
    """Independent normal errors of the listed x; null for an exact one."""
    step: Count = 1
    """Fit only every n-th time, starting with the first of the range."""
    sign: Annotated[Sign | tuple[Sign, Sign] | None, expecting("1 or -1, or a pair of them")] = None
    """The sign, 1 or -1, of exp, cosh or sinh; or a pair of signs, for the normal and the
    oscillating states. Default: 1. Products of overlaps default to [1, -1], and get a further -1 if
    the data is negative."""
    source: Text | None = None
    """For three_point: the fitted correlator whose states run from 0 to t."""
    sink: Text | None = None
    """For three_point: the one whose states run from t to `separation`. Default: the source."""
    separation: Count | None = None
    """For three_point: the time from the source to the sink."""
    current: Text | None = None
    """For three_point: a label. Entries between the same states share their matrix elements if they
    have the same label, or none."""
    symmetric: bool = False
    """For three_point with the same states at both ends: V[i, j] is V[j, i]."""
    keep: Text | None = None
    """Fit only the points of the range that meet this condition on t and the coordinates, such
    as "a < 0.1 and L >= 32". Measured coordinates count with their central values."""
    show_x: bool = False
    """Also report the fitted true values of measured coordinates."""
    constant: bool = False
    """Add a constant c to exp, cosh or sinh, such as the thermal term of two particles."""

    @property
    def coordinates(self) -> Mapping[str, OneCoordinate]:
        """The coordinates by name. An unnamed one is called x."""
        return self.x if isinstance(self.x, dict) else {} if self.x is None else {"x": self.x}

    @property
    def data_names(self) -> list[str]:
        """The data entries and columns that its coordinates name."""
        lists = (own if isinstance(own, list) else [own] for own in self.coordinates.values())
        return [item for own in lists for item in own if isinstance(item, str)]

    @property
    def words_of_keep(self) -> list[str]:
        """The names in `keep`, each as a formula, since the condition itself is not one."""
        return re.findall(r"\b[^\W\d]\w*", self.keep or "")

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that `sign` gives: none, one or two."""
        return (self.sign,) if isinstance(self.sign, int) else self.sign or ()

    @field_validator("model")
    @classmethod
    def _formula_or_function(cls, model: Any) -> Any:
        model = as_text(model)
        if callable(model):
            return model
        if not isinstance(model, str) or not model.strip():
            raise Refusal(f"expected a formula or one of {listing(SHORTHANDS)}, not {shown(model)}")
        return canonical(model) if canonical(model) in SHORTHANDS else model.strip()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise Refusal("the first time is after the last; write [first, last]", "range")
        if self.model not in MODELS_WITH_STATES:
            self._refuse(KEYS_OF_STATES, "the models exp, cosh and sinh")
        if self.model != "three_point":
            self._refuse(KEYS_OF_THREE_POINT, "the model three_point")
        elif self.source is None or self.separation is None:
            raise Refusal("three_point needs source and separation; add them", "model")
        for name in self.coordinates:
            if not name.isidentifier() or keyword.iskeyword(name) or name in ("t", "period", "pi"):
                raise Refusal("formulas cannot use this as a name; choose one like m2", "x", name)
        if self.x_error is not None:
            self._check_x_error(self.x_error)
        return self

    def _check_x_error(self, errors: list[float | None]) -> None:
        if isinstance(self.x, dict):
            message = "for a named coordinate with errors, name a data entry with values and errors"
            raise Refusal(message, "x_error")
        if not isinstance(self.x, list) or self.data_names or len(self.x) != len(errors):
            raise Refusal("x_error needs a list x of numbers, of the same length", "x_error")

    def _refuse(self, keys: tuple[str, ...], models: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise Refusal(f"{key} is only for {models}; remove it", key)


class Parameter(Section):
    """A parameter of the models. A bare number is its starting value."""

    start: Real | None = None
    """Where the fit starts."""
    fixed: Real | None = None
    """Hold the parameter at this value."""
    prior: Annotated[
        tuple[Real, Positive] | str | None,
        expecting("[centre, width] with a positive width, or a data entry's name"),
    ] = None
    """Centre and width of a normal prior; or the data entry that measures the parameter, as m or
    m[2], such as an earlier result."""
    log_prior: Annotated[
        tuple[Positive, Positive] | None, expecting("[centre, width], both positive")
    ] = None
    """[c, w]: the parameter is positive and its logarithm has the normal prior log(c) ± w."""
    bounds: Annotated[
        tuple[Bound | None, Bound | None] | None, expecting("[lower, upper], with null for none")
    ] = None
    """The lowest and the highest value allowed; null for no bound."""
    correlation: dict[Text, Coefficient] = Field(default={})
    """The correlation of this prior with those of other parameters, as in {b: 0.8}. With
    `log_prior` it is that of the logarithm."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"start": value}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("start", "prior", "log_prior", "bounds"):
            if self.fixed is not None and getattr(self, key) is not None:
                raise Refusal(f"a fixed parameter takes no {key}; remove one of the two", key)
        if self.prior and self.log_prior:
            raise Refusal("give prior or log_prior, not both", "log_prior")
        if self.correlation and not (self.log_prior or isinstance(self.prior, tuple)):
            raise Refusal("this needs prior or log_prior as [centre, width]", "correlation")
        if self.log_prior and self.start is not None and self.start <= 0:
            raise Refusal("with log_prior the parameter is positive, so start above 0", "start")
        lower, upper = self.bounds or (None, None)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not lower < upper:
            raise Refusal("the lower bound must be below the upper", "bounds")
        if self.start is not None and not lower <= self.start <= upper:
            raise Refusal(f"{self.start:g} is outside the bounds; start between them", "start")
        return self
