"""Tracing: a Python function that is called with symbols records its own formula.

NumPy applies arithmetic to an array of objects element by element, and for `np.exp` it calls each
element's method `exp`. gvar relies on the same, so what works for gvars mostly works for symbols.
"""

import math
import numbers
import traceback
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.model.graph import Graph, Value

MAX_STEPS = 500_000

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "power")
_LIBRARIES = {"numpy", "scipy", "gvar"}


class Untraceable(Exception):
    """Its text says why, and completes "The function cannot be compiled: …"."""


class _Tape:
    def __init__(self) -> None:
        self.symbols: list[Symbol] = []
        self.refusal: Untraceable | None = None
        """Kept here too, since the function may catch the exception and go on."""

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or Untraceable(reason + _place(traceback.extract_stack()))
        raise self.refusal


def _binary(operation: str, reflected: bool = False) -> Callable[["Symbol", Any], Any]:
    def method(self: "Symbol", other: Any) -> Any:
        if isinstance(other, list | tuple):
            return np.frompyfunc(partial(method, self), 1, 1)(other)
        if isinstance(other, numbers.Real | np.bool_):
            other = float(other)
        elif isinstance(other, numbers.Complex):
            self.tape.refuse("it uses complex numbers")
        elif not isinstance(other, Symbol):
            return NotImplemented
        elif other.tape is not self.tape:
            self.tape.refuse("it keeps values from an earlier call")
        return Symbol(self.tape, operation, (other, self) if reflected else (self, other))

    return method


def _unary(function: str) -> Callable[["Symbol"], "Symbol"]:
    return lambda self: Symbol(self.tape, function, (self,))


def _refused(reason: str) -> Callable[..., Any]:
    return lambda self, *_: self.tape.refuse(reason)


class _InNumPy:
    """Lets symbols through where NumPy would turn them into floats."""

    __slots__ = ()

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, out: tuple[Any, ...] = (), **options: Any
    ) -> Any:
        plain = [np.asarray(one) if isinstance(one, _InNumPy) else one for one in inputs]
        floats = [one for one in out if one.dtype.kind == "f"]
        if out and not floats:
            options["out"] = tuple(map(np.asarray, out))
        if ufunc.__name__ == "erf":  # SciPy's takes no objects
            ufunc = np.frompyfunc(Symbol.erf, 1, 1)
        found = getattr(ufunc, method)(*plain, **options)
        # After y += symbols, y is the new array. Any use of the old one must fail the check.
        for one in floats:
            one.fill(math.nan)
        is_array = isinstance(found, np.ndarray) and found.dtype == object
        return found.view(_Symbols) if is_array else found

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        """The compiled function has double precision, whatever the function asks for."""
        kept = np.dtype(dtype).kind == "f"
        return copy(self) if kept else np.asarray(self).astype(dtype)


class _Symbols(_InNumPy, np.ndarray[Any, Any]):
    pass


class Symbol(_InNumPy):
    """Stands for a number. The methods have the names of NumPy's functions."""

    __slots__ = ("index", "operands", "operation", "tape")

    def __init__(self, tape: _Tape, operation: str, operands: tuple["Symbol | float", ...]) -> None:
        self.tape, self.operation, self.operands = tape, operation, operands
        self.index = len(tape.symbols)
        tape.symbols.append(self)
        if self.index == MAX_STEPS:
            tape.refuse(f"it takes more than {MAX_STEPS:,} operations")

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", True)
    __pow__, __rpow__ = _binary("power"), _binary("power", True)
    log, sqrt, erf = _unary("log"), _unary("sqrt"), _unary("erf")
    sin, cos, tan = _unary("sin"), _unary("cos"), _unary("tan")
    sinh, cosh, tanh = _unary("sinh"), _unary("cosh"), _unary("tanh")
    arcsin, arccos, arctan = _unary("asin"), _unary("acos"), _unary("atan")
    arcsinh, arccosh, arctanh = _unary("asinh"), _unary("acosh"), _unary("atanh")
    __abs__ = fabs = _unary("abs")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refused(
        "it compares or branches on a value that the fit varies"
    )
    __float__ = __int__ = __complex__ = _refused(
        "it makes a plain number of a value that the fit varies, as math.exp and assigning "
        "to an array of floats do"
    )

    def exp(self) -> "Symbol | float":
        """A prior on log(a) gives a as exp(log(a)), which would hide that it is an amplitude."""
        return self.operands[0] if self.operation == "log" else Symbol(self.tape, "exp", (self,))

    def exp2(self) -> "Symbol":
        return 2**self

    def expm1(self) -> "Symbol":
        """exp(x) − 1, without its cancellation near 0."""
        return (self / 2).tanh() * (self.exp() + 1)

    def log1p(self) -> "Symbol":
        return 2 * (self / (self + 2)).arctanh()

    def log2(self) -> "Symbol":
        return self.log() / math.log(2)

    def log10(self) -> "Symbol":
        return self.log() / math.log(10)

    def hypot(self, other: Any) -> "Symbol":
        return (self**2 + other**2).sqrt()

    def __neg__(self) -> "Symbol":
        return -1 * self

    def __pos__(self) -> "Symbol":
        return self

    conjugate = __pos__
    real = property(__pos__)

    def __deepcopy__(self, _: Any = None) -> "Symbol":
        return self

    __copy__ = __deepcopy__


@dataclass(frozen=True)
class Trace:
    """What a function did to its inputs."""

    n_inputs: int
    steps: Sequence[Symbol]
    outputs: Sequence[Symbol | float]

    def write(self, graph: Graph, inputs: Sequence[Value]) -> list[Value]:
        """Repeat the steps in a graph. Inputs that are numbers give numbers."""
        values = list(inputs)
        arithmetic = {name: getattr(graph, name) for name in _ARITHMETIC}
        for step in self.steps:
            operands = [values[x.index] if isinstance(x, Symbol) else x for x in step.operands]
            apply = arithmetic.get(step.operation) or partial(graph.call, step.operation)
            values.append(apply(*operands))
        return [values[x.index] if isinstance(x, Symbol) else x for x in self.outputs]


def trace(function: Callable[[NDArray[Any]], NDArray[Any]], n_inputs: int) -> Trace:
    """Trace a function from one flat array to another. Raises Untraceable."""
    tape = _Tape()
    inputs = np.array([Symbol(tape, "input", ()) for _ in range(n_inputs)], object).view(_Symbols)
    try:
        with np.errstate(all="ignore"):
            outputs = [x if isinstance(x, Symbol) else float(x) for x in function(inputs).tolist()]
    except Exception as error:
        said = f"{type(error).__name__}: {error}".partition("\n")[0][:160].rstrip(".")
        place = _place(traceback.extract_tb(error.__traceback__))
        raise tape.refusal or Untraceable(
            f"when called with symbols in place of numbers it raises {said}{place}"
        ) from (None)
    if tape.refusal:
        raise tape.refusal
    if any(isinstance(x, Symbol) and x.tape is not tape for x in outputs):
        raise Untraceable("it keeps values from an earlier call")
    return Trace(n_inputs, tape.symbols[n_inputs:], outputs)


def _place(frames: Sequence[traceback.FrameSummary]) -> str:
    """The innermost line of the user's own code, as " (fit.py, line 12)"."""
    package = Path(__file__).parents[1]
    for frame in reversed(frames):
        path = Path(frame.filename)
        if frame.name == "trace" and path == Path(__file__):
            break
        if not path.is_relative_to(package) and _LIBRARIES.isdisjoint(path.parts):
            return f" ({path.name}, line {frame.lineno})"
    return ""
