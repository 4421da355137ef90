"""How far from uniform the bootstrap p-value is likely to be, without any resampling.

The forms are those of the leading corrections; the coefficients are fitted to the measurements of
inputs/studies/bias.yaml and calibration.yaml. See docs/methods/calibration.md.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.problem.problem import Problem
from hpc_qpv.pvalues.verdict import bias_could_change_verdict

NOTABLE_BIAS = 0.05
SIGNIFICANT = 2.5

INVERTED = 0.2
FLOORED = 0.07
FROZEN = 0.32
FEW_BLOCKS = 0.49
SHORT_BLOCKS = 1 / math.sqrt(4 * math.pi)  # not fitted: the slope of a normal distribution


class LikelyBias(NamedTuple):
    size: float
    """The Kolmogorov distance of the bootstrap p-value from uniform, under a true model."""
    ensemble: int
    """The index of the ensemble that causes the bias."""
    cause: str


def likely_bias(problem: Problem) -> LikelyBias:
    found = []
    for index, residuals in enumerate(_residuals(problem)):
        causes = _causes(problem, index, residuals)
        # Both faults of the blocks lower the null distribution, so they add up.
        of_blocks = causes["few blocks"] + causes["short blocks"]
        bias = math.tanh(math.hypot(of_blocks, sum(causes.values()) - of_blocks))
        found.append(LikelyBias(bias, index, max(causes, key=causes.__getitem__)))
    return max(found)


def bias_notices(
    problem: Problem, likely: LikelyBias, chosen: Collection[str] = (), p: float = 0.5
) -> list[Notice]:
    """The blocks of the `chosen` ensembles are the best possible. `p` is the bootstrap's."""
    bias, index, cause = likely
    if bias < NOTABLE_BIAS:
        return []
    ensemble = problem.ensembles[index]
    points = int(problem.membership()[:, index].sum())
    remedies = {"frozen": "turn covariance.frozen off"}
    if ensemble.name not in chosen:
        remedies["short blocks"] = "raise bootstrap.block"
        remedies |= {"few blocks": "lower bootstrap.block"} if ensemble.block > 1 else {}
    message = (
        f"With {ensemble.n_samples} samples, {points} points and blocks of {ensemble.block}, the "
        f"bootstrap p-value is likely to be biased, by up to about {bias:.2f}. Add "
        "`calibration: {}` to the input to measure and remove the bias, or "
        f"{remedies.get(cause, 'fit fewer points')}."
    )
    return [Notice("bootstrap_bias", message, withholds_verdict=bias_could_change_verdict(p, bias))]


def _residuals(problem: Problem) -> list[Floats]:
    """For each ensemble, the part of its samples' fluctuations that enters q²."""
    refitter = Refitter.shared(problem)
    whitener = refitter.estimate().whitener
    with np.errstate(all="ignore"):
        jacobian = np.nan_to_num(
            refitter.model.linearise(problem.parameters.start)[1], posinf=0, neginf=0
        )
    absorbed = np.linalg.qr(whitener @ jacobian).Q
    weights = (whitener - absorbed @ (absorbed.T @ whitener))[:, : len(problem.points)]
    return [fluctuations @ weights.T for fluctuations in problem.point_fluctuations()]


def _causes(problem: Problem, index: int, residuals: Floats) -> dict[str, float]:
    ensemble, weighting = problem.ensembles[index], problem.weighting
    if ensemble.exact:
        return {"few blocks": 0.0, "short blocks": 0.0}
    residuals = residuals / (np.linalg.norm(residuals) or 1.0)
    # The number of modes that matter to q²: it has the relative width √(2 / modes).
    modes = 1 / (np.sum((residuals.T @ residuals) ** 2) or 1.0)
    inverted = problem.inverted_points(index) if weighting.traits.separates_correlators else modes
    filling = inverted / ensemble.n_samples
    if not weighting.traits.estimates_correlations:
        covariance = {}
    elif weighting.frozen:
        covariance = {"frozen": FROZEN * filling}
    elif weighting.traits.floors_modes:
        covariance = {"samples": FLOORED * filling}
    else:
        covariance = {"samples": INVERTED * filling**2 / (1 - min(filling, 0.9))}
    shifts = covariance | {
        "few blocks": FEW_BLOCKS / ensemble.n_blocks,
        "short blocks": SHORT_BLOCKS * _missed_variance(residuals, modes, ensemble.block),
    }
    return {cause: math.sqrt(modes) * shift for cause, shift in shifts.items()}


def _missed_variance(residuals: Floats, modes: float, block: int) -> float:
    """The part of the mean's variance that blocks miss, if the unit residuals are AR(1) chains."""
    lag_one = float(np.vdot(residuals[1:], residuals[:-1]))
    if lag_one < SIGNIFICANT / math.sqrt(modes * len(residuals)):
        return 0.0
    return 2 * lag_one * (1 - lag_one**block) / (block * (1 - lag_one**2))
