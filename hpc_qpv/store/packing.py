"""Many small records as two arrays. HDF5 takes longer over a dataset than a fit takes to run."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError, QpvError
from hpc_qpv.core.record import Outcome, Record

ALIGNMENT = 8

Packed = Mapping[str, NDArray[np.uint8]]


def pack(outcomes: Mapping[int, Outcome]) -> Packed:
    """`index` is JSON with each summary or error, and the places of its arrays in `arrays`."""
    index: dict[int, Any] = {}
    arrays = bytearray()
    for number, outcome in sorted(outcomes.items()):
        if isinstance(outcome, QpvError):
            index[number] = _described(outcome)
            continue
        places = {}
        for path, array in outcome.arrays.items():
            places[path] = (array.dtype.str, array.shape, len(arrays))
            arrays += array.tobytes()
            arrays += bytes(-array.nbytes % ALIGNMENT)
        index[number] = {"kind": outcome.kind, "summary": outcome.summary, "arrays": places}
    parts = {"index": memoryview(json.dumps(index).encode()), "arrays": memoryview(arrays)}
    return {name: np.frombuffer(part, np.uint8) for name, part in parts.items()} if index else {}


def unpack(packed: Packed) -> dict[int, Outcome]:
    outcomes: dict[int, Outcome] = {}
    for number, entry in json.loads(packed["index"].tobytes()).items() if packed else ():
        if "error" in entry:
            outcomes[int(number)] = error_from(entry)
            continue
        arrays: dict[str, NDArray[Any]] = {
            path: np.ndarray(shape, dtype, packed["arrays"], offset)
            for path, (dtype, shape, offset) in entry["arrays"].items()
        }
        outcomes[int(number)] = Record(entry["kind"], entry["summary"], arrays)
    return outcomes


def error_from(entry: Mapping[str, Any]) -> QpvError:
    kind = next((kind for kind in _kinds(QpvError) if kind.__name__ == entry["error"]), InputError)
    return kind(entry["message"], tuple(entry["setting"]))


def _described(error: QpvError) -> dict[str, Any]:
    return {"error": type(error).__name__, "message": str(error), "setting": error.setting}


def _kinds(kind: type[QpvError]) -> Iterator[type[QpvError]]:
    yield kind
    for own in kind.__subclasses__():
        yield from _kinds(own)
