"""The whole analysis of one fit, from settings and data to a record."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_qpv.analyses.fit.outliers import find_outliers
from hpc_qpv.analyses.fit.significance import significance
from hpc_qpv.autocorrelation.windows import WindowRule
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import Arrays, Finding, joined
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.core.summary import FitSummary
from hpc_qpv.core.version import DEFAULTS_VERSION
from hpc_qpv.data.load import Data
from hpc_qpv.fitting.checks import offset_notices, prior_notices
from hpc_qpv.fitting.curves import curve_arrays
from hpc_qpv.fitting.extrapolation import extrapolation_arrays
from hpc_qpv.fitting.influence import fit_estimate, notices_on_used_data
from hpc_qpv.fitting.observed import NO_FIT, with_observed
from hpc_qpv.fitting.original import fit_notices, fit_original
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.fitting.response import blocked_errors, quantity_response
from hpc_qpv.fitting.summary import fit_arrays, fit_summary
from hpc_qpv.fitting.uncertainty import (
    Uncertainty,
    bootstrap_errors,
    jackknife_errors,
    linear_errors,
)
from hpc_qpv.model.callbacks import naming_single_precision
from hpc_qpv.problem.build import set_up
from hpc_qpv.problem.feasibility import check_freedom
from hpc_qpv.pvalues.calibrated import has_surrogates
from hpc_qpv.pvalues.gamma import GammaResult, gamma_method
from hpc_qpv.pvalues.precision import CalibrationSizes
from hpc_qpv.pvalues.sizing import calibration_sizes
from hpc_qpv.pvalues.table import load_table
from hpc_qpv.releases import (
    keeps_nearest_minimum,
    old_defaults_notices,
    old_svdcut_notices,
    under_defaults,
)

ERROR_SURROGATES = 1_000
"""This many surrogates calibrate an error to 3%."""


class Analysis:
    """Creating it makes the original fit; `record` does the resampling."""

    def __init__(
        self,
        settings: Settings,
        data: Data,
        source: Source,
        defaults_version: int = DEFAULTS_VERSION,
        to_test: bool = True,
    ) -> None:
        """`to_test` refuses a fit without degrees of freedom, which has no p-value."""
        self.settings = settings = under_defaults(settings, defaults_version)
        self.data, self.source, self.is_first_release = data, source, defaults_version == 1
        self.defaults_version = defaults_version
        self.setup = set_up(settings, data.correlators, source, to_test)
        self.problem = problem = self.setup.problem
        self.table = load_table(settings.bootstrap, problem, source) if problem.dof else None
        with naming_single_precision(problem.model):
            self._refitter = Refitter.shared(problem) if settings.fit else None
            """Keeps the refitter alive, which the search, the null and the errors share."""
            self.fit = fit = (
                fit_original(problem, keeps_nearest_minimum(defaults_version))
                if settings.fit
                else with_observed(self.setup, NO_FIT)
            )
        check_freedom(problem, problem.dof - self.dof, to_test and bool(settings.fit))
        whole = self.setup.whole
        self.whole = (whole, with_observed(whole, fit)) if whole else (self.setup, fit)
        """The fit extended by the data that functions name. The errors come from it."""
        self.outliers = find_outliers(settings, self.setup, fit)
        self.notices = notices_on_used_data(data.notices, self.whole[0])
        self.notices += [*self.setup.notices, *fit_notices(problem, fit)]
        self.notices += [*prior_notices(problem, fit), *offset_notices(problem, fit)]
        self.notices += [*self.outliers.notices, *self._undefined_functions()]

    @property
    def replicas(self) -> int:
        """The maximum number of replicas in the null distribution."""
        if not self.dof:
            return 0
        return self.settings.bootstrap.max_replicas if self.table is None else len(self.table)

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
        if not self.dof:
            # The errors alone need it only where blocks miss some of the autocorrelation.
            if choice == "auto" and not self.whole[0].autocorrelated:
                return None
            count = getattr(choice, "ensembles", None)
            return CalibrationSizes((count if isinstance(count, int) else ERROR_SURROGATES,), 1)
        return calibration_sizes(self.settings, self.problem, self.fit, self.replicas)

    def record(self, executor: Executor, curves: bool = True) -> Record:
        """Without `curves`, the record lacks what only plots need."""
        summary, arrays = self.findings(executor, curves=curves)
        return Record("fit", to_json(summary), arrays, resolved(self.settings), self.data.checksums)

    def findings(
        self,
        executor: Executor,
        *,
        curves: bool = False,
        plots: bool = True,
        stat_error: bool = True,
        calibration: CalibrationSizes | None = None,
    ) -> tuple[FitSummary, Arrays]:
        """Without `stat_error` the double bootstrap is left out, which changes no p-value.

        Without `plots`, so are the histogram of the null and the autocorrelation functions.
        `calibration` asks for one whatever the settings say.
        """
        gamma = gamma_method(self.problem, self.fit, self.window_rule, plots)
        sizes = calibration or self.calibration_sizes
        with naming_single_precision(self.problem.model):
            test = significance(self, gamma, executor, sizes, stat_error, plots)
            errors = self._errors(gamma, executor)
        errors = self._with_calibrated(errors, test.calibrated_errors)
        found = joined([self._of_fit(errors, gamma.parameter_covariance, curves), gamma, test])
        verdict, warnings = test.judged(found.notices)
        summary = fit_summary(
            self.setup, self.fit, errors, test.p, gamma.expected_q2, test.replicas, self.whole
        )
        estimate = fit_estimate(*self.whole, errors.covariance)
        quoted = estimate.quoted([one.quoted_error for one in summary.quantities.values()])
        summary = replace(
            summary,
            verdict=verdict,
            priors=self.settings.bootstrap.priors,
            quoted={name: quoted[name] for name in summary.reported},
            warnings=warnings,
        )
        return summary, found.arrays | estimate.arrays()

    def _of_fit(self, errors: Uncertainty, linear_covariance: Floats, curves: bool) -> Finding:
        setup, fit = self.setup, self.fit
        # Only a linear propagation is sound along a curved valley of the parameters.
        band = fit.jacobian @ linear_covariance @ fit.jacobian.T
        arrays = fit_arrays(setup, fit, errors, band)
        if curves:
            arrays |= curve_arrays(setup, fit, band)
            arrays |= extrapolation_arrays(setup, fit, linear_covariance)
        notices = [*self.notices, *errors.notices]
        notices += old_defaults_notices(self.defaults_version)
        kind = self.settings.covariance.kind
        notices += old_svdcut_notices(self.defaults_version, kind, len(setup.ensembles))
        return Finding(arrays=arrays, notices=notices)

    def _with_calibrated(self, errors: Uncertainty, calibrated: Floats | None) -> Uncertainty:
        if calibrated is None:
            return errors
        whole, joint = self.whole
        if errors.method == "gamma" and self.settings.gamma.tau_exp:
            # The user knows of a mode that is too slow for the samples and the surrogates to show.
            calibrated = np.maximum(calibrated, errors.errors)
        to_rows = quantity_response(joint, whole.quantities.program)[1]
        is_linear = errors.agrees_with(blocked_errors(whole.problem, to_rows))
        return replace(errors, calibrated=np.where(is_linear, calibrated, np.nan))

    def _errors(self, gamma: GammaResult, executor: Executor) -> Uncertainty:
        asked, (whole, joint) = self.settings.errors, self.whole
        problem, quantities = whole.problem, whole.quantities
        refitted = (self.problem, self.fit) if self.setup.whole else None
        if asked.method == "jackknife":
            return jackknife_errors(problem, joint, quantities, executor, refitted)
        if asked.method == "bootstrap":
            count, seed = asked.replicas, self.settings.bootstrap.seed
            return bootstrap_errors(problem, joint, quantities, count, seed, executor, refitted)
        own = gamma_method(problem, joint, self.window_rule, plots=False) if refitted else gamma
        errors = linear_errors(joint, quantities, own.parameter_covariance)
        further = [one for one in own.notices if one.code == "gamma_window_open"]
        further = [one for one in further if one not in gamma.notices]
        return replace(errors, notices=[*errors.notices, *further])

    def _undefined_functions(self) -> list[Notice]:
        (whole, joint), functions = self.whole, self.setup.functions
        values = whole.quantities.program(joint.values)[len(whole.quantities.parameters) :]
        return [
            Notice(
                "function_undefined",
                f"{name} is undefined at the fit. {functions.why_undefined(name, self.fit.values)}",
                quantities=(name,),
            )
            for name, value in zip(whole.quantities.functions, values, strict=True)
            if not np.isfinite(value)
        ]
