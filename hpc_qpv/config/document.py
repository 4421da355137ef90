"""YAML 1.2 to plain values, with the line of every key.

The values are built from the parser's events, so that the limits hold before anything large or
deep exists, and no tag can construct an object.
"""

import re
from collections.abc import Iterator, Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import InputError, SettingPath

INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,99}")
REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
MERGE_KEY = "<<"
QUOTING_HINT = "Check the indentation and the brackets, and quote text that holds any of :,[]{}*#"


class SpeltInt(int):
    """An integer that keeps its spelling, in case it is a label: 007 is not the key 7."""

    spelling: str


class SpeltFloat(float):
    spelling: str


@dataclass(frozen=True)
class Document:
    value: Any
    lines: dict[SettingPath, int]
    blank: Set[SettingPath] = frozenset()
    """The keys with nothing after them, not even null."""
    path: Path | None = None

    def blank_within(self, section: SettingPath) -> set[SettingPath]:
        return {path[len(section) :] for path in self.blank if path[: len(section)] == section}


def parse_yaml(text: str, name: str) -> Document:
    """`name` stands for the text in messages."""
    reader = _EventReader(YAML(typ="safe", pure=True).parse(text), name)
    try:
        return Document(reader.document(), reader.lines, reader.blank)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        start = error.context_mark
        begun = f" (in what begins on line {start.line + 1})" if start else ""
        tab = "\\t" in str(error.problem)
        hint = "Indent with spaces, not tabs" if tab else QUOTING_HINT
        message = f"{name}:{mark.line + 1}: not valid YAML: {error.problem}{begun}. {hint}"
        raise InputError(message) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # The parser raises the last three for odd %YAML versions and \U escapes.
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name}: not a YAML text: {reason}") from None


def _scalar(event: events.ScalarEvent) -> Any:
    text: str = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    number = number_in(text, text)
    return WORDS.get(text.lower(), text) if number is None else number


def number_in(text: str, spelling: str) -> int | float | None:
    number: SpeltInt | SpeltFloat
    if INTEGER.fullmatch(text):
        number = SpeltInt(text.replace("_", ""))
    elif REAL.fullmatch(text):
        number = SpeltFloat(text.lower().replace("d", "e"))
    elif NOT_FINITE.fullmatch(text):
        number = SpeltFloat(text.replace(".", ""))
    else:
        return None
    number.spelling = spelling
    return number.real if str(number) == spelling else number


class _EventReader:
    def __init__(self, stream: Iterator[events.Event], name: str) -> None:
        self.stream = stream
        self.name = name
        self.lines: dict[SettingPath, int] = {}
        self.blank: set[SettingPath] = set()
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.n_values = 0
        self.n_aliases = 0

    def error(self, event: events.Event, message: str) -> InputError:
        return InputError(f"{self.name}:{event.start_mark.line + 1}: {message}")

    def document(self) -> Any:
        value = None
        for event in self.stream:
            if isinstance(event, events.NodeEvent):
                found = self.node(event, ())
                if value is not None and found is not None:
                    raise self.error(event, "a second document begins; remove the --- above")
                value = value if found is None else found
        return value

    def node(self, event: events.Event, path: SettingPath) -> Any:
        if len(path) > limits.YAML_DEPTH:
            raise self.error(event, f"nested deeper than the limit of {limits.YAML_DEPTH} levels")
        if isinstance(event, events.AliasEvent):
            return self.alias(event)
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|seq|map)", tag):
            raise self.error(event, f"the tag {tag} is not supported; write a plain value")
        before = self.n_values
        self.count(event, 1)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
            if value is None and not event.value:
                self.blank.add(path)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.item(item, (*path, index)) for index, item in enumerate(self.children())]
        else:
            value = self.mapping(path)
        if anchor := getattr(event, "anchor", None):
            self.anchors[anchor] = (value, self.n_values - before)
        return value

    def item(self, event: events.Event, path: SettingPath) -> Any:
        if not isinstance(event, events.ScalarEvent):
            self.lines[path] = event.start_mark.line + 1
        return self.node(event, path)

    def count(self, event: events.Event, n_values: int) -> None:
        self.n_values += n_values
        if self.n_values > limits.YAML_VALUES:
            message = f"more than the limit of {limits.YAML_VALUES:,} values, aliases written out"
            raise self.error(event, f"{message}; keep large arrays in files")

    def alias(self, event: events.AliasEvent) -> Any:
        if event.anchor not in self.anchors:
            message = f"*{event.anchor} refers to no earlier anchor; quote text that begins with *"
            raise self.error(event, message)
        self.n_aliases += 1
        if self.n_aliases > limits.YAML_ALIASES:
            raise self.error(event, f"more than the limit of {limits.YAML_ALIASES:,} aliases")
        value, size = self.anchors[event.anchor]
        self.count(event, size)
        return value

    def children(self) -> Iterator[events.Event]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def mapping(self, path: SettingPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self.children():
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, f"a key must be plain text. {QUOTING_HINT}")
            key = event.value
            if key in own:
                first = self.lines[(*path, key)]
                raise self.error(event, f"{key} is repeated (first on line {first}); keep one")
            self.lines[(*path, key)] = event.start_mark.line + 1
            own[key] = self.node(next(self.stream), (*path, key))
            if key == MERGE_KEY:
                own[key] = self.merged(event, own[key])
        return {**own.pop(MERGE_KEY, {}), **own}

    def merged(self, event: events.Event, value: Any) -> dict[str, Any]:
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self.error(event, f"{MERGE_KEY} takes a mapping or a list of mappings")
        return {key: item for part in reversed(parts) for key, item in part.items()}
