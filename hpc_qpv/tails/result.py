"""From biased visits to a p-value and its error (Gillam–Lester, appendix).

Where the chains did not circulate, the result is only an upper limit.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import Finding
from hpc_qpv.core.p_values import TailP
from hpc_qpv.core.serialise import to_json
from hpc_qpv.tails.bias import Bias
from hpc_qpv.tails.bins import from_here_up
from hpc_qpv.tails.chains import Walk


@dataclass(frozen=True)
class Probabilities:
    value: Floats
    transition_error: Floats
    """The error from the transition matrix, which treats the bin as the chain's whole state."""

    spread_error: Floats
    """The error from the differences between chains. It also covers memory within a bin."""

    @property
    def error(self) -> Floats:
        return np.maximum(self.transition_error, self.spread_error)


def probabilities(walk: Walk, log_weight: Floats, events: Floats, given: Floats) -> Probabilities:
    """P(event | given), where `given` and each row of `events` mark bins with 1 or 0."""
    unbias = given * np.exp(-log_weight)
    total = walk.counts @ unbias
    value = events @ (walk.counts * unbias) / total  # eq. 6
    # Eq. 7, as a derivative by the raw counts, which gives eq. 12 its normalised prefactor.
    gradient = (events - value[:, np.newaxis]) * unbias / total
    n_chains, length = len(walk.visits), int(walk.visits[0].sum())
    covariance = n_chains * visit_covariance(walk.transitions, length)
    variance = np.sum((gradient @ covariance) * gradient, axis=1)
    spread = np.sqrt(n_chains) * np.std(walk.visits @ gradient.T, axis=0, ddof=1)
    return Probabilities(value, np.sqrt(np.maximum(variance, 0.0)), spread)


def failure_probability(walk: Walk, log_weight: Floats) -> float:
    """From the balance of the proposals into failure, the last bin, and out of it.

    Its visits would mislead: a chain enters it too seldom, and then stays too long.
    """
    unbias = np.exp(-log_weight[:-1])
    into = walk.proposals[:-1, -1] @ unbias / (walk.proposals[:-1].sum(axis=1) @ unbias)
    out = (walk.proposals[-1, :-1].sum() + 1) / (walk.proposals[-1].sum() + 1)
    return float(into / (into + out))


def visit_covariance(transitions: Ints, length: int) -> Floats:
    """Eq. 5: the covariance of the bin counts of one chain of `length` steps, in equilibrium.

    The chain is reversible, so we count each step both ways. Q then has a symmetric form, and the
    equation's function of Q is that function of its eigenvalues.
    """
    flow = (transitions + transitions.T) / (2 * transitions.sum())
    root = np.sqrt(flow.sum(axis=1))  # √π
    divisor = np.where(root > 0, root, 1.0)
    limit = np.outer(root, root)  # P^∞
    q, modes = np.linalg.eigh(flow / np.outer(divisor, divisor) - limit)
    # Bins that no step joins have q = 1, where the formula is 0/0.
    q = np.clip(q, -1.0, 1.0 - 1e-3 / length)
    memory = length * q / (1 - q) - (q - q ** (length + 1)) / (1 - q) ** 2
    return limit * (length * (np.eye(len(root)) - limit) + 2 * (modes * memory) @ modes.T)


MIN_ROUND_TRIPS = 10
"""A value also needs one round trip for every two chains, or most may never have left the start."""

ONE_SIDED_95 = NormalDist().inv_cdf(0.95)
SLOW_MIXING = 2.0
"""The ratio of the two errors beyond which the chains hold much more memory than the bins show."""


@dataclass(frozen=True)
class TailResult(Finding):
    p: TailP

    @property
    def summary(self) -> dict[str, Any]:
        """`p` as JSON."""
        return to_json(self.p)


def sigma_of(p: float) -> float | None:
    """The one-sided significance: 2.87e-7 is 5σ."""
    return -NormalDist().inv_cdf(p) if 0 < p < 1 else None


def tail_result(walk: Walk, bias: Bias, evaluations: int) -> TailResult:
    tail = _Tail(walk, bias)
    circulated = tail.reach >= bias.bins.goal - 1
    effort = TailP(
        reach=float(bias.bins.edges[tail.reach]) if tail.reach >= 0 else None,
        round_trips=int(tail.round_trips[bias.bins.goal - 1]),
        chains=len(walk.visits),
        steps=int(walk.visits.sum()),
        evaluations=evaluations,
        acceptance=walk.acceptance,
    )
    p, notices = tail.value(effort) if circulated else tail.limit(effort)
    return TailResult(p, arrays=tail.arrays(), notices=notices)


class _Tail:
    """The reweighted measurement. Edge k is the lower edge of bin k + 1."""

    def __init__(self, walk: Walk, bias: Bias) -> None:
        self.walk, self.bias, self.bins = walk, bias, bias.bins
        self.bin = np.arange(self.bins.failed + 1)
        self.succeeded = (self.bin != self.bins.failed).astype(np.float64)
        self.round_trips = from_here_up(walk.peaks[:-1])[1:].astype(np.int64)
        self.needed = max(MIN_ROUND_TRIPS, len(walk.visits) // 2)
        self.reach = int(np.count_nonzero(self.round_trips >= self.needed)) - 1
        edge = np.arange(len(self.bins.edges))[:, np.newaxis]
        self.survival = self._given_success(self.bin > edge)
        self.mass = self._given_success(self.bin == edge[1:])
        self.failure = failure_probability(walk, bias.log_weight)

    def _given_success(self, events: Flags) -> Probabilities:
        marks = events.astype(np.float64)
        return probabilities(self.walk, self.bias.log_weight, marks, self.succeeded)

    def value(self, effort: TailP) -> tuple[TailP, list[Notice]]:
        edge, survival = self.bins.observed - 1, self.survival
        p, error = min(float(survival.value[edge]), 1.0), float(survival.error[edge])
        predicted, spread = survival.transition_error[edge], survival.spread_error[edge]
        interval = p * (1 - self.failure), p * (1 - self.failure) + self.failure
        found = replace(
            effort,
            value=p,
            error=error,
            sigma=sigma_of(p),
            transition_error=float(predicted),
            spread_error=float(spread),
            interval=interval,
        )
        return found, _failure_notices(*interval, error) + _mixing_notices(spread, predicted)

    def limit(self, effort: TailP) -> tuple[TailP, list[Notice]]:
        """The tail at the furthest edge that the chains circulated to; failures count with it."""
        limit, reason = 1.0, self._why()
        if self.reach >= 0:
            p, error = self.survival.value[self.reach], self.survival.error[self.reach]
            limit = min(float(p * math.exp(ONE_SIDED_95 * error / p)) + self.failure, 1.0)
        found = replace(effort, upper_limit=limit, sigma_lower_limit=sigma_of(limit), reason=reason)
        message = (
            f"The tail gives only a limit, p < {limit:.2g}: {reason}. A run with more than "
            f"{effort.steps} steps may reach further."
        )
        return found, [Notice("tail_limit", message)]

    def _why(self) -> str:
        if self.walk.counts[self.bins.observed : -1].any():
            trips = self.round_trips[self.bins.goal - 1]
            return (
                f"the chains made {trips} round trips between the bulk and the observed value, "
                f"and a value needs {self.needed}"
            )
        highest = np.flatnonzero(self.walk.counts[:-1]).max(initial=0)
        return (
            f"the chains stayed below {self.bins.edges[highest]:.4g}, so they need more steps to "
            "reach the observed value, or no resample reaches it"
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        def measured(values: Floats) -> Floats:
            return np.where(np.arange(len(values)) <= self.reach, values, np.nan)

        widths = np.diff(self.bins.edges)
        # A bin that no chain happened to visit is not known to be empty.
        unbias = np.exp(-self.bias.log_weight[:-1])
        one_visit = unbias[1:-1] / (self.walk.counts[:-1] @ unbias)
        return {
            "tail/edges": self.bins.edges,
            "tail/density": measured(self.mass.value / widths),
            "tail/density_error": measured(np.maximum(self.mass.error, one_visit) / widths),
            "tail/visits": self.walk.counts[1:-2],
            "tail/log_weight": self.bias.log_weight[1:-2],
            "tail/survival": measured(self.survival.value),
            "tail/survival_error": measured(self.survival.error),
            "tail/round_trips": self.round_trips,
        }


def _failure_notices(low: float, high: float, error: float) -> list[Notice]:
    message = (
        f"Failed refits matter to the tail: p is {low:.2g} if none of them counts as "
        f"exceeding and {high:.2g} if all do. The value leaves them out."
    )
    return [Notice("tail_failures", message)] if high - low > error else []


def _mixing_notices(spread: float, predicted: float) -> list[Notice]:
    if not spread > SLOW_MIXING * predicted > 0:
        return []
    message = (
        f"The tail's chains differ from each other by {spread / predicted:.1f} times what their "
        "transition matrix predicts, so they mix slowly. The error quoted is the larger one; "
        "check the value with more steps."
    )
    return [Notice("tail_slow_mixing", message)]
