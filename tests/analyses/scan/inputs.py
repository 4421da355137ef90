"""Small scans on synthetic data, run in this process."""

import numpy as np

from hpc_qpv.analyses.scan.step import ScanStep
from tests.autocorrelation.fits import ar1

TIMES = np.arange(12)
MASS = 0.3


def correlator(seed=1, count=240, coefficient=0.0, excited=0.0):
    rng = np.random.default_rng(seed)
    noise = 0.7 * ar1(rng, coefficient, count, 1) + 0.7 * ar1(rng, coefficient, count, len(TIMES))
    return (np.exp(-MASS * TIMES) + excited * np.exp(-1.2 * TIMES)) * (1 + 0.05 * noise)


def settings(samples=None, **sections):
    return {
        "data": {"c": {"samples": correlator() if samples is None else samples}},
        "fit": {"c": {"range": [4, 11], "model": "exp"}},
        "bootstrap": {"replicas": 500, "outer": 0},
        "errors": {"replicas": 200},
        **sections,
    }


def scanned(scan, samples=None, overrides=(), **sections):
    plan = ScanStep.of(settings(samples, scan=scan, **sections), overrides)
    return plan.run_inline()


def labels(record):
    return [tuple(point["settings"].values()) for point in record.summary["points"]]
