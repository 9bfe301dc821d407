"""A loop in machine code around a function that Numba has compiled. Numba itself stays optional."""

import functools
from collections.abc import Callable
from typing import Any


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
