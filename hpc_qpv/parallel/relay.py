"""The share-out where each index is long work of its own, such as a whole fit of a scan.

Such indices differ much in cost, and at the end of a round all ranks would wait for the slowest.
So each rank brings its tally along when it asks for the next piece. The leader answers amid its
own work, saves whatever has come in without a gap, and takes on lent ranks at any moment.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial

from hpc_qpv.core.jobs import StageKey
from hpc_qpv.parallel.dealer import MIN_RANKS, Dealer
from hpc_qpv.parallel.failures import FAILURES, amid_messages
from hpc_qpv.parallel.rounds import Piece
from hpc_qpv.parallel.shift import Report, combine
from hpc_qpv.parallel.stopping import POLL_SECONDS
from hpc_qpv.parallel.team import REQUEST_TAG
from hpc_qpv.parallel.worker import Worker


class Relay:
    """On the leader. `take` gets the reports in the order of the indices, and may raise."""

    def __init__(
        self,
        worker: Worker,
        dealer: Dealer,
        keep_as: StageKey | None,
        take: Callable[[Report], None],
    ) -> None:
        self._worker, self._dealer, self._keep_as, self._take = worker, dealer, keep_as, take
        self._helping = partial(_help, keep_as)
        self._began = time.perf_counter()
        self._working = worker.team.size - 1
        self._is_open = True
        """Until the first rank is sent away, with the team's final members."""
        self._taken_up_to = dealer.stop
        self._reports: dict[int, Report] = {}
        self._failure: BaseException | None = None

    def run(self) -> None:
        worker, last = self._worker, Report()
        worker.everywhere(self._helping)
        with worker.alarm.ticking(self._attend, POLL_SECONDS):
            self._attend()
            while worker.team.size < MIN_RANKS and (piece := self._next_piece(last)):
                self._note(last := worker.work_on([piece], self._keep_as))
                self._attend()
                self._pass_on()
        while self._working:
            with amid_messages(worker.team):
                worker.team.wait_until(self._answer_requests)
            self._pass_on()
        if self._failure:
            raise self._failure

    def _attend(self) -> None:
        with amid_messages(self._worker.team):
            self._worker.team.while_waiting()
            self._answer_requests()

    def _answer_requests(self) -> bool:
        """Whether there were any."""
        if self._is_open and not self._failure:
            self._working += self._worker.call_to_help(self._helping, self._dealer.left)
        team, has_answered = self._worker.team, False
        while self._working and (letter := team.collect(REQUEST_TAG)):
            rank, last = letter
            self._note(last)
            piece = self._next_piece(last)
            team.reply(rank, (piece, None if piece else team.members))
            self._working -= piece is None
            has_answered = True
        return has_answered

    def _next_piece(self, last: Report) -> Piece | None:
        size, elapsed = self._worker.team.size, time.perf_counter() - self._began
        self._dealer.workers = size - (size >= MIN_RANKS)
        finished = sum(stop - start for start, stop in last.pieces)
        piece = (
            None if self._failure else self._dealer.deal(elapsed, finished, last.slowest_seconds)
        )
        self._is_open &= piece is not None
        return piece

    def _note(self, report: Report) -> None:
        self._failure = self._failure or report.error
        if report.pieces:
            self._reports[report.pieces[0][0]] = report

    def _pass_on(self) -> None:
        reports = []
        while report := self._reports.pop(self._taken_up_to, None):
            reports.append(report)
            self._taken_up_to = report.pieces[0][1]
        try:
            if reports:
                self._take(combine(reports))
        except FAILURES as error:
            # The others are sent away first, and nothing more is passed on.
            self._failure, self._taken_up_to = self._failure or error, -1


def _help(keep_as: StageKey | None, worker: Worker) -> None:
    """On the other ranks. The last answer names the team, which may have grown."""
    if worker.team.rank == 0:
        return
    members: Sequence[int]
    piece, members = worker.team.ask_rank_0(Report())
    while piece:
        piece, members = worker.team.ask_rank_0(worker.work_on([piece], keep_as))
    if worker.team.is_group:
        worker.team = worker.team.group(members)
