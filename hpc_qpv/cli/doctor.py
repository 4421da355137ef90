"""Describe this installation, and test it."""

import json
import os
import platform
import shutil
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TextIO

from hpc_qpv import kernels
from hpc_qpv.cli.common import add_json_flag
from hpc_qpv.core.version import VERSION
from hpc_qpv.parallel import world
from hpc_qpv.parallel.launch import find_launch
from hpc_qpv.report.text import print_plainly


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "Launch it as you launch a job, with mpirun or srun, to test every rank."
    add_json_flag(parser)


def execute(args: Namespace) -> None:
    from hpc_qpv.cli.selftest import SelfTest
    from hpc_qpv.engine.command import run_command

    # First what needs no start of MPI, so that it is shown when that fails.
    facts = _installation() if world.is_leader() else {}
    _print(facts, sys.stderr if args.json else sys.stdout)
    comm = world.world_communicator()
    test = SelfTest(ranks=1 if comm is None else comm.size)
    try:
        run_command(test.plan, comm, share_arrays=False)
        if world.is_leader() and args.json:
            print(json.dumps(facts | test.findings(), indent=2))
        elif world.is_leader():
            _print(test.findings(), sys.stdout)
    finally:
        test.clean_up()


def _installation() -> dict[str, str]:
    import h5py
    import threadpoolctl

    launch = find_launch()
    has_mpi = world.library_version() is not None
    no_library = "" if has_mpi else f"none; one process works without. {world.missing_library()}"
    pools = threadpoolctl.threadpool_info()
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "hpc_qpv": f"{VERSION} in {Path(__file__).parents[1]}",
        "Python": f"{platform.python_version()} on {platform.machine()}",
        "MPI library": world.library_name() if has_mpi else no_library,
        "launcher": launch.launcher if launch else f"none; {_mpirun_on_path()}",
        "HDF5": f"{h5py.version.hdf5_version}, with h5py {h5py.__version__}",
        "parallel HDF5": "yes" if h5py.get_config().mpi else "no; rank 0 writes the same contents",
        "SIMD": f"{kernels.chosen_variant()}, of {', '.join(kernels.supported_variants())}",
        "BLAS": ", ".join(f"{pool['internal_api']} {pool['version']}" for pool in pools),
        "cores": f"{os.cpu_count()}, of which this process may use {usable}",
    }


def _mpirun_on_path() -> str:
    found, own = shutil.which("mpirun"), shutil.which("mpirun", path=Path(sys.executable).parent)
    if own and not (found and Path(found).samefile(own)):
        return f"use {own}, which is not the mpirun on your PATH"
    return f"the mpirun on your PATH is {found}" if found else "no mpirun is on your PATH"


def _print(facts: dict[str, str], file: TextIO) -> None:
    for name, fact in facts.items():
        print_plainly(f"{name:<15}{fact}", file)
