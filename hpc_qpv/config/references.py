"""What the entries under `data` are called, and what they say of one another."""

from hpc_qpv.config.entry import (
    DataEntry,
    Entries,
    GevpEntry,
    MeasuredEntry,
    ResultEntry,
    entries_of,
    series_names,
)
from hpc_qpv.config.fields import Refusal, listing, suggestion


def entry_names(entries: Entries) -> list[str]:
    """All that can be fitted, which includes a whole matrix. Refuses clashes and bad references."""
    names = list(entries)
    for name in entries:
        _check_references(name, entries)
        for own in series_names(name, entries):
            if own != name and own in names:
                message = f"the name of its element {own} is taken; rename one of them"
                raise Refusal(message, "data", name)
            names += [own] * (own != name)
    return [name for name in names if not isinstance(entries.get(name), GevpEntry)]


def known_labels(entries: Entries) -> list[str] | None:
    """The labels of the ensembles; None where earlier results bring labels of their own."""
    if entries_of(entries, ResultEntry):
        return None
    return sorted({entry.ensemble for entry in entries_of(entries, MeasuredEntry).values()})


def _check_references(name: str, entries: Entries) -> None:
    entry = entries[name]
    matrices = [key for key, other in entries.items() if other.operators]
    factors = [key for key, other in entries.items() if _can_reweight(other)]
    matrix = entry.gevp if isinstance(entry, GevpEntry) else None
    for key, given, choices, what in (
        ("gevp", matrix, matrices, "an entry with the key matrix"),
        (
            "reweight",
            entry.weight,
            factors,
            "another entry, with one number for each configuration",
        ),
    ):
        if given is not None and given not in choices:
            hint = f" {suggestion(given, choices)}There are: {listing(choices)}." * bool(choices)
            raise Refusal(f"{given} must name {what}.{hint}", "data", name, key)


def _can_reweight(entry: DataEntry) -> bool:
    return entry.has_configurations and not entry.operators and entry.weight is None
