"""A result that also has the attributes which lsqfit scripts read."""

from functools import cached_property
from typing import Any

import gvar
import numpy as np

from hpc_qpv.estimates.gvars import by_prior_keys, description_of
from hpc_qpv.result import Result


class _WithPValues:
    """lsqfit's `fit.p` holds the parameters, and ours the p-values. This serves as both."""

    p_values: Any = None

    def __getattr__(self, name: str) -> Any:
        if name not in (self.p_values or ()):
            raise AttributeError(f"fit.p has no attribute {name!r}")
        return self.p_values[name]

    def _is_p_value(self, key: Any) -> bool:
        return isinstance(key, str) and key in (self.p_values or ())


class _Dict(_WithPValues, gvar.BufferDict):  # type: ignore[misc]
    def __getitem__(self, key: Any) -> Any:
        if self._is_p_value(key) and not self.has_dictkey(key):
            return self.p_values[key]
        return super().__getitem__(key)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return gvar.BufferDict, (gvar.BufferDict(self),)


class _Array(_WithPValues, np.ndarray[Any, Any]):
    """An array whose slices and results of arithmetic are plain arrays."""

    def __getitem__(self, key: Any) -> Any:
        return self.p_values[key] if self._is_p_value(key) else np.asarray(self)[key]

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class LsqfitResult(Result):
    fmt_values = staticmethod(gvar.fmt_values)
    fmt_errorbudget = staticmethod(gvar.fmt_errorbudget)

    @cached_property
    def _parameters(self) -> Any:
        found = by_prior_keys(self.to_gvar(), self._record.settings, only_fitted=True)
        if description_of(self._record.settings)["p_is_dict"]:
            return gvar.BufferDict(found)
        return np.asarray(*found.values())

    @cached_property
    def p(self) -> Any:
        plain = self._parameters
        both = plain.view(_Array) if isinstance(plain, np.ndarray) else _Dict(plain)
        both.p_values = self["p"]
        return both

    @property
    def pmean(self) -> Any:
        return gvar.mean(self._parameters)

    @property
    def psdev(self) -> Any:
        return gvar.sdev(self._parameters)

    @property
    def cov(self) -> Any:
        return gvar.evalcov(self._parameters.flat[:])

    @property
    def chi2(self) -> float:
        return self["q2"]

    @property
    def Q(self) -> float | None:
        """The p-value to quote, and not that of χ²."""
        return self["p"] and self["p"].recommended.value

    @property
    def logGBF(self) -> float | None:
        return self["log_gbf"]

    def format(self, *_: Any, **__: Any) -> str:
        """The summary. lsqfit's arguments only choose how its own is laid out."""
        return repr(self)
