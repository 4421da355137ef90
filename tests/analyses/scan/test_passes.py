"""A fit of a scan is that of `run`, whichever pass made it, and its average passes on."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.analyses.scan.fits import QUICK_REPLICAS
from hpc_qpv.analyses.scan.grid import explain
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.config.overrides import apply_overrides
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.jobs import InlineExecutor
from tests.analyses.scan.inputs import correlator, scanned, settings

COMPARED = ("q2", "dof", "p", "verdict", "quoted", "expected_q2", "replicas", "warnings")
AXES = {
    "fit.c.range": [[0, 11], [3, 9], [9, 11], [11, 11], [2, 14]],
    "fit.c.states": [1, 2, 3],
    "fit.c.step": [1, 2, 3],
    "bootstrap.block": [1, 4, 7, 200],
    "bin": [1, 2, 30],
    "covariance": ["correlated", "uncorrelated", "shrinkage", {"kind": "cutoff", "drop": 2}],
    "errors.method": ["bootstrap", "jackknife", "gamma"],
    "parameters.E0.fixed": [None, 0.3],
}
CASES = {
    "plain": {},
    "prior": {"parameters.A0.prior": [1, 0.01]},
    "function": {"functions.f": "A0 * E0"},
    "seed": {"bootstrap.seed": 5},
}


def by_run(given, changes):
    """The summary, or the refusal."""
    try:
        step = FitStep.of(apply_overrides(given, changes)[0])
        return step.analysis(step.inputs_alone()).record(InlineExecutor()).summary
    except QpvError as error:
        return explain(error)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_of_a_scan_equals_run_and_is_refused_where_that_is(seed):
    rng = np.random.default_rng(seed)

    def two_of(choices):
        return [choices[index] for index in rng.choice(len(choices), 2, replace=False)]

    scan = {axis: two_of(AXES[axis]) for axis in two_of(list(AXES))}
    scan["cases"] = {name: CASES[name] for name in two_of(list(CASES))}
    given = settings(correlator(seed, excited=0.3), calibration=False, errors={"replicas": 96})
    given["bootstrap"] = {"replicas": 96, "outer": 0, "block": 1}
    given["parameters"] = {"A*": {"prior": [1, 2]}, "*E*": {"log_prior": [0.5, 1]}}
    points = ScanStep.of(given | {"scan": scan}).run_inline().summary["points"]
    assert len(points) == 8
    for point in points:
        values = {{"block": "bootstrap.block"}.get(k, k): v for k, v in point["settings"].items()}
        alone = by_run(given, CASES[values.pop("case")] | values)
        if point["status"] == "ok":
            assert {key: point[key] for key in COMPARED} == {key: alone[key] for key in COMPARED}
        else:
            assert point["reason"] == alone


def test_under_auto_only_the_fits_that_carry_the_average_get_all_replicas():
    given = settings(correlator(excited=0.2), bootstrap={"replicas": "auto", "outer": 0}, errors={})
    summary = ScanStep.of(given | {"scan": {"t_min": [0, 5, 9]}}).run_inline().summary
    rejected, best, short = summary["points"]
    assert best["weight"] > 0.9
    for light in (rejected, short):
        assert light["replicas"]["done"] == light["errors"]["replicas"] == QUICK_REPLICAS
    alone = by_run(given, {"fit.c.range": [5, 11], "calibration": False})
    assert {key: best[key] for key in COMPARED} == {key: alone[key] for key in COMPARED}
    assert short["parameters"]["E0"]["difference"]["error"] > 0


@pytest.mark.parametrize(
    ("sections", "is_calibrated"), [({}, [False, True]), ({"calibration": False}, [False, False])]
)
def test_the_fits_that_carry_the_average_are_calibrated_if_they_need_it(sections, is_calibrated):
    samples = correlator(count=400, coefficient=0.6, excited=0.3)
    summary = scanned({"t_min": [0, 6]}, samples, ["bootstrap.block=1"], **sections).summary
    assert [bool(point["p"]["calibrated"]) for point in summary["points"]] == is_calibrated
    # Without blocks, the plain error of an AR(1) chain of 0.6 is half the true one.
    ratio = summary["quoted"]["E0"]["error"] / summary["points"][1]["parameters"]["E0"]["error"]
    assert ratio == pytest.approx(2 if any(is_calibrated) else 1, rel=0.2)
    assert (summary["verdict"]["level"] == "withheld") != any(is_calibrated)


def test_long_fits_are_calibrated_in_a_second_pass_as_quick_ones_are(monkeypatch):
    samples = correlator(count=400, coefficient=0.6, excited=0.3)
    given = settings(samples, scan={"t_min": [0, 6]})
    given["bootstrap"]["block"] = 1
    dealt = hpc_qpv.scan(given).summary
    monkeypatch.setattr("hpc_qpv.analyses.scan.fits.SHARED_ABOVE", 0)
    together = hpc_qpv.scan(given).summary
    assert together["points"][1]["p"]["calibrated"]
    assert together["points"] == dealt["points"]


def test_of_several_averages_that_with_the_inputs_own_settings_is_quoted():
    scan = {"covariance.kind": ["uncorrelated", "correlated"], "t_min": [3, 5]}
    summary = scanned(scan).summary
    other, own = (average["parameters"]["E0"] for average in summary["averages"])
    assert summary["quoted"]["E0"]["value"] == own["value"] != other["value"]
    assert summary["quoted"]["E0"]["error"] == pytest.approx(own["error"])
    assert summary["warnings"] == []
    summary = scanned(scan, covariance="shrinkage").summary
    assert summary["quoted"]["E0"]["value"] == other["value"]
    assert [warning["code"] for warning in summary["warnings"]] == ["quoted_first"]


@pytest.mark.parametrize(("label", "ratio"), [("A", (0, 0.7)), ("B", (1.3, 1.5))])
def test_an_average_is_data_for_the_next_step(label, ratio):
    """The same samples, scanned twice. With one label they cancel, but for the choices of fit."""
    scans = {}
    for name, scale, ensemble in (("a", 1, "A"), ("b", 2, label)):
        data = {"c": {"samples": scale * correlator(excited=0.1), "ensemble": ensemble}}
        scans[name] = hpc_qpv.scan(settings(data=data, scan={"t_min": [3, 4, 5]}))
    data = {name: {"result": scan, "key": "E0"} for name, scan in scans.items()}
    functions = {"same": "a", "difference": "a - b"}
    quoted = hpc_qpv.run({"data": data, "functions": functions}).summary["quoted"]
    mass = scans["a"].summary["quoted"]["E0"]
    for key in ("value", "statistical", "systematic"):
        assert quoted["same"][key] == pytest.approx(mass[key], rel=0.1)
    assert ratio[0] < quoted["difference"]["statistical"] / mass["statistical"] < ratio[1]
