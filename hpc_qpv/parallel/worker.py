"""What every rank does, rank 0 included: carry out the orders that rank 0 broadcasts."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.jobs import Job, StageKey, Tally
from hpc_qpv.parallel.failures import Breakdown, amid_messages
from hpc_qpv.parallel.hotline import News
from hpc_qpv.parallel.rounds import Piece, Round
from hpc_qpv.parallel.shift import Report, combine, work_on_request, work_through
from hpc_qpv.parallel.stopping import Alarm
from hpc_qpv.parallel.team import Packed, Team, pack_with_functions
from hpc_qpv.parallel.window import NodeWindow, share_on_nodes

T = TypeVar("T")

WINDOW_BYTES = 1 << 22
"""A job with this much in arrays has them held once per node."""


class Worker:
    """One rank's part in a command. An order is a picklable function of a Worker."""

    def __init__(self, team: Team, alarm: Alarm, given: Mapping[str, Any]) -> None:
        self.team = team
        self.alarm = alarm
        self.given = given
        """The arguments that this rank's caller passed."""
        self.may_have_help = team.size > 1
        self._is_stop_known = False
        self.kept_rows: dict[StageKey, dict[int, dict[str, NDArray[Any]]]] = {}
        """By stage and first index, the rows that this rank computed and will itself write."""
        self._job: Job | None = None
        self._packed_job: tuple[bytes, Sequence[Any]] = (b"", ())
        self._window: NodeWindow | None = None

    @contextmanager
    def on_call(self) -> Iterator[None]:
        """Within the block, a stop or a breakdown on any rank soon reaches those who must know."""
        if self.team.size == 1:
            yield
            return
        usual, self.team.while_waiting = self.team.while_waiting, self._exchange_news
        with self.alarm.ticking(self._exchange_news):
            yield
        self.team.while_waiting = usual

    def serve(self) -> None:
        """On the other ranks: follow orders until rank 0 calls `dismiss`."""
        while (order := self.team.broadcast()) is not None:
            order(self)

    def everywhere(self, order: Callable[["Worker"], T], **on_rank_0: Any) -> T:
        """On rank 0: have all ranks carry out an order. The keywords are not sent."""
        with amid_messages(self.team):
            return self.team.broadcast(order)(self, **on_rank_0)

    def dismiss(self) -> None:
        self.everywhere(Worker.drop_job)
        self.team.broadcast(None)

    def take_on_ranks(self, most: int) -> bool:
        """On rank 0, between rounds: whether the team grew towards `most`, as only a group can."""
        return False

    def call_to_help(self, order: Callable[["Worker"], None], most: int) -> int:
        """On rank 0, amid an order: how many more ranks join in it, with the current job."""
        return 0

    def share_job(self, job: Job) -> None:
        """On rank 0: make `job` the one that every rank works on."""
        if job is self._job:
            return
        if self.team.size > 1:
            self._send_job(*self._packed(job))
        self._job = job

    def _packed(self, job: Job) -> Packed:
        return pack_with_functions(job)

    def work(self, current: Round, keep_as: StageKey | None) -> Report:
        """Do this rank's pieces of a round; rank 0 gets the report of all."""
        return self.team.reduce(self.work_on(current.pieces(self.team.rank), keep_as), combine)

    def work_on(self, pieces: Sequence[Piece], keep_as: StageKey | None) -> Report:
        return work_through(pieces, partial(self._do_piece, keep_as), self.team.launched_rank)

    def work_as_dealt(
        self, keep_as: StageKey | None, dealing: Callable[[Team], Report] | None = None
    ) -> Report:
        """As `work`, with the pieces that rank 0's `dealing` hands out."""
        if dealing:
            return self.team.reduce(dealing(self.team), combine)
        report = work_on_request(self.team, partial(self._do_piece, keep_as))
        return self.team.reduce(report, combine)

    def forget_rows(self, stage: StageKey) -> None:
        self.kept_rows.pop(stage, None)

    def _do_piece(self, keep_as: StageKey | None, start: int, stop: int) -> Tally:
        with self.alarm.interruptible():
            tally = self._current_job()(start, stop)
        if any(len(rows) != stop - start for rows in tally.rows.values()):
            raise ValueError("a job must give one row for each index")
        if keep_as is not None and tally.rows:
            rows = {name: part.copy() for name, part in tally.rows.items()}
            self.kept_rows.setdefault(keep_as, {})[start] = rows
        return tally

    def _exchange_news(self) -> None:
        if news := self.team.hotline.answer():
            if news.is_fatal:
                raise Breakdown(news.text)
            self._is_stop_known |= self.team.rank > 0
            self.alarm.ring(news.text)
        if self.alarm.reason and not self._is_stop_known:
            self._is_stop_known = True
            self.team.hotline.call(News(self.alarm.reason))

    def _send_job(self, pickled: bytes, buffers: list[memoryview]) -> None:
        self.everywhere(Worker.drop_job)
        lengths = [len(buffer) for buffer in buffers]
        shared = partial(Worker._take_shared_job, pickled=pickled, lengths=lengths)
        is_copied = sum(lengths) < WINDOW_BYTES or self.team.is_group
        if is_copied or not self.everywhere(shared, originals=buffers):
            self.everywhere(self._order_to_take(pickled, buffers))

    @staticmethod
    def _order_to_take(pickled: bytes, buffers: list[memoryview]) -> Callable[["Worker"], None]:
        arrays = [np.frombuffer(buffer, np.uint8) for buffer in buffers]
        return partial(Worker._take_job, pickled=pickled, buffers=arrays)

    def _take_job(self, pickled: bytes, buffers: Sequence[Any]) -> None:
        # Loading waits for the first piece, where a failure can be reported like any other.
        self._packed_job = (pickled, buffers)

    def _take_shared_job(
        self, pickled: bytes, lengths: list[int], originals: Sequence[memoryview] = ()
    ) -> bool:
        self._window = share_on_nodes(self.team, lengths, originals)
        if self._window is not None:
            self._take_job(pickled, self._window.buffers)
        return self._window is not None

    def _current_job(self) -> Job:
        if self._job is None:
            pickled, buffers = self._packed_job
            self._job = pickle.loads(pickled, buffers=buffers)
        return self._job

    def drop_job(self) -> None:
        self._job = None
        self._take_job(b"", ())
        if self._window is not None:
            self._window.free()
            self._window = None
