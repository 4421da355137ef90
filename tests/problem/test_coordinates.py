"""Named coordinates, keep and fitted, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import hpc_qpv
from hpc_qpv.config.load import load_settings, with_overrides
from hpc_qpv.core.record import Record
from hpc_qpv.derived.observables import Observables
from hpc_qpv.estimates.load import load_data
from hpc_qpv.problem.terms import fitted_terms, pinned
from hpc_qpv.report.kinds import outline_of
from tests.derived.toys import analysis, refusal, run, settings

A = np.repeat([0.12, 0.09, 0.06], 3)
M2 = np.array([0.10, 0.05, 0.02, 0.09, 0.06, 0.03, 0.11, 0.07, 0.04])
L = np.array([24, 32, 48, 32, 24, 64, 48, 64, 32])
MODEL = "y0 + c*m2 + d*a**2 + e*exp(-L*a)"


def truth(p, m2, a, size):
    return p[0] + p[1] * m2 + p[2] * a**2 + p[3] * np.exp(-size * a)


def measurements(count=40):
    """Of shape (ensembles, samples, 2): y and m2, which are correlated."""
    draws = np.random.default_rng(1).standard_normal((len(A), count, 2))
    means = np.column_stack([truth([1, 2, 8, 0.5], M2, A, L), M2])
    return means[:, None] + draws @ [[0.02, 0.006], [0, 0.008]]


def values_input(**entry):
    y = truth([1, 2, 8, 0.5], M2, A, L) + 0.004 * np.sin(np.arange(9) ** 2)
    data = {
        "y": {"values": y, "errors": [0.004] * 9},
        "pion2": {"values": M2, "errors": [0.001] * 9},
    }
    x = {"m2": "pion2", "a": A, "L": L}
    return data, {"y": {"x": x, "model": "y0 + c*m2 + d*a**2", **entry}}


def plain_limit(samples, covariances):
    """The true m2 are fitted too, with each ensemble's 2 × 2 covariance."""
    means = np.array([one.mean(axis=0) for one in samples])
    whiteners = np.linalg.inv(np.linalg.cholesky(covariances))

    def residuals(p):
        model = np.column_stack([truth(p, p[4:], A, L), p[4:]])
        return np.einsum("eij,ej->ei", whiteners, means - model).ravel()

    found = least_squares(residuals, [1, 2, 8, 0.5, *M2], method="lm", xtol=1e-14, ftol=1e-14)
    return found.x[0] + 0.018 * found.x[1], 2 * found.cost


def test_a_limit_in_three_coordinates_agrees_with_a_plain_jackknife():
    samples = measurements(count=20)
    data = {
        f"e{n}": {"samples": one, "time_axis": 1, "ensemble": f"e{n}"}
        for n, one in enumerate(samples)
    }
    for name, column in (("y", 0), ("pion2", 1)):
        data[name] = {"derived": [f"e{n}[{column}]" for n in range(9)]}
    result = run(
        data,
        {"y": {"x": {"m2": "pion2", "a": A, "L": L}, "model": MODEL}},
        functions={"limit": "fitted(y, m2=0.018, a=0, L=1) - e"},
        errors="jackknife",
        covariance={"frozen": True},
        bootstrap={"block": 1},
    )
    covariances = np.array([np.cov(one.T) / len(one) for one in samples])
    value, q2 = plain_limit(samples, covariances)
    variance = 0.0
    for n, one in enumerate(samples):
        left_out = ([*samples[:n], np.delete(one, k, 0), *samples[n + 1 :]] for k in range(20))
        variance += 19 * np.var([plain_limit(each, covariances)[0] for each in left_out])
    assert (result.q2, result.dof) == (pytest.approx(q2, rel=1e-6), 5)
    assert result.functions.limit.value == pytest.approx(value, rel=1e-6)
    assert result.functions.limit.error == pytest.approx(np.sqrt(variance), rel=2e-3)


@pytest.mark.parametrize(
    ("keep", "expected"),
    [
        ("a < 0.1 and L >= 32", (A < 0.1) & (L >= 32)),
        ("a**2 <= 0.0081 or not m2 > cut", (A < 0.1) | (M2 <= 0.055)),
        ("0.025 < m2 < 0.105", (M2 > 0.025) & (M2 < 0.105)),
        ("t not in [0, 4] and 3*a != 0.27", np.isin(np.arange(9), [1, 2, 6, 7, 8])),
        ("sqrt(m2) * L > 7", np.sqrt(M2) * L > 7),
    ],
)
def test_keep_gives_the_fit_of_those_points_alone(keep, expected):
    data, fit = values_input(keep=keep, model="y0 + c*m2")
    found = analysis(data, fit, define={"cut": 0.055})
    y = data["y"]["values"][expected]
    york = least_squares(
        lambda p: (y - p[0] - p[1] * M2[expected]) / np.hypot(0.004, p[1] * 0.001), [1, 2]
    )
    assert found.fit.q2 == pytest.approx(2 * york.cost, rel=1e-6)
    assert found.dof == expected.sum() - 2
    assert ("unused_definition" in {one.code for one in found.notices}) == ("cut" not in keep)


@pytest.mark.parametrize("a", [A, A[1:8:2]])
def test_coordinates_follow_their_points_through_a_range_a_step_and_a_cut(a):
    data, fit = values_input(range=[1, 7], step=2, keep="t != 3", model="y0 + d*a**2")
    fit["y"]["x"]["a"] = a
    setup = analysis(data, fit).setup
    assert len(setup.problem.points) == 3, "a coordinate that the model lacks is not fitted"
    for name, values in (("a", A), ("m2", M2), ("L", L)):
        assert setup.coordinates[name] == pytest.approx(values[[1, 5, 7]])


def test_pinned_coordinates_stay_with_their_points_when_the_range_moves():
    data, _ = values_input()
    entry = {
        "model": "p + q*x",
        "range": [2, 5],
        "x": [2, 3, 4, 5],
        "x_error": [0.2, 0.3, 0.4, 0.5],
    }
    loaded, source = load_settings(settings(data, {"y": entry}))
    observables = Observables(loaded, load_data(loaded, source).correlators)

    def term(ends):
        moved = with_overrides(pinned(loaded, observables), {"fit.y.range": ends})
        return fitted_terms(moved, observables)[0]

    assert term([3, 5]).given()["x"].tolist() == [3, 4, 5]
    assert term([3, 5]).coordinates["x"].errors[4] == 0.4
    with pytest.raises(hpc_qpv.QpvError, match="t = 6 has no value"):
        term([3, 6])


def test_a_series_own_coordinate_is_x():
    r = np.sqrt([1.0, 2, 3, 4, 5, 6])
    data = {"V": {"values": 0.6 - 0.3 / r + 0.1 * r, "errors": [0.01] * 6, "coordinate": list(r)}}
    fit = {"V": {"model": "V0 - alpha/x + sigma*x", "keep": "x > 1"}}
    result = run(data, fit, functions={"far": "fitted(V, x=3)"})
    assert (result.dof, result.functions.far.value) == (2, pytest.approx(0.8))
    assert "t only counts" in refusal(data, {"V": {"model": "V0 + sigma*t"}})


def test_fitted_takes_formulas_and_times():
    data, fit = values_input()
    data["z"] = {"values": np.exp(-0.3 * np.arange(5)), "errors": [0.01] * 5}
    functions = {
        "limit": "fitted(y, m2=(y0/8)**2, a=0, L=7)",
        "by_hand": "y0 + c*(y0/8)**2",
        "late": "fitted(z, t=10)",
    }
    found = run(data, fit | {"z": {"model": "exp"}}, functions=functions).functions
    assert found.limit.value == pytest.approx(found.by_hand.value)
    assert found.limit.error == pytest.approx(found.by_hand.error)
    assert found.late.value == pytest.approx(np.exp(-3), rel=1e-6)


@pytest.mark.parametrize("show_x", [False, True])
def test_true_coordinates_are_shown_only_on_request(show_x):
    result = run(*values_input(show_x=show_x))
    assert ("pion2[3]" in str(result)) == show_x
    record = Record("fit", result.summary, result.arrays, result.settings)
    (points,) = (table for table in outline_of(record).tables if table.name == "points")
    assert [column.title for column in points.columns[2:5]] == ["m2", "a", "L"]
    assert len(points.rows) == 9 + 9 * show_x
    assert result.parameters["pion2[3]"].coordinate != show_x


def test_a_pattern_gives_no_prior_to_a_true_coordinate():
    found = analysis(*values_input(), parameters={"*": {"prior": [0, 10]}})
    assert found.problem.priors.labels == ("y0", "c", "d")


@pytest.mark.parametrize(
    ("entry", "sections", "expected"),
    [
        ({"keep": "a"}, {}, "fit.y.keep: 'a' is not a condition"),
        ({"keep": "a = 0.09"}, {}, "is not a condition"),
        ({"keep": "a < 0.1 & L > 3"}, {}, "is not arithmetic"),
        ({"keep": "__import__('os') > 1"}, {}, "is not arithmetic"),
        ({"keep": "l > 3"}, {}, "'l' is not a coordinate. Did you mean L?"),
        ({"keep": "a > 1"}, {}, "none of the 9 points"),
        ({"keep": "log(a - 0.1) < 0"}, {}, "undefined at t = 3"),
        ({"x": {"m2": "pion2", "a": [1, 2]}}, {}, "fit.y.x.a: 2 values for 9 points"),
        ({"x": {"m2": "pion", "a": 1}}, {}, "'pion' is not a data entry"),
        ({"x": {"m2": "pion2", "a": [None, *A[1:]]}}, {}, "t = 0 has no value"),
        ({"x": {"t": A}}, {}, "cannot use this as a name"),
        ({"x_error": [1] * 9}, {}, "a data entry with values and errors"),
        ({}, {"define": {"a": 1}}, "a is also under define"),
        ({}, {"functions": {"f": "fitted(y, m2=1)"}}, "also needs a. Write fitted(y, m2=..., a="),
        ({}, {"functions": {"f": "fitted(y, m=1, a=0)"}}, "m is not a coordinate of y"),
        ({}, {"functions": {"f": "fitted(pion2, a=0)"}}, "pion2 is not a fitted entry"),
    ],
)
def test_mistakes(entry, sections, expected):
    assert expected in refusal(*values_input(**entry), **sections)


def test_a_forgotten_coordinate_does_not_become_a_parameter():
    data, fit = values_input()
    data["z"] = data["y"]
    fit["z"] = {"x": {"m2": "pion2"}, "model": fit["y"]["model"]}
    assert "a is a coordinate of y, which this entry does not give" in refusal(data, fit)


def test_a_weight_cannot_name_a_coordinate_that_a_measured_x_lacks():
    covariance = {"kind": "fixed", "weight": "1 / a"}
    told = refusal(*values_input(), covariance=covariance)
    assert "uses a, but pion2" in told
    assert "each of the 18 points" in told
