"""Data whose covariance is given: bootstrap means, values with errors, and priors' shares.

It has no samples, so it gets rows with exactly its mean and its covariance of the mean. The mean of
resampled rows is then a normal draw, and every job serves such data as it serves measurements.
"""

import numpy as np

from hpc_qpv.config.entry import ValuesEntry
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.streams import generator
from hpc_qpv.data.formats.stored import about
from hpc_qpv.data.tables import read_table

STAND_INS = 1024
"""With so many rows, the variance of a resampled mean is right to 0.1%."""

ASYMMETRY = 1e-5
ROUNDING = 1e-12


def fewest_effects(effects: Floats) -> Floats:
    """The same covariance from no more normal numbers than there are quantities."""
    return np.asarray(np.linalg.qr(effects, mode="r"))


def stand_ins(effects: Floats) -> Floats:
    """Centred rows for quantities on which unit normal numbers have these effects.

    `effects` is (numbers, quantities). Each row comes with its negative, so no draw is skewed.
    """
    root = fewest_effects(effects)
    half = max(STAND_INS // 2, len(root))
    normals = generator(0, "stand-ins").standard_normal((half, len(root)))
    rows = np.linalg.qr(normals).Q @ root * np.sqrt(half * (2 * half - 1))
    return np.concatenate([rows, -rows])


def given_covariance(entry: ValuesEntry, source: Source) -> Floats:
    """The covariance of an entry's `values`."""
    if entry.covariance is None:
        return np.diag(np.square(entry.errors or []))
    given, count = entry.covariance, len(entry.values)
    with about(setting=("covariance",)):
        rows = read_table(source.resolve(given)) if isinstance(given, str) else given
        if [len(row) for row in rows] != [count] * count:
            raise InputError(f"{count} values need a {count} × {count} matrix. Give one, or errors")
        return np.array(rows, dtype=float)


def root_of(covariance: Floats) -> Floats:
    """The effects of unit normal numbers that have this covariance, which may be singular."""
    if np.any(np.diag(covariance) <= 0):
        raise InputError("a variance is not positive. Check the diagonal of covariance")
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    if np.abs(correlation - correlation.T).max() > ASYMMETRY:
        raise InputError(
            "the matrix is not symmetric, as a covariance must be. Give the whole matrix"
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -ROUNDING * values[-1]:
        raise InputError(
            f"it is not positive: its correlations have the eigenvalue {values[0]:.2g}. Write it "
            "with more digits, or raise its low modes"
        )
    # The symmetric root is unique, so the same numbers mean the same noise in every fit.
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * errors


def root_of_any(covariance: Floats) -> Floats:
    """As `root_of`, for a covariance that was computed: variances may be 0, and modes rounded."""
    errors = np.sqrt(np.diag(covariance))
    scales = np.where(errors > 0, errors, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    values[values < ROUNDING * values.max(initial=0)] = 0
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T * errors)
