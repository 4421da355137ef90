"""How far from uniform the bootstrap p-value is likely to be, from N, T and B alone."""

import numpy as np

from hpc_qpv.diagnostics import Notice
from hpc_qpv.fitting.problem import Problem

NOTABLE_BIAS = 0.05


def likely_bias(problem: Problem) -> float:
    """The Kolmogorov distance of the bootstrap p-value from uniform, under a true model."""
    samples = min(ensemble.n_samples for ensemble in problem.ensembles)
    blocks = min(ensemble.n_blocks for ensemble in problem.ensembles)
    return float(0.5 * np.tanh(0.3 * problem.dof**1.5 / samples + 0.5 * problem.dof / blocks))


def bias_notices(problem: Problem) -> list[Notice]:
    bias = likely_bias(problem)
    if bias < NOTABLE_BIAS:
        return []
    message = (
        f"The bootstrap p-value is likely to be biased by up to {bias:.2f}. "
        "Add `calibration: {}` to the input to measure and remove the bias."
    )
    return [Notice("bootstrap_bias", message)]
