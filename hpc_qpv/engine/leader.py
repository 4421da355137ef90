"""What the first rank of a team does for a step: resume it, checkpoint it and store its record."""

import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from hpc_qpv import kernels
from hpc_qpv.core.diagnostics import FitError, InputError, Notice, Stalled, Stopped
from hpc_qpv.core.jobs import StageKey
from hpc_qpv.core.key import Key
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.core.version import VERSION
from hpc_qpv.engine.counts import foreseen_shortfall, shortfall
from hpc_qpv.engine.step import Step
from hpc_qpv.parallel.executor import RoundExecutor
from hpc_qpv.parallel.failures import Breakdown
from hpc_qpv.parallel.ledger import Ledger
from hpc_qpv.parallel.progress import Progress
from hpc_qpv.parallel.stopping import Interruption
from hpc_qpv.parallel.worker import Worker
from hpc_qpv.parallel.world import library_name
from hpc_qpv.store import collective
from hpc_qpv.store.file_format import Origin
from hpc_qpv.store.output import REMEDY, Output, check_writable, defaults_version

# A checkpoint follows the last after a quarter of the time run so far, within these limits...
SHORTEST_INTERVAL_SECONDS = 2.0
LONGEST_INTERVAL_SECONDS = 60.0
# ...and never so soon that checkpoints take more than this share of the time.
CHECKPOINT_SHARE = 0.02


@contextmanager
def before_any_work(worker: Worker) -> Iterator[None]:
    """A signal ends the block at once."""
    try:
        with worker.alarm.interruptible():
            yield
    except Interruption as stop:
        raise Stalled.after(stop, "The input was still being read and fitted") from None


def run_step(
    step: Step[Any, Any], worker: Worker, progress: Progress, *, overwrite: bool, began: float
) -> Record:
    """Run one step on all ranks. An output that came from another input is refused."""
    leader = Leader(worker, progress, overwrite=overwrite, began=began)
    with leader.preparing(step):
        step = replace(step, defaults_version=defaults_version(step.output, overwrite))
        inputs = step.inputs_alone()
        if step.output is not None:
            leader.open_output(step, inputs, step.key(inputs))
    return leader.carry_out(step, inputs)


class Leader:
    def __init__(
        self,
        worker: Worker,
        progress: Progress,
        *,
        overwrite: bool = False,
        began: float | None = None,
    ) -> None:
        self._worker = worker
        self._progress = progress
        self._overwrite = overwrite
        self._output: Output | None = None
        self._ledger = Ledger()
        self._has_advanced = False
        self._began = time.perf_counter() if began is None else began
        self._checkpoint_due = self._began + SHORTEST_INTERVAL_SECONDS

    @contextmanager
    def preparing(self, step: Step[Any, Any]) -> Iterator[None]:
        with before_any_work(self._worker), step.source.locate():
            yield

    def open_output(
        self, step: Step[Any, Any], inputs: Any, key: Key, superseded: Path | None = None
    ) -> None:
        """Check the output before any work, and take over what it and its checkpoint hold."""
        assert step.output is not None
        check_writable(step.output, [*filter(None, [step.source.path]), *step.files(inputs)])
        origin = Origin(key.digest, step.defaults_version, key)
        continues = partial(step.continues, inputs)
        self._output = Output(step.output, origin, continues, overwrite=self._overwrite)
        self._ledger = self._output.earlier_work(self._progress.note, superseded)
        if stored := self._output.finished_record():
            lacking = foreseen_shortfall(stored, step.recorded_settings(), step.counts)
            _refuse_to_lose(lacking, self._output)

    def carry_out(self, step: Step[Any, Any], inputs: Any) -> Record:
        try:
            return self._carry_out(step, inputs)
        except (Stopped, Interruption) as stop:
            if self._output and not self._has_advanced:
                raise Stalled.after(
                    stop, "This launch had not yet finished any work that can be saved"
                ) from None
            kind = Stopped if self._output else Stalled
            raise kind(f"{stop} {self._save_for_resuming()}") from None
        except BaseException as error:
            if self._is_worth_saving(error):
                with suppress(InputError, MemoryError):
                    saved = self._save_for_resuming()
                    if isinstance(error, Breakdown):
                        raise Breakdown(f"{error} {saved}") from None
            raise

    def _carry_out(self, step: Step[Any, Any], inputs: Any) -> Record:
        team = self._worker.team
        together = bool(self._output and collective.is_wanted(team.size) and not team.is_group)
        executor = RoundExecutor(
            self._worker, self._ledger, self._show, self._after_round, keep_rows=together
        )
        read_seconds = time.perf_counter() - self._began
        self._ledger.variants.add(kernels.chosen_variant())
        try:
            with self._worker.alarm.interruptible(), step.source.locate():
                record = step.run(inputs, executor)
        finally:
            self._has_advanced = executor.rounds > 0
        record = replace(record, defaults_version=step.defaults_version)
        seconds, variants = {"read": read_seconds, **executor.seconds}, self._ledger.variants
        ranks = self._worker.team.size  # a group may have grown
        record = completed(_with_variants(record, variants), self._began, seconds, ranks)
        self._progress.update("writing")
        return self._stored(record, executor, step.counts)

    def _stored(self, record: Record, executor: RoundExecutor, counts: Sequence[str]) -> Record:
        if self._output is None:
            return record
        stored = self._output.finished_record()
        if stored is not None:
            _refuse_to_lose(shortfall(stored, record, counts), self._output)
        if stored is None or executor.rounds or _findings(stored) != _findings(record):
            self._finish(self._output, record, executor.kept_from)
        else:
            # Left untouched, a finished output keeps its date and the timing of the real work.
            record = stored
        if self._overwrite or not self._ledger.has_unused_work():
            self._output.remove_checkpoint()
        else:
            self._progress.note(
                f"{self._output.checkpoint} holds work for other counts, and is kept. The command "
                "that made it can go on from there."
            )
        return record

    def _finish(self, output: Output, record: Record, kept_from: dict[StageKey, int]) -> None:
        """All ranks write where they hold rows, which a rerun that computed nothing does not."""
        write = None
        if kept_from:
            with suppress(InputError):
                # MPI-IO may abort instead of reporting a failure, so it needs a checkpoint.
                self._save()
                write = partial(
                    collective.write_collectively,
                    kept_from=kept_from,
                    worker=self._worker,
                    note=self._progress.note,
                )
        output.finish(record, self._ledger, write)

    def _is_worth_saving(self, error: BaseException) -> bool:
        """After a quick refusal, a checkpoint would only block the corrected input."""
        is_long = time.perf_counter() - self._began > SHORTEST_INTERVAL_SECONDS
        has_work = any(stage.done for stage in self._ledger.stages.values())
        return has_work and (is_long or not isinstance(error, InputError | FitError))

    def _show(self, stage: StageKey, done: int, count: int) -> None:
        if done == count:
            self._progress.update("analysing")
        else:
            # Stored keys call a scan's fits points, and their part is only a digest.
            label = "fits" if stage.phase == "points" else str(stage).replace("points ", "fit ")
            self._progress.update(label, done, count)

    def _after_round(self, stage: StageKey, done: int, count: int) -> None:
        self._show(stage, done, count)
        began = time.perf_counter()
        if began < self._checkpoint_due:
            return
        try:
            self._save()
        except InputError as error:
            # The disk may have room again by the end, and stopping now would lose the work.
            self._progress.note(f"Going on without a checkpoint. {error}")
        now = time.perf_counter()
        self._checkpoint_due = now + checkpoint_interval(now - self._began, now - began)

    def _save(self) -> None:
        if self._output is not None:
            self._output.save_checkpoint(self._ledger)

    def _save_for_resuming(self) -> str:
        if self._output is None:
            return "Nothing is saved, as there is no output."
        self._save()
        return f"The work is saved in {self._output.checkpoint}; the same command resumes it."


def checkpoint_interval(seconds_run: float, seconds_to_save: float) -> float:
    usual = min(max(seconds_run / 4, SHORTEST_INTERVAL_SECONDS), LONGEST_INTERVAL_SECONDS)
    return max(usual, seconds_to_save / CHECKPOINT_SHARE)


def completed(record: Record, began: float, seconds: dict[str, float], ranks: int) -> Record:
    """The record with its timing and the libraries' versions added."""
    total = time.perf_counter() - began
    seconds = {**seconds, "analysis": total - sum(seconds.values()), "total": total}
    timing = {phase: round(value, 4) for phase, value in seconds.items()}
    versions = {
        "hpc_qpv": VERSION,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "h5py": h5py.__version__,
        "hdf5": h5py.version.hdf5_version,
        "mpi": library_name() if ranks > 1 else "not used",
    }
    return replace(
        record,
        summary=record.summary | {"timing": timing},
        settings=to_json(record.settings),
        versions=versions | record.versions,
    )


def _with_variants(record: Record, variants: set[str]) -> Record:
    summary = dict(record.summary)
    if notices := _mixed_variant_notices(variants):
        summary["warnings"] = [*summary.get("warnings", ()), *notices]
    versions = {"simd": ", ".join(sorted(variants))} | record.versions
    return replace(record, summary=to_json(summary), versions=versions)


def _mixed_variant_notices(variants: set[str]) -> list[Notice]:
    if len(variants) < 2:
        return []
    slowest = next(name for name in ("portable", "avx2", "avx512") if name in variants)
    message = (
        f"Parts of this result were computed with different SIMD variants "
        f"({', '.join(sorted(variants))}). It is valid, but its last digits depend on which node "
        f"did what. To make it reproducible, set {kernels.VARIANT_VARIABLE}={slowest} on every "
        "node and redo it with --overwrite."
    )
    return [Notice("mixed_simd", message)]


def _refuse_to_lose(work: str | None, output: Output) -> None:
    if work:
        raise InputError(f"{output.path} holds more than this input asks for: {work}. {REMEDY}")


def _findings(record: Record) -> tuple[Any, ...]:
    summary = {**record.summary, "timing": None}
    return summary, record.settings, record.checksums, set(record.arrays)
