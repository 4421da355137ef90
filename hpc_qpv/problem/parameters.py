"""The settings under `parameters`, matched to the names that the models use."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.fit import Parameter
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.model.definitions import indexed_name
from hpc_qpv.problem.problem import Parameters

MAX_PARAMETERS = 500

_USUAL_START = 0.5  # of the order of a mass in lattice units
_WILDCARD = re.compile(r"[*?]")
_INDEX = re.compile(r"0|[1-9][0-9]*|[^\W\d]\w*|\*")


_UNSTATED = Parameter()


class ParameterTable:
    """A name's own entry comes before any pattern, and an earlier pattern before a later one."""

    def __init__(
        self,
        entries: Mapping[str, Parameter],
        measured: Mapping[str, float],
        coordinates: Collection[str] = (),
    ) -> None:
        """`measured` has the centres of the priors that are data, by their keys. No pattern applies
        to `coordinates`: a prior for c* is not meant for the true value of coupling[0]."""
        self._entries, self._measured, self._coordinates = entries, measured, set(coordinates)
        self._own: dict[str, str] = {}
        for key in entries:
            if (first := self._own.setdefault(plain_name(key), key)) != key:
                raise InputError(f"{first} is the same parameter. Keep one.", ("parameters", key))

    def __contains__(self, name: str) -> bool:
        return self.key(name) is not None

    def __getitem__(self, name: str) -> Parameter:
        key = self.key(name)
        return _UNSTATED if key is None else self._entries[key]

    def key(self, name: str) -> str | None:
        """The key of the entry that applies to a parameter."""
        own = name if name in self._entries else self._own.get(name)
        if own or name in self._coordinates:
            return own
        return next((key for key in self._entries if _matches(key, name)), None)

    def names(self) -> list[str]:
        return list(self._entries)

    def suggested(self, name: str) -> float | None:
        """The value that the settings point to, if any."""
        entry = self[name]
        stated = entry.prior if isinstance(entry.prior, tuple) else entry.log_prior
        centre = stated[0] if stated else self._measured.get(self.key(name) or name)
        # A product of amplitudes has a saddle at zero, which is their usual centre.
        candidates = (entry.fixed, entry.start, centre or None)
        return next((value for value in candidates if value is not None), None)

    def owner_of_prior(self, key: str, names: Collection[str]) -> str:
        """The parameter to which an entry with a measured prior applies."""
        owners = [name for name in names if self.key(name) == key]
        if len(owners) != 1:
            raise InputError(
                "a measurement is the prior of one parameter, but this entry applies to "
                f"{listing(owners) or 'none'}. Name that one.",
                ("parameters", key, "prior"),
            )
        return owners[0]

    def check_all_used(self, names: Sequence[str]) -> None:
        for key in self._entries:
            if not names_any(key, names):
                raise InputError(
                    f"no model uses this parameter. {suggestion(key, names)}Remove it, or use "
                    f"it. The models have: {listing(names) or 'no parameter'}.",
                    ("parameters", key),
                )

    def free_parameters(
        self,
        names: Sequence[str],
        guesses: Mapping[str, float],
        positive: Collection[str],
        linear: Collection[str],
    ) -> Parameters:
        rows = []
        for name in names:
            entry = self[name]
            lower, upper = entry.bounds or (0.0 if name in positive else None, None)
            bounds = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
            start = entry.start
            if start is None:
                usual = 0.3 * entry.prior[1] if isinstance(entry.prior, tuple) else _USUAL_START
                start = guesses.get(name, self.suggested(name) or usual)
                if entry.log_prior and start <= 0:
                    start = entry.log_prior[0]
                start = _inside(start, *bounds)
            rows.append((np.clip(start, *bounds), *bounds))
        starts, lowers, uppers = np.array(rows).reshape(-1, 3).T.copy()
        return Parameters(
            names=tuple(names),
            start=starts,
            lower=lowers,
            upper=uppers,
            linear=tuple(i for i, name in enumerate(names) if name in linear),
            unguided=tuple(
                i
                for i, name in enumerate(names)
                if name not in guesses and self.suggested(name) is None
            ),
        )


def check_count(n_parameters: int) -> None:
    if n_parameters > MAX_PARAMETERS:
        message = f"there are more parameters than the limit of {MAX_PARAMETERS}."
        raise InputError(f"{message} Fit fewer states or correlators.", ("fit",))


def names_any(key: str, names: Collection[str]) -> bool:
    """Whether a key under `parameters` is one of the names, or a pattern for one."""
    return key in names or any(_matches(key, name) for name in names)


def plain_name(key: str) -> str:
    """V_0_1 for V[0, 1]. Any other key stays as it is."""
    stem, indices = _split(key)
    is_one = all(map(str.isdigit, indices)) and not _WILDCARD.search(stem)
    return indexed_name(stem, indices) if is_one else key


@lru_cache(maxsize=4096)
def _matches(key: str, name: str) -> bool:
    """In V[0, j] a name or * stands for any index; elsewhere * and ? are as in a shell."""
    stem, indices = _split(key)
    if not indices:
        return bool(_WILDCARD.search(key)) and fnmatchcase(name, key)
    own_stem, *numbers = name.rsplit("_", len(indices))
    if len(numbers) != len(indices) or not all(map(str.isdigit, numbers)):
        return False
    meaning = {index: index for index in indices if index.isdigit()}
    return fnmatchcase(own_stem, stem) and all(
        index == "*" or meaning.setdefault(index, number) == number
        for index, number in zip(indices, numbers, strict=True)
    )


def _split(key: str) -> tuple[str, list[str]]:
    stem, _, rest = key.removesuffix("]").rpartition("[")
    indices = [index.strip() for index in rest.split(",")]
    is_indexed = stem and key.endswith("]") and all(map(_INDEX.fullmatch, indices))
    # As in a shell, *E[12] is E1 or E2.
    is_choice = _WILDCARD.search(stem) and len(indices) == 1 and len(indices[0]) > 1
    return (stem.rstrip(), indices) if is_indexed and not is_choice else (key, [])


def _inside(value: float, lower: float, upper: float) -> float:
    if lower < value < upper:
        return value
    if math.isfinite(lower) and math.isfinite(upper):
        return (lower + upper) / 2
    return lower + _USUAL_START if math.isfinite(lower) else upper - _USUAL_START
