"""The fitted data, with the fit and its residuals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from hpc_qpv.core.record import Record
from hpc_qpv.report.fit import correlator_names
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.series import PlottedFit, Trace, draw_band, draw_points
from hpc_qpv.report.style import BLUE, GREY, label, panelled, whole_numbers

# A fit or data that spans more than this factor is drawn on a logarithmic axis.
_LINEAR_SPAN = 10.0


def fit_figures(record: Record) -> Iterator[Plot]:
    caption = (
        "The data, with the fit and its error band. Grey points are not fitted. Below, the "
        "residuals in units of each point's own error: neighbouring points are usually "
        "correlated, so they need not scatter about zero."
    )
    panels = [partial(fit_panel, curve) for curve in plotted_fits(record)]
    yield from panelled("fit", "Data and fit", caption, panels, 4.0)


def plotted_fits(record: Record) -> list[PlottedFit]:
    """Entries of a single point, as earlier results are, share a panel."""
    groups: dict[str | int, list[PlottedFit]] = {}
    for index in range(len(correlator_names(record))):
        one = _entry(record, index)
        is_single = one.fitted.x.size == 1 and not one.others.x.size
        groups.setdefault(one.coordinate if is_single else index, []).append(one)
    return [group[0] if len(group) == 1 else _together(group) for group in groups.values()]


def _entry(record: Record, index: int) -> PlottedFit:
    name, stem = correlator_names(record)[index], f"curves/{index}/"
    own = {key.removeprefix(stem): a for key, a in record.arrays.items() if key.startswith(stem)}
    # These errors come from the blocks, so like the fit's band they allow for autocorrelation.
    whole = Trace(own["t"], own["mean"], own["error"])
    model = Trace(own["model_t"], own["model"], own["model_error"])
    inside = np.isin(whole.x, model.x)
    is_own = record.arrays["data/correlator"] == name
    if "coordinates" in own and len(model.x) > 1:
        coordinate, *further = own["coordinates"].tolist() or [""]
        names = record.arrays.get("data/coordinate_names", np.array([])).tolist()
        if coordinate in names and not further:
            x = record.arrays["data/coordinates"][names.index(coordinate)][is_own][: len(model.x)]
            if len(set(x)) == len(x):
                return _along(name, coordinate, replace(whole[inside], x=x), model)
        # Neighbours may lie far apart in those, so no line joins them.
        others = whole[~inside].finite()
        return PlottedFit(name, whole[inside], others, model, "point", model.as_bars(0.7))
    x = record.arrays.get("data/x", np.full(len(is_own), np.nan))[is_own][: len(model.x)]
    if not np.isfinite(x).all():
        return PlottedFit(name, whole[inside], whole[~inside].finite(), model)
    order = np.argsort(x, kind="stable")
    fitted = replace(whole[inside], x=x, x_error=own.get("x_error"))[order]
    curve = Trace(own["smooth_x"], own["smooth"], own["smooth_error"]) if "smooth" in own else None
    entry = record.settings.get("fit", {}).get(name, {}).get("x")
    coordinate = entry if isinstance(entry, str) and len(x) > 1 else "x"
    return PlottedFit(name, fitted, whole[:0], replace(model, x=x)[order], coordinate, curve)


def _along(name: str, coordinate: str, data: Trace, model: Trace) -> PlottedFit:
    """The model is known only at the points, so no line joins them."""
    order = np.argsort(data.x)
    model = replace(model, x=data.x)[order]
    bars = model.as_bars(np.ptp(data.x) / 20)
    return PlottedFit(name, data[order], data[:0], model, coordinate, bars)


def _together(singles: list[PlottedFit]) -> PlottedFit:
    names, curve = [one.name for one in singles], singles[0].curve
    fitted = Trace.joined([one.fitted for one in singles])
    model = Trace.joined([one.model for one in singles])
    if singles[0].coordinate == "t":
        fitted, model = (
            replace(each, x=np.arange(len(names), dtype=float)) for each in (fitted, model)
        )
        return PlottedFit("", fitted, fitted[:0], model, "", model.as_bars(1.0), tuple(names))
    if not all(
        curve and one.curve and np.array_equal(one.curve.y, curve.y, True) for one in singles
    ):
        curve = model.as_bars(np.ptp(model.x) / 20)
    order = np.argsort(model.x, kind="stable")
    return PlottedFit("", fitted[order], fitted[:0], model[order], "x", curve)


def fit_panel(curve: PlottedFit, figure: Figure, cell: SubplotSpec) -> Axes:
    grid = cell.subgridspec(2, 1, height_ratios=(5, 2), hspace=0)
    top = figure.add_subplot(grid[0])
    bottom = figure.add_subplot(grid[1], sharex=top)
    top.tick_params(labelbottom=False)
    _draw_data(top, curve)
    _draw_residuals(bottom, curve)
    return top


def _draw_data(axes: Axes, curve: PlottedFit) -> None:
    logarithmic = _spans_decades(curve)
    signed = logarithmic and bool((curve.fitted.y < 0).any())
    name = label(curve.name or "value")
    axes.set_ylabel(f"|{name}|" if signed else name)
    for series, colour, text in ((curve.fitted, BLUE, "data"), (curve.others, GREY, "not fitted")):
        negative = logarithmic & (series.y < 0)
        draw_points(axes, series[~negative], colour, text)
        flipped = replace(series, y=-series.y)[negative]
        draw_points(axes, flipped, colour, "data, negative" if colour == BLUE else "", hollow=True)
    model = curve.curve or curve.model
    draw_band(axes, replace(model, y=np.abs(model.y)) if logarithmic else model)

    if logarithmic:
        # Error bars that reach zero would otherwise stretch the axis without end.
        sizes = np.abs(np.concatenate([curve.fitted.y, _significant(curve.others).y]))
        low, high = sizes[sizes > 0].min(), sizes.max()
        margin = max(2.0, (high / low) ** 0.06)
        axes.set(yscale="log", ylim=(low / margin, high * margin))
    else:
        curve.focus(axes)


def _spans_decades(curve: PlottedFit) -> bool:
    """Whether the data fall off like a correlator, where they are more than noise."""
    fitted = _significant(curve.fitted)
    if 2 * fitted.y.size < curve.fitted.y.size:
        return False
    sizes = np.abs(np.concatenate([fitted.y, _significant(curve.others).y]))
    model = curve.model.y
    if np.ptp(model) <= 0.1 * np.abs(model).max():
        return False
    # A curve that merely crosses zero has small values without falling off.
    crosses = 0 < np.count_nonzero(np.diff(np.sign(model))) < len(model) / 2
    return bool(sizes.max() > _LINEAR_SPAN ** (3 if crosses else 1) * sizes.min())


def _significant(series: Trace) -> Trace:
    return series[np.abs(series.y) > series.error]


def _draw_residuals(axes: Axes, curve: PlottedFit) -> None:
    data, model = curve.fitted, curve.model
    residuals = (data.y - model.y) / data.error
    band = Trace(model.x, np.zeros_like(model.y), model.error / data.error)
    draw_band(axes, band.as_bars(1.0) if curve.ticks or curve.coordinate == "point" else band)
    draw_points(axes, Trace(data.x, residuals, np.ones_like(residuals)), BLUE, "")
    reach = 1.15 * max(np.abs(residuals).max() + 1, 2.0)
    axes.set(xlabel=label(curve.coordinate), ylabel="residual / σ", ylim=(-reach, reach))
    axes.yaxis.set_major_locator(MaxNLocator(4, symmetric=True, integer=True))
    if curve.coordinate in ("t", "point"):
        whole_numbers(axes)
    elif curve.ticks:
        slanted = sum(map(len, curve.ticks)) > 40
        axes.set_xticks(data.x, [*map(label, curve.ticks)], rotation=90 * slanted)
