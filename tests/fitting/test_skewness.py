"""Skewness and exceptional configurations, on generators that the thresholds were not set on."""

import numpy as np
import pytest

from hpc_qpv.core.streams import generator
from hpc_qpv.fitting.skewness import measure_skewness
from hpc_qpv.toys.generators import Baryon, Meson
from tests.synthetic import analysis, codes, decay, noise, run

WARNINGS = {"skewed_data", "exceptional_configurations"}


def draw(toy, index=0):
    return toy.draw(generator(5, index))[""]


def test_the_bias_is_that_of_many_ensembles():
    found, pulls = [], []
    for seed in range(150):
        fitted = analysis(np.exp(0.4 * noise(300, 8, seed) - 0.08), "constant")
        error = np.sum((fitted.fit.whitener @ fitted.fit.jacobian) ** 2) ** -0.5
        pulls.append((fitted.fit.values[0] - 1) / error)
        found.append(measure_skewness(fitted.problem, fitted.fit)[0].bias[0])
    assert np.mean(pulls) < -0.25
    assert np.mean(found) == pytest.approx(np.mean(pulls), abs=0.2)


@pytest.mark.parametrize(
    ("toy", "least", "most"),
    [
        (Baryon(samples=300, times=20, step=0.3, phase_step=0.2), 0.9, 1),
        (Baryon(samples=120, times=12, step=0.35, mass=0.9), 0.8, 1),
        (Meson(samples=400, sigma=0.05, exceptional=0.01, bump=-2, bump_width=3), 0.85, 1),
        (Meson(samples=50, times=20, correlation=0.97), 0, 0),
        (Meson(samples=500, times=10, ar1=0.8), 0, 0),
        (Baryon(samples=1000, times=10, step=0.03, phase_step=0.02), 0, 0),
    ],
)
def test_how_often_it_warns(toy, least, most):
    warned = [bool(analysis(draw(toy, index), "exp").outliers.notices) for index in range(25)]
    assert least <= np.mean(warned) <= most


def test_the_remedy_for_skew_restores_the_verdict():
    samples = draw(Baryon(step=0.3))
    remedy, skewed = analysis(samples, "exp").outliers.remedy, run(samples, "exp")
    assert skewed.verdict.level == "withheld"
    assert f"`covariance: uncorrelated`, `range: {remedy['fit.c.range']}`" in skewed.verdict.text
    mended = run(samples, "exp", fit={"range": remedy["fit.c.range"]}, covariance="uncorrelated")
    assert not WARNINGS & set(codes(mended))


@pytest.mark.parametrize(
    ("chains", "entry", "named"),
    [
        ([300], {}, [17, 211]),
        ([300], {"skip": 10, "exclude": [40]}, [17, 40, 211]),
        ([100, 200], {}, [[17], [211]]),
    ],
)
def test_exceptional_configurations_are_named_as_exclude_takes_them(chains, entry, named):
    samples = decay(300)
    samples[[17, 211], 4:7] *= 3
    samples = np.split(samples, np.cumsum(chains)[:-1])
    result = run(samples, entry=entry)
    assert WARNINGS & set(codes(result)) == {"exceptional_configurations"}
    assert f"`exclude: {named}`" in result.verdict.text
    assert run(samples, entry=entry | {"exclude": named}).verdict.level != "withheld"
