"""The sampler's formulas, each against a simulation or a quadrature."""

import numpy as np
import pytest
from scipy import stats

from hpc_qpv.tails.bias import Bias, Moves, Straw
from hpc_qpv.tails.bins import Bins
from hpc_qpv.tails.chains import NOT_YET_IN_BULK, Advance, TailChains, Walk, excursions
from hpc_qpv.tails.result import probabilities, tail_result, visit_covariance
from hpc_qpv.tails.statistic import random_words
from tests.tails.statistics_with_known_tails import Heads

FLOW = np.array([[40, 3, 0, 0], [3, 20, 2, 1], [0, 2, 30, 1], [0, 1, 1, 12]])


def markov_visits(flow, chains, length, rng):
    """The bin counts of independent chains in equilibrium."""
    steps = np.cumsum(flow / flow.sum(axis=1, keepdims=True), axis=1)
    state = rng.choice(len(flow), chains, p=flow.sum(axis=1) / flow.sum())
    visits = np.zeros((chains, len(flow)), dtype=int)
    for _ in range(length):
        state = (rng.random((chains, 1)) > steps[state]).sum(axis=1)
        visits[np.arange(chains), state] += 1
    return visits


def walk_with(visits, transitions, peaks=None):
    return Walk(None, None, visits, transitions, transitions, peaks, 0)


@pytest.mark.parametrize("shape", [0.5, 3.0, 40.0])
def test_the_straw_model_recovers_its_own_parameters(shape):
    # Eq. 4 is the generalised inverse Gaussian of index 1.
    law = stats.geninvgauss(1, shape, loc=-2.0, scale=0.3)
    straw = Straw.fitted(law.rvs(400_000, random_state=1))
    assert straw.shape == pytest.approx(shape, rel=0.15)
    fitted = stats.geninvgauss(1, straw.shape, loc=straw.origin, scale=straw.scale)
    np.testing.assert_allclose(fitted.stats("mvs"), law.stats("mvs"), rtol=0.03)
    edges = np.linspace(straw.origin, fitted.mean() + 20 * fitted.std(), 1000)
    np.testing.assert_allclose(
        straw.log_survival(edges)[:300:30], np.log(fitted.sf(edges[:300:30])), atol=0.02
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewness_that_the_straw_model_lacks_still_gives_a_falling_tail(sign):
    sample = sign * np.random.default_rng(1).lognormal(0, 1.5, 1000)
    log_survival = Straw.fitted(sample).log_survival(np.linspace(sample.min(), 300, 50))
    assert np.isfinite(log_survival).all()
    assert (np.diff(log_survival) <= 0).all()
    assert log_survival[-1] < -10


@pytest.mark.parametrize("length", [10, 200])
def test_equation_5_is_the_covariance_of_many_independent_chains(length):
    simulated = np.cov(markov_visits(FLOW, 20_000, length, np.random.default_rng(1)).T)
    tolerance = 0.04 * np.sqrt(np.outer(np.diag(simulated), np.diag(simulated)))
    assert (np.abs(visit_covariance(FLOW, length) - simulated) < tolerance).all()
    independent_steps = np.outer(FLOW.sum(axis=1), FLOW.sum(axis=1))
    assert not (np.abs(visit_covariance(independent_steps, length) - simulated) < tolerance).any()


def test_equation_12_is_the_scatter_of_the_reweighted_bins():
    log_weight = np.array([0.0, 2.0, 5.0, 9.0])
    runs = markov_visits(FLOW, 400 * 20, 400, np.random.default_rng(2)).reshape(400, 20, 4)
    found = [probabilities(walk_with(v, FLOW), log_weight, np.eye(4), np.ones(4)) for v in runs]
    values = np.array([each.value for each in found])
    exact = FLOW.sum(axis=1) * np.exp(-log_weight)
    np.testing.assert_allclose(values.mean(axis=0), exact / exact.sum(), rtol=0.02)
    for name in ("transition_error", "spread_error"):
        errors = np.mean([getattr(each, name) for each in found], axis=0)
        np.testing.assert_allclose(errors, values.std(axis=0), rtol=0.12)


def test_chains_that_differ_by_more_than_their_transitions_explain_are_reported():
    bins = Bins(np.array([0.0, 1.0]), bulk=0, observed=2)
    bias = Bias(bins, np.array([0.0, 2.0, 4.0, 4.0]), ceiling=10.0)
    flow = np.pad(FLOW[:3, :3], (0, 1))
    visits = np.pad(
        markov_visits(flow[:3, :3], 32, 2000, np.random.default_rng(3)), [(0, 0), (0, 1)]
    )
    peaks = np.array([0, 50, 50, 0])
    assert tail_result(walk_with(visits, flow, peaks), bias, 0).notices == []
    visits[:8] = [0, 0, 2000, 0]
    stuck = tail_result(walk_with(visits, flow, peaks), bias, 0)
    assert [notice.code for notice in stuck.notices] == ["tail_slow_mixing"]
    assert stuck.summary["error"] == stuck.summary["spread_error"]


def test_chains_sample_the_distribution_times_the_bias():
    coins, bins = Heads(8), Bins(np.arange(1.0, 9.0), bulk=4, observed=8)
    log_weight = np.append(0.7 * np.arange(9), 0.0)
    words = random_words(np.random.default_rng(1), 32, 8)[np.newaxis]
    walk = Walk.of(
        Advance(coins, bins, log_weight, 0.2, TailChains.at(words), 4000, 1, "test")(0, 1)
    )
    plain = stats.binom.pmf(np.arange(9), 8, 0.5)
    biased = plain * np.exp(log_weight[:-1])
    np.testing.assert_allclose(walk.counts[:-1] / 128_000, biased / biased.sum(), atol=0.01)
    # The proposals give the unbiased distribution, even from a poor guess.
    log_p = Moves.of((walk.proposals,)).log_probabilities(np.append(np.zeros(9), -np.inf))
    np.testing.assert_allclose(
        np.exp(log_p - np.logaddexp.reduce(log_p))[2:-1], plain[2:], rtol=0.1
    )


def test_only_whole_excursions_count_and_they_carry_over_between_stages():
    bins = Bins(np.arange(7.0), bulk=1, observed=7)
    path = np.array([6, 7, 1, 0, 3, bins.failed, 5, 1, 1, 2, 7, 4, 0, 6, 3])
    peaks, peak = excursions(path, NOT_YET_IN_BULK, bins)
    assert (peaks.tolist(), peak) == ([5, 7], 6)
    for cut in range(len(path)):
        first, carried = excursions(path[: cut + 1], NOT_YET_IN_BULK, bins)
        second, last = excursions(path[cut:], carried, bins)
        assert ([*first, *second], last) == ([5, 7], 6)
