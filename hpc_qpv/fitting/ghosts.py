"""Ghost states: a state with almost no amplitude takes the name E0, and the true ground state
becomes E1. Two states of one energy, with huge amplitudes that cancel, are as bad."""

from functools import cached_property

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.fitting.response import blocked_errors, response
from hpc_qpv.model.program import Evaluator
from hpc_qpv.problem.problem import Fit, Problem, Tower

CLEAR_SIGNAL = 5.0
"""Only points where a tower's signal is so many errors from zero are looked at."""

MIN_SHARE = 0.5
TINY_SHARE = 0.2
SIGNIFICANT = 3.0
"""A state's signal is significant if it is this many errors from zero."""

NOTABLE_GHOSTS = 0.05
REMEDY = "Fit fewer states or earlier times, or give the amplitudes a log_prior."


class Ghosts:
    """Tells whether a fit, and each refit of it, has measured its lowest states."""

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self._problem, self._fit = problem, fit

    @cached_property
    def in_fit(self) -> list[Tower]:
        """The towers whose lowest state has a small share that is also compatible with zero."""
        return [
            tower
            for tower, points, share in self._towers
            if share < MIN_SHARE and not self._is_significant(tower, points, share)
        ]

    @property
    def notices(self) -> list[Notice]:
        cause = "that state carries no significant part of the signal, or another cancels it"
        return [self._unmeasured(self.in_fit, cause)] if self.in_fit else []

    def left_out(self, values: Floats) -> tuple[Flags, list[Notice]]:
        """The refits in which a lowest state has lost over half of its share in the fit.

        If most have, the fit itself has not measured that state, and none is left out.
        """
        fitted = np.isfinite(values).all(axis=1)
        ghosts, towers = np.zeros(len(values), bool), []
        for tower, points, share in self._towers:
            own = fitted & (_shares(*self._signals(tower, points, values)) < MIN_SHARE * share)
            if own.any() and not any(tower is ghost for ghost in self.in_fit):
                ghosts |= own
                towers.append(tower)
        if not towers:
            return ghosts, []
        count = f"{ghosts.sum():,} of {len(values):,} resamples"
        if 2 * ghosts.sum() > fitted.sum():
            cause = f"in {count} that state loses most of its signal"
            return np.zeros_like(ghosts), [self._unmeasured(towers, cause)]
        message = (
            f"In {count} for the errors, a ghost state with little signal takes the name "
            f"{self._energies(towers)}. They are left out, so the errors assume that no such state "
            f"exists. {REMEDY}"
        )
        is_notable = bool(ghosts.sum() > NOTABLE_GHOSTS * fitted.sum())
        return ghosts, [Notice("ghost_replicas", message, affects_values=is_notable)]

    def _unmeasured(self, towers: list[Tower], cause: str) -> Notice:
        message = (
            f"The fit has not measured {self._energies(towers)}: {cause}. The true ground state "
            f"may be labelled as the first excited state. {REMEDY}"
        )
        return Notice("ghost_state", message, affects_values=True)

    def _energies(self, towers: list[Tower]) -> str:
        return listing([self._problem.parameters.names[tower.levels[0]] for tower in towers])

    @cached_property
    def _model(self) -> Evaluator:
        return Evaluator.shared(self._problem.model)

    @cached_property
    def _towers(self) -> list[tuple[Tower, Ints, float]]:
        """The towers with a clear signal, with their points and their lowest state's share."""
        towers, values = self._problem.parameters.towers, self._fit.values[None]
        errors = np.sqrt(np.diag(self._problem.covariance())) if towers else np.empty(0)
        found = []
        for tower in towers:
            lowest, whole = self._signals(tower, tower.points, values)
            is_clear = np.abs(whole[0]) > CLEAR_SIGNAL * errors[tower.points]
            if is_clear.any():
                share = float(_shares(lowest[:, is_clear], whole[:, is_clear])[0])
                found.append((tower, tower.points[is_clear], share))
        return found

    def _signals(self, tower: Tower, points: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The signals of the lowest state and of the whole tower, for each row of parameters."""
        variants = np.stack([values] * 3)
        variants[1][:, tower.lowest_amplitudes] = 0.0
        variants[2][:, np.concatenate(tower.amplitudes)] = 0.0
        model, without_lowest, without_tower = self._model.evaluate(variants)[0][..., points]
        with np.errstate(all="ignore"):
            return model - without_lowest, model - without_tower

    def _is_significant(self, tower: Tower, points: Ints, share: float) -> bool:
        """A tiny state could sit at any energy, so noise has many chances to make one."""
        needed = SIGNIFICANT if share > TINY_SHARE else CLEAR_SIGNAL
        fit, others = self._fit, self._fit.values.copy()
        others[tower.lowest_amplitudes] = 0.0
        model, jacobian = self._model.linearise(others)
        jacobian[:, tower.lowest_amplitudes] = 0.0
        errors = blocked_errors(self._problem, (fit.jacobian - jacobian)[points] @ response(fit))
        return bool(np.any(np.abs((fit.model - model)[points]) > needed * errors))


def _shares(lowest: Floats, whole: Floats) -> Floats:
    """The lowest state's part of the signal, at the point where that is nearest to all of it.

    A state that is k times the signal, as others cancel it, has the share 1/k.
    """
    with np.errstate(all="ignore"):
        ratios = lowest / whole
        return np.fmax.reduce(np.minimum(ratios, 1 / ratios), axis=1, initial=0.0)


def without_lowest_state(tower: Tower, values: Floats, start: Floats) -> Floats:
    """A start in which each state takes the place of the one below, and the top one is new."""
    moved = values.copy()
    for ladder in map(list, (tower.levels, *tower.amplitudes)):
        moved[ladder] = [*values[ladder[1:]], start[ladder[-1]]]
    moved[tower.levels[0]] = values[list(tower.levels[:2])].sum()
    return moved
