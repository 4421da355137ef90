"""Where the steps of a project and the arrows between them are drawn, in pixels.

A step stands one column to the right of the last step that it needs. An arrow that skips a
column gets a lane of its own there, so that it never passes behind a box.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean

from hpc_qpv.report.project_steps import STATES, Run, Steps, states, tally

WIDTH, HEIGHT = 160, 62
_COLUMN_GAP, _ROW_GAP, _LANE = 52, 14, 6
_MARGIN = 2
_LONGEST_NAME = 16

_Slot = tuple[str, int]
"""A step and a column: the step's box, or further right the lane of its arrows."""


@dataclass(frozen=True)
class Box:
    step: str
    x: float
    y: float
    runs: Sequence[Run]

    @property
    def label(self) -> str:
        is_long = len(self.step) > _LONGEST_NAME
        return f"{self.step[: _LONGEST_NAME - 8]}…{self.step[-7:]}" if is_long else self.step

    @property
    def state(self) -> str:
        """The least favourable of its rows'."""
        return next(iter(states(self.runs)))

    @property
    def remark(self) -> str:
        count, size = states(self.runs)[self.state], len(self.runs)
        if size == 1:
            return self.state
        return f"{count:,} of {size:,} {self.state}"

    @property
    def tooltip(self) -> str:
        statuses = tally(Counter(run.status for run in self.runs))
        return f"{self.step}: {tally(states(self.runs))} ({statuses})"

    @property
    def bar(self) -> Iterator[tuple[str, float, float]]:
        """For each state of its rows, the start and the length of its share of the box's width."""
        start = 0.0
        for state, count in states(self.runs).items():
            length = WIDTH * count / len(self.runs)
            yield state, round(start, 1), round(length, 1)
            start += length


@dataclass(frozen=True)
class Graph:
    boxes: list[Box]
    arrows: list[tuple[str, bool]]
    """Each SVG path, and whether it ends at a box."""
    width: float
    height: float
    box_size = WIDTH, HEIGHT
    tones = STATES


def graph_of(steps: Steps) -> Graph:
    needs = {step: steps.needs(step) for step in steps.rows}
    column = _columns(needs)
    links: dict[tuple[_Slot, _Slot], None] = {}
    for step, own in needs.items():
        for source in (one for one in own if column[one] < column[step]):
            way = [(source, index) for index in range(column[source], column[step])]
            links |= dict.fromkeys(pairwise([*way, (step, column[step])]))
    middle, height = _middles(column, list(links))

    def left(index: int) -> int:
        return _MARGIN + index * (WIDTH + _COLUMN_GAP)

    arrows = []
    for start, end in links:
        x, bend, is_box = left(end[1]), left(end[1]) - _COLUMN_GAP / 2, end[0] != start[0]
        path = f"M{x - _COLUMN_GAP} {middle[start]}C{bend} {middle[start]} {bend - 7} {middle[end]}"
        arrows.append((f"{path} {x - 7} {middle[end]}" + f"H{x + WIDTH}" * (not is_box), is_box))
    boxes = [
        Box(step, left(column[step]), middle[step, column[step]] - HEIGHT / 2, runs)
        for step, runs in steps.rows.items()
    ]
    return Graph(boxes, arrows, left(max(column.values())) + WIDTH + _MARGIN, height)


def _columns(needs: dict[str, list[str]]) -> dict[str, int]:
    """Rows form no cycle, but their steps may: a row of a step can need another of its rows."""
    forward: dict[str, list[str]] = {step: [] for step in needs}
    reached: dict[str, set[str]] = {step: {step} for step in needs}
    for step, own in needs.items():
        for source in (one for one in own if step not in reached[one]):
            forward[step].append(source)
            for others in (others for others in reached.values() if step in others):
                others |= reached[source]
    column: dict[str, int] = {}
    for step in TopologicalSorter(forward).static_order():
        column[step] = 1 + max((column[source] for source in forward[step]), default=-1)
    return {step: column[step] for step in needs}


def _middles(
    column: dict[str, int], links: list[tuple[_Slot, _Slot]]
) -> tuple[dict[_Slot, float], float]:
    """Each column is centred, and sorted by where its arrows come from, so that few cross."""
    sources: dict[_Slot, list[_Slot]] = {slot: [] for slot in column.items()}
    for start, end in links:
        sources.setdefault(end, []).append(start)
    middle: dict[_Slot, float] = {}
    tallest = 0
    for index in range(max(column.values()) + 1):
        slots = [slot for slot in sources if slot[1] == index]
        slots.sort(key=lambda slot: fmean([middle[one] for one in sources[slot]] or [0]))
        sizes = [HEIGHT if column[step] == index else _LANE for step, _ in slots]
        total = sum(sizes) + _ROW_GAP * (len(slots) - 1)
        top, tallest = -total / 2, max(tallest, total)
        for slot, size in zip(slots, sizes, strict=True):
            middle[slot] = top + size / 2
            top += size + _ROW_GAP
    height = tallest + 2 * _MARGIN
    return {slot: y + height / 2 for slot, y in middle.items()}, height
