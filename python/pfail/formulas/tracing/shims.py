"""Versions of `math`, of some built-ins and of some of NumPy that also take stand-ins."""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ...graph.nodes import Node, Value, walk
from .arrays import TracedArray
from .messages import is_in_a_message
from .refusal import NotForArrays
from .tracer import (
    ARRAY_FUNCTIONS,
    LOUDLY,
    Float,
    Tracer,
    extreme,
    is_scalar,
    is_truth,
    is_within,
    may_raise,
    record,
    unwrap,
    varies,
)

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
_ASKS_TYPE = "it asks for the type of a value that varies; leave that out, since each is a float"


def _shim(real: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    def either(*args: Any, **options: Any) -> Any:
        return (traced if varies([*args, *options.values()]) else real)(*args, **options)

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
    if options.get("key") or not varies(values) or not all(map(is_scalar, values)):
        return getattr(builtins, op)(values, **options)
    return reduce(partial(extreme, op), values)


def _array_extreme(real: Callable[..., Any], name: str, values: Any, **options: Any) -> Any:
    if options or isinstance(values, Tracer):
        return real(values, **options)
    return reduce(partial(record, name), np.array(values, dtype=object).ravel())


def _interp(x: Any, *args: Any, **options: Any) -> Any:
    return (np.interp if isinstance(x, TracedArray) else ARRAY_FUNCTIONS[np.interp])(
        x, *args, **options
    )


def _as_it_is(real: Callable[..., Any], values: Any, *args: Any, **options: Any) -> Any:
    """An array of stand-ins is one of floats already."""
    if isinstance(values, TracedArray) and all(
        kind is Float for kind in (*args, *options.values())
    ):
        return values if real is np.asarray else values.copy()
    return real(values, *args, **options)


def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    larger = record("maximum", abs(a), abs(b))
    return is_within(a, b, record("maximum", rel_tol * larger, abs_tol))


def _may_be_whole(value: Value) -> bool:
    """Whether Python could hold it as an `int`."""
    whole: set[Node] = set()

    def is_whole(x: Value) -> bool:
        return x in whole if isinstance(x, Node) else x.is_integer()

    for node in walk([value]):
        if (
            node.op in ("floor", "ceil", "lt", "le", "eq", "and")
            or (node.op in ("where", "min", "max", "nan_to") and any(map(is_whole, node.args[-2:])))
            or (node.op in ("add", "sub", "mul", "pow", "abs") and all(map(is_whole, node.args)))
        ):
            whole.add(node)
    return is_whole(value)


def _isinstance(value: object, kinds: Any) -> bool:
    """For a stand-in, the answer that all the numbers that it may stand for agree on."""
    if not isinstance(value, Tracer):
        return isinstance(value, kinds)
    own = unwrap(value)
    examples: list[object] = [True, np.True_] if is_truth(value) else [0.5]
    if not is_truth(value) and getattr(own, "op", None) != "input":
        examples += [np.float64(0.5), 1 if _may_be_whole(own) else 0.5]
    if len(answers := {isinstance(example, kinds) for example in examples}) > 1:
        raise NotForArrays(_ASKS_TYPE)
    return answers.pop()


class _TypeType(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, type)

    def __call__(cls, *args: Any, **options: Any) -> Any:
        if len(args) == 1 and isinstance(args[0], Tracer) and not is_in_a_message():
            raise NotForArrays(_ASKS_TYPE)
        kind = type(*args, **options)
        return Float if kind in (float, Tracer) else kind


class _Type(metaclass=_TypeType):
    """`type`, which cannot answer for a stand-in."""


_RENAMED = {"pow": "power", **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2")}}
_SAME = (
    "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh erf erfc fabs copysign"
)
_SAME += " radians degrees isnan isinf isfinite"
_TRACED: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): partial(_math, name) for name in _SAME.split()},
    **{getattr(math, name): partial(_math, other) for name, other in _RENAMED.items()},
    math.log: _log,
    math.isclose: _isclose,
    math.hypot: lambda *values: reduce(partial(record, "hypot"), values, 0.0),
    **{real: partial(_array_extreme, real, "maximum") for real in (np.max, np.amax)},
    **{real: partial(_array_extreme, real, "minimum") for real in (np.min, np.amin)},
    np.interp: _interp,
    **{real: partial(_as_it_is, real) for real in (np.asarray, np.array)},
}
# By the identity of the real one, since not everything that a function reads can be hashed.
SHIMS: dict[int, object] = {
    **{id(real): _shim(real, traced) for real, traced in _TRACED.items()},
    id(math.fsum): lambda values: _shim(math.fsum, sum)(list(values)),
    id(min): partial(_builtin_extreme, "min"),
    id(max): partial(_builtin_extreme, "max"),
    id(float): Float,
    id(type): _Type,
    id(isinstance): _isinstance,
}
