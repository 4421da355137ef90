"""Figures of many like panels, one for each correlator or parameter."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import grid_cells, grid_size, legend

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
