"""HDF5: arrays of any rank, the files of Grid and Hadrons, and those of MATLAB 7.3."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.arrays import as_numbers, check_count, is_numerical, stored_array
from hpc_qpv.data.formats.headings import differ
from hpc_qpv.data.formats.matlab import matlab_class, tree_of_hdf5
from hpc_qpv.data.formats.nested import read_nested
from hpc_qpv.data.formats.stored import Contents, Options, Reader, Stored
from hpc_qpv.data.formats.table import CONFIGURATION_LABEL

DESCRIBING_ATTRIBUTES = ("gamma_snk", "gamma_src")
MEMBER = re.compile(rf"(?:([a-z]|(?:r|rep|stream)\d+)[_.-])?(?i:{CONFIGURATION_LABEL.pattern})")
"""A configuration's dataset, which may begin with its chain: cfg_100, a_100, r1_cfg100."""

Member = tuple[str, int, str]
"""The chain, the configuration's number, and the dataset's name."""


@contextmanager
def open_hdf5(path: Path) -> Iterator[Reader]:
    import h5py

    try:
        # Without locks, which Lustre and NFS may not grant, and a reader does not need.
        file = h5py.File(path, "r", locking=False)
    except (OSError, ValueError):
        # A file that this process has open already must be opened in the same way, and HDF5
        # before 1.10.7 or at 1.12.0 has no such option.
        file = h5py.File(path, "r")
    with file:
        yield partial(_contents, file, cache(partial(tree_of_hdf5, file)))


@contextmanager
def damage_explained() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, KeyError, TypeError, ValueError) as error:
        # h5py maps the library's errors on a damaged file to all of these.
        raise InputError(f"the HDF5 file is damaged: {error}") from None


def _contents(file: Any, matlab_tree: Callable[[], Any], options: Options) -> Contents:
    """The whole path of a dataset is read as HDF5 has it. MATLAB's files have more keys."""

    def is_matlab() -> bool:
        first = next((file.get(name) for name in file if name[0] != "#"), None)
        return first is not None and bool(matlab_class(first))

    def keys() -> list[str]:
        own = _keys(file, options)
        if not is_matlab():
            return own
        own = [key for key in own if key[0] != "#"]
        in_cells = read_nested(matlab_tree(), options).keys() if "#refs#" in file else []
        return list(dict.fromkeys([*own, *in_cells]))

    def find(key: str) -> Stored | None:
        stored = _find(file, key, options)
        if stored is None and is_matlab():
            paths = {path: partial(_find, file, path, options) for path in _datasets(file)}
            plain = {path: read for path, read in paths.items() if path[0] != "#"}
            stored = Contents.of_parts(plain).find(key)
            return stored or read_nested(matlab_tree(), options).find(key)
        return stored

    return Contents(keys, find)


def _datasets(group: Any) -> list[str]:
    names: list[str] = []

    def visit(name: str, node: Any) -> None:
        is_array = getattr(node, "shape", None) and is_numerical(node.dtype)
        if is_array and matlab_class(node) not in ("char", "canonical empty"):
            names.append(str(name))

    group.visititems(visit)
    return names


def _keys(file: Any, options: Options) -> list[str]:
    """A group of configurations is one correlator."""
    groups = {name: name.rpartition("/")[0] or "/" for name in _datasets(file)}
    stacked = {group for group in set(groups.values()) if _configurations(file[group], options)}
    return list(dict.fromkeys(group if group in stacked else key for key, group in groups.items()))


def _configurations(group: Any, options: Options) -> list[Member]:
    """The group's configurations in order, if it holds only 1-D datasets named by number."""
    matches = [match for name in group if (match := MEMBER.fullmatch(str(name)))]
    if options.one_of_many or not 1 < len(matches) == len(group):
        return []
    if any(getattr(group.get(match[0]), "ndim", 0) != 1 for match in matches):
        return []
    chains = {match[1] for match in matches}
    if chains != {None} and (None in chains or len(chains) < 2):
        return []  # a letter that all share may stand for a time or a momentum
    return sorted((match[1] or "", int(match[2]), match[0]) for match in matches)


def _stacked(group: Any, configurations: list[Member], options: Options) -> Stored:
    chains, numbers, names = zip(*configurations, strict=True)
    first = group[names[0]]
    check_count((len(names), len(first)))

    def row(dataset: Any) -> NDArray[Any]:
        if (dataset.shape, dataset.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"{dataset.name} has {len(dataset)} numbers of type {dataset.dtype} but "
                f"{first.name} has {len(first)} of type {first.dtype}; write both in the same "
                "shape and type, or remove one"
            )
        return np.asarray(dataset)

    rows = np.stack([row(group[name]) for name in names])
    stored = stored_array(rows, options)
    if chains[0] and not options.columns:
        own = {chain: as_numbers(rows[np.array(chains) == chain]).real for chain in {*chains}}
        if other := next((c for c in sorted(own) if differ(own[chains[0]], own[c])), None):
            raise InputError(
                f"in {group.name}, the datasets of {chains[0]} and of {other} differ too much for "
                "two Markov chains; give each correlator a group"
            )
        return replace(stored, numbers=np.array(numbers), chains=chains)
    # Names that count from 0 may be times, which time_axis can say only of unnumbered rows.
    counted = numbers == tuple(range(len(numbers)))
    return stored if counted or options.columns else replace(stored, numbers=np.array(numbers))


def _find(file: Any, key: str, options: Options) -> Stored | None:
    node = file.get(key)
    if node is None:
        return None
    if not hasattr(node, "shape"):
        if not hasattr(node, "visititems"):
            return None
        if configurations := _configurations(node, options):
            return _stacked(node, configurations, options)
        inside = _datasets(node)
        if len(inside) != 1:
            return None
        node = node[inside[0]]
    if not is_numerical(node.dtype) and node.dtype.metadata and "ref" in node.dtype.metadata:
        return None
    array = node
    if "MATLAB_class" in node.attrs and options.format == "matlab" and node.shape:
        check_count(node.shape)
        array = np.asarray(node).T  # on request, in MATLAB's order: it stores its first axis last
    group = node.parent.attrs
    facts = [f"{name}={_text(group[name])}" for name in DESCRIBING_ATTRIBUTES if name in group]
    described = () if options.one_of_many else (node.attrs, group, file.attrs)
    remarks = " ".join(map(_remarks, described))
    is_reversed = "MATLAB_class" in node.attrs and array is node
    stored = stored_array(array, options)
    return replace(stored, description=" ".join(facts), remarks=remarks, is_reversed=is_reversed)


def _remarks(attributes: Any) -> str:
    """The attributes that are set to something, with their text."""
    parts = []
    for name in attributes:
        with suppress(OSError, TypeError):  # a type that h5py cannot read
            if (text := _text(attributes[name])).lower() not in ("0", "false", "no", "none", ""):
                parts.append(f"{name} {text}")
    return " ".join(parts)


def _text(value: Any) -> str:
    value = value.flat[0] if getattr(value, "size", 0) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
