"""How this process was launched, as far as its environment tells."""

import os
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MPI_VARIABLE = "HPC_QPV_MPI"
"""off makes each process work alone; on trusts a launcher's variables in an interactive shell."""

RELAY_SECONDS = 0.2
"""For the launcher to pass on a last message before the job is ended."""

SHELLS = {"bash", "csh", "dash", "fish", "ksh", "sh", "tcsh", "zsh"}


@dataclass(frozen=True)
class Launcher:
    name: str
    rank_variable: str
    size_variable: str | None = None


PMI = Launcher("a PMI launcher (MPICH's or Intel's mpirun, or srun)", "PMI_RANK", "PMI_SIZE")
PMIX = Launcher("a PMIx launcher", "PMIX_RANK")
# Not SLURM_NTASKS, which a batch script has too when it starts a single process.
SRUN = Launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS")

# The innermost launcher comes first: an mpirun inside a Slurm job leaves Slurm's variables in
# place, and may itself use srun to start one helper on each node.
LAUNCHERS = (
    Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    Launcher("MPICH's or Intel's mpirun, with -pmi-port", "PMI_ID"),
    PMI,
    Launcher("mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    Launcher("jsrun", "JSM_NAMESPACE_RANK", "JSM_NAMESPACE_SIZE"),
    Launcher("flux run", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    Launcher("PALS", "PALS_RANKID"),
    Launcher("aprun", "ALPS_APP_PE"),
    PMIX,
    SRUN,
)
RANK_ON_NODE = (
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "PALS_LOCAL_RANKID",
    "SLURM_LOCALID",
)


@dataclass(frozen=True)
class Launch:
    launcher: str
    rank: int
    size: int | None
    """The number of processes, where the launcher tells."""

    @property
    def is_several(self) -> bool:
        return self.rank > 0 or (self.size or _number("MPI_LOCALNRANKS") or 1) > 1

    @property
    def is_first_on_node(self) -> bool:
        places = (place for place in map(_number, RANK_ON_NODE) if place is not None)
        return next(places, self.rank) == 0

    @property
    def is_ended_by_failure(self) -> bool:
        """Whether a failure ends the job: under Open MPI, and under MPICH after `end_launch`."""
        return "OMPI_COMM_WORLD_RANK" in os.environ or "MPI_LOCALRANKID" in os.environ


def mpi_choice() -> str:
    return os.environ.get(MPI_VARIABLE, "").strip().lower()


def find_launch() -> Launch | None:
    """None for a process that is on its own."""
    if mpi_choice() == "off":
        return None
    for launcher in LAUNCHERS:
        rank = _number(launcher.rank_variable)
        size = _number(launcher.size_variable) if launcher.size_variable else None
        if rank is None or (launcher.size_variable and size is None):
            continue
        if _is_slurms(launcher):
            if rank == 0 and mpi_choice() != "on" and _is_typed_into_sruns_shell():
                return None
            size = size or _number("SLURM_STEP_NUM_TASKS")
        return Launch(launcher.name, rank, size)
    return None


def end_launch(status: int) -> None:
    """For a process that fails before MPI has started, which the others would wait for.

    Most launchers end the job when a process fails. MPICH's must be asked to, through PMI.
    """
    channel = _number("PMI_FD")
    if channel is None or "MPI_LOCALRANKID" not in os.environ:
        return
    with suppress(OSError):
        if stat.S_ISSOCK(os.fstat(channel).st_mode):
            time.sleep(RELAY_SECONDS)
            os.write(channel, f"cmd=abort exitcode={status}\n".encode())
            time.sleep(RELAY_SECONDS)


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def _is_slurms(launcher: Launcher) -> bool:
    if launcher is PMI:
        return "SLURM_PROCID" in os.environ and "MPI_LOCALRANKID" not in os.environ
    if launcher is PMIX:
        return os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm")
    return launcher is SRUN


def _is_typed_into_sruns_shell() -> bool:
    """After `srun -n 2 --pty bash` every command inherits the variables of task 0 of 2.

    No task 1 will ever join it. The tasks of `srun --pty PROGRAM`, and of an srun typed into that
    shell, have the same variables; but no interactive shell stands between them and Slurm.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        for program, arguments in _ancestors():
            if program.startswith("slurmstepd"):
                return False
            if program in SHELLS and all(word.startswith("-") for word in arguments):
                return True
    except OSError:
        return False  # Where /proc hides other users' processes, that was Slurm's.
    return True  # As under tmux, which leaves its parent.


def _ancestors() -> Iterator[tuple[str, list[str]]]:
    pid = os.getppid()
    while pid > 1:
        folder = Path("/proc", str(pid))
        head, _, tail = (folder / "stat").read_text(errors="replace").rpartition(")")
        words = (folder / "cmdline").read_text(errors="replace").rstrip("\0").split("\0")
        yield head.partition("(")[2], words[1:]
        pid = int(tail.split()[1])
