"""The estimates of a fit as the numbers of gvar and of pyerrors, which are optional."""

import importlib
from typing import Any

import numpy as np

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.estimates.estimate import Estimate, noise_name
from hpc_qpv.estimates.exact import fewest_effects


def as_gvars(estimates: Estimate) -> dict[str, Any]:
    gvar = _library("gvar")
    kept = np.flatnonzero(np.isfinite(estimates.values + np.diag(estimates.covariance)))
    covariance = estimates.covariance[np.ix_(kept, kept)]
    numbers = (
        gvar.gvar(estimates.values[kept], (covariance + covariance.T) / 2) if len(kept) else []
    )
    return {estimates.names[index]: number for index, number in zip(kept, numbers, strict=True)}


def as_observables(estimates: Estimate) -> dict[str, Any]:
    pyerrors = _library("pyerrors")
    noise = estimates.noise
    if estimates.untraced:
        # pyerrors is slow on a covariance with a row for each resample.
        root = fewest_effects(np.concatenate(list(noise.values())))
        noise = {noise_name("fit", checksum(root)): root}
    observables = {}
    for index in np.flatnonzero(np.isfinite(estimates.values + estimates.linear_errors())).tolist():
        parts = [_on_chains(pyerrors, one, index) for one in estimates.influences]
        parts += [_of_noise(pyerrors, name, effects[:, index]) for name, effects in noise.items()]
        observables[estimates.names[index]] = sum(parts, float(estimates.values[index]))
    return observables


def _on_chains(pyerrors: Any, influence: Correlator, index: int) -> Any:
    edges = np.cumsum(influence.chains)[:-1]
    # Where nothing numbers the configurations, pyerrors counts them from 1.
    numbers = np.split(influence.configurations + (not influence.numbered), edges)
    samples = np.split(influence.samples[:, index], edges)
    return pyerrors.Obs(samples, _chain_names(influence), [own.tolist() for own in numbers])


def _chain_names(influence: Correlator) -> list[str]:
    """In pyerrors the chains of an ensemble A are called A|r1, A|r2, and so on."""
    names, count = influence.chain_names, len(influence.chains)
    if len({name.partition("|")[0] for name in names}) == 1:
        return list(names)
    if count == 1:
        return [influence.ensemble]
    return [f"{influence.ensemble}|{name}" for name in names or (f"r{i + 1}" for i in range(count))]


def _of_noise(pyerrors: Any, name: str, effects: Floats) -> Any:
    """One combination of unit normal numbers, where cov_Obs would make one Obs for each of them."""
    covobs = pyerrors.covobs.Covobs(0.0, np.ones(len(effects)), name, grad=effects)
    observable = pyerrors.cov_Obs(0.0, 1.0, name)
    observable.covobs[name] = covobs
    return observable


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"This needs {name}, which is optional: pip install {name}") from error
