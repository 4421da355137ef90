import json

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.scan import fits
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.core.diagnostics import FitError, InputError
from tests.analyses.scan.inputs import MASS, correlator, labels, scanned, settings
from tests.synthetic import noise


def warnings_of(record):
    return {warning["code"]: warning["message"] for warning in record.summary["warnings"]}


def test_every_point_is_what_run_gives():
    scan = {"t_min": [3, 5], "block": [1, 7], "bin": [2], "covariance": ["correlated", "shrinkage"]}
    record = scanned(scan, calibration=False)
    assert len(record.summary["points"]) == 8
    for index, (t_min, block, size, kind) in enumerate(labels(record)):
        given = settings(bin=size, covariance=kind, calibration=False)
        given["fit"]["c"]["range"][0], given["bootstrap"]["block"] = t_min, block
        alone, point = hpc_qpv.run(given).summary, record.summary["points"][index]
        for key in ("q2", "dof", "p", "verdict", "n_samples", "expected_q2"):
            assert point[key] == alone[key]
        assert point["parameters"]["E0"].items() >= alone["parameters"]["E0"].items()
        assert record.arrays["scan/p"][index] == alone["p"]["bootstrap"]["value"]
        assert record.arrays["scan/errors"][index, 1] == alone["parameters"]["E0"]["error"]


def test_long_points_on_all_ranks_give_the_same(monkeypatch):
    scan = {"t_min": [3, 5, 20], "states": [1]}
    dealt = scanned(scan)
    monkeypatch.setattr(fits, "SHARED_ABOVE", 0)
    together = scanned(scan)
    assert together.summary == dealt.summary
    np.testing.assert_array_equal(together.arrays["scan/resampled"], dealt.arrays["scan/resampled"])


def test_without_a_section_t_min_varies_and_the_input_is_the_reference():
    given = settings(bootstrap={"replicas": 100})
    record = ScanStep.of(given).run_inline()
    assert labels(record) == [(t_min,) for t_min in range(10)]
    assert record.summary["reference"] == 4
    assert record.summary["points"][0]["p"]["bootstrap"]["stat_error"] is None


def test_all_ranges_are_those_with_a_degree_of_freedom():
    record = scanned({"range": "all"}, correlator()[:, :6], ["bootstrap.replicas=50"])
    assert labels(record) == [(first, last) for first in range(4) for last in range(first + 2, 6)]
    assert {point["status"] for point in record.summary["points"]} == {"ok"}


def test_failed_points_are_marked_rows():
    samples = correlator()
    samples[7, 1] = np.nan
    record = scanned({"t_min": [1, 4, 10], "bin": [1, 40]}, samples)
    points = record.summary["points"]
    assert [point["status"] == "ok" for point in points] == [False, False, True] + [False] * 3
    assert "singular" in points[3]["reason"]
    assert "no degrees of freedom" in points[4]["reason"]
    np.testing.assert_array_equal(np.isfinite(record.arrays["scan/q2"]), np.arange(6) == 2)
    json.dumps(record.summary, allow_nan=False)


@pytest.mark.parametrize(("scan", "kind"), [({"t_min": [11]}, InputError), ({"bin": 40}, FitError)])
def test_a_scan_without_any_fit_is_an_error(scan, kind):
    with pytest.raises(kind, match="every fit failed"):
        scanned(scan)


def test_p_against_a_fixed_parameter_peaks_at_the_fit():
    record = scanned({"parameters.E0.fixed": {"first": 0.296, "last": 0.304, "step": 0.002}})
    p = record.arrays["scan/p"]
    assert labels(record)[p.argmax()] == (MASS,)
    assert max(p[0], p[-1]) < 0.01 < p.max()
    assert record.summary["averages"] == []


def test_settings_for_other_models_are_skipped():
    record = scanned(
        {"states": [1, 2], "t_min": [0]},
        correlator(excited=0.5),
        parameters={"dE1": {"prior": [0.9, 0.3]}},
        functions={"ratio": "A1 / A0"},
    )
    one, two = record.summary["points"]
    assert (one["prior_q2"], one["functions"]) == (None, {})
    assert two["prior_q2"] > 0
    assert two["functions"]["ratio"]["value"] == pytest.approx(0.5, abs=0.05)
    assert (one["skipped"], two["skipped"]) == (["parameters.dE1", "functions.ratio"], [])


@pytest.mark.parametrize("block", ["auto", None])
def test_a_chosen_block_is_the_same_for_all_points(block):
    samples, bootstrap = correlator(count=1000, coefficient=0.5), {"replicas": 50, "outer": 0}
    record = scanned({"t_min": [0, 4, 8]}, samples, bootstrap=bootstrap | {"block": block})
    alone = hpc_qpv.run(settings(samples, bootstrap=bootstrap | {"block": "auto"}))
    assert {point["block"] for point in record.summary["points"]} == {alone.block}
    assert alone.block > 1
    assert f": {alone.block}, as " in warnings_of(record)["scan_block"]
    assert record.summary["points"][0]["ensembles"]["default"]["block_reason"]
    assert not any("bootstrap.block" in message for message in warnings_of(record).values())


def test_a_plain_scan_is_not_calibrated_and_has_no_warning():
    record = scanned({"t_min": [4, 5]}, correlator(count=1000), ["bootstrap.replicas=40000"])
    assert [point["p"]["calibrated"] for point in record.summary["points"]] == [None, None]
    assert warnings_of(record) == {}
    assert record.summary["verdict"] == {
        "level": "consistent",
        "text": "2 fits: 2 consistent with the data.",
    }


def test_the_arrays_hold_the_numbers_of_a_calibrated_scan():
    record = scanned({"t_min": [4, 6]}, calibration={"ensembles": 100, "replicas": 32})
    arrays = {name.removeprefix("scan/"): array for name, array in record.arrays.items()}
    assert (arrays["names"].tolist(), arrays["settings"].tolist()) == (["A0", "E0"], [["4"], ["6"]])
    for i, point in enumerate(record.summary["points"]):
        p, best, mass = (
            point["p"]["bootstrap"],
            point["p"]["recommended"],
            point["parameters"]["E0"],
        )
        assert best["method"] == "calibrated"
        keys = ("q2", "dof", "p_error", "p_recommended", "p_recommended_error")
        expected = [point["q2"], point["dof"], p["mc_error"], best["value"], best["error"]]
        assert [arrays[key][i] for key in keys] == expected
        assert arrays["values"][i, 1] == mass["value"]
        assert arrays["calibrated_errors"][i, 1] == mass["calibrated_error"]
        assert arrays["resampled"][i, :, 1].std() == pytest.approx(mass["error"], rel=0.01)


def test_the_points_warnings_are_counted_but_for_those_of_a_bad_fit():
    record = scanned({"t_min": [0], "block": [1, 7, 9]}, correlator(excited=0.2))
    warnings = warnings_of(record)
    assert warnings["samples_dropped"].startswith("In 2 of 3 fits, first at t_min = 0, block = 7")
    assert "few_exceeding" in [each["code"] for each in record.summary["points"][0]["warnings"]]
    assert "few_exceeding" not in warnings


def test_a_rejected_fit_keeps_to_itself_that_it_lies_off_the_data():
    spoilt = np.exp(-MASS * np.arange(12)) * (1 + 0.05 * noise(240, 12, near=0.999))
    spoilt[:, 0] *= 1.1
    record = scanned({"t_min": [0, 4]}, spoilt)
    assert "fit_off_the_data" in [each["code"] for each in record.summary["points"][0]["warnings"]]
    assert "fit_off_the_data" not in warnings_of(record)


@pytest.mark.parametrize("method", ["bootstrap", "jackknife"])
def test_a_difference_has_the_error_of_the_closed_form(method):
    samples = 1 + correlator() / np.exp(-MASS * np.arange(12))
    record = scanned(
        {"t_min": [4, 5], "block": [1, 2]},
        samples,
        ["fit.c.model=constant", "errors.replicas=4000", f"errors.method={method}"],
        covariance={"kind": "fixed", "weight": "1"},
    )
    own, other_block, shorter, _ = (p["parameters"]["c"] for p in record.summary["points"])
    direct = samples[:, 5:].mean(axis=1) - samples[:, 4:].mean(axis=1)
    assert shorter["difference"]["value"] == pytest.approx(direct.mean())
    assert shorter["difference"]["error"] == pytest.approx(
        direct.std(ddof=1) / np.sqrt(240), rel=0.04 if method == "bootstrap" else 1e-6
    )
    assert shorter["difference"]["error"] < 0.2 * own["error"]
    assert own["difference"] is other_block["difference"] is None


def test_a_difference_on_few_blocks_has_the_error_of_their_means():
    samples = 1 + correlator() / np.exp(-MASS * np.arange(12))
    overrides = ["fit.c.model=constant", "errors.replicas=8000", "bootstrap.block=60"]
    fixed = {"kind": "fixed", "weight": "1"}
    _, shorter = scanned({"t_min": [4, 5]}, samples, overrides, covariance=fixed).summary["points"]
    direct = (samples[:, 5:].mean(axis=1) - samples[:, 4:].mean(axis=1)).reshape(4, 60).mean(axis=1)
    error = shorter["parameters"]["c"]["difference"]["error"]
    assert error == pytest.approx(direct.std(ddof=1) / 2, rel=0.03)


def test_the_jackknife_of_a_fit_with_priors_gives_no_difference():
    prior = {"E0": {"prior": [MASS, 0.1]}}
    record = scanned({"t_min": [4, 5]}, None, ["errors.method=jackknife"], parameters=prior)
    assert record.summary["points"][1]["parameters"]["E0"]["difference"] is None


def test_other_seeds_share_no_resamples():
    points = scanned({"bootstrap.seed": [1, 2]}).summary["points"]
    assert points[1]["parameters"]["E0"]["difference"] is None
