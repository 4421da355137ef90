"""Python functions that cannot be traced. The kernel calls back for them, so they are slow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import FitError, InputError, SettingPath
from hpc_qpv.model.program import Program

FlatFunction = Callable[[NDArray[Any]], NDArray[Any]]
"""A function from one flat array to another, which takes numbers or symbols."""

# The cube roots of the rounding errors, which are best for central differences.
DOUBLE_STEP = 6e-6
SINGLE_STEP = 5e-3
OUTSIDE_DOMAIN = (ArithmeticError, ValueError)


def evaluate(
    function: FlatFunction,
    arguments: Floats,
    setting: SettingPath,
    undefined: tuple[type[Exception], ...] = OUTSIDE_DOMAIN,
) -> NDArray[Any] | None:
    """Call the function, keeping its precision. None if it raises one of `undefined`."""
    try:
        with np.errstate(all="ignore"):
            found = function(arguments.copy())
    except InputError as error:
        error.setting = error.setting or setting
        raise
    except undefined:
        return None
    except Exception as error:
        raise InputError(
            f"the function raised {error!r}. Check that it can be called with the starting values.",
            setting,
        ) from error
    try:
        # As NumPy always did for these models, this takes the real part with a warning.
        return found if found.dtype.kind == "f" else found.astype(float)
    except (TypeError, ValueError):
        kind = next(type(x).__name__ for x in found.tolist() if not isinstance(x, int | float))
        remedy = "A gvar that it uses must be a parameter with a prior. " * (kind == "GVar")
        message = f"the function returns a {kind} when it is given numbers. {remedy}Return numbers."
        raise InputError(message, setting) from None


@dataclass(frozen=True)
class Callback:
    function: FlatFunction
    setting: SettingPath
    n_outputs: int
    centre: Floats
    """The arguments at the start. Their sizes bound the steps of the derivatives from below."""

    free: Ints
    """The arguments that vary."""

    relative_step: float

    @property
    def size(self) -> int:
        return self.n_outputs * (1 + len(self.free))

    def linearise(self, free: Floats) -> Floats:
        """The outputs, and then their derivatives by each free argument."""
        arguments = self.centre.copy()
        arguments[self.free] = free
        least = np.where(self.centre == 0, 1.0, 0.01 * np.abs(self.centre))
        steps = np.diag(self.relative_step * np.maximum(np.abs(arguments), least))
        with np.errstate(all="ignore"):
            slopes = [
                (self._at(arguments + steps[i]) - self._at(arguments - steps[i]))
                / (2 * steps[i, i])
                for i in self.free
            ]
        return np.concatenate([self._at(arguments), *slopes])

    def _at(self, arguments: Floats) -> Floats:
        """NaN where a trial step leaves the function's domain."""
        found = evaluate(self.function, arguments, self.setting)
        if found is not None and len(found) != self.n_outputs:
            message = f"the function returns {self.n_outputs} values, but sometimes {len(found)}."
            raise InputError(
                f"{message} Return the same number of values on every call.", self.setting
            )
        return np.full(self.n_outputs, np.nan) if found is None else found.astype(float)


@dataclass(frozen=True)
class PythonPart:
    """The external values of a program: the linearisation of each callback in turn."""

    callbacks: Sequence[Callback]
    arguments: Program
    """From the program's inputs to the free arguments of each callback in turn."""

    def __call__(self, inputs: bytes, n_lanes: int) -> Floats:
        """Call the function for each replica of a batch. Unused places hold NaN: skip them."""
        lanes = np.frombuffer(inputs).reshape(-1, n_lanes)
        size = sum(callback.size for callback in self.callbacks)
        results, busy = np.full((size, n_lanes), np.nan), ~np.isnan(lanes).any(axis=0)
        distinct, lane_of = np.unique(lanes.T[busy], axis=0, return_inverse=True)
        found = np.reshape([self._linearise(row) for row in self.arguments(distinct)], (-1, size))
        results[:, busy] = found[lane_of.ravel()].T
        return results

    def _linearise(self, arguments: Floats) -> Floats:
        parts = np.split(arguments, np.cumsum([len(one.free) for one in self.callbacks]))
        return np.concatenate([*map(Callback.linearise, self.callbacks, parts)])


@contextmanager
def naming_single_precision(model: Program) -> Iterator[None]:
    """A fit that fails has no warnings, so its error must name this likely cause."""
    try:
        yield
    except FitError as error:
        part = model.python_part
        callbacks = part.callbacks if isinstance(part, PythonPart) else ()
        if all(one.relative_step != SINGLE_STEP for one in callbacks):
            raise
        cause = "But first let the model return float64: float32 is too coarse for precise data."
        raise type(error)(f"{error} {cause}", error.setting) from None
