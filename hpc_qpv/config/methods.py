"""The keys of the methods that give p-values and errors."""

from typing import Annotated, Any, Literal, Protocol, Self, TypeVar

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.fields import (
    AnyCase,
    ArrayOrText,
    Count,
    Natural,
    Positive,
    Refusal,
    Section,
    Seed,
    Text,
    canonical,
    expecting,
    shown,
)

Scheme = Literal["nonoverlapping", "moving", "circular", "stationary"]

MAX_AUTOMATIC_REPLICAS = 100_000
# These give the statistical error of p, which is seldom above 0.07, to about 0.01.
AUTOMATIC_OUTER = 32
AUTOMATIC_INNER = 288
DEFAULT_OUTER = 50
DEFAULT_INNER = 5_000
MIN_OUTER = 10
INNER_STEP = 96  # a whole batch of the kernel


class Bootstrap(Section):
    """The resampling that gives the p-value."""

    replicas: Annotated[
        Count | Literal["auto"], AnyCase, expecting("a whole number from 1, or auto")
    ] = MAX_AUTOMATIC_REPLICAS
    """The number of bootstrap replicas in the null distribution. auto takes enough, up to 100,000,
    to give p a Monte Carlo error of 0.01, or of a tenth of p if that is less. It also sizes the
    double bootstrap and the calibration."""
    block: Annotated[
        Count | Literal["auto"] | dict[Text, Count] | None,
        AnyCase,
        expecting("a whole number from 1, auto, or a number for each ensemble label"),
    ] = None
    """The block length in samples; or auto; or a length for each ensemble label. Default: 1, or as
    auto if 1 is visibly too short for the autocorrelation."""
    scheme: Annotated[Scheme, AnyCase] = "nonoverlapping"
    """How blocks are drawn."""
    outer: Natural = DEFAULT_OUTER
    """The number of outer ensembles of the double bootstrap, which gives the statistical error of
    p; 0 turns it off. If `replicas` is below its default and `inner` is not given, `outer` and
    `inner` shrink with it, down to 10 × 96."""
    inner: Count = DEFAULT_INNER
    """The number of replicas for each outer ensemble."""
    seed: Seed = 1
    """The seed of every random stream."""
    table: ArrayOrText = None
    """Your own draws, as a file or an array: row r lists replica r's block numbers, from 0."""
    keep_q2: bool | None = None
    """Whether to store each replica's q². Default: up to 2,000,000 replicas."""
    priors: Annotated[Literal["held", "drawn"], AnyCase] = "held"
    """held keeps the centres of your priors fixed in the null distribution. drawn varies them on
    each replica, like measurements."""

    @property
    def asked_block(self) -> int | str | dict[str, int] | None:
        """The block setting. With a table of block numbers, the default is 1 and not automatic."""
        return 1 if self.block is None and self.table is not None else self.block

    @property
    def max_replicas(self) -> int:
        return MAX_AUTOMATIC_REPLICAS if self.replicas == "auto" else self.replicas

    @property
    def outer_loop(self) -> tuple[int, int]:
        """The number of outer ensembles, and of the replicas of each."""
        given = self.model_fields_set
        if self.replicas == "auto":
            outer, inner = AUTOMATIC_OUTER, AUTOMATIC_INNER
        elif self.is_scaled_down:
            refits = DEFAULT_OUTER * DEFAULT_INNER * self.replicas // MAX_AUTOMATIC_REPLICAS
            outer = min(max(refits // AUTOMATIC_INNER, MIN_OUTER), DEFAULT_OUTER)
            inner = max(refits // outer // INNER_STEP, 1) * INNER_STEP
        else:
            return self.outer, self.inner
        return self.outer if "outer" in given else outer, self.inner if "inner" in given else inner

    @property
    def is_scaled_down(self) -> bool:
        """Whether the outer loop and an automatic calibration follow a small number of replicas."""
        is_small = self.max_replicas < MAX_AUTOMATIC_REPLICAS
        return is_small and "inner" not in self.model_fields_set


class Errors(Section):
    """The parameters' errors. `errors: gamma` is short for `{method: gamma}`."""

    method: Annotated[Literal["bootstrap", "jackknife", "gamma"], AnyCase] = "bootstrap"
    """How the errors are estimated."""
    replicas: Annotated[Count, Field(ge=2)] = 1_000
    """The number of replicas for the errors, if `method` is bootstrap."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"method": value}


class Gamma(Section):
    """The Γ method."""

    S: Positive = 1.5
    """Wolff's factor S, which sets the automatic summation window."""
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


def _calibration(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    """Validated here, since a union would complain of a misspelt size once for each form."""
    if isinstance(value, str) and canonical(value) == "auto":
        return "auto"
    value = _switch(value)
    if isinstance(value, str):
        raise Refusal(f"expected auto, off, or ensembles and replicas, not {shown(value)}")
    return False if value is None else Calibration.model_validate(value)


CalibrationChoice = Annotated[
    Calibration | Literal["auto", False] | None, WrapValidator(_calibration)
]
DEFAULT_CALIBRATION: CalibrationChoice = "auto"
TailChoice = Annotated[Tail | None, BeforeValidator(_switch)]


class _Resampled(Protocol):
    """The settings of a fit or of a study."""

    @property
    def bootstrap(self) -> Bootstrap: ...

    @property
    def covariance(self) -> Covariance: ...

    @property
    def model_fields_set(self) -> set[str]: ...

    def model_copy(self, *, update: dict[str, Any]) -> Self: ...


S = TypeVar("S", bound=_Resampled)


def calibrated_if_asked(settings: S) -> S:
    """Turn the calibration off unless the input asks for it: for many fits it is costly."""
    is_asked = "calibration" in settings.model_fields_set
    return settings if is_asked else settings.model_copy(update={"calibration": False})
