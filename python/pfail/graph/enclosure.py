"""Interval arithmetic as further graph nodes, so that a bound runs on the tape like any other value.

It allows nothing for rounding, so it serves to pick out points, and not for proofs. A bound is NaN where
nothing is known, or where the value itself may be NaN.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

from .nodes import Node, Value, apply, divide, fold, less, maximum, minimum, walk, where
from .structure import RISING, RISING_WHERE_DEFINED

Bounds: TypeAlias = tuple[Value, Value]
_UNKNOWN = math.nan, math.nan


def lowest(root: Value, ranges: Mapping[Node, Bounds]) -> Value:
    """A value that `root` is not below, while some of its nodes lie anywhere in these ranges."""
    known: dict[Value, Bounds] = {node: own for node, own in ranges.items()}  # noqa: C416
    for node in walk([root], set(ranges)):
        if any(arg in known for arg in node.args):
            known[node] = _bounds(node, [known.get(arg, (arg, arg)) for arg in node.args])
    return known.get(root, (root, root))[0]


def _ends(own: Bounds) -> list[Value]:
    return [own[0]] if own[0] == own[1] else [*own]


def _spanning(values: list[Value]) -> Bounds:
    return fold("min", values), fold("max", values)


def _corners(op: str, a: Bounds, b: Bounds) -> Bounds:
    return _spanning([apply(op, x, y) for x in _ends(a) for y in _ends(b)])


def _only_if(condition: Value, own: Bounds) -> Bounds:
    return where(condition, own[0], math.nan), where(condition, own[1], math.nan)


def _magnitude(own: Bounds) -> Bounds:
    return maximum(maximum(own[0], -own[1]), 0.0), maximum(own[1], -own[0])


def _product(a: Bounds, b: Bounds) -> Bounds:
    for (low, high), other in ((a, b), (b, a)):
        if isinstance(low, float) and low == high:
            return (other[0] * low, other[1] * low)[:: 1 if low >= 0 else -1]  # type: ignore[return-value]
    return _corners("mul", a, b)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    own = _corners("div", a, b)
    return own if b[0] == b[1] else _only_if(less(0.0, divide(*b)), own)


def _power(a: Bounds, b: Bounds) -> Bounds:
    k = b[0]
    if not (isinstance(k, float) and k == b[1] and k.is_integer()):
        return _only_if(apply("le", 0.0, a[0]), _corners("pow", a, b))
    if k < 0:
        return _quotient((1.0, 1.0), _power(a, (-k, -k)))
    low, high = a if k % 2 else _magnitude(a)
    return apply("pow", low, k), apply("pow", high, k)


def _truth(own: Bounds) -> Bounds:
    """Whether it is surely, and whether it is possibly, other than zero."""
    return less(0.0, maximum(own[0], -own[1])), less(0.0, maximum(own[1], -own[0]))


def _choice(condition: Bounds, a: Bounds, b: Bounds) -> Bounds:
    if condition[0] == condition[1]:
        return where(condition[0], a[0], b[0]), where(condition[0], a[1], b[1])
    surely, possibly = _truth(condition)
    return (
        where(surely, a[0], where(possibly, minimum(a[0], b[0]), b[0])),
        where(surely, a[1], where(possibly, maximum(a[1], b[1]), b[1])),
    )


def _wave(op: str, own: Bounds) -> Bounds:
    middle, half = apply(op, 0.5 * (own[0] + own[1])), 0.5 * (own[1] - own[0])
    return maximum(middle - half, -1.0), minimum(middle + half, 1.0)


_RULES: dict[str, Callable[..., Bounds]] = {
    "abs": _magnitude,
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "where": _choice,
    "nan_to": lambda a, b: a,
    "eq": lambda a, b: (
        0.0 * (a[0] - b[1]),
        apply("le", _magnitude((a[0] - b[1], a[1] - b[0]))[0], 0.0),
    ),
}


def _bounds(node: Node, args: list[Bounds]) -> Bounds:
    op = node.op
    if op in _RULES:
        return _RULES[op](*args)
    if op in ("sin", "cos"):
        return _wave(op, *args)
    if op in ("cosh", "hypot", "and"):
        args = [*map(_truth if op == "and" else _magnitude, args)]
    elif op in ("sub", "probit_pair", "log_pair"):
        args[1] = args[1][1], args[1][0]
    elif op in ("lt", "le"):
        args[0] = args[0][1], args[0][0]
    elif op not in {"add", "min", "max", "acos", *RISING, *RISING_WHERE_DEFINED}:
        return _UNKNOWN
    low, high = (
        apply(op, *own) if node.payload is None else Node(op, own, node.payload)
        for own in zip(*args, strict=True)
    )
    # Either end may be NaN, and the other must then be so too.
    return _spanning([low, high]) if op in {"acos", *RISING_WHERE_DEFINED} else (low, high)
