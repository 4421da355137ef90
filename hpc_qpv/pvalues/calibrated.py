"""The bootstrap p-value without its finite-sample bias; see docs/methods/calibration.md.

The whole procedure is repeated on normal surrogates of the data about the fitted model. The
calibrated p-value is the fraction of them whose bootstrap p-value is at most the observed one.
"""

from dataclasses import dataclass

import numpy as np

from hpc_qpv.config.covariance_kinds import LowModes
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError, Notice
from hpc_qpv.core.findings import Finding
from hpc_qpv.core.jobs import Executor, StageKey, Tally
from hpc_qpv.core.p_values import CalibratedP
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.fitting.response import (
    blocked_errors,
    prior_pulls,
    response,
)
from hpc_qpv.model.program import Program
from hpc_qpv.problem.problem import Fit, Problem
from hpc_qpv.pvalues.null import upper_limit
from hpc_qpv.pvalues.precision import CalibrationSizes, is_precise, run_in_steps
from hpc_qpv.pvalues.ranking import Observed, Ranks, rank, rank_as_first_release
from hpc_qpv.pvalues.surrogate_job import Rows, Surrogates
from hpc_qpv.pvalues.surrogates import Population, moved
from hpc_qpv.pvalues.verdict import DISFAVOURED, MAX_FAILED, REJECTED

TOLERATED_FAILURES = 0.01
TOLERATED_TIES = 0.05

ONE_SIGMA = 0.6826894921370859
MIN_FOR_ERRORS = 20
MIN_RESOLVED_COUNT = 0.5


class NoSurrogates(FitError):
    """No surrogate could be fitted. An automatic calibration is then left out."""


@dataclass(frozen=True)
class CalibrationResult(Finding):
    p: CalibratedP
    errors: Floats | None
    """The calibrated errors of the quantities; NaN where one has none."""
    has_ties: bool
    """Whether many surrogates, like the data, lie beyond the reach of their replicas."""


def has_surrogates(problem: Problem) -> bool:
    return all(len(ensemble.lattice or ()) < 2 for ensemble in problem.ensembles)


def calibrate(
    problem: Problem,
    fit: Fit,
    quantities: Program,
    p_bootstrap: float,
    sizes: CalibrationSizes,
    seed: int,
    executor: Executor,
    as_first_release: bool = False,
    replicas: int | None = None,
    name: str = "",
) -> CalibrationResult:
    """Calibrate `p_bootstrap`, counted from `replicas`, and the errors of the `quantities`.

    `as_first_release` takes covariance and autocorrelation as measured, and ranks by plain counts.
    `name` tells a second calibration of one fit from the first.
    """
    if not has_surrogates(problem):
        raise InputError(
            "Surrogates are Markov chains, so they cannot stand in for a master field of several "
            "dimensions. Remove `calibration`, and read the Γ-method p-value.",
            setting=("calibration",),
        )

    def ranks(rows: Rows) -> Ranks:
        usable = rows["replicas"] > 0
        found = (rows[name][usable] for name in ("q2", "exceeding", "replicas"))
        return (rank_as_first_release if as_first_release else rank)(observed, *found)

    def is_enough(tally: Tally) -> bool:
        if not tally.rows["replicas"].any():
            return True
        worse = ranks(tally.rows).worse
        return is_precise(worse.sum(), len(worse))

    observed = Observed(fit.q2, p_bootstrap, replicas)
    populations = tuple(_population(problem, one, as_first_release) for one in problem.ensembles)
    on_model = moved(problem, fit.data, fit.model)
    true_values, gradient = quantities.linearise(fit.values)
    tension = prior_pulls(problem, fit)
    job = Surrogates(on_model, populations, fit.start, gradient, tension, sizes.replicas, seed)
    stage = StageKey("calibration", name, sizes=(("replicas", sizes.replicas),))
    rows = run_in_steps(executor, stage, job, sizes.ensembles, is_enough).rows
    usable, tried = rows["replicas"] > 0, len(rows["q2"])
    if not usable.any():
        raise NoSurrogates(
            f"None of the {tried} surrogates could be fitted. Fit fewer points or parameters, "
            "or turn `calibration` off.",
            setting=("calibration",),
        )
    below, tied = ranks(rows)
    value = _mid_rank(below)
    p = CalibratedP(
        value=value,
        error=float(np.sqrt(value * (1 - value) / len(below))),
        bias=p_bootstrap - value,
        upper_limit=None if below.sum() > MIN_RESOLVED_COUNT else upper_limit(len(below)),
        ensembles=len(below),
        failed=tried - len(below),
        replicas=sizes.replicas,
    )
    arrays = {f"calibration/{name}": row for name, row in rows.items()}
    arrays["calibration/p"] = np.where(
        usable, (rows["exceeding"] + 0.5) / (rows["replicas"] + 1), np.nan
    )
    errors = None
    if "values" in rows and len(below) >= MIN_FOR_ERRORS:  # format 1 stored none
        with np.errstate(all="ignore"):
            shifts = quantities(rows["values"]) - true_values + rows["prior_shifts"]
            pulls = arrays["calibration/pulls"] = shifts / rows["errors"]
            linearised = blocked_errors(problem, gradient @ response(fit))
        errors = np.where(linearised == 0, 0.0, linearised * _one_sigma(pulls[usable]))
    notices = _notices(p, float(tied.mean())) + _conflict_notices(p, fit.q2, rows["q2"][usable])
    return CalibrationResult(
        p, errors, bool(tied.mean() > TOLERATED_TIES), arrays=arrays, notices=notices
    )


def _mid_rank(worse: Floats) -> float:
    """The mid-rank of the data among the surrogates. It is unbiased, and never 0."""
    return float(worse.sum() + 0.5) / (len(worse) + 1)


def _population(problem: Problem, ensemble: Ensemble, as_first_release: bool) -> Population | None:
    if ensemble.exact:
        return None
    population = Population.like(ensemble, best_only=as_first_release)
    if as_first_release or problem.weighting.traits.low_modes is LowModes.UNTOUCHED:
        return population
    return population.with_likely_spectrum(ensemble)


def _one_sigma(pulls: Floats) -> Floats:
    """The 68% prediction limit of a pull's size. An undefined pull counts as huge."""
    sizes = np.sort(np.abs(pulls), axis=0)
    return sizes[round(ONE_SIGMA * (len(sizes) + 1)) - 1]


def _notices(p: CalibratedP, tied: float) -> list[Notice]:
    notices, failed, ensembles = [], p.failed, p.failed + p.ensembles
    if failed > TOLERATED_FAILURES * ensembles:
        message = (
            f"{failed} of {ensembles} surrogates could not be fitted and were left out, so the "
            f"calibrated p-value may be off by up to {failed / ensembles:.2f}. Stabilise the fit "
            "with priors, fewer states or fewer points."
        )
        too_many = failed >= MAX_FAILED * ensembles
        notices.append(Notice("failed_surrogates", message, withholds_verdict=too_many))
    if tied > TOLERATED_TIES:
        message = (
            f"For {tied:.0%} of the surrogates, as for the data, q² lies beyond almost all "
            "replicas, so the calibration ranks them by q² alone. The blocks are probably too "
            "short or too few. Raise calibration.replicas, or fit fewer points."
        )
        notices.append(Notice("calibration_unresolved", message))
    return notices


def _conflict_notices(p: CalibratedP, q2: float, their_q2: Floats) -> list[Notice]:
    """The data's replicas can have a far tail that those of normal surrogates lack."""
    if p.value < DISFAVOURED or _mid_rank((their_q2 >= q2).astype(float)) >= REJECTED / 2:
        return []
    message = (
        f"q² = {q2:.3g} is above that of almost all surrogates (their median is "
        f"{np.median(their_q2):.3g}), yet its bootstrap p-value is ordinary among theirs. The "
        "calibration cannot tell a wrong model from a true one here. Check the block and look "
        "for outliers, or fit fewer points."
    )
    return [Notice("calibration_inconclusive", message, withholds_verdict=True)]
