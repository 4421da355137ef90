"""The energy statistic as the paper writes it, and a short way to run ours."""

import numpy as np

from hpc_qpv.analyses.energy.options import EnergyOptions
from hpc_qpv.analyses.energy.step import EnergyStep


def energy_record(a, b, **options):
    return EnergyStep.of(a, b, EnergyOptions(**options), None).run_inline()


def psi(first, second, kernel="gaussian", delta=0.5):
    distance = np.linalg.norm(first[:, None] - second[None, :], axis=-1)
    if kernel == "gaussian":
        return np.exp(-(distance**2) / (2 * delta**2))
    return -distance if kernel == "distance" else -np.log(distance + delta)


def direct_statistic(a, b, kernel="gaussian", delta=0.5):
    """Gillam–Lester eq. 1."""

    def within(events):
        different = ~np.eye(len(events), dtype=bool)
        return psi(events, events, kernel, delta)[different].mean() / 2

    return within(a) + within(b) - psi(a, b, kernel, delta).mean()


def cubes(n, m, seed, shift=0.0):
    rng = np.random.default_rng(seed)
    return rng.random((n, 3)), rng.random((m, 3)) + shift
