"""Surrogates carry the covariance and the autocorrelation of the ensemble that they imitate."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hpc_qpv.autocorrelation.spectrum import BlockMeans, ChainModel
from hpc_qpv.core.streams import generator, stream_key
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.pvalues.surrogates import Population
from hpc_qpv.toys.generators import Normal


def like(samples, chains=None, best_only=True):
    return Population.like(
        Ensemble.from_samples("toy", samples, chains or (len(samples),)), best_only
    )


def lag_one(samples):
    centred = samples - samples.mean(axis=0)
    return (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)


@pytest.mark.parametrize(
    ("toy", "tau_int", "tolerance"),
    [
        (Normal(100, 40), 0.5, 0.02),
        (Normal(100, 40, ar1=0.4), 0.7 / 0.6, 0.04),
        (Normal(100, 140, ar1=0.4), 0.7 / 0.6, 0.04),
        (Normal(400, 10, ar1=-0.3), 0.35 / 1.3, 0.04),
        (Normal(800, 20, ar1=0.2, slow=0.3), (0.75 + 0.09 * 0.925 / 0.15) / 1.09, 0.06),
    ],
)
@pytest.mark.slow
def test_the_autocorrelation_time_is_unbiased(toy, tau_int, tolerance):
    found = [
        like(toy.draw(generator(1, i))[""]).groups[-1].chain_models[0].tau_int for i in range(40)
    ]
    assert np.mean(found) == pytest.approx(tau_int, rel=tolerance)


def test_the_plausible_models_span_the_truth_as_often_as_they_should():
    toy, tau_int = Normal(500, 16, slow=0.176, slow_ar1=0.95), (0.5 + 0.031 * 19.5) / 1.031
    ranks = []
    for index in range(60):
        models = like(toy.draw(generator(1, index))[""], best_only=False).groups[-1].chain_models
        ranks.append(np.mean([model.tau_int < tau_int for model in models]))
    assert 0.5 < np.mean(np.abs(np.subtract(ranks, 0.5)) < 0.34) < 0.85
    assert len(like(Normal().draw(generator(1))[""], best_only=False).groups[0].chain_models) == 1


def test_the_plain_estimate_from_whitened_data_would_run_low():
    samples = Normal(100, 40, ar1=0.4).draw(generator(1))[""]
    assert lag_one(np.linalg.qr(samples - samples.mean(axis=0)).Q).mean() < 0.3


def test_a_slow_mode_stays_in_its_direction():
    rng = generator(2)
    slow = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.standard_normal(2200))[200:]
    samples = 3 * slow[:, None] + rng.standard_normal((2000, 8))
    surrogate = like(samples).draw(rng)
    assert lag_one(surrogate.mean(axis=1)) == pytest.approx(0.9, abs=0.04)
    assert lag_one(np.diff(surrogate, axis=1)) == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize("columns", [4, 90])
def test_surrogates_have_the_data_s_mean_and_covariance(columns):
    rng = generator(3)
    scales = np.logspace(-30, 10, columns)
    samples = (5 + np.cumsum(Normal(60, columns, ar1=0.3).draw(rng)[""], axis=1)) * scales
    population = like(samples)
    drawn = np.array([population.draw(rng) for _ in range(1000)]) / scales
    covariance = np.cov((samples / scales).T)
    assert drawn.mean(axis=(0, 1)) == pytest.approx((samples / scales).mean(axis=0), abs=0.2)
    average = np.mean([np.cov(one.T) for one in drawn], axis=0)
    assert average == pytest.approx(covariance, abs=0.025 * covariance.max())


def test_the_likely_spectrum_is_nearer_the_truth_than_the_sample_s():
    correlation = 0.9 ** np.abs(np.subtract.outer(np.arange(32), np.arange(32)))
    samples = generator(3).multivariate_normal(np.zeros(32), correlation, 40)
    ensemble = Ensemble.from_samples("toy", samples, (40,))

    def distance(population):
        loadings = np.concatenate([group.loadings for group in population.groups])
        ratios = np.linalg.eigvalsh(loadings.T @ loadings) / np.linalg.eigvalsh(correlation)
        return np.std(np.log(ratios))

    plain = Population.like(ensemble)
    assert distance(plain.with_likely_spectrum(ensemble)) < 0.6 * distance(plain)


def test_chains_are_independent_of_each_other():
    rng = generator(4)
    chains = [Normal(200, 30, ar1=0.8).draw(rng)[""] for _ in range(2)]
    population = like(np.concatenate(chains), (200, 200))
    drawn = np.array([population.draw(rng)[198:201] for _ in range(100)])
    correlation = np.corrcoef(drawn.transpose(1, 0, 2).reshape(3, -1))
    assert correlation[0, 1] == pytest.approx(0.8, abs=0.05)
    assert correlation[1, 2] == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize("chains", [(3,), (1,) * 40, (2,) * 30, (50,)])
def test_short_chains_and_degenerate_columns(chains):
    rng = generator(5)
    column = rng.standard_normal(sum(chains))
    samples = np.column_stack([column, 2 * column, np.ones_like(column)])
    surrogate = like(samples, chains).draw(rng)
    assert surrogate[:, 1] == pytest.approx(2 * surrogate[:, 0])
    assert surrogate[:, 2] == pytest.approx(1)
    assert surrogate[:, 0].std() > 0


@pytest.mark.parametrize("chain", [ChainModel(-0.4), ChainModel(0.3, 0.95, 0.4)])
def test_block_means_are_drawn_with_the_covariance_of_those_of_a_whole_chain(chain):
    blocks, rng = BlockMeans(chain, 5), generator(1, "blocks")
    expected = np.cov(chain.draw(rng, 20, 100_000).reshape(4, 5, -1).mean(axis=1))
    np.testing.assert_allclose(
        np.cov(blocks.draw(rng, 4, 100_000)), expected, atol=0.02 * expected[0, 0]
    )


def test_a_stream_is_that_of_its_philox_key():
    plain = np.random.Generator(np.random.Philox(key=stream_key(3, "surrogate", 7)))
    np.testing.assert_array_equal(generator(3, "surrogate", 7).normal(size=9), plain.normal(size=9))
