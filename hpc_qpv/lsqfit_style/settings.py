"""From the arguments of `nonlinear_fit` to an ordinary input."""

import numbers
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gvar
import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.config.fields import shown, suggestion
from hpc_qpv.config.python import JointFunction
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.estimates.gvars import come_from
from hpc_qpv.lsqfit_style.data import Data, flat_values
from hpc_qpv.lsqfit_style.parameters import Group, Layout, as_gvars, as_numbers, starts_of
from hpc_qpv.model.callbacks import evaluate

USUAL_SVDCUT = 1e-12
"""lsqfit's default."""

POOL = "correlated_gvars"
"""The data entry for gvars that are correlated across keys."""

_BOOTSTRAP = ("replicas", "block", "seed", "outer")
_SECTIONS = (
    *("errors", "calibration", "tail", "gamma", "bin", "bootstrap", "covariance", "output"),
    "tracing",
)
_OTHERS = ("data", "udata", "fcn", "prior", "p0", "svdcut", "ensemble", "chains", "functions")
_OF_THE_FITTER = (
    *("tol", "maxit", "fitter", "linear", "debug", "extend", "alg", "solver", "scaler"),
    *("factor_up", "factor_down", "avmax", "method", "tr_solver", "x_scale"),
)
_NO_NOISE = "the bootstrap gives the true p-value without added noise. Remove it."
_REFUSED = {
    **dict.fromkeys(("noise", "add_svdnoise", "add_priornoise"), _NO_NOISE),
    "eps": "this regulator is not available. Use svdcut, or covariance='shrinkage'.",
    "bounds": "this is not available. Use a uniform prior, or hpc_qpv.run with bounds.",
    "loss": "only the sum of squares is minimised. Remove it.",
}


def settings_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """An argument that is None counts as left out."""
    given = {name: value for name, value in arguments.items() if value is not None}
    unused = list(_unused(given))
    if ("data" in given) == ("udata" in given):
        raise InputError("Give either data or udata.")
    if not callable(fcn := given.get("fcn")):
        raise InputError(f"expected the fit function, not {shown(fcn)}.", ("fcn",))
    data = Data(given.get("data", given.get("udata")))
    parameters = _Parameters.of(given, data, unused)
    layout = parameters.layout
    functions, groups = _functions(given.get("functions", {}), parameters)
    description = {
        "name": getattr(fcn, "__qualname__", type(fcn).__qualname__),
        "p_is_dict": layout.is_dict,
        "keys": [group.described(is_fitted=True) for group in layout.groups]
        + [group.described(is_fitted=False) for group in groups],
    }
    sizes = {one.key: one.size for one in data.series}
    flat = partial(_flat_model, fcn, data.x, layout, sizes, data.is_dict)
    gvars = [*data.gvars, *parameters.priors]
    notices = _unused_notices(unused) + _shared_sample_notices(data, given.get("ensemble"), gvars)
    model = JointFunction(flat, layout.names, data.points, description, notices)
    entries, fit = _entries(data, parameters, given, model)
    bootstrap = {name: given[name] for name in _BOOTSTRAP if name in given}
    return {name: given[name] for name in _SECTIONS if name in given} | {
        "data": entries,
        "fit": fit,
        "parameters": parameters.entries(len(data.gvars)),
        "functions": functions,
        "covariance": _covariance(given, np.append(data.gvars, parameters.pooled)),
        "bootstrap": bootstrap | given.get("bootstrap", {}),
    }


@dataclass(frozen=True)
class _Parameters:
    layout: Layout
    priors: NDArray[Any]
    """Flat; empty without a prior."""

    starts: Mapping[str, float]
    is_pooled: bool
    """Priors that are correlated with the data are fitted as further data."""

    @classmethod
    def of(cls, given: Mapping[str, Any], data: Data, unused: list[str]) -> "_Parameters":
        p0 = given.get("p0")
        if p0 is True or isinstance(p0, str | os.PathLike):
            unused.append("p0 (no file is read or written)" if p0 is not True else "p0=True")
            p0 = None
        p0 = None if p0 is None else as_numbers(p0)
        if "prior" in given:
            prior = as_gvars(given["prior"], "prior")
            priors = np.array(prior.flat[:], dtype=object)
            is_pooled = "data" in given and _are_correlated(data.gvars, priors)
            layout = Layout(prior, with_log_priors=not is_pooled)
            if not is_pooled and len(priors):
                raised = gvar.svd(priors, svdcut=_svdcut(given) or USUAL_SVDCUT)
                priors = np.asarray(raised) if raised.nmod else priors
        elif p0 is not None:
            layout, priors, is_pooled = Layout(p0, with_log_priors=False), np.empty(0), False
        else:
            raise InputError("Give a prior, or starting values as p0.")
        starts, strays = ({}, []) if p0 is None else starts_of(layout, p0)
        # A p0 from to_gvar has a beside log(a).
        derived = [group.key for _, group, _ in layout.transformed()]
        unused += [f"p0[{key!r}]" for key in strays if key not in derived]
        return cls(layout, priors, starts, is_pooled)

    @property
    def pooled(self) -> NDArray[Any]:
        return self.priors if self.is_pooled else self.priors[:0]

    def entries(self, first_in_pool: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for index, name in enumerate(self.layout.names):
            entry: dict[str, Any] = {"start": self.starts.get(name)}
            if len(self.priors):
                in_pool = f"{POOL}[{first_in_pool + index}]"
                entry["prior"] = in_pool if self.is_pooled else self.priors[index]
            entries[f"log({name})" if self.layout.is_log[index] else name] = entry
        return entries

    def centre(self) -> NDArray[Any]:
        if not len(self.priors):
            return np.array([self.starts[name] for name in self.layout.names])
        means = gvar.mean(self.priors)
        means[self.layout.is_log] = np.exp(means[self.layout.is_log])
        return means


def _unused(given: Mapping[str, Any]) -> Iterator[str]:
    """The arguments that have no effect here. Any that would change lsqfit's result is refused."""
    known = (*_BOOTSTRAP, *_SECTIONS, *_OTHERS)
    for name, value in given.items():
        if name in _REFUSED:
            is_off = name not in ("bounds", "loss") and not np.any(value)
            if not is_off and not (name == "loss" and value == "linear"):
                raise InputError(_REFUSED[name], (name,))
        elif name == "maxit" and value == 0:
            raise InputError("0 asks for no fit, which has no p-value. Remove it.", (name,))
        elif name in _OF_THE_FITTER:
            yield name
        elif name not in known:
            hint = suggestion(name, (*known, *_OF_THE_FITTER))
            raise InputError(f"unknown argument. {hint}There are: {listing(known)}.", (name,))


def _shared_sample_notices(data: Data, ensemble: Any, gvars: list[Any]) -> list[Notice]:
    """Warn if a prior comes from a fit to the same samples: lsqfit would keep that correlation."""
    sampled = data.sampled_entries(ensemble, None).values()
    if not any(come_from(gvars, entry["ensemble"] or DEFAULT_ENSEMBLE) for entry in sampled):
        return []
    message = (
        "Some gvars come from an earlier fit to samples with the same ensemble label. They are "
        "taken as independent of these samples, so the errors and p are wrong if the "
        "configurations are the same. Then fit all the data at once, or use hpc_qpv.run with a "
        "data entry `result` as the prior. Otherwise give the fits different labels with ensemble."
    )
    return [Notice("gvars_share_samples", message, affects_values=True)]


def _unused_notices(unused: list[str]) -> list[Notice]:
    message = (
        f"These arguments have no effect, as hpc_qpv has its own minimiser and starts: "
        f"{listing(unused)}. Remove them."
    )
    return [Notice("unused_argument", message)] if unused else []


def _svdcut(given: Mapping[str, Any]) -> float:
    cut = given.get("svdcut") or 0.0
    if not isinstance(cut, numbers.Real) or not 0 <= float(cut) < 1:
        raise InputError(
            f"expected a number from 0 to 1, not {shown(cut)}. To drop modes, as a negative cut "
            "does in lsqfit, give covariance={'kind': 'cutoff', 'drop': NUMBER}.",
            ("svdcut",),
        )
    return float(cut)


def _covariance(given: Mapping[str, Any], gvars: NDArray[Any]) -> Any:
    cut = _svdcut(given)
    if "covariance" in given:
        if cut or "udata" in given:
            raise InputError("it takes the place of svdcut and udata. Keep one.", ("covariance",))
        return given["covariance"]
    if "udata" in given:
        return "uncorrelated"
    # Samples whose covariance is this near to singular are too few, and are refused as such.
    if cut <= USUAL_SVDCUT and not (len(gvars) and gvar.svd(gvars, svdcut=USUAL_SVDCUT).nmod):
        return "correlated"
    return {"kind": "svdcut", "threshold": cut or USUAL_SVDCUT}


def _entries(
    data: Data, parameters: _Parameters, given: Mapping[str, Any], model: JointFunction
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries under `data` and under `fit`."""
    entries = data.sampled_entries(given.get("ensemble"), given.get("chains"))
    averaged = [one for one in data.series if one.is_averaged]
    ends = np.cumsum([one.size for one in averaged]).tolist()
    gvars = data.gvars
    is_pooled = parameters.is_pooled or any(_are_correlated(gvars[:i], gvars[i:]) for i in ends)
    if is_pooled:
        entries[POOL] = {"values": np.append(gvars, parameters.pooled)}
    for one, end in zip(averaged, ends, strict=True):
        in_pool = {"derived": [f"{POOL}[{index}]" for index in range(end - one.size, end)]}
        entries[one.name] = in_pool if is_pooled else {"values": one.values.ravel()}
    fit: dict[str, Any] = {one.name: {"model": model} for one in data.series}
    for one in data.series:
        if (x := data.axis(one)) is None:
            continue
        is_times = abs(x[0]) < 1e6 and x == list(range(int(x[0]), int(x[0]) + len(x)))
        if is_times and "derived" not in entries[one.name]:
            entries[one.name]["first_t"] = int(x[0])
        else:
            fit[one.name]["x"] = x
    return entries, fit


def _are_correlated(first: NDArray[Any], second: NDArray[Any]) -> bool:
    return bool(len(first) and len(second) and not gvar.uncorrelated(first, second))


def _functions(asked: Any, parameters: _Parameters) -> tuple[dict[str, Any], list[Group]]:
    """The settings under `functions`, and the keys that they have in `to_gvar`.

    The parameter a of a prior on f(a) is among them, unless it is fitted itself.
    """
    layout, groups = parameters.layout, []
    functions: list[tuple[str, Any]] = []
    for fitted, group, inverse in layout.transformed():
        groups.append(group)
        for source, name in () if fitted.is_log else zip(fitted.names, group.names, strict=True):
            functions.append((name, JointFunction(inverse, [source], {}, {"name": fitted.key})))
    if not isinstance(asked, Mapping):
        raise InputError("expected a dict of functions of p, by name.", ("functions",))
    for key, function in asked.items():
        if not callable(function):
            functions.append((key, function))
            continue
        shapes: list[tuple[int, ...]] = [()]
        flat = partial(_flat_function, function, layout, shapes.append)
        evaluate(flat, parameters.centre(), ("functions", key), undefined=(ArithmeticError,))
        groups.append(group := Group(key, str(key), shapes[-1]))
        for index, name in enumerate(group.names):
            element = partial(_element, function, layout, index)
            functions.append((name, JointFunction(element, layout.names, {}, {"name": str(key)})))
    names = [*layout.names, *(name for name, _ in functions)]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        message = f"{listing(twice)} would name two things, as a_0 stands for a[0]. Rename a key."
        raise InputError(message, ("prior",))
    return dict(functions), groups


def _flat_model(
    fcn: Callable[..., Any],
    x: tuple[Any, ...],
    layout: Layout,
    sizes: Mapping[Any, int],
    is_dict: bool,
    flat: NDArray[Any],
) -> NDArray[Any]:
    return flat_values(fcn(*x, layout.p(flat)), sizes, is_dict)


def _flat_function(
    function: Callable[..., Any], layout: Layout, note_shape: Callable[..., None], flat: Any
) -> NDArray[Any]:
    found = np.asarray(function(layout.p(flat)))
    note_shape(found.shape)
    return found.ravel()


def _element(
    function: Callable[..., Any], layout: Layout, index: int, flat: NDArray[Any]
) -> NDArray[Any]:
    return np.ravel(function(layout.p(flat)))[index : index + 1]
