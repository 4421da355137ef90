"""All that differs for work that an earlier release began: its defaults and its identities.

A key leaves defaults out. So stored work goes on under the defaults that began it, or a corrected
default would mix two null distributions in one file. Formats 1 and 2 have no key, but an
*identity*: a digest that each command built in its own way. Nothing here may change.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hpc_qpv.config.entry import GevpEntry, entries_of
from hpc_qpv.config.methods import Calibration, S, calibrated_if_asked
from hpc_qpv.config.resolved import resolved
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.key import digest_of
from hpc_qpv.core.summary import Quantity

_FIRST_BOOTSTRAP = {"block": 1, "priors": "drawn"}
_COUNTS_OF_A_FIT = {"bootstrap": ("replicas", "outer", "keep_q2"), "errors": ("replicas",)}
_COUNTS_OF_A_STUDY = ("title", "ensembles", "originals", "output")
_ENERGY_DEFAULTS = {"delta": 0.5, "kernel": "gaussian", "resampling": "bootstrap", "seed": 1}
_ENERGY_OPTIONS = ("delta", "features", "kernel", "resampling", "seed", "subsample")

FileDigests = Sequence[str | None]


def under_defaults(settings: S, version: int) -> S:
    """The settings, with that release's defaults for the keys that the input leaves out."""
    if version > 2:
        return settings
    bootstrap = settings.bootstrap
    old: dict[str, Any] = {} if bootstrap.replicas == "auto" else {"inner": 5_000}
    old |= _FIRST_BOOTSTRAP if version == 1 else {}
    unset = {key: value for key, value in old.items() if key not in bootstrap.model_fields_set}
    settings = settings.model_copy(update={"bootstrap": bootstrap.model_copy(update=unset)})
    settings = _without_later_methods(settings)
    return calibrated_if_asked(settings) if version == 1 else settings


def _without_later_methods(settings: S) -> S:
    """Both releases cut all blocks of a covariance as one, traced no Python function, and ordered
    the states of a GEVP by size."""
    changes: dict[str, Any] = {}
    if "per_block" not in settings.covariance.model_fields_set:
        changes["covariance"] = settings.covariance.model_copy(update={"per_block": False})
    if isinstance(settings, Settings) and "tracing" not in settings.model_fields_set:
        changes["tracing"] = False
    if isinstance(settings, Settings):
        changes["data"] = settings.data | {
            name: entry.model_copy(update={"follow": False})
            for name, entry in entries_of(settings.data, GevpEntry).items()
            if "follow" not in entry.model_fields_set
        }
    return settings.model_copy(update=changes)


def old_svdcut_notices(version: int, kind: str, n_ensembles: int) -> list[Notice]:
    message = (
        "This result's release applied svdcut to all ensembles as one matrix. gvar cuts each "
        "against its own largest eigenvalue, which gives a somewhat larger q². The p-value holds "
        "for the cut as it was made. To agree with lsqfit, repeat the command with --overwrite."
    )
    applies = version <= 2 and kind == "svdcut" and n_ensembles > 1
    return [Notice("old_svdcut", message)] if applies else []


def keeps_nearest_minimum(version: int) -> bool:
    """Whether that release kept the minimum nearest the start.

    Its stored replicas depend on that.
    """
    return version <= 2


def error_in_averages(quantity: Quantity) -> float:
    """The calibrated error where it differed from the plain one by over 5%."""
    calibrated = quantity.calibrated_error or quantity.error
    return quantity.error if math.isclose(calibrated, quantity.error, rel_tol=0.05) else calibrated


def old_average_notices(miscounted: int) -> list[Notice]:
    message = (
        f"This average keeps the weights of the release that made it. It counts {miscounted} of "
        "the fits although they have a ghost state or repeat another, so its numbers may be off. "
        "To redo it, repeat the command with --overwrite."
    )
    return [Notice("old_average", message, affects_values=True)] if miscounted else []


def old_fit_notices(summary: Mapping[str, Any], version: int) -> list[Notice]:
    """What may be wrong in the summary of a fit that an earlier release began."""
    if version > 2 or not (p := summary.get("p")):
        return []
    warnings, calibrated, messages = summary["warnings"], p.get("calibrated"), []
    if any(warning["code"] == "other_minimum" for warning in warnings):
        messages.append(
            "An earlier release chose this minimum because it is nearest the start, and the lower "
            "one may be the physical one. Repeat the command with --overwrite."
        )
    is_as_released = "quoted" not in summary
    if (
        is_as_released
        and calibrated
        and calibrated["value"] >= 0.01
        and p["bootstrap"]["upper_limit"]
    ):
        messages.append(
            "No replica reaches q², and there the calibration of an earlier release could call "
            "any model consistent. Repeat the command, which corrects p from the stored work."
        )
    return [Notice("old_defaults", message) for message in messages]


def old_defaults_notices(version: int) -> list[Notice]:
    message = (
        "This result was made under the first release's defaults, which have since been corrected. "
        "It draws the centres of priors, which makes p too large; it takes blocks of 1 unless told "
        "otherwise; and it is calibrated only if asked. To redo it, repeat its command with "
        "--overwrite."
    )
    return [Notice("old_defaults", message)] if version == 1 else []


def fit_identity(
    settings: Settings,
    version: int,
    tables: FileDigests,
    checksums: Mapping[str, str],
    results: Sequence[Any],
) -> str:
    """`results` are the fit's values, model and Jacobian where the model is a Python function."""
    return digest_of("fit", _identifying(settings, version, tables), checksums, *results)


def scan_identity(
    settings: Settings,
    version: int,
    tables: FileDigests,
    checksums: Mapping[str, str],
    labels: Sequence[Mapping[str, Any]],
    tables_of_fits: Sequence[FileDigests],
) -> str:
    identifying = _identifying(settings, version, tables)
    return digest_of("scan", identifying, labels, checksums, tables_of_fits)


def study_identity(study: Any, version: int, weights: Sequence[Any]) -> str:
    stated = _stated(study, version)
    lasting = {key: value for key, value in stated.items() if key not in _COUNTS_OF_A_STUDY}
    return digest_of("study", lasting, *weights)


def energy_identity(options: Mapping[str, Any], checksums: Mapping[str, str]) -> str:
    chosen = [name for name in _ENERGY_OPTIONS if options[name] != _ENERGY_DEFAULTS.get(name)]
    return digest_of("energy", checksums, {name: options[name] for name in chosen})


def scan_stage_name(settings: Settings) -> str:
    """The digest of the counts under which a scan stored its fits."""
    asked, sizes = settings.bootstrap, settings.calibration
    outer, inner = asked.outer, asked.inner
    if asked.replicas == "auto":
        outer = outer if "outer" in asked.model_fields_set else 32
        inner = inner if "inner" in asked.model_fields_set else 288
    calibration: Any = sizes or None
    refits = 240_000 if sizes else 0
    if isinstance(sizes, Calibration):
        calibration, refits = resolved(sizes, defaults=False), sizes.ensembles * sizes.replicas
    tail = settings.tail.steps if settings.tail else 0
    counts = [asked.replicas, outer * inner, settings.errors.replicas, refits, tail]
    return digest_of(counts, calibration)[:8]


def _identifying(settings: Settings, version: int, tables: FileDigests) -> dict[str, Any]:
    values = _stated(settings, version)
    for section in ("output", "scan", "calibration", "tail"):
        values.pop(section, None)
    for section, keys in _COUNTS_OF_A_FIT.items():
        values[section] = {
            key: value for key, value in values.get(section, {}).items() if key not in keys
        }
    for entry in values["data"].values():
        entry.pop("file", None)
    if version == 1 and settings.links_elements():
        values["shared overlaps"] = True  # the first release fitted another model to this input
    return (dict(sorted(values.items())) if version > 1 else values) | {"tables": tables}


def _stated(settings: Any, version: int) -> dict[str, Any]:
    """The settings that differ from that release's defaults."""
    if version == 1:
        settings = under_defaults(settings, version)
    settings = _without_later_methods(settings)
    values = resolved(settings, defaults=False)
    values.pop("tracing", None)
    for entry in values.get("data", {}).values() if isinstance(settings, Settings) else ():
        # Asking for today's order of the states makes another identity.
        if "gevp" in entry and entry.pop("follow", True):
            entry["follow"] = True
    # Where it matters, asking for today's svdcut makes another identity.
    if values.get("covariance", {}).pop("per_block", True) and settings.covariance.threshold:
        values["per_block"] = True
    if not values.get("covariance"):
        values.pop("covariance", None)
    if not values.get("calibration"):
        values.pop("calibration", None)
    if version > 1:
        return values | {"defaults": version}
    bootstrap = values.get("bootstrap", {}) | {"priors": settings.bootstrap.priors}
    values["bootstrap"] = {
        key: value
        for key, value in bootstrap.items()
        if (key, value) not in _FIRST_BOOTSTRAP.items()
    }
    return {key: value for key, value in values.items() if value or key != "bootstrap"}
