"""How the data are correlated: between points, and along the Markov chain."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.record import Record
from hpc_qpv.core.summary import CovarianceSummary, EnsembleSummary
from hpc_qpv.problem.problem import are_correlated, independent_blocks, relative_eigenvalues
from hpc_qpv.report.facts import treatment
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import BLUE, GREY, INK, RED, label, legend, whole_numbers

_MAX_NAMED_CORRELATORS = 24
_MAX_ENSEMBLES_ON_PAGE = 3
_INVISIBLE_CORRELATION = 1e-3


def covariance_figures(record: Record, covariance: CovarianceSummary) -> Iterator[Plot]:
    """The covariance's figures, left out for independent points unless modes are cut."""
    matrix = _correlation(record)
    if np.abs(matrix - np.eye(len(matrix))).max() > _INVISIBLE_CORRELATION:
        yield Plot(
            "correlation",
            "Correlation matrix",
            "The correlation between the fitted points, as measured and before any cut or "
            "shrinkage.",
            partial(_draw_matrix, record),
            (4.6, 3.7),
        )
    elif not covariance.modes_cut:
        return
    yield Plot(
        "spectrum",
        "Spectrum",
        f"The eigenvalues of the {_cut_matrix(record, covariance)[0]} matrix. The lowest are the "
        "least well measured, and weigh the most in a correlated fit.",
        lambda figure: _draw_spectrum(record, covariance, figure.add_subplot()),
        (4.6, 3.7),
    )


def autocorrelation_figures(
    record: Record, ensembles: Mapping[str, EnsembleSummary]
) -> Iterator[Plot]:
    names = record.arrays.get("gamma/ensembles", np.array([])).tolist()
    shown = (
        "that the fit leaves in its residuals (they make q²) and for those that it absorbs in its "
        "parameters"
        if record.summary["dof"]
        else "of all the results together"
    )
    sampled = [name for name in names if not ensembles[name].exact]
    slowest = sorted(sampled, key=lambda name: -ensembles[name].tau_int)[:_MAX_ENSEMBLES_ON_PAGE]
    remark = (
        f" The page shows the {len(slowest)} of {len(sampled)} ensembles with the largest τ_int, "
        "and --pdf exports all."
    ) * (len(slowest) < len(sampled))
    for number, name in enumerate(names):
        if name not in sampled:
            continue
        yield Plot(
            f"autocorrelation_{number + 1}" if number else "autocorrelation",
            "Autocorrelation" + (f" of {name}" if len(names) > 1 else ""),
            "The normalised autocorrelation function and its sum up to each window, for the "
            f"fluctuations {shown}. Dashed lines mark the windows that the Γ method chose.{remark}",
            partial(_draw_autocorrelation, record, number),
            (7.6, 2.9),
            on_page=name in slowest,
        )


def _correlation(record: Record) -> Floats:
    covariance = record.arrays["data/covariance"]
    errors = np.sqrt(np.diag(covariance))
    return covariance / errors / errors[:, None]


def _cut_matrix(record: Record, covariance: CovarianceSummary) -> tuple[str, Floats]:
    """The matrix on whose eigenvalues the fit's kind of covariance acts, with its name."""
    if not KINDS[covariance.kind].on_correlation:
        return "covariance", record.arrays["data/covariance"]
    return "correlation", _correlation(record)


def _draw_matrix(record: Record, figure: Figure) -> None:
    axes = figure.add_subplot()
    matrix = _correlation(record)
    # A correlator's neighbouring times are all close to 1, which a scale from −1 would hide.
    lowest = min(np.floor(10 * matrix.min()) / 10, 0.9)
    colours, lowest = ("Reds", lowest) if lowest >= 0 else ("RdBu_r", -1.0)
    image = axes.imshow(
        matrix, cmap=colours, vmin=lowest, vmax=1, interpolation="none", aspect="auto"
    )
    figure.colorbar(image, label="correlation")
    axes.tick_params(direction="out", top=False, right=False, length=2)
    _label_points(record, axes)


def _label_points(record: Record, axes: Axes) -> None:
    # A measured x has points in the matrix too, although it is not a fitted correlator.
    owners, times = record.arrays["data/correlator"], record.arrays["data/t"]
    names = list(dict.fromkeys(owners.tolist()))
    if len(names) == 1:
        step = int(np.ceil(len(times) / 9))
        ticks, texts = np.arange(len(times))[::step], [str(t) for t in times[::step]]
        has_x = any(entry.get("x") for entry in record.settings.get("fit", {}).values())
        axes.set(xlabel="point" if has_x else "t", ylabel="point" if has_x else "t")
    elif len(names) <= _MAX_NAMED_CORRELATORS:
        members = [np.flatnonzero(owners == name) for name in names]
        ticks, texts = np.array([m.mean() for m in members]), [label(name) for name in names]
        for boundary in [points[0] - 0.5 for points in members[1:]]:
            axes.axhline(boundary, color="white", linewidth=0.6)
            axes.axvline(boundary, color="white", linewidth=0.6)
        axes.tick_params("x", labelrotation=90 if sum(map(len, texts)) > 30 else 0)
    else:
        axes.set(xlabel="point", ylabel="point")
        return
    axes.set_xticks(ticks, texts)
    axes.set_yticks(ticks, texts)


def _draw_spectrum(record: Record, covariance: CovarianceSummary, axes: Axes) -> None:
    name, matrix = _cut_matrix(record, covariance)
    kind, weight = KINDS[covariance.kind], covariance.shrinkage
    values, ylabel = np.linalg.eigvalsh(matrix)[::-1], f"eigenvalue of the {name} matrix"
    asked, blocks = (
        record.settings.get("covariance", {}),
        independent_blocks(are_correlated(matrix)),
    )
    if kind.raises_modes and asked.get("per_block") and blocks.any():
        values = np.sort(relative_eigenvalues(matrix, blocks))[::-1]
        ylabel = "eigenvalue / largest of its block"
    modes = np.arange(1, len(values) + 1)
    # With more points than samples some modes are zero, and would be drawn as rounding noise.
    rounding = len(values) * np.finfo(float).eps * values[0]
    zero, cut = values <= rounding, modes > len(values) - covariance.modes_cut

    kept = "kept" if cut.any() else "measured" if kind.shrinks else ""
    treated = treatment(covariance)
    for chosen, style, colour, text in ((~cut, "o", BLUE, kept), (cut, "x", RED, treated)):
        if (shown := chosen & ~zero).any():
            axes.plot(modes[shown], values[shown], style, color=colour, label=text)
    if zero.any():
        first = modes[zero][0] - 0.5
        axes.axvspan(first, len(values) + 0.5, color=GREY, alpha=0.2, linewidth=0, label="zero")
    if threshold := asked.get("threshold"):
        level = threshold * values[0] if kind.raises_modes else threshold
        axes.axhline(level, color=INK, linestyle="--", linewidth=0.9, label="threshold")
    if weight is not None:
        axes.plot(modes, (1 - weight) * values + weight, color=RED, label="after shrinkage")
    axes.set(xlabel="mode", ylabel=ylabel, yscale="log")
    whole_numbers(axes)
    legend(axes, "upper right")


def _draw_autocorrelation(record: Record, number: int, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    for part, colour, text in (("residual", BLUE, "residuals"), ("absorbed", RED, "parameters")):
        if not record.summary["dof"]:
            if part == "residual":
                continue
            text = "results"
        elif part == "absorbed" and not record.arrays["fit/values"].size:
            continue
        group = f"gamma/{number}/{part}"
        for axes, key in ((left, "rho"), (right, "tau_int")):
            y, error = record.arrays[f"{group}/{key}"], record.arrays[f"{group}/{key}_error"]
            lags = np.arange(len(y))
            axes.fill_between(lags, y - error, y + error, color=colour, alpha=0.22, linewidth=0)
            axes.plot(lags, y, "o-", color=colour, markersize=2.2, linewidth=0.8, label=text)
            window = float(record.arrays[f"{group}/window"])
            axes.axvline(window, color=colour, linestyle="--", linewidth=0.9)
    left.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    left.set(xlabel="separation", ylabel="ρ")
    right.set(xlabel="window", ylabel="τ_int")
    for axes in (left, right):
        whole_numbers(axes)
    legend(left, "upper right")
