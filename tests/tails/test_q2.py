"""The far tail of q², against enumerations, closed forms and plain replicas."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpc_qpv
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.pvalues.tail import NullQ2, prior_noise, tail_p, units_of, words_needed
from hpc_qpv.tails.statistic import random_words
from tests.tails.enumeration import ExactNull, fit_input, normal_samples, problem_and_fit

SCHEMES = ["nonoverlapping", "moving", "circular", "stationary"]


def tail_at(q2, problem, fit, steps=200_000, seed=1):
    return tail_p(problem, replace(fit, q2=q2), steps, seed, InlineExecutor())


def words(rows, columns):
    return random_words(np.random.default_rng(1), rows, columns)


@pytest.fixture(scope="module")
def ten_blocks():
    samples = normal_samples(1, block=4, times=3)
    return ExactNull.of(samples), *problem_and_fit(fit_input(samples, bootstrap={"block": 4}))


@pytest.mark.parametrize("p", [1e-2, 1e-4, 1e-6, 1e-7])
def test_the_tail_is_that_of_every_resample_enumerated(ten_blocks, p):
    exact, problem, fit = ten_blocks
    q2 = exact.threshold(p)
    result = tail_at(q2, problem, fit)
    found = result.summary
    assert 0.8 * p < exact.tail(q2) <= p
    assert abs(found["value"] - exact.tail(q2)) < 3 * found["error"] < 0.6 * p
    assert abs(found["value"] - stats.chi2.sf(q2, 2)) > 3 * found["error"]
    assert result.notices == []


@pytest.mark.slow
def test_the_errors_cover_the_enumerated_tail_two_times_in_three(ten_blocks):
    exact, problem, fit = ten_blocks
    q2 = exact.threshold(1e-3)
    results = [tail_at(q2, problem, fit, 12_000, seed).summary for seed in range(60)]
    pulls = np.array([abs(p["value"] - exact.tail(q2)) / p["error"] for p in results])
    assert 0.5 < np.mean(pulls < 1) < 0.86  # 68% ± 3 binomial deviations
    assert np.mean(pulls < 0.5) < 0.6


def test_a_q2_beyond_every_resample_gets_a_limit(ten_blocks):
    exact, problem, fit = ten_blocks
    found = tail_at(2 * exact.q2.max(), problem, fit, 100_000).summary
    assert found["value"] is None
    assert exact.tail(found["reach"]) < 2 * found["upper_limit"] < 1e-5
    assert "no resample reaches it" in found["reason"]


def test_singular_resamples_are_left_out_and_widen_the_interval():
    samples = normal_samples(6, block=1, times=3)
    exact = ExactNull.of(samples)
    q2 = exact.threshold(1e-4)
    result = tail_at(q2, *problem_and_fit(fit_input(samples)))
    found = result.summary
    assert abs(found["value"] - exact.tail(q2)) < 3 * found["error"]
    assert np.diff(found["interval"])[0] == pytest.approx(exact.singular, rel=0.3)
    assert [notice.code for notice in result.notices] == ["tail_failures"]


def test_a_prior_alone_can_carry_the_chains_to_six_sigma():
    # Against so wide a prior the one point is exact, and q² is the square of the prior's noise.
    prior = {"parameters": {"c": {"prior": [601.0, 100.0]}}, "bootstrap": {"priors": "drawn"}}
    settings = fit_input(normal_samples(1, 5, 1), **prior)
    problem, fit = problem_and_fit(settings)
    assert fit.q2 == pytest.approx(36, rel=1e-3)
    found = tail_at(fit.q2, problem, fit).summary
    assert abs(found["value"] - stats.chi2.sf(fit.q2, 1)) < 3 * found["error"] < found["value"]


def test_the_priors_noise_is_independent_and_normal():
    noise = prior_noise(words(20_000, 32))
    assert noise.shape == (20_000, 2)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert abs(np.corrcoef(noise.T)[0, 1]) < 0.025


def two_ensembles(scheme):
    """Random walks, so that the scheme matters; one has two chains, and there is a prior."""
    rng = np.random.default_rng(2)
    first, second, third = (rng.standard_normal((n, 3)).cumsum(axis=0) for n in (24, 12, 30))
    return problem_and_fit(
        {
            "data": {"y": {"samples": [first, second]}, "z": {"samples": third, "ensemble": "b"}},
            "fit": {"y": {"model": "c"}, "z": {"model": "d"}},
            "parameters": {"c": 0.1, "d": {"prior": [0.0, 0.5]}},
            "bootstrap": {"scheme": scheme, "block": {"default": 4, "b": 3}},
        }
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_words_give_the_units_as_the_kernel_draws_them(scheme):
    refitter = Refitter(two_ensembles(scheme)[0])
    own = refitter.schemes[0]
    ours = units_of(own, words(4000, words_needed(own)))
    kernels = np.array([refitter.draw(1, replica)[0] for replica in range(4000)])

    def alike(first, second):
        # One pair of neighbours from each replica, so that the counts are independent.
        rows = np.arange(4000)
        places = rows % (own.n_units - 1)
        pairs = [u[rows, places] * own.n_units + u[rows, places + 1] for u in (first, second)]
        table = np.array([np.bincount(pair, minlength=own.n_units**2) for pair in pairs])
        return stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 0.001

    assert alike(ours, kernels)
    assert not alike(np.sort(ours, axis=1), kernels)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_tail_agrees_with_plain_replicas_for_every_scheme(scheme):
    problem, fit = two_ensembles(scheme)
    plain = Refitter(problem).null(fit).replicas(1, 0, 200_000).q2
    found = tail_at(np.quantile(plain, 1 - 2e-3), problem, fit, 100_000).summary
    assert abs(found["value"] - 2e-3) < 3 * np.hypot(found["error"], 1e-4) < 8e-4


def test_the_statistic_can_be_sent_after_it_was_used(ten_blocks):
    statistic = NullQ2(*ten_blocks[1:])
    found = statistic(words(5, 10))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(statistic))(words(5, 10)), found)


def test_a_run_suggests_the_tail_and_then_reports_it():
    samples = normal_samples(1, block=4, times=3) + np.array([0.0, 0.08, 0.17])
    sizes = {"block": 4, "replicas": 2000, "outer": 0}
    without = hpc_qpv.run(fit_input(samples, bootstrap=sizes)).summary
    summary = hpc_qpv.run(fit_input(samples, bootstrap=sizes, tail={})).summary
    assert without["p"]["tail"] is None
    assert "few_exceeding" in [warning["code"] for warning in without["warnings"]]
    assert "few_exceeding" not in [warning["code"] for warning in summary["warnings"]]
    found, exact = summary["p"]["tail"], ExactNull.of(samples).tail(summary["q2"])
    assert abs(found["value"] - exact) < 3 * found["error"] < exact < 1e-4
