"""The entry `values`, and which given numbers of different steps count as one."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE, ValuesEntry
from hpc_qpv.config.resolved import checksum
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.data.correlator import NoiseSource
from hpc_qpv.data.formats.stored import about
from hpc_qpv.estimates.estimate import Estimate, noise_name
from hpc_qpv.estimates.exact import given_covariance, root_of
from hpc_qpv.estimates.pairing import Datum

_Use = tuple[str, NoiseSource]
"""A set of normal numbers, and one entry that it stands for."""

_LABEL_THEM = (
    "Give those `values` one `ensemble` label if they are one measurement, and different labels "
    "if they are independent."
)


def read_values(name: str, entry: ValuesEntry, source: Source) -> tuple[list[Datum], str]:
    """The points, and their checksum.

    Entries are fully correlated if they have one label; without one, if name and numbers agree.
    """
    values, covariance = np.array(entry.values), given_covariance(entry, source)
    with about(setting=("errors" if entry.errors else "covariance",)):
        effects = root_of(covariance)
    numbers = checksum(values, covariance)
    label = "" if entry.ensemble == DEFAULT_ENSEMBLE else entry.ensemble
    key = noise_name("values", *((label, len(values)) if label else (name, numbers)))
    sources = {key: NoiseSource("values", name, numbers=numbers, label=label)}
    points = []
    for i in range(len(values)):
        variance, noise = covariance[np.ix_([i], [i])], {key: effects[:, [i]]}
        estimate = Estimate((name,), values[[i]], variance, noise=noise, sources=sources)
        points.append(Datum(name, (entry.first_t or 0) + i, estimate.times(entry.scale)))
    return points, numbers


def assumed_correlations(numbers: Sequence[Datum]) -> list[Notice]:
    """What was assumed of given values where the user has not said which are the same."""
    uses = dict.fromkeys(
        use for number in numbers for use in number.estimate.sources.items() if use[1].numbers
    )
    ensembles = {one.ensemble for number in numbers for one in number.estimate.influences}
    messages = [*_unlabelled(list(uses)), *_labelled([use for use in uses if use[1].label])]
    messages += [
        f"{_names([use])}: values are taken as independent of the configurations that have the "
        f"same label, {use[1].label}. Give them a label of their own."
        for use in uses
        if use[1].label in ensembles
    ]
    return [Notice("values_correlation_assumed", text, affects_values=True) for text in messages]


def _unlabelled(uses: Sequence[_Use]) -> Iterator[str]:
    for group in _across_steps(uses, lambda use: use[0]):
        yield (
            f"{_names(group)}: these values agree in name and numbers, so they are taken as one "
            f"measurement, fully correlated. {_LABEL_THEM}"
        )
    for what in ("name", "numbers"):
        for group in _across_steps(uses, lambda use: getattr(use[1], what)):  # noqa: B023
            if len({key for key, _ in group}) > 1:
                yield (
                    f"{_names(group)}: these values have the same {what}, but are taken as "
                    f"independent where anything else differs. {_LABEL_THEM}"
                )


def _labelled(uses: Sequence[_Use]) -> Iterator[str]:
    for group in _groups(uses, lambda use: use[1].label):
        start = f"{_names(group)}: these values have the label {group[0][1].label}"
        if len({key for key, _ in group}) > 1:
            yield (
                f"{start}, but those of different lengths cannot be paired and are taken as "
                "independent. Give the whole list in each place."
            )
        elif len({source.numbers for _, source in group}) > 1:
            yield (
                f"{start}, so they are taken as fully correlated although their numbers differ. "
                "If they are independent, give them different labels."
            )


def _across_steps(uses: Sequence[_Use], by: Callable[[_Use], str]) -> Iterator[list[_Use]]:
    """The groups that several steps gave, not all with a label."""
    for group in _groups(uses, by):
        steps = {source.step_digest for _, source in group}
        if len(steps) > 1 and not all(source.label for _, source in group):
            yield group


def _groups(uses: Iterable[_Use], by: Callable[[_Use], str]) -> Iterable[list[_Use]]:
    groups = defaultdict(list)
    for use in uses:
        groups[by(use)].append(use)
    return groups.values()


def _names(uses: Iterable[_Use]) -> str:
    names = (f"{one.name} in {one.step}" if one.step else one.name for _, one in uses)
    return listing(dict.fromkeys(names), 6)
