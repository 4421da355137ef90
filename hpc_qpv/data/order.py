"""Monte Carlo order: chains sorted by configuration number."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice, listing

MAX_NAMED = 6
SHORTEST_STREAM = 4
SOURCE_POSITION = re.compile(r"(?<![a-z])(?:s?[txyz]|t_?src|src|source)[_=]?(\d{1,18})", re.I)


@dataclass(frozen=True)
class Chain:
    """One Markov chain of one correlator."""

    samples: Floats
    times: Ints
    """The time of each column."""

    extent: Ints
    """All the times that are stored, of which a large file is read only in part."""

    numbers: Ints | None
    origin: str
    guessed: Columns | None = None
    """The roles of a table's columns, where nothing but their positions gave the times."""

    reordered: bool = False
    counted: bool = False
    """Its numbers are only positions in the file."""

    name: str = ""
    ensembles: frozenset[str] = frozenset()
    """The chain's name and the ensemble's are those in the file, if it has them."""

    remarks: str = ""
    coordinate: Floats | None = None
    pattern: str = ""
    """Its file or glob, as the input has it."""

    def rows(self, kept: Ints) -> Self:
        numbers = None if self.numbers is None else self.numbers[kept]
        return replace(self, samples=self.samples[kept], numbers=numbers)


def joined(parts: Sequence[Chain], origin: str) -> Chain:
    """Join the pieces of one chain. It has configuration numbers if all the pieces do."""
    own = [part.numbers for part in parts if part.numbers is not None]
    return replace(
        parts[0],
        samples=np.concatenate([part.samples for part in parts]),
        numbers=np.concatenate(own) if len(own) == len(parts) else None,
        origin=origin,
        ensembles=frozenset().union(*(part.ensembles for part in parts)),
    )


def numbers_in(names: Sequence[str]) -> Ints | None:
    """The configuration number in each name: the digits that differ. None where none do."""
    groups = [[int(digits) for digits in re.findall(r"\d{1,18}", name)] for name in names]
    if len({len(group) for group in groups}) > 1:
        counts = [len(group) for group in groups]
        odd = names[counts.index(min(counts, key=counts.count))]
        raise InputError(f"{odd} is not named like the others; narrow the pattern or remove it")
    varying = {column for column in zip(*groups, strict=True) if len(set(column)) > 1}
    varying = (varying - _source_positions(names)) or varying
    distinct = [column for column in varying if len(set(column)) == len(column)]
    candidates = distinct or list(varying)
    if len(candidates) > 1:
        raise InputError(
            f"several numbers vary among {listing(names, 3)}, so their order is not clear; give a "
            "list with one pattern for each chain, in which only the configuration varies. To "
            "average the files of one configuration, write {source} for the part of the name "
            "that differs"
        )
    return np.array(candidates[0], np.int64) if candidates else None


def _source_positions(names: Sequence[str]) -> set[tuple[int, ...]]:
    """The numbers behind a letter or a word for the source's place, as in corr.500.t12.h5."""
    found = [SOURCE_POSITION.findall(name) for name in names]
    return {tuple(map(int, column)) for column in zip(*found, strict=False)}


def streams_in(names: Sequence[str]) -> list[str]:
    """The letters that differ, as in a.100, b.105, a.110, where they mark interleaved chains.

    Numbers that recur are left to be refused: the letters may mark sources, or channels.
    """
    letters = [re.sub(r"\d+", "", name) for name in names]
    distinct, counts = np.unique(letters, return_counts=True)
    if len(distinct) < 2 or counts.min() < SHORTEST_STREAM:
        return []
    numbers = numbers_in(names)
    if numbers is None or len(set(numbers)) < len(names):
        return []
    in_turn = np.array(letters)[np.argsort(numbers)]
    if np.sum(in_turn[1:] != in_turn[:-1]) < len(distinct):
        return []  # one goes on where the other ends
    start = len(os.path.commonprefix(letters))  # noqa: RUF071
    end = len(os.path.commonprefix([own[start:][::-1] for own in letters]))  # noqa: RUF071
    return [own[start : len(own) - end] or "-" for own in letters]


def refuse_duplicates(numbers: Ints, names: Sequence[str] = ()) -> None:
    distinct, counts = np.unique(numbers, return_counts=True)
    if (counts > 1).any():
        twice = distinct[counts > 1]
        where = [name for name, number in zip(names, numbers, strict=False) if number == twice[0]]
        raise InputError(
            f"duplicate configuration {listing(twice, MAX_NAMED)}"
            + (f" (in {listing(where, 3)})" if where else "")
            + "; keep one of each, or list separate chains as separate files"
            + ". To average them, write {source} in the pattern for what differs"
            * (len(set(where)) > 1)
        )


def in_order(chain: Chain) -> tuple[Chain, list[Notice]]:
    if chain.numbers is None:
        return chain, []
    refuse_duplicates(chain.numbers)
    notices = []
    if (backwards := np.diff(chain.numbers) < 0).any():
        at = int(backwards.argmax())
        message = (
            f"sorted by configuration number, which changed the order "
            f"({chain.numbers[at + 1]} came after {chain.numbers[at]})."
        )
        notices.append(Notice("configurations_sorted", message))
        chain = replace(chain.rows(np.argsort(chain.numbers)), reordered=True)
    return chain, notices + _spacing(np.asarray(chain.numbers))


def _spacing(numbers: Ints) -> list[Notice]:
    steps = np.diff(numbers)
    strides, counts = np.unique(steps, return_counts=True)
    if len(strides) < 2:
        return []
    stride = strides[counts.argmax()]
    odd = np.flatnonzero(steps != stride)
    places = listing((f"{numbers[at]} to {numbers[at + 1]}" for at in odd), MAX_NAMED)
    effect = "Blocks and autocorrelation times count samples, as if they were evenly spaced."
    if (steps % stride).any():
        message = f"configurations are mostly {stride} apart, but not from {places}. {effect}"
        return [Notice("uneven_stride", message)]
    missing = (steps // stride - 1).sum()
    message = f"gaps in the configurations, {missing} missing at stride {stride}: {places}."
    return [Notice("configuration_gaps", f"{message} {effect}")]
