"""The arrays into which a compiled object points; see cython_kernels/workspace.pxd."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Workspace:
    """Keeps arrays alive for as long as the compiled object that owns it."""

    def __init__(self) -> None:
        self._arrays: list[NDArray[Any]] = []

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays)

    def zeros(self, size: int) -> NDArray[Any]:
        """A buffer of zero bytes, of the given size."""
        self._arrays.append(np.zeros(size, np.uint8))
        return self._arrays[-1]

    def keep(self, values: ArrayLike, dtype: str) -> NDArray[Any]:
        """The values in one piece of memory. They are copied only where they must be."""
        self._arrays.append(np.ascontiguousarray(values, dtype))
        return self._arrays[-1]
