import numpy as np
import pytest

from tests.analyses.scan.inputs import MASS, correlator, scanned

BLOCKS = {"block": [1, 2, 4, 8, 16, 32, 64]}


def test_the_average_covers_the_true_mass():
    quick = ["bootstrap.replicas=200", "errors.method=gamma"]
    pulls, first = [], []
    for seed in range(25):
        summary = scanned({"t_min": [0, 2, 4, 6]}, correlator(seed, excited=0.1), quick).summary
        for found, entry in ((pulls, summary["averages"][0]), (first, summary["points"][0])):
            if mass := entry["parameters"].get("E0"):
                found.append((mass["value"] - MASS) / mass["error"])
    assert len(pulls) >= 22
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5
    assert np.mean(first) > 5


def test_an_unstable_fit_of_no_weight_does_not_rule_the_error():
    summary = scanned({"states": [1, 2], "t_min": [0, 3, 5]}, correlator(excited=0.2)).summary
    fits = [point for point in summary["points"] if point["status"] == "ok"]
    expected = sum(point["weight"] * point["quoted"]["E0"]["error"] for point in fits)
    (average,) = summary["averages"]
    assert average["parameters"]["E0"]["statistical"] == pytest.approx(expected)
    assert average["partial"].keys() >= {"A1", "dE1", "E1"}


@pytest.mark.parametrize(("excited", "is_said"), [(0.0, False), (0.5, True)])
def test_the_average_says_when_the_fits_with_most_states_carry_it(excited, is_said):
    priors = {"A*": {"log_prior": [1, 1.5]}, "dE*": {"log_prior": [0.5, 0.8]}}
    scan = {"states": [1, 2], "t_min": [0]}
    (average,) = scanned(scan, correlator(excited=excited), parameters=priors).summary["averages"]
    assert ("Compare with a fit of 3 states" in average["text"]) == is_said


PRIOR = "parameters.E0.prior=[0.3, 0.1]"


@pytest.mark.parametrize(
    ("samples", "override", "is_rescaled"),
    [
        (correlator(), "bin=1", False),
        (correlator(), "covariance=uncorrelated", True),
        (correlator(count=40), "bin=1", True),
        (correlator(count=2000, coefficient=0.6), "bootstrap.block=40", True),
        (correlator(count=2000, coefficient=0.6), PRIOR, True),
        (correlator(count=4000, coefficient=0.6), "bin=25", False),
    ],
)
def test_q2_is_rescaled_wherever_it_is_no_chi2(samples, override, is_rescaled):
    summary = scanned({"t_min": [0, 1, 2]}, samples, [override], calibration=False).summary
    (average,), points = summary["averages"], summary["points"]
    assert (average["valid"], average["rescaled"]) == (True, is_rescaled)
    if is_rescaled:
        weights = np.exp([one["rescaled"]["dof"] - one["rescaled"]["q2"] / 2 for one in points])
        assert [one["weight"] for one in points] == pytest.approx(weights / weights.sum())


def test_a_scan_of_bad_fits_has_no_average_and_quotes_the_best():
    summary = scanned({"t_min": [0, 1, 2]}, None, ["fit.c.model=constant"]).summary
    (average,) = summary["averages"]
    assert "all have p below" in average["text"]
    assert (average["valid"], average["parameters"]) == (False, {})
    assert {point["weight"] for point in summary["points"]} == {None}
    assert summary["quoted"]["c"]["error"] == summary["points"][2]["quoted"]["c"]["error"]
    assert summary["verdict"]["level"] == "rejected"
    assert "no_average" in [warning["code"] for warning in summary["warnings"]]


def plateau_of(scan, coefficient, count=2048):
    samples = correlator(count=count, coefficient=coefficient)
    record = scanned(scan, samples, ["bootstrap.replicas=4000", "errors.replicas=1000"])
    (line,) = record.summary["plateaus"]
    return line


@pytest.mark.parametrize("axis", ["block", "bin"])
def test_independent_samples_have_a_plateau_from_1(axis):
    line = plateau_of({axis: [8, 1, 2, 4]}, 0.0)
    assert line["p"] == line["errors"] == {"first": 1, "last": 8}
    assert line["points"] == [1, 2, 3, 0]


def test_a_plateau_begins_beyond_the_autocorrelation():
    line = plateau_of(BLOCKS, 0.5)
    # Blocks of B lose 1.33 / B of the variance.
    assert line["p"]["first"] == 16
    assert line["errors"]["first"] in (8, 16)
    assert line["p"]["last"] == line["errors"]["last"] == 64


def test_a_long_autocorrelation_has_no_plateau():
    line = plateau_of(BLOCKS, 0.95, count=1024)
    assert line["p"] is line["errors"] is None
    assert line["text"].startswith("p has no plateau; the errors have no plateau.")


def test_errors_that_grow_with_the_bin_are_no_plateau():
    """Christ–Eranki–Kelly Fig. 17: few bins make the covariance of many points noisy."""
    samples = np.random.default_rng(1).normal(size=(1536, 50))
    overrides = ["fit.c.model=constant", "fit.c.range=[0, 49]"]
    summary = scanned({"bin": [1, 2, 3, 4, 16]}, samples, overrides).summary
    assert summary["points"][-1]["status"] == "ok"
    assert summary["plateaus"][0]["errors"] == {"first": 1, "last": 4}


@pytest.mark.parametrize(("model", "valid"), [("constant", False), ("exp", True)])
def test_few_replicas_do_not_let_hopeless_fits_be_averaged(model, valid):
    overrides = [f"fit.c.model={model}", "bootstrap.replicas=50"]
    (average,) = scanned({"t_min": [0, 1]}, None, overrides).summary["averages"]
    assert average["valid"] == valid
