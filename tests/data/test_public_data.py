"""The public files, against what NumPy, h5py and their authors' programs make of them."""

import gzip
import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpc_qpv.data.formats.files import opened
from hpc_qpv.data.formats.stored import Options
from tests.data.helpers import codes, load, read, refusal


@pytest.mark.parametrize("key", ["etas", "Ds", "3ptT15", "3ptT16"])
def test_tagged_text_equals_hdf5(shared_data, key):
    with h5py.File(shared_data / "corrfitter/etas-Ds.h5") as file:
        expected = file[key][()]
    for name in ("etas-Ds.data", "etas-Ds.h5"):
        data = load(shared_data / "corrfitter" / name, key=key)
        assert_array_equal(data.correlators["c"].samples, expected)
        assert not data.notices


@pytest.mark.parametrize(
    ("name", "keys", "shape"),
    [
        ("corrfitter/etas.data", {"period": 64, "fold": "even"}, (225, 33)),
        ("corrfitter/etas-Ds.h5", {"key": "Ds", "period": 64, "fold": "even"}, (225, 33)),
        ("corrfitter/etab.h5", {"key": "1s0.{i}{j}", "matrix": list("lgde")}, (113, 23)),
        ("hadron/samplecf.txt", {}, (1018, 25)),
        ("hadron/correlatormatrix.npy", {"matrix": [1, 2], "time_axis": -1}, (541, 25)),
        ("pyerrors/f_P.json.gz", {}, (64, 22)),
        ("pyerrors/test_matrix_corr.json.gz", {"select": [0, 1]}, (20, 96)),
        ("pyerrors/data_a_r0.f_A", {"key": "f_A/lquark/lquark/offset=0/wf=1"}, (5, 3)),
    ],
)
def test_files_open_without_a_warning(shared_data, name, keys, shape):
    data = load(shared_data / name, **keys)
    assert {one.samples.shape for one in data.correlators.values()} == {shape}
    assert not data.notices


def test_long_form_in_file_order_and_by_trajectory(shared_data):
    path = shared_data / "analysistoolbox/corr_pure.dat"
    table = np.loadtxt(path).reshape(393, 44, 7)
    assert_array_equal(read(path, columns={"t": 0, "value": 1}).samples, table[:, :, 1])
    for columns in ({"t": 0, "value": 1, "config": 6}, None):
        data = load(path, columns=columns)
        assert_array_equal(data.correlators["c"].samples, table[table[:, 0, 6].argsort(), :, 1])
        assert_array_equal(data.correlators["c"].times, range(10, 54))
        assert {"configurations_sorted", "configuration_gaps"} <= codes(data)


def test_pyerrors_means_are_its_values(shared_data):
    path = shared_data / "pyerrors/test_matrix_corr.json.gz"
    values = np.reshape(
        json.loads(gzip.decompress(path.read_bytes()))["obsdata"][0]["value"], (96, 3, 3)
    )
    means = read(path, select=[1, 2]).samples.mean(axis=0)
    assert_allclose(means, values[:, 1, 2], rtol=1e-12)
    assert np.isnan(means[42])


def test_milc_is_keyed_by_correlator_key(shared_data):
    with opened(shared_data / "milc/corrfile_t0.txt", Options()) as contents:
        shapes = [contents.pick(key).values.shape for key in contents.keys()]  # noqa: SIM118
    assert shapes == [(1, 8)] * 10


def test_what_must_be_refused(shared_data):
    assert "holds no samples" in refusal(shared_data / "analysistoolbox/corr.dat")
    folded = shared_data / "hadron/samplecf.txt"
    assert "folded already" in refusal(folded, period=48, fold="even")
