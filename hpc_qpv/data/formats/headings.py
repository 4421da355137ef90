"""What stands around the samples of a table: their numbers, or signs of several correlators."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpc_qpv.config.fields import shown
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.labels import several_channels
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import CONFIGURATION_NAME, Label, NumberTable

CONFIGURATION = re.compile(
    rf"{CONFIGURATION_NAME}(?:[ _](?:number|no|nr))?[\s=:#_.]*(\d{{1,18}})\b(?![\s,;.]*\d)",
    re.IGNORECASE,
)
"""As in "cfg 1000" or "traj = 1000", but not the header "cfg 0 1 2"."""
MIN_COMPARED = 8
APART = 3
"""In units of the samples' scatter, means this far apart are those of two correlators."""


def with_sections(
    stored: Stored, table: NumberTable, starts: Ints, labels: list[Label], options: Options
) -> Stored:
    """`starts` is the first row of each sample, and `labels` are the columns with no role."""
    headings: list[tuple[Label | None, list[str]]] = [
        (label, [str(label.at(start)) for start in starts])
        for label in labels
        if np.isin(np.flatnonzero(label.cells[1:] != label.cells[:-1]) + 1, starts).all()
    ]
    if table.comments:
        comments = _comments_above(table, starts)
        headings.append((None, _headings(comments)))
        if stored.numbers is None:
            stored = replace(stored, numbers=_numbers(comments))
    notices = list(stored.notices)
    for label, own in headings if options.format != "table" else ():
        if (change := _change(own, stored.values.real)) is None:
            continue
        sample, differs = change
        message = (
            f"{table.place(starts[sample])}: {f'column {label.key}' if label else 'the comment'} "
            f"changes from {shown(own[0])} to {shown(own[sample])}"
        )
        as_one = "if all is one correlator, set format: table"
        if label and differs:
            raise several_channels([label], options, f"; {as_one}")
        remedy = "Choose one with where" if label else "Choose one with key"
        if differs:
            raise InputError(f"{message}, and the numbers change with it. {remedy}; {as_one}")
        message = f"{message}, but all is read as one. {remedy}; {as_one}."
        notices.append(Notice("maybe_several", message))
    return replace(stored, notices=tuple(notices))


def _comments_above(table: NumberTable, starts: Ints) -> list[list[str]]:
    """For each sample, the comments between its first row and the row before."""
    above = defaultdict(list)
    rows = np.searchsorted(table.lines, list(table.comments))
    for row, comment in zip(rows.tolist(), table.comments.values(), strict=True):
        above[row].append(comment.strip())
    return [above.get(start, []) for start in starts.tolist()]


def _numbers(comments: list[list[str]]) -> Ints | None:
    found = [[match[1] for match in map(CONFIGURATION.match, own) if match] for own in comments]
    return np.array([int(own[-1]) for own in found], np.int64) if all(found) else None


def _headings(comments: list[list[str]]) -> list[str]:
    """The comments that each sample stands under, less the file's own preamble."""
    length = next((len(own) for own in comments[1:] if own), 0)
    headings = []
    heading = ""
    for own in (comments[0][-length:], *comments[1:]):
        if own:
            heading = " ".join(CONFIGURATION.sub("", comment) for comment in own).strip()
        headings.append(heading)
    return headings


def _change(headings: Sequence[str], samples: Floats) -> tuple[int, bool] | None:
    """A sample under another heading, and whether the numbers change too.

    A heading may mark another correlator, or only a restarted job.
    """
    groups = defaultdict(list)
    for sample, heading in enumerate(headings):
        groups[heading].append(sample)
    shared = {heading: members for heading, members in groups.items() if len(members) > 1}
    if len(shared) < 2:
        return None
    first, *others = shared
    for heading in others:
        if differ(samples[shared[first]], samples[shared[heading]]):
            return shared[heading][0], True
    return next(((shared[heading][0], False) for heading in others if heading and first), None)


def differ(one: Floats, other: Floats) -> bool:
    if min(len(one), len(other)) < MIN_COMPARED:
        return False
    with np.errstate(all="ignore"):
        scatter = np.maximum(one.std(axis=0), other.std(axis=0))
        apart = np.abs(one.mean(axis=0) - other.mean(axis=0)) > APART * scatter
    return bool(apart.mean() >= 0.25)
