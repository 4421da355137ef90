"""The measurements that one fit uses from one ensemble, ready for resampling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.core.arrays import Floats


@dataclass(frozen=True)
class Ensemble:
    """Samples, centred and scaled once so that no later sum overflows or cancels."""

    name: str
    fluctuations: Floats
    """(sample − mean) / scale, of shape (samples, columns), chain after chain."""

    mean: Floats
    scale: Floats
    """The naive error of each mean; 1 for a column that does not vary."""

    chains: tuple[int, ...]
    """The length of each Markov chain, a multiple of `block`."""

    block: int = 1
    lattice: tuple[int, ...] | None = None
    exact: bool = False
    """Whether the covariance is given, not estimated. The samples then only stand for it: their
    order means nothing, and resampling them gives normal draws."""

    @classmethod
    def from_samples(
        cls,
        name: str,
        samples: Floats,
        chains: tuple[int, ...],
        block: int = 1,
        lattice: tuple[int, ...] | None = None,
        exact: bool = False,
    ) -> Self:
        count = len(samples)
        mean = samples.mean(axis=0)
        fluctuations = np.subtract(samples, mean, order="C")
        scale = np.sqrt(np.einsum("nk,nk->k", fluctuations, fluctuations) / (count * (count - 1)))
        scale[scale == 0] = 1.0
        fluctuations /= scale
        return cls(name, fluctuations, mean, scale, chains, block, lattice, exact)

    def with_samples(self, samples: Floats) -> Self:
        return self.from_samples(
            self.name, samples, self.chains, self.block, self.lattice, self.exact
        )

    def redrawn(self, rng: np.random.Generator) -> Self:
        """Another experiment for an exact ensemble: a new mean, and the same covariance."""
        count = self.n_samples
        noise = rng.standard_normal(count) @ self.fluctuations / np.sqrt(count * (count - 1))
        return replace(self, mean=self.mean + self.scale * noise)

    def samples(self) -> Floats:
        return self.mean + self.scale * self.fluctuations

    @property
    def n_samples(self) -> int:
        return self.fluctuations.shape[0]

    @property
    def n_columns(self) -> int:
        return self.fluctuations.shape[1]

    @property
    def n_blocks(self) -> int:
        return self.n_samples // self.block


def linearise(
    ensembles: Sequence[Ensemble], function: Callable[[Floats], tuple[Floats, Floats]] | None
) -> tuple[Floats, list[Floats]]:
    """A function of all the means, and each ensemble's samples' effect on it (Bruno–Sommer 3.4).

    `function` returns values and their Jacobian; None stands for the means themselves.
    """
    means = np.concatenate([ensemble.mean for ensemble in ensembles])
    if function is None and len(ensembles) == 1:
        return means, [np.multiply(ensembles[0].fluctuations, ensembles[0].scale, order="C")]
    values, gradient = function(means) if function else (means, np.eye(len(means)))
    edges = np.cumsum([ensemble.n_columns for ensemble in ensembles])[:-1]
    return values, [
        ensemble.fluctuations @ (part * ensemble.scale).T
        for ensemble, part in zip(ensembles, np.split(gradient, edges, axis=1), strict=True)
    ]


def covariance_of_mean(fluctuations: Sequence[Floats]) -> Floats:
    """Summed over independent ensembles, and ignoring autocorrelations (CEK eq. 3)."""
    return sum(
        (part.T @ part / (len(part) * (len(part) - 1)) for part in fluctuations), np.zeros(())
    )
