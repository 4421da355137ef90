"""Signs, in a whole chain, that its columns are not the times they were taken for."""

import numpy as np

from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.config.tables import Columns
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.table import is_numbering, is_whole
from hpc_qpv.data.formats.wide_form import NORMALISED
from hpc_qpv.data.order import Chain

FEWEST = 8


def check_layout(chain: Chain, entry: MeasuredEntry) -> list[Notice]:
    given = entry.columns
    if given is None:
        _check_counter(chain)
    elif (given.first, given.value, given.t) != (None, None, None):
        return []  # config alone does not say where the times begin
    return _check_constants(chain, chain.guessed) if chain.guessed else []


def _check_counter(chain: Chain) -> None:
    first, second = chain.samples[:, 0], chain.samples[:, 1:2].ravel()
    numbers = len(first) > 2 and is_numbering(first) and not is_whole(second).all()
    if numbers or (len(second) and _is_evenly_spaced(first) and not _is_evenly_spaced(second)):
        remedy = _remedy(chain.guessed or Columns(first=0), 1, numbers=bool(is_whole(first).all()))
        raise InputError(
            f"{chain.origin}: the first column ({first[0]:.15g}, {first[1]:.15g}, ...) looks like "
            f"configuration numbers or Monte Carlo times; {remedy}"
        )


def _is_evenly_spaced(column: Floats) -> bool:
    if len(column) < FEWEST or not np.isfinite(column).all():
        return False
    steps = np.diff(np.sort(column / 2))
    stride = np.median(steps)
    return bool(steps.all() and np.mean(np.abs(steps - stride) < stride / 100) > 0.75)


def _check_constants(chain: Chain, columns: Columns) -> list[Notice]:
    """Leading columns that never change may be a source time, a size or a mass."""
    constant = (chain.samples == chain.samples[0]).all(axis=0)
    count = int(constant.argmin())
    if not count:
        return []
    values = chain.samples[0, :count]
    message = (
        f"every sample begins with {' '.join(f'{value:g}' for value in values[:4])}, which may be "
        f"a label or the first time; {_remedy(columns, count)}"
    )
    if len(chain.samples) >= FEWEST and (is_whole(values) & ~np.isin(values, NORMALISED)).any():
        raise InputError(f"{chain.origin}: {message}")
    return [Notice("constant_column", f"{message}. It was read as data.")]


def _remedy(columns: Columns, count: int, *, numbers: bool = False) -> str:
    """How to skip the first `count` of what `columns` reads as times, and how to keep them."""
    if columns.value is not None:
        return f"remove it from the files if it is not data, or set {columns.spelt} if it is"
    start = columns.first if isinstance(columns.first, int) else int(columns.config == 0)
    skip, keep = (Columns(config=columns.config, first=start + n) for n in (count, 0))
    if numbers and columns.config is None:
        skip = Columns(config=0)
    return f"set {skip.spelt} if it is not data, or {keep.spelt} if it is"
