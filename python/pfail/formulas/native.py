"""A loop in machine code around a function that Numba has compiled. Numba itself stays optional."""

import functools
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .walk import Walk

_TURN = threading.RLock()


def starts_threads(function: Callable[..., object]) -> bool:
    """Whether it reaches code that Numba runs on threads of its own."""
    reached = Walk(function, installed=True, state=True).reached if "numba" in sys.modules else []
    return any(_is_parallel(found.item) for found in reached)


def _is_parallel(item: object) -> bool:
    if isinstance(item, np.ufunc):
        # What `vectorize(target="parallel")` makes is a bare ufunc, like those of NumPy and SciPy.
        owners = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
        return not any(hasattr(owner, item.__name__) for owner in owners)
    if not str(type(item).__module__).startswith("numba."):
        return False
    options = getattr(getattr(item, "gufunc_builder", item), "targetoptions", {})
    return bool(options.get("parallel"))


def in_turn() -> AbstractContextManager[object]:
    """Around a call of such code. Numba's workqueue ends Python if two threads enter it at once."""
    import numba

    numba.get_num_threads()  # This makes Numba choose its threading layer.
    return _TURN if numba.threading_layer() == "workqueue" else nullcontext()


def native_loop(function: object, varying: tuple[bool, ...]) -> Callable[..., None] | None:
    """`loop(out, *arguments)`, with an array for each argument that is `varying`; None for any other
    kind of function. It releases the interpreter's lock, so that threads run side by side."""
    compiled = type(function).__module__.startswith("numba.") and hasattr(function, "py_func")
    return _loop(function, varying) if compiled else None


@functools.lru_cache(maxsize=64)
def _loop(function: object, varying: tuple[bool, ...]) -> Callable[..., None]:
    import numba

    names = [f"x{k}" for k in range(len(varying))]
    values = ", ".join(
        f"{name}[k]" if each else name for name, each in zip(names, varying, strict=True)
    )
    source = (
        f"def loop(out, {', '.join(names)}):\n for k in range(len(out)):\n  out[k] = g({values})"
    )
    scope: dict[str, Any] = {"g": function}
    exec(source, scope)
    loop: Callable[..., None] = numba.njit(nogil=True)(scope["loop"])
    return loop
