"""The look that all figures share, their panels, and their rendering without a display."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogFormatter, LogFormatterSciNotation, MaxNLocator

from hpc_qpv.core.arrays import Flags, Floats
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.significance import METHOD_NAMES
from hpc_qpv.report.text import visible

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY = "#1a1a1a", "#9a9a9a"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)


@dataclass(frozen=True)
class Look:
    label: str
    colour: str
    line: str
    marker: str


METHODS = {
    "bootstrap": Look(METHOD_NAMES["bootstrap"], BLUE, "-", "o"),
    "calibrated": Look(METHOD_NAMES["calibrated"], RED, "-", "s"),
    "hotelling": Look(METHOD_NAMES["hotelling"], ORANGE, "--", "^"),
    "chi2": Look(METHOD_NAMES["chi2"], PURPLE, ":", "v"),
    "gamma": Look(METHOD_NAMES["gamma"], GREEN, "-.", "D"),
    "true": Look("true", INK, "-", "x"),
}

_STYLE: dict[str, Any] = {
    # Users' names reach titles and legends, where `$x_{` must be text and not a syntax error.
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler("color", COLOURS),
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Journals refuse the default Type 3 fonts.
    "svg.hashsalt": "hpc_qpv",
}
# With no dates in them, the same result gives the same files.
_METADATA: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_LABEL = 32


@contextmanager
def drawn(plot: Plot) -> Iterator[Figure]:
    """The figure of `plot`, in our style whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(_PowersOfTen())
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(_PowersOfTen())
        yield figure


def render(plot: Plot, file_format: str) -> bytes:
    """`plot` as the contents of a "pdf", "png" or "svg" file."""
    contents = io.BytesIO()
    with drawn(plot) as figure:
        figure.savefig(contents, format=file_format, metadata=_METADATA.get(file_format))
    return contents.getvalue()


def save_plot(plot: Plot, path: Path) -> None:
    path.write_bytes(render(plot, path.suffix.removeprefix(".")))


def label(name: str) -> str:
    """A user's name, short enough for a title or a tick."""
    text = visible(name)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def legend(axes: Axes, place: str = "best") -> None:
    """As `axes.legend()`, but a user's name that starts with _ is not left out.

    The place may also be "above", where it covers nothing.
    """
    artists: list[Any] = [*axes.containers, *axes.patches, *axes.collections, *axes.lines]
    entries = [
        (artist, text)
        for artist in artists
        if (text := str(artist.get_label() or ""))
        and not re.fullmatch(r"_(child\d+|container\d+|nolegend_)", text)
    ]
    if entries and place == "above":
        axes.legend(
            *zip(*entries, strict=True), loc="lower center", bbox_to_anchor=(0.5, 1),
            fontsize=7, columnspacing=1, handlelength=1.5, handletextpad=0.4, borderaxespad=0,
            frameon=False, ncols=1 if len(entries) <= 3 else 2,
        )  # fmt: skip
    elif entries:
        axes.legend(*zip(*entries, strict=True), loc=place)  # type: ignore[call-overload]


def focus(axes: Axes, y: Floats, error: Floats, is_core: Flags) -> None:
    """Scale the vertical axis to the core points, and to those others that lie near them."""
    ends = np.array([y - error, y + error])
    low, high = ends[:, is_core].min(), ends[:, is_core].max()
    near = ends[np.abs(ends - (low + high) / 2) <= 1.75 * (high - low)]
    if near.size and (margin := 0.12 * np.ptp(near)):
        axes.set_ylim(near.min() - margin, near.max() + margin)


def whole_numbers(axes: Axes) -> None:
    """Put the ticks of the horizontal axis at integers."""
    ticks = MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    axes.xaxis.set_major_locator(ticks)


def grid_size(panels: int, height: float) -> tuple[float, float]:
    """The size of a figure of `panels` panels, each `height` tall when it stands alone."""
    rows, columns = _grid_shape(panels)
    width, scale = {1: (4.6, 1.0), 2: (7.6, 0.85), 3: (9.3, 0.7)}[columns]
    return width, scale * height * rows


def grid_cells(figure: Figure, panels: int) -> list[SubplotSpec]:
    grid = figure.add_gridspec(*_grid_shape(panels))
    return [grid[index] for index in range(panels)]


def _grid_shape(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns


class _PowersOfTen(LogFormatterSciNotation):
    """The usual labels of a logarithmic axis, in Unicode since mathtext is off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if x == 0 or (low > 1e-4 and high < 1e4):
            return self.fix_minus(f"{x:g}")
        mantissa, power = f"{x:e}".split("e")
        text = f"{float(mantissa):g}×10{str(int(power)).translate(_SUPERSCRIPTS)}"
        return self.fix_minus(text.replace("1×", "") if abs(float(mantissa)) == 1 else text)


Panel = Callable[[Figure, SubplotSpec], Axes]
"""Fills one cell of a figure, and returns the axes that may carry the legend."""

_PANELS_IN_A_FIGURE = 12


def panelled(
    name: str, title: str, caption: str, panels: Sequence[Panel], height: float = 3.3
) -> Iterator[Plot]:
    """As many figures as the panels need. `height` is that of a panel that stands alone."""
    for number, start in enumerate(range(0, len(panels), _PANELS_IN_A_FIGURE), 1):
        chosen = panels[start : start + _PANELS_IN_A_FIGURE]
        stem = name if number == 1 else f"{name}_{number}"
        yield Plot(stem, title, caption, partial(_draw, chosen), grid_size(len(chosen), height))


def _draw(panels: Sequence[Panel], figure: Figure) -> None:
    cells = grid_cells(figure, len(panels))
    axes = [panel(figure, cell) for panel, cell in zip(panels, cells, strict=True)]
    if axes[0].get_legend() is None:
        legend(axes[0])
