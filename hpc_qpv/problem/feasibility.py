"""Checks that refuse an impossible fit before it is attempted."""

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError, InputError
from hpc_qpv.problem.problem import Problem, correlation_of

OTHER_KINDS = "or choose covariance.kind uncorrelated, shrinkage or svdcut"


class NoFreedom(InputError):
    """The fit has too few points. A scan over `all` ranges leaves such fits out."""


def check_freedom(problem: Problem, modes_removed: int = 0, to_test: bool = False) -> None:
    """Require as many points and priors as parameters, and one more to test the model."""
    if problem.dof - modes_removed < to_test:
        rows = len(problem.points) + len(problem.priors)
        removed = f", less {modes_removed} removed modes," if modes_removed else ""
        lost = "nothing can be tested" if to_test else "these are not determined"
        raise NoFreedom(
            f"{rows} points and priors{removed} leave no degrees of freedom for "
            f"{len(problem.parameters)} parameters, so {lost}. Fit more points"
            f"{', remove fewer modes' if modes_removed else ''}, or fix a parameter.",
            ("fit",),
        )


def check_sample_counts(problem: Problem) -> None:
    """Refuse a covariance that is singular because distinct samples do not outnumber points."""
    for index, ensemble in enumerate(problem.ensembles):
        points, samples = problem.inverted_points(index), ensemble.n_samples
        blocks = ensemble.n_blocks
        distinct = samples * (1 - (1 - 1 / blocks) ** blocks)
        if ensemble.exact:
            if points >= samples:
                raise FitError(
                    f"the covariance of {points} points is singular: there are only {samples} "
                    f"bootstrap means. Fit fewer points, {OTHER_KINDS}.",
                    ("covariance",),
                )
            continue
        if points >= samples:
            cause = f"there are only {samples} samples"
        elif points >= distinct:
            cause = f"a replica holds about {distinct:.0f} distinct samples of the {samples}"
        else:
            continue
        fewer = f"Fit at most {max(int(0.4 * samples), 1)} points, bin less, {OTHER_KINDS}."
        remedy = fewer if points > 1 else "Bin less, or measure more."
        message = f"the covariance of {points} points is singular: {cause}. {remedy}"
        raise FitError(message, ("covariance",))


def condition_number(problem: Problem, covariance: Floats) -> float:
    """The correlation matrix's condition number, within the kind's blocks. inf if singular."""
    correlation = correlation_of(covariance)
    if problem.weighting.traits.separates_correlators:
        correlation *= problem.points.correlator[:, None] == problem.points.correlator
    values = np.linalg.eigvalsh(correlation)
    return float(values[-1] / values[0]) if values[0] > 1e-16 * values[-1] else np.inf
