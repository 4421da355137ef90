"""Effective masses: of each fitted correlator, and of all states of a GEVP together."""

from collections.abc import Iterator
from functools import partial
from itertools import count, cycle, takewhile

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from hpc_qpv.core.record import Record
from hpc_qpv.report.fit import correlator_names
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.series import PlottedFit, Trace, draw_band, draw_points
from hpc_qpv.report.style import BLUE, COLOURS, GREY, label, legend, panelled, whole_numbers

_LOST_SIGNAL = 0.2
"""A state's effective energy is drawn until its error is this share of it."""


def effective_mass_figures(record: Record) -> Iterator[Plot]:
    caption = (
        "The effective mass of the data, and of the fit over its range. Grey points use times "
        "that are not fitted; those far from the fit are off the scale."
    )
    panels = [
        partial(_mass_panel, curve, record.arrays.get(f"curves/{index}/meff_form", [""])[0])
        for index in range(len(correlator_names(record)))
        if (curve := _effective_mass(record, index)) and curve.fitted.x.size
    ]
    yield from panelled("effective_mass", "Effective mass", caption, panels, 4.0)


def gevp_figures(record: Record) -> Iterator[Plot]:
    caption = (
        "The effective energies of the GEVP's states, each until its error reaches "
        f"{_LOST_SIGNAL:.0%} of it. A band is the fit of that state. Of a large GEVP, only the "
        "lowest states are shown."
    )
    for index in takewhile(lambda index: f"gevp/{index}/t" in record.arrays, count()):
        name = f"gevp_{index + 1}" if index else "gevp"
        yield Plot(name, "GEVP energies", caption, partial(_draw_states, record, index), (4.6, 4.0))


def _effective_mass(record: Record, index: int) -> PlottedFit | None:
    if f"curves/{index}/meff" not in record.arrays:
        return None
    whole, model = (
        Trace(*(record.arrays[f"curves/{index}/{of}{key}"] for key in ("_t", "", "_error")))
        for of in ("meff", "model_meff")
    )
    whole = whole.finite()
    inside = np.isin(whole.x, model.x)
    return PlottedFit(
        correlator_names(record)[index], whole[inside], whole[~inside], model.finite()
    )


def _mass_panel(curve: PlottedFit, form: str, figure: Figure, cell: SubplotSpec) -> Axes:
    axes = figure.add_subplot(cell)
    draw_points(axes, curve.fitted, BLUE, "data")
    draw_points(axes, curve.others, GREY, "not fitted")
    draw_band(axes, curve.model)
    curve.focus(axes)
    axes.set(xlabel="t", ylabel=f"effective mass ({form})" if form else "effective mass")
    axes.set_title(label(curve.name))
    whole_numbers(axes)
    return axes


def _draw_states(record: Record, index: int, figure: Figure) -> None:
    axes, fitted = figure.add_subplot(), correlator_names(record)
    names, t, energies, errors = (
        record.arrays[f"gevp/{index}/{key}"] for key in ("names", "t", "energy", "error")
    )
    for name, energy, error, colour in zip(names.tolist(), energies, errors, cycle(COLOURS)):
        has_signal = error < _LOST_SIGNAL * np.abs(energy)
        # Where the signal is lost, a later point has a small error only by chance.
        has_signal &= ~np.logical_or.accumulate(np.logical_or.accumulate(has_signal) & ~has_signal)
        draw_points(axes, Trace(t, energy, error)[has_signal], colour, label(name))
        if not has_signal.any():
            axes.errorbar([], [], fmt=" ", label=f"{label(name)}: no signal")
        if name in fitted and (mass := _effective_mass(record, fitted.index(name))):
            draw_band(axes, mass.model, colour, "")
    axes.set(xlabel="t", ylabel="effective energy")
    whole_numbers(axes)
    legend(axes)
