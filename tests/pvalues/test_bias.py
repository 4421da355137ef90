"""The rule behind the warning bootstrap_bias, against simulations that it was not fitted to."""

import pytest

from hpc_qpv.pvalues.bias import bias_notices, likely_bias
from tests.analyses.study.studies import constant_fit, experiment_of, record_of, values

ENSEMBLES = 300
NOISE = 1.63 / ENSEMBLES**0.5
"""Uniform p-values are this far from uniform one time in a hundred."""


def notices_of(study):
    problem = experiment_of(study).problem
    return bias_notices(problem, likely_bias(problem))


@pytest.mark.parametrize(
    ("study", "remedy"),
    [
        (constant_fit(samples=60, times=25), "fit fewer points"),
        (constant_fit(times=10) | {"bootstrap": {"block": 20}}, "lower bootstrap.block"),
        (constant_fit(samples=400, times=10, ar1=0.2), "raise bootstrap.block"),
        (constant_fit(times=20) | {"covariance": {"frozen": True}}, "covariance.frozen off"),
        (constant_fit(samples=300, times=10), None),
        (constant_fit(samples=100, times=25) | {"covariance": "uncorrelated"}, None),
    ],
)
def test_it_warns_where_the_bootstrap_is_biased(study, remedy):
    bootstrap = study.get("bootstrap", {}) | {"replicas": 96}
    study |= {"bootstrap": bootstrap, "ensembles": ENSEMBLES, "methods": "bootstrap"}
    distance = values(record_of(study).summary["points"][0], "distance")
    messages = [notice.message for notice in notices_of(study)]
    assert [remedy in message for message in messages] == ([True] if remedy else [])
    assert (distance["bootstrap"] > NOISE) == bool(remedy)
    assert distance["warning rule"] == pytest.approx(distance["bootstrap"], rel=0.5, abs=NOISE)


def test_a_model_without_parameters():
    study = constant_fit(samples=60, times=25) | {"fit": {"C": {"model": "0"}}}
    assert [notice.code for notice in notices_of(study)] == ["bootstrap_bias"]
