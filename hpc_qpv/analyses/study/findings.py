"""What a measurement finds: numbers and curves, by quantity and then by series."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Measurement:
    value: float
    error: float = np.nan


@dataclass(frozen=True)
class Curve:
    x: Floats
    y: Floats
    error: Floats | None = None

    def at(self, x: float) -> Measurement:
        error = np.nan if self.error is None else np.interp(x, self.x, self.error)
        return Measurement(float(np.interp(x, self.x, self.y)), float(error))


@dataclass
class Findings:
    numbers: dict[str, dict[str, Measurement]] = field(default_factory=dict)
    curves: dict[str, dict[str, Curve]] = field(default_factory=dict)
    rows: dict[str, NDArray[Any]] = field(default_factory=dict)
    """One row for each ensemble."""

    def __or__(self, other: Self) -> "Findings":
        return Findings(
            self.numbers | other.numbers, self.curves | other.curves, self.rows | other.rows
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Series are numbered, since a user's name need not be fit for an HDF5 path."""
        arrays = {f"ensembles/{name}": rows for name, rows in self.rows.items()}
        for quantity, series in self.curves.items():
            arrays[f"{quantity}/names"] = np.array(list(series))
            for number, curve in enumerate(series.values()):
                parts = {key: part for key, part in vars(curve).items() if part is not None}
                arrays |= {f"{quantity}/{number}/{key}": part for key, part in parts.items()}
        return arrays


def share(flags: Flags) -> Measurement:
    value = float(np.mean(flags))
    return Measurement(value, np.sqrt(value * (1 - value) / len(flags)))


def distance_from_uniform(p: Floats) -> Measurement:
    """The Kolmogorov distance, and its mean for the same count of uniform numbers."""
    steps, ascending = np.arange(len(p) + 1) / len(p), np.sort(p)
    distance = max(np.max(steps[1:] - ascending), np.max(ascending - steps[:-1]))
    return Measurement(float(distance), 0.87 / np.sqrt(len(p)))
