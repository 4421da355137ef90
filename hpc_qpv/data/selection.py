"""From correlators to the ensembles of one fit: choose columns, bin, and cut to whole blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.ensemble import Ensemble


@dataclass(frozen=True)
class Selection:
    """The samples that a fit takes from one ensemble."""

    name: str
    columns: tuple[tuple[str, int], ...]
    """Each is a correlator and a time."""

    bin: int = 1
    block: int = 1

    def ensemble(self, correlators: Mapping[str, Correlator]) -> Ensemble:
        samples, chains = self.samples(correlators)
        one = self.correlator(correlators)
        return Ensemble.from_samples(self.name, samples, chains, self.block, one.lattice, one.exact)

    def samples(self, correlators: Mapping[str, Correlator]) -> tuple[Floats, tuple[int, ...]]:
        """The samples and their chains' lengths. Neither a bin nor a block spans two chains."""
        binned = self.measurements(correlators).reshape(-1, self.bin, len(self.columns))
        lengths = self._kept(correlators) // self.bin
        samples = binned.mean(axis=1) if self.bin > 1 else binned[:, 0]
        return samples, tuple(lengths[lengths > 0].tolist())

    def measurements(self, correlators: Mapping[str, Correlator]) -> Floats:
        """The columns on the configurations that are used, before binning."""
        parts = []
        for name, columns in groupby(self.columns, key=lambda column: column[0]):
            positions = np.searchsorted(correlators[name].times, [t for _, t in columns])
            parts.append(correlators[name].samples[:, positions])
        return np.hstack(parts)[self.rows(correlators)]

    def rows(self, correlators: Mapping[str, Correlator]) -> Ints:
        """The correlators' rows that are used."""
        firsts = np.cumsum([0, *self.correlator(correlators).chains[:-1]])
        runs = zip(firsts, self._kept(correlators), strict=True)
        return np.concatenate([first + np.arange(length) for first, length in runs])

    def configurations(self, correlators: Mapping[str, Correlator]) -> tuple[Ints, Ints]:
        """For each sample: its chain, from 0, and a row with the numbers of its configurations."""
        one, rows = self.correlator(correlators), self.rows(correlators).reshape(-1, self.bin)
        return one.chain_of_row[rows[:, 0]], one.configurations[rows]

    def correlator(self, correlators: Mapping[str, Correlator]) -> Correlator:
        """Any of the ensemble's correlators: they share their configurations."""
        return correlators[self.columns[0][0]]

    def _kept(self, correlators: Mapping[str, Correlator]) -> Ints:
        whole = self.bin * self.block
        return np.array(self.correlator(correlators).chains) // whole * whole


def group_columns(
    columns: Sequence[tuple[str, int]], correlators: Mapping[str, Correlator], bin_size: int
) -> list[Selection]:
    """The columns come ensemble after ensemble. Exact rows are never binned."""
    groups = groupby(columns, key=lambda column: correlators[column[0]].ensemble)
    selections = [Selection(name, tuple(own)) for name, own in groups]
    return [
        one if one.correlator(correlators).exact else replace(one, bin=bin_size)
        for one in selections
    ]
