"""The tables of a scan."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hpc_qpv.analyses.scan.summary import FailedPoint, FittedPoint, Label, ScanSummary
from hpc_qpv.analyses.scan.verdict import is_in_doubt
from hpc_qpv.core.p_values import TextbookP
from hpc_qpv.report.outline import Cell, Column, Number, Table
from hpc_qpv.report.parameters import comparison_with_lsqfit, quoted, quoted_budget_table
from hpc_qpv.report.significance import (
    METHOD_NAMES,
    P_ERRORS,
    AnyP,
    by_method,
    level_text,
    p_number,
)

SUMMARY_REMARKS = 6
_SUMMARY_ROWS = 30
_SUMMARY_ESTIMATES = 8


def scan_tables(scan: ScanSummary, has_priors: bool) -> list[Table]:
    further = (_failures, _plateaus, _p_values, _differences, _point_warnings)
    first = [_quoted(scan), quoted_budget_table(scan.quoted), _averages(scan)]
    tables = [
        *first,
        _points(scan, has_priors, estimate_names(scan.fits)),
        *(make(scan) for make in further),
    ]
    return [table.pruned() for table in tables if table.rows]


def brief_tables(scan: ScanSummary, names: Sequence[str]) -> list[Table]:
    """The short tables, with each fit's values of `names`; of only one name if there are
    weights."""
    fits = _points(scan, False, names[:1] if scan.averages else names)
    is_recommended = any(fit.p and fit.p.recommended for fit in scan.fits)
    hidden = [
        index
        for index, column in enumerate(fits.columns)
        if column.is_detail or (is_recommended and column.errors == P_ERRORS)
    ]
    fits = replace(
        fits,
        rows=[["" if i in hidden else cell for i, cell in enumerate(row)] for row in fits.rows],
        note="! counts a fit's warnings." if any(fit.warnings for fit in scan.fits) else "",
    )
    tables = [_quoted(scan), _averages(scan), fits, _failures(scan), _plateaus(scan)]
    return [table.pruned() for table in tables if table.rows]


def setting_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def where_text(settings: Label) -> str:
    return ", ".join(f"{axis} = {setting_text(value)}" for axis, value in settings.items())


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def estimate_names(fits: Sequence[FittedPoint]) -> list[str]:
    return list(dict.fromkeys(name for fit in fits for name in fit.estimates))


def _labels(point: FittedPoint | FailedPoint) -> list[Cell]:
    values = point.settings.values()
    return [Number.exact(value) if is_number(value) else setting_text(value) for value in values]


def _p_cell(p: AnyP | None) -> Cell:
    return p_number(p) if p else ""


def _points(scan: ScanSummary, has_priors: bool, names: Sequence[str]) -> Table:
    left_out = _left_out(scan, names)
    # In CSV, p is the bootstrap's, as in the array scan/p.
    columns = [
        *map(Column, scan.axes),
        Column("p", "p_recommended"),
        Column("bootstrap p", "p", P_ERRORS),
        Column("verdict"),
        Column("q²", "q2"),
        Column("dof"),
        Column("weight"),
        Column("!", "warnings"),
        # The recommended p already is one of these, where that is the better.
        Column("calibrated p", "p_calibrated", is_detail=True),
        Column("tail p", "p_tail", is_detail=True),
        *(Column(name, is_detail=name in left_out) for name in names),
        Column("remark"),
    ]
    rows = [
        [*_labels(point), *_results(point, names)]
        if isinstance(point, FittedPoint)
        else [*_labels(point), *[""] * (len(columns) - len(scan.axes) - 1), "failed"]
        for point in scan.points
    ]
    weights = [p.weight or 0.0 if isinstance(p, FittedPoint) else 0.0 for p in scan.points]
    note, excerpt = _points_note(scan, has_priors), None
    if len(rows) > _SUMMARY_ROWS:
        excerpt = sorted(sorted(range(len(rows)), key=lambda i: -weights[i])[:_SUMMARY_ROWS])
        note += " Fits of low weight are left out of a summary." if any(weights) else ""
    marked = [weights.index(max(weights))] if any(weights) else []
    return Table("scan", "Fits", columns, rows, note, len(scan.axes), marked, excerpt=excerpt)


def _left_out(scan: ScanSummary, names: Sequence[str]) -> list[str]:
    """Of many quantities, a summary keeps those that the reference fit determines best."""
    own = scan.reference_fit.estimates
    significance = {n: abs(each.value) / each.error for n, each in own.items() if each.error > 0}
    return sorted(names, key=lambda name: -significance.get(name, 0.0))[_SUMMARY_ESTIMATES:]


def _points_note(scan: ScanSummary, has_priors: bool) -> str:
    tests = [fit.p for fit in scan.fits if fit.p]
    sentences = ["p is the recommended one."] if tests and tests[0].recommended else []
    sentences += ["The first error of the bootstrap's p is its Monte Carlo error."] if tests else []
    sentences += ["! counts warnings."] if any(fit.warnings for fit in scan.fits) else []
    if any(each.quotes_calibrated for fit in scan.fits for each in fit.estimates.values()):
        sentences.append("A fit that is calibrated quotes its calibrated errors.")
    sentences += [text for fit in scan.fits for text in comparison_with_lsqfit(fit, has_priors)]
    return " ".join(dict.fromkeys(sentences))


def _results(fit: FittedPoint, names: Sequence[str]) -> list[Cell]:
    estimates, p = fit.estimates, by_method(fit.p) if fit.p else {}
    return [
        _p_cell(p.get("recommended")),
        _p_cell(p.get("bootstrap")),
        level_text(fit.verdict) if fit.verdict else "",
        Number(fit.q2),
        Number(fit.dof),
        "" if fit.weight is None else Number(fit.weight, digits=2),
        str(len(fit.warnings) or ""),
        _p_cell(p.get("calibrated")),
        _p_cell(p.get("tail")),
        *(quoted(estimates[name]) if name in estimates else "" for name in names),
        fit.left_out or "",
    ]


def _failures(scan: ScanSummary) -> Table:
    failed = [point for point in scan.points if isinstance(point, FailedPoint)]
    rows = [[*_labels(point), point.reason] for point in failed]
    columns = [*map(Column, scan.axes), Column("reason")]
    # A summary shows the first of each kind of failure, which differ only in their numbers.
    kinds = [re.sub(r"\d+", "", point.reason) for point in failed]
    firsts = [kinds.index(kind) for kind in dict.fromkeys(kinds)][:SUMMARY_REMARKS]
    excerpt = firsts if len(firsts) < len(rows) else None
    return Table("failures", "Failed fits", columns, rows, labels=len(scan.axes), excerpt=excerpt)


def _point_warnings(scan: ScanSummary) -> Table:
    rows = [[*_labels(fit), each.code, each.message] for fit in scan.fits for each in fit.warnings]
    columns = [*map(Column, scan.axes), Column("code"), Column("message")]
    title = "Warnings of single fits"
    return Table("point_warnings", title, columns, rows, labels=len(scan.axes), in_terminal=False)


def _plateaus(scan: ScanSummary) -> Table:
    rows: list[list[Cell]] = [[where_text(line.where), line.text] for line in scan.plateaus]
    columns = [Column("where"), Column("finding")]
    # The verdict states a single one.
    shown = len(rows) > 1
    excerpt = range(SUMMARY_REMARKS) if len(rows) > SUMMARY_REMARKS else None
    return Table("plateaus", "Plateaus", columns, rows, in_terminal=shown, excerpt=excerpt)


def _quoted(scan: ScanSummary) -> Table:
    average = scan.quoted_average
    partial = average.partial if average else {}
    rows: list[list[Cell]] = [
        [
            name,
            Number(each.value, (each.error,)) if each.error else Number.exact(each.value),
            Number(each.statistical, digits=2) if each.error else "",
            Number(each.systematic, digits=2) if each.systematic else "",
            f"from {share:.0%} of the weight" if (share := partial.get(name, 1.0)) < 0.995 else "",
        ]
        for name, each in scan.quoted.items()
    ]
    columns = [*map(Column, ("name", "value", "statistical", "systematic", "remark"))]
    if average:
        title = "Weighted average" + (f" at {where_text(average.where)}" if average.where else "")
        note = (
            "The systematic error is the spread of the fits, and cannot show a bias that they all "
            "share. The error has both in quadrature."
        )
        note += " It is in doubt: its fits have no verdict." * is_in_doubt(average)
    else:
        point = scan.points[(scan.quoted_points or [scan.reference])[0]]
        title, note = f"Parameters at {where_text(point.settings)}", ""
    return Table("parameters", title, columns, rows, note)


def _averages(scan: ScanSummary) -> Table:
    rows: list[list[Cell]] = [
        [
            where_text(average.where),
            name,
            Number(each.value, (each.statistical, each.systematic)),
            Number(each.error, digits=2),
            "in doubt: its fits have no verdict" if is_in_doubt(average) else "",
        ]
        for average in scan.averages
        for name, each in average.estimates.items()
    ]
    columns = [
        Column("where"),
        Column("name"),
        Column("value", errors=("statistical", "systematic")),
        Column("total error", "total_error"),
        Column("remark"),
    ]
    note = "Errors: (statistical)(systematic)."
    # The table of the quoted numbers has a single average, but the first two releases have none.
    shown = len(scan.averages) > 1 or not scan.quoted
    title = "All weighted averages" if scan.quoted else "Weighted average"
    return Table("average", title, columns, rows, note, in_terminal=shown)


def _p_values(scan: ScanSummary) -> Table:
    rows = []
    for fit in scan.fits:
        p = by_method(fit.p) if fit.p else {}
        unfit = [key for key, each in p.items() if isinstance(each, TextbookP) and not each.applies]
        cells = (_p_cell(p.get(key)) for key in METHOD_NAMES)
        rows.append([*_labels(fit), *cells, ", ".join(METHOD_NAMES[key] for key in unfit)])
    columns = [
        *map(Column, scan.axes),
        *(Column(name, key, P_ERRORS) for key, name in METHOD_NAMES.items()),
        Column("does not apply", "does_not_apply"),
    ]
    title = "All p-values"
    return Table("p_values", title, columns, rows, labels=len(scan.axes), in_terminal=False)


def _differences(scan: ScanSummary) -> Table:
    names, rows = estimate_names(scan.fits), []
    for fit in scan.fits:
        shifts = {
            name: Number(shift.value, (shift.error,), 6)
            for name, each in fit.estimates.items()
            if (shift := each.difference)
        }
        if shifts:
            rows.append([*_labels(fit), *(shifts.get(name, "") for name in names)])
    return Table(
        "differences",
        f"Differences from the fit at {where_text(scan.points[scan.reference].settings)}",
        [*map(Column, scan.axes), *map(Column, names)],
        rows,
        "The errors come from shared resamples, so they allow for the correlation of the fits.",
        len(scan.axes),
        in_terminal=False,
    )
