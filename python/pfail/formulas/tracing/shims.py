"""Versions of `math`, of some built-ins and of some of NumPy that also take stand-ins."""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from .tracer import ARRAY_FUNCTIONS, LOUDLY, Tracer, extreme, is_scalar, is_truth, may_raise, record

_LARGEST_EXPONENT = math.log(np.finfo(float).max)
# Where math's functions raise.
_OUTSIDE: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: x < 0,
    **dict.fromkeys(("log", "log10", "log2"), lambda x: x <= 0),
    "log1p": lambda x: x <= -1,
    **dict.fromkeys(("arcsin", "arccos"), lambda x: abs(x) > 1),
    "power": lambda x, y: (x < 0) & (record("floor", y) != y) | (x == 0) & (y < 0),
}
_OVERFLOWS = ("exp", "expm1")


def _varies(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    return (
        any(map(_varies, value)) if isinstance(value, list | tuple) else isinstance(value, Tracer)
    )


def _shim(real: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*args: Any, **options: Any) -> Any:
        return (traced if _varies([*args, *options.values()]) else real)(*args, **options)

    return either


def _math(name: str, *args: Any) -> Any:
    if name in _OUTSIDE:
        may_raise(_OUTSIDE[name](*args), ValueError("math domain error"))
    elif name in _OVERFLOWS:
        may_raise(args[0] > _LARGEST_EXPONENT, OverflowError("math range error"))
    return record(name, *args, nan=LOUDLY)


def _log(x: Any, base: Any = None) -> Any:
    return _math("log", x) if base is None else _math("log", x) / _math("log", base)


def _builtin_extreme(op: str, *args: Any, **options: Any) -> Any:
    values = list(args[0]) if len(args) == 1 else args
    if options.get("key") or not _varies(values) or not all(map(is_scalar, values)):
        return getattr(builtins, op)(values, **options)
    return reduce(partial(extreme, op), values)


def _array_extreme(real: Callable[..., Any], name: str, values: Any, **options: Any) -> Any:
    if options or isinstance(values, Tracer):
        return real(values, **options)
    return reduce(partial(record, name), np.array(values, dtype=object).ravel())


class _FloatType(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float) or (isinstance(value, Tracer) and not is_truth(value))

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is float

    def __hash__(cls) -> int:
        return hash(float)


class _Float(float, metaclass=_FloatType):
    """`float`, which leaves a stand-in as it is. NumPy takes its `dtype`."""

    dtype: ClassVar[Any] = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        own = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
        return own * 1.0 if isinstance(own, Tracer) else float(value)


_RENAMED = {"pow": "power", **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2")}}
_SAME = (
    "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh erf erfc fabs copysign"
)
_SAME += " radians degrees isnan isinf isfinite"
_TRACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): partial(_math, name) for name in _SAME.split()},
    **{getattr(math, name): partial(_math, other) for name, other in _RENAMED.items()},
    math.log: _log,
    math.hypot: lambda *values: reduce(partial(record, "hypot"), values, 0.0),
    **{real: partial(_array_extreme, real, "maximum") for real in (np.max, np.amax)},
    **{real: partial(_array_extreme, real, "minimum") for real in (np.min, np.amin)},
    np.interp: ARRAY_FUNCTIONS[np.interp],
}
# By the identity of the real one, since not everything that a function reads can be hashed.
SHIMS: dict[int, object] = {
    **{id(real): _shim(real, traced) for real, traced in _TRACED.items()},
    id(math.fsum): lambda values: _shim(math.fsum, sum)(list(values)),
    id(min): partial(_builtin_extreme, "min"),
    id(max): partial(_builtin_extreme, "max"),
    id(float): _Float,
}
