"""A scan as a step: many fits of the same data, and their average."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from hpc_qpv import releases
from hpc_qpv.analyses.fit.planning import (
    OUTPUT_SUFFIX,
    FitStep,
    file_digest,
    output_path,
    probed,
    repeats_pilot,
    table_files,
)
from hpc_qpv.analyses.scan.axes import DEFAULT_SCAN, Axis, read_axes
from hpc_qpv.analyses.scan.findings import Scan
from hpc_qpv.analyses.scan.fits import PointsJob, fit_points, stages_of
from hpc_qpv.analyses.scan.grid import Extents, ScanPoint, build_grid, describe, explain
from hpc_qpv.analyses.scan.outcome import Failure, Fitted
from hpc_qpv.config.defaults import calibrated_if_asked
from hpc_qpv.config.fields import canonical, listing
from hpc_qpv.config.load import Input, load_settings, with_overrides
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.load import Data
from hpc_qpv.derived.observables import Observables
from hpc_qpv.problem.build import set_up
from hpc_qpv.problem.feasibility import NoFreedom
from hpc_qpv.problem.parameters import names_any
from hpc_qpv.problem.terms import fitted_terms

if TYPE_CHECKING:
    from hpc_qpv.store.reading import StoredWork

SCAN_SUFFIX = ".scan" + OUTPUT_SUFFIX


@dataclass(frozen=True)
class ScanInputs(Data):
    """The data, with the fits that the axes come to on it."""

    axes: Sequence[Axis]
    settled: Settings
    """The input's own fit, with the block that all fits use."""
    job: PointsJob


@dataclass(frozen=True)
class ScanStep(FitStep):
    command = "scan"
    unused = ("output",)

    def __post_init__(self) -> None:
        with self.source.locate():
            object.__setattr__(self, "settings", _with_defaults(self.settings))
            read_axes(self.settings)

    @classmethod
    def of(cls, input: Input, overrides: Sequence[str] = ()) -> Self:
        settings, source = load_settings(input, overrides)
        return cls(settings, _output(settings, source), source)

    def inputs(self, read: Data, results: Mapping[str, Record]) -> ScanInputs:
        data = super().inputs(read, results)
        settings = self.settled
        axes = read_axes(settings)
        settled, reasons = _settle_block(settings, axes, data, self.source)
        points = build_grid(settled, axes, _extents(settings, data))
        plain = replace(data, notices=[])
        job = PointsJob(points, plain, self.source, self.defaults_version, reasons)
        return ScanInputs(**vars(data), axes=axes, settled=settled, job=job)

    def run(self, inputs: Data, executor: Executor) -> Record:
        assert isinstance(inputs, ScanInputs)
        job, settled = inputs.job, inputs.settled
        scan = _checked(inputs.axes, job.points, fit_points(job, settled, executor))
        warnings = [*inputs.notices, *_block_notices(settled, job.block_reasons)]
        warnings += _unused(self.settings, scan)
        warnings += releases.old_defaults_notices(self.defaults_version)
        summary = to_json(scan.summary(settled, warnings))
        return Record("scan", summary, scan.arrays(), self.recorded_settings(), inputs.checksums)

    def table_files(self, data: Data) -> list[Path]:
        assert isinstance(data, ScanInputs)
        # Each test for a file is a call to the file system, so equal choices are tested once.
        choices = {
            repr((each.covariance, each.bootstrap.table)): each
            for each in (self.settings, *data.job.valid.values())
        }
        files = (file for each in choices.values() for file in table_files(each, self.source))
        return list(dict.fromkeys(files))

    def python_results(self, data: Data) -> list[Floats]:
        assert isinstance(data, ScanInputs)
        results = []
        for settings in data.job.valid.values():
            with suppress(InputError, FitError):
                results += probed(data.job.analysis(settings))
        return results

    def continues(self, inputs: Data, work: "StoredWork") -> bool:
        """The quick fits that were stored are checked one by one, as they are taken over."""
        assert isinstance(inputs, ScanInputs)
        job = inputs.job

        def digests(settings: Settings) -> list[str | None]:
            return list(map(file_digest, table_files(settings, self.source)))

        identity = releases.scan_identity(
            inputs.settled,
            self.defaults_version,
            digests(inputs.settled),
            inputs.checksums,
            [point.label for point in job.points],
            list(map(digests, job.valid.values())),
        )
        begun = {key.within for key in work.stages}
        return identity == work.origin.identity and all(
            repeats_pilot(job.analysis(settings), work, stages_of(index))
            for index, settings in job.valid.items()
            if stages_of(index) in begun
        )


def _with_defaults(settings: Settings) -> Settings:
    """The double bootstrap and the calibration multiply the cost, so a scan waits to be asked."""
    settings = calibrated_if_asked(settings)
    outer = settings.bootstrap.outer if "outer" in settings.bootstrap.model_fields_set else 0
    changes = {"bootstrap.outer": outer, "bootstrap.keep_q2": False}
    return with_overrides(settings, changes | {"scan": settings.scan or DEFAULT_SCAN})


def _extents(settings: Settings, data: Data) -> Extents:
    whole = {
        name: entry.model_copy(update={"range": None, "step": 1, "x": None})
        for name, entry in settings.fit.items()
    }
    observables = Observables(settings, data.correlators)
    terms = fitted_terms(settings.model_copy(update={"fit": whole}), observables)
    return {term.key: (int(term.times[0]), int(term.times[-1])) for term in terms}


def _settle_block(
    settings: Settings, axes: Sequence[Axis], data: Data, source: Source
) -> tuple[Settings, dict[str, str]]:
    """Choose an automatic block once: with a block of its own, no point would share resamples.

    The reason for each ensemble's comes with the settings.
    """
    asked = settings.bootstrap.block
    if asked not in ("auto", None) or any(axis.name in ("block", "bin") for axis in axes):
        return settings, {}
    try:
        ensembles = set_up(settings, data.correlators, source).ensembles
    except (InputError, FitError) as error:
        if asked is None:
            return settings, {}
        raise type(error)(
            f"block: auto is chosen on the input's own fit, which fails: {error}", error.setting
        ) from None
    reasons = {name: each.block_reason for name, each in ensembles.items() if each.block_reason}
    if not reasons:
        return settings, {}
    blocks = {name: ensembles[name].block for name in reasons}
    return with_overrides(settings, {"bootstrap.block": blocks}), reasons


def _block_notices(settled: Settings, reasons: Mapping[str, str]) -> list[Notice]:
    if not reasons or not isinstance(blocks := settled.bootstrap.block, dict):
        return []
    chosen = "; ".join(f"{blocks[name]}, as {reason}" for name, reason in reasons.items())
    message = f"All points use the block chosen for the input's own fit: {chosen}."
    return [Notice("scan_block", message)]


def _checked(
    axes: Sequence[Axis], points: Sequence[ScanPoint], outcomes: Sequence[Fitted | Failure]
) -> Scan:
    """Refuse a scan with no result, and leave out the ranges of `all` that are too short."""
    rows = list(zip(points, outcomes, strict=True))
    if any(axis.values is None for axis in axes):
        rows = [row for row in rows if not isinstance(row[1], NoFreedom)] or rows
    point, first = rows[0]
    if not isinstance(first, Fitted) and not any(isinstance(row[1], Fitted) for row in rows):
        message = f"every point failed; the first, {describe(point.label)}, with {explain(first)}"
        raise type(first)(message, ("scan",))
    return Scan([row[0] for row in rows], [row[1] for row in rows])


def _unused(settings: Settings, scan: Scan) -> list[Notice]:
    """Where the model varies, a point skips what it has no use for; a slip must not hide there."""
    names = {name for fit in scan.fits.values() for name in fit.summary.quantities}
    valid = [point.settings for point in scan.points if isinstance(point.settings, Settings)]
    parameters = dict.fromkeys(key for each in valid for key in each.parameters)
    keys = [f"parameters.{key}" for key in parameters if not names_any(key, names)]
    keys += [f"functions.{key}" for key in settings.functions if key not in names]
    message = f"{listing(keys)}: of use to no fit of the scan, and left out. Check the spelling."
    return [Notice("unused_setting", message)] if keys else []


def _output(settings: Settings, source: Source) -> Path | None:
    """An input that was written for `run` keeps its `output` for that."""
    path = output_path(settings, source, SCAN_SUFFIX)
    for_run = source.path and not any(canonical(keys[0]) == "scan" for keys in source.lines if keys)
    if path and settings.output and for_run and ("output",) not in source.overridden:
        return path.with_name(path.name.removesuffix(".h5").removesuffix(".qpv") + SCAN_SUFFIX)
    return path
