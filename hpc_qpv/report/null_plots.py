"""The null distribution of a statistic: its histogram, p against it, and its far tail."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.p_values import CalibratedP, ResampledPValues
from hpc_qpv.report.notation import counted, plain
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.significance import TAIL_CAVEAT, p_number, p_text
from hpc_qpv.report.style import BLUE, GREY, INK, METHODS, RED, legend

# The axis grows to hold the observed value until the bulk fills only this share of it.
_MIN_SHARE = 0.3


@dataclass(frozen=True)
class Reference:
    """A null distribution that is known in closed form."""

    method: str
    survival: Callable[[Floats], Floats]
    applies: bool


@dataclass(frozen=True)
class Null:
    """The replicas' statistic, beside the observed one."""

    arrays: Mapping[str, Floats]
    p: ResampledPValues
    done: int
    """The number of replicas that did not fail."""
    symbol: str
    observed: float
    references: Sequence[Reference] = ()

    @property
    def edges(self) -> Floats:
        return self.arrays["null/histogram/edges"]

    @cached_property
    def survival(self) -> Floats:
        """The share of the replicas at or above each edge."""
        arrays = self.arrays
        counts = np.append(arrays["null/histogram/counts"], arrays["null/histogram/overflow"])
        return np.cumsum(counts[::-1])[::-1] / self.done

    def span(self, neglected: float = 0.0) -> tuple[float, float]:
        """The range beyond which at most the share `neglected` lies on each side."""
        first = max(int(np.sum(self.survival >= 1 - neglected)) - 1, 0)
        last = min(int(np.sum(self.survival > neglected)), len(self.edges) - 1)
        return self.edges[min(first, last - 1)], self.edges[max(last, 1)]

    def bulk(self) -> tuple[float, float]:
        """Nearly all replicas, but not so much of a heavy tail that it squeezes the peak."""
        (low, high), (lower, upper) = self.span(1e-3), self.span(0.25)
        return low, min(high, upper + 4 * (upper - lower))

    def view(self, low: float, high: float) -> tuple[float, float]:
        """The limits of an axis that shows this range and, if it is near, the observed value."""
        width = high - low
        if max(high, self.observed) - min(low, self.observed) < width / _MIN_SHARE:
            low, high = min(low, self.observed), max(high, self.observed)
        margin = 0.05 * (high - low)
        return max(low - margin, 0.0) if low >= 0 else low - margin, high + margin

    def histogram(self) -> tuple[Floats, Floats]:
        """Densities and edges, with the stored even bins merged until the replicas fill them."""
        low, high = np.searchsorted(self.edges, self.bulk())
        merged = max(round((high - low) / np.clip(2 * self.done ** (1 / 3), 5, 50)), 1)
        first, last = np.searchsorted(self.edges, self.span())
        kept = np.unique(np.minimum(np.arange(first, last + merged, merged), len(self.edges) - 1))
        return -np.diff(self.survival[kept]) / np.diff(self.edges[kept]), self.edges[kept]


def null_figures(null: Null) -> Iterator[Plot]:
    symbol, arrays = null.symbol, null.arrays
    curves = " A curve in brackets rests on assumptions that this fit does not meet."
    yield Plot(
        "null",
        f"Null distribution of {symbol}",
        f"The {symbol} of {counted(null.done, 'replica')} for which the null hypothesis holds. "
        "The p-value is the share beyond the observed value."
        + (curves if any(not each.applies for each in null.references) else ""),
        lambda figure: draw_histogram(figure.add_subplot(), null),
    )
    band = " The band is the statistical error: the spread over the double bootstrap's ensembles."
    yield Plot(
        "p_curve",
        f"p against {symbol}",
        f"The p-value that each {symbol} would have." + (band if "outer/spread" in arrays else ""),
        lambda figure: _draw_p_curve(figure.add_subplot(), null),
    )
    if np.isfinite(arrays.get("tail/density", np.nan)).any():
        yield Plot(
            "tail",
            "The far tail",
            f"The density of {symbol} and the p-value, from the biased chains where they made "
            f"enough round trips and from plain replicas. This is {TAIL_CAVEAT}.",
            lambda figure: _draw_tail(figure, null),
            (7.6, 3.2),
        )


def calibration_figures(null: Null, calibrated: CalibratedP | None) -> Iterator[Plot]:
    if calibrated:
        caption = (
            f"For {counted(calibrated.ensembles, 'surrogate ensemble')} in which the model is "
            "true, the share whose bootstrap p is at most each value. That share is the "
            "calibrated p; a bootstrap without bias would follow the diagonal."
        )
        yield Plot(
            "calibration", "Calibration", caption, partial(_draw_calibration, null, calibrated)
        )


def _draw_calibration(null: Null, calibrated: CalibratedP, figure: Figure) -> None:
    axes, p = figure.add_subplot(), null.arrays["calibration/p"]
    axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
    axes.ecdf(p[np.isfinite(p)], color=RED, label="surrogates")
    axes.plot(
        null.p.bootstrap.value, calibrated.value, "o", color=INK, label="the data", clip_on=False
    )
    axes.set(xlabel="bootstrap p", ylabel="calibrated p", xlim=(0, 1), ylim=(0, 1))
    axes.set_title(f"calibrated {p_text(calibrated)}")
    legend(axes)


def draw_histogram(axes: Axes, null: Null) -> None:
    density, edges = null.histogram()
    low, high = null.view(*null.bulk())
    axes.stairs(density, edges, fill=True, color=BLUE, alpha=0.22, label="bootstrap")
    if null.observed < edges[-1]:
        first = np.searchsorted(edges[1:], null.observed, side="right")
        beyond = np.append(max(null.observed, edges[0]), edges[first + 1 :])
        axes.stairs(density[first:], beyond, fill=True, color=BLUE, alpha=0.35)

    grid = np.linspace(low, high, 201)
    peak = density.max()
    for reference in null.references:
        curve = -np.diff(reference.survival(grid)) / np.diff(grid)
        _draw_reference(axes, reference, _centres(grid), curve)
        peak = max(peak, min(curve.max(), 2 * density.max()))
    axes.set(xlabel=null.symbol, ylabel="density", xlim=(low, high), ylim=(0, 1.1 * peak))
    _mark_observed(axes, null, f"bootstrap {p_text(null.p.bootstrap)}")
    legend(axes)


def _draw_p_curve(axes: Axes, null: Null) -> None:
    p = p_number(null.p.bootstrap)
    logarithmic = (p.value or 0.0) < 0.02
    low, high = null.view(*(null.span() if logarithmic else null.bulk()))
    reached = null.survival > 0
    axes.plot(null.edges[reached], null.survival[reached], color=BLUE, label="bootstrap", zorder=3)
    if (spread := null.arrays.get("outer/spread")) is not None:
        edges = null.arrays["outer/edges"]
        centre = np.interp(edges, null.edges, null.survival)
        axes.fill_between(
            edges, centre - spread, centre + spread, centre > 0, color=BLUE, alpha=0.22, linewidth=0
        )
    grid = np.linspace(low, high, 200)
    for reference in null.references:
        _draw_reference(axes, reference, grid, reference.survival(grid))
    axes.set(xlabel=null.symbol, ylabel="p", xlim=(low, high), ylim=(0, 1.03))
    if logarithmic:
        axes.set_ylim(0.5 / null.done, 1.5)
        axes.set_yscale("log")
    _mark_observed(axes, null)
    legend(axes)


def _draw_tail(figure: Figure, null: Null) -> None:
    arrays = null.arrays
    left, right = figure.subplots(1, 2, sharex=True)
    edges, density = arrays["tail/edges"], arrays["tail/density"]
    filled = density > 0
    left.stairs(*null.histogram(), fill=True, color=BLUE, alpha=0.25, label="plain replicas")
    left.errorbar(
        _centres(edges)[filled], density[filled], arrays["tail/density_error"][filled],
        fmt="o", color=RED, markersize=2.5, elinewidth=0.8, label="biased chains",
    )  # fmt: skip

    survival, error = arrays["tail/survival"], arrays["tail/survival_error"]
    known, reached = survival > 0, null.survival > 0
    right.plot(null.edges[reached], null.survival[reached], color=BLUE, label="plain replicas")
    right.plot(edges[known], survival[known], color=RED, label="biased chains")
    right.fill_between(
        edges, survival - error, survival + error, known, color=RED, alpha=0.25, linewidth=0
    )

    low, high = min(edges[0], null.span()[0]), edges[1:][filled].max()
    if null.observed - low < (high - low) / _MIN_SHARE:
        high = max(high, null.observed)
    for axes, name, values in ((left, "density", density[filled]), (right, "p", survival[known])):
        axes.set(xlabel=null.symbol, ylabel=name, xlim=(low, high + 0.05 * (high - low)))
        axes.set(yscale="log", ylim=(values.min() / 5, values.max() * 5))
    _mark_observed(left, null)
    _mark_observed(right, null, p_text(null.p.tail) if null.p.tail else "")
    legend(left)
    legend(right)


def _draw_reference(axes: Axes, reference: Reference, x: Floats, y: Floats) -> None:
    look = METHODS[reference.method]
    text = look.label if reference.applies else f"({look.label})"
    if np.ptp(reference.survival(x[[0, -1]])) < 0.01:
        axes.plot([], [], " ", label=f"{text}: off the scale")
    else:
        axes.plot(x, y, look.line, color=look.colour, label=text)


def _mark_observed(axes: Axes, null: Null, remark: str = "") -> None:
    """A line at the observed value, named above the axes with the remark."""
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    low, high = axes.get_xlim()
    place = (null.observed - low) / (high - low)
    text = f"observed {null.symbol} = {plain(null.observed)}"
    text += f",  {remark}" if remark else ""
    if 0 <= place <= 1:
        axes.axvline(null.observed, color=INK, linewidth=1.2, zorder=4)
    else:
        text = f"← {text}" if place < 0 else f"{text} →"
    axes.set_title(text, loc="left" if place < 0.35 else "right" if place > 0.65 else "center")


def _centres(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2
