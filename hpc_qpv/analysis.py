"""The whole analysis of one fit, from settings and data to a record."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_qpv.arrays import Floats
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.data.load import Data
from hpc_qpv.diagnostics import Notice
from hpc_qpv.fitting.build import Setup, set_up
from hpc_qpv.fitting.curves import curve_arrays
from hpc_qpv.fitting.original import fit_notices, fit_original
from hpc_qpv.fitting.problem import Fit
from hpc_qpv.fitting.uncertainty import (
    Uncertainty,
    bootstrap_errors,
    jackknife_errors,
    linear_errors,
)
from hpc_qpv.jobs import Executor
from hpc_qpv.pvalues.analytic import analytic_summary
from hpc_qpv.pvalues.bias import bias_notices
from hpc_qpv.pvalues.bootstrap import bootstrap_p
from hpc_qpv.pvalues.calibrated import calibrate
from hpc_qpv.pvalues.double import double_bootstrap
from hpc_qpv.pvalues.gamma import disagreement, gamma_method
from hpc_qpv.pvalues.null import FEW_EXCEEDING
from hpc_qpv.pvalues.table import load_table
from hpc_qpv.pvalues.tail import tail_p
from hpc_qpv.record import Record, strict_json


class Analysis:
    """Creating it makes the original fit; `record` does the resampling."""

    def __init__(self, settings: Settings, data: Data, source: Source) -> None:
        self.settings, self.data, self.source = settings, data, source
        self.setup = set_up(settings, data.correlators, source)
        self.problem = self.setup.problem
        self.table = load_table(settings.bootstrap, self.problem, source)
        self.fit = fit_original(self.problem)
        self.notices = [*data.notices, *self.setup.notices, *fit_notices(self.problem, self.fit)]

    @property
    def replicas(self) -> int:
        return self.settings.bootstrap.replicas if self.table is None else len(self.table)

    @property
    def dof(self) -> int:
        removed = self.fit.modes_cut if self.problem.weighting.kind == "cutoff" else 0
        return self.problem.dof - removed

    def record(self, executor: Executor, curves: bool = True) -> Record:
        """Without `curves`, the record lacks what only plots need."""
        settings, problem, fit = self.settings, self.problem, self.fit
        resampling, seed = settings.bootstrap, settings.bootstrap.seed
        gamma = gamma_method(problem, fit, **dict(settings.gamma))
        null = bootstrap_p(
            problem, fit, self.replicas, seed, executor, self.table, resampling.keep_q2
        )
        errors = self._errors(gamma.parameter_covariance, executor)
        p: dict[str, Any] = {
            "bootstrap": null.summary,
            **analytic_summary(problem, fit.q2, self.dof, self.setup.autocorrelated),
            "gamma": {"value": gamma.p, "error": gamma.p_error},
            "calibrated": None,
            "tail": None,
        }
        parts: list[Any] = [null, gamma]
        if resampling.outer:
            outer, inner = resampling.outer, resampling.inner
            parts.append(double_bootstrap(problem, fit, outer, inner, seed, null.edges, executor))
            p["bootstrap"]["stat_error"] = parts[-1].stat_error
        if sizes := settings.calibration:
            observed = null.summary["value"]
            parts.append(
                calibrate(problem, fit, observed, sizes.ensembles, sizes.replicas, seed, executor)
            )
            p["calibrated"] = parts[-1].summary
        if settings.tail:
            parts.append(tail_p(problem, fit, settings.tail.steps, seed, executor))
            p["tail"] = parts[-1].summary

        spread = np.hypot(null.summary["mc_error"], null.summary["stat_error"] or 0.0)
        notices = [*self.notices, *errors.notices, *(n for part in parts for n in part.notices)]
        notices += disagreement(gamma, null.summary["value"], spread)
        notices += self._advice(null.summary)
        summary = self._fit_summary(errors) | {
            "p": p,
            "expected_q2": gamma.expected_q2,
            "replicas": {"done": null.done, "failed": null.failed},
            "warnings": [asdict(notice) for notice in notices],
        }
        # Only a linear propagation is sound along a curved valley of the parameters.
        band = fit.jacobian @ gamma.parameter_covariance @ fit.jacobian.T
        arrays = _fit_arrays(self.setup, fit, errors, band)
        arrays |= curve_arrays(self.setup, fit.model, band) if curves else {}
        arrays |= {name: array for part in parts for name, array in part.arrays.items()}
        return Record("fit", strict_json(summary), arrays, resolved(settings), self.data.checksums)

    def _errors(self, gamma_covariance: Floats, executor: Executor) -> Uncertainty:
        errors, quantities = self.settings.errors, self.setup.quantities
        if errors.method == "gamma":
            return linear_errors(self.fit, quantities, gamma_covariance)
        if errors.method == "jackknife":
            return jackknife_errors(self.problem, self.fit, quantities, executor)
        seed = self.settings.bootstrap.seed
        return bootstrap_errors(self.problem, self.fit, quantities, errors.replicas, seed, executor)

    def _advice(self, p: dict[str, Any]) -> list[Notice]:
        notices = [] if self.settings.calibration else bias_notices(self.problem)
        if p["exceeding"] < FEW_EXCEEDING and not self.settings.tail:
            message = (
                f"The observed q² is reached by {p['exceeding'] or 'none'} of the replicas. To "
                "measure so small a p-value, add `tail: {}` to the input."
            )
            notices.append(Notice("few_exceeding", message))
        return notices

    def _fit_summary(self, errors: Uncertainty) -> dict[str, Any]:
        problem, fit, quantities = self.problem, self.fit, self.setup.quantities
        names, weighting = quantities.parameters, problem.weighting
        free = [names.index(name) for name in problem.parameters.names]
        with np.errstate(all="ignore"):
            correlation = errors.covariance / np.outer(errors.errors, errors.errors)
        prior_pulls = (fit.data - fit.model)[len(problem.points) :] / problem.priors.width
        return {
            "q2": fit.q2,
            "dof": self.dof,
            "n_samples": sum(ensemble.n_samples for ensemble in problem.ensembles),
            "n_points": len(problem.points),
            "block": max(ensemble.block for ensemble in problem.ensembles),
            "scheme": problem.scheme,
            "bin": self.settings.bin,
            "ensembles": self.setup.ensembles,
            "covariance": {
                "kind": weighting.kind,
                "frozen": weighting.frozen,
                "modes_cut": fit.modes_cut,
                "shrinkage": fit.shrinkage if weighting.kind == "shrinkage" else None,
                "condition": self.setup.condition,
            },
            "prior_q2": prior_pulls @ prior_pulls if len(prior_pulls) else None,
            "parameters": {
                name: errors.entry(index) | {"fixed": name in quantities.fixed}
                for index, name in enumerate(names)
            },
            "functions": {
                name: errors.entry(index)
                for index, name in enumerate(quantities.functions, len(names))
            },
            "errors": {
                "method": errors.method,
                "replicas": None if errors.resampled is None else len(errors.resampled),
                "failed": errors.failed,
            },
            "correlation": {
                "names": problem.parameters.names,
                "matrix": correlation[np.ix_(free, free)],
            },
        }


def _fit_arrays(setup: Setup, fit: Fit, errors: Uncertainty, band: Floats) -> dict[str, Any]:
    problem, quantities = setup.problem, setup.quantities
    points, count = problem.points, len(problem.points)
    free = [quantities.parameters.index(name) for name in problem.parameters.names]
    data_covariance = problem.covariance()
    arrays = {
        "data/correlator": np.array(points.correlators)[points.correlator],
        "data/t": points.t,
        "data/mean": fit.data[:count],
        "data/error": np.sqrt(np.diag(data_covariance)),
        "data/covariance": data_covariance,
        "fit/parameters": np.array(problem.parameters.names, dtype=str),
        "fit/values": fit.values,
        "fit/covariance": errors.covariance[np.ix_(free, free)],
        "fit/model": fit.model,
        "fit/model_error": np.sqrt(np.abs(np.diag(band))),
        "fit/jacobian": fit.jacobian,
        "fit/whitener": fit.whitener,
    }
    if np.isfinite(setup.x).any():
        arrays["data/x"] = setup.x
    if errors.resampled is not None:
        arrays["errors/values"] = errors.resampled[:, free]
        arrays["errors/functions"] = errors.resampled[:, len(quantities.parameters) :]
    return arrays
