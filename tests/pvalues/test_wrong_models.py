"""Moving the data away from the model lowers p, until it is rejected or the verdict withheld."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.synthetic import noise, run

KINDS = [
    "correlated",
    "uncorrelated",
    {"kind": "svdcut", "threshold": 0.1},
    {"kind": "shrinkage"},
    {"kind": "correlated", "frozen": True},
]
DISTANCES = (0, 2, 6, 30, 3000)
"""In errors of a point."""


def chain(count, size, ar1, seed):
    return lfilter([1], [1, -ar1], noise(count + 50, size, seed, near=0.5), axis=0)[50:]


def random_input(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    size = pick(4, 8, 12)
    fluctuations = chain(pick(40, 120, 400), size, pick(0, 0.5, 0.85), rng.integers(2**31))
    sizes = {"ensembles": pick(8, 30, 110), "replicas": pick(8, 96)}
    sections = {
        "model": pick("constant", "a + b*t", "a*exp(-b*t)"),
        "covariance": pick(*KINDS),
        "calibration": pick(False, sizes, sizes, sizes),
        "errors": "gamma",
        "bootstrap": {
            "replicas": pick(40, 200, 1000),
            "block": pick(1, 1, "auto"),
            "scheme": pick("nonoverlapping", "moving", "stationary"),
        },
    }
    if sections["model"] != "constant" and pick(False, True):
        sections["parameters"] = {"a": {"prior": [1, 2]}, "b": 0.01}
    return 1e-5 * fluctuations, sections


@pytest.mark.parametrize("seed", range(16))
def test_p_falls_as_the_data_move_away(seed):
    fluctuations, sections = random_input(np.random.default_rng(seed))
    fluctuations -= fluctuations.mean(axis=0)
    count, size = fluctuations.shape
    zigzag = (-1.0) ** np.arange(size) * fluctuations.std() / np.sqrt(count)
    results = [run(1 + fluctuations + distance * zigzag, **sections) for distance in DISTANCES]
    p = [result.p.recommended.value for result in results]
    assert p == sorted(p, reverse=True)
    assert results[0].verdict.level in ("too_good", "consistent", "withheld")
    assert results[-1].verdict.level in ("rejected", "withheld")
    assert results[-1].p.recommended.upper_limit is not None


@pytest.mark.parametrize(
    ("surrogates", "slope", "level"),
    [(200, 50, "rejected"), (200, 0, "consistent"), (10, 50, "withheld")],
)
def test_a_steep_slope_is_not_constant_although_the_blocks_are_too_short(surrogates, slope, level):
    result = run(
        chain(400, 8, 0.75, seed=0) + slope * np.arange(8),
        "constant",
        bootstrap={"replicas": 2000, "block": 1},
        calibration={"ensembles": surrogates, "replicas": 288},
    )
    assert (result.verdict.level, result.p.recommended.method) == (level, "calibrated")
    assert np.mean(result.arrays["calibration/exceeding"] == 0) > 0.3
