"""The table of p-values and the verdict drawn from it, for fits and two-sample tests alike."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hpc_qpv.report.notation import plain
from hpc_qpv.report.outline import Cell, Column, Level, Number, Table, Verdict

Summary = Mapping[str, Any]

REJECTED = 0.01
DISFAVOURED = 0.05
TOO_GOOD = 0.99
METHOD_NAMES = {
    "bootstrap": "bootstrap",
    "calibrated": "calibrated",
    "tail": "tail",
    "gamma": "Γ method",
    "hotelling": "Hotelling",
    "chi2": "χ²",
}
P_COLUMN = Column("p", errors=("error", "stat_error"))
_UNDERFLOW = 1e-300
TAIL_CAVEAT = (
    "the tail of the bootstrap's distribution, which for few samples need not be the true one"
)


@dataclass(frozen=True)
class Wording:
    """A verdict's headline for each range of p."""

    rejected: str
    disfavoured: str
    consistent: str
    too_good: str

    def judge(self, p: float) -> tuple[Level, str]:
        if p < REJECTED:
            return "bad", self.rejected
        if p < DISFAVOURED:
            return "doubtful", self.disfavoured
        return ("doubtful", self.too_good) if p > TOO_GOOD else ("good", self.consistent)


def p_number(entry: Summary) -> Number:
    """An entry of a summary's `p` with its errors, or its upper limit where it has one."""
    value = entry["value"]
    if entry.get("upper_limit") is not None:
        return Number(entry["upper_limit"], digits=2, relation="<")
    if value is not None and value < _UNDERFLOW:
        return Number(_UNDERFLOW, digits=1, relation="<")
    if _is_vague(entry):
        return Number(value, digits=1)
    errors = (entry.get(key) for key in ("mc_error", "error", "stat_error"))
    return Number(value, tuple(error for error in errors if error is not None), 3)


def p_text(entry: Summary) -> str:
    """Such as "p = 0.505(2)(30)" or "p < 3.0e-05"."""
    p = p_number(entry)
    return f"p {p}" if p.relation else f"p = {p}"


def p_table(summary: Summary) -> Table:
    return Table(
        "p_values",
        "p-values",
        [Column("method"), P_COLUMN, Column("remark")],
        list(_p_rows(summary)),
        marked=[0],
    )


def verdict(summary: Summary, wording: Wording) -> Verdict:
    """What the bootstrap p-value says, unless something else in the summary undermines it."""
    p = p_number(summary["p"]["bootstrap"])
    value = p.value or 0.0
    level, headline = wording.judge(value)
    sentences = [_statement(summary)]
    if doubt := _doubt(summary, value, wording):
        level, headline = "doubtful", "No clear verdict."
        sentences.append(doubt)
    elif abs(value - DISFAVOURED) < math.hypot(*(error or 0.0 for error in p.errors)):
        sentences.append(f"Within its error p may lie on either side of {DISFAVOURED}.")
    return Verdict(level, headline, " ".join(sentences + warning_advice(summary)))


def warning_advice(summary: Summary) -> list[str]:
    """A last sentence for a verdict, where there are warnings."""
    count = len(summary.get("warnings", ()))
    warnings = "warning" if count == 1 else f"{count} warnings"
    return [f"Read the {warnings} before quoting this result."] if count else []


def _statement(summary: Summary) -> str:
    bootstrap, tail = summary["p"]["bootstrap"], summary["p"].get("tail")
    text = f"Bootstrap {p_text(bootstrap)}"
    if bootstrap.get("upper_limit") is not None:
        done = summary["replicas"]["done"]
        text += f" at 95% confidence: no replica in {done:,} reaches the observed value"
    if tail and p_number(tail).value is not None:
        text += f". The biased chains give {p_text(tail)}"
    return f"{text}."


def _doubt(summary: Summary, p: float, wording: Wording) -> str | None:
    """Why the verdict on `p` cannot stand, if it cannot."""
    bootstrap = summary["p"]["bootstrap"]
    if bootstrap.get("upper_limit") is not None and p >= DISFAVOURED:
        return "That is too few replicas to tell."
    if summary["replicas"].get("failed") and bootstrap.get("interval"):
        low, high = bootstrap["interval"]
        if wording.judge(low) != wording.judge(high):
            return f"The failed replicas leave p anywhere from {_span(low, high)}."
    if (calibrated := summary["p"].get("calibrated")) and calibrated["value"] is not None:
        # The calibration cannot resolve p as finely, so it must differ beyond its error.
        margin = 2 * (calibrated["error"] or 0.0)
        low, high = calibrated["value"] - margin, calibrated["value"] + margin
        if calibrated.get("upper_limit") is not None:
            low, high = 0.0, calibrated["upper_limit"]
        if wording.judge(min(max(p, low), high)) != wording.judge(p):
            return f"But the calibration, which removes its bias, gives {p_text(calibrated)}."
    return None


def _p_rows(summary: Summary) -> Iterator[list[Cell]]:
    for key, name in METHOD_NAMES.items():
        if entry := summary["p"].get(key):
            yield [name, p_number(entry), _remark(key, summary)]


def _remark(key: str, summary: Summary) -> str:
    entry = summary["p"][key]
    match key:
        case "bootstrap":
            return _bootstrap_remark(summary)
        case "calibrated":
            return "the bootstrap's p without its finite-N bias"
        case "tail":
            return _sigmas(entry) + TAIL_CAVEAT
    if not entry.get("applies", True):
        return f"does not apply: {entry['reason']}"
    return "uncertain by orders of magnitude" if _is_vague(entry) else ""


def _bootstrap_remark(summary: Summary) -> str:
    bootstrap = summary["p"]["bootstrap"]
    if bootstrap.get("upper_limit") is not None:
        remark = "95% upper limit: no replica exceeds"
    elif bootstrap.get("stat_error") is not None:
        remark = "errors: (Monte Carlo)(statistical)"
    else:
        remark = "Monte Carlo error only"
    if summary["replicas"].get("failed") and bootstrap.get("interval"):
        remark += f"; {_span(*bootstrap['interval'])} with the failed replicas against or for"
    return remark


def _sigmas(tail: Summary) -> str:
    if tail["sigma"] is not None:
        return f"{tail['sigma']:.2f}σ; "
    return "" if tail["sigma_lower_limit"] is None else f"over {tail['sigma_lower_limit']:.2f}σ; "


def _is_vague(entry: Summary) -> bool:
    """Whether the error is so large that beside it the value would round to zero."""
    return bool(entry["value"] and (entry.get("error") or 0.0) > 10 * entry["value"])


def _span(low: float, high: float) -> str:
    return f"{plain(low, 3)} to {plain(high, 3)}"
