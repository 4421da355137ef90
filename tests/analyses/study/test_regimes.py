"""A quick version of inputs/studies/regimes.yaml."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.report.terminal import summary_text
from tests.analyses.study.studies import record_of, values
from tests.conftest import ROOT

STUDY = YAML(typ="safe").load(ROOT / "inputs" / "studies" / "regimes.yaml")
ENSEMBLES = 80
QUICK = {
    "ensembles": ENSEMBLES,
    "originals": 8,
    "bootstrap": {"replicas": 480, "outer": 0},
    "errors": {"replicas": 96},
    "calibration": {"ensembles": 24, "replicas": 32},
}
# Uniform p-values and honest errors stay within these 99 times in 100.
DISTANCE = 1.63 / ENSEMBLES**0.5
COVERAGE = pytest.approx(0.683, abs=2.6 * (0.683 * 0.317 / ENSEMBLES) ** 0.5)


def slow(number):
    return pytest.param(number, marks=pytest.mark.slow)


def regime(number, **changes):
    cases = {name: case for name, case in STUDY["cases"].items() if name.startswith(str(number))}
    return record_of(STUDY | QUICK | {"cases": cases} | changes)


@pytest.mark.parametrize("number", [1, slow(5), slow(6)])
def test_the_answer_is_right(number):
    found = values(regime(number).summary["points"][0], "answer")
    assert found["distance"] < DISTANCE
    assert found["covers E0"] == COVERAGE
    assert found["withheld"] < 0.1


def test_it_is_not_without_blocks_and_calibration_but_says_so():
    bootstrap = QUICK["bootstrap"] | {"block": 1}
    found = values(regime(1, bootstrap=bootstrap, calibration=False).summary["points"][0], "answer")
    assert found["distance"] > DISTANCE
    assert found["withheld"] > 0.8


@pytest.mark.parametrize("number", [8, 9])
def test_it_is_withheld_and_the_remedy_makes_it_right(number):
    record = regime(number, calibration=False)
    first, then = (values(record.summary["points"][0], key) for key in ("answer", "remedied"))
    assert first["withheld"] > 0.7
    assert then["distance"] < DISTANCE
    assert then["covers E0"] == COVERAGE
    assert np.mean(record.arrays["points/0/ensembles/remedied"][:, 2]) == then["withheld"] < 0.2
    assert "after the remedy" in summary_text(record)


def test_a_true_value_needs_its_result():
    with pytest.raises(InputError, match=r"truth\.mass: .* only A0, E0"):
        regime(1, truth={"mass": 0.3})


def test_a_study_judges_what_a_scan_quotes():
    """Uncorrelated fits cover the mass once the scan reaches beyond the excited state."""
    study = {
        "data": {"C": {"toy": "meson", "times": 12, "excited": [[0.1, 1.3]]}},
        "fit": {"C": {"model": "exp"}},
        "covariance": "uncorrelated",
        "bootstrap": {"replicas": 192},
        "errors": "gamma",
        "scan": {"t_min": [0, 5, 7]},
        "cases": {"late": None, "early": {"scan.t_min": [0]}},
        **{"measure": "answer", "truth": {"E0": 0.3}, "ensembles": 24},
    }
    record = record_of(study)
    late, early = (values(point, "scan") for point in record.summary["points"])
    assert late["covers E0"] == pytest.approx(0.683, abs=2.6 * (0.683 * 0.317 / 24) ** 0.5)
    assert (early["covers E0"], early["rejected"]) == (0, 1)
    assert "What a scan answers" in summary_text(record)
    with pytest.raises(InputError, match="scan: a scan is judged by"):
        record_of(study | {"measure": "bias"})
