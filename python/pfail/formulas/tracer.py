"""Turns a Python function into graph nodes by calling it on stand-ins that record what is done."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ..graph.nodes import Node, Value, apply, maximum, minimum, substitute, where
from .text import COMPARISONS


class _Untraceable(BaseException):
    """Not an Exception, so that the function's own `except Exception` cannot turn it into a value."""


class NotForArrays(BaseException):
    """The function does something that means one thing for numbers and another for arrays."""


def _both(a: Value, b: Value) -> Value:
    return apply("and", a, b)


def _negation(a: Value) -> Value:
    return apply("eq", a, 0.0)


def _either(a: Value, b: Value) -> Value:
    return 1.0 - _both(_negation(a), _negation(b))


_SAME_NAME = ("add", "sqrt", "cbrt", "exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan")
_NUMERIC: dict[str, Callable[..., Value]] = {
    **{name: partial(apply, name) for name in (*_SAME_NAME, "sinh", "cosh", "tanh", "hypot")},
    **{name: partial(apply, name) for name in ("floor", "ceil", "sign", "erf")},
    **{"arc" + name: partial(apply, "a" + name) for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "abs")),
    **dict.fromkeys(("power", "float_power"), partial(apply, "pow")),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "subtract": partial(apply, "sub"),
    "multiply": partial(apply, "mul"),
    "divide": partial(apply, "div"),
    "minimum": minimum,
    "maximum": maximum,
    "ndtr": partial(apply, "phi"),
    "ndtri": partial(apply, "probit"),
    "negative": lambda a: -a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": partial(apply, "div", 1.0),
    "exp2": partial(apply, "pow", 2.0),
    "log2": lambda a: apply("log", a) / math.log(2),
}
_BITWISE: dict[str, Callable[..., Value]] = {
    "bitwise_and": _both,
    "bitwise_or": _either,
    "invert": _negation,
}
_LOGICAL: dict[str, Callable[..., Value]] = {
    **_BITWISE,
    "less": COMPARISONS["<"],
    "less_equal": COMPARISONS["<="],
    "greater": COMPARISONS[">"],
    "greater_equal": COMPARISONS[">="],
    "equal": COMPARISONS["=="],
    "not_equal": COMPARISONS["!="],
    "logical_and": _both,
    "logical_or": _either,
    "logical_not": _negation,
}


def _unwrap(value: object) -> Value:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Tracer):
        return value._value
    if isinstance(value, Real | np.bool_):
        return float(value)
    raise _Untraceable


def _is_truth(value: object) -> bool:
    return value._truth if isinstance(value, Tracer) else isinstance(value, bool | np.bool_)


def _record(name: str, *args: object) -> Tracer:
    truths = all(map(_is_truth, args))
    if name in _LOGICAL and (truths or name not in _BITWISE):
        return Tracer(_LOGICAL[name](*map(_unwrap, args)), truth=True)
    # True + True is 2 in Python and True in NumPy, so only calling the function can tell.
    if truths and name == "add":
        raise NotForArrays
    if name not in _NUMERIC:
        raise _Untraceable
    return Tracer(_NUMERIC[name](*map(_unwrap, args)))


def _operator(name: str) -> Any:
    return lambda *args: _record(name, *args)


def _reflected(name: str) -> Any:
    return lambda self, other: _record(name, other, self)


class Tracer:
    """Stands for a number. Whatever would need its value ends the trace."""

    __slots__ = ("_truth", "_value")

    def __init__(self, value: Value, truth: bool = False) -> None:
        self._value = value
        self._truth = truth

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _operator("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _operator("divide"), _reflected("divide")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    __and__, __rand__ = _operator("bitwise_and"), _reflected("bitwise_and")
    __or__, __ror__ = _operator("bitwise_or"), _reflected("bitwise_or")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("invert")

    def _refuse(self, *args: object) -> NoReturn:
        raise _Untraceable

    __bool__ = __float__ = __int__ = __index__ = __round__ = __format__ = _refuse
    __hash__ = __str__ = _refuse

    def __array_ufunc__(self, ufunc: Any, method: str, *args: object, **options: object) -> Tracer:
        if method != "__call__" or options:
            raise _Untraceable
        return _record(ufunc.__name__, *args)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Tracer:
        if len(args) == 3 and not options:
            if function is np.where:
                return Tracer(where(*map(_unwrap, args)), all(map(_is_truth, args[1:])))
            if function is np.clip:
                value = _unwrap(args[0])
                for bound, op in zip(args[1:], ("max", "min"), strict=True):
                    value = value if bound is None else apply(op, value, _unwrap(bound))
                return Tracer(value)
        raise _Untraceable


def trace(
    function: Callable[..., object], values: Mapping[str, Value]
) -> tuple[Value, bool] | None:
    """The graph of `function(**values)` and whether it is a truth value, or None if it has none.

    It may raise `NotForArrays`.
    """
    stand_ins = {name: Node("input") for name, value in values.items() if isinstance(value, Node)}
    try:
        with np.errstate(all="ignore"):
            returned = function(**{**values, **{k: Tracer(v) for k, v in stand_ins.items()}})
        graph = _unwrap(returned)
    except (_Untraceable, Exception):
        return None
    if not _agrees(function, values, stand_ins, graph):
        return None
    (result,) = substitute([graph], {node: values[name] for name, node in stand_ins.items()})
    return result, _is_truth(returned)


def _agrees(
    function: Callable[..., Any], values: Mapping[str, Value], inputs: dict[str, Node], graph: Value
) -> bool:
    """Compare graph and function on numbers. This catches hidden state and tests of type."""
    for first, step in ((1.37, 0.211), (41.9, -0.173)):
        point = {name: np.float64(first + step * (k % 97)) for k, name in enumerate(inputs)}
        try:
            with np.errstate(all="ignore"):
                expected = float(function(**{**values, **point}))
        except Exception:
            continue
        (got,) = substitute([graph], {inputs[name]: float(x) for name, x in point.items()})
        assert isinstance(got, float)
        if not math.isnan(got) and not math.isclose(got, expected, rel_tol=1e-9):
            return False
    return True
