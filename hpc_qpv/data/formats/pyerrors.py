"""The observables of pyerrors, in its JSON or as objects. A sample is a value plus its delta."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.stored import Contents, Stored
from hpc_qpv.data.formats.table import is_whole

ROUNDING = 1e-12


def read_pyerrors(document: dict[str, Any]) -> Contents:
    """A key is a position in obsdata, or the name in a dictionary that was saved."""
    observables = document["obsdata"]
    if not isinstance(observables, list):
        raise InputError("its obsdata is not a list; save it with pyerrors.input.json.dump_to_json")
    readers = {str(index): partial(_stored, one) for index, one in enumerate(observables)}
    description = document.get("description")
    saved = description.get("OBSDICT") if isinstance(description, dict) else None
    names = {name: index for name, index in _names(saved, "") if index in readers}
    unnamed = [index for index in readers if index not in names.values()]
    by_any = Contents.of({**{name: readers[index] for name, index in names.items()}, **readers})
    return replace(by_any, keys=lambda: [*names, *unnamed])


def _names(saved: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(saved, dict):
        for name, item in saved.items():
            yield from _names(item, f"{path}/{name}")
    # A name that is a number would be taken for a position.
    elif (found := re.fullmatch(r"DICTOBS(\d+)", str(saved))) and not path[1:].isdecimal():
        yield path[1:], found[1]


def is_pyerrors(samples: Any) -> bool:
    """Whether it is a Corr, an Obs or a list of Obs. The library is never imported."""
    if isinstance(samples, list | tuple) or getattr(samples, "dtype", None) == np.dtype(object):
        return is_pyerrors(next((one for one in samples if one is not None), None))
    return any(kind.__module__.startswith("pyerrors.") for kind in type(samples).__mro__)


def stored_observables(samples: Any) -> Stored:
    """Time is the first axis of a Corr or a list; a time that is None becomes NaN."""
    rows = getattr(samples, "content", samples if np.iterable(samples) else [samples])
    slices = [None if row is None else np.asarray(row, dtype=object) for row in rows]
    shapes = {one.shape for one in slices if one is not None}
    if len(shapes) != 1:
        raise InputError("its times hold different numbers of observables", ("samples",))
    shape = shapes.pop()
    cells = [
        cell for one in slices for cell in ([None] * math.prod(shape) if one is None else one.flat)
    ]
    parts = [[getattr(cell, part, cell) for cell in cells] for part in ("real", "imag")]
    is_complex = any(type(cell).__name__ == "CObs" for cell in cells)
    layout = [len(slices), *(shape if math.prod(shape) > 1 else ())]
    real = _samples(_as_document(parts[0], layout))
    if not is_complex:
        return real
    return replace(real, values=real.values + 1j * _samples(_as_document(parts[1], layout)).values)


def _as_document(cells: list[Any], layout: list[int]) -> dict[str, Any]:
    """An observable in the layout of pyerrors' JSON."""
    present = [cell for cell in cells if cell is not None]
    if not all(hasattr(cell, "deltas") for cell in present):
        raise InputError("it mixes Obs with other things; give Obs alone", ("samples",))
    first = present[0]

    def configurations(cell: Any) -> dict[str, list[int]]:
        return {name: list(cell.idl[name]) for name in cell.deltas}

    numbers = configurations(first)
    if any(configurations(cell) != numbers for cell in present):
        raise InputError(
            "its Obs are not on the same configurations; give each ensemble an entry", ("samples",)
        )

    def replica(name: str) -> dict[str, Any]:
        deltas = np.zeros((len(numbers[name]), len(cells)))
        for column, cell in enumerate(cells):
            if cell is not None:
                deltas[:, column] = cell.deltas[name] + cell.r_values[name] - cell.value
        return {"name": name, "deltas": np.column_stack([numbers[name], deltas])}

    return {
        "layout": ",".join(map(str, layout)),
        "value": [math.nan if cell is None else cell.value for cell in cells],
        "data": [
            {"id": name, "replica": [*map(replica, first.e_content[name])]}
            for name in first.mc_names
        ],
        "cdata": any(cell.cov_names for cell in present),
    }


def _stored(observable: Any) -> Stored:
    try:
        return _samples(observable)
    except KeyError as error:
        raise InputError(f"an observable lacks the field {error}") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError):
        raise InputError("an observable's layout, value and deltas do not match") from None


def _centred(deltas: Floats, value: Floats) -> Floats:
    """A derived Obs holds its function of each chain's mean, and those do not average to its value.

    The deltas of a measured one add up to rounding, and stay as they are.
    """
    offset = deltas.mean(axis=0)
    return deltas - np.where(
        np.abs(offset) > ROUNDING * (abs(value) + deltas.std(axis=0)), offset, 0
    )


def _samples(observable: dict[str, Any]) -> Stored:
    ensembles = observable.get("data", [])
    if len(ensembles) != 1:
        raise InputError(
            f"the observable depends on {len(ensembles)} Monte Carlo ensembles, so it has no "
            "samples of its own; export the measurements of each ensemble separately"
        )
    layout = [int(extent) for extent in str(observable.get("layout", "1")).split(",")]
    value = np.array(observable["value"], np.float64).reshape(-1)
    ensemble = str(ensembles[0]["id"])
    replicas = sorted(ensembles[0]["replica"], key=lambda one: (len(one["name"]), one["name"]))
    rows = np.concatenate([np.array(replica["deltas"], np.float64) for replica in replicas])
    matching = rows.shape[1] - 1 == len(value) == math.prod(layout)
    if not matching or not is_whole(rows[:, 0]).all():
        raise ValueError
    notices = []
    if observable.get("cdata"):
        message = (
            "errors from external inputs (cdata) are not in the samples and are left out, so the "
            "errors here are too small. Add such an input as a data entry with values and errors."
        )
        notices.append(Notice("external_errors_ignored", message))
    with np.errstate(all="ignore"):
        samples = (value + _centred(rows[:, 1:], value)).reshape(len(rows), *layout)
    # Old files lack the bar between the names of the ensemble and the chain.
    bar = re.compile(rf"^({re.escape(ensemble)})(?=[^|])")
    names = [bar.sub(r"\1|", replica["name"]) for replica in replicas]
    return Stored(
        samples,
        numbers=rows[:, 0].astype(np.int64),
        chains=np.repeat(names, [len(replica["deltas"]) for replica in replicas]).tolist(),
        ensembles=frozenset([ensemble]),
        description=f"{observable.get('type', 'Obs')} on {ensemble}",
        notices=tuple(notices),
    )
