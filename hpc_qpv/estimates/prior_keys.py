"""The gvars of a `nonlinear_fit`, under the keys of its prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def description_of(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """What `nonlinear_fit` stored of its parameters; empty for any other result."""
    models = (entry.get("model") for entry in settings.get("fit", {}).values())
    return next((one for one in models if isinstance(one, Mapping) and "keys" in one), {})


def by_prior_keys(
    gvars: Mapping[str, Any], settings: Mapping[str, Any], only_fitted: bool = False
) -> dict[Any, Any]:
    """Arrays of the prior's shapes. Unless `only_fitted`, also a for f(a), and the functions."""
    found = {}
    for one in description_of(settings).get("keys", ()):
        if (one["fitted"] or not only_fitted) and all(name in gvars for name in one["names"]):
            array = np.array([gvars[name] for name in one["names"]], dtype=object)
            array = np.log(array) if one["log"] else array
            found[_key(one["key"])] = array.reshape(one["shape"])[()]
    return found


def _key(stored: Any) -> Any:
    return tuple(map(_key, stored)) if isinstance(stored, list) else stored
