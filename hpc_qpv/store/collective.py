"""Parallel HDF5: each rank writes the rows that it computed, in one collective call a dataset."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.jobs import StageKey
from hpc_qpv.parallel.failures import PATIENCE_SECONDS
from hpc_qpv.parallel.mpi_io import find_obstacle, io_hints
from hpc_qpv.parallel.worker import Worker
from hpc_qpv.store.disk import write_bytes
from hpc_qpv.store.file_format import FileContents, RowSet

METADATA_BYTES = 1 << 14
"""More than HDF5 needs to describe a dataset and its groups."""

MAX_BYTES_PER_RANK = (1 << 31) - 1
"""What MPI-IO takes in one call, before MPI 4."""


WRITER_VARIABLE = "HPC_QPV_HDF5"
"""Set to serial, it makes rank 0 write the output alone."""


def is_wanted(ranks: int) -> bool:
    choice = os.environ.get(WRITER_VARIABLE, "").strip().lower()
    if choice not in ("", "serial", "parallel"):
        raise InputError(f"{WRITER_VARIABLE} is {choice!r}; set it to serial, or unset it.")
    return choice != "serial" and ranks > 1 and h5py.get_config().mpi


def write_collectively(
    draft: Path,
    contents: FileContents,
    kept_from: Mapping[StageKey, int],
    worker: Worker,
    note: Callable[[str], None],
) -> bool:
    """On rank 0. False if the ranks cannot do it, as when the file is on one node's own disk."""
    row_sets = [row_set for row_set, _ in contents.row_sets()]
    if any(row_set.n_bytes > MAX_BYTES_PER_RANK for row_set in row_sets):
        return False
    # A full disk must show here: inside a collective call it would strike only some ranks.
    room = sum(row_set.n_bytes + METADATA_BYTES for row_set in row_sets)
    write_bytes(draft, contents.image(with_rows=False), reserve=room)
    obstacle = worker.everywhere(partial(find_obstacle, draft, __name__))
    if not obstacle:
        _take_on_restored_rows(contents, kept_from, worker)
        obstacle = worker.everywhere(partial(_try_to_write, draft, row_sets))
    if obstacle:
        note(f"Rank 0 writes the output alone, since {obstacle}.")
    return not obstacle


def _take_on_restored_rows(
    contents: FileContents, kept_from: Mapping[StageKey, int], worker: Worker
) -> None:
    """Rank 0 writes what earlier launches computed."""
    for key, stage in contents.stages.items():
        if restored := kept_from.get(key, stage.done):
            rows = {name: part[:restored] for name, part in stage.tally().rows.items()}
            worker.kept_rows.setdefault(key, {})[0] = rows


def _try_to_write(draft: Path, row_sets: Sequence[RowSet], worker: Worker) -> str | None:
    failure = None
    try:
        _write_slices(draft, row_sets, worker)
    except Exception as error:
        failure = error
    with worker.team.giving_up_with(failure, PATIENCE_SECONDS):
        return worker.team.first(f"parallel HDF5 failed: {failure}" if failure else None)


def _write_slices(draft: Path, row_sets: Sequence[RowSet], worker: Worker) -> None:
    with (
        io_hints() as hints,
        h5py.File(draft, "r+", driver="mpio", comm=worker.team.comm, info=hints) as file,
    ):
        for row_set in row_sets:
            pieces = sorted(worker.kept_rows.get(row_set.stage, {}).items())
            dataset = row_set.create(file)
            if row_set.n_bytes:
                _write_pieces(dataset, [(start, rows[row_set.name]) for start, rows in pieces])
        file.flush()


def _write_pieces(dataset: h5py.Dataset, pieces: Sequence[tuple[int, NDArray[Any]]]) -> None:
    """Through the low-level interface, where a rank with no rows still joins the call."""
    in_file = dataset.id.get_space()
    in_file.select_none()
    for start, rows in pieces:
        corner = (start,) + (0,) * (rows.ndim - 1)
        in_file.select_hyperslab(corner, rows.shape, op=h5py.h5s.SELECT_OR)
    values = np.concatenate([rows.ravel() for _, rows in pieces] or [np.zeros(1, dataset.dtype)])
    in_memory = h5py.h5s.create_simple(values.shape)
    if not pieces:
        in_memory.select_none()
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    dataset.id.write(in_memory, in_file, values.astype(dataset.dtype, copy=False), dxpl=transfer)
