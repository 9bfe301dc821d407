"""A surrogate's matrices are too small to gain from threads, whose number would also change the rounding."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # SciPy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


# One for each process, since a forked child could inherit a lock that is held.
_TURNS: dict[int, threading.RLock] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads take turns here, so no costly model may be called meanwhile.

    Some libraries keep the limit for each thread and others for the whole process. Only limits that
    do not overlap are put back rightly in both.
    """
    turn = _TURNS.setdefault(os.getpid(), threading.RLock())
    with turn, _controller().limit(limits=1, user_api="blas"):
        yield
