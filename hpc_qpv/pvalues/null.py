"""A null distribution as integer counts, and the p-value that they give."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.p_values import BootstrapP

KEEP_LIMIT = 2_000_000
"""Each replica's statistic is stored up to this many replicas, unless asked for."""

PILOT_REPLICAS = 480
FEW_EXCEEDING = 10
N_BINS = 200


@dataclass(frozen=True)
class HistogramBins:
    """The bins of the null distribution's histograms."""

    edges: Floats
    pilot: int = PILOT_REPLICAS
    """The number of replicas that they come from."""

    @property
    def sizes(self) -> tuple[tuple[str, int], ...]:
        """For a stage that counts in them: a short pilot's bins move when the run is extended."""
        return (("pilot", self.pilot),) if self.pilot < PILOT_REPLICAS else ()


def keeps_values(replicas: int, asked: bool | None) -> bool:
    return replicas <= KEEP_LIMIT if asked is None else asked


def histogram_edges(pilot: Floats, observed: float, lowest: float | None = None) -> Floats:
    """Even bins over the pilot's bulk and tail, and beyond the observed value where it is near."""
    values = np.append(pilot[np.isfinite(pilot)], [] if np.isfinite(pilot).any() else observed)
    bottom, median, top = np.quantile(values, [0.0, 0.5, 0.99])
    reach = (top - median) or abs(median) or 1.0
    low = bottom - (median - bottom) / 2 if lowest is None else lowest
    high = np.clip(observed + reach / 4, top + 1.5 * reach, top + 4 * reach)
    return np.linspace(low, high, N_BINS + 1)


def histogram(values: Floats, edges: Floats) -> Ints:
    """The underflow, the count of each even bin, and the overflow. NaN is left out."""
    bins = len(edges) - 1
    values = np.clip(values[~np.isnan(values)], 2 * edges[0] - edges[1], 2 * edges[-1] - edges[-2])
    slot = ((values - edges[0]) * (bins / (edges[-1] - edges[0])) + 1).astype(np.intp)
    return np.bincount(np.clip(slot, 0, bins + 1), minlength=bins + 2)


def histogram_arrays(counts: Ints, edges: Floats) -> dict[str, Any]:
    parts = {
        "edges": edges,
        "counts": counts[1:-1],
        "underflow": np.asarray(counts[0]),
        "overflow": np.asarray(counts[-1]),
    }
    return {f"null/histogram/{name}": part for name, part in parts.items()}


def upper_limit(trials: int) -> float:
    """The 95% upper limit on the probability of an event that none of the trials showed."""
    return -math.expm1(math.log(0.05) / trials)


def p_from_counts(exceeding: int, done: int, failed: int = 0) -> BootstrapP:
    """`done` counts the replicas that did not fail."""
    p = (1 + exceeding) / (done + 1)
    tried = done + failed + 1
    return BootstrapP(
        value=p,
        mc_error=math.sqrt(p * (1 - p) / done),
        exceeding=exceeding,
        upper_limit=None if exceeding else upper_limit(done),
        interval=((1 + exceeding) / tried, (1 + exceeding + failed) / tried),
    )
