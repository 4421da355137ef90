"""Plain tables of real numbers: weights, bootstrap draws and events."""

from pathlib import Path

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.data.formats.arrays import as_numbers, check_count
from hpc_qpv.data.formats.files import binary_format, opened, readable, text_of
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.rows import parse_table
from hpc_qpv.data.formats.stored import Options, about
from hpc_qpv.data.formats.table import n_distinct, role_of


def read_table(path: str | Path) -> Floats:
    """Every column of a text table, or of the one array in an HDF5, npy or npz file.

    An array with one axis becomes one column. The numbers are finite.
    """
    return read_named_table(path)[0]


def read_named_table(path: str | Path) -> tuple[Floats, tuple[str, ...]]:
    """The same, with the names of the columns where the file has a header."""
    path = Path(path)
    with about(path), readable(path):
        table = None if binary_format(path) else parse_table(Lines.of(text_of(path)))
    values = _only_array(path) if table is None else table.values
    with about(path):
        if table and "config" not in map(role_of, table.header):
            for text in table.texts:
                if n_distinct(text.cells) > 1:
                    raise InputError(f"column {text.key} holds text, where numbers are needed")
        if np.iscomplexobj(values):
            raise InputError("it holds complex numbers, where real ones are needed")
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            place = table.place(row) if table else f"row {row}"
            raise InputError(
                f"{place}: column {column} is empty or {values[row, column]}; write a finite "
                "number there"
            )
    return np.ascontiguousarray(values), table.header if table else ()


def _only_array(path: Path) -> Floats:
    with opened(path, Options()) as contents:
        if len(keys := contents.keys()) > 1:
            raise InputError(
                f"it holds several arrays ({listing(keys)}); save the one that you need in a file "
                "of its own"
            )
        array = contents.pick(None).values
        if len(array.shape) > 2:
            raise InputError(f"the array has the shape {array.shape}, which is not a table's")
        check_count(array.shape)
        return as_numbers(array[...]).reshape(array.shape[0], -1)
