"""A LaTeX file through which a paper cites a project's numbers, such as \\qpv{pion/A1}{E0}."""

import re
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files

from hpc_qpv.report.notation import rounded_alike
from hpc_qpv.report.outline import Number
from hpc_qpv.report.project_steps import Run, Steps
from hpc_qpv.report.tables import latex_number
from hpc_qpv.report.text import encodable, visible

_NOT_IN_A_KEY = re.compile(r"[^\w+\-./\[\]]")


def key_of(name: str) -> str:
    """What a paper types for a name. No two names share a key, as brackets are spelt out too."""
    return _NOT_IN_A_KEY.sub(lambda found: f"({ord(found[0]):X})", name)


def macro_file(steps: Steps) -> str:
    commands = files(__package__).joinpath("templates/numbers.tex").read_text("utf-8")
    lines = [line for run in steps.runs.values() for line in _definitions(run)]
    return commands + "".join(f"{line}\n" for line in lines)


def _definitions(run: Run) -> Iterator[str]:
    """Each line ends in a comment, or it would put a space into the document."""
    step = key_of(run.name)
    yield _comment(f"{run.name}: {run.state}. {run.explanation}")
    yield from (_comment(f"  {one.message} [{one.code}]") for one in run.objections)
    p = latex_number(run.p) if run.p else ""
    yield rf"\qpvdefinestep{{{step}}}{{{run.state}}}{{{p}}}{{{run.flag}}}%"
    for name, one in run.quoted.items():
        whole = replace(run.number(name), mark="")
        split = Number(one.value, (one.statistical, one.systematic), 6) if one.systematic else whole
        parts = (one.value, one.error, one.statistical, one.systematic)
        texts: list[Number | str] = [whole, split, *rounded_alike(*parts)]
        fields = "".join(f"{{{latex_number(text)}}}" for text in texts)
        yield rf"\qpvdefine{{{step}}}{{{key_of(name)}}}{{{fields}}}% {run.flag}".rstrip()


def _comment(text: str) -> str:
    # TeX reads ^^M as the end of a line.
    return f"% {encodable(visible(text), 'ascii').replace('^^', '^ ^')}".rstrip()
