"""The figure of a fit along each coordinate, against a plain linear fit."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.core.record import Record
from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.projection_plots import projection_figures
from hpc_qpv.report.style import drawn
from tests.derived.toys import run, settings

A = np.repeat([0.12, 0.09, 0.06], 3)
M2 = np.array([0.10, 0.05, 0.02, 0.09, 0.06, 0.03, 0.11, 0.07, 0.04])
Y = 1 + 2 * M2 + 8 * A**2 + 0.004 * np.sin(np.arange(9) ** 2)
MODEL = "y0 + c*m2 + d*a**2"
LIMIT = {"limit": "fitted(y, m2=0.01, a=0)"}


def panels(data=None, fit=None, functions=LIMIT, **entry):
    data = data or {"y": {"values": Y, "errors": [0.004] * 9}}
    fit = fit or {"y": {"x": {"m2": M2, "a": A}, "model": MODEL, **entry}}
    (plot,) = projection_figures(run(data, fit, functions=functions).arrays)
    with drawn(plot) as figure:
        return {axes.get_xlabel(): axes for axes in figure.axes}


def drawn_as(axes, label):
    (artist,) = [one for one in (*axes.containers, *axes.lines) if one.get_label() == label]
    return np.array((artist[0] if isinstance(artist, tuple) else artist).get_data(), dtype=float)


def test_data_are_moved_to_the_named_point_and_each_spacing_has_a_curve():
    found = panels(keep="m2 < 0.105")
    kept, design = M2 < 0.105, np.column_stack([np.ones(9), M2, A**2])
    y0, c, d = np.linalg.lstsq(design[kept], Y[kept])[0]
    assert list(found) == ["m2", "a"]

    moved = np.array([A, Y + c * (0.01 - M2)])
    assert drawn_as(found["a"], "data") == pytest.approx(moved[:, kept])
    assert drawn_as(found["a"], "not fitted") == pytest.approx(moved[:, ~kept])
    a, band = drawn_as(found["a"], "fit at m2 = 0.01")
    assert (a[0], band) == (0, pytest.approx(y0 + 0.01 * c + d * a**2))

    assert drawn_as(found["m2"], "a = 0.09") == pytest.approx(np.array([M2, Y])[:, 3:6])
    assert drawn_as(found["m2"], "m2 = 0.01, a = 0").ravel() == pytest.approx([0.01, y0 + 0.01 * c])
    m2 = drawn_as(found["m2"], "fit at a = 0")[0]
    curves = [line.get_ydata() for line in found["m2"].lines if len(line.get_xdata()) == len(m2)]
    assert np.array(curves) == pytest.approx(y0 + c * m2 + d * np.c_[[0, 0.06, 0.09, 0.12]] ** 2)


def test_entries_with_one_formula_share_their_panels():
    data = {f"y{n}": {"values": Y[a == A], "errors": [0.004] * 3} for n, a in enumerate(A[::3])}
    fit = {f"y{n}": {"x": {"m2": M2[a == A], "a": a}, "model": MODEL} for n, a in enumerate(A[::3])}
    found = panels(data, fit, functions={})
    assert drawn_as(found["m2"], "a = 0.06") == pytest.approx(np.array([M2, Y])[:, 6:])


def test_a_coordinate_that_is_an_index_gets_curves_but_no_axis():
    x = {"m2": M2, "n": np.repeat([0, 1, 2], 3)}
    found = panels(x=x, model="y[n] + c*m2", functions={"fine": "fitted(y, m2=0, n=2)"})
    assert list(found) == ["m2"]
    assert drawn_as(found["m2"], "n = 1") == pytest.approx(np.array([M2, Y])[:, 3:6])


def test_a_scan_over_cases_shows_its_leading_fit():
    data = {"y": {"values": Y, "errors": [0.004] * 9}}
    fit = {"y": {"x": {"m2": M2, "a": A}, "model": "y0 + c*m2"}}
    cases = {"flat": {}, "sloped": {"fit.y.model": MODEL}}
    result = hpc_qpv.scan(settings(data, fit, functions=LIMIT, scan={"cases": cases}))
    alone = run(data, {"y": fit["y"] | {"model": MODEL}}, functions=LIMIT)
    assert result.arrays["projections/1/limit"] == pytest.approx(
        alone.arrays["projections/1/limit"]
    )
    record = Record("scan", result.summary, result.arrays)
    assert "case = sloped" in plots_of(record)[0].caption


def test_points_that_have_no_place_are_not_the_reference():
    functions = {
        "root": "solve(fitted(y, m2=s, a=0) - 1.1, s, 0.01, 0.2)",
        "chiral": "fitted(y, m2=0, a=0)",
    }
    found = panels(model=f"{MODEL} + b*m2*log(m2)", functions=functions | LIMIT)
    assert np.isfinite(drawn_as(found["a"], "fit at m2 = 0.01")).all()
