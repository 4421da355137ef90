"""Checks of the columns that a fit uses. What lies outside its range is harmless."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.correlator import IMAGINARY, Correlator

ROUNDING = 1e-14
"""A column that varies by less than this, relative to its size, varies by rounding alone."""
SAME = 1e-5
"""In units of their scatter, two columns this close are the same numbers, printed twice."""
REPEATED_RUN = 8


@dataclass(frozen=True)
class _Column:
    name: str
    t: int
    values: Floats


def check_columns(
    correlators: Mapping[str, Correlator],
    used: Mapping[str, Ints],
    fitted: Collection[tuple[str, int]] | None = None,
) -> list[Notice]:
    """Refuse data that cannot be fitted at the used times, and report what is only suspect.

    `fitted` are the points of the fit; other columns reach it only through derived data.
    """
    notices = []
    columns = []
    for name, times in used.items():
        correlator = correlators[name]
        positions = np.flatnonzero(np.isin(correlator.times, times))
        values = np.ascontiguousarray(correlator.samples[:, positions].T)
        with np.errstate(invalid="ignore"):
            is_sound = np.isfinite(values).all(axis=1) & varies(values)
        for index, t in enumerate(correlator.times[positions].tolist()):
            columns.append(_Column(name, t, values[index]))
            if not is_sound[index]:
                _check_finite(columns[-1], correlator)
                _check_varies(columns[-1], correlator)
        if len(positions):
            notices += _check_rows(name, correlator)
    for one, other in _equal_pairs(columns):
        are_fitted = fitted is None or {(one.name, one.t), (other.name, other.t)} <= {*fitted}
        # A formula may well average the halves of symmetrised data.
        # With operators' phases of 45°, the two parts of a matrix element are equal.
        if are_fitted or one.name.removesuffix(IMAGINARY) != other.name.removesuffix(IMAGINARY):
            raise _entered_twice(one, other, correlators[one.name])
    return notices


def _configuration(correlator: Correlator, row: int) -> str:
    chain = np.searchsorted(np.cumsum(correlator.chains), row, side="right")
    of_chain = f" of chain {chain + 1}" if len(correlator.chains) > 1 else ""
    numbered = not np.array_equal(correlator.configurations, np.arange(len(correlator.samples)))
    counted = "" if numbered else " (counting from 0)"
    return f"configuration {correlator.configurations[row]}{counted}{of_chain}"


def _check_finite(column: _Column, correlator: Correlator) -> None:
    bad = np.flatnonzero(~np.isfinite(column.values))
    empty = bad[np.isnan(correlator.samples[bad]).all(axis=1)]
    if 0 < len(empty) < len(correlator.samples) / 2 and len(correlator.times) > 1:
        numbers = correlator.configurations[empty]
        chains = correlator.chain_of_row[empty]
        by_chain = [numbers[chains == chain].tolist() for chain in range(len(correlator.chains))]
        more = f", and so are {len(empty) - 1} more" if len(empty) > 1 else ""
        raise InputError(
            f"{correlator.origin}: {_configuration(correlator, empty[0])} is NaN at every "
            f"time{more}; measure it again, or set exclude: "
            f"{by_chain if len(by_chain) > 1 and correlator.numbered else numbers.tolist()}",
            ("data", column.name),
        )
    if len(bad):
        what = "NaN" if np.isnan(column.values[bad[0]]) else "infinity"
        more = f", and {len(bad) - 1} more" if len(bad) > 1 else ""
        period, last = correlator.period, correlator.times[-1]
        mirror = f" (or t={period - column.t}, if folded)" if period and 2 * last <= period else ""
        raise InputError(
            f"{correlator.origin}: {what} at t={column.t}{mirror} on "
            f"{_configuration(correlator, bad[0])}{more}; measure that configuration again, list "
            "it under exclude, or keep that time out of the range",
            ("data", column.name),
        )


def varies(values: Floats) -> Flags:
    """Along the last axis."""
    low, high = values.min(axis=-1), values.max(axis=-1)
    return np.asarray(high / 2 - low / 2 > ROUNDING * abs(high) / 2)


def _check_varies(column: _Column, correlator: Correlator) -> None:
    if not varies(column.values):
        value = column.values[0]
        folded = value == 0 and correlator.period == 2 * column.t
        cause = ", as odd folding makes it at period/2" if folded else ""
        raise InputError(
            f"{correlator.origin}: t={column.t} has no variance: it is {value:g} on every "
            f"configuration{cause}; keep that time out of the range",
            ("data", column.name),
        )


def _equal_pairs(columns: list[_Column]) -> Iterator[tuple[_Column, _Column]]:
    """Columns equal up to sign. Sorted by size, only neighbours need to be compared."""
    sizes = np.array([np.abs(column.values[:64] / 64).sum() for column in columns])
    order = np.argsort(sizes, kind="stable")
    for rank, index in enumerate(order):
        for near in order[rank + 1 :]:
            if sizes[near] - sizes[index] > SAME * sizes[index]:
                break
            if _equal(columns[index].values, columns[near].values):
                yield columns[min(index, near)], columns[max(index, near)]


def _equal(one: Floats, other: Floats) -> bool:
    if len(one) != len(other):
        return False
    tolerance = SAME * (one.max() / 2 - one.min() / 2) / 4
    return any(np.abs(one / 2 - sign * other / 2).max() <= tolerance for sign in (1, -1))


def _entered_twice(one: _Column, other: _Column, correlator: Correlator) -> InputError:
    period = correlator.period or 0
    both = f"{one.name}[{one.t}] and {other.name}[{other.t}] are equal on every configuration"
    if one.name == other.name and (one.t + other.t == period or _mirrored(correlator, one, other)):
        return InputError(
            f"{both}: the correlator was symmetrised already, so its halves are the same data; "
            f"end the range at t={(one.t + other.t) // 2}",
            ("fit", one.name, "range"),
        )
    return InputError(f"{both}: the same data is entered twice; keep one", ("data", other.name))


def _mirrored(correlator: Correlator, one: _Column, other: _Column) -> bool:
    """Whether the next times, inwards or outwards, are equal too."""
    at = dict(zip(correlator.times.tolist(), correlator.samples.T, strict=True))
    pairs = [(one.t + step, other.t - step) for step in (1, -1) if one.t + step < other.t - step]
    with np.errstate(invalid="ignore"):
        return any(a in at and b in at and _equal(at[a], at[b]) for a, b in pairs)


def _check_rows(name: str, correlator: Correlator) -> list[Notice]:
    """Look for copied rows. A rejected Monte Carlo step repeats only the row just before."""
    # Rows that differ in one column need no sorting as a whole.
    last = np.sort(correlator.samples[:, -1])
    if np.all(last[:-1] < last[1:]):
        return []
    rows = np.ascontiguousarray(correlator.samples)
    as_bytes = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    moved = np.flatnonzero(np.diff(inverse, prepend=-1))
    earlier = first[inverse[moved]]
    copies = np.flatnonzero(earlier != moved)
    # Discrete or coarsely rounded data repeats by chance, and in single columns before whole rows.
    if not len(copies) or max(len(np.unique(column)) for column in rows.T[:8]) < len(first):
        return []
    steps = np.diff(np.searchsorted(moved, earlier[copies]))
    in_step = (np.diff(copies) == 1) & (steps == 1)
    run = 1 + max(map(len, "".join(map(str, in_step.astype(int))).split("0")))
    where = (
        f"{_configuration(correlator, moved[copies[0]])} equals "
        f"{_configuration(correlator, earlier[copies[0]])} at every time"
    )
    if run >= REPEATED_RUN and 8 * len(first) >= len(moved):
        message = f"{where}, and {len(copies) - 1} more repeat: the same data is entered twice"
        raise InputError(f"{correlator.origin}: {message}; keep one copy", ("data", name))
    if rows.shape[1] < 4 or len(first) < REPEATED_RUN:
        return []
    message = (
        f"{name}: {where} ({len(copies)} such in all). Copies make the errors too small. Check "
        "whether the same data is entered twice, and if so list the copies under exclude."
    )
    return [Notice("repeated_samples", message)]
