"""The model average against plain NumPy, and what a scan makes of its fits' verdicts."""

from dataclasses import replace

import numpy as np
import pytest

from hpc_qpv.analyses.scan.average import average
from hpc_qpv.analyses.scan.summary import ScanSummary
from hpc_qpv.analyses.scan.verdict import judge_scan
from hpc_qpv.core.p_values import RecommendedP, Verdict
from hpc_qpv.core.serialise import from_json
from tests.analyses.scan.inputs import correlator, scanned
from tests.synthetic import noise

T = np.arange(8)
SAMPLES = 1 + 0.004 * T + 0.1 * noise(300, 8, seed=3)
CENTRE, WIDTH = 0.012, 0.003


def polynomial_fit(t_min, terms):
    """The constant, its error, and the data's χ², with a prior on the slope."""
    own = SAMPLES[:, t_min:]
    design, mean = np.vander(T[t_min:], terms, increasing=True), own.mean(axis=0)
    inverse = np.linalg.inv(np.cov(own.T) / len(own))
    prior = np.diag([0, WIDTH**-2, 0][:terms])
    covariance = np.linalg.inv(design.T @ inverse @ design + prior)
    values = covariance @ (design.T @ inverse @ mean + prior @ np.full(terms, CENTRE))
    residuals = mean - design @ values
    return values[0], np.sqrt(covariance[0, 0]), residuals @ inverse @ residuals


@pytest.mark.parametrize(
    ("models", "sections"),
    [
        (
            {"model": ["k_0", "k_0 + k_1*t", "k_0 + k_1*t + k_2*t**2 + held"]},
            {"held": {"fixed": 0}},
        ),
        ({"define.N": [1, 2, 3]}, {}),
    ],
)
def test_the_average_is_that_of_the_information_criterion(models, sections):
    record = scanned(
        {"t_min": [0, 2]} | models,
        SAMPLES,
        fit={"c": {"model": "sum(k[n] * t**n for n in range(N))"}},
        define={"N": 2},
        parameters={"k_0": 1, "k_1": {"prior": [CENTRE, WIDTH]}, "k_2": 0} | sections,
        functions={"twice": "2*k_0"},
        errors="gamma",
        gamma={"window": 0},
    )
    t_min, terms = np.repeat([0, 2], 3), np.tile([1, 2, 3], 2)
    values, errors, chi2 = np.array([*map(polynomial_fit, t_min, terms)]).T
    weights = np.exp(-(chi2 + 2 * terms + 2 * t_min) / 2)
    weights /= weights.sum()
    points, (found,) = record.summary["points"], record.summary["averages"]
    assert found["valid"], found["text"]
    assert points[1]["prior_q2"] > 1
    assert [point["weight"] for point in points] == pytest.approx(weights, rel=1e-4)
    assert record.arrays["scan/weight"] == pytest.approx(weights, rel=1e-4)
    spread = np.sqrt(np.cov(values, aweights=weights, ddof=0))
    expected = {"value": weights @ values, "statistical": weights @ errors, "systematic": spread}
    expected["error"] = np.hypot(weights @ errors, spread)
    assert found["parameters"] == {"k_0": pytest.approx(expected, rel=0.003)}
    assert found["parameters"]["k_0"]["value"] == pytest.approx(weights @ values, rel=1e-6)
    twice = {key: 2 * number for key, number in expected.items()}
    assert found["functions"] == {"twice": pytest.approx(twice, rel=0.003)}
    assert (found["points"], found["withheld_weight"]) == ([*range(6)], 0)


def test_a_constant_that_changes_the_data_is_not_averaged_over():
    data = {"c": {"samples": correlator()}, "d": {"derived": "K * c[t]"}}
    record = scanned({"K": [1, 2]}, data=data, fit={"d": {"model": "exp"}}, define={"K": 1})
    assert record.summary["averages"] == []


@pytest.fixture(scope="module")
def fit():
    return from_json(ScanSummary, scanned({"t_min": [4]}).summary).fits[0]


def with_level(fit, level, **changes):
    return replace(fit, verdict=Verdict(level=level, text="No verdict. Mend it."), **changes)


def with_mass(fit, **changes):
    mass = replace(fit.parameters["E0"], interval=None, **changes)
    return replace(fit, parameters={"E0": mass})


def test_the_average_takes_the_quoted_errors(fit):
    members = {0: with_mass(fit, error=1.0), 1: with_mass(fit, error=1.0, calibrated_error=2.0)}
    assert average({}, members)[0].parameters["E0"].statistical == pytest.approx(1.5)


@pytest.mark.parametrize(("error", "is_poor"), [(2.0, False), (20.0, True)])
def test_an_error_made_by_poor_fits_is_pointed_out(fit, error, is_poor):
    members = {0: with_mass(fit, error=1.0), 1: with_mass(replace(fit, q2=fit.q2 + 4), error=error)}
    assert ("Poorly determined fits" in average({}, members)[0].text) == is_poor


@pytest.mark.parametrize(("recommended", "plain"), [(0.005, 0.3), (0.3, 0.005)])
def test_the_recommended_p_decides_whether_a_fit_can_carry_an_average(fit, recommended, plain):
    best = RecommendedP(value=recommended, error=0.001, method="calibrated")
    p = replace(fit.p, recommended=best, bootstrap=replace(fit.p.bootstrap, value=plain))
    assert average({}, {0: replace(fit, p=p)})[0].valid == (recommended > 0.01)


@pytest.mark.parametrize(("extra_q2", "level"), [(-2, "withheld"), (2, "consistent")])
def test_an_average_that_rests_on_withheld_fits_has_no_verdict(fit, extra_q2, level):
    fits = [with_level(fit, "consistent"), with_level(fit, "withheld", q2=fit.q2 + extra_q2)]
    found, _ = average({}, dict(enumerate(fits)))
    share = 1 / (1 + np.exp(extra_q2 / 2))
    assert found.withheld_weight == pytest.approx(share)
    assert f"carry {share:.0%} of the weight" in found.text
    verdict = judge_scan(list(zip("ab", fits, strict=True)), [found])
    assert verdict.level == level
    assert verdict.text.endswith("At b: Mend it.") == (level == "withheld")
    assert ("do not quote" in found.text) == (level == "withheld")


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (["rejected", "withheld", "consistent"], "consistent"),
        (["rejected", "withheld", "disfavoured"], "withheld"),
        (["rejected", "disfavoured", "rejected"], "disfavoured"),
        (["rejected"] * 3, "rejected"),
    ],
)
def test_a_scan_is_judged_by_its_most_favourable_fit(fit, levels, expected):
    verdict = judge_scan([("here", with_level(fit, level)) for level in levels], [])
    assert verdict.level == expected
    assert f"{levels.count('rejected')} rejected" in verdict.text
