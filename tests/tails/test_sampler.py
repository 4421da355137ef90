"""The whole sampler, on statistics whose tails are known."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.core.jobs import InlineExecutor, merge
from hpc_qpv.tails import sampler
from hpc_qpv.tails.result import sigma_of
from hpc_qpv.tails.sampler import chain_layout, sample_tail
from tests.tails.statistics_with_known_tails import Gamma, Heads, PowerLaw

FIVE_SIGMA = stats.norm.sf(5)
GAMMA_AT_FIVE_SIGMA = stats.gamma.isf(FIVE_SIGMA, 40)


def tail(statistic, observed, steps=200_000, seed=1, executor=None):
    return sample_tail(statistic, observed, steps, seed, executor or InlineExecutor())


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize(
    ("statistic", "observed"),
    [
        (Heads(), 75),
        (Heads(), 85),
        (Gamma(), GAMMA_AT_FIVE_SIGMA),
        (PowerLaw(), np.exp(GAMMA_AT_FIVE_SIGMA / 6)),
        (Gamma(), 45),
        (Gamma(), 30),
    ],
)
def test_p_is_the_closed_form(statistic, observed):
    result = tail(statistic, observed)
    p, exact = result.summary, statistic.tail(observed)
    assert abs(p["value"] - exact) < 3.5 * p["error"]
    assert p["error"] < 0.35 * p["value"]
    assert p["sigma"] == pytest.approx(stats.norm.isf(p["value"]))
    assert p["upper_limit"] is None
    assert p["evaluations"] < 1.5 * p["steps"]
    assert codes(result) == []


def test_a_tie_with_the_observed_value_exceeds():
    p = tail(Heads(), 70).summary
    assert abs(p["value"] - Heads().tail(70)) < 3.5 * p["error"]
    assert abs(p["value"] - Heads().tail(71)) > 3.5 * p["error"]


def test_density_and_survival_are_the_closed_forms():
    arrays = tail(Gamma(), GAMMA_AT_FIVE_SIGMA).arrays
    edges = arrays["tail/edges"]
    exact = Gamma().tail(edges)
    pulls = (arrays["tail/density"] + np.diff(exact) / np.diff(edges)) / arrays[
        "tail/density_error"
    ]
    assert np.isfinite(pulls[edges[:-1] <= GAMMA_AT_FIVE_SIGMA]).all()
    assert 0.4 < np.sqrt(np.nanmean(pulls**2)) < 2
    assert np.nanmax(np.abs(arrays["tail/survival"] - exact) / arrays["tail/survival_error"]) < 4


def test_a_bin_without_visits_has_an_error():
    arrays = tail(Heads(), 60, 20_000).arrays
    empty = arrays["tail/density"] == 0
    assert empty.any()
    assert (arrays["tail/density_error"][empty] > 0).all()


@pytest.mark.slow
def test_the_errors_cover_the_truth_two_times_in_three():
    statistic, observed = Heads(40), 32
    results = [tail(statistic, observed, 24_000, seed).summary for seed in range(100)]
    misses = np.array([abs(p["value"] - statistic.tail(observed)) for p in results])

    def covers(errors):  # 68% ± 3 binomial deviations
        return 0.54 < np.mean(misses < errors) < 0.82

    for name in ("error", "transition_error", "spread_error"):
        errors = np.array([p[name] for p in results])
        assert covers(errors)
        assert not covers(errors / 2)
        assert not covers(errors * 2)


def test_a_value_beyond_any_resample_gets_a_limit_and_no_value():
    result = tail(Heads(30), 31, 50_000)
    p = result.summary
    assert (p["value"], p["error"], p["sigma"], p["round_trips"]) == (None, None, None, 0)
    assert Heads(30).tail(p["reach"]) < 2 * p["upper_limit"] < 1e-6
    assert p["sigma_lower_limit"] == pytest.approx(stats.norm.isf(p["upper_limit"]))
    assert "no resample reaches it" in p["reason"]
    assert codes(result) == ["tail_limit"]


@pytest.mark.parametrize(("observed", "steps"), [(130.0, 20_000), (1e12, 50_000), (80.0, 1)])
def test_chains_that_do_not_circulate_give_a_true_limit(observed, steps):
    result = tail(Gamma(), observed, steps)
    p = result.summary
    assert p["value"] is None
    assert Gamma().tail(observed) < p["upper_limit"] <= (1e-3 if steps > 1 else 1)
    beyond = result.arrays["tail/edges"] > (p["reach"] or -np.inf)
    assert np.isnan(result.arrays["tail/survival"][beyond]).all()
    assert codes(result) == ["tail_limit"]


def test_a_value_below_every_resample_has_p_one():
    p = tail(Heads(), -5, 20_000).summary
    assert p["value"] == pytest.approx(1.0, abs=1e-12)
    assert p["sigma"] is None


@dataclass(frozen=True)
class Failing(Heads):
    """Fails where the first twenty coins show more than `most` heads."""

    most: int = 0

    def __call__(self, words):
        return np.where(Heads()(words[:, :20]) > self.most, np.nan, Heads()(words[:, 20:]))


@pytest.mark.parametrize("most", [11, 15])
def test_failures_are_left_out_and_their_probability_is_measured(most):
    result = tail(Failing(most=most), 60)
    p, failure = result.summary, Heads(20).tail(most + 1)
    assert abs(p["value"] - Heads(80).tail(60)) < 3.5 * p["error"]
    low, high = p["interval"]
    assert low == pytest.approx(p["value"] * (1 - failure), rel=0.05)
    assert high - low == pytest.approx(failure, rel=0.25)
    assert codes(result) == ["tail_failures"]


def test_a_statistic_that_always_fails_is_refused():
    with pytest.raises(FitError, match="no tail"):
        tail(Failing(most=-1), 60)


class CuttingExecutor:
    """Does each index alone, last first, on a copy of the job."""

    def __init__(self):
        self.stages = []

    def run(self, stage, job, count):
        self.stages.append(stage)
        step = 1 if job.grain == 1 else 45
        starts = range(0, count, step)[::-1]
        copy = pickle.loads(pickle.dumps(job))
        return merge([copy(start, min(start + step, count)) for start in starts][::-1])


def test_the_answer_does_not_depend_on_how_the_work_is_cut(monkeypatch):
    monkeypatch.setattr(sampler, "STAGE_STEPS", 700)
    executor = CuttingExecutor()
    whole, cut = tail(Heads(), 72), tail(Heads(), 72, executor=executor)
    assert whole.summary == cut.summary
    assert whole.summary["chains"] == 64
    assert abs(whole.summary["value"] - Heads().tail(72)) < 3.5 * whole.summary["error"]
    np.testing.assert_equal(whole.arrays, cut.arrays)
    assert len(set(executor.stages)) == len(executor.stages)
    assert sum("measurement" in stage.part for stage in executor.stages) == 5
    assert tail(Heads(), 72, seed=2).summary != whole.summary


def test_more_steps_bring_more_chains_and_deeper_tails_longer_ones():
    assert chain_layout(25_000, 15.0) == (1, 8)
    assert chain_layout(200_000, 15.0) == (2, 32)
    assert chain_layout(20_000_000, 15.0) == (20, 32)
    assert chain_layout(200_000, 28.0) == (1, 12)


def test_five_sigma_is_one_sided():
    assert sigma_of(2.8665e-7) == pytest.approx(5, abs=1e-4)
