"""Jobs whose tallies are known in closed form, and a plan made of them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.record import Record
from hpc_qpv.engine.step import Step

NULL = StageKey("null", rows="q2")


@dataclass
class Squares:
    """Rows i², and counts of the indices by the hundred, whose first axis grows with i."""

    grain: int = 8
    with_rows: bool = True
    seconds_each: float = 0.0
    seen: list = field(default_factory=list)

    def __call__(self, start, stop):
        assert start < stop
        self.seen.append((start, stop))
        time.sleep(self.seconds_each * (stop - start))
        index = np.arange(start, stop)
        rows = {"square": index**2.0, "pair": np.stack([index, -index], 1).astype(np.int32)}
        return Tally({"hundreds": np.bincount(index // 100)}, rows if self.with_rows else {})

    @property
    def indices_seen(self):
        return sum(stop - start for start, stop in self.seen)


@dataclass(frozen=True)
class Computed(Step):
    """A step that calls any function of the executor. Its key is its label."""

    command = "test"
    counts = ("bootstrap.replicas", "calibration.ensembles", "calibration.replicas")
    compute: Callable = None
    label: str = ""
    own_files: tuple = ()

    def inputs(self, read, results):
        return None

    def key(self, inputs):
        return self.key_of({"label": self.label}, {})

    def run(self, inputs, executor):
        return self.compute(executor)

    def recorded_settings(self):
        return self.settings

    def files(self, inputs):
        return list(self.own_files)


def step_of(compute, output=None, label="", files=(), settings=None):
    settings = {"bootstrap": {"replicas": "auto"}} if settings is None else settings
    return Computed(settings, output, compute=compute, label=label, own_files=files)


def squares_plan(output, count, job=None, *, label="", stage=NULL):
    def compute(executor):
        executor.run(StageKey("pilot"), Squares(with_rows=False), 10)
        tally = executor.run(stage, job or Squares(), count)
        arrays = {"null/hundreds": tally.counts["hundreds"]}
        arrays |= {f"null/{key}": rows for key, rows in tally.rows.items()}
        summary = {"done": tally.counts["hundreds"].sum()}
        return Record("fit", summary, arrays, settings={"bootstrap": {"replicas": count}})

    return lambda: step_of(compute, output, label, settings={"bootstrap": {"replicas": count}})


def assert_squares(record, count):
    index = np.arange(count)
    assert record.summary["done"] == count
    np.testing.assert_array_equal(record.arrays["null/hundreds"], np.bincount(index // 100))
    np.testing.assert_array_equal(record.arrays["null/square"], index**2.0, strict=True)
    np.testing.assert_array_equal(record.arrays["null/pair"], np.c_[index, -index])
