"""A squared parameter that fits to zero. The model is linear in the square, which is at least 0."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from hpc_qpv.fitting import kernel_columns
from hpc_qpv.fitting.original import fit_original
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.problem.schemes import count_units
from tests import reference
from tests.synthetic import analysis, codes, noise, run

T = np.arange(12)
SHAPES = np.exp(-np.outer(T, [0.3, 0.8]))
MODEL = "A*exp(-0.3*t) + b**2*exp(-0.8*t)"
ROWS = np.random.default_rng(4).integers(120, size=(200, 120))


def two_states(excited):
    """The mean has half its usual noise, so that the p-values are far from zero."""
    scatter = 0.02 * noise(120, 12)
    return SHAPES @ [1, excited] * (1 + scatter - scatter.mean(axis=0) / 2)


EMPTY = two_states(-0.003)


def exact_null(samples, model):
    shifted = samples + model - samples.mean(axis=0)
    weights = [reference.whitener(samples[own]) for own in ROWS]
    pairs = zip(weights, shifted[ROWS].mean(axis=1), strict=True)
    return np.array([nnls(w @ SHAPES, w @ mean)[1] ** 2 for w, mean in pairs])


@pytest.mark.parametrize("scale", [1.0, 1e-24, 1e12])
@pytest.mark.parametrize(
    "b", [{}, {"bounds": [0, 1e9]}, {"bounds": [-1e9, 0]}, {"prior": [0, 1e9]}], ids=str
)
def test_replicas_leave_the_zero_or_converge_on_it(b, scale):
    start = 0.1 * scale**0.5 * (-1 if b.get("bounds", [0])[0] else 1)
    done = analysis(scale * EMPTY, MODEL, parameters={"A": scale, "b": {"start": start} | b})
    null = Refitter(done.problem).null(done.fit)
    expected = exact_null(EMPTY, done.fit.model[:12] / scale)
    np.testing.assert_allclose(null.given(count_units(ROWS)).q2, expected, rtol=1e-4)
    from_zero = replace(null, start=done.fit.values * [1, 0]).given(count_units(ROWS))
    assert np.mean(np.isclose(from_zero.q2, expected, rtol=1e-4)) < 0.7


@pytest.mark.parametrize("excited", [-0.003, 0.002, 0.3])
def test_every_p_value_is_that_of_the_bounded_square(excited):
    """With a small positive square, it is the outer ensembles and surrogates that fit to zero."""
    sections = {
        "bootstrap": {"replicas": 960, "outer": 20, "inner": 96},
        "calibration": {"ensembles": 100, "replicas": 48},
    }
    samples = two_states(excited)
    squared = run(samples, MODEL, parameters={"A": 1, "b": 0.1}, **sections)
    bounded = {"A": 1, "b": {"start": 0.01, "bounds": [0, 9]}}
    linear = run(samples, MODEL.replace("b**2", "b"), parameters=bounded, **sections)
    assert 0.1 < linear.p.bootstrap.value < 0.9
    assert squared.replicas.failed == squared.p.calibrated.failed == 0
    assert squared.p.bootstrap.value == pytest.approx(linear.p.bootstrap.value, abs=0.002)
    assert squared.p.bootstrap.stat_error == pytest.approx(linear.p.bootstrap.stat_error, abs=0.002)
    assert squared.p.calibrated.value == pytest.approx(linear.p.calibrated.value, abs=0.005)
    assert ("parameter_at_bound" in codes(squared)) == (excited < 0)
    assert squared.p.hotelling.applies == (excited > 0)


def test_the_original_fit_leaves_a_start_on_the_zero():
    samples = two_states(0.3)
    weights = reference.whitener(samples)
    sizes, norm = nnls(weights @ SHAPES, weights @ samples.mean(axis=0))
    fit = analysis(samples, MODEL, parameters={"A": 1, "b": 0}).fit
    assert [fit.q2, fit.values[1] ** 2] == pytest.approx([norm**2, sizes[1]])


def test_the_curvature_of_squares_settles_spare_states(variant, monkeypatch):
    energies = [" + ".join(f"dE{k}" for k in range(n + 1)) for n in range(4)]
    model = " + ".join(f"a{n}**2 * exp(-({E})*t)" for n, E in enumerate(energies))
    parameters = {"a*": {"prior": [0, 1], "start": 0.5}, "dE*": {"log_prior": [0.4, 0.5]}}
    done = analysis(SHAPES @ [1, 0.3] * (1 + 0.02 * noise(120, 12)), model, parameters=parameters)
    fit = fit_original(done.problem, prefer_start=True)

    def q2_and_work():
        refitter = Refitter(done.problem)
        return refitter.null(fit).replicas(1, 0, 480).q2, refitter.kernel.work()

    q2, work = q2_and_work()
    monkeypatch.setattr(kernel_columns, "_squared", lambda _, candidates: candidates & False)
    done.problem.layouts.clear()
    plain_q2, plain_work = q2_and_work()
    assert np.isfinite(q2).all()
    assert np.nanmean(q2 - plain_q2) < 0.02
    assert work < 0.5 * plain_work


def test_a_parameter_that_is_merely_zero_stays():
    samples = 1 + 0.02 * noise(120, 12)
    done = analysis(
        samples - samples.mean(axis=0) + 1, "A*exp(-m*t)", parameters={"A": 1, "m": 0.1}
    )
    assert abs(done.fit.values[1]) < 1e-9
    assert done.fit.other_start is None
