"""Result.to_gvar and Result.to_pyerrors, with the real libraries."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpc_qpv
from tests.derived.test_results import average
from tests.derived.toys import autoregressive, run
from tests.synthetic import decay, noise

OLD = Path(__file__).parents[1] / "store" / "formats" / "version_1.h5"


@pytest.fixture(scope="module")
def result():
    """On two ensembles, one autocorrelated and one in two chains, with a prior."""
    slow = decay(600, 6) * (1 + 0.05 * autoregressive(600, 0.7, seed=1)[:, None])
    data = {
        "a": {"samples": slow, "ensemble": "A"},
        "b": {"samples": np.split(decay(400, 6, seed=3), 2), "ensemble": "B"},
    }
    return run(
        data,
        {name: {"model": "Z * A * exp(-m * t)"} for name in data},
        parameters={"A": 2, "m": {"prior": [0.3, 0.001]}, "Z": {"fixed": 1}},
        functions={"ratio": "A / m", "undefined": "log(-m)"},
        bootstrap={"block": 20},
    )


def test_gvar_has_the_quoted_errors_and_correlations(result):
    gvar = pytest.importorskip("gvar")
    found = result.to_gvar()
    assert list(found) == ["Z", "A", "m", "ratio"]
    for name, number in found.items():
        quoted = {**result.parameters, **result.functions}[name]
        assert_allclose([number.mean, number.sdev], [quoted.value, quoted.error])
    assert_allclose(gvar.evalcorr([found["A"], found["m"]]), result.correlation.matrix)
    assert (found["ratio"] - found["A"] / found["m"]).sdev < 1e-6 * found["ratio"].sdev


def test_pyerrors_finds_the_errors_of_the_gamma_method(result):
    pytest.importorskip("pyerrors")
    found = result.to_pyerrors()
    assert {"A", "B|r1", "B|r2"} < set(found["m"].names)
    for name in ("A", "m"):
        found[name].gamma_method(S=1.5)
        assert_allclose(found[name].value, result.parameters[name].value)
        assert_allclose(found[name].dvalue, result.parameters[name].error, rtol=0.02)
    assert (found["ratio"] - found["A"] / found["m"]).is_zero()


def test_an_obs_is_correlated_with_the_user_s_own():
    pyerrors = pytest.importorskip("pyerrors")
    samples = noise(100, 3)
    data, weights = {"x": {"samples": samples, "ensemble": "A"}}, {"kind": "fixed", "weight": 1}
    found = run(data, {"x": {"model": "c"}}, covariance=weights).to_pyerrors()["c"]
    assert (found - pyerrors.Obs([samples.mean(axis=1)], ["A"])).is_zero()


def test_a_result_of_format_1_keeps_its_covariance():
    gvar, pyerrors = pytest.importorskip("gvar"), pytest.importorskip("pyerrors")
    old = hpc_qpv.load(OLD)
    numbers, observables = (
        [found[name] for name in old.correlation.names]
        for found in (old.to_gvar(), old.to_pyerrors())
    )
    pyerrors.gamma_method(observables)
    assert_allclose(gvar.evalcov(numbers), old.arrays["fit/covariance"])
    assert_allclose(pyerrors.covariance(observables), old.arrays["fit/covariance"])


def test_what_cannot_be_exported(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "gvar", None)
    with pytest.raises(ImportError, match="pip install gvar"):
        result.to_gvar()
    other = hpc_qpv.energy_test(np.eye(9), 2 * np.eye(9), replicas=20)
    with pytest.raises(hpc_qpv.InputError, match="not of one fit"):
        other.to_pyerrors()


X = 1 + noise(200, 6)
WIDE = {"parameters": {"b": {"prior": [0, 1e3]}}, "gamma": {"window": 0}}


def test_gvars_of_two_results_are_correlated_as_their_samples_are():
    gvar = pytest.importorskip("gvar")
    halves = np.hsplit(X, 2)
    first, second = (average(half) for half in halves)
    expected = np.corrcoef([half.mean(axis=1) for half in halves])[0, 1]
    for a, b in (hpc_qpv.to_gvar(first, second), (first.to_gvar(), second.to_gvar())):
        assert_allclose(gvar.corr(a["c"], b["c"]), expected)
    assert (first.to_gvar()["double"] - 2 * a["c"]).sdev < 1e-12
    apart = average(halves[1], {"ensemble": "other"})
    assert gvar.uncorrelated(*(one["c"] for one in hpc_qpv.to_gvar(first, apart)))


def test_unlabelled_ensembles_of_separate_calls_are_not_correlated_by_chance():
    gvar = pytest.importorskip("gvar")
    first, second = (average(noise(200, 3, seed)).to_gvar()["c"] for seed in (31, 32))
    assert gvar.uncorrelated(first, second)


def test_a_slow_mode_that_two_results_share_cancels_in_their_difference():
    pytest.importorskip("gvar")
    white, slow = noise(4000, 2, seed=5), autoregressive(4000, 0.9, seed=1)[:, None]
    pair = [
        average(slow + own, {"ensemble": "slow"}, bootstrap={"block": 100}, errors="jackknife")
        for own in (white, -white)
    ]
    a, b = hpc_qpv.to_gvar(*pair)
    blocks = 2 * white.reshape(40, 200).mean(axis=1)
    assert_allclose((a["c"] - b["c"]).sdev, blocks.std(ddof=1) / np.sqrt(40))
    assert (a["c"] - b["c"]).sdev < 0.6 * a["c"].sdev


def test_gvars_are_correlated_with_the_user_s_priors_and_data_as_in_lsqfit():
    gvar, lsqfit = pytest.importorskip("gvar"), pytest.importorskip("lsqfit")
    y = gvar.gvar([1.0, 1.6, 2.1], 0.01 * (np.eye(3) + 0.5))
    own = gvar.gvar([0.1, 0.4], [[0.04, 0.01], [0.01, 0.01]])
    prior = {"log(a)": own[0], "b": own[1]}
    theirs = lsqfit.nonlinear_fit(y, lambda p: p["a"] + p["b"] * np.arange(3), prior).p
    data, fit = {"y": {"values": y}}, {"y": {"model": "a + b * t"}}
    first = run(data, fit, parameters=prior, gamma={"window": 0})
    later = run({"b": {"result": first, "key": "b"}}, {"b": {"model": "b"}}, **WIDE)
    ours = first.to_gvar()
    for name, found in [("a", ours["a"]), ("b", ours["b"]), ("b", later.to_gvar()["b"])]:
        wanted, found = (gvar.evalcov([one, *y, *own])[0] for one in (theirs[name], found))
        assert_allclose(found, wanted, rtol=2e-3)
    assert pickle.loads(pickle.dumps(first)).summary == first.summary


def test_what_to_gvar_has_to_assume_is_a_warning():
    pytest.importorskip("gvar")
    with pytest.warns(UserWarning, match="paired by their position"):
        hpc_qpv.to_gvar(average(X), average(X[:100]))
    with pytest.raises(hpc_qpv.InputError, match="each as an argument"):
        hpc_qpv.to_gvar([average(X)])


@pytest.mark.parametrize(
    ("entry", "kept"),
    [
        ({}, np.arange(100)),
        ({"skip": 10}, np.arange(10, 100)),
        ({"exclude": [0, 100]}, range(1, 100)),
    ],
)
def test_each_unnumbered_chain_counts_from_one(entry, kept):
    pyerrors = pytest.importorskip("pyerrors")
    chains = np.split(X, 2)
    found = average(chains, {"ensemble": "A"} | entry).to_pyerrors()["c"]
    numbers = [[row + 1 for row in kept]] * 2
    own = pyerrors.Obs([one.mean(axis=1)[kept] for one in chains], ["A|r1", "A|r2"], numbers)
    assert (found - own).is_zero()


def test_two_ensembles_with_one_stream_name_stay_apart(tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    lines = [f"{i},a,{t},{value}\n" for (i, t), value in np.ndenumerate(X)]
    (tmp_path / "x.csv").write_text("cfg,chain,t,value\n" + "".join(lines))
    for label in "AB":
        found = average(None, {"file": tmp_path / "x.csv", "ensemble": label}).to_pyerrors()
        assert found["c"].names == [f"{label}|a"]
    own = [pyerrors.Obs([column], ["H105"]) for column in X.T]
    assert (average(own, {"ensemble": "A"}).to_pyerrors()["c"] - np.mean(own)).is_zero()


def test_a_derived_obs_on_several_replicas_comes_in_with_its_value():
    pyerrors = pytest.importorskip("pyerrors")
    names = [f"A|r{i}" for i in range(20)]
    derived = [pyerrors.Obs(np.split(column - 0.8, 20), names) ** 2 for column in X.T]
    value = np.mean(derived).value
    of_replicas = np.mean([list(one.r_values.values()) for one in derived])
    result = average(derived)
    assert abs(of_replicas - value) > result.parameters.c.error / 2
    assert_allclose(result.parameters.c.value, value)


def test_a_chain_that_is_too_short_for_pyerrors_is_named():
    pytest.importorskip("pyerrors")
    with pytest.raises(hpc_qpv.InputError, match=r"A\|r2 has 3 samples"):
        average(np.split(X, [197]), {"ensemble": "A"}).to_pyerrors()


def test_an_obs_of_several_sources_survives_pyerrors_own_file(result, tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    found = result.to_pyerrors()["m"]
    pyerrors.input.json.dump_to_json(found, str(tmp_path / "m"))
    assert (pyerrors.input.json.load_json(str(tmp_path / "m"), verbose=False) - found).is_zero()
