"""Seeded toy data for analyses in several steps, and short ways to run them."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.config.load import load_settings
from hpc_qpv.estimates.load import load_data
from tests.synthetic import QUICK, noise

ENERGIES = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4])


def matrix(size, count=150, times=8, seed=0, spread=0.02, energies=ENERGIES):
    """Of shape (count, times, size, size), with λ = exp(−E (t − t0)) in the mean."""
    overlaps = np.eye(size) + 0.3 * np.cos(np.add.outer(np.arange(size), 2.0 * np.arange(size)))
    decays = np.exp(-np.outer(np.arange(times), energies[:size]))
    draws = noise(count * size * size, times, seed).reshape(count, size, size, times)
    draws = np.moveaxis(draws + draws.swapaxes(1, 2), 3, 1) / 2
    in_states = (np.eye(size) + spread * draws) * np.sqrt(decays[:, :, None] * decays[:, None, :])
    return overlaps @ in_states @ overlaps.T


def gevp_data(samples, **keys):
    operators = list("abcdefgh"[: samples.shape[-1]])
    return {"m": {"samples": samples, "matrix": operators}, "pc": {"gevp": "m", "t0": 1, **keys}}


def autoregressive(count, memory, seed):
    series = np.random.default_rng(seed).standard_normal(count)
    for index in range(1, count):
        series[index] = memory * series[index - 1] + np.sqrt(1 - memory**2) * series[index]
    return series


def settings(data, fit, **sections):
    bootstrap = QUICK | sections.pop("bootstrap", {})
    quick = {"bootstrap": bootstrap, "errors": "gamma", "calibration": False}
    return {"data": data, "fit": fit, **quick, **sections}


def run(data, fit, **sections):
    return hpc_qpv.run(settings(data, fit, **sections))


def analysis(data, fit, **sections):
    loaded, source = load_settings(settings(data, fit, **sections))
    with source.locate():
        return Analysis(loaded, load_data(loaded, source), source)


def refusal(data, fit=None, **sections):
    with pytest.raises(hpc_qpv.QpvError) as caught:
        analysis(data, fit or {list(data)[-1]: {"model": "constant"}}, **sections)
    return str(caught.value)


def codes(found):
    notices = found.warnings if isinstance(found, hpc_qpv.Result) else found.notices
    return {notice.code for notice in notices}
