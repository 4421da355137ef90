"""Series whose points lie at a flow time or a distance."""

import numpy as np
import pytest

from tests.derived.toys import analysis, refusal
from tests.synthetic import noise

FLOW = 0.25 * np.arange(1, 9)
ENERGY = (1 + 0.01 * noise(50, 8, 0)) / FLOW


@pytest.mark.parametrize("coordinate", [FLOW, {"start": 0.25, "step": 0.25}])
@pytest.mark.parametrize("kind", ["derived", "each"])
def test_the_coordinate_passes_through_formulas_to_interp(coordinate, kind):
    data = {
        "E": {"samples": ENERGY, "coordinate": coordinate},
        "F": {kind: "x**2 * E[t]"},
        "at": {"derived": ["interp(F, 0.6)", "interp(F, 1.1)", "F[3]"]},
    }
    found = analysis(data, {"at": {"model": "constant"}}).fit.data
    assert found == pytest.approx([0.6, 1.1, 1.0], rel=0.01)
    assert found[2] == pytest.approx(ENERGY[:, 3].mean())


def test_faults_in_a_coordinate_are_named():
    short = {"E": {"samples": ENERGY, "coordinate": [1, 2]}}
    assert "data.E.coordinate: 2 numbers for the 8 points" in refusal(short)
    data = {
        "a": {"samples": ENERGY, "coordinate": {"step": 1}},
        "b": {"samples": ENERGY, "coordinate": {"step": 2}},
        "c": {"derived": "x * a[t] * b[t]"},
    }
    assert "no common coordinate" in refusal(data)
