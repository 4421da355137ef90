"""The GEVP on the kernel, against SciPy and against pyerrors' published values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.optimize import least_squares

from hpc_qpv.derived.expressions import Expressions
from hpc_qpv.fitting.curves import measure
from hpc_qpv.fitting.refit import Refitter, Status
from tests.derived.toys import analysis, gevp_data, matrix, refusal, run

TIMES = np.arange(2, 7)


def solutions(mean, t):
    """Largest first: the vectors as rows, and the same in the frame where they are orthonormal."""
    vectors = eigh(mean[t], mean[1])[1].T[::-1]
    return vectors, vectors @ cholesky(mean[1], lower=True)


def plain_points(mean, original, state, pivot, ranks=None, follows=True):
    """`ranks` has for each time the places by size of the original's states."""
    points = []
    for t in TIMES:
        vectors, frame = solutions(mean, pivot or t)
        order = np.arange(len(frame)) if ranks is None else ranks[t]
        overlaps = np.abs(solutions(original, pivot or t)[1][order] @ frame.T)
        for row in range(state):
            overlaps[:, overlaps[row].argmax()] = -1
        vector = vectors[overlaps[state].argmax() if follows else order[state]]
        points.append(vector @ mean[t] @ vector)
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
