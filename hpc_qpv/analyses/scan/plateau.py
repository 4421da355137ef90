"""Where p and the errors stop changing with the block or bin size (Christ–Eranki–Kelly V).

Long blocks are few, so their results are noisy and agree with almost anything. A plateau
therefore also needs sizes that are long enough for the measured autocorrelation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hpc_qpv.analyses.scan.summary import Label, Plateau, SizeRange
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.summary import FitSummary

MIN_SIZES = 3
MIN_RATIO = 2
MIN_BLOCKS = 10
ALLOWED_SIGMAS = 2.5

MAX_SHIFT = 0.2
"""On a plateau of p, blocks shift the null distribution by at most this many of its widths."""


@dataclass(frozen=True)
class _Level:
    """What one size gives, on a scale where its noise is known."""

    values: Floats
    of_blocks: float
    """The variance from the number of blocks. Short blocks share theirs with long ones."""

    own: float
    """The variance that no other size shares."""

    def agrees_with(self, other: "_Level") -> bool:
        variance = abs(self.of_blocks - other.of_blocks) + self.own + other.own
        return bool(np.all(np.abs(self.values - other.values) <= ALLOWED_SIGMAS * variance**0.5))


def plateau(axis: str, where: Label, members: Mapping[int, FitSummary]) -> Plateau:
    """The plateau among fits that differ only in their block size, or only in their bin size."""
    # A block may be given as auto, so the size is the one that the fit had.
    by_size = sorted((fit.block if axis == "block" else fit.bin, i) for i, fit in members.items())
    sizes, points = list(dict(by_size)), list(dict(by_size).values())
    fits = [members[index] for index in points]
    p = _longest_run(sizes, [_level_of_p(fit) for fit in fits])
    errors = _longest_run(sizes, [_level_of_errors(fit) for fit in fits])
    parts = [
        f"{subject} no plateau"
        if run is None
        else f"{subject} a plateau from {axis} {run.first} to {run.last}"
        for subject, run in (("p has", p), ("the errors have", errors))
    ]
    text = "; ".join(parts) + "."
    if p is None or errors is None:
        text += (
            f" A plateau needs {MIN_SIZES} sizes that agree, span a factor of {MIN_RATIO}, "
            f"outlast the autocorrelation and leave {MIN_BLOCKS} blocks."
        )
    return Plateau(axis=axis, where=where, points=points, p=p, errors=errors, text=text)


def _longest_run(sizes: Sequence[int], levels: Sequence[_Level | None]) -> SizeRange | None:
    runs = []
    for start in range(len(sizes)):
        members: list[_Level] = []
        for level in levels[start:]:
            if level is None or not all(level.agrees_with(member) for member in members):
                break
            members.append(level)
        if len(members) >= MIN_SIZES:
            runs.append((sizes[start], sizes[start + len(members) - 1]))
    first, last = max(runs, key=lambda run: run[1] / run[0], default=(1, 1))
    return SizeRange(first=first, last=last) if last >= MIN_RATIO * first else None


def _blocks(fit: FitSummary) -> float:
    return min(each.n_samples / each.block for each in fit.ensembles.values())


def _dropped_share(fit: FitSummary) -> float:
    return max(each.dropped / (each.n_samples * fit.bin) for each in fit.ensembles.values())


def _shift_of_null(fit: FitSummary) -> float:
    """By how many of its widths the autocorrelation that blocks cut moves the null distribution."""
    lost = []
    for name, residuals in fit.expected_q2.ensembles.items():
        each = fit.ensembles[name]
        noise = 1 / math.sqrt(each.n_samples * fit.dof)
        tau = residuals.tau_int - noise
        lost.append((tau - 0.25 / tau) / each.block if tau > 0.5 else 0.0)
    return max(lost) * math.sqrt(fit.dof / 2)


def _level_of_p(fit: FitSummary) -> _Level | None:
    """The bootstrap's p as a normal quantile, so that variances are in widths of the null."""
    if fit.p is None:
        return None
    p = fit.p.bootstrap
    if _shift_of_null(fit) > MAX_SHIFT or _blocks(fit) < MIN_BLOCKS or not p.exceeding:
        return None
    done, normal = fit.replicas.done, NormalDist()
    value = min(p.value, 1 - 0.5 / done)
    z = normal.inv_cdf(value)
    of_null = (1 + z**2 / 2) / _blocks(fit)
    of_weights = fit.dof / fit.n_samples  # bins change the covariance, and so q²
    monte_carlo = value * (1 - value) / done / normal.pdf(z) ** 2
    return _Level(np.array([z]), of_null + of_weights, monte_carlo + 2 * _dropped_share(fit))


def _level_of_errors(fit: FitSummary) -> _Level | None:
    """The logarithms of the free parameters' errors."""
    errors = np.array([each.error for each in fit.parameters.values() if not each.fixed])
    too_short = any(each.code in ("block_too_short", "chain_too_short") for each in fit.warnings)
    if too_short or _blocks(fit) < MIN_BLOCKS or not (len(errors) and np.all(errors > 0)):
        return None
    resamples = fit.errors.replicas if fit.errors.method == "bootstrap" else None
    monte_carlo = 1 / (2 * resamples) if resamples else 0.0
    # Sizes that do not divide each other cut the chain in other places, and share less.
    own = monte_carlo + _dropped_share(fit) ** 2 + 0.1 / _blocks(fit)
    return _Level(np.log(errors), 1 / (2 * _blocks(fit)), own)
