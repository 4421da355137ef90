"""Where the models of a scan differ, each fit skips the priors and functions of the others.

An entry is skipped only if this model lacks what it names and another model takes it. Any other
fault in it is refused, as `run` refuses it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hpc_qpv.analyses.scan.axes import CASE
from hpc_qpv.analyses.scan.grid import ScanPoint
from hpc_qpv.config.fit import Parameter
from hpc_qpv.config.grid import naming
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.problem.build import Setup, set_up
from hpc_qpv.problem.parameters import ParameterTable, names_any

Entry = tuple[str, ...]
"""The path of a function, of an entry under `parameters`, or of one of its correlations."""

_OF_POINTS = {"range", "step", "keep"}
"""The keys of an entry under `fit` that choose its points and leave its model alone."""


@dataclass
class Model:
    """What one model makes of the entries under `parameters` and `functions`."""

    settings: Settings
    case: str
    refused: dict[Entry, InputError] = field(default_factory=dict)
    setup: Setup | None = None
    """The set-up without the refused entries; None if it fails even then."""
    failure: InputError | FitError | None = None

    def takes(self, entry: Entry, settings: Settings) -> bool:
        """Whether this model has that entry too, and accepts it."""
        if (
            entry not in _entries(self.settings)
            or entry in self.refused
            or entry[:2] in self.refused
        ):
            return False
        name = entry[1]
        return entry[0] != "functions" or self.settings.functions[name] == settings.functions[name]

    def lacks(self, entry: Entry) -> bool:
        """Whether none of its quantities has the entry's name, which would be another fault."""
        if self.setup is None:
            return True
        names = (*self.setup.quantities.parameters, *self.setup.quantities.functions)
        return entry[-1] not in names and not names_any(entry[-1], names)


def examine(
    settings: Settings, correlators: Mapping[str, Correlator], source: Source, case: str = ""
) -> Model:
    """Set up a fit, leaving out each entry that makes the set-up fail."""
    model = Model(settings, case)
    while True:
        remaining = _without(settings, model.refused)
        try:
            model.setup = set_up(remaining, correlators, source, to_test=False)
            return model
        except (InputError, FitError) as error:
            entry = _entry_at_fault(error, remaining)
            if entry is None or not isinstance(error, InputError):
                model.failure = error
                return model
            model.refused[entry] = error


def with_own_entries(
    points: Sequence[ScanPoint], own: Model, correlators: Mapping[str, Correlator], source: Source
) -> list[ScanPoint]:
    """The fits without the entries of other models. `own` is the input's own fit."""
    points = _with_own_parameters_listed(points, own, correlators, source)
    models = {_signature(own.settings): own}
    signatures = []
    for point in points:
        signature = None
        if isinstance(point.settings, Settings) and _entries(point.settings):
            signature = _signature(point.settings)
            # A range that cannot be fitted may hide what the model refuses, so try the next.
            if signature not in models or models[signature].setup is None:
                case = point.label.get(CASE, "")
                models[signature] = examine(point.settings, correlators, source, case)
        signatures.append(signature)
    skipped = {
        signature: _skipped(models[signature], list(models.values()))
        for signature in dict.fromkeys(filter(None, signatures))
    }
    return [
        _skipping(point, skipped[signature]) if signature else point
        for point, signature in zip(points, signatures, strict=True)
    ]


def _with_own_parameters_listed(
    points: Sequence[ScanPoint], own: Model, correlators: Mapping[str, Correlator], source: Source
) -> list[ScanPoint]:
    """An input that lists one parameter of a formula must list all. A case that adds a prior need
    not, for those that the input's own model has."""
    known = own.setup.quantities.parameters if own.setup else ()
    shared: dict[str, list[str]] = {}
    found = []
    for point in points:
        settings = point.settings
        if (
            CASE in point.label
            and isinstance(settings, Settings)
            and settings.parameters.keys() - own.settings.parameters.keys()
        ):
            if not shared.get(signature := _signature(settings)):
                bare = settings.model_copy(update={"parameters": own.settings.parameters})
                setup = examine(bare, correlators, source).setup
                names = setup.quantities.parameters if setup else ()
                shared[signature] = [one for one in names if one in known and one.isidentifier()]
            table = ParameterTable(settings.parameters, {})
            listed = {name: Parameter() for name in shared[signature] if name not in table}
            settings = settings.model_copy(update={"parameters": settings.parameters | listed})
        found.append(replace(point, settings=settings))
    return found


def _skipping(point: ScanPoint, entries: Mapping[Entry, InputError]) -> ScanPoint:
    assert isinstance(point.settings, Settings)
    reasons = {".".join(entry): str(error) for entry, error in entries.items()}
    return replace(point, settings=_without(point.settings, entries), skipped=reasons)


def _skipped(model: Model, models: Sequence[Model]) -> dict[Entry, InputError]:
    for entry in model.refused:
        if not any(other.takes(entry, model.settings) for other in models):
            # The model that refuses least is nearest to the one that the entry was meant for.
            refusing = [other for other in models if entry in other.refused]
            nearest = min(refusing, key=lambda other: len(other.refused))
            with naming(nearest.case):
                raise nearest.refused[entry]
    return {entry: error for entry, error in model.refused.items() if model.lacks(entry)}


def _signature(settings: Settings) -> str:
    """Equal for fits that differ only in their points, covariance or resampling."""
    fits = {
        name: [item for item in entry if item[0] not in _OF_POINTS]
        for name, entry in settings.fit.items()
    }
    fixed = [name for name, entry in settings.parameters.items() if entry.fixed is not None]
    return repr((fits, settings.define, settings.functions, _entries(settings), fixed))


def _entries(settings: Settings) -> list[Entry]:
    entries: list[Entry] = [("functions", name) for name in settings.functions]
    for key, parameter in settings.parameters.items():
        entries.append(("parameters", key))
        entries += [("parameters", key, "correlation", other) for other in parameter.correlation]
    return entries


def _entry_at_fault(error: InputError | FitError, settings: Settings) -> Entry | None:
    match error.setting:
        case ("parameters", key, "correlation", other):
            entry: Entry = ("parameters", str(key), "correlation", str(other))
        case ("parameters" | "functions" as section, name):
            entry = (section, str(name))
        case _:
            return None
    return entry if entry in _entries(settings) else None


def _without(settings: Settings, entries: Collection[Entry]) -> Settings:
    if not entries:
        return settings
    parameters = {}
    for key, parameter in settings.parameters.items():
        if ("parameters", key) not in entries:
            correlation = {
                other: value
                for other, value in parameter.correlation.items()
                if ("parameters", key, "correlation", other) not in entries
            }
            parameters[key] = parameter.model_copy(update={"correlation": correlation})
    functions = {
        name: text
        for name, text in settings.functions.items()
        if ("functions", name) not in entries
    }
    return settings.model_copy(update={"parameters": parameters, "functions": functions})
