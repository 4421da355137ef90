"""Where the description of each kind of result is found.

The kind K has two modules in this package: K.py with `outline(record)`, and K_plots.py with
`plots(record)`. They are apart so that printing a summary never imports matplotlib. K.py may also
have `brief(record)`, a shorter outline that the terminal shows by default.
"""

from importlib import import_module

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import from_json
from hpc_qpv.releases import old_defaults_notices, old_fit_notices, old_svdcut_notices
from hpc_qpv.report.outline import Outline, Plot


def outline_of(record: Record, *, brief: bool = False) -> Outline:
    kind = import_module(f"{__package__}.{record.kind}")
    outline: Outline = (kind.brief if brief and hasattr(kind, "brief") else kind.outline)(record)
    stored = [from_json(Notice, warning) for warning in record.summary.get("warnings", ())]
    return outline.with_warnings(stored + corrections_since(record))


def plots_of(record: Record) -> list[Plot]:
    return list(import_module(f"{__package__}.{record.kind}_plots").plots(record))


def corrections_since(record: Record) -> list[Notice]:
    """Warnings on faults that were corrected after a result's release. `energy` has had none."""
    codes = [warning["code"] for warning in record.summary.get("warnings", ())]
    notices = old_defaults_notices(record.defaults_version) if record.kind != "energy" else []
    fits = record.summary["points"] if record.kind == "scan" else [record.summary]
    for fit in (one for one in fits if "covariance" in one):
        kind, ensembles = fit["covariance"]["kind"], fit["ensembles"]
        notices += old_svdcut_notices(record.defaults_version, kind, len(ensembles))
    if record.kind == "fit":
        notices += old_fit_notices(record.summary, record.defaults_version)
    return [notice for notice in dict.fromkeys(notices) if notice.code not in codes]
