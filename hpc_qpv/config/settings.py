"""The keys of the input file. Their names and meanings are a promise to users."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

CovarianceKind = Literal[
    "correlated", "uncorrelated", "cutoff", "mcm", "svdcut", "shrinkage", "block_diagonal", "fixed"
]
Scheme = Literal["nonoverlapping", "moving", "circular", "stationary"]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class DataEntry(Section):
    file: str | list[str] | None = None
    """A file; a glob for one file per configuration; a list for several Markov chains."""
    samples: Any = None
    """From Python: an array (configurations, times), or a list of them for several chains."""
    derived: str | None = None
    """A formula in the means of other entries, such as log(pion[t] / pion[t+1])."""
    key: str | None = None
    """The HDF5 path or the tag, where the file holds several correlators."""
    period: PositiveInt | None = None
    fold: Literal["even", "odd"] | None = None
    first_t: int | None = None
    select: list[int] | None = None
    time_axis: int | None = None
    part: Literal["real", "imag"] = "real"
    scale: float = 1.0
    columns: dict[str, int | str] | None = None
    ensemble: str = "default"
    matrix: list[str] | None = None
    """The operators of a correlator matrix; they replace {i} and {j} in `file` and `key`."""
    lattice: list[PositiveInt] | None = None
    """For a master field: the extents of the lattice whose sites are the samples."""


class FitEntry(Section):
    model: Any
    """A formula; constant, exp, cosh or sinh; or from Python a function f(t, A, m, ...)."""
    range: tuple[int, int] | None = None
    """The first and the last time fitted. Default: all."""
    states: PositiveInt = 1
    """The number of states of exp, cosh or sinh."""
    oscillating: NonNegativeInt = 0
    """The number of further states that carry (-1)**t."""
    energies: str | None = None
    """Shorthand models with the same label here share their energies."""
    x: list[float] | str | None = None
    """The coordinate x of each fitted point, or the data entry that measures it."""
    x_error: list[PositiveFloat] | None = None
    """Independent normal errors of the listed x."""


class Parameter(Section):
    start: float | None = None
    fixed: float | None = None
    prior: tuple[float, PositiveFloat] | None = None
    """Centre and width of a normal prior."""
    log_prior: tuple[PositiveFloat, PositiveFloat] | None = None
    """[c, w]: the parameter is positive and its logarithm has the normal prior log(c) ± w."""
    bounds: tuple[float | None, float | None] | None = None


class Covariance(Section):
    kind: CovarianceKind = "correlated"
    threshold: PositiveFloat | None = None
    """For cutoff, mcm and svdcut: the eigenvalue at which to cut."""
    drop: PositiveInt | None = None
    """For cutoff and mcm, in place of `threshold`: the number of lowest modes to remove."""
    weight: Any = None
    """For shrinkage: λ or ledoit_wolf. For fixed: W in q² = |W r|², as a formula in t, a list,
    a matrix or a file."""
    matrix: Any = None
    """For fixed, in place of `weight`: the covariance of the mean, as a matrix or a file."""
    frozen: bool = False


class Bootstrap(Section):
    replicas: PositiveInt = 100_000
    block: PositiveInt | Literal["auto"] | dict[str, PositiveInt] = 1
    scheme: Scheme = "nonoverlapping"
    outer: NonNegativeInt = 50
    inner: PositiveInt = 5_000
    seed: NonNegativeInt = 1
    table: Any = None
    """Your own draws, as a file or an array: row r lists replica r's block numbers, from 0."""
    keep_q2: bool | None = None
    """Whether to store each replica's q². Default: up to 2,000,000 replicas."""


class Errors(Section):
    method: Literal["bootstrap", "jackknife", "gamma"] = "bootstrap"
    replicas: PositiveInt = 1_000


class Gamma(Section):
    S: PositiveFloat = 1.5
    window: NonNegativeInt | None = None
    """A fixed summation window in place of the automatic one."""
    tau_exp: PositiveFloat | None = None
    """The slowest autocorrelation time; adds an exponential tail beyond the window."""


class Calibration(Section):
    ensembles: PositiveInt = 500
    replicas: PositiveInt = 500


class Tail(Section):
    steps: PositiveInt = 200_000


class Settings(Section):
    data: dict[str, DataEntry] = Field(min_length=1)
    fit: dict[str, FitEntry] = Field(min_length=1)
    parameters: dict[str, Parameter] = {}
    """By name or by a pattern such as A*. A bare number is a starting value."""
    functions: dict[str, str] = {}
    """Named formulas in the parameters, reported with their errors."""
    covariance: Covariance = Covariance()
    bootstrap: Bootstrap = Bootstrap()
    errors: Errors = Errors()
    bin: PositiveInt = 1
    gamma: Gamma = Gamma()
    calibration: Calibration | None = None
    tail: Tail | None = None
    scan: dict[str, Any] | None = None
    """For the scan command: the settings to vary."""
    output: str | None = None
