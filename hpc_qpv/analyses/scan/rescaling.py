"""Rescales any q² to the χ² that it resembles, so that an information criterion can use it.

If the data's share of q² has the mean μ and the variance V under a true model, then ν q²/μ has the
first two moments of a χ² with ν = 2μ²/V degrees of freedom (Satterthwaite). Both are traces over
the linearised fit; replicas would be too noisy. See docs/methods/averages.md.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hpc_qpv.analyses.scan.summary import RescaledQ2
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.summary import ResidualAutocorrelation
from hpc_qpv.fitting.response import prior_pulls
from hpc_qpv.problem.problem import Fit, Problem

ROUNDING = 1e-10
MAX_FILLING = 0.8
"""The moments diverge as the modes of an inverted covariance approach the number of samples."""


def rescaled_q2(
    problem: Problem, fit: Fit, autocorrelation: Mapping[str, ResidualAutocorrelation]
) -> RescaledQ2:
    """For an exact covariance these are q² itself and the points less the parameters."""
    if not len(problem.points):
        return RescaledQ2(q2=0.0, dof=0.0)
    n_points, n_beliefs = len(problem.points), len(problem.priors) - problem.priors.n_coordinates
    is_data = np.count_nonzero(fit.whitener, axis=1) > 0  # a removed mode has a row of zeros
    is_data[n_points : n_points + n_beliefs] = False
    q2 = fit.q2 - float(np.sum(prior_pulls(problem, fit)[:n_beliefs] ** 2))
    dof = float(is_data.sum() - len(fit.values))
    residual = _residual_projector(fit)[is_data]

    # Priors make the moments differ from a χ²'s even for an exact covariance. Dividing that out
    # keeps the published weights, which charge the same for every parameter.
    ideal = residual[:, is_data]
    if np.trace(ideal) < ROUNDING:
        return RescaledQ2(q2=q2, dof=dof)
    ideal_scale, ideal_dof = _satterthwaite(float(np.trace(ideal)), float(np.sum(ideal**2)))

    covariance, correction = residual[:, n_points:] @ residual[:, n_points:].T, 0.0
    for part, own in _shares(problem, residual @ fit.whitener[:, :n_points], autocorrelation):
        covariance, correction = covariance + part, correction + own
    mean = float(np.trace(covariance))
    half_variance = max(float(np.sum(covariance**2)) + correction, mean**2 / len(covariance))
    if not half_variance > 0:
        return RescaledQ2(q2=q2, dof=dof)
    scale, effective_dof = _satterthwaite(mean, half_variance)
    return RescaledQ2(q2=q2 * scale / ideal_scale, dof=dof + effective_dof - ideal_dof)


def _satterthwaite(mean: float, half_variance: float) -> tuple[float, float]:
    """ν/μ and ν."""
    return mean / half_variance, mean**2 / half_variance


def _residual_projector(fit: Fit) -> Floats:
    """1 − P of Bruno–Sommer eq. A.4: from whitened fluctuations to their residuals."""
    left, singular, _ = np.linalg.svd(fit.unit_design()[0], full_matrices=False)
    basis = left[:, singular > ROUNDING * singular.max(initial=0.0)]
    return np.eye(len(basis)) - basis @ basis.T


def _shares(
    problem: Problem, to_residuals: Floats, autocorrelation: Mapping[str, ResidualAutocorrelation]
) -> Iterator[tuple[Floats, float]]:
    """Each ensemble's part of the residuals' covariance, and what finite N adds to its square."""
    pairs = zip(problem.ensembles, problem.point_fluctuations(), strict=True)
    for index, (ensemble, fluctuations) in enumerate(pairs):
        count, residuals = ensemble.n_samples, fluctuations @ to_residuals.T
        part = residuals.T @ residuals / (count * (count - 1))
        if ensemble.exact:
            yield part, 0.0
            continue
        inflation = 2 * autocorrelation[ensemble.name].tau_int
        # The independent samples behind a covariance, as for an AR(1) chain with this τ.
        independent = max(2 * (count - 1) / (inflation + 1 / inflation), 2.0)
        trace, square = float(np.trace(part)), float(np.sum(part**2))
        unbiased = max(square - trace**2 / independent, square * (1 - MAX_FILLING))
        # Weights that were fitted to these samples make their residuals look small, the slow
        # ones most. For a correlated fit the two gains give the moments of Hotelling's T².
        inverted = _inverted_share(problem, index) * trace
        factor = inflation * _gain(inverted, max(count - 2, 1) / inflation)
        yield factor * part, factor**2 * (_gain(inverted, independent - 1) ** 2 * unbiased - square)


def _gain(modes: float, samples: float) -> float:
    return 1 / (1 - min(modes / samples, MAX_FILLING))


def _inverted_share(problem: Problem, ensemble: int) -> float:
    """The share of an ensemble's modes that lie in one matrix of estimated correlations."""
    traits = problem.weighting.traits
    if not traits.separates_correlators:
        return float(traits.estimates_correlations)
    own = problem.points.correlator[problem.membership()[:, ensemble]]
    return float(np.sum(np.bincount(own) ** 2) / max(len(own), 1) ** 2)
