"""The two samples: read, checked and pooled."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.tables import read_named_table

Events: TypeAlias = str | PathLike[str] | ArrayLike
"""A table's path, or an array with one event in each row."""

LARGEST_COORDINATE = 1e50
MIN_NUMBERED = 10


@dataclass(frozen=True)
class Sample:
    label: str
    events: Floats
    path: Path | None
    header: tuple[str, ...] = ()


def read_samples(a: Events, b: Events) -> tuple[Sample, Sample]:
    first, second = _sample("A", a), _sample("B", b)
    if first.events.shape[1] != second.events.shape[1]:
        raise InputError(
            f"{first.label} has {first.events.shape[1]} columns and {second.label} has "
            f"{second.events.shape[1]}. Both need one event in each row, with the same columns."
        )
    if first.header != second.header and sorted(first.header) == sorted(second.header):
        raise InputError(
            f"{first.label} has the columns {', '.join(first.header)} and {second.label} has "
            f"{', '.join(second.header)}. Save them in the same order."
        )
    if all((sample.events == first.events[0]).all() for sample in (first, second)):
        raise InputError(
            f"All events of {first.label} and {second.label} are the same: nothing can be tested."
        )
    return first, second


def _sample(name: str, source: Events) -> Sample:
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        events, header = read_named_table(path)
        sample = Sample(str(path), events, path, header)
    else:
        sample = Sample(f"sample {name}", _as_table(name, source), None)
    if len(sample.events) < 2 or sample.events.size == 0:
        raise InputError(
            f"{sample.label} has the shape {sample.events.shape}. The test needs at least two "
            "events, one in each row."
        )
    if not (usable := np.abs(sample.events) <= LARGEST_COORDINATE).all():
        row, column = np.argwhere(~usable)[0]
        raise InputError(
            f"{sample.label}: row {row}, column {column} is {sample.events[row, column]}. "
            f"Remove the event, or rescale to below {LARGEST_COORDINATE:g}."
        )
    steps = np.diff(sample.events[:, 0])
    if sample.path and len(steps) >= MIN_NUMBERED and (steps == 1).all():
        raise InputError(
            f"{sample.label}: the first column counts the rows, and would be tested as a "
            "coordinate. Save the events without it, as with index=False in pandas."
        )
    return sample


def _as_table(name: str, source: ArrayLike) -> Floats:
    advice = "Give a path, or an array of real numbers with one event in each row."
    if np.ma.is_masked(source):
        raise InputError(f"Sample {name} has masked entries. Remove those events.")
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError(f"The rows of sample {name} differ in length. {advice}") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise InputError(f"Sample {name} holds {array.dtype}, in the shape {array.shape}. {advice}")
    return np.ascontiguousarray(array[:, np.newaxis] if array.ndim == 1 else array, np.float64)
