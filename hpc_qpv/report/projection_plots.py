"""A fit in several coordinates, shown along each of them."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from hpc_qpv.core.arrays import Floats
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.series import Trace, draw_band, draw_points
from hpc_qpv.report.style import COLOURS, GREY, INK, focus, label, legend, panelled
from hpc_qpv.report.text import visible

_SERIES_MARKERS = "os^Dvp"
_NAMED_MARKERS = "*XPh"
_NAMED_LINES = ("--", ":", "-.", "-")


def projection_figures(arrays: Mapping[str, Any], remark: str = "") -> Iterator[Plot]:
    caption = (
        "The data against each coordinate. The fit has moved them to the grey band's values of "
        "the other coordinates, except one that has a colour and a curve for each of its values. "
        "Error bars are the data's own, and open points are not fitted. Black marks the points "
        f"that fitted() names, as a line where one has no place on the axis. {remark}"
    )
    groups: dict[int, dict[str, Any]] = {}
    for key in arrays:
        if key.startswith("projections/"):
            _, index, name = key.split("/")
            groups.setdefault(int(index), {})[name] = arrays[key]
    panels = [partial(_panel, groups[index]) for index in sorted(groups)]
    yield from panelled("coordinates", "Along each coordinate", caption.strip(), panels, 4.4)


def _panel(own: Mapping[str, Any], figure: Figure, cell: SubplotSpec) -> Axes:
    axes = figure.add_subplot(cell)
    title, coordinate, reference = own["names"].tolist()
    remark = "" if own["in_model"][0] else " (not in the model)"
    axes.set(xlabel=label(coordinate) + remark, ylabel=label(title or "value"))
    limit = Trace(own["grid"], own["limit"], own["limit_error"])
    draw_band(axes, limit, GREY, f"fit at {visible(reference)}" if reference else "fit")
    data = Trace(own["x"], own["y"], own["error"], own["x_error"] if own["x_error"].any() else None)
    is_fitted = own["fitted"].astype(bool)
    looks = zip(own["series_labels"].tolist(), cycle(COLOURS), cycle(_SERIES_MARKERS))
    for number, (text, colour, marker) in enumerate(looks):
        in_series = own["series"] == number
        fitted, others = data[in_series & is_fitted], data[in_series & ~is_fitted]
        name = visible(text) or "data"
        draw_points(axes, fitted, colour, name, marker=marker)
        unfitted = "" if text and fitted.x.size else f"{name}, not fitted" if text else "not fitted"
        draw_points(axes, others, colour, unfitted, hollow=True, marker=marker)
        if text:
            axes.plot(own["grid"], own["curves"][number], color=colour, linewidth=0.9)
    named = Trace(own["named_x"], own["named"], own["named_error"])
    _draw_named(axes, named, own["named_labels"].tolist(), own["grid"])
    core = Trace.joined([data[is_fitted], named, limit[np.argsort(limit.error)[:1]]]).finite()
    every = Trace.joined([core, data.finite(), limit.finite()])
    focus(axes, every.y, every.error, np.arange(len(every.y)) < len(core.y))
    legend(axes, "above")
    return axes


def _draw_named(axes: Axes, named: Trace, labels: list[str], grid: Floats) -> None:
    for number, text in enumerate(map(visible, labels)):
        x, y, error = named.x[number], named.y[number], named.error[number]
        if grid[0] <= x <= grid[-1]:
            axes.errorbar(
                x, y, error, fmt=_NAMED_MARKERS[number], color=INK, markersize=7 if number else 9,
                markeredgewidth=0, elinewidth=1.1, capsize=0, label=text, zorder=4,
            )  # fmt: skip
        else:
            axes.axhline(y, color=INK, linewidth=0.9, linestyle=_NAMED_LINES[number], label=text)
