"""Arrays in nested lists and mappings, as JSON, Mathematica and MATLAB hold them."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.arrays import stored_array
from hpc_qpv.data.formats.dialect import is_data
from hpc_qpv.data.formats.reshaping import arrange
from hpc_qpv.data.formats.stored import Contents, Options, Stored
from hpc_qpv.data.formats.table import (
    CONFIGURATION_LABEL,
    Label,
    NumberTable,
    increases,
    is_whole,
    role_of,
)

DEEPEST = 32

Readers = Iterator[tuple[str, Callable[[], Stored]]]


def read_nested(tree: Any, options: Options) -> Contents:
    """A key is the path of names to an array, with the position for lists of unlike things."""
    return Contents.of_parts(dict(_readers(tree, (), options)))


def _readers(node: Any, path: tuple[str, ...], options: Options) -> Readers:
    if len(path) > DEEPEST:
        raise InputError(f"it is nested deeper than the limit of {DEEPEST} levels")
    if _are_records(node):
        node = {name: [item[name] for item in node] for name in node[0]}
    if isinstance(node, Mapping):
        yield from _mapping_readers(node, path, options)
    elif (rank := _rank(node)) and (rank < 3 or _is_regular(node)):
        yield "/".join(path), partial(stored_lists, node, options)
    elif isinstance(node, list):
        for index, item in enumerate(node):
            yield from _readers(item, (*path, str(index)), options)


def _are_records(node: Any) -> bool:
    """Whether it lists mappings alike, each of one configuration or of one row of a table."""
    if not (isinstance(node, list) and node and all(isinstance(item, Mapping) for item in node)):
        return False
    is_alike = all(item.keys() == node[0].keys() for item in node)
    roles = {role_of(name) for name, item in node[0].items() if not _rank(item)}
    return is_alike and not roles.isdisjoint({"config", "t"})


def _mapping_readers(node: Mapping[str, Any], path: tuple[str, ...], options: Options) -> Readers:
    roles = {role_of(name): name for name, item in node.items() if _rank(item) == 1}
    numbered = [CONFIGURATION_LABEL.fullmatch(name) for name in node]
    if {"t", "value"} <= roles.keys():
        yield "/".join(path), partial(_columns, node, len(node[roles["t"]]), options)
    elif (
        len(node) > 1
        and all(numbered)
        and all(map(_rank, node.values()))
        and not options.one_of_many
    ):
        numbers = [match[1] for match in numbered if match]
        stacked = partial(stored_lists, list(node.values()), options)
        yield "/".join(path), partial(_beside, stacked, {"config": numbers}, "")
    else:
        axes: dict[str, Any] = {
            role: node[roles[role]] for role in ("config", "t") if role in roles
        }
        remarks = " ".join(f"{name} {item!s}" for name, item in node.items() if np.isscalar(item))
        for name, item in node.items():
            if not any(item is axis for axis in axes.values()):
                for key, reader in _readers(item, (*path, name), options):
                    yield key, partial(_beside, reader, axes, remarks)


def _beside(reader: Callable[[], Stored], axes: dict[str, Any], remarks: str) -> Stored:
    """Add the configuration numbers and the times that are listed beside an array, if they fit."""
    stored = reader()
    stored = replace(stored, remarks=f"{stored.remarks} {remarks}")
    if stored.knows_configurations:
        return stored
    listed = {role: _array(items) for role, items in axes.items()}
    whole = {role: one.real.astype(np.int64) for role, one in listed.items() if is_whole(one).all()}
    numbers, times = whole.get("config"), whole.get("t")
    shape = stored.shape
    if numbers is not None and len(numbers) in shape:
        stored = replace(stored, numbers=numbers, config_axis=shape.index(len(numbers)))
    if times is not None and len(shape) == 2 and len(times) in shape and (np.diff(times) > 0).all():
        config_axis = stored.config_axis if shape[0] == shape[1] else 1 - shape.index(len(times))
        stored = replace(stored, times=times, config_axis=config_axis)
        if times[0] != 0:
            message = (
                f"by the list of times beside it, its first time is {times[0]}. Set first_t: 0 if "
                f"that list only counts from 1, or first_t: {times[0]} to confirm it."
            )
            stored = replace(stored, notices=(*stored.notices, Notice("header_times", message)))
    return stored


def _columns(node: Mapping[str, Any], length: int, options: Options) -> Stored:
    """A long table, with a list for each column."""
    columns = {
        name: item
        for name, item in node.items()
        if isinstance(item, list | np.ndarray) and len(item) == length
    }
    numerical = {name: _array(item) for name, item in columns.items() if _rank(item) == 1}
    texts = tuple(
        Label(place, name, np.array([str(cell) for cell in item]))
        for place, (name, item) in enumerate(columns.items())
        if name not in numerical
    )
    values = np.column_stack(list(numerical.values()))
    return arrange(NumberTable(values, tuple(numerical), texts=texts), options)


def _rank(node: Any) -> int:
    """How many lists deep its first number lies; 0 for what is no array of numbers."""
    rank = 0
    while isinstance(node, list) and node:
        node, rank = node[0], rank + 1
    if isinstance(node, np.ndarray):
        return rank + node.ndim if node.dtype.kind in "iufc" and node.size else 0
    is_number = is_data(node) and " " not in node if isinstance(node, str) else np.isscalar(node)
    return rank if is_number or node is None else 0


def _is_regular(node: Any) -> bool:
    return all(_rank(item) and len(item) == len(node[0]) for item in node)


def stored_lists(lists: Any, options: Options) -> Stored:
    """Each configuration may be a list of pairs {t, C}."""
    array = _array(lists)
    if array.ndim == 3 and array.shape[2] == 2 and not isinstance(lists, np.ndarray):
        times = array[0, :, 0]
        is_time = len(times) > 1 and is_whole(times).all() and increases(times.real)
        if is_time and (array[..., 0] == times).all() and not options.one_of_many:
            return Stored(array[..., 1], times=times.real.astype(np.int64))
    return stored_array(array, options)


def _array(lists: Any) -> NDArray[Any]:
    """Numbers may be written as text, and a missing one as null."""
    if isinstance(lists, np.ndarray):
        return lists
    is_complex = isinstance(lists[0], np.ndarray) and any(map(np.iscomplexobj, lists))
    for kind in (np.float64, np.complex128)[is_complex:]:
        with suppress(OverflowError, TypeError, ValueError):
            return np.array(lists, kind)
    sizes = [len(row) if isinstance(row, list | np.ndarray) else 1 for row in lists]
    usual = max(set(sizes), key=sizes.count)
    for row, size in enumerate(sizes):
        if size != usual:
            message = f"list {row} (from 0) has {size} entries where the others have {usual}"
            raise InputError(f"{message}; give it the same length, or remove it")
    odd = [cell for cell in re.findall(r"'([^']*)'", str(lists)) if not _is_number(cell)]
    problem = (
        f"{odd[0][:40]!r} is not a number" if odd else ("its lists do not form an array of numbers")
    )
    raise InputError(f"{problem}; write only numbers, in lists of equal length")


def _is_number(text: str) -> bool:
    try:
        complex(text)
    except ValueError:
        return False
    return True
