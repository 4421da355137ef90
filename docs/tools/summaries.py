"""The reference of summary fields, from the dataclasses that the JSON is written from."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import pairwise
from typing import Any, get_args, get_origin, get_type_hints

from docs.tools.markdown import prose, table
from hpc_qpv.analyses.energy.summary import EnergySummary
from hpc_qpv.analyses.scan.summary import ScanSummary
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.summary import FitSummary
from hpc_qpv.engine.project_summary import ProjectSummary

SUMMARIES = {
    "A fit": FitSummary,
    "A scan": ScanSummary,
    "A project": ProjectSummary,
    "The energy test": EnergySummary,
}
HEADER = ("Field", "Meaning")

Row = tuple[str, str]


def page() -> Iterator[str]:
    yield "# Summary fields"
    yield (
        "The summary is what `--json` prints, what `/summary` holds in the "
        "[output file](output.md), and what a `Result` gives as attributes. NAME stands for a name "
        "from your input, and `[]` for each item of a list. A number that is undefined is `null`. "
        "Every summary also has `timing`: the seconds of each phase and their `total`, in the "
        "launch that wrote the file. A study's fields are with [its guide](../how-to/studies.md)."
    )
    described: dict[type, str] = {}
    for title, summary in SUMMARIES.items():
        yield f"## {title}"
        rows: dict[str, str] = {}
        for field, meaning in _rows(summary, "", described):
            rows.setdefault(field, meaning)
        yield table(HEADER, rows.items())
        described = {
            kind: place if " " in place else f"{title.lower()}'s {place}"
            for kind, place in described.items()
        }


def _rows(kind: type, path: str, described: dict[type, str]) -> Iterator[Row]:
    """`described` has the place of each class whose fields have been listed, to list them once."""
    base = _described_base(kind, described)
    hints, inherited = get_type_hints(kind), get_type_hints(base) if base else {}
    described[kind] = f"`{path[:-1]}`" if path else "a fit"
    for field in fields(kind):
        if inherited.get(field.name) == hints[field.name]:
            continue
        meaning, inner = prose(_docstring(kind, field.name)), []
        for nested, suffix in _dataclasses_in(hints[field.name]):
            if like := _described_base(nested, described):
                meaning += f" It has the fields of {described[like]}."
            if nested not in described:
                inner += _rows(nested, f"{path}{field.name}{suffix}.", described)
        yield f"`{path}{field.name}`", meaning
        yield from inner


def _described_base(kind: type, described: Mapping[type, str]) -> type | None:
    """A class of two fields is quicker to list again than to look up."""
    bases = [base for base in kind.__mro__ if base in described]
    return next((base for base in bases if len(fields(base)) > 2 or base is kind), None)


def _dataclasses_in(kind: Any) -> Iterator[tuple[type, str]]:
    if is_dataclass(kind) and isinstance(kind, type) and not issubclass(kind, Notice):
        yield kind, ""
    step = {dict: ".NAME", Mapping: ".NAME", list: "[]"}.get(get_origin(kind), "")
    for argument in get_args(kind):
        yield from ((inner, step + suffix) for inner, suffix in _dataclasses_in(argument))


def _docstring(kind: type, name: str) -> str:
    for base in filter(is_dataclass, kind.__mro__):
        if name in _attribute_docstrings(base):
            return _attribute_docstrings(base)[name]
    raise ValueError(f"{kind.__name__}.{name} needs a docstring")


@cache
def _attribute_docstrings(kind: type) -> dict[str, str]:
    statements = ast.parse(inspect.getsource(kind)).body[0].body
    return {
        field.target.id: after.value.value
        for field, after in pairwise(statements)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
