"""The keys of the input file. Their names and meanings are a promise to users."""

import math
import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hpc_qpv.config import limits
from hpc_qpv.config.entry import DataEntry
from hpc_qpv.config.fields import (
    AnyCase,
    Bound,
    Count,
    Natural,
    Positive,
    Real,
    Refusal,
    Section,
    Seed,
    Text,
    Whole,
    as_text,
    canonical,
    expecting,
    listing,
    shown,
    suggestion,
)

CovarianceKind = Literal[
    "correlated", "uncorrelated", "cutoff", "mcm", "svdcut", "shrinkage", "block_diagonal", "fixed"
]
Scheme = Literal["nonoverlapping", "moving", "circular", "stationary"]

MODELS_WITH_STATES = ("exp", "cosh", "sinh")
SHORTHANDS = ("constant", *MODELS_WITH_STATES)
COVARIANCE_OPTIONS = {
    "threshold": ("cutoff", "mcm", "svdcut"),
    "drop": ("cutoff", "mcm"),
    "weight": ("shrinkage", "fixed"),
    "matrix": ("fixed",),
}
"""The kinds that take each option."""


def _array_or_text(value: Any) -> Any:
    if isinstance(value, bool | dict):
        raise Refusal(f"{shown(value)} cannot be used here")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


ArrayOrText = Annotated[Any, BeforeValidator(_array_or_text)]


class FitEntry(Section):
    """How one correlator is fitted."""

    model: Any
    """A formula; constant, exp, cosh or sinh; or from Python a function f(t, A, m, ...)."""
    range: Annotated[tuple[Whole, Whole] | None, expecting("[first, last], two whole numbers")] = (
        None
    )
    """The first and the last time fitted. Default: all."""
    states: Annotated[Count, Field(le=limits.STATES)] = 1
    """The number of states of exp, cosh or sinh."""
    oscillating: Annotated[Natural, Field(le=limits.STATES)] = 0
    """The number of further states that carry (-1)**t."""
    energies: Text | None = None
    """Shorthand models with the same label here share their energies."""
    x: Annotated[list[Real] | str | None, expecting("a list of numbers or a data entry's name")] = (
        None
    )
    """The coordinate x of each fitted point, or the data entry that measures it."""
    x_error: list[Positive] | None = None
    """Independent normal errors of the listed x."""

    @field_validator("model")
    @classmethod
    def _formula_or_function(cls, model: Any) -> Any:
        model = as_text(model)
        if callable(model):
            return model
        if not isinstance(model, str) or not model.strip():
            raise Refusal(f"expected a formula, or constant, exp, cosh or sinh, not {shown(model)}")
        return canonical(model) if canonical(model) in SHORTHANDS else model.strip()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise Refusal("the first time is after the last; write [first, last]", "range")
        for key in ("states", "oscillating", "energies"):
            changed = getattr(self, key) != type(self).model_fields[key].default
            if changed and self.model not in MODELS_WITH_STATES:
                raise Refusal(f"{key} is only for the models exp, cosh and sinh; remove it", key)
        listed = len(self.x) if isinstance(self.x, list) else None
        if self.x_error is not None and len(self.x_error) != listed:
            raise Refusal("x_error needs a list x of the same length", "x_error")
        return self


class Parameter(Section):
    """A parameter of the models. A bare number is its starting value."""

    start: Real | None = None
    """Where the fit starts."""
    fixed: Real | None = None
    """Hold the parameter at this value."""
    prior: Annotated[
        tuple[Real, Positive] | None, expecting("[centre, width] with a positive width")
    ] = None
    """Centre and width of a normal prior."""
    log_prior: Annotated[
        tuple[Positive, Positive] | None, expecting("[centre, width], both positive")
    ] = None
    """[c, w]: the parameter is positive and its logarithm has the normal prior log(c) ± w."""
    bounds: Annotated[
        tuple[Bound | None, Bound | None] | None, expecting("[lower, upper], with null for none")
    ] = None
    """The lowest and the highest value allowed; null for no bound."""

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
        if self.log_prior and self.start is not None and self.start <= 0:
            raise Refusal("with log_prior the parameter is positive, so start above 0", "start")
        lower, upper = self.bounds or (None, None)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not lower < upper:
            raise Refusal("the lower bound must be below the upper", "bounds")
        if self.start is not None and not lower <= self.start <= upper:
            raise Refusal(f"{self.start:g} is outside the bounds; start between them", "start")
        return self


class Covariance(Section):
    """How the covariance becomes the weights of q². A bare word is the kind."""

    kind: Annotated[CovarianceKind, AnyCase] = "correlated"
    """The treatment of the covariance matrix."""
    threshold: Positive | None = None
    """For cutoff, mcm and svdcut: the eigenvalue at which to cut."""
    drop: Count | None = None
    """For cutoff and mcm, in place of `threshold`: the number of lowest modes to remove."""
    weight: ArrayOrText = None
    """For shrinkage: λ or ledoit_wolf. For fixed: W in q² = |W r|², as a formula in t, a list,
    a matrix or a file."""
    matrix: ArrayOrText = None
    """For fixed, in place of `weight`: the covariance of the mean, as a matrix or a file."""
    frozen: bool = False
    """Keep the original fit's matrix on all replicas."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"kind": value}

    @field_validator("weight")
    @classmethod
    def _ledoit_wolf_in_any_case(cls, weight: Any) -> Any:
        named = isinstance(weight, str) and canonical(weight) == "ledoit_wolf"
        return "ledoit_wolf" if named else weight

    @model_validator(mode="after")
    def _options_suit_the_kind(self) -> Self:
        taken = [key for key, kinds in COVARIANCE_OPTIONS.items() if self.kind in kinds]
        given = [key for key in COVARIANCE_OPTIONS if getattr(self, key) is not None]
        for key in given:
            if key not in taken:
                kinds = listing(COVARIANCE_OPTIONS[key])
                raise Refusal(f"the kind {self.kind} takes no {key}; it is for {kinds}", key)
        if len(given) > 1:
            raise Refusal(f"give {given[0]} or {given[1]}, not both", given[1])
        if taken and not given and self.kind != "shrinkage":
            raise Refusal(f"the kind {self.kind} needs {' or '.join(taken)}", "kind")
        if self.kind == "svdcut" and (self.threshold or 0) > 1:
            raise Refusal("it is a fraction of the largest eigenvalue, so at most 1", "threshold")
        if self.kind == "shrinkage" and not _is_shrinkage(self.weight):
            raise Refusal("expected a number from 0 to 1, or ledoit_wolf", "weight")
        return self


def _is_shrinkage(weight: Any) -> bool:
    if isinstance(weight, int | float):
        return 0 <= weight <= 1
    return weight is None or (isinstance(weight, str) and weight == "ledoit_wolf")


class Bootstrap(Section):
    """The resampling that gives the p-value."""

    replicas: Count = 100_000
    """The number of recentred replicas."""
    block: Annotated[
        Count | Literal["auto"] | dict[Text, Count],
        AnyCase,
        expecting("a whole number from 1, auto, or a number for each ensemble label"),
    ] = 1
    """The block length; auto; or a length for each ensemble label."""
    scheme: Annotated[Scheme, AnyCase] = "nonoverlapping"
    """How blocks are drawn."""
    outer: Natural = 50
    """The number of outer ensembles of the double bootstrap; 0 turns it off."""
    inner: Count = 5_000
    """The number of replicas for each outer ensemble."""
    seed: Seed = 1
    """The seed of every random stream."""
    table: ArrayOrText = None
    """Your own draws, as a file or an array: row r lists replica r's block numbers, from 0."""
    keep_q2: bool | None = None
    """Whether to store each replica's q². Default: up to 2,000,000 replicas."""


class Errors(Section):
    """The parameters' errors. A bare word is the method."""

    method: Annotated[Literal["bootstrap", "jackknife", "gamma"], AnyCase] = "bootstrap"
    """How the errors are estimated."""
    replicas: Annotated[Count, Field(ge=2)] = 1_000
    """The number of replicas of the method bootstrap."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"method": value}


class Gamma(Section):
    """The Γ method."""

    S: Positive = 1.5
    """The factor of the automatic window."""
    window: Natural | None = None
    """A fixed summation window in place of the automatic one."""
    tau_exp: Positive | None = None
    """The slowest autocorrelation time; adds an exponential tail beyond the window."""


class Calibration(Section):
    """The calibrated p-value."""

    ensembles: Count = 500
    """The number of surrogate ensembles."""
    replicas: Count = 500
    """The number of replicas for each surrogate."""


class Tail(Section):
    """The far tail of the null distribution, by the biased bootstrap."""

    steps: Count = 200_000
    """The number of steps, summed over all chains."""


def _switch(value: Any) -> Any:
    if isinstance(value, str):
        value = {"yes": True, "on": True, "no": False, "off": False}.get(canonical(value), value)
    if isinstance(value, bool):
        return {} if value else None
    return value


class Settings(Section):
    """The input of hpc_qpv."""

    data: dict[Text, DataEntry] = Field(min_length=1)
    """The correlators, by name. Paths are relative to the input file."""
    fit: dict[Text, FitEntry] = Field(min_length=1)
    """The fitted correlators, by their names under `data`."""
    parameters: dict[Text, Parameter] = Field(default={})
    """By name or by a pattern such as A*. A bare number is a starting value."""
    functions: dict[Text, Text] = Field(default={})
    """Named formulas in the parameters, reported with their errors."""
    covariance: Covariance = Covariance()
    """How the covariance becomes the weights of q²."""
    bootstrap: Bootstrap = Bootstrap()
    """The resampling that gives the p-value."""
    errors: Errors = Errors()
    """The parameters' errors."""
    bin: Count = 1
    """Average this many consecutive samples before anything else."""
    gamma: Gamma = Gamma()
    """The Γ method."""
    calibration: Annotated[Calibration | None, BeforeValidator(_switch)] = None
    """Also compute the calibrated p-value."""
    tail: Annotated[Tail | None, BeforeValidator(_switch)] = None
    """Also compute the far tail."""
    scan: dict[str, Any] | None = None
    """For the scan command: the settings to vary."""
    output: Text | None = None
    """The result file. Default: the input's name with .qpv.h5."""

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        return ("calibration", "tail")

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        names = list(self.data)
        for name, entry in self.data.items():
            for element in entry.elements(name):
                if element in names:
                    message = f"the name of its element {element} is taken; rename one of them"
                    raise Refusal(message, "data", name)
                names.append(element)
        for name in self.fit:
            if name not in names:
                hint = f"{suggestion(name, names)}There are: {listing(names)}."
                raise Refusal(f"no entry under data has this name. {hint}", "fit", name)
        labels = sorted({entry.ensemble for entry in self.data.values() if entry.derived is None})
        for label in self.bootstrap.block if isinstance(self.bootstrap.block, dict) else ():
            if label not in labels:
                message = f"no data has this ensemble label. There are: {listing(labels)}."
                raise Refusal(message, "bootstrap", "block", label)
        return self
