"""The reference of input keys, from the classes that validate them."""

from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from docs.tools.markdown import prose, table
from hpc_qpv.analyses.scan.axes import MAX_FITS
from hpc_qpv.analyses.study.settings import Study
from hpc_qpv.config import limits
from hpc_qpv.config.data_section import KINDS
from hpc_qpv.config.entry import DataEntry
from hpc_qpv.config.fields import Section
from hpc_qpv.config.measured import MeasuredEntry
from hpc_qpv.config.project import ProjectSettings
from hpc_qpv.config.settings import Settings
from hpc_qpv.model import formula, syntax
from hpc_qpv.problem.parameters import MAX_PARAMETERS
from hpc_qpv.problem.terms import MAX_POINTS

HEADER = ("Key", "Takes", "Default", "Meaning")
TYPE_NAMES = {
    int: "integer",
    float: "number",
    str: "text",
    bool: "`true`, `false`",
    list: "list",
    tuple: "list",
    dict: "mapping",
}
LIMITS = {
    "Bytes of an input file": limits.YAML_BYTES,
    "Its levels of nesting": limits.YAML_DEPTH,
    "Its aliases": limits.YAML_ALIASES,
    "Its values, with the aliases written out": limits.YAML_VALUES,
    "Steps of a project, counted for each row": limits.STEPS,
    "Rows of its tables": limits.TABLE_ROWS,
    "Bytes of a table's file": limits.TABLE_BYTES,
    "Fitted points": MAX_POINTS,
    "Parameters": MAX_PARAMETERS,
    "Fits of a scan": MAX_FITS,
    "`states`, and `oscillating`": limits.STATES,
    "Operators of a `matrix`": limits.OPERATORS,
    "Fitted points of a GEVP times n(n + 1), for n operators; a pivot and a complex matrix each "
    "count fourfold": limits.GEVP_DERIVATIVES,
    "Characters of a formula": syntax.MAX_LENGTH,
    "Its levels of nesting ": syntax.MAX_DEPTH,
    "Its operations, with sums and definitions written out": formula.MAX_OPERATIONS,
    "Bytes of one text file, unpacked": limits.TEXT_BYTES,
    f"Compression ratio of a file that unpacks to over {limits.EXPANSION_FREE_BYTES >> 20} MiB": (
        limits.EXPANSION
    ),
    "Times of one correlator": limits.TIMES,
    "Numbers read for one correlator": limits.VALUES,
}


def page() -> Iterator[str]:
    yield "# Input keys"
    yield (
        "An input is a YAML file, or from Python a dict with the same keys. NAME stands for a "
        "name of your own. [Write an input](../how-to/inputs.md) explains the syntax and `--set`."
    )
    yield "## Top level"
    yield from _section(Settings, "")
    yield "## A project"
    yield "An input with `steps` is a [project](../how-to/projects.md), and has only these keys."
    yield table(HEADER, (_row(*item) for item in ProjectSettings.model_fields.items()))
    yield "## A study"
    yield "A [study](../how-to/studies.md) has these keys, beside those that it shares with a fit."
    own = (Study.model_fields.keys() - Settings.model_fields.keys()) | {"data"}
    yield table(HEADER, (_row(*item) for item in Study.model_fields.items() if item[0] in own))
    yield "## Limits"
    yield table(("What", "At most"), ((what.strip(), f"{most:,}") for what, most in LIMITS.items()))


def _section(section: type[Section], path: str, level: str = "##") -> Iterator[str]:
    yield table(HEADER, (_row(*item) for item in section.model_fields.items()))
    for key, field in section.model_fields.items():
        if (section, key) == (Settings, "data"):
            yield from _data_entries()
            continue
        for inner, suffix in _sections_in(field.annotation):
            yield f"{level} `{path}{key}{suffix}`"
            yield prose(inner.__doc__ or "")
            yield from _section(inner, f"{path}{key}{suffix}.")


def _data_entries() -> Iterator[str]:
    """The keys that `file` and `samples` share stand once, after both."""
    shared = MeasuredEntry.model_fields
    yield "## `data.NAME`"
    yield prose(f"{DataEntry.__doc__} It needs one of `{'`, `'.join(KINDS)}`.")
    for source, kind in KINDS.items():
        is_measured = issubclass(kind, MeasuredEntry)
        keys = [key for key in kind.model_fields if not (is_measured and key in shared)]
        keys.sort(key=lambda key: not kind.model_fields[key].is_required())
        yield f"### With `{source}`"
        yield prose(kind.__doc__ or "")
        yield table(HEADER, (_row(key, kind.model_fields[key]) for key in keys))
        if source == "samples":
            yield "### With `file` or `samples`"
            yield from _section(MeasuredEntry, "data.NAME.", level="###")


def _sections_in(kind: Any) -> Iterator[tuple[type[Section], str]]:
    for form in _forms(kind):
        if get_origin(form) is dict:
            yield from ((inner, ".NAME") for inner, _ in _sections_in(get_args(form)[1]))
        elif _is_section(form):
            yield form, ""


def _forms(kind: Any) -> list[Any]:
    """The alternatives of a type, without their annotations."""
    if get_origin(kind) is Annotated:
        return _forms(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return [form for member in get_args(kind) for form in _forms(member)]
    return [kind]


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)


def _row(key: str, field: FieldInfo) -> tuple[str, ...]:
    return f"`{key}`", _takes(field.annotation), _default(field), prose(field.description or "")


def _takes(kind: Any) -> str:
    names = []
    for form in _forms(kind):
        origin, arguments = get_origin(form), get_args(form)
        if origin is Literal:
            names += map(_spelt, arguments)
        elif origin is tuple and get_origin(_forms(arguments[0])[0]) is Literal:
            names += [_takes(arguments[0]), "list"]
        else:
            names.append("mapping" if _is_section(form) else TYPE_NAMES.get(origin or form))
    return ", ".join(dict.fromkeys(filter(None, names)))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or isinstance(field.default, Section | Mapping):
        return ""
    values = field.default if isinstance(field.default, tuple) else [field.default]
    return ", ".join(map(_spelt, values))


def _spelt(value: Any) -> str:
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"
