"""The fitted correlators at all their times, with the model and effective masses, for plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_qpv.config.fit import MODELS_WITH_STATES
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.data.ensemble import covariance_of_mean, linearise
from hpc_qpv.data.selection import group_columns
from hpc_qpv.derived.observables import Column
from hpc_qpv.fitting.effective_mass import StateForm, TimeSeries
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.coordinates import Coordinate
from hpc_qpv.problem.problem import Fit
from hpc_qpv.problem.terms import Term

MAX_TIMES = 2_000
MAX_GEVP_WORK = 150_000
"""Points times operators², for what is plotted of a GEVP. That takes a few seconds."""


def curve_arrays(setup: Setup, fit: Fit, band: Floats) -> dict[str, Any]:
    """`band` is the covariance of the model's points."""
    arrays = {"curves/names": np.array([term.name for term in setup.terms])}
    ends = np.cumsum([len(term.times) for term in setup.terms])
    for index, (term, end) in enumerate(zip(setup.terms, ends, strict=True)):
        own = slice(end - len(term.times), end)
        fitted = TimeSeries(term.times, fit.model[own], band[own, own])
        with np.errstate(all="ignore"):
            curve = _curve(setup, term, fitted, fit.jacobian[own])
        arrays |= {f"curves/{index}/{name}": array for name, array in curve.items()}
    arrays |= {} if setup.terms else _named_series(setup)
    for index, states in enumerate(setup.observables.gevp_states.values()):
        with np.errstate(all="ignore"):
            energies = _energies(setup, states)
        arrays |= {f"gevp/{index}/{name}": array for name, array in energies.items()}
    return arrays


def _named_series(setup: Setup) -> dict[str, Any]:
    """The entries of which functions use several points, at those points."""
    used: dict[str, list[int]] = {}
    for name, t in sorted(setup.functions.data.values()):
        used.setdefault(name, []).append(t)
    names = [name for name, times in used.items() if 1 < len(times) <= MAX_TIMES]
    arrays = {"named/names": np.array(names, dtype=str)}
    for index, name in enumerate(names):
        with np.errstate(all="ignore"):
            series = _measure(setup, name, np.array(used[name]))
        places = setup.observables.places(name)
        own = {"t": series.times, "mean": series.values, "error": series.errors}
        if setup.observables.coordinate(name) is not None:
            own["x"] = np.array([places[t] for t in used[name]])
        arrays |= {f"named/{index}/{key}": array for key, array in own.items()}
    return arrays


def _curve(setup: Setup, term: Term, model: TimeSeries, jacobian: Floats) -> dict[str, Any]:
    times = setup.observables.times(term.name)
    is_affordable = len(times) <= _max_points(setup, term.name)
    data = _measure(setup, term.name, times if is_affordable else term.times)
    curve = {"t": data.times, "mean": data.values, "error": data.errors}
    curve |= {"model_t": model.times, "model": model.values, "model_error": model.errors}
    if "x" in term.in_model:
        x_error = coordinate_errors(setup, term.coordinates["x"], term.times.tolist())
        return curve | {"x_error": x_error}
    if any(np.ptp(term.coordinates[name].at(term.times.tolist())) for name in term.in_model):
        return curve | {"coordinates": np.array(term.in_model)}
    if not _is_correlator(setup, term) or len(term.times) < 2:
        return curve
    form = StateForm.of_model(term.times, model.values, jacobian).suited_to(data, term.period)
    if not np.any(np.abs(model.log_ratios(form.lag)[1]) > 1e-6):
        return curve
    for name, correlator in (("meff", data), ("model_meff", model)):
        curve |= zip((f"{name}_t", name, f"{name}_error"), form.masses(correlator), strict=True)
    return curve | {"meff_form": np.array([form.name])}


def _is_correlator(setup: Setup, term: Term) -> bool:
    """Whether it has an effective mass.

    Other derived data has one only if fitted as a correlator.
    """
    if term.entry.model == "three_point":
        return False
    return setup.observables.is_correlator(term.name) or term.entry.model in MODELS_WITH_STATES


def coordinate_errors(setup: Setup, x: Coordinate, times: Sequence[int]) -> Floats:
    """The error of each point's coordinate; zero where it is exact."""
    errors = dict(x.errors)
    if columns := list(dict.fromkeys(x.columns.values())):
        measured = np.sqrt(np.diag(measure(setup, columns)[1]))
        errors = {t: measured[columns.index(column)] for t, column in x.columns.items()}
    return np.array([errors.get(t, 0.0) for t in times])


def _max_points(setup: Setup, name: str) -> int:
    sizes = [len(states) for states in setup.observables.gevp_states.values() if name in states]
    return min([MAX_TIMES, *(MAX_GEVP_WORK // size**2 for size in sizes)])


def _energies(setup: Setup, states: list[str]) -> dict[str, Any]:
    """The effective energies of a GEVP's states, fitted or not, with a row for each.

    Of a large GEVP, only the lowest states and the first times.
    """
    most, period = _max_points(setup, states[0]), setup.observables.period(states[0])
    times = setup.observables.times(states[0])[:most]
    states = states[: max(most // len(times), 1)] if most < MAX_TIMES else states
    correlators = [_measure(setup, state, times) for state in states]
    form = StateForm(lag=1).suited_to(correlators[0], period)
    middles, energies, errors = np.array([form.masses(one) for one in correlators]).swapaxes(0, 1)
    return {"names": np.array(states), "t": middles[0], "energy": energies, "error": errors}


def _measure(setup: Setup, name: str, times: Ints) -> TimeSeries:
    return TimeSeries(times, *measure(setup, [(name, t) for t in times.tolist()]))


def measure(setup: Setup, points: Sequence[Column]) -> tuple[Floats, Floats]:
    """The means, with their covariance from the fit's blocks. NaN stays at its own points."""
    correlators = setup.observables.correlators
    columns, derived = setup.observables.compile(points)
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
    covariance = np.where(np.outer(known, known), covariance, np.nan)
    return np.where(known, values, np.nan), covariance
