"""Priors and data that are gvars, as lsqfit takes them, written as plain settings."""

import math
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpc_qpv.config.fields import Refusal

_LOGARITHM = re.compile(r"log\((.+)\)")


def with_gvars_written_out(parameters: Any) -> Any:
    """A gvar, as an entry or as its `prior`, gives its centre, width and correlations.

    An array `a` gives a[0], a[1], ...; the key log(a) gives a log-normal prior.
    """
    if not isinstance(parameters, Mapping):
        return parameters
    parameters = _with_starts_written_out(parameters)
    gvar = sys.modules.get("gvar")  # a user who has gvars has imported it
    if gvar is None:
        return parameters
    entries: dict[Any, Any] = {}
    for key, entry in parameters.items():
        own = entry if isinstance(entry, Mapping) else {"prior": entry}
        if not (priors := gvars_by_parameter({key: entry})):
            _add(entries, key, entry)
        for name, prior in priors.items():
            stated = {"prior": (prior.mean, prior.sdev)}
            if _LOGARITHM.fullmatch(str(key)):
                stated = {"log_prior": (math.exp(min(prior.mean, 700)), prior.sdev)}
            _add(entries, name, {**own, "prior": None, **stated})
    variables = gvars_by_parameter(parameters)
    names = list(variables)
    correlation = gvar.evalcorr(list(variables.values())) if names else ()
    for place, (name, row) in enumerate(zip(names, correlation, strict=True)):
        earlier = {names[other]: float(row[other]) for other in np.flatnonzero(row[:place])}
        entries[name]["correlation"] = earlier | (entries[name].get("correlation") or {})
    return entries


def with_values_written_out(entry: Any) -> Any:
    """`values` that are gvars give their means and their covariance."""
    gvar = sys.modules.get("gvar")
    if gvar is None or not isinstance(entry, Mapping):
        return entry
    values = np.asarray(entry.get("values"), dtype=object).ravel()
    if not (len(values) and all(isinstance(one, gvar.GVar) for one in values)):
        return entry
    for key in ("errors", "covariance"):
        if entry.get(key) is not None:
            raise Refusal(f"gvars have their own errors; remove {key}", key)
    return {**entry, "values": gvar.mean(values), "covariance": gvar.evalcov(values)}


def gvars_by_parameter(parameters: Any) -> dict[str, Any]:
    """The priors that are gvars. That under the key log(a) is the logarithm's."""
    gvar = sys.modules["gvar"]
    variables: dict[str, Any] = {}
    for key, entry in parameters.items() if isinstance(parameters, Mapping) else ():
        priors = np.asarray(entry.get("prior") if isinstance(entry, Mapping) else entry, object)
        if all(isinstance(one, gvar.GVar) for one in priors.flat):
            name = logarithm[1] if (logarithm := _LOGARITHM.fullmatch(str(key))) else key
            variables |= {f"{name}{list(at) or ''}": one for at, one in np.ndenumerate(priors)}
    return variables


def _with_starts_written_out(parameters: Mapping[Any, Any]) -> dict[Any, Any]:
    """A NumPy array of numbers holds the starts of a[0], a[1], ..."""
    entries: dict[Any, Any] = {}
    for key, entry in parameters.items():
        if isinstance(entry, np.ndarray) and entry.dtype.kind in "iuf":
            for index, start in np.ndenumerate(entry):
                _add(entries, f"{key}{list(index) or ''}", start)
        else:
            _add(entries, key, entry)
    return entries


def _add(entries: dict[Any, Any], key: Any, entry: Any) -> None:
    if key in entries:
        raise Refusal("this parameter is given twice; keep one", str(key))
    entries[key] = entry
