"""The XML of Chroma and of Grid and Hadrons, where an array is a run of elements named elem."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.dialect import is_data, respell
from hpc_qpv.data.formats.nested import stored_lists
from hpc_qpv.data.formats.stored import Contents, Options, Reader, Stored

DEEPEST = 64
ITEMS = {"elem", "tensor"}
SIZES = {"rank", "dim"}
"""The tags that precede the elements of a Grid tensor."""
CORRELATORS = {"corr", "mesprop", "barprop"}
BOOKKEEPING = {"Input", "Config_info", "ProgramInfo", "Observables", "Forward_prop_headers"}
DESCRIBING = (
    *("gamma_snk", "gamma_src", "gamma_value", "baryon_num", "sink_mom"),
    *("source_particle", "sink_particle", "Mass_1", "Mass_2"),
)
MIN_TIMES = 4
"""The shortest array that is read as data, unless its name is that of a correlator."""

Found = tuple[str, Element, tuple[str, ...]]
"""A path, the array there, and what the elements around it say of it."""


def read_xml(text: str) -> Reader:
    if "<!DOCTYPE" in text:
        raise InputError("it has a DOCTYPE, whose entities are never expanded here; remove it")
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        joined = "; give each configuration a file, and a glob" * ("junk after" in str(error))
        raise InputError(f"the XML is cut off or damaged: {error}{joined}") from None
    if root.tag.lower() == "observables" and {"dobs", "pobs"} & {child.tag for child in root}:
        raise InputError(
            "it is dobs or pobs XML, which is not read here. Load it with pyerrors.input.dobs "
            "(read_dobs or read_pobs) and save it with pyerrors.input.json.dump_to_json"
        )
    return partial(_contents, sorted(_arrays(root, "", (), 0), key=_rank))


def _contents(arrays: list[Found], options: Options) -> Contents:
    readers = {found[0]: partial(_stored, found, options) for found in arrays}
    return Contents.of_parts(readers, {path: facts for path, _, facts in arrays})


def _rank(found: Found) -> tuple[bool, bool]:
    """Correlators come before other arrays, and those at rest first."""
    moving = any(fact.startswith("sink_mom=") and fact[9:].strip("0,") for fact in found[2])
    return found[1].tag not in CORRELATORS, moving


def _arrays(parent: Element, path: str, facts: tuple[str, ...], depth: int) -> Iterator[Found]:
    if depth > DEEPEST:
        raise InputError(f"it is nested deeper than the limit of {DEEPEST} levels")
    facts += tuple(
        f"{child.tag}={','.join((child.text or '').split())}"
        for child in parent
        if child.tag in DESCRIBING and not len(child)
    )
    counts, seen = Counter(child.tag for child in parent), Counter[str]()
    for child in parent:
        name = child.tag if counts[child.tag] == 1 else f"{child.tag}_{seen[child.tag]}"
        if child.tag == "elem":
            name = str(seen[child.tag])
        seen[child.tag] += 1
        if _is_array(child):
            yield path + name, child, facts
        elif child.tag not in BOOKKEEPING:
            yield from _arrays(child, f"{path}{name}/", facts, depth + 1)


def _items(element: Element) -> list[Element]:
    items = [child for child in element if child.tag not in SIZES]
    return items if all(item.tag in ITEMS for item in items) else []


def _is_array(element: Element) -> bool:
    """Judged by its first number. Short or whole arrays are settings, unless named otherwise."""
    inner, count = element, 1
    for _ in range(DEEPEST):
        if not (items := _items(inner)):
            break
        inner, count = items[0], count * len(items)
    if len(inner):
        is_complex = [child.tag for child in inner] == ["re", "im"]
        return is_complex and (element.tag in CORRELATORS or count >= MIN_TIMES)
    text = inner.text or ""
    if element.tag not in CORRELATORS:
        is_whole = not any(mark in "".join(element.itertext()) for mark in ".(")
        if is_whole or count * len(text.split()) < MIN_TIMES:
            return False
    return is_data(text)


def _stored(found: Found, options: Options) -> Stored:
    _, element, facts = found
    lists = _lists(element, DEEPEST)
    stored = stored_lists(lists if isinstance(lists, list) else [lists], options)
    if len(stored.values.shape) == 1:
        stored = replace(stored, has_configurations=False)
    return replace(stored, description=" ".join(facts))


def _lists(element: Element, depth: int) -> Any:
    """Grid writes a complex number as (re,im), and Chroma as two elements."""
    if (items := _items(element)) and depth:
        return [_lists(item, depth - 1) for item in items]
    text = element.text or ""
    if len(element):
        text = f"({element.findtext('re')},{element.findtext('im')})"
    numbers = respell(text).split()
    return numbers[0] if len(numbers) == 1 else numbers
