"""From numbers and their fluctuations to correlators: one part for each ensemble that they owe."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpc_qpv.config.entry import Entries
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.data.correlator import Correlator, free_label
from hpc_qpv.estimates.exact import stand_ins
from hpc_qpv.estimates.pairing import pool_influences
from hpc_qpv.estimates.results import Datum

NOISE_ENSEMBLE = "exact"

_Columns = list[tuple[Datum, Floats]]


def parts_of(
    numbers: Sequence[Datum], entries: Entries, measured: dict[str, Correlator]
) -> tuple[dict[str, Correlator], list[Notice]]:
    """An entry is the sum of its parts. At each time the first part holds the value."""
    pools, notices = pool_influences(numbers, measured)
    ensembles = [
        (pool.layout, [(number, pool.spread(influence)) for number, influence in pool.members])
        for pool in pools
    ]
    if noisy := [number for number in numbers if number.noise]:
        label = free_label(NOISE_ENSEMBLE, [pool.layout.ensemble for pool in pools])
        rows = stand_ins(np.concatenate(list(_effects(noisy).values())))
        count = len(rows)
        layout = Correlator(rows, np.arange(0), (count,), np.arange(count), "", label, exact=True)
        ensembles.append((layout, list(zip(noisy, rows.T, strict=True))))
    values = {(number.entry, number.t): number.value for number in numbers}
    parts = {}
    for index, (layout, columns) in enumerate(ensembles):
        for name, own in _by_entry(columns):
            points = [number for number, _ in own]
            parts[f"{name} ({layout.ensemble})"] = replace(
                layout,
                samples=np.column_stack([x + values.pop((name, one.t), 0.0) for one, x in own]),
                times=np.array([number.t for number in points]),
                origin=name,
                period=entries[name].period,
                part_of=name,
                noise=_effects(points) if index == len(pools) else {},
            )
    return parts, notices


def _by_entry(columns: _Columns) -> Iterator[tuple[str, _Columns]]:
    for name in dict.fromkeys(number.entry for number, _ in columns):
        yield name, [(number, column) for number, column in columns if number.entry == name]


def _effects(numbers: Sequence[Datum]) -> Mapping[str, Floats]:
    """For each set of normal numbers, its effects on these points."""
    sets = {key: np.zeros_like(own) for number in numbers for key, own in number.noise.items()}
    return {
        key: np.column_stack([number.noise.get(key, zeros) for number in numbers])
        for key, zeros in sets.items()
    }
