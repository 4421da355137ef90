"""Running a stage until it is precise enough. Every rank imports this, so it needs no settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hpc_qpv.core.jobs import Executor, Job, StageKey, Tally

ABSOLUTE_PRECISION = 0.01
RELATIVE_PRECISION = 0.1


def is_precise(hits: float, trials: int) -> bool:
    """Whether a share is known to 0.01, or to a tenth of itself where that is less."""
    p = (1 + hits) / (1 + trials)
    return p * (1 - p) <= trials * min(ABSOLUTE_PRECISION, RELATIVE_PRECISION * p) ** 2


def run_in_steps(
    executor: Executor,
    stage: StageKey,
    job: Job,
    counts: Sequence[int],
    is_enough: Callable[[Tally], bool],
) -> Tally:
    """The tally of the first count that is enough, or else of the last."""
    for count in counts:
        tally = executor.run(stage, job, count)
        if is_enough(tally):
            break
    return tally


@dataclass(frozen=True)
class CalibrationSizes:
    ensembles: Sequence[int]
    """It stops at the first of these counts that is precise enough."""
    replicas: int
