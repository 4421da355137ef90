"""Each warning about a fit or its errors fires where it should, and not on a benign fit."""

import numpy as np
import pytest

from tests.pvalues.test_priors import white
from tests.synthetic import codes, decay, noise, run

SMALL_MEAN = 0.1 * white(200, 3, 1.2)


def peelle():
    """The means lie along the common fluctuation, so the fit extrapolates to where that is 0."""
    errors = np.linspace(0.05, 0.1, 6)
    samples = white(200, 7, 0.0)
    return 1 + errors * (1.5 + samples[:, :1]) + 0.004 * samples[:, 1:]


def nearly_a_sum():
    samples = noise(200, 3)
    return np.c_[samples[:, :2], samples[:, :2].mean(axis=1) + 1e-6 * samples[:, 2]]


CASES = {
    "fit_off_the_data": lambda: run(peelle(), "constant"),
    "weak_parameters": lambda: run(white(200, 6, 1.0), "a + b * (1 + 4e-6 * t)"),
    "ill_conditioned": lambda: run(nearly_a_sum(), "constant"),
    "heavy_tailed_errors": lambda: run(SMALL_MEAN, "constant", functions={"inverse": "1 / c"}),
    "error_replicas_failed": lambda: run(decay(22)),
    "gamma_window_open": lambda: run([noise(6, 2, seed) + 9 * seed for seed in range(9)], "c"),
}


@pytest.mark.parametrize("code", CASES)
def test_it_fires(code):
    assert code in codes(CASES[code]())


@pytest.mark.parametrize("errors", ["bootstrap", "jackknife", "gamma"])
def test_a_benign_fit_has_no_warning(errors):
    result = run(decay(400), functions={"inverse": "1 / m"}, errors=errors)
    assert codes(result) == []
    assert result.verdict.level == "consistent"


@pytest.mark.parametrize("points", [2, 3])
def test_two_points_on_one_side_are_no_sign(points):
    assert ("fit_off_the_data" in codes(run(peelle()[:, :points], "constant"))) == (points == 3)


def test_an_uncorrelated_fit_goes_through_the_data_that_a_correlated_one_misses():
    samples = peelle()
    assert run(samples, "constant").parameters.c.value < samples.mean(axis=0).min() - 0.05
    assert "fit_off_the_data" not in codes(run(samples, "constant", covariance="uncorrelated"))
