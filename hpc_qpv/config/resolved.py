"""Settings as JSON, for the output file and for telling whether two runs are the same."""

import hashlib
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from hpc_qpv.config.entry import DataEntry
from hpc_qpv.config.python import JointFunction

_RELEASED_ENTRY: dict[str, Any] = {
    **dict.fromkeys(("file", "samples", "derived", "key", "format", "decimal", "columns")),
    **dict.fromkeys(("period", "fold", "first_t", "select", "time_axis")),
    **{"part": "real", "scale": 1.0, "resampled": None, "ensemble": "default"},
    **dict.fromkeys(("matrix", "lattice", "config_axis", "where")),
    **{"skip": 0, "every": 1, "exclude": None, "reweight": None},
    **dict.fromkeys(("each", "gevp", "t0", "pivot", "result", "values", "errors", "covariance")),
}
"""Every stored data entry has these keys, in this order: programs read them, and old identities
hash them."""


def resolved(settings: BaseModel, defaults: bool = True) -> dict[str, Any]:
    """Every setting as strict JSON. An array becomes a digest, and a function its name.

    Without `defaults`, keys at their default are left out. A digest of that stays the same when
    a later release adds a key, so that old checkpoints still resume.
    """
    values = {name: _plain(value, defaults) for name, value in settings}
    fields = type(settings).model_fields
    kept = {
        name: value
        for name, value in values.items()
        if defaults or fields[name].is_required() or value != _plain(fields[name].default, False)
    }
    if not isinstance(settings, DataEntry):
        return kept
    padded = _RELEASED_ENTRY | kept
    return {name: value for name, value in padded.items() if defaults or name in kept}


def checksum(*arrays: NDArray[Any]) -> str:
    """SHA-256 of the shapes and the numbers, whatever their type and layout in memory."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        kind = "<c16" if np.iscomplexobj(array) else "<f8"
        digest.update(np.ascontiguousarray(array, dtype=kind).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _plain(value: Any, defaults: bool) -> Any:
    if isinstance(value, BaseModel):
        return resolved(value, defaults)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, defaults) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, defaults) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item(), defaults)
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        return int(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else _digest(value)


def _digest(value: Any) -> dict[str, Any]:
    if isinstance(value, JointFunction):
        return dict(value.description)
    if not callable(value) and (array := np.asarray(value)).dtype.kind in "biufc":
        return {"shape": list(array.shape), "sha256": checksum(array)}
    named = value if hasattr(value, "__qualname__") else type(value)
    return {"name": f"{getattr(named, '__module__', None)}.{named.__qualname__}"}
