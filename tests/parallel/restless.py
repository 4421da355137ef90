"""Run a command of hpc-qpv the hard way: python -m tests.parallel.restless COMMAND ...

Every array of a job goes in the shared window, so is read-only. The command stops after 1, 2,
4, ... rounds and is resumed, until it ends.
"""

import sys
from itertools import count

from hpc_qpv.cli import main
from hpc_qpv.core.diagnostics import Stopped
from hpc_qpv.engine.leader import Leader
from hpc_qpv.parallel import team, worker


def stop_after(rounds):
    calls = count(1)

    def after_round(*_):
        if next(calls) == rounds:
            raise Stopped("Stopped to order.")

    Leader._after_round = after_round


if __name__ == "__main__":
    team.INLINE_BYTES = worker.WINDOW_BYTES = 1
    for launch in count():
        stop_after(2**launch)
        if (status := main(sys.argv[1:])) != Stopped.exit_status:
            sys.exit(status)
