"""The figures of a study: each combination's curves, and each number along the sweep."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from hpc_qpv.core.record import Record
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.study import NUMBERS, StudyPoint, points_with, series_label, series_of
from hpc_qpv.report.style import (
    COLOURS,
    GREY,
    METHODS,
    Look,
    grid_cells,
    grid_size,
    label,
    legend,
)
from hpc_qpv.report.text import visible

MAX_PANELS = 12
PANEL_HEIGHT = 3.1
WIDE_SWEEP = 16
"""A sweep that spans this factor gets a logarithmic axis."""


@dataclass(frozen=True)
class Frame:
    title: str
    x: str
    y: str
    caption: str
    level: float | None = None
    """Where a guiding line goes."""
    histogram: bool = False
    log_x: bool = False


CURVES = {
    "density": Frame(
        "Null distribution",
        "q²",
        "density",
        "From independent ensembles (true), and as each method finds it from one ensemble.",
        histogram=True,
    ),
    "bias_curve": Frame(
        "Bias of the p-value",
        "p_true",
        "p − p_true",
        "The average over the original ensembles. The band also holds the error of p_true.",
        level=0,
    ),
    "uniformity": Frame(
        "Distribution of the p-value",
        "level",
        "fraction rejected",
        "Each ensemble's own p-value. Under a true model a correct one follows the diagonal.",
    ),
    "error_ratio_curve": Frame(
        "The double bootstrap's error",
        "bootstrap p",
        "true error / double bootstrap's",
        "The true error is the spread over independent ensembles.",
        level=1,
    ),
    **{
        f"{matrix}_spectrum": Frame(
            f"Spectrum of the {matrix} matrix",
            "eigenvalue",
            "density in log₁₀",
            "Over independent ensembles (true), and over resamples of one ensemble.",
            histogram=True,
            log_x=True,
        )
        for matrix in ("covariance", "correlation")
    },
    "tau_int": Frame(
        "Autocorrelation time", "window", "τ_int", "For each measured correlator's average over t."
    ),
    "expected_q2": Frame("Expected q²", "window", "E_f", "Bruno–Sommer eq. 3.8."),
    "p_by_window": Frame(
        "The Γ method's p-value",
        "window",
        "p",
        "At fixed multiples of the expected q² at the automatic window.",
    ),
    "survival": Frame(
        "p against reduced q²",
        "q² / ⟨q²⟩",
        "p",
        "The band is the spread over ensembles; χ² is for a correlated fit of known covariance.",
    ),
    "fit": Frame("One ensemble", "t", "value", "The data with their naive errors, and the fit."),
}
LEVELS = {"distance": 0.05, "rejected": 0.05, "largest_bias": 0, "bias": 0, "error_ratio": 1}


def plots(record: Record) -> Iterator[Plot]:
    points = record.summary["points"]
    for quantity, frame in CURVES.items():
        having = [k for k in range(len(points)) if f"points/{k}/{quantity}/names" in record.arrays]
        if having:
            shown = having[:: -(-len(having) // MAX_PANELS)]
            draw = partial(_draw_curves, record, quantity, shown)
            size = grid_size(len(shown), PANEL_HEIGHT)
            yield Plot(quantity, frame.title, frame.caption, draw, size)
    for quantity, (title, note) in NUMBERS.items():
        runs = [list(run) for _, run in groupby(points_with(points, quantity), _all_but_axis)]
        panels = [(run, series_of(run, quantity)) for run in runs if len(run) > 1]
        if quantity == "parameters":  # they share no scale
            panels = [(run, [name]) for run, names in panels for name in names]
        if panels := panels[:MAX_PANELS]:
            draw = partial(_draw_sweeps, quantity, panels)
            yield Plot(f"{quantity}_sweep", title, note, draw, grid_size(len(panels), PANEL_HEIGHT))


def _all_but_axis(point: StudyPoint) -> str:
    """The label of a combination without the last key of its sweep."""
    if not point["swept"]:
        return point["label"]
    return point["label"].rpartition(f"{list(point['swept'])[-1]} = ")[0].removesuffix(", ")


def _look(quantity: str, name: str, index: int) -> Look:
    if name in METHODS and quantity != "parameters":
        return METHODS[name]
    colour = COLOURS[(index + 1) % len(COLOURS)]
    return Look(label(series_label(quantity, name)), colour, "-", "s^Dv"[index % 4])


def _draw_curves(record: Record, quantity: str, shown: list[int], figure: Figure) -> None:
    frame, cells = CURVES[quantity], grid_cells(figure, len(shown))
    legends: list[list[str]] = []
    for cell, number in zip(cells, shown, strict=True):
        axes = _titled(figure.add_subplot(cell), record.summary["points"][number]["label"])
        group = f"points/{number}/{quantity}"
        names = [str(name) for name in record.arrays[f"{group}/names"]]
        for index, name in enumerate(names):
            _draw_curve(axes, record, f"{group}/{index}", frame, _look(quantity, name, index))
        if frame.level is not None:
            axes.axhline(frame.level, color=GREY, linewidth=0.7, zorder=0)
        if quantity == "uniformity":
            axes.axline((0, 0), (1, 1), color=GREY, linewidth=0.7, zorder=0)
        axes.set(xlabel=frame.x, ylabel=frame.y, xscale="log" if frame.log_x else "linear")
        if names not in legends:
            legends.append(names)
            legend(axes)


def _draw_curve(axes: Axes, record: Record, group: str, frame: Frame, look: Look) -> None:
    x, y = record.arrays[f"{group}/x"], record.arrays[f"{group}/y"]
    error = record.arrays.get(f"{group}/error")
    if look.label == "data":
        axes.errorbar(x, y, error, fmt="o", color=look.colour, label=look.label)
        return
    stepped = frame.histogram and look in (METHODS["true"], METHODS["bootstrap"])
    style = "steps-mid" if stepped else "default"
    axes.plot(x, y, look.line, color=look.colour, label=look.label, drawstyle=style)
    if error is not None:
        axes.fill_between(x, y - error, y + error, color=look.colour, alpha=0.25, linewidth=0)


def _draw_sweeps(
    quantity: str, panels: list[tuple[list[StudyPoint], list[str]]], figure: Figure
) -> None:
    for cell, (sweep, names) in zip(grid_cells(figure, len(panels)), panels, strict=True):
        axes = _titled(figure.add_subplot(cell), _all_but_axis(sweep[0]))
        key = list(sweep[0]["swept"])[-1]
        x = [point["swept"][key] for point in sweep]
        if not all(type(value) in (int, float) for value in x):
            x = [label(str(value)) for value in x]
        elif 0 < WIDE_SWEEP * min(x) <= max(x):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        for index, name in enumerate(names):
            found = [point["numbers"][quantity].get(name, {}) for point in sweep]
            y, error = np.array([[one.get("value"), one.get("error")] for one in found], float).T
            look = _look(quantity, name, index)
            style = look.line + look.marker
            axes.errorbar(x, y, error, fmt=style, color=look.colour, label=look.label)
        if quantity in LEVELS:
            axes.axhline(LEVELS[quantity], color=GREY, linewidth=0.7, zorder=0)
        axes.set(xlabel=label(key), ylabel=textwrap.fill(NUMBERS[quantity][0], 28))
        if sweep is panels[0][0] or names != panels[0][1] or len(names) == 1:
            legend(axes)


def _titled(axes: Axes, title: str) -> Axes:
    axes.set_title(textwrap.fill(visible(title), 42, max_lines=3))
    return axes
