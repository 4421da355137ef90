"""The tables of a fit's parameters: their values, their error budget and their correlation."""

import math
from collections.abc import Iterable, Iterator, Mapping

from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.config.entry import DEFAULT_ENSEMBLE
from hpc_qpv.core.quoted import Quoted
from hpc_qpv.core.summary import FitSummary, FittedParameter, Quantity
from hpc_qpv.report.notation import counted, digits_to
from hpc_qpv.report.outline import Cell, Column, Fact, Number, Table

_MAX_IN_HEADLINE = 3

_MAX_IN_FULL = 16
"""With more quantities, a summary shows only the values."""

_BUDGET_ROWS = 8
_MAX_SOURCES = 6
_LARGEST = 3
"""With more sources than fit side by side, a summary shows so many for each quantity."""

_NOTABLE_CORRECTION = 0.05
"""The plain error is shown beside the quoted one where they differ by this share."""

_PRIOR_DOMINATED = 0.9
"""The priors' share of a quantity's variance beyond which the data say little of it."""


def headline_names(numbers: Mapping[str, Quoted | Quantity], functions: Iterable[str]) -> list[str]:
    """The user's functions first, and then the best-determined of the other quantities."""
    precision = {name: abs(one.value) / one.error for name, one in numbers.items() if one.error > 0}
    ranked = sorted(precision, key=lambda name: -precision[name])
    chosen = dict.fromkeys([*(name for name in functions if name in precision), *ranked])
    return list(chosen)[:_MAX_IN_HEADLINE]


def quoted_facts(numbers: Mapping[str, Number]) -> list[Fact]:
    text = ", ".join(f"{name} = {number}" for name, number in numbers.items())
    return [("quoted", text)] if numbers else []


def quoted_table(fit: FitSummary) -> Table:
    """Each quantity with one error: the one to publish."""
    rows = [[name, _cells(each)[0], _remark(fit, name)] for name, each in fit.reported.items()]
    columns = [Column("name"), Column("value"), Column("remark")]
    title = "Parameters" if fit.n_points else "Functions"
    return Table("parameters", title, columns, rows, " ".join(_note_on_priors(fit))).pruned()


def parameter_table(fit: FitSummary, has_priors: bool) -> Table:
    rows = [[name, *_cells(each), _remark(fit, name)] for name, each in fit.reported.items()]
    many = len(rows) > _MAX_IN_FULL
    columns = [
        Column("name"),
        Column("value"),
        Column("plain error", "plain_error", is_detail=many),
        Column("16%", "quantile_16", is_detail=many),
        Column("84%", "quantile_84", is_detail=many),
        Column("bias-corrected", "bias_corrected", is_detail=many),
        Column("remark"),
    ]
    note = " ".join([*_explanations(fit, not many), *comparison_with_lsqfit(fit, has_priors)])
    title = "Parameters" if fit.n_points else "Functions"
    return Table("parameters", title, columns, rows, note).pruned()


def budget_table(fit: FitSummary) -> Table:
    """The budget of the quoted errors.

    Older results have only the ensembles' and priors' shares.
    """
    return quoted_budget_table(
        fit.quoted or {name: _older(fit, name) for name in fit.error_budget if name in fit.reported}
    )


def quoted_budget_table(numbers: Mapping[str, Quoted]) -> Table:
    """A summary shows it where the errors have several sources, for what the data decide most."""
    numbers = {name: one for name, one in numbers.items() if one.budget}
    sources = list(dict.fromkeys(source for one in numbers.values() for source in one.budget))
    ranked = sorted(numbers, key=lambda name: _share_of_priors(numbers[name]))
    note = "The parts of each quoted error, which add in quadrature."
    rows: list[list[Cell]]
    if len(sources) <= _MAX_SOURCES:
        columns = [Column("name"), Column("error"), *map(Column, map(_heading, sources))]
        rows = [
            [name, _part(one.error), *(_part(one.budget.get(source, 0.0)) for source in sources)]
            for name, one in numbers.items()
        ]
        shown = [row for row, name in enumerate(numbers) if name in ranked[:_BUDGET_ROWS]]
    else:
        columns = [Column("name"), Column("error"), Column("source"), Column("part")]
        parts = [(name, *item) for name, one in numbers.items() for item in one.budget.items()]
        rows = [
            [name, _part(numbers[name].error), _heading(source), _part(part)]
            for name, source, part in parts
        ]
        largest = {name: list(numbers[name].budget)[:_LARGEST] for name in ranked[:_BUDGET_ROWS]}
        shown = [row for row, (name, own, _) in enumerate(parts) if own in largest.get(name, ())]
    return Table(
        "error_budget",
        "Error budget",
        columns,
        rows,
        note,
        in_terminal=len(sources) > 1,
        excerpt=shown if len(shown) < len(rows) else None,
    )


def _older(fit: FitSummary, name: str) -> Quoted:
    quantity, budget = fit.quantities[name], fit.error_budget[name]
    shares = {source: part**2 for source, part in budget.ensembles.items()}
    shares["priors"] = shares.get("priors", 0.0) + budget.priors**2
    return Quoted.from_shares(quantity.value, quantity.quoted_error, shares)


def _heading(source: str) -> str:
    return "statistics" if source == DEFAULT_ENSEMBLE else source


def _part(error: float) -> Number:
    return Number(error, digits=2)


def correlation_table(fit: FitSummary) -> Table:
    names, matrix = (fit.correlation.names, fit.correlation.matrix) if fit.correlation else ([], [])
    hidden = {name for name, one in fit.parameters.items() if one.coordinate}
    shown = [i for i, name in enumerate(names) if name not in hidden]
    rows: list[list[Cell]] = [
        [names[i], *(Number(matrix[i][j], digits=3) for j in shown)] for i in shown
    ]
    names = [names[i] for i in shown]
    return Table(
        "correlation",
        "Correlation of the parameters",
        [Column("name"), *map(Column, names)],
        rows if len(names) > 1 else [],
        in_terminal=False,
    )


def quoted(quantity: Quantity) -> Number:
    return Number(quantity.value, (quantity.quoted_error,), 6)


def comparison_with_lsqfit(fit: FitSummary, has_priors: bool) -> Iterator[str]:
    if has_priors and fit.errors.method == "bootstrap":
        yield (
            "With priors, lsqfit's errors differ: it linearises the fit at its minimum, while "
            "here every resample is refitted, with the priors' centres drawn. `errors: gamma` "
            "linearises too."
        )
    elif has_priors:
        yield (
            "With priors, lsqfit's errors differ: it takes the fit's covariance as exact, while "
            "these follow the scatter of the samples."
        )
    if KINDS[fit.covariance.kind].raises_modes and fit.covariance.modes_cut:
        yield (
            "With svdcut, lsqfit's errors also count the raised modes as noise in the data; here "
            "these only set the weights."
        )


def _is_fixed(quantity: Quantity) -> bool:
    return isinstance(quantity, FittedParameter) and quantity.fixed


def _is_corrected(quantity: Quantity) -> bool:
    return abs(quantity.quoted_error - quantity.error) > _NOTABLE_CORRECTION * quantity.error


def _cells(quantity: Quantity) -> list[Cell]:
    """The value, the error that it replaces, the ends of its interval, the value less its bias."""
    if _is_fixed(quantity):
        return [Number.exact(quantity.value), "", "", "", ""]
    spread = quantity.error if math.isfinite(quantity.error) else 0.0
    low, high = quantity.interval or (math.nan, math.nan)
    if high > low:
        # A few far-off replicas can make the error much wider than the interval.
        spread = min(spread, high - low)
    return [
        quoted(quantity),
        Number(quantity.error, digits=2) if _is_corrected(quantity) else "",
        *(
            Number(value, digits=digits_to(value, spread))
            if value is not None and math.isfinite(value)
            else ""
            for value in (low, high, quantity.bias_corrected)
        ),
    ]


def _remark(fit: FitSummary, name: str) -> str:
    if name in fit.functions:
        return "function" if fit.n_points else ""
    if fit.parameters[name].fixed:
        return "fixed"
    if not name.isidentifier():
        return "true x"
    budget = fit.error_budget.get(name)
    total = math.hypot(budget.priors, *budget.ensembles.values()) if budget else 0.0
    return "prior" if budget and budget.priors**2 > _PRIOR_DOMINATED * total**2 else ""


def _share_of_priors(number: Quoted) -> float:
    parts = [part for source, part in number.budget.items() if source.startswith("priors")]
    return (math.hypot(*parts) / number.error) ** 2


def _explanations(fit: FitSummary, in_full: bool) -> Iterator[str]:
    if all(_is_fixed(one) or one.error == 0 for one in fit.quantities.values()):
        return
    errors = fit.errors
    method = "by the Γ method"
    if errors.replicas is not None:
        method = f"from {counted(errors.replicas, errors.method + ' resample')}"
        method += f", of which {errors.failed:,} failed" if errors.failed else ""
        method += "; 16% and 84% are their quantiles" * (errors.method == "bootstrap" and in_full)
    quantities = fit.reported.values()
    is_calibrated = any(one.quotes_calibrated for one in quantities)
    if is_calibrated:
        yield "The calibrated error is quoted."
        if fit.p and fit.p.calibrated:
            yield f"It is itself known to about {fit.p.calibrated.ensembles**-0.5:.0%}."
    is_halved = any(_is_corrected(one) and not one.quotes_calibrated for one in quantities)
    if is_halved:
        yield "Where a few outliers inflate the plain error, half the 16–84% interval is quoted."
    yield f"Plain errors {method}." if is_calibrated or is_halved else f"Errors {method}."
    yield from _note_on_priors(fit)


def _note_on_priors(fit: FitSummary) -> Iterator[str]:
    if any(_remark(fit, name) == "prior" for name in fit.parameters):
        yield "Where the remark is prior, nearly all of the error comes from priors."
