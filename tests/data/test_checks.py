"""Folding, resampled rows, and the checks of the fitted columns."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.checks import check_columns
from tests.data.helpers import codes, load, load_all, pion, read, refusal, text, write

PERIODIC = pion(200, 16, period=16)


def jackknife(samples):
    return np.array([np.delete(samples, row, axis=0).mean(axis=0) for row in range(len(samples))])


def check(times=range(16), **entries):
    correlators = load_all(entries).correlators
    return check_columns(correlators, dict.fromkeys(entries, np.array(times)))


@pytest.mark.parametrize("period", [15, 16])
def test_even_fold_is_the_plain_average(period):
    samples = pion(50, period, period=period)
    data = load(samples=samples, period=period, fold="even")
    t = np.arange(period // 2 + 1)
    assert_array_equal(data.correlators["c"].times, t)
    assert_array_equal(data.correlators["c"].samples, (samples[:, t] + samples[:, -t]) / 2)
    assert not data.notices


def test_odd_fold_is_half_the_difference():
    samples = PERIODIC * np.sign(8 - np.arange(16))
    entry = {"samples": samples, "period": 16, "fold": "odd"}
    folded, t = read(**entry).samples, np.arange(1, 9)
    assert_array_equal(folded[:, t], (samples[:, t] - samples[:, -t]) / 2)
    assert_array_equal(folded[:, 0], samples[:, 0])
    with pytest.raises(InputError, match="as odd folding makes it"):
        check(c=entry)


def test_a_time_with_no_partner_is_kept_and_reported():
    data = load(samples=PERIODIC[:, 2:13], first_t=2, period=16, fold="even")
    assert_array_equal(data.correlators["c"].times, range(2, 9))
    assert_array_equal(data.correlators["c"].samples[:, :2], PERIODIC[:, 2:4])
    assert "t=2, 3" in data.notices[0].message


@pytest.mark.parametrize(
    ("samples", "keys", "expected"),
    [
        (PERIODIC, {"fold": "odd"}, "Set fold: even"),
        (PERIODIC, {"first_t": 1}, "not symmetric"),
        (pion(200, 16), {}, "not symmetric"),
        (PERIODIC[:, :9], {}, "folded already"),
        (PERIODIC[:, :9], {"period": 9}, "folded already"),
        (PERIODIC, {"period": 8}, "does not fit in a period of 8"),
    ],
)
def test_wrong_folds_are_refused(samples, keys, expected):
    assert expected in refusal(samples=samples, **{"period": 16, "fold": "even", **keys})


def test_both_halves_of_symmetrised_data():
    samples = (PERIODIC + PERIODIC[:, -np.arange(16)]) / 2
    with pytest.raises(InputError, match=r"symmetrised already.*end the range at t=8"):
        check(range(4, 13), c={"samples": samples})
    assert check(range(9), c={"samples": samples}) == []
    assert codes(load(samples=samples, period=16, fold="even")) == {"already_symmetrised"}


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_value_that_is_not_finite_matters_only_in_the_range(value, word):
    rows = np.c_[1000 + 10 * np.arange(200), PERIODIC]
    rows[7, 1 + 3] = value
    entry = {"samples": rows, "columns": {"config": 0}}
    with pytest.raises(InputError, match=f"{word} at t=3 on configuration 1070"):
        check(c=entry)
    assert check(range(4, 9), c={**entry, "period": 16, "fold": "even"}) == []


def test_no_variance():
    with pytest.raises(InputError, match="t=0 has no variance"):
        check(c={"samples": PERIODIC * (1 / PERIODIC[:, :1])})
    assert check(c={"samples": 1e-30 * (1 + 1e-9 * PERIODIC)}) == []


def test_a_correlator_entered_twice():
    twin = {"samples": PERIODIC.astype(np.float32), "scale": -1, "ensemble": "other"}
    with pytest.raises(InputError, match=r"a\[\d+\] and b\[\d+\] .* entered twice"):
        check(a={"samples": PERIODIC}, b=twin)


def test_configurations_entered_twice():
    with pytest.raises(InputError, match=r"of chain 2 equals .* of chain 1 .* entered twice"):
        check(c={"samples": [PERIODIC[:120], PERIODIC[100:]]})
    notices = check(c={"samples": PERIODIC[[*range(200), 5]]})
    assert [notice.code for notice in notices] == ["repeated_samples"]


def test_rejected_steps_and_discrete_data_may_repeat():
    generator = np.random.default_rng(0)
    assert check(c={"samples": np.repeat(PERIODIC, generator.integers(1, 4, 200), axis=0)}) == []
    assert check(c={"samples": generator.integers(0, 2, (5000, 5))}) == []


def test_declared_jackknife_samples_give_back_the_measurements():
    assert_allclose(
        read(samples=jackknife(PERIODIC), resampled="jackknife").samples, PERIODIC, 1e-10
    )


def test_a_row_of_means_gives_resampled_data_away():
    rows = np.vstack([PERIODIC.mean(axis=0), jackknife(PERIODIC)])
    assert "the first row is the mean of the others" in refusal(samples=rows)
    assert_allclose(read(samples=rows, resampled="jackknife").samples, PERIODIC, 1e-10)
    assert not load(samples=rows, resampled=False).notices


def test_suspected_resampling_is_a_warning(tmp_path):
    assert codes(load(samples=jackknife(PERIODIC))) == {"maybe_resampled"}
    draws = np.random.default_rng(0).integers(0, 200, (500, 200))
    bootstrap = np.vstack([PERIODIC.mean(axis=0), PERIODIC[draws].mean(axis=1)])
    assert codes(load(samples=bootstrap)) == {"maybe_resampled"}
    np.save(tmp_path / "pion_jk.npy", PERIODIC)
    assert codes(load(tmp_path / "pion_jk.npy")) == {"maybe_resampled"}


def test_evidence_of_resampling_in_the_numbers_and_the_metadata(tmp_path):
    draws = np.random.default_rng(0).integers(0, 200, (300, 100))
    means = PERIODIC[draws].mean(axis=1)
    assert "resampled: bootstrap" in load(samples=means).notices[0].message
    commented = write(tmp_path / "c.txt", "# 200 bootstrap samples\n" + text(PERIODIC))
    assert codes(load(commented)) == {"maybe_resampled"}
    assert not load(commented, resampled=False).notices
    with h5py.File(tmp_path / "c.h5", "w") as file:
        for key in ("Bs", "bs", "marked", "cleared"):
            file[key] = PERIODIC
        file["marked"].attrs["n_boot"] = 200
        file["cleared"].attrs["bootstrap"] = False
        # Quiet at most times, but not at all.
        file["noisy_bs"] = file["noisy_Bs"] = np.c_[means[:200, :12], PERIODIC[:, 12:]]
        keys = list(file)
    warned = {key for key in keys if load(tmp_path / "c.h5", key=key).notices}
    assert warned == {"marked", "noisy_bs"}


def test_a_formula_may_use_both_halves_of_symmetrised_data():
    samples = (PERIODIC + PERIODIC[:, -np.arange(16)]) / 2
    assert check_columns(load(samples=samples).correlators, {"c": np.arange(16)}, fitted=()) == []


@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (8, 3), (10, 4), (40, 8), (300, 16)])
@pytest.mark.parametrize("memory", [0, 0.95])
def test_good_noise_is_never_refused(shape, memory):
    alarms = 0
    for seed in range(40):
        samples = np.random.default_rng(seed).normal(size=shape)
        for row in range(1, len(samples)):
            samples[row] += memory * samples[row - 1]
        fold = {"period": shape[1], "fold": "even"} if shape[1] > 2 and not memory else {}
        data = load(samples=samples, **fold)
        assert codes(data) <= {"not_thermalised"}
        alarms += len(data.notices)
        assert check_columns(data.correlators, {"c": data.correlators["c"].times}) == []
    assert alarms <= 1  # that check is statistical: at this memory 1 ensemble in 600 sets it off
