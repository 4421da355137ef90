"""The summary of an energy two-sample test.

The fields are those of the JSON, so none is ever renamed, and a new one has a default.
"""

from dataclasses import dataclass, field

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.p_values import ResampledPValues, Verdict
from hpc_qpv.core.summary import ReplicaCounts


@dataclass(frozen=True, kw_only=True)
class EnergySummary:
    """The result of an energy test of two samples."""

    verdict: Verdict | None = None
    """Whether they share a distribution. Results of format 1 have none."""
    p: ResampledPValues
    """The p-values. With permutations, their p-value is under `bootstrap`."""
    statistic: float
    """T of Gillam and Lester's eq. 1, which grows as the samples differ."""
    n_events: tuple[int, int]
    """The numbers of events in the first and the second sample."""
    n_dimensions: int
    """The number of coordinates of an event."""
    kernel: str
    """gaussian, distance or logarithmic."""
    delta: float | None
    """The kernel's length; null for the distance kernel, which has none."""
    resampling: str
    """bootstrap or permutation, of the pooled events."""
    features: int | None
    """The number of random Fourier features that approximated the kernel; null if it was exact."""
    subsample: int | None
    """The size of the samples from which the null was scaled; null if it was not."""
    approximate: bool
    """Whether either of these two approximations was made."""
    replicas: ReplicaCounts
    """The number of resamples in the null distribution. They cannot fail."""
    warnings: list[Notice] = field(default_factory=list)
    """Each has a `code` to match on, and a `message`."""
