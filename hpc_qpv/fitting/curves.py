"""The fitted correlators at all their times, with the model and effective masses, for plots."""

import numpy as np

from hpc_qpv.arrays import Floats, Ints
from hpc_qpv.data.ensemble import covariance_of_mean, linearise
from hpc_qpv.fitting.build import Setup
from hpc_qpv.fitting.selection import group_columns
from hpc_qpv.fitting.terms import Term

MAX_TIMES = 2_000
_BISECTIONS = 48
_LARGEST_MASS = 20.0


def curve_arrays(setup: Setup, model: Floats, model_error: Floats) -> dict[str, Floats | Ints]:
    arrays: dict[str, Floats | Ints] = {}
    ends = np.cumsum([len(term.times) for term in setup.terms])
    for index, (term, end) in enumerate(zip(setup.terms, ends, strict=True)):
        own = slice(end - len(term.times), end)
        with np.errstate(all="ignore"):
            curve = _curve(setup, term, model[own])
        curve |= {"model_t": term.times, "model": model[own], "model_error": model_error[own]}
        arrays |= {f"curves/{index}/{name}": array for name, array in curve.items()}
    return arrays


def _curve(setup: Setup, term: Term, model: Floats) -> dict[str, Floats | Ints]:
    times = setup.observables.times(term.name)
    times = times if len(times) <= MAX_TIMES else term.times
    mean, covariance = _measure(setup, term.name, times)
    curve = {"t": times, "mean": mean, "error": np.sqrt(np.diag(covariance))}
    if term.name not in setup.observables.correlators or term.entry.x is not None:
        return curve
    step = 2 if term.entry.oscillating or np.all(model[1:] * model[:-1] < 0) else 1
    decays = len(model) > step and abs(np.log(abs(model[step] / model[0]))) > 1e-6
    if not decays or np.any(np.diff(times) != 1):
        return curve

    def masses(at: Ints, ratios: Floats) -> Floats:
        return _effective_mass(at[:-step], ratios, step, term.period, _parity(term, model))

    near, far, ratio = mean[:-step], mean[step:], mean[:-step] / mean[step:]
    relative = curve["error"] / mean
    variance = relative[:-step] ** 2 + relative[step:] ** 2
    variance -= 2 * np.diag(covariance, step) / (near * far)
    mass = masses(times, ratio)
    slope = (masses(times, ratio * (1 + 1e-7)) - mass) / 1e-7
    return curve | {
        "meff_t": times[:-step] + step / 2,
        "meff": mass,
        "meff_error": np.abs(slope) * np.sqrt(variance),
        "model_meff_t": term.times[:-step] + step / 2,
        "model_meff": masses(term.times, model[:-step] / model[step:]),
    }


def _measure(setup: Setup, name: str, times: Ints) -> tuple[Floats, Floats]:
    """The means, with their covariance from the fit's blocks. NaN stays at its own times."""
    correlators = setup.observables.correlators
    columns, derived = setup.observables.compile([(name, t) for t in times.tolist()])
    fitted = {selection.name: selection for selection in setup.selections}
    ensembles = []
    for own in group_columns(columns, correlators, 1):
        used = fitted.get(own.name, own)
        (blocks,) = group_columns(own.columns, correlators, used.bin * used.block)
        ensembles.append(blocks.ensemble(correlators))
    means = np.concatenate([ensemble.mean for ensemble in ensembles])
    values, gradient = derived.linearise(means) if derived else (means, np.eye(len(means)))
    known = np.isfinite(values)
    finite = [ensemble.with_samples(np.nan_to_num(ensemble.samples())) for ensemble in ensembles]
    gradient = np.where(np.isfinite(gradient) & known[:, None], gradient, 0.0)
    covariance = covariance_of_mean(linearise(finite, lambda _: (values, gradient))[1])
    return np.where(known, values, np.nan), np.where(np.outer(known, known), covariance, np.nan)


def _parity(term: Term, model: Floats) -> float:
    return -1.0 if term.entry.model == "sinh" or "sinh" in str(term.entry.model) else 1.0


def _effective_mass(
    times: Ints, ratios: Floats, step: int, period: int | None, parity: float
) -> Floats:
    """The mass of one state with these ratios C(t) / C(t + step); NaN where there is none."""
    if period is None:
        return np.log(ratios) / step

    def log_shape(mass: Floats, at: Ints) -> Floats:
        distance = mass * np.abs(period / 2 - at)
        return distance + np.log1p(parity * np.exp(-2 * distance))

    # Beyond the middle the ratio falls as the mass grows.
    sense = np.sign(period - 2 * times - step)
    low, high = np.zeros(len(times)), np.full(len(times), _LARGEST_MASS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        excess = log_shape(middle, times) - log_shape(middle, times + step) - np.log(ratios)
        low, high = np.where(sense * excess < 0, (middle, high), (low, middle))
    return np.where((low > 0) & (high < _LARGEST_MASS), low, np.nan)
