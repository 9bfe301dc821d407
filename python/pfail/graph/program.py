"""From a graph to a tape: nodes are put in order, duplicates are merged, and sinks are attached."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from .. import _core
from ..checks import Array
from .nodes import Callback, Node, Value, walk

Row = tuple[str, list[int | float], Any]

# Rough nanoseconds a point. They size jobs and steer choices, so they must not come from a clock.
_COST = {
    **dict.fromkeys(["add", "sub", "mul", "min", "max", "lt", "le", "eq", "and", "abs"], 0.15),
    **dict.fromkeys(["where", "nan_to", "count", "check", "gate", "keep", "sign", "floor"], 0.2),
    **dict.fromkeys(["input", "div", "sqrt", "sum", "exp", "log", "log10", "log1p", "ceil"], 0.8),
    **dict.fromkeys(["probit", "probit_pair", "log_pair", "phi", "sin", "cos", "pow"], 1.4),
    "row": 0.1,
    "call": 30.0,
}
_STEP_COST = {"table": 2.0, "hartley": 3.0, "sort": 40.0}
_SINKS = ("count", "check", "sum", "keep", "gate")
_SCALAR_COST, _VECTOR_COST, _BUMP_COST, _ENTRY_COST = 15.0, 2.0, 2.0, 0.04


def _array_cost(step: Any) -> float:
    if step.kind == "times":
        return float(step.data.filled * _ENTRY_COST)
    each = (
        _COST.get(step.data, _VECTOR_COST)
        if step.kind == "each"
        else _STEP_COST.get(step.kind, 0.2)
    )
    return float(each * step.size)


class Program:
    """Values and what to do with each: "count", "check" (count, but stop at NaN), "sum", "keep"
    or "gate" (see `Sink` in the core). `slots` tells which tally serves each count and sum."""

    # Set it for values that decide which points a seed gives, such as the edges of strata.
    as_released = False

    def __init__(self, sinks: Iterable[tuple[str, Value]]) -> None:
        self.rows: list[Row] = []
        self.slots: list[int] = []
        seen: set[Node] = set()
        index: dict[Node, int] = {}
        merged: dict[tuple[object, ...], int] = {}
        tallies: dict[tuple[str, int | str], int] = {}
        for kind, root in sinks:
            for node in () if root in seen else walk([root], seen):
                args = [index[arg] if isinstance(arg, Node) else arg for arg in node.args]
                # As text, a constant is told from a row, 0.0 from -0.0, and NaN equals NaN.
                key = (
                    node.op,
                    node.payload,
                    *[a.hex() if isinstance(a, float) else a for a in args],
                )
                index[node] = merged.setdefault(key, len(self.rows))
                if index[node] == len(self.rows):
                    self.rows.append((node.op, args, node.payload))
            source = index[root] if isinstance(root, Node) else float(root)
            if kind not in ("keep", "gate"):
                tally = (kind, source if isinstance(source, int) else repr(source))
                repeated = tally in tallies
                self.slots.append(tallies.setdefault(tally, len(tallies)))
                if repeated:
                    continue
            self.rows.append((kind, [source], None))

    @classmethod
    def keeping(cls, values: Iterable[Value]) -> Program:
        return cls(("keep", value) for value in values)

    def for_each(self, first: int, fillings: Sequence[Sequence[float]]) -> Program:
        """This program again and again, with each filling's numbers for the inputs from `first` on.

        What does not depend on those is computed once.
        """
        whole = Program(())
        places: list[int | float] = [0] * len(self.rows)
        blanks, own = [], set()
        for k, (op, args, payload) in enumerate(self.rows):
            if op == "input" and payload >= first:
                blanks.append((k, payload - first))
                own.add(k)
            elif op in _SINKS or any(arg in own for arg in args if isinstance(arg, int)):
                own.add(k)
            else:
                places[k] = len(whole.rows)
                whole.rows.append(
                    (op, [places[a] if isinstance(a, int) else a for a in args], payload)
                )
        steps = [(k, *self.rows[k]) for k in sorted(own) if self.rows[k][0] != "input"]
        rows, tallies = whole.rows, len(set(self.slots))
        for number, filling in enumerate(fillings):
            for k, position in blanks:
                places[k] = filling[position]
            for k, op, args, payload in steps:
                rows.append((op, [places[a] if type(a) is int else a for a in args], payload))
                places[k] = len(rows) - 1
            whole.slots += [slot + number * tallies for slot in self.slots]
        return whole

    @cached_property
    def tape(self) -> _core.Tape:
        return _core.Tape(
            [
                (op, args, payload.core if op in ("table", "slope", "dense", "array") else payload)
                for op, args, payload in self.rows
            ],
            self.as_released,
        )

    @cached_property
    def screen(self) -> Callable[[int], _core.Screen | None]:
        """By its number of cells. It is kept, because it learns them as points land in them."""
        return cache(partial(_core.Screen.of, self.tape))

    @cached_property
    def rough_screen(self) -> _core.Screen | None:
        return _core.Screen.rough(self.tape)

    @cached_property
    def vector_cost(self) -> float:
        """Nearer to the truth than `cost`, which cuts the jobs of stored checkpoints and so is fixed."""
        return sum(_COST.get(op, _VECTOR_COST) for op, _, _ in self.rows)

    @cached_property
    def variables(self) -> int:
        return sum(op == "input" for op, _, _ in self.rows)

    @cached_property
    def cost(self) -> float:
        total, share = 0.0, 1.0
        for op, args, payload in self.rows:
            if op == "kriging":
                total += share * len(payload) * (_BUMP_COST + _COST["mul"] * len(args))
                continue
            if op == "dense":
                total += share * payload.filled * _ENTRY_COST
                continue
            if op == "array":
                total += share * _array_cost(payload)
                continue
            total += share * _COST.get(op, _SCALAR_COST)
            share = 0.3 if op == "gate" else share
        return total

    @cached_property
    def callbacks(self) -> list[Callback]:
        return [payload for op, _, payload in self.rows if op == "call"]

    def __getstate__(self) -> dict[str, object]:
        return {"rows": self.rows, "slots": self.slots}

    def evaluate(self, columns: Array | Sequence[Array], threads: int = 1) -> Array:
        """The kept values, one row each, at points given as one row for each input."""
        return self.tape.evaluate(np.require(columns, float, ["C", "A"]), threads)[1]
