"""A scan as a step: many fits of the same data, and their average."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel

from hpc_qpv import releases
from hpc_qpv.analyses.fit.step import (
    OUTPUT_SUFFIX,
    FitStep,
    file_digest,
    output_path,
    probed,
    repeats_pilot,
    table_files,
)
from hpc_qpv.analyses.scan.axes import DEFAULT_SCAN, read_axes, read_cases
from hpc_qpv.analyses.scan.findings import Scan
from hpc_qpv.analyses.scan.fits import Fitter, fit_points, stages_of
from hpc_qpv.analyses.scan.grid import ScanPoint, build_grid, describe, explain
from hpc_qpv.analyses.scan.models import Model, examine, with_own_entries
from hpc_qpv.analyses.scan.outcome import Failure, Fitted
from hpc_qpv.config.fields import canonical
from hpc_qpv.config.load import Input, load_settings, with_overrides
from hpc_qpv.config.methods import calibrated_if_asked
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.load import Data
from hpc_qpv.derived.observables import Observables
from hpc_qpv.fitting.extrapolation import extrapolation_arrays
from hpc_qpv.problem.feasibility import NoFreedom
from hpc_qpv.pvalues.gamma import gamma_method

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork

SCAN_SUFFIX = ".scan" + OUTPUT_SUFFIX


@dataclass(frozen=True)
class ScanInputs(Data):
    """The data, and the fits that the cases and axes expand to."""

    settled: Settings
    """The input's own fit, with the block that all fits use."""
    points: Sequence[ScanPoint]
    fitter: Fitter

    @property
    def valid(self) -> dict[int, Settings]:
        """By index, the settings of the fits that have any."""
        every = enumerate(point.settings for point in self.points)
        return {index: settings for index, settings in every if isinstance(settings, Settings)}


@dataclass(frozen=True)
class ScanStep(FitStep):
    command = "scan"
    unused = ("output",)

    def __post_init__(self) -> None:
        with self.source.locate():
            object.__setattr__(self, "settings", _with_defaults(self.settings))
            read_cases(self.settings)
            read_axes(self.settings)

    @classmethod
    def of(cls, input: Input, overrides: Sequence[str] = ()) -> Self:
        settings, source = load_settings(input, overrides)
        return cls(settings, _output(settings, source), source)

    @property
    def settled(self) -> Settings:
        """The settings, with no calibration unless the input asks: it would multiply the cost."""
        return calibrated_if_asked(super().settled)

    @property
    def _unasked(self) -> dict[str, Any]:
        """Null marks a calibration that is left to the scan, which is neither off nor auto."""
        is_left = self.defaults_version >= 3 and "calibration" not in self.settings.model_fields_set
        return {"calibration": None} if is_left else {}

    def recorded_settings(self) -> dict[str, Any]:
        return super().recorded_settings() | self._unasked

    def stated(self, settings: BaseModel) -> dict[str, Any]:
        return super().stated(settings) | self._unasked

    def inputs(self, read: Data, results: Mapping[str, Record]) -> ScanInputs:
        data = super().inputs(read, results)
        own = examine(self.settled, data.correlators, self.source)
        settled, reasons = _settle_block(own)
        points = build_grid(settled, Observables(settled, data.correlators))
        points = with_own_entries(points, own, data.correlators, self.source)
        # The scan reports the data's warnings once. A fit needs those that affect its verdict.
        objections = [notice for notice in data.notices if notice.withholds_verdict]
        has_freedom = own.setup is None or own.setup.problem.dof > 0
        to_test = has_freedom or self.defaults_version < 3 or any(one.is_optional for one in points)
        plain = replace(data, notices=objections)
        fitter = Fitter(plain, self.source, self.defaults_version, reasons, to_test)
        return ScanInputs(**vars(data), settled=settled, points=points, fitter=fitter)

    def run(self, inputs: Data, executor: Executor) -> Record:
        assert isinstance(inputs, ScanInputs)
        fitter, points, settled = inputs.fitter, inputs.points, inputs.settled
        calibrates = self.settings.calibration == "auto"
        outcomes = fit_points(fitter, points, settled, calibrates, executor)
        scan = Scan(*_reportable_fits(points, outcomes), settled, is_old=self.defaults_version < 3)
        notices = [*inputs.notices, *_block_notices(settled, fitter.block_reasons)]
        notices += releases.old_defaults_notices(self.defaults_version)
        summary, arrays = scan.findings(self.name, notices)
        leading = scan.points[(summary.quoted_points or [summary.reference])[0]].settings
        assert isinstance(leading, Settings)
        arrays |= _projections(fitter, leading)
        return Record("scan", to_json(summary), arrays, self.recorded_settings(), inputs.checksums)

    def table_files(self, data: Data) -> list[Path]:
        assert isinstance(data, ScanInputs)
        # Each test for a file is a call to the file system, so equal choices are tested once.
        choices = {
            repr((each.covariance, each.bootstrap.table)): each
            for each in (self.settings, *data.valid.values())
        }
        files = (file for each in choices.values() for file in table_files(each, self.source))
        return list(dict.fromkeys(files))

    def python_results(self, data: Data) -> list[Floats]:
        assert isinstance(data, ScanInputs)
        results = []
        for settings in data.valid.values():
            with suppress(InputError, FitError):
                results += probed(data.fitter.analysis(settings))
        return results

    def continues(self, inputs: Data, work: "StoredWork") -> bool:
        """The quick fits that were stored are checked one by one, as they are taken over."""
        assert isinstance(inputs, ScanInputs)

        def digests(settings: Settings) -> list[str | None]:
            return list(map(file_digest, table_files(settings, self.source)))

        identity = releases.scan_identity(
            inputs.settled,
            self.defaults_version,
            digests(inputs.settled),
            inputs.checksums,
            [point.label for point in inputs.points],
            list(map(digests, inputs.valid.values())),
        )
        begun = {key.within for key in work.stages}
        return identity == work.origin.identity and all(
            repeats_pilot(inputs.fitter.analysis(settings), work, stages_of(index))
            for index, settings in inputs.valid.items()
            if stages_of(index) in begun
        )


def _with_defaults(settings: Settings) -> Settings:
    """Turn the double bootstrap off unless the input asks for it: it would multiply the cost."""
    outer = settings.bootstrap.outer if "outer" in settings.bootstrap.model_fields_set else 0
    changes = {"bootstrap.outer": outer, "bootstrap.keep_q2": False}
    return with_overrides(settings, changes | {"scan": settings.scan or DEFAULT_SCAN})


def _settle_block(own: Model) -> tuple[Settings, dict[str, str]]:
    """Choose an automatic block once: with a block of its own, no fit would share resamples.

    Also returns the reason for each ensemble's block.
    """
    settings, asked = own.settings, own.settings.bootstrap.block
    varied = {axis.name for axis in read_axes(settings)}.union(*read_cases(settings).values())
    if asked not in ("auto", None) or varied & {"block", "bin"}:
        return settings, {}
    if own.failure and asked == "auto":
        message = f"block: auto is chosen on the input's own fit, which fails: {own.failure}"
        raise type(own.failure)(message, own.failure.setting)
    ensembles = own.setup.ensembles if own.setup else {}
    reasons = {name: each.block_reason for name, each in ensembles.items() if each.block_reason}
    if not reasons:
        return settings, {}
    blocks = {name: ensembles[name].block for name in reasons}
    return with_overrides(settings, {"bootstrap.block": blocks}), reasons


def _projections(fitter: Fitter, settings: Settings) -> dict[str, Any]:
    """The arrays that show one fit along its coordinates."""
    has_own = any(one.coordinate is not None for one in fitter.data.correlators.values())
    has_own |= any(entry.coordinate is not None for entry in settings.data.values())
    if not (has_own or any(entry.coordinates for entry in settings.fit.values())):
        return {}
    analysis = fitter.analysis(settings)
    gamma = gamma_method(analysis.problem, analysis.fit, analysis.window_rule)
    arrays = extrapolation_arrays(analysis.setup, analysis.fit, gamma.parameter_covariance)
    return {path: array for path, array in arrays.items() if path.startswith("projections/")}


def _block_notices(settled: Settings, reasons: Mapping[str, str]) -> list[Notice]:
    if not reasons or not isinstance(blocks := settled.bootstrap.block, dict):
        return []
    chosen = "; ".join(f"{blocks[name]}, as {reason}" for name, reason in reasons.items())
    message = f"All fits use the block chosen for the input's own fit: {chosen}."
    return [Notice("scan_block", message)]


def _reportable_fits(
    points: Sequence[ScanPoint], outcomes: Sequence[Fitted | Failure]
) -> tuple[list[ScanPoint], list[Fitted | Failure]]:
    """Refuse a scan with no result, and leave out the ranges of `all` that are too short."""
    rows = list(zip(points, outcomes, strict=True))
    rows = [
        row for row in rows if not (row[0].is_optional and isinstance(row[1], NoFreedom))
    ] or rows
    point, first = rows[0]
    if not isinstance(first, Fitted) and not any(isinstance(row[1], Fitted) for row in rows):
        message = f"every fit failed; the first, {describe(point.label)}, with {explain(first)}"
        raise type(first)(message, ("scan",))
    return [row[0] for row in rows], [row[1] for row in rows]


def _output(settings: Settings, source: Source) -> Path | None:
    """The scan's output path. An input written for `run` keeps its `output` for that command."""
    path = output_path(settings, source, SCAN_SUFFIX)
    for_run = source.path and not any(canonical(keys[0]) == "scan" for keys in source.lines if keys)
    if path and settings.output and for_run and ("output",) not in source.overridden:
        return path.with_name(path.name.removesuffix(".h5").removesuffix(".qpv") + SCAN_SUFFIX)
    return path
