"""A correlator as the fit sees it, whatever file it came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Literal, Self

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import Notice


@dataclass(frozen=True)
class NoiseSource:
    """Where a set of normal numbers comes from, for budgets and messages."""

    kind: Literal["values", "priors", "choice", "samples", "untraced"]
    """Given errors; the widths of priors; the choice of fit in a scan; what influences leave of a
    statistical error; or the whole error of an older result that stores no influences."""

    name: str = ""
    """The `values` entry; or the ensemble of a statistical error, if it has just one."""

    step: str = ""
    """The result in which it arose."""

    step_digest: str = ""
    """Tells that result from any other, whatever its name. Empty within that result."""

    numbers: str = ""
    """The checksum of given values and their covariance."""

    label: str = ""
    """The `ensemble` of given values, if they have one."""

    rows: tuple[str, ...] = ()
    """For priors, the parameter of each."""


IMAGINARY = " (imaginary)"
"""Ends the name of the imaginary part of a matrix element, which only a GEVP uses."""


@dataclass(frozen=True)
class Correlator:
    """Real samples in Monte Carlo order, scaled and folded.

    Correlators of one ensemble have the same configurations in the same rows.
    """

    samples: Floats
    """Shape (configurations, times), chain after chain. May hold NaN outside the fit range."""

    times: Ints
    """The time of each column, ascending."""

    chains: tuple[int, ...]
    """The number of rows in each Markov chain."""

    configurations: Ints
    """The number of each row's configuration; its position from 0 where the file has none."""

    origin: str
    """Where it was read from, for messages."""

    ensemble: str = "default"
    period: int | None = None
    lattice: tuple[int, ...] | None = None
    """For a master field: the rows are the sites of this lattice, in C order."""
    chain_names: tuple[str, ...] = ()
    """The name of each Markov chain, where the files name them."""

    ensemble_in_file: str = ""
    """What the files call the ensemble, where they name one."""

    chain_starts: tuple[int, ...] = ()
    """Without `numbered`, once rows have been left out: the position at which each chain began."""

    numbered: bool = False
    """Whether `configurations` are the file's own numbers, and not positions."""

    coordinate: Floats | None = None
    """Each column's coordinate, such as a flow time, if that is not a whole time."""

    exact: bool = False
    """Whether the rows only stand for a given mean and covariance; see estimates/exact.py."""

    part_of: str | None = None
    """The entry that this is a part of, which has a part for each ensemble that it depends on."""

    noise: Mapping[str, Floats] = field(default_factory=dict)
    """For exact rows that stand for named sets of unit normal numbers: the effect of each number,
    of shape (numbers, times). The names keep later fits correlated."""

    sources: Mapping[str, NoiseSource] = field(default_factory=dict, compare=False)
    """The source of each set in `noise`."""

    objections: Mapping[int, tuple[Notice, ...]] = field(default_factory=dict, compare=False)
    """For each time, the warnings that pass on from the earlier result behind it."""

    @property
    def chain_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.chains)), self.chains)

    @property
    def numbers_in_chain(self) -> Ints:
        """The file's own numbers; or else each row's place in its chain as it was read, from 1."""
        if self.numbered:
            return self.configurations
        return self.configurations - np.repeat(self._starts(), self.chains) + 1

    def _starts(self) -> Ints:
        # `skip` cuts as many rows from each chain as from the first, which began at 0.
        firsts = self.configurations[np.cumsum([0, *self.chains[:-1]])]
        return np.array(self.chain_starts) if self.chain_starts else firsts - firsts[0]

    def with_rows(self, rows: Ints) -> Self:
        """Keep only these rows, given in ascending order. A chain that keeps none is removed."""
        present, lengths = np.unique(self.chain_of_row[rows], return_counts=True)
        return replace(
            self,
            samples=self.samples[rows],
            chains=tuple(lengths.tolist()),
            configurations=self.configurations[rows],
            lattice=self.lattice if len(rows) == len(self.samples) else None,
            chain_names=self.chain_names and tuple(self.chain_names[i] for i in present),
            chain_starts=() if self.numbered else tuple(self._starts()[present].tolist()),
        )


def free_label(wanted: str, taken: Iterable[str]) -> str:
    taken = set(taken)
    labels = (wanted if number == 1 else f"{wanted}_{number}" for number in count(1))
    return next(label for label in labels if label not in taken)
