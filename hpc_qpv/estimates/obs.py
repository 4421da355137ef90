"""An estimate as the observables of pyerrors, which is optional."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.estimates.estimate import Estimate, noise_name
from hpc_qpv.estimates.exact import fewest_effects

SHORTEST_CHAIN = 5
"""The shortest chain that pyerrors accepts."""


class _Chain(NamedTuple):
    name: str
    numbers: list[int]
    samples: Floats


def as_observables(estimate: Estimate) -> dict[str, Any]:
    pyerrors = optional_library("pyerrors")
    estimate = estimate.with_defined_only()
    noise = estimate.noise
    if estimate.untraced:
        # pyerrors is slow on a covariance with a row for each resample.
        root = fewest_effects(np.concatenate(list(noise.values())))
        noise = {noise_name("fit", checksum(root)): root}
    chains = [chain for influence in estimate.influences for chain in _chains(influence)]
    if len({chain.name for chain in chains}) < len(chains):
        raise InputError(
            "Two ensembles of this result have chains of the same name, which pyerrors would take "
            "for one. Give the ensembles different names in pyerrors, or use to_gvar."
        )
    return {
        name: _observable(pyerrors, value, chains, noise, index)
        for index, (name, value) in enumerate(zip(estimate.names, estimate.values, strict=True))
    }


def optional_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"This needs {name}, which is optional: pip install {name}") from error


def _observable(
    pyerrors: Any, value: float, chains: Sequence[_Chain], noise: Mapping[str, Floats], index: int
) -> Any:
    """Built whole, as pyerrors builds those that it reads. A sum of one Obs for each source would
    take minutes for the hundreds that a continuum limit has."""
    means = [chain.samples[:, index].mean() for chain in chains]
    observable = pyerrors.Obs(
        [chain.samples[:, index] - mean for chain, mean in zip(chains, means, strict=True)],
        [chain.name for chain in chains],
        [chain.numbers for chain in chains],
        means=[value + mean for mean in means],
    )
    observable._value = float(value)
    for name, effects in noise.items():
        units = np.ones(len(effects))
        observable.covobs[name] = pyerrors.covobs.Covobs(0.0, units, name, grad=effects[:, index])
    observable.names += list(noise)
    return observable


def _chains(influence: Correlator) -> Iterator[_Chain]:
    edges = np.cumsum(influence.chains)[:-1]
    # Where nothing numbers the configurations, pyerrors counts those of each chain from 1.
    numbers = np.split(influence.numbers_in_chain, edges)
    samples = np.split(influence.samples, edges)
    for name, own, rows in zip(_chain_names(influence), numbers, samples, strict=True):
        if len(rows) < SHORTEST_CHAIN:
            raise InputError(
                f"The chain {name} has {len(rows)} samples in this fit, and pyerrors needs "
                f"{SHORTEST_CHAIN} in each. Fit without that chain, or use to_gvar."
            )
        yield _Chain(name, own.tolist(), rows)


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
