"""A scan seen along one of its axes: its lines of fits, and where they are drawn."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from hpc_qpv.analyses.scan.summary import FittedPoint, Label, ScanSummary
from hpc_qpv.analyses.scan.verdict import is_withheld
from hpc_qpv.core.arrays import Flags, Floats
from hpc_qpv.report.outline import Number
from hpc_qpv.report.scan_tables import is_number, setting_text, where_text
from hpc_qpv.report.significance import leading, p_number
from hpc_qpv.report.style import COLOURS, label, whole_numbers

BLOCKING = ("block", "bin")


@dataclass(frozen=True)
class Line:
    """The fits that differ in one setting only."""

    where: Label
    points: Sequence[FittedPoint]
    x: Floats
    colour: Any
    label: str

    def estimates(self, name: str) -> Floats:
        """Rows of values and quoted errors, with NaN where a fit lacks the quantity."""
        found = (point.estimates.get(name) for point in self.points)
        return np.array([(q.value, q.quoted_error) if q else (np.nan, np.nan) for q in found]).T

    @cached_property
    def p_values(self) -> Floats:
        """Rows of the recommended p, its error, and whether it is a limit."""
        numbers = [p_number(leading(one.p)) if one.p else Number(np.nan) for one in self.points]
        rows = [(p.value, (0.0, *p.errors)[-1], bool(p.relation)) for p in numbers]
        return np.array(rows, float).T

    @cached_property
    def withheld(self) -> Flags:
        return np.array([is_withheld(point) for point in self.points])


@dataclass(frozen=True)
class Sweep:
    """A scan, seen along one of its axes."""

    scan: ScanSummary
    axis: str

    @cached_property
    def values(self) -> list[Any]:
        found = (point.settings[self.axis] for point in self.scan.points)
        values = list({setting_text(value): value for value in found}.values())
        return sorted(values) if all(map(is_number, values)) else values

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.values))

    @cached_property
    def is_logarithmic(self) -> bool:
        if not self.is_numeric or self.values[0] <= 0 or len(self.values) < 3:
            return False
        steps = np.diff(self.values)
        return bool(steps[-1] > 3 * steps[0])

    def position(self, value: Any, shift: float = 0.0) -> float:
        """Where a value is drawn, moved aside by `shift` of the least step between values."""
        if not self.is_numeric:
            return self.values.index(value) + shift
        if self.is_logarithmic:
            return value * np.exp(shift * np.diff(np.log(self.values)).min())
        return value + shift * min(np.diff(self.values), default=1.0)

    @cached_property
    def lines(self) -> list[Line]:
        groups = defaultdict(list)
        for point in self.scan.fits:
            groups[where_text(self._others(point))].append(point)
        return [self._line(points, k, len(groups)) for k, points in enumerate(groups.values())]

    def dress(self, axes: Axes) -> None:
        axes.set_xlabel(label(self.axis))
        if not self.is_numeric:
            texts = [label(setting_text(value)) for value in self.values]
            slanted = sum(map(len, texts)) > 40
            axes.set_xticks(range(len(texts)), texts, rotation=25 * slanted)
            axes.set_xlim(-0.5, len(texts) - 0.5)
        elif self.is_logarithmic:
            axes.set_xscale("log")
            if len(self.values) <= 10 and self.axis in BLOCKING:
                axes.set_xticks(self.values, [str(value) for value in self.values])
                axes.xaxis.set_minor_locator(NullLocator())
        elif all(isinstance(value, int) for value in self.values):
            whole_numbers(axes)

    def _others(self, point: FittedPoint) -> Label:
        return {axis: value for axis, value in point.settings.items() if axis != self.axis}

    def _line(self, points: list[FittedPoint], number: int, count: int) -> Line:
        points = sorted(points, key=lambda point: self.position(point.settings[self.axis]))
        shift = (number - (count - 1) / 2) * min(0.12, 0.7 / count)
        x = np.array([self.position(point.settings[self.axis], shift) for point in points])
        where = self._others(points[0])
        text = ", ".join(label(where_text({axis: value})) for axis, value in where.items())
        if count <= len(COLOURS):
            return Line(where, points, x, COLOURS[number], text)
        # Too many to tell apart: shades in their order, with a few of them named.
        is_named = number in np.linspace(0, count - 1, 4).round()
        colour = matplotlib.colormaps["viridis"](0.9 * number / (count - 1))
        return Line(where, points, x, colour, text if is_named else "")
