"""Inputs without a fit, and functions that name data, against a plain jackknife."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.signal import lfilter

import hpc_qpv
from hpc_qpv import InputError
from hpc_qpv.cli import main

QUICK = {"calibration": False, "bootstrap": {"replicas": 100, "outer": 0}}
FLOW_TIMES = 0.25 * np.arange(24)


def noise(count, points, seed=0, near=0.9, memory=0.0):
    t = np.arange(points)
    white = np.random.default_rng(seed).normal(size=(count + 100, points))
    chain = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[100:]
    return chain @ np.linalg.cholesky(near ** abs(t[:, None] - t)).T


def flow(count=100, size=0.03):
    """t²E, which is 0 on every configuration at flow time 0."""
    s = FLOW_TIMES / 3
    return 0.3 * s * (1.1 - 0.1 * s) * (1 + size * noise(count, len(s), near=0.999))


def correlator(count=100, seed=1, mass=0.3):
    return np.exp(-mass * np.arange(16)) * (1 + 0.05 * noise(count, 16, seed))


def jackknife(function, *ensembles):
    """The value and the error of a function of the means of independent ensembles."""
    means, variance = [samples.mean(axis=0) for samples in ensembles], 0.0
    for index, samples in enumerate(ensembles):
        rows = (samples.sum(axis=0) - samples) / (len(samples) - 1)
        found = [function(*means[:index], row, *means[index + 1 :]) for row in rows]
        variance += (len(samples) - 1) * np.var(found)
    return function(*means), np.sqrt(variance)


def run(data, functions, errors="jackknife", **more):
    data = {name: one if isinstance(one, dict) else {"samples": one} for name, one in data.items()}
    return hpc_qpv.run({"data": data, "functions": functions, "errors": errors, **more})


def pair(quantity):
    return quantity.value, quantity.error


def warning(result, code):
    return " ".join(one.message for one in result.warnings if one.code == code)


def plain_t0(mean):
    return brentq(lambda s: CubicSpline(FLOW_TIMES, mean)(s) - 0.3, 1, 5, xtol=1e-14)


def test_t0_and_w0():
    def plain_w0(mean):
        slope = CubicSpline(FLOW_TIMES[1:-1], FLOW_TIMES[1:-1] * (mean[2:] - mean[:-2]) / 0.5)
        return np.sqrt(brentq(lambda s: slope(s) - 0.3, 1, 5, xtol=1e-14))

    data = {
        "t2E": {"samples": flow(), "coordinate": {"start": 0, "step": 0.25}},
        "W": {"derived": "x * (t2E[t+1] - t2E[t-1]) / 0.5"},
    }
    functions = {
        "t0": "solve(interp(t2E, s) - 0.3, s, 1, 5)",
        "w0": "sqrt(solve(interp(W, s) - 0.3, s, 1, 5))",
    }
    result = run(data, functions)
    assert pair(result.functions.t0) == pytest.approx(jackknife(plain_t0, flow()), rel=1e-9)
    assert pair(result.functions.w0) == pytest.approx(jackknife(plain_w0, flow()), rel=1e-9)
    assert (result.p, result.verdict, result.dof, result.n_points) == (None, None, 0, 0)
    assert not result.parameters
    assert not result.warnings


def test_r0_from_the_force_and_from_a_fit():
    r = np.array([1, 1.414, 1.732, 2, 2.236, 3, 3.464, 4, 5, 6])
    samples = 0.6 - 0.26 / r + 0.09 * r + 0.004 * r * noise(80, len(r), near=0.97)
    design = np.column_stack([r**0, -1 / r, r])

    def from_fit(mean):
        _, e, sigma = np.linalg.lstsq(design, mean)[0]
        return np.sqrt((1.65 - e) / sigma)

    def from_force(mean):
        middles = (r[1:] + r[:-1]) / 2
        force = CubicSpline(middles, np.diff(mean) / np.diff(r))
        return brentq(lambda s: s * s * force(s) - 1.65, 2, 5.5, xtol=1e-14)

    data = {
        "V": {"samples": samples, "coordinate": r.tolist()},
        "F": {"derived": "(V[t+1] - V[t]) / (r[t+1] - r[t])"},
    }
    result = run(
        {"V": data["V"]},
        {"r0": "solve(s**2 * force - 1.65, s, 2, 5.5)"},
        fit={"V": {"model": "V0 - e/x + sigma*x"}},
        define={"force": "e/s**2 + sigma"},
        covariance={"kind": "fixed", "weight": 1.0},
        **QUICK,
    )
    assert pair(result.functions.r0) == pytest.approx(jackknife(from_fit, samples), rel=1e-6)
    define = {"r": r.tolist(), "middle": ((r[1:] + r[:-1]) / 2).tolist()}
    define["F"] = [f"(V[{i + 1}] - V[{i}]) / (r[{i + 1}] - r[{i}])" for i in range(len(r) - 1)]
    text = "solve(s**2 * interp(middle, F, s) - 1.65, s, 2, 5.5)"
    result = run({"V": samples}, {"r0": text}, define=define)
    assert pair(result.functions.r0) == pytest.approx(jackknife(from_force, samples), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "rel"), [("jackknife", 1e-9), ("bootstrap", 0.08), ("gamma", 0.2)]
)
def test_an_hvp_sum_with_a_factor_that_is_given(method, rel):
    data = {"c": correlator(), "Z": {"values": 0.7, "errors": 0.002}}
    result = run(data, {"hvp": "sum(Z * t**4 * c[t] for t in range(1, 16))"}, method)
    value, error = jackknife(lambda mean: mean @ np.arange(16.0) ** 4, correlator())
    parts = {"default": 0.7 * error, "Z": 0.002 * value}
    assert result.quoted.hvp.value == pytest.approx(0.7 * value, rel=1e-12)
    assert result.quoted.hvp.error == pytest.approx(np.hypot(*parts.values()), rel=rel)
    assert dict(result.quoted.hvp.budget) == pytest.approx(parts, rel=rel)


def test_a_scattering_length_from_an_energy_shift():
    one = correlator()
    two = one**2 * np.exp(-0.004 * np.arange(16)) * (1 + 0.004 * noise(100, 16, seed=2))

    def plain(mean):
        m, energy = np.log(mean[[5, 21]] / mean[[10, 26]]) / 5

        def shift(a):
            return -4 * np.pi * a / (m * 16**3) * (1 - 2.837297 * a / 16 + 6.375183 * (a / 16) ** 2)

        return brentq(lambda a: shift(a) - (energy - 2 * m), -5, 5, xtol=1e-14)

    functions = {
        "m": "log(one[5] / one[10]) / 5",
        "E": "log(two[5] / two[10]) / 5",
        "a0": "solve(E - 2*m + 4*pi*a/(m*L**3) * sum(c[n] * (a/L)**n for n in range(3)), a, -5, 5)",
        "q2": "(E**2/4 - m**2) * (L / (2*pi))**2",
        "exact": "sqrt(pi) * L / (2 * luscher_zeta(q2))",
    }
    result = run(
        {"one": one, "two": two}, functions, define={"L": 16, "c": [1, -2.837297, 6.375183]}
    )
    expected = jackknife(plain, np.hstack([one, two]))
    assert pair(result.functions.a0) == pytest.approx(expected, rel=1e-8)
    assert pair(result.functions.exact) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("method", "rel"), [("jackknife", 1e-6), ("bootstrap", 0.08), ("gamma", 0.2)]
)
@pytest.mark.parametrize("scheme", ["nonoverlapping", "moving"])
def test_data_and_parameters_keep_their_correlation(method, rel, scheme):
    y, other = 1 + 0.1 * noise(200, 6, near=0.97), 2 + 0.01 * noise(150, 1, seed=3)
    data = {"other": {"samples": other, "ensemble": "B"}, "y": y}
    fit = {
        "fit": {"y": {"model": "c", "range": [0, 3]}},
        "covariance": {"kind": "fixed", "weight": 1},
    }
    fit |= {"calibration": False, "bootstrap": {"replicas": 100, "outer": 0, "scheme": scheme}}
    functions = {"gap": "other * (c - y[5]) + other", "inside": "c - y[0]"}
    result, alone = run(data, functions, method, **fit), run({"y": y}, {}, method, **fit)
    gap = jackknife(lambda y, other: other[0] * (y[:4].mean() - y[5] + 1), y, other)
    inside = jackknife(lambda y: y[:4].mean() - y[0], y)
    assert pair(result.functions.gap) == pytest.approx(gap, rel=rel)
    assert pair(result.quoted.inside) == pytest.approx(inside, rel=rel)
    assert inside[1] < 0.3 * result.parameters.c.error, "without the correlation it would be larger"
    assert set(result.quoted.gap.budget) == {"default", "B"}
    assert (result.q2, result.dof, result.p.bootstrap) == (alone.q2, 3, alone.p.bootstrap)
    assert pair(result.parameters.c) == pytest.approx(pair(alone.parameters.c), rel=2e-3)


def test_a_parameter_comes_before_data_of_its_name():
    y = 1 + 0.1 * noise(50, 3)
    result = run({"c": y}, {"twice": "2*c", "first": "c[0]"}, fit={"c": {"model": "c"}}, **QUICK)
    assert result.functions.twice.value == 2 * result.parameters.c.value
    assert result.functions.first.value == pytest.approx(y[:, 0].mean())


def test_autocorrelation_of_the_data_in_a_function_sets_the_blocks():
    slow, quick = noise(4000, 1, memory=0.8), noise(4000, 3, seed=5)
    true_error = np.sqrt((1 + 0.8) / (1 - 0.8) / 4000)
    for method in ("bootstrap", "gamma"):
        result = run({"slow": slow}, {"mean": "slow"}, method, calibration={"ensembles": 300})
        assert result.quoted.mean.error == pytest.approx(true_error, rel=0.15)
        assert result.functions.mean.calibrated_error is not None
    result = run(
        {"slow": slow, "y": quick}, {"f": "slow + 0*c"}, fit={"y": {"model": "c"}}, **QUICK
    )
    assert result.block > 10
    assert result.functions.f.error == pytest.approx(true_error, rel=0.2)


def test_a_calibration_sees_the_autocorrelation_of_data_in_a_function():
    data = {"slow": noise(4000, 1, memory=0.8), "y": noise(4000, 3, seed=5)}
    short = {"bootstrap": {"block": 4, "replicas": 100, "outer": 0}}
    short["calibration"] = {"ensembles": 200, "replicas": 20}
    result = run(data, {"f": "slow + c"}, "bootstrap", fit={"y": {"model": "c"}}, **short)
    true_error = np.sqrt(9 / 4000 + result.quoted.c.error**2)
    assert result.quoted.f.error == pytest.approx(true_error, rel=0.15)
    assert result.functions.f.error < 0.75 * true_error


def test_surrogates_of_block_means_give_the_error_of_whole_ones(monkeypatch):
    def calibrated():
        sections = {"bootstrap": {"block": 8}, "calibration": {"ensembles": 1500}}
        return run(
            {"slow": noise(320, 1, memory=0.8)}, {"f": "slow"}, "jackknife", **sections
        ).functions.f

    of_blocks = calibrated()
    monkeypatch.setattr("hpc_qpv.pvalues.surrogate_job.MAX_BLOCKS_DRAWN", 0)
    whole = calibrated().calibrated_error
    assert of_blocks.calibrated_error != whole
    assert of_blocks.calibrated_error == pytest.approx(whole, rel=0.1)
    assert of_blocks.error < 0.85 * whole


def test_it_serves_as_an_earlier_result(tmp_path):
    c, first = correlator(), str(tmp_path / "first.qpv.h5")
    run({"c": c}, {"ratio": "c[3] / c[4]"}, output=first)
    result = run({"r": {"result": first, "key": "ratio"}, "c": c}, {"back": "r * c[4] / c[2]"})
    expected = jackknife(lambda mean: mean[3] / mean[2], c)
    assert pair(result.functions.back) == pytest.approx(expected, rel=1e-3)


def test_functions_of_a_gevp_and_of_reweighted_data():
    c, w = correlator(), 1 + 0.1 * noise(100, 1, seed=7)
    result = run({"c": {"samples": c, "reweight": "w"}, "w": w}, {"f": "c[3]"})
    expected = jackknife(lambda mean: mean[0] / mean[1], np.hstack([w * c[:, 3:4], w]))
    assert pair(result.functions.f) == pytest.approx(expected, rel=1e-9)

    low, high = correlator(), correlator(seed=2, mass=0.7)
    overlaps = np.array([[1, 0.4], [0.3, 1]])
    matrix = np.einsum("in,jn,nct->ctij", overlaps, overlaps, np.array([low, high]))
    data = {"C": {"samples": matrix, "matrix": ["a", "b"]}, "pc": {"gevp": "C", "t0": 1}}
    result = run(data, {"E1": "log(pc_1[3] / pc_1[4])"})
    expected = jackknife(lambda mean: np.log(mean[3] / mean[4]), high)
    assert pair(result.functions.E1) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["bootstrap", "jackknife", "gamma"])
def test_a_fit_without_degrees_of_freedom(method):
    data = {"y": {"values": [1.0, 1.1], "errors": [0.1, 0.1]}}
    result = run(data, {}, method, fit={"y": {"x": [1, 2], "model": "a + b*x"}})
    assert pair(result.quoted.a) == pytest.approx((0.9, np.sqrt(0.05)), rel=0.05)
    assert (result.p, result.dof) == (None, 0)
    assert not result.warnings
    result = run(
        data,
        {},
        method,
        fit={"y": {"x": [1, 2], "model": "a + b*x"}},
        tail={},
        parameters={"a": 1, "b": {"start": 1, "bounds": [0.5, 2]}},
    )
    assert "misses the data" in warning(result, "no_exact_solution")
    assert "tail has no effect" in warning(result, "setting_without_fit")


@pytest.mark.parametrize("kind", ["derived", "each"])
def test_a_formula_without_t_is_one_point(kind):
    data = {"c": correlator(), "total": {kind: "sum(t * c[t] for t in range(5))"}}
    result = run(data, {"twice": "2 * total"}, fit={"total": {"model": "a"}})
    expected = jackknife(lambda mean: mean[:5] @ np.arange(5), correlator())
    assert result.n_points == 1
    assert pair(result.parameters.a) == pytest.approx(expected, rel=1e-7)
    assert result.functions.twice.error == pytest.approx(2 * expected[1])


def test_interp_and_solve_in_derived_data_and_on_each_configuration():
    text = "0.25 * solve(interp(t2E, s) - 0.3, s, 4, 20)"
    data = {"t2E": flow(), "own": {"each": text}, "half": {"derived": "interp(t2E, t + 0.5)"}}
    result = run(data, {"mean": "own", "last": "half[22]"})
    roots = np.array([plain_t0(row) for row in flow()])
    assert pair(result.functions.mean) == pytest.approx((roots.mean(), roots.std(ddof=1) / 10))
    assert result.functions.last.value == pytest.approx(
        CubicSpline(range(24), flow().mean(0))(22.5)
    )


@pytest.mark.parametrize(("sigmas", "share"), [(1.5, 0.067), (0.5, 0.309)])
@pytest.mark.parametrize("text", ["solve(s - y, s, 0, 1)", "interp(line, y)"])
def test_replicas_without_a_value_are_counted(text, sigmas, share):
    y = noise(400, 1)
    y = (y - y.mean()) / y.std() + sigmas / 20
    result = run({"y": y}, {"f": text, "g": "y"}, "bootstrap", define={"line": [0, 1]})
    message = warning(result, "function_undefined")
    assert int(message.split("f on ")[1].split()[0]) == pytest.approx(1000 * share, rel=0.3)
    assert (result.functions.f.error is None) == (share > 0.16)
    assert result.functions.g.error == pytest.approx(0.05, rel=0.07)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("solve(sin(s) - c[3], s, 0, 7)", "functions.f: .* several times, near 0.383, 2.68, 6.73"),
        ("solve(s - c[3], s, 1, 2)", "no root between 1 and 2, where its formula stays between"),
        ("solve(c[3] / (s - 1.01), s, 0, 2)", "at a pole"),
        ("interp(c, 50 * c[0])", "outside its range from 0 to 15"),
        ("interp(c, 16)", "outside its range from 0 to 15"),
        ("log(-c[3])", r"needs log\(-0.4"),
        ("c", r"has the times 0..15. Give a whole time"),
        ("c[16]", "and not 16"),
        ("d", "'d' is not known"),
        ("2 * pi", "no function uses the data"),
        ("fitted(c, t=1)", "needs a model"),
    ],
)
def test_what_has_no_value_is_explained(text, complaint):
    with pytest.raises(InputError, match=complaint):
        run({"c": correlator()}, {"f": text})


def test_configurations_without_a_root_are_counted():
    data = {"c": correlator(), "e": {"each": "solve(s - c[0], s, 0.95, 2)"}}
    count = np.sum(correlator()[:, 0] < 0.95)
    with pytest.raises(InputError, match=f"data.e.each: .* on {count} of 100 .* finds no root"):
        run(data, {"f": "e"})


@pytest.mark.parametrize("name", ["flow", "scattering"])
def test_the_gallery_finds_the_truth_that_it_states(name, tmp_path):
    for file in (Path(__file__).parents[2] / "inputs/gallery").glob(f"{name}.*"):
        shutil.copy(file, tmp_path)
    path = tmp_path / f"{name}.yaml"
    quick = ["--set", "calibration=false", "--set", "bootstrap={replicas: 200, outer: 0}"]
    assert not main(["run", str(path), *quick])
    result = hpc_qpv.load(path.with_suffix(".qpv.h5"))
    truths = re.findall(r"true (\w+) is (-?[\d.]*\d)", path.read_text("utf-8"))
    assert truths
    for key, truth in truths:
        assert result.quoted[key].value == pytest.approx(
            float(truth), abs=3 * result.quoted[key].error
        )
        assert result.quoted[key].error < 0.05 * abs(float(truth))
    assert not result.warnings


def test_scans():
    data = {"c": {"samples": correlator()}, "z": {"samples": 2 + noise(50, 1), "ensemble": "B"}}
    cases = {"cases": {"early": {}, "late": {"functions.f": "c[4]"}}}
    result = hpc_qpv.scan({"data": data, "functions": {"f": "c[3]"}, "scan": cases})
    early, late = correlator().mean(axis=0)[3:5]
    assert result.quoted.f.value == pytest.approx((early + late) / 2)
    assert result.quoted.f.systematic == pytest.approx((early - late) / 2)
    fit = {"fit": {"c": {"model": "exp"}}, "functions": {"f": "E0 * z"}, "scan": {"block": [1, 2]}}
    assert set(hpc_qpv.scan({"data": data, **fit, **QUICK}).quoted.f.budget) == {"default", "B"}


def test_several_roots_in_a_function_of_parameters_are_named():
    functions = {"f": "solve(s**2 - c, s, -2, 2)"}
    result = run({"y": 1 + 0.1 * noise(50, 3)}, functions, fit={"y": {"model": "c"}}, **QUICK)
    assert result.functions.f.value is None
    assert "several times" in warning(result, "function_undefined")


def test_every_command_takes_it(tmp_path, capsys):
    np.save(tmp_path / "c.npy", correlator())
    path, output = tmp_path / "sum.yaml", tmp_path / "sum.qpv.h5"
    functions = {
        "hvp": "sum(t**4 * c[t] for t in range(1, N))",
        "at": "solve(interp(c, s) - abs(h), s, 0, 9)",
    }
    path.write_text(
        json.dumps(
            {"data": {"c": {"file": "c.npy"}}, "define": {"N": 9, "h": 0.5}, "functions": functions}
        )
    )
    for command in (["check", path], ["run", path], ["show", output], ["report", output]):
        assert not main([*map(str, command)])
    assert not main(["run", str(path), "--set", "errors.replicas=2000", "--json"])
    printed = capsys.readouterr().out
    assert "none, and so no p-value" in printed
    assert printed.count("none: nothing is fitted") == 2
    page = next(tmp_path.glob("*.html")).read_text()
    assert "Data in the functions" in page
    assert "<mo>∈</mo>" in page
    assert "<mi>interp</mi>" in page
