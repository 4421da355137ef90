"""The defaults that differ where many fits are made at once."""

from typing import Any, Protocol, Self, TypeVar

from hpc_qpv.config.covariance import Covariance
from hpc_qpv.config.methods import Bootstrap


class _Resampled(Protocol):
    """The settings of a fit or of a study."""

    @property
    def bootstrap(self) -> Bootstrap: ...

    @property
    def covariance(self) -> Covariance: ...

    @property
    def model_fields_set(self) -> set[str]: ...

    def model_copy(self, *, update: dict[str, Any]) -> Self: ...


S = TypeVar("S", bound=_Resampled)


def calibrated_if_asked(settings: S) -> S:
    """For many fits at once, where a calibration of each would be a costly surprise."""
    is_asked = "calibration" in settings.model_fields_set
    return settings if is_asked else settings.model_copy(update={"calibration": False})
