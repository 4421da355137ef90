"""Text in sections: blocks of numbers under headers, or lines of numbers behind a label.

Sections with one key are the measurements of one correlator. `programs.py` makes the keys of
sfcf and MILC; those of other files are the labels in which the headers differ.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hpc_qpv.config.tables import Columns
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.dialect import is_data, words
from hpc_qpv.data.formats.headings import CONFIGURATION
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.reshaping import arrange
from hpc_qpv.data.formats.rows import parse_table
from hpc_qpv.data.formats.stored import Contents, Options, Stored
from hpc_qpv.data.formats.table import NumberTable, increases, is_whole, role_of

ROW = re.compile(
    r"""[\s"'(\[|,;]*[-+−]?"""
    r"(\.?\d[\d.]*+(?![A-Za-z]{2}|x\d|[-/:]\d\d[-/:])|(?i:nan?|inf)(?![\w:=]))"
)
"""A line that starts with a number is a row even if it is damaged, and then gets its error.
2pt, 48x96 and a date are no numbers."""
MARKER = re.compile(r"\W*((begin|start|end|stop)[a-z_]*\W*)?", re.IGNORECASE)
NAME = re.compile(r"(?:^\s*([^\W\d][\w .\[\]/-]*?)|(?<!\S)([^\W\d][\w.\[\]]*))\s*[:=]")
NAME_AND_NUMBERS = re.compile(r"\s*([^\W\d]\w*)((?:\s+[-+]?\.?\d\S*)+)\s*")
OF_THE_RUN = re.compile(
    r"job|date|seed|host|elapsed|seconds|checksum|md5|plaq|origin|congrad|resid|\d\d:\d\d:\d\d"
    r"|gauge(_?(name|file))?$"
    r"|(source|src)[_ ]?(t0?|time|pos\w*|loc\w*)\b|\bt_?(src|source)",
    re.IGNORECASE,
)
"""Labels that say when and where a correlator was measured, and not which one it is."""
OF_THE_CHANNEL = re.compile(
    r"(?<![a-z])(op|element|gamma|g\d|mom|p\d|p[xyz]?=|mass|kappa|mu|src|snk|sink|channel|state"
    r"|smear|level|t_?sep)",
    re.IGNORECASE,
)
GAUGE_NAME = re.compile(r"([^/]*)n(\d{1,15})(?:[._-][A-Za-z][^/]*)?$")
"""RUNn100, as openQCD and HiRep name a configuration. A suffix says how the links are stored."""
NUMBERED_NAME = re.compile(r"(.*?)(\d{1,15})(?:[._-][A-Za-z]+\d?)*$")
STREAM = re.compile(r"^.*?_(?=\d+x\d+x\d+x\d+)|[_-]?r\d+$")
"""What tells the runs of one ensemble apart: HiRep's name before the size, or r001 at the end."""

Labels = dict[str, str]
"""Labels by name. A line without a name, such as a title, gets one that starts with a space."""


@dataclass
class Section:
    """One measurement of one correlator, or a table of many."""

    line: int
    header: Sequence[str] = ()
    """The lines between it and the section before."""

    key: str = ""
    gauge_name: str = ""
    job: str = ""
    counter: int | None = None
    """The number of its configuration, or only its position in the list of one job."""

    columns: tuple[str, ...] = ()
    """The names of its columns, where its label gives them."""

    texts: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def add(self, text: str, number: int) -> None:
        self.texts.append(text)
        self.numbers.append(number)


def split(lines: Lines) -> list[Section]:
    """The runs of rows, each with the text and the comments above it."""
    if not (texts := lines.texts):
        return []
    is_row = np.array([bool(ROW.match(text)) for text in texts], bool)
    # A row starts a section unless the line before it is a row, with no comment between them.
    after_comment = np.isin(
        np.arange(len(texts)), np.searchsorted(lines.numbers, [*lines.comments])
    )
    goes_on = is_row & np.r_[False, is_row[:-1]] & ~after_comment
    starts = np.flatnonzero(is_row & ~goes_on).tolist()
    ends = (np.flatnonzero(is_row & ~np.r_[goes_on[1:], False]) + 1).tolist()
    sections = []
    for start, end, before in zip(starts, ends, [0, *ends], strict=False):
        above = {
            lines.numbers[at]: texts[at].strip("\t ,;").strip('"') for at in range(before, start)
        }
        between = range(lines.numbers[before - 1] if before else 0, lines.numbers[start])
        above |= {number: lines.comments[number] for number in between if number in lines.comments}
        header = [above[number] for number in sorted(above)]
        numbers = lines.numbers[start:end]
        sections.append(Section(numbers[0], header, texts=texts[start:end], numbers=numbers))
    return sections


def labels_in_force(sections: Sequence[Section]) -> list[Labels]:
    """A label holds until it, or one above it, is given again."""
    found: list[Labels] = []
    labels: Labels = {}
    for section in sections:
        pairs = [pair for line in section.header for pair in _labels(line)]
        titles = sum(not name for name, _ in pairs)
        for given, value in pairs:
            titles -= not given
            name = given or f" {titles}"  # from the end, so that the file's own title stays
            if name in labels:
                labels = dict([*labels.items()][: [*labels].index(name)])
            labels = {**labels, name: value}
        found.append(labels)
    return found


def _labels(line: str) -> Iterator[tuple[str, str]]:
    """The names and values in "MASS: 0.1 0.1", "op=3 mom=0" or "offset 0"."""
    if found := CONFIGURATION.search(line):
        yield "cfg", found[1]
        line = f"{line[: found.start()]} {line[found.end() :]}"
    for part in line.rstrip(": \t").split("#"):
        names = [*NAME.finditer(part)]
        lead = part[: names[0].start()] if names else part
        if numbers := NAME_AND_NUMBERS.fullmatch(lead):
            yield numbers[1], _as_part(numbers[2])
        elif not MARKER.fullmatch(lead):
            yield "", _as_part(lead, "_")
        for name, following in zip(names, [*names[1:], None], strict=False):
            value = part[name.end() : following.start() if following else None]
            yield _as_part(name[1] or name[2], "_"), _as_part(value)


def _as_part(text: str, joint: str = ",") -> str:
    return joint.join(re.findall(r"""[^\s,;/"']+""", text.strip(" \t:=*")))


def spelt(labels: Labels, names: Sequence[str]) -> list[str]:
    return [f"{n}={labels[n]}" if n[0] != " " else labels[n] for n in labels if n in names]


def varying(labels: Sequence[Labels]) -> list[str]:
    names = dict.fromkeys(name for own in labels for name in own)
    return [name for name in names if len({own.get(name) for own in labels}) > 1]


def with_keys(sections: list[Section], is_one_configuration: bool) -> list[Section]:
    labels = labels_in_force(sections)
    names = [
        name
        for name in varying(labels)
        if not _is_of_the_run(name, [own.get(name, "") for own in labels], is_one_configuration)
    ]
    return [
        replace(
            section,
            key="/".join(spelt(own, names)),
            job=next((own[name] for name in own if re.fullmatch("(?i)job_?id", name)), ""),
            counter=int(own["cfg"]) if own.get("cfg", "").isdecimal() else None,
        )
        for section, own in zip(sections, labels, strict=True)
    ]


def _is_of_the_run(name: str, values: list[str], is_one_configuration: bool) -> bool:
    """Whether a label describes the run: by its name, or because it counts up."""
    label = f"{name}={values[-1]}"
    texts = filter(None, values) if name[0] == " " else [name]
    if role_of(name) == "config" or all(map(OF_THE_RUN.search, texts)):
        return True
    changes = [one for one, before in zip(values, [None, *values], strict=False) if one != before]
    is_count = 2 < len(changes) == len(set(changes)) and all(re.search(r"\d", v) for v in changes)
    return is_count and not (is_one_configuration or OF_THE_CHANNEL.search(label))


def is_row_with_tag(line: str, row: str) -> bool:
    """Whether a line in a header is more like a row of the table, with a tag or a typo in it."""
    fields = words(line)
    n_numbers = sum(map(is_data, fields))
    is_alike = len(fields) - len(words(row)) in (0, 1) and n_numbers >= max(len(fields) - 1, 1)
    return is_alike and not (re.match(r"\s*[^\W\d][\w ]*[:=]", line) or CONFIGURATION.match(line))


def contents_of(sections: Sequence[Section], open_line: int | None, options: Options) -> Contents:
    """`open_line` is the number of a last line that has no line end."""
    groups: dict[str, list[Section]] = defaultdict(list)
    for section in sections:
        groups[section.key].append(section)
    readers = {}
    for key, own in groups.items():
        measured: list[str | None] = [*own[0].columns[1:]]
        for column in measured or [None]:
            name = "/".join(filter(None, (key, column)))
            readers[name] = partial(_stored, own, open_line, replace(options, column=column))
    return Contents.of_parts(readers)


def _stored(sections: list[Section], open_line: int | None, options: Options) -> Stored:
    first = sections[0]
    numbers = [number for section in sections for number in section.numbers]
    texts = [text for section in sections for text in section.texts]
    table = parse_table(
        Lines(texts, numbers, tuple(first.header), numbers[-1] == open_line), options.decimal
    )
    if first.columns:
        if len(first.columns) != table.width:
            counts = f"{len(first.columns)} names for {table.width} numbers"
            raise InputError(f"line {first.line} has {counts}; give one name for each number")
        table = replace(table, header=first.columns)
    is_lines = len(texts) == len(sections) and not options.columns and table.width != 3
    if lost := sorted({*numbers} - {*table.lines}) if is_lines else []:
        raise InputError(f"line {lost[0]} holds no correlator; correct or remove that line")
    if is_lines and table.texts:
        raise InputError(
            f"line {first.line} has text among its numbers; remove the text, or that line"
        )
    if is_lines or (len(texts) == len(sections) and not first.header and not options.columns):
        stored = Stored(table.values, times=np.arange(table.width), notices=table.notices)
    else:
        stored = _arranged(sections, table, options)
    is_one_each = stored.config_axis == 0 and stored.shape[0] == len(sections)
    return _numbered(stored, sections, options) if is_one_each else stored


def _arranged(sections: list[Section], table: NumberTable, options: Options) -> Stored:
    """Sections that each hold the times of one configuration, or else one table in pieces."""
    length = max(len(section.texts) for section in sections)
    leading = table.values[: len(sections[0].texts), 0]
    is_timed = increases(leading.real) and is_whole(leading).all() and leading[0].real <= length
    columns = options.columns
    if options.column:
        columns = Columns(t=0, value=options.column)
    elif columns is None and is_timed and table.width in (2, 3) and not table.texts:
        is_complex = table.width == 3 and not table.names_errors
        columns = Columns(t=0, value=1, imag=2 if is_complex else None)
    is_column = columns is None and table.width == 1 and (len(sections) > 1 or options.one_of_many)
    if is_column or (columns and None not in (columns.t, columns.value)):
        for section in sections:
            if len(section.texts) < length:
                raise InputError(
                    f"line {section.line}: the correlator here has {len(section.texts)} times "
                    f"where others have {length}; the file seems cut off"
                )
    if is_column:
        return Stored(table.values.reshape(len(sections), -1), notices=table.notices)
    stored = arrange(table, replace(options, columns=columns, key=None))
    return stored if columns is options.columns else replace(stored, columns=None)


def _numbered(stored: Stored, sections: list[Section], options: Options) -> Stored:
    """Number the configurations by the gauge files' names, or else by distinct counters."""
    if stored.numbers is not None:
        return stored
    if named := _by_gauge_names(stored, [section.gauge_name for section in sections]):
        return named
    counters = [section.counter for section in sections if section.counter is not None]
    jobs = {section.job for section in sections}
    if len(counters) < len(sections):
        if "" in jobs or len(jobs) == len(sections):
            return stored
        fact = f"its {len(sections)} measurements come from {len(jobs)} JobID"
    elif len(set(counters)) == len(counters):
        is_position = len(counters) == 1 and options.one_of_many
        return stored if is_position else replace(stored, numbers=np.array(counters))
    elif (steps := np.diff(counters)).all() and set(np.array(counters[1:])[steps < 0]) <= {0, 1}:
        return stored  # several jobs, each of which counts from the start
    else:
        number, count = Counter(counters).most_common(1)[0]
        fact = f"{count} measurements have the configuration number {number}"
    message = (
        f"{fact}, and each counts as a configuration. If they are several sources on one "
        "configuration, set bin to their number. If a job was repeated, remove its lines."
    )
    return replace(stored, notices=(*stored.notices, Notice("repeated_job", message)))


def _by_gauge_names(stored: Stored, names: list[str]) -> Stored | None:
    """Take numbers and chains from the gauge files' names. RUNn100 also gives the ensemble."""
    for pattern in (GAUGE_NAME, NUMBERED_NAME):
        found = [match for name in names if (match := pattern.search(name))]
        if len(found) < len(names):
            continue
        chains = [match[1].rstrip("_-.") for match in found]
        stored = replace(stored, numbers=np.array([int(match[2]) for match in found], np.int64))
        if pattern is GAUGE_NAME:
            ensembles = frozenset(STREAM.sub("", chain) for chain in chains) - {""}
            return replace(stored, chains=chains, ensembles=ensembles)
        return replace(stored, chains=_without_common_folders(chains))
    return None


def _without_common_folders(chains: list[str]) -> list[str]:
    """Paths name chains only if they differ. Two jobs may reach the same files by other paths."""
    parts = [chain.split("/") for chain in chains]
    common = set.intersection(*map(set, parts))
    names = ["/".join(part for part in own if part not in common) or "-" for own in parts]
    return names if len(set(chains)) > 1 else []
