"""The layout of outputs and checkpoints (docs/reference/output.md), and their bytes."""

import io
import json
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.key import Key
from hpc_qpv.core.record import Record
from hpc_qpv.core.version import VERSION
from hpc_qpv.parallel.ledger import Stage
from hpc_qpv.store.packing import Packed, pack

FORMAT_VERSION = 3
PROGRAM = "hpc_qpv"
CHECKPOINT = "checkpoint"
"""The `kind` of a file that holds stages and no record."""

RESUME = "resume"
KEY = "key"
JSON_FIELDS = {
    "summary": "summary",
    "input": "settings",
    "checksums": "checksums",
    "versions": "versions",
}
"""The datasets that hold JSON text, and the fields of a Record that they hold."""


@dataclass(frozen=True)
class Origin:
    """What a stage was computed from. Stored stages are continued only under the same origin."""

    identity: str
    defaults_version: int
    """The format version whose release's defaults settled what the input left open."""
    key: Key | None = field(default=None, compare=False)
    """The key of which `identity` is the digest. Formats 1 and 2 have none."""


@dataclass(frozen=True)
class RowSet:
    """A dataset with one row for each index of a stage: what ranks can write in slices."""

    stage: StageKey
    name: str
    paths: tuple[str, ...]
    """Its name under /resume, and further hard links to it."""
    shape: tuple[int, ...]
    dtype: str

    @property
    def n_bytes(self) -> int:
        return int(np.prod(self.shape)) * np.dtype(self.dtype).itemsize

    def create(self, file: h5py.File) -> h5py.Dataset:
        dataset = file.create_dataset(self.paths[0], self.shape, self.dtype)
        for path in self.paths[1:]:
            file[path] = dataset
        return dataset


@dataclass(frozen=True)
class FileContents:
    """What goes into a file. Without a record, it is a checkpoint."""

    origin: Origin
    stages: Mapping[StageKey, Stage]
    variants: Collection[str]
    """The SIMD variants that computed the stages."""
    record: Record | None = None

    def row_sets(self) -> Iterator[tuple[RowSet, NDArray[Any]]]:
        arrays = self.record.arrays if self.record else {}
        for key, stage in self.stages.items():
            for name, rows in stage.tally().rows.items():
                links = [path for path, array in arrays.items() if array is rows]
                paths = (f"{_stage_path(key)}/rows/{_escape(name)}", *links)
                yield RowSet(key, name, paths, rows.shape, rows.dtype.str), rows

    def image(self, *, with_rows: bool = True) -> memoryview:
        """The file's bytes.

        Building them in memory keeps HDF5 from the disk: it needs no lock, and a full disk is a
        plain OSError, where the library would be left with a file that it cannot close.
        """
        memory = io.BytesIO()
        row_sets = list(self.row_sets())
        with h5py.File(memory, "w") as file:
            file.attrs.update(
                format_version=FORMAT_VERSION,
                program=PROGRAM,
                program_version=VERSION,
                kind=self.record.kind if self.record else CHECKPOINT,
                identity=self.origin.identity,
                defaults_version=self.origin.defaults_version,
                simd=" ".join(sorted(self.variants)),
                hdf5_driver="serial" if with_rows else "mpio",
            )
            if self.origin.key:
                file[KEY] = json.dumps(asdict(self.origin.key))
            _put_stages(file, self.stages)
            if self.record:
                linked = {path for row_set, _ in row_sets for path in row_set.paths}
                _put_record(file, self.record, linked)
            for row_set, rows in row_sets if with_rows else ():
                row_set.create(file)[...] = rows
        return memory.getbuffer()


def checksum(done: int, tally: Tally, outcomes: Packed) -> int:
    """HDF5 does not notice damaged numbers, and a resumed run would publish them."""
    value = zlib.crc32(str(done).encode())
    for arrays in (tally.counts, tally.rows, outcomes):
        for key in sorted(arrays):
            value = zlib.crc32(
                np.ascontiguousarray(arrays[key]).data, zlib.crc32(key.encode(), value)
            )
    return value


def _put_stages(file: h5py.File, stages: Mapping[StageKey, Stage]) -> None:
    file.create_group(RESUME)
    for key, stage in stages.items():
        group = file.create_group(_stage_path(key))
        group.attrs["key"] = json.dumps(asdict(key))
        _put_counts(group, stage.done, stage.tally())
        for done, counts in stage.milestones.items():
            _put_counts(group.create_group(f"milestones/{done}"), done, Tally(counts))


def _put_counts(group: h5py.Group, done: int, tally: Tally) -> None:
    outcomes = pack(tally.outcomes)
    group.attrs.update(done=done, crc32=checksum(done, tally, outcomes))
    for name, part in outcomes.items():
        group[f"outcomes/{name}"] = part
    for name, count in tally.counts.items():
        group[f"counts/{_escape(name)}"] = count


def _put_record(file: h5py.File, record: Record, linked: set[str]) -> None:
    for path, name in JSON_FIELDS.items():
        file[path] = json.dumps(getattr(record, name), allow_nan=False)
    for path, array in record.arrays.items():
        if path not in linked:
            file[path] = _storable(np.asarray(array))


def _storable(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind != "U":
        return array
    # File names need not be UTF-8, and an HDF5 string ends at a null byte.
    texts = [text.replace("\0", r"\0").encode(errors="backslashreplace") for text in array.flat]
    return np.array(texts, dtype=h5py.string_dtype()).reshape(array.shape)


def _stage_path(key: StageKey) -> str:
    name = f"{key}+{key.rows}" if key.rows else str(key)
    return f"{RESUME}/{_escape(name)}"


def _escape(name: str) -> str:
    return quote(name, safe="+ ():,")
