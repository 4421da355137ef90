"""A small command on the real driver, with faults to order: python -m tests.parallel.program."""

import errno
import fcntl
import os
import signal
import sys
import time
from argparse import ArgumentParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hpc_qpv.cli.common import add_run_flags, run_and_print
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.parallel.launch import find_launch
from hpc_qpv.parallel.world import is_leader
from tests.parallel.sample_jobs import Squares, squares_plan


def own_rank():
    launch = find_launch()
    return launch.rank if launch else 0


def die_while_writing():
    """With the draft on the disk and not yet renamed."""
    os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)


def checkpoint_every_round():
    from hpc_qpv.engine import leader
    from hpc_qpv.parallel import rounds

    rounds.ROUND_SECONDS = rounds.LONG_ROUND_SECONDS = 0.02
    leader.SHORTEST_INTERVAL_SECONDS = leader.LONGEST_INTERVAL_SECONDS = 0.0
    leader.CHECKPOINT_SHARE = 0.5


def break_the_protocol():
    from hpc_qpv.parallel import worker

    worker.work_through = lambda *_: "not a report"


def run_out_of_memory_on_receiving():
    """For the arrays of the second stage's job, while the sender waits to hand them over."""
    from hpc_qpv.parallel import team

    def empty(*_):
        raise MemoryError

    team.np = SimpleNamespace(empty=empty, uint8=np.uint8)


def spin():
    """The second stage's first piece lasts ten minutes, and the log's first line is due at once."""
    from hpc_qpv.parallel import progress

    def never_ending(job, start, stop):
        for _ in range(60_000 if job.with_rows else 0):
            time.sleep(0.01)
        return usual(job, start, stop)

    usual, Squares.__call__ = Squares.__call__, never_ending
    progress.FIRST_LINE_SECONDS = 0.0


def lose_hdf5():
    sys.modules["h5py"] = None


def lose_locks():
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    fcntl.lockf = refuse


def abort_inside_mpi_io():
    from hpc_qpv.store import collective

    collective._write_slices = lambda _draft, _rows, worker: worker.team.comm.Abort(9)


def use_portable_kernels():
    os.environ["HPC_QPV_SIMD"] = "portable"


def main():
    parser = ArgumentParser()
    parser.add_argument("output", type=Path)
    parser.add_argument("count", type=int)
    parser.add_argument("--label", default="")
    parser.add_argument("--seconds-each", type=float, default=0.0)
    parser.add_argument("--fault", help="a function of this module, to call on one rank")
    parser.add_argument("--fault-rank", type=int, default=0, help="-1 for all")
    parser.add_argument("--ballast", type=int, default=0, help="numbers to send with the job")
    add_run_flags(parser)
    args = parser.parse_args()
    if folder := os.environ.get("PID_FOLDER"):
        Path(folder, f"{own_rank()}.{os.getpid()}").touch()
    if args.fault and args.fault_rank in (own_rank(), -1):
        globals()[args.fault]()
    job = Squares(seconds_each=args.seconds_each)
    job.ballast = np.ones(args.ballast)
    args.json = True
    try:
        run_and_print(squares_plan(args.output, args.count, job, label=args.label), args)
    except QpvError as error:
        if is_leader():
            print(f"error: {error}", file=sys.stderr, flush=True)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main())
