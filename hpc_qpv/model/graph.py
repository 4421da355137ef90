"""Expressions as a shared graph, with exact derivatives.

A formula is written out with t a constant; see also points.py. So whatever depends only on t
folds into a constant, and equal subexpressions are one node even across correlators.
"""

import heapq
import math
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

FOLDED_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "erf")},
    **{name: getattr(math, name) for name in ("sinh", "cosh", "tanh", "asinh", "atanh")},
    **{name: getattr(math, name) for name in ("asin", "acos", "atan")},
    "abs": abs,
    "sign": lambda x: math.copysign(1.0, x),
}
"""What Python can evaluate for a constant argument. The rest is left to the kernel."""
RESERVED_NAMES = ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh", "tanh", "acosh")
FUNCTION_NAMES = (
    *RESERVED_NAMES,
    *("abs", "tan", "asin", "acos", "atan", "asinh", "atanh", "erf", "luscher_zeta"),
)
"""The functions of one argument. An unreserved name is a function only where it is called."""
ROOT_CELLS = 64
"""A root's interval is searched for changes of sign in this many equal parts."""
_LARGEST_MULTIPLIED_POWER = 64


@dataclass(eq=False, slots=True)
class Node:
    operation: str
    operands: tuple["Value", ...]
    serial: int
    """Larger than that of any operand."""

    equation: "Equation | None" = None
    """For a root, its equation. The operands are the two bounds, then the equation's arguments."""


Value = Node | float
Gradient = dict[Node, Value]


@dataclass(frozen=True, eq=False)
class Equation:
    """A value that is to be zero, in a graph of its own."""

    graph: "Graph"
    inputs: list[Node]
    """The unknown, and then the arguments: the largest parts that do not depend on it."""

    value: Value


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._slopes: dict[Node, Gradient] = {}
        """By the nearest inputs or nodes of several variables: exp(-E*t) has just one, by E."""
        self._gradients: dict[Node, Gradient] = {}
        self._equations: dict[tuple[Node, Value], tuple[Equation, list[Node]]] = {}
        self._root_slopes: dict[Node, list[Value]] = {}
        self._open_roots = 0

    def input(self, name: Hashable) -> Node:
        node = self._node(("input", name), "input", ())
        self._slopes[node] = {node: 1.0}
        return node

    def external(self, gradient: Gradient) -> Node:
        """A value that Python code supplies, with its derivatives."""
        node = self._node(("external", len(self._nodes)), "external", ())
        self._slopes[node] = gradient
        return node

    def add(self, a: Value, b: Value) -> Value:
        if not isinstance(a, Node) and not isinstance(b, Node):
            return a + b
        if _serial(a) > _serial(b):
            a, b = b, a
        return b if a == 0 else self._apply("add", a, b)

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add(a, self.multiply(-1.0, b))

    def multiply(self, a: Value, b: Value) -> Value:
        if not isinstance(a, Node) and not isinstance(b, Node):
            return a * b
        if _serial(a) > _serial(b):
            a, b = b, a
        if isinstance(a, Node):
            return self._apply("multiply", a, b)
        if isinstance(b, Node) and b.operation == "multiply" and isinstance(b.operands[0], float):
            return self.multiply(a * b.operands[0], b.operands[1])
        return 0.0 if a == 0 else b if a == 1 else self._apply("multiply", a, b)

    def divide(self, a: Value, b: Value) -> Value:
        if isinstance(b, Node):
            return self._apply("divide", a, b)
        if b == 0:
            return math.nan
        return self.multiply(a, 1 / b) if isinstance(a, Node) else a / b

    def power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Node):
            if base == 0:
                return 0.0
            return self.call("exp", self.multiply(exponent, self.call("log", base)))
        if not isinstance(base, Node):
            return fold(math.pow, base, exponent)
        if not exponent.is_integer() or abs(exponent) > _LARGEST_MULTIPLIED_POWER:
            return self._apply("power", base, exponent)
        if exponent < 0:
            return self.divide(1.0, self.power(base, -exponent))
        if exponent == 0:
            return 1.0
        root = self.power(base, exponent // 2)
        return self.multiply(self.multiply(root, root), base if exponent % 2 else 1.0)

    def call(self, function: str, x: Value) -> Value:
        if function == "acosh":
            root = self.call("sqrt", self.multiply(self.add(x, 1.0), self.add(x, -1.0)))
            return self.call("log", self.add(x, root))
        if isinstance(x, Node) or function not in FOLDED_FUNCTIONS:
            return self._apply(function, x)
        return fold(FOLDED_FUNCTIONS[function], x)

    def of_constants(self, function: Callable[..., float], *values: Value) -> Value | None:
        """Any function of numbers; None if one of the values is no constant."""
        numbers = [value for value in values if not isinstance(value, Node)]
        return fold(function, *numbers) if len(numbers) == len(values) else None

    def besselk(self, order: float, x: Value) -> Node:
        return self._apply("besselk", abs(order), x)

    def within(self, x: Value, low: Value, high: Value) -> Value:
        """1 where low ≤ x < high, and else 0."""
        if isinstance(x, Node) or isinstance(low, Node) or isinstance(high, Node):
            return self._apply("within", x, low, high)
        return float(low <= x < high)

    def root(self, function: Callable[[Node], Value], low: Value, high: Value) -> Node:
        """Where a function is zero between two bounds; NaN if it has no root there, or several."""
        unknown = self.input(("unknown", self._open_roots))
        self._open_roots += 1
        try:
            value = function(unknown)
        finally:
            self._open_roots -= 1
        if (unknown, value) not in self._equations:
            self._equations[unknown, value] = _equation(unknown, value)
        equation, arguments = self._equations[unknown, value]
        return self._root(equation, (low, high, *arguments))

    def copy(self, values: Sequence[Value], replaced: Mapping[Node, Value]) -> list[Value]:
        """Values of any graph, written into this one with some of their nodes replaced."""
        copies: dict[Value, Value] = {}
        copies.update(replaced.items())
        for node in ancestors(values, known=replaced):
            copies[node] = self._repeat(node, tuple(copies.get(one, one) for one in node.operands))
        return [copies.get(value, value) for value in values]

    def substitute(self, values: Sequence[Value], replaced: Mapping[Node, Value]) -> list[Value]:
        """Values of this graph, with some of their nodes replaced."""
        nodes = ancestors(values, known=replaced)
        return self.copy(values, {**{one: one for one in nodes if not one.operands}, **replaced})

    def hold(self, x: Value) -> Value:
        """The value of x, taken as a constant in derivatives."""
        if not isinstance(x, Node):
            return x
        node = self._node(("hold", x), "add", (0.0, x))
        self._slopes[node] = {}
        return node

    def with_slopes(self, x: Node, slopes: Gradient) -> Node:
        """The value of x, with these derivatives by other nodes in place of its own."""
        self._find_slopes([x, *slopes])
        node = self._node(("with_slopes", len(self._nodes)), "add", (0.0, x))
        self._slopes[node] = slopes
        return node

    def gradients(self, values: Iterable[Value]) -> list[Gradient]:
        """For each value, its derivatives by the inputs on which it depends."""
        values = list(values)
        self._find_slopes(values)
        for value in values:
            if isinstance(value, Node) and value not in self._gradients:
                self._gradients[value] = self._backwards(value)
        return [self._gradients[value] if isinstance(value, Node) else {} for value in values]

    def _find_slopes(self, values: Iterable[Value]) -> None:
        for node in ancestors(values, known=self._slopes):
            self._slopes[node] = self._chain_rule(node)

    def _chain_rule(self, node: Node) -> Gradient:
        slopes: Gradient = {}
        for index, operand in enumerate(node.operands):
            if isinstance(operand, Node) and (inner := self._slopes[operand]):
                ((source, slope),) = inner.items() if len(inner) == 1 else [(operand, 1.0)]
                term = self.multiply(self._partial(node, index), slope)
                slopes[source] = self.add(slopes.get(source, 0.0), term)
        return slopes

    def _backwards(self, output: Node) -> Gradient:
        """Reverse accumulation, which costs a few times the output itself for any gradient."""
        adjoints: Gradient = {output: 1.0}
        gradient: Gradient = {}
        pending = [(-output.serial, output)]
        while pending:
            node = heapq.heappop(pending)[1]
            if node.operation == "input":
                gradient[node] = adjoints[node]
                continue
            for source, slope in self._slopes[node].items():
                if source not in adjoints:
                    heapq.heappush(pending, (-source.serial, source))
                term = self.multiply(adjoints[node], slope)
                adjoints[source] = self.add(adjoints.get(source, 0.0), term)
        return gradient

    def _partial(self, node: Node, index: int) -> Value:
        """The derivative of a node by one of its operands."""
        x, y = node.operands[0], node.operands[-1]
        if node.operation == "add":
            return 1.0
        if node.operation == "multiply":
            return x if index else y
        if node.operation in ("within", "sign"):
            return 0.0
        if node.equation:
            return self._implicit_slopes(node, node.equation)[index]
        rules: dict[str, Callable[[], Value]] = {
            "divide": lambda: self.multiply(
                self.multiply(-1.0, node) if index else 1.0, self.divide(1.0, y)
            ),
            "power": lambda: self.multiply(y, self.power(x, self.add(y, -1.0))),
            "exp": lambda: node,
            "log": lambda: self.divide(1.0, x),
            "sqrt": lambda: self.divide(0.5, node),
            "sin": lambda: self.call("cos", x),
            "cos": lambda: self.multiply(-1.0, self.call("sin", x)),
            "sinh": lambda: self.call("cosh", x),
            "cosh": lambda: self.call("sinh", x),
            "tanh": lambda: self.subtract(1.0, self.multiply(node, node)),
            "abs": lambda: self.call("sign", x),
            "tan": lambda: self.add(1.0, self.multiply(node, node)),
            "asin": lambda: self.divide(1.0, self.call("sqrt", self._one_less_square(x))),
            "acos": lambda: self.divide(-1.0, self.call("sqrt", self._one_less_square(x))),
            "atan": lambda: self.divide(1.0, self.add(1.0, self.multiply(x, x))),
            "asinh": lambda: self.divide(1.0, self.call("cosh", node)),
            "atanh": lambda: self.divide(1.0, self._one_less_square(x)),
            "erf": lambda: self.multiply(
                2 / math.sqrt(math.pi), self.call("exp", self.multiply(-1.0, self.multiply(x, x)))
            ),
            "besselk": lambda: self._besselk_slope(x, y),
            "luscher_zeta": lambda: self.call("zeta_slope", x),
        }
        return rules[node.operation]()

    def _one_less_square(self, x: Value) -> Value:
        return self.multiply(self.subtract(1.0, x), self.add(1.0, x))

    def _besselk_slope(self, order: Value, x: Value) -> Value:
        assert not isinstance(order, Node)
        return self.multiply(-0.5, self.add(self.besselk(order - 1, x), self.besselk(order + 1, x)))

    def _implicit_slopes(self, root: Node, equation: Equation) -> list[Value]:
        """The derivative by each operand: where f(s, a) = 0, ds/da = −(∂f/∂a) / (∂f/∂s)."""
        if root not in self._root_slopes:
            (gradient,) = equation.graph.gradients([equation.value])
            at_root = dict(zip(equation.inputs, (root, *root.operands[2:]), strict=True))
            by_unknown, *others = self.copy([gradient.get(one, 0.0) for one in at_root], at_root)
            factor = self.divide(-1.0, by_unknown)
            self._root_slopes[root] = [0.0, 0.0, *(self.multiply(one, factor) for one in others)]
        return self._root_slopes[root]

    def _repeat(self, node: Node, operands: tuple[Value, ...]) -> Value:
        """A node's operation on other operands."""
        if node.equation:
            return self._root(node.equation, operands)
        if node.operation in ("add", "multiply", "divide", "power", "within"):
            repeated: Value = getattr(self, node.operation)(*operands)
            return repeated
        if len(operands) == 1:
            return self.call(node.operation, *operands)
        assert operands, "every input must be replaced"
        return self._apply(node.operation, *operands)

    def _root(self, equation: Equation, operands: tuple[Value, ...]) -> Node:
        node = self._node((equation, operands), "root", operands)
        node.equation = equation
        return node

    def _apply(self, operation: str, *operands: Value) -> Node:
        return self._node((operation, operands), operation, operands)

    def _node(self, key: Hashable, operation: str, operands: tuple[Value, ...]) -> Node:
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = Node(operation, operands, len(self._nodes))
        return node


def _equation(unknown: Node, value: Value) -> tuple[Equation, list[Node]]:
    """The equation value = 0, and its arguments."""
    arguments = independent_parts([value], [unknown])
    graph = Graph()
    inputs = {node: graph.input(place) for place, node in enumerate([unknown, *arguments])}
    return Equation(graph, list(inputs.values()), *graph.copy([value], inputs)), arguments


def independent_parts(values: Sequence[Value], inputs: Iterable[Node]) -> list[Node]:
    """The largest parts of the values that do not depend on these inputs."""
    bits = dependence(values, inputs, of_externals=False)
    read = (one for node in ancestors(values) if bits[node] for one in node.operands)
    return [
        part
        for part in dict.fromkeys([*values, *read])
        if isinstance(part, Node) and not bits[part]
    ]


def ancestors(values: Iterable[Value], known: Container[Node] = ()) -> list[Node]:
    """The nodes that the values are computed from, themselves included, operands first.

    The search stops short of `known` nodes.
    """
    found: set[Node] = set()
    pending = list(values)
    while pending:
        value = pending.pop()
        if isinstance(value, Node) and value not in found and value not in known:
            found.add(value)
            pending.extend(value.operands)
    return sorted(found, key=_serial)


def dependence(
    values: Iterable[Value], inputs: Iterable[Node], of_externals: bool = True
) -> dict[Value, int]:
    """For each ancestor of the values, a bit for each of the inputs that it is computed from.

    With `of_externals`, an external value is taken to depend on them all.
    """
    bits: dict[Value, int] = {node: 1 << index for index, node in enumerate(inputs)}
    everything = (1 << len(bits)) - 1 if of_externals else 0
    for node in ancestors(values):
        found = bits.get(node, 0) | (everything if node.operation == "external" else 0)
        for operand in node.operands:
            found |= bits.get(operand, 0)
        bits[node] = found
    return bits


def linear_inputs(graph: Graph, outputs: Iterable[Value], inputs: Iterable[Node]) -> set[Node]:
    """Inputs, taken greedily, in which the outputs are linear together."""
    wholes = (
        one.operands[0] if isinstance(one, Node) and one.operation == "at_point" else one
        for one in outputs
    )
    entries = [
        entry for gradient in graph.gradients(dict.fromkeys(wholes)) for entry in gradient.items()
    ]
    used = dict.fromkeys(inputs, 0)
    bits = dependence((derivative for _, derivative in entries), used)
    for source, derivative in entries:
        if source in used:
            used[source] |= bits.get(derivative, 0)
    chosen = 0
    for source in used:
        if not used[source] & (chosen | bits[source]):
            chosen |= bits[source]
    return {source for source in used if bits[source] & chosen}


def _serial(value: Value) -> int:
    return value.serial if isinstance(value, Node) else -1


def fold(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan
