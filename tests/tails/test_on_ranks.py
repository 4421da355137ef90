"""Both commands with a tail: on several ranks, and stopped and resumed."""

from contextlib import chdir
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from hpc_qpv.analyses.energy.options import EnergyOptions
from hpc_qpv.analyses.energy.step import EnergyStep
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.core.diagnostics import Stopped
from hpc_qpv.core.jobs import Executor
from hpc_qpv.engine.command import run_command
from hpc_qpv.store import read_record
from tests.analyses.energy.plain import cubes
from tests.conftest import ROOT
from tests.launching import launch
from tests.tails.enumeration import normal_samples

FIT = """
data: {y: {file: y.npy}}
fit: {y: {model: c}}
parameters: {c: {prior: [1, 0.1]}}
bootstrap: {block: 4, scheme: stationary, replicas: 500, outer: 0}
tail: {steps: 200000}
output: out.h5
"""
COMMANDS = {
    "run fit.yaml": lambda: FitStep.of("fit.yaml"),
    "energy a.npy b.npy --tail --output out.h5": lambda: EnergyStep.of(
        "a.npy", "b.npy", EnergyOptions(tail=True), Path("out.h5")
    ),
}


@dataclass
class Stopping:
    """Stops when one of the two groups of chains has been through the burn-in."""

    executor: Executor

    def run(self, stage, job, count):
        if "burn-in" not in stage.part:
            return self.executor.run(stage, job, count)
        self.executor.run(stage, job, 1)
        raise Stopped("Stopped.")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("ranks", "resumed"), [(2, False), (3, True)])
def test_the_tail_is_the_same_bits_as_in_one_serial_run(
    command, ranks, resumed, tmp_path, monkeypatch
):
    np.save(tmp_path / "y.npy", normal_samples(1, 4, 3) + np.array([0.0, 0.05, 0.1]))
    (tmp_path / "fit.yaml").write_text(FIT)
    for name, events in zip("ab", cubes(20, 25, 1, shift=0.3), strict=True):
        np.save(tmp_path / f"{name}.npy", events)
    with chdir(tmp_path):
        plan = COMMANDS[command]()
        serial = run_command(lambda: replace(plan, output=None))
        if resumed:
            run = type(plan).run
            monkeypatch.setattr(type(plan), "run", lambda *own: run(*own[:2], Stopping(own[2])))
            with pytest.raises(Stopped):
                run_command(lambda: plan)

    done = launch(ranks, "-m", "hpc_qpv", *command.split(), cwd=tmp_path, PYTHONPATH=str(ROOT))
    assert done.returncode == 0, done.stderr
    assert ("Resuming" in done.stderr) == resumed
    record = read_record(tmp_path / "out.h5")
    assert record.summary["p"] == serial.summary["p"]
    assert record.summary["p"]["tail"]["chains"] == 64
    assert record.summary["p"]["tail"]["value"] > 0
    np.testing.assert_equal(record.arrays, serial.arrays)
