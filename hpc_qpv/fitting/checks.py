"""Warnings on a finished fit: far from its priors or its points, or from poor bootstrap means."""

import math
from statistics import NormalDist

import numpy as np

from hpc_qpv.core.diagnostics import Notice, listing
from hpc_qpv.fitting.response import prior_pulls, response
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit, Problem

FAR_FROM_PRIOR = 3.0
"""A parameter this many widths from its prior's centre gets a warning."""

MIN_POINTS = 3


def prior_notices(problem: Problem, fit: Fit) -> list[Notice]:
    """Warn of a fit far from a prior.

    The p-value cannot show this, as replicas share the tension.
    """
    pulls = np.abs(prior_pulls(problem, fit))
    far = [
        f"{pulls[row]:.1f} widths from the prior of {problem.priors.labels[row]}"
        for row in np.flatnonzero(pulls > FAR_FROM_PRIOR)
    ]
    if not far:
        return []
    message = (
        f"The fit lies {listing(far, 6)}. The p-value tests the model and not the priors, and a "
        "wrong prior biases the result: check it, or widen it."
    )
    return [Notice("far_from_prior", message)]


def offset_notices(problem: Problem, fit: Fit) -> list[Notice]:
    """Correlated weights may move a fit away from all of its points (Peelle's puzzle)."""
    points, count = problem.points, len(problem.points)
    whitener = fit.whitener[:count, :count]
    if not np.any(whitener - np.diag(np.diag(whitener))):
        return []
    pulls = (fit.model - fit.data)[:count] / np.sqrt(np.diag(problem.covariance()))
    # One standard deviation for one correlator; of many, some lie further off by chance.
    limit = -NormalDist().inv_cdf(NormalDist().cdf(-1) / len(points.correlators))
    off = []
    for index, name in enumerate(points.correlators):
        own = pulls[points.correlator == index]
        if len(own) >= MIN_POINTS and own.min() * own.max() > 0 and abs(own.mean()) > limit:
            side = "above" if own[0] > 0 else "below"
            off.append(f"{side} all {len(own)} points of {name}, by {abs(own.mean()):.1f}σ")
    if not off:
        return []
    message = (
        f"The fit lies {listing(off, 4)} on average. With strong correlations a common shift "
        "hardly raises q², so the result depends on the covariance more than on the means. "
        "Compare with `covariance: uncorrelated`."
    )
    return [Notice("fit_off_the_data", message)]


NOTABLE_SHIFT = 0.25
"""A shift of the null distribution by this share of its width moves p by up to 0.1."""

ALLOWED_SIGMAS = 3.0


def bootstrap_mean_notices(setup: Setup, fit: Fit, p: float) -> list[Notice]:
    """`p` is the bootstrap's, from normal combinations of the rows."""
    problem = setup.problem
    layouts = [selection.correlator(setup.correlators) for selection in setup.selections]
    indices = [index for index, one in enumerate(layouts) if one.exact and not one.noise]
    notices = [notice for index in indices for notice in _few_notices(problem, index)]
    if notices or not indices or len(layouts) > 1 or problem.priors.drawn.any():
        return notices
    return _shape_notices(problem, fit, p)


def _few_notices(problem: Problem, index: int) -> list[Notice]:
    """A covariance from R rows raises the mean of q² by about points²/R."""
    points, rows = problem.inverted_points(index), problem.ensembles[index].n_samples
    if points**2 / rows <= NOTABLE_SHIFT * math.sqrt(2 * points):
        return []
    message = (
        f"{rows} bootstrap means are too few to take the covariance of {points} points as exact: "
        "q² comes out too high, and p too low. Fit fewer points, or choose covariance.kind "
        "uncorrelated or shrinkage."
    )
    return [Notice("few_bootstrap_means", message)]


def _shape_notices(problem: Problem, fit: Fit, p: float) -> list[Notice]:
    """Each recentred row is a replica too, here in the linearised fit."""
    (fluctuations,) = problem.point_fluctuations()
    count, points = fluctuations.shape
    rows = np.zeros((count, len(fit.data)))
    rows[:, :points] = fluctuations / math.sqrt(count)
    rows[:, points:] = (fit.data - fit.model)[points:]
    residuals = (rows - rows @ (fit.jacobian @ response(fit)).T) @ fit.whitener.T
    exceeding = int(np.sum(np.sum(residuals**2, axis=1) >= fit.q2))
    if abs(exceeding - p * count) <= 1 + ALLOWED_SIGMAS * math.sqrt(count * p * (1 - p)):
        return []
    message = (
        f"The bootstrap means are not normally distributed: {exceeding} of the {count} recentred "
        f"rows reach the observed q², which gives p = {(1 + exceeding) / (1 + count):.2g} where "
        f"normal draws give {p:.2g}. Quote the first of these p-values, or fit the measurements "
        "themselves."
    )
    return [Notice("bootstrap_means_not_normal", message)]
