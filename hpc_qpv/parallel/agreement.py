"""Whether all ranks were given the same input. Otherwise all would get rank 0's answer."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.parallel.launch import MPI_VARIABLE
from hpc_qpv.parallel.worker import Worker

COMPARED_BYTES = 1 << 16
"""How much of a file is compared: all of an input, and little enough of a data file for every rank
to read."""


@dataclass(frozen=True)
class GivenFile:
    name: str
    place: str | None = None
    """None where this rank cannot see the file, which only rank 0 needs."""
    inode: int = 0
    digest: str = ""

    def matches(self, other: "GivenFile") -> bool:
        if self.place is None or other.place is None:
            return self.name == other.name
        # Nodes may mount one file system in different places.
        is_one_file = self.place == other.place or self.inode == other.inode
        return is_one_file and self.digest == other.digest


Fingerprint = dict[str, str | GivenFile]
"""By dotted key, what a rank was given. What is None or empty is left out."""


def fingerprint(given: Mapping[str, Any]) -> Fingerprint:
    return dict(_leaves(given, ()))


def require_one_input(worker: Worker) -> None:
    """On rank 0."""
    if worker.team.size == 1:
        return
    if differing := worker.everywhere(partial(_first_difference, fingerprint(worker.given))):
        rank, key = differing
        raise InputError(
            f"Rank {rank} was given another `{key}` than rank 0, but the ranks share one analysis. "
            "Give all the same input, or None on all but rank 0. For an independent analysis on "
            f"each rank, pass comm=MPI.COMM_SELF in Python, or set {MPI_VARIABLE}=off."
        )


def _first_difference(leading: Fingerprint, worker: Worker) -> tuple[int, str] | None:
    own = fingerprint(worker.given) if worker.team.rank else {}
    arrays = [key for key in leading if key in ("a", "b") or key.endswith(".samples")]
    if arrays and own.keys().isdisjoint(arrays):
        own = {}  # With no data of its own, the rank's other arguments are only defaults.
    # Only rank 0 writes, so only it needs to know the output.
    compared = [*own, *(key for key in leading if own and not key.endswith("output"))]
    keys = (key for key in compared if not _matches(own.get(key), leading.get(key)))
    return worker.team.first(next(((worker.team.rank, key) for key in keys), None))


def _matches(own: str | GivenFile | None, leading: str | GivenFile | None) -> bool:
    if isinstance(own, GivenFile) and isinstance(leading, GivenFile):
        return own.matches(leading)
    return own == leading


def _leaves(value: Any, keys: tuple[Any, ...]) -> Iterator[tuple[str, str | GivenFile]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _leaves(item, (*keys, key))
    elif keys[-1] == "file" and isinstance(value, list | tuple):
        for chain, item in enumerate(value):
            yield from _leaves(item, (*keys[:-1], chain, "file"))
    elif mark := _mark(value, is_file=keys[-1] in ("input", "study", "file", "a", "b")):
        yield ".".join(map(str, keys)), mark


def _mark(value: Any, *, is_file: bool = False) -> str | GivenFile | None:
    """A fingerprint that is equal on every rank for equal values, so it holds no memory address."""
    if value is None:
        return None
    if isinstance(value, str | os.PathLike):
        name = os.fspath(value)
        return _given_file(name) if is_file and name else name
    if callable(value):
        return _function_mark(value)
    with suppress(Exception):
        if (array := np.asarray(value)).dtype.kind in "biufc":
            numbers = np.ascontiguousarray(array, complex if array.dtype.kind == "c" else float)
            return (
                f"{array.shape}{hashlib.sha256(numbers.data).hexdigest()}" if array.size else None
            )
    if isinstance(value, list | tuple | np.ndarray):
        return repr([_mark(item) for item in value])
    if isinstance(value, Mapping):
        return repr({key: _mark(item) for key, item in value.items()})
    return type(value).__name__ if " at 0x" in (text := repr(value)) else text


def _function_mark(function: Any) -> str:
    """Its name, and the numbers that are bound to it."""
    if isinstance(function, partial):
        name, bound = _function_mark(function.func), [*function.args, *function.keywords.values()]
    else:
        name = getattr(function, "__qualname__", type(function).__qualname__)
        bound = list(getattr(function, "__defaults__", None) or ())
        with suppress(ValueError):  # a cell that is still empty
            bound += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    return name + repr([_mark(one) for one in bound if isinstance(one, Number | np.ndarray)])


def _given_file(name: str) -> GivenFile:
    """A glob stands for its first file."""
    with suppress(OSError, ValueError, RuntimeError):
        path = Path(name).expanduser()
        if not path.exists():
            path = min(Path(path.anchor).glob(str(path.relative_to(path.anchor))), default=path)
        # Reading a pipe would use it up.
        if path.is_file():
            with path.open("rb") as stream:
                digest = hashlib.sha256(stream.read(COMPARED_BYTES)).hexdigest()
            status = path.stat()
            return GivenFile(name, str(path.resolve()), status.st_ino, f"{status.st_size} {digest}")
    return GivenFile(name)
