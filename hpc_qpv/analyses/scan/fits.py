"""Making the fits of a scan. Each goes through the analysis of `run`, and so gives its numbers.

The first pass makes every fit. The weights then show which fits carry an average, and a second
pass gives only those the costly parts: all the replicas of `auto`, and any calibration they need.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hpc_qpv import releases
from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.analyses.fit.step import SAME_Q2
from hpc_qpv.analyses.scan.grid import ScanPoint
from hpc_qpv.analyses.scan.outcome import Failure, Fitted
from hpc_qpv.analyses.scan.rescaling import rescaled_q2
from hpc_qpv.analyses.scan.verdict import MAX_LIGHT_WEIGHT
from hpc_qpv.analyses.scan.weights import averaged_axes, weigh
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.methods import Calibration, Errors
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.core.jobs import Executor, InlineExecutor, Job, StageKey, Tally
from hpc_qpv.core.key import digest_of, is_under
from hpc_qpv.core.memo import Memo
from hpc_qpv.core.record import Outcome, Record
from hpc_qpv.core.serialise import from_json, to_json
from hpc_qpv.core.summary import EnsembleSummary, FitSummary
from hpc_qpv.data.load import Data
from hpc_qpv.estimates.estimate import Estimate
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.pvalues.calibrated import has_surrogates
from hpc_qpv.pvalues.precision import CalibrationSizes
from hpc_qpv.pvalues.sizing import (
    MIN_SURROGATE_REPLICAS,
    MIN_SURROGATES,
    SURROGATE_REPLICAS,
    SURROGATE_STEPS,
)

KEPT_ARRAYS = ("errors", "influence", "data.mean", "fit.parameters", "fit.model_error")
WITHOUT_P_VALUES = {"bootstrap.replicas": BATCH, "bootstrap.outer": 0}
WITHOUT_P_VALUES |= {"calibration": False, "tail": False}

SHARED_ABOVE = 500_000
"""A fit with more refits than this is too long for one rank to do without a checkpoint.
A refit counts once for each ensemble that it resamples."""

QUICK_REPLICAS = 2 * BATCH
"""The replicas for the p-value and for the errors in the first pass, under `replicas: auto`. Fits
of low weight get no more, which raises the Monte Carlo error of an average's error by about 2% of
itself."""

SURROGATES = 400
"""The surrogates for one average. Its calibrated fits share them by weight, which gives its error
to about 5%."""

CURED_BY_CALIBRATION = ("block_too_short", "chain_too_short", "bootstrap_bias")
MIN_BLOCKS = 20
MAX_MISSED_VARIANCE = 0.05


@dataclass(frozen=True)
class Task:
    """One fit in one pass."""

    settings: Settings
    surrogates: int = 0
    """The number of surrogates, for a calibration that the settings do not ask for."""

    @property
    def refits(self) -> int:
        return sum(_counts(self.settings)) + self.surrogates * MIN_SURROGATE_REPLICAS


@dataclass(frozen=True)
class Fitter:
    """What all fits of a scan share."""

    data: Data
    source: Source
    defaults_version: int
    block_reasons: Mapping[str, str]
    """Why each ensemble's block was chosen, if one block was chosen for all fits."""
    to_test: bool
    """Whether to refuse a fit without degrees of freedom, since it cannot be tested."""
    memo: Memo = field(default_factory=Memo, compare=False)

    def analysis(self, settings: Settings) -> Analysis:
        analysis = Analysis(settings, self.data, self.source, self.defaults_version, self.to_test)
        # Mark the block as automatic, so that no warning suggests changing it.
        for ensembles in (analysis.setup.ensembles, analysis.whole[0].ensembles):
            for name in ensembles.keys() & self.block_reasons.keys():
                ensembles[name] = replace(ensembles[name], block_reason=self.block_reasons[name])
        return analysis

    def outcome(self, task: Task, executor: Executor) -> Outcome:
        # The stored stages of a long fit have their histograms, and go on with them.
        plots = not isinstance(executor, InlineExecutor)
        try:
            with self.memo.in_use():
                analysis, sizes = self.analysis(task.settings), None
                if task.surrogates and has_surrogates(analysis.problem):
                    sizes = CalibrationSizes((task.surrogates,), MIN_SURROGATE_REPLICAS)
                summary, arrays = analysis.findings(executor, plots=plots, calibration=sizes)
        except (InputError, FitError) as error:
            return error
        rescaled = rescaled_q2(analysis.problem, analysis.fit, summary.expected_q2.ensembles)
        fields = to_json(replace(summary, correlation=None)) | {"rescaled": to_json(rescaled)}
        kept = {p: one for p, one in arrays.items() if is_under(p.replace("/", "."), KEPT_ARRAYS)}
        return Record("fit", fields, kept)


@dataclass(frozen=True)
class FitsJob:
    """Each index is a whole fit."""

    fitter: Fitter
    tasks: Sequence[Task | InputError]
    grain: int = 1

    def __call__(self, start: int, stop: int) -> Tally:
        return Tally(outcomes={i: self.outcome(i, InlineExecutor()) for i in range(start, stop)})

    def outcome(self, index: int, executor: Executor) -> Outcome:
        task = self.tasks[index]
        return task if isinstance(task, InputError) else self.fitter.outcome(task, executor)

    @property
    def is_long(self) -> bool:
        data, is_current = self.fitter.data, self.fitter.defaults_version >= 3
        sampled = {one.ensemble for one in data.correlators.values() if not one.exact}
        most = SHARED_ABOVE / (max(len(sampled), 1) if is_current else 1)
        return any(isinstance(task, Task) and task.refits > most for task in self.tasks)


def fit_points(
    fitter: Fitter,
    points: Sequence[ScanPoint],
    settings: Settings,
    calibrates: bool,
    executor: Executor,
) -> list[Fitted | Failure]:
    """`settings` are the input's. `calibrates` is whether to calibrate the fits that need it."""
    is_current = fitter.defaults_version >= 3
    may_be_quick = is_current and bool(averaged_axes(points))
    tasks = [
        Task(_quick(one) if may_be_quick else one) if isinstance(one, Settings) else one
        for one in (point.settings for point in points)
    ]
    job, executor = FitsJob(fitter, tasks), _Remembering(executor)
    # The counts may change between launches on one output, and a fit's result depends on them.
    name = _digest_of_counts(settings)
    if is_current or job.is_long:
        outcomes = _run(job, range(len(tasks)), name, executor)
    else:
        outcomes = _completed(job, releases.scan_stage_name(settings), executor)
    if is_current and (again := _second_pass(points, tasks, outcomes, calibrates)):
        name += " " + digest_of([(index, task.surrogates) for index, task in again.items()])[:8]
        outcomes |= _run(FitsJob(fitter, list(again.values())), list(again), name, executor)
    return list(outcomes.values())


def _run(
    job: FitsJob, indices: Sequence[int], name: str, executor: Executor
) -> dict[int, Fitted | Failure]:
    """Quick fits are dealt to the ranks; long ones are done in turn by all ranks together."""
    if job.is_long:
        found = [job.outcome(i, _OfPoint(executor, stages_of(n))) for i, n in enumerate(indices)]
    else:
        found = list(executor.run(StageKey("points", name), job, len(indices)).outcomes.values())
    return dict(zip(indices, map(_parsed, found), strict=True))


def _parsed(outcome: Outcome) -> Fitted | Failure:
    return Fitted.of(outcome) if isinstance(outcome, Record) else outcome


def _quick(settings: Settings) -> Settings:
    """The first pass's settings: few replicas, if they are auto and no other method is set."""
    bootstrap, errors = settings.bootstrap, settings.errors
    asks_for_more = settings.calibration or settings.tail or bootstrap.outer
    if bootstrap.replicas != "auto" or bootstrap.table is not None or asks_for_more:
        return settings
    few = {"replicas": QUICK_REPLICAS}
    errors = errors.model_copy(update=few) if errors.replicas == Errors().replicas else errors
    return settings.model_copy(
        update={"bootstrap": bootstrap.model_copy(update=few), "errors": errors}
    )


def _second_pass(
    points: Sequence[ScanPoint],
    first: Sequence[Task | InputError],
    outcomes: Mapping[int, Fitted | Failure],
    calibrates: bool,
) -> dict[int, Task]:
    """The fits that carry an average and need more than the first pass gave them."""
    fits = {index: one for index, one in outcomes.items() if isinstance(one, Fitted)}
    tasks = {}
    for weights in weigh(points, fits):
        for index, share in weights.heaviest(MAX_LIGHT_WEIGHT).items():
            settings, done = points[index].settings, first[index]
            assert isinstance(settings, Settings)
            assert isinstance(done, Task)
            if calibrates and _needs_calibration(fits[index]):
                tasks[index] = Task(
                    settings, max(20 * round(SURROGATES * share / 20), MIN_SURROGATES)
                )
            elif done.settings is not settings:
                tasks[index] = Task(settings)
    return dict(sorted(tasks.items()))


def _needs_calibration(fit: Fitted) -> bool:
    """Whether its p-value is likely to be biased, or its blocks are too few or too short."""
    if fit.summary.p and fit.summary.p.calibrated:
        return False
    sampled = [one for one in fit.summary.ensembles.values() if not one.exact]
    return fit.warns_of(*CURED_BY_CALIBRATION) or any(
        one.n_samples < MIN_BLOCKS * one.block or _missed_variance(one) > MAX_MISSED_VARIANCE
        for one in sampled
    )


def _missed_variance(ensemble: EnsembleSummary) -> float:
    """The share of a mean's variance that its blocks surely miss, as for an AR(1) chain."""
    tau = max(ensemble.tau_int - 2 * ensemble.tau_int_error, 0.5)
    return (tau - 0.25 / tau) / ensemble.block


def _completed(job: FitsJob, name: str, executor: Executor) -> dict[int, Fitted | Failure]:
    stored = executor.run(StageKey("points", name), job, len(job.tasks)).outcomes
    stage, completion = StageKey("points", f"{name} completed"), _CompletionJob(job, stored)
    found = executor.run(stage, completion, len(job.tasks)).outcomes
    return {index: _parsed(one) for index, one in found.items()}


@dataclass(frozen=True)
class _CompletionJob:
    """Takes over the fits that formats 1 and 2 stored, which hold a summary alone.

    Each is fitted again without its p-values. If its q² has changed, it is done anew in full.
    """

    job: FitsJob
    stored: dict[int, Outcome]
    grain: int = 1

    def __call__(self, start: int, stop: int) -> Tally:
        return Tally(outcomes={index: self._completed(index) for index in range(start, stop)})

    def _completed(self, index: int) -> Outcome:
        stored, task = self.stored[index], self.job.tasks[index]
        if isinstance(stored, Record) and isinstance(task, Task):
            if stored.arrays:
                return stored
            plain = Task(with_overrides(task.settings, WITHOUT_P_VALUES))
            fresh = self.job.fitter.outcome(plain, InlineExecutor())
            q2 = stored.summary["q2"]
            if isinstance(fresh, Record) and math.isclose(fresh.summary["q2"], q2, rel_tol=SAME_Q2):
                return _with_stored(fresh, stored.summary)
        return self.job.outcome(index, InlineExecutor())


def _with_stored(fresh: Record, stored: Mapping[str, Any]) -> Record:
    # The first release gave no verdict, and the fresh one rests on too few replicas.
    fields = fresh.summary | {"verdict": None} | dict(stored)
    ghosts = [one for one in fresh.summary["warnings"] if one["code"] == "ghost_state"]
    summary = from_json(FitSummary, fields)
    errors = [one.quoted_error for one in summary.quantities.values()]
    quoted = Estimate.from_arrays(fresh.arrays).quoted(errors)
    fields["quoted"] = to_json({name: quoted[name] for name in summary.reported})
    return replace(fresh, summary=fields | {"warnings": [*stored["warnings"], *ghosts]})


class _Remembering:
    """A long fit's second pass asks again for the stages of its first."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._done: dict[tuple[StageKey, int], Tally] = {}

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        if (stage, count) not in self._done:
            self._done[stage, count] = self._executor.run(stage, job, count)
        return self._done[stage, count]


@dataclass(frozen=True)
class _OfPoint:
    """Keeps the stages of one fit apart from those of the others."""

    executor: Executor
    prefix: str

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        return self.executor.run(replace(stage, within=self.prefix), job, count)


def stages_of(index: int) -> str:
    """The name under which a long fit's stages are stored."""
    return f"points {index + 1}"


def _counts(settings: Settings) -> list[int]:
    """The most refits of each phase."""
    outer, inner = settings.bootstrap.outer_loop
    sizes = settings.calibration
    automatic = SURROGATE_STEPS[-1] * SURROGATE_REPLICAS if sizes else 0
    return [
        settings.bootstrap.max_replicas,
        outer * inner,
        settings.errors.replicas,
        sizes.ensembles * sizes.replicas if isinstance(sizes, Calibration) else automatic,
        settings.tail.steps if settings.tail else 0,
    ]


def _digest_of_counts(settings: Settings) -> str:
    """A digest of the counts. Stored fits are found by it, so it must not change."""
    asked = settings.bootstrap.replicas, settings.calibration == "auto"
    surrogates = (
        settings.calibration.ensembles if isinstance(settings.calibration, Calibration) else 0
    )
    return digest_of(asked, _counts(settings), settings.bootstrap.outer_loop, surrogates)[:8]
