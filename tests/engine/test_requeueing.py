"""A project asks to be requeued only by a launch that saved something new."""

import signal

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.data.reading import Order
from hpc_qpv.engine.leader import Leader
from tests.data.helpers import pion


def test_a_project_that_is_stopped_while_it_reads_is_not_requeued(tmp_path, monkeypatch):
    np.save(tmp_path / "c.npy", pion(60))
    step = {"data": {"c": str(tmp_path / "c.npy")}, "fit": {"c": {"model": "exp"}}}
    project = {
        "defaults": {"bootstrap": {"replicas": 200}, "calibration": False},
        "steps": {"a": step, "b": step},
        "output": str(tmp_path / "out"),
    }

    def status_if_stopped_after(kind, method):
        usual = getattr(kind, method)
        with monkeypatch.context() as patch:
            patch.setattr(
                kind, method, lambda *own: (usual(*own), signal.raise_signal(signal.SIGUSR2))
            )
            with pytest.raises(hpc_qpv.Stopped) as caught:
                hpc_qpv.run(project)
        return caught.value.exit_status

    assert status_if_stopped_after(Order, "read_next") == 76
    assert status_if_stopped_after(Leader, "open_output") == 76
    assert status_if_stopped_after(Leader, "_after_round") == 75
    assert status_if_stopped_after(Order, "read_next") == 76
    assert {step["status"] for step in hpc_qpv.run(project)["steps"].values()} == {"done"}
