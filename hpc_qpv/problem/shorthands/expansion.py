"""From the names of models to their formulas and starting values."""

from dataclasses import dataclass, field

from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath, listing
from hpc_qpv.core.memo import memoised
from hpc_qpv.model.formula import Formula
from hpc_qpv.problem.shorthands.families import (
    Family,
    State,
    find_families,
    operators_of,
    prefixes,
)
from hpc_qpv.problem.shorthands.starts import (
    MeansAndErrors,
    Suggested,
    guess_levels,
    guess_overlaps,
    is_negative,
    may_grow,
)
from hpc_qpv.problem.shorthands.three_point import three_point_formulas
from hpc_qpv.problem.terms import Term


@dataclass
class Expansion:
    formulas: dict[str, Formula] = field(default_factory=dict)
    """The formula of each term."""

    guesses: dict[str, float] = field(default_factory=dict)
    positive: set[str] = field(default_factory=set)
    energies: dict[str, str] = field(default_factory=dict)
    """The excited energies, as functions of the parameters."""

    notices: list[Notice] = field(default_factory=list)


def expand_shorthands(
    terms: list[Term], measured: MeansAndErrors, suggested: Suggested
) -> Expansion:
    expansion = Expansion()
    families = find_families(terms)
    for family in families:
        _add_family(expansion, family, measured, suggested)
    constants = [term for term in terms if term.entry.model == "constant" or term.entry.constant]
    starts = prefixes(term.name for term in constants)
    for term in constants:
        states = [expansion.formulas[term.name].syntax.text] if term.entry.constant else []
        name = starts[term.name] + "c" if len(terms) > 1 else "c"
        expansion.formulas[term.name] = Formula(" + ".join([*states, name]), term.setting("model"))
    expansion.formulas |= three_point_formulas(terms, families)
    return expansion


def _add_family(
    expansion: Expansion, family: Family, measured: MeansAndErrors, suggested: Suggested
) -> None:
    for term in family.terms:
        if term.entry.model != "exp" and term.period is None:
            message = f"{term.entry.model} needs the period. Set period under data, or use exp."
            raise InputError(message, term.setting("model"))
    signs = _signs(family, measured)
    expansion.notices += _sign_notices(family, signs)
    for term in family.terms:
        parts = [_state_text(family, term, one, signs[term.name]) for one in family.states(term)]
        expansion.formulas[term.name] = _parsed(" + ".join(parts), term.setting("model"))
    for state in family.states():
        level = state.levels[-1]
        if state.number:
            expansion.energies["E".join(level.rsplit("dE", 1))] = state.energy
        if state.number or not may_grow(family):
            expansion.positive.add(level)
    expansion.guesses = guess_levels(family, measured, suggested) | expansion.guesses
    if family.has_overlaps:
        expansion.guesses |= guess_overlaps(family, measured, expansion.guesses, signs)


@memoised
def _parsed(text: str, setting: SettingPath) -> Formula:
    return Formula(text, setting)


def _signs(family: Family, measured: MeansAndErrors) -> dict[str, int]:
    """The factor on each term. A square of an overlap cannot be negative, so it needs one.

    Where the settings give none, an operator whose diagonal element is negative is taken to carry
    a factor i. Any one sign between it and the other operators is absorbed by the overlaps.
    """
    given = {term.name: term.entry.signs[0] for term in family.terms if term.entry.signs}
    imaginary = {
        operator
        for term in family.terms
        for operator in operators_of(term)
        if family.has_overlaps and operators_of(term) == (operator, operator)
        if given.get(term.name, -1 if is_negative(term, measured) else 1) < 0
    }
    return {
        term.name: given.get(term.name, -1 if imaginary.issuperset(operators_of(term)) else 1)
        for term in family.terms
    }


def _sign_notices(family: Family, signs: dict[str, int]) -> list[Notice]:
    found = [term.name for term in family.terms if signs[term.name] < 0 and not term.entry.signs]
    message = (
        f"The data is negative on the diagonal, so the product of overlaps gets a minus sign in "
        f"{listing(found)}. If that is your convention, state it with sign: -1."
    )
    return [Notice("negative_correlator", message)] if found else []


def _state_text(family: Family, term: Term, state: State, sign: int) -> str:
    decay = f"exp(-{state.energy}*t)"
    if term.entry.model != "exp":
        parity = "+" if term.entry.model == "cosh" else "-"
        decay = f"({decay} {parity} exp(-{state.energy}*(period - t)))"
    if state.oscillates:
        # A product of overlaps cannot take the minus sign that staggered partners usually have.
        usual = -sign if family.has_overlaps else sign
        stated = term.entry.signs[1:]
        return f"{family.amplitude(state, term)} * ({(*stated, usual)[0]} * (-1)**t * {decay})"
    return f"{family.amplitude(state, term)} * ({sign} * {decay})"
