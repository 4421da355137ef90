"""The samples behind some points: checked, binned, and cut into blocks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.checks import check_columns, varies
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.ensemble import Ensemble, covariance_of_mean, linearise
from hpc_qpv.data.selection import Selection, group_columns
from hpc_qpv.derived.observables import Column, Observables
from hpc_qpv.derived.reweighting import effective_samples
from hpc_qpv.model.names import merged_names
from hpc_qpv.model.program import Program
from hpc_qpv.problem.blocking import Choice, choose_blocks, exact_choice
from hpc_qpv.problem.problem import Points

LARGEST_DATA = 1e120


@dataclass(frozen=True)
class Sampled:
    """Some points, and the samples behind them."""

    points: Points
    derived: Program | None
    choices: dict[str, Choice]
    ensembles: tuple[Ensemble, ...]
    notices: list[Notice]

    @property
    def selections(self) -> tuple[Selection, ...]:
        return tuple(choice.selection for choice in self.choices.values())

    def linearised(self) -> tuple[Floats, Floats]:
        """The points and their covariance."""
        with np.errstate(all="ignore"):
            mean, parts = linearise(
                self.ensembles, self.derived.linearise if self.derived else None
            )
            return mean, covariance_of_mean(parts)


def sample(
    settings: Settings,
    observables: Observables,
    fitted: Sequence[Column],
    observed: Sequence[Column] = (),
    first: Iterable[str] = (),
    chosen: Mapping[str, Choice] | None = None,
) -> Sampled:
    """The ensembles `first` come first. Those that are `chosen` have their blocks already."""
    correlators = observables.correlators
    columns, derived = observables.compile([*fitted, *observed], list(first))
    notices = _check_data(correlators, columns, fitted, one_by_one=bool(observed))
    notices += [*observables.notices, *merged_names(settings)]
    choices = {}
    for selection in group_columns(columns, correlators, settings.bin):
        if (known := (chosen or {}).get(selection.name)) and not known.summary.exact:
            own = replace(known, selection=replace(selection, block=known.selection.block))
        else:
            own = _choice(selection, observables, settings)
        # The warnings on an exact covariance concern only q².
        is_quiet = bool(observed) and own.summary.exact
        choices[selection.name] = replace(own, notices=[]) if is_quiet else own
    ensembles = tuple(choice.selection.ensemble(correlators) for choice in choices.values())
    return Sampled(_points([*fitted, *observed]), derived, choices, ensembles, notices)


def _choice(selection: Selection, observables: Observables, settings: Settings) -> Choice:
    correlators = observables.correlators
    if selection.correlator(correlators).exact:
        return exact_choice(selection, correlators)
    choice = choose_blocks(selection, correlators, settings.bootstrap.asked_block)
    count, notices = effective_samples(choice.selection, correlators, observables.reweightings)
    summary = replace(choice.summary, effective_samples=count)
    return replace(choice, summary=summary, notices=[*choice.notices, *notices])


def _points(fitted: list[Column]) -> Points:
    index = {name: i for i, name in enumerate(dict.fromkeys(name for name, _ in fitted))}
    return Points(
        tuple(index),
        np.array([index[name] for name, _ in fitted]),
        np.array([t for _, t in fitted]),
    )


def _check_data(
    correlators: Mapping[str, Correlator],
    columns: list[Column],
    fitted: Sequence[Column],
    one_by_one: bool,
) -> list[Notice]:
    """The parts of results and values are made here, not read, and need no such checks.

    A formula may use a column that is constant, as t²E is at flow time 0. A function may also use
    the same numbers as another entry, so its entries are checked `one_by_one`.
    """

    def is_checked(column: Column) -> bool:
        if column in points:
            return True
        one = correlators[column[0]]
        samples = one.samples[:, np.searchsorted(one.times, column[1])]
        return bool(not np.isfinite(samples).all() or varies(samples))

    points = set(fitted)
    groups = groupby(sorted(filter(is_checked, columns)), key=lambda column: column[0])
    used_times = {name: np.array([t for _, t in own]) for name, own in groups}
    read = {name: times for name, times in used_times.items() if not correlators[name].part_of}
    batches = [{name: times} for name, times in read.items()] if one_by_one else [read]
    notices = [notice for own in batches for notice in check_columns(correlators, own, fitted)]
    _check_magnitudes(correlators, used_times)
    return notices


def _check_magnitudes(correlators: Mapping[str, Correlator], used_times: dict[str, Ints]) -> None:
    for name, times in used_times.items():
        used = np.isin(correlators[name].times, times)
        sizes = np.abs(correlators[name].samples[:, used]).max(axis=0)
        for size in sizes[(sizes > LARGEST_DATA) | (sizes < 1 / LARGEST_DATA)][:1]:
            raise InputError(
                f"numbers of the size {size:.0e} cannot be squared safely. Bring them between "
                f"{1 / LARGEST_DATA:.0e} and {LARGEST_DATA:.0e} with scale.",
                ("data", correlators[name].part_of or name),
            )
