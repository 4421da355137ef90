"""Correlated priors, and priors and coordinates that are measurements."""

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg import block_diag
from scipy.stats import chi2

import hpc_qpv
from hpc_qpv import InputError
from tests.autocorrelation.fits import ar1
from tests.synthetic import QUICK, codes, decay, noise, run

T = np.arange(8.0)
DESIGN = np.vander(T, 3, increasing=True)
POLYNOMIAL = "sum(a[n] * t**n for n in range(3))"
TRUTH = np.array([1.0, 0.5, -0.1])
SAMPLES = DESIGN @ TRUTH + noise(150, 8, near=0.3)

CENTRE, WIDTH = np.array([1.1, 0.45, -0.09]), np.array([0.1, 0.05, 0.004])
CORRELATION = np.array([[1, 0.7, -0.5], [0.7, 1, 0], [-0.5, 0, 1]])
PRIORS = {f"a[{n}]": {"prior": [CENTRE[n], WIDTH[n]]} for n in range(3)}
PRIORS["a[0]"] |= {"correlation": {"a[1]": 0.7, "a_2": -0.5}}


def least_squares(design, data, covariance):
    """The parameters, their errors and q² of a linear model."""
    inverse = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ inverse @ design)
    values = spread @ design.T @ inverse @ data
    residual = data - design @ values
    return values, np.sqrt(np.diag(spread)), residual @ inverse @ residual


def values_and_errors(result, names):
    return np.array([(result.parameters[n].value, result.parameters[n].error) for n in names]).T


def test_correlated_priors_give_the_normal_posterior():
    of_data, of_priors = np.cov(SAMPLES.T) / 150, CORRELATION * np.outer(WIDTH, WIDTH)
    mean = SAMPLES.mean(axis=0)
    values, errors, q2 = least_squares(
        np.vstack([DESIGN, np.eye(3)]), np.append(mean, CENTRE), block_diag(of_data, of_priors)
    )
    result = run(
        SAMPLES,
        POLYNOMIAL,
        parameters=PRIORS,
        covariance={"frozen": True},
        bootstrap={"priors": "drawn", "replicas": 8_000},
        errors={"replicas": 4_000},
    )
    found = values_and_errors(result, ["a_0", "a_1", "a_2"])
    assert (result.q2, result.dof) == (pytest.approx(q2), 8)
    assert found[0] == pytest.approx(values)
    assert found[1] == pytest.approx(errors, rel=0.04)
    assert result.prior_q2 == pytest.approx(
        (values - CENTRE) @ np.linalg.solve(of_priors, values - CENTRE)
    )
    assert result.p.bootstrap.value == pytest.approx(chi2.sf(q2, 8), abs=0.025)


def test_the_priors_of_lsqfit_give_its_fit():
    gvar, lsqfit = pytest.importorskip("gvar"), pytest.importorskip("lsqfit")
    samples, t = decay() + 0.01, np.arange(12)
    joint = gvar.gvar([2.05, 0.0, np.log(0.31)], CORRELATION * np.outer(*[[0.03, 0.02, 0.01]] * 2))
    prior = gvar.BufferDict({"a": joint[:2], "log(m)": joint[2]})
    theirs = lsqfit.nonlinear_fit(
        data=gvar.gvar(samples.mean(axis=0), np.cov(samples.T) / len(samples)),
        prior=prior,
        fcn=lambda p: p["a"][0] * np.exp(-p["m"] * t) + p["a"][1],
        tol=1e-12,
    )
    ours = run(samples, "a[0] * exp(-m*t) + a[1]", parameters=prior)
    assert (ours.q2, ours.dof) == (pytest.approx(theirs.chi2), theirs.dof)
    assert ours.parameters.m.value == pytest.approx(theirs.p["m"].mean)
    assert ours.log_gbf == pytest.approx(theirs.logGBF, abs=1e-4)


def with_entries(data, parameters, **sections):
    return hpc_qpv.run(
        {
            "data": {"y": {"samples": SAMPLES}, **data},
            "fit": {"y": {"model": POLYNOMIAL}},
            "parameters": parameters | {"a[n]": {}},
            "bootstrap": QUICK,
            "calibration": False,
            **sections,
        }
    )


def test_a_measured_prior_keeps_its_correlation_with_the_data():
    slopes = 0.5 + 0.3 * (SAMPLES[:, 3:5] - DESIGN[3:5] @ TRUTH) + 0.1 * noise(150, 2, seed=1)
    both = np.column_stack([SAMPLES, slopes[:, 1]])
    design, covariance = np.vstack([DESIGN, [0, 1, 0]]), np.cov(both.T) / 150
    values, _, q2 = least_squares(design, both.mean(axis=0), covariance)
    result = with_entries({"b": {"samples": slopes}}, {"a[1]": {"prior": "b[1]"}})
    assert (result.q2, result.dof) == (pytest.approx(q2), 6)
    assert values_and_errors(result, ["a_0", "a_1", "a_2"])[0] == pytest.approx(values)


def test_an_earlier_result_is_a_prior_with_its_correlations():
    slopes = 0.5 + 0.3 * (SAMPLES[:, 3:6] - DESIGN[3:6] @ TRUTH) + 0.1 * noise(150, 3, seed=1)
    weights = np.linalg.inv(np.cov(slopes.T)).sum(axis=0)
    fitted = slopes @ weights / weights.sum()
    # Weights from the same samples leave the fluctuations too small by dof/N.
    both = np.column_stack([SAMPLES, fitted.mean() + (fitted - fitted.mean()) / (1 - 2 / 150)])
    design, covariance = np.vstack([DESIGN, [0, 1, 0]]), np.cov(both.T) / 150
    values, errors, q2 = least_squares(design, both.mean(axis=0), covariance)
    earlier = {"result": run(slopes, "constant"), "key": "c"}
    result = with_entries({"b": earlier}, {"a[1]": {"prior": "b"}})
    found = values_and_errors(result, ["a_0", "a_1", "a_2"])
    assert result.q2 == pytest.approx(q2)
    assert found[0] == pytest.approx(values)
    assert found[1] == pytest.approx(errors, rel=0.12)


def test_an_earlier_result_is_a_prior_with_its_autocorrelation():
    """The prior is so narrow that it alone makes the error. AR(1) 0.8 has 2 τ_int = 9."""
    slopes = 0.5 + 0.01 * ar1(np.random.default_rng(0), 0.8, 8_000, 2)
    earlier = {"result": run(slopes, "constant", entry={"ensemble": "fine"}), "key": "c"}
    result = with_entries({"b": earlier}, {"a[1]": {"prior": "b"}}, errors="gamma")
    naive = slopes.mean(axis=1).std() / np.sqrt(8_000)
    assert result.parameters.a_1.error == pytest.approx(3 * naive, rel=0.15)


def test_published_values_are_correlated_priors_that_the_null_draws():
    stated, centre = CORRELATION * np.outer(WIDTH, WIDTH) * 25, CENTRE
    priors = {f"a[{n}]": {"prior": f"b[{n}]"} for n in range(3)}
    covariance = block_diag(np.cov(SAMPLES.T) / 150, stated)
    data = np.append(SAMPLES.mean(axis=0), centre)
    q2 = least_squares(np.vstack([DESIGN, np.eye(3)]), data, covariance)[2]
    result = with_entries(
        {"b": {"values": centre, "covariance": stated}},
        priors,
        covariance={"frozen": True},
        bootstrap={"replicas": 8_000, "outer": 0},
    )
    assert result.q2 == pytest.approx(q2)
    assert result.p.bootstrap.value == pytest.approx(chi2.sf(q2, 8), abs=0.025)
    assert abs(chi2.sf(q2, 8) - chi2.sf(q2, 5)) > 0.1


@pytest.mark.parametrize(("weight", "is_told"), [("1 + t", True), ([1.0] * 9, False)])
def test_a_formula_of_weights_is_said_to_weigh_a_measured_prior(weight, is_told):
    data, priors = {"b": {"values": 0.5, "errors": 0.1}}, {"a[1]": {"prior": "b"}}
    result = with_entries(data, priors, covariance={"kind": "fixed", "weight": weight})
    assert ("prior_weight" in codes(result)) == is_told


def test_earlier_results_and_values_as_x_give_the_effective_variance():
    y, y_error = np.array([1.2, 1.45, 2.1, 2.35, 3.0]), np.array([0.1, 0.05, 0.1, 0.08, 0.1])
    earlier = [
        run(x + 0.5 * noise(100, 3, seed), "constant", entry={"ensemble": f"e{seed}"})
        for seed, x in enumerate((0.1, 0.25))
    ]
    x, x_error = np.array(
        [
            *(
                (one.parameters.c.value, np.linalg.inv(one.arrays["data/covariance"]).sum() ** -0.5)
                for one in earlier
            ),
            *((0.5, 0.02), (0.7, 0.04), (1.0, 0.0)),
        ]
    ).T
    x_error[:2] /= 1 - 2 / 100
    data = {
        "y": {"values": y, "errors": y_error},
        "light": {"result": earlier[0], "key": "c"},
        "strange": {"result": earlier[1], "key": "c"},
        "heavy": {"values": x[2:4], "errors": x_error[2:4]},
    }
    fit = {"y": {"model": "a + b*x", "x": ["light", "strange", "heavy[0]", "heavy[1]", 1.0]}}
    result = hpc_qpv.run({"data": data, "fit": fit, "bootstrap": QUICK, "calibration": False})
    york = optimize.least_squares(
        lambda v: (y - v[0] - v[1] * x) / np.hypot(y_error, v[1] * x_error), [1, 2]
    )
    assert (result.q2, result.dof) == (pytest.approx(2 * york.cost, rel=1e-6), 3)
    assert result.parameters.b.value == pytest.approx(york.x[1], rel=1e-4)
    assert result.arrays["data/x"][:5] == pytest.approx(x)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a_0": {"prior": "B"}}, "parameters.a_0.prior: 'B' is not a data entry. Did you mean b"),
        ({"a_0": {"prior": "b"}}, r"b has the columns 0\.\.1. Name one, as b\[0\]"),
        ({"a_0": {"prior": "b[2]"}}, "has the columns"),
        ({"a_0": {"prior": "y[0]"}}, "y is fitted"),
        ({"a_*": {"prior": "b[0]"}}, "applies to a_0, a_1, a_2"),
        ({"a_0": {"prior": "b[0]"}, "a_1": {"prior": "b[0]"}}, r"b\[0\] is fitted twice"),
        ({"a_0": {"prior": "b[0]", "correlation": {"a_1": 0.1}}}, "needs prior or log_prior"),
        ({"a_0": {"prior": [0, 1], "correlation": {"a_1": 0.1}}}, "a_1 is not another free"),
        ({"a_0": {"prior": [0, 1], "correlation": {"a_1": 1}}}, "less than 1"),
        (PRIORS | {"a[1]": {"prior": [0, 1], "correlation": {"a_0": 0.6}}}, "two values"),
        (PRIORS | {"a[1]": {"prior": [0, 1], "correlation": {"a_2": 0.6}}}, "contradict"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(InputError, match=message):
        with_entries({"b": {"samples": noise(150, 2, seed=1)}}, parameters)
