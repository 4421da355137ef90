"""The communicator that follows from how this process was launched.

Starting MPI costs time and fails on many login nodes, so it is started only under a launcher.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, TextIO, TypeAlias

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.parallel.launch import MPI_VARIABLE, Launch, find_launch, mpi_choice

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Communicator: TypeAlias = "Intracomm | None"
"""For signatures elsewhere; None stands for a process on its own, or for the default."""


def is_leader() -> bool:
    """Whether this process prints the job's output. It never starts MPI."""
    world = _running_world()
    if world is not None and world.size > 1:
        return world.rank == 0
    launch = find_launch()
    return launch is None or launch.rank == 0


def is_connected() -> bool:
    """Whether MPI has started, and this process has found others."""
    world = _running_world()
    return world is not None and world.size > 1


def is_terminal(stream: TextIO) -> bool:
    """Open MPI gives its ranks a terminal, wherever the launcher's own output goes."""
    return stream.isatty() and "OMPI_COMM_WORLD_RANK" not in os.environ


def world_communicator() -> Communicator:
    """All the processes of this launch, or None for a process that is on its own."""
    if mpi_choice() not in ("", "on", "off"):
        raise InputError(f"{MPI_VARIABLE} is {mpi_choice()!r}; set it to on or off, or unset it.")
    launch = find_launch()
    if launch is None or launch.size == 1:
        return _running_world()
    library = library_version()
    if library is None:
        _refuse_if_several(launch, missing_library())
        return None
    world = _running_world() or (None if _start_would_abort(library) else _started_world())
    if world is None or world.size == 1:
        _refuse_if_several(
            launch,
            f"each finds itself alone: mpi4py uses {library_name()}, and the launcher belongs to "
            "another MPI. Use the mpirun of that library (for the mpich wheel, the one beside "
            "this Python; with srun, try --mpi=pmi2 or --mpi=pmix), or have mpi4py use the "
            "launcher's library (`pip uninstall mpich`).",
        )
    return world


def library_version() -> str | None:
    """What the MPI library says of itself, or None if there is none. MPI is not started."""
    return None if _loading_error() else sys.modules["mpi4py.MPI"].Get_library_version().strip("\0")


def missing_library() -> str:
    """Why there is no library, in mpi4py's words, and what to do."""
    reason = "; ".join(line.strip() for line in (_loading_error() or "").splitlines())
    return (
        f"mpi4py can load no MPI library on {os.uname().nodename} ({reason}). Load your cluster's "
        "MPI module, which on a Cray is cray-mpich-abi, with $CRAY_LD_LIBRARY_PATH added to "
        "LD_LIBRARY_PATH; or set MPI4PY_LIBMPI to the path of libmpi.so; or install a library "
        "with `pip install mpich` and use the mpirun that comes with it."
    )


def _loading_error() -> str | None:
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError, OSError) as error:
        return str(error) or type(error).__name__
    return None


def library_name() -> str:
    first_line = (library_version() or "none").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())


def _started_world() -> "Intracomm":
    from mpi4py import MPI

    MPI.Init_thread()
    return MPI.COMM_WORLD


def _start_would_abort(library: str) -> bool:
    """Under a PMIx launcher, an MPICH built without PMIx ends the process with an error stack."""
    has_only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    return has_only_pmix and library.startswith("MPICH Version") and "pmix" not in library.lower()


def _running_world() -> Communicator:
    mpi = sys.modules.get("mpi4py.MPI")
    if not mpi or mpi_choice() == "off":
        return None
    return mpi.COMM_WORLD if mpi.Is_initialized() and not mpi.Is_finalized() else None


def _refuse_if_several(launch: Launch, problem: str) -> None:
    if not launch.is_several:
        return
    raise InputError(
        f"{launch.size or 'Several'} processes were started by {launch.launcher}, but {problem} "
        f"To have a process work alone, set {MPI_VARIABLE}=off."
    )
