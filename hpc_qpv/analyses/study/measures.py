"""The measurements that a study can make for each combination; see docs/how-to/studies.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hpc_qpv.analyses.study.answers import answer
from hpc_qpv.analyses.study.ensembles import Resampled, Supply
from hpc_qpv.analyses.study.experiment import Experiment
from hpc_qpv.analyses.study.findings import (
    Curve,
    Findings,
    Measurement,
    distance_from_uniform,
    share,
)
from hpc_qpv.analyses.study.probes import OuterSpread, ParameterErrors, PValues, Spectra, Windows
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.pvalues.analytic import chi2_p
from hpc_qpv.pvalues.bias import likely_bias
from hpc_qpv.pvalues.double import spread_of
from hpc_qpv.pvalues.verdict import DISFAVOURED

P_GRID = np.arange(1, 50) / 50
QUOTED_P = (0.1, 0.5, 0.9)
HISTOGRAM_BINS = 40


def uniformity(experiment: Experiment) -> Findings:
    """Each ensemble's own p-value, by every method."""
    study, sizes = experiment.study, experiment.first.calibration_sizes
    methods = (*experiment.sampled_methods, *(["calibrated"] if sizes else []))
    quantities = experiment.first.setup.quantities.program
    calibration = (quantities, sizes) if sizes else None
    probe = PValues(methods, study.bootstrap.max_replicas, experiment.rule, calibration)
    rows = experiment.survey("uniformity", probe, study.ensembles)
    q2 = rows.pop("q2")
    p = {
        name: np.sort(one)
        for name, one in (rows | experiment.known_p(q2)).items()
        if np.isfinite(one).all()
    }
    distance = {name: distance_from_uniform(one) for name, one in p.items()}
    if "bootstrap" in p:
        distance["warning rule"] = Measurement(likely_bias(experiment.problem).size)
    rejected = {name: share(one <= DISFAVOURED) for name, one in p.items()}
    levels = np.linspace(0, 1, 101)
    curves = {
        name: Curve(levels, np.searchsorted(one, levels, "right") / len(q2))
        for name, one in p.items()
    }
    numbers = {"distance": distance, "rejected": rejected}
    return Findings(numbers, {"uniformity": curves}, {"q2": q2, **rows})


def bias(experiment: Experiment) -> Findings:
    """Each method's null distribution beside the true one (CEK eqs. 21 and 22)."""
    true_q2 = experiment.truth["q2"]
    edges = np.linspace(0, np.quantile(true_q2, 0.995), HISTOGRAM_BINS + 1)
    levels = np.append(np.quantile(true_q2, 1 - P_GRID), edges)
    p = experiment.p_at("bias", levels, experiment.sampled_methods)
    p |= {name: one[None] for name, one in experiment.known_p(levels).items() if name != "true"}
    p = {name: one for name, one in p.items() if np.isfinite(one).all()}

    survival = {"true": experiment.true_p(edges)} | {
        name: one[0, len(P_GRID) :] for name, one in p.items()
    }
    centres = (edges[1:] + edges[:-1]) / 2
    density = {
        name: Curve(centres, -np.diff(one) / np.diff(edges)) for name, one in survival.items()
    }
    curves, largest = {}, {}
    for name, one in p.items():
        mean, error = _average(one[:, : len(P_GRID)] - P_GRID)
        error = np.sqrt(error**2 + P_GRID * (1 - P_GRID) / len(true_q2))
        worst = np.argmax(np.abs(mean))
        curves[name] = Curve(P_GRID, mean, error)
        largest[name] = Measurement(mean[worst], error[worst])
    numbers = {"largest_bias": largest}
    if "bootstrap" in curves:
        numbers["bias"] = {f"at p = {at}": curves["bootstrap"].at(at) for at in QUOTED_P}
    return Findings(numbers, {"density": density, "bias_curve": curves}, {"true_q2": true_q2})


def stat_error(experiment: Experiment) -> Findings:
    """The double bootstrap's error against the spread over independent ensembles (CEK Fig. 8)."""
    study, sizes = experiment.study, experiment.study.bootstrap
    low, high = np.quantile(experiment.truth["q2"], [0.03, 0.97])
    edges = np.linspace(low, high, 25)
    p = experiment.p_at("spread", edges, ("bootstrap",))["bootstrap"]
    probe = OuterSpread(sizes.outer, sizes.inner, edges)
    spread = experiment.survey(f"spread of outer {study.ensembles}", probe, study.originals)[
        "spread"
    ]
    variance, variance_error = _average(spread**2)
    true_variance = spread_of(p, sizes.max_replicas) ** 2
    # The replicas' noise is subtracted from the variance, but not from the error of that.
    true_error = p.var(axis=0) * np.sqrt(2 / (len(p) - 1))
    with np.errstate(all="ignore"):
        ratio = np.sqrt(true_variance / variance)
        relative = np.hypot(true_error / true_variance, variance_error / variance) / 2
        curve = Curve(p.mean(axis=0)[::-1], ratio[::-1], (ratio * relative)[::-1])
    numbers = {f"at p = {at}": curve.at(at) for at in QUOTED_P}
    return Findings({"error_ratio": numbers}, {"error_ratio_curve": {"bootstrap": curve}})


def errors(experiment: Experiment) -> Findings:
    """The first free parameter's error, true and estimated (CEK Figs. 16–18)."""
    if not len(experiment.problem.parameters):
        raise InputError("the measurement `errors` needs a free parameter", ("measure",))
    values, quantities = experiment.truth["values"][:, 0], experiment.first.setup.quantities
    true = values.std(ddof=1)
    found = {"true": Measurement(true, true / np.sqrt(2 * len(values) - 2))}
    index = quantities.parameters.index(experiment.problem.parameters.names[0])
    for name, replicas in (("bootstrap", experiment.study.errors.replicas), ("jackknife", 0)):
        probe = ParameterErrors(quantities, index, replicas)
        try:
            error = experiment.survey(f"errors by {name}", probe, experiment.study.originals)[
                "error"
            ]
            found[name] = Measurement(error.mean(), error.std(ddof=1))
        except FitError as failure:
            experiment.notices.append(Notice("ensembles_failed", str(failure)))
    return Findings({"error": found})


def spectrum(experiment: Experiment) -> Findings:
    """Eigenvalues over independent ensembles, and over resamples of one (CEK Figs. 9, 10, 12)."""
    probe, count = Spectra(len(experiment.problem.points)), experiment.study.ensembles
    supplies: dict[str, Supply] = {
        "true": experiment.originals,
        "bootstrap": Resampled(experiment.problem, experiment.seed),
    }
    rows = {
        name: experiment.survey(f"spectrum {name}", probe, count, one)
        for name, one in supplies.items()
    }
    findings = Findings()
    for matrix in probe.shapes:
        spectra = {name: found[matrix] for name, found in rows.items()}
        lowest = {
            name: Measurement(one[:, 0].mean(), one[:, 0].std()) for name, one in spectra.items()
        }
        logs = {name: np.log10(one[one > 1e-14 * one[:, -1:]]) for name, one in spectra.items()}
        edges = np.histogram_bin_edges(np.concatenate(list(logs.values())), 4 * HISTOGRAM_BINS)
        centres = 10 ** ((edges[1:] + edges[:-1]) / 2)
        findings.numbers[f"lowest_{matrix}"] = lowest
        findings.curves[f"{matrix}_spectrum"] = {
            name: Curve(centres, np.histogram(one, edges, density=True)[0])
            for name, one in logs.items()
        }
    return findings


def gamma(experiment: Experiment) -> Findings:
    """The Γ method against its window (Bruno–Sommer Figs. 1–3)."""
    widest = max(min(ensemble.n_samples for ensemble in experiment.problem.ensembles) // 25, 1)
    windows = np.unique((widest * np.linspace(0, 1, 14) ** 2).astype(int))
    ratios, few = np.linspace(0, 4, 41), np.array([1.0, 2.0])
    places: dict[str, tuple[int, Ints]] = {}
    for number, selection in enumerate(experiment.originals.selections):
        names = np.array([name for name, _ in selection.columns])
        places |= {str(name): (number, np.flatnonzero(names == name)) for name in np.unique(names)}
    probe = Windows(experiment.rule, windows, ratios, few, places)
    rows = experiment.survey("gamma", probe, experiment.study.originals)

    def by_window(values: Floats) -> Curve:
        return Curve(windows.astype(float), *_average(values))

    dof, survival = experiment.problem.dof, rows["survival"]
    curves = {
        "tau_int": {name: by_window(rows["tau_int"][:, k]) for k, name in enumerate(places)},
        "expected_q2": {"gamma": by_window(rows["expected_q2"])},
        "p_by_window": {
            f"q² = {x:g} ⟨q²⟩": by_window(rows["p"][..., k]) for k, x in enumerate(few)
        },
        "survival": {
            "gamma": Curve(ratios, survival.mean(axis=0), survival.std(axis=0, ddof=1)),
            "chi2": Curve(ratios, chi2_p(ratios * dof, dof)),
        },
    }
    return Findings(
        {"window": {"gamma": Measurement(*map(float, _average(rows["window"])))}}, curves
    )


def example(experiment: Experiment) -> Findings:
    """The first ensemble as `run` analyses it (CEK Table I), beside what only a toy can tell."""
    record = experiment.first.record(experiment.stages, curves=False)
    summary, arrays, q2 = record.summary, record.arrays, np.array([experiment.fit.q2])
    p, spread = {}, {}
    if "true" in experiment.study.methods:
        p["true"] = share(experiment.truth["q2"] >= q2[0])
    for name in (*experiment.study.methods, "calibrated"):
        if entry := summary["p"].get(name):
            p[name] = _estimate(entry)
    if "bootstrap" in p and experiment.study.bootstrap.outer:
        others = experiment.p_at("example", q2, ("bootstrap",))["bootstrap"][:, 0]
        spread["independent ensembles"] = Measurement(
            float(spread_of(others, experiment.study.bootstrap.max_replicas))
        )
        spread["double bootstrap"] = Measurement(
            np.float64(summary["p"]["bootstrap"]["stat_error"])
        )
    numbers = {
        "p": p,
        "stat_error": spread,
        "q2": {"observed": Measurement(q2[0]), "expected": _estimate(summary["expected_q2"])},
        "parameters": {
            name: _estimate(entry)
            for name, entry in summary["parameters"].items()
            if not entry["fixed"]
        },
    }
    first = arrays["data/correlator"] == arrays["data/correlator"][0]
    t, count = arrays["data/t"][first].astype(float), len(first)
    curves = {
        "data": Curve(t, arrays["data/mean"][first], arrays["data/error"][first]),
        "fit": Curve(
            t, arrays["fit/model"][:count][first], arrays["fit/model_error"][:count][first]
        ),
    }
    return Findings({name: found for name, found in numbers.items() if found}, {"fit": curves})


MEASURES: dict[str, Callable[[Experiment], Findings]] = {
    measure.__name__: measure
    for measure in (answer, uniformity, bias, stat_error, errors, spectrum, gamma, example)
}


def _average(rows: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis and its error, which is 0 for a single row."""
    return rows.mean(axis=0), rows.std(axis=0) / np.sqrt(max(len(rows) - 1, 1))


def _estimate(entry: dict[str, Any]) -> Measurement:
    """From an entry of a fit's summary, with its errors in quadrature."""
    known = [entry[key] for key in ("error", "mc_error", "stat_error") if entry.get(key)]
    return Measurement(np.float64(entry["value"]), math.hypot(*known) if known else np.nan)
