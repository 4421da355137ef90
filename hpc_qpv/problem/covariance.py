"""A kind of covariance with its options, reduced to numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.config.covariance_kinds import CORRELATED, FIXED, Kind
from hpc_qpv.core.arrays import Flags, Floats, Ints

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
    """Those of each block over its largest, which svdcut compares with its threshold."""
    members = [np.flatnonzero(block == number) for number in range(block.max() + 1)]
    spectra = [np.linalg.eigvalsh(correlation[np.ix_(own, own)]) for own in members]
    return np.concatenate([values / max(values[-1], _ROUNDING) for values in spectra])
