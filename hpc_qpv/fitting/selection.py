"""From correlators to the ensembles of one fit: choose columns, bin, and cut to whole blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from hpc_qpv.arrays import Floats
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.diagnostics import InputError, Notice, SettingPath
from hpc_qpv.gamma.blocks import block_notices, choose_block, survey_autocorrelation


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
        lattice = self.correlator(correlators).lattice
        return Ensemble.from_samples(self.name, samples, chains, self.block, lattice)

    def samples(self, correlators: Mapping[str, Correlator]) -> tuple[Floats, tuple[int, ...]]:
        """The samples and their chains' lengths. Neither a bin nor a block spans two chains."""
        parts = []
        for name, columns in groupby(self.columns, key=lambda column: column[0]):
            positions = np.searchsorted(correlators[name].times, [t for _, t in columns])
            parts.append(correlators[name].samples[:, positions])
        ends = np.cumsum(self.correlator(correlators).chains)
        whole = self.bin * self.block
        chains = [
            chain[: len(chain) // whole * whole].reshape(-1, self.bin, chain.shape[1]).mean(axis=1)
            for chain in np.split(np.hstack(parts), ends[:-1])
            if len(chain) >= whole
        ]
        return np.concatenate(chains), tuple(map(len, chains))

    def correlator(self, correlators: Mapping[str, Correlator]) -> Correlator:
        """Any of the ensemble's correlators: they share their configurations."""
        return correlators[self.columns[0][0]]


@dataclass(frozen=True)
class Choice:
    selection: Selection
    summary: dict[str, Any]
    autocorrelated: bool
    notices: list[Notice]


def group_columns(
    columns: Sequence[tuple[str, int]], correlators: Mapping[str, Correlator], bin_size: int
) -> list[Selection]:
    """The columns come ensemble after ensemble."""
    groups = groupby(columns, key=lambda column: correlators[column[0]].ensemble)
    return [Selection(name, tuple(own), bin_size) for name, own in groups]


def choose_blocks(
    selection: Selection, correlators: Mapping[str, Correlator], block: int | str | dict[str, int]
) -> Choice:
    """Apply the setting bootstrap.block, and judge it by the measured autocorrelation."""
    correlator, name = selection.correlator(correlators), selection.name
    _need_two_blocks(selection, correlator, ("bin",) if selection.bin > 1 else ("data",))
    samples, chains = selection.samples(correlators)
    survey = survey_autocorrelation(samples, chains, correlator.lattice)
    measured = choose_block(survey, name)
    if isinstance(block, str):
        length, notices = measured.block, list(measured.notices)
    else:
        length = block.get(name, 1) if isinstance(block, dict) else block
        notices = block_notices(survey, name, length)
    selection = replace(selection, block=length)
    _need_two_blocks(selection, correlator, ("bootstrap", "block"))
    kept = [chain // length * length for chain in chains if chain >= length]
    dropped = len(correlator.samples) - sum(kept) * selection.bin
    if dropped:
        message = (
            f"The last {dropped} of {len(correlator.samples)} samples{_of(name)} are left out of "
            "all fits, so that each chain is a whole number of bins and blocks."
        )
        notices.append(Notice("samples_dropped", message))
    summary = {
        "n_samples": sum(kept),
        "chains": kept,
        "block": length,
        "block_reason": measured.reason if isinstance(block, str) else None,
        "dropped": dropped,
        "tau_int": measured.tau_int,
        "tau_int_error": measured.tau_int_error,
    }
    autocorrelated = bool(block_notices(survey, name, 1))
    return Choice(selection, summary, autocorrelated, notices)


def _need_two_blocks(selection: Selection, correlator: Correlator, setting: SettingPath) -> None:
    whole = selection.bin * selection.block
    if sum(chain // whole for chain in correlator.chains) >= 2:
        return
    count = f"{len(correlator.samples)} samples{_of(selection.name)}"
    if whole == 1:
        raise InputError(f"{count} cannot be resampled. Measure more configurations.", setting)
    raise InputError(
        f"{count} make fewer than two groups of {whole}, so there is nothing to resample. "
        "Lower bin or bootstrap.block.",
        setting,
    )


def _of(ensemble: str) -> str:
    return "" if ensemble == "default" else f" of {ensemble}"
