"""The outline of a scan: many fits, with their plateaus and averages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hpc_qpv.analyses.scan.axes import ENDS, key_of
from hpc_qpv.analyses.scan.summary import FittedPoint, ScanSummary
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.report.facts import (
    WHERE_THE_REST_IS,
    constants,
    data_facts,
    describe_fit,
    has_priors,
    listed,
    prior_facts,
    subject,
)
from hpc_qpv.report.notation import counted, plain
from hpc_qpv.report.outline import Banner, Fact, Number, Outline, Table
from hpc_qpv.report.parameters import headline_names, quoted_facts
from hpc_qpv.report.scan_tables import (
    SUMMARY_REMARKS,
    brief_tables,
    scan_tables,
    setting_text,
    where_text,
)
from hpc_qpv.report.significance import banner, leading, level_text, p_text


def outline(record: Record) -> Outline:
    scan = from_json(ScanSummary, record.summary)
    return _outline(record, scan, scan_tables(scan, has_priors(record.settings)), in_full=True)


def brief(record: Record) -> Outline:
    """Without the budget, and with one p-value and the leading quantities for each fit."""
    scan = from_json(ScanSummary, record.summary)
    names = headline_names(
        scan.quoted or scan.reference_fit.estimates, record.settings["functions"]
    )
    short = _outline(record, scan, brief_tables(scan, names), in_full=False)
    return replace(short, facts=[*short.facts, WHERE_THE_REST_IS])


def _outline(record: Record, scan: ScanSummary, tables: Sequence[Table], in_full: bool) -> Outline:
    entries = record.settings["fit"]
    remarks = list(dict.fromkeys(average.text for average in scan.averages))
    return Outline(
        title=f"Scan of {subject(list(entries or record.settings['functions']))}",
        results=_results(scan, record.settings["functions"]),
        tables=tables,
        facts=[
            *listed("model", [_model(name, entry, scan.axes) for name, entry in entries.items()]),
            *constants(record.settings, scan.axes),
            *listed("varied", [_variation(scan, axis) for axis in scan.axes]),
            *_common_data_facts(scan, in_full),
            *prior_facts(scan.fits, record.settings),
            ("replicas", _replicas(scan)),
            *listed("average", remarks[:SUMMARY_REMARKS]),
        ],
        banner=_banner(scan),
    )


def _banner(scan: ScanSummary) -> Banner:
    remark = " ".join(_remarks(scan))
    if scan.verdict or any(fit.p for fit in scan.fits):
        return banner(scan.verdict, remark)
    return Banner("neutral", "There are no degrees of freedom, so nothing is tested.", remark)


def _results(scan: ScanSummary, functions: Mapping[str, Any]) -> list[Fact]:
    """The leading quantities, the verdict, and the best fit."""
    chosen = {name: scan.quoted[name] for name in headline_names(scan.quoted, functions)}
    facts = quoted_facts({name: Number(one.value, (one.error,)) for name, one in chosen.items()})
    facts += [("verdict", level_text(scan.verdict))] if scan.verdict else []
    if average := scan.quoted_average:
        members = [scan.points[index] for index in average.points]
        best = max((one for one in members if isinstance(one, FittedPoint)), key=_weight)
        place = f"{where_text(best.settings)}, with the weight {plain(_weight(best), 2)}"
        facts.append(("best fit", place + (f" and {p_text(leading(best.p))}" if best.p else "")))
    return facts


def _weight(fit: FittedPoint) -> float:
    return fit.weight or 0.0


def _model(name: str, entry: Mapping[str, Any], axes: Sequence[str]) -> str:
    """A fit's range and model, without what the scan changes."""
    varied = {key_of(axis) for axis in axes}
    times = None if varied & {*ENDS, "range"} else entry["range"]
    kept = {key: value for key, value in entry.items() if key not in varied}
    return describe_fit(name, times, {"model": "varied"} if "model" in varied else kept)


def _variation(scan: ScanSummary, axis: str) -> str:
    values = list(dict.fromkeys(setting_text(point.settings[axis]) for point in scan.points))
    if len(values) > 8:
        return f"{axis}: {values[0]}, {values[1]}, …, {values[-1]} ({len(values)} values)"
    return f"{axis}: {', '.join(values)}"


def _common_data_facts(scan: ScanSummary, in_full: bool) -> list[Fact]:
    """The facts on the reference fit's data, if all fits have the same samples and blocks."""
    sizes = {(fit.n_samples, fit.bin, fit.block) for fit in scan.fits}
    return data_facts(scan.reference_fit, in_full) if len(sizes) == 1 else []


def _replicas(scan: ScanSummary) -> str:
    counts = sorted({fit.replicas.done + fit.replicas.failed for fit in scan.fits})
    span = " to ".join(f"{count:,}" for count in dict.fromkeys((counts[0], counts[-1])))
    calibrated = sum(bool(fit.p and fit.p.calibrated) for fit in scan.fits)
    return f"{span} for each fit; {calibrated or 'none'} of {len(scan.fits):,} calibrated"


def _remarks(scan: ScanSummary) -> Iterator[str]:
    if failed := len(scan.points) - len(scan.fits):
        yield f"{counted(failed, 'fit')} failed."
    if len(scan.plateaus) == 1:
        yield scan.plateaus[0].text
