"""The keys of the input file. Their names and meanings are a promise to users."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.data_section import AnyEntry, entry_names, known_labels
from hpc_qpv.config.fields import Count, Refusal, Section, Text, canonical, suggestion
from hpc_qpv.config.fit import MODELS_WITH_STATES, Defined, FitEntry, Parameter
from hpc_qpv.config.gvar_priors import with_gvars_written_out
from hpc_qpv.config.methods import (
    DEFAULT_CALIBRATION,
    Bootstrap,
    CalibrationChoice,
    Errors,
    Gamma,
    TailChoice,
)
from hpc_qpv.config.python import OrFunction, as_formula
from hpc_qpv.core.diagnostics import listing


class Settings(Section):
    """The input of hpc_qpv."""

    data: dict[Text, AnyEntry] = Field(min_length=1)
    """The correlators and other data, by name. Paths are relative to the input file."""
    fit: dict[Text, FitEntry] = Field(default={})
    """The fit of each entry, under its name in `data`. Without `fit`, the input gives only its
    `functions` of the data, and no p-value."""
    parameters: dict[Text, Parameter] = Field(default={})
    """Starting values, priors and bounds, by a parameter's name or by a pattern such as A* or V[0,
    j]. A bare number is a starting value. From Python, a gvar is a prior, as in lsqfit."""
    functions: dict[Text, Annotated[Text, OrFunction]] = Field(default={})
    """Named formulas in the parameters and the data, reported with their errors."""
    covariance: Covariance = Covariance()
    """How the covariance becomes the weights of q²."""
    bootstrap: Bootstrap = Bootstrap()
    """The resampling that gives the p-value."""
    errors: Errors = Errors()
    """The parameters' errors."""
    bin: Count = 1
    """Average this many consecutive samples before anything else."""
    gamma: Gamma = Gamma()
    """The options of the Γ method, which sums the measured autocorrelation."""
    calibration: CalibrationChoice = DEFAULT_CALIBRATION
    """The calibration of the p-value and the errors on surrogate data: auto, off, or its sizes."""
    tail: TailChoice = None
    """Also measure a very small p-value, by the biased bootstrap."""
    scan: dict[str, Any] | None = None
    """For the scan command: the settings to vary."""
    output: Text | None = None
    """The result file. Default: the input's name with .qpv.h5."""
    define: dict[Text, Defined] = Field(default={})
    """Constants and named pieces for every formula, such as N: 4 or E[n]: "E0 + n*gap"."""
    tracing: bool = True
    """Compile Python functions by tracing them. With false they are called for every replica, which
    is far slower."""

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        return ("calibration", "tail")

    def data_formulas(self) -> list[str]:
        """The formulas under `data`."""
        return [text for entry in self.data.values() for text in entry.formulas]

    def formulas(self) -> list[str]:
        """Every text that may use a name under `define`, but for the definitions themselves."""
        given = [*(entry.model for entry in self.fit.values()), *self.functions.values()]
        texts: list[Any] = [*map(as_formula, given)]
        texts += [self.covariance.weight, *self.data_formulas()]
        texts += [word for entry in self.fit.values() for word in entry.words_of_keep]
        return [text for text in texts if isinstance(text, str)]

    def data_references(self) -> list[str]:
        """The priors and the coordinates that name a data entry, as NAME or NAME[t]."""
        texts: list[Any] = [entry.prior for entry in self.parameters.values()]
        texts += [name for entry in self.fit.values() for name in entry.data_names]
        return [text for text in texts if isinstance(text, str)]

    def links_elements(self) -> bool:
        """Whether matrix elements with entries of their own may share their overlaps."""
        with_states = {key for key, one in self.fit.items() if one.model in MODELS_WITH_STATES}
        matrices = (
            [place for element, place in entry.elements(name).items() if element in with_states]
            for name, entry in self.data.items()
        )
        return any(len(own) > 1 and any(i != j for i, j in own) for own in matrices)

    @field_validator("parameters", mode="before")
    @classmethod
    def _gvars_are_priors(cls, parameters: Any) -> Any:
        return with_gvars_written_out(parameters)

    @model_validator(mode="before")
    @classmethod
    def _null_calibration_is_off(cls, value: Any) -> Any:
        """`calibration: null` means off, although null means the default for every other key."""
        if not isinstance(value, Mapping):
            return value
        off = [key for key in value if canonical(key) == "calibration" and value[key] is None]
        return {**value, **dict.fromkeys(off, False)}

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        names = entry_names(self.data)
        if not self.fit and not self.functions:
            raise Refusal("nothing is asked for. Give a model here, or else functions.", "fit")
        if not self.fit and self.parameters:
            raise Refusal("there is no fit. Put constants under define.", "parameters")
        for name in self.fit:
            if name not in names:
                hint = f"{suggestion(name, names)}There are: {listing(names)}."
                fault = "no entry under data has this name"
                fault = "a GEVP is fitted state by state" if name in self.data else fault
                raise Refusal(f"{fault}. {hint}", "fit", name)
        labels = known_labels(self.data)
        for label in self.bootstrap.block if isinstance(self.bootstrap.block, dict) else ():
            if labels is not None and label not in labels:
                message = f"no data has this ensemble label. There are: {listing(labels)}."
                raise Refusal(message, "bootstrap", "block", label)
        return self
