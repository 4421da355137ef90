"""Store a small result and a checkpoint in the current format: python -m tests.store.formats.make.

Run it when the format version is raised. The files of released versions never change.
"""

from contextlib import chdir, suppress
from pathlib import Path
from unittest import mock

import numpy as np

import hpc_qpv
from hpc_qpv.engine.leader import Leader
from hpc_qpv.store.file_format import FORMAT_VERSION


def settings(output, replicas=500, outer=3):
    # RandomState's integers are the same in every NumPy and on every CPU, and so is the checksum.
    samples = 1 + np.random.RandomState(1).randint(-100, 101, (60, 4)) / 1024
    return {
        "data": {"plateau": {"samples": samples}},
        "fit": {"plateau": {"model": "c"}},
        "parameters": {"c": 1},
        "bootstrap": {"replicas": replicas, "outer": outer, "inner": 100},
        "errors": {"replicas": 50},
        "output": str(output),
    }


def stop_amid_the_outer_stage(_leader, stage, _done, _count):
    if stage.phase == "outer":
        raise hpc_qpv.Stopped("")


if __name__ == "__main__":
    name = f"version_{FORMAT_VERSION}.h5"
    with chdir(Path(__file__).parent):
        Path(f"{name}.checkpoint").unlink(missing_ok=True)
        hpc_qpv.run(settings(name), overwrite=True)
        stopping = mock.patch.object(Leader, "_after_round", stop_amid_the_outer_stage)
        with stopping, suppress(hpc_qpv.Stopped):
            hpc_qpv.run(settings(name), overwrite=True)
