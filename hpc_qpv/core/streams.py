"""Counter-based random streams, keyed by the seed and by labels that name their use."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray


def stream_key(seed: int, *labels: str | int) -> int:
    """The 64-bit Philox key of a stream, such as `stream_key(seed, "inner", 7)`."""
    text = "/".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def generator(seed: int, *labels: str | int) -> np.random.Generator:
    """A NumPy generator at the start of a stream."""
    return np.random.Generator(np.random.Philox(_Key(stream_key(seed, *labels))))  # type: ignore[arg-type]


class _Key(ISeedSequence):
    """Stands for Philox(key=...), which would first gather entropy that it does not use."""

    def __init__(self, key: int) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> NDArray[Any]:
        return np.array([self._key, 0], np.uint64)
