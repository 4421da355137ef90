"""The figures of a single fit."""

import math
from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from hpc_qpv.autocorrelation.quadratic_form import survival
from hpc_qpv.core.p_values import FitPValues
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.core.summary import FitSummary
from hpc_qpv.pvalues.analytic import chi2_p, hotelling_p
from hpc_qpv.report.covariance_plots import autocorrelation_figures, covariance_figures
from hpc_qpv.report.data_plots import fit_figures, fit_panel, plotted_fits
from hpc_qpv.report.mass_plots import effective_mass_figures, gevp_figures
from hpc_qpv.report.null_plots import (
    Null,
    Reference,
    calibration_figures,
    draw_histogram,
    null_figures,
)
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.projection_plots import projection_figures
from hpc_qpv.report.style import BLUE, label, legend, panelled


def plots(record: Record) -> Iterator[Plot]:
    fit = from_json(FitSummary, record.summary)
    yield from projection_figures(record.arrays)
    yield from fit_figures(record)
    yield from effective_mass_figures(record)
    yield from gevp_figures(record)
    if fit.p is None:
        yield from _named_figures(record)
        yield from autocorrelation_figures(record, fit.ensembles)
        return
    references = _references(record, fit, fit.p)
    null = Null(record.arrays, fit.p, fit.replicas.done, "q²", fit.q2, references)
    yield from null_figures(null)
    yield from calibration_figures(null, fit.p.calibrated)
    yield from covariance_figures(record, fit.covariance)
    yield from autocorrelation_figures(record, fit.ensembles)
    caption = "The first correlator with its fit, and the null distribution of q²."
    draw = partial(_draw_overview, record, null)
    yield Plot("overview", "Overview", caption, draw, (8.0, 3.1), on_page=False)


def _named_figures(record: Record) -> Iterator[Plot]:
    names = record.arrays["named/names"].tolist() if "named/names" in record.arrays else []
    panels = [partial(_named_panel, record, index, name) for index, name in enumerate(names)]
    caption = "The points that the functions use, with errors from the blocks."
    yield from panelled("data", "Data in the functions", caption, panels, 3.0)


def _named_panel(record: Record, index: int, name: str, figure: Figure, cell: SubplotSpec) -> Axes:
    coordinate = "x" if f"named/{index}/x" in record.arrays else "t"
    x, mean, error = (
        record.arrays[f"named/{index}/{key}"] for key in (coordinate, "mean", "error")
    )
    axes = figure.add_subplot(cell)
    axes.errorbar(x, mean, error, fmt="o", color=BLUE, markersize=2.5)
    is_steep = mean.min() > 0 and mean.max() > 1e3 * mean.min()
    axes.set(xlabel=coordinate, ylabel=label(name), yscale="log" if is_steep else "linear")
    return axes


def _references(record: Record, fit: FitSummary, p: FitPValues) -> list[Reference]:
    hotelling, chi2 = p.hotelling, p.chi2
    references = [
        Reference("gamma", lambda q2: survival(record.arrays["gamma/eigenvalues"], q2), True),
        Reference(
            "hotelling", lambda q2: hotelling_p(q2, fit.dof, fit.n_samples), hotelling.applies
        ),
        Reference("chi2", lambda q2: chi2_p(q2, fit.dof), chi2.applies),
    ]
    values = (p.gamma.value, hotelling.value, chi2.value)
    return [each for each, value in zip(references, values, strict=True) if math.isfinite(value)]


def _draw_overview(record: Record, null: Null, figure: Figure) -> None:
    grid = figure.add_gridspec(1, 2, wspace=0.06)
    legend(fit_panel(plotted_fits(record)[0], figure, grid[0]))
    draw_histogram(figure.add_subplot(grid[1]), null)
