"""Which of the models exp, cosh and sinh share their parameters, and what those are called.

Excited energies are fitted as positive gaps, so that states cannot swap between replicas.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpc_qpv.config.fit import MODELS_WITH_STATES
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.model.names import identifiers
from hpc_qpv.problem.problem import Tower
from hpc_qpv.problem.terms import Term


@dataclass(frozen=True)
class State:
    number: int
    oscillates: bool
    levels: tuple[str, ...]
    """The parameters that add up to its energy."""

    @property
    def label(self) -> str:
        return f"{'o' * self.oscillates}{self.number}"

    @property
    def energy(self) -> str:
        return f"({' + '.join(self.levels)})"


@dataclass(frozen=True)
class Family:
    """One correlator, or the elements of a matrix that share their overlaps."""

    terms: list[Term]
    prefix: str
    energy_prefix: str
    """The same for the families that share their energies."""

    has_overlaps: bool
    """Whether an amplitude is a product of two overlaps, rather than a parameter itself."""

    def states(self, term: Term | None = None) -> list[State]:
        """The states of one term, or of all terms together."""
        entries = [one.entry for one in ([term] if term else self.terms)]
        plain, oscillating = max(e.states for e in entries), max(e.oscillating for e in entries)
        return [
            State(n, bool(mark), tuple(self._level(mark, k) for k in range(n + 1)))
            for mark, count in (("", plain), ("o", oscillating))
            for n in range(count)
        ]

    def overlap(self, state: State, operator: str) -> str:
        return f"{self.prefix}Z{state.label}{'_' * bool(operator)}{operator}"

    def amplitude(self, state: State, term: Term) -> str:
        if not self.has_overlaps:
            return f"{self.prefix}A{state.label}"
        return " * ".join(self.overlap(state, operator) for operator in operators_of(term))

    def _level(self, mark: str, number: int) -> str:
        return f"{self.energy_prefix}{'d' * bool(number)}E{mark}{number}"


def find_families(terms: list[Term]) -> list[Family]:
    linked = _linked_elements(terms)
    homes = {
        term.name: linked.get(term.name) or (term.key, term.entry.energies or term.key)
        for term in terms
    }
    owners, spectra = (set(names) for names in zip(*homes.values(), strict=True))
    ends = {name for term in terms for name in (term.entry.source, term.entry.sink)}
    members: dict[tuple[str, str], list[Term]] = {}
    for term in terms:
        if term.entry.model in MODELS_WITH_STATES:
            members.setdefault(homes[term.name], []).append(term)
    of_owner = prefixes(owner for owner, _ in members)
    of_spectrum = prefixes(spectrum for _, spectrum in members)
    return [
        Family(
            own,
            prefix=of_owner[owner] if len(owners) > 1 else "",
            energy_prefix=of_spectrum[spectrum] if len(spectra) > 1 else "",
            has_overlaps=any(term.operators or term.name in ends for term in own),
        )
        for (owner, spectrum), own in members.items()
    ]


def _linked_elements(terms: list[Term]) -> Mapping[str, tuple[str, str]]:
    """For elements with entries of their own: the names of their family and of its spectrum.

    Diagonal elements alone have no overlap in common, and stay apart.
    """
    matrices: dict[str, list[Term]] = {}
    for term in terms:
        if term.matrix not in (None, term.key) and term.entry.model in MODELS_WITH_STATES:
            matrices.setdefault(str(term.matrix), []).append(term)
    linked: dict[str, tuple[str, str]] = {}
    for matrix, elements in matrices.items():
        labels = {term.entry.energies for term in elements} - {None}
        only = next(iter(labels)) if len(labels) == 1 else None
        for label in {term.entry.energies or only for term in elements}:
            own = [term for term in elements if (term.entry.energies or only) == label]
            owner = f"{matrix}_{label}" if label and len(labels) > 1 else matrix
            if len(own) > 1 and any(len(set(operators_of(term))) > 1 for term in own):
                linked |= {term.name: (owner, label or owner) for term in own}
    return linked


def operators_of(term: Term) -> tuple[str, str]:
    """A correlator that is no matrix has one operator, without a name."""
    return term.operators or ("", "")


def prefixes(names: Iterable[str]) -> dict[str, str]:
    """For each name, the start of the names of its parameters."""
    starts = {name: re.sub(r"^(?=[0-9])", "_", name) for name in names}
    if len(set(starts.values())) < len(starts):
        raise InputError("two names differ only in a leading underscore. Rename one.", ("fit",))
    distinct = identifiers(starts.values(), ("fit",))
    return {name: distinct[start] + "_" for name, start in starts.items()}


def find_towers(terms: list[Term], free: Sequence[str]) -> tuple[Tower, ...]:
    """The towers with several states, except where a lowest energy or amplitude is fixed."""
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
