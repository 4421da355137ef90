"""The whole analysis of one fit, from settings and data to a record."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from hpc_qpv.analyses.fit.outliers import find_outliers
from hpc_qpv.autocorrelation.windows import WindowRule
from hpc_qpv.config.defaults import CURRENT, OLD_DEFAULTS, under_defaults
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.p_values import FitPValues, GammaP
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.core.summary import FitSummary, ReplicaCounts
from hpc_qpv.data.load import Data
from hpc_qpv.fitting.agreement import offset_notices, prior_notices
from hpc_qpv.fitting.bootstrap_means import bootstrap_mean_notices
from hpc_qpv.fitting.curves import curve_arrays
from hpc_qpv.fitting.extrapolation import smooth_curves
from hpc_qpv.fitting.influence import influence_arrays
from hpc_qpv.fitting.original import fit_notices, fit_original
from hpc_qpv.fitting.response import blocked_errors, quantity_response
from hpc_qpv.fitting.summary import fit_arrays, fit_summary
from hpc_qpv.fitting.uncertainty import (
    Uncertainty,
    bootstrap_errors,
    jackknife_errors,
    linear_errors,
)
from hpc_qpv.problem.build import set_up
from hpc_qpv.pvalues.analytic import textbook_p_values
from hpc_qpv.pvalues.bias import bias_notices, likely_bias
from hpc_qpv.pvalues.bootstrap import (
    BootstrapResult,
    bootstrap_p,
    few_exceeding_notices,
    pilot_bins,
)
from hpc_qpv.pvalues.calibrated import (
    CalibrationResult,
    CalibrationSizes,
    NoSurrogates,
    calibrate,
    has_surrogates,
)
from hpc_qpv.pvalues.double import double_bootstrap
from hpc_qpv.pvalues.gamma import disagreement, gamma_method
from hpc_qpv.pvalues.null import PILOT_REPLICAS, HistogramBins
from hpc_qpv.pvalues.sizing import REPLICA_STEPS, calibration_sizes
from hpc_qpv.pvalues.table import load_table
from hpc_qpv.pvalues.tail import tail_p
from hpc_qpv.pvalues.verdict import judge, objections_to_fit, recommend

Arrays = dict[str, Any]


class _Part(Protocol):
    """What every p-value method adds to a record, beside its own entry of the summary."""

    @property
    def arrays(self) -> Arrays: ...

    @property
    def notices(self) -> list[Notice]: ...


class Analysis:
    """Creating it makes the original fit; `record` does the resampling."""

    def __init__(
        self, settings: Settings, data: Data, source: Source, defaults_version: int = CURRENT
    ) -> None:
        self.settings = settings = under_defaults(settings, defaults_version)
        self.data, self.source, self._is_old = data, source, defaults_version == 1
        self.setup = set_up(settings, data.correlators, source)
        self.problem = problem = self.setup.problem
        self.table = load_table(settings.bootstrap, problem, source)
        self.fit = fit = fit_original(problem)
        self.outliers = find_outliers(settings, self.setup, fit)
        self.notices = [*data.notices, *self.setup.notices, *fit_notices(problem, fit)]
        self.notices += [*prior_notices(problem, fit), *offset_notices(problem, fit)]
        self.notices += self.outliers.notices

    @property
    def replicas(self) -> int:
        """At most."""
        return self.settings.bootstrap.most_replicas if self.table is None else len(self.table)

    @property
    def dof(self) -> int:
        return self.problem.dof_of(self.fit)

    @property
    def window_rule(self) -> WindowRule:
        gamma = self.settings.gamma
        return WindowRule(gamma.S, gamma.window, gamma.tau_exp)

    @cached_property
    def calibration_sizes(self) -> CalibrationSizes | None:
        choice = self.settings.calibration
        if not choice:
            return None
        if choice == "auto" and (self.problem.is_exact or not has_surrogates(self.problem)):
            return None
        return calibration_sizes(self.settings, self.problem, self.fit, self.replicas)

    def record(self, executor: Executor, curves: bool = True) -> Record:
        """Without `curves`, the record lacks what only plots and later fits need."""
        summary, arrays = self.findings(executor, curves=curves)
        return Record("fit", to_json(summary), arrays, resolved(self.settings), self.data.checksums)

    def findings(
        self, executor: Executor, *, curves: bool = False, stat_error: bool = True
    ) -> tuple[FitSummary, Arrays]:
        """Without `stat_error` the double bootstrap is left out, which changes no p-value."""
        settings, problem, fit = self.settings, self.problem, self.fit
        seed, (outer, inner) = settings.bootstrap.seed, settings.bootstrap.outer_loop
        gamma = gamma_method(problem, fit, self.window_rule)
        bins, null = self._null(executor)
        errors = self._errors(gamma.parameter_covariance, executor)
        hotelling, chi2 = textbook_p_values(problem, fit, self.setup.autocorrelated)
        p = FitPValues(
            bootstrap=null.p,
            gamma=GammaP(value=gamma.p, error=gamma.p_error),
            hotelling=hotelling,
            chi2=chi2,
        )
        parts: list[_Part] = [null, gamma]
        if outer and stat_error and not problem.is_exact:
            is_automatic = inner != settings.bootstrap.inner
            double = double_bootstrap(
                problem, fit, outer, inner, seed, bins, executor, is_automatic
            )
            p = replace(p, bootstrap=replace(null.p, stat_error=double.stat_error))
            parts.append(double)
        if calibration := self._calibration(null.p.value, executor):
            p = replace(p, calibrated=calibration.p)
            errors = self._with_calibrated(errors, calibration.errors)
            parts.append(calibration)
        if settings.tail:
            tail = tail_p(problem, fit, settings.tail.steps, seed, executor)
            p = replace(p, tail=tail.p)
            parts.append(tail)

        notices = [*self.notices, *errors.notices, *(n for part in parts for n in part.notices)]
        notices += bootstrap_mean_notices(self.setup, fit, null.p.value)
        if not calibration:
            chosen = [name for name, one in self.setup.ensembles.items() if one.block_reason]
            notices += disagreement(gamma, null.p.value, p.bootstrap.error)
            notices += bias_notices(problem, chosen)
        notices += [] if settings.tail else few_exceeding_notices(null.p.exceeding)
        notices += [OLD_DEFAULTS] if self._is_old else []
        bias = likely_bias(problem)
        recommended = recommend(p.bootstrap, p.tail, p.calibrated, bias)
        p = replace(p, recommended=recommended)
        verdict = judge(recommended, p.bootstrap, objections=objections_to_fit(p, notices, bias))
        counts = ReplicaCounts(done=null.done, failed=null.failed)
        summary = fit_summary(self.setup, fit, errors, p, gamma.expected_q2, counts)
        priors = settings.bootstrap.priors
        summary = replace(summary, verdict=verdict, priors=priors, warnings=notices)

        # Only a linear propagation is sound along a curved valley of the parameters.
        band = fit.jacobian @ gamma.parameter_covariance @ fit.jacobian.T
        arrays = fit_arrays(self.setup, fit, errors, band)
        if curves:
            arrays |= curve_arrays(self.setup, fit, band)
            arrays |= smooth_curves(settings, self.setup, fit, gamma.parameter_covariance)
            arrays |= influence_arrays(self.setup, fit, errors.covariance)
        arrays |= {name: array for part in parts for name, array in part.arrays.items()}
        return summary, arrays

    def _null(self, executor: Executor) -> tuple[HistogramBins, BootstrapResult]:
        problem, fit, asked = self.problem, self.fit, self.settings.bootstrap
        is_automatic = asked.replicas == "auto" and self.table is None
        counts = REPLICA_STEPS if is_automatic else (self.replicas,)
        pilot = PILOT_REPLICAS if self._is_old else min(PILOT_REPLICAS, counts[0])
        bins = pilot_bins(problem, fit, pilot, asked.seed, executor)
        null = bootstrap_p(
            problem, fit, counts, bins, asked.seed, executor, self.table, asked.keep_q2
        )
        return bins, null

    def _calibration(self, p: float, executor: Executor) -> CalibrationResult | None:
        if (sizes := self.calibration_sizes) is None:
            return None
        quantities, seed = self.setup.quantities.program, self.settings.bootstrap.seed
        try:
            return calibrate(
                self.problem, self.fit, quantities, p, sizes, seed, executor, self._is_old
            )
        except NoSurrogates:
            if self.settings.calibration != "auto":
                raise
            return None

    def _with_calibrated(self, errors: Uncertainty, calibrated: Floats | None) -> Uncertainty:
        if calibrated is None:
            return errors
        if errors.method == "gamma" and self.settings.gamma.tau_exp:
            # The user knows of a mode that is too slow for the samples and the surrogates to show.
            calibrated = np.maximum(calibrated, errors.errors)
        to_rows = quantity_response(self.fit, self.setup.quantities.program)[1]
        is_linear = errors.agrees_with(blocked_errors(self.problem, to_rows))
        return replace(errors, calibrated=np.where(is_linear, calibrated, np.nan))

    def _errors(self, gamma_covariance: Floats, executor: Executor) -> Uncertainty:
        errors, quantities = self.settings.errors, self.setup.quantities
        if errors.method == "gamma":
            return linear_errors(self.fit, quantities, gamma_covariance)
        if errors.method == "jackknife":
            return jackknife_errors(self.problem, self.fit, quantities, executor)
        seed = self.settings.bootstrap.seed
        return bootstrap_errors(self.problem, self.fit, quantities, errors.replicas, seed, executor)
