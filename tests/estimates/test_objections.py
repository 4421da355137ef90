"""An objection to a result stands against all that is made from it."""

from dataclasses import replace

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.analyses.fit.step import FitStep
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.jobs import InlineExecutor
from tests.derived.test_results import X, average
from tests.derived.toys import analysis, codes, run, settings
from tests.estimates.test_quoted import STORED
from tests.synthetic import noise

MEAN = {"covariance": {"kind": "fixed", "weight": 1}, "bootstrap": {"block": 1}}
EFFECTS = {
    "withholding": {"withholds_verdict": True},
    "bearing": {"affects_values": True},
    "remark": {},
}


def step(data, fit, results, notices=(), **sections):
    """A step as a project runs it, with some further warnings of its own."""
    planned = FitStep.of(settings(data, fit, **(MEAN | sections)))
    inputs = planned.inputs(planned.read(), results)
    return planned.run(replace(inputs, notices=[*inputs.notices, *notices]), InlineExecutor())


@pytest.mark.parametrize("seed", range(4))
def test_objections_reach_every_descendant_once_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    results, raised = {}, {}
    for index in range(7):
        name = f"step/{index}"
        parents = [one for one in results if rng.random() < 0.4]
        data = {f"p{i}": {"result": one, "key": "c"} for i, one in enumerate(parents)}
        data["own"] = {"samples": noise(60, 2, 10 * seed + index), "ensemble": name}
        # The parents come in by one of several roles.
        formula = f"own[t] + {' + '.join(['0', *list(data)[:-1]])}"
        data["y"] = {"derived": formula}
        code = str(rng.choice([*EFFECTS, "none"]))
        own = [Notice(code, f"Reason {index}.", **EFFECTS[code])] if code in EFFECTS else []
        results[name] = step(data, {"y": {"model": "c"}}, results, own)

        inherited = {objection for parent in parents for objection in raised[parent]}
        summary = results[name].summary
        found = [
            (one["code"], one["message"])
            for one in summary["warnings"]
            if one["origin"] and one["code"] in EFFECTS
        ]
        assert sorted(found) == sorted(inherited)
        reasons = [message for kind, message in inherited if kind == "withholding"]
        assert all(summary["verdict"]["text"].count(reason) == 1 for reason in reasons)
        assert (summary["verdict"]["level"] == "withheld") == bool(reasons or code == "withholding")
        passed = {(code, f"In {name}: Reason {index}.")} if code in list(EFFECTS)[:2] else set()
        raised[name] = inherited | passed


def exceptional(path):
    samples = X.copy()
    samples[17] += 60
    result = average(samples, {"ensemble": "A"}, output=path)
    assert result.verdict.level == "withheld"


def beside(first, role="data"):
    data = {"m": {"result": first, "key": "c"}, "y": {"samples": X, "ensemble": "B"}}
    fit = {"y": {"model": "c"}}
    if role == "prior":
        return run(data, fit, parameters={"c": {"prior": "m"}})
    return run(data, {"y": {"model": "x", "x": "m"}} if role == "x" else fit | {"m": fit["y"]})


@pytest.mark.parametrize("role", ["data", "prior", "x"])
def test_a_withheld_fit_withholds_the_next_and_is_named(tmp_path, role):
    exceptional(tmp_path / "baryon.qpv.h5")
    verdict = beside(tmp_path / "baryon.qpv.h5", role).verdict
    assert verdict.level == "withheld"
    assert "In baryon: " in verdict.text
    assert "17" in verdict.text


def test_one_fit_under_two_names_objects_once():
    doubt = Notice("bearing", "Mind this.", affects_values=True)
    first = step({"y": {"samples": X}}, {"y": {"model": "c"}}, {}, [doubt])
    found = run({"y": {"result": [first, beside(first)], "key": "c"}}, {"y": {"model": "c"}})
    assert [one.message for one in found.warnings if one.origin] == ["In y[0], m: Mind this."]


def test_a_rejected_fit_is_warned_of_and_a_good_one_is_not():
    rejected = average(X + np.arange(6), bootstrap={"block": 1, "replicas": 500})
    assert rejected.verdict.level == "rejected"
    assert "earlier_fit_rejected" in codes(beside(rejected))
    assert not [one for one in beside(average(X)).warnings if one.origin]


@pytest.mark.parametrize("version", [1, 2])
def test_the_warnings_that_a_release_stored_pass_on_too(version):
    record = hpc_qpv.load(STORED[version] / "fit.qpv.h5")._record
    record.summary["warnings"] = [{"code": "skewed_data", "message": "It is skewed."}]
    if version == 2:
        record.summary["verdict"] = {"level": "withheld", "text": "No verdict. It is skewed."}
    key = next(iter(record.summary["parameters"]))
    found = step({"y": {"result": "old", "key": key}}, {"y": {"model": "1"}}, {"old": record})
    assert found.summary["verdict"]["text"] == "No verdict. In old: It is skewed."


@pytest.mark.parametrize(("keep", "withheld"), [("x < 3", False), ("x > 0", True)])
def test_a_result_that_no_point_takes_raises_no_objection(keep, withheld):
    doubt = Notice("withholding", "Mind this.", withholds_verdict=True)
    results = {
        f"e{i}": step(
            {"y": {"samples": noise(60, 2, i), "ensemble": i}},
            {"y": {"model": "c"}},
            {},
            [doubt] * (i == 3),
        )
        for i in range(4)
    }
    fit = {"y": {"model": "c", "x": [0, 1, 2, 3], "keep": keep}}
    found = step({"y": {"result": list(results), "key": "c"}}, fit, results).summary
    assert (found["verdict"]["level"] == "withheld") == withheld


def test_a_step_without_a_fit_and_a_scan_pass_objections_on():
    doubt = Notice("withholding", "Mind this.", withholds_verdict=True)
    first = step({"y": {"samples": X}}, {"y": {"model": "c"}}, {}, [doubt])
    plain = step(
        {"m": {"result": "pion/A", "key": "c"}}, {}, {"pion/A": first}, functions={"c": "m"}
    )
    data = {"m": {"result": plain, "key": "c"}, "x": {"samples": X}, "y": {"derived": "m * x[t]"}}
    scan = hpc_qpv.scan(settings(data, {"y": {"model": "c"}}, scan={"t_min": [0, 1]}))
    for found in (plain.summary, scan.summary, beside(scan).summary):
        assert found["verdict"]["level"] == "withheld"
        assert found["verdict"]["text"].count("In pion/A: Mind this.") == 1
        assert [one["origin"] for one in found["warnings"] if one["code"] == doubt.code] == [
            "pion/A"
        ]


@pytest.mark.parametrize(("key", "warned"), [("c", False), ("inverse", True)])
def test_heavy_tails_pass_on_only_with_their_quantity(key, warned):
    first = average(X - X.mean() + 0.08, errors="bootstrap", functions={"inverse": "1 / c"})
    assert "heavy_tailed_errors" in codes(first)
    later = analysis({"y": {"result": first, "key": key}}, {"y": {"model": "1"}})
    assert ("heavy_tailed_errors" in codes(later)) == warned
