"""Measured entries: read, ordered, aligned, scaled and folded."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hpc_qpv.config.measured import FileEntry, MeasuredEntry
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.alignment import align, ensembles_of, paired
from hpc_qpv.data.axes import Request
from hpc_qpv.data.chains import ChainReader, check_same_times
from hpc_qpv.data.correlator import IMAGINARY, Correlator
from hpc_qpv.data.cuts import cut_chains
from hpc_qpv.data.formats.stored import MissingKey, about
from hpc_qpv.data.order import Chain, in_order
from hpc_qpv.data.reading import Files
from hpc_qpv.data.resampled import (
    check_measurements,
    check_separate,
    check_together,
    undo_bootstrap,
    undo_jackknife,
)
from hpc_qpv.data.source_time import from_source
from hpc_qpv.data.suspects import check_layout
from hpc_qpv.data.symmetry import fold, has_signal, symmetrise

TRANSPOSE = " (transposed)"

Reading = Callable[[], list[Chain]]


class Loader:
    def __init__(self, source: Source, shared: Files) -> None:
        self.reader = ChainReader(source, shared)
        self.work: list[tuple[str, Callable[[], None]]] = []
        self.chains: dict[str, list[Chain]] = {}
        self.entries: dict[str, tuple[str, MeasuredEntry]] = {}
        self.notices: dict[Notice, dict[str, None]] = defaultdict(dict)
        self.general: list[Notice] = []

    def note(self, name: str, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.notices[notice][name] = None

    def merged_notices(self) -> list[Notice]:
        """Merge the warnings that several entries have in common."""
        merged = [
            replace(notice, message=f"{', '.join(names)}: {notice.message}")
            for notice, names in self.notices.items()
        ]
        return merged + self.general

    def order(self, name: str, request: Request, is_pencil: bool) -> None:
        """`is_pencil`: a GEVP uses this entry, if only through formulas."""
        entry = request.entry
        elements = {
            element: [_element(request, indices) for indices in dict.fromkeys([(i, j), (j, i)])]
            for element, (i, j) in entry.elements(name).items()
        }
        readings = {
            element: [(one, self.reader.order(one)) for one in requests]
            for element, requests in (elements or {name: [request]}).items()
        }
        self.work.append((name, partial(self.read_entry, name, readings)))
        if is_pencil and entry.part == "real":
            imaginary = {
                element: [self.reader.order(_imaginary(one)) for one in requests]
                for element, requests in elements.items()
                if len(requests) > 1
            }
            self.work.append((name, partial(self.read_imaginary, name, entry, imaginary)))

    def read_all(self) -> None:
        while self.work:
            name, step = self.work.pop(0)
            with about(setting=("data", name)):
                step()

    def read_entry(self, name: str, readings: dict[str, list[tuple[Request, Reading]]]) -> None:
        """Read an entry. Either a matrix element or its transpose may be missing."""
        for element, own in readings.items():
            missing = []
            for request, reading in own:
                label = element + TRANSPOSE if element in self.chains else element
                try:
                    self.read(name, label, request.entry, reading)
                except MissingKey as error:
                    missing.append(error)
            if element not in self.chains:
                raise missing[0]

    def read_imaginary(
        self, name: str, entry: MeasuredEntry, readings: dict[str, list[Reading]]
    ) -> None:
        """The eigenvalues of a Hermitian matrix are not those of its real part. But where no
        imaginary part differs from zero, they would only add noise, and are left out."""
        found: dict[str, list[Chain]] = {}
        is_complex = False
        for element, own in readings.items():
            label = element + IMAGINARY
            for sign, reading in zip((1, -1), own, strict=True):
                with suppress(InputError):  # it is real, or only its transpose is stored
                    chains = [replace(one, samples=sign * one.samples) for one in reading()]
                    found[label + TRANSPOSE * (label in found)] = chains
                    samples = np.concatenate([chain.samples for chain in chains])
                    real = self.chains[element][0].samples
                    is_complex = is_complex or has_signal(samples, real, entry.resampled)
        self.reader.notices.clear()  # they were given for the real part
        for label, chains in found.items() if is_complex else ():
            ordered = [in_order(_as_measurements(chain, entry)[0])[0] for chain in chains]
            self.chains[label], self.entries[label] = from_source(ordered, entry)[0], (name, entry)

    def read(self, name: str, label: str, entry: MeasuredEntry, reading: Reading) -> None:
        try:
            chains = reading()
        finally:
            self.note(name, self.reader.notices)
            self.reader.notices.clear()
        if sum(len(chain.samples) for chain in chains) < 2:
            raise InputError(
                f"{chains[0].origin}: it holds no samples, only one number for each time. The "
                "bootstrap needs every configuration; if each is in a file of its own, give a "
                "glob"
            )
        if not entry.matrix and all(np.isnan(chain.samples).all() for chain in chains):
            raise InputError(
                f"{chains[0].origin}: every value read is NaN or empty, so it holds no "
                "measurements; check the file, and which part of it is selected"
            )
        chains = [self.prepared(name, entry, chain, chains[0]) for chain in chains]
        with about(chains[0].origin):
            self.chains[label], notices = from_source(chains, entry)
        self.note(name, notices)
        if entry.resampled == "jackknife" and len(chains) > 1:
            self.note(name, check_separate(*self.chains[label][:2]))
        self.entries[label] = name, entry

    def prepared(self, name: str, entry: MeasuredEntry, chain: Chain, first: Chain) -> Chain:
        check_same_times(chain, first)
        self.note(name, check_layout(chain, entry))
        chain, notices = _as_measurements(chain, entry)
        self.note(name, notices)
        if entry.resampled is None:
            self.note(name, check_measurements(chain, _names(entry)))
        with about(chain.origin):
            chain, notices = in_order(chain)
        self.note(name, notices)
        return chain

    def correlators(self) -> dict[str, Correlator]:
        given = {label: entry.ensemble for label, (_, entry) in self.entries.items()}
        ensembles, notices = ensembles_of(self.chains, given)
        self.general += notices
        for ensemble in dict.fromkeys(ensembles.values()):
            labels = [label for label, own in ensembles.items() if own == ensemble]
            group, dropped = paired({label: self.chains[label] for label in labels})
            entries = {label: self.entries[label][1] for label in labels}
            group, notices = align(cut_chains(group, entries))
            self.chains |= group
            self.general += dropped + notices + self.check_narrow(labels)
        found: dict[str, Correlator] = {}
        for label, (name, entry) in self.entries.items():
            with about(setting=("data", name)):
                correlator = self.finished(name, entry, self.chains.pop(label), IMAGINARY in label)
                correlator = replace(correlator, ensemble=ensembles[label])
                element = label.removesuffix(TRANSPOSE)
                if entry.matrix and element in found:
                    correlator, notices = symmetrise(found[element], correlator)
                    self.note(element, notices)
                found[element if entry.matrix else label] = correlator
        return found

    def check_narrow(self, labels: list[str]) -> list[Notice]:
        """Check narrow entries together: one column cannot show that rows are resampled."""
        suspected = [names for one, names in self.notices.items() if one.code == "maybe_resampled"]
        columns = {
            label: self.chains[label][0].samples
            for label in labels
            if self.entries[label][1].resampled is None and len(self.chains[label][0].times) < 3
        }
        return [] if suspected else check_together(columns)

    def finished(
        self, name: str, entry: MeasuredEntry, chains: list[Chain], is_imaginary: bool
    ) -> Correlator:
        correlator = _joined(entry, chains)
        if is_imaginary:
            origin = f"the imaginary part of {correlator.origin}"
            correlator = replace(correlator, origin=origin, exact=entry.resampled == "bootstrap")
        if entry.fold and entry.period:
            with about(correlator.origin):
                correlator, notices = fold(correlator, entry.fold, entry.period, chains[0].extent)
            self.note(name, notices)
        return correlator


def _as_measurements(chain: Chain, entry: MeasuredEntry) -> tuple[Chain, list[Notice]]:
    if entry.resampled == "jackknife":
        return undo_jackknife(chain)
    return undo_bootstrap(chain, entry.centre) if entry.resampled == "bootstrap" else (chain, [])


def _names(entry: MeasuredEntry) -> str:
    if not isinstance(entry, FileEntry):
        return ""
    return " ".join([*(Path(file).name for file in entry.files), entry.key or ""])


def _imaginary(request: Request) -> Request:
    return replace(request, entry=request.entry.model_copy(update={"part": "imag"}))


def _element(request: Request, indices: tuple[int, int]) -> Request:
    entry = request.entry
    request = replace(request, is_first=indices == (0, 0))
    if not (isinstance(entry, FileEntry) and entry.has_placeholders):
        return replace(request, element=indices)
    operators = dict(zip("ij", (entry.operators[index] for index in indices), strict=True))

    def filled(text: str) -> str:
        return re.sub(r"\{([ij])\}", lambda match: operators[match[1]], text)

    update = {"file": [*map(filled, entry.files)], "key": entry.key and filled(entry.key)}
    return replace(request, entry=entry.model_copy(update=update))


def _joined(entry: MeasuredEntry, chains: list[Chain]) -> Correlator:
    samples = np.concatenate([chain.samples for chain in chains])
    if entry.lattice and math.prod(entry.lattice) != len(samples):
        message = f"the lattice has {math.prod(entry.lattice)} sites, the data {len(samples)} rows"
        raise InputError(message, ("lattice",))
    with np.errstate(over="ignore"):
        samples *= entry.scale
    lengths = tuple(len(chain.samples) for chain in chains)
    positions = np.split(np.arange(len(samples)), np.cumsum(lengths)[:-1])
    numbers = [
        position if chain.numbers is None else chain.numbers
        for chain, position in zip(chains, positions, strict=True)
    ]
    return Correlator(
        samples=samples,
        times=chains[0].times,
        chains=lengths,
        configurations=np.concatenate(numbers),
        origin=", ".join(dict.fromkeys(chain.origin for chain in chains)),
        numbered=all(chain.numbers is not None and not chain.counted for chain in chains),
        period=entry.period,
        coordinate=chains[0].coordinate,
        lattice=tuple(entry.lattice) if entry.lattice else None,
        ensemble_in_file="+".join(sorted(chains[0].ensembles)),
        chain_names=tuple(chain.name for chain in chains) if all(c.name for c in chains) else (),
    )
