"""What one fit of a scan gave, and its differences from another."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpc_qpv.analyses.scan.summary import RescaledQ2
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.findings import Arrays
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.core.summary import Estimate, FitSummary

Failure = QpvError


@dataclass(frozen=True)
class Fitted:
    record: Record
    """The record that `run` would give, with only the arrays that the scan needs."""
    summary: FitSummary
    rescaled: RescaledQ2

    @classmethod
    def of(cls, record: Record) -> Self:
        rescaled = from_json(RescaledQ2, record.summary["rescaled"])
        return cls(record, from_json(FitSummary, record.summary), rescaled)

    @property
    def arrays(self) -> Arrays:
        return self.record.arrays

    @property
    def resampled(self) -> dict[str, Floats]:
        """The free parameters and the functions on each resample; empty for the Γ method."""
        arrays = self.arrays
        if "errors/values" not in arrays:
            return {}
        names = [*arrays["fit/parameters"].tolist(), *self.summary.functions]
        columns = [*arrays["errors/values"].T, *arrays["errors/functions"].T]
        return dict(zip(names, columns, strict=True))

    def warns_of(self, *codes: str) -> bool:
        """Whether it has such a warning of its own, and not from an earlier result."""
        return any(one.code in codes and not one.origin for one in self.summary.warnings)


def differences(fit: Fitted, reference: Fitted) -> dict[str, Estimate]:
    """For each quantity of both, fit − reference; nothing unless their resamples are the same.

    The caller sees to it that the seeds agree.
    """
    ours, theirs = fit.summary, reference.summary
    # The jackknife's resamples lack the priors' errors.
    incomplete = ours.errors.method == "jackknife" and any(
        each.prior_q2 is not None for each in (ours, theirs)
    )
    if incomplete or _resampling(ours) != _resampling(theirs):
        return {}
    found, others = {}, reference.resampled
    for name, own in fit.resampled.items():
        if name in others and math.isfinite(
            shift := ours.quantities[name].value - theirs.quantities[name].value
        ):
            # A fit without weight may have only the first of the resamples.
            count = min(len(own), len(others[name]))
            error = _error(own[:count] - others[name][:count], ours)
            found[name] = Estimate(value=shift, error=error)
    return found


def _resampling(fit: FitSummary) -> list[object]:
    units = [(name, each.chains, each.block) for name, each in fit.ensembles.items()]
    return [units, fit.bin, fit.scheme, fit.errors.method]


def _error(resampled: Floats, fit: FitSummary) -> float:
    """The error of a difference, by the same method as the parameters' errors."""
    blocks = [each.n_samples // each.block for each in fit.ensembles.values()]
    if fit.errors.method == "jackknife":
        parts = np.split(resampled, np.cumsum(blocks)[:-1])
        return math.sqrt(sum((len(part) - 1) * part.var() for part in parts))
    fitted = resampled[np.isfinite(resampled)]
    if len(fitted) < 2:
        return math.nan
    return math.sqrt(fitted.var() * min(blocks) / (min(blocks) - 1))
