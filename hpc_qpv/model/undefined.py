"""Why a formula has no value, in words: the first operation in it that fails."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.model.graph import ROOT_CELLS, Equation, Graph, Node, Value, ancestors
from hpc_qpv.model.program import compile_equation, compile_program

LIKELY_CAUSES = (
    "no root of solve between its bounds or several, a point outside the range of interp, or an "
    "argument such as a negative one under log"
)
LARGEST_ZETA_ARGUMENT = 50  # as in cython_kernels/special.pxd


def evaluate(graph: Graph, inputs: Mapping[Node, float], values: Sequence[Value]) -> Floats:
    """The numbers of some values, for one set of inputs."""
    program = compile_program(graph, list(inputs), [graph.hold(value) for value in values])
    return program(np.array(list(inputs.values()), float))


def why_undefined(value: Value, numbers_of: Callable[[Sequence[Node]], Floats]) -> str:
    """The cause and a remedy, in whole sentences. `numbers_of` evaluates some nodes."""
    nodes = ancestors([value])
    known = dict(zip(nodes, numbers_of(nodes).tolist() if nodes else (), strict=True))

    def numbers(node: Node) -> list[float]:
        return [known[one] if isinstance(one, Node) else one for one in node.operands]

    while isinstance(value, Node):
        operands = numbers(value)
        if value.operation == "divide" and operands[1] == 0:
            guard = value.operands[1]
            if isinstance(guard, Node) and guard.operation == "within":
                if math.isfinite(numbers(guard)[0]):
                    return outside_range(*numbers(guard))
                value = guard.operands[0]
                continue
        failed = [o for o, x in zip(value.operands, operands, strict=True) if not math.isfinite(x)]
        if not failed:
            return _cause(value, operands)
        value = failed[0]
    return "A constant in it is undefined. Check the formula."


def outside_range(point: float, low: float, high: float) -> str:
    if math.isinf(high):  # the guard on a piece's width
        return "The x of interp must rise from point to point. Put them in order."
    low, high = (round(end, 9) + 0.0 for end in (low, high))
    return (
        f"interp is asked for {point:g}, outside its range from {low:g} to {high:g}, and does not "
        "extrapolate. Stay within the range, or fit a model."
    )


def _cause(node: Node, operands: list[float]) -> str:
    if node.equation:
        return _roots(node.equation, *operands)
    if node.operation == "luscher_zeta":
        return (
            f"luscher_zeta has no value at {operands[0]:g}: it has poles at whole numbers, and is "
            f"computed up to {LARGEST_ZETA_ARGUMENT}. Check q²."
        )
    if node.operation in ("input", "external"):
        return "A number that it starts from is not finite, such as a GEVP's. Check the data."
    call = f"{node.operation}({', '.join(f'{x:g}' for x in operands)})"
    return f"It needs {call}, which is no finite number. Check the formula and its times."


def _roots(equation: Equation, low: float, high: float, *arguments: float) -> str:
    grid = np.linspace(low, high, ROOT_CELLS + 1)
    rows = np.column_stack([grid, np.tile(arguments, (len(grid), 1))])
    found = compile_equation(equation)(rows)[:, 0]
    grid, found = grid[np.isfinite(found)], found[np.isfinite(found)]
    between = f"between {low:g} and {high:g}"
    if not len(grid):
        return f"The formula in solve is undefined everywhere {between}. Check it and the bounds."
    signs = np.sign(found)
    middles = (grid[1:] + grid[:-1])[signs[1:] * signs[:-1] < 0] / 2
    places = np.sort(np.append(middles, grid[signs == 0]))
    listed = ", ".join(f"{place:.3g}" for place in places[:4]) + ", …" * (len(places) > 4)
    if len(places) > 1:
        return (
            f"solve needs exactly one root {between}, but its formula changes sign several times, "
            f"near {listed}. Narrow the bounds to the root that you mean."
        )
    if len(places):
        return (
            f"solve finds no root {between}: near {listed} its formula changes sign at a pole or "
            "a jump. Move the bounds."
        )
    return (
        f"solve finds no root {between}, where its formula stays between {found.min():.3g} and "
        f"{found.max():.3g}. Widen the bounds, or check the formula."
    )
