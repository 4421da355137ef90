"""The formulas of an input as MathML, which a browser typesets without any script."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup, escape

from hpc_qpv.config.fit import SHORTHANDS
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.model.definitions import with_operators
from hpc_qpv.model.syntax import Syntax, indices_of
from hpc_qpv.report.text import greek_name, visible

# How tightly an expression binds; one that binds less than its place needs gets brackets.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_SIGNS = {ast.Add: "+", ast.Sub: "−", ast.UAdd: "+", ast.USub: "−"}
_GREEK = {name: chr(code) for code in range(0x391, 0x3CA) if (name := greek_name(chr(code)))}


def equations(settings: Mapping[str, Any]) -> Iterator[tuple[Markup, Markup]]:
    """The two sides of each model, definition, derived entry and function."""
    for name, entry in settings.get("fit", {}).items():
        if isinstance(entry["model"], str) and entry["model"] not in SHORTHANDS:
            yield _text(name), typeset(entry["model"])
    for key, value in settings.get("define", {}).items():
        yield typeset(key), _items(value)
    for name, entry in settings.get("data", {}).items():
        if isinstance(formula := entry.get("derived") or entry.get("each"), str):
            yield _text(name), typeset(formula)
    for name, formula in settings.get("functions", {}).items():
        if isinstance(formula, str):
            yield _text(name), typeset(formula)


def _items(value: object) -> Markup:
    if not isinstance(value, list):
        return typeset(str(value))
    return Markup("({})").format(Markup(", ").join(map(_items, value)))


def typeset(formula: str) -> Markup:
    """Each term is an element of its own, so that a long sum can break across lines."""
    try:
        tree = Syntax(with_operators(formula, ("i", "j")), ()).tree
    except InputError:
        return _text(formula)
    return Markup(" ").join(
        Markup('<math displaystyle="true">{}</math>').format(term) for term in _terms(tree)
    )


def _terms(node: ast.expr) -> list[Markup]:
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append(
            _tag("mrow", _tag("mi"), _mo(_SIGNS[type(node.op)]), _within(node.right, _PRODUCT))
        )
        node = node.left
    # Without brackets, what follows a sum would seem to be summed too.
    return [_within(node, _PRODUCT if terms and _is_sum(node) else _SUM), *reversed(terms)]


def _within(node: ast.expr, least: int) -> Markup:
    binding, markup = _expression(node)
    return markup if binding >= least else _fenced("(", markup, ")")


def _expression(node: ast.expr) -> tuple[int, Markup]:
    match node:
        case ast.BinOp(_, ast.Add() | ast.Sub()):
            return _SUM, _tag("mrow", *_terms(node))
        case ast.UnaryOp(sign, operand):
            return _SUM, _tag("mrow", _mo(_SIGNS[type(sign)]), _within(operand, _PRODUCT))
        case ast.BinOp(left, operator, right):
            return _operation(left, operator, right)
        case ast.Call():
            return _call(node)
        case ast.Slice(first, stop):
            limits = [_within(end, _SUM) if end else Markup() for end in (first, stop)]
            return _ATOM, _tag("mrow", _mo(":").join(limits))
        case ast.Subscript(stem):
            return _ATOM, _tag("msub", _within(stem, _ATOM), _listed(indices_of(node)))
        case ast.Name(word):
            return _ATOM, _tag("mi", _GREEK.get(word, word))
    return _ATOM, _tag("mn", ast.unparse(node))


def _call(node: ast.Call) -> tuple[int, Markup]:
    match node:
        case ast.Call(ast.Name("sum"), [ast.GeneratorExp() | ast.ListComp() as terms]):
            signs = map(_summation_sign, terms.generators)
            return _SUM, _tag("mrow", *signs, _within(terms.elt, _PRODUCT))
        case ast.Call(ast.Name("exp"), [argument]):
            return _POWER, _tag("msup", _tag("mtext", "e"), _within(argument, _SUM))
        case ast.Call(ast.Name("sqrt"), [argument]):
            return _POWER, _tag("msqrt", _within(argument, _SUM))
        case ast.Call(ast.Name("abs"), [argument]):
            return _ATOM, _fenced("|", _within(argument, _SUM), "|")
        case ast.Call(ast.Name("besselk"), [order, argument]):
            name = _tag("msub", _tag("mi", "K"), _within(order, _SUM))
            return _ATOM, _tag("mrow", name, _fenced("(", _within(argument, _SUM), ")"))
        case ast.Call(ast.Name("luscher_zeta"), [argument]):
            name = _tag("msub", _tag("mi", "Z"), _tag("mn", "00"))
            inner = _tag("mrow", _tag("mn", "1"), _mo(";"), _within(argument, _SUM))
            return _ATOM, _tag("mrow", name, _fenced("(", inner, ")"))
        case ast.Call(ast.Name("solve"), [equation, unknown, *ends]):
            interval = _within(unknown, _ATOM), _mo("∈"), _fenced("[", _listed(ends), "]")
            is_zero = _within(equation, _SUM), _mo("="), _tag("mn", "0")
            return _ATOM, _fenced("{", _tag("mrow", *interval, _mo(":"), *is_zero), "}")
        case ast.Call(ast.Name("fitted"), [entry], point):
            name = _tag("msub", _within(entry, _ATOM), _tag("mtext", "fit"))
            named = (
                _tag("mrow", _within(ast.Name(str(k.arg)), _ATOM), _mo("="), _within(k.value, _SUM))
                for k in point
            )
            return _ATOM, _tag("mrow", name, _fenced("(", _mo(",").join(named), ")"))
    name = _tag("mi", ast.unparse(node.func))
    return _ATOM, _tag("mrow", name, _fenced("(", _listed(node.args), ")"))


def _operation(left: ast.expr, operator: ast.operator, right: ast.expr) -> tuple[int, Markup]:
    match operator:
        case ast.Mult():
            return _product(left, right)
        case ast.Div():
            return _POWER, _fraction(left, right)
        case ast.FloorDiv():
            return _ATOM, _fenced("⌊", _fraction(left, right), "⌋")
        case ast.Mod():
            modulo = _tag("mrow", _within(left, _POWER), _mo("mod"), _within(right, _POWER))
            return _ATOM, _fenced("(", modulo, ")")
    return _POWER, _tag("msup", _within(left, _ATOM), _within(right, _SUM))


def _product(left: ast.expr, right: ast.expr) -> tuple[int, Markup]:
    """A sign in front needs no brackets of its own: −m·t, not (−m)·t."""
    is_signed = _is_signed(left)
    first = _within(left, _SUM if is_signed else _PRODUCT)
    return _SUM if is_signed else _PRODUCT, _tag("mrow", first, _mo("·"), _within(right, _PRODUCT))


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.args[0], ast.GeneratorExp | ast.ListComp)


def _is_signed(node: ast.expr) -> bool:
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        node = node.left
    return isinstance(node, ast.UnaryOp)


def _summation_sign(loop: ast.comprehension) -> Markup:
    """A range leaves out its end, so the upper limit is one less."""
    index = _within(loop.target, _ATOM)
    match loop.iter:
        case ast.Call(_, [end]):
            first = _tag("mn", "0")
        case ast.Call(_, [start, end]):
            first = _within(start, _SUM)
        case _:
            return _tag("munder", _mo("∑"), _tag("mrow", index, _mo("∈"), _within(loop.iter, _SUM)))
    lower = _tag("mrow", index, _mo("="), first)
    return _tag("munderover", _mo("∑"), lower, _within(_one_less(end), _SUM))


def _one_less(node: ast.expr) -> ast.expr:
    match node:
        case ast.Constant(int(number)):
            return ast.Constant(number - 1)
        case ast.BinOp(left, ast.Add(), ast.Constant(1)):
            return left
    return ast.BinOp(node, ast.Sub(), ast.Constant(1))


def _fraction(above: ast.expr, below: ast.expr) -> Markup:
    return _tag("mfrac", _within(above, _SUM), _within(below, _SUM))


def _listed(nodes: list[ast.expr]) -> Markup:
    return _tag("mrow", _mo(",").join(_within(node, _SUM) for node in nodes))


def _fenced(opening: str, inner: Markup, closing: str) -> Markup:
    return _tag("mrow", _mo(opening), inner, _mo(closing))


def _mo(sign: str) -> Markup:
    return _tag("mo", sign)


def _tag(name: str, *children: str) -> Markup:
    """Children that are not yet Markup are escaped."""
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(children))


def _text(text: str) -> Markup:
    return escape(visible(text))
