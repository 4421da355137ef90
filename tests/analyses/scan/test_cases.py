"""Named cases, the entries that a model skips, and fits that are the same."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.report.terminal import summary_text
from tests.analyses.scan.inputs import correlator, labels, scanned

X = np.arange(1.0, 7.0)
Y = np.array([1.0, 1.1, 1.15, 1.3, 1.4, 1.6])
ERROR = 0.05


def line(scan, **sections):
    return {
        "data": {"y": {"values": Y.tolist(), "errors": [ERROR] * 6}},
        "fit": {"y": {"x": X.tolist(), "model": "a + b*x"}},
        "bootstrap": {"replicas": 96},
        "errors": "gamma",
        "scan": scan,
        **sections,
    }


def record_of(scan, **sections):
    return ScanStep.of(line(scan, **sections)).run_inline()


def messages(record):
    return {warning["code"]: warning["message"] for warning in record.summary["warnings"]}


def polynomial(powers, kept=slice(None), at=0.5):
    """Its value at a point, the error of that, and the information criterion."""
    design, point = X[kept, None] ** powers / ERROR, at ** np.array(powers)
    values, (chi2,), *_ = np.linalg.lstsq(design, Y[kept] / ERROR)
    error = np.sqrt(point @ np.linalg.inv(design.T @ design) @ point)
    return point @ values, error, chi2 - 2 * (len(design) - len(powers))


def test_cases_are_averaged_with_their_own_models_cuts_and_functions():
    cases = {
        "all": {"fit.y.keep": None},
        "cut": None,
        "square": {"model": "a + c*x**2", "functions.at": "a + c/4", "functions.slope": None},
    }
    fit = {"y": {"x": X.tolist(), "model": "a + b*x", "keep": "x < 5"}}
    record = record_of({"cases": cases}, fit=fit, functions={"at": "a + b/2", "slope": "b"})
    plain = [polynomial([0, 1]), polynomial([0, 1], X < 5), polynomial([0, 2], X < 5)]
    values, errors, criteria = np.array(plain).T
    weights = np.exp(-criteria / 2) / np.exp(-criteria / 2).sum()
    assert labels(record) == [("all",), ("cut",), ("square",)]
    assert (record.summary["axes"], record.summary["reference"]) == (["case"], 1)
    assert record.arrays["scan/weight"] == pytest.approx(weights, rel=1e-5)
    quoted, spread = record.summary["quoted"]["at"], np.cov(values, aweights=weights, ddof=0) ** 0.5
    assert quoted["value"] == pytest.approx(weights @ values)
    assert quoted["budget"] == pytest.approx({"y": weights @ errors, "choice of fit": spread})
    assert quoted["systematic"] == pytest.approx(spread)
    assert "case = 'square' lacks slope" in messages(record)["partial_average"]


def test_a_case_meets_every_axis_that_applies_to_it_and_may_change_them():
    cases = {
        "towers": {},
        "formula": {"fit.c.model": "A0 * exp(-E0*t) + k"},
        "short": {"t_max": 9, "scan.states": None, "scan.t_min": [5]},
    }
    scan = {"cases": cases, "states": [1, 2], "t_min": [0]}
    record = scanned(scan, correlator(excited=0.5), ["fit.c.states=2", "bootstrap.replicas=96"])
    assert labels(record) == [
        ("towers", 1, 0),
        ("towers", 2, 0),
        ("formula", None, 0),
        ("short", None, 5),
    ]
    assert [point["n_points"] for point in record.summary["points"]] == [12, 12, 12, 5]


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"cases": ["a"]}, "scan.cases: expected labels"),
        ({"cases": {"a": "b"}}, "scan.cases.a: expected a label with changes"),
        ({"cases": {"a": {"fit.y.modle": "a"}}}, "scan.cases.a: fit.y.modle: .*Did you mean model"),
        ({"cases": {"a": {"data.y.scale": 2}}}, "must fit the same data"),
        ({"cases": {"a": {"functions.f": None}}}, "scan.cases.a: functions.f"),
        ({"cases": {"a": {"t_min": 1}}, "t_min": [0, 1]}, "an axis of the scan sets t_min too"),
        ({"cases": {"a": {}, "b": {"parameters.z": 1}}}, "parameters.z: no model .* case 'b'"),
        ({"cases": {"a": {"functions.f": "a"}, "b": {"functions.f": "a +"}}}, "functions.f: .*'b'"),
        ({"t_min": list(range(150)), "t_max": list(range(150))}, "the limit is 10,000"),
    ],
)
def test_bad_cases_are_refused_before_any_work(scan, message):
    with pytest.raises(InputError, match=message):
        ScanStep.of(line(scan)).inputs_alone()


def test_a_case_without_any_fit_is_not_left_out_in_silence():
    record = record_of({"cases": {"all": {}, "none": {"keep": "x > 9"}}})
    assert "No fit with case = 'none' succeeded" in messages(record)["model_failed"]


def test_a_quantity_of_fits_without_weight_is_named_and_not_averaged():
    record = record_of({"model": ["a + b*x", "k"]})
    assert "k" not in record.summary["quoted"]
    assert messages(record)["not_averaged"].startswith("k: not averaged")


def test_a_parameter_that_one_case_holds_fixed_counts_there_without_an_error():
    cases = {"free": {}, "held": {"parameters.c.fixed": 0}}
    fit = {"y": {"x": X.tolist(), "model": "a + b*x + c*x**2"}}
    summary = record_of({"cases": cases}, fit=fit, parameters=dict.fromkeys("abc", 1)).summary
    free = summary["points"][0]
    assert 0.1 < free["weight"] < 0.9
    assert summary["quoted"]["c"]["value"] == pytest.approx(
        free["weight"] * free["quoted"]["c"]["value"]
    )


@pytest.mark.parametrize(
    "twin",
    [{}, {"keep": "x > 0"}, {"model": "x*b + a"}, {"model": "a + 2*c*x"}, {"bootstrap.seed": 2}],
)
def test_identical_fits_count_once(twin):
    cases = {"line": {}, "short": {"t_max": 4}}
    alone, doubled = (record_of({"cases": one}).summary for one in (cases, cases | {"twin": twin}))
    assert doubled["points"][1]["weight"] == pytest.approx(alone["points"][1]["weight"])
    for key in ("value", "error"):
        assert doubled["quoted"]["a"][key] == pytest.approx(alone["quoted"]["a"][key])


def test_ranges_that_a_step_makes_equal_count_once():
    points = scanned({"t_max": [10, 11]}, None, ["fit.c.step=2"]).summary["points"]
    assert [point["weight"] for point in points] == [1, 0]
    assert points[1]["left_out"] == "it repeats the fit at t_max = 10"


def test_cases_of_an_input_without_a_fit_have_equal_weights():
    given = line({"cases": {"first": {}, "last": {"functions.f": "y[5]"}}}, functions={"f": "y[0]"})
    del given["fit"]
    record = ScanStep.of(given).run_inline()
    quoted = record.summary["quoted"]["f"]
    assert [quoted[key] for key in ("value", "statistical", "systematic")] == pytest.approx(
        [1.3, ERROR, 0.3]
    )
    assert "f = 1.30(30)" in summary_text(record)


PRIORS = {"A*": {"prior": [1, 1]}, "dE*": {"log_prior": [0.9, 0.5]}}


@pytest.mark.parametrize(
    "sections",
    [
        {"parameters": PRIORS | {"E1": {"prior": [1.2, 0.1]}}},
        {"parameters": PRIORS | {"dE7": 1}},
        {"parameters": {"A0": {"prior": [1, 1], "correlation": {"A9": 0.5}}}},
        {"functions": {"f": "sqrt(A1"}},
        {"functions": {"f": "A1 / B0"}},
    ],
)
def test_a_scan_over_states_refuses_what_run_refuses(sections):
    given = {"data": {"c": {"samples": correlator()}}, "fit": {"c": {"model": "exp", "states": 2}}}
    with pytest.raises(InputError) as by_run:
        hpc_qpv.run(given | sections)
    with pytest.raises(InputError) as by_scan:
        hpc_qpv.scan(given | sections | {"scan": {"states": [1, 2]}})
    assert str(by_scan.value) == str(by_run.value)


def test_a_fit_skips_only_the_correlation_with_a_state_that_it_lacks():
    first = {"prior": [1, 0.001], "correlation": {"A1": 0.5, "E0": 0.3}}
    parameters = {"A0": first, "A1": {"prior": [0.5, 1]}, "E0": {"prior": [0.3, 0.001]}}
    one, two = scanned({"states": [1, 2]}, parameters=parameters).summary["points"]
    del parameters["A1"], first["correlation"]["A1"]
    (alone,) = scanned({"states": [1]}, parameters=parameters).summary["points"]
    assert (one["q2"], two["skipped"]) == (alone["q2"], [])
    assert one["skipped"] == ["parameters.A1", "parameters.A0.correlation.A1"]


def test_a_function_with_the_name_of_a_parameter_fails_there():
    record = scanned({"states": [1, 2]}, functions={"A1": "2 * A0"})
    assert "taken by a parameter" in record.summary["points"][1]["reason"]


def test_an_entry_that_only_the_input_itself_uses_is_reported():
    record = scanned({"states": [1]}, None, ["fit.c.states=2"], parameters=PRIORS)
    assert messages(record)["unused_setting"].startswith("parameters.dE*:")


def test_python_models_are_labelled_by_their_names():
    def straight(x, a, b):
        return a + b * x

    def bent(x, a, c):
        return a + c * x**2

    assert labels(record_of({"model": [straight, bent]})) == [("straight",), ("bent",)]


def test_a_case_adds_a_prior_without_listing_the_inputs_own_parameters():
    case = {"model": "a + c*x**2", "parameters.c.prior": [0, 0.001]}
    short, listed = (
        record_of({"cases": {"line": {}, "square": case | more}}).summary
        for more in ({}, {"parameters.a": {}})
    )
    assert [point["status"] for point in short["points"]] == ["ok", "ok"]
    assert short["points"] == listed["points"]
    typo = record_of({"cases": {"line": {}, "square": case | {"model": "A + c*x**2"}}})
    assert "'A' is not known" in messages(typo)["model_failed"]


@pytest.mark.parametrize(("key", "warned"), [("a", False), ("c", True)])
def test_a_parameter_that_some_cases_lack_says_so_in_the_next_step(key, warned):
    scan = hpc_qpv.scan(line({"cases": {"line": {}, "square": {"model": "a + b*x + c*x**2"}}}))
    given = {"data": {"v": {"result": scan, "key": key}}, "functions": {"w": "2*v"}}
    warnings = hpc_qpv.run(given | {"errors": "gamma"}).warnings
    assert ("partial_average" in [one.code for one in warnings]) == warned
