"""The table of p-values and the verdict drawn from it, for fits and two-sample tests alike."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hpc_qpv.report.notation import counted, plain
from hpc_qpv.report.outline import Cell, Column, Level, Number, Table, Verdict

Summary = Mapping[str, Any]

REJECTED = 0.01
DISFAVOURED = 0.05
TOO_GOOD = 0.99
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
    if entry.get("upper_limit") is not None:
        return Number(entry["upper_limit"], digits=2, relation="<")
    if "mc_error" in entry:
        return Number(entry["value"], (entry["mc_error"], entry.get("stat_error")), 3)
    return Number(entry["value"], (entry.get("error"),), 3)


def p_text(entry: Summary) -> str:
    """Such as "p = 0.505(2)(30)" or "p < 3.0e-05"."""
    p = p_number(entry)
    return f"p {p}" if p.relation else f"p = {p}"


def p_table(summary: Summary) -> Table:
    return Table(
        "p_values",
        "p-values",
        [Column("method"), Column("p", errors=("error", "stat_error")), Column("remark")],
        list(_p_rows(summary)),
        marked=[0],
    )


def verdict(summary: Summary, wording: Wording) -> Verdict:
    """What the bootstrap p-value says, unless something else in the summary undermines it."""
    bootstrap = summary["p"]["bootstrap"]
    p = p_number(bootstrap)
    if p.value is None:
        return Verdict("doubtful", "No verdict: no replica gave a result.")

    level, headline = wording.judge(p.value)
    sentences = [_statement(summary)]
    if doubt := _doubt(summary, p.value, wording):
        level, headline = "doubtful", "No clear verdict."
        sentences.append(doubt)
    elif abs(p.value - DISFAVOURED) < math.hypot(*(error or 0.0 for error in p.errors)):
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
        done = counted(summary["replicas"]["done"], "replica")
        text += f" at 95% confidence: none of {done} reaches the observed value"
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
    p = summary["p"]
    yield ["bootstrap", p_number(p["bootstrap"]), _bootstrap_remark(summary)]
    if calibrated := p.get("calibrated"):
        yield ["calibrated", p_number(calibrated), "the bootstrap's p without its finite-N bias"]
    if tail := p.get("tail"):
        yield ["tail", p_number(tail), _sigmas(tail) + TAIL_CAVEAT]
    for key, label in (("gamma", "Γ method"), ("hotelling", "Hotelling"), ("chi2", "χ²")):
        if entry := p.get(key):
            yield [label, *_analytic(entry)]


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


def _analytic(entry: Summary) -> tuple[Number, str]:
    value, error = entry["value"], entry.get("error")
    remark = "" if entry.get("applies", True) else f"does not apply: {entry['reason']}"
    if value is not None and value < _UNDERFLOW:
        return Number(_UNDERFLOW, digits=1, relation="<"), remark
    if value and error and error > 10 * value:
        return Number(value, digits=1), remark or "uncertain by orders of magnitude"
    return p_number(entry), remark


def _span(low: float, high: float) -> str:
    return f"{plain(low, 3)} to {plain(high, 3)}"
