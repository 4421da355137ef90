"""The measurements of a study against closed forms, and its file format."""

import numpy as np
import pytest
from scipy import stats

from hpc_qpv.analyses.study.findings import distance_from_uniform
from hpc_qpv.analyses.study.step import StudyStep
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.fitting import refit
from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.style import render
from hpc_qpv.report.terminal import summary_text
from tests.analyses.study.studies import constant_fit, experiment_of, record_of, values
from tests.conftest import ROOT

SMALL = {"ensembles": 300, "originals": 10, "bootstrap": {"replicas": 960, "outer": 0}}


def point_of(study):
    return record_of(SMALL | study).summary["points"][0]


def curve(record, quantity, name, point=0):
    group = f"points/{point}/{quantity}"
    number = list(record.arrays[f"{group}/names"]).index(name)
    return [record.arrays[f"{group}/{number}/{part}"] for part in "xy"]


def test_the_distance_is_kolmogorov_s():
    p = np.random.default_rng(1).beta(2, 3, 50)
    assert distance_from_uniform(p).value == pytest.approx(stats.kstest(p, "uniform").statistic)


def test_hotelling_is_uniform_for_few_normal_samples_and_chi2_is_not():
    study = constant_fit(samples=30, times=12) | {"methods": [True, "hotelling", "chi2"]}
    point = point_of(study)
    distance, rejected = values(point, "distance"), values(point, "rejected")
    assert max(distance["hotelling"], distance["true"] / np.sqrt(2)) < 1.63 / np.sqrt(300)
    assert rejected["hotelling"] == pytest.approx(0.05, abs=0.035)
    threshold = stats.chi2.isf(0.05, 11) * 19 / (29 * 11)
    assert rejected["chi2"] == pytest.approx(stats.f.sf(threshold, 11, 19), abs=0.08)


def test_the_bias_of_an_uncorrelated_fit():
    study = constant_fit("multivariate") | {"measure": "bias", "covariance": "uncorrelated"}
    record = record_of(SMALL | study | {"ensembles": 1000})
    largest = values(record.summary["points"][0], "largest_bias")
    assert abs(largest["bootstrap"]) < 0.06
    assert largest["hotelling"] > 0.2
    q2, density = curve(record, "density", "chi2")
    assert density[2:] == pytest.approx(stats.chi2.pdf(q2[2:], 5), rel=0.02)


def test_the_true_null_of_a_wrong_model_is_moved_onto_its_fit():
    experiment = experiment_of(constant_fit(slope=0.2) | {"ensembles": 300})
    assert experiment.fit.q2 > 40
    assert stats.kstest(experiment.truth["q2"] * 95 / (99 * 5), stats.f(5, 95).cdf).pvalue > 0.01


def test_the_double_bootstrap_finds_the_spread_over_ensembles():
    study = constant_fit("multivariate") | {"measure": "stat_error", "covariance": "uncorrelated"}
    study |= {"bootstrap": {"replicas": 2000, "outer": 5, "inner": 2000}, "originals": 60}
    assert values(point_of(study), "error_ratio")["at p = 0.5"] == pytest.approx(1, abs=0.3)


def test_errors_need_blocks_on_autocorrelated_data():
    study = constant_fit("ar1", samples=1000, times=4) | {"measure": "errors"}
    points = record_of(SMALL | study | {"sweep": {"bootstrap.block": [1, 20]}}).summary["points"]
    naive, true = 1 / np.sqrt(4000), np.sqrt(1.4 / 0.6 / 4000)
    for point, estimate in zip(points, (naive, true), strict=True):
        expected = {"true": true, "bootstrap": estimate, "jackknife": estimate}
        assert values(point, "error") == pytest.approx(expected, rel=0.12)


def test_the_low_mode_of_the_mixed_toy():
    lowest = values(point_of(constant_fit("mixing") | {"measure": "spectrum"}), "lowest_covariance")
    exact = np.linalg.eigvalsh([[1, 0.9], [0.9, 0.82]])[0] / 100
    assert lowest["true"] == pytest.approx(exact, rel=0.08)
    assert lowest["bootstrap"] == pytest.approx(exact, rel=0.4)


def test_the_gamma_method_against_its_window():
    study = constant_fit("ar1", samples=2000) | {"measure": "gamma", "covariance": "uncorrelated"}
    record = record_of(SMALL | study | {"originals": 30})
    window, tau_int = curve(record, "tau_int", "C")
    exact = 0.5 + 0.4 * (1 - 0.4**window) / 0.6
    assert tau_int[:6] == pytest.approx(exact[:6], rel=0.1)
    assert curve(record, "expected_q2", "gamma")[1][:6] == pytest.approx(10 * exact[:6], rel=0.1)


def test_a_long_run_gives_the_covariance_with_its_autocorrelation():
    study = constant_fit("ar1", samples=500, times=2) | {"bootstrap": {"block": 50}}
    weights = experiment_of(study | {"long_run": 100_000}).problem.weighting.fixed
    assert weights.T @ weights * (1.4 / 0.6 / 500) == pytest.approx(np.eye(2), abs=0.12)


def test_the_example_sets_the_true_p_beside_the_others():
    study = {"measure": "example", "methods": ["true", "bootstrap", "hotelling"]}
    point = point_of(constant_fit(samples=400) | study)
    exact = stats.f.sf(values(point, "q2")["observed"] * 395 / (399 * 5), 5, 395)
    assert values(point, "p") == pytest.approx(dict.fromkeys(study["methods"], exact), abs=0.08)


def test_a_point_that_fails_is_marked_and_the_sweep_goes_on():
    study = constant_fit(samples=60) | SMALL | {"ensembles": 5, "methods": "chi2"}
    summary = record_of(study | {"sweep": {"bin": [10, 1]}}).summary
    assert ["singular" in str(point["failure"]) for point in summary["points"]] == [True, False]
    assert summary["warnings"][0]["message"].startswith("bin = 10: ")
    with pytest.raises(FitError, match="singular"):
        record_of(study | {"sweep": {"bin": [10, 12]}})


def test_every_measurement_is_tabulated_and_drawn():
    measures = ["bias", "uniformity", "stat_error", "errors", "spectrum", "gamma", "example"]
    study = constant_fit() | {"measure": measures, "ensembles": 20, "originals": 3}
    study |= {"bootstrap": {"replicas": 96, "outer": 3, "inner": 96}}
    record = record_of(study | {"cases": {"$x_{ [red]": {"sweep": {"bin": [1, 2]}}}})
    assert summary_text(record).count("$x_{ [red]") >= 2 * len(
        record.summary["points"][0]["numbers"]
    )
    plots = {plot.name: plot for plot in plots_of(record)}
    curves = {name.split("/")[2] for name in record.arrays if name.endswith("/names")}
    assert curves < set(plots)
    for name in ("density", "fit", "bias_sweep"):
        assert render(plots[name], "png").startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"C": {"file": "a.h5"}}}, "data.C: a study's data is"),
        ({"measure": "bais"}, "Did you mean bias"),
        ({"cases": {"x": {"data.C.time": 3}}}, r"no option 'time'.*case 'x'"),
        ({"sweep": {"bootstrap.blok": [1]}}, "Did you mean block"),
        ({"sweep": {"bin": [1] * 40, "bootstrap.block": [1] * 40}}, "limit is 1,000"),
        ({"measure": "stat_error", "bootstrap": {"outer": 0}}, "at least 2"),
    ],
)
def test_mistakes_are_found_before_the_work(changes, message):
    with pytest.raises(InputError, match=message):
        StudyStep.of(constant_fit() | changes)


@pytest.mark.parametrize("path", sorted(ROOT.glob("inputs/studies/*.yaml")), ids=lambda p: p.stem)
def test_shipped_studies_are_valid_and_documented(path):
    assert StudyStep.of(path).output == path.with_suffix(".qpv.h5")
    assert any(path.name in page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))


def test_each_block_of_a_long_run_has_its_own_true_null():
    study = constant_fit("ar1", samples=200, times=6, ar1=0.7) | {"long_run": 4000}
    study |= {"measure": "bias", "methods": ["true", "chi2"], "ensembles": 30, "originals": 2}
    both, alone = (record_of(study | {"sweep": {"bootstrap.block": b}}) for b in ([1, 20], [20]))
    short, long = (both.arrays[f"points/{k}/ensembles/true_q2"] for k in (0, 1))
    np.testing.assert_array_equal(long, alone.arrays["points/0/ensembles/true_q2"])
    assert short.mean() > 2 * long.mean()


def test_failed_replicas_are_not_passed_over():
    def codes(times):
        study = constant_fit(samples=30, times=times) | SMALL
        record = record_of(study | {"ensembles": 5, "methods": "bootstrap"})
        return [warning["code"] for warning in record.summary["warnings"]]

    # A replica of 30 samples has 19 ± 1.7 distinct ones, and needs more than there are times.
    assert codes(6) == []
    assert codes(17) == ["replicas_failed"]
    with pytest.raises(FitError, match="5 of 5 ensembles"):
        codes(19)


def test_a_long_null_is_the_same_in_pieces(monkeypatch):
    experiment = experiment_of(constant_fit(samples=30, times=17))
    null = refit.Refitter(experiment.problem).null(experiment.fit)
    whole = null.replicas(1, 7, 500).q2
    lengths, replicas = [], refit.Resampler.replicas

    def watched(self, key, start, stop):
        lengths.append(stop - start)
        return replicas(self, key, start, stop)

    monkeypatch.setattr(refit, "REPLICAS_PER_CALL", 200)
    monkeypatch.setattr(refit.Resampler, "replicas", watched)
    np.testing.assert_array_equal(null.converged_q2(1, 7, 500), whole[~np.isnan(whole)])
    assert lengths == [200, 200, 93]
