"""What every reader returns: the correlators of a file, as the file holds them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.tables import Columns, Where
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath, listing

NO_KEY = ""
"""The key of the one correlator in a format that has no names."""


@dataclass(frozen=True)
class Options:
    """What the settings tell a reader."""

    format: str | None = None
    decimal: str | None = None
    columns: Columns | None = None
    one_of_many: bool = False
    """The file is one match of a glob, and so holds one configuration."""

    where: Where | None = None
    key: str | None = None
    times_in_rows: bool | None = None
    """Whether a table's rows are times; None if the settings name no axis."""

    column: str | None = None
    """The column of a long table that `key` names."""


@dataclass(frozen=True)
class Stored:
    values: Any
    """An array, or what slices like one and reads only then."""

    has_configurations: bool = True
    """Whether the configurations have an axis; if not, the array is one configuration."""

    config_axis: int = 0
    is_reversed: bool = False
    """Whether its writer counts the axes from the other end, as MATLAB does."""

    times: Ints | None = None
    coordinate: Floats | None = None
    """What the file has in place of times, if that is not whole. The times then count from 0."""

    numbers: Ints | None = None
    """The configurations' numbers, where the file has them."""

    chains: Sequence[str] = ()
    """For each configuration the name of its Markov chain, where the file has one."""

    ensembles: frozenset[str] = frozenset()
    """The names that the file gives to the ensemble: one, unless it mixes several."""

    description: str = ""
    remarks: str = ""
    """What the file says of the data in its own words: comments, titles and attributes."""

    columns: Columns | None = None
    """The roles of a table's columns, as they were given or recognised."""

    series: tuple[str, ...] = ()
    """The names of a long table's columns of measurements, where its header singles none out."""

    resampled: Literal["jackknife", "bootstrap", False] | None = None
    """The kind of resamples, as inferred from the errors that the file gives beside them."""

    notices: tuple[Notice, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """A file of one configuration counts its axes as if the files were stacked on axis 0."""
        return (*(() if self.has_configurations else (1,)), *self.values.shape)

    @property
    def knows_configurations(self) -> bool:
        """Whether the file's layout leaves no doubt of their axis."""
        return not self.has_configurations or self.numbers is not None or self.times is not None


class MissingKey(InputError):
    """The file is valid, but lacks the requested key."""


@dataclass(frozen=True)
class Contents:
    """The correlators of an open file. Nothing is listed or parsed until it is asked for."""

    keys: Callable[[], list[str]]
    find: Callable[[str], Stored | None]
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """What the file says of each key, such as gamma_snk=Gamma5."""

    default: Callable[[], Stored] | None = None
    """What is read without a key, where that does not follow from the keys."""

    @classmethod
    def of(cls, readers: Mapping[str, Callable[[], Stored]]) -> Self:
        return cls(lambda: list(readers), lambda key: readers[key]() if key in readers else None)

    @classmethod
    def of_parts(
        cls,
        readers: Mapping[str, Callable[[], Stored | None]],
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """For keys whose parts are separated by slashes.

        Any parts that identify one may be given.
        """

        def find(key: str) -> Stored | None:
            if key in readers:
                return readers[key]()
            wanted = key.strip("/").split("/")
            ranks = {
                k: _closeness(wanted, k.split("/"), contents.labels.get(k, ())) for k in readers
            }
            best = max([1, *ranks.values()])
            found = [k for k, rank in ranks.items() if rank == best]
            if len(found) > 1:
                message = f"{key} is not unique; set key to one of {contents.listed(found)}"
                raise InputError(message, ("key",))
            return readers[found[0]]() if found else None

        contents = cls(lambda: list(readers), find, labels or {})
        return contents

    def listed(self, keys: Sequence[str]) -> str:
        return listing(
            f"{key} ({' '.join(self.labels[key])})" if self.labels.get(key) else key for key in keys
        )

    def pick(self, key: str | None) -> Stored:
        if key is None and self.default:
            return self.default()
        if key is not None and (stored := self.find(key) or self._by_pattern(key)):
            return stored
        keys = self.keys()
        if not keys:
            raise InputError("it holds no numerical data")
        if key is None and len(keys) == 1 and (stored := self.find(keys[0])):
            return stored
        if key is None:
            listed = self.listed(keys)
            raise InputError(f"it holds {len(keys)} correlators; set key to one of {listed}")
        if keys == [NO_KEY]:
            raise InputError("it holds one correlator, with no name; remove key", ("key",))
        message = f"it has no key {key}. {suggestion(key, keys)}It holds: {self.listed(keys)}"
        raise MissingKey(message, ("key",))

    def _by_pattern(self, key: str) -> Stored | None:
        """A * stands for what differs between files. Several matches become a new axis."""
        if "*" not in key:
            return None
        pattern = re.compile("(.*/)?" + "[^/]*".join(map(re.escape, key.strip("/").split("*"))))
        names = sorted(filter(pattern.fullmatch, self.keys()), key=_with_padded_numbers)
        found = [stored for name in names if (stored := self.find(name))]
        if len(found) < 2:
            return found[0] if found else None
        if any(one.has_configurations or one.shape != found[0].shape for one in found):
            raise InputError(
                f"{key} is not unique; set key to one of {self.listed(names)}", ("key",)
            )
        return replace(found[0], values=np.stack([one.values[...] for one in found], axis=-1))


Reader = Callable[[Options], Contents]
"""A file that is parsed as far as no setting matters."""


def _with_padded_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _closeness(wanted: list[str], path: list[str], labels: Sequence[str]) -> int:
    """2 if the parts are the end of the path, 1 if they occur in order, and else 0.

    A part may also be a label, or a name that is the value of a label or of a part. A number is a
    position in a list, so it belongs to the part before it.
    """
    if path[-len(wanted) :] == wanted:
        return 2

    def is_it(part: str, own: str) -> bool:
        return part == own or (part == own.partition("=")[2] and part.isidentifier())

    def goes_on(parts: list[str], at: int, label: int, follows_path: bool) -> bool:
        if not parts:
            return True
        part, rest = parts[0], parts[1:]
        if "=" in part:  # it has its own name, so its place does not matter
            return part in (*path, *labels) and goes_on(rest, at, label, False)
        end = at + 1 if follows_path and part.isdecimal() else len(path)
        in_path = (i for i in range(at, min(end, len(path))) if is_it(part, path[i]))
        in_labels = (i for i in range(label, len(labels)) if is_it(part, labels[i]))
        return any(goes_on(rest, i + 1, label, True) for i in in_path) or any(
            goes_on(rest, at, i + 1, False) for i in in_labels
        )

    return int(goes_on(wanted, 0, 0, False))


@contextmanager
def about(subject: object = None, setting: SettingPath = ()) -> Iterator[None]:
    """Prefix any error raised inside with its subject, and place it under a setting."""
    try:
        yield
    except InputError as error:
        error.args = (f"{subject}: {error}" if subject else str(error),)
        error.setting = (*setting, *error.setting)
        raise
