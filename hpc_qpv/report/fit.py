"""The outline of a single fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.core.summary import FitSummary
from hpc_qpv.report.facts import (
    WHERE_THE_REST_IS,
    constants,
    data_facts,
    describe_covariance,
    describe_fit,
    has_priors,
    listed,
    prior_facts,
    subject,
)
from hpc_qpv.report.notation import counted, plain, with_error
from hpc_qpv.report.outline import Banner, Cell, Column, Number, Outline, Table
from hpc_qpv.report.parameters import (
    budget_table,
    correlation_table,
    headline_names,
    parameter_table,
    quoted,
    quoted_facts,
    quoted_table,
)
from hpc_qpv.report.significance import (
    banner,
    brief_facts,
    headline_facts,
    level_text,
    p_statement,
    p_table,
)


def outline(record: Record) -> Outline:
    fit = from_json(FitSummary, record.summary)
    is_fit = bool(record.settings.get("fit"))
    tables = [parameter_table(fit, has_priors(record.settings)), budget_table(fit)]
    tables += [p_table(fit.p)] if fit.p else []
    tables += [correlation_table(fit), _points(record, fit)] if is_fit else []
    return _outline(record, fit, tables, in_full=True)


def brief(record: Record) -> Outline:
    """One error for each quantity, and no table where the first line already has them all."""
    fit = from_json(FitSummary, record.summary)
    tables = [quoted_table(fit)]
    if len(_headline(record, fit)) == len(fit.reported) and not tables[0].note:
        tables = []
    short = _outline(record, fit, tables, in_full=False)
    return replace(short, facts=[*short.facts, WHERE_THE_REST_IS])


def _outline(record: Record, fit: FitSummary, tables: Sequence[Table], in_full: bool) -> Outline:
    settings = record.settings
    is_fit = bool(settings.get("fit"))
    results = quoted_facts({name: quoted(fit.reported[name]) for name in _headline(record, fit)})
    facts = [
        *listed("model", list(_models(record))),
        *constants(settings),
        *data_facts(fit, in_full),
    ]
    if fit.p:
        results += [
            *(headline_facts if in_full else brief_facts)(fit.p, fit.verdict),
            *listed("q²", list(_goodness(fit, has_priors(settings)))),
            *([] if fit.log_gbf is None else [("logGBF", f"{fit.log_gbf:.2f}")]),
        ]
        facts += [
            ("covariance", describe_covariance(fit.covariance)),
            *prior_facts([fit], settings),
            ("replicas", _replicas(fit)),
        ]
        last_word = banner(fit.verdict, f"{p_statement(fit.p)}.")
    else:
        reason = "the fit has no degrees of freedom" if is_fit else "nothing is fitted"
        results += [("p", f"none: {reason}")]
        results += [("verdict", level_text(fit.verdict))] if fit.verdict else []
        remark = f"There is no p-value, as {reason}."
        last_word = banner(fit.verdict, remark) if fit.verdict else Banner("neutral", remark, "")
    return Outline(
        title=f"Fit of {subject(correlator_names(record))}"
        if is_fit
        else f"Functions of {subject(list(settings['data']))}",
        results=results,
        tables=[table for table in tables if table.rows],
        facts=facts,
        banner=last_word,
    )


def _headline(record: Record, fit: FitSummary) -> list[str]:
    return headline_names(fit.reported, record.settings.get("functions", ()))


def correlator_names(record: Record) -> list[str]:
    return record.arrays["curves/names"].tolist()


def _models(record: Record) -> Iterator[str]:
    """Entries that are fitted alike share a line."""
    entries = record.settings.get("fit", {})
    alike: dict[str, list[str]] = {}
    for name, entry in entries.items():
        own = entry | {"x": None, "x_error": None, "range": _fitted_range(record, name, entry)}
        alike.setdefault(repr(own), []).append(name)
    for names in alike.values():
        entry = entries[names[0]]
        yield describe_fit(subject(names), _fitted_range(record, names[0], entry), entry)


def _fitted_range(record: Record, name: str, entry: Mapping[str, Any]) -> Sequence[int] | None:
    times = record.arrays["data/t"][record.arrays["data/correlator"] == name]
    return entry["range"] or ((times.min(), times.max()) if times.size > 1 else None)


def _replicas(fit: FitSummary) -> str:
    scheme = f", from {fit.scheme} blocks" if fit.block > 1 else ""
    return f"{fit.replicas.done:,} done, {fit.replicas.failed:,} failed{scheme}"


def _goodness(fit: FitSummary, has_priors: bool) -> Iterator[str]:
    ratio = f", q²/dof = {plain(fit.q2 / fit.dof, 3)}" if fit.dof > 0 else ""
    yield f"{plain(fit.q2)} for {fit.dof} dof ({counted(fit.n_points, 'point')}){ratio}"
    expected = f"{with_error(fit.expected_q2.value, fit.expected_q2.error, digits=4)} expected"
    source = "the priors" if has_priors else "x"
    yield expected + (f"; {plain(fit.prior_q2, 3)} comes from {source}" if fit.prior_q2 else "")


def _points(record: Record, fit: FitSummary) -> Table:
    """A measured coordinate stands beside its point, and has a row only if `show_x` asks."""
    arrays = record.arrays
    count = len(arrays["data/t"])
    mean, error, model = arrays["data/mean"], arrays["data/error"], arrays["fit/model"][:count]
    coordinates = {"x": arrays["data/x"]} if "data/x" in arrays else {}
    if "data/coordinates" in arrays:
        coordinates |= zip(arrays["data/coordinate_names"], arrays["data/coordinates"], strict=True)
    hidden = {name for name, parameter in fit.parameters.items() if parameter.coordinate}
    rows: list[list[Cell]] = [
        [
            str(arrays["data/correlator"][i]),
            Number(int(arrays["data/t"][i])),
            *(Number(values[i]) for values in coordinates.values()),
            Number(mean[i], (error[i],)),
            Number(model[i], (arrays["fit/model_error"][i],), 6),
            Number((mean[i] - model[i]) / error[i], digits=2),
        ]
        for i in range(count)
        if f"{arrays['data/correlator'][i]}[{arrays['data/t'][i]}]" not in hidden
    ]
    columns = [Column(str(title)) for title in ("correlator", "t", *coordinates, "data", "fit")]
    columns.append(Column("(data − fit)/σ", "residual"))
    note = "The data's errors are those of the fit's covariance, which ignores autocorrelation."
    return Table("points", "Fitted points", columns, rows, note, 2, in_terminal=False).pruned()
