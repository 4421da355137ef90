"""Sources away from t = 0, averages over sources, and the centre of bootstrap means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.data.helpers import codes, hint, load, load_all, read, refusal, text, write
from tests.derived.toys import run
from tests.synthetic import noise

T = np.arange(24)
SOURCES = np.random.default_rng(0).integers(24, size=40)


def noisy(mean, count=40, seed=0):
    return mean * (1 + 0.05 * noise(count, len(mean), seed))


def periodic(energy, sign=1):
    return np.exp(-energy * T) + sign * np.exp(-energy * (24 - T))


PION = noisy(periodic(0.4))
BARYON = noisy(np.exp(-0.5 * T) - 0.5 * np.exp(-0.8 * (24 - T)))
FOUR = np.stack([noisy(periodic(0.4), seed=seed) for seed in range(4)], axis=1)


def absolute(samples, sources, boundary=1):
    """As a program writes it, one number at a time."""
    stored = np.empty_like(samples)
    for row, source in enumerate(np.broadcast_to(sources, len(samples))):
        for t in T:
            stored[row, (source + t) % 24] = samples[row, t] * (boundary if source + t > 23 else 1)
    return stored


@pytest.mark.parametrize("sources", [2, 23, SOURCES])
def test_the_source_moves_to_zero(sources):
    data = load(samples=absolute(PION, sources), period=24, source_time=sources, fold="even")
    expected = read(samples=PION, period=24, fold="even")
    assert_allclose(data.correlators["c"].samples, expected.samples)
    assert not data.notices


def test_source_times_follow_the_configurations_through_chains_and_cuts(tmp_path):
    for number, row in enumerate(absolute(PION, SOURCES)):
        write(tmp_path / f"{'ab'[number // 20]}.{number * 10}", text([row]))
    files = [str(tmp_path / f"{chain}.*") for chain in "ab"]
    by_number = {10 * number: int(source) for number, source in enumerate(SOURCES)}
    for given in (SOURCES, by_number):
        found = read(files, source_time=given, skip=2)
        assert_allclose(found.samples, np.delete(PION, [0, 1, 20, 21], axis=0))


def test_a_baryon_changes_sign_across_the_boundary():
    keys = {"samples": absolute(BARYON, SOURCES, -1), "source_time": SOURCES}
    (warning,) = load(**keys).notices
    data = load(**keys, **hint(warning.message))
    assert_allclose(data.correlators["c"].samples, BARYON)
    assert (warning.code, data.notices) == ("boundary_sign", [])
    wrong = load(samples=absolute(PION, 5), source_time=5, antiperiodic=True)
    assert codes(wrong) == {"boundary_sign"}


SHAPES = {
    "pion": periodic(0.4),
    "light": periodic(0.05),
    "odd": periodic(0.3, -1) * (T > 0),
    "staggered": periodic(0.3) - 0.6 * (-1) ** T * periodic(0.5),
    "baryon": np.exp(-0.5 * T) + 0.5 * np.exp(-0.8 * (24 - T)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("source", [0, 1, 2, 7, 12, 23])
def test_a_source_elsewhere_is_found(shape, source):
    samples = absolute(noisy(SHAPES[shape], 200), source)
    warnings = [one for one in load(samples=samples, period=24).notices if "source" in one.code]
    if source == 0 or (shape, source) == ("baryon", 23):  # that may be a contact term
        assert not warnings
    else:
        assert hint(warnings[0].message) == {"source_time": source}
        assert "source_not_at_zero" not in codes(load(samples=samples, period=24, source_time=0))


@pytest.mark.parametrize(
    "mean",
    [
        np.ones(24),
        np.exp(0.2 * T),
        1 + np.sin(np.pi * T / 24),
        np.exp(-0.4 * T) * (T > 0) + 0.4 * (T == 0),
    ],
)
def test_other_shapes_raise_no_alarm(mean):
    assert "source_not_at_zero" not in codes(load(samples=noisy(mean), period=24))


def test_sources_that_differ_or_are_misstated_are_seen():
    scattered = load(samples=absolute(PION, SOURCES), period=24).notices
    assert any("peak at different times" in notice.message for notice in scattered)
    (warning,) = load(samples=absolute(PION, 5), period=24, source_time=3).notices
    assert hint(warning.message) == {"source_time": 5}


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (4, 2, 0, 3, 1), (1, 0, 3, 4, 2)])
def test_axes_are_averaged_in_any_layout(order):
    array = FOUR.reshape(40, 2, 2, 1, 24) * np.array([1, 2, 3])[:, None]
    config, *averaged, _, time = np.argsort(order).tolist()
    keys = {"config_axis": config, "time_axis": time, "average_over": averaged, "select": [1]}
    data = load(samples=array.transpose(order), **keys)
    assert_allclose(data.correlators["c"].samples, 2 * FOUR.mean(axis=1))
    assert not data.notices


def test_an_axis_of_sources_in_absolute_time():
    times = [0, 6, 12, 18]
    stored = np.stack([absolute(FOUR[:, n], time) for n, time in enumerate(times)], axis=1)
    assert "source_not_at_zero" in codes(load(samples=stored, average_over=1))
    data = load(samples=stored, average_over={1: times})
    assert_allclose(data.correlators["c"].samples, FOUR.mean(axis=1))
    assert not data.notices


def test_files_of_one_configuration_are_averaged(tmp_path):
    for n in range(4):
        sources = (SOURCES + 6 * n) % 24
        for number, row in enumerate(absolute(FOUR[:, n], sources)):
            np.save(tmp_path / f"pion.t{sources[number]}.{5 * number:03}.npy", row)
    pattern = str(tmp_path / "pion.t{source_time}.*.npy")
    data = load(pattern, period=24)
    assert_allclose(data.correlators["c"].samples, FOUR.mean(axis=1))
    assert data.correlators["c"].configurations.tolist() == list(range(0, 200, 5))
    assert not data.notices
    assert "source_not_at_zero" in codes(load(pattern.replace("_time", "")))
    assert "{source}" in refusal(pattern.replace("{source_time}", "*"))
    (tmp_path / f"pion.t{SOURCES[3]}.015.npy").unlink()
    data = load(pattern)
    assert_allclose(data.correlators["c"].samples[3], FOUR[3, 1:].mean(axis=0))
    assert codes(data) == {"sources_uneven"}


def test_one_file_for_each_source(tmp_path):
    for n, name in enumerate("xyz"):
        np.save(tmp_path / f"rho_{name}.npy", FOUR[:, n])
    pattern = str(tmp_path / "rho_{source}.npy")
    assert_allclose(read(pattern).samples, FOUR[:, :3].mean(axis=1))
    np.save(tmp_path / "rho_t.npy", FOUR[1:, 3])
    assert "differ in their configurations" in refusal(pattern)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source_time": [1, 2]}, "2 source times for 40 configurations"),
        ({"source_time": 24}, "outside the lattice"),
        ({"source_time": {0: 1}}, "no distinct numbers"),
        ({"source_time": SOURCES, "period": 48}, "need all 48"),
        ({"source_time": SOURCES, "resampled": "jackknife"}, "mix configurations"),
        ({"antiperiodic": True}, "no meaning without source_time"),
        ({"average_over": [0]}, "list other axes"),
        ({"average_over": [2]}, "no axis 2"),
        ({"centre": "first_row"}, "no meaning without resampled: bootstrap"),
        ({"centre": [1.0], "resampled": "bootstrap"}, "1 numbers for the 24 times"),
    ],
)
def test_refusals(keys, message):
    assert message in refusal(samples=PION, **keys)


def bootstrap_means(count, seed):
    """A central value of 1.263 that is not quite their mean."""
    return 1.263 + 0.01 * np.random.default_rng(seed).standard_normal((count, 1))


def test_the_centre_is_the_value_and_the_rows_give_the_error():
    rows = bootstrap_means(400, 0) + 0.003
    entries = [{"samples": rows, "centre": [1.263]}, {"samples": rows, "centre": 1.263}]
    entries.append({"samples": np.vstack([[1.263], rows]), "centre": "first_row"})
    other = {"values": 1.263, "errors": 1e3}
    for entry in entries:
        data = {"g": entry | {"resampled": "bootstrap"}, "h": other}
        found = run(data, {"g": {"model": "a"}, "h": {"model": "a"}}).parameters.a
        assert found.value == pytest.approx(1.263, abs=1e-9)
        assert found.error == pytest.approx(rows.std(ddof=1), rel=0.01)
    assert codes(load(samples=rows, resampled="bootstrap", centre=1.3)) == {"centre_off"}


@pytest.mark.parametrize(("count", "entries"), [(800, 1), (777, 4)])
def test_undeclared_bootstrap_means_of_single_numbers_are_seen(count, entries):
    rows = [np.vstack([[1.263], bootstrap_means(count, seed)]) for seed in range(entries)]
    assert codes(load_all({f"e{n}": {"samples": own} for n, own in enumerate(rows)})) == {
        "maybe_resampled"
    }
    assert not load_all({f"e{n}": {"samples": own[1:]} for n, own in enumerate(rows)}).notices


def test_a_typical_first_row_of_correlated_times_is_no_central_value():
    t = np.arange(48)
    variances, modes = np.linalg.eigh(np.exp(-(((t[:, None] - t) / 14) ** 2)) + 0.003 * np.eye(48))
    draws = np.random.default_rng(0).standard_normal((200, 48))
    draws[0] = np.where(variances > 1, 0, 1)  # at the mean in the few modes that make the scatter
    samples = np.exp(-0.3 * t) * (1 + 0.1 * (draws * np.sqrt(variances)) @ modes.T)
    assert not load(samples=samples).notices
