"""Run a command on any number of ranks: rank 0 follows its plan, and the others serve its jobs."""

import importlib
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from hpc_qpv.core.diagnostics import QpvError, quiet_numpy
from hpc_qpv.core.record import Record
from hpc_qpv.parallel.agreement import require_one_input
from hpc_qpv.parallel.failures import FAILURES, abort, as_qpv_error
from hpc_qpv.parallel.progress import Progress, choose_progress
from hpc_qpv.parallel.stopping import Alarm
from hpc_qpv.parallel.team import Team
from hpc_qpv.parallel.threads import one_thread
from hpc_qpv.parallel.worker import Worker
from hpc_qpv.parallel.world import Communicator, world_communicator

if TYPE_CHECKING:
    from hpc_qpv.engine.project import Project
    from hpc_qpv.engine.step import Step

    Plan = Callable[[], Step[Any, Any] | Project]


def run_command(
    plan: "Plan",
    comm: Communicator = None,
    *,
    overwrite: bool = False,
    given: Mapping[str, Any] | None = None,
    walltime: float | None = None,
    spent: float = 0.0,
    progress: bool = False,
    share_arrays: bool = True,
    modules: Sequence[str] = (),
) -> Record:
    """Call it on every rank; each returns the record, or raises the same QpvError.

    `plan` and what it returns run on rank 0 alone, so `given`, the arguments that it was made
    from, must not differ between ranks. Of the wall time, `spent` seconds are already over.
    Without `share_arrays`, the other ranks' records have no arrays. They import `modules` while
    rank 0 plans.
    """
    alarm, shown = Alarm(walltime, spent), choose_progress(progress)
    team = Team(world_communicator() if comm is None else comm)
    worker = Worker(team, alarm if team.rank == 0 else Alarm(), given or {})
    try:
        # A KeyboardInterrupt on some ranks would leave the rest waiting.
        with one_thread(), quiet_numpy(), worker.alarm.listening(to_sigint=team.size > 1):
            with worker.on_call():
                if team.rank > 0:
                    worker.serve()
                    outcome = team.broadcast()
                else:
                    outcome = _lead(plan, worker, overwrite, shown, modules)
                    worker.dismiss()
                    team.broadcast(outcome if share_arrays else _without_arrays(outcome))
                # Rank 0 keeps serving until every rank has its answer.
                team.reduce(True, all)
            team.close()
    except BaseException as error:
        if team.size > 1:
            abort(team, error)
        raise
    if isinstance(outcome, QpvError):
        raise outcome
    return outcome


def _lead(
    plan: "Plan", worker: Worker, overwrite: bool, progress: Progress, modules: Sequence[str]
) -> Record | QpvError:
    try:
        with progress.showing():
            require_one_input(worker)
            worker.everywhere(partial(_load, modules))
            return _carry_out(plan, worker, overwrite, progress)
    except FAILURES as error:
        return as_qpv_error(error, rank=0)


def _load(modules: Sequence[str], worker: Worker) -> None:
    for module in modules if worker.team.rank else ():
        importlib.import_module(module)


def _carry_out(plan: "Plan", worker: Worker, overwrite: bool, progress: Progress) -> Record:
    # Imported here to spare the other ranks HDF5.
    from hpc_qpv.engine.leader import before_any_work, run_step
    from hpc_qpv.engine.step import Step

    began = time.perf_counter()
    with before_any_work(worker):
        planned = plan()
    if isinstance(planned, Step):
        return run_step(planned, worker, progress, overwrite=overwrite, began=began)
    from hpc_qpv.engine.schedule import run_project

    return run_project(planned, worker, progress, overwrite=overwrite, began=began)


def _without_arrays(outcome: Record | QpvError) -> Record | QpvError:
    """The record without arrays, and without its steps' summaries, which may take megabytes."""
    if isinstance(outcome, QpvError):
        return outcome
    summary = {key: value for key, value in outcome.summary.items() if key != "steps"}
    return replace(outcome, summary=summary, arrays={}, steps={})
