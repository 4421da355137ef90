"""Indices, definitions and steps in whole fits and scans."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv import InputError
from hpc_qpv.config.fit import Parameter
from hpc_qpv.problem.parameters import ParameterTable
from tests import reference
from tests.synthetic import analysis, codes, decay, noise, run, settings

T = np.arange(12)
SAMPLES = (np.exp(-0.3 * T) + 2 * np.exp(-0.9 * T)) * (1 + 0.01 * noise(200, 12))
STATES = "sum(A[n] * exp(-E[n]*t) for n in range(N))"
DEFINE = {"N": 2, "E[n]": "sum(dE[k] for k in range(n + 1))"}
PRIORS = {"dE[0]": {"log_prior": [0.3, 1]}, "dE[n]": {"log_prior": [0.5, 0.7]}}
PRIORS |= {"A[n]": {"prior": [1, 3]}}


def test_a_sum_has_the_replicas_of_the_formula_written_out():
    summed = run(SAMPLES, STATES, define=DEFINE, parameters=PRIORS, functions={"E_1": "E[N - 1]"})
    written = "A_0*exp(-dE_0*t) + A_1*exp(-(dE_0 + dE_1)*t)"
    plain = run(SAMPLES, written, parameters=PRIORS, functions={"E_1": "dE_0 + dE_1"})
    assert list(summed.parameters) == ["A_0", "dE_0", "A_1", "dE_1"]
    np.testing.assert_allclose(summed.arrays["null/q2"], plain.arrays["null/q2"], rtol=1e-6)
    assert summed.functions.E_1.error == pytest.approx(plain.functions.E_1.error)
    assert abs(summed.functions.E_1.value - 0.9) < 4 * summed.functions.E_1.error < 0.05


@pytest.mark.parametrize("key", ["N", "define.N"])
def test_a_scan_over_the_number_of_states(key):
    sections = {"define": DEFINE, "parameters": {"A[2]": {"prior": [0, 1]}} | PRIORS}
    given = settings(SAMPLES, STATES, functions={"gap": "E[1] - E[0]"}, **sections)
    points = hpc_qpv.scan(given | {"scan": {key: [1, 2, 3]}}).summary["points"]
    assert [point["settings"] for point in points] == [{"define.N": n} for n in (1, 2, 3)]
    assert [len(point["parameters"]) for point in points] == [2, 4, 6]
    alone = analysis(SAMPLES, STATES, **sections | {"define": DEFINE | {"N": 3}})
    assert points[2]["q2"] == pytest.approx(alone.fit.q2)


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"define.n": [1, 2]}, "Did you mean N"),
        ({"idle": [1, 2]}, "no formula uses idle"),
        ({"block": [1, 2]}, "Write define.block"),
    ],
)
def test_a_scan_refuses_what_would_not_vary(scan, message):
    given = settings(SAMPLES, STATES, define=DEFINE | {"idle": 1, "block": 1}, scan=scan)
    with pytest.raises(InputError, match=message):
        hpc_qpv.scan(given)


def test_definitions_serve_derived_data_weights_and_python_functions():
    def model(t, c, N):
        return c * len(range(N))

    given = settings(decay(), define={"N": 3, "window": "sum(c[t + s] for s in range(N))"})
    given["data"]["d"] = {"derived": "window / c"}
    given |= {"fit": {"d": {"model": model}}, "covariance": {"kind": "fixed", "weight": "N"}}
    result, mean = hpc_qpv.run(given), decay().mean(axis=0)
    ratios = np.convolve(mean, np.ones(3), "valid") / mean[:-2]
    assert result.parameters.c.value == pytest.approx(ratios.mean() / 3)
    assert result.q2 == pytest.approx(9 * len(ratios) * ratios.var())
    assert "unused_definition" not in codes(result)


def test_a_definition_that_nothing_uses_is_reported():
    result = run(SAMPLES, STATES, define=DEFINE | {"n": 3, "spare": "N"}, parameters=PRIORS)
    (warning,) = (one for one in result.warnings if one.code == "unused_definition")
    assert "uses n, spare under" in warning.message


@pytest.mark.parametrize(
    ("key", "matched"),
    [
        ("V[0, 1]", "V_0_1"),
        ("V[i, j]", "V_0_0 V_0_1 V_10_1"),
        ("V[i, i]", "V_0_0"),
        ("V[*,1]", "V_0_1 V_10_1"),
        ("V[n]", "V_0"),
        ("V[0]", "V_0"),
        ("V*[0, 1]", "V_0_1 Vo_0_1"),
        ("V_0_*", "V_0_0 V_0_1"),
        ("?[0n]", "Vn"),
        ("?[n]", "V_0"),
        ("x[3]", "x[3]"),
    ],
)
def test_patterns(key, matched):
    table = ParameterTable({key: Parameter()}, {})
    names = ["V_0", "V_0_0", "V_0_1", "V_10_1", "Vo_0_1", "Vn", "V_a", "x[3]"]
    assert [name for name in names if name in table] == matched.split()


def test_an_indexed_name_comes_before_any_pattern():
    table = ParameterTable({key: Parameter() for key in ("a[n]", "a*", "a[1]")}, {})
    assert [table.key(name) for name in ("a_0", "a_1", "ab")] == ["a[n]", "a[1]", "a*"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "A*exp(-E_0*t)"}, r"E_0 is not E\[n\] under define; for that, write E\[0\]"),
        ({"model": "sum(A_n * t**n for n in range(2))"}, r"one name for all n.* write A\[n\]"),
        ({"model": "exp", "define": {"E0": 1}}, "define.E0: E0 is a parameter of the model exp"),
        ({"parameters": {"A[0]": 1, "A_0": 1}}, "the same parameter"),
        ({"parameters": PRIORS | {"A[2]": 1}}, r"parameters.A\[2\]: no model uses"),
        ({"define": {"N": 2_000, "E[n]": "n*m"}}, "limit of 500"),
        ({"define": DEFINE | {"N": {"a": 3}}}, "define.N: expected a number or a formula"),
        ({"functions": {"f": "E[2]"}}, "functions.f: 'dE_2' is not known"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        run(SAMPLES, **{"model": STATES, "define": DEFINE} | changes)


def test_a_step_counts_from_the_first_time_of_the_range():
    times = np.array([1, 4, 7, 10])
    result = run(decay(), "exp", fit={"range": [1, 11], "step": 3})
    plain = reference.null_q2(
        decay()[:, times], lambda v: v[0] * np.exp(-v[1] * times), [2, 0.3], []
    )
    assert result.arrays["data/t"].tolist() == times.tolist()
    assert result.q2 == pytest.approx(plain[1])
