"""Fits of several states, which go through the pool: their minima, their lanes and their stops."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.fitting.kernel_layout import Layout
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.problem.schemes import count_units
from tests import reference
from tests.synthetic import analysis, decay, noise

T = np.arange(1, 19)
SIZES, GAPS = np.array([1.0, 0.8, 0.9]), np.array([0.3, 0.25, 0.3])
SAMPLES = SIZES @ np.exp(-np.outer(GAPS.cumsum(), T)) * (1 + 0.03 * noise(150, 18, near=0.98))
PRECISE = SIZES @ np.exp(-np.outer([0.3, 0.8, 1.4], T)) * (1 + 0.003 * noise(150, 18, near=0.98))
AMPLITUDES = {
    "plain": ("a{}", lambda a: a, {"prior": [0.9, 0.3]}),
    "squared": ("a{}**2", lambda a: a**2, {"log_prior": [0.9, 0.2]}),
    "bounded": ("a{}", lambda a: a, {"prior": [0.9, 0.3], "bounds": [0.75, 1.05]}),
}


def three_states(amplitude="plain", **sections):
    text, _, prior = AMPLITUDES[amplitude]
    energies = ["E0", "(E0 + E1)", "(E0 + E1 + E2)"]
    formula = " + ".join(f"{text.format(n)} * exp(-{E}*t)" for n, E in enumerate(energies))
    gaps = {f"E{n}": {"log_prior": [gap, 0.3]} for n, gap in enumerate(GAPS)}
    sections |= {"parameters": {"a*": prior} | gaps, "bootstrap": {"priors": "drawn"}}
    done = analysis(SAMPLES, formula, entry={"first_t": 1}, **sections)
    return Refitter(done.problem).null(done.fit)


@pytest.mark.parametrize("amplitude", AMPLITUDES)
def test_replicas_equal_the_plain_version(variant, amplitude):
    null, (_, size, prior) = three_states(amplitude), AMPLITUDES[amplitude]
    problem, rng = null.refitter.problem, np.random.default_rng(2)
    assert problem.parameters.names == ("a0", "E0", "a1", "E1", "a2", "E2")
    rows, moves = rng.integers(150, size=(12, 150)), rng.standard_normal((12, 6))

    def model(v):
        priors = np.where([("log_prior" in prior), True] * 3, np.log(v), v)
        return np.append(size(v[::2]) @ np.exp(-np.outer(v[1::2].cumsum(), T)), priors)

    bounds = np.transpose([prior.get("bounds", [1e-9, np.inf]), [1e-9, np.inf]] * 3)
    widths, expected = problem.priors.width, []
    for own, move in zip(rows, moves, strict=True):
        scatter = np.append(SAMPLES[own].mean(axis=0) - SAMPLES.mean(axis=0), widths * move)
        weights = block_diag(reference.whitener(SAMPLES[own]), np.diag(1 / widths))
        expected.append(
            reference.fit(model(null.start) + scatter, weights, model, null.start, bounds)
        )
    found = null.given(count_units(rows), moves)
    np.testing.assert_allclose(found.q2, [q2 for _, q2 in expected], rtol=1e-6)
    on_bound = np.isin(found.values, [0.75, 1.05]).any(axis=1)
    assert on_bound.any() == (amplitude == "bounded")


@pytest.mark.parametrize(
    ("amplitude", "covariance"),
    [
        ("plain", "correlated"),
        ("bounded", {"kind": "cutoff", "threshold": 1.1e-11}),
        ("squared", {"kind": "svdcut", "threshold": 0.006}),
    ],
    ids=["correlated", "cutoff", "svdcut"],
)
def test_a_replica_is_the_same_in_any_lane_and_company(variant, amplitude, covariance):
    null = three_states(amplitude, covariance=covariance)
    together = null.replicas(3, 0, 150)
    assert len(set(together.modes_cut)) > (covariance != "correlated")
    for size in (1, 7, 50):
        parts = [null.replicas(3, start, start + size) for start in range(0, 150 - size, size)]
        for name in ("q2", "reached", "status"):
            found = np.concatenate([getattr(part, name) for part in parts])
            np.testing.assert_array_equal(found, getattr(together, name)[: len(found)])


def work_of(refitter, function, *arguments):
    before = refitter.kernel.work()
    return function(*arguments), refitter.kernel.work() - before


def test_projection_reaches_the_minima_of_plain_steps_with_less_work():
    priors = {"A*": {"prior": [0, 1]}, "dE*": {"log_prior": [0.4, 0.5]}}
    sections = {"parameters": priors, "bootstrap": {"priors": "drawn"}}
    done = analysis(PRECISE, "exp", entry={"first_t": 1}, fit={"states": 5}, **sections)
    null = Refitter(done.problem).null(done.fit)
    plain = replace(null, refitter=Refitter(null.refitter.problem, plain=True))
    (found, work), (expected, plain_work) = (
        work_of(each.refitter, each.replicas, 1, 0, 960) for each in (null, plain)
    )
    assert np.mean(np.isclose(found.q2, expected.q2, rtol=1e-6)) > 0.95
    assert np.mean(found.q2 - expected.q2) < 0.02
    assert work < 0.5 * plain_work
    assert null.cost() == pytest.approx(work / 960, rel=0.3)


def products(text):
    terms = [f"{text.format(n=n)} * exp(-({E})*t)" for n, E in enumerate(["E0", "E0 + E1"])]
    return " + ".join(terms)


@pytest.mark.parametrize(
    ("first", "second", "projected"),
    [
        ("a{n} * s{n}", "b{n} * s{n}", "a0 a1 b0 b1"),
        ("s{n} * a{n}", "s{n} * b{n}", "a0 a1 b0 b1"),
        ("s{n} * s{n}", "b{n} * s{n}", "b0 b1 s0 s1"),
        ("a{n}", "a{n} * b{n}", "a0 a1 b0 b1"),
    ],
)
def test_of_products_of_overlaps_the_larger_side_is_solved_for(first, second, projected):
    other = 2 * PRECISE.mean(axis=0) * (1 + 0.003 * noise(150, 18, seed=1, near=0.98))
    data = {"c": {"samples": PRECISE[:, 5:]}, "d": {"samples": other[:, 5:]}}
    fit = {"c": {"model": products(first)}, "d": {"model": products(second)}}
    parameters = {"E*": {"log_prior": [0.4, 0.5]}, "*": {"prior": [0.4, 0.3]}}
    done = analysis_of({"data": data, "fit": fit, "parameters": parameters})
    problem = done.problem
    columns = Layout(problem, 4, False).columns
    names = sorted(problem.parameters.names[i] for i in columns.inputs[: columns.n_projected])
    assert names == projected.split()
    null = Refitter(problem).null(done.fit)
    plain = replace(null, refitter=Refitter(problem, plain=True))
    found, expected = (each.replicas(1, 0, 192).q2 for each in (null, plain))
    assert np.mean(np.isclose(found, expected, rtol=1e-6)) > 0.95


def test_counting_stops_early_and_counts_the_same():
    null = three_states()
    found, work = work_of(null.refitter, null.replicas, 1, 0, 960)
    for q2 in np.quantile(found.q2, [0.1, 0.5, 0.9]):
        counts, counting = work_of(null.refitter, null.count_exceeding, 1, 0, 960, q2)
        assert counts == (np.sum(found.q2 >= q2), 960)
        assert counting < 0.8 * work


@pytest.mark.parametrize(
    "covariance",
    [
        "correlated",
        {"kind": "cutoff", "threshold": 1e-7},
        {"kind": "mcm", "drop": 2},
        {"frozen": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("spread", [0.05, 0.002])
def test_a_refitter_that_is_loaded_equals_a_new_one(covariance, spread):
    done = analysis(decay(), covariance=covariance)
    other = done.problem.with_samples([decay(seed=5, spread=spread)])
    loaded, new = Refitter(done.problem), Refitter(other)
    loaded.null(loaded.fit(done.fit.values)).replicas(1, 0, 9)
    loaded.load(other)
    found = [each.null(each.fit(done.fit.values)).replicas(1, 0, 9).q2 for each in (loaded, new)]
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(*found)


class Signalled(BaseException):
    pass


def test_a_signal_handler_runs_within_a_call_and_leaves_the_kernel_sound():
    null = three_states()
    expected = null.replicas(1, 0, 40).q2

    def stop(*_):
        raise Signalled

    previous, before = signal.signal(signal.SIGVTALRM, stop), null.refitter.kernel.work()
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(Signalled):
            null.replicas(1, 0, 10**6)
    finally:
        signal.signal(signal.SIGVTALRM, previous)
    assert null.refitter.kernel.work() - before < 0.5 * 10**6 * null.cost()
    np.testing.assert_array_equal(null.replicas(1, 0, 40).q2, expected)


def test_a_python_model_never_sees_an_idle_lane():
    def model(t, A, m, B, M):
        assert np.isfinite([A, m, B, M]).all()  # which also keeps it from being traced
        return A * np.exp(-m * t) + B * np.exp(-M * t)

    start = {"A": 0.4, "m": 0.3, "B": 0.3, "M": 0.9}
    done = [
        analysis(SAMPLES[:, 2:], each, parameters=start)
        for each in (model, "A*exp(-m*t) + B*exp(-M*t)")
    ]
    found = [Refitter(each.problem).null(each.fit).replicas(1, 0, 5).q2 for each in done]
    np.testing.assert_allclose(*found, rtol=1e-6)
