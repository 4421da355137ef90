"""Fitting the points. Each goes through the analysis of `run`, and so gives its numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hpc_qpv import releases
from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.fit.planning import SAME_Q2
from hpc_qpv.analyses.scan.axes import changes_models
from hpc_qpv.analyses.scan.grid import ScanPoint
from hpc_qpv.analyses.scan.outcome import Failure, Fitted
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.methods import Calibration
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.core.jobs import Executor, InlineExecutor, Job, StageKey, Tally
from hpc_qpv.core.key import digest_of, is_under
from hpc_qpv.core.record import Outcome, Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.load import Data
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.pvalues.sizing import SURROGATE_REPLICAS, SURROGATE_STEPS

KEPT_ARRAYS = ("errors", "fit.parameters", "influence")
WITHOUT_P_VALUES = {"bootstrap.replicas": BATCH, "bootstrap.outer": 0}
WITHOUT_P_VALUES |= {"calibration": False, "tail": False}

SHARED_ABOVE = 500_000
"""A point with more refits than this is too long for one rank to do without a checkpoint."""


@dataclass(frozen=True)
class PointsJob:
    """Each index is a whole point."""

    points: Sequence[ScanPoint]
    data: Data
    source: Source
    defaults_version: int
    block_reasons: Mapping[str, str]
    """By ensemble, where one block was chosen for all points."""
    grain: int = 1

    @property
    def valid(self) -> dict[int, Settings]:
        """By index, the settings of the points that have any."""
        every = enumerate(point.settings for point in self.points)
        return {index: settings for index, settings in every if isinstance(settings, Settings)}

    def __call__(self, start: int, stop: int) -> Tally:
        return Tally(outcomes={i: self.fit(i, InlineExecutor()) for i in range(start, stop)})

    def fit(self, index: int, executor: Executor) -> Outcome:
        settings = self.points[index].settings
        return settings if isinstance(settings, InputError) else self.outcome(settings, executor)

    def outcome(self, settings: Settings, executor: Executor) -> Outcome:
        try:
            analysis = self._with_block_reasons(self.analysis(settings))
            summary, arrays = analysis.findings(executor)
        except (InputError, FitError) as error:
            return error
        kept = {p: one for p, one in arrays.items() if is_under(p.replace("/", "."), KEPT_ARRAYS)}
        return Record("fit", to_json(replace(summary, correlation=None)), kept)

    def _with_block_reasons(self, analysis: Analysis) -> Analysis:
        """Mark the block as automatic, so that no warning suggests changing it."""
        ensembles = {
            name: replace(each, block_reason=self.block_reasons.get(name, each.block_reason))
            for name, each in analysis.setup.ensembles.items()
        }
        analysis.setup = replace(analysis.setup, ensembles=ensembles)
        return analysis

    def analysis(self, settings: Settings) -> Analysis:
        """Entries under `parameters` and `functions` may be meant for other points' models."""
        try:
            return Analysis(settings, self.data, self.source, self.defaults_version)
        except InputError as error:
            match error.setting:
                case ("parameters" | "functions" as section, name) if self._models_vary:
                    kept = {**getattr(settings, section)}
                    del kept[name]
                    return self.analysis(settings.model_copy(update={section: kept}))
            raise

    @property
    def _models_vary(self) -> bool:
        return any(changes_models(name) for name in self.points[0].label)


@dataclass(frozen=True)
class _CompletionJob:
    """Takes over the fits that formats 1 and 2 stored, which hold a summary alone.

    Each is fitted again without its p-values. If its q² has changed, it is done anew in full.
    """

    job: PointsJob
    stored: dict[int, Outcome]
    grain: int = 1

    def __call__(self, start: int, stop: int) -> Tally:
        return Tally(outcomes={index: self._completed(index) for index in range(start, stop)})

    def _completed(self, index: int) -> Outcome:
        stored, settings = self.stored[index], self.job.points[index].settings
        if isinstance(stored, Record) and isinstance(settings, Settings):
            if stored.arrays:
                return stored
            fresh = self.job.outcome(with_overrides(settings, WITHOUT_P_VALUES), InlineExecutor())
            q2 = stored.summary["q2"]
            if isinstance(fresh, Record) and math.isclose(fresh.summary["q2"], q2, rel_tol=SAME_Q2):
                # The first release gave no verdict, and the fresh one rests on too few replicas.
                found = {"verdict": None} | stored.summary
                return replace(fresh, summary=fresh.summary | found)
        return self.job.fit(index, InlineExecutor())


@dataclass(frozen=True)
class _OfPoint:
    """Keeps the stages of one point apart from those of the others."""

    executor: Executor
    prefix: str

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        return self.executor.run(replace(stage, within=self.prefix), job, count)


def stages_of(index: int) -> str:
    """The name under which a long point's stages are stored."""
    return f"points {index + 1}"


def fit_points(job: PointsJob, settings: Settings, executor: Executor) -> list[Fitted | Failure]:
    """Quick points are dealt to the ranks; long ones are done in turn by all ranks together."""
    count = len(job.points)
    if max(map(_refits, job.valid.values()), default=0) > SHARED_ABOVE:
        found = {i: job.fit(i, _OfPoint(executor, stages_of(i))) for i in range(count)}
    # The counts may change between launches on one output, and a point's result depends on them.
    elif job.defaults_version >= 3:
        found = executor.run(StageKey("points", _digest_of_counts(settings)), job, count).outcomes
    else:
        name = releases.scan_stage_name(settings)
        stored = executor.run(StageKey("points", name), job, count).outcomes
        completion = StageKey("points", f"{name} completed")
        found = executor.run(completion, _CompletionJob(job, stored), count).outcomes
    return [Fitted.of(one) if isinstance(one, Record) else one for one in found.values()]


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
    asked = settings.bootstrap.replicas, settings.calibration == "auto"
    surrogates = (
        settings.calibration.ensembles if isinstance(settings.calibration, Calibration) else 0
    )
    return digest_of(asked, _counts(settings), settings.bootstrap.outer_loop, surrogates)[:8]
