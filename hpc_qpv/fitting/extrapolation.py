"""A model as a smooth curve in x, between the fitted points and on to x = 0, for plots."""

import math
from typing import Any

import numpy as np

from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph, Value
from hpc_qpv.model.program import compile_program
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit

GRID_POINTS = 60
_FARTHEST_ZERO = 2.0
"""The curve is carried on to x = 0 where that lies within this many spans of the points."""


def smooth_curves(settings: Settings, setup: Setup, fit: Fit, covariance: Floats) -> dict[str, Any]:
    """For each term whose model is a formula in x alone. `covariance` is the parameters'."""
    sharing: dict[str, list[int]] = {}
    for index, term in enumerate(setup.terms):
        if "x" in term.in_model and isinstance(term.entry.model, str):
            sharing.setdefault(term.entry.model, []).append(index)
    arrays: dict[str, Any] = {}
    for text, indices in sharing.items():
        grid = _grid(setup.coordinates["x"][np.isin(setup.problem.points.correlator, indices)])
        try:
            formula = Formula(text, (), definitions=Definitions.read(settings.define))
            values, gradient = _linearised(formula, grid, setup, fit)
        except InputError:
            continue  # it also needs t, or is undefined between the points
        with np.errstate(all="ignore"):
            error = np.sqrt(np.abs(np.sum(gradient @ covariance * gradient, axis=1)))
        curve = {"smooth_x": grid, "smooth": values, "smooth_error": error}
        arrays |= {f"curves/{i}/{name}": part for i in indices for name, part in curve.items()}
    return arrays


def _grid(x: Floats) -> Floats:
    low, high = x.min(), x.max()
    if min(abs(low), abs(high)) <= _FARTHEST_ZERO * (high - low):
        low, high = min(low, 0.0), max(high, 0.0)
    return np.linspace(low, high, GRID_POINTS)


def _linearised(formula: Formula, grid: Floats, setup: Setup, fit: Fit) -> tuple[Floats, Floats]:
    graph, quantities = Graph(), setup.quantities
    free = {name: graph.input(name) for name in setup.problem.parameters.names}
    fitted = zip(quantities.parameters, quantities.program(fit.values).tolist(), strict=False)
    known: dict[str, Value] = {"pi": math.pi, **dict(fitted), **free}
    outputs = [formula.with_values(graph, known | {"x": x}, len(grid)) for x in grid.tolist()]
    return compile_program(graph, list(free.values()), outputs).linearise(fit.values)
