"""Arrays of values. A long one is a single node, and each operation on it is one step of the tape.

A short one is written out element by element, which proofs, screens and the search for pools can see
through. So are arrays of plain numbers, whose arithmetic then folds at once.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .dense import Matrix, product
from .nodes import Node, Value, apply, dependents, fold, maximum, minimum, walk

WRITTEN_OUT = 128
# An element of a long array is worked out alone if it is at most this many steps from its sources.
_DEEPEST = 40
_LOOKUPS = ("table", "slope")


class Step:
    """The payload of an "array" node. `ArrayOp` in the core says what each kind does.

    The kinds, with their data: "join" and "sort"; "numbers" and "scan" with floats; "each" and "fold" with
    an operation; "table" and "slope" with a table; "pick" and "place" with positions; "times" with a
    `Matrix`; and "hartley" with the length and the stride of an axis.
    """

    def __init__(self, kind: str, size: int, data: Any = None) -> None:
        self.kind, self.size, self.data = kind, size, data
        is_long = isinstance(data, np.ndarray)
        own = hashlib.blake2b(data.tobytes(), digest_size=16).hexdigest() if is_long else data
        self._key = kind, size, own

    @cached_property
    def core(self) -> _core.ArrayStep:
        data = self.data.tolist() if isinstance(self.data, np.ndarray) else self.data
        return _core.ArrayStep(self.kind, self.size, getattr(data, "core", data))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Step) and self._key == other._key

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, (self.kind, self.size, self.data)

    def __repr__(self) -> str:
        return f"Step{self._key}"


class Vector:
    """Made from its `items`, or by `step`."""

    def __init__(self, items: Sequence[Value] = (), node: Node | None = None) -> None:
        self._items, self._node = list(items), node
        self.size: int = node.payload.size if node else len(items)
        self.is_fixed = node is None and not any(isinstance(x, Node) for x in items)
        self._known: dict[int, Value] = {}

    @property
    def is_written_out(self) -> bool:
        return self.is_fixed or self.size <= WRITTEN_OUT

    @cached_property
    def node(self) -> Node:
        if self._node is not None:
            return self._node
        if self.is_fixed:
            return step("numbers", self.size, np.array(self._items, dtype=float)).node
        if all(isinstance(x, Node) and x.op == "probit" for x in self._items):
            uniforms = Vector([x.args[0] for x in self._items if isinstance(x, Node)])
            return step("each", self.size, "probit", uniforms).node
        return step("join", self.size, None, *self._items).node

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, k: int) -> Value:
        if self._items:
            return self._items[k]
        if (k := k % self.size) not in self._known:
            self._known[k] = _element(self.node, k, 0, {})
        return self._known[k]

    def __iter__(self) -> Iterator[Value]:
        return iter(self._items) if self._items else map(self.__getitem__, range(self.size))

    def pick(self, positions: ArrayLike) -> Vector:
        at = np.asarray(positions, dtype=np.intp)
        if self._items or len(at) <= WRITTEN_OUT:
            return Vector([self[k] for k in at.tolist()])
        return step("pick", len(at), at, self)

    def fold(self, op: str) -> Value:
        """By "add", "min" or "max"."""
        return (
            fold(op, self)
            if self.is_written_out
            else Node("row", (step("fold", 1, op, self).node,), 0)
        )

    def scan(self, carries: ArrayLike = 1.0) -> Vector:
        """Each element, plus its carry times the result before it."""
        factors = np.array(np.broadcast_to(carries, self.size), dtype=float)
        if not self.is_written_out:
            return step("scan", self.size, factors, self)
        found = [self[0]]
        for x, factor in zip(list(self)[1:], factors[1:].tolist(), strict=True):
            found.append(found[-1] * factor + x)
        return Vector(found)

    def sorted(self) -> Vector:
        if self.is_fixed:
            values = np.sort(np.array(self._items, dtype=float))
            return Vector(np.where(np.isnan(values[-1]), np.nan, values).tolist())
        if not self.is_written_out:
            return step("sort", self.size, None, self)
        # By insertion, so that the k lowest take about k comparisons for each element.
        found: list[Value] = []
        for x in self:
            for k, other in enumerate(found):
                found[k], x = minimum(other, x), maximum(other, x)
            found.append(x)
        return Vector(found)

    def times(self, matrix: Matrix) -> Vector:
        if not self.is_written_out or len(matrix.entries) > WRITTEN_OUT:
            return step("times", len(matrix.entries), matrix, self)
        return Vector(product(matrix, list(self)))


# A single value, or an array of them.
Shaped: TypeAlias = Value | Vector


def step(kind: str, size: int, data: Any, *args: Shaped) -> Vector:
    own = tuple(x.node if isinstance(x, Vector) else x for x in args)
    return Vector(node=Node("array", own, Step(kind, size, data)))


def fixed(values: ArrayLike) -> Vector:
    return Vector(np.asarray(values, dtype=float).tolist())


def joined(*parts: Shaped) -> Vector:
    size = sum(len(x) if isinstance(x, Vector) else 1 for x in parts)
    if size > WRITTEN_OUT:
        return step("join", size, None, *parts)
    return Vector([own for x in parts for own in (x if isinstance(x, Vector) else [x])])


def elements(values: Iterable[Shaped]) -> list[Value]:
    """All in a row. Those of a long array are read from its one node."""
    found: list[Value] = []
    for x in values:
        if isinstance(x, Vector) and not x.is_written_out:
            found += [Node("row", (x.node,), k) for k in range(len(x))]
        else:
            found += x if isinstance(x, Vector) else [x]
    return found


def is_array(value: object) -> bool:
    return isinstance(value, Node) and value.op == "array"


def _element(node: Value, k: int, depth: int, known: dict[tuple[Node, int], Value]) -> Value:
    """Steps that work element by element are taken for this one alone."""
    if not isinstance(node, Node) or node.op != "array":
        return node
    if (node, k) not in known:
        kind, data = node.payload.kind, node.payload.data
        if kind == "numbers":
            found: Value = float(data[k])
        elif kind == "join" and len(node.args) == node.payload.size and not is_array(node.args[k]):
            found = node.args[k]
        elif kind == "pick" and depth < _DEEPEST:
            found = _element(node.args[0], int(data[k]), depth + 1, known)
        elif kind in ("each", *_LOOKUPS) and depth < _DEEPEST:
            args = tuple(_element(arg, k, depth + 1, known) for arg in node.args)
            found = apply(data, *args) if kind == "each" else Node(kind, args, data)
        else:
            found = Node("row", (node,), k)
        known[node, k] = found
    return known[node, k]


def each(function: Callable[..., Value], *args: Shaped) -> Any:
    """A function of single values, element by element. The arrays among `args` have one size."""
    vectors = [x for x in args if isinstance(x, Vector)]
    if not vectors:
        return function(*args)
    size = len(vectors[0])
    is_fixed = all(x.is_fixed if isinstance(x, Vector) else not isinstance(x, Node) for x in args)
    if size > WRITTEN_OUT and not is_fixed and (found := _lifted(function, args, size)):
        return found
    columns = (x if isinstance(x, Vector) else [x] * size for x in args)
    return Vector([function(*row) for row in zip(*columns, strict=True)])


def _lifted(function: Callable[..., Value], args: Sequence[Shaped], size: int) -> Vector | None:
    """The function's graph with a step for each node, unless it calls out."""
    places = [Node("input") if isinstance(x, Vector) else x for x in args]
    new: dict[Value, Shaped] = {p: x for p, x in zip(places, args, strict=True) if p is not x}
    root = function(*places)
    moving = dependents([root], new)
    for node in (
        node for node in walk([root], {p for p in places if isinstance(p, Node)}) if node in moving
    ):
        own = [new.get(arg, arg) for arg in node.args]
        if node.op in _LOOKUPS:
            new[node] = step(node.op, size, node.payload, *own)
        elif node.payload is not None:
            return None
        elif node.op == "pow" and own[1] in (2.0, 3.0, 4.0):
            square = step("each", size, "mul", own[0], own[0])
            other = {2.0: None, 3.0: own[0], 4.0: square}[node.args[1]]  # type: ignore[index]
            new[node] = square if other is None else step("each", size, "mul", square, other)
        else:
            new[node] = step("each", size, node.op, *own)
    found = new.get(root, root)
    return (
        found
        if isinstance(found, Vector)
        else step("each", size, "add", fixed(np.zeros(size)), found)
    )


def extremes_written_out(margins: Sequence[Value]) -> list[Value]:
    """With the least and the largest of each long array as chains, whose branches a search can try."""
    new: dict[Value, Value] = {}
    for node in walk(margins):
        if any(arg in new for arg in node.args):
            new[node] = Node(node.op, tuple(new.get(arg, arg) for arg in node.args), node.payload)
        whole: Any = node.op == "row" and new.get(node.args[0], node.args[0])
        if is_array(whole) and whole.payload.kind == "fold" and whole.payload.data != "add":
            new[node] = fold(whole.payload.data, Vector(node=whole.args[0]))
    return [new.get(margin, margin) for margin in margins]


def is_linear(node: Node) -> bool:
    """Whether an array node is linear in those of its arguments that vary."""
    kind, data = node.payload.kind, node.payload.data
    if kind == "each" and data in ("mul", "div"):
        varying = [x for x in node.args if isinstance(x, Node) and not _is_numbers(x)]
        return len(varying) == 1 and (data == "mul" or varying[0] is node.args[0])
    return data in ("add", "sub") if kind in ("each", "fold") else kind not in ("sort", *_LOOKUPS)


def is_mixing(node: Node) -> bool:
    """Whether it is a step that makes a field, in which no two scores play alike."""
    return node.op == "array" and node.payload.kind in ("times", "hartley", "scan")


def _is_numbers(node: Node) -> bool:
    return node.op == "array" and node.payload.kind == "numbers"
