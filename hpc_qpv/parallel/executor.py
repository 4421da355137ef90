"""The executor of rank 0: it leads the ranks through each stage, round by round."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from hpc_qpv.core.diagnostics import Stopped
from hpc_qpv.core.jobs import Job, StageKey, Tally
from hpc_qpv.parallel.dealer import Dealer, is_for_relay, is_worth_dealing
from hpc_qpv.parallel.ledger import Ledger, Stage
from hpc_qpv.parallel.relay import Relay
from hpc_qpv.parallel.rounds import Pace, in_index_order
from hpc_qpv.parallel.shift import Report, deal
from hpc_qpv.parallel.stopping import OUT_OF_TIME
from hpc_qpv.parallel.worker import Worker


class _OtherRows(Exception):
    """Start the stage again, because the stored one has other rows than the job gives now."""


class RoundExecutor:
    """Between rounds the ledger is whole, so that is where work is saved, shown and stopped.

    `show` is called before a round and `after_round` after it, with the stage, the indices done
    and their full count. With `keep_rows`, each rank keeps the rows that it computed, to write
    them itself.
    """

    def __init__(
        self,
        worker: Worker,
        ledger: Ledger,
        show: Callable[[StageKey, int, int], None],
        after_round: Callable[[StageKey, int, int], None],
        *,
        keep_rows: bool = False,
    ) -> None:
        self.seconds: dict[str, float] = {}
        """By phase; all the stages of a scan's fits count as one."""
        self.rounds = 0
        self.kept_from: dict[StageKey, int] = {}
        """By stage, the index from which on the ranks keep its rows."""
        self._worker = worker
        self._ledger = ledger
        self._show = show
        self._after_round = after_round
        self._keep_rows = keep_rows
        self._restarted: set[StageKey] = set()

    def run(self, stage: StageKey, job: Job, count: int) -> Tally:
        with self._worker.alarm.shielded():
            return self._run(stage, job, count)

    def _run(self, stage: StageKey, job: Job, count: int) -> Tally:
        began = time.perf_counter()
        own = self._ledger.stages.get(stage)
        start = self._ledger.begin(stage, count)
        if own is not None and start.done > own.done:
            # The rows that ranks keep must lead on from the stored ones without a gap.
            self._forget_rows(stage)
        self._advance(stage, job, count)
        self._ledger.stages[stage] = self._ledger.stages[stage].joined()
        tally = self._ledger.stages[stage].tally()
        # The ledger and the caller share these arrays, and a later command goes on from them.
        for array in (*tally.counts.values(), *tally.rows.values()):
            array.flags.writeable = False
        phase = "points" if stage.within else stage.phase
        self.seconds[phase] = self.seconds.get(phase, 0.0) + time.perf_counter() - began
        # Sorted, as they are when they come from a file.
        counts, rows = dict(sorted(tally.counts.items())), dict(sorted(tally.rows.items()))
        return Tally(counts, rows, dict(sorted(tally.outcomes.items())))

    def _advance(self, key: StageKey, job: Job, count: int) -> None:
        pace = Pace(job.grain, self._worker.team.size)
        alarm = self._worker.alarm
        while (stage := self._ledger.stages[key]).done < count:
            # Every launch does a round, so that even too short a wall time makes progress.
            if self.rounds and alarm.seconds_left < pace.grain_seconds:
                raise Stopped(OUT_OF_TIME)
            if self.rounds:
                alarm.start_timer()
            self._show(key, stage.done, count)
            if self._worker.take_on_ranks(most=-(-(count - stage.done) // job.grain)):
                pace = Pace(job.grain, self._worker.team.size)
            self._worker.share_job(job)
            try:
                self._share_out(key, stage.done, count, pace)
            except _OtherRows:
                self._start_again(key)

    def _share_out(self, key: StageKey, start: int, count: int, pace: Pace) -> None:
        worker, ranks = self._worker, self._worker.team.size
        keep_as, take = key if self._keep_rows else None, partial(self._take, key, count)
        seconds_left = max(worker.alarm.seconds_left, 0.0)
        if worker.may_have_help and is_for_relay(count - start, pace.grain, ranks):
            dealer = Dealer(start, count, pace.grain, ranks, seconds_left, in_relay=True)
            Relay(worker, dealer, keep_as, take).run()
            pace.grain_seconds = dealer.grain_seconds
        elif is_worth_dealing(count - start, pace.grain, ranks):
            dealer = Dealer(start, count, pace.grain, ranks - 1, seconds_left)
            dealing = partial(deal, dealer=dealer, show=lambda n: self._show(key, start + n, count))
            take(worker.everywhere(partial(Worker.work_as_dealt, keep_as=keep_as), dealing=dealing))
            pace.grain_seconds = dealer.grain_seconds
        else:
            current = pace.next_round(start, count, seconds_left)
            report = worker.everywhere(partial(Worker.work, current=current, keep_as=keep_as))
            pace.observe(current, report.slowest_seconds)
            take(report)

    def _take(self, key: StageKey, count: int, report: Report) -> None:
        """Enter a round, which leads on from the stage so far."""
        if report.error:
            raise report.error
        stage, stop = self._ledger.stages[key], max(stop for _, stop in report.pieces)
        if any(len(rows) != stop - stage.done for rows in report.tally.rows.values()):
            raise ValueError(f"the job of stage {key} gave rows for only some indices")
        if not stage.continues_with(report.tally):
            raise _OtherRows
        self._ledger.variants |= report.variants
        if self._keep_rows and report.tally.rows:
            self.kept_from.setdefault(key, stage.done)
        rows = {
            name: in_index_order(part, report.pieces) for name, part in report.tally.rows.items()
        }
        self._ledger.stages[key] = stage.extended(stop, replace(report.tally, rows=rows))
        self.rounds += 1
        self._after_round(key, stop, count)

    def _start_again(self, key: StageKey) -> None:
        if key in self._restarted:
            raise ValueError(f"the job of stage {key} gave rows for only some indices")
        self._restarted.add(key)
        self._ledger.stages[key] = Stage()
        self._forget_rows(key)

    def _forget_rows(self, key: StageKey) -> None:
        self.kept_from.pop(key, None)
        self._worker.everywhere(partial(Worker.forget_rows, stage=key))
