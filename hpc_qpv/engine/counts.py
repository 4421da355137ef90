"""Whether a command would replace a finished result by one with fewer replicas or steps.

The two have the same key, so they differ only in their counts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from hpc_qpv.core.record import Record

Lowered = dict[str, tuple[int, int]]
"""By key: the count that the stored result has, and the smaller new one."""


def foreseen_shortfall(
    stored: Record, settings: Mapping[str, Any], counts: Sequence[str]
) -> str | None:
    """What `stored` holds beyond the settings, as far as is known before the work."""
    return _described(_lowered(stored, settings, counts))


def shortfall(stored: Record, new: Record, counts: Sequence[str]) -> str | None:
    """What `stored` holds beyond `new`, whose automatic counts are now known too."""
    came_out_lower = {
        key: (had, has)
        for key in counts
        if not _asked(stored.settings, key) == _asked(new.settings, key) == "auto"
        for had, has in zip(_used(stored, key), _used(new, key), strict=False)
        if has < had
    }
    lowered = came_out_lower | _lowered(stored, new.settings, counts)
    return _described(lowered) or _forgotten_rows(stored, new)


def _lowered(stored: Record, settings: Mapping[str, Any], counts: Sequence[str]) -> Lowered:
    lowered = {}
    for key in counts:
        had, has = _asked(stored.settings, key), _asked(settings, key)
        had = had if isinstance(had, int) else max(_used(stored, key), default=0)
        if isinstance(has, int) and has < had:
            lowered[key] = had, has
    return lowered


def _described(lowered: Lowered) -> str | None:
    parts = []
    for key, (had, has) in lowered.items():
        method = key if key.startswith("bootstrap") else key.partition(".")[0]
        parts.append(f"{key} {had:,}, not {has:,}" if has else f"{method} too")
    return "; ".join(dict.fromkeys(parts)) or None


def _asked(settings: Any, key: str) -> int | str:
    """The counts that the settings ask for; 0 for a method that is off."""
    for name in key.split("."):
        if settings != "auto":
            settings = settings.get(name) if isinstance(settings, Mapping) else None
    return settings if type(settings) in (int, str) else 0


def _used(record: Record, key: str) -> list[int]:
    """The count that each fit actually used, which the program may have chosen."""
    if key == "bootstrap.outer":
        return [len(record.arrays.get("outer/p", ()))]
    fits = record.summary.get("points", [record.summary])
    return [_used_in(fit, key) for fit in fits]


def _used_in(fit: Mapping[str, Any], key: str) -> int:
    replicas, calibrated = fit.get("replicas"), (fit.get("p") or {}).get("calibrated")
    if key == "bootstrap.replicas" and replicas:
        return replicas["done"] + replicas["failed"]
    if key == "calibration.ensembles" and calibrated:
        return calibrated["ensembles"] + calibrated["failed"]
    if key == "calibration.replicas" and calibrated:
        return calibrated["replicas"]
    return 0


def _forgotten_rows(stored: Record, new: Record) -> str | None:
    """Beyond a limit, each replica's q² is kept only on request."""
    before, now = (each.settings.get("bootstrap", {}).get("keep_q2") for each in (stored, new))
    is_lost = "null/q2" in stored.arrays and "null/q2" not in new.arrays
    return "bootstrap.keep_q2 too" if before and now is None and is_lost else None
