"""The cubic spline of `interp`, written into a graph, so that it has exact derivatives.

Its ends are "not a knot", as in SciPy's CubicSpline: the first two pieces are one cubic, and so
are the last two. See de Boor, A Practical Guide to Splines, chapter IV.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

from hpc_qpv.model.graph import Graph, Value

_ROUNDING = 1e-12
"""A point this share of the range beyond an end still counts as on it."""


def is_in_range(first: float, last: float, point: float) -> bool:
    margin = _ROUNDING * (last - first)
    return first - margin <= point < last + margin


def spline(graph: Graph, x: Sequence[Value], y: Sequence[Value], point: Value) -> Value:
    """The spline through the knots (x, y). NaN outside their range, or if x does not rise."""
    add, subtract, multiply, divide = graph.add, graph.subtract, graph.multiply, graph.divide
    widths = [subtract(right, left) for left, right in pairwise(x)]
    widths = [divide(width, graph.within(width, 0.0, math.inf)) for width in widths]
    chords = [divide(subtract(b, a), h) for (a, b), h in zip(pairwise(y), widths, strict=True)]
    curvatures = _curvatures(graph, widths, chords)
    pieces = [
        (
            x[i],
            y[i],
            subtract(chords[i], multiply(divide(widths[i], 6.0), add(multiply(2.0, left), right))),
            multiply(0.5, left),
            divide(subtract(right, left), multiply(6.0, widths[i])),
        )
        for i, (left, right) in enumerate(pairwise(curvatures))
    ]
    margin = multiply(_ROUNDING, subtract(x[-1], x[0]))
    edges = [subtract(x[0], margin), *x[1:-1], add(x[-1], margin)]
    chosen = [graph.within(point, low, high) for low, high in pairwise(edges)]
    start, *coefficients = (
        reduce(add, map(multiply, chosen, column)) for column in zip(*pieces, strict=True)
    )
    offset = subtract(point, start)
    value = reduce(lambda higher, own: add(multiply(higher, offset), own), coefficients[::-1])
    return divide(value, graph.within(point, edges[0], edges[-1]))  # 0 / 0 outside


def _curvatures(graph: Graph, h: Sequence[Value], chords: Sequence[Value]) -> list[Value]:
    """The second derivative at each knot, from the widths and the slopes of the pieces."""
    add, subtract, multiply, divide = graph.add, graph.subtract, graph.multiply, graph.divide
    if len(h) == 1:
        return [0.0, 0.0]
    spans = [add(left, right) for left, right in pairwise(h)]
    bends = [
        divide(multiply(6.0, subtract(right, left)), span)
        for (left, right), span in zip(pairwise(chords), spans, strict=True)
    ]
    if len(h) == 2:
        return [divide(bends[0], 3.0)] * 3
    # The slope is continuous at each inner knot: below × M[i−1] + 2 M[i] + above × M[i+1] = bend.
    below = [divide(width, span) for width, span in zip(h, spans, strict=False)]
    above = [subtract(1.0, one) for one in below]
    diagonal: list[Value] = [2.0] * len(spans)
    first, last = divide(h[0], h[1]), divide(h[-1], h[-2])
    diagonal[0], above[0] = add(2.0, first), subtract(1.0, first)
    diagonal[-1], below[-1] = add(2.0, last), subtract(1.0, last)
    for i in range(1, len(spans)):
        factor = divide(below[i], diagonal[i - 1])
        diagonal[i] = subtract(diagonal[i], multiply(factor, above[i - 1]))
        bends[i] = subtract(bends[i], multiply(factor, bends[i - 1]))
    inner = [divide(bends[-1], diagonal[-1])]
    for i in range(len(spans) - 2, -1, -1):
        inner.insert(0, divide(subtract(bends[i], multiply(above[i], inner[0])), diagonal[i]))

    def continued(near: Value, far: Value, ratio: Value) -> Value:
        return add(near, multiply(ratio, subtract(near, far)))

    return [continued(inner[0], inner[1], first), *inner, continued(inner[-1], inner[-2], last)]
