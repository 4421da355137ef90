"""Past a limit, a file is refused before it fills the memory."""

import gzip
import tracemalloc
import zipfile

import h5py

from hpc_qpv.config import limits
from tests.data.helpers import refusal, write


def refusal_in_little_memory(path):
    tracemalloc.start()
    try:
        message = refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * limits.EXPANSION_FREE_BYTES
    finally:
        tracemalloc.stop()
    return message


def test_gzip_that_unpacks_to_ten_gigabytes(tmp_path):
    path = write(tmp_path / "data.gz", gzip.compress(b"0 " * 2**22) * 1250)
    assert "more than 100 times its size" in refusal_in_little_memory(path)


def test_npz_that_unpacks_too_far(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("a.npy", bytes(2 * limits.EXPANSION_FREE_BYTES))
    assert "more than 100 times its size" in refusal_in_little_memory(tmp_path / "data.npz")


def test_text_over_the_limit(tmp_path):
    with (tmp_path / "data").open("wb") as file:
        file.truncate(limits.TEXT_BYTES + 1)
    assert "limit of 1 GiB" in refusal_in_little_memory(tmp_path / "data")


def test_hdf5_that_declares_a_huge_array(tmp_path):
    for index, shape in enumerate([(10**10, 64), (64, 10**10), (10**3, 10**9)]):
        with h5py.File(tmp_path / f"{index}.h5", "w") as file:
            file.create_dataset("c", shape, "f8", chunks=(8, 8))
        assert "over the limit" in refusal_in_little_memory(tmp_path / f"{index}.h5")
