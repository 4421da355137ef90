"""Tasks side by side, each on its own group of ranks.

Rank 0 gives each task that is ready to an idle rank, which leads it. Ranks that are left over
are lent to the running tasks, and a leader takes them into its group before its next round. So
no task needs an estimate of its cost: a long one ends up with the ranks of all the others.
"""

import heapq
import pickle
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.jobs import Job
from hpc_qpv.parallel.dealer import MIN_RANKS
from hpc_qpv.parallel.failures import FAILURES, amid_messages, as_qpv_error
from hpc_qpv.parallel.stopping import POLL_SECONDS
from hpc_qpv.parallel.team import Packed, Team, children_of, pack_with_functions
from hpc_qpv.parallel.worker import Worker

ORDER_TAG, REPORT_TAG = 4, 5
"""MPI tags, distinct from those in team.py and hotline.py."""


class Task(Protocol):
    @property
    def is_shared(self) -> bool:
        """Whether it can use more ranks than its leader."""

    def __call__(self, worker: Worker) -> Any:
        """On its leader, which is rank 0 of the worker's team."""


class Agenda(Protocol):
    """What there is to do. It lives on rank 0."""

    def next_task(self) -> Task | None: ...

    def finished(self, task: Task, result: Any) -> None:
        """The result is a QpvError where the task raised an exception."""

    @property
    def upcoming(self) -> int:
        """The number of tasks that will soon be ready, for which ranks are held back."""


def work_off(agenda: Agenda, worker: Worker) -> None:
    """On rank 0: return when no task is running and none is ready."""
    worker.everywhere(_take_part, agenda=agenda)


@dataclass
class _Running:
    task: Task
    lent: list[int] = field(default_factory=list)


class Dispatcher:
    """Decides which rank does what. It sends through `order`, and does not use MPI itself."""

    def __init__(self, agenda: Agenda, ranks: int, order: Callable[[int, str, Any], None]) -> None:
        self._agenda, self._order = agenda, order
        # Among many ranks, quick answers are worth more than rank 0's own work.
        self._idle = list(range(ranks >= MIN_RANKS, ranks))
        self._n_workers = len(self._idle)
        self._running: dict[int, _Running] = {}

    @property
    def is_over(self) -> bool:
        return len(self._idle) == self._n_workers

    def freed(self, rank: int) -> None:
        self._idle.insert(len(self._idle) if rank else 0, rank)

    def finished(self, leader: int, result: Any, taken: int) -> None:
        """The leader took on the first `taken` of the ranks that it was lent.

        Those report for themselves, and may have been lent to it once more since.
        """
        running = self._running.pop(leader)
        for rank in [*running.lent[taken:], leader]:
            self.freed(rank)
        self._agenda.finished(running.task, result)

    def hand_out(self) -> None:
        started = {}
        while self._idle and (task := self._agenda.next_task()):
            leader = self._idle.pop()
            started[leader] = self._running[leader] = _Running(task)
        for leader, ranks in self._lend().items():
            self._running[leader].lent += ranks
            if leader not in started:
                self._order(leader, "take on", ranks)
        for leader, running in started.items():
            self._order(leader, "lead", (running.task, [*running.lent]))

    def _lend(self) -> dict[int, list[int]]:
        """To the smallest groups first, and no further than leaves upcoming tasks their share."""
        running = self._running.items() if self._idle else ()
        sizes = [(1 + len(one.lent), leader) for leader, one in running if one.task.is_shared]
        upcoming = self._agenda.upcoming
        largest = self._n_workers // (len(sizes) + upcoming) if upcoming else self._n_workers
        heapq.heapify(sizes)
        offers: dict[int, list[int]] = {}
        while self._idle and sizes and sizes[0][0] < largest:
            size, leader = sizes[0]
            heapq.heapreplace(sizes, (size + 1, leader))
            offers.setdefault(leader, []).append(self._idle.pop())
        return offers


class _Mail:
    """Messages between the ranks. What a rank sends to itself needs no MPI."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self._own: dict[int, deque[Any]] = {ORDER_TAG: deque(), REPORT_TAG: deque()}

    def order(self, rank: int, kind: str, content: Any = None) -> None:
        if kind == "lead" and rank != self._team.rank:
            content = _PackedTask.of(content[0]), content[1]
        # Only an offer goes to a rank that is busy.
        self._send(rank, (kind, content), ORDER_TAG, wait=kind != "take on")

    def report(self, content: Any) -> None:
        self._send(0, content, REPORT_TAG)

    def collect(self, tag: int) -> tuple[int, Any] | None:
        if self._own[tag]:
            return self._team.rank, self._own[tag].popleft()
        return self._team.collect(tag) if self._team.size > 1 else None

    def next_order(self) -> tuple[str, Any]:
        found: list[Any] = []

        def has_come() -> bool:
            found.extend(filter(None, [self.collect(ORDER_TAG)]))
            return bool(found)

        self._team.while_waiting()
        if not has_come():
            self._team.wait_until(has_come)
        return found[0][1]

    def _send(self, rank: int, message: Any, tag: int, wait: bool = True) -> None:
        if rank == self._team.rank:
            self._own[tag].append(message)
        else:
            self._team.post(rank, message, tag, wait=wait)


@dataclass(frozen=True)
class _PackedTask:
    """Its leader loads it, so a task that cannot be sent fails like any other."""

    pickled: bytes = b""
    buffers: Sequence[Any] = ()
    error: QpvError | None = None

    @classmethod
    def of(cls, task: Task) -> "_PackedTask":
        try:
            pickled, buffers = pack_with_functions(task)
        except Exception as error:
            return cls(error=as_qpv_error(error, rank=0))
        return cls(pickled, [np.frombuffer(buffer, np.uint8) for buffer in buffers])

    def __call__(self, worker: Worker) -> Any:
        if self.error:
            raise self.error
        return pickle.loads(self.pickled, buffers=self.buffers)(worker)


class _Member(Worker):
    """One rank of a group."""

    def __init__(
        self, whole: Worker, mail: _Mail, members: Sequence[int], offered: Sequence[int] = ()
    ) -> None:
        super().__init__(whole.team.group(members), whole.alarm, {})
        self._mail, self.may_have_help = mail, whole.team.size > 1
        self._offered = [*offered]
        self._unused: tuple[Job, Packed] | None = None

    def share_job(self, job: Job) -> None:
        """A job that has run holds a kernel, which cannot be sent to ranks that join later."""
        if self.may_have_help:
            self._packed(job)
        super().share_job(job)

    def _packed(self, job: Job) -> Packed:
        if self._unused is None or self._unused[0] is not job:
            self._unused = job, super()._packed(job)
        return self._unused[1]

    def take_on_ranks(self, most: int) -> bool:
        if joining := self._accepted(most - self.team.size):
            self.everywhere(partial(_regroup, [*self.team.members, *joining]))
        return bool(joining)

    def call_to_help(self, order: Callable[[Worker], None], most: int) -> int:
        if joining := self._accepted(most):
            self.team = self.team.group([*self.team.members, *joining])
            orders = self._order_to_take(*self._packed(self._current_job())), order
            for rank in joining:
                self._mail.order(rank, "help", (self.team.members, orders))
        return len(joining)

    def call_in(self, first_new: int) -> None:
        """Each new member is told by its parent in the tree."""
        members = self.team.members
        for child in reversed(children_of(self.team.rank, self.team.size)):
            if child >= first_new:
                self._mail.order(members[child], "follow", members)

    def _accepted(self, most: int) -> list[int]:
        """In the order in which they were offered."""
        while offer := self._mail.collect(ORDER_TAG):
            self._offered += offer[1][1]
        count = max(most, 0)
        accepted, self._offered = self._offered[:count], self._offered[count:]
        return accepted


def _regroup(members: Sequence[int], member: Worker) -> None:
    assert isinstance(member, _Member)
    member.drop_job()
    first_new, member.team = member.team.size, member.team.group(members)
    member.call_in(first_new)


class _Office:
    """Rank 0's dispatching, which it does in every wait and amid any task of its own."""

    def __init__(self, agenda: Agenda, team: Team, mail: _Mail) -> None:
        self._dispatcher = Dispatcher(agenda, team.size, mail.order)
        self._team, self._mail, self._usual = team, mail, team.while_waiting
        self._is_busy = self._is_closed = False
        self._has_news = True

    def attend(self) -> None:
        self._usual()
        if self._is_busy or self._is_closed:
            return
        self._is_busy = True
        try:
            # An exception must not count as a failure of whatever rank 0 was doing.
            with amid_messages(self._team):
                self._read_reports()
        finally:
            self._is_busy = False

    def _read_reports(self) -> None:
        while letter := self._mail.collect(REPORT_TAG):
            rank, report = letter
            if report is None:
                self._dispatcher.freed(rank)
            else:
                self._dispatcher.finished(rank, *report)
            self._has_news = True
        if self._has_news:
            self._has_news = False
            self._dispatcher.hand_out()
        if self._dispatcher.is_over:
            self._is_closed = True
            for rank in range(self._team.size):
                self._mail.order(rank, "end")


def _take_part(worker: Worker, agenda: Agenda | None = None) -> None:
    team, mail = worker.team, _Mail(worker.team)
    usual = team.while_waiting
    with ExitStack() as amid_tasks:
        if agenda is not None:
            team.while_waiting = _Office(agenda, team, mail).attend
        if agenda is not None and team.size > 1:
            amid_tasks.enter_context(worker.alarm.ticking(team.while_waiting, POLL_SECONDS))
        _follow_orders(worker, mail)
    team.while_waiting = usual
    team.finish_posting()


def _follow_orders(worker: Worker, mail: _Mail) -> None:
    while True:
        # An offer of ranks may come after the task has ended, and is then passed over.
        match mail.next_order():
            case "lead", (task, offered):
                mail.report(_lead(task, _Member(worker, mail, [worker.team.rank], offered)))
            case "follow", members:
                member = _Member(worker, mail, members)
                member.call_in(0)
                member.serve()
                mail.report(None)
            case "help", (members, orders):
                member = _Member(worker, mail, members)
                for order in orders:
                    order(member)
                member.serve()
                mail.report(None)
            case "end", _:
                return


def _lead(task: Task, leader: Worker) -> tuple[Any, int]:
    try:
        result = task(leader)
    except FAILURES as error:
        result = as_qpv_error(error, leader.team.launched_rank)
    leader.dismiss()
    return result, leader.team.size - 1
