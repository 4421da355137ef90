"""Python functions in place of formulas: traced where they can be, and else called back."""

import math
import re

import gvar as gv
import numpy as np
import pytest
from scipy import special

import hpc_qpv
from hpc_qpv.model.graph import Graph
from hpc_qpv.model.python import PythonCalls

T = np.arange(12.0)
SAMPLES = (2 * np.exp(-0.3 * T) + np.exp(-0.9 * T)) * np.random.default_rng(1).normal(
    1, 0.01, size=(100, 12)
)
TWO_STATES = "A[0]*exp(-E[0]*t) + A[1]*exp(-E[1]*t)"
STARTS = {"A": np.array([2.0, 1.0]), "E": np.array([0.3, 0.9])}
QUICK = {"bootstrap": {"replicas": 16, "outer": 0}, "calibration": False, "errors": "gamma"}


def run(model, parameters=STARTS, entry=(), data=(), command=hpc_qpv.run, **more):
    data = {"c": {"samples": SAMPLES}, **dict(data)}
    fit = {"c": {"model": model, **dict(entry)}}
    return command({"data": data, "fit": fit, "parameters": parameters, **QUICK, **more})


def slowness(result):
    return " ".join(one.message for one in result.warnings if one.code == "python_not_compiled")


def assert_same(result, expected, tolerance=1e-5):
    assert result.q2 == pytest.approx(expected.q2, rel=tolerance)
    np.testing.assert_allclose(result.arrays["null/q2"], expected.arrays["null/q2"], rtol=tolerance)
    for group in ("parameters", "functions"):
        for name, one in expected[group].items():
            assert result[group][name].value == pytest.approx(one.value, abs=1e-3 * one.error)
            assert result[group][name].error == pytest.approx(one.error, rel=1e-3)


@pytest.fixture(scope="module")
def formula():
    return run(TWO_STATES)


def two_states(t, A, E):
    return np.exp(-np.outer(t, E)) @ A


def late(t, A, E):
    return A[1] * np.exp(-E[1] * t)


def in_place(t, A, E):
    total = np.zeros_like(t)
    total += late(t, A, E)
    t *= -E[0]
    total += A[0] * np.exp(t)
    return total


def through_an_alias(t, A, E):
    total = alias = np.zeros_like(t)
    total += 1e-12 * late(t, A, E)
    return two_states(t, A, E) + alias


NUMPY = [
    *(np.exp, np.log, np.sqrt, np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.arcsin),
    *(np.arccos, np.arctan, np.arcsinh, np.arctanh, np.exp2, np.expm1, np.log1p, np.log2),
    *(np.log10, np.square, np.reciprocal, np.negative, np.cumsum, np.cumprod, np.conj, gv.erf),
    special.erf,
    lambda x: np.arccosh(1 + x),
    lambda x: np.abs(x - 0.5) + gv.fabs(-x),
    lambda x: np.hypot(x, x[::-1]),
    lambda x: x ** x[0] + 2**x + x**-1.5 + 1 / x - (3 - x),
    lambda x: x[0] * [1.0, 2.0, 3.0] if x.dtype == object else x[0] * np.array([1, 2, 3]),
    lambda x: np.einsum("i,j,j", x, x, x) + np.outer(x, x).T @ x + np.trace(np.diag(x)),
    lambda x: np.polyval(x, np.arange(3.0)) + np.mean(x) + np.prod(x),
    lambda x: np.where([True, False, True], x, 0.0),
]


@pytest.mark.parametrize("function", NUMPY)
def test_a_trace_has_the_values_and_the_derivatives_of_its_function(function):
    calls = PythonCalls(Graph())
    inputs = [calls.graph.input(index) for index in range(3)]
    outputs = calls.write(function, inputs, np.array([0.2, 0.4, 0.7]), (), 3)
    program = calls.compile(inputs, outputs)
    assert not calls.notices
    assert program.python_part is None
    x, steps = np.array([0.6, 0.1, 0.3]), 1e-6 * np.eye(3)
    values, jacobian = program.linearise(x)
    np.testing.assert_allclose(values, function(x), rtol=1e-12)
    slopes = [(np.subtract(function(x + h), function(x - h))) / 2e-6 for h in steps]
    np.testing.assert_allclose(jacobian, np.transpose(slopes), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        two_states,
        in_place,
        lambda t, p: sum(a * gv.exp(-e * t) for a, e in zip(p["A"], p["E"], strict=True)),
        lambda t, A_0, A_1, E: A_0 * np.exp(-E[0] * t) + A_1 * np.exp(-E[1] * t),
    ],
)
def test_arrays_and_dicts_of_parameters_are_traced(model, formula):
    result = run(model)
    assert not slowness(result)
    assert_same(result, formula)


def test_a_traced_function_is_not_called_for_replicas():
    calls = []
    run(lambda t, A, E: calls.append(1) or two_states(t, A, E))
    assert len(calls) < 20


def branching(t, A, E):
    return two_states(t, A, E) if E[0] > 0 else 0 * t


def with_math(t, A, E):
    return [A[0] * math.exp(-E[0] * one) + A[1] * math.exp(-E[1] * one) for one in t]


def catching(t, A, E):
    try:
        is_positive = E[0] > 0
    except Exception:
        is_positive = True
    return two_states(t, A, E) * is_positive


def by_type(t, A, E):
    return two_states(t, A, E) * (1 if A.dtype == float else 1 + 1e-6)


def by_type_far_from_the_start(t, A, E):
    return two_states(t, A, E) * (2 if A.dtype == float and abs(A[0] - 2) > 0.5 else 1)


def solving(t, A, E):
    return two_states(t, np.linalg.solve(np.eye(2), A), E)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (branching, "branches on a value that the fit varies (test_python.py, line"),
        (with_math, "as math.exp"),
        (catching, "branches"),
        (by_type, "other values for numbers"),
        (by_type_far_from_the_start, "other values for numbers"),
        (through_an_alias, "other values for numbers"),
        (solving, "it raises UFuncTypeError"),
    ],
)
def test_what_cannot_be_traced_is_called_back_and_told_why(model, reason, formula):
    result = run(model)
    assert reason in slowness(result)
    assert_same(result, formula)


def test_a_fit_that_single_precision_defeats_is_told_so():
    precise = {"c": {"samples": np.exp(-0.3 * T) * (1 + 1e-4 * (SAMPLES / SAMPLES[0] - 1))}}
    with pytest.raises(hpc_qpv.FitError, match="float32"):
        run(lambda t, m: np.asarray(np.exp(-m * t), np.float32), {"m": 0.2}, data=precise)


def test_single_precision_works(formula):
    assert_same(
        run(lambda t, A, E: (A[0] * np.exp(-E[0] * t) + late(t, A, E)).astype("f")), formula
    )
    result = run(lambda t, A, E: np.asarray(two_states(t, A, E), np.float32))
    assert "float32" in slowness(result)
    assert result.replicas.failed == 0
    np.testing.assert_allclose(result.arrays["null/q2"], formula.arrays["null/q2"], rtol=1e-2)


@pytest.mark.parametrize("tracing", [True, False])
@pytest.mark.parametrize("x", [{"x": "x"}, {"x": [*T], "x_error": [0.002] * 12}])
def test_a_model_with_measured_x(x, tracing):
    data = {"x": {"samples": T + np.random.default_rng(2).normal(0, 0.02, size=(100, 12))}}
    data = data if x["x"] == "x" else {}
    expected = run(TWO_STATES.replace("*t", "*x"), entry=x, data=data)
    result = run(lambda x, A, E: two_states(x, A, E), entry=x, data=data, tracing=tracing)
    assert not slowness(result)
    assert_same(result, expected)


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        (lambda t, A, E: two_states(t[1:], A, E), STARTS, r"model: .*shape \(11,\), and not 12"),
        (lambda t, A, E: two_states(t, A, E) * gv.gvar(1, 1), STARTS, "GVar .* with a prior"),
        (lambda t, A, E: A[2], STARTS, "model: the function raised IndexError"),
        (lambda t, A: A[0] + t, {"A[0]": 1, "A[2]": 1}, "some of its elements are not"),
    ],
)
def test_mistakes_are_named(model, parameters, message):
    with pytest.raises(hpc_qpv.InputError, match=message):
        run(model, parameters)


def test_functions_of_parameters_of_other_functions_and_of_data():
    functions = {
        "gap": lambda E: E[1] - E[0],
        "larger": lambda gap, p, n: max(gap, p["E"][0]) ** n,
        "smaller": lambda larger, gap, w: min(w[1] * larger, gap),
        "both": "smaller * gap",
        "ratio": lambda c, A: c[0] / np.sum(A),
    }
    formulas = {
        "gap": "E[1] - E[0]",
        "larger": "gap**n",
        "smaller": "w[1] * larger",
        "both": "smaller * gap",
        "ratio": "c[0] / (A[0] + A[1])",
    }
    define = {"n": 2, "w": [1, 0.5]}
    result = run(TWO_STATES, functions=functions, define=define)
    assert_same(result, run(TWO_STATES, functions=formulas, define=define))
    assert re.findall(r"functions\.(\w+)", slowness(result)) == ["larger", "smaller"]
    with pytest.raises(hpc_qpv.InputError, match=r"functions.f: .*branches.*with derived"):
        run(TWO_STATES, functions={"f": lambda c: max(c)})
    with pytest.raises(hpc_qpv.InputError, match=r"'e' is not known. Did you mean E"):
        run(TWO_STATES, functions={"f": lambda e: e})


def test_a_function_of_data_without_a_fit():
    first, second = (
        hpc_qpv.run({"data": {"c": {"samples": SAMPLES}}, "functions": {"f": f}, **QUICK}).quoted.f
        for f in (lambda c: T @ c, "sum(t * c[t] for t in range(12))")
    )
    assert (first.value, first.error) == pytest.approx((second.value, second.error))


@pytest.mark.parametrize(
    ("derived", "is_traced"),
    [
        (lambda t, c: np.log(c[t - 1] / c[t]), True),
        (lambda c: np.append(c[0], -np.diff(np.log(c))), True),
        (lambda t, c: math.log(c[t - 1] / c[t]), False),
    ],
)
@pytest.mark.parametrize("first_t", [0, 2])
def test_derived_data(derived, is_traced, first_t):
    def fitted(derived, **entry):
        data = {"c": {"samples": SAMPLES, "first_t": first_t}, "m": {"derived": derived}}
        fit = {"m": {"model": "m + b * exp(-0.6*t)", **entry}}
        return hpc_qpv.run({"data": data, "fit": fit, **QUICK})

    has_zero = first_t == 0 and "t" not in derived.__code__.co_varnames
    result = fitted(derived, range=[1, 11] if has_zero else None)
    assert result.arrays["data/t"].tolist() == list(range(first_t + 1, first_t + 12))
    assert_same(result, fitted("log(c[t-1] / c[t])"))
    assert bool(slowness(result)) != is_traced


def test_fitted_takes_a_python_model_to_any_point():
    more = {"entry": {"x": [*T]}, "functions": {"between": "fitted(c, x=2.5)"}}
    result = run(lambda x, A, E: two_states(x, A, E), **more)
    expected = run(TWO_STATES.replace("*t", "*x"), **more)
    assert_same(result, expected)
    np.testing.assert_allclose(*(one.arrays["curves/0/smooth"] for one in (result, expected)), 1e-5)
    with pytest.raises(hpc_qpv.InputError, match="depends on the other points"):
        run(lambda x, A, E: two_states(x - x[0], A, E), **more)


@pytest.mark.parametrize("command", [hpc_qpv.run, hpc_qpv.scan])
@pytest.mark.parametrize("edited", ["model", "function", "derived"])
def test_an_edited_function_never_reuses_stored_work(command, edited, tmp_path):
    factors = dict.fromkeys(["model", "function", "derived"], 1.0)
    settings = {
        "data": {
            "raw": {"samples": SAMPLES},
            "c": {"derived": lambda raw: factors["derived"] * raw},
        },
        "fit": {"c": {"model": lambda t, A, m: factors["model"] * A * np.exp(-m * t)}},
        "functions": {"f": lambda m: factors["function"] * m},
        "scan": {"t_min": [7, 8]},
        "output": tmp_path / "result.h5",
        **QUICK,
    }
    assert command(settings).summary == command(settings).summary
    factors[edited] = 1.001
    with pytest.raises(hpc_qpv.InputError, match="results of a Python function"):
        command(settings)
