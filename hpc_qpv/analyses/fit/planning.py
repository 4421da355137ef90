"""From an input to the plan that the driver carries out for `run`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.config.defaults import CURRENT, stated
from hpc_qpv.config.load import Input, load_settings
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.config.source import Source
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record
from hpc_qpv.data.load import Data
from hpc_qpv.engine.command import Plan, identity_of
from hpc_qpv.estimates.load import load_data
from hpc_qpv.problem.weighting import weight_files
from hpc_qpv.store import defaults_version

OUTPUT_SUFFIX = ".qpv.h5"

_EXTENSIBLE = {
    "bootstrap": ("replicas", "outer", "keep_q2"),
    "errors": ("replicas",),
}
"""Keys that a stored result can follow: they add work, and change none that is done."""


def prepare(
    given: Input, overrides: Sequence[str] = (), overwrite: bool = False
) -> tuple[Analysis, Plan]:
    """Read the input and the data, and make the original fit."""
    settings, source = load_settings(given, overrides)
    output = output_path(settings, source)
    version = defaults_version(output, overwrite)
    with source.locate():
        data = load_data(settings, source)
        analysis = Analysis(settings, data, source, version)

    def compute(executor: Executor) -> Record:
        with source.locate():
            return analysis.record(executor)

    # Only its results show that a Python function, or anything that it calls, was edited.
    fit = analysis.fit
    results: tuple[Floats, ...] = (
        (fit.values, fit.model, fit.jacobian) if analysis.problem.model.python_part else ()
    )
    if version < CURRENT and any(one.code == "negative_correlator" for one in analysis.notices):
        results = (fit.model,)  # the first release's model lacked the sign
    identity = identity_of("fit", identifying(settings, source, version), data.checksums, *results)
    inputs = input_files(settings, data, source)
    plan = Plan(compute, output, identity, inputs, resolved(analysis.settings), version)
    return analysis, plan


def output_path(settings: Settings, source: Source, suffix: str = OUTPUT_SUFFIX) -> Path | None:
    if settings.output is not None:
        return source.resolve(settings.output)
    return source.path.with_suffix(suffix) if source.path else None


def input_files(settings: Settings, data: Data, source: Source) -> list[Path]:
    return [*([source.path] if source.path else []), *data.files, *_table_files(settings, source)]


def identifying(settings: Settings, source: Source, version: int = CURRENT) -> dict[str, Any]:
    """The settings that make a result what it is. Data counts by its numbers, not its path."""
    values = stated(settings, version)
    # A calibration or a tail adds stages of its own, whose names hold what they depend on.
    for section in ("output", "scan", "calibration", "tail"):
        values.pop(section, None)
    for section, keys in _EXTENSIBLE.items():
        values[section] = {
            key: value for key, value in values.get(section, {}).items() if key not in keys
        }
    for entry in values["data"].values():
        entry.pop("file", None)
    if version < CURRENT and settings.links_elements():
        values["shared overlaps"] = True  # the first release fitted another model to this input
    if version == CURRENT:
        values = dict(sorted(values.items()))  # whether or not a section was given
    return values | {"tables": table_digests(settings, source)}


def table_digests(settings: Settings, source: Source) -> list[str | None]:
    """Files of weights and draws count by their contents, which the settings do not show."""
    return [_digest(file) for file in _table_files(settings, source)]


def _table_files(settings: Settings, source: Source) -> list[Path]:
    table = settings.bootstrap.table
    draws = [source.resolve(table)] if isinstance(table, str) else []
    return [*weight_files(settings.covariance, source), *draws]


def _digest(file: Path) -> str | None:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None  # whatever reads the file says why it cannot
