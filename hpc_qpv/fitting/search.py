"""The search for the minima of q² on the data itself, from many starting points at once."""

from dataclasses import replace

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.core.streams import generator
from hpc_qpv.fitting.refit import MAX_STEPS, Refitter
from hpc_qpv.problem.problem import Problem, Weighting

SCATTERS = np.geomspace(0.2, 2.5, 14)
"""The widths, in the logarithm, of the copies that are scattered about the start."""

FACTORS = np.array([0.06, 0.15, 0.3, 0.55, 1.0, 1.7, 3.0, 6.0])
MAX_VARIED = 10
MAX_ROUNDS = 4
MAX_RESTARTS = 8
SAME_MINIMUM = 1e-6
TOLERANCE = 1e-8
ROUGH_TOLERANCE = 1e-6
MAX_FAR_STEPS = 80
PATIENCE = 3
"""A scattered start that has not converged after so many restarts is given up."""


class Search:
    """`values` and `q2` have a row for each minimum; the first `n_near` grew from the start."""

    def __init__(self, refitter: Refitter, data: Floats) -> None:
        """`refitter` takes plain steps."""
        problem, parameters = refitter.problem, refitter.problem.parameters
        self._model, self._problem, self._data = refitter.model, problem, data
        self._linear = list(parameters.linear)
        self.nonlinear = [i for i in range(len(parameters)) if i not in parameters.linear]
        weights = 1 / np.sqrt(np.diag(problem.covariance()))
        self._weights = np.append(weights, 1 / problem.priors.width)
        rough = replace(problem, weighting=Weighting.constant(np.diag(weights)))
        self.values, self.q2 = np.empty((0, len(parameters))), np.empty(0)

        near = np.vstack([parameters.start, self._solved(parameters.start[None])])
        far = self._solved(self._scattered())
        self._check_start(np.vstack([near, far]))
        self.n_near = 2 * len(near)
        # Plain steps stay with the minimum nearest the start. The faster ones may find another.
        self._plain = (Refitter(rough, plain=True), refitter, MAX_STEPS)
        self._fit_from(near, *self._plain)
        bold = (Refitter(rough), Refitter.shared(problem), MAX_FAR_STEPS)
        self._fit_from(far, *bold)
        for _ in range(MAX_ROUNDS if 1 < len(self.nonlinear) <= MAX_VARIED else 0):
            lowest = self.q2.min()
            self._fit_from(self._solved(self._one_at_a_time()), *bold)
            if not self.q2.min() < 0.9 * lowest:
                break

    def add_starts(self, starts: list[Floats]) -> None:
        self._fit_from(self._solved(np.array(starts)), *self._plain)

    def _scattered(self) -> Floats:
        start = self._problem.parameters.start
        spread = SCATTERS[:, None] if self.nonlinear else np.empty((0, 1))
        noise = generator(0, "starts").standard_normal((len(spread), len(start)))
        return start * np.exp(spread * noise)

    def _one_at_a_time(self) -> Floats:
        """The best fit with one energy moved: a fit of several states often misplaces just one."""
        best, start = self.values[np.argmin(self.q2)], self._problem.parameters.start
        starts = np.tile(best, (len(self.nonlinear), len(FACTORS), 1))
        for row, index in enumerate(self.nonlinear):
            starts[row, :, index] = start[index] * FACTORS
        return starts.reshape(-1, len(best))

    def _solved(self, starts: Floats) -> Floats:
        """The starts with their linear parameters solved for, which sets the data's scale."""
        parameters, linear, weights = self._problem.parameters, self._linear, self._weights
        starts = starts.copy()
        starts[:, linear] = 0.0
        starts = np.clip(starts, parameters.lower, parameters.upper)
        if not linear or not len(starts):
            return starts
        model, jacobian = self._model.linearise(starts)
        with np.errstate(all="ignore"):
            columns = jacobian[..., linear] * weights[:, None]
            norms = np.abs(columns).max(axis=1)
            columns, target = columns / norms[:, None], (self._data - model) * weights
            sound = np.isfinite(columns).all(axis=(1, 2)) & np.isfinite(target).all(axis=1)
            steps = np.linalg.pinv(columns[sound], rcond=1e-10) @ target[sound, :, None]
            starts[np.ix_(sound, linear)] += steps[..., 0] / norms[sound]
        return np.clip(starts, parameters.lower, parameters.upper)

    def _fit_from(self, starts: Floats, rough: Refitter, full: Refitter, max_steps: int) -> None:
        """Correlations make narrow valleys, so each start also goes through a rough fit."""
        both = np.stack([starts, _descend(rough, starts, ROUGH_TOLERANCE, max_steps)[0]], axis=1)
        both = both.reshape(2 * len(starts), starts.shape[1])
        values, q2 = _descend(full, both, TOLERANCE, max_steps)
        self.values, self.q2 = np.vstack([self.values, values]), np.append(self.q2, q2)

    def _check_start(self, starts: Floats) -> None:
        """The first is the start as given; others may stand in only for an unguided one."""
        model, jacobian = self._model.linearise(starts)
        finite = np.isfinite(model) & np.isfinite(jacobian).all(axis=2)
        if not finite[0].all() and not (self._problem.parameters.unguided and finite.all(1).any()):
            raise _not_finite(self._problem, int(np.argmin(finite[0])))


def _descend(
    refitter: Refitter, starts: Floats, tolerance: float, max_steps: int
) -> tuple[Floats, Floats]:
    """Minimise, and restart while that helps: a restart forgets the scales of a far start."""
    values, q2 = starts.copy(), np.full(len(starts), np.inf)
    moving = np.arange(len(starts))
    for attempt in range(1, MAX_RESTARTS + 1):
        found = refitter.minimise(values[moving], tolerance, max_steps)
        improved = found.q2 < q2[moving] * (1 - SAME_MINIMUM)
        q2[moving[improved]] = found.q2[improved].clip(0)
        is_patient = attempt < PATIENCE or np.isinf(q2).all()
        goes_on = improved | (np.isinf(q2[moving]) & is_patient)
        moving = moving[goes_on]
        values[moving] = found.reached[goes_on]
        if not len(moving):
            break
    return values, q2


_OF_SOLVE = " Note that solve has no value unless there is exactly one root between its bounds."


def _not_finite(problem: Problem, row: int) -> InputError:
    parameters = problem.parameters
    where = problem.points.label(row) if row < len(problem.points) else "a prior"
    values = listing(
        f"{n} = {v:g}" for n, v in zip(parameters.names, parameters.start, strict=True)
    )
    return InputError(
        f"the model or its derivative is not finite for {where}"
        f"{f' at the start ({values})' if values else ''}. Change the starting values, the "
        f"range or the formula.{_OF_SOLVE if problem.model.equations else ''}",
        ("fit", where.rpartition("[")[0]) if row < len(problem.points) else ("parameters",),
    )
