import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.data.helpers import codes, load, load_all, pion, read, refusal, text, write

SAMPLES = pion()
PAIR = np.dtype([("re", "<f8"), ("im", "<f8")])


def save(path, array, key="corr"):
    if path.suffix == ".h5":
        with h5py.File(path, "a") as file:
            file[key] = array
    elif path.suffix == ".npz":
        np.savez_compressed(path, **{key: array})
    else:
        np.save(path, array)
    return path


@pytest.fixture(params=["h5", "npy", "npz"])
def path(request, tmp_path):
    return tmp_path / f"data.{request.param}"


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", "<c16", "<c8"])
def test_types(path, dtype):
    stored = SAMPLES.astype(dtype)
    samples = read(save(path, stored)).samples
    assert_array_equal(samples, stored.real)
    assert samples.dtype == np.float64


def test_compound_parts_and_scale(path):
    save(path, (SAMPLES + 2j * SAMPLES).view(PAIR))
    assert_array_equal(read(path).samples, SAMPLES)
    assert_array_equal(read(path, part="imag", scale=-0.5).samples, -SAMPLES)


def test_axes(path):
    array = np.random.default_rng(0).normal(size=(12, 2, 3, 6))
    save(path, array)
    assert_array_equal(read(path, time_axis=-1, select=[1, 2]).samples, array[:, 1, 2])
    assert_array_equal(read(path, time_axis=2, select=[0, -1]).samples, array[:, 0, :, -1])
    assert_array_equal(read(path, time_axis=0, select=[1, 2]).samples, array[:, :, 1, 2].T)
    assert codes(load(path, select=[0, 0])) == {"time_axis_assumed"}
    assert "(12, 2, 3, 6); set config_axis: 0, time_axis: 1, select: [0, 0]" in refusal(path)
    assert "no index 2 on an axis of 2" in refusal(path, time_axis=3, select=[2, 0])
    assert "no axis 4" in refusal(path, time_axis=4)
    assert "no imaginary part" in refusal(path, time_axis=3, select=[0, 0], part="imag")


def test_axes_of_length_one_need_no_setting(path):
    assert_array_equal(read(save(path, SAMPLES[:, None, :, None])).samples, SAMPLES)


def test_configuration_numbers_in_an_array(path):
    numbers = np.roll(10 * np.arange(12), 3)
    save(path, np.c_[numbers, SAMPLES])
    assert "columns_guessed" in codes(load(path))
    assert_array_equal(read(path, columns={"config": 0}).samples, np.roll(SAMPLES, -3, axis=0))


def test_one_axis_is_not_taken_for_samples_unasked(path):
    save(path, SAMPLES[:, 0])
    assert "give a glob" in refusal(path)
    assert read(path, time_axis=1).samples.shape == (12, 1)


def test_a_cut_off_file(path):
    content = save(path, SAMPLES).read_bytes()
    assert path.name in refusal(write(path, content[:-100]))


def test_content_decides_not_the_name(path):
    assert_array_equal(read(save(path, SAMPLES).rename(path.with_suffix(".txt"))).samples, SAMPLES)


def test_pickles_are_never_loaded(tmp_path):
    for name in ("data.npy", "data.npz"):
        assert "pickled" in refusal(save(tmp_path / name, np.array([{}, {}], dtype=object)))
    assert "a pickle" in refusal(write(tmp_path / "data.pkl", pickle.dumps(SAMPLES)))


def test_keys_of_hdf5(tmp_path):
    path = save(save(tmp_path / "data.h5", SAMPLES, "light/pion"), SAMPLES + 1, "strange/eta")
    save(path, "a note", "about")
    assert_array_equal(read(path, key="/light/pion").samples, SAMPLES)
    assert_array_equal(read(path, key="strange").samples, SAMPLES + 1)
    assert "no key pion. " in refusal(path, key="pion")
    assert "It holds: light/pion, strange/eta" in refusal(path, key="kaon")


def test_a_file_that_the_caller_has_open(tmp_path):
    with h5py.File(save(tmp_path / "data.h5", SAMPLES)) as file:
        assert_array_equal(read(file.filename).samples, SAMPLES)


def test_only_the_needed_slices_of_a_large_file_are_read(tmp_path):
    count, period = 100, 100_000
    wanted = pion(count, times=4)
    with h5py.File(tmp_path / "large.h5", "w") as file:
        array = file.create_dataset("c", (count, period, 50), "f8", chunks=(count, 16, 1))
        array[:, 3:7, 9] = wanted
        array[:, period - 6 : period - 2, 9] = wanted[:, ::-1]
    entry = {"file": tmp_path / "large.h5", "select": [9], "period": period, "fold": "even"}
    tracemalloc.start()
    data = load_all({"c": entry}, fit={"c": {"model": "cosh", "range": [3, 6]}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(data.correlators["c"].samples, wanted)
    assert_array_equal(data.correlators["c"].times, [3, 4, 5, 6])
    assert peak < 8 * count * period / 8


def test_a_formula_gets_all_the_times_of_a_large_correlator(monkeypatch):
    monkeypatch.setattr("hpc_qpv.data.axes.LARGE", 10)
    entries = {"c": {"samples": SAMPLES}}
    fit = {"c": {"model": "exp", "range": [1, 2]}}
    assert len(load_all(entries, fit=fit).correlators["c"].times) == 2
    entries["ratio"] = {"derived": "c[t] / c[t+1]"}
    assert len(load_all(entries, fit=fit).correlators["c"].times) == 6


def test_checksums_are_of_the_numbers(tmp_path):
    binary = load(save(tmp_path / "data.h5", SAMPLES))
    assert binary.files == [tmp_path / "data.h5"]
    assert binary.checksums == load(write(tmp_path / "data.txt", text(SAMPLES))).checksums
    changed = SAMPLES.copy()
    changed[3, 3] = np.nextafter(changed[3, 3], 1)
    assert binary.checksums != load(samples=changed).checksums


def test_samples_from_python():
    before = SAMPLES.copy()
    assert read(samples=[SAMPLES[:5], SAMPLES[5:]], scale=2).chains == (5, 7)
    assert_array_equal(SAMPLES, before)
    assert_array_equal(read(samples=SAMPLES.tolist()).samples, SAMPLES)
    assert np.isnan(read(samples=np.ma.masked_greater(SAMPLES, 2)).samples[:, 0]).all()
    assert "differ in length" in refusal(samples=[[1.0, 2.0], [1.0]])
    assert "not numbers" in refusal(samples="pion.txt")


def test_master_field():
    assert_array_equal(read(samples=SAMPLES.reshape(3, 4, 6), lattice=[3, 4]).samples, SAMPLES)
    assert "16 sites, the data 12 rows" in refusal(samples=SAMPLES, lattice=[4, 4])


def test_matrix_from_axes_is_symmetrised():
    array = np.random.default_rng(0).normal(size=(12, 6, 2, 2))
    correlators = load(samples=array, matrix=["a", "b"]).correlators
    assert list(correlators) == ["c_a_a", "c_a_b", "c_b_b"]
    assert_array_equal(correlators["c_a_b"].samples, (array[..., 0, 1] + array[..., 1, 0]) / 2)
    assert "not the operators" in refusal(samples=array, matrix=["a", "b", "c"])


def test_matrix_from_keys_may_hold_one_triangle(tmp_path):
    path = tmp_path / "data.h5"
    save(save(path, SAMPLES, "aa"), SAMPLES + 1, "ba")
    assert "no key bb" in refusal(path, key="{i}{j}", matrix=["a", "b"])
    data = load(save(path, SAMPLES + 2, "bb"), key="{i}{j}", matrix=["a", "b"])
    assert_array_equal(data.correlators["c_a_b"].samples, SAMPLES + 1)
    assert not data.notices
    data = load(save(path, -SAMPLES, "ab"), key="{i}{j}", matrix=["a", "b"])
    assert codes(data) == {"matrix_asymmetric"}


def test_a_range_outside_a_large_correlator_keeps_its_true_ends(monkeypatch):
    monkeypatch.setattr("hpc_qpv.data.axes.LARGE", 10)
    entry = {"samples": pion(20, 16, period=16), "period": 16, "fold": "even"}
    data = load_all({"c": entry}, fit={"c": {"model": "exp", "range": [6, 12]}})
    assert_array_equal(data.correlators["c"].times, [0, 6, 7, 8])


@pytest.mark.parametrize("name", ["{}", "pion/cfg_{}"])
def test_a_group_with_a_dataset_for_each_configuration(tmp_path, name):
    samples, numbers, path = pion(), 960 + 10 * np.arange(12), tmp_path / "group.h5"
    with h5py.File(path, "w") as file:
        for number, row in zip(numbers, samples, strict=True):
            file[name.format(number)] = row
    assert_array_equal(read(path).samples, samples)
    assert_array_equal(read(path).configurations, numbers)
    with h5py.File(path, "a") as file:
        file[name.format(2000)] = samples[0, :4]
    assert "2000 has 4 numbers" in refusal(path)


def test_datasets_with_other_names_are_not_configurations(tmp_path):
    with h5py.File(tmp_path / "momenta.h5", "w") as file:
        file["p0"], file["p1"] = pion(2)
    assert "set key to one of p0, p1" in refusal(tmp_path / "momenta.h5")


def test_bootstrap_means_of_one_number(tmp_path):
    means = pion(50)[:, 0]
    np.save(tmp_path / "gA.npy", means)
    np.savetxt(tmp_path / "gA.txt", means)
    for name in ("gA.npy", "gA.txt"):
        samples = read(tmp_path / name, resampled="bootstrap").samples
        assert samples.shape == (50, 1)
        assert samples.mean() == pytest.approx(means.mean())


@pytest.mark.parametrize("imaginary", [0, 0.2])
def test_a_gevp_reads_an_imaginary_part_that_is_more_than_noise(imaginary):
    noise = np.random.default_rng(0).normal(size=(40, 6, 2, 2))
    mean = np.array([[1, 1j * imaginary], [-1j * imaginary, 1]])
    samples = pion(40)[..., None, None] * (mean + 0.05j * noise)
    data = load_all({"m": {"samples": samples, "matrix": ["a", "b"]}, "pc": {"gevp": "m", "t0": 1}})
    assert ("m_a_b (imaginary)" in data.correlators) == bool(imaginary)
