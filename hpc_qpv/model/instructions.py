"""From the nodes of a graph to the few kinds of instruction that the kernel runs."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpc_qpv.core.arrays import Ints
from hpc_qpv.model.graph import Graph, Node, Value, ancestors
from hpc_qpv.model.points import Numbers, widths

_SHORTEST_HYPERBOLIC_LADDER = 4


class Ladder(NamedTuple):
    """exp(c × base) for several c. Where they are evenly spaced, each is the one before it times a
    constant rung."""

    factors: tuple[float, ...]
    """The factors whose exponentials are computed: the rungs', and the c that begin a ladder."""

    steps: Ints
    """For each c: its index, that of the one before it or −1, its factor's, and its height."""


class Instruction(NamedTuple):
    operation: str
    """Every sum and product is a multiply_add."""

    operands: tuple[Value, ...]
    ladder: Ladder | None = None
    """Over the points, where the operands are the exponentials of its factors."""


def instructions_for(
    graph: Graph, results: Sequence[Value]
) -> tuple[dict[Node, Instruction], dict[Value, int]]:
    """What computes the results, each instruction after those that it reads; and the number of
    points of each node that differs between them."""
    nodes = ancestors(results)
    width = widths(nodes)
    readers = Counter([*results, *(operand for node in nodes for operand in node.operands)])
    replaced = _hyperbolic_functions(graph, nodes, width)
    if replaced:
        parts = [value for one in replaced.values() for value in one.operands]
        nodes += ancestors(parts, known=set(nodes))
        width = widths(nodes)
    exponentials = [node for node in nodes if node.operation == "exp"]
    replaced |= _ladders(graph, exponentials) | _ladders_over_points(graph, exponentials, width)

    found: dict[Node, Instruction] = {}
    pending: list[tuple[Value, Instruction | None]] = [(value, None) for value in results[::-1]]
    while pending:
        node, instruction = pending.pop()
        if not isinstance(node, Node) or not node.operands or node in found:
            continue
        if instruction:
            found[node] = instruction
            for operand in instruction.operands:
                if operand in width:
                    width[node] = width[operand]
        else:
            instruction = replaced.get(node) or _instruction(node, readers)
            pending.append((node, instruction))
            pending += [(operand, None) for operand in instruction.operands]
    return found, width


def _instruction(node: Node, readers: Counter[Value]) -> Instruction:
    """A product that only one sum reads is folded into that sum."""
    if node.operation == "multiply":
        return Instruction("multiply_add", (*node.operands, 0.0))
    if node.operation != "add":
        return Instruction(node.operation, node.operands)
    for term, other in (node.operands[::-1], node.operands):
        if isinstance(term, Node) and term.operation == "multiply" and readers[term] == 1:
            return Instruction("multiply_add", (*term.operands, other))
    return Instruction("multiply_add", (1.0, *node.operands))


@lru_cache(maxsize=256)
def _ladder(multiples: tuple[float, ...]) -> Ladder:
    factors: dict[float, int] = {}
    steps: dict[int, tuple[int, int, int, int]] = {}
    for is_positive in (True, False):
        # Away from zero, so that a product overflows or vanishes only where exp does.
        own = [i for i, c in enumerate(multiples) if (c > 0) == is_positive]
        own.sort(key=lambda i: abs(multiples[i]))
        spacings = Counter(multiples[j] - multiples[i] for i, j in pairwise(own))
        for before, index in pairwise([-1, *own]):
            rung = multiples[index] - multiples[before]
            if before >= 0 and spacings[rung] > 1 and abs(rung) < abs(multiples[index]):
                place = factors.setdefault(rung, len(factors))
                steps[index] = index, before, place, steps[before][3] + 1
            else:
                steps[index] = index, -1, factors.setdefault(multiples[index], len(factors)), 0
    return Ladder(tuple(factors), np.array(list(steps.values())))


def _ladders(graph: Graph, exponentials: Sequence[Node]) -> dict[Node, Instruction]:
    """Find ladders among separate nodes, such as those of points that were written one by one."""
    replaced: dict[Node, Instruction] = {}
    for (base, _), family in _families(exponentials, "exp").items():
        if len(family) > 2:
            ladder, nodes = _ladder(tuple(family)), list(family.values())
            for index, before, place, _ in ladder.steps.tolist():
                if before >= 0:
                    rung = graph.call("exp", graph.multiply(ladder.factors[place], base))
                    replaced[nodes[index]] = Instruction("multiply_add", (nodes[before], rung, 0.0))
    return replaced


def _ladders_over_points(
    graph: Graph, exponentials: Sequence[Node], width: Mapping[Value, int]
) -> dict[Node, Instruction]:
    replaced: dict[Node, Instruction] = {}
    for node in exponentials:
        if found := _over_points(node, width):
            ladder = _ladder(tuple(found[0].values.tolist()))
            if 2 * len(ladder.factors) <= len(ladder.steps) + 2:
                parts = (graph.call("exp", graph.multiply(c, found[1])) for c in ladder.factors)
                replaced[node] = Instruction("ladder", tuple(parts), ladder)
    return replaced


def _hyperbolic_functions(
    graph: Graph, nodes: Sequence[Node], width: Mapping[Value, int]
) -> dict[Node, Instruction]:
    """cosh and sinh at many times are cheapest as two ladders of exponentials."""
    replaced: dict[Node, Instruction] = {}
    for function, sign in (("cosh", 1.0), ("sinh", -1.0)):
        for family in _families(nodes, function).values():
            for node in family.values():
                if len(family) >= _SHORTEST_HYPERBOLIC_LADDER or _over_points(node, width):
                    (argument,) = node.operands
                    falling = graph.call("exp", graph.multiply(-1.0, argument))
                    operands = (0.5, graph.call("exp", argument), graph.multiply(sign / 2, falling))
                    replaced[node] = Instruction("multiply_add", operands)
    return replaced


def _over_points(call: Node, width: Mapping[Value, int]) -> tuple[Numbers, Value] | None:
    """c and the base, for a call on c × base in which only c differs between the points."""
    match call.operands:
        case (Node("multiply", (Numbers() as factor, base)),) if base not in width:
            return factor, base
    return None


def _families(nodes: Sequence[Node], function: str) -> dict[tuple[Value, bool], dict[float, Node]]:
    """The calls of a function on c × base, by the base and the sign of c, and then by c."""
    families: dict[tuple[Value, bool], dict[float, Node]] = defaultdict(dict)
    for node in nodes:
        if node.operation == function:
            factor, base = _as_multiple(node.operands[0])
            families[base, factor > 0][factor] = node
    return families


def _as_multiple(value: Value) -> tuple[float, Value]:
    if isinstance(value, Node) and value.operation == "multiply":
        factor, base = value.operands
        if not isinstance(factor, Node):
            return factor, base
    return 1.0, value
