"""From the settings under `covariance` to the weighting of a problem."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.data.tables import read_table
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph
from hpc_qpv.problem.problem import Points, Weighting

_FILE_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".txt", ".dat", ".csv", ".tsv", ".gz")


def weighting_of(
    settings: Settings, points: Points, x: Mapping[str, Floats], source: Source, is_exact: bool
) -> Weighting:
    """`x` has the points' coordinates. An exact covariance is always frozen."""
    asked = settings.covariance
    if asked.drop and asked.drop >= len(points):
        message = f"there are only {len(points)} modes. Drop fewer."
        raise InputError(message, ("covariance", "drop"))
    fixed = None
    if asked.matrix is not None:
        fixed = _inverse_root(asked.matrix, len(points), source)
    elif asked.traits.is_given:
        fixed = _weights(asked.weight, Definitions.read(settings.define), points, x, source)
    is_given = asked.traits.shrinks and isinstance(asked.weight, int | float)
    return Weighting(
        traits=asked.traits,
        threshold=asked.threshold or 0.0,
        drop=asked.drop or 0,
        shrinkage=float(asked.weight) if is_given else None,
        fixed=fixed,
        per_block=asked.per_block and asked.traits.raises_modes,
        frozen=(asked.frozen or is_exact) and fixed is None,
    )


def weight_files(settings: Covariance, source: Source) -> list[Path]:
    texts = [text for text in (settings.weight, settings.matrix) if isinstance(text, str)]
    return [source.resolve(text) for text in texts if _is_file(text, source)]


def _is_file(text: str, source: Source) -> bool:
    try:
        return text.lower().endswith(_FILE_SUFFIXES) or source.resolve(text).is_file()
    except OSError:  # a formula can be too long for a name
        return False


def _weights(
    weight: Any, definitions: Definitions, points: Points, x: Mapping[str, Floats], source: Source
) -> Floats:
    setting = ("covariance", "weight")
    if isinstance(weight, str) and not _is_file(weight, source):
        formula = Formula(weight, setting, definitions=definitions)
        words, weight = re.findall(r"\w+", weight), []
        for point, t in enumerate(points.t.tolist()):
            own = {name: float(at[point]) for name, at in x.items() if not math.isnan(at[point])}
            values = {"t": float(t), "pi": math.pi, **own}
            if lacking := [name for name in x if name in words and name not in values]:
                raise InputError(
                    f"the formula uses {lacking[0]}, but {points.label(point)} is a fitted point "
                    "too and has no such coordinate. Give the weights as a list, one for each of "
                    f"the {len(points)} points.",
                    setting,
                )
            weight.append(formula.with_values(Graph(), values))
    matrix = _square(weight, len(points), source, setting)
    if not matrix.any(axis=0).all():
        label = points.label(int(np.argmin(matrix.any(axis=0))))
        raise InputError(f"the weight of {label} is zero. Leave it out of the range.", setting)
    return matrix


def _inverse_root(given: Any, count: int, source: Source) -> Floats:
    setting = ("covariance", "matrix")
    covariance = _square(given, count, source, setting)
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if np.any(np.abs(covariance - covariance.T) > 1e-5 * np.outer(scale, scale)):
        raise InputError(
            "the matrix is not symmetric, as a covariance must be. If it is W in q² = |W r|², "
            "give it as weight.",
            setting,
        )
    try:
        factor = np.linalg.cholesky(covariance) / scale[:, None]
    except np.linalg.LinAlgError:
        message = "it is not positive definite. Write it with more digits, or raise its low modes."
        raise InputError(message, setting) from None
    return np.tril(np.linalg.inv(factor)) / scale


def _square(given: Any, count: int, source: Source, setting: SettingPath) -> Floats:
    """A number or a list stands for the diagonal."""
    try:
        array = read_table(source.resolve(given)) if isinstance(given, str) else given
        array = np.squeeze(np.array(array, dtype=float))
    except InputError as error:
        raise InputError(str(error), setting) from None
    except (TypeError, ValueError):
        raise InputError("expected numbers, in rows of one length.", setting) from None
    if array.shape not in ((), (count,), (count, count)):
        raise InputError(
            f"its shape is {array.shape}, but the fit has {count} points. Give {count} numbers "
            f"or a {count} × {count} matrix, in the order of the fitted points.",
            setting,
        )
    if not np.isfinite(array).all():
        raise InputError(
            "it is not finite at every fitted point. Give finite numbers, or leave such points "
            "out of the range.",
            setting,
        )
    return array if array.ndim == 2 else np.diag(np.broadcast_to(array, count))
