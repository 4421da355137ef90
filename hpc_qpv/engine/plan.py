"""What a command tells the runner to do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpc_qpv.core.jobs import Executor
from hpc_qpv.core.record import Record


@dataclass(frozen=True)
class Plan:
    compute: Callable[[Executor], Record]
    output: Path | None
    """None writes nothing, and so cannot be resumed."""
    identity: str
    """A digest of the data and the settings, without the counts that may be raised."""
    inputs: Sequence[Path] = ()
    """The files that the output must not be."""
    settings: Mapping[str, Any] | None = None
    """As the record will hold them. With them, a smaller rerun is refused before the work."""
    defaults_version: int | None = None
    """What `store.defaults_version` gave; None for a command whose defaults never changed."""
