"""The states of a GEVP in the mean data: is the basis sound, and which state is which at each time?

Matrices here are real symmetric or complex Hermitian, and vectors are rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import listing

Hermitian = NDArray[Any]

_SINGULAR = 1e-14
"""An eigenvalue of the normalised C(t₀) below this, for each operator, is rounding."""
_SMALL = 1e-6
"""One below this may be the rounding of single precision, and must stand out of its noise."""
_SIGNIFICANT = 4.0

_MEMORY = 0.7
"""The weight of another time's vectors falls by this factor with each step. Several times count,
so that one noisy time cannot swap two states for good."""
_REMEMBERED = 8
_BONUS_FOR_SIZE = 0.25
"""Added to a squared overlap: where the vectors do not decide, the order by size does."""


@dataclass(frozen=True)
class States:
    """At one time, in the order of the states."""

    vectors: Hermitian
    """The orthonormal eigenvectors of the whitened matrix L⁻¹ C(t) L⁻†."""

    ranks: Ints
    """Each state's place in the order by size, in which the lightest would come first."""

    spread: float
    """The spread of the eigenvalues."""


def basis_fault(
    reference: Hermitian, operators: Sequence[str], parts: Callable[[], Hermitian]
) -> tuple[bool, str] | None:
    """Why the mean C(t₀) is not positive definite, and whether that is a linear dependence.

    `parts` gives the same matrix from several parts of the samples.
    """
    diagonal = np.diag(reference).real
    if (diagonal <= 0).any():
        names = listing(np.compress(diagonal <= 0, operators))
        return False, f"the diagonal is not positive for {names}"
    scale = diagonal**-0.5
    normalised = reference * np.outer(scale, scale)

    def fault(size: int) -> tuple[bool, str] | None:
        values, vectors = np.linalg.eigh(normalised[:size, :size])
        if values[0] >= _SMALL:
            return None
        null = vectors[:, 0] * scale[:size]
        scatter = (null.conj() @ parts()[:, :size, :size] @ null).real
        noise = _SIGNIFICANT * np.nan_to_num(scatter.std(ddof=1)) / np.sqrt(len(scatter))
        if values[0] > max(_SINGULAR * size, noise):
            return None
        shares = np.abs(vectors[:, 0])
        *others, last = np.compress(shares > 1e-3 * shares.max(), operators[:size]).tolist()
        if values[0] > -_SMALL:
            return True, f"{last} is a combination of {listing(others)}. Remove {last}"
        return False, f"a combination of {listing([*others, last])} has a negative norm"

    if fault(len(operators)) is None:
        return None
    # The first operator that spoils the basis names the fewest others.
    return next(filter(None, map(fault, range(2, len(operators) + 1))))


def followed_states(
    matrices: Mapping[int, Hermitian], t0: int, start: int, period: int | None, follow: bool = True
) -> dict[int, States]:
    """The states are numbered by size at `start`, and followed from there by their vectors.

    With a period, t and period − t count as neighbours. That carries the order across the noisy
    middle of the lattice, and across period − t₀, where all eigenvalues meet.
    """

    def distance(t: int) -> int:
        return min(t % period, -t % period) if period else t

    size = len(matrices[t0])
    whitener = np.linalg.inv(np.linalg.cholesky(matrices[t0]))
    found: dict[int, States] = {}
    guides: dict[int, list[Hermitian]] = {}
    for t in sorted(matrices, key=lambda t: (abs(distance(t) - distance(start)), t != start, t)):
        white = whitener @ matrices[t] @ whitener.conj().T
        if not np.isfinite(white).all():  # It is refused if it is fitted.
            found[t] = States(np.eye(size, dtype=white.dtype), np.arange(size), np.nan)
            continue
        # Nearer to the source than t₀, the lightest state has the smallest eigenvalue.
        values, columns = np.linalg.eigh(white if distance(t) < distance(t0) else -white)
        by_size = columns.T
        near = [
            (_MEMORY ** abs(step), guide)
            for step in range(-_REMEMBERED, _REMEMBERED + 1)
            for guide in guides.get(distance(t) + step, ())
        ]
        ranks = np.arange(size)
        if near and follow:
            overlaps = [np.abs(guide.conj() @ by_size.T) ** 2 for _, guide in near]
            mean = np.average(overlaps, axis=0, weights=[weight for weight, _ in near])
            ranks = _matched(mean + _BONUS_FOR_SIZE * np.eye(size))
        found[t] = States(by_size[ranks], ranks, float(np.ptp(values)))
        if distance(t) != distance(t0):
            guides.setdefault(distance(t), []).append(found[t].vectors)
    return found


def _matched(scores: Hermitian) -> Ints:
    """A column for each row, taking the best pair that is left each time."""
    columns: Ints = scores.argmax(axis=1)
    if len(set(columns.tolist())) < len(columns):
        for _ in columns:
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            columns[row] = column
            scores[row] = scores[:, column] = -1.0
    return columns
