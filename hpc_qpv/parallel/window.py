"""Large arrays, held once per node in an MPI shared window."""

import shutil
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import cast

from hpc_qpv.parallel.team import Team, messages_of

ALIGNMENT = 64
SHARED_MEMORY = Path("/dev/shm")


class NodeWindow:
    """Copies of rank 0's buffers that all the ranks of a node read. Every call is collective."""

    def __init__(self, team: Team, lengths: Sequence[int], originals: Sequence[memoryview]) -> None:
        from mpi4py import MPI

        padded = [-(-length // ALIGNMENT) * ALIGNMENT for length in lengths]
        *offsets, total = accumulate(padded, initial=0)
        is_host = team.node.rank == 0
        self._window = MPI.Win.Allocate_shared(total if is_host else 0, comm=team.node)
        memory = memoryview(cast(bytes, self._window.Shared_query(0)[0]))
        copies = [memory[at : at + length] for at, length in zip(offsets, lengths, strict=True)]

        hosts = team.comm.Split(0 if is_host else MPI.UNDEFINED)
        self._window.Fence()
        if team.rank == 0:
            for copy, original in zip(copies, originals, strict=True):
                copy[:] = original
        if is_host:
            for message in messages_of(memory[:total]):
                hosts.Bcast(message)
            hosts.Free()
        self._window.Fence()
        self.buffers = [copy.toreadonly() for copy in copies]

    def free(self) -> None:
        self._window.Free()


def has_room(n_bytes: int) -> bool:
    """Containers often have 64 MB of shared memory, and a write beyond it is a bus error."""
    return not SHARED_MEMORY.is_dir() or shutil.disk_usage(SHARED_MEMORY).free > 2 * n_bytes
