"""Start Python on several ranks, with the launcher that belongs to this environment."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.conftest import ROOT

HANG_SECONDS = 180
"""Far beyond any honest run on a loaded machine: a launch that takes this long has hung."""

# Let the launchers run as root and on too few cores, and keep the ranks' sockets on loopback.
ENVIRONMENT = {
    "UCX_NET_DEVICES": "lo",
    "FI_TCP_IFACE": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_btl": "^tcp,openib",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_orte_execute_quiet": "1",
}


def mpirun():
    return shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def python_on(ranks, *arguments):
    """The command line; None for `ranks` means no launcher."""
    launcher = [] if ranks is None else [mpirun(), "-n", ranks]
    return [str(word) for word in (*launcher, sys.executable, *arguments)]


@contextmanager
def started(command, cwd=ROOT, **variables):
    process = subprocess.Popen(
        command,
        cwd=cwd,
        env=os.environ | ENVIRONMENT | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    stdout, stderr = process.communicate(timeout=HANG_SECONDS)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def launch(ranks, *arguments, cwd=ROOT, **variables):
    with started(python_on(ranks, *arguments), cwd, **variables) as process:
        return ended(process)


def wait_until(condition):
    deadline = time.monotonic() + HANG_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it hung"
        time.sleep(0.005)
