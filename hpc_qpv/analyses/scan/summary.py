"""The summary of a scan.

The fields are those of the JSON, so none is ever renamed, and a new one has a default.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.p_values import Verdict
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.core.summary import Estimate, FitSummary, FittedParameter, Quantity

Label = dict[str, Any]
"""The values of some of a scan's axes, by their names."""


@dataclass(frozen=True, kw_only=True)
class ScannedQuantity(Quantity):
    """A function of the parameters in one fit."""

    difference: Estimate | None
    """The difference from the reference fit, with its error from the resamples that both share;
    null if they share none."""


@dataclass(frozen=True, kw_only=True)
class ScannedParameter(ScannedQuantity, FittedParameter):
    """A parameter in one fit."""


@dataclass(frozen=True, kw_only=True)
class RescaledQ2:
    """The data's part of q², rescaled to the χ² that it resembles under a true model."""

    q2: float
    """ν q²/μ, where μ is the mean of q²."""
    dof: float
    """ν = 2μ²/V, where V is its variance; less 1 for each parameter that priors determine."""


@dataclass(frozen=True, kw_only=True)
class _Placed:
    settings: Label
    """The value of each axis; null for an axis that has no effect on this fit."""


@dataclass(frozen=True, kw_only=True)
class FailedPoint(_Placed):
    """A fit that failed."""

    status: Literal["failed"] = "failed"
    """Marks the fit as failed."""
    reason: str
    """The error that `run` would end with."""


@dataclass(frozen=True, kw_only=True)
class FittedPoint(FitSummary, _Placed):
    """A fit that succeeded, with the summary that `run` gives for its settings."""

    parameters: Mapping[str, ScannedParameter]
    """The parameters, by name."""
    functions: Mapping[str, ScannedQuantity]
    """The functions, by name."""
    status: Literal["ok"] = "ok"
    """Marks the fit as successful."""
    reason: None = None
    """Null: only a failed fit has a reason."""
    weight: float | None
    """Its weight in its average; null if it is in no valid average."""
    rescaled: RescaledQ2 | None = None
    """The rescaled q² that gives its weight, if q² itself does not follow a χ² distribution."""
    left_out: str | None = None
    """Why it has no weight whatever its q²: it has a ghost state, or repeats another fit."""
    skipped: list[str] = field(default_factory=list)
    """The input's priors and functions that belong to the models of other fits, by dotted key."""

    @property
    def estimates(self) -> dict[str, ScannedQuantity]:
        """The free parameters and the functions."""
        parameters = self.parameters.items()
        free = {name: each for name, each in parameters if not (each.fixed or each.coordinate)}
        return {**free, **self.functions}


@dataclass(frozen=True, kw_only=True)
class SizeRange:
    """Block or bin sizes, with both ends included."""

    first: int
    """The smallest."""
    last: int
    """The largest."""


@dataclass(frozen=True, kw_only=True)
class Plateau:
    """Where results stop changing along one line of block or bin sizes."""

    axis: str
    """block or bin."""
    where: Label
    """The values of the other axes."""
    points: list[int]
    """The indices of the successful fits on this line, by ascending size."""
    p: SizeRange | None
    """The widest plateau of the bootstrap's p; null where there is none."""
    errors: SizeRange | None
    """The widest plateau of the free parameters' errors; null if there is none."""
    text: str
    """Both plateaus in a sentence."""


@dataclass(frozen=True, kw_only=True)
class AveragedQuantity:
    """A parameter or function, averaged over the fits that have it."""

    value: float
    """The weighted mean of the fits' values."""
    error: float
    """The statistical and the systematic error in quadrature."""
    statistical: float
    """The weighted mean of the errors that the fits quote."""
    systematic: float
    """The weighted spread of the fits' values."""


@dataclass(frozen=True, kw_only=True)
class ModelAverage:
    """The average over the fits that differ only in range, model or case."""

    where: Label
    """The values of the other axes."""
    points: list[int]
    """The indices of the successful fits that belong to it."""
    valid: bool
    """Whether any of its fits is acceptable. If not, nothing is averaged."""
    text: str
    """How the fits were weighted, or why they were not."""
    withheld_weight: float | None = None
    """The share of the weight on fits whose verdict is withheld; null where it is not valid."""
    parameters: dict[str, AveragedQuantity] = field(default_factory=dict)
    """The parameters, by name."""
    functions: dict[str, AveragedQuantity] = field(default_factory=dict)
    """The functions, by name."""
    rescaled: bool = False
    """Whether the weights come from each fit's `rescaled` q², and not from q² itself."""
    partial: dict[str, float] = field(default_factory=dict)
    """For each quantity that some fits lack or leave undetermined, the total weight of the fits
    that have it. Below 0.01 it is not averaged."""

    @property
    def estimates(self) -> dict[str, AveragedQuantity]:
        return self.parameters | self.functions


@dataclass(frozen=True, kw_only=True)
class ScanSummary:
    """The result of a scan."""

    verdict: Verdict | None = None
    """The verdict of the fits with weight in the quoted average, and a count of all fits' verdicts.
    Without an average, the most favourable fit's. Null in format 1."""
    quoted: dict[str, Quoted] = field(default_factory=dict)
    """The numbers to publish. Of several averages, this is the one whose other settings are the
    input's own, or else the first. Without a valid average, they come from one fit."""
    quoted_points: list[int] = field(default_factory=list)
    """The indices of the fits that `quoted` is made from, by falling weight."""
    axes: list[str]
    """The scanned keys, after `case` if there are cases; the first varies slowest."""
    reference: int
    """The index of the fit that differences are taken from."""
    points: list[FittedPoint | FailedPoint]
    """The fits, one for each combination of the axes' values."""
    plateaus: list[Plateau]
    """The plateaus, one for each line of fits along block or bin."""
    averages: list[ModelAverage]
    """The averages, one for each set of fits that differ only in range, model or case."""
    warnings: list[Notice] = field(default_factory=list)
    """The warnings on the data, and once each warning of the fits, with the number of fits that
    have it."""

    @property
    def fits(self) -> list[FittedPoint]:
        return [point for point in self.points if isinstance(point, FittedPoint)]

    @property
    def quoted_average(self) -> ModelAverage | None:
        """The valid average that `quoted` is, if it is one."""
        first = self.quoted_points[0] if self.quoted_points else self.reference
        return next((one for one in self.averages if one.valid and first in one.points), None)

    @property
    def reference_fit(self) -> FittedPoint:
        return next(fit for fit in self.fits if fit is self.points[self.reference])
