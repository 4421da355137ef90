"""All the data of a step: what is measured, joined with earlier results and given values."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpc_qpv.config.entry import Entries, ResultEntry, ValuesEntry
from hpc_qpv.config.measured import FileEntry
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.record import Record
from hpc_qpv.core.version import DEFAULTS_VERSION
from hpc_qpv.data.correlator import Correlator, free_label
from hpc_qpv.data.formats.stored import about
from hpc_qpv.data.load import Data, read_measured
from hpc_qpv.estimates.exact import stand_ins
from hpc_qpv.estimates.pairing import Datum, pool_influences
from hpc_qpv.estimates.results import ResultReader, joined_objections, refuse_own_resamples
from hpc_qpv.estimates.values import assumed_correlations, read_values

NOISE_ENSEMBLE = "exact"

WHOLE_ERRORS_FROM = 3
"""Before this version, earlier fits enter with their linearised errors, not the quoted ones."""


def load_data(settings: Settings, source: Source) -> Data:
    """Errors name their setting; `source.locate()` gives them a line."""
    return with_estimates(settings, source, read_measured(settings, source))


def with_estimates(
    settings: Settings,
    source: Source,
    measured: Data,
    results: Mapping[str, Record] | None = None,
    defaults_version: int = DEFAULTS_VERSION,
) -> Data:
    """The measured data with the entries `result` and `values`.

    A name under `result` is looked up in `results` before it is taken as a path.
    """
    reader = ResultReader(source, results or {}, linearised=defaults_version < WHOLE_ERRORS_FROM)
    numbers: list[Datum] = []
    checksums, files = {}, [*measured.files]
    for name, entry in settings.data.items():
        with about(setting=("data", name)):
            if isinstance(entry, FileEntry):
                refuse_own_resamples(entry, source)
            elif isinstance(entry, ResultEntry):
                own, checksums[name] = reader.read(name, entry)
                numbers += own
            elif isinstance(entry, ValuesEntry):
                own, checksums[name] = read_values(name, entry, source)
                numbers += own
                if isinstance(entry.covariance, str):
                    files.append(source.resolve(entry.covariance))
    parts, paired = _parts(numbers, settings.data, measured.correlators)
    objections = joined_objections(one for number in numbers for one in number.estimate.objections)
    notices = [*objections, *reader.notices, *paired, *assumed_correlations(numbers)]
    return replace(
        measured,
        correlators=measured.correlators | parts,
        notices=[*measured.notices, *dict.fromkeys(notices)],
        checksums=checksums | measured.checksums,
        files=[*files, *reader.files],
    )


def _parts(
    numbers: Sequence[Datum], entries: Entries, measured: dict[str, Correlator]
) -> tuple[dict[str, Correlator], list[Notice]]:
    """An entry is a sum of parts, one for each ensemble that it depends on and one for its noise.

    At each time the first part holds the value.
    """
    pools, notices = pool_influences(numbers, measured)
    ensembles = [
        (pool.layout, [(number, pool.spread(own)[:, 0]) for number, own in pool.members])
        for pool in pools
    ]
    if noisy := [number for number in numbers if number.estimate.noise]:
        label = free_label(NOISE_ENSEMBLE, [pool.layout.ensemble for pool in pools])
        rows = stand_ins(np.concatenate(list(_effects(noisy).values())))
        count = len(rows)
        layout = Correlator(rows, np.arange(0), (count,), np.arange(count), "", label, exact=True)
        ensembles.append((layout, list(zip(noisy, rows.T, strict=True))))
    values = {(number.entry, number.t): number.estimate.values[0] for number in numbers}
    parts = {}
    for index, (layout, columns) in enumerate(ensembles):
        for name, own in _by_entry(columns).items():
            points = [number for number, _ in own]
            noisy = points if index == len(pools) else []
            parts[f"{name} ({layout.ensemble})"] = replace(
                layout,
                samples=np.column_stack([x + values.pop((name, one.t), 0.0) for one, x in own]),
                times=np.array([number.t for number in points]),
                coordinate=None,
                origin=name,
                period=entries[name].period,
                part_of=name,
                noise=_effects(noisy),
                sources={key: x for one in noisy for key, x in one.estimate.sources.items()},
                objections={one.t: one.estimate.objections for one in points},
            )
    return parts, notices


def _by_entry(columns: Iterable[tuple[Datum, Floats]]) -> dict[str, list[tuple[Datum, Floats]]]:
    found = defaultdict(list)
    for number, column in columns:
        found[number.entry].append((number, column))
    return found


def _effects(numbers: Sequence[Datum]) -> dict[str, Floats]:
    """For each set of normal numbers, its effects on these points."""
    sets: dict[str, Floats] = {}
    for column, number in enumerate(numbers):
        for key, own in number.estimate.noise.items():
            if key not in sets:
                sets[key] = np.zeros((len(own), len(numbers)))
            sets[key][:, column] = own[:, 0]
    return sets
