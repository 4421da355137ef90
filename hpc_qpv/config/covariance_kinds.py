"""The kinds of covariance, each described by its traits.

No trait has a default, so a new kind must set them all. Other modules read the traits and never
test a kind's name. Equations are those of Christ, Eranki and Kelly (CEK).
"""

from dataclasses import dataclass
from enum import Enum, auto


class Estimated(Enum):
    """The elements of the covariance that are estimated from the samples."""

    NOTHING = auto()
    VARIANCES = auto()
    WITHIN_CORRELATORS = auto()
    EVERYTHING = auto()


class LowModes(Enum):
    """What becomes of the small eigenvalues, which the samples determine worst."""

    UNTOUCHED = auto()
    REMOVED = auto()
    """They get no weight, so each takes a degree of freedom with it (CEK eq. 24)."""
    SUBTRACTED = auto()
    """They are subtracted from all elements off the diagonal (CEK eqs. 25 to 28)."""
    RAISED = auto()
    """They are raised to the threshold times the largest eigenvalue."""
    SHRUNK = auto()
    """All eigenvalues move towards 1, by the share λ."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One way from the covariance of the mean to the weights of q²."""

    name: str
    options: tuple[str, ...]
    """The keys under `covariance` that it takes, of which at most one is given."""
    needs_option: bool
    estimated: Estimated
    low_modes: LowModes
    on_correlation: bool
    """Whether its modes are those of the correlation matrix, and not of the covariance."""

    @property
    def is_given(self) -> bool:
        """Whether W comes from the input, and so is the same on every replica."""
        return self.estimated is Estimated.NOTHING

    @property
    def estimates_correlations(self) -> bool:
        return self.estimated in (Estimated.WITHIN_CORRELATORS, Estimated.EVERYTHING)

    @property
    def separates_correlators(self) -> bool:
        """Whether each fitted correlator has a matrix of its own."""
        return self.estimated is Estimated.WITHIN_CORRELATORS

    @property
    def inverts_as_measured(self) -> bool:
        """Whether a matrix is inverted with nothing done about its low modes."""
        return self.estimates_correlations and self.low_modes is LowModes.UNTOUCHED

    @property
    def fully_correlated(self) -> bool:
        """Whether q² is the textbook χ², as Hotelling's law and information criteria assume."""
        return self.inverts_as_measured and not self.separates_correlators

    @property
    def lowers_rank(self) -> bool:
        return self.low_modes is LowModes.REMOVED

    @property
    def cuts_modes(self) -> bool:
        """Whether q² jumps as an eigenvalue crosses the threshold."""
        return self.low_modes in (LowModes.REMOVED, LowModes.SUBTRACTED)

    @property
    def raises_modes(self) -> bool:
        """Whether the threshold is a floor, given as a fraction of the largest eigenvalue."""
        return self.low_modes is LowModes.RAISED

    @property
    def shrinks(self) -> bool:
        return self.low_modes is LowModes.SHRUNK

    @property
    def floors_modes(self) -> bool:
        """Whether no eigenvalue can come near zero, however few the samples."""
        return self.raises_modes or self.shrinks


CORRELATED = Kind(
    name="correlated",
    options=(),
    needs_option=False,
    estimated=Estimated.EVERYTHING,
    low_modes=LowModes.UNTOUCHED,
    on_correlation=True,
)
UNCORRELATED = Kind(
    name="uncorrelated",
    options=(),
    needs_option=False,
    estimated=Estimated.VARIANCES,
    low_modes=LowModes.UNTOUCHED,
    on_correlation=True,
)
CUTOFF = Kind(
    name="cutoff",
    options=("threshold", "drop"),
    needs_option=True,
    estimated=Estimated.EVERYTHING,
    low_modes=LowModes.REMOVED,
    on_correlation=False,
)
MCM = Kind(
    name="mcm",
    options=("threshold", "drop"),
    needs_option=True,
    estimated=Estimated.EVERYTHING,
    low_modes=LowModes.SUBTRACTED,
    on_correlation=True,
)
SVDCUT = Kind(
    name="svdcut",
    options=("threshold",),
    needs_option=True,
    estimated=Estimated.EVERYTHING,
    low_modes=LowModes.RAISED,
    on_correlation=True,
)
SHRINKAGE = Kind(
    name="shrinkage",
    options=("weight",),
    needs_option=False,
    estimated=Estimated.EVERYTHING,
    low_modes=LowModes.SHRUNK,
    on_correlation=True,
)
BLOCK_DIAGONAL = Kind(
    name="block_diagonal",
    options=(),
    needs_option=False,
    estimated=Estimated.WITHIN_CORRELATORS,
    low_modes=LowModes.UNTOUCHED,
    on_correlation=True,
)
FIXED = Kind(
    name="fixed",
    options=("weight", "matrix"),
    needs_option=True,
    estimated=Estimated.NOTHING,
    low_modes=LowModes.UNTOUCHED,
    on_correlation=True,
)

KINDS = {
    kind.name: kind
    for kind in (CORRELATED, UNCORRELATED, CUTOFF, MCM, SVDCUT, SHRINKAGE, BLOCK_DIAGONAL, FIXED)
}
