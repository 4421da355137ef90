"""From lsqfit's `data` to our data entries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gvar
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.lsqfit_style.parameters import as_gvars

ARRAY_NAME = "y"


@dataclass(frozen=True)
class Series:
    """One key of lsqfit's dict of data, or its whole array."""

    key: Any
    values: NDArray[Any]
    """Samples, with the configurations first; or gvars."""

    @property
    def name(self) -> str:
        """The name of its data entry. It avoids t and period, which formulas reserve."""
        return f"y_{self.key}" if self.key in ("t", "period") else str(self.key)

    @property
    def is_averaged(self) -> bool:
        return self.values.dtype == object

    @property
    def size(self) -> int:
        return math.prod(self.values.shape[0 if self.is_averaged else 1 :])


class Data:
    def __init__(self, data: Any) -> None:
        """`data` is y, (x, y), or (x, the means, their covariance or their errors)."""
        self.x: tuple[Any, ...] = ()
        """The arguments of the fit function before p."""
        if isinstance(data, tuple):
            if len(data) not in (2, 3):
                raise InputError("expected y, (x, y) or (x, means, covariance).", ("data",))
            self.x = () if data[0] is False else data[:1]
            data = data[1] if len(data) == 2 else _gvars_of(*data[1:])
        self.is_dict = isinstance(data, Mapping)
        items = data.items() if self.is_dict else [(ARRAY_NAME, data)]
        self.series = [Series(key, _samples_or_gvars(value, key)) for key, value in items]
        if len({one.name for one in self.series}) < max(len(self.series), 1):
            raise InputError(
                "it needs at least one key, and keys that print differently.", ("data",)
            )

    @property
    def gvars(self) -> NDArray[Any]:
        averaged = [one.values.ravel() for one in self.series if one.is_averaged]
        return np.concatenate([np.empty(0, object), *averaged])

    @property
    def points(self) -> dict[str, slice]:
        """Where each series is in the flat values."""
        ends = np.cumsum([one.size for one in self.series]).tolist()
        pairs = zip(self.series, ends, strict=True)
        return {one.name: slice(end - one.size, end) for one, end in pairs}

    def axis(self, series: Series) -> list[float] | None:
        """What x holds for this series, if that is one number for each point. It labels plots."""
        x = self.x[0] if self.x else None
        x = x.get(series.key) if isinstance(x, Mapping) else x
        try:
            numbers = np.asarray(x, float)
        except (TypeError, ValueError):
            return None
        return (
            numbers.tolist()
            if numbers.shape == (series.size,) and all(np.isfinite(numbers))
            else None
        )

    def sampled_entries(self, ensemble: Any, chains: Any) -> dict[str, dict[str, Any]]:
        sampled = [one for one in self.series if not one.is_averaged]
        for argument, given in (("ensemble", ensemble), ("chains", chains)):
            keys = [one.key for one in sampled]
            if given is not None and not sampled:
                raise InputError(
                    "it is for samples, and the data are gvars. Remove it.", (argument,)
                )
            if isinstance(given, Mapping) and (odd := [key for key in given if key not in keys]):
                message = f"{listing(odd)} is not a key with samples. Those are: {listing(keys)}."
                raise InputError(message, (argument,))
        return {
            one.name: {
                "samples": _as_chains(one.values.reshape(len(one.values), -1), _own(chains, one)),
                "ensemble": _own(ensemble, one),
                "config_axis": 0,
            }
            for one in sampled
        }


def flat_values(found: Any, sizes: Mapping[Any, int], is_dict: bool) -> NDArray[Any]:
    """What a fit function returned, in the order of the data."""
    if is_dict != hasattr(found, "keys"):
        wanted = "a dict with the keys of the data" if is_dict else "an array, as the data are one"
        raise InputError(f"it must return {wanted}.", ("fcn",))
    parts = []
    for key, size in sizes.items():
        if is_dict and key not in found:
            raise InputError(f"it returns nothing for the data's key {key!r}. Add it.", ("fcn",))
        part = np.ravel(found[key] if is_dict else found)
        if len(part) not in (1, size):
            raise InputError(
                f"it returns {len(part)} values for the {size} of {key}. Fit the same points as "
                "the data hold; samples have the configurations on their first axis.",
                ("fcn",),
            )
        parts.append(np.broadcast_to(part, size))
    return np.concatenate(parts)


def _gvars_of(means: Any, spread: Any) -> Any:
    try:
        return gvar.gvar(np.asarray(means), np.asarray(spread))
    except (TypeError, ValueError) as error:
        message = f"gvar cannot join these means and errors ({error}). Give them one shape."
        raise InputError(message, ("data",)) from None


def _samples_or_gvars(value: Any, key: Any) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError:
        message = "its samples differ in length. Give an array, with the configurations first."
        raise InputError(message, ("data", str(key))) from None
    is_mean_and_error = isinstance(value, tuple) and array.shape == (2,)
    if array.dtype.kind not in "iufc" or is_mean_and_error:
        array = as_gvars(value, "data")
    if not array.size or (array.dtype != object and not array.ndim):
        raise InputError("it has no error. Give samples or gvars.", ("data", str(key)))
    return array


def _own(given: Any, series: Series) -> Any:
    return given.get(series.key) if isinstance(given, Mapping) else given


def _as_chains(samples: NDArray[Any], lengths: Sequence[int] | None) -> Any:
    if lengths is None:
        return samples
    array = np.asarray(lengths)
    if (
        array.dtype.kind not in "iu"
        or array.ndim != 1
        or array.sum() != len(samples)
        or array.min() < 1
    ):
        message = f"expected the lengths of the chains, which add up to {len(samples)}."
        raise InputError(message, ("chains",))
    return np.split(samples, np.cumsum(array)[:-1])
