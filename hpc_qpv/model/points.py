"""A formula written once for all its points, with t and the coordinates as arrays of constants.

Whatever depends only on those arrays folds into another array. The formula is then differentiated
and laid out once, and only its finished instructions are repeated for each point.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.model.graph import FOLDED_FUNCTIONS, Graph, Node, Value, ancestors, fold


@dataclass(eq=False, slots=True, kw_only=True)
class Numbers(Node):
    """A constant that differs from point to point."""

    values: Floats


@dataclass(eq=False, slots=True, kw_only=True)
class AtPoint(Node):
    """Its operand at one point. It can only be an output."""

    point: int


class _NeedsNumbers(Exception):
    """The formula has to be written point by point."""


class PointsGraph(Graph):
    def __init__(self) -> None:
        super().__init__()
        self._special: set[int] = set()
        """The points at which an array is not finite, or is a factor of zero."""

    def at_points(
        self, write: Callable[[Mapping[str, Value]], Value], given: Mapping[str, Floats]
    ) -> dict[int, Value]:
        """What `write` gives for the arrays `given`, by point.

        It lacks the points at which a term would drop out, as its derivative might be 0/0. It is
        empty if the formula needs a plain number, as for an index. Write those points one by one.
        """
        self._special = set()
        with suppress(InputError, _NeedsNumbers), np.errstate(all="ignore"):
            value = write({name: self._numbers(values) for name, values in given.items()})
            count, varies = len(next(iter(given.values()))), bool(widths(ancestors([value])))
            points = [point for point in range(count) if point not in self._special]
            return {point: self._at(value, point) if varies else value for point in points}
        return {}

    def add(self, a: Value, b: Value) -> Value:
        if _fold_together(a, b):
            return self._numbers(_values(a) + _values(b))
        return super().add(a, b)

    def multiply(self, a: Value, b: Value) -> Value:
        if _fold_together(a, b):
            return self._numbers(_values(a) * _values(b))
        factor, other = (b, a) if _is_constant(b) else (a, b)
        if not _is_constant(factor) or not isinstance(other, Node):
            return super().multiply(a, b)
        if other.operation == "multiply" and _is_constant(other.operands[0]):
            return self.multiply(self.multiply(factor, other.operands[0]), other.operands[1])
        if not isinstance(factor, Numbers):
            return super().multiply(a, b)
        if not factor.values.all():
            self._special.update(np.flatnonzero(factor.values == 0).tolist())
        return self._apply("multiply", factor, other)

    def divide(self, a: Value, b: Value) -> Value:
        if _fold_together(a, b):
            return self._numbers(np.divide(_values(a), _values(b)))
        if isinstance(b, Numbers):
            return self.multiply(a, self.divide(1.0, b))
        return super().divide(a, b)

    def power(self, base: Value, exponent: Value) -> Value:
        if _fold_together(base, exponent):
            return self._at_each(math.pow, base, exponent)
        if isinstance(exponent, Numbers):  # a whole power also takes a negative base
            raise _NeedsNumbers
        return super().power(base, exponent)

    def call(self, function: str, x: Value) -> Value:
        if isinstance(x, Numbers) and function in FOLDED_FUNCTIONS:
            return self._at_each(FOLDED_FUNCTIONS[function], x)
        return super().call(function, x)

    def of_constants(self, function: Callable[..., float], *values: Value) -> Value | None:
        if _fold_together(*values):
            return self._at_each(function, *values)
        return super().of_constants(function, *values)

    def within(self, x: Value, low: Value, high: Value) -> Value:
        if isinstance(x, Numbers):
            raise _NeedsNumbers
        return super().within(x, low, high)

    def _node(self, key: Hashable, operation: str, operands: tuple[Value, ...]) -> Node:
        if operation in ("root", "besselk", "luscher_zeta") and _fold_together(*operands):
            raise _NeedsNumbers  # or else every replica would compute these constants
        return super()._node(key, operation, operands)

    def _at_each(self, function: Callable[..., float], *constants: Value) -> Value:
        columns = [
            one.values.tolist() if isinstance(one, Numbers) else repeat(one) for one in constants
        ]
        return self._numbers(np.array(list(map(partial(fold, function), *columns))))

    def _numbers(self, values: Floats | float) -> Value:
        array = np.asarray(values, float)
        if not (is_finite := np.isfinite(array)).all():
            self._special.update(np.flatnonzero(~is_finite).tolist())
        if (node := self._nodes.get(key := array.tobytes())) is None:
            if (array == array[0]).all():
                return float(array[0])
            node = self._nodes[key] = Numbers("numbers", (), len(self._nodes), values=array)
        return node

    def _at(self, value: Value, point: int) -> Value:
        if isinstance(value, Numbers):
            return float(value.values[point])
        node = AtPoint("at_point", (value,), len(self._nodes), point=point)
        return self._nodes.setdefault((value, point), node)


def whole_and_point(output: Value) -> tuple[Value, int]:
    """The value for all points that is behind an output, and the output's place in it."""
    return (output.operands[0], output.point) if isinstance(output, AtPoint) else (output, 0)


def widths(nodes: Iterable[Node]) -> dict[Value, int]:
    """The number of points, for the nodes that differ between them. Operands must come first."""
    found: dict[Value, int] = {}
    for node in nodes:
        if isinstance(node, Numbers):
            found[node] = len(node.values)
        for operand in node.operands:
            if operand in found:
                found[node] = found[operand]
    return found


def _is_constant(value: Value) -> bool:
    return type(value) is not Node


def _fold_together(*values: Value) -> bool:
    kinds = set(map(type, values))
    return Node not in kinds and Numbers in kinds


def _values(constant: Value) -> Floats | float:
    if isinstance(constant, Numbers):
        return constant.values
    assert not isinstance(constant, Node)
    return constant
