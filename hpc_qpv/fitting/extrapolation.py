"""Fitted models as smooth curves in their coordinates, for plots.

A fit in several coordinates is shown along one at a time. The fit itself moves the data to a
reference point in the others: y + model(reference) − model(point).
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.fitting.curves import coordinate_errors, measure
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Value, ancestors
from hpc_qpv.model.program import Program, compile_program
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit
from hpc_qpv.problem.terms import Term

GRID_POINTS = 60
MAX_CURVES = 6
MAX_NAMED_POINTS = 4
_FARTHEST = 2.0
"""A curve is carried on to x = 0 where that lies within this many spans of the points."""
_FARTHEST_NAMED = 5.0
"""The same for a point that `fitted` names. One farther out, as L = 1000, stands for infinity."""
_CONSTANT = 0.08
"""Values of a coordinate that agree within this share of its span count as one."""
_DISCRETE = 0.03
"""A measured coordinate is discrete if its values come in groups as narrow as this."""

Positions = Mapping[str, Floats]
"""Some points, as the values of each coordinate."""


def extrapolation_arrays(setup: Setup, fit: Fit, covariance: Floats) -> dict[str, Any]:
    """`covariance` is the parameters'. Entries with the same formula are drawn together."""
    groups: dict[tuple[object, ...], list[Term]] = {}
    for term in setup.terms:
        if term.in_model and (formula := setup.models.formulas.get(term.name)):
            same = formula.syntax.text if isinstance(formula, Formula) else id(term.entry.model)
            key = (same, frozenset(term.in_model), term.period, term.operators)
            groups.setdefault(key, []).append(term)
    arrays: dict[str, Any] = {}
    panels: list[dict[str, Any]] = []
    for terms in groups.values():
        # Indices that no fitted point has, as in Z[n], may leave the model undefined elsewhere.
        with suppress(InputError), np.errstate(all="ignore"):
            model = _Model(setup, terms, fit, covariance)
            arrays |= _smooth_curve(setup, terms, model)
            if model.named or any(one.entry.keep or "x" not in one.in_model for one in terms):
                panels += _Projections(setup, terms, model).panels()
    for index, panel in enumerate(panels):
        arrays |= {f"projections/{index}/{name}": array for name, array in panel.items()}
    return arrays


class _Model:
    """The fitted model of some terms, as a numerical function of its coordinates."""

    def __init__(self, setup: Setup, terms: Sequence[Term], fit: Fit, covariance: Floats) -> None:
        self._models, self._term = setup.models, terms[0]
        self._calls = setup.functions.calls
        self._values, self._covariance = fit.values, covariance
        self._free = [self._models.graph.input(name) for name in setup.problem.parameters.names]
        self.variables = self._models.variables(self._term)
        t = int(self._term.times[0])
        first = {name: self._term.coordinates[name].values[t] for name in self._term.in_model}
        self.smooth = [name for name in first if self._is_smooth(name, first | {"t": float(t)})]
        """The variables that may take any value, unlike t or an index."""
        self._programs: dict[tuple[float, ...], Program] = {}
        names = {term.name for term in terms}
        calls = [one.coordinates for one in self._models.named_points if one.term in names]
        points = [self._central(one) for one in calls if self._is_known(one)]
        self.named = [point for point in points if np.isfinite(self(point)).all()]
        """The points that `fitted` names, where the model is defined."""

    def __call__(self, positions: Mapping[str, Floats | float]) -> tuple[Floats, Floats]:
        """Its values and their errors."""
        others = [name for name in self.variables if name not in self.smooth]
        rows = np.column_stack(
            np.broadcast_arrays(*(positions[own] for own in self.smooth + others))
        )
        smooth, whole = np.hsplit(rows, [len(self.smooth)])
        values, errors = np.full((2, len(rows)), np.nan)
        for constants in np.unique(whole, axis=0):
            own = (whole == constants).all(axis=1)
            inputs = np.hstack([np.tile(self._values, (own.sum(), 1)), smooth[own]])
            with suppress(InputError):
                program = self._program(dict(zip(others, constants.tolist(), strict=True)))
                outputs, jacobian = program.linearise(inputs)
                gradient = jacobian[:, 0, : len(self._values)]
                values[own] = outputs[:, 0]
                errors[own] = np.sqrt(np.abs(np.sum(gradient @ self._covariance * gradient, 1)))
        return values, errors

    def _program(self, constants: Mapping[str, float]) -> Program:
        if (key := tuple(constants.values())) not in self._programs:
            graph = self._models.graph
            inputs = {name: graph.input(("coordinate", name)) for name in self.smooth}
            output = self._models.at(self._term, {**constants, **inputs})
            self._programs[key] = compile_program(graph, [*self._free, *inputs.values()], [output])
        return self._programs[key]

    def _is_smooth(self, name: str, point: Mapping[str, float]) -> bool:
        with suppress(InputError):
            variable = self._models.graph.input(("coordinate", name))
            self._models.at(self._term, {**point, name: variable})
            return True
        return False

    def _is_known(self, point: Mapping[str, Value]) -> bool:
        """Inside `solve`, a coordinate may be the unknown."""
        inputs = {node for node in ancestors(point.values()) if node.operation == "input"}
        return inputs <= set(self._free)

    def _central(self, point: Mapping[str, Value]) -> dict[str, float]:
        program = self._calls.compile(self._free, list(point.values()))
        return dict(zip(point, program(self._values).tolist(), strict=True))


def _smooth_curve(setup: Setup, terms: Sequence[Term], model: _Model) -> dict[str, Any]:
    """The smooth curve of a model that depends on x alone."""
    if model.variables != ("x",) or not model.smooth:
        return {}
    names = [term.name for term in terms]
    indices = [index for index, term in enumerate(setup.terms) if term.name in names]
    grid = _grid(setup.coordinates["x"][np.isin(setup.problem.points.correlator, indices)])
    curve = dict(zip(("smooth", "smooth_error"), model({"x": grid}), strict=True), smooth_x=grid)
    return {f"curves/{index}/{name}": part for index in indices for name, part in curve.items()}


def _grid(x: Floats, named: Sequence[float] = ()) -> Floats:
    """A grid over the points, extended to those that `fitted` names, or else to 0."""
    low, high = x.min(), x.max()
    reach = (_FARTHEST_NAMED if named else _FARTHEST) * (high - low)
    ends = [low, high, *(at for at in named or [0.0] if low - reach <= at <= high + reach)]
    return np.linspace(min(ends), max(ends), GRID_POINTS)


@dataclass(frozen=True)
class _Series:
    """The points, divided by the values of a discrete coordinate."""

    index: Ints
    labels: list[str]
    references: list[dict[str, float]]
    """For each series, the point to which its data are moved."""


class _Projections:
    """The data of some terms, fitted or not, and their model along each coordinate."""

    def __init__(self, setup: Setup, terms: Sequence[Term], model: _Model) -> None:
        self._model, self._title = model, terms[0].name if len(terms) == 1 else ""
        shared = set.intersection(*(set(term.coordinates) for term in terms))
        names = [name for name in terms[0].coordinates if name in shared]
        located = [(term, _located_times(term, names)) for term in terms]
        points = [(term, t) for term, times in located for t in times]
        self._y, covariance = measure(setup, [(term.name, t) for term, t in points])
        self._error = np.sqrt(np.diag(covariance))
        self._is_fitted: Flags = np.array([t in term.times for term, t in points])
        self._x: dict[str, Floats] = {}
        self._x_error: dict[str, Floats] = {}
        for name in names:
            values = [term.coordinates[name].values.get(t, np.nan) for term, t in points]
            errors = [
                coordinate_errors(setup, term.coordinates[name], own) for term, own in located
            ]
            self._x[name], self._x_error[name] = np.array(values), np.concatenate(errors)
        positions = self._x | {"t": np.array([t for _, t in points], dtype=float)}
        self._residuals = self._y - model(positions)[0]
        middle = _typical(positions, model.variables, self._is_fitted)
        self._reference = model.named[0] if model.named else middle

    def panels(self) -> Iterator[dict[str, Any]]:
        for name, x in self._x.items():
            is_index = name in self._model.variables and name not in self._model.smooth
            if not is_index and np.isfinite(x).all() and np.ptp(x) > 0:
                yield self._panel(name)

    def _panel(self, name: str) -> dict[str, Any]:
        model, x, series = self._model, self._x[name], self._series(name)
        named = [point for point in model.named if self._belongs(point, name)][:MAX_NAMED_POINTS]
        named_x = [point.get(name, np.nan) for point in named]
        is_used = name in model.variables
        grid = _grid(x, named_x if is_used else [x[0]])

        def along(reference: Mapping[str, float], at: Floats) -> Floats:
            return np.broadcast_to(model({**reference, name: at}), (2, len(at)))

        moved = np.array([along(own, x)[0] for own in series.references])
        limit, limit_error = along(self._reference, grid)
        named_y, named_error = np.reshape([model(point) for point in named], (-1, 2)).T
        return {
            "names": np.array([self._title, name, _written(self._reference, but=name)]),
            "in_model": np.array([is_used]),
            "x": x,
            "x_error": self._x_error[name],
            "y": moved[series.index, np.arange(len(x))] + self._residuals,
            "error": self._error,
            "fitted": self._is_fitted,
            "series": series.index,
            "series_labels": np.array(series.labels),
            "grid": grid,
            "curves": np.array([along(own, grid)[0] for own in series.references]),
            "limit": limit,
            "limit_error": limit_error,
            "named_x": np.array(named_x),
            "named": named_y,
            "named_error": named_error,
            "named_labels": np.array([_written(point) for point in named], dtype=str),
        }

    def _belongs(self, point: Mapping[str, float], along: str) -> bool:
        """A named point is drawn where it lies on the band; if it lies on none, everywhere."""
        moved = {name for name, value in point.items() if value != self._reference[name]}
        return moved <= {along} or len(moved) > 1

    def _series(self, along: str) -> _Series:
        """Split the points by the discrete coordinate that matters most; exact ones first."""
        choices = [_Series(np.zeros(len(self._y), int), [""], [self._reference])]
        exact_first = sorted(self._x, key=lambda name: self._x_error[name].any())
        for name in exact_first if along in self._model.variables else ():
            index = _clusters(self._x[name], bool(self._x_error[name].any()))
            if (
                index is None
                or not np.isfinite(self._x[name]).all()
                or _is_constant_within(self._x[along], index)
            ):
                continue
            # A measured a² goes with the nominal spacing, and is held at its value there.
            tied = [own for own, x in self._x.items() if _is_constant_within(x, index)]
            typical = [_typical(self._x, tied, index == one) for one in np.unique(index)]
            labels = [_written({name: own[name]}) for own in typical]
            choices.append(_Series(index, labels, [self._reference | own for own in typical]))
        return max(choices, key=self._spread)

    def _spread(self, series: _Series) -> float:
        values = [self._model(reference)[0] for reference in series.references]
        return float(np.nan_to_num(np.ptp(values)))


def _located_times(term: Term, names: Sequence[str]) -> list[int]:
    """The fitted points, and those others that have all the coordinates."""
    complete = set.intersection(*(set(term.coordinates[name].values) for name in names))
    return sorted(complete.union(term.times.tolist()))


def _typical(positions: Positions, names: Sequence[str], chosen: Flags) -> dict[str, float]:
    """Medians that occur among the chosen points."""
    return {name: median_low(positions[name][chosen].tolist()) for name in names}


def _clusters(x: Floats, is_measured: bool) -> Ints | None:
    """For each point, which of a few values it has. None where the coordinate is not discrete."""
    ordered = np.sort(x)
    starts = ordered[1:][np.diff(ordered) > _CONSTANT * np.ptp(x) * is_measured]
    index = np.searchsorted(starts, x, side="right")
    if is_measured and not (
        np.bincount(index).min() > 1 and _is_constant_within(x, index, _DISCRETE)
    ):
        return None
    return index if 2 <= len(starts) + 1 <= min(MAX_CURVES, len(x) - 1) else None


def _is_constant_within(x: Floats, index: Ints, share: float = _CONSTANT) -> bool:
    """False also for a coordinate that never varies."""
    return all(np.ptp(x[index == number]) < share * np.ptp(x) for number in np.unique(index))


def _written(point: Mapping[str, float], but: str = "") -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in point.items() if name != but)
