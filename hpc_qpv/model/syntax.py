"""From a formula's text to its syntax tree. It is checked against a whitelist, and never run."""

import ast
import keyword
import re
import warnings
from collections.abc import Set
from typing import NoReturn

from hpc_qpv.core.diagnostics import InputError, SettingPath
from hpc_qpv.model.graph import FUNCTION_NAMES, RESERVED_NAMES

MAX_LENGTH = 20_000
MAX_DEPTH = 250

_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod)
_CALLED = (*FUNCTION_NAMES, "min", "max")
_USAGE = {
    "besselk": "Write besselk(n, x), with the order first.",
    "solve": "Write solve(formula, s, low, high), for the s at which the formula is zero.",
    "interp": "Write interp(y, s) or interp(x, y, s), where x and y name series or lists.",
    "fitted": "Write fitted(y, m2=0.018, a=0): an entry under fit, and its coordinates.",
}
_ARITHMETIC = (
    f"A formula has numbers, names, + - * / **, sum, {', '.join([*FUNCTION_NAMES, *_USAGE])}."
)
_SUM = "Write a sum as in sum(a[n] * t**n for n in range(3))."


class Syntax:
    def __init__(self, text: str, setting: SettingPath, bound: Set[str] = frozenset()) -> None:
        """`bound` are names that the text may use as indices, as it does those of its sums."""
        self.text = " ".join(text.replace("−", "-").split())
        self.setting = setting
        self.names: dict[tuple[str, bool], frozenset[str]] = {}
        """The other names in the order of their first use, and whether they carry an index.
        With each, the unknowns of solve that enclose all its uses."""
        self._unknowns: frozenset[str] = frozenset()
        self.tree = self._parse()
        self._check(self.tree, bound, depth=0)

    def refuse(self, message: str) -> NoReturn:
        raise InputError(message, self.setting)

    def quote(self, node: ast.expr) -> str:
        return repr((ast.get_source_segment(self.text, node) or "")[:40])

    def _parse(self) -> ast.expr:
        self._check_characters()
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            if "too many nested" in error.msg:
                self._refuse_depth()
            near = self.text[max((error.offset or 1) - 8, 0) :][:24]
            hint = f" {_SUM}" if re.search(r"\b(sum|for|in)\b", self.text) else ""
            self.refuse(
                f"the formula cannot be read near {near!r}. "
                f"Check that brackets are closed and that every product has its *.{hint}"
            )
        except (RecursionError, MemoryError):
            self._refuse_depth()

    def _check_characters(self) -> None:
        if len(self.text) > MAX_LENGTH:
            self.refuse(
                f"the formula is longer than {MAX_LENGTH:,} characters. Shorten it with sum "
                "and define."
            )
        if "^" in self.text:
            self.refuse("^ is not a power here. Write ** instead, as in t**2.")
        if re.search(r"\{[ij]\}", self.text):
            self.refuse("{i} and {j} stand for operators only in the model of a matrix.")
        words = re.findall(r"\w+", self.text)
        of_sums = {"for", "in"} if "sum" in words else set()
        for word in filter(keyword.iskeyword, words):
            if word in ("for", "if") and word not in of_sums and "for" in words:
                self.refuse(f"{word!r} is a reserved word, and cannot stand here. {_SUM}")
            if word not in of_sums:
                self.refuse(f"{word!r} is a reserved word. Choose another name, as {word}_.")
        special = "=" * ("fitted" in words) + ":" * ("interp" in words)
        if stray := re.search(rf"[^\w\s.,+\-*/%()\[\]{special}]", self.text):
            self.refuse(f"{stray[0]!r} is not arithmetic. {_SUM if of_sums else _ARITHMETIC}")

    def _check(self, node: ast.expr, bound: Set[str], depth: int) -> None:
        if depth > MAX_DEPTH:
            self._refuse_depth()
        match node:
            case ast.Call(ast.Name("sum"), [ast.GeneratorExp() | ast.ListComp() as terms], []):
                for loop in terms.generators:
                    index, limits = self._loop(loop, bound)
                    for limit in limits:
                        self._check(limit, bound, depth + 1)
                    bound = {*bound, index}
                self._check(terms.elt, bound, depth + len(terms.generators))
            case ast.Call(ast.Name("solve"), [equation, ast.Name(unknown), low, high], []):
                if unknown in bound or unknown in RESERVED_NAMES:
                    self.refuse(f"the name {unknown} is in use already. Solve for another.")
                outer, self._unknowns = self._unknowns, self._unknowns | {unknown}
                self._check(equation, {*bound, unknown}, depth + 1)
                self._unknowns = outer
                self._check(low, bound, depth + 1)
                self._check(high, bound, depth + 1)
            case _:
                for child in self._children(node, bound):
                    self._check(child, bound, depth + 1)

    def _loop(self, loop: ast.comprehension, bound: Set[str]) -> tuple[str, list[ast.expr]]:
        match loop:
            case ast.comprehension(ast.Name(index), ast.Call(ast.Name("range"), limits, [])) if (
                1 <= len(limits) <= 3
            ):
                if index in bound:
                    self.refuse(f"the index {index} is in use already. Give this sum another.")
                return index, limits
        self.refuse(f"a sum runs with one name over a range. {_SUM}")

    def _children(self, node: ast.expr, bound: Set[str]) -> list[ast.expr]:
        match node:
            case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
                return [left, right]
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return [operand]
            case ast.Call():
                return self._arguments(node, bound)
            case ast.Name(name) | ast.Subscript(ast.Name(name)):
                return self._reference(node, name, bound)
            case ast.Subscript(ast.Subscript()):
                self.refuse(f"{self.quote(node)}: write several indices as in V[i, j].")
            case ast.Constant(int(number) | float(number)) if abs(number) < 1e308:
                return []
        self.refuse(f"{self.quote(node)} is not arithmetic. {_ARITHMETIC}")

    def _arguments(self, node: ast.Call, bound: Set[str]) -> list[ast.expr]:
        match node:
            case ast.Call(ast.Name(function), [argument], []) if function in FUNCTION_NAMES:
                return [argument]
            case ast.Call(ast.Name("min" | "max"), [_, _, *_] as arguments, []):
                return arguments
            case ast.Call(ast.Name("besselk"), [_, _] as arguments, []):
                return arguments
            case ast.Call(ast.Name("interp"), [*tables, point], []) if len(tables) in (1, 2):
                return [*(end for table in tables for end in self._table(table, bound)), point]
            case ast.Call(ast.Name("fitted"), [ast.Name()], named) if all(k.arg for k in named):
                if len({one.arg for one in named}) < len(named):
                    self.refuse(f"{self.quote(node)} gives a coordinate twice. Keep one.")
                return [one.value for one in named]
            case ast.Call(ast.Name(function)) if function in _USAGE:
                self.refuse(f"{self.quote(node)} has the wrong arguments. {_USAGE[function]}")
            case ast.Call(ast.Name("sum" | "range")):
                self.refuse(f"{self.quote(node)} is not a sum over a range. {_SUM}")
            case ast.Call(ast.Name(function)) if function not in _CALLED:
                self.refuse(
                    f"{function!r} is not a function; a product needs *, and an index square "
                    f"brackets. {_ARITHMETIC}"
                )
        self.refuse(f"{self.quote(node)} is not arithmetic. {_ARITHMETIC}")

    def _reference(self, node: ast.expr, name: str, bound: Set[str]) -> list[ast.expr]:
        indices = indices_of(node)
        if name in RESERVED_NAMES:
            self.refuse(f"{name} is a function. Give it an argument, as in {name}(t).")
        if name not in bound:
            self._use(name, bool(indices))
        elif indices:
            self.refuse(f"{name} is an index and takes none itself. Rename one of the two.")
        return indices

    def _table(self, node: ast.expr, bound: Set[str]) -> list[ast.expr]:
        """A series or a list under interp, whole or as y[first:stop]. Returns the ends."""
        match node:
            case ast.Name(name) | ast.Subscript(ast.Name(name), ast.Slice(step=None)) if (
                name not in bound
            ):
                self._use(name, is_indexed=True)
                return [end for end in slice_ends(node) if end]
        self.refuse(f"{self.quote(node)} is not the name of a series or a list. {_USAGE['interp']}")

    def _use(self, name: str, is_indexed: bool) -> None:
        key = name, is_indexed
        self.names[key] = self.names.get(key, self._unknowns) & self._unknowns

    def _refuse_depth(self) -> NoReturn:
        self.refuse(
            f"the formula is nested too deeply: the limit is {MAX_DEPTH} operations or 200 "
            "brackets. Simplify it, or write a long sum with sum."
        )


def sum_indices(text: str) -> list[str]:
    return re.findall(r"\bfor\s+(\w+)", text)


def slice_ends(table: ast.expr) -> tuple[ast.expr | None, ast.expr | None]:
    """The first index and the stop of y[first:stop]."""
    match table:
        case ast.Subscript(_, ast.Slice(first, stop)):
            return first, stop
    return None, None


def indices_of(reference: ast.expr) -> list[ast.expr]:
    """What stands between the square brackets after a name; nothing for a bare name."""
    match reference:
        case ast.Subscript(_, ast.Tuple([_, *_] as several)):
            return several
        case ast.Subscript(_, one):
            return [one]
    return []
