"""A trial run of a project, with few replicas and no output, to find the real run's errors."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from statistics import fmean
from typing import Any, Self

from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.analyses.scan.axes import ENDS, key_of
from hpc_qpv.analyses.scan.fits import QUICK_REPLICAS, WITHOUT_P_VALUES
from hpc_qpv.analyses.scan.step import ScanInputs
from hpc_qpv.cli.cost import Cost, Memory, estimate_cost
from hpc_qpv.config.load import with_overrides
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.data.load import Data
from hpc_qpv.engine.project import Project
from hpc_qpv.engine.schedule import run_project
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.parallel.progress import Progress
from hpc_qpv.parallel.stopping import Alarm
from hpc_qpv.parallel.team import Team
from hpc_qpv.parallel.threads import one_thread
from hpc_qpv.parallel.worker import Worker

TRIAL_SECONDS = 0.01
AUTOMATIC_REFITS = 2 * QUICK_REPLICAS + 2_000
"""The mean refits of a scan's fit under `replicas: auto`, if half get a second pass."""


def rehearse(project: Project) -> Record:
    """Each step's summary has its `estimate` of the real cost, and the warnings on its `data`."""
    steps = {name: _Rehearsal.of_step(step) for name, step in project.steps.items()}
    alone, began = Worker(Team(None), Alarm(), {}), time.perf_counter()
    with one_thread():
        rehearsal = replace(project, steps=steps, folder=None)
        return run_project(rehearsal, alone, Progress(), overwrite=False, began=began)


@dataclass(frozen=True, kw_only=True)
class _Rehearsal(FitStep):
    real: FitStep

    @classmethod
    def of_step(cls, step: Any) -> Self:
        return cls(step.settings, None, step.source, step.needs, name=step.name, real=step)

    def inputs(self, read: Data, results: Mapping[str, Record]) -> Data:
        return self.real.inputs(read, results)

    def run(self, inputs: Data, executor: Executor) -> Record:
        before = Memory.now()
        if isinstance(inputs, ScanInputs):
            record, cost = self._of_scan(inputs, executor)
        else:
            cost = estimate_cost(self.analysis(inputs), before, TRIAL_SECONDS)
            record = replace(self.real, settings=_hasty(self.settings)).run(inputs, executor)
        own = {"estimate": asdict(cost), "data": to_json(inputs.notices)}
        return replace(record, summary=record.summary | own)

    def _of_scan(self, inputs: ScanInputs, executor: Executor) -> tuple[Record, Cost]:
        """One range of each model stands for all its ranges."""
        by_model = defaultdict(list)
        for index in inputs.valid:
            label = inputs.points[index].label.items()
            others = [item for item in label if key_of(item[0]) not in (*ENDS, "range")]
            by_model[repr(others)].append(index)
        points, costs = [], []
        for indices in by_model.values():
            middle = indices[len(indices) // 2]
            for index in sorted(indices, key=lambda own: abs(own - middle)):
                with suppress(InputError, FitError):
                    costs += [_cost_of_fit(inputs, inputs.valid[index])] * len(indices)
                    points += [replace(inputs.points[index], settings=_hasty(inputs.valid[index]))]
                    break
        real = replace(self.real, settings=_hasty(self.real.settings))
        # With no fit that works, the scan itself says why.
        record = real.run(replace(inputs, points=points or inputs.points), executor)
        return record, Cost(
            refits=sum(cost.refits for cost in costs),
            seconds_per_refit=fmean(cost.seconds_per_refit for cost in costs),
            core_seconds=sum(cost.core_seconds for cost in costs),
            bytes_per_rank=max(cost.bytes_per_rank for cost in costs),
        )


def _cost_of_fit(inputs: ScanInputs, settings: Settings) -> Cost:
    """In a scan, the set-up of each fit counts too."""
    began, before = time.process_time(), Memory.now()
    analysis = inputs.fitter.analysis(settings)
    seconds = time.process_time() - began
    cost = estimate_cost(analysis, before, TRIAL_SECONDS)
    if settings.bootstrap.replicas == "auto" and not (settings.calibration or settings.tail):
        refitting = AUTOMATIC_REFITS * cost.seconds_per_refit
        cost = replace(cost, refits=AUTOMATIC_REFITS, core_seconds=refitting)
    return replace(cost, core_seconds=cost.core_seconds + seconds)


def _hasty(settings: Settings) -> Settings:
    changes = WITHOUT_P_VALUES | {"bootstrap.table": None}
    if settings.errors.method == "bootstrap":
        changes["errors.replicas"] = BATCH
    return with_overrides(settings, changes)
