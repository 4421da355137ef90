"""Gives the correlators of one ensemble the same chains and configurations in the same rows."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.data.order import MAX_NAMED, Chain

CHAIN_TAG = re.compile(r"(?<![A-Za-z])(?:rep|stream|chain|r)\d+(?![A-Za-z])")

Group = Mapping[str, list[Chain]]


def ensembles_of(chains: Group, labels: Mapping[str, str]) -> tuple[dict[str, str], list[Notice]]:
    """Each correlator's label; without one, the name in its file, if the files name several."""
    named = {name: "+".join(sorted(_ensembles(chains[name]))) for name in labels}
    named = {name: named[name] for name, label in labels.items() if label == DEFAULT_ENSEMBLE}
    found = sorted(set(named.values()) - {""})
    if len(found) < 2:
        return dict(labels), []
    if bare := [name for name, ensemble in named.items() if not ensemble]:
        raise InputError(
            f"the files name the ensembles {listing(found)}, and that of {bare[0]} names none; "
            f"set ensemble: {found[0]} or another label for it",
            ("data",),
        )
    message = (
        f"The files name the ensembles {listing(found)}, which are taken as independent. Set "
        "ensemble for each entry to confirm it, or one label for those on the same configurations."
    )
    return {**labels, **named}, [Notice("ensembles_from_files", message)]


def _ensembles(chains: list[Chain]) -> set[str]:
    return {ensemble for chain in chains for ensemble in chain.ensembles}


def paired(group: Group) -> tuple[dict[str, list[Chain]], list[Notice]]:
    """The same chains in the same order: by name, and by position where one has no names."""
    notices = []
    ensembles = sorted(_ensembles([chain for chains in group.values() for chain in chains]))
    if len(ensembles) > 1:
        message = (
            f"{listing(group, MAX_NAMED)}: read as one ensemble, though the files name "
            f"{listing(ensembles)}. If they differ, give each an entry and an ensemble label."
        )
        notices.append(Notice("ensembles_merged", message))
    group, by_files = _by_file_names(group)
    notices += by_files
    named = {name: found for name, chains in group.items() if (found := _by_name(chains))}
    common = [
        key for key in next(iter(named.values()), {}) if all(key in one for one in named.values())
    ]
    if len(ensembles) > 1 and not common:
        named = {}  # one ensemble under two names, as the user says
    if named and not common:
        raise _mismatch(f"{listing(named, MAX_NAMED)} have no Markov chain in common")
    for name, chains in named.items():
        if extra := [chain.name for key, chain in chains.items() if key not in common]:
            message = (
                f"{name}: the chain {listing(extra)} is left out, because other correlators of the "
                "ensemble lack it. Fit this one on its own to use all its chains."
            )
            notices.append(Notice("chains_dropped", message))
    kept = {name: [chains[key] for key in common] for name, chains in named.items()}
    _check_counts({**group, **kept})
    return {**group, **kept}, notices


def _by_file_names(group: Group) -> tuple[Group, list[Notice]]:
    """Chains without a name of their own go by the part of their files' names that differs."""
    tags = {
        name: own
        for name, chains in group.items()
        if not _by_name(chains) and (own := _tags([chain.pattern for chain in chains]))
    }
    first = next(iter(tags), "")
    if not (odd := [name for name, own in tags.items() if own != tags[first]]):
        return group, []
    lists = (
        f"The files of {first} are named {listing(tags[first])}, and those of {odd[0]} "
        f"{listing(tags[odd[0]])}"
    )
    common = [tag for tag in tags[first] if all(tag in own for own in tags.values())]
    # Lists that count from 0 and from 1 have names in common only by accident.
    is_recounted = {min(own) for own in tags.values()} == {"0", "1"}
    if common and len(tags) == len(group) and not is_recounted:
        lost = [tag for own in tags.values() for tag in own if tag not in common]
        message = f"{lists}; the chains are paired by these names, not by their place in the lists."
        notice = Notice("chains_paired_by_name", message)
        if lost:
            message += f" Only some entries have {listing(dict.fromkeys(lost))}, so it is left out."
            notice = Notice("chains_dropped", message)
        kept = {name: [group[name][own.index(tag)] for tag in common] for name, own in tags.items()}
        return kept, [notice]
    styles = [{re.sub(r"\d+", "0", tag) for tag in tags[name]} for name in (first, odd[0])]
    if not common and styles[0] != styles[1]:
        return group, []  # a, b and r0, r1 do not contradict each other
    message = (
        f"{lists}, but the chains are paired by their place in the lists. If they are not the "
        "same chains, the correlations are wrong: list the same ones, or give the entries "
        "different ensemble labels."
    )
    return group, [Notice("chain_names_conflict", message, affects_values=True)]


def _tags(files: list[str]) -> list[str]:
    """The part of each file's name that differs within a list; for one file, a name such as r1."""
    if len(files) == 1:
        return CHAIN_TAG.findall(files[0])[-1:]
    words = [re.findall(r"[A-Za-z]*\d+|[A-Za-z]+", file) for file in files]
    if len({len(own) for own in words}) > 1:
        return []
    differing = [column for column in zip(*words, strict=True) if len(set(column)) > 1]
    telling = [column for column in differing if len(set(column)) == len(files)]
    tags = [*telling[0]] if len(set(telling)) == 1 else []
    # In pionr0 and pionr1, only the end is the chain's.
    marked = [found[1] for tag in tags if (found := re.search(r"((?:r|rep|stream)\d+)$", tag))]
    return marked if len(set(marked)) == len(files) else tags


def _by_name(chains: list[Chain]) -> dict[str, Chain]:
    """The chains by name, without the ensemble's part. Empty unless the names are distinct."""
    found = {chain.name.rpartition("|")[2]: chain for chain in chains if chain.name}
    return found if len(found) == len(chains) else {}


def _check_counts(group: Group) -> None:
    first, *others = group
    for name in others:
        if len(group[name]) != len(group[first]):
            counts = f"{len(group[name])} Markov chains but {first} has {len(group[first])}"
            raise _mismatch(f"{name} has {counts}")


def align(group: Group) -> tuple[dict[str, list[Chain]], list[Notice]]:
    """Keep, in each set of paired chains, the configurations that all the correlators have."""
    aligned: dict[str, list[Chain]] = {name: [] for name in group}
    notices = []
    for chains in zip(*group.values(), strict=True):
        same, dropped = _common(dict(zip(group, chains, strict=True)))
        notices += dropped
        own = next((chain.name for chain in chains if chain.name), "")
        for name, chain in same.items():
            aligned[name].append(replace(chain, name=own))
    return aligned, notices


def _mismatch(problem: str) -> InputError:
    remedy = "If they are independent, give them different ensemble labels"
    return InputError(f"{problem}, though they share an ensemble. {remedy}", ("data",))


def _common(chains: dict[str, Chain]) -> tuple[dict[str, Chain], list[Notice]]:
    numbered = {name: chain.numbers for name, chain in chains.items() if chain.numbers is not None}
    bare = [name for name in chains if name not in numbered]
    common = reduce(np.intersect1d, numbered.values()) if numbered else None
    if bare:
        _check_by_position(chains, bare[0], common)
        return {name: replace(chain, numbers=common) for name, chain in chains.items()}, []
    if common is None or len(common) < min(2, *map(len, numbered.values())):
        raise _mismatch(f"{listing(chains, MAX_NAMED)} have no configurations in common")
    notices = []
    for name, numbers in numbered.items():
        if len(extra := np.setdiff1d(numbers, common)):
            message = (
                f"{name}: {len(extra)} of {len(numbers)} configurations are left out, because "
                f"other correlators of the ensemble lack them: {listing(extra, MAX_NAMED)}."
            )
            notices.append(Notice("configurations_dropped", message))
            chains[name] = chains[name].rows(np.searchsorted(numbers, common))
    return chains, notices


def _check_by_position(chains: dict[str, Chain], bare: str, common: Ints | None) -> None:
    count = len(chains[bare].samples)
    for name, chain in chains.items():
        if len(chain.samples) != count:
            counts = f"{name} has {len(chain.samples)} configurations and {bare} has {count}"
            raise _mismatch(f"{counts}, with no numbers to match them by")
        if chain.reordered or (common is not None and len(common) != count):
            raise _mismatch(
                f"the rows of {bare} have no configuration numbers and cannot be matched with "
                f"those of {name}, which were put in order by theirs"
            )
