"""The tables of a fit's parameters: their values, their error budget and their correlation."""

import math
from collections.abc import Iterator

from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.core.summary import ErrorBudget, FitSummary, FittedParameter, Quantity
from hpc_qpv.report.notation import counted, digits_to
from hpc_qpv.report.outline import Cell, Column, Number, Table

_MOST_IN_FULL = 16
"""Of more quantities, a summary shows only the values."""

_BUDGET_ROWS = 8
_RULED_BY_PRIORS = 0.9
"""The priors' share of a quantity's variance beyond which the data say little of it."""


def parameter_table(fit: FitSummary, has_priors: bool) -> Table:
    rows = [[name, *_cells(each), _remark(fit, name)] for name, each in fit.reported.items()]
    many = len(rows) > _MOST_IN_FULL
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
    return Table("parameters", "Parameters", columns, rows, note).pruned()


def budget_table(fit: FitSummary, has_priors: bool) -> Table:
    """A summary shows it where the errors have several sources, for what the data decide most."""
    reported, has_rows = fit.reported, fit.prior_q2 is not None
    budgets = {name: own for name, own in fit.error_budget.items() if name in reported}
    rows: list[list[Cell]] = [
        [
            name,
            Number(fit.quantities[name].error, digits=2),
            *(Number(budget.ensembles.get(label, 0.0), digits=2) for label in fit.ensembles),
            Number(budget.priors, digits=2) if has_rows else "",
        ]
        for name, budget in budgets.items()
    ]
    titles = list(fit.ensembles) if len(fit.ensembles) > 1 else ["statistics"]
    shares = [_share_of_priors(budget) for budget in budgets.values()]
    best = sorted(sorted(range(len(rows)), key=shares.__getitem__)[:_BUDGET_ROWS])
    return Table(
        "error_budget",
        "Error budget",
        [
            Column("name"),
            Column("error"),
            *map(Column, titles),
            Column("priors" if has_priors else "x"),
        ],
        rows,
        "The parts of each plain error, which add in quadrature.",
        in_terminal=has_rows or len(fit.ensembles) > 1,
        excerpt=best if len(rows) > _BUDGET_ROWS else None,
    ).pruned()


def correlation_table(fit: FitSummary) -> Table:
    names, matrix = (fit.correlation.names, fit.correlation.matrix) if fit.correlation else ([], [])
    shown = [i for i, name in enumerate(names) if not fit.parameters[name].coordinate]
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
        Number(quantity.error, digits=2) if quantity.quotes_calibrated else "",
        *(
            Number(value, digits=digits_to(value, spread))
            if value is not None and math.isfinite(value)
            else ""
            for value in (low, high, quantity.bias_corrected)
        ),
    ]


def _remark(fit: FitSummary, name: str) -> str:
    if name in fit.functions:
        return "function"
    if fit.parameters[name].fixed:
        return "fixed"
    if not name.isidentifier():
        return "true x"
    budget = fit.error_budget.get(name)
    return "prior" if budget and _share_of_priors(budget) > _RULED_BY_PRIORS else ""


def _share_of_priors(budget: ErrorBudget) -> float:
    total = math.hypot(budget.priors, *budget.ensembles.values())
    return (budget.priors / total) ** 2 if total > 0 else 0.0


def _explanations(fit: FitSummary, in_full: bool) -> Iterator[str]:
    if all(parameter.fixed for parameter in fit.parameters.values()):
        return
    errors = fit.errors
    method = "by the Γ method"
    if errors.replicas is not None:
        method = f"from {counted(errors.replicas, errors.method + ' resample')}"
        method += f", of which {errors.failed:,} failed" if errors.failed else ""
        method += "; 16% and 84% are their quantiles" * (errors.method == "bootstrap" and in_full)
    if any(quantity.quotes_calibrated for quantity in fit.reported.values()):
        yield "The calibrated error is quoted where it differs from the plain one."
        if fit.p.calibrated:
            yield f"It is itself known to about {fit.p.calibrated.ensembles**-0.5:.0%}."
        yield f"Plain errors {method}."
    else:
        yield f"Errors {method}."
    if any(_remark(fit, name) == "prior" for name in fit.parameters):
        yield "Where it says prior, priors make nearly all of the error."
