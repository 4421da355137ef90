"""From the priors under `parameters` to rows of the fit with independent errors."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.model.graph import Graph, Node, Value
from hpc_qpv.problem.parameters import ParameterTable, plain_name
from hpc_qpv.problem.problem import Priors

_MIN_FREEDOM = 1e-6
"""The least fraction of a prior's width that must remain given the priors before it."""


@dataclass(frozen=True)
class PriorRow:
    label: str
    output: Value
    centre: float
    width: float
    drawn: bool


def as_priors(rows: list[PriorRow]) -> Priors:
    return Priors(
        centre=np.array([row.centre for row in rows], dtype=float),
        width=np.array([row.width for row in rows], dtype=float),
        drawn=np.array([row.drawn for row in rows], dtype=bool),
        labels=tuple(row.label for row in rows),
    )


def stated_priors(
    graph: Graph, table: ParameterTable, free: Mapping[str, Node], drawn: bool
) -> list[PriorRow]:
    """The priors that the user gives as numbers."""
    rows = []
    for name, node in free.items():
        entry = table[name]
        if isinstance(entry.prior, tuple):
            rows.append(PriorRow(name, node, *entry.prior, drawn))
        elif entry.log_prior:
            centre, width = entry.log_prior
            rows.append(PriorRow(name, graph.call("log", node), math.log(centre), width, drawn))
    if not any(table[row.label].correlation for row in rows):
        return rows
    return _conditioned(graph, rows, _factor(table, [row.label for row in rows]))


def weighting_notices(covariance: Covariance, measured: Collection[str]) -> list[Notice]:
    """`measured` are the labels of the points that serve as priors."""
    message = (
        f"{listing(measured)}: a measured prior is a fitted point, after the others, so its "
        "weight comes from covariance.weight and not from its own error. List the weights, with "
        "1/error for it, or give the prior as [centre, width]."
    )
    is_general = isinstance(covariance.weight, str | int | float) and covariance.traits.is_given
    return [Notice("prior_weight", message)] if measured and is_general else []


def _conditioned(graph: Graph, rows: list[PriorRow], factor: Floats) -> list[PriorRow]:
    """Each prior, given those before it. These are independent, and have the same joint density."""
    widths = np.array([row.width for row in rows])
    narrowed = widths * np.diag(factor)
    mixing = narrowed[:, None] * np.tril(np.linalg.inv(factor), -1) / widths
    conditioned = []
    for row, coefficients, width in zip(rows, mixing, narrowed.tolist(), strict=True):
        output, centre = row.output, row.centre
        for index in np.flatnonzero(np.abs(coefficients * widths) > 1e-15 * width):
            coefficient, earlier = float(coefficients[index]), rows[index]
            output = graph.add(output, graph.multiply(coefficient, earlier.output))
            centre += coefficient * earlier.centre
        conditioned.append(PriorRow(row.label, output, centre, width, row.drawn))
    return conditioned


def _factor(table: ParameterTable, names: list[str]) -> Floats:
    """The Cholesky factor of the priors' correlation matrix."""
    stated: dict[tuple[int, int], float] = {}
    for i, name in enumerate(names):
        for key, value in table[name].correlation.items():
            setting, other = ("parameters", table.key(name) or name, "correlation"), plain_name(key)
            if other not in names or other == name:
                choices = [one for one in names if one != name]
                raise InputError(
                    f"{key} is not another free parameter with a prior [centre, width]. "
                    f"{suggestion(other, choices)}There are: {listing(choices) or 'none'}.",
                    (*setting, key),
                )
            j = names.index(other)
            if stated.setdefault((max(i, j), min(i, j)), value) != value:
                message = f"the correlation of {name} and {other} has two values. Keep one."
                raise InputError(message, setting)
    correlation = np.eye(len(names))
    for (i, j), value in stated.items():
        correlation[i, j] = correlation[j, i] = value
    if np.linalg.eigvalsh(correlation)[0] < _MIN_FREEDOM**2:
        raise InputError(
            "the priors' correlations contradict each other: their matrix is not positive "
            "definite. Give them with more digits, and remember that any left out is 0.",
            ("parameters",),
        )
    return np.linalg.cholesky(correlation).astype(float)
