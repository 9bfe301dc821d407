"""What the shape of a graph shows: affine and monotone dependence, sums, and ranges."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .arrays import is_linear
from .nodes import Node, Value, apply, dependents, fold, walk
from .program import Program


class Range(NamedTuple):
    low: float
    high: float
    may_be_nan: bool = False

    @property
    def sign(self) -> int:
        """1 or -1 if the range keeps to one side of zero, else 0."""
        return 1 if self.low >= 0 else -1 if self.high <= 0 else 0


def enclose(values: Iterable[Value], box: Sequence[tuple[float, float]]) -> list[Range]:
    """Proven ranges of values whose input columns lie in `box`."""
    return [Range(*found) for found in Program.keeping(values).tape.enclose(box)]


def leaves(roots: Iterable[Value], ops: Sequence[str] = ("min", "max")) -> list[Value]:
    """What `roots` combine by these operations alone, each once."""
    found, seen = [], set()
    stack = list(roots)[::-1]
    while stack:
        value = stack.pop()
        if value not in seen:
            seen.add(value)
            if isinstance(value, Node) and value.op in ops:
                stack += value.args[::-1]
            else:
                found.append(value)
    return found


def merged(margins: Sequence[Value]) -> tuple[list[Node], list[Value]]:
    """A copy of the graph in which equal nodes are one: its nodes in order, and the margins."""
    nodes: dict[int, Node] = {}
    kept: list[Value] = []
    for row, (op, args, payload) in enumerate(Program.keeping(margins).rows):
        values = tuple(nodes[arg] if isinstance(arg, int) else arg for arg in args)
        if op == "keep":
            kept.append(values[0])
        elif op == "mul" and values[0] is values[1]:
            nodes[row] = Node("pow", (values[0], 2.0))
        else:
            nodes[row] = Node(op, values, payload)
    return list(nodes.values()), kept


def inputs_under(roots: Iterable[Value]) -> dict[Node, int]:
    """For each node under `roots`, the columns that it reads, as the bits of a number."""
    found: dict[Node, int] = {}
    for node in walk(roots):
        bits = 1 << node.payload if node.op == "input" else 0
        for arg in node.args:
            bits |= found[arg] if isinstance(arg, Node) else 0
        found[node] = bits
    return found


def positions(bits: int) -> list[int]:
    found = []
    while bits:
        found.append((lowest := bits & -bits).bit_length() - 1)
        bits ^= lowest
    return found


# Rising functions whose inverse is known, with the range of their values.
_INVERSES: dict[str, tuple[Callable[[float], float], float, float]] = {
    "exp": (math.log, 0.0, math.inf),
    "log": (math.exp, -700.0, 700.0),
    "sqrt": (lambda y: y * y, 0.0, 1e150),
    "tanh": (math.atanh, -1.0, 1.0),
    "atan": (math.tan, -math.pi / 2, math.pi / 2),
}
_DEEPEST = 60
# The numbers that one batch of differences may hold.
_MOST_HELD = 2**22


def unwrapped(margin: Value) -> Value:
    """A margin of the same sign, without the monotone functions around and between its outermost
    `min` and `max`. Those can flatten it until it shows no way to failure."""

    known: dict[tuple[Value, float, float], Value] = {}

    def beyond(value: Value, limit: float, side: float, depth: int) -> Value:
        """Has the sign of side * (value - limit)."""
        if (value, limit, side) not in known:
            known[value, limit, side] = opened(value, limit, side, depth)
        return known[value, limit, side]

    def opened(value: Value, limit: float, side: float, depth: int) -> Value:
        if isinstance(value, Node) and depth < _DEEPEST and math.isfinite(limit):
            op, (a, b) = value.op, (value.args[0], value.args[-1]) if value.args else (0.0, 0.0)
            if op in ("min", "max"):
                parts = (beyond(part, limit, side, depth + 1) for part in leaves([value], [op]))
                return fold("min" if (op == "min") == (side > 0) else "max", parts)
            if op == "abs" and limit > 0 > side:
                return fold("min", [beyond(a, s * limit, -s, depth + 1) for s in (1.0, -1.0)])
            if op in _INVERSES and _INVERSES[op][1] < limit < _INVERSES[op][2]:
                return beyond(a, _INVERSES[op][0](limit), side, depth + 1)
            if op == "sub" and isinstance(a, float):
                return beyond(b, a - limit, -side, depth + 1)
            if op in ("add", "sub") and isinstance(b, float):
                return beyond(a, limit - b if op == "add" else limit + b, side, depth + 1)
            if op in ("mul", "div") and isinstance(b, float) and 0 < abs(b) < math.inf:
                inner = limit / b if op == "mul" else limit * b
                return beyond(a, inner, side * math.copysign(1.0, b), depth + 1)
        return (value - limit) * side

    return beyond(margin, 0.0, 1.0, 0)


def affine(root: Value, x: Node) -> tuple[Value, Value] | None:
    """(a, b) free of x with root = a + b x, or None if the graph does not have that form."""
    forms: dict[Value, tuple[Value, Value]] = {x: (0.0, 1.0)}
    for node in walk([root], {x}):
        varying = [arg in forms for arg in node.args]
        if not any(varying):
            continue
        a, b = zip(*(forms.get(arg, (arg, 0.0)) for arg in node.args), strict=True)
        if node.op in ("add", "sub"):
            forms[node] = apply(node.op, *a), apply(node.op, *b)
        elif node.op in ("mul", "div") and not varying[1]:
            forms[node] = apply(node.op, *a), apply(node.op, b[0], a[1])
        elif node.op == "mul" and not varying[0]:
            forms[node] = a[0] * a[1], a[0] * b[1]
        elif node.op == "where" and not varying[0]:
            forms[node] = apply("where", *a), apply("where", a[0], *b[1:])
        else:
            return None
    return forms.get(root, (root, 0.0))


def linear_nodes(roots: Iterable[Value]) -> set[Value]:
    """The nodes under `roots` that are a constant plus multiples of the inputs."""
    found = set[Value]()
    for node in walk(roots):
        varying = [arg for arg in node.args if isinstance(arg, Node)]
        is_scaled = len(varying) == 1 and (node.op == "mul" or varying[0] is node.args[0])
        is_sum = node.op in ("input", "add", "sub", "dense", "row")
        is_sum = is_sum or (node.op == "array" and is_linear(node))
        if (is_sum or (node.op in ("mul", "div") and is_scaled)) and found.issuperset(varying):
            found.add(node)
    return found


def slopes_at(evaluate: Callable[[Array], Array], z: Array, step: float) -> tuple[Array, Array]:
    """Some values at one point, and a row of forward differences for each."""
    values, columns = evaluate(z[:, None]), []
    each = max(_MOST_HELD // max(len(z), len(values)), 1)
    for start in range(0, len(z), each):
        moves = np.eye(len(z), min(each, len(z) - start), -start)
        columns.append((evaluate(z[:, None] + step * moves) - values) / step)
    return values[:, 0], np.hstack(columns)


RISING = {
    "exp",
    "expm1",
    "cbrt",
    "atan",
    "sinh",
    "tanh",
    "erf",
    "floor",
    "ceil",
    "sign",
    "phi",
    "table",
}
RISING_WHERE_DEFINED = {"sqrt", "log", "log10", "log1p", "asin", "probit"}


def _slopes(node: Node, ranges: Sequence[Range], own: Range) -> Sequence[int | None]:
    """How a node moves with each argument while the others stay: up (1), down (-1), one way or the
    other (0), or in no way that can be shown (None)."""
    op, first, last = node.op, ranges[0], ranges[-1]
    defined = not own.may_be_nan or any(given.may_be_nan for given in ranges)
    if op in ("add", "min", "max") or op in RISING:
        return 1, 1
    if op in RISING_WHERE_DEFINED or op == "acos":
        inside = not own.may_be_nan or (op in ("sqrt", "log", "log10") and first.low >= 0)
        return ((-1 if op == "acos" else 1) if inside else None,)
    if op in ("sub", "probit_pair", "log_pair"):
        return 1, -1
    if op in ("lt", "le"):
        return -1, 1
    if op == "mul":
        return last.sign, first.sign
    if op == "div":
        return last.sign, -first.sign if last.low > 0 or last.high < 0 else None
    if op in ("abs", "cosh", "hypot"):
        return first.sign or None, last.sign or None
    if op == "where":
        return None, 1, 1
    if op == "pow" and defined:
        growth = (1 if first.low >= 1 else -1 if first.high <= 1 else 0) if first.low > 0 else None
        if first.low > 0 or (first.low == 0 and last.low > 0):
            return last.sign, growth
        if last.low == last.high and last.low % 1 == 0 and (last.low > 0 or first.high < 0):
            return last.sign if last.low % 2 else last.sign * first.sign or None, None
    return [None] * len(ranges)


def is_monotone(root: Value, x: Node, box: Sequence[tuple[float, float]]) -> bool:
    """Whether root is proven to move one way with the input x, for any fixed other inputs in box."""
    moving = dependents([root], [x])
    nodes = [node for node in walk([root], {x}) if node in moving]
    values = list(dict.fromkeys(value for node in nodes for value in (node, *node.args)))
    ranges = dict(zip(values, enclose(values, box), strict=True))
    trend: dict[Value, int] = {x: 1}
    for node in nodes:
        slopes = _slopes(node, [ranges[arg] for arg in node.args], ranges[node])
        pulls = []
        for arg, slope in zip(node.args, slopes, strict=False):
            if arg in trend:
                if slope is None:
                    return False
                pulls.append(slope * trend[arg])
        agreed = len(set(pulls)) == 1 and (pulls[0] != 0 or len(pulls) == 1)
        # The two branches of `where` never act at the same point.
        if not agreed and node.op != "where":
            return False
        trend[node] = pulls[0] if agreed else 0
    return True


def split_sum(root: Value, left: set[Node], right: set[Node]) -> tuple[Value, Value] | None:
    """(a, b) with root = a - b, a outside `right` and b outside `left`; None if there are none."""
    factors: dict[Value, float] = {root: 1.0}
    for node in reversed(walk([root])):
        if node not in factors or node not in left or node not in right:
            continue
        factor, args = factors.pop(node), node.args
        terms: list[tuple[Value, float]]
        if node.op in ("add", "sub"):
            terms = [(args[0], factor), (args[1], factor if node.op == "add" else -factor)]
        elif node.op in ("mul", "div") and isinstance(args[1], float) and args[1]:
            terms = [(args[0], factor * args[1] if node.op == "mul" else factor / args[1])]
        else:
            return None
        for term, weight in terms:
            factors[term] = factors.get(term, 0.0) + weight
    a: Value = 0.0
    b: Value = 0.0
    # Regrouping rounds in new places. The sides move together by that much, so that ties still fail.
    regrouped = len(factors) > 2 or len({abs(weight) for weight in factors.values()} - {1.0}) > 0
    rounding = (len(factors) + 2) * 2.0**-53
    for term, weight in factors.items():
        part = term * weight
        if regrouped:
            part = part - apply("min", apply("abs", part), 1e300) * rounding
        a, b = (a + part, b) if term in left else (a, b - part)
    return a, b
