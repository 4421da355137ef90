"""Python functions where the input takes a formula."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray
from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from hpc_qpv.config.fields import Refusal
from hpc_qpv.core.diagnostics import Notice


class JointFunction:
    """One function of all parameters, for several fit entries or for a function to report.

    This is how `nonlinear_fit` hands on an lsqfit script's functions.
    """

    def __init__(
        self,
        function: Callable[[NDArray[Any]], NDArray[Any]],
        parameters: Sequence[str],
        points: Mapping[str, slice],
        description: Mapping[str, Any],
        notices: Sequence[Notice] = (),
    ) -> None:
        """`function` maps the flat parameters to the flat values, of which each entry has its
        `points`. The `description` is stored in a result's settings."""
        self.function, self.parameters, self.points = function, parameters, points
        self.description, self.notices = description, notices

    def __call__(self, parameters: NDArray[Any]) -> NDArray[Any]:
        return self.function(parameters)


def argument_names(function: Callable[..., Any]) -> list[str]:
    """The arguments without a default, which the fit must supply."""
    if isinstance(function, JointFunction):
        return []
    return [
        argument.name
        for argument in inspect.signature(function).parameters.values()
        if argument.default is argument.empty
        and argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    ]


def as_formula(given: Any) -> str:
    """The formula, or for a Python function a formula that names its arguments."""
    return " + ".join(argument_names(given) or "0") if callable(given) else given


def checked_function(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        argument_names(function)
    except (TypeError, ValueError):
        raise Refusal("this function does not name its arguments; wrap it in a lambda") from None
    return function


def _or_function(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    return checked_function(value) if callable(value) else handler(value)


OrFunction = WrapValidator(_or_function)
"""Lets a function through where the type is text. The schema, being for files, shows only text."""
