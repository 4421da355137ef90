"""Runs each p-value method on one fit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Effect, FitError, Notice, listing, usual_effect
from hpc_qpv.core.findings import NO_VERDICT, Finding, joined
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.p_values import FitPValues, GammaP, Verdict
from hpc_qpv.core.summary import ReplicaCounts
from hpc_qpv.fitting.checks import bootstrap_mean_notices
from hpc_qpv.fitting.observed import at_constant_weights, carried_over
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit
from hpc_qpv.pvalues.analytic import textbook_p_values
from hpc_qpv.pvalues.bias import bias_notices, likely_bias
from hpc_qpv.pvalues.bootstrap import (
    BootstrapResult,
    bootstrap_p,
    few_exceeding_notices,
    pilot_bins,
)
from hpc_qpv.pvalues.calibrated import CalibrationResult, NoSurrogates, calibrate, has_surrogates
from hpc_qpv.pvalues.double import DoubleResult, double_bootstrap
from hpc_qpv.pvalues.gamma import GammaResult, disagreement
from hpc_qpv.pvalues.null import PILOT_REPLICAS, HistogramBins
from hpc_qpv.pvalues.precision import CalibrationSizes
from hpc_qpv.pvalues.sizing import REPLICA_STEPS
from hpc_qpv.pvalues.surrogate_job import ERRORS_ONLY
from hpc_qpv.pvalues.tail import tail_p
from hpc_qpv.pvalues.verdict import in_force, judge, recommend
from hpc_qpv.tails.result import TailResult

if TYPE_CHECKING:
    from hpc_qpv.analyses.fit.analysis import Analysis

UNSOLVED_Q2 = 1e-6
FEW_FAILURES = 0.1


@dataclass(frozen=True)
class Significance(Finding):
    p: FitPValues | None
    """None without degrees of freedom."""
    replicas: ReplicaCounts
    calibrated_errors: Floats | None

    def judged(self, notices: list[Notice]) -> tuple[Verdict | None, list[Notice]]:
        """The verdict given all the fit's warnings, and the warnings with their final effects."""
        if self.p is None:
            return _judged_without_p(notices, is_calibrated=self.calibrated_errors is not None)
        assert self.p.recommended is not None
        notices = [in_force(notice, self.p) for notice in notices]
        objections = [notice.message for notice in notices if notice.withholds_verdict]
        return judge(self.p.recommended, self.p.bootstrap, objections=objections), notices


def significance(
    analysis: "Analysis",
    gamma: GammaResult,
    executor: Executor,
    calibration_sizes: CalibrationSizes | None,
    stat_error: bool,
    plots: bool,
) -> Significance:
    setup, problem, fit = analysis.setup, analysis.problem, analysis.fit
    if not analysis.dof:
        return _without_p(analysis, calibration_sizes, executor)
    has_double = stat_error and analysis.settings.bootstrap.outer_loop[0] and not problem.is_exact
    bins, null = _null(analysis, executor, needs_bins=bool(plots or has_double))
    double = _double(analysis, bins, executor) if bins and has_double else None
    calibration = _calibration(analysis, null, calibration_sizes, executor)
    tail = _tail(analysis, executor)
    found = joined([null, double, calibration, tail])

    bootstrap = replace(null.p, stat_error=double.stat_error if double else None)
    calibrated, tail_value = calibration.p if calibration else None, tail.p if tail else None
    has_ties = calibration is not None and calibration.has_ties
    hotelling, chi2 = textbook_p_values(problem, fit, setup.autocorrelated)
    bias = likely_bias(problem)
    p = FitPValues(
        recommended=recommend(bootstrap, tail_value, calibrated, bias.size, has_ties),
        bootstrap=bootstrap,
        tail=tail_value,
        calibrated=calibrated,
        gamma=GammaP(value=gamma.p, error=gamma.p_error),
        hotelling=hotelling,
        chi2=chi2,
    )
    notices = found.notices + bootstrap_mean_notices(setup, fit, bootstrap.value)
    if not calibration:
        chosen = [name for name, one in setup.ensembles.items() if one.block_reason]
        notices += disagreement(gamma, bootstrap.value, bootstrap.error)
        notices += bias_notices(problem, bias, chosen, bootstrap.value)
    if not tail:
        notices += few_exceeding_notices(bootstrap.exceeding)
    counts = ReplicaCounts(done=null.done, failed=null.failed)
    errors = None
    if calibration:
        errors = _of_whole(analysis, calibration.errors, calibration.p.ensembles, executor)
    return Significance(p, counts, errors, arrays=found.arrays, notices=notices)


def _without_p(
    analysis: "Analysis", sizes: CalibrationSizes | None, executor: Executor
) -> Significance:
    """Nothing can be tested, but the surrogates still calibrate the errors."""
    settings, errors = analysis.settings, None
    if sizes is not None:
        own = _errors_alone(analysis, analysis.setup, analysis.fit, sizes.ensembles[-1], executor)
        errors = _of_whole(analysis, own, sizes.ensembles[-1], executor)
    asked = {
        "tail": settings.tail,
        "bootstrap.table": settings.bootstrap.table is not None,
        "covariance": not settings.fit and settings.covariance.model_fields_set,
    }
    notices = []
    if unused := [name for name, is_asked in asked.items() if is_asked]:
        message = (
            f"Without degrees of freedom there is no p-value, so {listing(unused)} has no effect. "
            "Remove it, or fit more points than parameters."
        )
        notices.append(Notice("setting_without_fit", message))
    if analysis.fit.q2 > UNSOLVED_Q2:
        message = (
            f"There are as many parameters as points, but the model misses the data by q² = "
            f"{analysis.fit.q2:.3g}, so the errors do not hold. Change the model or its bounds."
        )
        notices.append(Notice("no_exact_solution", message, affects_values=True))
    return Significance(None, ReplicaCounts(done=0, failed=0), errors, notices=notices)


def _errors_alone(
    analysis: "Analysis",
    setup: Setup,
    fit: Fit,
    surrogates: int,
    executor: Executor,
    name: str = "",
) -> Floats | None:
    """Calibrated errors, from surrogates that need no null distribution."""
    sizes, seed = CalibrationSizes((surrogates,), ERRORS_ONLY), analysis.settings.bootstrap.seed
    problem, quantities = setup.problem, setup.quantities.program
    with suppress(NoSurrogates):
        return calibrate(problem, fit, quantities, 0.5, sizes, seed, executor, name=name).errors
    return None


def _of_whole(
    analysis: "Analysis", errors: Floats | None, surrogates: int, executor: Executor
) -> Floats | None:
    """The fit's calibrated errors, extended to the functions that name data."""
    if errors is None or analysis.setup.whole is None:
        return errors
    (whole, joint), frozen = analysis.whole, None
    if whole.autocorrelated and has_surrogates(whole.problem):
        constant = replace(whole, problem=at_constant_weights(whole, joint))
        frozen = _errors_alone(analysis, constant, joint, surrogates, executor, "functions")
    return carried_over(errors, frozen, (analysis.setup, analysis.fit), analysis.whole)


def _judged_without_p(
    notices: list[Notice], is_calibrated: bool
) -> tuple[Verdict | None, list[Notice]]:
    """Without a p-value there is a verdict only if a warning withholds it."""
    notices = [
        replace(one, withholds_verdict=False, affects_values=False)
        if is_calibrated and not one.origin and Effect.UNLESS_CALIBRATED in usual_effect(one.code)
        else one
        for one in notices
        if one.code != "exact_covariance"  # which is about the null distribution
    ]
    objections = [notice.message for notice in notices if notice.withholds_verdict]
    text = " ".join([NO_VERDICT, *objections])
    return Verdict(level="withheld", text=text) if objections else None, notices


def _null(
    analysis: "Analysis", executor: Executor, needs_bins: bool
) -> tuple[HistogramBins | None, BootstrapResult]:
    problem, fit, table = analysis.problem, analysis.fit, analysis.table
    asked = analysis.settings.bootstrap
    counts = REPLICA_STEPS if asked.replicas == "auto" and table is None else (analysis.replicas,)
    if not needs_bins:
        # The pilot also refuses a fit whose replicas fail, so it is left out only where few do.
        with suppress(FitError):
            null = bootstrap_p(problem, fit, counts, None, asked.seed, executor, table, False)
            if FEW_FAILURES * null.done > null.failed:
                return None, null
    pilot = PILOT_REPLICAS if analysis.is_first_release else min(PILOT_REPLICAS, counts[0])
    bins = pilot_bins(problem, fit, pilot, asked.seed, executor)
    return bins, bootstrap_p(problem, fit, counts, bins, asked.seed, executor, table, asked.keep_q2)


def _double(analysis: "Analysis", bins: HistogramBins, executor: Executor) -> DoubleResult:
    asked = analysis.settings.bootstrap
    outer, inner = asked.outer_loop
    is_automatic = inner != asked.inner
    return double_bootstrap(
        analysis.problem, analysis.fit, outer, inner, asked.seed, bins, executor, is_automatic
    )


def _calibration(
    analysis: "Analysis", null: BootstrapResult, sizes: CalibrationSizes | None, executor: Executor
) -> CalibrationResult | None:
    if sizes is None:
        return None
    problem, fit, settings = analysis.problem, analysis.fit, analysis.settings
    quantities, seed = analysis.setup.quantities.program, settings.bootstrap.seed
    is_old = analysis.is_first_release
    try:
        return calibrate(
            problem, fit, quantities, null.p.value, sizes, seed, executor, is_old, null.done
        )
    except NoSurrogates:
        if settings.calibration and settings.calibration != "auto":
            raise
        return None


def _tail(analysis: "Analysis", executor: Executor) -> TailResult | None:
    tail, seed = analysis.settings.tail, analysis.settings.bootstrap.seed
    return tail_p(analysis.problem, analysis.fit, tail.steps, seed, executor) if tail else None
