"""HDF5: arrays of any rank, and the files of Grid and Hadrons."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpc_qpv.data.formats.arrays import is_numerical, stored_array
from hpc_qpv.data.formats.stored import Contents, Options, Stored
from hpc_qpv.diagnostics import InputError

DESCRIBING_ATTRIBUTES = ("gamma_snk", "gamma_src")


@contextmanager
def open_hdf5(path: Path, options: Options) -> Iterator[Contents]:
    import h5py

    try:
        # Without locks, which Lustre and NFS may not grant, and a reader does not need.
        file = h5py.File(path, "r", locking=False)
    except OSError:
        # A file that this process has open already must be opened in the same way.
        file = h5py.File(path, "r")
    with file:
        try:
            yield Contents(lambda: _datasets(file), lambda key: _find(file, key, options))
        except (RuntimeError, KeyError, TypeError, ValueError) as error:
            # h5py maps the library's errors on a damaged file to all of these.
            raise InputError(f"the HDF5 file is damaged: {error}") from None


def _datasets(group: Any) -> list[str]:
    names: list[str] = []

    def visit(name: str, node: Any) -> None:
        if getattr(node, "shape", None) and is_numerical(node.dtype):
            names.append(str(name))

    group.visititems(visit)
    return names


def _find(file: Any, key: str, options: Options) -> Stored | None:
    node = file.get(key)
    if node is None:
        return None
    if not hasattr(node, "shape"):
        inside = _datasets(node) if hasattr(node, "visititems") else []
        if len(inside) != 1:
            return None
        node = node[inside[0]]
    return stored_array(node, options, _description(node.parent.attrs))


def _description(attributes: Any) -> str:
    parts = []
    for name in DESCRIBING_ATTRIBUTES:
        if name in attributes:
            value = attributes[name]
            value = value.flat[0] if getattr(value, "size", 0) else value
            text = value.decode(errors="replace") if isinstance(value, bytes) else value
            parts.append(f"{name}={text}")
    return " ".join(parts)
