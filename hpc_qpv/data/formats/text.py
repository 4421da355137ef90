"""Text of no known program: a table, lines with a tag as gvar writes them, or sections."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.dialect import is_data, words
from hpc_qpv.data.formats.labels import SeveralChannels, names_configurations
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.programs import read_log
from hpc_qpv.data.formats.reshaping import AS_ONE, arrange
from hpc_qpv.data.formats.rows import RULE, parse_table
from hpc_qpv.data.formats.sections import (
    ROW,
    Section,
    contents_of,
    is_row_with_tag,
    split,
    with_keys,
)
from hpc_qpv.data.formats.stored import NO_KEY, Contents, Options, Stored
from hpc_qpv.data.formats.table import Label, NumberTable, role_of

TAG = re.compile(r"""\s*(?:"([^"]*)"|([^\s,;]+))\s*[,;]?""")


class Text:
    """Each way of parsing it is done once, when a setting first asks for it."""

    def __init__(self, text: str) -> None:
        self.lines = lines = Lines.of(text)
        self.groups = cache(partial(_by_tag, lines))
        self.log = cache(partial(read_log, text))
        self.blocks = blocks = cache(partial(split, lines))
        self.sections = cache(lambda one_of_many: with_keys(blocks(), one_of_many))
        self.tables: dict[tuple[object, ...], NumberTable] = {}

    def contents(self, options: Options) -> Contents:
        if options.format is None and self.has_headers:
            return self.in_sections(options)
        is_table = options.format == "table"
        if options.format is None:
            is_table = bool(options.where and not options.key) or not _is_tagged(self.lines)
        if not is_table:
            groups = self.groups(options.one_of_many, options.format)
            is_tagged = options.format or options.one_of_many
            if is_tagged or not _are_row_labels(groups, self.lines, options):
                reader = partial(self.tagged, groups, options, _role_of_tags(groups, self.lines))
                return Contents.of({tag: partial(reader, tag) for tag in groups})
        whole = cache(partial(self.whole, options))
        return Contents(
            partial(self.keys, whole, options), partial(self.find, whole, options), default=whole
        )

    @cached_property
    def has_headers(self) -> bool:
        """Whether text that is no comment, and no mere repetition of the titles, divides it."""
        if all(map(ROW.match, self.lines.texts[1:])) or len(self.blocks()) < 2:
            return False
        comments = {*self.lines.comments.values()}
        first, *others = self.blocks()
        row = first.texts[0]
        if any(is_row_with_tag(line, row) for one in others for line in {*one.header} - comments):
            return False
        first_lines, *headers = ({*one.header} - comments for one in self.blocks())
        is_repeated = all(all(map(RULE.fullmatch, header - first_lines)) for header in headers)
        has_start = bool(first_lines) and is_data(row)
        return has_start and not is_repeated and self.is_regular(self.sections(False))

    def is_regular(self, sections: list[Section]) -> bool:
        """Whether the sections are real, and not just the two sides of a stray line."""
        keys = Counter(one.key for one in sections)
        if len(keys) > 1 and NO_KEY in keys:
            return False
        lengths = {len(one.texts) for one in sections}
        return len(sections) > 2 or len(lengths) == 1 or all("=" in key for key in keys)

    def in_sections(self, options: Options) -> Contents:
        return contents_of(self.sections(options.one_of_many), self.lines.open_line, options)

    def divided(self, options: Options) -> Contents | None:
        """As sections under comments, or as a log, where it is not one table."""
        if options.format is None:
            keys = {one.key for one in self.sections(options.one_of_many)}
            if len(keys) > 1 and NO_KEY not in keys and self.lines.comments:
                return self.in_sections(options)
            if log := self.log():
                return log(options)
        return None

    def whole(self, options: Options) -> Stored:
        """The table, unless the headings of its samples name one correlator after the other."""
        try:
            stored = self.stored(self.lines, NO_KEY, options)
        except SeveralChannels:
            raise
        except InputError as error:
            if (parts := self.divided(options)) is None:
                raise
            if len(keys := parts.keys()) == 1:
                return parts.pick(None)
            advice = f"It holds {len(keys)} correlators; set key to one of {parts.listed(keys)}"
            raise InputError(f"{error}. {advice}", error.setting) from None
        if options.format is None and len(self.lines.comments) > 1:
            keys = [one.key for one in self.sections(options.one_of_many)]
            names = [*dict.fromkeys(keys)]
            in_turn = keys == names * (len(keys) // len(names)) and len(keys) == stored.shape[0]
            is_doubted = any(notice.code == "maybe_several" for notice in stored.notices)
            if in_turn and not is_doubted and (parts := self.divided(options)) and len(names) > 1:
                message = f"its comments name {len(names)} correlators; set key to one of"
                raise InputError(f"{message} {parts.listed(names)}; {AS_ONE}")
        return stored

    def keys(self, whole: Callable[[], Stored], options: Options) -> list[str]:
        try:
            return [*whole().series] or [NO_KEY]
        except SeveralChannels:
            return [NO_KEY]
        except InputError:
            parts = self.divided(options)
            return parts.keys() if parts else [NO_KEY]

    def find(self, whole: Callable[[], Stored], options: Options, key: str) -> Stored | None:
        if key == NO_KEY:
            return whole()
        parts = self.divided(options)
        if parts and (stored := parts.find(key)):
            return stored
        try:
            names = self.table(self.lines, NO_KEY, options).header
        except InputError:
            if parts:
                return None
            raise  # the damage, and not the key, is what to report
        if key not in names or role_of(key):
            return None
        return self.stored(self.lines, NO_KEY, replace(options, column=key))

    def table(self, lines: Lines, tag: str, options: Options) -> NumberTable:
        settings = (tag, options.one_of_many, options.decimal)
        if settings not in self.tables:
            n_below = len(lines.texts) - 1
            if options.one_of_many and n_below > 1 and lines.texts[0].strip() == str(n_below):
                lines = lines.from_line(1)  # it only counts the times
            self.tables[settings] = parse_table(lines, options.decimal)
        return self.tables[settings]

    def stored(self, lines: Lines, tag: str, options: Options) -> Stored:
        return arrange(self.table(lines, tag, options), options)

    def tagged(
        self, groups: dict[str, Lines], options: Options, role: str | None, tag: str
    ) -> Stored:
        stored = self.stored(groups[tag], tag, replace(options, key=tag))
        if role == "ensemble":
            stored = replace(stored, ensembles=frozenset({tag}))
        lone = [other for other, group in groups.items() if len(group.texts) == 1]
        if not lone or len(groups[tag].texts) == 1 or options.one_of_many:
            return stored
        message = (
            f"line {groups[lone[0]].numbers[0]} is the only one with the tag {lone[0]}, and is "
            f"not read. If it belongs to {tag}, correct its tag."
        )
        return replace(stored, notices=(*stored.notices, Notice("stray_tag", message)))


def _split(line: str) -> tuple[str, str]:
    match = TAG.match(line)
    return (match[1] or match[2] or "", line[match.end() :]) if match else ("", line)


def _is_tagged(lines: Lines) -> bool:
    """Judged by the amount of text, so that a few short titles do not outvote one long row."""
    sample = lines.sample()
    plain = sum(len(line) for line in sample if is_data(line))
    tagged = (line for line in sample if not is_data(line) and is_data(_split(line)[1]))
    return sum(map(len, tagged)) > plain


def _by_tag(lines: Lines, one_of_many: bool, declared: str | None) -> dict[str, Lines]:
    texts: dict[str, list[str]] = defaultdict(list)
    numbers: dict[str, list[int]] = defaultdict(list)
    for line, number in zip(lines.texts, lines.numbers, strict=True):
        tag, rest = _split(line)
        texts[tag].append(rest)
        numbers[tag].append(number)
    tags = [tag for tag in texts if any(map(is_data, texts[tag]))]
    repeated = [tag for tag in tags if len(texts[tag]) > 1]
    if repeated and not one_of_many:
        above = set(tags[: tags.index(repeated[0])])
        tags = [
            t for t in tags if t not in above or not _is_title(texts[t][0], texts[repeated[0]][0])
        ]
    if not tags:
        raise InputError("no line holds a tag and then numbers")
    start = lines.numbers.index(numbers[tags[0]][0])
    for tag in tags:
        # A number that recurs, as the gamma structure 1 does, is a tag like any other.
        if declared is None and is_data(tag) and len(texts[tag]) < 3:
            raise InputError(
                f"line {numbers[tag][0]} has no tag, although the others do; add its tag, or "
                "remove the line"
            )
    titles = tuple(_split(title)[1] for title in lines.from_line(start).titles)
    last = lines.open_line
    return {tag: Lines(texts[tag], numbers[tag], titles, numbers[tag][-1] == last) for tag in tags}


def _is_title(line: str, data: str) -> bool:
    """Whether a lone line above the data is a title, such as "beta 6.0" or "tag 0 1 2"."""
    return len(words(line)) != len(words(data)) or ("." in data and "." not in line)


def _role_of_tags(groups: dict[str, Lines], lines: Lines) -> str | None:
    """What the header says of the first column."""
    start = min(group.numbers[0] for group in groups.values())
    titles = lines.from_line(lines.numbers.index(start)).titles
    header = _cells(titles[-1]) if titles else []
    return role_of(header[0]) if len(header) == len(_cells(lines.texts[-1])) > 0 else None


def _cells(line: str) -> list[str]:
    return re.findall(r"""[^\s,;"']+""", line)


def _are_row_labels(groups: dict[str, Lines], lines: Lines, options: Options) -> bool:
    """Tags may name configurations, as cfg_1000 does, or by the header chains or ensembles."""
    role = None if options.key else _role_of_tags(groups, lines)
    if role in ("config", "chain") or (role == "ensemble" and len(groups) > 1):
        return True
    tags = [tag for tag, group in groups.items() for _ in group.texts if re.search(r"\d", tag)]
    is_most = len(tags) >= 0.75 * sum(len(group.texts) for group in groups.values())
    return is_most and names_configurations(Label(0, "", np.array(tags)))
