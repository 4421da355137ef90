"""A constant through four reweighted fits to short, autocorrelated chains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.core.jobs import InlineExecutor

MASS, TIMES, SAMPLES, MEMORY = 0.3, 12, 200, 0.4
MIXING = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(TIMES), range(TIMES))))


def record(settings, results, defaults_version=3):
    step = FitStep.of(settings)
    inputs = replace(step, defaults_version=defaults_version).inputs(step.read(), results)
    return step.run(inputs, InlineExecutor())


def first_fit(rng, label, seed):
    normals = rng.standard_normal((SAMPLES + 30, TIMES + 1))
    chains = lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], normals, axis=0)[30:]
    samples = np.exp(-MASS * np.arange(TIMES)) * (1 + 0.05 * chains[:, :TIMES] @ MIXING.T)
    settings = {
        "data": {
            "w": {"samples": np.exp(0.3 * chains[:, TIMES]), "ensemble": label},
            "c": {"samples": samples, "reweight": "w", "ensemble": label},
        },
        "fit": {"c": {"model": "exp"}},
        "bootstrap": {"replicas": 64, "outer": 0, "block": "auto", "seed": seed},
        "errors": {"replicas": 200},
        "calibration": {"ensembles": 100, "replicas": 8},
    }
    return record(settings, {})


def pulls_and_p_values(seed):
    """With the linearised errors of defaults 2, and with whole ones."""
    rng = np.random.default_rng(seed)
    results = {f"e{index}": first_fit(rng, f"e{index}", seed) for index in range(4)}
    settings = {
        "data": {"E": {"result": list(results), "key": "E0"}},
        "fit": {"E": {"model": "constant"}},
        "bootstrap": {"replicas": 500, "outer": 0, "block": "auto", "seed": seed},
        "errors": {"replicas": 64},
        "calibration": {"ensembles": 200, "replicas": 32},
    }
    for version in (2, 3):
        summary = record(settings, results, version).summary
        quoted = summary["quoted"]["c"]
        yield (quoted["value"] - MASS) / quoted["error"], summary["p"]["recommended"]["value"]


@pytest.mark.slow
def test_whole_errors_cover_the_truth_and_reject_true_models_as_they_should():
    pulls, p = np.array([list(pulls_and_p_values(seed)) for seed in range(539)]).T
    covered, rejected = np.mean(np.abs(pulls) < 1, axis=1), np.mean(p < 0.05, axis=1)
    print(f"linearised and whole: covered {covered}, rejected at 5% {rejected}")
    # Three standard deviations of each share.
    assert covered[1] == pytest.approx(0.683, abs=0.06)
    assert rejected[1] == pytest.approx(0.05, abs=0.028)
    assert rejected[0] > 0.05 + 0.028
