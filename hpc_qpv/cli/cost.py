"""The time and memory that a run will need, from a short trial on this machine."""

import re
import resource
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hpc_qpv.analyses.fit.analysis import Analysis
from hpc_qpv.core.streams import stream_key
from hpc_qpv.fitting.refit import BATCH, Refitter, Resampler
from hpc_qpv.pvalues import null
from hpc_qpv.pvalues.bootstrap import check_failures, status_counts

TRIAL_SECONDS = 0.2
INTERPRETER_BYTES = 100 * 2**20
"""Python with NumPy, SciPy, HDF5 and MPI loaded."""


@dataclass(frozen=True)
class Cost:
    refits: int
    seconds_per_refit: float
    core_seconds: float
    bytes_per_rank: int
    """The memory of rank 0, which needs the most."""


@dataclass(frozen=True)
class Memory:
    """The bytes that this process holds, and the most that it has held."""

    resident: int
    peak: int

    @classmethod
    def now(cls) -> Self:
        try:
            status = Path("/proc/self/status").read_text("ascii", errors="replace")
            fields = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+) kB", status))
            return cls(1024 * int(fields["VmRSS"]), 1024 * int(fields["VmHWM"]))
        except (OSError, KeyError):
            unit = 1 if sys.platform == "darwin" else 1024
            peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            return cls(peak, peak)

    def growth(self) -> int:
        """The most that has been added since, as far as an earlier peak does not hide it."""
        now = self.now()
        return (now.peak if now.peak > self.peak else now.resident) - self.resident


def estimate_cost(analysis: Analysis, before: Memory, trial_seconds: float = TRIAL_SECONDS) -> Cost:
    """`before` is from before the data was read: reading and setting up decide most runs' peak,
    so that is measured. Raises FitError where most of the trial's replicas fail."""
    started = time.process_time()
    refitter = Refitter(analysis.problem)
    resampler = refitter.null(refitter.fit(analysis.fit.start))
    seconds_per_ensemble = time.process_time() - started
    seconds_per_refit = _time_refits(resampler, analysis.settings.bootstrap.seed, trial_seconds)
    ensembles, refits = _count_work(analysis)
    held = max(refitter.kernel.bytes_used() + _data_bytes(analysis), before.growth())
    return Cost(
        refits=refits,
        seconds_per_refit=seconds_per_refit,
        core_seconds=refits * seconds_per_refit + ensembles * seconds_per_ensemble,
        bytes_per_rank=INTERPRETER_BYTES + held + _result_bytes(analysis),
    )


def _time_refits(resampler: Resampler, seed: int, seconds: float) -> float:
    """The seconds for one refit, from batches that double until the trial is over."""
    key, count, started = stream_key(seed, "pilot"), 0, time.process_time()
    while count == 0 or time.process_time() - started < seconds:
        stop = 2 * count + BATCH
        check_failures(status_counts(resampler.replicas(key, count, stop)))
        count = stop
    return (time.process_time() - started) / count


def _count_work(analysis: Analysis) -> tuple[int, int]:
    """The further ensembles that are set up, and all refits; automatic counts at their caps."""
    settings = analysis.settings
    ensembles, inner = settings.bootstrap.outer_loop if analysis.dof else (0, 0)
    refits = analysis.replicas + min(null.PILOT_REPLICAS, analysis.replicas) + ensembles * inner
    refits += {
        "bootstrap": settings.errors.replicas,
        "jackknife": sum(ensemble.n_blocks for ensemble in analysis.problem.ensembles),
        "gamma": 0,
    }[settings.errors.method]
    if sizes := analysis.calibration_sizes:
        ensembles += sizes.ensembles[-1]
        refits += sizes.ensembles[-1] * sizes.replicas
    refits += settings.tail.steps if settings.tail and analysis.dof else 0
    return ensembles, refits


def _data_bytes(analysis: Analysis) -> int:
    data = sum(correlator.samples.nbytes for correlator in analysis.data.correlators.values())
    return data + sum(ensemble.fluctuations.nbytes for ensemble in analysis.problem.ensembles)


def _result_bytes(analysis: Analysis) -> int:
    """The numbers kept of the replicas, of which merging makes a second copy."""
    settings, replicas = analysis.settings, analysis.replicas
    kept = replicas if null.keeps_values(replicas, settings.bootstrap.keep_q2) else 0
    if settings.errors.method == "bootstrap":
        kept += settings.errors.replicas * len(analysis.setup.quantities.program.outputs)
    return 2 * 8 * kept
