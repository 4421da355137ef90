"""The estimate in the record of a fit or a scan, from this release or an earlier one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_qpv.autocorrelation.geometry import Chains
from hpc_qpv.autocorrelation.windows import WindowRule, integrate
from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Flags, Floats
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.core.findings import inherited_notices, stored_notices
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json, to_json
from hpc_qpv.core.summary import Quantity
from hpc_qpv.data.correlator import Correlator, NoiseSource
from hpc_qpv.estimates.estimate import (
    GROUP,
    Estimate,
    block_effects,
    noise_name,
    samples_source,
    with_errors,
)
from hpc_qpv.estimates.exact import root_of, root_of_any

Summary = Mapping[str, Any]

STORED_IN = (GROUP, "errors", "fit", "scan")
"""The groups of a result file that `estimate_of` reads: the first, or without it the others."""

MAX_NOISE = 0.1
"""The largest change of a quoted error that is blamed on the noise of resamples or surrogates."""

MAX_WIDENED = 2.0
"""The largest factor by which influences are scaled up to match an error."""

MAX_FILLING = 0.9
MAX_MISSED = 0.99
SIGNIFICANT = 2.5

NOTABLE_WEIGHT = 0.1
"""A warning affects an average if the fits that have it carry this share of the weight."""


def estimate_of(record: Record, step: str = "", linearised: bool = False) -> Estimate:
    """The estimate, with the quoted errors and the warnings that pass on.

    `step` names it in budgets and messages. `linearised` leaves a fit's influences as they are
    stored, as the first two releases did.
    """
    summary = record.summary
    if record.kind == "scan":
        estimate = _of_scan(record)
        summary = summary if summary.get("quoted") else _with_warnings_of_average(summary)
    elif record.kind == "project":
        raise InputError("it is the result of a whole project. Take one step, with .step(NAME)")
    elif record.kind != "fit":
        raise InputError(
            f"it is the result of `{record.kind}`, not of one fit or scan. Use one of those"
        )
    else:
        estimate = _of_fit(record)
        estimate = estimate if linearised else with_quoted_errors(estimate, summary)
    objections = [*inherited_notices(summary, step), *_rejection(summary, step)]
    return replace(estimate.from_step(step), objections=tuple(objections))


def with_quoted_errors(estimate: Estimate, summary: Summary) -> Estimate:
    """The estimate of a fit, widened to the errors that its summary quotes.

    Influences hold the weights fixed, so those of a correlated fit fall short by dof/N. That known
    factor is taken as far as the quoted error agrees with it. The quoted error is itself noisy,
    and its noise would spoil the difference of two strongly correlated results.
    """
    stored = {**summary["parameters"], **summary["functions"]}
    quantities = [from_json(Quantity, stored[name]) for name in estimate.names]
    quoted = np.array([one.quoted_error for one in quantities])
    estimate = replace(estimate, covariance=with_errors(estimate.covariance, quoted))
    calibrated = np.array([one.calibrated_error is not None for one in quantities], dtype=bool)
    # The next fit measures the autocorrelation anew, as the Γ method did.
    is_compared = calibrated | (summary["errors"]["method"] != "gamma")
    gain = np.where(is_compared, 1 / (1 - filling(summary)), 1.0)
    influences = [
        one if one.exact else replace(one, samples=gain * one.samples)
        for one in estimate.influences
    ]
    estimate = replace(estimate, influences=tuple(influences))
    with np.errstate(all="ignore"):
        linear = estimate.linear_errors()
        # A calibration also makes up for short blocks, which the next fit's will do again.
        missed = calibrated * np.nan_to_num(_missed_variance(estimate) / linear**2)
        wanted = np.fmax(quoted / np.sqrt(1 + missed), np.minimum(quoted, linear))
        slack = 1 + _noise_of_errors(summary, calibrated)
        linear = np.where(np.isfinite(linear), linear, 0.0)
        errors = np.where(is_compared, np.clip(linear, wanted / slack, wanted * slack), linear)
        factors = np.minimum(np.nan_to_num(errors / linear), MAX_WIDENED)
    factors = np.where(linear > 0, np.where(np.isfinite(errors), factors, 1.0), 0.0)
    return estimate.widened(factors).filled_to(errors)


def filling(summary: Summary) -> float:
    """The share of the samples' freedom that went into the weights: dof/N, more if they are
    autocorrelated. It is 0 unless a measured covariance was inverted whole."""
    is_measured = not all(one.get("exact") for one in summary["ensembles"].values())
    if not (is_measured and KINDS[summary["covariance"]["kind"]].fully_correlated):
        return 0.0
    expected = (summary.get("expected_q2") or {}).get("value") or 0.0
    absorbed = summary["dof"] if summary["block"] == 1 else expected - (summary["prior_q2"] or 0)
    return float(np.clip(absorbed / summary["n_samples"], 0, MAX_FILLING))


def _missed_variance(estimate: Estimate) -> Floats:
    """What the blocks leave out of each variance. The next step measures it anew."""
    parts = (
        _missed_by_blocks(one, estimate.blocks[one.ensemble])
        for one in estimate.influences
        if not one.exact
    )
    with np.errstate(all="ignore"):
        return np.nan_to_num(sum(parts, np.zeros(len(estimate.names))))


def _missed_by_blocks(influence: Correlator, block: int) -> Floats:
    """For chains with one time scale, or more where the Γ method clearly finds a slower one."""
    samples, chains = influence.samples, Chains(influence.chains)
    lag_one = np.sum(samples[1:] * samples[:-1], axis=0) / np.sum(samples**2, axis=0)
    is_seen = lag_one > SIGNIFICANT / math.sqrt(len(samples))
    lag_one = np.where(is_seen, lag_one, 0.0)
    share = np.minimum(2 * lag_one * (1 - lag_one**block) / (block * (1 - lag_one**2)), MAX_MISSED)
    in_blocks = np.sum(block_effects(influence, block) ** 2, axis=0)
    at_least = np.zeros_like(in_blocks)
    if is_seen.any():
        gammas = chains.autocovariance(samples[:, is_seen]).T
        sums = [integrate(gamma, chains, WindowRule()) for gamma in gammas]
        at_least[is_seen] = [one.variance - one.integral_error for one in sums]
    return np.asarray(np.maximum(in_blocks * share / (1 - share), at_least - in_blocks))


def _noise_of_errors(summary: Summary, calibrated: Flags) -> Floats:
    """Two standard deviations of the quoted errors, relative to them."""
    errors, calibration = summary["errors"], (summary.get("p") or {}).get("calibrated")
    of_plain = math.sqrt(2 / errors["replicas"]) if errors["method"] == "bootstrap" else 0.0
    # A step without a p-value does not say how many surrogates it had.
    of_calibrated = 2 / math.sqrt(calibration["ensembles"]) if calibration else MAX_NOISE
    return np.minimum(np.where(calibrated, of_calibrated, of_plain), MAX_NOISE)


def _rejection(summary: Summary, step: str) -> list[Notice]:
    if (summary.get("verdict") or {}).get("level") != "rejected":
        return []
    message = (
        f"In {step}: The data reject the model, so its values may be off by more than their "
        "errors. Find a range or a model that fits."
    )
    return [Notice("earlier_fit_rejected", message, affects_values=True, origin=step)]


def _of_fit(record: Record) -> Estimate:
    summary, arrays = record.summary, record.arrays
    if f"{GROUP}/names" not in arrays:
        return _of_format_1(record)
    estimate = Estimate.from_arrays(arrays)
    if f"{GROUP}/blocks" in arrays:
        return estimate
    ensembles = summary["ensembles"]
    blocks = {
        one.ensemble: 1 if one.exact else ensembles[one.ensemble]["block"] * summary["bin"]
        for one in estimate.influences
    }
    given = {
        noise_name("values", name, numbers): NoiseSource("values", name, numbers=numbers)
        for name, numbers in record.checksums.items()
    }
    kinds = {"values": NoiseSource("values"), "priors": NoiseSource("priors")}
    sources = {
        key: given.get(key) or kinds.get(key.split()[0]) or NoiseSource("untraced")
        for key in estimate.noise
    }
    dropped = max(one["dropped"] for one in ensembles.values())
    return replace(estimate, blocks=blocks, sources=sources, dropped=dropped)


def _of_format_1(record: Record) -> Estimate:
    """The estimate of format 1, which stores only errors and resamples, and no influences."""
    summary, arrays = record.summary, record.arrays
    quantities = summary["parameters"] | summary["functions"]
    names, (values, errors) = list(quantities), _columns(quantities, "value", "error")
    errors = np.nan_to_num(errors)
    free = [names.index(name) for name in arrays["fit/parameters"].tolist()]
    functions = [names.index(name) for name in summary["functions"]]
    own = noise_name("fit", checksum(arrays["fit/values"], arrays["fit/covariance"]))
    method, has_priors = summary["errors"]["method"], summary["prior_q2"] is not None
    if "errors/values" not in arrays or (method == "jackknife" and has_priors):
        effects = np.zeros((len(free), len(names)))
        effects[:, free] = root_of(arrays["fit/covariance"]) if free else 0
        noise = {own: effects} | {f"{own} {i}": np.diag(errors)[[i]] for i in functions}
    else:
        rows = np.zeros((len(arrays["errors/values"]), len(names)))
        rows[:, free + functions] = np.hstack([arrays["errors/values"], arrays["errors/functions"]])
        key = own if has_priors else _resamples_name(record, summary, len(rows))
        noise = {key: _unit_columns(rows) * errors}
    return _untraced(names, values, noise, summary)


def _untraced(
    names: Sequence[str], values: Floats, noise: dict[str, Floats], fit: Summary
) -> Estimate:
    ensembles = fit["ensembles"]
    source = samples_source(ensembles if fit["prior_q2"] is None else ())
    sizes = {
        name: one["n_samples"] * fit["bin"] + one["dropped"] for name, one in ensembles.items()
    }
    return Estimate(
        names=tuple(names),
        values=values,
        covariance=np.sum([effects.T @ effects for effects in noise.values()], axis=0),
        noise=noise,
        sources=dict.fromkeys(noise, replace(source, kind="untraced")),
        untraced={name: size for name, size in sizes.items() if not ensembles[name].get("exact")},
    )


def _resamples_name(record: Record, fit: Summary, count: int) -> str:
    """Fits that drew the same resamples are correlated row by row. Priors would seem so too."""
    layout = [(label, one["chains"], one["block"]) for label, one in fit["ensembles"].items()]
    seed = record.settings["bootstrap"]["seed"] if fit["errors"]["method"] == "bootstrap" else None
    return noise_name("resamples", count, seed, fit["scheme"], fit["bin"], layout)


def _unit_columns(rows: Floats) -> Floats:
    """Centred, with 0 for a resample that failed."""
    known = np.isfinite(rows)
    rows = np.where(known, rows, 0.0)
    rows -= known * rows.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    sizes = np.linalg.norm(rows, axis=0)
    return np.asarray(rows / np.where(sizes > 0, sizes, 1))


def _columns(quantities: Mapping[str, Summary], *keys: str) -> list[Floats]:
    return [np.array([one[key] for one in quantities.values()], dtype=float) for key in keys]


def _own_average(summary: Summary) -> Summary:
    """The average with the input's own other settings, which holds the reference fit."""
    averages = summary["averages"]
    own = [one for one in averages if summary["reference"] in one["points"]] or averages
    return own[0] if own else {"valid": False, "points": [], "text": "No range or model varies."}


def _of_scan(record: Record) -> Estimate:
    if f"{GROUP}/names" in record.arrays:
        return _without_missed_variance(Estimate.from_arrays(record.arrays), record.summary)
    average = _own_average(record.summary)
    if not average["valid"]:
        raise InputError(
            f"this scan of an older release has no average to pass on. {average['text']} Repeat "
            "its command with --overwrite, or use the result of `run`"
        )
    return _of_older_scan(record, average)


def _without_missed_variance(estimate: Estimate, scan: Summary) -> Estimate:
    """Where an average's errors make up for short blocks, that part of them is in its own noise.

    The next step would count it again.
    """
    fit = scan["points"][scan["quoted_points"][0]]
    quantities = (fit["parameters"] | fit["functions"]).values()
    if fit["errors"]["method"] != "gamma" and not any(x["calibrated_error"] for x in quantities):
        return estimate
    filled = {
        key: effects
        for key, effects in estimate.noise.items()
        if estimate.sources[key].kind == "samples" and not estimate.sources[key].step_digest
    }
    variance = sum(np.sum(effects**2, axis=0) for effects in filled.values())
    with np.errstate(all="ignore"):
        kept = np.sqrt(np.nan_to_num(1 - _missed_variance(estimate) / variance, nan=1).clip(0))
    noise = {**estimate.noise, **{key: kept * effects for key, effects in filled.items()}}
    return replace(estimate, noise=noise)


def _of_older_scan(record: Record, average: Summary) -> Estimate:
    """The first two releases stored no influences in a scan, but the resamples of its fits."""
    arrays, quantities = record.arrays, average["parameters"] | average["functions"]
    values, statistical, systematic = _columns(quantities, "value", "statistical", "systematic")
    points = [index for index in average["points"] if arrays["scan/weight"][index] > 1e-15]
    weights = arrays["scan/weight"][points]
    columns = [arrays["scan/names"].tolist().index(name) for name in quantities]
    fits = [record.summary["points"][index] for index in points]
    key = noise_name("fit", checksum(values, statistical))
    effects = np.diag(np.nan_to_num(statistical))
    resampled = arrays["scan/resampled"][points][:, :, columns]
    if resampled.size:
        shifts = np.array([_unit_columns(rows) for rows in resampled])
        shifts *= np.nan_to_num(arrays["scan/errors"][np.ix_(points, columns)])[:, None]
        effects = _unit_columns(np.tensordot(weights, shifts, 1)) * np.nan_to_num(statistical)
        if all(fit["prior_q2"] is None for fit in fits):
            key = _resamples_name(record, fits[0], len(effects))
    estimate = _untraced(list(quantities), values, {key: effects}, fits[int(weights.argmax())])
    spread = np.sqrt(weights)[:, None] * (arrays["scan/values"][np.ix_(points, columns)] - values)
    spread = root_of_any(with_errors(spread.T @ spread, np.nan_to_num(systematic)))
    estimate = estimate.with_noise(spread, NoiseSource("choice"))
    errors = np.hypot(statistical, systematic)
    return replace(estimate, covariance=with_errors(estimate.linear_covariance(), errors))


def _with_warnings_of_average(summary: Summary) -> dict[str, Any]:
    """An older scan repeats the warnings of all its fits, also of those that carry no weight."""
    members = set(_own_average(summary)["points"])
    weights: dict[str, float] = {}
    for index, point in enumerate(summary["points"]):
        weight = (point.get("weight") or 0.0) * (index in members)
        for code in {one["code"] for one in point.get("warnings", ())}:
            weights[code] = weights.get(code, 0.0) + weight
    is_withheld = (summary.get("verdict") or {}).get("level") == "withheld"
    warnings = [
        replace(one, withholds_verdict=one.withholds_verdict and is_withheld)
        for one in stored_notices(summary)
        if weights.get(one.code, 1.0) >= NOTABLE_WEIGHT
    ]
    return {**summary, "warnings": to_json(warnings)}
