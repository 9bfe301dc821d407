"""Graphs in which equal values are one node, and a choice between two that are much alike."""

from __future__ import annotations

from collections.abc import Iterable

from .nodes import Node, Value, walk, where

_DEEPEST = 150
_Pair = tuple[Value, Value]


def _key(value: Value) -> object:
    return value if isinstance(value, Node) else float(value).hex()


class SharedNodes:
    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], Node] = {}
        self._same: dict[Node, Node] = {}
        self._seen: set[Node] = set()

    def __len__(self) -> int:
        return len(self._known)

    def of(self, value: Value) -> Value:
        """The one node that stands for all that are built as this one is."""
        for node in walk([value], self._seen):
            args = tuple(self._same[arg] if isinstance(arg, Node) else arg for arg in node.args)
            key = (node,) if node.op == "input" else (node.op, node.payload, *map(_key, args))
            if key not in self._known:
                own = self._known[key] = (
                    node if args == node.args else Node(node.op, args, node.payload)
                )
                self._same[own] = own
                self._seen.add(own)
            self._same[node] = self._known[key]
        return self._same[value] if isinstance(value, Node) else value

    def choice(self, condition: Value, a: Value, b: Value) -> Value:
        """where(condition, a, b), with f(where(condition, x, y)) for f(x) and f(y) where that is shorter.

        The code after an `if` is traced once for each branch, and this makes it one again.
        """
        # For each pair: its value, the pairs that need a `where`, and those that were made one.
        done: dict[tuple[object, object], tuple[Value, frozenset[_Pair], frozenset[_Pair]]] = {}
        none = frozenset[_Pair]()

        def merged(
            x: Value, y: Value, depth: int
        ) -> tuple[Value, frozenset[_Pair], frozenset[_Pair]]:
            key = (_key(x), _key(y))
            if key[0] == key[1]:
                return x, none, none
            if key not in done:
                done[key] = where(condition, x, y), frozenset([(x, y)]), none
                if (
                    isinstance(x, Node)
                    and isinstance(y, Node)
                    and depth < _DEEPEST
                    and _alike(x, y)
                ):
                    parts = [merged(*pair, depth + 1) for pair in _paired(x, y)]
                    choices = none.union(*(part[1] for part in parts))
                    saved = none.union([(x, y)], *(part[2] for part in parts))
                    if len(choices) <= len(saved):
                        done[key] = (
                            Node(x.op, tuple(p[0] for p in parts), x.payload),
                            choices,
                            saved,
                        )
            return done[key]

        return self.of(merged(self.of(a), self.of(b), 0)[0])


def _paired(x: Node, y: Node) -> Iterable[_Pair]:
    """Their arguments side by side. Those of a sum or a product may change places to match."""
    crossed = x.op in ("add", "mul") and (x.args[0] is y.args[1] or x.args[1] is y.args[0])
    return zip(x.args, y.args[::-1] if crossed else y.args, strict=True)


def _alike(x: Node, y: Node) -> bool:
    # A fixed whole power is far quicker than one that varies.
    powers = x.op == "pow" and x.args[1] != y.args[-1] if y.args else False
    return x.op == y.op != "input" and x.payload is y.payload and not powers
