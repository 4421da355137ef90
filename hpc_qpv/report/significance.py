"""The p-values and the verdict in words and in a table, for fits and two-sample tests alike."""

from hpc_qpv.core.p_values import (
    BootstrapP,
    CalibratedP,
    FitPValues,
    GammaP,
    Level,
    RecommendedP,
    ResampledPValues,
    TailP,
    TextbookP,
    Verdict,
)
from hpc_qpv.report.notation import counted, plain
from hpc_qpv.report.outline import Banner, Cell, Column, Fact, Number, Table, Tone

AnyP = RecommendedP | BootstrapP | CalibratedP | TailP | GammaP | TextbookP

METHOD_NAMES = {
    "recommended": "recommended",
    "calibrated": "calibrated",
    "bootstrap": "bootstrap",
    "tail": "tail",
    "gamma": "Γ method",
    "hotelling": "Hotelling",
    "chi2": "χ²",
}
P_ERRORS = ("error", "stat_error")
TAIL_CAVEAT = (
    "the tail of the bootstrap's distribution, which for few samples need not be the true one"
)
_UNDERFLOW = 1e-300
_TONES: dict[Level, Tone] = {
    "rejected": "bad",
    "disfavoured": "doubtful",
    "consistent": "good",
    "too_good": "doubtful",
    "withheld": "doubtful",
}
_ORIGINS = {"calibrated": ", calibrated", "bootstrap": "", "tail": ", from the tail"}


def by_method(p: ResampledPValues) -> dict[str, AnyP]:
    """The p-values that were computed, in the order in which they are shown."""
    return {key: entry for key in METHOD_NAMES if (entry := getattr(p, key, None))}


def leading(p: ResampledPValues) -> RecommendedP | BootstrapP:
    """The recommended p-value, which in a result of format 1 is the bootstrap's."""
    return p.recommended or p.bootstrap


def p_number(p: AnyP) -> Number:
    """A p-value with its errors, or its upper limit if it has one."""
    if not isinstance(p, GammaP | TextbookP) and p.upper_limit is not None:
        return Number(p.upper_limit, digits=2, relation="<")
    if p.value is not None and p.value < _UNDERFLOW:
        return Number(_UNDERFLOW, digits=1, relation="<")
    return Number(p.value, digits=1) if _is_vague(p) else Number(p.value, _errors(p), 3)


def p_text(p: AnyP) -> str:
    """Such as "p = 0.505(2)(30)" or "p < 3.0e-05"."""
    number = p_number(p)
    return f"p {number}" if number.relation else f"p = {number}"


def p_statement(p: ResampledPValues) -> str:
    """The recommended p-value, with the bootstrap's beside it."""
    if p.recommended is None:
        return f"Bootstrap {p_text(p.bootstrap)}"
    text = f"Recommended {p_text(p.recommended)}{_confidence(p.recommended)}"
    return f"{text}{_ORIGINS[p.recommended.method]}; bootstrap {p_text(p.bootstrap)}"


def headline_facts(p: ResampledPValues, verdict: Verdict | None) -> list[Fact]:
    """The first lines of a summary."""
    text = f"{p_number(leading(p))}{_confidence(leading(p))}"
    if p.recommended is None or verdict is None:
        return [("p", f"{text}, by the bootstrap")]
    text += f" (recommended{_ORIGINS[p.recommended.method]}); bootstrap {p_number(p.bootstrap)}"
    return [("p", text), ("verdict", level_text(verdict))]


def brief_facts(p: FitPValues, verdict: Verdict | None) -> list[Fact]:
    """`headline_facts` with the χ² p, and with what else must be said where no table follows."""
    first, *rest = headline_facts(p, verdict)
    remarks = [f"χ² {p_text(p.chi2)}" + ("" if p.chi2.applies else f" ({_remark(p.chi2)})")]
    if p.tail and p.recommended and p.recommended.method == "tail":
        remarks.insert(0, _remark(p.tail))
    elif p.tail:
        remarks.append("the far tail was measured too; see the details")
    if span := _span_of_failures(p.bootstrap):
        remarks.insert(0, f"the bootstrap's p is {span}")
    return [first, *(("", remark) for remark in remarks), *rest]


def level_text(verdict: Verdict) -> str:
    return verdict.level.replace("_", " ")


def banner(verdict: Verdict | None, remark: str) -> Banner:
    """The verdict as the JSON has it, and then the remark."""
    if verdict is None:
        return Banner("neutral", "This result is of format 1, which holds no verdict.", remark)
    first, space, rest = verdict.text.partition(". ")
    return Banner(_TONES[verdict.level], first + space.strip(), f"{rest} {remark}".strip())


def p_table(p: ResampledPValues) -> Table:
    rows: list[list[Cell]] = [
        [METHOD_NAMES[key], p_number(entry), _remark(entry)] for key, entry in by_method(p).items()
    ]
    columns = [Column("method"), Column("p", errors=P_ERRORS), Column("remark")]
    marked = list(by_method(p).values()).index(leading(p))
    return Table("p_values", "p-values", columns, rows, marked=[marked])


def _confidence(p: RecommendedP | BootstrapP) -> str:
    return "" if p.upper_limit is None else " at 95% confidence"


def _errors(p: AnyP) -> tuple[float, ...]:
    if isinstance(p, TextbookP):
        return ()
    errors = (p.mc_error, _stat_error(p)) if isinstance(p, BootstrapP) else (p.error,)
    return tuple(error for error in errors if error is not None)


def _stat_error(p: BootstrapP) -> float | None:
    """The statistical error of p; None also if it is unresolved, and would print as (0)."""
    return p.stat_error if p.stat_error and p.stat_error > p.mc_error / 20 else None


def _remark(p: AnyP) -> str:
    match p:
        case RecommendedP():
            return f"the {p.method} p, with its whole error"
        case BootstrapP():
            return _bootstrap_remark(p)
        case CalibratedP():
            return f"without the bootstrap's bias; {counted(p.ensembles, 'surrogate')}"
        case TailP():
            return _sigmas(p) + TAIL_CAVEAT
        case TextbookP(applies=False):
            return f"does not apply: {p.reason}"
    return "uncertain by orders of magnitude" if _is_vague(p) else ""


def _bootstrap_remark(p: BootstrapP) -> str:
    if p.upper_limit is not None:
        remark = "95% upper limit: no replica exceeds"
    elif _stat_error(p):
        remark = "errors: (Monte Carlo)(statistical)"
    elif p.stat_error is not None:
        remark = "Monte Carlo error; the statistical one is too small to resolve"
    else:
        remark = "Monte Carlo error only"
    return f"{remark}; {span}" if (span := _span_of_failures(p)) else remark


def _span_of_failures(p: BootstrapP) -> str:
    low, high = (plain(end, 3) for end in p.interval)
    return f"{low} to {high}, depending on the failed replicas" if low != high else ""


def _sigmas(tail: TailP) -> str:
    if tail.sigma is not None:
        return f"{tail.sigma:.2f}σ; "
    return "" if tail.sigma_lower_limit is None else f"over {tail.sigma_lower_limit:.2f}σ; "


def _is_vague(p: AnyP) -> bool:
    """Whether the error is so large that beside it the value would round to zero."""
    return bool(p.value and max(_errors(p), default=0.0) > 10 * p.value)
