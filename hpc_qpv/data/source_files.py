"""Several files for one configuration: the marks {source} and {source_time} in a glob."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpc_qpv.config.measured import SOURCE, SOURCE_TIME, MeasuredEntry
from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.axes import Slice
from hpc_qpv.data.formats.stored import Stored, about
from hpc_qpv.data.source_time import check_aligned, check_boundary, shifted

MARK = re.compile(f"{re.escape(SOURCE)}|{re.escape(SOURCE_TIME)}")

_TOKEN = re.compile(rf"{MARK.pattern}|\[[^\]]+\]|.", re.DOTALL)
_MEANING = {SOURCE: "([^/]+?)", SOURCE_TIME: "(?<![0-9])([0-9]{1,9})", "*": "[^/]*", "?": "[^/]"}

Read = dict[Path, tuple[Stored, Slice]]


def marks_in(pattern: str, path: Path) -> re.Match[str] | None:
    """The match has a group for each mark. None without marks, or where the name does not fit."""

    def meaning(token: str) -> str:
        # The glob has already checked a set of characters.
        return _MEANING.get(token) or (re.escape(token) if len(token) == 1 else "[^/]")

    if not MARK.search(pattern):
        return None
    tokens = _TOKEN.findall(str(Source().resolve(pattern)))
    return re.search(f"(?<![^/]){''.join(map(meaning, tokens))}$", str(path))


def by_configuration(read: Read, pattern: str, entry: MeasuredEntry) -> tuple[Read, list[Notice]]:
    """The mean of the files that differ only in the marks, under a name that has the marks."""
    marks = MARK.findall(pattern)
    groups: dict[Path, list[Path]] = defaultdict(list)
    sources = {}
    for path in read:
        match, name = marks_in(pattern, path), str(path)
        assert match
        for group, mark in reversed([*enumerate(marks, 1)]):
            name = name[: match.start(group)] + mark + name[match.end(group) :]
        groups[Path(name)].append(path)
        if SOURCE_TIME in marks:
            sources[path] = int(match[marks.index(SOURCE_TIME) + 1])
    for first, *others in groups.values():
        for path in others:
            _check_alike(path, first, read)
    notices = _check_counts(groups) + _check_times(read, groups, sources, entry)
    means = {}
    for key, paths in sorted(groups.items()):
        parts = [_from_source(path, read[path][1], sources.get(path), entry) for path in paths]
        with np.errstate(all="ignore"):
            samples = np.mean([part.samples for part in parts], axis=0)
        own = tuple(notice for part in parts for notice in part.notices)
        means[key] = read[paths[0]][0], replace(parts[0], samples=samples, notices=own)
    return means, notices


def _from_source(path: Path, part: Slice, source: int | None, entry: MeasuredEntry) -> Slice:
    if source is None:
        return part
    with about(path):
        if len(part.times) != (entry.period or len(part.times)):
            message = f"it holds {len(part.times)} times, but a shift needs all {entry.period}"
            raise InputError(f"{message}. Check period", ("period",))
        samples, times = shifted(part.samples, part.times, np.array([source]), entry, "file")
    return replace(part, samples=samples, times=times, extent=times, coordinate=None)


def _check_alike(path: Path, first: Path, read: Read) -> None:
    def layout(stored: Stored, part: Slice) -> dict[str, object]:
        numbers = None if stored.numbers is None else stored.numbers.tolist()
        return {
            "times": part.extent.tolist(),
            "configurations": (len(part.samples), numbers, list(stored.chains)),
            "correlator under that key": stored.description,
        }

    ours, theirs = layout(*read[path]), layout(*read[first])
    if differing := [what for what in ours if ours[what] != theirs[what]]:
        raise InputError(
            f"{path} and {first} are to be averaged, but differ in their {differing[0]}. One may "
            "be cut off; complete it, or narrow the pattern",
            ("file",),
        )


def _check_counts(groups: dict[Path, list[Path]]) -> list[Notice]:
    counts = Counter(map(len, groups.values()))
    usual = counts.most_common(1)[0][0]
    odd = [name for name, paths in groups.items() if len(paths) != usual]
    if not odd:
        return []
    message = (
        f"most configurations have {usual} files, but {len(odd)} have another number; "
        f"{odd[0].name} has {len(groups[odd[0]])}. Each is the mean of its own files and counts "
        "equally, so errors stay valid. Check whether files are missing."
    )
    return [Notice("sources_uneven", message)]


def _check_times(
    read: Read, groups: dict[Path, list[Path]], sources: dict[Path, int], entry: MeasuredEntry
) -> list[Notice]:
    if not sources:
        first = np.array(
            [read[path][1].samples.mean(axis=0) for path in next(iter(groups.values()))]
        )
        return check_aligned(first, f"{SOURCE_TIME} in the pattern")
    parts = [part.samples for _, part in read.values()]
    if len({samples.shape[1] for samples in parts}) > 1:
        return []  # this is refused later
    times = np.repeat(list(sources.values()), [len(samples) for samples in parts])
    return check_boundary(np.concatenate(parts), times, entry)
