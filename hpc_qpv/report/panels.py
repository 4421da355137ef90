"""Figures of many like panels, one for each correlator or parameter."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import legend

Panel = Callable[[Figure, SubplotSpec], Axes]
"""Fills one cell of a figure, and returns the axes that may carry the legend."""

_PANELS_IN_A_FIGURE = 12


def panelled(
    name: str, title: str, caption: str, panels: Sequence[Panel], height: float = 3.3
) -> Iterator[Plot]:
    """As many figures as the panels need. `height` is that of a panel that stands alone."""
    for number, start in enumerate(range(0, len(panels), _PANELS_IN_A_FIGURE), 1):
        chosen = panels[start : start + _PANELS_IN_A_FIGURE]
        rows, columns = _shape(len(chosen))
        width, scale = {1: (4.6, 1.0), 2: (7.6, 0.85), 3: (9.3, 0.68)}[columns]
        stem = name if number == 1 else f"{name}_{number}"
        yield Plot(stem, title, caption, partial(_draw, chosen), (width, scale * height * rows))


def _draw(panels: Sequence[Panel], figure: Figure) -> None:
    grid = figure.add_gridspec(*_shape(len(panels)))
    axes = [panel(figure, grid[index]) for index, panel in enumerate(panels)]
    legend(axes[0])


def _shape(panels: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns
