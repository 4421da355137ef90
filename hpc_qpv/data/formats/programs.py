"""How sfcf, MILC and logs such as HiRep's label the sections of their text."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.headings import CONFIGURATION
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.sections import (
    ROW,
    Section,
    contents_of,
    labels_in_force,
    spelt,
    split,
    varying,
)
from hpc_qpv.data.formats.stored import Reader
from hpc_qpv.data.formats.table import role_of

PREFIX = re.compile(r"\s*(\[[^\]]*\]\s*)*")
"""A log line's module and level, as in [MAIN][0]."""
GAUGE_FILE = re.compile(r"Configuration from (\S+)")
COLUMN_NAMES = re.compile(r"\(([^\W\d][^()]*(?:,[^()]+)+)\)\s*$")
MIN_NUMBERS = 4
"""A line needs this many numbers to count as a measurement, if nothing else marks it as one."""


def read_sfcf(text: str) -> Reader:
    """A [run] for each configuration, then its [correlator] sections."""
    lines = Lines.of(text)
    sections = split(lines)
    gauge_name = ""
    for section in sections:
        parts: list[str] = []
        for word, *values in filter(None, map(str.split, section.header)):
            if word.startswith("["):
                parts = []
            elif word == "gauge_name":
                gauge_name = " ".join(values)
            elif word == "corr":  # between the boundaries, so without a time
                section.texts = [f"0 {row}" for row in section.texts]
            elif word != "corr_t":
                parts += values if word in ("name", "quarks") else [f"{word}={','.join(values)}"]
        section.key, section.gauge_name = "/".join(parts), gauge_name
    return partial(contents_of, sections, lines.open_line)


def read_milc(text: str) -> Reader:
    """The key is correlator_key, with any label of the correlator that it fails to tell."""
    lines = Lines.of(text)
    sections = split(lines)
    groups = defaultdict(list)
    for section, labels in zip(sections, labels_in_force(sections), strict=True):
        names = [*labels]
        own = names[names.index("correlator") :] if "correlator" in names else []
        section.job = labels.get("JobID", "")
        groups[labels.get("correlator_key", "")].append((section, {n: labels[n] for n in own}))
    for key, members in groups.items():
        differing = varying([labels for _, labels in members])
        for section, labels in members:
            section.key = "/".join([key, *spelt(labels, differing)])
    return partial(contents_of, sections, lines.open_line)


def read_hirep(text: str) -> Reader:
    if reader := read_log(text):
        return reader
    raise InputError(
        "it is a log of HiRep with no measurements: no line such as conf #1 mass=... g5= ..., or "
        "WF (t,E) = ...; give the log of a measurement"
    )


def read_log(text: str) -> Reader | None:
    """Lines "label= numbers" among others. None if there are none."""
    lines = text.split("\n")
    sections = [*_labelled_lines(lines)]
    measured = {
        one.key
        for one in sections
        if one.columns
        or (one.counter is not None and "=" in one.key)
        or len(re.findall(r"\.\d", one.texts[0])) >= MIN_NUMBERS
    }
    kept = [one for one in sections if one.key in measured]
    return partial(contents_of, kept, len(lines)) if kept else None


def _labelled_lines(lines: list[str]) -> Iterator[Section]:
    """A line is one measurement. With names, as in "WF (t,E) =", it is one row of a measurement."""
    gauge_name = ""
    counters: dict[str, int | None] = {}
    tables: dict[str, Section] = {}
    for number, line in enumerate(lines, 1):
        if gauge_file := GAUGE_FILE.search(line):
            gauge_name, counters, tables = gauge_file[1], {}, {}
            continue
        label, mark, row = line.rpartition(max("=:", key=line.rfind))
        label = PREFIX.sub("", label, count=1)
        found = CONFIGURATION.search(label)
        if not mark or not (found or ROW.match(row) or "nan" in row):
            continue
        counter = int(found[1]) if found else None
        label = CONFIGURATION.sub("", label, count=1)
        columns: tuple[str, ...] = ()
        if names := COLUMN_NAMES.search(label):
            label, columns = label[: names.start()], (*map(str.strip, names[1].split(",")),)
            if role_of(columns[0]) == "config" and (first := re.match(r"\s*(\d{1,18})\s", row)):
                counter, columns, row = int(first[1]), columns[1:], row[first.end() :]
        key = "/".join(label.split())
        if counters.setdefault(key, counter) != counter:
            gauge_name, counters, tables = "", {key: counter}, {}  # those of the one before
        section = tables.get(key)
        if section is None or section.texts[0].split()[:1] == row.split()[:1]:
            section = Section(number, (), key, gauge_name, counter=counter, columns=columns)
            yield section
        section.add(row, number)
        if columns:
            tables[key] = section
