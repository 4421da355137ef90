"""CPU seconds of the parts of a fit, in this version or in the last release.

Run as a script by the release's Python, it answers pickled calls on its standard input.
"""

import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hpc_qpv
from hpc_qpv.fitting.original import fit_original
from hpc_qpv.fitting.refit import Refitter

try:
    from hpc_qpv.analyses.fit.step import analysis_of
except ModuleNotFoundError:  # under the last release
    from hpc_qpv.analyses.fit.planning import prepare

    def analysis_of(settings: dict) -> Any:
        return prepare(settings)[0]


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


class Stopwatch:
    """`open` draws every prior, as other programs do. Each method returns its seconds first."""

    def open(self, settings: dict) -> tuple[float, float]:
        """Turn to an input. Returns its q² too."""
        bootstrap = {"block": 1} | settings.get("bootstrap", {})
        self._settings = settings | {"bootstrap": bootstrap | {"priors": "drawn"}}
        seconds, self.analysis = timed(lambda: analysis_of(self._settings))
        self.null = Refitter(self.analysis.problem).null(self.analysis.fit)
        return seconds, self.analysis.fit.q2

    def original(self) -> tuple[float, float]:
        return timed(lambda: fit_original(self.analysis.problem).q2)

    def replicas(self, start: int, stop: int) -> tuple[float, np.ndarray]:
        return timed(lambda: self.null.replicas(1, start, stop).q2)

    def calibration(self, ensembles: int, replicas: int) -> tuple[float, float]:
        """What a calibration adds to a short run, and the calibrated p-value."""
        bootstrap = self._settings["bootstrap"] | {"replicas": replicas, "outer": 0}
        short = self._settings | {"bootstrap": bootstrap, "errors": "gamma"}
        without = timed(lambda: hpc_qpv.run(short | {"calibration": False}))[0]
        sizes = {"ensembles": ensembles, "replicas": replicas}
        seconds, result = timed(lambda: hpc_qpv.run(short | {"calibration": sizes}))
        return seconds - without, result.p.calibrated.value

    def scan(self, settings: dict, output: Path) -> tuple[float, dict]:
        """The q² of each fit, the average of E0 with its error, and the heaviest fit's p."""
        seconds, result = timed(hpc_qpv.scan, settings | {"output": str(output)})
        output.unlink()
        summary = result.summary
        points, average = summary["points"], summary["averages"][0]["parameters"]["E0"]
        heaviest = max(points, key=lambda point: point.get("weight") or 0)
        return seconds, {
            "q2": [point.get("q2", np.nan) for point in points],
            "E0": average["value"],
            "error": average["error"],
            "p": heaviest["p"]["bootstrap"]["value"],
        }


class ReleaseStopwatch:
    """A Stopwatch in a process of the release."""

    def __init__(self, python: Path) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([python, "-I", __file__], **pipes)

    def __enter__(self) -> "ReleaseStopwatch":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.communicate()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            pickle.dump((method, arguments), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)

        return call


def serve() -> None:
    stopwatch = Stopwatch()
    while sys.stdin.buffer.peek():
        method, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(stopwatch, method)(*arguments), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    with threadpool_limits(1):
        serve()
