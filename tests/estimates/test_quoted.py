"""The quoted error, its budget, and how it enters the next fit."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import hpc_qpv
from hpc_qpv.core.quoted import Quoted
from tests.conftest import ROOT
from tests.derived.test_results import PAIR, X, average, second
from tests.derived.toys import analysis, codes, refusal, run, settings
from tests.synthetic import decay, noise

MEAN = {"covariance": {"kind": "fixed", "weight": 1}}
STORED = {1: ROOT / "tests/release/version_1", 2: ROOT / "tests/estimates/format_2"}


def entered(result, key, **entry):
    """The value and the error with which a quantity is a point of the next fit."""
    data = {"y": {"result": result, "key": key, **entry}}
    found = analysis(data, {"y": {"model": "1"}}, bootstrap={"block": 1})
    return found.fit.data[0], np.sqrt(found.problem.covariance()[0, 0])


def passed_on(result, key):
    """What a fit quotes that takes the quantity twice, and does nothing else."""
    data = {"y": {"result": result, "key": key}, "twice": {"derived": ["y", "y"]}}
    return run(data, {"twice": {"model": "c"}}, errors="jackknife", **MEAN).quoted.c


def test_each_given_number_is_a_source_of_its_own():
    data = {
        "y": {"values": [1.0, 1.0], "errors": [0.03, 0.04]},
        "Z": {"values": 2.0, "errors": 0.02},
        "w0": {"values": 0.5, "errors": 0.02},
        "r": {"derived": "y * Z / w0"},
    }
    quoted = run(data, {"r": {"model": "c"}}, errors="jackknife").quoted.c
    assert list(quoted.budget) == ["w0", "y", "Z"]
    assert_allclose(list(quoted.budget.values()), 4 * np.array([0.04, 0.024, 0.01]), rtol=1e-4)
    assert (quoted.statistical, quoted.systematic) == (quoted.error, 0)


def test_ensembles_and_groups_of_priors_are_sources_through_a_further_fit(tmp_path):
    """With the weights 1, six points and a prior of width 1/√6 each make half of a parameter."""
    data = {"A": {"samples": X, "ensemble": "A"}, "B": {"samples": X[::-1], "ensemble": "B"}}
    first = run(
        data,
        {"A": {"model": "a1"}, "B": {"model": "a2"}},
        parameters={"a*": {"prior": [1, 6**-0.5]}},
        functions={"c": "a1 + a2"},
        errors="jackknife",
        bootstrap={"block": 1},
        output=tmp_path / "first.qpv.h5",
        **MEAN,
    )
    of_samples, of_priors = X.mean(axis=1).std(ddof=1) / np.sqrt(200) / 2, np.sqrt(2 / 6) / 2
    expected = {"A": of_samples, "B": of_samples}
    assert dict(first.quoted.c.budget) == pytest.approx(expected | {"priors on a": of_priors})
    later = passed_on(tmp_path / "first.qpv.h5", "c")
    assert dict(later.budget) == pytest.approx(expected | {"priors in first": of_priors})


def test_an_error_without_a_slope_still_has_a_budget():
    assert Quoted.from_shares(0, 2, {"A": 0}).budget == {"A": 2}
    assert Quoted.from_shares(0, 2, {"A": 0, "B": np.nan}).budget == {"non-linear": 2}
    assert Quoted.from_shares(0, 0, {"A": 0}).budget == {}


def test_the_calibrated_error_is_quoted_and_enters_the_next_fit():
    """Ten points from 30 samples: the influences alone lack about a third of the error."""
    calibration = {"ensembles": 400, "replicas": 32}
    sections = {"calibration": calibration, "errors": "bootstrap", "bootstrap": {"block": 1}}
    first = run({"c": {"samples": decay(30, 10)}}, {"c": {"model": "exp"}}, **sections)
    error = first.quoted.E0.error
    assert error == first.parameters.E0.calibrated_error
    assert_allclose(np.linalg.norm(list(first.quoted.E0.budget.values())), error)
    linear = first.arrays["influence/linear_errors"][list(first.parameters).index("E0")]
    assert linear < 0.8 * error
    assert_allclose(entered(first, "E0")[1], error, rtol=0.1)
    assert_allclose(entered(first, "E0")[1], linear / (1 - 8 / 30))


def test_the_noise_of_quoted_errors_does_not_spoil_a_small_difference():
    offset = 0.01 * noise(200, 1, seed=9)
    pair = [
        average(own, errors="bootstrap", bootstrap={"block": 1, "seed": seed})
        for seed, own in enumerate((X, X + offset))
    ]
    assert abs(pair[0].quoted.c.error / pair[1].quoted.c.error - 1) > 0.01
    covariance = second(*pair).problem.covariance()
    assert_allclose([1, -1] @ covariance @ [1, -1], offset.var(ddof=1) / 200)


def test_an_error_that_the_influences_lack_enters_as_noise():
    first = average(X - X.mean(), errors="bootstrap", functions={"square": "c**2"})
    assert_allclose(entered(first, "square")[1], first.quoted.square.error, rtol=0.05)


def test_scale_multiplies_a_result_with_its_influences_and_its_noise():
    first = average(X, parameters={"c": {"prior": [1, 0.1]}})
    data = {"a": {"result": first, "key": "c", "scale": -3}, "b": {"samples": X[:, :1]}}
    plain = data | {"a": data["a"] | {"scale": 1}}
    scaled, plain = (analysis(one, dict.fromkeys(data, PAIR["y"])) for one in (data, plain))
    assert_allclose(scaled.fit.data, plain.fit.data * [-3, 1])
    assert_allclose(scaled.problem.covariance(), plain.problem.covariance() * [[9, -3], [-3, 1]])
    assert plain.problem.covariance()[0, 1] > 0


def test_moving_and_renaming_a_result_changes_only_its_name(tmp_path):
    prior = {"parameters": {"c": {"prior": [1, 0.1]}}}
    average(X, output=tmp_path / "a.qpv.h5", **prior)
    (tmp_path / "moved").mkdir()
    shutil.copy(tmp_path / "a.qpv.h5", tmp_path / "moved" / "b.qpv.h5")
    a, b = (
        run({"y": {"result": tmp_path / path, "key": "c"}}, PAIR, **prior)
        for path in ("a.qpv.h5", "moved/b.qpv.h5")
    )
    assert a.quoted.c.budget["priors in a"] == b.quoted.c.budget["priors in b"]
    assert a.q2 == b.q2
    assert list(a.arrays["influence/noise/names"]) == list(b.arrays["influence/noise/names"])


@pytest.mark.parametrize(
    ("one", "other", "correlated", "said"),
    [
        (("Z", 2.0, "Z_A"), ("factor", 2.0, "Z_A"), True, None),
        (("Z", 2.0, "fine"), ("Z", 2.0, "coarse"), False, None),
        (("Z", 2.0, "default"), ("w0", 2.1, "default"), False, None),
        (("Z", 2.0, "default"), ("Z", 2.0, "default"), True, "taken as one measurement"),
        (("Z", 2.0, "default"), ("Z", 2.1, "default"), False, "have the same name"),
        (("Z", 2.0, "default"), ("w0", 2.0, "default"), False, "have the same numbers"),
        (("Z", 2.0, "Z_A"), ("Z", 2.1, "Z_A"), True, "although their numbers differ"),
    ],
)
def test_which_given_values_are_one(one, other, correlated, said):
    results = []
    for factor, (name, value, label) in enumerate((one, other), 1):
        given = {name: {"values": value, "errors": 0.1, "ensemble": label}}
        data = given | {"y": {"derived": [f"{factor} * {name}"]}}
        results.append(run(data, PAIR, parameters={"c": {"prior": [2, 100]}}, **MEAN))
    found = second(*results, **MEAN)
    assert_allclose(found.problem.covariance()[0, 1], 0.02 * correlated, rtol=1e-3, atol=1e-12)
    messages = [one.message for one in found.notices if one.code == "values_correlation_assumed"]
    assert [said in message and "in y[1]" in message for message in messages] == [True] * bool(said)


def test_values_that_arrive_by_two_ways_were_given_once():
    first = run({"y": {"values": [1.0, 1.2], "errors": [0.1, 0.1]}}, PAIR)
    later = run({"y": {"result": first, "key": "c"}}, PAIR, parameters={"c": {"prior": [1, 1]}})
    assert "values_correlation_assumed" not in codes(second(first, later, **MEAN))


@pytest.mark.parametrize("version", [1, 2])
def test_a_scan_of_a_release_enters_with_its_average(version):
    scan = hpc_qpv.load(STORED[version] / "scan.qpv.h5")
    (stored,) = (one for one in scan.averages if scan.reference in one.points)
    for name, quantity in stored.parameters.items():
        assert_allclose(entered(scan, name), (quantity.value, quantity.error))
    later = passed_on(scan, name)
    assert_allclose(later.systematic, quantity.systematic)
    assert later.budget["choice of fit in y"] == later.systematic > 0


def test_a_fit_of_format_2_enters_whole_and_with_its_sources():
    path = STORED[2] / "fit.qpv.h5"
    assert_allclose(entered(path, "A0")[1], hpc_qpv.load(path).parameters.A0.error, rtol=0.1)
    assert passed_on(path, "A0").budget.keys() == {"A", "Z", "priors in fit"}


def test_a_fit_of_fits_of_format_2_goes_on_as_it_began(tmp_path):
    folder = shutil.copytree(STORED[2], tmp_path / "copy")
    stored = hpc_qpv.load(folder / "later.qpv.h5")
    assert hpc_qpv.run(folder / "later.yaml").q2 == pytest.approx(stored.q2, rel=1e-9)
    assert hpc_qpv.run(folder / "later.yaml", overwrite=True).q2 < 0.95 * stored.q2


@pytest.fixture(scope="module")
def scan():
    samples = decay(300) * (1 + 0.02 * np.exp(-0.5 * np.arange(12)))
    data, fit = {"c": {"samples": samples, "ensemble": "A"}}, {"c": {"model": "exp"}}
    return hpc_qpv.scan(settings(data, fit, errors="bootstrap", scan={"t_min": [2, 3, 4, 5, 6]}))


def test_a_scan_passes_on_its_systematic_error_through_a_step_without_a_fit(scan):
    data = {"m": {"result": scan, "key": "E0"}}
    between = run(data, {}, functions={"c": "2 * m"}, errors="jackknife", bootstrap={"block": 1})
    quoted = scan.quoted.E0
    assert quoted.systematic > 0.2 * quoted.statistical
    for found in (between.quoted.c, passed_on(between, "c")):
        expected = {"A": 2 * quoted.statistical, "choice of fit in m": 2 * quoted.systematic}
        assert dict(found.budget) == pytest.approx(expected)
        assert_allclose([found.value, found.systematic], [2 * quoted.value, 2 * quoted.systematic])


def test_a_scan_serves_as_a_prior_and_as_x(scan):
    data = {"m": {"result": scan, "key": "E0"}, "y": {"values": [0.3], "errors": [1e-3]}}
    expected = (scan.quoted.E0.value - 0.3) ** 2 / (scan.quoted.E0.error**2 + 1e-6)
    as_prior = analysis(data, PAIR, parameters={"c": {"prior": "m"}}, bootstrap={"block": 1})
    as_x = analysis(data, {"y": {"model": "x", "x": "m"}}, bootstrap={"block": 1})
    assert_allclose([as_prior.fit.q2, as_x.fit.q2], expected, rtol=1e-6)
    (exact,) = (one.message for one in as_x.notices if one.code == "exact_covariance")
    assert exact.startswith("y: ")


def test_a_scan_goes_to_gvar_and_pyerrors_with_its_whole_error(scan):
    pytest.importorskip("gvar"), pytest.importorskip("pyerrors")
    number, observable, quoted = scan.to_gvar()["E0"], scan.to_pyerrors()["E0"], scan.quoted.E0
    observable.gamma_method(S=0)
    assert_allclose([number.mean, number.sdev], [quoted.value, quoted.error])
    assert_allclose([observable.value, observable.dvalue], [quoted.value, quoted.error])


def test_an_older_scan_is_refused_where_its_correlation_is_needed_or_it_has_no_average():
    scan = hpc_qpv.load(STORED[2] / "scan.qpv.h5")
    data = {"c": {"samples": decay(60), "ensemble": "B"}, "m": {"result": scan, "key": "E0"}}
    assert "does not store its correlation with c" in refusal(data)
    scan._record.summary["averages"] = []
    assert "has no average to pass on" in refusal({"m": data["m"]})


def test_two_files_with_one_stem_are_told_apart(tmp_path):
    paths = [tmp_path / label / "fit.qpv.h5" for label in "AB"]
    for path in paths:
        path.parent.mkdir()
        entry, prior = {"ensemble": path.parent.name}, {"c": {"prior": [1, 1]}}
        average(noise(50, 3, ord(path.parent.name)), entry, parameters=prior, output=path)
    budget = run({"y": {"result": paths, "key": "c"}}, PAIR).quoted.c.budget
    assert budget.keys() == {"A", "B", "priors in fit", "priors in B/fit"}


@pytest.mark.parametrize("scan", [None, {"t_min": [0, 1]}])
@pytest.mark.parametrize("fast_share", [0, 1.5])
def test_autocorrelation_that_a_calibration_made_up_for_counts_once(scan, fast_share):
    """Blocks of 1 miss most of the variance, and the next step measures that again."""
    white = np.random.default_rng(0).normal(size=(2, 2000, 3))
    slow = lfilter([np.sqrt(1 - 0.85**2)], [1, -0.85], white[0], axis=0)
    given = {
        "data": {"c": {"samples": 10 + slow + fast_share * white[1]}},
        "fit": {"c": {"model": "constant"}},
        "bootstrap": {"block": 1, "replicas": 50, "outer": 0},
        "calibration": {"ensembles": 200, "replicas": 32},
    }
    first = hpc_qpv.scan(given | {"scan": scan}) if scan else hpc_qpv.run(given)
    data = {"c": {"result": first, "key": "c"}}
    later = {"data": data, "functions": {"same": "c"}, "errors": "gamma", "calibration": False}
    assert 0.8 < hpc_qpv.run(later).quoted.same.error / first.quoted.c.error < 1.3


def test_rounding_is_no_source():
    assert list(Quoted.from_shares(1, 2, {"A": 1e-8, "B": 1e-38, "C": 1e-18}).budget) == ["A", "C"]


@pytest.mark.parametrize(("key", "warned"), [("root", True), ("twice", False)])
def test_resamples_without_a_value_are_told_to_the_steps_that_take_it(key, warned):
    data = {"a": {"values": 0.15, "errors": 0.1}}
    first = hpc_qpv.run({"data": data, "functions": {"root": "sqrt(a)", "twice": "2*a"}})
    later = {"data": {"v": {"result": first, "key": key}}, "functions": {"same": "v"}}
    assert ("function_undefined" in codes(hpc_qpv.run(later))) == warned
