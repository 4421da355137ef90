"""Three-point functions, as the shorthand and written with sums."""

import h5py
import numpy as np
import pytest
from scipy.optimize import least_squares

import hpc_qpv
from hpc_qpv import InputError
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.config.document import parse_yaml
from hpc_qpv.config.load import load_settings
from hpc_qpv.estimates.load import load_data
from hpc_qpv.problem.build import set_up
from tests.synthetic import QUICK, noise

T = np.arange(17)
OSCILLATES = np.array([False, False, True])


def legs(overlaps, energies, times):
    signs = np.where(OSCILLATES[: len(energies)], -((-1.0) ** times[:, None]), 1.0)
    return signs * overlaps * np.exp(-np.outer(times, energies))


def correlators(v):
    """Two normal states at the source; two and an oscillating one at the sink."""
    a, Ea, b, Eb, V = np.split(v, [2, 4, 7, 10])
    means = {"a": legs(a, Ea, T) @ a, "b": legs(b, Eb, T) @ b}
    for separation in (11, 14):
        t = T[: separation + 1]
        source, sink = legs(a, Ea, t), legs(b, Eb, separation - t)
        means[f"T{separation}"] = np.einsum("ti,ij,tj->t", source, V.reshape(2, 3), sink)
    return means


def toy(seed):
    rng = np.random.default_rng(seed)
    Ea, Eb = rng.uniform(0.15, 0.9, (2, 1)) + np.array([0, 0.5, 0.25])
    overlaps = 10 ** rng.uniform(-4, 2, (2, 1)) * rng.uniform(0.6, 1.2, (2, 3)) * [1, 1, 0.5]
    V = rng.choice([-1, 1], 6) * rng.uniform(0.3, 1.5, 6)
    truth = np.concatenate([overlaps[0, :2], Ea[:2], overlaps[1], Eb, V])
    data = {
        name: {"samples": mean * (1 + 0.01 * noise(200, len(mean), 10 * seed + k))}
        for k, (name, mean) in enumerate(correlators(truth).items())
    }
    fit = {"a": {"model": "exp", "states": 2}, "b": {"model": "exp", "states": 2, "oscillating": 1}}
    for separation in (11, 14):
        ends = {"source": "a", "sink": "b", "separation": separation}
        fit[f"T{separation}"] = {"model": "three_point", **ends}
    given = {"data": data, "fit": fit, "covariance": "uncorrelated"}
    return truth, given | {"bootstrap": QUICK, "calibration": False}


@pytest.mark.parametrize("seed", range(6))
def test_the_shorthand_finds_the_minimum_without_starts_or_priors(seed):
    truth, given = toy(seed)
    samples = np.hstack([entry["samples"] for entry in given["data"].values()])
    mean, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(200)
    plain = least_squares(
        lambda v: (np.concatenate([*correlators(v * truth).values()]) - mean) / error, np.ones(16)
    )
    analysis = analysis_of(given)
    found = dict(zip(analysis.problem.parameters.names, analysis.fit.values, strict=True))
    assert analysis.fit.q2 == pytest.approx(2 * plain.cost, rel=1e-6)
    elements = [found[name] for name in ("Vnn_0_0", "Vnn_1_0", "Vno_0_0")]
    assert elements == pytest.approx((plain.x * truth)[[10, 13, 12]], rel=1e-4)


def changed(**entries):
    given = toy(0)[1]
    given["fit"] = {name: entry | entries.get(name, {}) for name, entry in given["fit"].items()}
    return given


def model_of(given):
    settings, source = load_settings(given)
    correlators = load_data(settings, source).correlators
    return set_up(settings, correlators, source).problem


@pytest.mark.parametrize(
    ("entries", "prefixes"),
    [
        ({}, {""}),
        ({"T11": {"current": "S"}, "T14": {"current": "V0"}}, {"S_", "V0_"}),
        ({"T11": {"source": "b", "sink": "a"}}, {"a_b_", "b_a_"}),
    ],
)
def test_matrix_elements_are_shared_by_current_and_states(entries, prefixes):
    names = model_of(changed(**entries)).parameters.names
    assert {name.removesuffix("Vnn_0_0") for name in names if name.endswith("Vnn_0_0")} == prefixes


def test_a_symmetric_current_gives_a_function_symmetric_in_time():
    ends = {"source": "b", "sink": None, "symmetric": True}
    problem = model_of(changed(T11=ends, T14=ends))
    values = np.random.default_rng(0).uniform(0.2, 1, len(problem.parameters))
    last = problem.model(values)[-15:]
    assert sum(name.startswith("V") for name in problem.parameters.names) == 6
    assert last == pytest.approx(last[::-1], rel=1e-12)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"source": "T14"}, "fit.T11.source: T14 is not a correlator.* one of a, b"),
        ({"sink": "B"}, "fit.T11.sink: .*Did you mean b"),
        ({"separation": None}, "needs source and separation"),
        ({"separation": 10}, "fit.T11.range: .* sink at 10"),
        ({"separation": 14}, "fit.T14.current: another entry has the same"),
        ({"symmetric": True}, "same states at both ends"),
        ({"states": 2}, "only for the models exp, cosh and sinh"),
        ({"model": "exp"}, "source is only for the model three_point"),
    ],
)
def test_refusals(entry, message):
    with pytest.raises(InputError, match=message):
        analysis_of(changed(T11=entry))


SEMILEPTONIC = """
data:
  etas: {file: FILE, key: etas, period: 64, fold: even}
  Ds: {file: FILE, key: Ds, period: 64, fold: even}
  T15: {file: FILE, key: 3ptT15}
  T16: {file: FILE, key: 3ptT16}
covariance: {kind: svdcut, threshold: 8e-5}
bootstrap: {replicas: 16, outer: 0}
calibration: off
"""

WITH_SUMS = """
define:
  N: 4
  eta[n, t]: a[n] * exp(-t * sum(dEa[k] for k in range(n + 1)))
  D[n, t]: b[n] * exp(-t * sum(dEb[k] for k in range(n + 1)))
  Do[n, t]: -(-1)**t * c[n] * exp(-t * sum(dEc[k] for k in range(n + 1)))
  sink[i, t]: sum(Vnn[i, j] * D[j, t] + Vno[i, j] * Do[j, t] for j in range(N))
  D2[t]: sum(b[n] * D[n, t] + c[n] * Do[n, t] for n in range(N))
fit:
  etas: {range: [5, 32], model: "sum(a[n] * (eta[n, t] + eta[n, period - t]) for n in range(N))"}
  Ds: {range: [5, 32], model: "D2[t] + D2[period - t]"}
  T15: {range: [5, 10], model: "sum(eta[i, t] * sink[i, 15 - t] for i in range(N))"}
  T16: {range: [5, 11], model: "sum(eta[i, t] * sink[i, 16 - t] for i in range(N))"}
parameters:
  dEa[0]: {log_prior: [0.4, 0.5]}
  dEb[0]: {log_prior: [1.2, 0.16667]}
  dEc[0]: {log_prior: [1.5, 0.24037]}
  dE?[n]: {log_prior: [0.5, 1]}
  a[n]: {log_prior: [0.3, 1]}
  b[n]: {log_prior: [0.3, 1]}
  c[n]: {log_prior: [0.1, 1]}
  Vn?[i, j]: {prior: [0, 1]}
"""

WITH_THE_SHORTHAND = """
fit:
  etas: {range: [5, 32], model: cosh, states: 4}
  Ds: {range: [5, 32], model: cosh, states: 4, oscillating: 4}
  T15: {range: [5, 10], model: three_point, source: etas, sink: Ds, separation: 15}
  T16: {range: [5, 11], model: three_point, source: etas, sink: Ds, separation: 16}
parameters:
  etas_E0: {log_prior: [0.4, 0.5]}
  Ds_E0: {log_prior: [1.2, 0.16667]}
  Ds_Eo0: {log_prior: [1.5, 0.24037], correlation: {Ds_E0: 0.5547}}
  "*dE*": {log_prior: [0.5, 1]}
  Ds_Zo*: {log_prior: [0.1, 1]}
  "*Z*": {log_prior: [0.3, 1]}
  V*: {prior: [0, 1]}
"""


def semileptonic(shared_data, text):
    given = parse_yaml(SEMILEPTONIC + text, "input").value
    for entry in given["data"].values():
        entry["file"] = shared_data / "corrfitter" / "etas-Ds.h5"
    return given


def test_sums_give_the_fit_of_the_formulas_written_out(shared_data):
    analysis = analysis_of(semileptonic(shared_data, WITH_SUMS))
    found = dict(zip(analysis.problem.parameters.names, analysis.fit.values, strict=True))
    assert (analysis.fit.q2, analysis.dof) == (pytest.approx(40.9919, abs=1e-4), 69)
    assert found["Vnn_0_0"] == pytest.approx(0.767305, abs=1e-6)


def as_corrfitter_takes_it(samples, is_folded):
    """It folds with the weights of least variance, and divides the covariance by N²."""
    for t in range(1, 32) if is_folded else ():
        pair = samples[:, [t, 64 - t]]
        weights = np.linalg.inv(np.cov(pair.T)).sum(axis=0)
        samples[:, t] = pair @ weights / weights.sum()
    mean = samples.mean(axis=0)
    return (mean + (samples - mean) * np.sqrt(1 - 1 / len(samples)))[:, :33]


@pytest.mark.parametrize(
    ("states", "evidence", "digit"), [(2, 1546.1, 0.1), (3, 1593.5, 0.1), (4, 1594, 1)]
)
def test_the_shorthand_gives_the_published_example_of_corrfitter(
    shared_data, states, evidence, digit
):
    """Its prior of the oscillating energy is that of the ground state, 1.2(2), plus 0.3(3)."""
    given = semileptonic(shared_data, WITH_THE_SHORTHAND.replace(": 4", f": {states}"))
    for name, entry in given["data"].items():
        with h5py.File(entry["file"]) as file:
            samples = as_corrfitter_takes_it(file[entry["key"]][:], "fold" in entry)
        given["data"][name] = {"samples": samples, "period": entry.get("period")}
    result = hpc_qpv.run(given | {"errors": "gamma", "gamma": {"window": 0}})
    assert result.log_gbf == pytest.approx(evidence, abs=digit / 2)
    if states == 4:
        element, budget = result.parameters.Vnn_0_0, result.error_budget.Vnn_0_0
        assert element.value == pytest.approx(0.76716, abs=5e-6)
        assert budget.ensembles.default / element.value == pytest.approx(0.09e-2, abs=0.005e-2)
        # Its error also has 0.03% for the modes that the SVD cut raises.
        error = np.hypot(element.error, 0.03e-2 * element.value)
        assert error == pytest.approx(0.00085, rel=0.03)
