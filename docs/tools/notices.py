"""The reference of warnings: the codes that the source raises, as notices.yaml explains them."""

import ast
from collections.abc import Iterator
from pathlib import Path

from ruamel.yaml import YAML

import hpc_qpv
from docs.tools.markdown import table
from hpc_qpv.core.diagnostics import Effect, usual_effect

ENTRIES = Path(__file__).with_suffix(".yaml")


def page() -> Iterator[str]:
    topics = YAML(typ="safe").load(ENTRIES)
    raised, explained = raised_codes(), {code for topic in topics.values() for code in topic}
    if raised != explained:
        missing, unused = sorted(raised - explained), sorted(explained - raised)
        raise ValueError(f"in {ENTRIES}, add {missing} and remove {unused}")
    yield "# Warnings"
    yield (
        "Each item of a summary's `warnings` has a `code`, which never changes, and a `message`, "
        "which gives the numbers of your case. Some warnings undermine the p-value, and the "
        "[verdict](../methods/p-values.md#the-verdict) is then withheld: they have "
        "`withholds_verdict`. Those that put a value or its error in doubt have `affects_values`. "
        "Both kinds pass to every result made from this one, where `origin` names their source."
    )
    for title, entries in topics.items():
        yield f"## {title}"
        rows = (
            (f"`{code}`", meaning + _effect(code), remedy)
            for code, (meaning, remedy) in sorted(entries.items())
        )
        yield table(("Code", "Meaning", "Remedy"), rows)


def raised_codes() -> set[str]:
    return {
        node.args[0].value
        for file in Path(hpc_qpv.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "Notice"
        and isinstance(node.args[0], ast.Constant)
    }


def _effect(code: str) -> str:
    usual = usual_effect(code)
    if Effect.UNLESS_CALIBRATED in usual:
        return " **Withholds the verdict** unless there is a calibration."
    if Effect.UNLESS_FIT_IS_GOOD in usual:
        return ""
    return " **Withholds the verdict.**" if Effect.WITHHOLDS_VERDICT in usual else ""
