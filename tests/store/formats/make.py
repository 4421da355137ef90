"""Store a small result in the current format: python -m tests.store.formats.make.

Run it when the format version is raised. The files of released versions never change.
"""

from contextlib import chdir
from pathlib import Path

import numpy as np

import hpc_qpv
from hpc_qpv.store.layout import FORMAT_VERSION

if __name__ == "__main__":
    samples = 1 + 0.1 * np.random.default_rng(1).standard_normal((60, 4))
    settings = {
        "data": {"plateau": {"samples": samples}},
        "fit": {"plateau": {"model": "c"}},
        "parameters": {"c": 1},
        "bootstrap": {"replicas": 500, "outer": 3, "inner": 100},
        "errors": {"replicas": 50},
        "output": f"version_{FORMAT_VERSION}.h5",
    }
    with chdir(Path(__file__).parent):
        hpc_qpv.run(settings, overwrite=True)
