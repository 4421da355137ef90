"""Urgent messages between rank 0 and the others, outside the order of all other messages."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm, Request

TAG = 1
"""An MPI tag, distinct from those in team.py."""


@dataclass(frozen=True)
class News:
    text: str
    is_fatal: bool = False
    """Its sender has dropped out; otherwise all are asked to stop."""


class Hotline:
    """It sends nothing until it is used, so rank 0 needs no connection to most ranks."""

    def __init__(self, comm: "Intracomm") -> None:
        self._comm = comm
        self._requests: list[Request] = []
        self._received = 0

    @property
    def calls(self) -> int:
        """The number of messages that this rank has sent."""
        return len(self._requests)

    def call(self, news: News) -> None:
        """Tell rank 0; or, on rank 0, all the others."""
        ranks = [0] if self._comm.rank else range(1, self._comm.size)
        self._requests += [self._comm.isend(news, rank, TAG) for rank in ranks]

    def answer(self) -> News | None:
        return self._receive() if self._comm.Iprobe(tag=TAG) else None

    def hang_up(self, calls_to_me: int) -> None:
        """Receive all pending messages, which a later communicator could mistake for its own."""
        while self._received < calls_to_me:
            self._receive()
        for request in self._requests:
            request.Wait()

    def _receive(self) -> News:
        self._received += 1
        return self._comm.recv(tag=TAG)
