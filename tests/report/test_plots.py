import matplotlib
import numpy as np
import pytest
from scipy import stats

from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import drawn, legend, render
from hpc_qpv.store.reading import read_record
from tests.report.conftest import QUICK, decaying, fit_input, run, scanned


def axes_of(record, name):
    (plot,) = (plot for plot in plots_of(record) if plot.name == name)
    with drawn(plot) as figure:
        figure.draw_without_rendering()
        return figure.axes


def labelled(axes, text):
    artists = [*axes.containers, *axes.lines, *axes.patches]
    (artist,) = (artist for artist in artists if artist.get_label() == text)
    return artist


def draws_everything(record):
    """Any warning fails a test, so this also finds an empty axis or a collapsed layout."""
    names = [plot.name for plot in plots_of(record)]
    assert all(axes_of(record, name) for name in names)
    return names


def test_data_and_residuals_are_those_of_the_samples(fit):
    samples, parameters = decaying(1)[:, 2:11], fit.summary["parameters"]
    mean, error = samples.mean(axis=0), stats.sem(samples)
    model = parameters["A"]["value"] * np.exp(-parameters["m"]["value"] * np.arange(2, 11))
    top, bottom = axes_of(fit, "fit")
    assert top.get_yscale() == "log"
    assert labelled(top, "data")[0].get_ydata() == pytest.approx(mean)
    assert list(labelled(top, "not fitted")[0].get_xdata()) == [0, 1, 11]
    assert labelled(top, "fit").get_ydata() == pytest.approx(model)
    assert bottom.containers[0][0].get_ydata() == pytest.approx((mean - model) / error)


def test_the_histogram_is_the_density_of_the_replicas_beside_the_closed_forms(fit):
    (axes,) = axes_of(fit, "null")
    density, edges, _ = labelled(axes, "bootstrap").get_data()
    counts = np.histogram(fit.arrays["null/q2"], edges)[0]
    assert counts.sum() > 0.99 * QUICK["replicas"]
    assert density == pytest.approx(counts / np.diff(edges) / QUICK["replicas"])

    x, y = labelled(axes, "Hotelling").get_data()
    scale = 119 * 7 / (120 - 7)
    assert y == pytest.approx(stats.f.pdf(x / scale, 7, 120 - 7) / scale, abs=1e-4)
    assert axes.lines[-1].get_xdata()[0] == fit.summary["q2"]


def test_the_p_curve_counts_the_replicas_and_has_a_band(fit):
    (axes,) = axes_of(fit, "p_curve")
    x, y = labelled(axes, "bootstrap").get_data()
    assert y == pytest.approx([np.mean(fit.arrays["null/q2"] >= edge) for edge in x])
    assert len(axes.collections) == 1


def test_a_curve_that_does_not_apply_is_bracketed(fit):
    fit.summary["p"]["hotelling"]["applies"] = False
    assert labelled(axes_of(fit, "null")[0], "(Hotelling)")


def test_the_spectrum_marks_the_modes_below_the_threshold(tmp_path):
    values = np.linalg.eigvalsh(np.corrcoef(decaying(1)[:, 2:11].T))[::-1]
    threshold = float(values[5:7].mean())
    record = read_record(
        run(tmp_path, fit_input(covariance={"kind": "mcm", "threshold": threshold}))
    )
    (axes,) = axes_of(record, "spectrum")
    assert labelled(axes, "kept").get_ydata() == pytest.approx(values[:6])
    assert labelled(axes, "cut").get_ydata() == pytest.approx(values[6:])
    assert labelled(axes, "threshold").get_ydata()[0] == threshold


def test_oscillating_data_keeps_its_negative_points(tmp_path):
    samples = 1e-30 * decaying(1) * (-1) ** np.arange(12)
    settings = fit_input(samples, "1e-30 * A * (-1)**t * exp(-m*t)")
    top, _ = axes_of(read_record(run(tmp_path, settings)), "fit")
    x, y = labelled(top, "data, negative")[0].get_data()
    assert list(x) == [3, 5, 7, 9]
    assert y / -samples.mean(axis=0)[3:10:2] == pytest.approx(1)
    assert "10⁻³¹" in [tick.get_text() for tick in top.get_yticklabels()]


def test_a_q2_beyond_all_replicas_is_pointed_at(tmp_path):
    record = read_record(run(tmp_path, fit_input(parameters={"A": 1.0, "m": {"fixed": 0.45}})))
    (axes,) = axes_of(record, "null")
    assert axes.get_xlim()[1] < record.summary["q2"]
    assert axes.get_title("right").endswith("p < 0.0015 →")


HARD_CASES = {
    "no parameter, one point, no outer loop": {
        "fit": {"pion": {"model": "exp(-0.4*t)", "range": [3, 3]}},
        "parameters": {},
        "bootstrap": {"replicas": 3, "outer": 0},
    },
    "derived data with a prior": {
        "data": {"pion": {"samples": decaying(1)}, "m": {"derived": "log(pion[t] / pion[t+1])"}},
        "fit": {"m": {"model": "E + 0*t", "range": [2, 8]}},
        "parameters": {"E": {"prior": [0.4, 0.1]}},
    },
    "more points than samples, against x": {
        "data": {"pion": {"samples": decaying(1, samples=8)}},
        "fit": {"pion": {"model": "A * exp(-m*x)", "x": list(range(12))}},
        "covariance": {"kind": "shrinkage", "weight": 0.5},
    },
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_fits_draw(tmp_path, case):
    names = draws_everything(read_record(run(tmp_path, fit_input(**HARD_CASES[case]))))
    assert {"fit", "null", "p_curve", "autocorrelation"} <= set(names)
    assert "effective_mass" not in names or case.startswith("no parameter")


def test_the_states_of_a_gevp_share_a_figure_whether_or_not_they_are_fitted(tmp_path):
    rng, energies, t = np.random.default_rng(1), np.array([0.3, 0.7, 1.1]), np.arange(8)
    overlaps, scatter = rng.normal(size=(3, 3)), rng.normal(size=(100, 8, 3))
    decays = np.exp(-np.outer(t, energies)) * (1 + 0.1 * (scatter - scatter.mean(axis=0)))
    samples = np.einsum("in,jn,ctn->ctij", overlaps, overlaps, decays)
    settings = fit_input(
        data={"m": {"samples": samples, "matrix": list("abc")}, "pc": {"gevp": "m", "t0": 1}},
        fit={"pc_0": {"model": "exp", "range": [3, 7]}},
        parameters={},
    )
    record = read_record(run(tmp_path, settings))
    (axes,) = axes_of(record, "gevp")
    for state, energy in enumerate(energies):
        line, _, (bars,) = labelled(axes, f"pc_{state}")
        assert list(line.get_xdata()) == [2.5, 3.5, 4.5, 5.5, 6.5]
        assert list(line.get_ydata()) == pytest.approx([energy] * 5)
        errors = stats.sem(0.1 * np.diff(scatter[:, 2:, state]))
        assert np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1) == pytest.approx(2 * errors)
    assert "effective_mass" in [plot.name for plot in plots_of(record)]


def single_values(tmp_path, model, **by_entry):
    names, values = "abc", [1.1, 1.5, 1.6]
    settings = fit_input(
        data={name: {"values": y, "errors": 0.1} for name, y in zip(names, values, strict=True)},
        fit={
            name: {"model": model} | {key: each[i] for key, each in by_entry.items()}
            for i, name in enumerate(names)
        },
        parameters={},
        gamma={"window": 0},
    )
    return read_record(run(tmp_path, settings))


def test_single_values_share_a_panel_with_the_fit_carried_on_to_zero(tmp_path):
    x = np.array([0.1, 0.3, 0.2])
    record = single_values(tmp_path, "c + d*x**2", x=x.tolist())
    top, _ = axes_of(record, "fit")
    assert [list(row) for row in labelled(top, "data")[0].get_data()] == [
        [0.1, 0.2, 0.3],
        pytest.approx([1.1, 1.6, 1.5]),
    ]
    line, covariance = np.polyfit(x**2, [1.1, 1.5, 1.6], 1, w=[10] * 3, cov="unscaled")
    grid, curve = labelled(top, "fit").get_data()
    assert (grid[0], grid[-1]) == (0, 0.3)
    assert curve == pytest.approx(np.polyval(line, grid**2))
    at_zero = record.arrays["curves/0/smooth_error"][0]
    assert at_zero == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.002)
    assert "autocorrelation" not in [plot.name for plot in plots_of(record)]


def test_single_values_without_x_are_named(tmp_path):
    top, bottom = axes_of(single_values(tmp_path, "mean"), "fit")
    assert [tick.get_text() for tick in bottom.get_xticklabels()] == list("abc")
    assert labelled(top, "fit").get_ydata() == pytest.approx(1.4)


def test_the_calibration_curve_passes_through_the_calibrated_p(tmp_path):
    record = read_record(run(tmp_path, fit_input(calibration={"ensembles": 60, "replicas": 96})))
    (axes,), p = axes_of(record, "calibration"), record.summary["p"]
    share = np.interp(p["bootstrap"]["value"], *labelled(axes, "surrogates").get_data())
    assert share == pytest.approx(p["calibrated"]["value"], abs=2 / 60)


def test_a_range_scan_shows_its_points_its_average_and_its_failure(range_scan):
    points, (average,) = range_scan.summary["points"][:-1], range_scan.summary["averages"]
    axes = axes_of(range_scan, "scan_parameters")[1]
    x, y = axes.containers[0][0].get_data()
    assert (axes.get_ylabel(), list(x)) == ("E0", [1, 2, 3, 4])
    assert list(y) == [point["parameters"]["E0"]["value"] for point in points]
    band, energy = labelled(axes, "weighted average"), average["parameters"]["E0"]
    assert band.get_y() == pytest.approx(energy["value"] - energy["error"], rel=1e-12)
    assert list(labelled(axes_of(range_scan, "scan_p")[0], "a fit failed").get_xdata()) == [9]


def test_a_block_scan_shades_its_plateau(tmp_path):
    record = scanned(tmp_path, "{block: [1, 2, 4, 8]}")
    record.summary["plateaus"][0] |= {"p": {"first": 2, "last": 4}, "errors": None}
    (shade,) = axes_of(record, "scan_p")[0].patches
    assert 1 < shade.get_x() < 2
    assert 4 < shade.get_x() + shade.get_width() < 8
    assert not axes_of(record, "scan_errors")[0].patches


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ("{t_min: [1, 2, 8], t_max: [9, 11]}", "scan_map"),
        ("{covariance.kind: [correlated, uncorrelated]}", "scan_p"),
        ("{block: [1, 2], t_min: [2]}", "scan_errors"),
    ],
)
def test_other_scans_draw(tmp_path, section, expected):
    assert expected in draws_everything(scanned(tmp_path, section))


def test_the_tail_is_drawn_beyond_the_plain_replicas(energy):
    _, axes = axes_of(energy, "tail")
    plain, chains = (labelled(axes, text) for text in ("plain replicas", "biased chains"))
    assert chains.get_ydata().min() < plain.get_ydata().min() / 10
    assert draws_everything(energy) == ["null", "p_curve", "tail"]


def test_a_name_is_neither_mathtext_nor_hidden_whatever_the_matplotlibrc():
    def draw(figure):
        axes = figure.add_subplot(title="$x_{$")
        axes.plot([1, 2], label="_first")
        axes.plot([2, 1])
        legend(axes)
        assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_first"]

    plot = Plot("name", "Title", "", draw)
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3}):
        pdf = render(plot, "pdf")
    assert pdf == render(plot, "pdf")
    assert b"/Type3" not in pdf


@pytest.mark.parametrize(("x", "name"), [({"a2": [1, 2, 4, 3]}, "a2"), ("spacing", "spacing")])
def test_independent_points_get_no_matrix_and_their_axis_has_the_users_name(tmp_path, x, name):
    data = {"y": {"values": [1.1, 1.9, 4.1, 3.0], "errors": [0.1] * 4}}
    if x == "spacing":
        data[x] = {"values": [1, 2, 4, 3], "errors": [0.01] * 4}
    fit = {"y": {"x": x, "model": "c * x" if x == "spacing" else "c * a2"}}
    record = read_record(run(tmp_path, fit_input(data=data, fit=fit, parameters={"c": 1.0})))
    assert not {"correlation", "spectrum"} & {plot.name for plot in plots_of(record)}
    top, bottom = axes_of(record, "fit")
    assert (bottom.get_xlabel(), top.get_ylabel()) == (name, "y")
    points = top.containers[0][0].get_xydata()
    np.testing.assert_allclose(points, [[1, 1.1], [2, 1.9], [3, 3.0], [4, 4.1]])
