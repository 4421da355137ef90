"""Reads the Markov chains of one entry: from arrays, from files, or from a glob of files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.measured import FileEntry, MeasuredEntry, SamplesEntry
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.axes import Request, Slice, take
from hpc_qpv.data.formats.arrays import stored_array
from hpc_qpv.data.formats.pyerrors import is_pyerrors, stored_observables
from hpc_qpv.data.formats.stored import Options, Stored, about
from hpc_qpv.data.order import Chain, joined, numbers_in, refuse_duplicates, streams_in
from hpc_qpv.data.orientation import Profile
from hpc_qpv.data.reading import Files, Order
from hpc_qpv.data.source_files import by_configuration, marks_in


def options_of(entry: MeasuredEntry) -> Options:
    in_rows = None
    if (entry.config_axis, entry.time_axis) != (None, None):
        in_rows = entry.time_axis in (0, -2) or entry.config_axis in (1, -1)
    options = Options(None, None, entry.columns, False, entry.where, None, in_rows)
    if isinstance(entry, FileEntry):
        return replace(options, format=entry.format, decimal=entry.decimal, key=entry.key)
    return options


class ChainReader:
    """Collects the files and the notices of what it reads."""

    def __init__(self, source: Source, shared: Files) -> None:
        self.source, self.shared = source, shared
        self.files: dict[Path, None] = {}
        self.notices: list[Notice] = []

    def order(self, request: Request) -> Callable[[], list[Chain]]:
        """Queue the entry's files. Returns a function that reads them."""
        entry = request.entry
        options = options_of(entry)
        if isinstance(entry, SamplesEntry):
            return lambda: [
                chain
                for stored in _in_memory(entry.samples, options, request.is_weight)
                for chain in self._chains(stored, take(stored, request), "samples")
            ]
        assert isinstance(entry, FileEntry)
        orders = {one: self.shared.order(one, self.source, options, request) for one in entry.files}
        return lambda: [chain for one in orders.items() for chain in self._collected(*one)]

    def _collected(self, pattern: str, order: Order) -> list[Chain]:
        paths, key = order.paths, order.options.key
        read = dict(zip(paths, self.shared.collect(order), strict=True))
        self.files |= dict.fromkeys(paths)
        origin = f"{self.source.resolve(pattern)}{f' ({key})' if key else ''}"
        if marks_in(pattern, paths[0]):
            read, notices = by_configuration(read, pattern, order.request.entry)
            self.notices += notices
        if order.options.one_of_many:
            chains = self._many(read, origin)
        else:
            chains = self._chains(*next(iter(read.values())), origin)
        return [replace(chain, pattern=pattern) for chain in chains]

    def _chains(self, stored: Stored, part: Slice, origin: str) -> list[Chain]:
        self.notices += part.notices
        whole = Chain(
            part.samples,
            part.times,
            part.extent,
            stored.numbers,
            origin,
            guessed=stored.columns if stored.times is None else None,
            ensembles=stored.ensembles,
            remarks=stored.remarks,
            coordinate=part.coordinate,
        )
        names = np.array(stored.chains)
        return [
            replace(whole.rows(np.flatnonzero(names == name)), name=name)
            for name in dict.fromkeys(stored.chains)
        ] or [whole]

    def _many(self, read: dict[Path, tuple[Stored, Slice]], origin: str) -> list[Chain]:
        """One chain, or as many as the files name."""
        parts: list[Chain] = []
        descriptions: dict[str, Path] = {}
        for path, (stored, part) in read.items():
            parts += self._chains(stored, part, str(path))
            _check_part(parts[-1], parts[0])
            descriptions.setdefault(stored.description, path)
        if len(descriptions) > 1:
            (one, here), (other, there), *_ = descriptions.items()
            message = f"{here} holds {one} under that key, but {there} holds {other}"
            raise InputError(f"{message}; narrow the pattern")
        with about(origin):
            parts = self._with_streams(parts)
            return [
                self._stacked([part for part in parts if part.name == name], origin)
                for name in dict.fromkeys(part.name for part in parts)
            ]

    def _with_streams(self, parts: list[Chain]) -> list[Chain]:
        """Take the chains' names from the files' names, if the contents give none."""
        if any(part.name or part.numbers is not None for part in parts):
            return parts
        if not (streams := streams_in([part.origin for part in parts])):
            return parts
        message = (
            f"the files' names differ in {listing(dict.fromkeys(streams))}, and their numbers "
            "interleave; each is read as a Markov chain. To confirm it, list a pattern for each."
        )
        self.notices.append(Notice("maybe_several", message))
        return [replace(part, name=name) for part, name in zip(parts, streams, strict=True)]

    def _stacked(self, parts: list[Chain], origin: str) -> Chain:
        chain = joined(parts, origin)
        names = [part.origin for part in parts for _ in part.samples]
        if chain.numbers is None:
            chain = replace(chain, numbers=numbers_in(names))
        if chain.numbers is not None:
            refuse_duplicates(chain.numbers, names)
            along, across = (
                Profile.along(chain.samples[np.argsort(chain.numbers)], i) for i in (0, 1)
            )
            if along.is_smooth and not (across.is_smooth or along.may_be_drift([across])):
                message = (
                    "its numbers change smoothly from file to file, as if each file were a time. "
                    "If so, join the files as the columns of one table."
                )
                self.notices.append(Notice("maybe_transposed", message))
        elif len(parts) > 1:
            message = (
                "the files' names hold no configuration numbers; they are taken in order of "
                "name. If that is not the Monte Carlo order, autocorrelation is missed; put the "
                "numbers in the names."
            )
            self.notices.append(Notice("order_unknown", message))
        return chain


def _check_part(part: Chain, first: Chain) -> None:
    if len(part.samples) > 1 and part.numbers is None:
        raise InputError(
            f"{part.origin}: it holds {len(part.samples)} measurements, where each file of a glob "
            "is one configuration; average its sources with average_over, or list whole chains "
            "one by one"
        )
    check_same_times(part, first)


def check_same_times(chain: Chain, first: Chain) -> None:
    if not np.array_equal(chain.extent, first.extent):
        raise InputError(
            f"{chain.origin} has {_span(chain)} but {first.origin} has {_span(first)}; "
            "one of them may be cut off"
        )
    own, usual = (one.times if one.coordinate is None else one.coordinate for one in (chain, first))
    if own.shape == usual.shape and not (same := np.isclose(own, usual, 1e-5, 0)).all():
        at = same.argmin()
        raise InputError(
            f"{chain.origin} has t={own[at]:g} where {first.origin} has t={usual[at]:g}; "
            "interpolate all configurations to the same values first"
        )


def _span(chain: Chain) -> str:
    return f"{len(chain.extent)} times ({chain.extent[0]}..{chain.extent[-1]})"


def _in_memory(samples: Any, options: Options, is_weight: bool) -> list[Stored]:
    """Chains from arrays. A list of matrices, or of vectors of weights, is several chains."""
    if is_pyerrors(samples):
        return [stored_observables(samples)]
    try:
        first = np.shape(samples[0]) if isinstance(samples, list | tuple) and samples else ()
        listed = len(first) > 1 or (is_weight and first > (1,))
        arrays = [_unmasked(array) for array in (samples if listed else [samples])]
    except ValueError:
        raise InputError(
            "the rows differ in length; give every configuration the same times", ("samples",)
        ) from None
    return [stored_array(array, options) for array in arrays]


def _unmasked(array: Any) -> NDArray[Any]:
    if isinstance(array, np.ma.MaskedArray):
        return (array * 1.0).filled(np.nan)
    return np.asarray(array)
