"""Graph nodes. A `Value` is a node or a plain float, and operations on floats fold at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias

from .. import _core
from ..checks import Array


class Node:
    """An operation of the core applied to earlier values. Nodes compare by identity."""

    __slots__ = ("args", "op", "payload")

    def __init__(self, op: str, args: tuple[Value, ...] = (), payload: Any = None) -> None:
        self.op = op
        self.args = args
        self.payload = payload

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else Node("add", (self, _value(other)))

    __radd__ = __add__

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else Node("sub", (self, _value(other)))

    def __rsub__(self, other: float) -> Value:
        return Node("sub", (float(other), self))

    def __mul__(self, other: Value) -> Value:
        # A product with zero stays: the other side may be NaN or infinite.
        if other is self:
            return Node("pow", (self, 2.0))
        return self if other == 1 else Node("mul", (self, _value(other)))

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> Value:
        if not isinstance(other, Node) and abs(math.frexp(other)[0]) == 0.5 and abs(other) > 1e-300:
            return self * (1 / other)
        return Node("div", (self, _value(other)))

    def __rtruediv__(self, other: float) -> Value:
        return Node("div", (float(other), self))

    def __neg__(self) -> Value:
        if self.op == "mul" and self.args[1] == -1:
            return self.args[0]
        return Node("mul", (self, -1.0))


Value: TypeAlias = Node | float


def _value(value: Value) -> Value:
    return value if isinstance(value, Node) else float(value)


def column(index: int) -> Node:
    """A column of the points that the graph is run on."""
    return Node("input", (), index)


def apply(op: str, *args: Value) -> Value:
    for arg in args:
        if isinstance(arg, Node):
            break
    else:
        return _core.scalar(op, *args)  # type: ignore[arg-type]
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](*args)
    if op == "pow" and args[1] in (1, 0.5):
        return args[0] if args[1] == 1 else Node("sqrt", args[:1])
    if op == "where" and not isinstance(args[0], Node):
        return args[0] if math.isnan(args[0]) else _value(args[1] if args[0] else args[2])
    return Node(op, tuple(map(_value, args)))


_ARITHMETIC: dict[str, Callable[..., Value]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
}

divide = partial(apply, "div")
power = partial(apply, "pow")
sqrt = partial(apply, "sqrt")
exp = partial(apply, "exp")
log = partial(apply, "log")
log1p = partial(apply, "log1p")
expm1 = partial(apply, "expm1")
phi = partial(apply, "phi")
minimum = partial(apply, "min")
maximum = partial(apply, "max")
less = partial(apply, "lt")
at_most = partial(apply, "le")
where = partial(apply, "where")


def fold(op: str, values: Iterable[Value]) -> Value:
    """Combine one or more values from left to right."""
    result, *rest = values
    for value in rest:
        result = apply(op, result, value)
    return result


class Callback(Protocol):
    """A function outside the graph. `backend` is "compiled", "vectorized" or "scalar"."""

    backend: str

    def __call__(self, columns: list[Array], count: int) -> Array: ...


def call(function: Callback, *args: Value) -> Node:
    """An opaque node. The core calls `function(columns, count)` for each block."""
    return Node("call", tuple(map(_value, args)), function)


def walk(roots: Iterable[Value], seen: set[Node] | None = None) -> list[Node]:
    """The nodes under `roots` that are not in `seen`, each after its arguments. No recursion."""
    seen = set() if seen is None else seen
    order = []
    for root in roots:
        if not isinstance(root, Node) or root in seen:
            continue
        seen.add(root)
        stack = [(root, iter(root.args))]
        while stack:
            for arg in stack[-1][1]:
                if isinstance(arg, Node) and arg not in seen:
                    seen.add(arg)
                    stack.append((arg, iter(arg.args)))
                    break
            else:
                order.append(stack.pop()[0])
    return order


def substitute(roots: Sequence[Value], changes: Mapping[Node, Value]) -> list[Value]:
    """Copies of `roots` with some nodes exchanged. What does not depend on them is shared."""
    new: dict[Value, Value] = {node: value for node, value in changes.items()}  # noqa: C416
    for node in walk(roots, set(changes)):
        if any(arg in new for arg in node.args):
            args = tuple(new.get(arg, arg) for arg in node.args)
            opaque = node.payload is not None
            new[node] = Node(node.op, args, node.payload) if opaque else apply(node.op, *args)
    return [new.get(root, root) for root in roots]


def dependents(roots: Iterable[Value], sources: Iterable[Value]) -> set[Node]:
    """The nodes under `roots` that depend on any of `sources`, with the sources themselves."""
    found = {source for source in sources if isinstance(source, Node)}
    for node in walk(roots, set(found)):
        if any(arg in found for arg in node.args):
            found.add(node)
    return found
