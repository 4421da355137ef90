"""The text of nested lists: JSON, and the Wolfram Language of Mathematica. Nothing is evaluated."""

import json
import re
from functools import partial
from typing import Any

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.nested import DEEPEST, read_nested
from hpc_qpv.data.formats.pyerrors import read_pyerrors
from hpc_qpv.data.formats.stored import Contents, Options, Reader

PREAMBLE = r"\A(?:[ \t]*(?:(?://|#|```).*)?\n)*+"
"""Comments, or the fence of text that was pasted."""
JSON_START = rf'{PREAMBLE}\s*(\{{\s*"|\[\s*[\[{{])'
MATHEMATICA_START = (
    r"\A\s*(\(\*(?s:.*?)\*\)\s*)?"  # a comment
    r"([\w$]+(\[[^\]]*\])?\s*:?=\s*)?"  # an assignment
    r'(<\||\{\s*([-+.\d{]|Complex|"?\w+"?\s*->))'
)
RESPELLINGS = (
    (re.compile(r"\(\*.*?(?:\*\)|\Z)|\\\n", re.DOTALL), ""),  # comments, and lines that go on
    (re.compile(r"(?<=[\d.])``?-?[\d.]*"), ""),  # marks of precision
    (re.compile(r"\*\^"), "e"),
    (re.compile(r"\bIndeterminate\b|\bMissing\[[^\[\]]*\]"), "nan"),
    (re.compile(r"\bComplex\[([^,\[\]]*),([^,\[\]]*)\]"), r"\1+\2*I"),
)
NAME = re.compile(
    r"""(?:"([^"]*)"|(?<![\w$])([\w$]+(?:\[[^\[\]]*\])?))\s*(?::?=|->)\s*(?=\{|<\|)"""
)
"""The name in an assignment, a rule or an association."""
LEAF = re.compile(r"[^\s{},][^{},]*")
FRACTION = re.compile(r"(-?\d{1,99})/([1-9]\d{0,99})")


def read_json(text: str) -> Reader:
    try:
        document = json.loads(re.sub(PREAMBLE, _blank, text).rstrip("` \n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is cut off or damaged: {error}") from None
    if isinstance(document, dict) and "obsdata" in document:
        return partial(_of_pyerrors, read_pyerrors(document))
    return partial(read_nested, document)


def _of_pyerrors(contents: Contents, options: Options) -> Contents:
    if options.columns or options.where:
        key = "columns" if options.columns else "where"
        raise InputError(f"{key} has no meaning for a pyerrors file; remove it", (key,))
    return contents


def _blank(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")  # so that errors name the right line


def read_mathematica(text: str) -> Reader:
    for pattern, replacement in RESPELLINGS:
        text = pattern.sub(replacement, text)
    if text.count("{") != text.count("}"):
        raise InputError("its braces do not match: the file is cut off or damaged")
    _, *parts = NAME.split(text)
    if not parts:
        lists = _lists(text)
        return partial(read_nested, lists[0] if len(lists) == 1 else lists)
    tree: dict[str, Any] = {}
    for quoted, plain, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if (name := quoted or plain) in tree:
            raise InputError(f"the name {name} is there twice; save each list under its own")
        if lists := _lists(value):
            tree[name] = lists[0]
    return partial(read_nested, tree)


def _lists(text: str) -> list[Any]:
    """The complete lists in the text, with each number as Python writes it."""
    lists, depth, start = [], 0, 0
    for brace in re.finditer(r"[{}]", text):
        if not depth:
            start = brace.start()
        depth = max(depth + (1 if brace[0] == "{" else -1), 0)
        if depth > DEEPEST:
            raise InputError(f"it is nested deeper than the limit of {DEEPEST} levels")
        if not depth and brace.start() > start:
            quoted = LEAF.sub(lambda leaf: json.dumps(_number(leaf[0])), text[start : brace.end()])
            try:
                lists.append(json.loads(quoted.replace("{", "[").replace("}", "]")))
            except ValueError:
                raise InputError(
                    "its lists lack a comma or an entry; check that the file is complete"
                ) from None
    return lists


def _number(leaf: str) -> str:
    leaf = re.sub(r"\s*([-+*/])\s*", r"\1", leaf.strip()).replace("+-", "-")
    if fraction := FRACTION.fullmatch(leaf):
        return repr(int(fraction[1]) / int(fraction[2]))
    if not leaf.endswith("*I"):
        return leaf
    has_real_part = re.search(r"[\d.][-+]", leaf)
    return ("" if has_real_part else "0" if leaf[0] == "-" else "0+") + leaf[:-2] + "j"
