"""Which earlier results share configurations, with one another and with the measured entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.correlator import Correlator, free_label
from hpc_qpv.estimates.estimate import Estimate

ALIKE = 0.9
"""Sets of configurations that share this fraction differ by little more than their last blocks."""

LABEL_THEM = "If the ensembles differ, give the entries different ensemble labels"


@dataclass(frozen=True)
class Datum:
    """One point of an entry `result` or `values`."""

    entry: str
    t: int
    estimate: Estimate


@dataclass
class Pool:
    """One ensemble of the new fit, and the influences that lie on it."""

    layout: Correlator
    """Its rows are the ensemble's: those of the measured entries, or all that any result has."""

    owner: str
    """The entry that first used this ensemble."""

    is_measured: bool
    members: list[tuple[Datum, Correlator]] = field(default_factory=list)

    @property
    def block(self) -> int:
        """The longest of its members' blocks."""
        return max(number.estimate.blocks[one.ensemble] for number, one in self.members)

    def spread(self, influence: Correlator) -> Floats:
        """The influence on the pool's rows: zero where it has none, and larger to make up for it.

        The mean over the rows, and its variance, are then those over the influence's own.
        """
        rows = _rows_in(self.layout, influence)
        shared = rows >= 0
        columns = np.zeros((len(self.layout.samples), influence.samples.shape[1]))
        columns[rows[shared]] = influence.samples[shared] * (len(columns) / shared.sum())
        return columns


def pool_influences(
    numbers: Sequence[Datum], measured: dict[str, Correlator]
) -> tuple[list[Pool], list[Notice]]:
    """The pools have distinct labels. Those of the measured ensembles come first."""
    firsts = {one.ensemble: name for name, one in reversed(measured.items())}
    pools = [Pool(measured[name], name, is_measured=True) for name in reversed(firsts.values())]
    notices = _untraced_notices(numbers, measured)
    by_label = defaultdict(list, {pool.layout.ensemble: [pool] for pool in pools})
    for number in numbers:
        for influence in number.estimate.influences:
            namesakes = by_label[influence.ensemble]
            pool = next((one for one in namesakes if _overlap(one.layout, influence)), None)
            if pool is None:
                unknown = [one for one in namesakes if _may_share(one.layout, influence)]
                notices += [_unknown_notice(one.owner, number.entry) for one in unknown]
                pools.append(pool := Pool(influence, number.entry, is_measured=False))
                namesakes.append(pool)
            if influence.numbered != pool.layout.numbered:
                influence = replace(pool.layout, samples=influence.samples)
            if not pool.is_measured:
                pool.layout = _union(pool.layout, influence)
            pool.members.append((number, influence))
    taken: set[str] = set()
    for pool in pools:
        pool.layout = replace(pool.layout, ensemble=free_label(pool.layout.ensemble, taken))
        taken.add(pool.layout.ensemble)
        notices += _coverage_notices(pool)
    return pools, list(dict.fromkeys(notices))


def _comparable(one: Correlator, other: Correlator) -> bool:
    """Whether it can be told which of their configurations are the same."""
    if one.numbered != other.numbered:
        return one.exact == other.exact and one.chains == other.chains
    are_named = bool(one.chain_names and other.chain_names)
    return one.exact == other.exact and (are_named or len(one.chains) == len(other.chains))


def _may_share(one: Correlator, other: Correlator) -> bool:
    """Whether two with the same label but no common ids may still share configurations."""
    is_labelled = one.ensemble != DEFAULT_ENSEMBLE
    is_as_long = len(one.samples) == len(other.samples)
    return is_labelled or is_as_long or not _comparable(one, other)


def _keys(one: Correlator, partner: Correlator) -> Sequence[str | int]:
    """A chain's name where both have names, or else its place.

    The ensemble's part of a name, as in A|r1, counts only if both have one.
    """
    if not (one.chain_names and partner.chain_names):
        return range(len(one.chains))
    short = [name.rpartition("|")[2] for name in one.chain_names]
    are_full = all("|" in name for name in (*one.chain_names, *partner.chain_names))
    return one.chain_names if are_full or len(set(short)) < len(short) else short


def _chains(one: Correlator, partner: Correlator) -> dict[str | int, Ints]:
    """Each chain's configurations."""
    numbers = np.split(one.configurations, np.cumsum(one.chains)[:-1])
    return dict(zip(_keys(one, partner), numbers, strict=True))


def _overlap(one: Correlator, other: Correlator) -> bool:
    if one.numbered != other.numbered or not _comparable(one, other):
        return _comparable(one, other)
    ours, theirs = _chains(one, other), _chains(other, one)
    pairs = [(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()]
    return any(a[0] <= b[-1] and b[0] <= a[-1] for a, b in pairs)


def _union(layout: Correlator, other: Correlator) -> Correlator:
    chains = _chains(layout, other)
    for key, numbers in _chains(other, layout).items():
        chains[key] = np.union1d(chains.get(key, numbers), numbers)
    configurations = np.concatenate(list(chains.values()))
    names = dict(zip(_keys(other, layout), other.chain_names, strict=False))
    names |= zip(_keys(layout, other), layout.chain_names, strict=False)
    return replace(
        layout,
        samples=np.empty((len(configurations), 0)),
        chains=tuple(map(len, chains.values())),
        configurations=configurations,
        chain_names=tuple(names[key] for key in chains if isinstance(key, str)),
        chain_starts=layout.chain_starts if len(chains) == len(layout.chains) else (),
        lattice=layout.lattice if len(configurations) == len(layout.samples) else None,
    )


def _rows_in(layout: Correlator, other: Correlator) -> Ints:
    """For each row of `other`, its row in `layout`, or −1."""
    ours, rows = _chains(layout, other), []
    firsts = dict(zip(ours, np.cumsum([0, *layout.chains]), strict=False))
    for key, numbers in _chains(other, layout).items():
        found = np.full(len(numbers), -1)
        if key in ours:
            _, here, there = np.intersect1d(ours[key], numbers, return_indices=True)
            found[there] = firsts[key] + here
        rows.append(found)
    return np.concatenate(rows)


def _ends_earlier(influence: Correlator, layout: Correlator, dropped: int) -> bool:
    """Whether its file was shorter, by more than `every` and the fit's last block account for."""
    whole = _chains(layout, influence)
    return any(
        whole[key][-1] - own[-1] >= (dropped + 1) * (np.diff(own).min() if len(own) > 1 else 1)
        for key, own in _chains(influence, layout).items()
        if key in whole
    )


def _coverage_notices(pool: Pool) -> list[Notice]:
    notices, partial = [], []
    for number, influence in pool.members:
        shared, own = int(np.sum(_rows_in(pool.layout, influence) >= 0)), len(influence.samples)
        lacking = f"{pool.owner} lacks {own - shared} of the {own} configurations of {number.entry}"
        if shared < (2 if influence.numbered else own / 2):
            message = f"{lacking}. Fit both on the same configurations. {LABEL_THEM}"
            raise InputError(message, ("data", number.entry))
        if shared < own:
            message = (
                f"{lacking}, whose value is therefore shifted to that on the shared "
                f"configurations. {LABEL_THEM}."
            )
            notices.append(Notice("configurations_dropped", message))
        is_few = shared < ALIKE * len(pool.layout.samples)
        is_short = _ends_earlier(influence, pool.layout, number.estimate.dropped)
        is_long = pool.is_measured and _ends_earlier(pool.layout, influence, 0)
        if (is_few or is_short or is_long) and not influence.numbered:
            partial.append(number.entry)
    if partial:
        message = (
            f"{listing(dict.fromkeys([pool.owner, *partial]))}: they have the ensemble label "
            f"{pool.layout.ensemble} but differ in their rows, which have no configuration "
            "numbers and are paired by their position in the files. If they are not in the same "
            f"order, the correlations are wrong. {LABEL_THEM}."
        )
        notices.append(Notice("paired_by_position", message))
    return notices


def _unknown_notice(one: str, other: str) -> Notice:
    message = (
        f"{listing(dict.fromkeys([one, other]))}: data with one ensemble label is taken as "
        "independent, since its configurations cannot be matched. If it shares any, errors and "
        "p-values are wrong: redo the earlier fits on the same chains, numbered alike. "
        f"{LABEL_THEM}."
    )
    return Notice("correlation_unknown", message)


def _untraced_notices(numbers: Sequence[Datum], measured: dict[str, Correlator]) -> list[Notice]:
    """A result without influences is correlated only with those that drew the same resamples."""
    # By label: each entry, its number of rows, and the resamples that stand for them.
    users: dict[str, dict[tuple[str, int, frozenset[str]], None]] = defaultdict(dict)
    traced = [(n.entry, one) for n in numbers for one in n.estimate.influences]
    for number in numbers:
        sources = number.estimate.sources
        resamples = frozenset(key for key, one in sources.items() if one.kind == "untraced")
        for label, size in number.estimate.untraced.items():
            users[label][number.entry, size, resamples] = None
    for name, one in [*measured.items(), *traced]:
        users[one.ensemble][name, len(one.samples), frozenset()] = None
    notices = []
    pairs = (pair for own in users.values() for pair in combinations(own, 2) if pair[0][2])
    for (entry, size, resamples), (name, other_size, others) in pairs:
        if resamples == others:
            continue
        if min(size, other_size) >= ALIKE * max(size, other_size):
            other = "the other results here" if name == entry else name
            raise InputError(
                f"this result of an older release does not store its correlation with {other}, on "
                f"the same ensemble. Repeat its command with --overwrite. {LABEL_THEM}",
                ("data", entry, "result"),
            )
        notices.append(_unknown_notice(entry, name))
    return notices
