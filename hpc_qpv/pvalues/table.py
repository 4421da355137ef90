"""The user's own draws, in place of random ones."""

import numpy as np

from hpc_qpv.config.methods import Bootstrap
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.tables import read_table
from hpc_qpv.problem.problem import Problem
from hpc_qpv.problem.schemes import scheme_of

SETTING = ("bootstrap", "table")


def load_table(settings: Bootstrap, problem: Problem, source: Source) -> Ints | None:
    """One row for each replica: all rows, unless `replicas` asks for fewer."""
    if settings.table is None:
        return None
    if any(ensemble.exact for ensemble in problem.ensembles):
        raise InputError(
            "data with a given covariance has no blocks that a table could list. Remove "
            "bootstrap.table.",
            SETTING,
        )
    schemes = [scheme_of(ensemble, problem.scheme) for ensemble in problem.ensembles]
    if any(scheme.run_length == 0 for scheme in schemes):
        raise InputError("stationary blocks have no numbers. Choose another scheme.", SETTING)
    given = settings.table
    try:
        table = (
            read_table(source.resolve(given)) if isinstance(given, str) else np.array(given, float)
        )
    except InputError as error:
        raise InputError(str(error), SETTING) from None
    except (TypeError, ValueError):
        raise InputError("expected whole numbers, in rows of one length.", SETTING) from None
    blocks = [ensemble.n_blocks for ensemble in problem.ensembles]
    if table.ndim != 2 or table.shape[1] != sum(blocks) or not len(table):
        raise InputError(
            f"its shape is {table.shape}, but a replica has {sum(blocks)} blocks. Give one row "
            f"of {sum(blocks)} block numbers for each replica.",
            SETTING,
        )
    limits = np.repeat([len(scheme.starts) for scheme in schemes], blocks)
    wrong = (table != np.floor(table)) | (table < 0) | (table >= limits)
    for row, column in np.argwhere(wrong)[:1]:
        raise InputError(
            f"row {row}, column {column} is {table[row, column]:g}. Block numbers are whole and "
            f"run from 0 to {limits[column] - 1}.",
            SETTING,
        )
    is_counted = "replicas" in settings.model_fields_set and settings.replicas != "auto"
    count = settings.max_replicas if is_counted else len(table)
    if count > len(table):
        message = f"the table has only {len(table)} rows. Remove this key to use them all."
        raise InputError(message, ("bootstrap", "replicas"))
    return table[:count].astype(np.int64)
