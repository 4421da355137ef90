"""Formulas from users' text, written out into a graph: sums, indices and definitions included."""

import ast
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import NoReturn

from hpc_qpv.config import limits
from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.diagnostics import InputError, SettingPath, listing
from hpc_qpv.model.definitions import GIVEN_NAMES, NO_DEFINITIONS, Definitions, indexed_name
from hpc_qpv.model.graph import Graph, Node, Value, ancestors
from hpc_qpv.model.spline import is_in_range, spline
from hpc_qpv.model.syntax import Syntax, indices_of, slice_ends
from hpc_qpv.model.undefined import evaluate, outside_range, why_undefined

MAX_OPERATIONS = 50_000
"""What sums and definitions may add to a formula at one point."""
MAX_OPERATIONS_IN_ALL = 2_000_000
"""The same, at all points together."""
MAX_NESTED_ROOTS = 3
"""Each solve within another makes it about 75 times as slow."""

Lookup = Callable[[str, Value | None], Value]
"""Gives the value of a name. Only in a formula of data does an index come with it."""

Coordinates = Callable[[str], Mapping[int, float] | None]
"""Gives a series' coordinate at each of its times; None for a name that is no series."""

Fitted = Callable[["Formula", str, Mapping[str, Value]], Value]
"""Gives the model of an entry under `fit` at the named coordinates, for the formula that asks."""

_RUN = 16
_OPERATIONS_OF_A_KNOT = 30
_ON_GRAPH = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}


def _extreme(choose: Callable[[Sequence[float]], float], *numbers: float) -> float:
    return math.nan if any(map(math.isnan, numbers)) else choose(numbers)


_ON_NUMBERS: dict[object, Callable[..., float]] = {
    ast.FloorDiv: lambda a, b: a // b if b else math.nan,
    ast.Mod: lambda a, b: a % b if b else math.nan,
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
}


class OutsideRange(InputError):
    """interp is asked for a fixed point beyond its knots. A derived series leaves that time out."""


class Formula:
    def __init__(
        self,
        text: str,
        setting: SettingPath,
        indexed: bool | Callable[[str, bool], bool] = False,
        definitions: Definitions = NO_DEFINITIONS,
    ) -> None:
        """With `indexed` this is a formula of data, in which c[3] is c at a time and not c_3.

        Where data stand beside parameters, it tells whether a name, with or without an index, is
        data.
        """
        self.syntax = Syntax(text, setting)
        self.indexed = indexed
        self.definitions = definitions

    @cached_property
    def names(self) -> list[str]:
        """The free names without indices, in order of first use; none defined or summed over."""
        return self.definitions.free_names(self.syntax)

    def build(
        self,
        graph: Graph,
        lookup: Lookup,
        points: int = 1,
        coordinates: Coordinates | None = None,
        fitted: Fitted | None = None,
    ) -> Value:
        """The formula at one of so many points. Their count shows at once if it is too large."""
        allowed = min(MAX_OPERATIONS, MAX_OPERATIONS_IN_ALL // points)
        writer = _Writer(self, graph, lookup, len(self.syntax.text) + allowed, coordinates, fitted)
        try:
            return writer.value(self.syntax.tree, _Scope(self.syntax, {}))
        except RecursionError:
            self.refuse(
                "its definitions are nested too deeply. A recursive one needs a first case, such "
                "as E[0] for E[n]. Add that, or write it with sum."
            )

    def with_values(
        self,
        graph: Graph,
        values: Mapping[str, Value],
        points: int = 1,
        fitted: Fitted | None = None,
    ) -> Value:
        def lookup(name: str, _: Value | None) -> Value:
            if name not in values:
                self.refuse(
                    f"{name!r} is not known. {suggestion(name, values)}"
                    f"The formula may use {listing(values)}."
                )
            return values[name]

        return self.build(graph, lookup, points, fitted=fitted)

    def refuse(self, message: str) -> NoReturn:
        self.syntax.refuse(message)


@dataclass(frozen=True)
class _Scope:
    syntax: Syntax
    """The formula or the definition that is being read."""

    indices: Mapping[str, int]
    within: tuple[str, ...] = ()
    """The definitions that led here."""

    unknowns: Mapping[str, Node] = field(default_factory=dict)
    """The unknowns of the enclosing calls of solve. Definitions see them too."""

    open_roots: int = 0


class _Writer:
    """Writes a formula out at one point."""

    def __init__(
        self,
        formula: Formula,
        graph: Graph,
        lookup: Lookup,
        operations: int,
        coordinates: Coordinates | None,
        fitted: Fitted | None,
    ) -> None:
        self._coordinates, self._fitted = coordinates, fitted
        self._formula, self._graph, self._lookup = formula, graph, lookup
        self._operations: dict[type, Callable[[Value, Value], Value]] = {
            sign: getattr(graph, name) for sign, name in _ON_GRAPH.items()
        }
        self._operations_left = operations
        self._defined: dict[tuple[object, ...], Value] = {}

    def value(self, node: ast.expr, scope: _Scope) -> Value:
        self._reserve(1)
        self._operations_left -= 1
        match node:
            case ast.Name(name) if name in scope.indices:
                return float(scope.indices[name])
            case ast.Name(name) if name in scope.unknowns:
                return scope.unknowns[name]
            case ast.Name(name) | ast.Subscript(ast.Name(name)):
                return self._reference(name, indices_of(node), scope)
            case ast.BinOp(left, sign, right) if type(sign) in _ON_GRAPH:
                first, second = self.value(left, scope), self.value(right, scope)
                return self._operations[type(sign)](first, second)
            case ast.BinOp(left, sign, right):
                return self._of_constants(_ON_NUMBERS[type(sign)], node, [left, right], scope)
            case ast.UnaryOp(sign, operand):
                factor = -1.0 if isinstance(sign, ast.USub) else 1.0
                return self._graph.multiply(factor, self.value(operand, scope))
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp() | ast.ListComp() as terms]):
                scopes = self._iterations(terms.generators, scope)
                return self._total([self.value(terms.elt, inner) for inner in scopes])
            case ast.Call(ast.Name("min" | "max" as function), arguments):
                return self._of_constants(_ON_NUMBERS[function], node, arguments, scope)
            case ast.Call(ast.Name(function), arguments):
                return self._call(node, function, arguments, scope)
        return float(ast.literal_eval(node))

    def _call(self, node: ast.Call, name: str, arguments: list[ast.expr], scope: _Scope) -> Value:
        graph = self._graph
        match name, arguments:
            case "solve", [equation, ast.Name(unknown), low, high]:
                ends = self.value(low, scope), self.value(high, scope)
                root = graph.root(partial(self._equation, equation, unknown, scope), *ends)
                return self._folded(root, scope)
            case "interp", [*tables, point]:
                return self._interpolated(node, tables, self.value(point, scope), scope)
            case "besselk", [first, second]:
                order = self.value(first, scope)
                if isinstance(order, Node):
                    scope.syntax.refuse(
                        f"the order in {scope.syntax.quote(node)} must be known before the fit. "
                        "Write besselk(n, x), with a constant n."
                    )
                return self._folded(graph.besselk(order, self.value(second, scope)), scope)
            case "fitted", [ast.Name(entry)]:
                if self._fitted is None:
                    scope.syntax.refuse("fitted is the result of a fit. Use it under functions.")
                point_at = {str(one.arg): self.value(one.value, scope) for one in node.keywords}
                return self._fitted(self._formula, entry, point_at)
        value = graph.call(name, self.value(arguments[0], scope))
        return self._folded(value, scope) if name == "luscher_zeta" else value

    def _folded(self, value: Value, scope: _Scope) -> Value:
        """The number itself, for a function of constants that only the kernel can evaluate."""
        if not isinstance(value, Node) or any(isinstance(one, Node) for one in value.operands):
            return value
        numbers_of = partial(evaluate, self._graph, {})
        number = float(numbers_of([value])[0])
        if value.equation and math.isnan(number):
            scope.syntax.refuse(why_undefined(value, numbers_of))
        return number

    def _equation(self, equation: ast.expr, name: str, scope: _Scope, unknown: Node) -> Value:
        if scope.open_roots == MAX_NESTED_ROOTS:
            scope.syntax.refuse(f"solve is nested over {MAX_NESTED_ROOTS} deep. Solve one by hand.")
        indices = {index: number for index, number in scope.indices.items() if index != name}
        unknowns = {**scope.unknowns, name: unknown}
        inner = replace(scope, indices=indices, unknowns=unknowns, open_roots=scope.open_roots + 1)
        value = self.value(equation, inner)
        if unknown not in ancestors([value]):
            scope.syntax.refuse(
                f"{scope.syntax.quote(equation)} does not depend on {name}, so it cannot be solved "
                "for it. Name the unknown after the formula, as in solve(s**2 - a, s, 0, 9)."
            )
        return value

    def _interpolated(
        self, call: ast.expr, tables: list[ast.expr], point: Value, scope: _Scope
    ) -> Value:
        quoted, refuse = scope.syntax.quote(call), scope.syntax.refuse
        x, y = self._table(tables[-1], scope)
        if len(tables) == 2:
            x = self._table(tables[0], scope)[1]
        if len(x) != len(y) or len(y) < 2:
            counts = f"{len(y)}" if len(x) == len(y) else f"{len(x)} and {len(y)}"
            refuse(f"{quoted} has {counts} points. It needs the same number in each, at least two.")
        self._reserve(_OPERATIONS_OF_A_KNOT * len(y))
        self._operations_left -= _OPERATIONS_OF_A_KNOT * len(y)
        known = [one for one in x if not isinstance(one, Node)]
        if len(known) == len(x):
            if len(set(known)) < len(known) or not all(map(math.isfinite, known)):
                refuse(f"{quoted} has a coordinate twice, or an undefined one. Leave it out.")
            order = sorted(range(len(x)), key=known.__getitem__)
            x, y = [x[i] for i in order], [y[i] for i in order]
            if not isinstance(point, Node) and not is_in_range(min(known), max(known), point):
                message = outside_range(point, min(known), max(known))
                raise OutsideRange(message, scope.syntax.setting)
        return spline(self._graph, x, y, point)

    def _table(self, table: ast.expr, scope: _Scope) -> tuple[list[Value], list[Value]]:
        """The coordinates and the values of a series, or the indices and the items of a list."""
        name = table.value if isinstance(table, ast.Subscript) else table
        assert isinstance(name, ast.Name)
        items = [one.indices for one in self._formula.definitions.with_stem(name.id)]
        listed = {own[0]: float(own[0]) for own in items if own and isinstance(own[0], int)}
        places = listed or (self._coordinates(name.id) if self._coordinates else None)
        if not places or (listed and len(listed) < len(items)):
            kinds = "a data entry or a list" if self._coordinates else "a list"
            scope.syntax.refuse(
                f"interp needs {kinds} under define, such as y: [1, 4, 9], but {name.id} is not "
                "one."
            )
        first, stop = (end and self._whole(end, scope) for end in slice_ends(table))
        if min(first or 0, stop or 0) < min(0, *places):
            scope.syntax.refuse(f"{scope.syntax.quote(table)}: count from the start, not the end.")
        chosen = range(
            first if isinstance(first, int) else min(places),
            stop if isinstance(stop, int) else max(places) + 1,
        )
        kept = [index for index in sorted(places) if index in chosen]
        values = [self._reference(name.id, [ast.Constant(index)], scope) for index in kept]
        return [places[index] for index in kept], values

    def _total(self, terms: list[Value]) -> Value:
        """Add in groups, since each partial sum carries the derivatives of all its terms."""
        while len(terms) > _RUN:
            terms = [self._total(terms[at : at + _RUN]) for at in range(0, len(terms), _RUN)]
        return reduce(self._graph.add, terms or [0.0])

    def _iterations(self, loops: Sequence[ast.comprehension], scope: _Scope) -> Iterator[_Scope]:
        match loops:
            case [ast.comprehension(ast.Name(index), ast.Call(_, arguments)), *inner]:
                ends = [self._whole(argument, scope) for argument in arguments]
                if ends[2:] == [0]:
                    scope.syntax.refuse(f"the range of {index} has a step of 0. Give it another.")
                self._reserve(len(range(*ends)))
                for number in range(*ends):
                    indices = {**scope.indices, index: number}
                    yield from self._iterations(inner, replace(scope, indices=indices))
            case _:
                yield scope

    def _reference(self, stem: str, brackets: list[ast.expr], scope: _Scope) -> Value:
        definitions, is_data = self._formula.definitions, self._formula.indexed
        is_data = is_data if isinstance(is_data, bool) else is_data(stem, bool(brackets))
        if is_data and not definitions.with_stem(stem) and not definitions.find(stem, ()):
            return self._data(stem, brackets, scope)
        indices = [self._whole(index, scope) for index in brackets]
        written = f"{stem}{indices or ''}"
        if definition := definitions.find(stem, indices):
            if written in scope.within:
                circle = " needs ".join([*scope.within[scope.within.index(written) :], written])
                definition.body.refuse(f"{circle}. Define it without itself.")
            # A definition does not see its caller's indices, unless they replace t or a coordinate.
            own = {name: i for name, i in scope.indices.items() if name in GIVEN_NAMES}
            own |= {name: indices[place] for name, place in definition.variables.items()}
            if (key := (written, *own.items(), *scope.unknowns.items())) not in self._defined:
                inner = replace(
                    scope, syntax=definition.body, indices=own, within=(*scope.within, written)
                )
                self._defined[key] = self.value(definition.body.tree, inner)
            return self._defined[key]
        others = definitions.with_stem(stem)
        is_misfit = indices and all(len(one.indices) != len(indices) for one in others)
        if others and (is_data or is_misfit or any(one.is_item for one in others)):
            keys = listing(one.head for one in others)
            scope.syntax.refuse(f"{written} is not defined; define has {keys}. Check the indices.")
        if indices and stem in GIVEN_NAMES and stem != "x":
            scope.syntax.refuse(f"{stem} is a number and takes no index. Remove the brackets.")
        if min(indices, default=0) < 0:
            scope.syntax.refuse(f"{written}: a parameter's index counts from 0. Check the range.")
        return self._lookup(indexed_name(stem, indices), None)

    def _data(self, name: str, brackets: list[ast.expr], scope: _Scope) -> Value:
        if len(brackets) > 1:
            scope.syntax.refuse(f"{name} takes one index, the time. Remove the others.")
        if not brackets and "t" in scope.indices and name not in GIVEN_NAMES:
            times = self._coordinates(name) if self._coordinates else None
            if len(times or ()) != 1:
                message = f"t is an index here, so give {name} its time, as in {name}[t]."
                scope.syntax.refuse(message)
        return self._lookup(name, self.value(brackets[0], scope) if brackets else None)

    def _of_constants(
        self, function: Callable[..., float], whole: ast.expr, parts: list[ast.expr], scope: _Scope
    ) -> Value:
        value = self._graph.of_constants(function, *(self.value(part, scope) for part in parts))
        if value is None:
            scope.syntax.refuse(
                f"{scope.syntax.quote(whole)} is not arithmetic with a derivative. Use //, %, min "
                "and max only on t, indices and constants."
            )
        return value

    def _whole(self, node: ast.expr, scope: _Scope) -> int:
        value = self.value(node, scope)
        if isinstance(value, Node):
            scope.syntax.refuse(
                f"{scope.syntax.quote(node)} must be a whole number, known before the fit. Use "
                "the index of a sum or of this definition, or a constant under define."
            )
        if not value.is_integer() or abs(value) > limits.COUNT:
            scope.syntax.refuse(
                f"{scope.syntax.quote(node)} is {value:g}, but an index is a whole number of at "
                "most 15 digits. To round a quotient down, write //."
            )
        return int(value)

    def _reserve(self, operations: int) -> None:
        if operations > self._operations_left:
            self._formula.refuse(
                f"written out, its sums and definitions exceed the limit of {MAX_OPERATIONS:,} "
                f"operations at a point, or of {MAX_OPERATIONS_IN_ALL:,} at all points. Shorten "
                "the sums."
            )
