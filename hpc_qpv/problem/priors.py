"""The priors of a fit."""

from dataclasses import dataclass

from hpc_qpv.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Priors:
    """Extra data points with independent normal errors (Bruno–Sommer D.2)."""

    centre: Floats
    width: Floats
    drawn: Flags
    """Whether a null replica draws the centre, as for a measurement. The others are held: what
    the user believes is part of the estimator, and another experiment would believe the same."""
    labels: tuple[str, ...] = ()
    """For messages: the parameter that each row constrains."""
    n_coordinates: int = 0
    """How many of the last rows are no beliefs, but coordinates with an `x_error`."""

    @property
    def scatter(self) -> Floats:
        """How far each centre moves from one null replica to the next."""
        return self.width * self.drawn

    def __len__(self) -> int:
        return len(self.centre)
