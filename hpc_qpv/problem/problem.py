"""A fit reduced to numbers: what rank 0 broadcasts, and all that a refit needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hpc_qpv.config.covariance_kinds import CORRELATED, FIXED, Kind
from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.data.ensemble import Ensemble, covariance_of_mean, linearise
from hpc_qpv.model.program import Program


@dataclass(frozen=True)
class Priors:
    """Extra data points with independent normal errors (Bruno–Sommer D.2)."""

    centre: Floats
    width: Floats
    drawn: Flags
    """Whether a null replica draws the centre, as for a measurement. The others are held: such a
    prior is part of the estimator, and a repeated experiment would use the same one."""
    labels: tuple[str, ...] = ()
    """For messages: the parameter that each row constrains."""
    n_coordinates: int = 0
    """How many of the last rows are not priors, but coordinates with an `x_error`."""

    @property
    def scatter(self) -> Floats:
        """How far each centre moves from one null replica to the next."""
        return self.width * self.drawn

    def __len__(self) -> int:
        return len(self.centre)


_ROUNDING = 1e-12


@dataclass(frozen=True)
class Weighting:
    """How the covariance of the mean becomes the weights of q²; see docs/methods/covariance.md."""

    traits: Kind = CORRELATED
    threshold: float = 0.0
    drop: int = 0
    shrinkage: float | None = None
    """λ of the kind shrinkage; None asks for the Ledoit–Wolf estimate."""

    fixed: Floats | None = None
    """W of the kind fixed, where q² = |W r|²."""

    per_block: bool = False
    """Whether modes are raised within each independent block, against its own largest."""

    frozen: bool = False
    prewhiten: bool = False
    """Whiten the samples before taking moments, which keeps an ill-conditioned fit accurate."""

    @classmethod
    def constant(cls, whitener: Floats) -> Self:
        """The weighting q² = |whitener @ r|², the same on every replica."""
        return cls(FIXED, fixed=whitener)

    @property
    def kind(self) -> str:
        """The name, for messages and summaries. Decisions go by `traits`."""
        return self.traits.name

    @property
    def needs_spectrum(self) -> bool:
        return self.traits.cuts_modes or self.traits.raises_modes

    @property
    def estimates_shrinkage(self) -> bool:
        return self.traits.shrinks and self.shrinkage is None

    def lost_dof(self, modes_cut: int) -> int:
        """The degrees of freedom that go with so many modes cut or raised."""
        return modes_cut if self.traits.lowers_rank else 0


def are_correlated(covariance: Floats) -> Flags:
    errors = np.sqrt(np.abs(np.diag(covariance)))
    return np.abs(covariance) > _ROUNDING * np.outer(errors, errors)


def independent_blocks(coupled: Flags) -> Ints:
    """For each point the number of its block, such that no two blocks are coupled."""
    # Not SciPy's connected_components, since ranks other than 0 do without SciPy.
    block = np.arange(len(coupled))
    while ((lowest := np.where(coupled, block, block[:, None]).min(axis=1)) < block).any():
        block = lowest[lowest]
    return np.unique(block, return_inverse=True)[1]


def relative_eigenvalues(correlation: Floats, block: Ints) -> Floats:
    """Each block's eigenvalues over its largest, which svdcut compares with its threshold."""
    members = [np.flatnonzero(block == number) for number in range(block.max() + 1)]
    spectra = [np.linalg.eigvalsh(correlation[np.ix_(own, own)]) for own in members]
    return np.concatenate([values / max(values[-1], _ROUNDING) for values in spectra])


@dataclass(frozen=True)
class Points:
    """The fitted data points, correlator after correlator."""

    correlators: tuple[str, ...]
    correlator: Ints
    """For each point, its index in `correlators`."""

    t: Ints

    def __len__(self) -> int:
        return len(self.t)

    @property
    def columns(self) -> list[tuple[str, int]]:
        """The correlator and the time of each."""
        names = (self.correlators[index] for index in self.correlator)
        return list(zip(names, self.t.tolist(), strict=True))

    def label(self, point: int) -> str:
        return f"{self.correlators[self.correlator[point]]}[{self.t[point]}]"


@dataclass(frozen=True)
class Tower:
    """The states of one parity that share their energies, as indices of free parameters."""

    levels: tuple[int, ...]
    """The lowest energy, and then the gaps."""

    amplitudes: tuple[tuple[int, ...], ...]
    """For each correlator or operator, from the lowest state up."""

    points: Ints
    """The points of its two-point functions."""

    @property
    def lowest_amplitudes(self) -> list[int]:
        return [ladder[0] for ladder in self.amplitudes]


@dataclass(frozen=True)
class Parameters:
    """The free parameters."""

    names: tuple[str, ...]
    start: Floats
    lower: Floats
    upper: Floats
    linear: tuple[int, ...] = ()
    """The parameters in which the model is linear, so that no start matters."""

    unguided: tuple[int, ...] = ()
    """The parameters whose start comes neither from the user nor from the data."""

    towers: tuple[Tower, ...] = ()

    def __len__(self) -> int:
        return len(self.names)


class LocalCache(dict[object, Any]):
    """A cache that is pickled as empty, so each rank fills its own."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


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
    layouts: LocalCache = field(default_factory=LocalCache, compare=False, repr=False)
    """For fitting/kernel_layout.py. The problems that `replace` makes of this one share it."""

    @property
    def dof(self) -> int:
        """The degrees of freedom before any mode is cut."""
        return len(self.points) + len(self.priors) - len(self.parameters)

    def dof_of(self, fit: "Fit") -> int:
        return self.dof - self.weighting.lost_dof(fit.modes_cut)

    @property
    def n_samples(self) -> int:
        """The samples of all sampled ensembles; if there are none, the rows of the exact ones."""
        counted = [one for one in self.ensembles if self.is_exact or not one.exact]
        return sum(ensemble.n_samples for ensemble in counted)

    @property
    def is_exact(self) -> bool:
        """Whether the whole covariance is given, so that nothing of it is estimated."""
        return all(ensemble.exact for ensemble in self.ensembles)

    def with_samples(self, samples: Sequence[Floats]) -> Self:
        """The same fit to other measurements: one array for each ensemble, of the same shape."""
        pairs = zip(self.ensembles, samples, strict=True)
        return replace(self, ensembles=tuple(old.with_samples(new) for old, new in pairs))

    def means(self) -> Floats:
        return np.concatenate([ensemble.mean for ensemble in self.ensembles])

    def membership(self) -> Flags:
        """Whether each point depends on each ensemble."""
        count = len(self.ensembles)
        owner = np.repeat(np.arange(count), [ensemble.n_columns for ensemble in self.ensembles])
        membership = np.zeros((len(self.points), count), dtype=bool)
        if self.derived is None:
            membership[np.arange(len(owner)), owner] = True
        else:
            membership[self.derived.entry_output, owner[self.derived.entry_input]] = True
        return membership

    def inverted_points(self, ensemble: int) -> int:
        """The size of the largest matrix that is inverted as this ensemble alone estimates it."""
        if not self.weighting.traits.inverts_as_measured:
            return int(not self.weighting.traits.is_given)
        membership = self.membership()
        own = self.points.correlator[membership[:, ensemble] & (membership.sum(axis=1) == 1)]
        if not self.weighting.traits.separates_correlators:
            return len(own)
        return int(np.bincount(own, minlength=1).max())

    def covariance(self) -> Floats:
        """The covariance of the points' means, ignoring autocorrelations (CEK eq. 3)."""
        return covariance_of_mean(self.point_fluctuations())

    def point_fluctuations(self) -> list[Floats]:
        """For each ensemble, its samples' linearised effect on the points."""
        return linearise(self.ensembles, self.derived.linearise if self.derived else None)[1]


@dataclass(frozen=True)
class Quantities:
    """What is reported with an error: all parameters, and then the named functions of them."""

    parameters: tuple[str, ...]
    functions: tuple[str, ...]
    fixed: frozenset[str]
    program: Program
    """From the free parameters to the quantities."""

    hidden: frozenset[str] = frozenset()
    """The true values of measured coordinates, which tables leave out."""

    n_observed: int = 0
    """How many of the program's last inputs are functions of the data; see fitting/observed.py."""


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
    lower_q2: float | None = None
    """The q² of a somewhat lower minimum that was rejected as spurious, if any."""
    other_start: Floats | None = None
    """The start of refits, if `values` lie on a turning point; see fitting/turning_points.py."""

    @property
    def start(self) -> Floats:
        return self.values if self.other_start is None else self.other_start

    def at_limit(self, parameters: Parameters) -> Flags:
        """The parameters on a bound, or on a turning point, which bounds the model as well."""
        is_turning = self.start != self.values
        return is_turning | (self.values <= parameters.lower) | (self.values >= parameters.upper)

    def unit_design(self) -> tuple[Floats, Floats]:
        """The whitened Jacobian with unit columns, and the factor that each was divided by."""
        design = self.whitener @ self.jacobian
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1.0
        return design / norms, norms


def correlation_of(covariance: Floats) -> Floats:
    errors = np.sqrt(np.diag(covariance))
    return covariance / np.outer(errors, errors)
