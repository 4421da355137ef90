"""The calibrated p-value: a quick version of inputs/studies/calibration.yaml, and its parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpc_qpv
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.jobs import InlineExecutor, merge
from hpc_qpv.core.streams import generator
from hpc_qpv.pvalues.calibrated import calibrate
from hpc_qpv.pvalues.precision import CalibrationSizes
from hpc_qpv.pvalues.ranking import Observed, rank, rank_as_first_release
from hpc_qpv.toys.generators import Normal, Pion
from tests.analyses.study.studies import constant_fit, experiment_of, record_of, values
from tests.pvalues.test_uniformity import DERIVED, PRIORS, TWO_ENSEMBLES

QUICK = {
    "bootstrap": {"replicas": 96},
    "calibration": {"ensembles": 9, "replicas": 96},
    "methods": "bootstrap",
}


class OneByOne:
    def run(self, stage, job, count):
        return merge([job(index, index + 1) for index in range(count)])


def calibrated(experiment, p, ensembles=200, replicas=96, executor=None):
    quantities, sizes = (
        experiment.first.setup.quantities.program,
        CalibrationSizes((ensembles,), replicas),
    )
    return calibrate(
        experiment.problem, experiment.fit, quantities, p, sizes, 1, executor or InlineExecutor()
    )


@pytest.mark.parametrize(
    ("data", "block"),
    [({"samples": 50, "times": 20}, 1), ({"samples": 200, "times": 12, "ar1": 0.5}, 2)],
    ids=["too timid", "too bold"],
)
def test_it_is_uniform_where_the_bootstrap_is_not(data, block):
    study = constant_fit(**data) | QUICK | {"ensembles": 200}
    arrays = record_of(study | {"bootstrap": {"replicas": 960, "block": block}}).arrays

    def tenths(method):
        return np.histogram(arrays[f"points/0/ensembles/{method}"], 10, (0, 1))[0]

    assert stats.chisquare(tenths("calibrated")).pvalue > 0.01
    assert stats.chisquare(tenths("bootstrap")).pvalue < 1e-6


def test_it_rejects_a_wrong_model_that_the_bootstrap_lets_pass():
    study = constant_fit(samples=50, times=20, slope=0.035) | QUICK | {"ensembles": 40}
    study |= {"calibration": {"ensembles": 19, "replicas": 96}}
    rejected = values(record_of(study).summary["points"][0], "rejected")
    assert rejected["calibrated"] > 0.6
    assert rejected["calibrated"] > 2 * rejected["bootstrap"]


@pytest.mark.parametrize("inflation", [0.7, 1.0, 1.3, 2.1])
@pytest.mark.parametrize("replicas", [32, 96])
def test_few_replicas_cause_no_bias(inflation, replicas):
    """The bootstrap's null is χ², and the true one is wider by a factor."""
    rng, levels = generator(1), np.array([0.01, 0.05, 0.1, 0.3, 0.45, 0.6, 0.9])
    q2 = inflation * stats.chi2.isf((np.arange(20_000) + 0.5) / 20_000, 14)
    counts = rng.binomial(replicas, stats.chi2.sf(q2, 14)), np.full(len(q2), replicas)

    def worst(rule):
        observed = inflation * stats.chi2.isf(levels, 14)
        found = [
            rule(Observed(x, stats.chi2.sf(x, 14)), q2, *counts).worse.mean() for x in observed
        ]
        return np.abs(found - levels).max()

    assert worst(rank) < 0.015
    assert worst(rank_as_first_release) > 0.03 or inflation < 2


@pytest.mark.parametrize("rule", [rank, rank_as_first_release])
@pytest.mark.parametrize(("own", "theirs"), [(2000, 500), (50, 500), (500, 32)])
def test_data_that_no_replica_exceeds_are_ranked_by_q2(rule, own, theirs):
    """The true null is five times wider than the bootstrap's, so most surrogates tie."""
    q2 = 5 * stats.chi2.isf((np.arange(4000) + 0.5) / 4000, 14)
    counts = generator(1).binomial(theirs, stats.chi2.sf(q2, 14)), np.full(len(q2), theirs)
    for level in (0.5, 0.05, 1e-9):
        observed = Observed(5 * stats.chi2.isf(level, 14), 1 / (own + 1), own)
        assert rule(observed, q2, *counts).worse.mean() == pytest.approx(level, rel=0.05, abs=1e-6)


def test_data_that_every_replica_exceeds_are_ranked_by_q2():
    q2 = stats.chi2.isf((np.arange(4000) + 0.5) / 4000, 14) / 10
    counts = generator(1).binomial(96, stats.chi2.sf(q2, 14)), np.full(len(q2), 96)
    observed = Observed(stats.chi2.isf(0.7, 14) / 10, 1.0, 200)
    assert rank(observed, q2, *counts).worse.mean() == pytest.approx(0.7, abs=0.03)


def test_a_q2_beyond_all_surrogates_with_an_ordinary_p_withholds_the_verdict():
    for slope, withheld in ((0, False), (1, True)):
        notices = calibrated(experiment_of(constant_fit(slope=slope)), 0.3, ensembles=120).notices
        found = [one.code for one in notices if one.withholds_verdict]
        assert found == ["calibration_inconclusive"] * withheld


def test_p_values_too_small_for_the_replicas_are_ranked_by_q2():
    experiment = experiment_of(constant_fit(samples=400, times=20, ar1=0.7))
    result = calibrated(experiment, 1e-5)
    assert result.p.value == pytest.approx(experiment.true_p(experiment.fit.q2), abs=0.15)
    assert [notice.code for notice in result.notices] == ["calibration_unresolved"]


def test_a_fit_worse_than_every_surrogate_gets_a_limit():
    summary = calibrated(experiment_of(constant_fit(slope=1)), 1e-5, ensembles=99).p
    assert summary.value == 0.005
    assert summary.upper_limit == pytest.approx(3 / 99, rel=0.03)
    assert summary.bias == pytest.approx(1e-5 - 0.005)


def wrong(study, **fit):
    return study | {"fit": study["fit"] | fit}


@pytest.mark.parametrize(
    "study",
    [
        wrong(PRIORS, C={"model": "A * exp(-m * t) + c + 0.02 * (-1)**t"}),
        wrong(DERIVED, mass={"model": "c + 0.01 * t", "range": [2, 7]}),
        wrong(TWO_ENSEMBLES, b={"model": "c + 0.5"}),
    ],
    ids=["priors", "derived", "two ensembles"],
)
def test_surrogates_obey_the_null_hypothesis_where_the_data_do_not(study):
    experiment = experiment_of(study)
    arrays, true = (
        calibrated(experiment, 0.5).arrays,
        experiment_of(study | {"ensembles": 300}).truth["q2"],
    )
    assert experiment.fit.q2 > true.max()
    assert stats.ks_2samp(arrays["calibration/q2"], true).pvalue > 0.01
    assert stats.kstest(arrays["calibration/p"], "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("covariance", "scheme"),
    [
        ({"kind": "correlated", "frozen": True}, "nonoverlapping"),
        ({"kind": "uncorrelated"}, "moving"),
        ({"kind": "cutoff", "drop": 1}, "circular"),
        ({"kind": "mcm", "drop": 1}, "stationary"),
        ({"kind": "svdcut", "threshold": 0.3}, "moving"),
        ({"kind": "shrinkage"}, "circular"),
        ({"kind": "block_diagonal"}, "stationary"),
        ({"kind": "fixed", "weight": "10 + t"}, "nonoverlapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else value["kind"],
)
def test_every_kind_and_scheme_finds_the_true_null(covariance, scheme):
    study = constant_fit("multivariate", samples=1000, times=8, ar1=0.4)
    study |= {"covariance": covariance, "bootstrap": {"scheme": scheme, "block": 2}}
    experiment = experiment_of(study | {"ensembles": 150})
    arrays = calibrated(experiment, 0.5, ensembles=100, replicas=32).arrays
    assert stats.ks_2samp(arrays["calibration/q2"], experiment.truth["q2"]).pvalue > 0.001
    assert np.median(arrays["calibration/p"]) < 0.4  # the blocks are too short, and it shows


def test_more_surrogates_extend_fewer_however_they_are_shared_out():
    experiment = experiment_of(PRIORS)
    few, more = calibrated(experiment, 0.2, 5, executor=OneByOne()), calibrated(experiment, 0.7, 8)
    for name, rows in few.arrays.items():
        assert np.array_equal(rows, more.arrays[name][:5], equal_nan=True)


def test_a_master_field_is_refused():
    experiment = experiment_of(constant_fit())
    field = replace(experiment.problem.ensembles[0], lattice=(10, 10))
    with pytest.raises(InputError, match="master field"):
        calibrate(
            replace(experiment.problem, ensembles=(field,)),
            experiment.fit,
            None,
            0.5,
            None,
            1,
            None,
        )


def test_run_reports_it_beside_the_bootstrap_for_several_chains():
    chains = [Pion(length).draw(generator(1, length))[""] for length in (90, 60)]
    summary = hpc_qpv.run(
        {
            "data": {"pion": {"samples": chains, "period": 48, "fold": "even"}},
            "fit": {"pion": {"model": "cosh", "range": [13, 24]}},
            "bootstrap": {"replicas": 2000, "outer": 0, "block": 5},
            "calibration": {"ensembles": 50, "replicas": 96},
        }
    ).summary
    found = summary["p"]["calibrated"]
    assert found["bias"] == pytest.approx(summary["p"]["bootstrap"]["value"] - found["value"])
    assert found["error"] == pytest.approx(np.sqrt(found["value"] * (1 - found["value"]) / 50))
    assert (found["ensembles"], found["failed"]) == (50, 0)
    assert "bootstrap_bias" not in [warning["code"] for warning in summary["warnings"]]


@pytest.mark.parametrize(("samples", "times", "warned"), [(100, 40, True), (800, 6, False)])
def test_a_run_without_it_warns_of_a_likely_bias(samples, times, warned):
    summary = hpc_qpv.run(
        {
            "data": {"C": {"samples": Normal(samples, times).draw(generator(1))[""]}},
            "fit": {"C": {"model": "constant"}},
            "bootstrap": {"replicas": 96, "outer": 0},
        }
    ).summary
    messages = [one["message"] for one in summary["warnings"] if one["code"] == "bootstrap_bias"]
    assert ["calibration" in message for message in messages] == [True] * warned


def test_a_surrogate_fails_with_half_of_its_replicas():
    # A replica of 30 samples has 19 ± 1.7 distinct ones, and needs more than there are times.
    found = calibrated(experiment_of(constant_fit(samples=30, times=18)), 0.5, 60, replicas=8)
    done = found.arrays["calibration/replicas"]
    assert found.p.failed == np.sum(done == 0) > 0
    assert done[done > 0].min() == 5
    messages = {notice.code: notice.message for notice in found.notices}
    assert f"off by up to {found.p.failed / 60:.2f}." in messages["failed_surrogates"]


@pytest.mark.parametrize("covariance", [{"kind": "cutoff", "drop": 8}, {"kind": "shrinkage"}])
def test_surrogates_for_weights_on_modes_get_a_narrower_spectrum(covariance):
    """All true eigenvalues are equal; 40 samples of 20 points spread them over a factor of 30."""

    def spread(study):
        class Spy(InlineExecutor):
            def run(self, stage, job, count):
                self.loadings = np.vstack([one.loadings for one in job.populations[0].groups])
                return super().run(stage, job, count)

        calibrated(experiment_of(study), 0.5, ensembles=1, executor=(spy := Spy()))
        return np.std(np.log(np.linalg.eigvalsh(spy.loadings.T @ spy.loadings)))

    study = constant_fit(samples=40, times=20)
    assert spread(study | {"covariance": covariance}) < 0.7 * spread(study)
