"""Each replica's q² equals that of the plain version, on every SIMD variant."""

import pickle
from itertools import cycle

import numpy as np
import pytest
from scipy.linalg import block_diag, hadamard

import hpc_qpv
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.core.streams import stream_key
from hpc_qpv.fitting import kernel_sources
from hpc_qpv.fitting.refit import Refitter
from tests import reference
from tests.synthetic import analysis, decay, exponential, noise, run

pytestmark = pytest.mark.usefixtures("variant")

NULL_KEY = stream_key(1, "null")
REPLICAS = 37
SCHEMES = ["nonoverlapping", "moving", "circular", "stationary"]
KINDS = [
    {"kind": "correlated"},
    {"kind": "uncorrelated"},
    {"kind": "cutoff", "drop": 3},
    {"kind": "cutoff", "threshold": 3e-8},
    {"kind": "mcm", "threshold": 0.2},
    {"kind": "mcm", "drop": 2},
    {"kind": "svdcut", "threshold": 0.05},
    {"kind": "shrinkage", "weight": 0.3},
    {"kind": "shrinkage", "weight": "ledoit_wolf"},
    {"kind": "fixed", "weight": np.diag(np.arange(1.0, 13))},
    {"kind": "fixed", "weight": np.eye(12) + 0.1 * noise(12, 12)},
    {"kind": "correlated", "frozen": True},
    {"kind": "uncorrelated", "frozen": True},
    {"kind": "cutoff", "drop": 3, "frozen": True},
    {"kind": "cutoff", "drop": 8},
    {"kind": "mcm", "drop": 8},
    {"kind": "svdcut", "threshold": 0.02},
    {"kind": "svdcut", "threshold": 0.1, "frozen": True},
]


def assert_same(result, expected):
    values, q2, null = expected
    assert result.q2 == pytest.approx(q2, rel=1e-8)
    assert result.arrays["fit/values"] == pytest.approx(values, rel=1e-5)
    np.testing.assert_allclose(result.arrays["null/q2"], null, rtol=1e-6)


def random_table(blocks, replicas=REPLICAS):
    return np.random.default_rng(5).integers(blocks, size=(replicas, blocks))


def with_table(table, **more):
    return {"table": table, "replicas": None, **more}


def test_philox_gives_the_published_answer():
    counter, key = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344), (0xA4093822, 0x299F31D0)
    assert reference.philox(counter, key) == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@pytest.mark.parametrize(
    ("covariance", "scheme"),
    [
        *zip(KINDS, cycle(SCHEMES), strict=False),
        *((KINDS[0], scheme) for scheme in SCHEMES[1:]),
    ],
    ids=lambda c: c if isinstance(c, str) else "-".join([c["kind"], *list(c)[1:]]),
)
def test_every_kind_and_scheme_on_two_chains(covariance, scheme):
    samples, chains, count = decay(), (72, 48), 11
    result = run(
        np.split(samples, [72]),
        covariance=covariance,
        bootstrap={"scheme": scheme, "block": 4, "replicas": count},
        errors="gamma",
    )
    rows = [reference.drawn_rows(NULL_KEY, r, scheme, chains, 4) for r in range(count)]
    centre = reference.expected_mean(samples, scheme, chains, 4)
    assert_same(
        result, reference.null_q2(samples, exponential(12), [2, 0.3], rows, centre, **covariance)
    )


def test_moving_blocks_need_their_own_centre():
    samples = decay()
    result = run(samples, bootstrap={"scheme": "moving", "block": 10, "replicas": 8})
    rows = [reference.drawn_rows(NULL_KEY, r, "moving", (120,), 10) for r in range(8)]
    naive = reference.null_q2(samples, exponential(12), [2, 0.3], rows)[2]
    assert not np.allclose(result.arrays["null/q2"], naive, rtol=1e-3)


@pytest.mark.parametrize(("scheme", "block"), [("nonoverlapping", 1), ("moving", 5)])
def test_a_table_of_draws(scheme, block):
    samples, table = decay(), random_table(120 // block)
    result = run(samples, bootstrap=with_table(table, scheme=scheme, block=block))
    rows = reference.all_blocks(scheme, (120,), block)[table].reshape(REPLICAS, -1)
    centre = reference.expected_mean(samples, scheme, (120,), block)
    assert_same(result, reference.null_q2(samples, exponential(12), [2, 0.3], rows, centre))


def test_two_states():
    t = np.arange(20)
    truth = {"A": 1.0, "m": 0.3, "B": 0.8, "M": 0.8}

    def model(v):
        return v[0] * np.exp(-v[1] * t) + v[2] * np.exp(-v[3] * t)

    samples, table = model([*truth.values()]) * (1 + 0.2 * noise(200, 20)), random_table(200, 150)
    result = run(
        samples, "A*exp(-m*t) + B*exp(-M*t)", parameters=truth, bootstrap=with_table(table)
    )
    assert_same(result, reference.null_q2(samples, model, [*truth.values()], table))


def test_a_condition_number_of_1e10():
    rng = np.random.default_rng(3)
    rotation = np.linalg.qr(rng.standard_normal((12, 12)))[0]
    mixed = rng.standard_normal((300, 12)) * np.geomspace(1, 0.7e-5, 12) @ rotation
    samples, table = exponential(12)([2, 0.3]) * (1 + 0.5 * mixed), random_table(300)
    result = run(samples, parameters={"A": 2, "m": 0.3}, bootstrap=with_table(table))
    assert result.covariance.condition > 1e10
    assert_same(result, reference.null_q2(samples, exponential(12), [2, 0.3], table))


@pytest.mark.parametrize(
    "covariance",
    [
        {"kind": "svdcut", "threshold": 0.01},
        {"kind": "mcm", "threshold": 0.5},
        {"kind": "cutoff", "drop": 34},
        {"kind": "shrinkage", "weight": "ledoit_wolf"},
    ],
    ids=lambda c: c["kind"],
)
def test_more_points_than_samples(covariance):
    samples, table = 1 + 0.1 * noise(25, 41), random_table(25, 11)
    result = run(samples, covariance=covariance, bootstrap=with_table(table), errors="gamma")
    expected = reference.null_q2(samples, exponential(41), [1, 0.01], table, **covariance)
    assert_same(result, expected)


@pytest.mark.parametrize("kind", ["correlated", "block_diagonal"])
def test_correlators_that_share_a_mass(kind):
    samples = np.hstack([decay(200, 7), 3 * decay(200, 6, seed=1)]) * (1 + 0.05 * noise(200, 1))
    table = random_table(200)
    result = hpc_qpv.run(
        {
            "data": {"a": {"samples": samples[:, :7]}, "b": {"samples": samples[:, 7:]}},
            "fit": {"a": {"model": "A*exp(-m*t)"}, "b": {"model": "B*exp(-m*t)"}},
            "covariance": kind,
            "bootstrap": {"table": table, "outer": 0},
        }
    )

    def model(v):
        return np.append(exponential(7)(v[:2]), exponential(6)(v[[2, 1]]))

    assert_same(
        result, reference.null_q2(samples, model, [2, 0.3, 6], table, kind=kind, groups=[7])
    )


@pytest.mark.parametrize("order", ["abc", "acb"])
def test_two_ensembles_are_resampled_independently(order):
    first, second = np.hstack([decay(90, 5), decay(90, 4, seed=1)]), decay(140, 6, seed=2)
    data = {
        "a": {"samples": first[:, :5], "ensemble": "x"},
        "b": {"samples": first[:, 5:], "ensemble": "x"},
        "c": {"samples": second, "ensemble": "y"},
    }
    result = hpc_qpv.run(
        {
            "data": data,
            "fit": {name: {"model": "A*exp(-m*t)"} for name in order},
            "bootstrap": {"block": {"x": 3, "y": 2}, "replicas": 9, "outer": 0},
        }
    )
    t = np.concatenate([np.arange(5), np.arange(4), np.arange(6)])

    def refit(one, other, shift):
        weights = block_diag(reference.whitener(one), reference.whitener(other))
        mean = np.append(one.mean(axis=0), other.mean(axis=0))
        values, q2 = reference.fit(
            mean + shift, weights, lambda v: v[0] * np.exp(-v[1] * t), [2, 0.3]
        )
        return values, q2, values[0] * np.exp(-values[1] * t) - mean

    values, q2, shift = refit(first, second, 0.0)
    null = [
        refit(
            first[reference.drawn_rows(NULL_KEY, r, "nonoverlapping", (90,), 3, ensemble=0)],
            second[reference.drawn_rows(NULL_KEY, r, "nonoverlapping", (140,), 2, ensemble=1)],
            shift,
        )[1]
        for r in range(9)
    ]
    assert_same(result, (values, q2, null))


@pytest.mark.parametrize("covariance", [KINDS[0], KINDS[1], KINDS[6], KINDS[8]], ids=str)
def test_derived_data(covariance):
    samples, table = decay(spread=0.3), random_table(120)
    result = hpc_qpv.run(
        {
            "data": {"c": {"samples": samples}, "meff": {"derived": "log(c[t] / c[t+1])"}},
            "fit": {"meff": {"model": "constant"}},
            "covariance": covariance,
            "bootstrap": {"table": table, "outer": 0},
        }
    )

    def refit(rows, shift):
        mean = rows.mean(axis=0)
        masses = -np.diff(np.log(mean))
        weights = reference.whitener(-np.diff(rows / mean, axis=1), **covariance)
        values, q2 = reference.fit(masses + shift, weights, lambda v: v[0] * np.ones(11), [0.3])
        return values, q2, values[0] - masses

    values, q2, shift = refit(samples, 0.0)
    assert_same(result, (values, q2, [refit(samples[rows], shift)[1] for rows in table]))


def test_priors_are_drawn_about_the_fit():
    samples, table, widths = decay(), random_table(120), np.array([0.01, 0.005])
    parameters = {"A": {"prior": [2.02, 0.01]}, "m": {"log_prior": [0.3, 0.005]}}
    result = run(samples, parameters=parameters, bootstrap=with_table(table, priors="drawn"))

    def model(v):
        return np.append(exponential(12)(v), [v[0], np.log(v[1])])

    def refit(rows, target):
        weights = block_diag(reference.whitener(rows), np.diag(1 / widths))
        return reference.fit(target, weights, model, [2, 0.3])

    data = np.append(samples.mean(axis=0), [2.02, np.log(0.3)])
    values, q2 = refit(samples, data)
    null = []
    for r, rows in enumerate(table):
        scatter = samples[rows].mean(axis=0) - data[:12]
        target = model(values) + np.append(scatter, widths * reference.prior_noise(NULL_KEY, r, 2))
        null.append(refit(samples[rows], target)[1])
    assert_same(result, (values, q2, null))
    assert result.prior_q2 == pytest.approx(
        np.sum(((data - model(values))[12:] / widths) ** 2), 1e-5
    )
    assert result.dof == 12


def test_bounds_hold_on_every_replica():
    samples, table = decay(), random_table(120)
    free = reference.null_q2(samples, exponential(12), [2, 0.3], table)
    limit = free[0][1] + 1e-4
    parameters = {"A": 2, "m": {"start": 0.29, "bounds": [None, limit]}}
    result = run(samples, parameters=parameters, bootstrap=with_table(table))
    bounds = ([-np.inf, -np.inf], [np.inf, limit])
    assert_same(
        result, reference.null_q2(samples, exponential(12), [2, 0.29], table, bounds=bounds)
    )
    assert np.mean(result.arrays["null/q2"] > free[2] * (1 + 1e-5)) > 0.2


def test_no_free_parameter():
    samples, table = decay(), random_table(120)
    result = run(
        samples, parameters={"A": {"fixed": 2}, "m": {"fixed": 0.3}}, bootstrap=with_table(table)
    )
    mean = samples.mean(axis=0)
    null = [
        np.sum((reference.whitener(samples[rows]) @ (samples[rows].mean(axis=0) - mean)) ** 2)
        for rows in table
    ]
    q2 = np.sum((reference.whitener(samples) @ (mean - exponential(12)([2, 0.3]))) ** 2)
    assert_same(result, (np.empty(0), q2, null))
    assert (result.dof, result.parameters.A.value, result.parameters.A.error) == (12, 2, 0)


@pytest.mark.parametrize("covariance", [KINDS[0], KINDS[4], KINDS[6]], ids=str)
def test_a_replica_does_not_depend_on_its_neighbours(covariance):
    t = np.arange(14)
    samples = (np.exp(-0.3 * t) + 0.5 * np.exp(-0.7 * t)) * (1 + 0.3 * noise(150, 14))
    done = analysis(samples, "exp", fit={"states": 2}, covariance=covariance)
    null = Refitter(done.problem).null(done.fit)
    together = null.replicas(7, 2**32 - 50, 2**32 + 50)
    alone = [null.replicas(7, r, r + 1) for r in range(2**32 - 50, 2**32 + 50, 3)]
    shifted = null.replicas(7, 2**32 - 47, 2**32 + 50)
    np.testing.assert_array_equal(together.q2[3:], shifted.q2)
    np.testing.assert_array_equal(together.values[::3], [one.values[0] for one in alone])


@pytest.mark.parametrize("block", [1, 3])
def test_a_table_rebuilt_for_each_batch_changes_nothing(block, monkeypatch):
    kept = run(decay(900), bootstrap={"block": block})
    monkeypatch.setattr(kernel_sources, "TABLE_LIMIT", 0)
    rebuilt = run(decay(900), bootstrap={"block": block})
    np.testing.assert_array_equal(kept.arrays["null/q2"], rebuilt.arrays["null/q2"])


def two_correlators(covariance, mixing):
    """One has more parameters, so the kernel puts its points last."""
    t, shared = np.arange(7), noise(200, 1, seed=3)
    own = 0.02 * (mixing * noise(200, 14, seed=4) + shared)
    parts = {
        "a": (np.exp(-0.3 * t) + 0.5 * np.exp(-1.2 * t)) * (1 + own[:, :7]),
        "b": 2 * np.exp(-0.3 * t) * (1 + own[:, 7:]),
    }
    models = {"a": "A*exp(-m*t) + C*exp(-1.2*t)", "b": "B*exp(-m*t)"}
    result = hpc_qpv.run(
        {
            "data": {name: {"samples": samples} for name, samples in parts.items()},
            "fit": {name: {"model": models[name]} for name in parts},
            "covariance": covariance,
            "bootstrap": {"table": random_table(200, 9), "outer": 0},
            "calibration": False,
            "errors": "gamma",
        }
    )
    return result, np.hstack([*parts.values()])


@pytest.mark.parametrize(
    ("covariance", "mixing"),
    [*((KINDS[index], 1.0) for index in (0, 1, 2, 4, 6, 8, 11)), (KINDS[0], 1e-3)],
    ids=str,
)
def test_points_that_the_kernel_reorders(covariance, mixing):
    result, samples = two_correlators(covariance, mixing)
    assert (result.covariance.condition > 1e7) == (mixing < 1)
    t = np.arange(7)

    def model(v):
        ground = np.exp(-v[1] * t)
        return np.append(v[0] * ground + v[2] * np.exp(-1.2 * t), v[3] * ground)

    table = random_table(200, 9)
    assert_same(result, reference.null_q2(samples, model, [1, 0.3, 0.5, 2], table, **covariance))
    whitener = result.arrays["fit/whitener"]
    residual = samples.mean(axis=0) - model(result.arrays["fit/values"])
    assert np.sum((whitener @ residual) ** 2) == pytest.approx(result.q2, rel=1e-7)


@pytest.mark.parametrize(
    "covariance",
    [{"kind": "svdcut", "threshold": 0.3}, {"kind": "mcm", "threshold": 0.05}],
    ids=str,
)
def test_modes_of_equal_size(covariance):
    """Walsh functions have a correlation matrix with few distinct eigenvalues."""
    walsh = hadamard(64)[:, 1:13]
    samples = exponential(12)([2, 0.3]) * (1.001 + 0.05 * (walsh + walsh[:, [0] * 6 + [6] * 6]))
    samples[:, ::2] *= 1.002
    table = np.vstack([np.arange(64), random_table(64, 3)])
    result = run(samples, covariance=covariance, bootstrap=with_table(table), errors="gamma")
    _, q2, null = reference.null_q2(samples, exponential(12), [2, 0.3], table, **covariance)
    assert result.q2 == pytest.approx(q2, rel=1e-8)
    np.testing.assert_allclose(result.arrays["null/q2"], null, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("covariance", [KINDS[0], KINDS[1], KINDS[8]], ids=str)
def test_summed_effects_give_the_covariance_of_the_table(covariance, monkeypatch):
    settings = {
        "data": {"c": {"samples": decay(spread=0.3)}, "m": {"derived": "log(c[t] / c[t+1])"}},
        "fit": {"m": {"model": "constant"}},
        "covariance": covariance,
        "bootstrap": {"block": 3},
    }
    done, found = analysis_of(settings), []
    for cost in (0.0, np.inf):
        monkeypatch.setattr(kernel_sources, "_COST_OF_AN_EFFECT", cost)
        done.problem.layouts.clear()
        found.append(Refitter(done.problem).null(done.fit).replicas(1, 0, 20).q2)
    assert not np.array_equal(*found)
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_a_shared_layout_changes_nothing_and_is_not_sent():
    settings = {"data": {"c": {"samples": decay(200)}}, "fit": {"c": {"model": "exp"}}}
    done = analysis_of(settings)
    fresh = pickle.loads(pickle.dumps(done.problem))
    assert done.problem.layouts
    assert not fresh.layouts
    found = [Refitter(one).null(done.fit).replicas(1, 0, 20).q2 for one in (done.problem, fresh)]
    np.testing.assert_array_equal(*found)
