"""The table of p-values and the verdict drawn from it, for fits and two-sample tests alike."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hpc_qpv.report.notation import counted, plain, with_error
from hpc_qpv.report.outline import Cell, Column, Level, Number, Table, Verdict

Summary = Mapping[str, Any]

REJECTED = 0.01
DISFAVOURED = 0.05
TOO_GOOD = 0.99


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


def bootstrap_p(bootstrap: Summary) -> Number:
    """With its Monte Carlo and statistical errors, or as a limit when no replica exceeds."""
    if bootstrap.get("upper_limit") is not None:
        return Number(bootstrap["upper_limit"], digits=2, relation="<")
    return Number(bootstrap["value"], (bootstrap["mc_error"], bootstrap.get("stat_error")), 3)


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
    p = bootstrap_p(bootstrap)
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
    bootstrap = summary["p"]["bootstrap"]
    p = bootstrap_p(bootstrap)
    if not p.relation:
        text = f"Bootstrap p = {p}."
    else:
        done = counted(summary["replicas"]["done"], "replica")
        text = f"Bootstrap p {p} at 95% confidence: none of {done} reaches the observed value."
    if (tail := summary["p"].get("tail")) and (tail_p := _tail_p(tail)).value is not None:
        text += f" The tail sampler gives p {'' if tail_p.relation else '= '}{tail_p}."
    return text


def _doubt(summary: Summary, p: float, wording: Wording) -> str | None:
    """Why the verdict on `p` cannot stand, if it cannot."""
    bootstrap = summary["p"]["bootstrap"]
    if bootstrap.get("upper_limit") is not None and p >= DISFAVOURED:
        return "That is too few replicas to tell."
    if summary["replicas"].get("failed") and bootstrap.get("interval"):
        low, high = bootstrap["interval"]
        if wording.judge(low) != wording.judge(high):
            return f"The failed replicas leave p anywhere from {_span(low, high)}."
    calibrated = summary["p"].get("calibrated") or {}
    if (value := calibrated.get("value")) is not None:
        # The calibration cannot resolve p as finely, so it must differ beyond its error.
        margin = 2 * (calibrated.get("error") or 0.0)
        nearest = min(max(p, value - margin), value + margin)
        if wording.judge(nearest) != wording.judge(p):
            shown = with_error(value, calibrated.get("error"), digits=3)
            return f"The calibrated p, which removes the bootstrap's bias, is {shown}."
    return None


def _p_rows(summary: Summary) -> Iterator[list[Cell]]:
    p = summary["p"]
    yield ["bootstrap", bootstrap_p(p["bootstrap"]), _bootstrap_remark(summary)]
    if calibrated := p.get("calibrated"):
        number = Number(calibrated["value"], (calibrated.get("error"),), 3)
        yield ["calibrated", number, "the bootstrap's p without its finite-N bias"]
    if tail := p.get("tail"):
        yield ["tail", _tail_p(tail), _tail_remark(tail)]
    for key, label in (("gamma", "Γ method"), ("hotelling", "Hotelling"), ("chi2", "χ²")):
        if entry := p.get(key):
            yield [label, Number(entry["value"], (entry.get("error"),), 3), _applicability(entry)]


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


def _tail_p(tail: Summary) -> Number:
    if tail.get("upper_limit") is not None:
        return Number(tail["upper_limit"], digits=2, relation="<")
    return Number(tail["value"], (tail.get("error"),), 3)


def _tail_remark(tail: Summary) -> str:
    sigma = "" if tail.get("sigma") is None else f"{plain(tail['sigma'], 3)}σ; "
    return f"{sigma}the far tail of the bootstrap's distribution"


def _applicability(entry: Summary) -> str:
    reason = entry.get("reason") or ""
    if entry.get("applies", True):
        return reason
    return f"does not apply: {reason}" if reason else "does not apply"


def _span(low: float, high: float) -> str:
    return f"{plain(low, 3)} to {plain(high, 3)}"
