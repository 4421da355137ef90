from dataclasses import replace

import numpy as np
import pytest
from scipy.special import chdtrc, chdtri
from scipy.stats import kstest

from hpc_qpv.autocorrelation.geometry import Chains
from hpc_qpv.autocorrelation.windows import WindowRule
from hpc_qpv.config.covariance_kinds import CUTOFF
from hpc_qpv.problem.problem import Priors, Weighting
from hpc_qpv.pvalues.gamma import disagreement, gamma_method
from tests.autocorrelation.fits import ar1, cosh_fit, ensemble, linear_fit, problem_of, smooth_field

T = 8
LINE = np.c_[np.ones(T), np.arange(T)]
MIXING = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(T), range(T))))


def gamma_of(problem, fit, **rule):
    return gamma_method(problem, fit, WindowRule(**rule))


def errors_of(samples):
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def uncorrelated(samples, design=LINE):
    return linear_fit(samples.mean(axis=0), design, np.diag(1 / errors_of(samples)))


def chiexp_case(samples, t, period):
    fit = cosh_fit(samples.mean(axis=0), t, period, errors_of(samples))
    return fit, gamma_of(problem_of(ensemble(samples)), fit)


def test_chiexp_row_of_etas(shared_data):
    raw = np.loadtxt(shared_data / "corrfitter" / "etas.data", usecols=range(1, 65))
    t = np.arange(15, 33)
    _, gamma = chiexp_case((raw[:, t] + raw[:, 64 - t]) / 2, t, 64)
    assert gamma.expected_q2.value == pytest.approx(0.146165, abs=5e-7)
    assert gamma.expected_q2.error == pytest.approx(0.030814, abs=5e-7)
    assert gamma.expected_q2.window == 2
    assert gamma.p == pytest.approx(0.379, abs=0.001)


def test_chiexp_row_of_samplecf(shared_data):
    samples = np.loadtxt(shared_data / "hadron" / "samplecf.txt")[:, 12:]
    fit, gamma = chiexp_case(samples, np.arange(12, 25), 48)
    assert fit.q2 == pytest.approx(0.03300, abs=5e-6)
    assert gamma.expected_q2.value == pytest.approx(0.011815, abs=5e-7)
    assert gamma.expected_q2.error == pytest.approx(0.001171, abs=5e-7)
    assert gamma.expected_q2.window == 2
    assert gamma.p == pytest.approx(0.0693, abs=0.0004)
    assert not gamma.expected_q2.subtracted.applies


def test_known_covariance_with_priors_gives_the_chi2_p_value_at_any_scale():
    scale = np.geomspace(1e-30, 1e10, T)
    samples = ar1(np.random.default_rng(1), 0.3, 500, T) @ MIXING.T
    covariance = Chains((500,)).covariance(samples - samples.mean(axis=0), 4)
    whitener = np.eye(T + 1) / 0.05
    whitener[:T, :T] = np.linalg.inv(np.linalg.cholesky(covariance)) / scale
    design = np.r_[LINE * scale[:, None], [[0, 1]]] * [1e-20, 1e5]
    fit = linear_fit(np.r_[samples.mean(axis=0) * scale, 0], design, whitener)
    problem = problem_of(
        ensemble(samples * scale), priors=Priors(np.zeros(1), np.array([0.05]), np.ones(1, bool))
    )
    gamma = gamma_of(problem, fit, window=4)
    q2 = chdtri(T - 1, np.geomspace(0.9, 1e-15, 16))
    np.testing.assert_allclose(gamma.p_at(q2), chdtrc(T - 1, q2), rtol=1e-10)
    assert gamma.p == pytest.approx(chdtrc(T - 1, fit.q2), rel=1e-10)
    assert gamma.expected_q2.value == pytest.approx(T - 1)
    assert gamma.expected_q2.e_s.value == pytest.approx(2)
    assert gamma.expected_q2.subtracted.value == pytest.approx(T - 1)
    assert gamma.expected_q2.subtracted.applies


@pytest.mark.slow
def test_two_ensembles_give_uniform_p_and_the_true_scatter():
    rng = np.random.default_rng(2)
    fits, results, naive = [], [], []
    for _ in range(300):
        first = np.concatenate([ar1(rng, 0.6, n, 4) for n in (900, 600)]) @ MIXING[:4, :4].T
        second = ar1(rng, 0.3, 1000, 4) @ MIXING[:4, :4].T
        problem = problem_of(ensemble(first, "a", (900, 600), 50), ensemble(second, "b", block=20))
        errors = np.r_[errors_of(first), errors_of(second)]
        fits.append(linear_fit(problem.means(), LINE, np.diag(1 / errors)))
        results.append(gamma_of(problem, fits[-1]))
        naive.append(gamma_of(problem, fits[-1], window=0).p)
    assert kstest([result.p for result in results], "uniform").pvalue > 0.01
    assert kstest(naive, "uniform").pvalue < 1e-10

    q2 = [fit.q2 for fit in fits]
    for form in (lambda e: e, lambda e: e.jackknife):
        expected = np.mean([form(result.expected_q2).value for result in results])
        assert expected == pytest.approx(np.mean(q2), abs=3 * np.std(q2) / np.sqrt(300))
    covariance = np.mean([result.parameter_covariance for result in results], axis=0)
    np.testing.assert_allclose(covariance, np.cov([fit.values for fit in fits], rowvar=False), 0.25)


def test_parameters_get_their_own_window():
    rng = np.random.default_rng(3)
    samples = ar1(rng, 0.9, 20_000, 1) + 0.1 * rng.normal(size=(20_000, T))
    gamma = gamma_of(problem_of(ensemble(samples)), uncorrelated(samples, LINE[:, :1]))
    assert gamma.expected_q2.window <= 2
    assert gamma.parameter_covariance[0, 0] == pytest.approx(19 / 20_000, rel=0.25)


def test_the_jackknife_form_is_that_of_leaving_out_blocks():
    samples = ar1(np.random.default_rng(4), 0.5, 120, T)
    fit = uncorrelated(samples)
    left_out = [np.delete(samples, range(k, k + 10), 0).mean(0) for k in range(0, 120, 10)]
    terms = [linear_fit(mean - fit.data, LINE, fit.whitener).q2 for mean in left_out]
    found = gamma_of(problem_of(ensemble(samples, block=10)), fit).expected_q2.jackknife
    assert found.value == pytest.approx(11 / 12 * sum(terms))
    assert found.error == pytest.approx(found.value * np.sqrt(2 / 12))


@pytest.mark.parametrize("parameters", [0, 2])
def test_cut_modes_leave_the_null(parameters):
    samples = np.random.default_rng(5).normal(size=(200, T)) @ MIXING.T
    values, vectors = np.linalg.eigh(np.cov(samples.T, ddof=0) / 200)
    whitener = (vectors / np.sqrt(values)).T * (np.arange(T) >= 3)[:, None]
    fit = linear_fit(samples.mean(axis=0), LINE[:, :parameters], whitener, modes_cut=3)
    problem = replace(problem_of(ensemble(samples)), weighting=Weighting(CUTOFF, drop=3))
    gamma = gamma_of(problem, fit, window=0)
    np.testing.assert_allclose(gamma.eigenvalues, np.ones(T - 3 - parameters))
    assert gamma.expected_q2.subtracted.value == pytest.approx(T - 3 - parameters)
    assert gamma.parameter_covariance.shape == (parameters, parameters)


def test_the_tail_enters_both_the_expectation_and_the_null():
    rng = np.random.default_rng(6)
    samples = rng.normal(size=(4000, T)) + 0.2 * ar1(rng, 0.98, 4000, T)
    problem, fit = problem_of(ensemble(samples)), uncorrelated(samples)
    plain, tailed = gamma_of(problem, fit), gamma_of(problem, fit, tau_exp=50)
    assert tailed.expected_q2.value > 1.5 * plain.expected_q2.value
    assert tailed.eigenvalues.sum() == pytest.approx(tailed.expected_q2.value)


def test_master_field_expectation():
    samples = smooth_field(np.random.default_rng(7), (128, 128), 2.0, T)
    fit = linear_fit(samples.mean(axis=0), LINE, 128 * np.eye(T))
    expected = gamma_of(problem_of(ensemble(samples, lattice=(128, 128))), fit).expected_q2
    assert expected.value == pytest.approx(T - 2, abs=2 * expected.error)
    as_chain = gamma_of(problem_of(ensemble(samples)), fit).expected_q2
    assert as_chain.value < (T - 2) / 2


def test_too_many_points_for_the_window_are_reported():
    samples = ar1(np.random.default_rng(8), 0.0, 200, 150)
    problem, fit = problem_of(ensemble(samples)), uncorrelated(samples, np.ones((150, 1)))
    assert [n.code for n in gamma_of(problem, fit, window=8).notices] == ["gamma_not_positive"]
    assert gamma_of(problem, fit, window=0).notices == []


def test_disagreement_counts_both_errors():
    samples = np.random.default_rng(9).normal(size=(100, T))
    gamma = gamma_of(problem_of(ensemble(samples)), uncorrelated(samples))
    gamma = replace(gamma, p=0.3, p_error=0.03)
    assert disagreement(gamma, 0.39, 0.04) == []
    assert [notice.code for notice in disagreement(gamma, 0.41, 0.04)] == ["p_values_disagree"]
