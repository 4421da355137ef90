"""The keys of a study file, and the combinations that its cases and sweeps expand to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.fields import AnyCase, Count, Real, Refusal, Section, Text
from hpc_qpv.config.fit import FitEntry, Parameter
from hpc_qpv.config.grid import Grid, naming
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.methods import Bootstrap, CalibrationChoice, Errors, Gamma, calibrated_if_asked
from hpc_qpv.config.overrides import given
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.toys.catalogue import make_toy
from hpc_qpv.toys.generators import Toy

Measure = Literal[
    "answer", "bias", "uniformity", "stat_error", "errors", "spectrum", "gamma", "example"
]
Method = Literal["true", "bootstrap", "hotelling", "chi2", "gamma"]


def _as_list(value: Any) -> Any:
    """One word stands for a list of it, and YAML reads the method `true` as a switch."""
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise Refusal("needs at least one entry")
    return ["true" if item is True else item for item in items]


OneOrMore = BeforeValidator(_as_list)


class Study(Section):
    """A study: many toy ensembles, analysed as `run` would."""

    title: Text = "Study"
    """The heading of the summary and the report."""
    data: dict[Text, dict[str, Any]] = Field(min_length=1)
    """By name: {toy: GENERATOR, OPTION: ...}, each an ensemble of its own, or {derived: ...}."""
    fit: dict[Text, FitEntry] = Field(min_length=1)
    parameters: dict[Text, Parameter] = Field(default={})
    covariance: Covariance = Covariance()
    bootstrap: Bootstrap = Bootstrap()
    errors: Errors = Errors()
    bin: Count = 1
    gamma: Gamma = Gamma()
    calibration: CalibrationChoice = False
    long_run: Count | None = None
    """In place of `covariance`: use a fixed covariance, measured on a further chain of this many
    samples."""

    measure: Annotated[tuple[Annotated[Measure, AnyCase], ...], OneOrMore] = ("uniformity",)
    """What to measure for each combination of a case and the sweep's values."""
    methods: Annotated[tuple[Annotated[Method, AnyCase], ...], OneOrMore] = get_args(Method)[1:]
    """The p-values to compare."""
    ensembles: Annotated[Count, Field(ge=2)] = 1000
    """The number of independent ensembles that define the truth."""
    originals: Annotated[Count, Field(ge=2)] = 20
    """The number of ensembles over which an estimate is averaged."""

    cases: dict[Text, dict[str, Any] | None] = Field(default={})
    """By label: changes to the settings above, by dotted key."""
    sweep: dict[Text, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    """By dotted key: the values to try, in every combination. Plots run along the last key."""
    output: Text | None = None
    truth: dict[Text, Real] = Field(default={})
    """For the measurement `answer`: the true values that the errors should cover."""
    wrong: dict[Text, Any] = Field(default={})
    """For `answer`: changes by dotted key that make the model wrong, to measure the power on
    `originals` ensembles."""
    scan: dict[str, Any] | None = None
    """For `answer`: analyse each ensemble by this scan, and judge the numbers that it quotes."""

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        return ("calibration",)

    def check(self) -> None:
        """Refuse the mistakes that can be found without drawing an ensemble."""
        self.analysis()
        if self.bootstrap.table is not None:
            raise InputError("a study draws its own replicas; remove it", ("bootstrap", "table"))
        if self.scan is not None and (set(self.measure) != {"answer"} or self.wrong):
            message = "a scan is judged by `measure: answer` alone, without `wrong`"
            raise InputError(message, ("scan",))
        if "stat_error" in self.measure and min(self.bootstrap.outer, self.bootstrap.inner) < 2:
            raise InputError("stat_error needs outer and inner of at least 2", ("bootstrap",))

    def toys(self) -> dict[str, Toy]:
        toys = {}
        for name, entry in self.data.items():
            options = {key: value for key, value in entry.items() if value is not None}
            if "toy" in options:
                toys[name] = make_toy(str(options.pop("toy")), options, ("data", name))
            elif list(options) != ["derived"]:
                message = "a study's data is {toy: GENERATOR, ...} or {derived: FORMULA}"
                raise InputError(message, ("data", name))
        return toys

    def analysis(self) -> Settings:
        """The input of `run` for one ensemble, with the toys' means standing in for samples."""
        data = {name: entry for name, entry in self.data.items() if entry.get("toy") is None}
        for name, toy in self.toys().items():
            for suffix, means in toy.means().items():
                data[name + suffix] = {"samples": means, "ensemble": name, "period": toy.period}
        shared = {key: value for key, value in given(self).items() if key in Settings.model_fields}
        settings = load_settings(shared | {"data": data})[0]
        return calibrated_if_asked(settings) if self.scan is None else settings


@dataclass(frozen=True)
class StudyPoint:
    case: str
    swept: dict[str, Any]
    study: Study

    @property
    def label(self) -> str:
        swept = (f"{key} = {value}" for key, value in self.swept.items())
        return ", ".join(filter(None, [self.case, *swept]))


class _Sweep(Grid[Study]):
    limit = 1000
    setting = ("sweep",)

    def axes(self, case: str, settings: Study) -> Mapping[str, Sequence[Any]]:
        return settings.sweep


def points_of(study: Study) -> list[StudyPoint]:
    """Every combination of each case's sweep, with checked settings."""
    points = []
    for variant in _Sweep().expand(study, study.cases):
        with naming(variant.case):
            if isinstance(variant.settings, InputError):
                raise variant.settings
            variant.settings.check()
        points.append(StudyPoint(variant.case, variant.values, variant.settings))
    return points
