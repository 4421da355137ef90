"""From the settings under `data` to correlators: read, ordered, aligned, scaled and folded."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE, GevpEntry, entries_of, series_names
from hpc_qpv.config.measured import FileEntry, MeasuredEntry
from hpc_qpv.config.resolved import checksum
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.axes import Request
from hpc_qpv.data.correlator import Correlator, free_label
from hpc_qpv.data.cuts import without_excluded
from hpc_qpv.data.equilibrium import check_chains
from hpc_qpv.data.formats.stored import about
from hpc_qpv.data.loader import Loader
from hpc_qpv.data.reading import Files
from hpc_qpv.model.names import DataNames, entries_in_formulas

BOOTSTRAP_ENSEMBLE = "bootstrap"


@dataclass(frozen=True)
class Data:
    correlators: dict[str, Correlator]
    """The entries that are read, and the parts of those with `result` or `values`. A matrix NAME
    gives NAME_a_b for its operators a ≤ b."""

    notices: list[Notice]
    checksums: dict[str, str]
    """The checksum of each correlator's numbers, which does not depend on the file's format."""

    files: list[Path]


def read_measured(settings: Settings, source: Source) -> Data:
    """The entries that are read from files or arrays. Errors name their setting."""
    return read_together([(settings, source)])[0]()


def read_together(inputs: Iterable[tuple[Settings, Source]]) -> list[Callable[[], Data]]:
    """For each input, a function that returns its `read_measured` or raises its error.

    Call each once. The first call that needs a file reads it for all the inputs, and closes it.
    """
    files = Files()
    return [_ordered(settings, Loader(source, files)) for settings, source in inputs]


def files_read(settings: Settings, source: Source) -> list[Path]:
    """The files and the globs of its samples. Nothing is opened, and no glob is expanded."""
    entries = entries_of(settings.data, FileEntry).values()
    patterns = (
        re.sub(r"\{([ij]|source|source_time)\}", "*", file)
        for entry in entries
        for file in entry.files
    )
    return list(dict.fromkeys(map(source.resolve, patterns)))


def _ordered(settings: Settings, loader: Loader) -> Callable[[], Data]:
    """Queue one input. Any error is raised only when it is read, so it stops no other input."""
    try:
        _order(settings, loader)
    except InputError as error:
        return partial(_raise, error)
    return partial(_collected, settings, loader)


def _raise(error: InputError) -> Data:
    raise error


def _order(settings: Settings, loader: Loader) -> None:
    entries = entries_of(settings.data, MeasuredEntry)
    weights = {entry.weight for entry in settings.data.values()}
    pencils = DataNames(settings).all_sources(entries_of(settings.data, GevpEntry))
    in_formulas = entries_in_formulas(settings)
    for name, entry in entries.items():
        with about(setting=("data", name)):
            request = Request(
                _as_read(entry, entries.values(), name in weights),
                needed=None if name in in_formulas else _needed_times(settings, name, entry),
                is_weight=name in weights,
            )
            loader.order(name, request, name in pencils)


def _collected(settings: Settings, loader: Loader) -> Data:
    loader.read_all()
    measured, excluded = without_excluded(_marked(loader.correlators(), settings), settings.data)
    checksums = {
        name: checksum(one.samples, one.times, np.array(one.chains))
        for name, one in measured.items()
    }
    notices = [*loader.merged_notices(), *excluded]
    if not any(notice.code == "maybe_transposed" for notice in notices):  # time is a drift too
        notices += check_chains(measured)
    return Data(measured, notices, checksums, [*loader.reader.files])


def _as_read(
    entry: MeasuredEntry, entries: Iterable[MeasuredEntry], is_weight: bool
) -> MeasuredEntry:
    """The entry with what its use implies."""
    if entry.time_axis is None and is_weight:
        is_list = entry.config_axis is None and not entry.select
        return entry.model_copy(update={"time_axis": 1} if is_list else {})
    if entry.resampled != "bootstrap":
        return entry
    sampled = {other.ensemble for other in entries if other.has_configurations}
    if entry.ensemble == DEFAULT_ENSEMBLE:
        return entry.model_copy(update={"ensemble": free_label(BOOTSTRAP_ENSEMBLE, sampled)})
    if entry.ensemble in sampled:
        raise InputError(
            "the correlation of bootstrap means with the measurements that have this label "
            "cannot be known. Give all of them as bootstrap means, or another label if they are "
            "independent",
            ("ensemble",),
        )
    return entry


def _marked(correlators: dict[str, Correlator], settings: Settings) -> dict[str, Correlator]:
    entries = entries_of(settings.data, MeasuredEntry)
    names = [name for name, entry in entries.items() if entry.resampled == "bootstrap"]
    exact = [own for name in names for own in series_names(name, settings.data)]
    return correlators | {name: replace(correlators[name], exact=True) for name in exact}


def _needed_times(
    settings: Settings, name: str, entry: MeasuredEntry
) -> Callable[[Ints], Ints] | None:
    """The times needed of an entry that is only fitted. None if any time may be used."""
    names = [name, *entry.elements(name)]
    ranges = [settings.fit[other].range for other in names if other in settings.fit]
    if settings.scan or None in ranges or entry.needs_all_times:
        return None

    def needed(times: Ints) -> Ints:
        folded = np.minimum(times, entry.period - times) if entry.fold and entry.period else times
        inside = [(folded >= one[0]) & (folded <= one[1]) for one in ranges if one]
        if any(one[0] < folded.min() or one[1] > folded.max() for one in ranges if one):
            # The fit will refuse that range, and should name the true ends of the data.
            inside.append(np.isin(folded, (folded.min(), folded.max())))
        return times[np.any(inside, axis=0)] if inside else times[:1]

    return needed
