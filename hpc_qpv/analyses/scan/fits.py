"""Fitting the points. Each goes through the analysis of `run`, and so gives its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.scan.axes import changes_models
from hpc_qpv.analyses.scan.grid import ScanPoint
from hpc_qpv.analyses.scan.outcome import Failure, Fitted, pack, unpack
from hpc_qpv.config.methods import Calibration
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.core.jobs import Executor, InlineExecutor, Job, StageKey, Tally
from hpc_qpv.core.serialise import from_json, to_json
from hpc_qpv.core.summary import FitSummary
from hpc_qpv.data.load import Data
from hpc_qpv.engine.command import identity_of
from hpc_qpv.pvalues.sizing import SURROGATE_REPLICAS, SURROGATE_STEPS

SHARED_ABOVE = 500_000
"""A point with more refits than this is too long for one rank to do without a checkpoint."""


@dataclass(frozen=True)
class PointsJob:
    """Each index is a whole point.

    Results differ in length, so they cannot be rows. They travel as counts under a name that
    only their own index uses.
    """

    points: Sequence[ScanPoint]
    data: Data
    source: Source
    defaults_version: int
    block_reasons: Mapping[str, str]
    """By ensemble, where one block was chosen for all points."""
    grain: int = 1

    def __call__(self, start: int, stop: int) -> Tally:
        indices = range(start, stop)
        return Tally({str(index): pack(self.fit(index, InlineExecutor())) for index in indices})

    def fit(self, index: int, executor: Executor) -> Fitted | Failure:
        settings = self.points[index].settings
        if isinstance(settings, InputError):
            return settings
        try:
            summary, arrays = self._with_block_reasons(self._analysis(settings)).findings(executor)
        except (InputError, FitError) as error:
            return error
        # Through JSON, as the points that were done on other ranks come.
        summary = from_json(FitSummary, to_json(replace(summary, correlation=None)))
        if "errors/values" not in arrays:
            return Fitted(summary, {})
        names = [*arrays["fit/parameters"].tolist(), *summary.functions]
        columns = [*arrays["errors/values"].T, *arrays["errors/functions"].T]
        return Fitted(summary, dict(zip(names, columns, strict=True)))

    def _with_block_reasons(self, analysis: Analysis) -> Analysis:
        """Or it would take the block for the user's, and advise another."""
        ensembles = {
            name: replace(each, block_reason=self.block_reasons.get(name, each.block_reason))
            for name, each in analysis.setup.ensembles.items()
        }
        analysis.setup = replace(analysis.setup, ensembles=ensembles)
        return analysis

    def _analysis(self, settings: Settings) -> Analysis:
        """Entries under `parameters` and `functions` may be meant for other points' models."""
        try:
            return Analysis(settings, self.data, self.source, self.defaults_version)
        except InputError as error:
            match error.setting:
                case ("parameters" | "functions" as section, name) if self._models_vary:
                    kept = {**getattr(settings, section)}
                    del kept[name]
                    return self._analysis(settings.model_copy(update={section: kept}))
            raise

    @property
    def _models_vary(self) -> bool:
        return any(changes_models(name) for name in self.points[0].label)


@dataclass(frozen=True)
class _OfPoint:
    """Keeps the stages of one point apart from those of the others."""

    executor: Executor
    prefix: str

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        return self.executor.run(replace(stage, within=self.prefix), job, count)


def fit_points(job: PointsJob, settings: Settings, executor: Executor) -> list[Fitted | Failure]:
    """Quick points are dealt to the ranks; long ones are done in turn by all ranks together."""
    indices = range(len(job.points))
    valid = [point.settings for point in job.points if isinstance(point.settings, Settings)]
    if max(map(_refits, valid), default=0) > SHARED_ABOVE:
        return [job.fit(index, _OfPoint(executor, f"points {index + 1}")) for index in indices]
    # The counts may change between launches on one output, and a point's result depends on them.
    tally = executor.run(StageKey("points", part=_digest_of_counts(settings)), job, len(indices))
    return [unpack(tally.counts[str(index)]) for index in indices]


def _counts(settings: Settings) -> list[int]:
    """The most refits of each phase."""
    outer, inner = settings.bootstrap.outer_loop
    sizes = settings.calibration
    automatic = SURROGATE_STEPS[-1] * SURROGATE_REPLICAS if sizes else 0
    return [
        settings.bootstrap.most_replicas,
        outer * inner,
        settings.errors.replicas,
        sizes.ensembles * sizes.replicas if isinstance(sizes, Calibration) else automatic,
        settings.tail.steps if settings.tail else 0,
    ]


def _refits(settings: Settings) -> int:
    return sum(_counts(settings))


def _digest_of_counts(settings: Settings) -> str:
    """Part of the file format: stored points are found by it."""
    counts = [settings.bootstrap.replicas, *_counts(settings)[1:]]
    sizes = settings.calibration
    calibration = (
        resolved(sizes, defaults=False) if isinstance(sizes, Calibration) else sizes or None
    )
    return identity_of(counts, calibration)[:8]
