"""The parameters and functions of a fit, as linear functions of all that went into it.

Value plus influence behaves like a measurement on each configuration, so a later fit keeps the
correlations and the autocorrelation. This is also what pyerrors holds (arXiv:2209.14371).
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config.resolved import checksum
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.record import Record
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.estimates.exact import root_of

Arrays = Mapping[str, NDArray[Any]]

GROUP = "influence"
STORED_IN = (GROUP, "errors", "fit")
"""The groups of a result file that `Estimates.of` reads."""


@dataclass(frozen=True)
class Estimates:
    """The last axis of each array runs over the quantities."""

    names: tuple[str, ...]
    values: Floats
    covariance: Floats
    """As the summary quotes it, by its method of errors."""

    linear_errors: Floats
    """What the influences and the noise add up to, with the fit's blocks."""

    influences: tuple[Correlator, ...]
    """For each ensemble, the effect of each configuration. Their mean is zero."""

    noise: Mapping[str, Floats]
    """What no configuration carries: the effects of named sets of unit normal numbers."""

    untraced: Mapping[str, int] = field(default_factory=dict)
    """The size of each ensemble of a result that stores no influences, as those of format 1."""

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {
            "names": np.array(self.names, dtype=str),
            "values": self.values,
            "covariance": self.covariance,
            "linear_errors": self.linear_errors,
            "ensembles": np.array([one.ensemble for one in self.influences], dtype=str),
            "noise/names": np.array(list(self.noise), dtype=str),
        }
        arrays |= {f"noise/{index}": own for index, own in enumerate(self.noise.values())}
        for index, one in enumerate(self.influences):
            arrays |= {
                f"{index}/samples": one.samples,
                f"{index}/chains": np.array(one.chains),
                f"{index}/chain_names": np.array(one.chain_names, dtype=str),
                f"{index}/configurations": one.configurations,
                f"{index}/numbered": np.array(one.numbered),
                f"{index}/exact": np.array(one.exact),
                f"{index}/lattice": np.array(one.lattice or (), dtype=int),
            }
        return {f"{GROUP}/{path}": array for path, array in arrays.items()}

    @classmethod
    def of(cls, record: Record) -> Self:
        check_is_fit(record.kind)
        stored = _within(record.arrays, GROUP)
        if not stored:
            return cls._without_influences(record)
        ensembles, noise = stored["ensembles"].tolist(), stored["noise/names"].tolist()
        return cls(
            tuple(stored["names"].tolist()),
            stored["values"],
            stored["covariance"],
            stored["linear_errors"],
            tuple(_influence(name, _within(stored, str(i))) for i, name in enumerate(ensembles)),
            {name: stored[f"noise/{index}"] for index, name in enumerate(noise)},
        )

    @classmethod
    def _without_influences(cls, record: Record) -> Self:
        summary = record.summary
        quantities = summary["parameters"] | summary["functions"]
        values, errors = (
            np.array([one[key] for one in quantities.values()], dtype=float)
            for key in ("value", "error")
        )
        noise = _stored_noise(record, list(quantities), np.nan_to_num(errors))
        covariance = np.sum([effects.T @ effects for effects in noise.values()], axis=0)
        sizes = {
            label: one["n_samples"] * summary["bin"] + one["dropped"]
            for label, one in summary["ensembles"].items()
        }
        return cls(tuple(quantities), values, covariance, errors, (), noise, sizes)


def check_is_fit(kind: str) -> None:
    if kind == "checkpoint":
        raise InputError("it is a checkpoint. Run its command again to finish it")
    if kind != "fit":
        raise InputError(f"it is the result of `{kind}`, not of one fit. Use a result of `run`")


def noise_name(kind: str, *identifying: Any) -> str:
    """The same for the same noise in any fit. `identifying` is JSON."""
    return f"{kind} {hashlib.sha256(json.dumps(identifying).encode()).hexdigest()[:12]}"


def _within(arrays: Arrays, group: str) -> Arrays:
    start = f"{group}/"
    return {path[len(start) :]: one for path, one in arrays.items() if path.startswith(start)}


def _influence(ensemble: str, stored: Arrays) -> Correlator:
    return Correlator(
        samples=stored["samples"],
        times=np.arange(stored["samples"].shape[1]),
        chains=tuple(stored["chains"].tolist()),
        configurations=stored["configurations"],
        origin="an earlier fit",
        ensemble=ensemble,
        lattice=tuple(stored["lattice"].tolist()) or None,
        chain_names=tuple(stored["chain_names"].tolist()),
        numbered=bool(stored["numbered"]),
        exact=bool(stored["exact"]),
    )


def _stored_noise(record: Record, names: list[str], errors: Floats) -> dict[str, Floats]:
    """The quoted errors, with the correlations that resamples or the covariance still show."""
    summary, arrays = record.summary, record.arrays
    free = [names.index(name) for name in arrays["fit/parameters"].tolist()]
    functions = [names.index(name) for name in summary["functions"]]
    own = noise_name("fit", checksum(arrays["fit/values"], arrays["fit/covariance"]))
    method, has_priors = summary["errors"]["method"], summary["prior_q2"] is not None
    if "errors/values" not in arrays or (method == "jackknife" and has_priors):
        effects = np.zeros((len(free), len(names)))
        effects[:, free] = root_of(arrays["fit/covariance"]) if free else 0
        return {own: effects} | {f"{own} {i}": np.diag(errors)[[i]] for i in functions}
    rows = np.zeros((len(arrays["errors/values"]), len(names)))
    rows[:, free + functions] = np.hstack([arrays["errors/values"], arrays["errors/functions"]])
    known = np.isfinite(rows)
    rows[~known] = 0
    rows -= known * rows.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    sizes = np.linalg.norm(rows, axis=0)
    # Fits that drew the same resamples are correlated row by row. Their priors would seem so too.
    layout = [(label, one["chains"], one["block"]) for label, one in summary["ensembles"].items()]
    seed = record.settings["bootstrap"]["seed"] if method == "bootstrap" else None
    shared = noise_name("resamples", len(rows), seed, summary["scheme"], summary["bin"], layout)
    return {own if has_priors else shared: rows * errors / np.where(sizes > 0, sizes, 1)}
