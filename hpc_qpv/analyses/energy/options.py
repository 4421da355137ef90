"""The options of the energy test. Their names are those of the command's flags."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from hpc_qpv.core.diagnostics import InputError

KERNELS = ("gaussian", "distance", "logarithmic")
RESAMPLINGS = ("bootstrap", "permutation")
DEFAULT_TAIL_STEPS = 200_000

COUNT_RANGES = {
    "replicas": (1, 10**12),
    "seed": (0, 10**18),
    "tail": (1_000, 10**10),
    "features": (1, 16_384),
    "subsample": (2, 5_000),
}
OPTIONAL_COUNTS = ("tail", "features", "subsample")
DELTA_RANGE = (1e-50, 1e50)


@dataclass(frozen=True)
class EnergyOptions:
    kernel: str = "gaussian"
    delta: float = 0.5
    """The kernel's length, in the units of the events. The distance kernel has none."""

    resampling: str = "bootstrap"
    replicas: int = 10_000
    tail: int | None = None
    """The steps of the biased bootstrap; True asks for the default number."""

    features: int | None = None
    """Approximate the Gaussian kernel by this many random frequencies."""

    subsample: int | None = None
    """Approximate the null by scaling that of samples of this many events."""

    seed: int = 1

    def __post_init__(self) -> None:
        if isinstance(self.tail, bool):
            object.__setattr__(self, "tail", DEFAULT_TAIL_STEPS if self.tail else None)
        for name, choices in (("kernel", KERNELS), ("resampling", RESAMPLINGS)):
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} is {value!r}; choose from {', '.join(choices)}.")
        for name in COUNT_RANGES:
            if getattr(self, name) is not None or name not in OPTIONAL_COUNTS:
                object.__setattr__(self, name, _count(name, getattr(self, name)))
        object.__setattr__(self, "delta", _length(self.delta))
        if self.features and self.kernel != "gaussian":
            raise InputError(
                f"Fourier features approximate the gaussian kernel, not the {self.kernel} one. "
                "Leave out features; subsample works with every kernel."
            )
        if self.subsample and self.resampling == "permutation":
            raise InputError(
                "A subsample is drawn with replacement, so it cannot be used with permutations. "
                "Leave out subsample or resampling."
            )


def _count(name: str, value: Any) -> int:
    least, most = COUNT_RANGES[name]
    if not (_is_between(value, least, most) and value == int(value)):
        raise InputError(f"{name} is {value!r}; give a whole number from {least:,} to {most:,}.")
    return int(value)


def _length(delta: Any) -> float:
    if not _is_between(delta, *DELTA_RANGE):
        raise InputError(
            f"delta is {delta!r}; give a positive length in the units of the events, such as 0.5."
        )
    return float(delta)


def _is_between(value: Any, least: float, most: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most
