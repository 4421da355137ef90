"""Files of named samples, in formats that `run` reads."""

from collections.abc import Callable, Mapping
from pathlib import Path

import h5py
import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.store.disk import draft_of, remove_abandoned_drafts
from hpc_qpv.store.output import check_writable

Arrays = Mapping[str, Floats]


def _write_hdf5(path: Path, arrays: Arrays) -> None:
    with h5py.File(path, "w", locking=False) as file:
        file.update(arrays)


def _write_npy(path: Path, arrays: Arrays) -> None:
    (samples,) = arrays.values()
    with path.open("wb") as file:
        np.save(file, samples)


def _write_tagged(path: Path, arrays: Arrays) -> None:
    with path.open("w", encoding="utf-8") as file:
        for name, samples in arrays.items():
            file.writelines(f"{name} {' '.join(map(repr, row.tolist()))}\n" for row in samples)


WRITERS: dict[str, Callable[[Path, Arrays], None]] = {
    ".h5": _write_hdf5,
    ".npy": _write_npy,
    ".txt": _write_tagged,
}


def check_samples_path(path: Path, count: int, overwrite: bool) -> None:
    """Refuse, before the work, a path that cannot take `count` arrays."""
    if path.suffix not in WRITERS:
        raise InputError(f"{path}: the name must end in one of {', '.join(WRITERS)}.")
    if path.suffix == ".npy" and count > 1:
        raise InputError(f"{path}: an npy file holds one array, not {count}. Use .h5 or .txt.")
    check_writable(path, ())
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")


def write_samples(path: Path, arrays: Arrays) -> None:
    """The file appears whole or not at all."""
    remove_abandoned_drafts(path)
    try:
        with draft_of(path) as draft:
            WRITERS[path.suffix](draft, arrays)
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None
