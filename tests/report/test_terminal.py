import io

import pytest
from rich.cells import cell_len

from hpc_qpv.report.notation import with_error
from hpc_qpv.report.terminal import print_summary, summary_text
from hpc_qpv.store.reading import read_record
from tests.launching import launch
from tests.report.conftest import scanned


def words(record):
    return " ".join(summary_text(record).split())


def with_p(record, value, **changes):
    clean = {"mc_error": 1e-4, "stat_error": 1e-4, "interval": [value, value]}
    record.summary["p"]["bootstrap"] |= {"value": value, **clean, **changes}
    record.summary["warnings"] = []
    return record


def test_the_summary_has_the_numbers_of_the_result(fit):
    text, summary = words(fit), fit.summary
    m, p = summary["parameters"]["m"], summary["p"]["bootstrap"]
    assert "pion, t = 2..10: A * exp(-m*t)" in text
    assert f"{summary['q2']:#.4g} for 7 dof (9 points)" in text
    assert f"m {with_error(m['value'], m['error'])}" in text
    assert f"Bootstrap p = {with_error(p['value'], p['mc_error'], p['stat_error'])}." in text
    assert f"Hotelling {summary['p']['hotelling']['value']:#.3g}" in text


@pytest.mark.parametrize(
    ("p", "headline"),
    [
        (0.009, "The data reject the model."),
        (0.011, "The data disfavour the model."),
        (0.049, "The data disfavour the model."),
        (0.051, "The data are consistent with the model."),
        (0.995, "The fit is suspiciously good"),
    ],
)
def test_the_verdict_follows_p(fit, p, headline):
    assert summary_text(with_p(fit, p)).split("\n\n")[-1].startswith(headline)


def test_a_p_within_its_error_of_the_threshold_is_called_so(fit):
    assert "either side of 0.05" in words(with_p(fit, 0.06, stat_error=0.02))
    assert "either side" not in words(with_p(fit, 0.06, stat_error=0.002))


def test_nothing_exceeding_gives_a_limit_and_not_a_value(fit):
    text = words(with_p(fit, 0.0005, upper_limit=0.0015))
    assert "The data reject the model. Bootstrap p < 0.0015 at 95% confidence" in text
    assert "0.0005" not in text
    assert "No clear verdict." in words(with_p(fit, 0.09, upper_limit=0.26))


def test_failed_replicas_withhold_the_verdict_only_where_they_could_change_it(fit):
    fit.summary["replicas"]["failed"] = 200
    text = words(with_p(fit, 0.005, interval=[0.0045, 0.1]))
    assert "200 failed" in text
    assert "No clear verdict." in text
    assert "0.00450 to 0.100" in text
    assert "are consistent" in words(with_p(fit, 0.4, interval=[0.36, 0.46]))


@pytest.mark.parametrize(
    ("calibrated", "is_clear"),
    [
        ({"value": 0.02, "error": 0.006}, False),
        ({"value": 0.002, "error": 0.002, "upper_limit": 0.006}, False),
        ({"value": 0.045, "error": 0.009}, True),
        ({"value": 0.3, "error": 0.02}, True),
    ],
)
def test_a_calibration_that_contradicts_the_bootstrap_withholds_it_too(fit, calibrated, is_clear):
    fit.summary["p"]["calibrated"] = calibrated
    assert ("No clear verdict." not in words(with_p(fit, 0.2))) == is_clear


def test_the_other_p_values_are_marked_where_they_mean_little(fit):
    fit.summary["p"] |= {
        "hotelling": {"value": 0.25, "applies": False, "reason": "there are priors"},
        "chi2": {"value": 0.0, "applies": True, "reason": None},
        "gamma": {"value": 2e-58, "error": 4e-53},
    }
    expected = (
        "Γ method 2e-58 uncertain by orders of magnitude "
        "Hotelling 0.250 does not apply: there are priors χ² < 1e-300"
    )
    assert expected in words(fit)


def test_dropped_samples_and_warnings_are_disclosed(fit):
    fit.summary["ensembles"]["default"] |= {"dropped": 3, "block": 9}
    fit.summary["warnings"] = [{"code": "some_code", "message": "Mind this."}]
    text = words(fit)
    assert "120 samples (3 more dropped), blocks of 9" in text
    assert "Mind this. [some_code]" in text
    assert text.endswith("Read the warning before quoting this result.")


def test_names_are_neither_markup_nor_control_codes(awkward_file, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    text = summary_text(read_record(awkward_file))
    assert r"_[bold red]:smile:/../介\x1b[31m" in text
    assert "\x1b" not in text


def test_an_ascii_stream_gets_spelt_out_symbols_in_80_columns(awkward_file):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    print_summary(read_record(awkward_file), stream)
    stream.seek(0)
    text = stream.read()
    assert all(spelt in text for spelt in ("chi^2", "Gamma method", "tau_int", r"\u4ecb"))
    assert max(map(len, text.splitlines())) <= 80


def test_a_wide_table_is_split_and_no_number_is_broken(fit):
    entry = {"value": -1.23456789012e-30, "error": 4e-39, "fixed": False}
    entry |= {"interval": [entry["value"]] * 2, "bias_corrected": entry["value"]}
    fit.summary["parameters"] = {"介" * 60: entry}
    text = summary_text(fit)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert text.count("-1.2345678901(40)e-30") == 1
    assert text.count("-1.2345678901e-30") == 3


def test_a_failed_point_of_a_scan_is_a_marked_row_with_its_reason(range_scan):
    text, points = words(range_scan), range_scan.summary["points"]
    energy = points[0]["parameters"]["E0"]
    assert with_error(energy["value"], energy["error"]) in text
    assert "9 failed" in text
    assert " ".join(points[-1]["reason"].split()) in text
    assert "Weighted average" in text


def test_a_long_scan_shows_the_points_of_highest_weight(tmp_path):
    record = scanned(tmp_path, "{t_min: all, t_max: all}")
    best = max(record.summary["points"], key=lambda point: point["weight"])
    text = words(record)
    assert f"30 of {len(record.summary['points'])} rows" in text
    assert f" {best['settings']['t_min']} {best['settings']['t_max']} {best['q2']:#.4g} " in text


def test_an_energy_test_has_its_own_verdict(energy):
    text, tail = words(energy), energy.summary["p"]["tail"]
    assert "40 and 50, in 2 dimensions" in text
    assert "The two samples differ." in text
    assert f"{tail['sigma']:.2f}σ" in text


def test_summaries_do_not_import_matplotlib(fit_file):
    program = (
        "import sys, hpc_qpv; result = hpc_qpv.load(sys.argv[1]); "
        "repr(result), result._repr_html_(); print('matplotlib' in sys.modules)"
    )
    assert launch(None, "-c", program, fit_file).stdout == "False\n"
