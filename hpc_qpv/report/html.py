"""A result as HTML: a page that needs no other file, or a fragment for a notebook."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import jinja2
from ruamel.yaml import YAML

from hpc_qpv.core.record import Record
from hpc_qpv.report.formulas import equations
from hpc_qpv.report.kinds import outline_of, plots_of
from hpc_qpv.report.notation import plain
from hpc_qpv.report.outline import Outline, Plot
from hpc_qpv.report.text import visible


class Link(NamedTuple):
    text: str
    href: str


@dataclass(frozen=True)
class Navigation:
    """A page's place in the report of a project."""

    name: str = ""
    trail: Sequence[Link] = ()
    """From the project's page to this one."""
    related: Mapping[str, Sequence[Link]] = field(default_factory=dict)
    href: Callable[[str], str] | None = None
    """The address of a step's page, from here."""
    in_place_of_figures: str = ""


def summary_html(record: Record) -> str:
    """The verdict, warnings and main tables, with a style that touches nothing around them."""
    return _templates().get_template("summary.html").render(outline=outline_of(record, brief=True))


def page_html(record: Record, navigation: Navigation | None = None) -> str:
    """The whole report, with its figures embedded."""
    navigation = navigation or Navigation()
    return outline_html(
        outline_of(record),
        navigation,
        record,
        equations=list(equations(record.settings)) if record.kind in ("fit", "scan") else [],
        figures=[] if navigation.in_place_of_figures else _figures(record),
    )


def outline_html(
    outline: Outline, navigation: Navigation, record: Record | None = None, **sections: object
) -> str:
    """A page. With a record, it ends in that record's input and versions."""
    absent = dict.fromkeys(("equations", "figures", "graph", "across", "input"), ())
    given = absent | sections | (_provenance(record) if record else {})
    return _templates().get_template("page.html").render(given, outline=outline, nav=navigation)


def _figures(record: Record) -> list[tuple[Plot, str]]:
    from hpc_qpv.report.style import render  # A notebook's summary needs no matplotlib.

    # As an <img>, an SVG can neither run a script nor clash with another's ids.
    return [
        (plot, base64.b64encode(render(plot, "svg")).decode("ascii"))
        for plot in plots_of(record)
        if plot.on_page
    ]


def _provenance(record: Record) -> dict[str, object]:
    timing = record.summary.get("timing") or {}
    provenance = {
        "Versions": record.versions,
        "Timing": {phase: f"{plain(seconds, 2)} s" for phase, seconds in timing.items()},
        "Checksums (SHA-256)": record.checksums,
    }
    return {"input": _yaml(record.settings), "provenance": provenance}


def _yaml(settings: Mapping[str, Any]) -> list[str]:
    """The lines of the input. A key that was left unset is left out."""
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 120
    text = io.StringIO()
    yaml.dump(_without_unset(settings), text)
    return text.getvalue().splitlines()


def _without_unset(node: Any) -> Any:
    if not isinstance(node, Mapping):
        return node
    return {key: _without_unset(value) for key, value in node.items() if value is not None}


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("hpc_qpv.report"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: object) -> object:
    """Escaping leaves control characters alone; a macro's own output is already safe."""
    return value if hasattr(value, "__html__") else visible(str(value))
