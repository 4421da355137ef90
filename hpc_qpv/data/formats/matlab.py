"""MATLAB's files as nested lists and mappings."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.arrays import as_numbers, check_count, is_numerical
from hpc_qpv.data.formats.content import CHUNK, check_expansion
from hpc_qpv.data.formats.nested import DEEPEST, read_nested
from hpc_qpv.data.formats.stored import Reader

HEADER = 128
COMPRESSED = 15
"""The type of an element that is a zlib stream."""


@contextmanager
def open_matlab(path: Path) -> Iterator[Reader]:
    from scipy.io import loadmat

    try:
        _check_sizes(path)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(path, appendmat=False)
        tree = {name: _plain(item) for name, item in variables.items() if name[:2] != "__"}
    except InputError:
        raise
    except Exception as error:  # SciPy raises errors of every kind on a damaged file
        raise InputError(f"the MATLAB file is cut off or damaged ({error})") from None
    yield partial(read_nested, tree)


def _check_sizes(path: Path) -> None:
    """Check the unpacked sizes first, since SciPy applies no limit."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(HEADER)[-2:])
        unpacked = 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            if kind != COMPRESSED:
                file.seek(size, 1)
                continue
            stream, rest = zlib.decompressobj(), file.read(size)
            while rest and not stream.eof:
                unpacked += len(stream.decompress(rest, CHUNK))
                rest = stream.unconsumed_tail
                check_expansion(file.tell(), unpacked)
                if unpacked > 8 * limits.VALUES:
                    raise InputError(f"it is over the limit of {limits.VALUES:,} numbers")


def tree_of_hdf5(node: Any, depth: int = 0) -> Any:
    """The same from version 7.3, whose cells and arrays of structures hold references."""
    if depth > DEEPEST:
        raise InputError(f"it is nested deeper than the limit of {DEEPEST} levels")
    if not hasattr(node, "shape"):
        own = {name: one for name, one in node.items() if one is not None and name[0] != "#"}
        fields = {name: tree_of_hdf5(one, depth + 1) for name, one in own.items()}
        is_array = own and all(_refers(one) and not matlab_class(one) for one in own.values())
        rows = zip(*fields.values(), strict=True)
        return [dict(zip(fields, row, strict=True)) for row in rows] if is_array else fields
    check_count(node.shape or ())
    if _refers(node):
        return [tree_of_hdf5(node.file[one], depth + 1) for one in node[...].ravel()]
    is_empty = "MATLAB_empty" in node.attrs or not node.shape
    if is_empty or matlab_class(node) == "char" or not is_numerical(node.dtype):
        return None
    return _plain(as_numbers(node[...]).T)


def matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _refers(node: Any) -> bool:
    return hasattr(node, "dtype") and "ref" in (node.dtype.metadata or ())


def _plain(item: Any) -> Any:
    """Structures as mappings, cells as lists, and vectors with one axis; counted by column."""
    if not isinstance(item, np.ndarray):
        return None
    if item.size == 1 and item.dtype.kind in "Uiuf":
        return item.item()
    if item.dtype.names:
        names = item.dtype.names
        records = [{name: _plain(one[name]) for name in names} for one in item.ravel(order="F")]
        return records[0] if len(records) == 1 else records
    if item.dtype.kind == "O":
        return [_plain(cell) for cell in item.ravel(order="F")]
    return item.ravel() if item.ndim == 2 and 1 in item.shape else item
