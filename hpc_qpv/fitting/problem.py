"""A fit reduced to numbers: what rank 0 broadcasts, and all that a refit needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.arrays import Floats, Ints
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.model.program import Program


@dataclass(frozen=True)
class Points:
    """The fitted data points, correlator after correlator."""

    correlators: tuple[str, ...]
    correlator: Ints
    """For each point, its index in `correlators`."""

    t: Ints

    def __len__(self) -> int:
        return len(self.t)

    def label(self, point: int) -> str:
        return f"{self.correlators[self.correlator[point]]}[{self.t[point]}]"


@dataclass(frozen=True)
class Parameters:
    """The free parameters."""

    names: tuple[str, ...]
    start: Floats
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Priors:
    """Extra data points with independent normal errors (Bruno–Sommer D.2)."""

    centre: Floats
    width: Floats

    def __len__(self) -> int:
        return len(self.centre)


@dataclass(frozen=True)
class Weighting:
    """How the covariance of the mean becomes the weights of q²; see docs/covariance.md."""

    kind: str = "correlated"
    threshold: float = 0.0
    drop: int = 0
    shrinkage: float | None = None
    """λ of the kind shrinkage; None asks for the Ledoit–Wolf estimate."""

    fixed: Floats | None = None
    """W of the kind fixed, where q² = |W r|²."""

    frozen: bool = False


@dataclass(frozen=True)
class Problem:
    ensembles: tuple[Ensemble, ...]
    derived: Program | None
    """From the means of all ensembles' columns to the points; None where they are the points."""

    points: Points
    model: Program
    """From the parameters to the points, followed by one output for each prior."""

    parameters: Parameters
    priors: Priors
    weighting: Weighting
    scheme: str
    offset: Floats | float = 0.0
    """Added to the points. It moves a surrogate of derived data onto the model."""

    @property
    def dof(self) -> int:
        """The degrees of freedom before any mode is cut."""
        return len(self.points) + len(self.priors) - len(self.parameters)

    def with_samples(self, samples: Sequence[Floats]) -> Self:
        """The same fit to other measurements: one array for each ensemble, of the same shape."""
        pairs = zip(self.ensembles, samples, strict=True)
        return replace(self, ensembles=tuple(old.with_samples(new) for old, new in pairs))

    def means(self) -> Floats:
        return np.concatenate([ensemble.mean for ensemble in self.ensembles])

    def point_fluctuations(self) -> list[Floats]:
        """For each ensemble, its samples' linearised effect on the points (Bruno–Sommer 3.4)."""
        means = self.means()
        gradient = np.eye(len(means)) if self.derived is None else self.derived.linearise(means)[1]
        edges = np.cumsum([ensemble.n_columns for ensemble in self.ensembles])[:-1]
        return [
            ensemble.fluctuations @ (part * ensemble.scale).T
            for ensemble, part in zip(self.ensembles, np.split(gradient, edges, 1), strict=True)
        ]


@dataclass(frozen=True)
class Fit:
    """The best fit to one ensemble. Rows are the points followed by the priors."""

    values: Floats
    q2: float
    data: Floats
    model: Floats
    jacobian: Floats
    """Shape (rows, parameters)."""

    whitener: Floats
    """W, square in the rows, with q² = |W (data − model)|². It need not be symmetric."""

    modes_cut: int = 0
    shrinkage: float = 0.0
