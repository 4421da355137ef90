"""The elements of a matrix share their overlaps, whatever their ranges, parities and signs."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import hpc_qpv
from hpc_qpv.analyses.fit.step import analysis_of
from tests.synthetic import QUICK, codes, noise

T = np.arange(24)
OPERATORS = ["P", "A", "S"]
Z = np.array([[1.0, 0.4, -0.7], [0.8, -0.9, 0.5]])
E = np.array([0.25, 0.7])
PLUS = np.ones((3, 3))


def mean(overlaps, energies, signs=PLUS, parities=PLUS):
    forward, backward = (np.exp(-np.outer(t, energies))[:, :, None, None] for t in (T, 24 - T))
    products = np.einsum("ni,nj->nij", overlaps, overlaps)
    return signs * np.sum(products * (forward + parities * backward), axis=1)


def matrix_input(truth, fit, **sections):
    scatter = noise(400, 9 * 24, near=0.5).reshape(400, 3, 3, 24).transpose(0, 3, 1, 2)
    samples = truth + 0.01 * np.abs(truth[:, :1, :1]) * (scatter + scatter.swapaxes(2, 3))
    data = {"c": {"samples": samples, "matrix": OPERATORS, "period": 24}}
    return {"data": data, "fit": fit, "bootstrap": QUICK, "calibration": False, **sections}


def elements(**changes):
    names = [f"{a}_{b}" for i, a in enumerate(OPERATORS) for b in OPERATORS[i:]]
    usual = {"model": "cosh", "range": [2, 9]}
    return {f"c_{name}": usual | changes.get("all", {}) | changes.get(name, {}) for name in names}


def assert_found(result, states=1):
    truth = {f"Z{n}_{name}": Z[n, i] for n in range(states) for i, name in enumerate(OPERATORS)}
    truth |= {"E0": E[0]} | ({"dE1": E[1] - E[0]} if states > 1 else {})
    assert set(result.parameters) == set(truth)
    for name, value in truth.items():
        found = result.parameters[name]
        assert abs(found.value - value) < 4 * found.error < 0.2 * abs(value), name


@pytest.mark.parametrize("label", [None, "pion"])
def test_a_range_and_a_parity_for_each_element(label):
    parities = np.array([[1, -1, 1], [-1, 1, -1], [1, -1, 1]])
    fit = elements(
        all={"states": 2, "energies": label},
        P_P={"range": [1, 12]},
        P_A={"model": "sinh", "range": [3, 8]},
        A_S={"model": "sinh", "range": [14, 22], "step": 2},
    )
    given = matrix_input(mean(Z, E, parities=parities), fit, covariance="uncorrelated")
    result = hpc_qpv.run(given)
    assert_found(result, states=2)
    assert "negative_correlator" not in codes(result)

    samples, used = given["data"]["c"]["samples"], np.zeros((24, 3, 3), bool)
    for name, entry in fit.items():
        (first, last), place = entry["range"], tuple(map(OPERATORS.index, name.split("_")[1:]))
        used[(slice(first, last + 1, entry.get("step")), *place)] = True
    data, error = samples.mean(axis=0), samples.std(axis=0, ddof=1) / 20
    plain = least_squares(
        lambda v: ((mean(v[2:].reshape(2, 3), v[:2], parities=parities) - data) / error)[used],
        np.append(E, Z),
    )
    assert result.q2 == pytest.approx(2 * plain.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("signs", "fit", "is_told"),
    [
        (-PLUS, {"c": {"model": "cosh", "range": [2, 9]}}, True),
        (-PLUS, {"c": {"model": "cosh", "range": [2, 9], "sign": -1}}, False),
        (np.array([[1, 1, 1], [1, -1, -1], [1, -1, -1]]), elements(), True),
        (np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1]]), elements(A_S={"sign": -1}), False),
    ],
)
def test_signs(signs, fit, is_told):
    result = hpc_qpv.run(matrix_input(mean(Z[:1], E[:1], signs), fit))
    assert_found(result)
    assert ("negative_correlator" in codes(result)) == is_told


@pytest.mark.parametrize(("sign", "stated"), [(-1, None), (1, [1, 1])])
def test_the_sign_of_oscillating_states(sign, stated):
    truth = mean(Z[:1], E[:1]) + sign * (-1.0) ** T[:, None, None] * mean(Z[1:], E[1:])
    fit = {"c": {"model": "cosh", "range": [2, 9], "oscillating": 1, "sign": stated}}
    analysis = analysis_of(matrix_input(truth, fit))
    assert analysis.fit.q2 < 2 * analysis.dof


@pytest.mark.parametrize(
    ("fit", "names"),
    [
        ({"c_P_P": {}, "c_A_A": {}}, "c_P_P_Z0_P c_P_P_E0 c_A_A_Z0_A c_A_A_E0"),
        ({"c_P_P": {}, "c_P_A": {}, "d": {}}, "c_Z0_P c_E0 c_Z0_A d_A0 d_E0"),
        (
            {"c_P_P": {"energies": "e"}, "c_P_A": {}, "d": {"energies": "e"}},
            "c_Z0_P E0 c_Z0_A d_A0",
        ),
    ],
)
def test_the_names_of_what_is_shared(fit, names):
    fit = {name: {"model": "cosh", "range": [2, 9], **entry} for name, entry in fit.items()}
    given = matrix_input(mean(Z[:1], E[:1]), fit)
    given["data"]["d"] = {"derived": "c_S_S"}
    assert analysis_of(given).problem.parameters.names == tuple(names.split())


def test_operators_and_indices_in_one_formula():
    truth = mean(Z, E)
    shorthand = analysis_of(matrix_input(truth, {"c": {"model": "cosh", "states": 2}}))
    define = {"state[n, t]": "Z_{i}[n] * Z_{j}[n] * exp(-E[n]*t)"}
    model = "sum(state[n, t] + state[n, period - t] for n in range(2))"
    starts = {f"Z_{name}[{n}]": Z[n, i] for n in range(2) for i, name in enumerate(OPERATORS)}
    starts |= {"E[0]": 0.2, "E[1]": 0.8}
    written = analysis_of(
        matrix_input(truth, {"c": {"model": model}}, define=define, parameters=starts)
    )
    assert written.fit.q2 == pytest.approx(shorthand.fit.q2, rel=1e-8)


def test_a_formula_may_average_halves_that_are_equal_already():
    half = mean(Z[:1], E[:1])[:13, 0, 0] * (1 + 0.01 * noise(200, 13))
    data = {"p": {"samples": np.hstack([half, half[:, -2:0:-1]]), "period": 24}}
    data["d"] = {"derived": "(p[t] + p[period - t]) / 2"}
    plain, averaged = (
        analysis_of({"data": data, "fit": {name: {"model": "cosh", "range": [3, 9]}}}).fit.q2
        for name in data
    )
    assert averaged == pytest.approx(plain)
