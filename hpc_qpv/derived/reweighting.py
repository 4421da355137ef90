"""Reweighting: ⟨wC⟩/⟨w⟩ is derived data, from the columns wC and w."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hpc_qpv.config.entry import Entries, series_names
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.checks import varies
from hpc_qpv.data.correlator import IMAGINARY, Correlator
from hpc_qpv.data.selection import Selection
from hpc_qpv.derived.expressions import Expressions, Series

ENOUGH = 100
"""The minimum number of effective samples. The next constant is the minimum for each column."""
ENOUGH_PER_TIME = 10
NOTABLE_LOSS = 2
SEVERE_LOSS = 10


@dataclass(frozen=True)
class Reweighting:
    factor: str
    """The entry that holds w."""

    w: Floats
    """The factor on each configuration."""

    times: frozenset[int]
    """The times that it changes. A constant column stays constant, and is refused for that."""

    def products(self, correlator: Correlator) -> Correlator:
        affected = np.isin(correlator.times, list(self.times))
        with np.errstate(all="ignore"):
            samples = correlator.samples * np.where(affected, self.w[:, None], 1.0)
        return replace(correlator, samples=samples)

    def series(self, name: str, expressions: Expressions) -> Series:
        products, factor = expressions.measured(name), expressions[self.factor]
        divide, mean = expressions.graph.divide, factor.at(factor.times[0])
        return replace(
            products, at=lambda t: divide(products.at(t), mean if t in self.times else 1.0)
        )


def reweightings(entries: Entries, correlators: Mapping[str, Correlator]) -> dict[str, Reweighting]:
    """The reweightings, by the names of the reweighted correlators."""
    found = {}
    for name, entry in entries.items():
        if entry.weight is None:
            continue
        parts = (own + part for own in series_names(name, entries) for part in ("", IMAGINARY))
        for own in filter(correlators.__contains__, parts):
            one = correlators[own]
            w = _factors(name, one, entry.weight, correlators[entry.weight])
            times = [t for t, x in zip(one.times.tolist(), one.samples.T, strict=True) if varies(x)]
            found[own] = Reweighting(entry.weight, w, frozenset(times if varies(w) else ()))
    return found


def effective_samples(
    selection: Selection, correlators: Mapping[str, Correlator], known: Mapping[str, Reweighting]
) -> tuple[float | None, list[Notice]]:
    """(Σw)²/Σw² over the configurations used, for the most uneven w; None without reweighting."""
    rows = selection.rows(correlators)
    columns = [(name, t) for name, t in selection.columns if name in known]
    factors = {known[name].factor: known[name].w[rows] for name, _ in columns}
    if not factors:
        return None, []
    count, factor = min((_effective(w), name) for name, w in factors.items())
    is_few = count < max(ENOUGH, ENOUGH_PER_TIME * len({t for _, t in columns}))
    if count > len(rows) / (NOTABLE_LOSS if is_few else SEVERE_LOSS):
        return count, []
    message = (
        f"Reweighting with {factor} leaves {count:.3g} effective samples of {len(rows)}. A few "
        "configurations carry the result, so its errors and p-values are unreliable. Reweight "
        "less far, fit fewer points, or measure more configurations."
    )
    return count, [Notice("few_effective_samples", message)]


def _effective(w: Floats) -> float:
    w = w / np.abs(w).max()
    return float(w.sum() ** 2 / (w @ w))


def _factors(name: str, correlator: Correlator, factor: str, given: Correlator) -> Floats:
    setting = ("data", name, "reweight")
    if given.ensemble != correlator.ensemble:
        labels = f"the ensemble {given.ensemble}, and {name} to {correlator.ensemble}"
        raise InputError(f"{factor} belongs to {labels}. Give them one label.", setting)
    if len(given.times) > 1:
        raise InputError(
            f"{factor} has {len(given.times)} numbers for each configuration, not one. Choose one "
            f'with an entry such as {{each: "{factor}[{given.times[0]}]"}}, and name that.',
            setting,
        )
    w = given.samples[:, 0]
    if len(bad := given.configurations[~np.isfinite(w)]):
        message = (
            f"{given.origin} is not finite on configuration {bad[0]}. Measure it again, or list "
            "it under exclude."
        )
        raise InputError(message, setting)
    if not abs(w.sum()) > 1e-12 * np.abs(w).sum():
        raise InputError(
            f"the mean of {factor} is 0, so ⟨wC⟩/⟨w⟩ is undefined. Check that reweight names the "
            "entry with the factors.",
            setting,
        )
    return w
