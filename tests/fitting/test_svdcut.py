"""svdcut treats each independent block on its own, as gvar does."""

from dataclasses import replace

import gvar as gv
import lsqfit
import numpy as np
import pytest
from scipy.linalg import block_diag

import hpc_qpv
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.core.streams import stream_key
from hpc_qpv.report.kinds import corrections_since
from tests import reference
from tests.synthetic import decay

ENSEMBLES = [decay(60, 13), decay(80, 1, seed=1), decay(70, 5, seed=2), decay(50, 3, seed=3)]
T = np.concatenate([np.arange(samples.shape[1]) for samples in ENSEMBLES])
REPLICAS = 9


def model(v):
    return v[0] * np.exp(-v[1] * T)


def run(data, **covariance):
    return hpc_qpv.run(settings(data, **covariance))


def settings(data, **covariance):
    return {
        "data": data,
        "fit": {name: {"model": "A*exp(-m*x)", "x": x} for name, x in xs(data).items()},
        "parameters": {"A": 2, "m": 0.3},
        "covariance": {"kind": "svdcut", **covariance},
        "bootstrap": {"block": 1, "replicas": REPLICAS, "outer": 0},
        "calibration": False,
        "errors": "gamma",
    }


def xs(data):
    if len(data) == 1:
        return {"all": T.tolist()}
    return {name: list(range(entry["samples"].shape[1])) for name, entry in data.items()}


def sampled():
    return {f"c{i}": {"samples": one, "ensemble": f"e{i}"} for i, one in enumerate(ENSEMBLES)}


@pytest.mark.parametrize("threshold", [0.03, 0.5])  # few modes are raised, and most
def test_every_replica_cuts_each_ensemble_against_its_own_largest_mode(threshold, variant):
    def refit(ensembles, shift):
        weights = block_diag(*(reference.whitener(one, "svdcut", threshold) for one in ensembles))
        mean = np.concatenate([one.mean(axis=0) for one in ensembles])
        values, q2 = reference.fit(mean + shift, weights, model, [2, 0.3])
        return q2, model(values) - mean

    def resampled(replica):
        key = stream_key(1, "null")
        for index, one in enumerate(ENSEMBLES):
            yield one[reference.drawn_rows(key, replica, "nonoverlapping", (len(one),), 1, index)]

    q2, shift = refit(ENSEMBLES, 0.0)
    result = run(sampled(), threshold=threshold)
    assert result.q2 == pytest.approx(q2, rel=1e-8)
    null = [refit([*resampled(replica)], shift)[0] for replica in range(REPLICAS)]
    np.testing.assert_allclose(result.arrays["null/q2"], null, rtol=1e-6)


def test_lsqfit_agrees_for_samples_and_for_a_given_covariance():
    mean = np.concatenate([one.mean(axis=0) for one in ENSEMBLES])
    covariance = block_diag(*(np.cov(one.T) / len(one) for one in ENSEMBLES))
    expected = lsqfit.nonlinear_fit(gv.gvar(mean, covariance), model, p0=[2, 0.3], svdcut=0.1)
    for data in (sampled(), {"all": {"values": mean, "covariance": covariance}}):
        result = run(data, threshold=0.1)
        assert result.q2 == pytest.approx(expected.chi2, rel=1e-7)
        assert result.covariance.modes_cut == expected.svdn
        assert run(data, threshold=0.1, per_block=False).q2 < 0.99 * expected.chi2


def test_work_that_a_release_began_goes_on_under_its_cut_and_is_told_so():
    step = replace(FitStep.of(settings(sampled(), threshold=0.1)), defaults_version=2)
    old = hpc_qpv.Result(replace(step.run_inline(), defaults_version=2))
    assert old.q2 == pytest.approx(run(sampled(), threshold=0.1, per_block=False).q2)
    assert "old_svdcut" in [one.code for one in old.warnings]
    assert "old_svdcut" not in str(run(sampled(), threshold=0.1))


def test_so_is_a_scan_although_its_release_stored_no_warning():
    given = settings(sampled(), threshold=0.1) | {"scan": {"t_min": [0, 1]}}
    record = replace(ScanStep.of(given), defaults_version=2).run_inline()
    assert "old_svdcut" in [one["code"] for one in record.summary["warnings"]]
    stored = replace(record, summary=record.summary | {"warnings": []}, defaults_version=2)
    assert [one.code for one in corrections_since(stored)] == ["old_svdcut"]
