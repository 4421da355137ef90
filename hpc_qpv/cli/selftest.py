"""A small fit on every rank, checked against plain NumPy, written to disk and read back."""

import os
import secrets
import tempfile
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import threadpoolctl

from hpc_qpv import kernels
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.core.jobs import Executor, StageKey, Tally
from hpc_qpv.core.record import Record
from hpc_qpv.core.streams import generator
from hpc_qpv.data.load import Data
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.parallel.worker import WINDOW_BYTES

SAMPLES, TIMES = 24, 3
TOLERANCE = 1e-6


class Census:
    """Run on as many indices as ranks: a stage's first round gives each rank one grain."""

    grain = 1

    def __init__(self) -> None:
        self._ballast = np.arange(WINDOW_BYTES // 8)
        """Enough to be sent through the shared window, where it arrives read-only."""

    def __call__(self, start: int, stop: int) -> Tally:
        threads = max((pool["num_threads"] for pool in threadpoolctl.threadpool_info()), default=1)
        if not np.array_equal(self._ballast, np.arange(len(self._ballast))):
            raise FitError(
                f"The self-test failed: an array arrived changed on {os.uname().nodename}. Trust "
                "no result of this installation, and try another MPI library."
            )
        row = {
            "in_window": not self._ballast.flags.writeable,
            "node": zlib.crc32(os.uname().nodename.encode()),
            "threads": threads,
            "simd": np.array(kernels.chosen_variant(), "S16"),
        }
        return Tally(rows={key: np.full(stop - start, value) for key, value in row.items()})


@dataclass(frozen=True)
class _FitWithCensus(FitStep):
    ranks: int = 1

    def run(self, inputs: Data, executor: Executor) -> Record:
        census = executor.run(StageKey("census"), Census(), self.ranks).rows
        record = super().run(inputs, executor)
        return replace(record, summary=record.summary | {"census": _described(census)})


class SelfTest:
    """The self-test. It writes in the current folder, so that it tests that file system."""

    def __init__(self, ranks: int) -> None:
        self._ranks = ranks
        self._files: list[Path] = []
        rng = generator(1, "self-test")
        self._samples = 1 + 0.1 * rng.standard_normal((SAMPLES, TIMES))
        self._draws = rng.integers(SAMPLES, size=(BATCH, SAMPLES))

    def plan(self) -> FitStep:
        from hpc_qpv.store.output import checkpoint_of

        folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
        output = folder / f"doctor-{secrets.token_hex(4)}.qpv.h5"
        self._files = [output, checkpoint_of(output)]
        step = _FitWithCensus.of(
            {
                "data": {"test": {"samples": self._samples}},
                "fit": {"test": {"model": "exp(c)"}},
                "parameters": {"c": 0.1},
                "bootstrap": {
                    "table": np.tile(self._draws, (self._ranks, 1)),
                    "outer": 0,
                    "block": 1,
                },
                "calibration": False,
                "output": str(output),
            }
        )
        return replace(step, ranks=self._ranks)

    def findings(self) -> dict[str, str]:
        """On rank 0, after the plan was carried out."""
        from hpc_qpv.store.reading import read_driver, read_record

        output = self._files[0]
        stored = read_record(output)
        writers = "all ranks (mpio)" if read_driver(output) == "mpio" else "rank 0"
        return stored.summary["census"] | {
            "output": f"written by {writers} in {output.parent}",
            "self-test": self._verdict(stored),
        }

    def clean_up(self) -> None:
        for path in self._files:
            path.unlink(missing_ok=True)

    def _verdict(self, stored: Record) -> str:
        expected = np.tile(_null_q2(self._samples, self._draws), self._ranks)
        deviation = np.max(np.abs(stored.arrays["null/q2"] - expected) / (1 + expected))
        if not deviation < TOLERANCE:
            raise FitError(
                f"The self-test failed: q² differs from NumPy's by {deviation:.1g}. Trust no "
                f"result of this installation. Try {kernels.VARIANT_VARIABLE}=portable, or "
                "build with another compiler."
            )
        return f"passed: {BATCH} replicas on each rank equal NumPy's to {deviation:.0e}"


def _described(census: dict[str, Ints]) -> dict[str, str]:
    variants = Counter(name.decode() for name in census["simd"])
    return {
        "ranks": f"{len(census['node'])} on {len(set(census['node']))} node(s)",
        "SIMD by rank": ", ".join(f"{name} on {count}" for name, count in variants.items()),
        "BLAS threads": f"at most {census['threads'].max()} per rank",
        "shared window": _window_verdict(census["in_window"]),
    }


def _window_verdict(in_window: Ints) -> str:
    if len(in_window) == 1:
        return "not needed by one process"
    if in_window[1:].all():
        return "works; large data is held once per node"
    return "not available; each rank holds its own copy of the data"


def _null_q2(samples: Floats, table: Ints) -> Floats:
    """Recentred on a constant, which the fit absorbs, the samples may as well have mean zero."""
    drawn = (samples - samples.mean(axis=0))[table]
    mean = drawn.mean(axis=1)
    scatter = drawn - mean[:, None]
    weight = np.linalg.inv(scatter.mT @ scatter / (SAMPLES * (SAMPLES - 1)))
    constant = np.einsum("rst,rt->r", weight, mean) / weight.sum(axis=(1, 2))
    residual = mean - constant[:, None]
    return np.einsum("rs,rst,rt->r", residual, weight, residual)
