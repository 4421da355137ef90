"""Broadcast and reduction of Python objects over a binomial tree of ranks.

MPI's own collectives will not do here: they cannot add arrays of unequal length, and their waits
spin, which starves the working ranks wherever ranks outnumber cores. Here a waiting rank sleeps,
and none handles more than log₂(size) messages in an operation.
"""

import copy
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hpc_qpv.parallel.hotline import Hotline

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

T = TypeVar("T")
Packed = tuple[bytes, list[memoryview]]

TAG, REQUEST_TAG, GROUP_TAG = 0, 2, 3

INLINE_BYTES = 1 << 12
"""Smaller arrays travel inside the pickle, which saves a message."""

MESSAGE_BYTES = 1 << 30
"""Before MPI 4 the length of a message is a 32-bit integer."""


def children_of(rank: int, size: int) -> list[int]:
    """In ascending order. Each one's subtree is the run of ranks up to the next."""
    reach = rank & -rank or size
    steps = (1 << level for level in range(size.bit_length()))
    return [rank + step for step in steps if step < reach and rank + step < size]


def parent_of(rank: int) -> int:
    return rank & (rank - 1)


def messages_of(memory: memoryview) -> Iterator[memoryview]:
    for start in range(0, len(memory), MESSAGE_BYTES):
        yield memory[start : start + MESSAGE_BYTES]


def pack(value: Any, dumps: Callable[..., bytes] = pickle.dumps) -> Packed:
    """A pickle, and the memory of the larger arrays, which is left out of it and not copied."""
    buffers = []

    def stays_inline(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < INLINE_BYTES:
            return True
        buffers.append(buffer.raw())
        return False

    return dumps(value, protocol=5, buffer_callback=stays_inline), buffers


def pack_with_functions(value: Any) -> Packed:
    """Also for a user's Python model, which other ranks cannot import."""
    import cloudpickle

    return pack(value, cloudpickle.dumps)


class Team:
    """The ranks of one command. Without a communicator it is a team of one, and needs no MPI."""

    def __init__(self, comm: "Intracomm | None") -> None:
        self.rank, self.size = (0, 1) if comm is None else (comm.rank, comm.size)
        self.members: Sequence[int] = range(self.size)
        """The ranks of the communicator that the team's own ranks stand for."""
        self._children = children_of(self.rank, self.size)
        self._tag = TAG
        self._posted: list[Request] = []
        self.while_waiting: Callable[[], None] = lambda: None
        """Called again and again during every wait, which it may end by raising."""
        if comm is not None and self.size > 1:
            from mpi4py import MPI

            # A duplicate keeps our messages apart from the caller's.
            self.comm = comm.Dup()
            self.node = MPI.Intracomm(self.comm.Split_type(MPI.COMM_TYPE_SHARED))
            self.hotline = Hotline(self.comm)
            self._crowded = self.node.size > (os.cpu_count() or 1)

    @property
    def is_group(self) -> bool:
        """A group has no communicator of its own, and so no shared window and no MPI-IO."""
        return self._tag == GROUP_TAG

    @property
    def launched_rank(self) -> int:
        return self.members[self.rank]

    def group(self, members: Sequence[int]) -> "Team":
        """A team of some ranks, this one among them. Forming it takes no message."""
        group = copy.copy(self)
        group.rank, group.size = members.index(self.launched_rank), len(members)
        group.members, group._tag = members, GROUP_TAG
        group._children = children_of(group.rank, group.size)
        return group

    def close(self) -> None:
        """Collective."""
        if self.size > 1:
            calls_up = self.reduce(self.hotline.calls if self.rank else 0, sum)
            calls_down = self.broadcast(self.hotline.calls // (self.size - 1))
            self.hotline.hang_up(calls_down if self.rank else calls_up)
            self.node.Free()
            self.comm.Free()

    def broadcast(self, value: Any = None) -> Any:
        """Rank 0's value, on every rank."""
        if self.rank > 0:
            value = self._receive(parent_of(self.rank))
        self._send(value, self._children[::-1])
        return value

    def reduce(self, value: T, combine: Callable[[list[T]], T]) -> T:
        """On rank 0, all ranks' values combined in the order of the ranks."""
        value = combine([value, *(self._receive(child) for child in self._children)])
        if self.rank > 0:
            self._send(value, [parent_of(self.rank)])
        return value

    def first(self, finding: T | None) -> T | None:
        """On every rank, the finding of the lowest rank that has one."""
        return self.broadcast(self.reduce(finding, lambda found: next(filter(None, found), None)))

    def tell_rank_0(self, request: Any) -> None:
        self._send(request, [0], REQUEST_TAG)

    def ask_rank_0(self, request: Any) -> Any:
        self.tell_rank_0(request)
        return self._receive(0)

    def next_request(self) -> tuple[int, Any]:
        """On rank 0: who asks or tells, and what."""
        from mpi4py import MPI

        status = MPI.Status()
        self.wait_until(lambda: self.comm.Iprobe(tag=REQUEST_TAG, status=status))
        rank = self.members.index(status.source)
        return rank, self._receive(rank, REQUEST_TAG)

    def post(self, rank: int, message: Any, tag: int, *, wait: bool) -> None:
        """Outside the order of broadcasts. With `wait`, it may last until it is collected."""
        if wait:
            self._send(message, [rank], tag)
        else:
            header = pickle.dumps((pickle.dumps(message), []))
            self._posted.append(self.comm.Isend(header, rank, tag))

    def finish_posting(self) -> None:
        while self._posted:
            self.wait_until(self._posted.pop().Test)

    def collect(self, tag: int) -> tuple[int, Any] | None:
        """A message that was posted to this rank, and its sender. It does not wait for one."""
        from mpi4py import MPI

        status = MPI.Status()
        # The first test may only move the message along.
        if not any(self.comm.Iprobe(tag=tag, status=status) for _ in range(2)):
            return None
        rank = self.members.index(status.source)
        return rank, self._receive(rank, tag)

    def reply(self, rank: int, answer: Any) -> None:
        self._send(answer, [rank])

    def all_agree(self, vote: bool) -> bool:
        return self.broadcast(self.reduce(vote, all))

    @contextmanager
    def giving_up_with(self, failure: Exception | None, seconds: float) -> Iterator[None]:
        """Raise `failure`, if any, once the block has waited that long.

        For a vote after one of MPI's collectives: where it failed on only some ranks, the others
        are still inside it, and will never vote.
        """
        usual, deadline = self.while_waiting, time.monotonic() + seconds

        def impatiently() -> None:
            if failure is not None and time.monotonic() > deadline:
                raise failure
            usual()

        self.while_waiting = impatiently
        try:
            yield
        finally:
            self.while_waiting = usual

    def _send(self, value: Any, ranks: list[int], tag: int | None = None) -> None:
        if not ranks:
            return
        ranks, tag = [self.members[rank] for rank in ranks], self._tag if tag is None else tag
        pickled, buffers = pack(value)
        header = pickle.dumps((pickled, [len(buffer) for buffer in buffers]))
        # A synchronous header tells that the receiver is awake, so the arrays can go at full speed.
        start = self.comm.Issend if buffers else self.comm.Isend
        for rank, request in [(rank, start(header, rank, tag)) for rank in ranks]:
            self.wait_until(request.Test)
            for buffer in buffers:
                for message in messages_of(buffer):
                    self._spin_until(self.comm.Isend(message, rank, tag).Test)

    def _receive(self, rank: int, tag: int | None = None) -> Any:
        from mpi4py import MPI

        rank, tag = self.members[rank], self._tag if tag is None else tag
        status = MPI.Status()
        self.wait_until(lambda: self.comm.Iprobe(rank, tag, status))
        header = bytearray(status.Get_count())
        self.wait_until(self.comm.Irecv(header, rank, tag).Test)
        pickled, lengths = pickle.loads(header)
        buffers = [np.empty(length, np.uint8).data for length in lengths]
        for buffer in buffers:
            for message in messages_of(buffer):
                self._spin_until(self.comm.Irecv(message, rank, tag).Test)
        return pickle.loads(pickled, buffers=buffers)

    def _spin_until(self, done: Callable[[], bool]) -> None:
        while not done():
            self.while_waiting()

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Sleep for a fraction of the time waited so far: the delay stays a small part of it."""
        fraction, longest = (1 / 4, 0.02) if self._crowded else (1 / 128, 0.002)
        began = time.monotonic()
        # The first test may only move the message along, and the second see it.
        while not (done() or done()):
            self.while_waiting()
            time.sleep(min((time.monotonic() - began) * fraction, longest))
