"""Lets the fits of a scan share what depends on their samples alone."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

MAX_BYTES = 2**27
"""The limit on the arguments whose results are kept. The results themselves are smaller."""


class Memo:
    """The results of `memoised` functions. It is pickled as empty, so each rank fills its own."""

    def __init__(self) -> None:
        self.results: dict[Hashable, Any] = {}
        self.bytes = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Memo | None] = ContextVar("memo", default=None)


def memoised(function: Callable[P, T]) -> Callable[P, T]:
    """For a pure function of arrays and hashable values, whose result no caller changes.

    Arrays count by their content, so a result is the same with a memo in use as without.
    """

    @wraps(function)
    def remembering(*args: P.args, **kwargs: P.kwargs) -> T:
        if (memo := _current.get()) is None:
            return function(*args, **kwargs)
        given = [*args, *kwargs.values()]
        key = (function, *kwargs, *map(_content, given))
        if key in memo.results:
            result: T = memo.results[key]
            return result
        result = function(*args, **kwargs)
        size = sum(one.nbytes for one in given if isinstance(one, np.ndarray))
        if memo.bytes + size <= MAX_BYTES:
            memo.results[key] = result
            memo.bytes += size
        return result

    return remembering


def _content(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    numbers = value.ravel("K").data
    # The strides decide the order of a sum, and so its rounding.
    return value.dtype, value.shape, value.strides, hashlib.sha256(numbers).digest()
