"""What must hold on every rank before they write one file together.

It is apart from the writer, whose very import may fail on some node.
"""

import fcntl
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_qpv.parallel.team import Team
from hpc_qpv.parallel.worker import Worker

if TYPE_CHECKING:
    from mpi4py.MPI import Info


def find_obstacle(file: Path, writer_module: str, worker: Worker) -> str | None:
    """On all ranks: why they cannot write `file` with parallel HDF5, or None if they can."""
    obstacle = _own_obstacle(file, writer_module, worker.team)
    return worker.team.first(obstacle and f"rank {worker.team.rank} {obstacle}")


@contextmanager
def io_hints() -> Iterator["Info"]:
    """Data sieving takes many file locks, which are slow where they work at all."""
    from mpi4py import MPI

    hints = MPI.Info.Create({"romio_ds_write": "disable"})
    try:
        yield hints
    finally:
        hints.Free()


def _own_obstacle(file: Path, writer_module: str, team: Team) -> str | None:
    try:
        if not importlib.import_module(writer_module).h5py.get_config().mpi:
            return "has no parallel HDF5"
    except Exception as error:
        return f"cannot load HDF5 ({error})"
    step = "open"
    try:
        with file.open("r+b") as stream:
            # On NFS, ROMIO locks whatever the hints say, and aborts the job where it cannot.
            step = "lock"
            if team.node.rank == 0:
                fcntl.lockf(stream, fcntl.LOCK_EX, 1, team.rank)
    except OSError as error:
        return f"cannot {step} the file ({error.strerror})"
    return None
