"""What the binary formats share: arrays of any shape and numerical type."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.reshaping import arrange
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import NumberTable, is_numbering, is_whole
from hpc_qpv.data.formats.wide_form import with_errors_roles
from hpc_qpv.data.orientation import Profile

COMPLEX_FIELDS = (("re", "im"), ("r", "i"), ("real", "imag"))
MIN_REPEATS = 4
EXAMINED_LENGTH = 256
EXAMINED_VALUES = 2**15


def complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary field of a compound type."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in COMPLEX_FIELDS:
        if real in fields and imag in fields:
            return fields[real], fields[imag]
    return None


def is_numerical(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or complex_fields(dtype) is not None


def as_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """A copy in double precision, real or complex."""
    with np.errstate(invalid="ignore", over="ignore"):
        if fields := complex_fields(array.dtype):
            numbers = np.empty(array.shape, np.complex128)
            numbers.real, numbers.imag = array[fields[0]], array[fields[1]]
            return numbers
        return np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C")


def check_count(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > limits.VALUES:
        raise InputError(f"the shape {shape} is over the limit of {limits.VALUES:,} numbers")


def profile_along(array: Any, axis: int) -> Profile:
    """The profile of an axis, from its start and a few places on the other axes, to read little."""
    counts = list(array.shape)
    counts[axis] = 1
    length = min(array.shape[axis], EXAMINED_LENGTH)
    while length * math.prod(counts) > EXAMINED_VALUES:
        counts[counts.index(max(counts))] //= 2
    index = [slice(0, n // k * k, n // k) for n, k in zip(array.shape, counts, strict=True)]
    index[axis] = slice(length)
    return Profile.along(as_numbers(array[tuple(index)]), axis, array.shape[axis])


def repeat_length(array: Any) -> int | None:
    """The number of times, if a list of numbers is one correlator after the other.

    Cut at that length or a multiple, and only there, the columns scatter far less than all do.
    """
    size = math.prod(array.shape)
    with np.errstate(all="ignore"):
        levels = np.log(np.abs(as_numbers(array[:EXAMINED_VALUES]).ravel()))
    levels[~np.isfinite(levels)] = 0
    lengths = [n for n in range(2, min(len(levels) // MIN_REPEATS, 1024) + 1) if size % n == 0]
    scatter = {
        n: levels[: len(levels) // n * n].reshape(-1, n).var(axis=0, ddof=1).mean() for n in lengths
    }
    least = min(scatter.values(), default=np.inf)
    if not least < levels.var() / 3:
        return None
    return next(n for n in lengths if scatter[n] <= 1.5 * least)


def unflattened(array: Any, n_times: int) -> NDArray[Any]:
    """The numbers in the file's order.

    Columns that each hold all times, as re and im, stay apart.
    """
    check_count(array.shape)
    values = array[...]
    if values.ndim == 2 and 1 < values.shape[1] < n_times and len(values) % n_times == 0:
        is_wrapped = n_times % values.shape[1] == 0 and repeat_length(values[:, 0]) != n_times
        if not is_wrapped:
            return values.reshape(-1, n_times, values.shape[1])
    return values.reshape(-1, n_times)


def stored_array(array: Any, options: Options) -> Stored:
    if not is_numerical(array.dtype):
        raise InputError(
            f"the array holds {array.dtype}, not numbers; save it as real or complex numbers"
        )
    if not array.shape or not math.prod(array.shape):
        raise InputError(f"the array has the shape {array.shape}: it holds no samples")
    key = "columns" if options.columns else "where" if options.where else None
    if key is None and not _is_table(array):
        return Stored(array, not options.one_of_many)
    if len(array.shape) != 2:
        message = f"{key} is for tables, but the array has the shape {array.shape}; use select"
        raise InputError(message, (str(key),))
    check_count(array.shape)
    return arrange(NumberTable(as_numbers(array[...])), options)


def _is_table(array: Any) -> bool:
    """Whether its first column counts configurations or times, beside measurements."""
    if len(array.shape) != 2 or array.shape[0] < 3 or array.dtype.kind != "f":
        return False
    if math.prod(array.shape) > limits.VALUES:
        return False
    if not is_whole(array[:2, 0]).all():
        is_short = array.shape[0] <= EXAMINED_LENGTH and array.shape[1] <= EXAMINED_VALUES
        return is_short and with_errors_roles(NumberTable(as_numbers(array[...]))) is not None
    first, rest = array[:, 0], array[:EXAMINED_LENGTH, 1:]
    counts = np.unique(first, return_counts=True)[1]
    is_grid = len(counts) > 1 and counts.min() == counts.max() > 2 and is_whole(first).all()
    return bool((is_grid or is_numbering(first)) and not is_whole(rest).all())
