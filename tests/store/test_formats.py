"""Results that earlier releases wrote must always open."""

import json
from pathlib import Path

import numpy as np
import pytest

from hpc_qpv.store.layout import FORMAT_VERSION
from hpc_qpv.store.reading import read_record, read_stages
from tests.launching import launch


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).parent / "formats" / f"version_{request.param}.h5"


def test_a_stored_result_opens_and_its_parts_agree(stored):
    record = read_record(stored)
    summary, arrays = record.summary, record.arrays
    q2 = arrays["null/q2"]
    residual = arrays["data/mean"] - summary["parameters"]["c"]["value"]
    assert summary["q2"] == pytest.approx(
        residual @ np.linalg.solve(arrays["data/covariance"], residual)
    )
    assert summary["p"]["bootstrap"]["value"] == (1 + np.sum(q2 >= summary["q2"])) / (1 + len(q2))
    binned = sum(
        arrays[f"null/histogram/{part}"].sum() for part in ("counts", "underflow", "overflow")
    )
    assert binned == summary["replicas"]["done"] == record.settings["bootstrap"]["replicas"] == 500
    assert read_stages(stored)[1]["outer"].done == 300


def test_a_stored_result_is_shown(stored):
    shown = launch(None, "-m", "hpc_qpv", "show", "--json", stored)
    assert json.loads(shown.stdout) == read_record(stored).summary
    assert "bootstrap" in launch(None, "-m", "hpc_qpv", "show", stored).stdout
