"""The GEVP on the kernel, against SciPy and against pyerrors' published values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.optimize import least_squares

from hpc_qpv.derived.expressions import Expressions
from hpc_qpv.fitting.curves import measure
from hpc_qpv.fitting.refit import Refitter, Status
from tests.derived.toys import analysis, codes, gevp_data, matrix, refusal, run

TIMES = np.arange(2, 7)


def solutions(mean, t):
    """Largest first: the vectors as rows, and the same in the frame where they are orthonormal."""
    vectors = eigh(mean[t], mean[1])[1].T[::-1]
    return vectors, vectors @ cholesky(mean[1], lower=True).conj()


def plain_points(mean, original, state, pivot, ranks=None, follows=True):
    """`ranks` has for each time the places by size of the original's states."""
    points = []
    for t in TIMES:
        vectors, frame = solutions(mean, pivot or t)
        order = np.arange(len(frame)) if ranks is None else ranks[t]
        overlaps = np.abs(solutions(original, pivot or t)[1][order].conj() @ frame.T)
        for row in range(state):
            overlaps[:, overlaps[row].argmax()] = -1
        vector = vectors[overlaps[state].argmax() if follows else order[state]]
        points.append((vector.conj() @ mean[t] @ vector).real)
    return np.array(points)


def plain_q2(samples, original, shift, *arguments):
    """The covariance comes from finite differences along each sample."""
    mean, step = samples.mean(axis=0), 1e-4
    points = plain_points(mean, original, *arguments) + shift
    effects = [
        plain_points(mean + step * (sample - mean), original, *arguments)
        - plain_points(mean - step * (sample - mean), original, *arguments)
        for sample in samples
    ]
    root = cholesky(np.cov(np.transpose(effects) / (2 * step)) / len(samples), lower=True)

    def residuals(p):
        return solve_triangular(root, points - p[0] * np.exp(-p[1] * (TIMES - 1)), lower=True)

    return 2 * least_squares(residuals, [1, 0.5], method="lm", xtol=1e-14, ftol=1e-14).cost


def fitted(samples, state, pivot=None, **sections):
    fit = {f"pc_{state}": {"model": "A * exp(-E * (t - 1))", "range": [2, 6]}}
    return analysis(gevp_data(samples, pivot=pivot), fit, parameters={"A": 1, "E": 0.5}, **sections)


@pytest.mark.parametrize(
    ("size", "state", "pivot"), [(2, 0, None), (4, 1, None), (4, 2, 3), (6, 4, 3)]
)
def test_replicas_equal_plain_scipy(size, state, pivot):
    samples = matrix(size, count=24, spread=0.1)
    found, original = fitted(samples, state, pivot), samples.mean(axis=0)
    assert_allclose(found.fit.q2, plain_q2(samples, original, 0, state, pivot), rtol=1e-6)
    refitter = Refitter(found.problem)
    q2 = refitter.null(found.fit).replicas(1, 0, 2).q2
    shift = found.fit.model - plain_points(original, original, state, pivot)
    drawn = [samples[refitter.draw(1, replica)[0]] for replica in range(2)]
    assert_allclose(q2, [plain_q2(one, original, shift, state, pivot) for one in drawn], rtol=1e-6)


def test_close_states_are_followed_by_overlap_and_not_by_size():
    samples = matrix(4, count=30, spread=0.3, energies=np.array([0.3, 0.6, 0.61, 0.62]))
    fit, original = fitted(samples, 2), samples.mean(axis=0)
    refitter, swapped = Refitter(fit.problem), 0

    states = [measure(fit.setup, [(f"pc_{n}", t) for n in range(4)])[0] for t in TIMES]
    ranks = dict(zip(TIMES, np.argsort(np.argsort(-np.array(states))), strict=True))
    for replica in range(40):
        rows = refitter.draw(1, replica)[0]
        found = refitter.estimate(np.bincount(rows, minlength=30).astype(float)).data
        mean = samples[rows].mean(axis=0)
        assert_allclose(found, plain_points(mean, original, 2, None, ranks), rtol=1e-10)
        swapped += not np.allclose(found, plain_points(mean, original, 2, None, ranks, False))
    assert swapped > 10


def test_a_replica_fails_just_where_its_reference_matrix_is_not_positive():
    samples = matrix(2, count=30, spread=0.05)
    samples[:, 1, 1, 1] += 2.5 * np.resize([1, -1], 30)
    found = fitted(samples, 0)
    refitter = Refitter(found.problem)
    status = refitter.null(found.fit).replicas(1, 0, 200).status
    means = [samples[refitter.draw(1, replica)[0], 1].mean(axis=0) for replica in range(200)]
    positive = np.linalg.eigvalsh(means)[:, 0] > 0
    assert 5 < np.sum(~positive) < 100
    assert np.array_equal(status == Status.UNDEFINED, ~positive)


def solved(pencils):
    """Of an array (count, 2, size, size), with each B before its A."""
    size, expressions = pencils.shape[-1], Expressions({}, {})
    inputs = [expressions.graph.input(index) for index in range(2 * size * size)]
    b, a = np.reshape(inputs, (2, size, size))
    outputs = np.ravel(expressions.solve(a, b, np.eye(size)).vectors).tolist()
    program = expressions._program(inputs, outputs)
    return program(pencils.reshape(len(pencils), -1)).reshape(-1, size, size)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 24])
def test_pure_noise_is_solved_whatever_the_other_lanes_hold(size, variant):
    pencils = np.random.default_rng(size).normal(size=(50, 2, size, size))
    pencils += pencils.swapaxes(2, 3)
    pencils[:, 0] += (8 + 4 * size) * np.eye(size)
    pencils[0, 0] *= -1
    vectors = solved(pencils)
    assert np.isnan(vectors[0]).all()
    for (b, a), rows in zip(pencils[1:], vectors[1:], strict=True):
        assert_allclose(rows @ b @ rows.T, np.eye(size), atol=1e-12)
        assert_allclose(np.sort(np.diag(rows @ a @ rows.T)), eigh(a, b)[0], atol=1e-12)
    assert np.array_equal(solved(pencils[5:6]), vectors[5:6])


def test_states_keep_their_energy_on_both_sides_of_t0():
    fit = {f"pc_{n}": {"model": f"exp(-E{n} * (t - 3))"} for n in range(3)}
    result = run(gevp_data(matrix(3), t0=3), fit)
    assert result.n_points == 3 * 7
    for n, energy in enumerate([0.3, 0.6, 0.9]):
        found = result.parameters[f"E{n}"]
        assert abs(found.value - energy) < 3 * found.error < 0.003


def test_the_matrix_may_be_reweighted_and_derived():
    samples, w = matrix(2), 1 + 0.3 * np.sin(np.arange(150))
    data = {
        "w": {"samples": w},
        "raw": {"samples": samples, "matrix": ["a", "b"], "reweight": "w"},
        "m": {"derived": "raw_{i}_{j}[t] - raw_{i}_{j}[t + 1]", "matrix": ["a", "b"]},
        "pc": {"gevp": "m", "t0": 1},
    }
    found = analysis(data, {"pc_1": {"model": "exp", "range": [2, 6]}})
    mean = -np.diff(np.average(samples, axis=0, weights=w), axis=0)
    assert_allclose(found.fit.data, plain_points(mean, mean, 1, None), rtol=1e-10)


def test_the_published_values_of_etab(shared_data):
    file = shared_data / "corrfitter" / "etab.h5"
    data = {
        "m": {"file": file, "key": "1s0.{i}{j}", "matrix": list("lgde"), "first_t": 1},
        "pc": {"gevp": "m", "t0": 1},
        "values": {"derived": [f"pc_{n}[3]" for n in range(3)]},
        "energies": {"derived": [f"log(pc_{n}[3] / pc_{n}[4])" for n in range(3)]},
    }
    found = analysis(data, {name: {"model": "constant"} for name in ("values", "energies")})
    digits = np.array([1e-7, 1e-7, 1e-7, 1e-5, 1e-4, 1e-3])
    published = [0.5888116, 0.1815288, 0.0897922, 0.26078, 0.7719, 1.107]
    assert np.all(np.abs(found.fit.data - published) <= digits / 2)
    errors = [0.0021767, 0.0029716, 0.0025426, 0.00266, 0.0230, 0.053]
    assert_allclose(np.sqrt(np.diag(found.problem.covariance())), errors, rtol=0.02)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"t0": None}, "needs t0"),
        ({"t0": 8}, "data.pc.t0: m has t = 0..7"),
        ({"pivot": 1}, "later than t0"),
        ({"pivot": 9}, "data.pc.pivot: m has t = 0..7"),
        ({"gevp": "pc"}, "an entry with the key matrix"),
        ({"fold": "even"}, "no meaning for a GEVP"),
    ],
)
def test_mistakes(keys, expected):
    assert expected in refusal(gevp_data(matrix(2), **keys), {"pc_0": {"model": "exp"}})


def test_data_that_has_no_solution():
    fit, spoilt = {"pc_0": {"model": "exp"}}, matrix(2)
    assert "data.pc.t0: the mean of m is not positive" in refusal(gevp_data(-spoilt), fit)
    spoilt[3, 7] = np.nan
    assert "NaN at t=7" in refusal(gevp_data(spoilt), fit)
    result = run(gevp_data(spoilt), {"pc_0": {"model": "exp", "range": [2, 6]}})
    assert np.array_equal(np.isnan(result.arrays["curves/0/mean"]), [0, 0, 0, 0, 0, 0, 1])


def hermitian(size, count=24):
    """With complex overlaps, which no phases of the operators make real."""
    rng = np.random.default_rng(size)
    mixing = np.eye(size) + 0.4j * rng.normal(size=(size, size))
    samples = mixing @ matrix(size, count, spread=0.1) @ mixing.conj().T
    twist = 0.004j * rng.normal(size=samples.shape) * np.abs(samples[:, :, -1:, -1:])
    return samples + twist - twist.swapaxes(2, 3)


@pytest.mark.parametrize(("size", "state", "pivot"), [(2, 0, None), (4, 1, None), (3, 1, 3)])
def test_complex_hermitian_replicas_equal_plain_scipy(size, state, pivot):
    samples = hermitian(size)
    found, original = fitted(samples, state, pivot), samples.mean(axis=0)
    points = plain_points(original, original, state, pivot)
    assert_allclose(found.fit.data, points, rtol=1e-10)
    assert not np.allclose(points, plain_points(original.real, original.real, state, pivot), 1e-3)
    assert_allclose(found.fit.q2, plain_q2(samples, original, 0, state, pivot), rtol=1e-6)
    refitter, shift = Refitter(found.problem), found.fit.model - points
    replica = samples[refitter.draw(1, 0)[0]]
    expected = plain_q2(replica, original, shift, state, pivot)
    assert_allclose(refitter.null(found.fit).replicas(1, 0, 1).q2, expected, rtol=1e-6)
    assert "matrix_asymmetric" not in codes(found)


def test_phases_of_the_operators_change_nothing_also_under_reweighting():
    samples, phases = matrix(3), np.array([1, 1j, (1 + 1j) / np.sqrt(2)])

    def q2(values):
        data = gevp_data(values) | {"w": {"samples": 1 + 0.3 * np.sin(np.arange(150))}}
        data["m"]["reweight"] = "w"
        return analysis(data, {"pc_1": {"model": "exp", "range": [2, 6]}}).fit.q2

    assert q2(samples * np.outer(phases, phases.conj())) == pytest.approx(q2(samples), rel=1e-8)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_formula_that_drops_an_imaginary_part_is_reported(is_complex):
    data = {
        "raw": {"samples": hermitian(2) if is_complex else matrix(2) + 0j, "matrix": ["a", "b"]},
        "m": {"derived": "raw_{i}_{j}[t] - raw_{i}_{j}[t + 1]", "matrix": ["a", "b"]},
        "pc": {"gevp": "m", "t0": 1},
    }
    found = analysis(data, {"pc_0": {"model": "exp", "range": [2, 6]}})
    assert ("matrix_asymmetric" in codes(found)) == is_complex


def test_too_many_derivatives_are_refused_before_they_are_written(monkeypatch):
    monkeypatch.setattr("hpc_qpv.config.limits.GEVP_DERIVATIVES", 100)
    assert fitted(matrix(4), 0).dof == 3
    assert "7 points of a GEVP need 140" in refusal(
        gevp_data(matrix(4)), {"pc_0": {"model": "exp"}}
    )


def with_eigenvalues(curves, count=100):
    """Samples of a matrix whose states have these correlators, of shape (times, states)."""
    times, size = curves.shape
    draws = np.random.default_rng(5).normal(size=(count, times, size, size))
    in_states = np.eye(size) + 0.01 * (draws + draws.swapaxes(2, 3))
    overlaps = np.eye(size) + 0.3 * np.cos(np.add.outer(np.arange(size), 2.0 * np.arange(size)))
    return overlaps @ (in_states * np.sqrt(curves[:, :, None] * curves[:, None])) @ overlaps.T


def states_of(data, size):
    fit = {f"pc_{n}": {"model": "exp"} for n in range(size)}
    found = analysis(data, fit, covariance="uncorrelated")
    return found.fit.data.reshape(size, -1).T, codes(found)


def test_states_are_followed_through_a_crossing():
    t = np.arange(12)
    curves = np.c_[np.exp(-0.5 * t), 0.1 * np.exp(-0.3 * t) + np.exp(-1.2 * t)]
    samples, truth = with_eigenvalues(curves), np.delete(curves / curves[1], 1, axis=0)
    assert truth[[1, -1]].argmax(axis=1).tolist() == [0, 1]
    followed, warned = states_of(gevp_data(samples), 2)
    assert_allclose(followed, truth, rtol=0.015)
    assert "gevp_crossing" in warned
    assert_allclose(states_of(gevp_data(samples, sort_at=11), 2)[0], truth[:, ::-1], rtol=0.015)
    by_size, warned = states_of(gevp_data(samples, follow=False), 2)
    assert_allclose(by_size[1:], -np.sort(-truth[1:]), rtol=0.015)
    assert "gevp_crossing" not in warned


@pytest.mark.parametrize("keys", [{"period": 24}, {"period": 24, "follow": False}, {}])
def test_states_keep_their_order_beyond_the_mirror_of_t0(keys):
    curves = np.cosh(np.outer(np.arange(24) - 12, [0.2, 0.4, 0.6]))
    found, warned = states_of(gevp_data(with_eigenvalues(curves), t0=4, **keys), 3)
    assert_allclose(found, np.delete(curves / curves[4], 4, axis=0), rtol=0.015)
    assert ("gevp_crossing" in warned) == (not keys)
    assert ("gevp_degenerate" in warned) == bool(keys)
    late = {"pc_0": {"model": "exp", "range": [21, 23]}}
    assert not codes(analysis(gevp_data(with_eigenvalues(curves), t0=4, period=24), late))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_dependent_basis_is_named(precision):
    for seed in range(4):
        mixing = np.array([[1, 0, 0], [0, 1, 0], [0.3, -2, 0], [0, 0, 1]])
        samples = (mixing @ matrix(3, seed=seed) @ mixing.T).astype(precision)
        message = refusal(gevp_data(samples), {"pc_0": {"model": "exp"}})
        assert "linearly dependent at t0 = 1: c is a combination of a, b. Remove c" in message


def test_a_nearly_dependent_basis_is_solved():
    mixing = np.array([[1, 0], [1, 1e-4]])
    expected = fitted(matrix(2), 1).fit.data
    assert_allclose(fitted(mixing @ matrix(2) @ mixing.T, 1).fit.data, expected, rtol=1e-5)
