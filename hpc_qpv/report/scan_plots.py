"""The figures of a scan: p, the parameters and their errors against what was varied."""

from collections.abc import Callable, Iterator
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from hpc_qpv.analyses.scan.summary import FailedPoint, Plateau, ScanSummary, SizeRange
from hpc_qpv.analyses.scan.verdict import is_withheld
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.pvalues.verdict import DISFAVOURED, REJECTED
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.projection_plots import projection_figures
from hpc_qpv.report.scan_tables import estimate_names, where_text
from hpc_qpv.report.significance import leading
from hpc_qpv.report.style import GREY, INK, RED, focus, label, legend, panelled, whole_numbers
from hpc_qpv.report.sweep import BLOCKING, Sweep

_WILD = 20
"""An error over this many times the usual one would flatten the plot, and is not drawn."""


def plots(record: Record) -> Iterator[Plot]:
    scan = from_json(ScanSummary, record.summary)
    first = scan.points[(scan.quoted_points or [scan.reference])[0]]
    remark = f"This is the leading fit, with {where_text(first.settings)}."
    yield from projection_figures(record.arrays, remark)
    for number, axis in enumerate(_plotted_axes(scan), 1):
        yield from _sweep_figures(Sweep(scan, axis), "scan" if number == 1 else f"scan{number}")
    if sorted(scan.axes) == ["t_max", "t_min"]:
        caption = (
            f"The recommended p of every range; grey is below {REJECTED}, and the white line is at "
            f"{DISFAVOURED}. A cross marks a fit that failed, and a ring one without a verdict."
        )
        yield Plot("scan_map", "p for all ranges", caption, partial(_draw_map, scan), (4.6, 3.6))


def _plotted_axes(scan: ScanSummary) -> list[str]:
    """The axes along which people look for a plateau, or failing those the last numeric one."""
    axes = scan.axes
    varied = [axis for axis in axes if len(Sweep(scan, axis).values) > 1] or axes
    usual = [axis for axis in varied if axis in BLOCKING or axis.endswith("t_min")]
    return usual or ([axis for axis in varied if Sweep(scan, axis).is_numeric] or varied)[-1:]


def _sweep_figures(sweep: Sweep, stem: str) -> Iterator[Plot]:
    axis, names = sweep.axis, estimate_names(sweep.scan.fits)
    shading = " A plateau, where there is one, is shaded." if axis in BLOCKING else ""
    yield from panelled(
        f"{stem}_parameters",
        f"Parameters against {axis}",
        f"Open points have p < {DISFAVOURED}, and may be off the scale; ringed ones have no "
        f"verdict. A cross has an error over {_WILD} times the usual one, which is not drawn.",
        [partial(_value_panel, sweep, name) for name in names],
    )
    if axis in BLOCKING:
        panels = [partial(_error_panel, sweep, name) for name in names]
        caption = f"The error of each parameter.{shading}"
        yield from panelled(f"{stem}_errors", f"Errors against {axis}", caption, panels)
    if not any(fit.p for fit in sweep.scan.fits):
        return
    yield Plot(
        f"{stem}_p",
        f"p against {axis}",
        "The recommended p with its error; a triangle is an upper limit, and a ringed point has "
        f"no verdict. The dotted line is at {DISFAVOURED}.{shading}",
        partial(_draw_p, sweep),
    )


def _value_panel(sweep: Sweep, name: str, figure: Figure, cell: SubplotSpec) -> Axes:
    axes = figure.add_subplot(cell)
    usual = _usual_error(sweep, name)
    columns = []
    for line in sweep.lines:
        x, (y, error) = line.x, line.estimates(name)
        is_wild = np.isfinite(y) & ~(error <= _WILD * usual)
        passes = ~(line.p_values[0] < DISFAVOURED) & (error <= _WILD * usual)
        axes.plot(x[is_wild], y[is_wild], "x", color=line.colour, markeredgewidth=0.8)
        axes.errorbar(
            x[~is_wild], y[~is_wild], error[~is_wild], fmt="o", color=line.colour,
            markerfacecolor="white", markeredgewidth=0.8, elinewidth=0.9,
        )  # fmt: skip
        axes.plot(x[passes], y[passes], "o", color=line.colour, label=line.label, zorder=3)
        _ring(axes, x[line.withheld], y[line.withheld])
        # Along a range the late fits are noise, but each named case is there to be compared.
        is_core = passes & (error <= 5 * usual) if sweep.is_numeric else passes
        columns.append([y, np.where(is_wild, 0.0, error), is_core])
    _shade_averages(axes, sweep, name)
    y, error, is_core = np.concatenate(columns, axis=1)
    if is_core.any():
        focus(axes, y, error, is_core > 0)
    axes.set_ylabel(label(name))
    sweep.dress(axes)
    return axes


def _usual_error(sweep: Sweep, name: str) -> float:
    """The lower quartile, since most fits of a scan can have too few points for a parameter."""
    errors = np.concatenate([line.estimates(name)[1] for line in sweep.lines])
    errors = errors[errors > 0]
    return float(np.quantile(errors, 0.25)) if errors.size else np.inf


def _shade_averages(axes: Axes, sweep: Sweep, name: str) -> None:
    averages = [each for each in sweep.scan.averages if name in each.estimates]
    for average in averages:
        colours = [line.colour for line in sweep.lines if line.where == average.where]
        if len(averages) == 1 or colours:
            colour, text = (RED, "weighted average") if len(averages) == 1 else (colours[0], "")
            entry = average.estimates[name]
            low, high = entry.value - entry.error, entry.value + entry.error
            axes.axhspan(low, high, color=colour, alpha=0.18, linewidth=0, label=text)


def _error_panel(sweep: Sweep, name: str, figure: Figure, cell: SubplotSpec) -> Axes:
    axes = figure.add_subplot(cell)
    for line in sweep.lines:
        axes.plot(line.x, line.estimates(name)[1], "o-", color=line.colour, label=line.label)
    _shade_plateaus(axes, sweep, lambda plateau: plateau.errors)
    axes.set(ylabel=f"error of {label(name)}", ylim=(0, 1.1 * axes.get_ylim()[1]))
    sweep.dress(axes)
    return axes


def _draw_p(sweep: Sweep, figure: Figure) -> None:
    axes = figure.add_subplot()
    for line in sweep.lines:
        p, error, is_limit = line.p_values
        value = np.where(is_limit, np.nan, p)
        style = "o-" if sweep.is_numeric else "o"
        axes.errorbar(
            line.x, value, error, fmt=style, color=line.colour, linewidth=0.8, label=line.label
        )
        axes.plot(line.x, np.where(is_limit, p, np.nan), "v", color=line.colour, markersize=5)
        _ring(axes, line.x[line.withheld], p[line.withheld])
        if any(one.p and leading(one.p).value != one.p.bootstrap.value for one in line.points):
            plain = [one.p.bootstrap.value if one.p else np.nan for one in line.points]
            text = "plain bootstrap" if line is sweep.lines[0] else ""
            axes.plot(line.x, plain, "_", color=line.colour, markersize=7, label=text)
    axes.axhline(DISFAVOURED, color=GREY, linestyle=":", linewidth=1)
    _shade_plateaus(axes, sweep, lambda plateau: plateau.p)
    _mark_failures(axes, sweep)
    axes.set(ylabel="p", ylim=(-0.03, 1.03))
    every_p = np.concatenate([line.p_values[0] for line in sweep.lines])
    if not np.any(every_p >= DISFAVOURED):
        axes.set(ylim=(0.3 * np.nanmin(every_p), 1.0))
        axes.set_yscale("log")
    sweep.dress(axes)
    legend(axes)


def _ring(axes: Axes, x: Floats, y: Floats) -> None:
    """Marks the points whose verdict is withheld."""
    if len(x):
        is_first = "no verdict" not in axes.get_legend_handles_labels()[1]
        axes.plot(
            x, y, "o", color=INK, fillstyle="none", markersize=7.5, markeredgewidth=0.6,
            label="no verdict" if is_first else "",
        )  # fmt: skip


def _mark_failures(axes: Axes, sweep: Sweep) -> None:
    failed = [point for point in sweep.scan.points if isinstance(point, FailedPoint)]
    if x := [sweep.position(point.settings[sweep.axis]) for point in failed]:
        along_top = axes.get_xaxis_transform()
        axes.plot(x, [0.97] * len(x), "x", color=INK, transform=along_top, label="a fit failed")


def _shade_plateaus(axes: Axes, sweep: Sweep, of: Callable[[Plateau], SizeRange | None]) -> None:
    for plateau in sweep.scan.plateaus:
        for line in sweep.lines:
            if plateau.axis == sweep.axis and plateau.where == line.where and (run := of(plateau)):
                ends = sweep.position(run.first, -0.3), sweep.position(run.last, 0.3)
                alpha = 0.15 / len(sweep.lines) ** 0.5
                axes.axvspan(*ends, color=line.colour, alpha=alpha, linewidth=0)


def _draw_map(scan: ScanSummary, figure: Figure) -> None:
    axes = figure.add_subplot()
    starts, ends = Sweep(scan, "t_min").values, Sweep(scan, "t_max").values
    p = np.full((len(ends), len(starts)), np.nan)
    for point in scan.points:
        start, end = point.settings["t_min"], point.settings["t_max"]
        if isinstance(point, FailedPoint):
            axes.plot(start, end, "x", color=INK, markersize=3, markeredgewidth=0.7)
            continue
        p[ends.index(end), starts.index(start)] = leading(point.p).value if point.p else np.nan
        if is_withheld(point):
            axes.plot(start, end, "o", color=INK, fillstyle="none", markeredgewidth=0.6)
    colours = matplotlib.colormaps["viridis"].with_extremes(under="#d9d9d9")
    mesh = axes.pcolormesh(starts, ends, p, cmap=colours, norm=LogNorm(REJECTED, 1))
    bar = figure.colorbar(mesh, label="p", extend="min")
    bar.ax.axhline(DISFAVOURED, color="white", linewidth=1)
    axes.set(xlabel="t_min", ylabel="t_max")
    whole_numbers(axes)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
