import numpy as np
import pytest

from hpc_qpv import InputError, energy_test
from tests.analyses.energy.plain import cubes, energy_record

A, B = cubes(10, 12, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "cauchy"}, "choose from gaussian, distance, logarithmic"),
        ({"resampling": "jackknife"}, "choose from bootstrap, permutation"),
        ({"delta": 0}, "positive length"),
        ({"delta": float("nan")}, "positive length"),
        ({"delta": "0.5"}, "positive length"),
        ({"replicas": 0}, "replicas is 0; give a whole number"),
        ({"replicas": 10.5}, "replicas is 10.5"),
        ({"replicas": None}, "replicas is None"),
        ({"features": True}, "features is True"),
        ({"tail": 10}, "from 1,000"),
        ({"seed": -1}, "seed is -1"),
        ({"subsample": 1}, "from 2 to"),
        ({"features": 8, "kernel": "distance"}, "not the distance one"),
        ({"subsample": 5, "resampling": "permutation"}, "cannot be used with permutations"),
    ],
    ids=str,
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        energy_record(A, B, **options)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (A, B[:, :2], "sample A has 3 columns and sample B has 2"),
        (A[:1], B, "at least two events"),
        (A, np.empty((5, 0)), "sample B has the shape"),
        (A, np.where(B[4, 1] == B, np.nan, B), "sample B: row 4, column 1 is nan"),
        (A * 1e200, B, "rescale"),
        (A + 1j, B, "holds complex128"),
        (A[None], B, r"in the shape \(1, 10, 3\)"),
        ([[1, 2], [3]], B, "differ in length"),
        (np.ma.masked_greater(A, 0.5), B, "masked"),
        (np.ones((4, 2)), np.ones((3, 2)), "are the same"),
        ("absent.txt", B, "absent.txt"),
    ],
)
def test_bad_events(a, b, message):
    with pytest.raises(InputError, match=message):
        energy_record(a, b)


def test_the_tail_of_very_many_events_needs_a_subsample():
    with pytest.raises(InputError, match="Add subsample"):
        energy_record(*cubes(6000, 6000, 1), tail=True)


def test_a_column_of_row_numbers_is_refused(tmp_path):
    events = np.random.default_rng(1).random((30, 2))
    np.savetxt(tmp_path / "a.txt", np.column_stack([np.arange(30), events]))
    with pytest.raises(InputError, match="counts the rows"):
        energy_test(tmp_path / "a.txt", tmp_path / "a.txt")


def test_columns_in_another_order_are_refused(tmp_path):
    events = np.random.default_rng(1).random((30, 2))
    for name in ("x,y", "y,x"):
        np.savetxt(tmp_path / name, events, delimiter=",", header=name, comments="")
    with pytest.raises(InputError, match="same order"):
        energy_test(tmp_path / "x,y", tmp_path / "y,x")
