"""NumPy's npy and npz. Pickled objects are never loaded."""

import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.arrays import stored_array
from hpc_qpv.data.formats.content import check_expansion
from hpc_qpv.data.formats.stored import NO_KEY, Contents, Options, Reader, Stored

DAMAGE = (
    EOFError,
    MemoryError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def open_npy(path: Path) -> Iterator[Reader]:
    with _explained():
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    yield lambda options: Contents.of({NO_KEY: partial(stored_array, array, options)})


@contextmanager
def open_npz(path: Path) -> Iterator[Reader]:
    with _explained():
        archive = zipfile.ZipFile(path)
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "it is a zip archive with no arrays; unpack it, or save a spreadsheet as CSV"
            )
        unpacked = lru_cache(maxsize=1)(partial(_member, archive))

        def stored(member: zipfile.ZipInfo, options: Options) -> Stored:
            return stored_array(unpacked(member), options)

        yield lambda options: Contents.of(
            {one.filename.removesuffix(".npy"): partial(stored, one, options) for one in members}
        )


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    check_expansion(member.compress_size, member.file_size)
    if member.file_size > 8 * limits.VALUES:
        raise InputError(f"{member.filename} is over the limit of {limits.VALUES:,} numbers")
    with _explained(), archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of headers written by Python 2
            yield
    except DAMAGE as error:
        if "object" in str(error).lower() and isinstance(error, ValueError):
            message = (
                "it holds pickled Python objects, which could run code. If you trust it, load it"
            )
            raise InputError(f"{message} with allow_pickle=True and save a plain array") from None
        raise InputError(f"the file is cut off or damaged ({error})") from None
