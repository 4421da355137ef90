"""Configurations, times and channels are told apart by the numbers, in any order."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from tests.data.helpers import codes, hint, load, pion, read, refusal, text, write

SAMPLES = pion(40, 16, period=16)


def chain(rng, shape, memory):
    """Stationary AR(1) noise along axis 0."""
    noise = rng.normal(size=shape)
    noise[0] /= np.sqrt(1 - memory**2)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


def ensemble(seed, count, mean, common=0.2, own=0.03, memory=0.0):
    rng = np.random.default_rng(seed)
    size = np.exp(common * chain(rng, (count, 1), memory))
    return mean * size * (1 + own * chain(rng, (count, len(mean)), memory))


def cosh(mass, period):
    return np.cosh(mass * (np.arange(period) - period / 2))


T = np.arange(48)
KINDS = {
    "a pion that falls by a quarter": {"count": 60, "mean": cosh(0.03, 48)},
    "fewer configurations than times": {"count": 12, "mean": cosh(0.3, 64)},
    "a long autocorrelation": {"count": 200, "mean": cosh(0.05, 32), "memory": 0.95},
    "staggered": {"count": 60, "mean": cosh(0.2, 48) + 0.8 * (-1) ** T * cosh(0.24, 48)},
    "a baryon": {"count": 80, "mean": np.exp(-0.7 * T), "own": 0.1 * np.exp(0.25 * T)},
    "four times": {"count": 100, "mean": np.exp(-0.5 * T[:4]), "common": 0.05},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_transposed_matrix_is_reported_and_a_sound_one_is_not(kind):
    for seed in range(5):
        samples = ensemble(seed, **KINDS[kind])
        assert not load(samples=samples).notices
        (notice,) = load(samples=samples.T).notices
        assert notice.code == "maybe_transposed"
        mended = load(samples=samples.T, **hint(notice.message))
        assert_array_equal(mended.correlators["c"].samples, samples)
        assert not mended.notices


@pytest.mark.parametrize(
    ("count", "times", "memory"), [(12, 200, 0), (300, 8, 0.95), (50, 50, 0.8)]
)
def test_data_that_does_not_depend_on_time_is_left_alone(count, times, memory):
    for seed in range(20):
        samples = ensemble(seed, count, np.ones(times), common=0.1, memory=memory)
        assert not load(samples=samples).notices


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_three_axes_in_any_order(order):
    channels = [ensemble(k, 30, np.exp(-(0.2 + 0.03 * k) * T[:24])) for k in range(12)]
    array = np.stack(channels, axis=2).transpose(order)
    keys = hint(refusal(samples=array))
    assert (keys["config_axis"], keys["time_axis"]) == (order.index(0), order.index(1))
    data = load(samples=array, **keys)
    assert_array_equal(data.correlators["c"].samples, channels[0])
    assert not data.notices
    for config, time in itertools.permutations(range(3), 2):
        notices = load(samples=array, config_axis=config, time_axis=time, select=[0]).notices
        if config != keys["config_axis"]:  # sorted masses would pass for a time
            assert hint(next(n.message for n in notices if n.code == "maybe_transposed")) == keys


def test_an_axis_for_the_real_and_the_imaginary_part():
    noise = 1e-3 * np.random.default_rng(0).normal(size=SAMPLES.shape)
    keys = hint(refusal(samples=np.stack([SAMPLES.T, noise.T], axis=2)))
    assert keys == {"config_axis": 1, "time_axis": 0, "select": [0]}


def test_config_axis_alone_takes_the_longest_other_axis_and_says_so():
    data = load(samples=np.stack([SAMPLES, 2 * SAMPLES]), config_axis=-2, select=[1])
    assert_array_equal(data.correlators["c"].samples, 2 * SAMPLES)
    assert codes(data) == {"time_axis_assumed"}


NUMBERS = 1000 + 10 * np.arange(40)
BY_TIME = text(np.c_[range(16), SAMPLES.T], ",")


@pytest.mark.parametrize(
    ("header", "guessed"),
    [
        ("", True),
        ("t," + ",".join(f"cfg_{n}" for n in NUMBERS) + "\n", False),
        ("," + ",".join(map(str, range(40))) + "\n", True),
        (text([[0, *NUMBERS]], ","), True),
    ],
    ids=["bare", "named", "pandas", "numbered"],
)
def test_a_table_with_a_time_in_each_row(tmp_path, header, guessed):
    data = load(write(tmp_path / "data", header + BY_TIME))
    assert_array_equal(data.correlators["c"].samples, SAMPLES)
    assert ("columns_guessed" in codes(data)) == guessed
    assert "maybe_transposed" not in codes(data)
    assert (data.correlators["c"].configurations[0] == 1000) == ("1000" in header)


@pytest.mark.parametrize(
    "header", ["", "".join(f"cfg_{n}," for n in NUMBERS) + "t\n"], ids=["bare", "named"]
)
def test_times_or_numbers_in_the_last_column(tmp_path, header):
    path = write(tmp_path / "data", header + text(np.c_[SAMPLES.T, range(16)], ","))
    assert_array_equal(read(path).samples, SAMPLES)
    assert bool(load(path).notices) == (not header)
    assert_array_equal(read(write(path, text(np.c_[SAMPLES, NUMBERS]))).configurations, NUMBERS)


def test_wrong_columns_do_not_silence_the_warning(tmp_path):
    rows = [(i, t, SAMPLES[i, t]) for i in range(40) for t in range(16)]
    for content, wrong in (
        (BY_TIME, {"config": 0}),
        (text(np.c_[range(40), SAMPLES]), {"t": 0}),
        (text(rows), {"t": 0, "config": 1, "value": 2}),
    ):
        path = write(tmp_path / "data", content)
        (notice,) = load(path, columns=wrong).notices
        assert_array_equal(read(path, **hint(notice.message)).samples, SAMPLES)


def test_a_file_for_each_time(tmp_path):
    for t, column in enumerate(SAMPLES.T):
        write(tmp_path / f"t{t:02}.dat", text(column[:, None]))
    assert codes(load(tmp_path / "t*.dat")) == {"maybe_transposed"}


def test_axes_that_the_file_fixes(tmp_path):
    path = write(tmp_path / "data", text(np.c_[range(16), SAMPLES.T]))
    assert "remove time_axis" in refusal(path, columns={"config": 0}, time_axis=0)
    assert_array_equal(read(path, time_axis=0).samples, SAMPLES)


def noisy(mean, *counts, seed=1):
    shape = np.broadcast_shapes(np.shape(mean), counts)
    return mean * (1 + 0.03 * np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("keys", [{}, {"config_axis": 0}])
@pytest.mark.parametrize(
    "mean",
    [np.exp(-0.5 * T[8:22, None]) * np.ones(10), np.exp(-np.outer(T[1:17], T[1:11]) / 30)],
    ids=["three-point", "Wilson loops"],
)
def test_a_longer_smooth_axis_does_not_contest_the_time(mean, keys):
    assert not load(samples=noisy(mean, 60, 1, 1), time_axis=2, select=[3], **keys).notices


def test_sources_are_a_doubt_that_config_axis_ends():
    keys = {"samples": noisy(ensemble(0, 30, cosh(0.3, 32), 0.1)[:, None], 96, 1), "select": [0]}
    (notice,) = load(**keys, time_axis=2).notices
    assert (notice.code, hint(notice.message)) == ("time_axis_assumed", {"config_axis": 0})
    assert not load(**keys, time_axis=2, config_axis=0).notices
    assert codes(load(**keys, time_axis=1, config_axis=0)) == {"maybe_transposed"}


def test_thermalisation_is_no_time():
    drift = 1 + 0.5 * np.exp(-np.arange(200) / 40)
    assert codes(load(samples=noisy(drift[:, None], 12))) == {"not_thermalised"}
    assert codes(load(samples=noisy(cosh(0.01, 200)[:, None], 12))) == {"maybe_transposed"}


def test_the_hint_for_a_matrix_with_its_operators_first():
    entry = {"samples": noisy(SAMPLES, 3, 3, 1, 1), "matrix": ["a", "b", "c"]}
    for given in ({}, {"time_axis": 3}):
        assert hint(refusal(**entry, **given)) == {"config_axis": 2, "time_axis": 3}
