"""What the data suggests for a family of exp, cosh and sinh: signs, energies and overlaps."""

from collections.abc import Callable, Mapping

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.problem.shorthands.families import Family, operators_of
from hpc_qpv.problem.terms import Term

_BACKWARD_SIGN = {"exp": 0.0, "cosh": 1.0, "sinh": -1.0}
_TRIAL_ENERGIES = np.geomspace(0.003, 5.0, 250)
_USUAL_GAP = 0.5
_SIGNIFICANT = 3.0
"""A mean this many standard errors from zero has a known sign."""

MeansAndErrors = Mapping[str, tuple[Floats, Floats]]
"""For each term, the means and the errors of its points."""

Suggested = Callable[[str], float | None]
"""The value that the user's settings point to for a parameter; guesses build on it."""


def is_negative(term: Term, measured: MeansAndErrors) -> bool:
    """Whether every point that clearly differs from zero has the sign of a negative amplitude."""
    mean, error = measured[term.name]
    pulls = mean / error * np.sign(_decay(term, _TRIAL_ENERGIES[0]))
    return bool(pulls.min() < -_SIGNIFICANT and pulls.max() < _SIGNIFICANT)


def may_grow(family: Family) -> bool:
    return all(term.entry.model == "exp" for term in family.terms)


def guess_levels(
    family: Family, measured: MeansAndErrors, suggested: Suggested
) -> dict[str, float]:
    trials = np.append(_TRIAL_ENERGIES, -_TRIAL_ENERGIES if may_grow(family) else [])
    loss = np.sum([_late_fit(term, measured, trials)[1] for term in family.terms], axis=0)
    ground = float(trials[np.argmin(loss)])
    lowest = {"0": ground, "o0": ground + _USUAL_GAP / 2}
    return {
        state.levels[-1]: suggested(state.levels[-1]) or lowest.get(state.label, _USUAL_GAP)
        for state in family.states()
    }


def guess_overlaps(
    family: Family, measured: MeansAndErrors, levels: Mapping[str, float], signs: Mapping[str, int]
) -> dict[str, float]:
    """The ground state from late times; the others from the modes of what is left at first."""
    states, first = family.states(), min(family.terms, key=lambda term: term.times[0])
    energies = [sum(levels[level] for level in state.levels) for state in states]
    operators = list(dict.fromkeys(name for term in family.terms for name in operators_of(term)))

    def matrix(element: Callable[[Term], float]) -> Floats:
        found = np.zeros((len(operators), len(operators)))
        for term in family.terms:
            i, j = map(operators.index, operators_of(term))
            found[i, j] = found[j, i] = element(term)
        return found

    def at_first(term: Term, value: float, energy: float) -> float:
        """A state's share of a term's first point, carried to the earliest time of all."""
        own = _decay(term, energy)[0]
        return value * abs(_decay(first, energy)[0]) / own if own else 0.0

    late = matrix(
        lambda one: signs[one.name] * _late_fit(one, measured, np.array(energies[:1]))[0][0]
    )
    early = {term.name: signs[term.name] * measured[term.name][0][0] for term in family.terms}
    unit = np.sqrt(np.abs(matrix(lambda one: at_first(one, early[one.name], energies[0]))))
    unit = np.where(np.diag(unit) > 0, np.diag(unit), np.diag(unit).max() or unit.max() or 1.0)
    overlaps = [_modes(late, unit)[0]]
    ground = dict(zip(operators, overlaps[0], strict=True))

    def excess(term: Term) -> float:
        left, right = operators_of(term)
        rest = early[term.name] - ground[left] * ground[right] * _decay(term, energies[0])[0]
        return at_first(term, rest, energies[1])

    modes = _modes(matrix(excess), unit) if len(states) > 1 else np.empty(0)
    for n, energy in enumerate(energies[1:]):
        turn, mode = divmod(n, len(modes))
        overlaps.append(0.3**turn * modes[mode] / np.sqrt(abs(_decay(first, energy)[0]) or 1.0))
    return {
        family.overlap(state, operator): float(value * np.sign(vector[0] or 1.0))
        for state, vector in zip(states, overlaps, strict=True)
        for operator, value in zip(operators, vector, strict=True)
    }


def _modes(matrix: Floats, unit: Floats) -> Floats:
    """Rows z whose products z zᵀ make up the matrix but for signs, the largest first."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / np.outer(unit, unit)))
    return (vectors * np.sqrt(np.abs(values))).T[np.argsort(-np.abs(values))] * unit


def _decay(term: Term, energy: Floats | float) -> Floats:
    sign = _BACKWARD_SIGN[term.entry.model]
    backward = sign * np.exp(-energy * ((term.period or 0) - term.times)) if sign else 0.0
    return np.exp(-energy * term.times) + backward


def _late_fit(term: Term, measured: MeansAndErrors, energies: Floats) -> tuple[Floats, Floats]:
    """For each energy, the amplitude and the χ² of one state on the half far from the source."""
    mean, error = measured[term.name]
    distance = term.times
    if term.entry.model != "exp":
        distance = np.minimum(distance, (term.period or 0) - distance)
    late = np.argsort(-distance, kind="stable")[: max(len(distance) // 2 + 1, 3)]
    with np.errstate(all="ignore"):
        shape, data = (_decay(term, energies[:, None]) / error)[:, late], (mean / error)[late]
        amplitude = shape @ data / (shape**2).sum(axis=1)
        loss = ((data - amplitude[:, None] * shape) ** 2).sum(axis=1)
    return np.nan_to_num(amplitude), np.nan_to_num(loss, nan=np.inf, posinf=np.inf)
