"""Checks that the Markov chains of an ensemble move, have thermalised, and agree.

Means are compared with Student's t. Its variance comes from the slowest cosine modes of the
chains, so it allows for autocorrelation. The samples are replaced by normal scores of their ranks,
so a skewed distribution raises no false alarm. benchmarks/chain_checks.py measures the rates.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.distributions import f_above, normal_quantile
from hpc_qpv.data.correlator import Correlator

NEAR = 3.0
"""Means within so many errors of each other can raise no alarm, and get the p-value 1."""

FALSE_ALARMS = 1e-3
"""The highest false-alarm rate of each check, shared among all its comparisons."""
MIN_SAMPLES = 8
MAX_TIMES = 12
MAX_CORRELATORS = 16
MODE_COUNTS = (2, 4, 8, 16, 32)
MAX_ROWS = 4096
"""A chain with more rows is averaged in bins first."""
STARTS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
"""The shares of a chain that are compared with its rest."""


@dataclass(frozen=True)
class _Quantity:
    """A point, or the effective mass between two, in which their common noise cancels."""

    name: str
    t: int
    later: int | None
    samples: Floats
    """Of shape (configurations, 1 or 2)."""

    @property
    def series(self) -> Floats:
        if self.later is None:
            return self.samples[:, 0]
        relative = self.samples / self.samples.mean(axis=0)
        return (relative[:, 0] - relative[:, 1]) / (self.later - self.t)

    @property
    def label(self) -> str:
        if self.later is None:
            return f"{self.name}[{self.t}]"
        return f"the effective mass of {self.name} between t={self.t} and {self.later}"

    def on(self, rows: slice | Flags) -> str:
        """The value on these rows."""
        mean = self.samples[rows].mean(axis=0)
        with np.errstate(all="ignore"):
            value = (
                mean[0] if self.later is None else np.log(mean[0] / mean[1]) / (self.later - self.t)
            )
        return f"{value:.4g}"


def check_chains(correlators: Mapping[str, Correlator]) -> list[Notice]:
    """Run the checks. Bootstrap means and master fields have no Monte Carlo time, and get none."""
    ensembles: dict[str, dict[str, Correlator]] = defaultdict(dict)
    for name, one in correlators.items():
        if not (one.exact or one.lattice):
            ensembles[one.ensemble][name] = one
    return [notice for group in ensembles.values() for notice in _check_ensemble(group)]


def _check_ensemble(group: dict[str, Correlator]) -> list[Notice]:
    """One fault would set off the later checks too, so only the first is reported."""
    stuck = [notice for name, one in group.items() for notice in _stuck(name, one)]
    if stuck:
        return stuck[:1]
    names = [*group][:: -(-len(group) // MAX_CORRELATORS)]
    quantities = [one for name in names for one in _quantities(name, group[name])]
    if not quantities:
        return []
    chains = _Chains(quantities, group[names[0]])
    return [*chains.unthermalised()] or [*chains.disagreeing()]


def _chain_name(one: Correlator, chain: int) -> str:
    if len(one.chains) == 1:
        return "the chain"
    origins = one.origin.split(", ")
    names = one.chain_names or (origins if len(origins) == len(one.chains) else ())
    return f"chain {chain + 1}" + (f" ({names[chain]})" if names else "")


def _stuck(name: str, one: Correlator) -> Iterator[Notice]:
    """A rejected step repeats a row too, so a run counts only if such chance cannot explain it."""
    finite = np.nan_to_num(one.samples)
    repeats = (finite[1:] == finite[:-1]).all(axis=1) & (np.diff(one.chain_of_row) == 0)
    if not repeats.any() or (finite == finite[0]).all():
        return
    starts = np.flatnonzero(np.r_[True, ~repeats])
    lengths = np.diff(np.r_[starts, len(finite)])
    start, length = starts[lengths.argmax()], int(lengths.max())
    chain = int(one.chain_of_row[start])
    # The chance to stay, from the other runs, and generously, as it varies along a chain.
    stays = np.sqrt((repeats.sum() - length + 2) / (len(finite) - length + 1))
    is_chance = len(starts) * stays ** (length - 1) > FALSE_ALARMS
    if is_chance or 20 * length < one.chains[chain] or np.isnan(one.samples[start]).all():
        return
    if length == one.chains[chain]:
        fact, remedy = f"all its {length} configurations are equal", "remove it from file"
    else:
        first, last = one.configurations[[start, start + length - 1]]
        fact = f"the {length} configurations from {first} to {last} are equal"
        remedy = "leave them out with skip or exclude"
    message = (
        f"{name}: {_chain_name(one, chain)} is stuck: {fact}. They count as measurements, so the "
        f"means are biased and the errors too small. Check the simulation, and {remedy}."
    )
    yield Notice("chain_stuck", message, withholds_verdict=True, affects_values=True)


def _quantities(name: str, one: Correlator) -> Iterator[_Quantity]:
    with np.errstate(all="ignore"):
        mean, scatter = one.samples.mean(axis=0), one.samples.std(axis=0)
        usable = np.flatnonzero(np.isfinite(scatter) & (scatter > 1e-12 * np.abs(mean)))
    usable = usable[:: max(-(-len(usable) // MAX_TIMES), 1)]
    for at in usable:
        yield _Quantity(name, int(one.times[at]), None, one.samples[:, [at]])
    precise = usable[scatter[usable] < np.abs(mean[usable])]
    far = max(len(precise) // 3, 2)
    for a, b in [
        *pairwise(precise),
        *zip(precise, precise[far:], strict=False),
    ]:
        ratio = _Quantity(name, int(one.times[a]), int(one.times[b]), one.samples[:, [a, b]])
        if mean[a] * mean[b] > 0 and ratio.series.std() > 1e-6 * scatter[a] / abs(mean[a]):
            yield ratio


class _Chains:
    def __init__(self, quantities: Sequence[_Quantity], layout: Correlator) -> None:
        self.quantities, self.layout = quantities, layout
        self.bin = -(-len(layout.samples) // MAX_ROWS)
        self.firsts = np.cumsum([0, *layout.chains])
        series = np.split(np.column_stack([one.series for one in quantities]), self.firsts[1:-1])
        binned = [
            own[: len(own) // self.bin * self.bin].reshape(-1, self.bin, len(quantities)).mean(1)
            for own in series
        ]
        edges = np.cumsum([len(own) for own in binned])[:-1]
        scores = np.split(_normal_scores(np.concatenate(binned)), edges)
        self.scores = {i: own for i, own in enumerate(scores) if len(own) >= MIN_SAMPLES}
        self.modes = {i: _slow_modes(own) for i, own in self.scores.items()}

    def unthermalised(self) -> Iterator[Notice]:
        for chain, own in self.scores.items():
            others = [modes for i, modes in self.modes.items() if i != chain]
            cuts = {int(share * len(own)) for share in STARTS}
            p_values = {
                cut: _p_values(own[:cut], own[cut:], [_slow_modes(own[cut:]), *others])
                for cut in sorted(cuts)
                if 1 < cut <= len(own) - MIN_SAMPLES
            }
            if found := self._worst(p_values, len(STARTS) * len(self.scores)):
                yield self._start_notice(chain, found[1], found[0] * self.bin)

    def _worst(self, p_values: dict[int, Floats], n_tests: int) -> tuple[int, _Quantity] | None:
        """The test that fails most clearly, and what shows it: an effective mass, if one does."""
        limit = FALSE_ALARMS / n_tests / len(self.quantities)
        if not (failed := [test for test, own in p_values.items() if own.min() < limit]):
            return None
        test = min(failed, key=lambda one: p_values[one].min())
        shown = [self.quantities[i] for i in p_values[test].argsort() if p_values[test][i] < limit]
        return test, next((one for one in shown if one.later is not None), shown[0])

    def _start_notice(self, chain: int, quantity: _Quantity, cut: int) -> Notice:
        first, end = self.firsts[chain : chain + 2]
        skip = min(2 * cut, (end - first) // 2)
        message = (
            f"{quantity.name}: {_chain_name(self.layout, chain)} has not thermalised, or drifts: "
            f"{quantity.label} is {quantity.on(slice(first, first + cut))} on its first {cut} "
            f"configurations and {quantity.on(slice(first + cut, end))} on the rest, which chance "
            f"does not explain. The means are biased. Raise skip by {skip} or more."
        )
        return Notice("not_thermalised", message, withholds_verdict=True, affects_values=True)

    def disagreeing(self) -> Iterator[Notice]:
        """Each chain against all the others. Only the worst is named, as it shifts their mean."""
        if len(self.scores) < 2:
            return
        p_values = {}
        for chain, own in self.scores.items():
            rest = np.concatenate([scores for i, scores in self.scores.items() if i != chain])
            p_values[chain] = _p_values(own, rest, [*self.modes.values()])
        if not (found := self._worst(p_values, len(p_values) if len(p_values) > 2 else 1)):
            return
        chain, quantity = found
        rows = self.layout.chain_of_row == chain
        others = [i for i in range(len(self.layout.chains)) if i != chain]
        rest_name = _chain_name(self.layout, others[0]) if len(others) == 1 else "the others"
        message = (
            f"{quantity.name}: the chains disagree: {quantity.label} is {quantity.on(rows)} in "
            f"{_chain_name(self.layout, chain)} and {quantity.on(~rows)} in {rest_name}, which "
            "chance does not explain. The errors do not cover that. Check that they are of one "
            "ensemble and have thermalised, and fit each on its own."
        )
        yield Notice("chains_disagree", message, withholds_verdict=True, affects_values=True)


def _normal_scores(series: Floats) -> Floats:
    """Equal values share a rank."""
    ranks = [
        np.searchsorted(ordered, own) + np.searchsorted(ordered, own, side="right")
        for own, ordered in zip(series.T, np.sort(series.T), strict=True)
    ]
    scores = normal_quantile(np.arange(1, 2 * len(series)) / (2 * len(series)))
    return scores[np.transpose(ranks) - 1]


class _Modes(NamedTuple):
    amplitudes: Floats
    """Their squares each estimate the chain's length times the variance of its mean."""

    dof: Floats
    """Their number, or that of the chain's independent samples if it is less."""


def _slow_modes(chain: Floats) -> _Modes:
    """The slowest cosine modes, corrected for the fall of the spectrum.

    The correction assumes one mode, with an upper bound on the correlation of neighbours, since a
    short chain hides part of it.
    """
    count = len(chain)
    centred = chain - chain.mean(axis=0)
    variance = np.maximum((centred**2).sum(axis=0), 1e-300)
    rho = ((centred[1:] * centred[:-1]).sum(axis=0) / variance).clip(0, 1)
    bias, error = (1 + 3 * rho) / count, np.sqrt((1 - rho**2) / count)
    rho = (rho + bias + error).clip(0, 1 - 1 / count)
    omega = np.pi / count * np.arange(1, min(count // 3, MODE_COUNTS[-1]) + 1)
    waves = np.sqrt(2 / count) * np.cos(np.outer(omega, np.arange(count) + 0.5))
    fall = 1 + 2 * np.outer(1 - np.cos(omega), rho / (1 - rho) ** 2)
    dof = np.minimum(len(omega), 1 + count * (1 - rho) / (1 + rho))
    return _Modes(waves @ centred * np.sqrt(fall), dof)


def _p_values(one: Floats, other: Floats, modes: Sequence[_Modes]) -> Floats:
    """For each quantity, that its mean is the same in two sets of rows."""
    # A weak but slow mode of the chain shows only in the very slowest cosines.
    slowest = [np.concatenate([own.amplitudes[:count] for own in modes]) for count in MODE_COUNTS]
    spectrum = np.max([(own**2).mean(axis=0) for own in slowest], axis=0)
    variance = np.where(spectrum > 1e-20, spectrum, np.inf) * (1 / len(one) + 1 / len(other))
    t = np.abs(one.mean(axis=0) - other.mean(axis=0)) / np.sqrt(variance)
    p, far, dof = np.ones(len(t)), t > NEAR, np.sum([own.dof for own in modes], axis=0)
    p[far] = f_above(t[far] ** 2, 1, dof[far])
    return p
