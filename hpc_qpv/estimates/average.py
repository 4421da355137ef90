"""The estimate of an average over fits, so that a scan is data for the next step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.data.correlator import NoiseSource
from hpc_qpv.estimates.estimate import Estimate, noise_name, with_errors
from hpc_qpv.estimates.exact import root_of_any
from hpc_qpv.estimates.pairing import Datum, pool_influences

NO_WEIGHT = 1e-15


class Averaged(Protocol):
    """One quantity of an average."""

    @property
    def value(self) -> float: ...

    @property
    def statistical(self) -> float:
        """The mean of the fits' quoted errors, with any systematic part that they inherited."""

    @property
    def systematic(self) -> float:
        """The error from the spread of the fits."""


def average_estimate(
    members: Sequence[Estimate],
    weights: Floats,
    quantities: Mapping[str, Averaged],
    step: str = "",
) -> Estimate:
    """Its influences are the members', weighted, and its errors are exactly those given.

    What the influences leave of the statistical errors goes along as noise, and so does the
    members' weighted covariance, as the choice of fit in `step`. `weights` has the shape
    (members,) or (members, quantities); each quantity's are normalised over those that have it.
    """
    names = tuple(quantities)
    values, statistical, systematic = np.reshape(
        [(one.value, one.statistical, one.systematic) for one in quantities.values()], (-1, 3)
    ).T
    shares = _shares(members, weights, names)
    kept = np.flatnonzero(shares.max(axis=1, initial=0) > NO_WEIGHT).tolist()
    aligned, shares = [_aligned(members[index], names) for index in kept], shares[kept]
    weighted = [one.widened(own) for one, own in zip(aligned, shares, strict=True)]
    total = _summed(weighted, Estimate(names, values, np.diag(statistical**2)))
    with np.errstate(all="ignore"):
        excess = total.linear_errors() / statistical
        total = total.widened(np.where(excess > 1, 1 / excess, np.isfinite(excess)))
        offsets = np.reshape([one.values for one in aligned], shares.shape) - values
        spread = np.nan_to_num(np.sqrt(shares) * offsets, posinf=0, neginf=0)
    choice = with_errors(spread.T @ spread, np.where(np.isfinite(systematic), systematic, 0.0))
    total = total.filled_to(statistical)
    total = total.with_noise(root_of_any(choice), NoiseSource("choice", step=step))
    errors = np.hypot(statistical, systematic)
    return replace(total, covariance=with_errors(total.linear_covariance(), errors))


def _shares(members: Sequence[Estimate], weights: Floats, names: Sequence[str]) -> Floats:
    """The normalised weights, of shape (members, quantities)."""
    has = np.array([[name in one.names for name in names] for one in members], dtype=float)
    shares = np.reshape(weights, (len(members), -1)) * has
    totals = shares.sum(axis=0)
    return np.asarray(shares / np.where(totals > 0, totals, 1.0))


def _aligned(member: Estimate, names: tuple[str, ...]) -> Estimate:
    """The estimate with a column for each name. A missing or undefined one has no effects."""
    columns = [member.names.index(name) if name in member.names else -1 for name in names]

    def picked(effects: Floats) -> Floats:
        chosen = effects[:, columns]
        return np.where(np.isfinite(chosen).all(axis=0) & (np.array(columns) >= 0), chosen, 0.0)

    return replace(
        member,
        names=names,
        values=member.values[columns],
        influences=tuple(replace(one, samples=picked(one.samples)) for one in member.influences),
        noise={key: picked(effects) for key, effects in member.noise.items()},
    )


def _summed(members: Sequence[Estimate], total: Estimate) -> Estimate:
    """The members may differ in their configurations, as where a case leaves some out."""
    pools, _ = pool_influences([Datum("average", 0, one) for one in members], {})
    influences = [
        replace(pool.layout, samples=np.sum([pool.spread(one) for _, one in pool.members], axis=0))
        for pool in pools
    ]
    noise: dict[str, Floats] = {}
    sources: dict[str, NoiseSource] = {}
    priors: dict[str, Floats] = {}
    for member in members:
        for key, effects in member.noise.items():
            source = member.sources[key]
            if source.step_digest or source.kind == "values":
                noise[key], sources[key] = noise.get(key, 0.0) + effects, source
            # The prior of a parameter is the same source of noise in every fit.
            elif source.kind == "priors":
                for parameter, row in zip(source.rows, effects, strict=True):
                    priors[parameter] = priors.get(parameter, 0.0) + row
    if priors:
        rows = np.array(list(priors.values()))
        key = noise_name("priors", checksum(total.values, rows))
        noise[key], sources[key] = rows, NoiseSource("priors", rows=tuple(priors))
    return replace(
        total,
        influences=tuple(influences),
        noise=noise,
        sources=sources,
        blocks={pool.layout.ensemble: pool.block for pool in pools},
        dropped=max((one.dropped for one in members), default=0),
    )
