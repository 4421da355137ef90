"""T of the observed samples and of every kind of resample, against the direct double sum."""

import tracemalloc

import numpy as np
import pytest

from hpc_qpv.analyses.energy import matrices
from hpc_qpv.analyses.energy.analysis import kernel_matrix, null_statistic
from hpc_qpv.analyses.energy.options import KERNELS, EnergyOptions
from hpc_qpv.analyses.energy.statistic import Sizes
from hpc_qpv.tails.statistic import PlainResamples, random_words
from tests.analyses.energy.plain import cubes, direct_statistic, energy_record


def resampled(n, m, rows=12, **keywords):
    """The pooled events, some rows of words, and T of each."""
    pool, options = np.vstack(cubes(n, m, 1)), EnergyOptions(**keywords)
    matrix = kernel_matrix(pool, options)
    total = matrix.forms(np.ones((1, n + m), matrix.dtype))[0]
    statistic = null_statistic(matrix, Sizes(n, m), total, options)
    words = random_words(np.random.default_rng(2), rows, statistic.n_words)
    return pool, words, statistic(words)


@pytest.fixture(params=["lanes", "blas"])
def either_product(request, monkeypatch, variant):
    if request.param == "blas":
        monkeypatch.setattr(matrices, "MAX_LANE_EVENTS", 0)


def drawn(pool, words):
    return pool[np.floor(words / 2**32 * len(pool)).astype(int)]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("n", "m"), [(2, 2), (7, 150), (128, 128), (900, 301)])
def test_t_is_the_direct_double_sum(kernel, n, m):
    a, b = cubes(n, m, 1, shift=0.1)
    found = energy_record(a, b, kernel=kernel, delta=0.3, replicas=1).summary["statistic"]
    assert found == pytest.approx(direct_statistic(a, b, kernel, 0.3), rel=1e-10)


def test_t_of_a_case_worked_by_hand():
    found = energy_record([0, 1], [0, 2], kernel="distance", replicas=1).summary["statistic"]
    assert found == pytest.approx(-1 / 2 - 2 / 2 + (0 + 2 + 1 + 1) / 4)


@pytest.mark.parametrize("features", [None, 64])
def test_t_is_accurate_far_from_the_origin(features):
    a, b = cubes(50, 60, 1, shift=0.1)
    near, far = (
        energy_record(a + x, b + x, features=features, replicas=1).summary["statistic"]
        for x in (0, 1e8)
    )
    assert far == pytest.approx(near, rel=1e-4)


@pytest.mark.parametrize("kernel", KERNELS)
def test_bootstrap_replicas_are_the_direct_sums_of_their_events(kernel, either_product):
    pool, words, found = resampled(90, 310, kernel=kernel)
    direct = [direct_statistic(*np.split(events, [90]), kernel) for events in drawn(pool, words)]
    np.testing.assert_allclose(found, direct, atol=1e-14, rtol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_permutations_are_the_direct_sums_of_their_events(kernel, either_product):
    pool, words, found = resampled(90, 310, kernel=kernel, resampling="permutation")
    direct = [direct_statistic(*np.split(pool[row.argsort()], [90]), kernel) for row in words]
    np.testing.assert_allclose(found, direct, atol=1e-14, rtol=1e-10)


def test_scaled_replicas_are_k_over_n_times_the_direct_sums():
    pool, words, found = resampled(400, 400, subsample=50)
    direct = [direct_statistic(*np.split(events, 2)) for events in drawn(pool, words)]
    np.testing.assert_allclose(found, np.array(direct) * 50 / 400, rtol=1e-9)


@pytest.mark.parametrize("resampling", ["bootstrap", "permutation"])
def test_fourier_features_converge_to_the_gaussian_kernel(resampling):
    exact = resampled(60, 90, 100, resampling=resampling)[2]
    few, many = (
        np.std(resampled(60, 90, 100, resampling=resampling, features=count)[2] - exact)
        for count in (16, 16_384)
    )
    assert many < 0.03 * exact.std() < few


def test_fourier_features_span_several_parts(monkeypatch):
    whole = resampled(300, 400, features=1024)[2]
    monkeypatch.setattr(matrices.FourierMatrix, "part_size", 200)
    np.testing.assert_allclose(resampled(300, 400, features=1024)[2], whole, atol=1e-8)


def test_a_matrix_that_is_not_kept_gives_the_same_bits(monkeypatch):
    kept = resampled(900, 800)[2]
    monkeypatch.setattr(matrices, "KEPT_BYTES", 0)
    np.testing.assert_array_equal(resampled(900, 800)[2], kept)


def test_memory_is_far_below_that_of_the_matrix():
    resampled(5, 5)  # The imports are not to be counted.
    tracemalloc.start()
    try:
        resampled(4000, 4000, rows=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 8000**2 / 50


def test_a_replica_is_the_same_bits_in_any_range():
    options, pool = EnergyOptions(), np.vstack(cubes(70, 80, 1))
    statistic = null_statistic(kernel_matrix(pool, options), Sizes(70, 80), 0.0, options)
    values = PlainResamples(statistic, 1, "null", 32).values
    pieces = [values(0, 1), values(1, 45), values(45, 64), values(64, 99)]
    np.testing.assert_array_equal(np.concatenate(pieces), values(0, 99))
    assert len(set(values(0, 99))) == 99
