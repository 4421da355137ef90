"""The model three_point: Σ Z_i exp(−E_i t) V_ij Z'_j exp(−E'_j (separation − t)).

The overlaps and energies are those of two other fits. An oscillating state carries
(−1)^(time + 1) at its end of the current, which is the convention of HPQCD's corrfitter.
"""

from dataclasses import dataclass
from itertools import product

from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.problem.shorthands.families import Family, operators_of, prefixes
from hpc_qpv.problem.terms import Term


@dataclass(frozen=True)
class _End:
    """The two-point function at the source or at the sink."""

    family: Family
    term: Term

    def factors(self, side: str, time: str) -> dict[str, str]:
        """Each state's overlap and decay, defined as source_n[0], source_o[0] and so on."""
        return {
            f"{side}_{'o' if state.oscillates else 'n'}[{state.number}]": (
                f"{self.family.overlap(state, operators_of(self.term)[0])} * "
                f"exp(-{state.energy}*{time}){f' * (-1)**({time} + 1)' * state.oscillates}"
            )
            for state in self.family.states(self.term)
        }

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of normal and of oscillating states."""
        return {"n": self.term.entry.states, "o": self.term.entry.oscillating}


def three_point_formulas(terms: list[Term], families: list[Family]) -> dict[str, Formula]:
    own = [term for term in terms if term.entry.model == "three_point"]
    ends = {term.name: _ends(term, families) for term in own}
    starts = _prefixes(own, ends)
    return {term.name: _formula(term, *ends[term.name], starts[term.name]) for term in own}


def _ends(term: Term, families: list[Family]) -> tuple[_End, _End]:
    entry = term.entry
    if term.operators:
        message = "three_point fits one correlator. Give each an entry of its own under data."
        raise InputError(message, term.setting("model"))
    if term.times[0] < 0 or term.times[-1] > (entry.separation or 0):
        raise InputError(
            f"t = {term.times[0]}..{term.times[-1]} is not between the source at 0 and the sink at "
            f"{entry.separation}. Give a range between them.",
            term.setting("range"),
        )
    choices = {
        one.name: _End(family, one)
        for family in families
        for one in family.terms
        if len(set(operators_of(one))) == 1
    }
    names = {"source": str(entry.source), "sink": str(entry.sink or entry.source)}
    for key, name in names.items():
        if name not in choices:
            raise InputError(
                f"{name} is not a correlator, or a diagonal element of a matrix, that is fitted "
                f"with exp, cosh or sinh. {suggestion(name, choices)}"
                f"{f'Name one of {listing(choices)}.' if choices else 'Add such a fit.'}",
                term.setting(key),
            )
    source, sink = (choices[name] for name in names.values())
    if entry.symmetric and source.family.energy_prefix != sink.family.energy_prefix:
        message = "it needs the same states at both ends. Remove it, or let them share energies."
        raise InputError(message, term.setting("symmetric"))
    return source, sink


def _prefixes(terms: list[Term], ends: dict[str, tuple[_End, _End]]) -> dict[str, str]:
    """Terms share their matrix elements where they have one current between the same states."""
    spectra = {name: tuple(end.family.energy_prefix for end in own) for name, own in ends.items()}
    currents = {term.entry.current for term in terms}
    of_current = prefixes(sorted(filter(None, currents)))
    unlabelled = [term for term in terms if not term.entry.current]
    twins = {
        t.name: (*(end.term.name for end in ends[t.name]), t.entry.separation) for t in unlabelled
    }
    for term in reversed(unlabelled):
        if list(twins.values()).count(twins[term.name]) > 1:
            raise InputError(
                "another entry has the same source, sink and separation. Label each with its "
                "current; those with one label share their matrix elements.",
                term.setting("current"),
            )
    return {
        term.name: (
            (of_current[term.entry.current] if term.entry.current and len(currents) > 1 else "")
            + ("".join(spectra[term.name]) if len(set(spectra.values())) > 1 else "")
        )
        for term in terms
    }


def _formula(term: Term, source: _End, sink: _End, prefix: str) -> Formula:
    sums = [
        f"sum(source_{a}[i] * sum({prefix}{_element(a, b, term.entry.symmetric)} * sink_{b}[j] "
        f"for j in range({columns})) for i in range({rows}))"
        for (a, rows), (b, columns) in product(source.counts.items(), sink.counts.items())
        if rows and columns
    ]
    factors = source.factors("source", "t") | sink.factors("sink", f"({term.entry.separation} - t)")
    return Formula(" + ".join(sums), term.setting("model"), definitions=Definitions.read(factors))


def _element(a: str, b: str, symmetric: bool) -> str:
    if symmetric and a == b:
        return f"V{a}{b}[min(i, j), max(i, j)]"
    return "Vno[j, i]" if symmetric and a == "o" else f"V{a}{b}[i, j]"
