import io
import json
from typing import get_args

import pytest
from rich.cells import cell_len

from hpc_qpv.cli import main
from hpc_qpv.core.p_values import Level
from hpc_qpv.report.kinds import outline_of
from hpc_qpv.report.notation import plain, with_error
from hpc_qpv.report.terminal import print_summary, summary_text
from hpc_qpv.store.reading import read_record
from tests.conftest import ROOT
from tests.launching import launch
from tests.report.conftest import fit_input, run, scanned


def words(record, in_full=False):
    return " ".join(summary_text(record, in_full=in_full).split())


def all_words(record):
    return words(record, in_full=True)


def test_the_summary_leads_with_the_results_and_ends_with_the_verdict(fit):
    text, summary = words(fit), fit.summary
    m, p, best = summary["parameters"]["m"], summary["p"]["bootstrap"], summary["p"]["recommended"]
    recommended = with_error(best["value"], best["error"])
    bootstrap = with_error(p["value"], *filter(None, (p["mc_error"], p["stat_error"])))
    order = [
        f"Fit of pion quoted m = {with_error(m['value'], summary['quoted']['m']['error'])}, A = ",
        f"p {recommended} (recommended); bootstrap {bootstrap}",
        f"χ² p = {summary['p']['chi2']['value']:#.3g}",
        "verdict consistent",
        f"{summary['q2']:#.4g} for 7 dof (9 points)",
        "pion, t = 2..10: A * exp(-m*t)",
        f"{summary['verdict']['text']} Recommended p = {recommended}; bootstrap p = {bootstrap}.",
    ]
    assert sorted(order, key=text.index) == order
    assert not any(word in text for word in ("lsqfit", "priors", "chosen", "plain", "logGBF"))


def test_only_show_full_has_other_errors_and_p_values(fit_file, capsys):
    details = ("Hotelling", "Γ method", "16%", "bias-corrected")
    assert main(["show", str(fit_file)]) == 0
    brief = capsys.readouterr().out
    assert "--full" in brief
    assert not any(word in brief for word in details)
    assert main(["show", str(fit_file), "--full"]) == 0
    full = capsys.readouterr().out
    assert "--full" not in full
    assert all(word in full for word in details)


def test_a_p_from_the_tail_keeps_its_caveat_by_default(fit):
    counts = dict.fromkeys(("round_trips", "chains", "steps", "evaluations"), 1)
    p = {"value": 2e-7, "error": 3e-8}
    fit.summary["p"]["tail"] = p | counts | {"sigma": 5.07, "reach": 99.0, "acceptance": 0.3}
    fit.summary["p"]["recommended"] = p | {"method": "tail"}
    assert "5.07σ; the tail of the bootstrap's distribution" in words(fit)


@pytest.mark.parametrize("level", get_args(Level))
def test_the_verdict_is_the_jsons_whatever_p_is(fit, level):
    fit.summary["verdict"] = {"level": level, "text": "So it is. For a reason."}
    fit.summary["p"]["recommended"] = {"value": 0.123, "error": 0.011, "method": "calibrated"}
    assert "p 0.123(11) (recommended, calibrated); bootstrap 0." in words(fit)
    assert f"verdict {level.replace('_', ' ')} " in words(fit)
    assert summary_text(fit).split("\n\n")[-1].startswith("So it is.\nFor a reason. Recommended")


def test_a_limit_is_never_shown_as_a_value(fit):
    for method in ("recommended", "bootstrap"):
        fit.summary["p"][method] |= {"value": 0.0005, "upper_limit": 0.0015}
    assert "Recommended p < 0.0015 at 95% confidence; bootstrap p < 0.0015." in words(fit)
    assert "0.0005" not in words(fit)


def test_failed_replicas_are_disclosed(fit):
    fit.summary["replicas"]["failed"] = 200
    fit.summary["p"]["bootstrap"]["interval"] = [0.0045, 0.1]
    assert "200 failed" in words(fit)
    for text in (words(fit), all_words(fit)):
        assert "0.00450 to 0.100, depending on the failed replicas" in text


@pytest.mark.parametrize(
    ("error", "calibrated", "shown"),
    [
        (0.02, None, "0.400(20) 0.380"),
        (0.02, 0.0209, "0.400(21) 0.380"),
        (0.02, 0.031, "0.400(31) 0.020 0.380"),
        (0.039, None, "0.400(39) 0.380"),
        (0.1, None, "0.400(20) 0.10 0.380"),
    ],
)
def test_the_quoted_error_is_calibrated_or_plain_or_half_the_interval(
    fit, error, calibrated, shown
):
    entry = {"value": 0.4, "error": error, "calibrated_error": calibrated, "interval": [0.38, 0.42]}
    fit.summary["parameters"]["m"] |= entry
    assert f"m = {shown.split()[0]}" in words(fit)
    assert "0.380" not in words(fit)
    assert f"m {shown}" in all_words(fit)
    assert ("calibrated error is quoted" in all_words(fit)) == bool(calibrated)
    assert ("half the 16–84% interval" in all_words(fit)) == (error == 0.1)


@pytest.mark.parametrize("priors", ["held", "drawn"])
def test_a_fit_with_priors_and_svdcut_says_what_users_of_lsqfit_need(tmp_path, priors):
    settings = fit_input(
        parameters={"A": {"prior": [1, 1]}, "m": {"prior": [0.4, 1e-5]}},
        covariance={"kind": "svdcut", "threshold": 0.1},
        bootstrap={"replicas": 100, "outer": 0, "priors": priors},
    )
    record = read_record(run(tmp_path, settings))
    text, summary = all_words(record), record.summary
    assert f"priors centres {priors}" in words(record)
    assert "nearly all of the error comes from priors" in words(record)
    assert "With priors, lsqfit's errors differ" in text
    assert "With svdcut, lsqfit's errors" in text
    assert f"logGBF {summary['log_gbf']:.2f}" in text
    quoted = summary["quoted"]["A"]
    parts = " ".join(plain(part, 2) for part in (quoted["error"], *quoted["budget"].values()))
    assert f"error statistics priors on m priors on A A {parts} m" in text
    remarks = {row[0]: row[-1] for row in outline_of(record).tables[0].rows}
    assert remarks == {"A": "", "m": "prior"}


def test_many_parameters_and_a_long_formula_stay_readable(fit):
    entry = fit.summary["parameters"]["m"] | {"error": 0.0012, "interval": None}
    fit.summary["parameters"] = {f"V_{n}": entry | {"value": n + 0.5} for n in range(56)}
    fit.summary["error_budget"] = fit.summary["quoted"] = {}
    fit.settings["fit"]["pion"]["model"] = " +\n".join(f"V_{n} * t**{n}" for n in range(56))
    lines = summary_text(fit).splitlines()
    assert len(lines) < 55
    assert all(f"V_{n} {n}.5000(12)" in words(fit) for n in range(56))
    assert "V_0 * t**0 + V_1 * t**1 + V_2 * t**2 + V_3 * … data" in words(fit)


def test_a_chosen_block_and_the_effective_samples_are_told(fit):
    changes = {"block": 8, "block_reason": "τ_int is 2", "effective_samples": 97.3}
    fit.summary["ensembles"]["default"] |= changes
    assert "97.3 effective after reweighting, blocks of 8, chosen as τ_int is 2" in all_words(fit)
    assert "97.3 effective after reweighting, blocks of 8 (automatic)" in words(fit)


@pytest.mark.parametrize("kind", ["fit", "scan", "study", "energy"])
def test_a_result_of_format_1_says_what_has_been_corrected(kind, capsys):
    path = ROOT / "tests" / "release" / "version_1" / f"{kind}.qpv.h5"
    assert main(["show", str(path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert text.count("repeat its command with --overwrite. [old_defaults]") == (kind != "energy")
    assert "recommended" not in text.lower()
    assert main(["show", str(path), "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out) == read_record(path).summary
    assert ("old_defaults" in printed.err) == (kind != "energy")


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
    assert expected in all_words(fit)


def test_dropped_samples_and_warnings_are_disclosed(fit):
    fit.summary["ensembles"]["default"] |= {"dropped": 3, "block": 9}
    fit.summary["warnings"] = [{"code": "some_code", "message": "Mind this."}]
    text = words(fit)
    assert "120 samples (3 more dropped), blocks of 9" in text
    assert "Mind this. [some_code]" in text
    assert text.endswith("Read the warning before quoting this result.")


def test_names_are_neither_markup_nor_control_codes(awkward_file, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    text = summary_text(read_record(awkward_file), in_full=True)
    assert r"_[bold red]:smile:/../介\x1b[31m" in text
    assert "\x1b" not in text


def test_an_ascii_stream_gets_spelt_out_symbols_in_80_columns(awkward_file):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    print_summary(read_record(awkward_file), stream, in_full=True)
    stream.seek(0)
    text = stream.read()
    assert all(spelt in text for spelt in ("chi^2", "Gamma method", "tau_int", r"\u4ecb"))
    assert max(map(len, text.splitlines())) <= 80


def test_a_wide_table_is_split_and_no_number_is_broken(fit):
    entry = {"value": -1.23456789012e-30, "error": 4e-39, "fixed": False}
    entry |= {"interval": [entry["value"]] * 2, "bias_corrected": entry["value"]}
    fit.summary["parameters"] = {"介" * 60: entry}
    fit.summary["error_budget"] = {}
    text = summary_text(fit, in_full=True)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert text.count("-1.2345678901(40)e-30") == 2  # The first line has it too.
    assert text.count("-1.2345678901e-30") == 3


def test_a_failed_point_of_a_scan_is_a_marked_row_with_its_reason(range_scan):
    text, points = words(range_scan), range_scan.summary["points"]
    energy = points[0]["parameters"]["E0"]
    assert with_error(energy["value"], energy["error"]) in text
    assert "9 failed" in text
    assert " ".join(points[-1]["reason"].split()) in text
    assert "Weighted average" in text
    assert "bootstrap p" not in text
    assert "bootstrap p" in all_words(range_scan)


def test_a_long_scan_shows_the_points_of_highest_weight(tmp_path):
    record = scanned(tmp_path, "{t_min: all, t_max: all}")
    best = max(record.summary["points"], key=lambda point: point["weight"])
    text = words(record)
    assert f"30 of {len(record.summary['points'])} rows" in text
    t_min, t_max = best["settings"].values()
    p = with_error(best["p"]["recommended"]["value"], best["p"]["recommended"]["error"])
    assert f"best fit t_min = {t_min}, t_max = {t_max}, with the weight" in text
    assert f" {t_min} {t_max} {p} " in text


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
