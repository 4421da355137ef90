"""The tables of a study: one for each quantity, with a row for each combination of settings."""

from typing import Any

from hpc_qpv.core.record import Record
from hpc_qpv.report.notation import counted
from hpc_qpv.report.outline import Banner, Cell, Column, Number, Outline, Table
from hpc_qpv.report.significance import METHOD_NAMES

StudyPoint = dict[str, Any]

_OF_ANSWERS = (
    "The distance of the recommended p from uniform; the shares of true models that it rejects at "
    "5%, of verdicts withheld, and of quoted errors that cover the truth; and the share of wrong "
    "models that it rejects."
)
NUMBERS = {
    "answer": ("What a run answers", _OF_ANSWERS),
    "scan": (
        "What a scan answers",
        "The shares of verdicts withheld, of models disfavoured or rejected, and of errors that "
        "cover the truth: the quoted ones, and those of the fit with the highest weight.",
    ),
    "remedied": ("The same after the remedy that its warnings name", ""),
    "distance": (
        "Distance of p from uniform",
        "The Kolmogorov distance; the error is what chance alone would give.",
    ),
    "rejected": (
        "Fraction rejected at the 5% level",
        "It should be 0.05 for a true model; for a wrong one it is the power.",
    ),
    "largest_bias": ("Largest p − p_true", "For the average over the original ensembles."),
    "bias": ("Bootstrap p − p_true", "For the average over the original ensembles."),
    "error_ratio": (
        "True error of p / double bootstrap's",
        "The true error is the spread over independent ensembles.",
    ),
    "error": ("Error of the first parameter", "Estimates come with their spread over ensembles."),
    "lowest_covariance": ("Lowest eigenvalue of the covariance", "The mean and the spread."),
    "lowest_correlation": ("Lowest eigenvalue of the correlation", "The mean and the spread."),
    "window": ("Automatic window", "The mean and its error over the original ensembles."),
    "p": ("p-value of one ensemble", "The bootstrap's error includes the double bootstrap's."),
    "stat_error": ("Statistical error of that bootstrap p-value", ""),
    "q2": ("q² of one ensemble", ""),
    "parameters": ("Parameters of one ensemble", ""),
}


def outline(record: Record) -> Outline:
    points = record.summary["points"]
    failed = [point for point in points if point["failure"]]
    headline = f"{counted(len(points) - len(failed), 'combination')} measured"
    verdict = Banner("neutral", f"{headline}.")
    if failed:
        verdict = Banner("doubtful", f"{headline}; {len(failed)} failed, as the warnings say.")
    tables = [_table(name, having) for name in NUMBERS if (having := points_with(points, name))]
    return Outline(record.summary["title"], [], verdict, tables)


def points_with(points: list[StudyPoint], quantity: str) -> list[StudyPoint]:
    return [point for point in points if quantity in point["numbers"]]


def series_of(points: list[StudyPoint], quantity: str) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point["numbers"][quantity]))


def series_label(quantity: str, name: str) -> str:
    return name if quantity == "parameters" else METHOD_NAMES.get(name, name)


def _table(quantity: str, points: list[StudyPoint]) -> Table:
    names, labels = series_of(points, quantity), _labels(points)
    columns = [*map(Column, labels), *(Column(series_label(quantity, one), one) for one in names)]
    rows = [
        [
            *(column[row] for column in labels.values()),
            *(_cell(point["numbers"][quantity].get(name)) for name in names),
        ]
        for row, point in enumerate(points)
    ]
    title, note = NUMBERS[quantity]
    return Table(quantity, title, columns, rows, note, labels=len(labels))


def _labels(points: list[StudyPoint]) -> dict[str, list[str]]:
    """The columns that tell the rows apart: one for each swept key, where the cases share them."""
    keys = list(points[0]["swept"])
    if any(list(point["swept"]) != keys for point in points):
        return {"point": [point["label"] for point in points]}
    cases = {"case": [point["case"] for point in points]} if points[0]["case"] else {}
    return cases | {key: [str(point["swept"][key]) for point in points] for key in keys}


def _cell(estimate: dict[str, float | None] | None) -> Cell:
    return "" if estimate is None else Number(estimate["value"], (estimate["error"],), digits=3)
