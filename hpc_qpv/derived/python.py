"""Python functions of data, which take each entry as an array that is indexed by time."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.python import argument_names
from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.derived.expressions import Expressions, Series
from hpc_qpv.model.callbacks import evaluate
from hpc_qpv.model.graph import Value
from hpc_qpv.model.names import DataNames
from hpc_qpv.model.python import NamedCall, defined

_LATEST_TIME = 100_000
_SOME_NUMBER = 1.2345


def by_time(name: str, values: Mapping[int, Value], setting: SettingPath) -> NDArray[Any]:
    """NaN at the times that the data lacks."""
    if min(values) < 0 or max(values) > _LATEST_TIME:
        message = f"a Python function takes {name} as an array that is indexed by time."
        raise InputError(f"{message} Bring its times near 0 with first_t.", setting)
    return np.array([values.get(t, math.nan) for t in range(max(values) + 1)], dtype=object)


def python_series(
    function: Callable[..., Any],
    data: DataNames,
    setting: SettingPath,
    period: int | None,
    expressions: Expressions,
) -> Series:
    """With an argument t, the function gives the value at that time; without, at all times."""
    names, series_of = argument_names(function), data.series_of
    sources = {name: expressions[series_of[name]] for name in names if name in series_of}
    arguments: dict[str, Any] = {
        name: by_time(name, {t: source.at(t) for t in source.times}, setting)
        for name, source in sources.items()
    }
    n_times = max(map(len, arguments.values()))
    for name in (name for name in names if name not in sources and name != "t"):
        given = {"period": period, "pi": math.pi}.get(
            name, defined(name, data.definitions, setting)
        )
        if given is None:
            raise InputError(f"its argument {name} has no value here. Remove it.", setting)
        arguments[name] = given
    if "t" in names:
        function, arguments["t"] = _AtEachTime(function, n_times), np.array(math.nan, dtype=object)
    call = NamedCall(function)
    values = call.bind(arguments)

    is_absent = np.array([isinstance(value, float) and math.isnan(value) for value in values])
    centre = expressions.evaluate(values, lambda samples: samples.mean())
    found = evaluate(call, centre, setting, undefined=())
    filled = evaluate(call, np.where(is_absent, _SOME_NUMBER, centre), setting)
    assert found is not None
    exists = np.isclose(found, found if filled is None else filled, rtol=0, atol=0, equal_nan=True)
    if not exists.any():
        raise InputError("it refers to a time outside the data. Check the indices.", setting)
    outputs = expressions.calls.write(call, values, centre, setting, len(found))
    return Series(np.flatnonzero(exists).tolist(), period, outputs.__getitem__)


class _AtEachTime:
    def __init__(self, function: Callable[..., Any], n_times: int) -> None:
        self._function, self._n_times = function, n_times

    def __call__(self, t: Any, **arguments: Any) -> list[Any]:
        """The argument `t` is the value for a time at which the function has none."""
        arrays = {name: one.view(_Times) for name, one in arguments.items() if np.ndim(one)}
        found = []
        for time in range(self._n_times):
            try:
                found.append(self._function(t=time, **(arguments | arrays)))
            except IndexError:
                found.append(t)
        return found


class _Times(np.ndarray[Any, Any]):
    """An array by time, in which a negative index is missing data and does not wrap around."""

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice | tuple) and np.any(np.asarray(index) < 0):
            raise IndexError(index)
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]
