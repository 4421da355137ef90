"""What to say, and what to change, where skewness or a few configurations bias a fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpc_qpv.config.entry import series_names
from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.fitting.skewness import LIGHT_TAILS, Skewness, measure_skewness
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit

NAMED = 3
MIN_POINTS = 4


@dataclass
class Outliers:
    notices: list[Notice] = field(default_factory=list)
    remedy: dict[str, Any] = field(default_factory=dict)
    """The changes to the input that the notices name, by dotted key."""


def find_outliers(settings: Settings, setup: Setup, fit: Fit) -> Outliers:
    found = Outliers()
    for index, skewness in enumerate(measure_skewness(setup.problem, fit)):
        if setup.problem.ensembles[index].exact:
            continue
        if skewness.n_exceptional:
            _note_exceptional(found, settings, setup, index, skewness)
        elif skewness.is_harmful:
            _note_skewed(found, setup, index, skewness)
    return found


def _note_exceptional(
    found: Outliers, settings: Settings, setup: Setup, index: int, skewness: Skewness
) -> None:
    numbers = _configurations(setup, index, skewness, skewness.n_exceptional)
    remedy = f"They are {numbers}. Redo the earlier fits, or the measurement, without them"
    for name, entry in settings.data.items():
        own = [setup.correlators.get(series) for series in series_names(name, settings.data)]
        if (
            isinstance(entry, MeasuredEntry)
            and not entry.lattice
            and any(one and one.ensemble == setup.selections[index].name for one in own)
        ):
            numbers = _joined(numbers, entry.exclude)
            found.remedy[f"data.{name}.exclude"] = numbers
            remedy = f"To fit the others, give the data {name} `exclude: {numbers}`"
            break
    message = (
        f"A few exceptional configurations{_of(setup, index)} lie far outside the rest. They "
        "dominate the covariance, so neither the errors nor the p-value hold. Find out what "
        f"happened on them. {remedy}, and say so where you publish the result."
    )
    found.notices.append(Notice("exceptional_configurations", message))


def _joined(numbers: list[Any], excluded: list[Any] | None) -> list[Any]:
    """Add the configurations that the input excludes already."""
    if not excluded:
        return numbers
    if not isinstance(numbers[0], list):
        return sorted({*numbers, *np.ravel(excluded).tolist()})
    earlier = excluded if isinstance(excluded[0], list) else [excluded] * len(numbers)
    return [sorted({*new, *old}) for new, old in zip(numbers, earlier, strict=True)]


def _note_skewed(found: Outliers, setup: Setup, index: int, skewness: Skewness) -> None:
    problem, changes = setup.problem, []
    if problem.weighting.traits.estimates_correlations:
        found.remedy["covariance"] = "uncorrelated"
        changes.append("`covariance: uncorrelated`")
    for key, ends in _ranges_before_heavy_tails(setup, skewness.tails).items():
        found.remedy[f"fit.{key}.range"] = ends
        changes.append(f"`range: {ends}` for {key}")
    effect = "neither the errors nor the p-value hold"
    if (size := np.abs(skewness.bias)).any():
        name = problem.parameters.names[int(size.argmax())]
        effect = f"{name} is biased by {size.max():.1f} of its error or more, and {effect}"
    remedy = f"Fit with {listing(changes, 8)}" if changes else "Measure more, or fit other times"
    message = (
        f"The samples{_of(setup, index)} are strongly skewed; the farthest out are the "
        f"configurations {_configurations(setup, index, skewness, NAMED)}. The means and "
        f"their covariance fluctuate together, so {effect}. {remedy}."
    )
    found.notices.append(Notice("skewed_data", message))


def _ranges_before_heavy_tails(setup: Setup, tails: Floats) -> dict[str, list[int]]:
    """Noise grows with time, so each range ends before its first point with heavy tails."""
    points = setup.problem.points
    ranges: dict[str, list[int]] = {}
    for term in setup.terms:
        own = tails[points.correlator == points.correlators.index(term.name)]
        kept = max(int(np.argmax(own > LIGHT_TAILS)), MIN_POINTS)
        if own.max() > LIGHT_TAILS and kept < len(own):
            ends = [int(term.times[0]), int(term.times[kept - 1])]
            ranges[term.key] = min(ranges.get(term.key, ends), ends)
    return ranges


def _configurations(setup: Setup, index: int, skewness: Skewness, count: int) -> list[Any]:
    """The numbers of the most extreme configurations, in the form that `exclude` takes."""
    selection, farthest = setup.selections[index], np.sort(skewness.farthest[:count])
    chain, numbers = (part[farthest] for part in selection.configurations(setup.correlators))
    chains = range(len(selection.correlator(setup.correlators).chains))
    lists = [numbers[chain == own].ravel().tolist() for own in chains]
    return lists if len(lists) > 1 else lists[0]


def _of(setup: Setup, index: int) -> str:
    return f" of {setup.selections[index].name}" if len(setup.selections) > 1 else ""
