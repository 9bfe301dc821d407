"""Exact gradients as further graph nodes, by reverse accumulation.

A step contributes through `jump`, which is zero at a point but unbounded over a box that holds the
step. So the same nodes serve the design-point search and the proofs of `bounds`.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .arrays import Shaped, Vector, each, is_array, step
from .nodes import (
    Node,
    Value,
    apply,
    at_most,
    dependents,
    divide,
    exp,
    less,
    log,
    power,
    sqrt,
    walk,
    where,
)


def _density(z: Value) -> Value:
    return exp(-0.5 * (z * z)) / math.sqrt(2 * math.pi)


def _jump(value: Value) -> Value:
    return apply("jump", value)


def _angle(y: Value, a: Value, b: Value) -> Sequence[Value]:
    square = a * a + b * b
    return b / square + _jump(less(a, 0.0)) * at_most(b, 0.0), -a / square


# From a node's value and its arguments to its partial derivatives.
_PARTIALS: dict[str, Callable[..., Sequence[Value]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (divide(1.0, b), -y / b),
    "pow": lambda y, a, b: (b * power(a, b - 1.0), y * log(a)),
    "abs": lambda y, a: (apply("sign", a),),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: ((1 / 3) / (y * y),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (exp(a),),
    "log": lambda y, a: (1.0 / a,),
    "log10": lambda y, a: (math.log10(math.e) / a,),
    "log1p": lambda y, a: (1.0 / (1.0 + a),),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (1.0 + y * y,),
    "asin": lambda y, a: (1.0 / sqrt(1.0 - a * a),),
    "acos": lambda y, a: (-1.0 / sqrt(1.0 - a * a),),
    "atan": lambda y, a: (1.0 / (1.0 + a * a),),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (1.0 - y * y,),
    "erf": lambda y, a: (exp(-(a * a)) * (2 / math.sqrt(math.pi)),),
    "phi": lambda y, a: (_density(a),),
    "probit": lambda y, a: (1.0 / _density(y),),
    "probit_pair": lambda y, p, q: (1.0 / _density(y), 0.0),
    "log_pair": lambda y, p, q: (1.0 / p, 0.0),
    "hypot": lambda y, a, b: (a / y, b / y),
    "atan2": _angle,
    "min": lambda y, a, b: (at_most(a, b), less(b, a)),
    "max": lambda y, a, b: (at_most(b, a), less(a, b)),
    "nan_to": lambda y, a, b: (1.0, 0.0),
    "where": lambda y, c, a, b: (
        _jump(apply("eq", c, 0.0)),
        where(c, 1.0, 0.0),
        where(c, 0.0, 1.0),
    ),
    "table": lambda y, z: (Node("slope", (z,), y.payload),),
    **dict.fromkeys(
        ("floor", "ceil", "sign", "lt", "le", "eq", "and"), lambda y, *_: [_jump(y)] * 2
    ),
}
_SWITCHES = ("min", "max", "where", "floor", "ceil", "sign", "lt", "le", "eq", "and")


def gradient(root: Value, inputs: Sequence[Node]) -> list[Value] | None:
    """The derivatives of root by each input, or None if it holds a call, a surrogate or a long sort."""
    moving = dependents([root], inputs)
    adjoints: dict[Value, Value] = {root: 1.0}
    # Behind a switch a zero must stay zero, even where the branch that is not taken is NaN.
    switched: set[Value] = set()
    by_row: dict[Value, dict[int, Value]] = {}
    by_array: dict[Value, Vector] = {}
    for node in reversed(walk([root], set(inputs))):
        if node.op == "array" and node in moving:
            terms = _pulled(node, by_row.get(node), by_array.get(node))
            if terms is None:
                return None
            for arg, own in (
                pair for pair in zip(node.args, terms, strict=False) if pair[0] in moving
            ):
                if isinstance(own, Vector):
                    by_array[arg] = (
                        each(operator.add, by_array[arg], own) if arg in by_array else own
                    )
                else:
                    adjoints[arg] = adjoints.get(arg, 0.0) + own
                    switched.add(arg)
            continue
        if node in by_row and node.op == "dense":
            rows = [by_row[node].get(k, 0.0) for k in range(len(node.payload.entries))]
            for arg, term in zip(node.args, node.payload.transposed.times(rows), strict=True):
                adjoints[arg] = adjoints.get(arg, 0.0) + term
        if node not in moving or node not in adjoints:
            continue
        if node.op == "row":
            of_rows = by_row.setdefault(node.args[0], {})
            of_rows[node.payload] = of_rows.get(node.payload, 0.0) + adjoints[node]
            continue
        if node.op in ("call", "kriging"):
            return None
        outer = adjoints[node]
        for arg, partial in zip(node.args, _PARTIALS[node.op](node, *node.args), strict=False):
            if arg in moving and partial != 0:
                term = outer * partial
                if node in switched and isinstance(partial, Node):
                    term = where(outer, term, 0.0)
                if node in switched or node.op in _SWITCHES:
                    switched.add(arg)
                adjoints[arg] = adjoints.get(arg, 0.0) + term
    return [adjoints.get(node, 0.0) for node in inputs]


def _pulled(node: Node, rows: dict[int, Value] | None, whole: Vector | None) -> list[Shaped] | None:
    """The adjoints of an array node's arguments, from those of its single rows and of its whole."""
    kind, size, data = node.payload.kind, node.payload.size, node.payload.data
    if rows:
        placed = step("place", size, np.array([*rows], dtype=np.intp), Vector([*rows.values()]))
        whole = each(operator.add, whole, placed) if whole else placed
    if whole is None:
        return []
    args: list[Any] = [
        Vector(node=x) if isinstance(x, Node) and is_array(x) else x for x in node.args
    ]
    if kind == "join":
        ends = np.cumsum([len(x) if isinstance(x, Vector) else 1 for x in args]).tolist()
        pairs = zip(args, ends, strict=True)
        return [
            whole.pick(range(end - len(x), end))
            if isinstance(x, Vector)
            else Node("row", (whole.node,), end - 1)
            for x, end in pairs
        ]
    if kind in ("each", "table"):

        def term(k: int, outer: Value, y: Value, *own: Value) -> Value:
            partials = [Node("slope", own, data)] if kind == "table" else _PARTIALS[data](y, *own)
            return where(outer, outer * partials[k], 0.0)

        found = (
            each(functools.partial(term, k), whole, Vector(node=node), *args)
            for k in range(len(args))
        )
        return [
            own if isinstance(x, Vector) else own.fold("add")
            for x, own in zip(args, found, strict=True)
        ]
    if kind == "fold":
        outer, value = (Node("row", (own,), 0) for own in (whole.node, node))
        if data == "add":
            return [each(lambda x: outer, args[0])]
        return [each(lambda x: where(apply("eq", x, value), outer, 0.0), args[0])]
    backward = np.arange(size)[::-1]
    ways: dict[str, Callable[[Vector], Vector]] = {
        "pick": lambda y: step("place", len(args[0]), data, y),
        "place": lambda y: y.pick(data),
        "scan": lambda y: y.pick(backward).scan(np.roll(data[::-1], 1)).pick(backward),
        "times": lambda y: y.times(data.transposed),
        "hartley": lambda y: step(kind, size, data, y),
    }
    return [ways[kind](whole)] if kind in ways else None
