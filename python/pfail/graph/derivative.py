"""Exact gradients as further graph nodes, by reverse accumulation.

A step contributes through `jump`, which is zero at a point but unbounded over a box that holds the
step. So the same nodes serve the design-point search and the proofs of `bounds`.
"""

import math
from collections.abc import Callable, Sequence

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
    """The derivatives of root by each input, or None if a call or a surrogate stands in the way."""
    moving = dependents([root], inputs)
    adjoints: dict[Value, Value] = {root: 1.0}
    # Behind a switch a zero must stay zero, even where the branch that is not taken is NaN.
    switched: set[Value] = set()
    by_row: dict[Value, dict[int, Value]] = {}
    for node in reversed(walk([root], set(inputs))):
        if node in by_row:
            rows = [by_row[node].get(k, 0.0) for k in range(len(node.payload.entries))]
            for arg, term in zip(node.args, node.payload.transposed.times(rows), strict=True):
                adjoints[arg] = adjoints.get(arg, 0.0) + term
        if node not in moving or node not in adjoints:
            continue
        if node.op == "row":
            own = by_row.setdefault(node.args[0], {})
            own[node.payload] = own.get(node.payload, 0.0) + adjoints[node]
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
