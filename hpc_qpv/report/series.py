"""Points with error bars, and a model with its band."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.report.style import RED, focus


@dataclass(frozen=True)
class Trace:
    x: Floats
    y: Floats
    error: Floats
    x_error: Floats | None = None

    @classmethod
    def joined(cls, parts: list["Trace"]) -> Self:
        x_errors = [np.zeros_like(one.x) if one.x_error is None else one.x_error for one in parts]
        x, y, error = np.concatenate([(part.x, part.y, part.error) for part in parts], axis=1)
        return cls(x, y, error, np.concatenate(x_errors) if any(map(np.any, x_errors)) else None)

    def __getitem__(self, which: Flags | Ints | slice) -> "Trace":
        x_error = None if self.x_error is None else self.x_error[which]
        return Trace(self.x[which], self.y[which], self.error[which], x_error)

    def finite(self) -> "Trace":
        return self[np.isfinite(self.y) & np.isfinite(self.error)]

    def as_bars(self, width: float) -> "Trace":
        """Each point as a short level stretch, with a gap to the next."""
        x = self.x[:, None] + width * np.array([-0.5, 0.5, np.nan])
        return Trace(x.ravel(), np.repeat(self.y, 3), np.repeat(self.error, 3))


@dataclass(frozen=True)
class PlottedFit:
    """What one panel shows: a correlator, its effective mass, or single points that go together."""

    name: str
    fitted: Trace
    others: Trace
    model: Trace
    """At the fitted points."""
    coordinate: str = "t"
    curve: Trace | None = None
    """Drawn in place of a line through `model`."""
    ticks: tuple[str, ...] = ()
    """The names of points that have no coordinate."""

    def focus(self, axes: Axes) -> None:
        """Scale to the fit, which early times or a noisy last point would flatten."""
        model = Trace(self.model.x, self.model.y, np.zeros_like(self.model.y))
        around = [self.others, *([self.curve.finite()] if self.curve else [])]
        every = Trace.joined([model, self.fitted, *around])
        is_core = np.arange(len(every.y)) < len(model.y) + len(self.fitted.y)
        focus(
            axes, every.y, every.error, is_core & (every.error <= 5 * np.median(self.fitted.error))
        )


def draw_points(
    axes: Axes, series: Trace, colour: str, text: str, hollow: bool = False, marker: str = "o"
) -> None:
    if series.x.size:
        face = "white" if hollow else colour
        axes.errorbar(
            series.x, series.y, series.error, series.x_error, fmt=marker, color=colour, label=text,
            markerfacecolor=face, markersize=3.2, markeredgewidth=0.8, elinewidth=0.9, zorder=3,
        )  # fmt: skip


def draw_band(axes: Axes, model: Trace, colour: str = RED, text: str = "fit") -> None:
    model = model.as_bars(0.5) if model.x.size == 1 else model
    low, high = model.y - model.error, model.y + model.error
    axes.fill_between(model.x, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(model.x, model.y, color=colour, linewidth=1.1, label=text)
