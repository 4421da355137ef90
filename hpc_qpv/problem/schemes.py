"""The resampling schemes, as the kernel draws them.

A replica is a sequence of units: blocks for the scheme nonoverlapping, and samples for the
others. It is made of runs; each begins at a random start and follows its Markov chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.data.ensemble import Ensemble


@dataclass(frozen=True)
class Scheme:
    unit_size: int
    starts: Ints
    """The units at which a run may begin. A block number is an index into these."""

    following: Ints
    """For each unit, the next in its chain; after the last comes the first."""

    run_length: int
    """0 for stationary blocks, where each unit begins a new run with `restart_chance`."""

    restart_chance: float = 0.0

    @property
    def n_units(self) -> int:
        return len(self.following)

    def units(self, blocks: Ints) -> Ints:
        """The units of the runs with these block numbers, along the last axis."""
        steps = [self.starts[blocks]]
        for _ in range(self.run_length - 1):
            steps.append(self.following[steps[-1]])
        return np.stack(steps, axis=-1).reshape(*blocks.shape[:-1], -1)

    def expected_multiplicities(self) -> Floats:
        """How often a replica holds each unit on average: moving blocks undersample the ends."""
        if len(self.starts) == self.n_units:
            return np.ones(self.n_units)
        covered = np.bincount(self.units(np.arange(len(self.starts))), minlength=self.n_units)
        return covered * (self.n_units / covered.sum())


def scheme_of(ensemble: Ensemble, name: str) -> Scheme:
    block = ensemble.block
    unit_size = block if name == "nonoverlapping" else 1
    lengths = np.array(ensemble.chains) // unit_size
    ends = np.cumsum(lengths)
    units = np.arange(ends[-1])
    following = units + 1
    following[ends - 1] = ends - lengths
    if name == "stationary" and block > 1:
        return Scheme(1, units, following, run_length=0, restart_chance=1 / block)
    starts = units[units + block <= np.repeat(ends, lengths)] if name == "moving" else units
    return Scheme(unit_size, starts, following, run_length=block // unit_size)


def table_multiplicities(schemes: Sequence[Scheme], table: Ints) -> Floats:
    """From rows of block numbers, ensemble after ensemble, to rows of multiplicities."""
    edges = np.cumsum([scheme.n_units // scheme.run_length for scheme in schemes])[:-1]
    parts = zip(schemes, np.split(table, edges, axis=1), strict=True)
    return np.hstack([count_units(scheme.units(blocks)) for scheme, blocks in parts])


def count_units(units: Ints) -> Floats:
    """From the units of each replica, one row each, to its multiplicities."""
    offsets = units.shape[1] * np.arange(len(units))[:, None]
    counts = np.bincount((units + offsets).ravel(), minlength=units.size)
    return counts.reshape(units.shape).astype(float)
