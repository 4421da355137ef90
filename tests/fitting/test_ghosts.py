"""A state without signal must not take the name E0, in the fit or in its resamples."""

import numpy as np
import pytest

from hpc_qpv.fitting.ghosts import Ghosts, without_lowest_state
from hpc_qpv.fitting.original import fit_original
from hpc_qpv.fitting.refit import Refitter
from tests.synthetic import analysis, codes, noise, run

T = np.arange(20)
WIDE = {"dE*": {"log_prior": [0.4, 0.7]}}


def correlator(seed, partners=0.0):
    """E0 = 0.5, and noise that grows with time."""
    mean = [1, 0.7] @ np.exp(-np.outer([0.5, 1.0], T))
    oscillating = partners * (-1.0) ** (T + 1) * np.exp(-0.7 * T)
    return mean * (1 + 0.04 * np.exp(0.1 * T) * noise(200, 20, seed, 0.9)) + oscillating


def matrix(seed):
    overlaps = np.array([[1, 0.6], [0.7, -0.8]])
    mean = np.einsum("in,jn,nt->ijt", overlaps, overlaps, np.exp(-np.outer([0.5, 1.0], T)))
    random = noise(800, 20, seed, 0.9).reshape(200, 2, 2, 20)
    return mean + 0.02 * np.exp(-0.4 * T) * (random + random.swapaxes(1, 2))


AXES = {"matrix": ["a", "b"], "config_axis": 0, "time_axis": 3}
FITS = {
    "no priors": (correlator, {}, {"states": 2, "range": [8, 19]}, {}),
    "priors": (correlator, {}, {"states": 3, "range": [5, 19]}, WIDE | {"A*": {"prior": [0, 2]}}),
    "oscillating": (
        lambda seed: correlator(seed, 0.5),
        {},
        {"states": 3, "oscillating": 1, "range": [4, 19]},
        WIDE | {"A*": {"prior": [0, 2]}},
    ),
    "matrix": (matrix, AXES, {"states": 3, "range": [5, 16]}, WIDE | {"Z*": {"prior": [0, 2]}}),
}


@pytest.mark.parametrize("name", FITS)
def test_ghosts_spoil_neither_the_energy_nor_its_error(name):
    draw, entry, fit, parameters = FITS[name]
    sections = {"parameters": parameters, "errors": {"replicas": 96}, "bootstrap": {"replicas": 8}}
    results = [run(draw(seed), "exp", entry, fit, **sections) for seed in range(8)]
    measured = [one for one in results if "ghost_state" not in codes(one)]
    assert len(measured) >= 6
    for result in measured:
        assert abs(result.parameters.E0.value - 0.5) < 4 * result.parameters.E0.error < 0.06
        left_out = np.isnan(result.arrays["errors/values"]).all(axis=1).sum()
        assert left_out == result.errors.failed + result.errors.ghosts
        assert ("ghost_replicas" in codes(result)) == (result.errors.ghosts > 0)
    assert any(one.errors.ghosts for one in measured)


def test_without_the_check_ghost_resamples_would_make_the_error(monkeypatch):
    def errors():
        results = [run(correlator(seed), "exp", fit=FITS["no priors"][2]) for seed in range(3)]
        return max(one.parameters.E0.error for one in results if "ghost_state" not in codes(one))

    checked = errors()
    monkeypatch.setattr(Ghosts, "left_out", lambda _, values: (np.zeros(len(values), bool), []))
    assert errors() > 10 * checked


@pytest.mark.parametrize(
    ("values", "is_ghost"),
    [
        ([1.0, 0.5, 0.7, 0.5], False),
        ([1e-5, 0.2, 1.0, 0.3], True),
        ([40.0, 0.4999, -39.0, 1e-6], True),
        ([-1.0, 0.5, 0.7, 0.5], False),
    ],
    ids=["physical", "empty", "cancelled", "other sign"],
)
def test_what_a_ghost_is(values, is_ghost):
    done = analysis(correlator(0), "exp", fit={"states": 2, "range": [2, 19]})
    assert done.problem.parameters.names == ("A0", "E0", "A1", "dE1")
    rows = np.array([done.fit.values, done.fit.values, values])
    assert Ghosts(done.problem, done.fit).left_out(rows)[0].tolist() == [False, False, is_ghost]


def test_a_fit_that_can_only_be_a_ghost_is_marked():
    parameters = WIDE | {"E0": {"prior": [0.2, 0.01]}}
    result = run(correlator(0), "exp", fit={"states": 2, "range": [10, 19]}, parameters=parameters)
    (warning,) = (one for one in result.warnings if one.code == "ghost_state")
    assert ("E0" in warning.message, warning.affects_values) == (True, True)
    assert result.functions.E1.value == pytest.approx(0.5, abs=0.01)


def test_a_fixed_energy_is_no_ghost():
    parameters = WIDE | {"E0": {"fixed": 0.2}}
    result = run(correlator(0), "exp", fit={"states": 2, "range": [10, 19]}, parameters=parameters)
    assert not {"ghost_state", "ghost_replicas"} & set(codes(result))


def test_dropping_the_lowest_state_moves_the_others_down():
    done = analysis(matrix(0), "exp", AXES, FITS["matrix"][2], parameters=FITS["matrix"][3])
    (tower,), names = done.problem.parameters.towers, done.problem.parameters.names
    old = dict(zip(names, np.arange(1.0, 10), strict=True))
    moved = without_lowest_state(tower, np.arange(1.0, 10), np.full(9, -1.0))
    expected = {"E0": old["E0"] + old["dE1"], "dE1": old["dE2"], "dE2": -1}
    expected |= {f"Z{n}_{i}": old.get(f"Z{n + 1}_{i}", -1) for n in range(3) for i in "ab"}
    assert dict(zip(names, moved, strict=True)) == expected


def test_a_lower_minimum_is_taken_over_the_one_at_the_start():
    """The start lies in the shallower of two wells."""
    samples = noise(200, 3) - noise(200, 3).mean(axis=0) + np.array([0.3, 1.0, 3.0]) / 14
    model = "((1 - t) * (2 - t) * a / 2 + t * (2 - t) * a**2 * 3) / 14"
    done = analysis(samples, model, parameters={"a": -0.6}, covariance="uncorrelated")
    near = Refitter(done.problem, plain=True).fit(np.array([-0.6]))
    assert done.fit.values[0] > 0 > near.values[0]
    assert done.fit.q2 < near.q2
    assert fit_original(done.problem, prefer_start=True).q2 == pytest.approx(near.q2)


@pytest.mark.parametrize("model", ["exp", "A0*exp(-E0*t) + A1*exp(-(E0 + dE1)*t)"])
def test_a_slightly_lower_ghost_is_passed_over_with_a_remark(model):
    fit = {"range": [8, 19]} | ({"states": 2} if model == "exp" else {})
    parameters = {"A0": 1, "E0": 0.5, "A1": {"prior": [0, 2]}, "dE1": {"log_prior": [0.4, 0.7]}}
    found = [
        analysis(correlator(seed), model, fit=fit, parameters=parameters) for seed in range(12)
    ]
    assert [one.fit.values[1] for one in found] == pytest.approx([0.5] * 12, abs=0.02)
    assert any("other_minimum" in [notice.code for notice in one.notices] for one in found)


def test_numpy_does_not_warn_of_an_error_that_overflows():
    """The tests turn warnings into errors."""
    with np.errstate(all="raise"):
        result = run(correlator(0), "exp", functions={"huge": "1e200 * A0"})
    assert result.parameters.E0.error > 0
