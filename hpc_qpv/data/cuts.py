"""Configurations that the input leaves out: `skip`, `every` and `exclude`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpc_qpv.config.entry import Entries, entries_of, series_names
from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.core.arrays import Flags
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.order import MAX_NAMED, Chain

Group = dict[str, list[Chain]]
"""The correlators of one ensemble, before they are aligned."""


def cut_chains(group: Group, entries: Mapping[str, MeasuredEntry]) -> Group:
    """Apply each correlator's own `skip` and `every`. Aligning then keeps what all have."""
    if not any(entries[label].skip or entries[label].every > 1 for label in group):
        return group
    return {
        label: [_cut(chain, entries[label]) for chain in chains]
        for label, chains in _numbered(group).items()
    }


def _numbered(group: Group) -> Group:
    """Rows that match by position get numbers, so that they still match after different cuts."""
    lengths = {tuple(len(chain.samples) for chain in chains) for chains in group.values()}
    if len(lengths) > 1:
        return group
    numbered: Group = {label: [] for label in group}
    first = 0
    for chains in zip(*group.values(), strict=True):
        own = [chain for chain in chains if chain.numbers is not None]
        count = len(chains[0].samples)
        numbers = own[0].numbers if own else first + np.arange(count)
        matches = all(not one.reordered and np.array_equal(one.numbers, numbers) for one in own)
        for label, chain in zip(group, chains, strict=True):
            numbered[label] += [
                replace(chain, numbers=numbers, counted=not own) if matches else chain
            ]
        first += count
    return numbered


def _cut(chain: Chain, entry: MeasuredEntry) -> Chain:
    rows = slice(entry.skip, None, entry.every)
    if (entry.skip or entry.every > 1) and len(chain.samples[rows]) < 2:
        raise InputError(
            f"{chain.origin}: skip {entry.skip} and every {entry.every} leave fewer than two of a "
            f"chain's {len(chain.samples)} configurations. They count configurations, not "
            "trajectories; lower them",
            ("data",),
        )
    numbers = None if chain.numbers is None else chain.numbers[rows]
    return replace(chain, samples=chain.samples[rows], numbers=numbers)


def without_excluded(
    correlators: dict[str, Correlator], entries: Entries
) -> tuple[dict[str, Correlator], list[Notice]]:
    """Remove the configurations that any entry excludes from all correlators of its ensemble."""
    excluded: dict[str, Flags] = {}
    notices = []
    for name, entry in entries_of(entries, MeasuredEntry).items():
        if entry.exclude:
            one = correlators[series_names(name, entries)[0]]
            own = _excluded_rows(name, entry.exclude, one)
            excluded[one.ensemble] = own | excluded.get(one.ensemble, False)
            message = (
                f"{name}: exclude leaves {own.sum()} of the {len(own)} configurations out of its "
                f"ensemble ({listing(one.configurations[own], MAX_NAMED)}). If they were chosen "
                "by their values, the errors and p-values do not allow for that choice; state it "
                "where you publish the result."
            )
            notices.append(Notice("configurations_excluded", message))
    if any(np.sum(~rows) < 2 for rows in excluded.values()):
        raise InputError("exclude leaves fewer than two configurations. List fewer", ("data",))
    kept = {ensemble: np.flatnonzero(~rows) for ensemble, rows in excluded.items()}
    return {
        name: one.with_rows(kept[one.ensemble]) if one.ensemble in kept else one
        for name, one in correlators.items()
    }, notices


def _excluded_rows(name: str, given: list[int] | list[list[int]], one: Correlator) -> Flags:
    setting = ("data", name, "exclude")
    by_chain = isinstance(given[0], list)
    if by_chain and len(given) != len(one.chains):
        message = (
            f"{len(given)} lists for {len(one.chains)} chains. Give one list for each chain, or a "
            "single list for all"
        )
        raise InputError(message, setting)
    excluded = np.zeros(len(one.samples), dtype=bool)
    for chain, numbers in enumerate(given if by_chain else [given]):
        inside = (one.chain_of_row == chain) | (not by_chain)
        present = one.configurations[inside]
        if len(absent := np.setdiff1d(np.array(numbers, dtype=int), present)):
            counted = "" if one.numbered else ", counting rows from 0 through all chains"
            raise InputError(
                f"there is no configuration {listing(absent, MAX_NAMED)}; those in use run from "
                f"{present.min()} to {present.max()}{counted}. List only numbers that occur",
                setting,
            )
        excluded |= inside & np.isin(one.configurations, numbers)
    return excluded
