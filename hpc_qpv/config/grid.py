"""Named cases and axes, expanded into labelled settings. Scans and studies both use this."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel

from hpc_qpv.config.load import with_overrides
from hpc_qpv.core.diagnostics import InputError, SettingPath

S = TypeVar("S", bound=BaseModel)
Changes = Mapping[str, Any]
"""Values by dotted key. None unsets a key."""
Combinations = Iterator[dict[str, Any]]

MAX_EXAMINED = 10
"""The combinations that are examined for meaningful ones, as a multiple of the limit."""


@dataclass(frozen=True)
class Variant(Generic[S]):
    """One combination of a case and the values of its axes."""

    case: str
    """Empty where there are no cases."""
    values: dict[str, Any]
    settings: S | InputError
    """The validated settings; or the error, if this combination is invalid."""


class Grid(Generic[S]):
    """Each case changes the settings, and then every combination of its axes does.

    A subclass says where the axes are, and may give keys a meaning of its own.
    """

    limit: ClassVar[int]
    setting: ClassVar[SettingPath]
    """Where the input gives the axes."""

    def axes(self, case: str, settings: S) -> Mapping[str, Sequence[Any]]:
        """The values of each axis, by its key, given a case's settings."""
        raise NotImplementedError

    def meaningful(self, case: str, settings: S, every: Combinations) -> Combinations:
        """The combinations to keep."""
        return every

    def with_case(self, case: str, settings: S, changes: Changes) -> S:
        return with_overrides(settings, changes)

    def with_values(self, case: str, settings: S, values: Changes) -> S:
        return with_overrides(settings, values)

    def expand(self, settings: S, cases: Mapping[str, Changes | None]) -> list[Variant[S]]:
        """All variants in order: the case varies slowest, then the first axis, and so on."""
        planned: list[tuple[str, S, dict[str, Any]]] = []
        for case, changes in (cases or {"": None}).items():
            with naming(case):
                own = self.with_case(case, settings, changes or {})
                room = self.limit - len(planned)
                planned += [(case, own, values) for values in self._combinations(case, own, room)]
        return [self._variant(*each) for each in planned]

    def _combinations(self, case: str, settings: S, room: int) -> list[dict[str, Any]]:
        axes = self.axes(case, settings)
        message = f"too many combinations: the limit is {self.limit:,}. List fewer values."
        if math.prod(map(len, axes.values())) > MAX_EXAMINED * self.limit:
            raise InputError(message, self.setting)
        every = (dict(zip(axes, one, strict=True)) for one in itertools.product(*axes.values()))
        found = list(itertools.islice(self.meaningful(case, settings, every), room + 1))
        if len(found) > room:
            raise InputError(message, self.setting)
        return found

    def _variant(self, case: str, settings: S, values: dict[str, Any]) -> Variant[S]:
        try:
            return Variant(case, values, self.with_values(case, settings, values))
        except InputError as error:
            return Variant(case, values, error)


@contextmanager
def naming(case: str) -> Iterator[None]:
    """Add the case to the message of an error."""
    try:
        yield
    except InputError as error:
        if not case:
            raise
        raise InputError(f"{error} (in the case {case!r})", error.setting) from None
