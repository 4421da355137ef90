"""Everything that a command found: what the output file holds and reports are drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.version import DEFAULTS_VERSION

Kind = Literal["fit", "scan", "study", "energy", "project"]


@dataclass(frozen=True)
class Record:
    kind: Kind
    summary: dict[str, Any]
    """Strict JSON: plain Python values, with None where a number is not finite."""

    arrays: dict[str, NDArray[Any]]
    """By HDF5 path without the leading slash, such as "null/q2". Text is a NumPy str array."""

    settings: dict[str, Any] = field(default_factory=dict)
    """The resolved input, as JSON."""

    checksums: dict[str, str] = field(default_factory=dict)
    """SHA-256 of what was read, by file or entry."""

    versions: dict[str, str] = field(default_factory=dict)

    defaults_version: int = DEFAULTS_VERSION
    """The format version under whose release's defaults the result was made."""

    steps: Mapping[str, "Record"] = field(default_factory=dict)
    """For a project, the result of each step that has one. Each is stored in its own file."""


Outcome = Record | QpvError
"""How one of several analyses ended: a failure of one does not end the others."""
