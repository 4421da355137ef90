"""Fits of fits. A linear first fit has influences that plain NumPy can state."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpc_qpv
from tests.derived.toys import analysis, autoregressive, codes, refusal, run
from tests.synthetic import decay, noise

X = 1 + noise(200, 6)
PAIR = {"y": {"model": "c"}}


def average(samples, entry=None, **sections):
    """A fit whose c is the plain mean of all columns, and whose `double` is twice that."""
    sections = {"functions": {"double": "2 * c"}, "bootstrap": {"block": 1}} | sections
    weights = {"kind": "fixed", "weight": 1}
    data = {"x": {"samples": samples, **(entry or {})}}
    return run(data, {"x": {"model": "c"}}, covariance=weights, **sections)


def second(*results, **sections):
    data = {"y": {"result": list(results), "key": "c"}}
    return analysis(data, PAIR, **({"bootstrap": {"block": 1}} | sections))


def series(*parts):
    return np.array([part.mean(axis=1) for part in parts])


def without_influences(path):
    """As a result of format 1 is."""
    with h5py.File(path, "r+") as file:
        del file["influence"]
    return path


def test_results_on_one_ensemble_are_measurements(tmp_path):
    average(X[:, :3], output=tmp_path / "a.h5", bin=4)
    found = second(tmp_path / "a.h5", average(X[:, 3:]))
    direct = analysis({"y": {"samples": series(X[:, :3], X[:, 3:]).T}}, PAIR)
    assert_allclose(found.problem.ensembles[0].samples(), direct.problem.ensembles[0].samples())
    assert_allclose(found.fit.q2, direct.fit.q2)
    assert not codes(found) & {"paired_by_position", "correlation_unknown", "result_not_linear"}


def test_results_keep_their_autocorrelation():
    samples = 0.1 * noise(2000, 4) + autoregressive(2000, 0.8, seed=1)[:, None]
    results = [average(half, bootstrap={"block": 40}) for half in np.hsplit(samples, 2)]
    found = run({"y": {"result": results, "key": "c"}}, PAIR, bootstrap={"block": None})
    assert found.block > 10
    assert_allclose(found.parameters.c.error, np.sqrt(9 / 2000), rtol=0.2)


def test_results_on_different_configurations_are_correlated_by_those_they_share():
    found = second(average(X[:, :3], {"skip": 80}), average(X[:, 3:]))
    a, b = series(X[:, :3], X[:, 3:])
    assert_allclose(found.fit.data, [a[80:].mean(), b.mean()])
    a, b = np.append(np.zeros(80), a[80:] - a[80:].mean()) / 120, (b - b.mean()) / 200
    assert_allclose(found.problem.covariance(), [[a @ a, a @ b], [a @ b, b @ b]], rtol=0.01)
    assert "paired_by_position" in codes(found)


def with_numbers(samples, first):
    return np.column_stack([first + np.arange(len(samples)), samples]), {"columns": {"config": 0}}


@pytest.mark.parametrize(
    ("one", "other", "correlated", "warned"),
    [
        ((X[:, :3], {"ensemble": "A"}), (X[:, 3:], {"ensemble": "B"}), False, False),
        (with_numbers(X[:, :3], 0), with_numbers(X[:, 3:], 500), False, True),
        (with_numbers(X[:, :3], 0), with_numbers(X[:150, 3:], 500), False, False),
        (with_numbers(X[:, :3], 1), (X[:, 3:],), True, False),
        (with_numbers(X[:, :3], 1), (X[:150, 3:],), False, True),
        ((np.split(X[:, :3], 2),), (X[100:, 3:],), False, True),
    ],
)
def test_which_results_share_an_ensemble(one, other, correlated, warned):
    found = second(average(*one), average(*other))
    expected = np.cov(series(X[:, :3], X[:, 3:]))[0, 1] / 200
    assert_allclose(found.problem.covariance()[0, 1], expected * correlated)
    assert ("correlation_unknown" in codes(found)) == warned


def test_one_label_without_common_configurations_is_warned_of():
    parts = with_numbers(X[:, :3], 0), with_numbers(X[:150, 3:], 500)
    results = [average(samples, entry | {"ensemble": "A"}) for samples, entry in parts]
    assert "correlation_unknown" in codes(second(*results))


@pytest.mark.parametrize(
    ("rows", "entry", "sections", "warned"),
    [(X[5:], {}, {}, True), (X, {"skip": 5}, {}, False), (X, {}, {"bin": 7}, False)],
)
def test_unnumbered_files_of_different_lengths_are_warned_of(rows, entry, sections, warned):
    found = second(average(X[:, :3]), average(rows[:, 3:], entry, **sections))
    assert ("paired_by_position" in codes(found)) == warned


@pytest.mark.parametrize(("prefix", "correlated"), [("", True), ("B|", False)])
def test_chains_are_paired_with_or_without_their_ensemble_s_name(tmp_path, prefix, correlated):
    def named(prefix, samples):
        cells = np.ndenumerate(samples)
        lines = [f"{i % 100},{prefix}r{i // 100},{t},{value}\n" for (i, t), value in cells]
        (tmp_path / "x.csv").write_text("cfg,chain,t,value\n" + "".join(lines))
        return average(None, {"file": tmp_path / "x.csv"})

    found = second(named("A|", X[:, :3]), named(prefix, X[:, 3:]))
    expected = np.cov(series(X[:, :3], X[:, 3:]))[0, 1] / 200
    assert_allclose(found.problem.covariance()[0, 1], expected * correlated)


def test_a_result_is_correlated_with_measurements_unless_it_is_relabelled():
    data = {"m": {"result": average(X[:, :3]), "key": "c"}, "x": {"samples": X[:, 3:4], "skip": 9}}
    fit = {name: {"model": "c"} for name in data}
    found, plain = analysis(data, fit), series(X[9:, :3], X[9:, 3:4])
    assert_allclose(found.fit.data, plain.mean(axis=1))
    assert_allclose(found.problem.covariance(), np.cov(plain) / 191)
    data["m"]["ensemble"] = "other"
    assert analysis(data, fit).problem.covariance()[0, 1] == 0


def test_a_prior_s_share_is_kept_through_two_further_fits():
    """With the weights 1, six points and a prior of width 1/√6 each make half of the answer."""
    first = average(X, parameters={"c": {"prior": [1, 6**-0.5]}})
    variance = X.mean(axis=1).var(ddof=1) / 200 / 4 + 1 / 6 / 4
    data = {"a": {"result": first, "key": "double"}, "b": {"values": [2.0], "errors": [0.3]}}
    weights = {"kind": "fixed", "weight": 1}
    middle = run(data, {name: {"model": "c"} for name in data}, covariance=weights)
    expected = [[variance, variance], [variance, variance + 0.15**2]]
    assert_allclose(second(first, middle).problem.covariance(), expected)


def test_a_dispersion_relation_from_a_list_of_formulas():
    results = [
        run(
            {"c": {"samples": decay(seed=n) * np.exp(-gap * np.arange(12))}},
            {"c": {"model": "exp"}},
        )
        for n, gap in enumerate(np.sqrt(0.09 + 0.04 * np.arange(3)) - 0.3)
    ]
    data = {f"E{n}": {"result": one, "key": "E0", "ensemble": n} for n, one in enumerate(results)}
    data["y"] = {"derived": [f"{name}**2" for name in data]}
    found = run(data, {"y": {"model": "m**2 + c2 * x", "x": [0, 0.04, 0.08]}}).parameters
    assert abs(found.c2.value - 1) < 3 * found.c2.error < 0.03


def test_an_error_that_is_not_linear_is_warned_of():
    first = average(X - 0.95, errors="bootstrap", functions={"cube": "c**3"})
    data = {"a": {"result": first, "key": "cube"}, "b": {"values": [0], "errors": [1]}}
    assert "result_not_linear" in codes(analysis(data, {name: {"model": "c"} for name in data}))


@pytest.mark.parametrize(("count", "warned"), [(50, True), (200, False)])
def test_so_is_a_correlated_fit_of_few_samples(count, warned):
    first = run({"c": {"samples": decay(count)}}, {"c": {"model": "exp"}})
    found = analysis({"y": {"result": first, "key": "E0"}}, {"y": {"model": "0.3"}})
    assert ("result_not_linear" in codes(found)) == warned


def test_results_of_format_1_are_correlated_by_their_common_resamples(tmp_path):
    def old(name, samples, **sections):
        average(samples, errors="bootstrap", output=tmp_path / name, **sections)
        return without_influences(tmp_path / name)

    a, b = old("a", X[:, :3]), old("b", X[:, 3:])
    found = second(a, b)
    assert_allclose(found.problem.covariance(), np.cov(series(X[:, :3], X[:, 3:])) / 200, rtol=0.12)
    assert "exact_covariance" in codes(found)
    for other in (old("c", X[:, 3:], bootstrap={"seed": 2}), average(X[:, 3:])):
        assert "does not store its correlation" in refusal(
            {"y": {"result": [a, other], "key": "c"}}
        )
    assert "correlation_unknown" in codes(second(a, old("d", X[:100, 3:])))


def test_a_file_of_the_release_serves_with_its_quoted_error():
    path = Path(__file__).parents[1] / "store" / "formats" / "version_1.h5"
    stored = hpc_qpv.load(path)
    ((name, quoted),) = stored.parameters.items()
    found = analysis({"y": {"result": path, "key": name}}, {"y": {"model": "1"}})
    assert_allclose(found.fit.q2, ((quoted.value - 1) / quoted.error) ** 2)


def test_the_resamples_of_a_result_are_refused_or_right(tmp_path):
    first = run(
        {"c": {"samples": decay()}},
        {"c": {"model": "exp"}},
        errors="bootstrap",
        output=tmp_path / "a.h5",
    )
    entry = {"file": tmp_path / "a.h5", "key": "/errors/values"}
    for resampled in (None, False, "jackknife"):
        assert "write {result: a.h5, key: NAME}" in refusal({"y": entry | {"resampled": resampled}})
    found = analysis({"y": entry | {"resampled": "bootstrap"}}, PAIR)
    assert_allclose(found.problem.covariance(), first.arrays["fit/covariance"], rtol=0.01)


def test_a_jackknife_without_the_priors_share_is_refused(tmp_path):
    average(X, errors="jackknife", parameters={"c": {"prior": [1, 1]}}, output=tmp_path / "a.h5")
    entry = {"file": tmp_path / "a.h5", "key": "errors/values", "resampled": "jackknife"}
    assert "write {result: a.h5" in refusal({"y": entry})


def test_a_result_as_a_prior_or_as_x_keeps_its_correlation_with_the_data():
    data = {"m": {"result": average(X[:, :3]), "key": "c"}, "y": {"samples": X[:, 3:]}}
    direct = analysis({"y": {"samples": np.column_stack([X[:, 3:], X[:, :3].mean(axis=1)])}}, PAIR)
    as_prior = analysis(data, PAIR, parameters={"c": {"prior": "m"}})
    as_x = analysis(data, {"y": {"model": "x", "x": "m"}})
    assert_allclose([as_prior.fit.q2, as_x.fit.q2], direct.fit.q2)


def test_a_changed_first_fit_changes_the_checksum():
    sums = [second(average(X[:, :3]), average(x)).data.checksums for x in (X, X, X[::-1])]
    assert sums[0] == sums[1] != sums[2]


def test_the_constant_through_four_fits_of_lsqfit(shared_data):
    def energy(key):
        data = {"c": {"file": shared_data / "corrfitter" / "etab.h5", "key": key, "first_t": 1}}
        return run(data, {"c": {"model": "exp", "range": [14, 23]}})

    results = [energy(f"1s0.{operator * 2}") for operator in "lgde"]
    found = run({"y": {"result": results, "key": "E0"}}, PAIR, gamma={"window": 0})
    assert abs(found.parameters.c.value - 0.255988) < 0.000367 / 5
    assert_allclose([found.parameters.c.error, found.q2], [0.000367, 12.077], rtol=0.02)


def test_mistakes(tmp_path):
    functions = {"root": "sqrt(-c)", "one": "1"}
    average(X, output=tmp_path / "a.h5", functions=functions)
    shutil.copy(tmp_path / "a.h5", tmp_path / "study.h5")
    with h5py.File(tmp_path / "study.h5", "r+") as file:
        file.attrs["kind"] = "study"
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:3000])
    for file, key, expected in [
        ("a.h5", None, "add key"),
        ("a.h5", "C", "no parameter or function C. Did you mean c?"),
        ("a.h5", "root", "root is undefined"),
        ("a.h5", "one", "has no error"),
        ("b.h5", "c", "Run that fit first"),
        ("study.h5", "c", "not of one fit"),
        ("cut.h5", "c", "damaged"),
    ]:
        assert expected in refusal({"y": {"result": tmp_path / file, "key": key}})
    data = {"x": {"samples": X[:50]}, "y": {"result": tmp_path / "a.h5", "key": "c"}}
    assert "x lacks 150 of the 200 configurations of y" in refusal(data)
