"""The model average against plain NumPy, and what a scan makes of its fits' verdicts."""

from dataclasses import replace

import numpy as np
import pytest

from hpc_qpv.analyses.scan.findings import Scan
from hpc_qpv.analyses.scan.fits import fit_points
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.analyses.scan.verdict import judge_scan
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.core.p_values import RecommendedP, Verdict
from tests.analyses.scan.inputs import correlator, scanned, settings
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
    assert found["parameters"]["k_0"] == pytest.approx(expected, rel=0.003)
    assert {key: record.summary["quoted"]["k_0"][key] for key in expected} == pytest.approx(
        found["parameters"]["k_0"]
    )
    slopes = {"k_1": weights[terms > 1].sum(), "k_2": weights[terms > 2].sum()}
    assert found["partial"] == pytest.approx(slopes, rel=1e-4)
    assert found["parameters"]["k_0"]["value"] == pytest.approx(weights @ values, rel=1e-6)
    twice = {key: 2 * number for key, number in expected.items()}
    assert found["functions"] == {"twice": pytest.approx(twice, rel=0.003)}
    assert (found["points"], found["withheld_weight"]) == ([*range(6)], 0)


def test_a_constant_that_changes_the_data_is_not_averaged_over():
    data = {"c": {"samples": correlator()}, "d": {"derived": "K * c[t]"}}
    record = scanned({"K": [1, 2]}, data=data, fit={"d": {"model": "exp"}}, define={"K": 1})
    assert record.summary["averages"] == []


@pytest.fixture(scope="module")
def made():
    """One real fit, which the tests below copy with changes."""
    step = ScanStep.of(settings(scan={"t_min": [4]}))
    inputs = step.inputs_alone()
    (fit,) = fit_points(inputs.fitter, inputs.points, inputs.settled, False, InlineExecutor())
    return fit, inputs.points[0]


def summary_of(made, *changes, is_old=False):
    """Of a scan whose fits have these changes; `extra` adds to q², and `mass` changes E0."""
    original, point = made
    fits = []
    for number, change in enumerate(changes):
        summary, change = original.summary, dict(change)
        mass = replace(summary.parameters["E0"], interval=None, **change.pop("mass", {}))
        if level := change.pop("level", None):
            change["verdict"] = Verdict(level=level, text=f"No verdict. Fix {number}.")
        q2 = summary.q2 + change.pop("extra", 0) + 1e-4 * number
        summary = replace(summary, q2=q2, parameters={**summary.parameters, "E0": mass}, **change)
        fits.append(replace(original, summary=summary))
    points = [replace(point, label={"t_min": number}) for number in range(len(fits))]
    return Scan(points, fits, point.settings, is_old).findings("step", [])[0]


def test_the_average_takes_the_quoted_errors(made):
    plain, calibrated = {"error": 1.0}, {"error": 1.0, "calibrated_error": 2.0}
    found = summary_of(made, {"mass": plain}, {"mass": calibrated})
    assert found.averages[0].parameters["E0"].statistical == pytest.approx(1.5, rel=1e-4)
    assert found.quoted["E0"].error == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(("error", "is_poor"), [(2.0, False), (20.0, True)])
def test_an_error_made_by_poor_fits_is_pointed_out(made, error, is_poor):
    found = summary_of(made, {"mass": {"error": 1.0}}, {"mass": {"error": error}, "extra": 4})
    assert ("Poorly determined fits" in found.averages[0].text) == is_poor


@pytest.mark.parametrize("error", [1e9, np.nan])
def test_a_light_fit_that_leaves_a_quantity_undetermined_does_not_ruin_it(made, error):
    wild = {"mass": {"error": error, "value": 1e6}, "extra": 4}
    found = summary_of(made, {"mass": {"error": 1.0}}, wild)
    assert found.quoted["E0"].error == pytest.approx(1.0)
    assert found.averages[0].partial == {"E0": pytest.approx(1 / (1 + np.exp(-2)), rel=1e-4)}


def test_a_ghost_has_no_weight_however_well_it_fits(made):
    ghost = {"mass": {"value": 0.01}, "extra": -3, "warnings": [Notice("ghost_state", "Boo.")]}
    found = summary_of(made, {}, ghost)
    assert [point.weight for point in found.points] == [1, 0]
    assert found.quoted["E0"].value == made[0].summary.parameters["E0"].value
    assert "1 fit is left out for a ghost" in found.averages[0].text
    assert "ghost" in found.points[1].left_out
    alone = summary_of(made, ghost, ghost)
    assert not alone.averages[0].valid
    assert "no_average" in [notice.code for notice in alone.warnings]


def test_a_stored_average_keeps_its_weights_and_errors_and_says_what_is_wrong_with_them(made):
    mass = {"error": 1.0, "calibrated_error": 1.04}
    ghost = {"mass": mass, "warnings": [Notice("ghost_state", "Boo.")]}
    found = summary_of(made, {"mass": mass}, ghost, is_old=True)
    assert [point.weight for point in found.points] == pytest.approx([0.5, 0.5], rel=1e-4)
    assert found.averages[0].parameters["E0"].statistical == pytest.approx(1.0)
    assert "old_average" in [notice.code for notice in found.warnings]


@pytest.mark.parametrize(("recommended", "plain"), [(0.005, 0.3), (0.3, 0.005)])
def test_the_recommended_p_decides_whether_a_fit_can_carry_an_average(made, recommended, plain):
    p = made[0].summary.p
    best = RecommendedP(value=recommended, error=0.001, method="calibrated")
    p = replace(p, recommended=best, bootstrap=replace(p.bootstrap, value=plain))
    assert summary_of(made, {"p": p}).averages[0].valid == (recommended > 0.01)


@pytest.mark.parametrize(
    ("extra", "level", "affects"),
    [(-2, "withheld", True), (2, "consistent", True), (9, "consistent", False)],
)
def test_objections_pass_on_from_the_fits_that_carry_weight(made, extra, level, affects):
    skewed = {"level": "withheld", "extra": extra, "warnings": [Notice("skewed_data", "Skewed.")]}
    found = summary_of(made, {"level": "consistent"}, skewed)
    share, is_withheld = 1 / (1 + np.exp(extra / 2)), level == "withheld"
    assert found.averages[0].withheld_weight == pytest.approx(share, rel=1e-4)
    assert f"carry {share:.0%} of the weight" in found.averages[0].text
    assert found.verdict.level == level
    assert found.verdict.text.endswith("At t_min = 1: Fix 1.") == is_withheld
    assert ("do not quote" in found.averages[0].text) == is_withheld
    effects = [(notice.withholds_verdict, notice.affects_values) for notice in found.warnings]
    assert effects == [(is_withheld, True)] * affects


def test_the_verdict_is_that_of_the_fits_that_carry_the_average(made):
    found = summary_of(made, {"level": "disfavoured"}, {"level": "consistent", "extra": 6})
    assert found.verdict.level == "disfavoured"
    assert found.verdict.text.endswith("Those that are disfavoured carry 95% of the weight.")


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (["rejected", "withheld", "consistent"], "consistent"),
        (["rejected", "withheld", "disfavoured"], "withheld"),
        (["rejected", "disfavoured", "rejected"], "disfavoured"),
        (["rejected"] * 3, "rejected"),
    ],
)
def test_without_weights_the_most_favourable_fit_decides(made, levels, expected):
    fits = [replace(made[0].summary, verdict=Verdict(level=level, text="")) for level in levels]
    verdict = judge_scan({index: ("here", fit) for index, fit in enumerate(fits)}, {})
    assert verdict.level == expected
    assert f"{levels.count('rejected')} rejected" in verdict.text
