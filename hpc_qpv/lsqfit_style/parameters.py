"""From lsqfit's `prior` and `p0` to our parameters, and back to the `p` that its functions take."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gvar
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.model.definitions import indexed_name

ARRAY_STEM = "p"


@dataclass(frozen=True)
class Group:
    """One key of lsqfit's dict of parameters, or its whole array."""

    key: Any
    stem: str
    """Our names are stem_0, stem_1, …"""

    shape: tuple[int, ...]
    is_log: bool = False
    """Whether the key stands for the logarithm of our parameters."""

    @property
    def names(self) -> list[str]:
        return [indexed_name(self.stem, index) for index in np.ndindex(self.shape)]

    def described(self, *, is_fitted: bool) -> dict[str, Any]:
        """The description that `estimates.gvars.by_prior_keys` reads."""
        where = {"key": _as_json(self.key), "names": self.names, "shape": list(self.shape)}
        return where | {"log": self.is_log, "fitted": is_fitted}


class Layout:
    """The flat parameters in lsqfit's order, as the dict or the array that a function takes."""

    def __init__(self, template: Any, with_log_priors: bool) -> None:
        """With `with_log_priors`, the parameter behind log(a) is a, as with `log_prior`."""
        self.is_dict = isinstance(template, Mapping)
        items = template.items() if self.is_dict else [(ARRAY_STEM, template)]
        self.groups = [_group(key, np.shape(value), with_log_priors) for key, value in items]
        self.names = [name for group in self.groups for name in group.names]
        self.is_log = np.array([group.is_log for group in self.groups for _ in group.names], bool)
        self._zeros = gvar.BufferDict({group.key: np.zeros(group.shape) for group in self.groups})

    def p(self, flat: NDArray[Any]) -> Any:
        flat = flat.copy()
        flat[self.is_log] = np.log(flat[self.is_log])
        if self.is_dict:
            return gvar.BufferDict(self._zeros, buf=flat)
        return flat.reshape(self.groups[0].shape)

    def transformed(self) -> Iterator[tuple[Group, Group, Callable[[Any], Any]]]:
        """For each key f(a): its own group, that of a, and the inverse of f."""
        for group in self.groups:
            if distribution := _distribution(group.key):
                function, inner = distribution
                inverse = partial(_inverse, gvar.BufferDict.invfcn[function])
                yield group, Group(inner, inner, group.shape), inverse


def as_gvars(given: Any, argument: str) -> Any:
    """A BufferDict or an array, from whatever gvar takes, such as "0.5(2)"."""
    try:
        found = gvar.gvar(gvar.BufferDict(_each_as_gvars(given)) if _is_dict(given) else given)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"gvar cannot read it ({error}). Give gvars.", (argument,)) from None
    return found if _is_dict(found) else np.asarray(found)


def as_numbers(p0: Any) -> Any:
    try:
        if _is_dict(p0):
            return {key: np.asarray(gvar.mean(value), float) for key, value in p0.items()}
        return np.asarray(gvar.mean(p0), float)
    except (TypeError, ValueError):
        raise InputError("expected numbers, in an array or a dict.", ("p0",)) from None


def starts_of(layout: Layout, p0: Any) -> tuple[dict[str, float], list[Any]]:
    """The starts by name, and the keys of `p0` that are no parameters.

    As in lsqfit, `p0` may hold fewer or more elements than the prior.
    """
    if _is_dict(p0) != layout.is_dict:
        raise InputError("p0 and prior must both be dicts or both be arrays.", ("p0",))
    unused = dict(p0) if layout.is_dict else {ARRAY_STEM: p0}
    starts = {}
    for group in (group for group in layout.groups if group.key in unused):
        own = unused.pop(group.key)
        if own.ndim != len(group.shape):
            shapes = f"the shape {own.shape}, and its prior {group.shape}"
            raise InputError(f"{group.key} has {shapes}. Give both the same axes.", ("p0",))
        for index in np.ndindex(*np.minimum(own.shape, group.shape).astype(int)):
            start = np.exp(own[index]) if group.is_log else own[index]
            starts[indexed_name(group.stem, index)] = float(start)
    return starts, list(unused)


def _group(key: Any, shape: tuple[int, ...], with_log_priors: bool) -> Group:
    function, inner = _distribution(key) or (None, None)
    if function == "log" and with_log_priors:
        return Group(key, str(inner), shape, is_log=True)
    return Group(key, str(key), shape)


def _distribution(key: Any) -> tuple[str, str] | None:
    """f and a for f(a), where gvar knows the distribution f."""
    parts = gvar.BufferDict.extension_pattern.match(key) if isinstance(key, str) else None
    return (parts[1], parts[2]) if parts and parts[1] in gvar.BufferDict.invfcn else None


def _inverse(function: Callable[[Any], Any], flat: NDArray[Any]) -> NDArray[Any]:
    return np.ravel(function(flat))


def _each_as_gvars(given: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: gvar.gvar(value) for key, value in given.items()}


def _is_dict(value: Any) -> bool:
    return isinstance(value, Mapping)


def _as_json(key: Any) -> Any:
    """A list stands for a tuple."""
    if isinstance(key, tuple):
        return [_as_json(part) for part in key]
    key = key.item() if isinstance(key, np.generic) else key
    return key if key is None or isinstance(key, str | int | float) else str(key)
