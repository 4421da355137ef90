"""The towers of states in the models exp, cosh and sinh, in terms of the free parameters."""

from collections.abc import Sequence

import numpy as np

from hpc_qpv.problem.problem import Tower
from hpc_qpv.problem.shorthands.families import find_families
from hpc_qpv.problem.terms import Term


def find_towers(terms: list[Term], free: Sequence[str]) -> tuple[Tower, ...]:
    """Those of several states. A fixed energy or amplitude ties the lowest state to its name."""
    levels: dict[str, tuple[str, ...]] = {}
    ladders: dict[str, dict[str, list[str]]] = {}
    members: dict[str, set[str]] = {}
    for family in find_families(terms):
        for term in family.terms:
            for state in family.states(term):
                energy = state.levels[0]
                levels[energy] = max(levels.get(energy, ()), state.levels, key=len)
                members.setdefault(energy, set()).add(term.name)
                factors = family.amplitude(state, term).split(" * ")
                if not state.number:
                    lowest = factors
                for first, factor in zip(lowest, factors, strict=True):
                    ladder = ladders.setdefault(energy, {}).setdefault(first, [])
                    ladder += [] if factor in ladder else [factor]

    index = {name: place for place, name in enumerate(free)}
    owners = np.repeat([term.name for term in terms], [len(term.times) for term in terms])

    def places(names: Sequence[str]) -> tuple[int, ...]:
        return tuple(index[name] for name in names if name in index)

    return tuple(
        Tower(
            levels=places(names),
            amplitudes=tuple(map(places, ladders[energy].values())),
            points=np.flatnonzero(np.isin(owners, list(members[energy]))),
        )
        for energy, names in levels.items()
        if len(names) > 1 and {energy, *ladders[energy]} <= index.keys()
    )
