"""The fields and the arrays of a record that describe the fit itself."""

import math
from typing import Any

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.p_values import FitPValues
from hpc_qpv.core.summary import (
    Correlation,
    CovarianceSummary,
    ErrorBudget,
    ErrorsSummary,
    ExpectedQ2,
    FitSummary,
    FittedParameter,
    ReplicaCounts,
)
from hpc_qpv.fitting.response import prior_pulls, quantity_response, variance_parts
from hpc_qpv.fitting.uncertainty import Uncertainty
from hpc_qpv.problem.build import Setup
from hpc_qpv.problem.problem import Fit, Problem, correlation_of


def log_gbf(problem: Problem, fit: Fit, n_measured: int = 0) -> float | None:
    """The log of the Gaussian Bayes factor: Laplace's approximation, with the covariance as exact.

    None unless every free parameter has a prior, as the integral over the others has no scale.
    `n_measured` of them have a fitted point for their prior, such as an earlier result.
    """
    count = len(problem.points)
    design = fit.whitener @ fit.jacobian
    if not len(fit.values) or len(problem.priors) + n_measured != len(fit.values):
        return None
    points = fit.whitener[:count, :count]
    points = points[points.any(axis=1)]
    # The priors' rows turn their density into that of the parameters, also for log priors.
    volumes = _log_volume(points.T) + _log_volume(design[count:].T) - _log_volume(design)
    value = volumes - (fit.q2 + (len(points) - n_measured) * math.log(2 * math.pi)) / 2
    return value if math.isfinite(value) else None


def _log_volume(columns: Floats) -> float:
    """The log volume of the parallelepiped that the columns span."""
    with np.errstate(divide="ignore"):
        if len(columns) == columns.shape[1]:
            return float(np.linalg.slogdet(columns).logabsdet)
        return float(np.log(np.abs(np.diag(np.linalg.qr(columns, mode="r")))).sum())


def fit_summary(
    setup: Setup,
    fit: Fit,
    errors: Uncertainty,
    p: FitPValues | None,
    expected_q2: ExpectedQ2,
    replicas: ReplicaCounts,
    whole: tuple[Setup, Fit],
) -> FitSummary:
    """The summary without verdict, quoted and warnings.

    `whole` adds the data that functions name.
    """
    problem, quantities, free = setup.problem, setup.quantities, _free_places(setup)
    names, weighting = quantities.parameters, problem.weighting
    with np.errstate(all="ignore"):
        correlation = correlation_of(errors.covariance)
    pulls, in_terms = prior_pulls(problem, fit), sum(len(term.times) for term in setup.terms)
    x_pulls = pulls[len(pulls) - problem.priors.n_coordinates :]
    return FitSummary(
        p=p,
        q2=fit.q2,
        dof=problem.dof_of(fit),
        prior_q2=float(pulls @ pulls) if len(pulls) else None,
        expected_q2=expected_q2,
        parameters={
            name: FittedParameter(
                **vars(errors.quantity(index)),
                fixed=name in quantities.fixed,
                coordinate=name in quantities.hidden,
            )
            for index, name in enumerate(names)
        },
        functions={
            name: errors.quantity(index)
            for index, name in enumerate(quantities.functions, len(names))
        },
        errors=ErrorsSummary(
            method=errors.method,
            replicas=None if errors.resampled is None else len(errors.resampled),
            failed=errors.failed,
            ghosts=errors.ghosts,
        ),
        correlation=Correlation(
            names=[names[index] for index in free], matrix=correlation[np.ix_(free, free)].tolist()
        ),
        n_samples=problem.n_samples,
        n_points=len(problem.points) - quantities.n_observed,
        block=max(ensemble.block for ensemble in problem.ensembles),
        scheme=problem.scheme,
        bin=max(selection.bin for selection in setup.selections),
        ensembles=whole[0].ensembles | setup.ensembles,
        covariance=CovarianceSummary(
            kind=weighting.kind,
            frozen=weighting.frozen,
            modes_cut=fit.modes_cut,
            shrinkage=fit.shrinkage if weighting.traits.shrinks else None,
            condition=setup.condition,
        ),
        replicas=replicas,
        log_gbf=log_gbf(problem, fit, len(problem.points) - in_terms) if in_terms else None,
        error_budget=_error_budget(*whole, errors),
        n_x_errors=len(x_pulls),
        x_q2=float(x_pulls @ x_pulls),
    )


def _error_budget(setup: Setup, fit: Fit, errors: Uncertainty) -> dict[str, ErrorBudget]:
    problem, quantities = setup.problem, setup.quantities
    variances = variance_parts(problem, quantity_response(fit, quantities.program)[1])
    total = variances.sum(axis=0)
    parts = errors.errors * np.sqrt(variances / np.where(total > 0, total, 1.0))
    names = (*quantities.parameters, *quantities.functions)
    labels = [ensemble.name for ensemble in problem.ensembles]
    return {
        name: ErrorBudget(ensembles=dict(zip(labels, own[:-1], strict=True)), priors=own[-1])
        for name, own, is_linear in zip(
            names, parts.T, errors.agrees_with(np.sqrt(total)), strict=True
        )
        if is_linear and name not in quantities.fixed
    }


def fit_arrays(setup: Setup, fit: Fit, errors: Uncertainty, band: Floats) -> dict[str, Any]:
    """`band` is the covariance of the model's points."""
    problem, quantities = setup.problem, setup.quantities
    points, count = problem.points, len(problem.points)
    free = _free_places(setup)
    arrays = {
        "fit/parameters": np.array([quantities.parameters[index] for index in free], dtype=str),
        "fit/values": fit.values[: len(free)],
        "fit/covariance": errors.covariance[np.ix_(free, free)],
    }
    if errors.resampled is not None:
        arrays["errors/values"] = errors.resampled[:, free]
        arrays["errors/functions"] = errors.resampled[:, len(quantities.parameters) :]
    if not setup.terms:
        return arrays
    data_covariance = problem.covariance()
    arrays |= {
        "data/correlator": np.array(points.correlators)[points.correlator],
        "data/t": points.t,
        "data/mean": fit.data[:count],
        "data/error": np.sqrt(np.diag(data_covariance)),
        "data/covariance": data_covariance,
        "fit/model": fit.model,
        "fit/model_error": np.sqrt(np.abs(np.diag(band))),
        "fit/jacobian": fit.jacobian,
        "fit/whitener": fit.whitener,
    }
    if "x" in setup.coordinates:
        arrays["data/x"] = setup.coordinates["x"]
    if named := {name: own for name, own in setup.coordinates.items() if name != "x"}:
        arrays["data/coordinates"] = np.array([*named.values()])
        arrays["data/coordinate_names"] = np.array([*named])
    return arrays


def _free_places(setup: Setup) -> list[int]:
    """Where each free parameter stands among the quantities."""
    names, quantities = setup.problem.parameters.names, setup.quantities
    return [
        quantities.parameters.index(name) for name in names[: len(names) - quantities.n_observed]
    ]
