"""The expected q² and the p-value of Bruno and Sommer, "On fits to correlated and auto-correlated
data", for any weights. Equation numbers are theirs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_qpv.autocorrelation.geometry import Geometry, geometry_of
from hpc_qpv.autocorrelation.quadratic_form import QuadraticForm
from hpc_qpv.autocorrelation.windows import Autocorrelation, WindowRule, integrate
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import Finding
from hpc_qpv.core.summary import Estimate, ExpectedQ2, ResidualAutocorrelation, SubtractedEstimate
from hpc_qpv.data.ensemble import Ensemble
from hpc_qpv.fitting.response import prior_pulls
from hpc_qpv.problem.problem import Fit, Problem

ROUNDING = 1e-13
"""Eigenvalues and singular values below this fraction of the largest count as zero."""

ALLOWED_SIGMAS = 2.0


@dataclass(frozen=True)
class GammaResult(Finding):
    p: float
    p_error: float
    """How far p moves when all of ν is scaled by the relative error of ⟨q²⟩."""
    null: QuadraticForm
    parameter_covariance: Floats
    """Eq. A.3."""

    expected_q2: ExpectedQ2

    def p_at(self, q2: ArrayLike) -> Floats:
        return self.null.survival(q2)

    @property
    def eigenvalues(self) -> Floats:
        return self.null.eigenvalues


@dataclass(frozen=True)
class _Projector:
    """P of eq. A.4, as an orthonormal basis of the whitened Jacobian."""

    basis: Floats
    to_parameters: Floats
    """From coordinates in the basis to shifts of the parameters (eq. A.2)."""
    leaves_nothing: bool
    """Without degrees of freedom, the residuals would be mere rounding."""

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> "_Projector":
        design, norms = fit.unit_design()
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        kept = singular > ROUNDING * singular.max(initial=0.0)
        return cls(
            left[:, kept], right[kept] / singular[kept, None] / norms, not problem.dof_of(fit)
        )

    def split(self, whitened: Floats) -> tuple[Floats, Floats]:
        """Split each row into the fit's residual and the coordinates that the fit absorbs."""
        absorbed = whitened @ self.basis
        if self.leaves_nothing:
            return np.zeros_like(whitened), absorbed
        return whitened - absorbed @ self.basis.T, absorbed


@dataclass(frozen=True)
class _Share:
    """What one ensemble adds to each sum."""

    e_f: Autocorrelation
    e_s: Autocorrelation
    jackknife: tuple[float, float]
    nu: Floats
    """(1 − P) W C Wᵀ (1 − P), which has the eigenvalues of ν and needs no root of C."""

    parameters: list[Autocorrelation]
    parameter_covariance: Floats
    is_exact: bool

    def sum_of(self, curve: Autocorrelation) -> tuple[float, float]:
        return curve.integral, 0.0 if self.is_exact else curve.integral_error


def gamma_method(problem: Problem, fit: Fit, rule: WindowRule, plots: bool = True) -> GammaResult:
    """Propagate the measured autocorrelations through the linearised fit.

    Its arrays are only for `plots`.
    """
    projector = _Projector.of(problem, fit)
    of_points, of_priors = np.split(fit.whitener.T, [len(problem.points)])
    shares = {
        ensemble.name: _share(ensemble, fluctuations @ of_points, projector, rule)
        for ensemble, fluctuations in zip(
            problem.ensembles, problem.point_fluctuations(), strict=True
        )
    }
    # A prior that is drawn is one independent fluctuation of known size (eq. D.9).
    priors, drawn = problem.priors, problem.priors.drawn
    prior_residual, prior_absorbed = projector.split(priors.width[:, None] * of_priors)
    prior_shifts = prior_absorbed @ projector.to_parameters
    covariance = prior_shifts.T @ prior_shifts
    covariance += sum(share.parameter_covariance for share in shares.values())
    nu = prior_residual[drawn].T @ prior_residual[drawn]
    nu += sum(share.nu for share in shares.values())
    # One that is held leaves the same residual in every experiment.
    held = prior_pulls(problem, fit)[~drawn] @ prior_residual[~drawn]

    rows = len(nu) - problem.weighting.lost_dof(fit.modes_cut) - np.sum(~drawn)
    expected = _expected_q2(shares, prior_residual[drawn], prior_absorbed[drawn], held, int(rows))
    null = QuadraticForm.of(nu, held, ROUNDING)
    fluctuating = max(expected.value - float(held @ held), 1e-300)
    spread = math.exp(min(expected.error / fluctuating, 10.0))
    high, p, low = (null.survival(fit.q2, scale) for scale in (spread, 1.0, 1 / spread))
    return GammaResult(
        p=float(p),
        p_error=float(high - low) / 2,
        null=null,
        parameter_covariance=covariance,
        expected_q2=expected,
        arrays=_arrays(shares, null.eigenvalues) if plots else {},
        notices=_window_notices(shares) + _spectrum_notices(null, expected),
    )


def disagreement(gamma: GammaResult, p_bootstrap: float, error: float) -> list[Notice]:
    """Warn when the two p-values differ by more than twice their combined error."""
    if not abs(gamma.p - p_bootstrap) > ALLOWED_SIGMAS * math.hypot(gamma.p_error, error):
        return []
    message = (
        f"The Γ method gives p = {gamma.p:.3g} ± {gamma.p_error:.2g} and the bootstrap "
        f"{p_bootstrap:.3g} ± {error:.2g}. The Γ method takes the weights as exact and the means "
        "as normal; the bootstrap needs blocks longer than the autocorrelation and many more "
        "samples than points. Add `calibration: {}` to the input to find out which is right."
    )
    return [Notice("p_values_disagree", message)]


def _share(ensemble: Ensemble, whitened: Floats, projector: _Projector, rule: WindowRule) -> _Share:
    geometry = geometry_of(ensemble.chains, ensemble.lattice)
    rule = WindowRule(window=0) if ensemble.exact else rule
    residual, absorbed = projector.split(whitened)
    e_f, e_s = (  # eqs. 3.8 and 3.10
        integrate(geometry.total_autocovariance(part), geometry, rule, signed=True)
        for part in (residual, absorbed)
    )
    nu = geometry.covariance(residual, e_f.window)
    if e_f.tail:
        # The tail is known for the trace alone; it gets the shape of Γ(0).
        nu += 2 * e_f.tail * geometry.covariance(residual, 0)
    shifts = absorbed @ projector.to_parameters
    parameters = [integrate(gamma, geometry, rule) for gamma in geometry.autocovariance(shifts).T]
    covariance = _parameter_covariance(shifts, parameters, geometry)
    jackknife = _jackknife(residual, ensemble.block)
    return _Share(e_f, e_s, jackknife, nu, parameters, covariance, ensemble.exact)


def _parameter_covariance(
    shifts: Floats, parameters: Sequence[Autocorrelation], geometry: Geometry
) -> Floats:
    """Eq. A.3, with each error from its own window and the correlations from the longest.

    The window of E_f will not do: a fit absorbs the slow modes, so they are missing from its
    residual and present in its parameters.
    """
    errors = np.sqrt([parameter.variance for parameter in parameters])
    window = max((parameter.window for parameter in parameters), default=0)
    values, vectors = np.linalg.eigh(
        geometry.covariance(shifts / np.where(errors > 0, errors, 1.0), window)
    )
    root = vectors * np.sqrt(np.abs(values))  # a windowed sum need not be positive
    norms = np.linalg.norm(root, axis=1)
    root *= (errors / np.where(norms > 0, norms, 1.0))[:, None]
    return root @ root.T


def _jackknife(residual: Floats, block: int) -> tuple[float, float]:
    """E_f and its error from the jackknife over blocks (eqs. D.4, D.6 and D.7)."""
    means = residual.reshape(-1, block, residual.shape[1]).mean(axis=1)
    count = len(means)
    value = float(np.sum(means**2)) / (count * max(count - 1, 1))
    return value, value * math.sqrt(2 / count)


def _total(known: Floats, parts: Sequence[tuple[float, float]]) -> Estimate:
    """The priors' exact share and the ensembles' independent estimates, added up."""
    value = float(np.sum(known**2)) + sum(value for value, _ in parts)
    return Estimate(value=value, error=math.hypot(*(error for _, error in parts)))


def _expected_q2(
    shares: dict[str, _Share],
    prior_residual: Floats,
    prior_absorbed: Floats,
    held: Floats,
    rows: int,
) -> ExpectedQ2:
    parts, exact = shares.values(), np.vstack([prior_residual, held])
    e_f = _total(exact, [part.sum_of(part.e_f) for part in parts])
    e_s = _total(prior_absorbed, [part.sum_of(part.e_s) for part in parts])
    # Eq. 3.9 needs tr C_w = E_f + E_s to be the number of rows: weights that are the full errors.
    subtracted = rows + float(held @ held) - e_s.value
    excess = abs(e_f.value - subtracted)
    applies = bool(excess <= ALLOWED_SIGMAS * math.hypot(e_f.error, e_s.error))
    return ExpectedQ2(
        value=e_f.value,
        error=e_f.error,
        window=max((part.e_f.window for part in parts), default=0),
        e_s=e_s,
        subtracted=SubtractedEstimate(value=subtracted, error=e_s.error, applies=applies),
        jackknife=_total(exact, [part.jackknife for part in parts]),
        ensembles={
            name: ResidualAutocorrelation(
                window=share.e_f.window,
                tau_int=share.e_f.tau_int,
                tau_int_error=share.e_f.tau_int_error,
            )
            for name, share in shares.items()
        },
    )


def _arrays(shares: dict[str, _Share], eigenvalues: Floats) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {
        "gamma/eigenvalues": eigenvalues,
        "gamma/ensembles": np.array(list(shares)),
    }
    for number, share in enumerate(shares.values()):
        for name, curve in {"residual": share.e_f, "absorbed": share.e_s}.items():
            shown = min(len(curve.rho), 2 * curve.window + 10)
            group = f"gamma/{number}/{name}"
            arrays |= {
                f"{group}/rho": curve.rho[:shown],
                f"{group}/rho_error": np.array([curve.rho_error(r) for r in range(shown)]),
                f"{group}/tau_int": curve.tau_by_window[:shown],
                f"{group}/tau_int_error": curve.tau_error_by_window[:shown],
                f"{group}/window": np.array(curve.window),
            }
        arrays[f"gamma/{number}/parameters"] = np.array(
            [[each.tau_int, each.tau_int_error, each.window] for each in share.parameters]
        ).reshape(-1, 3)
    return arrays


def _window_notices(shares: dict[str, _Share]) -> list[Notice]:
    return [
        Notice(
            "gamma_window_open",
            f"The autocorrelation of ensemble {name} has not died out within half of its data, "
            "so the Γ method's errors and p-value are too small. It needs more samples.",
        )
        for name, share in shares.items()
        if not all(curve.closed for curve in (share.e_f, *share.parameters))
    ]


def _spectrum_notices(null: QuadraticForm, expected: ExpectedQ2) -> list[Notice]:
    """Only positive eigenvalues enter eq. 2.18, which matters when noise makes many negative."""
    total = float(null.eigenvalues.sum() + null.offsets @ null.offsets + null.constant)
    if total - expected.value <= expected.error + 1e3 * ROUNDING * total:
        return []
    message = (
        f"With a window of {expected.window} the Γ method's covariance is far from positive: "
        f"its positive modes add up to {total:.3g}, against an expected q² of "
        f"{expected.value:.3g}, so p.gamma is too large. It needs more samples or fewer points."
    )
    return [Notice("gamma_not_positive", message)]
