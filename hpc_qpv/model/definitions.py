"""The settings under `define`: constants and named pieces, which every formula may use."""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Self

from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.model.graph import RESERVED_NAMES
from hpc_qpv.model.syntax import Syntax, indices_of, sum_indices

GIVEN_NAMES = ("t", "x", "period", "pi")
_ANY_OPERATOR = "ǂ"
"""A letter that stands for {i} or {j}, and occurs in no real name."""


def indexed_name(stem: str, indices: Iterable[int | str]) -> str:
    """V[0, 1] is named V_0_1."""
    return "_".join([stem, *map(str, indices)])


def split_name(name: str) -> tuple[str, list[int]]:
    """V and [0, 1] for V_0_1."""
    stem, *parts = name.split("_")
    indices: list[int] = []
    while parts and re.fullmatch(r"[0-9]{1,16}", parts[-1]):
        indices.insert(0, int(parts.pop()))
    return "_".join([stem, *parts]), indices


@dataclass(frozen=True)
class Definition:
    key: str
    stem: str
    indices: tuple[int | str, ...]
    """Each is the one value that it is defined for, or a name that stands for any."""

    text: str

    @cached_property
    def variables(self) -> dict[str, int]:
        """The place of each index that is a name."""
        return {name: place for place, name in enumerate(self.indices) if isinstance(name, str)}

    @cached_property
    def body(self) -> Syntax:
        return Syntax(self.text, ("define", self.key), self.variables.keys())

    @property
    def is_item(self) -> bool:
        """Whether it comes from a list, beyond whose end there are no parameters."""
        return bool(self.indices) and "[" not in self.key

    @property
    def head(self) -> str:
        return f"{self.stem}{list(self.indices)}" if self.is_item else self.key

    def covers(self, indices: Sequence[int]) -> bool:
        pairs = zip(self.indices, indices, strict=True)
        return all(isinstance(own, str) or own == index for own, index in pairs)


class Definitions:
    def __init__(self, definitions: Iterable[Definition] = ()) -> None:
        self._all = sorted(definitions, key=lambda one: len(one.variables))
        self._named = {
            indexed_name(one.stem, one.indices): one for one in self._all if not one.variables
        }
        self._by_stem: dict[str, list[Definition]] = {}
        for one in self._all:
            self._by_stem.setdefault(one.stem, []).append(one)

    @classmethod
    def read(cls, define: Mapping[str, object]) -> Self:
        """From the section `define` of the settings."""
        found: dict[str, Definition] = {}
        for one in (one for key, value in define.items() for one in _definitions(key, value)):
            key = one.key
            shape = indexed_name(one.stem, (i if isinstance(i, int) else "*" for i in one.indices))
            if (first := found.setdefault(shape, one)) is not one:
                raise InputError(f"{first.key} defines this already. Keep one.", ("define", key))
            _for_any_element(one.text, ("define", key), one.variables.keys())
        return cls(found.values())

    def without(self, names: Collection[str]) -> Self:
        """The definitions without these names, which a formula uses for data or the like."""
        return type(self)(one for one in self._all if one.stem not in names)

    def of_element(self, operators: Sequence[str]) -> Self:
        """The definitions for the model of one element of a matrix."""
        return type(self)(
            replace(one, text=with_operators(one.text, operators)) if "{" in one.text else one
            for one in self._all
        )

    def find(self, stem: str, indices: Sequence[int]) -> Definition | None:
        """A definition for these very indices comes before a general one."""
        covering = (
            one
            for one in self.with_stem(stem)
            if len(one.indices) == len(indices) and one.covers(indices)
        )
        return self._named.get(indexed_name(stem, indices)) or next(covering, None)

    def with_stem(self, stem: str) -> list[Definition]:
        return self._by_stem.get(stem, [])

    def free_names(self, syntax: Syntax) -> list[str]:
        """The names that a formula leaves open, those of the definitions it uses included."""
        names: dict[str, None] = {}
        seen: set[tuple[Definition, frozenset[str]]] = set()
        pending = list(reversed(syntax.names.items()))
        while pending:
            (name, is_indexed), unknowns = pending.pop()
            if name in unknowns:
                continue
            used = self.with_stem(name) if is_indexed else [*filter(None, [self.find(name, ())])]
            if not used:
                names[name] = None
            pending += [
                (use, unknowns | own)
                for one in used
                if (one, unknowns) not in seen
                for use, own in reversed(one.body.names.items())
            ]
            seen |= {(one, unknowns) for one in used}
        return list(names)

    def used_by(self, texts: Iterable[str]) -> set[str]:
        """The keys of the definitions that some texts name, directly or through others."""
        used: set[Definition] = set()
        pending: list[Syntax] = []
        for text in texts if self._all else ():
            with suppress(InputError):  # it may be the name of a model or of a file
                pending.append(_for_any_element(text, ()))
        while pending:
            names = [name for name, _ in pending.pop().names]
            stems = {split_name(name)[0] for name in names}
            # A placeholder on its own would match everything.
            words = [name for name in names if _ANY_OPERATOR in name and name != _ANY_OPERATOR]
            patterns = [word.replace(_ANY_OPERATOR, "*") for word in words]
            for one in self._all:
                is_named = split_name(one.stem)[0] in stems or any(
                    fnmatchcase(indexed_name(one.stem, one.indices), own) for own in patterns
                )
                if is_named and one not in used:
                    used.add(one)
                    pending.append(_for_any_element(one.text, (), one.variables.keys()))
        return {one.key for one in used}

    @cached_property
    def index_names(self) -> set[str]:
        """The index names of the definitions, and of the sums in them."""
        return {name for one in self._all for name in (*one.variables, *sum_indices(one.text))}


NO_DEFINITIONS = Definitions()


def with_operators(text: str, operators: Sequence[str]) -> str:
    for mark, operator in zip(("{i}", "{j}"), operators, strict=False):
        text = text.replace(mark, operator)
    return text


def _for_any_element(text: str, setting: SettingPath, bound: Set[str] = frozenset()) -> Syntax:
    return Syntax(with_operators(text, (_ANY_OPERATOR,) * 2), setting, bound)


def _definitions(key: str, value: object) -> Iterator[Definition]:
    """A list defines an element for each of its items, and a list of lists takes two indices."""
    if not isinstance(value, list | tuple):
        yield _definition(key, str(value))
        return
    if "[" in key:
        raise InputError(
            "a list gets its index automatically, from 0. Remove the index.", ("define", key)
        )
    for index, item in enumerate(value):
        for one in _definitions(key, item):
            yield replace(one, indices=(index, *one.indices))


def _definition(key: str, text: str) -> Definition:
    setting = ("define", key)
    expected = "expected a name such as N, or one with indices such as E[n], E[0] or V[i, j]."
    try:
        head = Syntax(key, setting).tree
    except InputError:
        reserved = f"{key} is a function. Choose another name."
        raise InputError(reserved if key in RESERVED_NAMES else expected, setting) from None
    name = head.value if isinstance(head, ast.Subscript) else head
    indices: list[int | str] = []
    for index in indices_of(head):
        match index:
            case ast.Constant(int(own)) | ast.Name(own) if isinstance(own, int) or (
                own not in indices
            ):
                indices.append(own)
            case _:
                raise InputError(f"{expected} Each index has a name of its own.", setting)
    if not isinstance(name, ast.Name):
        raise InputError(expected, setting)
    if name.id in GIVEN_NAMES:
        raise InputError(f"{name.id} is a reserved name in formulas. Choose another.", setting)
    return Definition(key, name.id, tuple(indices), text)
