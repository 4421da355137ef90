"""Toy correlators whose population means are known (Christ–Eranki–Kelly, "CEK").

A generator's fields are its options, in a study file and on the command line.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Interval

from hpc_qpv import kernels
from hpc_qpv.autocorrelation.spectrum import ChainModel
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError

Samples = Annotated[int, Interval(ge=2, le=10_000_000)]
Times = Annotated[int, Interval(ge=1, le=10_000)]
# The bounds keep every product of options finite.
Real = Annotated[float, Interval(ge=-1e50, le=1e50)]
Positive = Annotated[float, Interval(gt=0, le=1e50)]
NonNegative = Annotated[float, Interval(ge=0, le=1e50)]
Coefficient = Annotated[float, Interval(gt=-1, lt=1)]
Fraction = Annotated[float, Interval(ge=0, le=1)]


@dataclass(frozen=True)
class Toy(ABC):
    """Arrays come by the suffix of their name, which is empty where there is only one."""

    __pydantic_config__: ClassVar = {"allow_inf_nan": False}

    samples: Samples = 100
    times: Times = 6

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        """One Markov chain in equilibrium, of shape (samples, times)."""

    @abstractmethod
    def means(self) -> dict[str, Floats]:
        """The population means."""

    @property
    def period(self) -> int | None:
        return None

    @property
    def size(self) -> int:
        """The length of the largest array that `draw` holds."""
        return self.samples * self.times


@dataclass(frozen=True)
class Driven(Toy):
    """A toy made from normal noise, which may be autocorrelated on one or two scales."""

    ar1: Coefficient = 0.0
    slow: NonNegative = 0.0
    slow_ar1: Coefficient = 0.85

    def noise(self, rng: np.random.Generator, columns: int) -> Floats:
        """Independent columns of unit variance: AR(1) `ar1` plus `slow` × AR(1) `slow_ar1`."""
        share = self.slow**2 / (1 + self.slow**2)
        return ChainModel(self.ar1, self.slow_ar1, share).draw(rng, self.samples, columns)


@dataclass(frozen=True)
class Normal(Driven):
    """Independent normal times, about mean + slope × t (CEK Fig. 1)."""

    mean: Real = 0.0
    slope: Real = 0.0
    sigma: Positive = 1.0

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        return {"": self.means()[""] + self.sigma * self.fluctuations(rng)}

    def fluctuations(self, rng: np.random.Generator) -> Floats:
        return self.noise(rng, self.times)

    def means(self) -> dict[str, Floats]:
        return {"": self.mean + self.slope * np.arange(self.times)}


@dataclass(frozen=True)
class Ar1(Normal):
    """Normal data that follow an AR(1) process in Monte Carlo time."""

    ar1: Coefficient = 0.4


@dataclass(frozen=True)
class TwoScale(Normal):
    """Normal data with a fast and a weak, slow autocorrelation."""

    ar1: Coefficient = 0.2
    slow: NonNegative = 0.3


@dataclass(frozen=True)
class Multivariate(Normal):
    """Normal data with the covariance sigma² (common + δ), or any given one (CEK Fig. 4)."""

    common: NonNegative = 0.5
    covariance: tuple[tuple[Real, ...], ...] | None = None

    def __post_init__(self) -> None:
        if self.covariance is None:
            return
        if [len(row) for row in self.covariance] == [self.times] * self.times:
            matrix = np.array(self.covariance)
            if np.allclose(matrix, matrix.T, atol=0) and np.linalg.eigvalsh(matrix)[0] > 0:
                return
        raise InputError(
            f"The covariance must be a symmetric, positive matrix with {self.times} rows, "
            "one for each of `times`.",
            setting=("covariance",),
        )

    def fluctuations(self, rng: np.random.Generator) -> Floats:
        matrix = np.array(self.covariance or self.common + np.eye(self.times))
        return self.noise(rng, self.times) @ np.linalg.cholesky(matrix).T


@dataclass(frozen=True)
class Mixing(Normal):
    """The last `mixed` times take the share alpha of the one before: low modes (CEK eq. 29)."""

    times: Times = 5
    alpha: Fraction = 0.9
    mixed: Annotated[int, Ge(1)] = 1

    def fluctuations(self, rng: np.random.Generator) -> Floats:
        noise = self.noise(rng, self.times)
        for t in range(max(self.times - self.mixed, 1), self.times):
            noise[:, t] = self.alpha * noise[:, t - 1] + (1 - self.alpha) * noise[:, t]
        return noise


@dataclass(frozen=True)
class Exponential(Driven):
    """A exp(-mass t) + c, with A drawn for each time and c for each sample (CEK eq. 30)."""

    times: Times = 10
    amplitude: Real = 1.0
    mass: NonNegative = 0.2
    constant: Real = 1.0
    sigma: Positive = 1.0

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        noise = self.sigma * self.noise(rng, self.times + 1)
        decay = np.exp(-self.mass * np.arange(self.times))
        return {"": self.means()[""] + noise[:, 1:] * decay + noise[:, :1]}

    def means(self) -> dict[str, Floats]:
        return {"": self.amplitude * np.exp(-self.mass * np.arange(self.times)) + self.constant}


@dataclass(frozen=True)
class LogNormal(Driven):
    """Skewed data about 1 + slope × t: the exponential of a random walk in t."""

    times: Times = 20
    step: Positive = 0.2
    slope: Real = 0.0

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        walk = self.step * np.cumsum(self.noise(rng, self.times), axis=1)
        variance = self.step**2 * np.arange(1, self.times + 1)
        return {"": self.means()[""] * np.exp(walk - variance / 2)}

    def means(self) -> dict[str, Floats]:
        return {"": 1 + self.slope * np.arange(self.times)}


@dataclass(frozen=True)
class Pion(Driven):
    """A periodic pion with one excited state: correlated in t, a little skewed, autocorrelated."""

    samples: Samples = 400
    times: Times = 48
    ar1: Coefficient = 0.25
    amplitude: Real = 0.05
    mass: Positive = 0.18
    excited_amplitude: Real = 0.06
    excited_mass: Positive = 0.75
    sigma: Positive = 0.12

    # The shares of the variance that all times have in common, that decays in t, and that is local.
    SHARES: ClassVar = (0.4, 0.59, 0.01)
    CORRELATION_LENGTH: ClassVar = 8.0

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        t = np.arange(self.times)
        chord = self.times / np.pi * np.abs(np.sin(np.pi * (t[:, None] - t) / self.times))
        common, decaying, local = self.SHARES
        correlation = common + decaying * np.exp(-chord / self.CORRELATION_LENGTH)
        factor = np.linalg.cholesky(correlation + local * np.eye(self.times))
        width = self.sigma * (1 - 0.5 * np.cos(np.pi * t / self.times) ** 2)
        logarithm = width * (self.noise(rng, self.times) @ factor.T) - width**2 / 2
        return {"": self.means()[""] * np.exp(logarithm)}

    def means(self) -> dict[str, Floats]:
        t = np.arange(self.times)
        masses = np.array([[self.mass], [self.excited_mass]])
        states = np.exp(-masses * t) + np.exp(-masses * (self.times - t))
        return {"": np.array([self.amplitude, self.excited_amplitude]) @ states}

    @property
    def period(self) -> int:
        return self.times


@dataclass(frozen=True)
class Metropolis(Toy):
    """A Metropolis chain with a unit normal density for each time (CEK Fig. 16)."""

    samples: Samples = 800
    steps: Annotated[int, Interval(ge=1, le=1000)] = 12
    width: Positive = 0.8

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        chains = np.empty((self.samples, self.times))
        chains[0] = rng.standard_normal(self.times)
        shape = (self.samples - 1, self.steps, self.times)
        moves = (rng.random(shape, np.float32) - 0.5) * (2 * self.width)
        kernels.load("toys").metropolis(chains, moves, rng.standard_exponential(shape, np.float32))
        return {"": chains}

    def means(self) -> dict[str, Floats]:
        return {"": np.zeros(self.times)}

    @property
    def size(self) -> int:
        return self.samples * self.steps * self.times


@dataclass(frozen=True)
class Hadron(Driven):
    """The mean is amplitude × exp(−mass t), plus each pair (amplitude, energy) of `excited`."""

    samples: Samples = 200
    times: Times = 16
    amplitude: Real = 1.0
    mass: NonNegative = 0.3
    excited: tuple[tuple[Real, NonNegative], ...] = ()

    def means(self) -> dict[str, Floats]:
        amplitudes, energies = np.array([(self.amplitude, self.mass), *self.excited]).T
        return {"": amplitudes @ np.exp(-np.outer(energies, np.arange(self.times)))}


@dataclass(frozen=True)
class Meson(Hadron):
    """Normal noise sigma × exp(growth t) on a sum of states; some samples may have a bump."""

    sigma: Positive = 0.02
    growth: Coefficient = 0.05
    correlation: Coefficient = 0.9
    """Between neighbouring times."""
    exceptional: Fraction = 0.0
    """The share of the samples that have a bump, at a random time."""
    bump: Real = 3.0
    bump_width: Positive = 1.5

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        t = np.arange(self.times)
        distance = np.abs(t[:, None] - t)
        noise = self.noise(rng, self.times) @ np.linalg.cholesky(self.correlation**distance).T
        relative = self.sigma * np.exp(self.growth * t) * noise
        if self.exceptional:
            around = np.minimum(distance, self.times - distance)
            bumps = self.bump * np.exp(-0.5 * (around / self.bump_width) ** 2)
            chosen = rng.random(self.samples) < self.exceptional
            relative[chosen] += bumps[rng.integers(self.times, size=chosen.sum())]
            relative -= self.exceptional * bumps.mean(axis=0)
        return {"": self.means()[""] * (1 + relative)}


@dataclass(frozen=True)
class Baryon(Hadron):
    """Skewed noise exp(R) cos θ on a sum of states, where R and θ are random walks in t."""

    mass: NonNegative = 0.6
    step: Fraction = 0.25
    phase_step: Fraction = 0.35

    def draw(self, rng: np.random.Generator) -> dict[str, Floats]:
        size, phase = (np.cumsum(self.noise(rng, self.times), axis=1) for _ in range(2))
        log_mean = np.arange(1, self.times + 1) * (self.step**2 - self.phase_step**2) / 2
        factor = np.exp(self.step * size - log_mean) * np.cos(self.phase_step * phase)
        return {"": self.means()[""] * factor}
