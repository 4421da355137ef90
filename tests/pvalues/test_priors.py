"""Priors in the null, in the evidence and in the errors, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import hpc_qpv
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.core.jobs import InlineExecutor
from tests.synthetic import QUICK, codes, decay, noise, run

COUNT, TIMES = 4000, 4


def white(count, size, mean, seed=0):
    """Samples whose means have exactly this value and the unit covariance."""
    centred = noise(count, size, seed) - noise(count, size, seed).mean(axis=0)
    return np.add(mean, np.linalg.qr(centred).Q * np.sqrt(count * (count - 1)))


def constant_with_a_prior(**sections):
    return run(
        white(COUNT, TIMES, [0.0, -1.0, 1.0, 0.5]),
        "c",
        parameters={"c": {"prior": [-1.5, 0.5]}},
        gamma={"window": 0},
        **sections,
    )


def simulated_p(result, scatter):
    """The same fit to normal means about the result, with the prior's centre held or drawn."""
    rng, c = np.random.default_rng(1), result.parameters.c.value
    means = rng.normal(c, 1, (400_000, TIMES))
    centre = rng.normal(c, 0.5, len(means)) if scatter else -1.5
    best = (means.sum(axis=1) + 4 * centre) / (TIMES + 4)
    q2 = np.sum((means - best[:, None]) ** 2, axis=1) + 4 * (centre - best) ** 2
    return np.mean(q2 >= result.q2), q2.mean()


@pytest.mark.parametrize("priors", [None, "drawn"])
def test_every_method_treats_the_centre_as_asked(priors):
    bootstrap = {"priors": priors, "replicas": 20_000, "outer": 10, "inner": 2000}
    calibration = {"ensembles": 300, "replicas": 32}
    result = constant_with_a_prior(
        bootstrap=bootstrap, calibration=calibration, tail={"steps": 2e4}
    )
    (p, mean), (other, _) = (simulated_p(result, bool(priors) == same) for same in (True, False))
    assert result.priors == (priors or "held")
    assert abs(other - p) > 0.05
    assert result.p.bootstrap.value == pytest.approx(p, abs=0.008)
    assert result.p.gamma.value == pytest.approx(p, abs=0.002)
    assert result.expected_q2.value == pytest.approx(mean, rel=0.005)
    assert result.expected_q2.subtracted.value == pytest.approx(mean, rel=0.005)
    assert result.p.tail.value == pytest.approx(p, abs=3 * result.p.tail.error)
    # Each outer ensemble has its own distance from a held centre, and so its own null.
    assert (result.p.bootstrap.stat_error > 0.03) == (priors is None)
    assert result.arrays["calibration/q2"].mean() == pytest.approx(mean, rel=0.12)
    assert result.parameters.c.error == pytest.approx(1 / np.sqrt(8), rel=0.07)
    assert result.parameters.c.calibrated_error == pytest.approx(1 / np.sqrt(8), rel=0.15)


@pytest.mark.parametrize(
    ("name", "drawn", "held"),
    [("five_states", 0.872, 0.704), ("joint", 0.946, 0.730), ("three_point", 0.948, 0.415)],
)
def test_both_columns_of_the_published_workloads(shared_data, name, drawn, held):
    for priors, expected in (("drawn", drawn), ("held", held)):
        given = [f"bootstrap={{replicas: 480, outer: 0, priors: {priors}}}", "errors=gamma"]
        path = shared_data.parent / "workloads" / f"{name}.yaml"
        p = analysis_of(path, given).findings(InlineExecutor())[0].p.bootstrap
        assert p.value == pytest.approx(expected, abs=3 * np.hypot(p.mc_error, 0.011))


def test_the_evidence_of_a_linear_model_is_the_marginal_density():
    samples, t = 1 + noise(300, 5), np.arange(5)
    priors = {"a": {"prior": [0.5, 2.0]}, "b": {"prior": [0.1, 0.3]}}
    result = run(samples, "a + b*t", parameters=priors)
    covariance = np.cov(samples.T) / 300 + 2.0**2 + 0.3**2 * np.outer(t, t)
    exact = stats.multivariate_normal(0.5 + 0.1 * t, covariance).logpdf(samples.mean(axis=0))
    assert result.log_gbf == pytest.approx(exact, abs=1e-7)
    assert run(samples, "a + b*t", parameters=priors | {"b": 0}).log_gbf is None


def test_the_evidence_with_a_log_prior_is_the_integral():
    samples = decay(size=6)
    result = run(samples, "2*exp(-m*t)", parameters={"m": {"log_prior": [0.2, 0.7]}})
    data = stats.multivariate_normal(samples.mean(axis=0), np.cov(samples.T) / len(samples))
    m = np.linspace(0.28, 0.32, 2001)
    density = data.pdf(2 * np.exp(-np.outer(m, np.arange(6)))) * stats.lognorm(0.7, 0, 0.2).pdf(m)
    assert result.log_gbf == pytest.approx(np.log(integrate.trapezoid(density, m)), abs=0.002)


def test_the_budget_splits_the_error_by_ensemble_and_priors():
    result = hpc_qpv.run(
        {
            "data": {
                "a": {"samples": white(400, 1, 0.0), "ensemble": "coarse"},
                "b": {"samples": 2 * white(900, 1, 0.0, seed=1), "ensemble": "fine"},
            },
            "fit": {"a": {"model": "c"}, "b": {"model": "c"}},
            "parameters": {"c": {"prior": [0, 0.5]}},
            "functions": {"triple": "3*c"},
            "covariance": {"frozen": True},
            "errors": "jackknife",
            "bootstrap": QUICK,
        }
    )
    weight = 1 + 1 / 4 + 4
    budget = result.error_budget.triple
    assert dict(budget.ensembles) == pytest.approx({"coarse": 3 / weight, "fine": 1.5 / weight})
    assert budget.priors == pytest.approx(6 / weight)


@pytest.mark.parametrize(("centre", "warned"), [(0.5, True), (0.4, False)])
def test_a_fit_far_from_a_prior_is_said_to_be(centre, warned):
    result = run(decay(), parameters={"A": {"prior": [2, 1]}, "m": {"prior": [centre, 0.05]}})
    messages = [one.message for one in result.warnings if one.code == "far_from_prior"]
    assert ["4.0 widths from the prior of m." in text for text in messages] == [True] * warned
    assert "fit_off_the_data" not in codes(result)
