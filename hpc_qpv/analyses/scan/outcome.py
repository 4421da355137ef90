"""What the fit of one point gave."""

from dataclasses import dataclass
from typing import Self

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.core.summary import FitSummary

Failure = QpvError


@dataclass(frozen=True)
class Fitted:
    record: Record
    """As that of `run`, with only the arrays that the scan needs."""

    summary: FitSummary

    resampled: dict[str, Floats]
    """The free parameters and the functions on each resample; empty for errors by the Γ method."""

    @classmethod
    def of(cls, record: Record) -> Self:
        summary, arrays = from_json(FitSummary, record.summary), record.arrays
        if "errors/values" not in arrays:
            return cls(record, summary, {})
        names = [*arrays["fit/parameters"].tolist(), *summary.functions]
        columns = [*arrays["errors/values"].T, *arrays["errors/functions"].T]
        return cls(record, summary, dict(zip(names, columns, strict=True)))
