"""The synthetic workloads of the benchmarks, as inputs for hpc_qpv.run.

Small has the shape of a fit to one meson correlator; large has that of a K→ππ analysis.
"""

import numpy as np

PERIOD = 64
SMALL_TRUTH = {"A": 0.0477, "m": 0.416}
LARGE_TRUTH = {"E0": 0.35, "E1": 0.65} | {
    f"{state}{k}": size * (1 + 0.2 * k) for k in range(6) for state, size in (("A", 1), ("B", 0.8))
}


def correlated_noise(rng: np.random.Generator, shape: tuple[int, ...], near: float) -> np.ndarray:
    """Unit normal numbers with the correlation near**distance along the last axis."""
    distance = np.abs(np.subtract.outer(*2 * [np.arange(shape[-1])]))
    return rng.standard_normal(shape) @ np.linalg.cholesky(near**distance).T


def small() -> dict:
    """N = 225, T = 18, two parameters."""
    t, (amplitude, mass) = np.arange(33), SMALL_TRUTH.values()
    mean = amplitude * (np.exp(-mass * t) + np.exp(-mass * (PERIOD - t)))
    samples = mean * (1 + 0.04 * correlated_noise(np.random.default_rng(1), (225, 33), 0.98))
    return {
        "data": {"meson": {"samples": samples, "period": PERIOD}},
        "fit": {"meson": {"range": [15, 32], "model": "A * (exp(-m*t) + exp(-m*(period - t)))"}},
        "parameters": dict(SMALL_TRUTH),
    }


def large() -> dict:
    """N = 736 in blocks of 8, 6 correlators × 11 times, 2 shared energies and 12 amplitudes."""
    rng, t, truth = np.random.default_rng(2), np.arange(15), LARGE_TRUTH
    shared = correlated_noise(rng, (736, 15), 0.9)
    data, fit = {}, {}
    for k in range(6):
        mean = truth[f"A{k}"] * np.exp(-truth["E0"] * t) + truth[f"B{k}"] * np.exp(-truth["E1"] * t)
        noise = 0.7 * shared + 0.7 * correlated_noise(rng, (736, 15), 0.9)
        data[f"c{k}"] = {"samples": mean * (1 + 0.05 * noise)}
        fit[f"c{k}"] = {"range": [4, 14], "model": f"A{k} * exp(-E0*t) + B{k} * exp(-E1*t)"}
    return {"data": data, "fit": fit, "parameters": dict(truth), "bootstrap": {"block": 8}}


def overlaps() -> dict:
    """N = 400, 2 correlators × 14 times, 4 states with z_sink[n] * z_source[n]: 16 parameters."""
    rng, t = np.random.default_rng(5), np.arange(2, 16)
    decays = np.exp(-np.outer(np.cumsum([0.55, 0.35, 0.4, 0.5]), t))
    sinks = {"smeared": [0.8, 0.5, 0.45, 0.6], "point": [0.5, 0.7, 1.0, 1.3]}
    shared = correlated_noise(rng, (400, 14), 0.9)
    data, fit = {}, {}
    for name, sink in sinks.items():
        mean = np.multiply(sink, [0.8, 0.55, 0.6, 0.5]) @ decays
        noise = 0.8 * shared + 0.6 * correlated_noise(rng, (400, 14), 0.9)
        data[name] = {"samples": mean * (1 + 0.02 * np.exp(0.15 * t) * noise), "first_t": 2}
        energy = "sum(dE[k] for k in range(n + 1))"
        fit[name] = {"model": f"sum(z_{name}[n]*z_source[n]*exp(-{energy}*t) for n in range(4))"}
    parameters = {
        "dE[0]": {"prior": [0.55, 0.1]},
        "dE[n]": {"log_prior": [0.4, 0.5]},
        "z_source[n]": {"prior": [0.6, 0.4]},
        "z*": {"prior": [0, 1]},
    }
    return {"data": data, "fit": fit, "parameters": parameters}
