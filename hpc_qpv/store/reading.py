"""Read outputs and checkpoints."""

import errno
import io
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.key import Key
from hpc_qpv.core.record import Record
from hpc_qpv.parallel.ledger import Stage, StagesByKey
from hpc_qpv.store import old_formats
from hpc_qpv.store.disk import UnreadableFile, with_retries
from hpc_qpv.store.file_format import (
    CHECKPOINT,
    FORMAT_VERSION,
    JSON_FIELDS,
    KEY,
    PROGRAM,
    RESUME,
    Origin,
    checksum,
)
from hpc_qpv.store.packing import unpack

T = TypeVar("T")

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
SIGNS_OF_DAMAGE = (
    *(OSError, LookupError, ValueError, TypeError),
    *(RuntimeError, AttributeError, OverflowError),
)


class DamagedFile(InputError):
    """A file that is cut off or corrupt, or is no HDF5 at all."""


class _WatchedStream(io.RawIOBase):
    """Records an OSError, which HDF5 would report as damage or ignore."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except OSError as error:
            self.failure = error
            raise

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._stream.seek(offset, whence)
        except OSError as error:
            # An impossible offset comes from the file's own contents.
            self.failure = self.failure if error.errno == errno.EINVAL else error
            raise


@dataclass(frozen=True)
class StoredWork:
    origin: Origin
    stages: StagesByKey
    variants: set[str]
    findings: Mapping[str, Any] = field(default_factory=dict)
    """The `summary` and the `checksums` of a finished result that has no key."""


def read_record(path: str | Path, groups: Collection[str] | None = None) -> Record:
    """With `groups`, only the arrays in these: the null distribution may be far larger."""

    def record(file: h5py.File) -> Record:
        if file.attrs["kind"] == CHECKPOINT:
            raise InputError(
                f"{path} is a checkpoint, not a result. Run the same command again to finish it."
            )
        fields = {own: json.loads(file[name][()]) for name, own in JSON_FIELDS.items()}
        names = [name for name in file if name not in (RESUME, KEY, *JSON_FIELDS)]
        names = [name for name in names if groups is None or name in groups]
        arrays = dict(array for name in names for array in _arrays_in(file[name], name))
        version = _origin(file).defaults_version
        return Record(file.attrs["kind"], arrays=arrays, defaults_version=version, **fields)

    return _read(Path(path), record)


def read_origin(path: Path) -> Origin:
    return _read(path, _origin)


def read_driver(path: Path) -> str:
    """The HDF5 driver that wrote the file: "mpio" or "serial"."""
    return _read(path, lambda file: file.attrs["hdf5_driver"])


def read_work(path: Path) -> StoredWork:
    """Read the stored work in one opening of the file, since another job may replace it."""

    def work(file: h5py.File) -> StoredWork:
        stages = {_key(name, group): _stage(group) for name, group in file[RESUME].items()}
        if file.attrs["format_version"] < 3:
            stages = {key: old_formats.migrated(key, stage) for key, stage in stages.items()}
        names = () if KEY in file else {"summary", "checksums"} & file.keys()
        findings = {name: json.loads(file[name][()]) for name in names}
        return StoredWork(_origin(file), stages, _variants(file), findings)

    return _read(path, work)


def _read(path: Path, extract: Callable[[h5py.File], T]) -> T:
    def attempt() -> T:
        # Through a Python file, HDF5 takes no lock, which Lustre and NFS may not offer.
        with path.open("rb") as stream:
            if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                raise DamagedFile(f"{path} is not a result of {PROGRAM}: it is not an HDF5 file.")
            watched = _WatchedStream(stream)
            try:
                return _parsed(watched, path, extract)
            finally:
                # HDF5 holds the stream, and a traceback holds HDF5's objects. No collector sees
                # that cycle, and HDF5 would crash over it when Python exits.
                failure, watched.failure = watched.failure, None
                if failure is not None:
                    raise failure

    return with_retries(attempt, path)


def _parsed(stream: _WatchedStream, path: Path, extract: Callable[[h5py.File], T]) -> T:
    try:
        with h5py.File(stream, "r") as file:
            _check_format(file, path)
            return extract(file)
    except MemoryError:
        message = f"Cannot read {path}: it needs more memory than there is, or it is damaged."
        raise UnreadableFile(message) from None
    except SIGNS_OF_DAMAGE as error:
        raise DamagedFile(f"{path} is cut off or damaged: {error}.") from None


def _check_format(file: h5py.File, path: Path) -> None:
    if str(file.attrs.get("program")) != PROGRAM:
        raise InputError(f"{path} is an HDF5 file, but not a result of {PROGRAM}.")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this {PROGRAM} reads up to "
            f"{FORMAT_VERSION}. Install a newer one."
        )


def _origin(file: h5py.File) -> Origin:
    defaults_version = 1 if file.attrs["format_version"] == 1 else file.attrs["defaults_version"]
    key = Key(**json.loads(file[KEY][()])) if KEY in file else None
    return Origin(file.attrs["identity"], int(defaults_version), key)


def _variants(file: h5py.File) -> set[str]:
    if "simd" in file.attrs:
        return set(file.attrs["simd"].split())
    versions = json.loads(file["versions"][()]) if "versions" in file else {}
    return set(versions.get("simd", "").split())


def _key(name: str, group: h5py.Group) -> StageKey:
    if group.file.attrs["format_version"] == 1:
        return old_formats.stage_key(unquote(name))
    fields = json.loads(group.attrs["key"])
    return StageKey(**fields | {"sizes": tuple(map(tuple, fields["sizes"]))})


def _stage(group: h5py.Group) -> Stage:
    counts, rows, outcomes = (
        {unquote(key): dataset[...] for key, dataset in group.get(part, {}).items()}
        for part in ("counts", "rows", "outcomes")
    )
    done, tally = int(group.attrs["done"]), Tally(counts, rows)
    if checksum(done, tally, outcomes) != group.attrs["crc32"]:
        raise ValueError(f"the checksum of {group.name} is wrong")
    tally = Tally(counts, rows, unpack(outcomes))
    passed = map(_stage, group.get("milestones", {}).values())
    return Stage(done, (tally,), {each.done: each.tally().counts for each in passed})


def _arrays_in(node: h5py.Group | h5py.Dataset, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(node, h5py.Group):
        for name, child in node.items():
            yield from _arrays_in(child, f"{path}/{name}")
    elif h5py.check_string_dtype(node.dtype):
        yield path, np.asarray(node.asstr()[...], dtype=str)
    else:
        yield path, node[...]
