"""One BLAS thread per rank: the ranks fill the cores, and threads would change the rounding."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def preset_one_thread() -> None:
    """Call it before NumPy is imported, and no rank starts a thread for each core of its node."""
    os.environ.update(dict.fromkeys(VARIABLES, "1"))


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the libraries that are loaded, and those that load within the block."""
    from threadpoolctl import ThreadpoolController, threadpool_limits

    variables = {name: os.environ.get(name) for name in VARIABLES}
    loaded = ThreadpoolController()
    threads = {pool["user_api"]: pool["num_threads"] for pool in loaded.info()}
    preset_one_thread()
    loaded.limit(limits=1)
    try:
        yield
    finally:
        for name, value in variables.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        if any(count > 1 for count in threads.values()):
            threadpool_limits(limits=threads)
