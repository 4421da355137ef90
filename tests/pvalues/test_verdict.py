"""The recommended p-value, the verdict, and what `auto` chooses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpc_qpv
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.core.p_values import CalibratedP, TailP
from hpc_qpv.core.streams import generator
from hpc_qpv.pvalues.null import p_from_counts
from hpc_qpv.pvalues.verdict import judge, recommend
from hpc_qpv.releases import under_defaults
from hpc_qpv.report.significance import p_text
from hpc_qpv.toys.generators import Meson
from tests.pvalues.test_priors import white
from tests.synthetic import QUICK, analysis, codes, decay, run

CALIBRATION = {"ensembles": 40, "replicas": 32}


def meson(seed=1, **options):
    return Meson(**options).draw(generator(seed))[""]


def calibrated(value, upper_limit=None):
    error = np.sqrt(value * (1 - value) / 500)
    return CalibratedP(
        value=value,
        error=error,
        bias=0,
        upper_limit=upper_limit,
        ensembles=500,
        failed=0,
        replicas=96,
    )


@pytest.mark.parametrize(
    ("exceeding", "level"),
    [(0, "rejected"), (90, "rejected"), (110, "disfavoured"), (490, "disfavoured"),
     (510, "consistent"), (9890, "consistent"), (9910, "too_good")],
)  # fmt: skip
def test_the_level_follows_the_p_value(exceeding, level):
    p = p_from_counts(exceeding, 10_000)
    assert judge(recommend(p), p).level == level


def test_the_calibrated_p_is_recommended_unless_it_cannot_resolve():
    p = p_from_counts(20, 10_000)
    found = recommend(p, calibrated=calibrated(0.3))
    assert (found.method, found.value, judge(found, p).level) == ("calibrated", 0.3, "consistent")
    assert found.error > calibrated(0.3).error
    far = recommend(p_from_counts(2, 100_000), calibrated=calibrated(0.001, upper_limit=0.006))
    assert (far.method, far.value) == ("bootstrap", pytest.approx(3e-5, rel=1e-4))


def test_the_error_of_an_uncalibrated_p_includes_its_bias():
    p = p_from_counts(4999, 9999)
    assert recommend(p).error == pytest.approx(0.005, rel=1e-3)
    assert recommend(p, bias=0.12).error == pytest.approx(np.hypot(0.005, 0.12), rel=1e-3)


def test_the_tail_is_recommended_beyond_the_replicas():
    result = run(white(2000, 3, [0, 3.5, -3.5]), "constant", tail={"steps": 20_000})
    assert (result.p.recommended.method, result.verdict.level) == ("tail", "rejected")
    assert result.p.recommended.value == pytest.approx(stats.chi2.sf(24.5, 2), rel=0.7)


@pytest.mark.parametrize(("failed", "level"), [(150, "consistent"), (210, "withheld")])
def test_a_fifth_of_failed_replicas_withholds_it(failed, level):
    p = p_from_counts(400, 1000 - failed, failed)
    assert judge(recommend(p), p).level == level


def test_short_blocks_withhold_it_unless_there_is_a_calibration():
    samples = meson(samples=400, ar1=0.5)
    plain = run(samples, bootstrap={"block": 1})
    assert plain.verdict.level == "withheld"
    assert "bootstrap.block" in plain.verdict.text
    mended = run(samples, bootstrap={"block": 1}, calibration=CALIBRATION)
    assert mended.verdict.level != "withheld"
    assert mended.p.recommended.value == mended.p.calibrated.value > plain.p.recommended.value


def test_a_block_is_chosen_only_where_one_is_visibly_too_short():
    samples = meson(samples=400, ar1=0.3)
    chosen, asked = run(samples), run(samples, bootstrap={"block": "auto"})
    assert chosen.block == asked.block > 4
    assert chosen.p == asked.p
    assert f"leaves {400 // chosen.block} blocks" in chosen.ensembles.default.block_reason
    assert "block_chosen" in codes(chosen)
    assert "block_chosen" not in codes(asked)
    assert run(meson()).p == run(meson(), bootstrap={"block": 1}).p


@pytest.mark.parametrize("calibration", [False, CALIBRATION])
@pytest.mark.parametrize(("samples", "ar1"), [(100, 0.5), (400, 0.3), (200, 0.95)])
def test_no_warning_asks_to_change_a_chosen_block(samples, ar1, calibration):
    result = run(meson(samples=samples, ar1=ar1), calibration=calibration)
    assert result.block > 1
    assert not [one.message for one in result.warnings if "bootstrap.block" in one.message]


def test_the_calibrated_error_of_a_mean_of_few_blocks_is_student_s():
    samples = white(60, 2, 0.0)
    result = run(
        samples,
        "c",
        covariance={"kind": "fixed", "weight": 1},
        functions={"twice": "2*c"},
        bootstrap={"block": 20},
        calibration={"ensembles": 1500, "replicas": 8},
    )
    naive = samples.reshape(3, -1).mean(axis=1).std(ddof=1) / np.sqrt(3)
    error = result.parameters.c.calibrated_error
    assert error / naive == pytest.approx(stats.t.isf(stats.norm.sf(1), 2), rel=0.1)  # 1.32
    assert result.functions.twice.calibrated_error == pytest.approx(2 * error)
    assert run(samples, "c").parameters.c.calibrated_error is None


def test_the_automatic_calibration_grows_with_the_run_and_spares_a_small_one():
    def sizes(**bootstrap):
        return analysis(decay(), calibration="auto", bootstrap=bootstrap).calibration_sizes

    assert sizes() is None
    usual, larger = (sizes(replicas=count, outer=None) for count in (100_000, 400_000))
    assert 100 <= usual.ensembles[-1] < larger.ensembles[-1]
    assert usual.ensembles[-1] * usual.replicas <= 350_000


@pytest.mark.parametrize(("shift", "replicas"), [(0.1, 960), (0.85, 2592), (2.1, 9600), (4, 1e5)])
def test_automatic_replicas_stop_at_the_precision_that_matters(shift, replicas):
    samples = white(500, 3, [0, shift, -shift])
    result = run(samples, "constant", bootstrap={"replicas": "auto"})
    p = result.p.bootstrap
    assert result.replicas.done == replicas
    assert p.mc_error <= min(0.01, p.value / 10) or replicas == 100_000
    assert p == run(samples, "constant", bootstrap={"replicas": replicas}).p.bootstrap


def test_automatic_replicas_size_the_outer_loop_and_the_calibration():
    result = run(decay(size=5), calibration="auto", bootstrap={"replicas": "auto", "outer": None})
    assert len(result.arrays["outer/p"]) == 32
    assert result.p.calibrated.error <= 0.0101
    assert result.p.recommended.method == "calibrated"


@pytest.mark.parametrize(("replicas", "pilot"), [(50, 50), (2000, 480)])
def test_the_pilot_is_never_larger_than_the_run(replicas, pilot):
    counts = {}

    class Counting(InlineExecutor):
        def run(self, stage, job, count):
            counts[stage.phase] = count
            return super().run(stage, job, count)

    analysis(decay(), bootstrap={"replicas": replicas}).findings(Counting())
    assert (counts["pilot"], counts["null"]) == (pilot, replicas)


def test_rows_that_look_resampled_withhold_it_unless_the_fit_is_good():
    quiet = decay(400, spread=0.004)
    means = np.array([generator(r).choice(decay(), 120).mean(axis=0) for r in range(120)])
    for samples, level in ((quiet, "consistent"), (means, "withheld")):
        result = run(samples)
        assert ("maybe_resampled" in codes(result), result.verdict.level) == (True, level)


def test_a_degenerate_parameter_gets_no_calibrated_error_and_no_budget():
    samples = white(200, 4, [1.0, 1.2, 2.0, 1.8])
    parameters = {"c": 1, "a": {"prior": [0, 10], "start": 0.5}}
    result = run(samples, "c - a**2 * t", parameters=parameters, calibration=CALIBRATION)
    assert result.parameters.a.value == pytest.approx(0, abs=1e-3)
    assert result.parameters.a.calibrated_error is None
    assert result.parameters.c.calibrated_error == pytest.approx(0.5, rel=0.4)
    assert list(result.error_budget) == ["c"]


def test_a_calibration_does_not_undercut_a_known_slow_mode():
    sections = {"errors": "gamma", "gamma": {"tau_exp": 100}, "calibration": CALIBRATION}
    found = run(meson(samples=1000, ar1=0.5), **sections).parameters.A
    assert found.calibrated_error == found.error


def test_failures_widen_the_error_of_a_calibrated_p():
    p = p_from_counts(4500, 9000, 1000)
    found = recommend(p, calibrated=replace(calibrated(0.5), ensembles=500, failed=500))
    assert found.error == pytest.approx(np.linalg.norm([0.0224, 0.0053, 0.05, 0.25]), rel=0.01)


def test_a_table_keeps_blocks_of_one():
    table = generator(1).integers(400, size=(50, 400))
    result = run(meson(samples=400, ar1=0.5), bootstrap={"table": table, "replicas": None})
    assert (result.block, result.verdict.level) == (1, "withheld")


@pytest.mark.parametrize(("replicas", "level"), [(50, "withheld"), (100, "rejected")])
def test_too_few_replicas_to_reject_withhold_it(replicas, level):
    p = p_from_counts(0, replicas)
    assert judge(recommend(p), p).level == level


@pytest.mark.parametrize("p", [0.02, 0.3, 0.9])
def test_errors_are_carried_as_a_shift_of_the_null_would_carry_them(p):
    """For a normal null, a small shift changes every p-value by its density."""

    def change(value, shift=1e-6):
        return stats.norm.cdf(stats.norm.ppf(value) + shift) - value

    exact = replace(p_from_counts(round(p * 1e8), 10**8), mc_error=0.0)
    assert recommend(exact, bias=change(0.5)).error == pytest.approx(change(p), rel=1e-3)
    noisy, sharp = replace(exact, mc_error=change(p)), replace(calibrated(0.1), error=0.0)
    assert recommend(noisy, calibrated=sharp).error == pytest.approx(change(0.1), rel=1e-3)


@pytest.mark.parametrize(("error", "method"), [(1e-4, "tail"), (1e-2, "bootstrap")])
def test_of_the_tail_and_the_bootstrap_the_more_precise_is_recommended(error, method):
    effort = dict.fromkeys(("reach", "round_trips", "chains", "steps", "evaluations"), 1)
    tail = TailP(value=0.01, error=error, acceptance=0.5, **effort)
    assert recommend(p_from_counts(100, 10_000), tail).method == method


def test_the_most_uneven_reweighting_factor_withholds_it():
    even, uneven = np.exp(np.multiply.outer([0.05, 2.0], generator(1).standard_normal(400)))

    def reweighted(second):
        data = {"v": {"samples": even[:, None]}, "w": {"samples": second[:, None]}}
        data["a"] = {"samples": white(400, 3, 50.0, seed=1), "reweight": "v"}
        data["b"] = {"samples": white(400, 3, 50.0, seed=2), "reweight": "w"}
        fit = {name: {"model": "constant"} for name in "ab"}
        return hpc_qpv.run({"data": data, "fit": fit, "bootstrap": QUICK, "calibration": False})

    result = reweighted(uneven)
    count = uneven.sum() ** 2 / (uneven @ uneven)
    assert result.ensembles.default.effective_samples == pytest.approx(count)
    (warning,) = (one for one in result.warnings if one.code == "few_effective_samples")
    assert (warning.withholds_verdict, result.verdict.level) == (True, "withheld")
    assert warning.message in result.verdict.text
    assert reweighted(even[::-1]).verdict.level != "withheld"


@pytest.mark.parametrize(("stat_error", "text"), [(0.0, "0.500(16)"), (0.03, "0.500(16)(30)")])
def test_an_unresolved_statistical_error_is_not_printed_as_zero(stat_error, text):
    assert p_text(replace(p_from_counts(499, 999), stat_error=stat_error)) == f"p = {text}"


@pytest.mark.parametrize(
    ("given", "loop", "surrogates"),
    [
        ({"replicas": 200}, (10, 96), 200),
        ({"replicas": 2000}, (17, 288), 500),
        ({"replicas": 2000, "outer": 40}, (40, 288), 500),
        ({"replicas": 2000, "inner": 5000}, (50, 5000), None),
        ({"replicas": 100_000}, (50, 5000), None),
    ],
)
def test_what_is_left_unset_follows_a_small_number_of_replicas(given, loop, surrogates):
    done = analysis(decay(), calibration="auto", bootstrap={"outer": None} | given)
    sizes = done.calibration_sizes
    assert done.settings.bootstrap.outer_loop == loop
    assert sizes.replicas == (32 if surrogates else 96)
    assert surrogates in (None, sizes.ensembles[-1])
    assert under_defaults(done.settings, 2).bootstrap.outer_loop == (given.get("outer", 50), 5000)
