"""Keep BLAS from spinning: to one thread while a program of a network runs, and with its buffers.

From 128 rows on, OpenBLAS shares a Cholesky factorisation among threads that wait for each other by
spinning. On a machine with other work to do, a network's dispatch then takes ten times as long.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any


class _Users:
    """The limit is the whole process's, so only the last thread to leave lifts it."""

    lock, count = threading.Lock(), 0
    limit: Any = None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _Users.lock:
        if not _Users.count:
            _Users.limit = _libraries().limit(limits=1, user_api="blas")
        _Users.count += 1
    try:
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if not _Users.count:
                _Users.limit.restore_original_limits()


def claim_blas_buffers() -> None:
    """While there is room under a `ulimit`. OpenBLAS tries for ever to map one that it lacks."""
    import numpy as np
    from scipy.linalg import cholesky

    square = np.eye(256)  # too large for the kernels that need no buffer
    cholesky(square @ square)  # NumPy and SciPy each have an OpenBLAS; JAX calls SciPy's


@functools.cache
def _libraries() -> Any:
    """Those that are loaded by now, which includes the LAPACK that JAX calls."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
