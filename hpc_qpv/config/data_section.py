"""The section `data` as a whole: which kind each entry is, and how entries refer to each other."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    TypeAdapter,
    ValidationError,
    WrapValidator,
)

from hpc_qpv.config.entry import (
    DataEntry,
    DerivedEntry,
    EachEntry,
    Entries,
    GevpEntry,
    ResultEntry,
    ValuesEntry,
    entries_of,
    series_names,
)
from hpc_qpv.config.fields import Refusal, as_text, known_keys, suggestion
from hpc_qpv.config.measured import FileEntry, MeasuredEntry, SamplesEntry
from hpc_qpv.core.diagnostics import listing

_AnyKind = (
    FileEntry | SamplesEntry | DerivedEntry | EachEntry | GevpEntry | ResultEntry | ValuesEntry
)
KINDS: dict[str, type[DataEntry]] = {kind.source_key: kind for kind in _AnyKind.__args__}

_MISSING = {
    ("gevp", "t0"): "a GEVP needs t0, its reference time; add it",
    ("result", "key"): "add key, the name of a parameter or a function of that fit",
}


def parse_entry(value: Any) -> DataEntry:
    """The entry of the kind that its keys select. A bare path is a file."""
    if isinstance(value, DataEntry):
        return value
    if not isinstance(value, Mapping):
        is_path = isinstance(as_text(value), str)
        return FileEntry.model_validate({"file": value} if is_path else value)
    keys = dict.fromkeys([*KINDS, *(key for kind in KINDS.values() for key in kind.model_fields)])
    given = known_keys(value, list(keys))
    sources = [key for key in KINDS if key in given]
    if not sources:
        raise Refusal(f"say where the data is, with file (or {', '.join(list(KINDS)[1:])})")
    if len(sources) > 1:
        raise Refusal(f"give {sources[0]} or {sources[1]}, not both", sources[1])
    kind = KINDS[sources[0]]
    for key in sorted(given.keys() - kind.model_fields.keys()):
        _refuse_unless_default(key, given.pop(key), kind)
    for (source, key), message in _MISSING.items():
        if source in given and key not in given:
            raise Refusal(message, source)
    return kind.model_validate(given)


def _refuse_unless_default(key: str, value: Any, kind: type[DataEntry]) -> None:
    """Refuse a key of another kind, unless it has its default, as in a result's settings."""
    owner = next(other for other in KINDS.values() if key in other.model_fields)
    field = owner.model_fields[key]
    annotated: Any = Annotated[field.annotation, field]
    try:
        is_default = TypeAdapter(annotated).validate_python(value) == field.default
    except ValidationError:
        is_default = False
    if not is_default:
        context = f"without {owner.source_key}" if owner in (GevpEntry, ValuesEntry) else None
        raise Refusal(f"{key} has no meaning {context or kind.context}; remove it", key)


AnyEntry = Annotated[_AnyKind, WrapValidator(lambda value, _: parse_entry(value))]
"""A discriminated union. Pydantic's own would put the kind into the path of each error."""


def entry_names(entries: Entries) -> list[str]:
    """The names that can be fitted, whole matrices included. Refuses clashes and bad references."""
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
