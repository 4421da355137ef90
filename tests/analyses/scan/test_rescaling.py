"""The rescaled q² against closed forms, and against its own distribution under a true model."""

import numpy as np
import pytest

from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.analyses.scan.rescaling import rescaled_q2
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.pvalues.gamma import gamma_method
from hpc_qpv.toys.generators import Meson

T = np.arange(10)
COVARIANCE = 0.01 * 0.8 ** np.abs(T[:, None] - T)
VALUES = np.random.default_rng(1).multivariate_normal(1 + 0.1 * T, COVARIANCE)


def rescaled(analysis, problem=None):
    problem = problem or analysis.problem
    fit = Refitter(problem).fit(analysis.fit.start)
    taus = gamma_method(problem, fit, analysis.window_rule).expected_q2.ensembles
    return rescaled_q2(problem, fit, taus), fit


def exact(**sections):
    data = {"y": {"values": VALUES.tolist(), "covariance": COVARIANCE}}
    return {"data": data, "fit": {"y": {"model": "a + b*t"}}, **sections}


def test_an_uncorrelated_fit_has_the_traces_of_its_residuals():
    found, fit = rescaled(analysis_of(exact(covariance="uncorrelated")))
    design = np.vander(T, 2)
    residuals = (np.eye(10) - design @ np.linalg.pinv(design)) @ COVARIANCE / 0.01
    mean, variance = np.trace(residuals), 2 * np.trace(residuals @ residuals)
    dof = 2 * mean**2 / variance
    assert dof < 6
    assert (found.q2, found.dof) == pytest.approx((dof * fit.q2 / mean, dof))


def test_an_exact_correlated_fit_keeps_the_datas_q2_whatever_the_priors():
    found, fit = rescaled(analysis_of(exact(parameters={"a": 1, "b": {"prior": [0.15, 0.02]}})))
    assert (found.q2, found.dof) == pytest.approx(
        (fit.q2 - ((fit.values[1] - 0.15) / 0.02) ** 2, 8)
    )


def test_few_samples_give_the_moments_of_hotellings_distribution():
    from scipy.stats import f

    count, dof = 40, 14
    given = {"data": {"c": {"samples": Meson(samples=count).draw(np.random.default_rng(2))[""]}}}
    given |= {"fit": {"c": {"model": "exp"}}, "gamma": {"window": 0}, "bootstrap": {"block": 1}}
    found, fit = rescaled(analysis_of(given))
    hotelling = f(dof, count - dof, scale=dof * (count - 1) / (count - dof))
    assert found.dof == pytest.approx(2 * hotelling.mean() ** 2 / hotelling.var(), rel=0.1)
    assert fit.q2 * found.dof / found.q2 == pytest.approx(hotelling.mean(), rel=0.03)


@pytest.mark.parametrize(
    ("toy", "covariance"),
    [
        (Meson(samples=200, ar1=0.5), "correlated"),
        (Meson(samples=60), {"kind": "svdcut", "threshold": 0.05}),
        (Meson(samples=200, ar1=0.5), "uncorrelated"),
    ],
)
def test_under_a_true_model_it_has_the_moments_of_a_chi2(toy, covariance):
    """150 ensembles give the mean to 5% and the variance to 20%."""
    rng = np.random.default_rng(3)
    given = {"data": {"c": {"samples": toy.draw(rng)[""]}}, "fit": {"c": {"model": "exp"}}}
    analysis = analysis_of(given | {"covariance": covariance, "bootstrap": {"block": 1}})
    problems = (analysis.problem.with_samples([toy.draw(rng)[""]]) for _ in range(150))
    fits = [rescaled(analysis, problem) for problem in problems]
    q2, dof, plain = np.array([(found.q2, found.dof, fit.q2) for found, fit in fits]).T

    def is_like_chi2(values, dof):
        has_its_mean = values.mean() == pytest.approx(np.mean(dof), rel=0.15)
        return has_its_mean and 0.5 < np.var(values - dof) / (2 * np.mean(dof)) < 1.6

    assert is_like_chi2(q2, dof)
    assert not is_like_chi2(plain, analysis.dof)


@pytest.mark.parametrize("covariance", ["correlated", "uncorrelated"])
def test_errors_in_x_count_as_data(covariance):
    """A line through points with equal errors in x and y has the χ² of its perpendicular misses."""
    x, y = T + 0.1 * np.random.default_rng(4).normal(size=10), VALUES + T
    fit = {"y": {"model": "a + b*x", "x": x.tolist(), "x_error": [0.1] * 10}}
    given = {"data": {"y": {"values": y.tolist(), "errors": [0.1] * 10}}, "fit": fit}
    given |= {"scan": {"t_min": [0, 2]}, "bootstrap": {"replicas": 96}, "errors": "gamma"}
    record = ScanStep.of(given | {"covariance": covariance}).run_inline()
    chi2 = [np.linalg.eigvalsh(np.cov(x[t:], y[t:]) * (9 - t))[0] / 0.01 for t in (0, 2)]
    weights = np.exp(np.array([8, 6]) - np.array(chi2) / 2)
    assert record.arrays["scan/weight"] == pytest.approx(weights / weights.sum(), rel=1e-4)
    assert record.summary["quoted"].keys() == {"a", "b"}
