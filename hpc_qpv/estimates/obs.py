"""An estimate as the observables of pyerrors, which is optional."""

import importlib
from typing import Any

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.estimates.estimate import Estimate, noise_name
from hpc_qpv.estimates.exact import fewest_effects

SHORTEST_CHAIN = 5
"""That pyerrors accepts."""


def as_observables(estimate: Estimate) -> dict[str, Any]:
    pyerrors = optional_library("pyerrors")
    estimate = estimate.with_defined_only()
    noise = estimate.noise
    if estimate.untraced:
        # pyerrors is slow on a covariance with a row for each resample.
        root = fewest_effects(np.concatenate(list(noise.values())))
        noise = {noise_name("fit", checksum(root)): root}
    observables = {}
    for index, quantity in enumerate(estimate.names):
        parts = [_on_chains(pyerrors, one, index) for one in estimate.influences]
        parts += [_of_noise(pyerrors, name, effects[:, index]) for name, effects in noise.items()]
        observables[quantity] = sum(parts, float(estimate.values[index]))
    return observables


def optional_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"This needs {name}, which is optional: pip install {name}") from error


def _on_chains(pyerrors: Any, influence: Correlator, index: int) -> Any:
    names, edges = _chain_names(influence), np.cumsum(influence.chains)[:-1]
    for name, length in zip(names, influence.chains, strict=True):
        if length < SHORTEST_CHAIN:
            raise InputError(
                f"The chain {name} has {length} samples in this fit, and pyerrors needs "
                f"{SHORTEST_CHAIN} in each. Fit without that chain, or use to_gvar."
            )
    # Where nothing numbers the configurations, pyerrors counts those of each chain from 1.
    numbers = np.split(influence.numbers_in_chain, edges)
    samples = np.split(influence.samples[:, index], edges)
    return pyerrors.Obs(samples, names, [own.tolist() for own in numbers])


def _chain_names(influence: Correlator) -> list[str]:
    """In pyerrors the chains of an ensemble A are called A|r1, A|r2, and so on."""
    label, names, count = influence.ensemble, influence.chain_names, len(influence.chains)
    starts = {name.partition("|")[0] for name in names}
    is_known = label == DEFAULT_ENSEMBLE or starts <= {label, influence.ensemble_in_file}
    if len(starts) == 1 and (is_known or "|" in names[0]):
        return list(names)
    if not names and count == 1:
        return [label]
    return [f"{label}|{name}" for name in names or (f"r{i + 1}" for i in range(count))]


def _of_noise(pyerrors: Any, name: str, effects: Floats) -> Any:
    """One combination of unit normal numbers, where cov_Obs would make one Obs for each of them."""
    covobs = pyerrors.covobs.Covobs(0.0, np.ones(len(effects)), name, grad=effects)
    observable = pyerrors.cov_Obs(0.0, 1.0, name)
    observable.covobs[name] = covobs
    return observable
