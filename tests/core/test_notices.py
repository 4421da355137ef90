"""Warnings know their effects, in new results and in those of earlier releases."""

import pytest

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import inherited_notices, stored_notices
from hpc_qpv.core.serialise import to_json
from hpc_qpv.releases import old_fit_notices


def summary(level, text, *codes):
    warnings = [{"code": code, "message": f"About {code}."} for code in codes]
    return {"verdict": level and {"level": level, "text": text}, "warnings": warnings}


def effects(notices):
    return [(one.code, one.withholds_verdict, one.affects_values) for one in notices]


def test_effects_survive_the_json():
    notices = [
        Notice("new", "", withholds_verdict=True),
        Notice("skewed_data", "", withholds_verdict=False, origin="a"),
    ]
    assert stored_notices({"warnings": to_json(notices)}) == notices


def test_a_release_without_verdicts_gets_the_effects_of_its_codes():
    stored = summary(None, "", "skewed_data", "samples_dropped", "weak_parameters")
    assert effects(inherited_notices(stored, "a")) == [
        ("skewed_data", True, True),
        ("weak_parameters", False, True),
    ]


def test_a_release_with_verdicts_shows_in_them_which_warnings_counted():
    withheld = summary("withheld", "No verdict. About bootstrap_bias.", "bootstrap_bias")
    assert effects(inherited_notices(withheld, "a")) == [("bootstrap_bias", True, False)]
    calibrated = summary("consistent", "Good.", "block_too_short", "bootstrap_bias")
    assert inherited_notices(calibrated, "a") == []


def test_a_withheld_verdict_passes_through_two_results_and_names_the_first():
    second = inherited_notices(summary("withheld", "No verdict. Too few draws."), "first")
    (third,) = inherited_notices({"warnings": to_json(second)}, "second")
    assert (third.message, third.withholds_verdict) == ("In first: Too few draws.", True)


@pytest.mark.parametrize(
    ("changes", "version", "remedies"),
    [
        ({}, 2, ["corrects p"]),
        ({}, 3, []),
        ({"quoted": {}}, 2, []),
        ({"quoted": {}, "warnings": [{"code": "other_minimum"}]}, 2, ["--overwrite"]),
    ],
)
def test_a_stored_fit_is_told_of_the_faults_of_its_release(changes, version, remedies):
    p = {"calibrated": {"value": 0.77}, "bootstrap": {"upper_limit": 0.0015}}
    notices = old_fit_notices({"p": p, "warnings": []} | changes, version)
    assert all(text in one.message for text, one in zip(remedies, notices, strict=True))
