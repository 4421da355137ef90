"""The textbook p-values, as survival functions so that they stay accurate far in the tail."""

import numpy as np
from numpy.typing import ArrayLike

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.distributions import chi2_above, f_above
from hpc_qpv.core.p_values import TextbookP
from hpc_qpv.problem.problem import Fit, Problem


def chi2_p(q2: ArrayLike, dof: int) -> Floats:
    return chi2_above(q2, dof)


def hotelling_p(q2: ArrayLike, dof: int, n_samples: int) -> Floats:
    """CEK eqs. 12 and 13. NaN where there are no more samples than degrees of freedom."""
    spare = n_samples - dof
    ratios = np.multiply(q2, spare / ((n_samples - 1) * dof))
    return f_above(ratios, dof, spare if spare > 0 else np.nan)


def textbook_p_values(
    problem: Problem, fit: Fit, autocorrelated: bool
) -> tuple[TextbookP, TextbookP]:
    """Hotelling's and χ²'s, marked where their assumptions visibly fail."""
    dof = problem.dof_of(fit)
    shared = _shared_objection(problem, fit, autocorrelated)
    hotelling = hotelling_p(fit.q2, dof, problem.n_samples)
    return (
        _marked(hotelling, shared or _hotelling_objection(problem)),
        _marked(chi2_p(fit.q2, dof), shared or _chi2_objection(problem, dof)),
    )


def _marked(value: Floats, objection: str | None) -> TextbookP:
    return TextbookP(value=float(value), applies=objection is None, reason=objection)


def _shared_objection(problem: Problem, fit: Fit, autocorrelated: bool) -> str | None:
    if fit.at_limit(problem.parameters).any():
        return "the fit ends on a bound"
    if not problem.weighting.traits.fully_correlated:
        return "the fit is not fully correlated"
    return "the samples are autocorrelated" if autocorrelated else None


def _hotelling_objection(problem: Problem) -> str | None:
    if problem.is_exact:
        return "the covariance is given"
    if len(problem.ensembles) > 1:
        return "there are several ensembles"
    return "there are priors or errors in x" if len(problem.priors) else None


def _chi2_objection(problem: Problem, dof: int) -> str | None:
    """The covariance's noise raises ⟨q²⟩ by about dof²/N, against a width of √(2 dof)."""
    if not problem.priors.drawn.all():
        return "the priors are not measurements"
    fewest = min((one.n_samples for one in problem.ensembles if not one.exact), default=np.inf)
    shift = dof * (dof / len(problem.ensembles) + 1) / fewest / np.sqrt(2 * dof)
    return "too few samples for an exact covariance" if shift > 0.1 else None
