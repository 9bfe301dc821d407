"""One program for crude Monte Carlo on many cases, from the graph that has blanks for their numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, column, dependents, substitute, walk
from ..graph.program import Program
from ..problem.blanks import Blanks


def repeated(sinks: Sequence[tuple[str, Value]], blanks: Blanks, numbers: Array) -> Program | None:
    """Each case is a column of `numbers`. None if any has a parameter out of its range."""
    roots = [root for _, root in sinks]
    nodes = walk(roots)
    varying = dependents(roots, [n for n in nodes if n.op == "input" and n not in blanks.nodes])
    # What follows from the blanks alone is worked out here, for all the cases at once.
    edge = [*roots, *(arg for node in nodes if node in varying for arg in node.args)]
    fixed = [v for v in dict.fromkeys(edge) if isinstance(v, Node) and v not in varying]
    if any(node.op == "call" for node in nodes):
        return None
    own = substitute(fixed, {node: column(k) for k, node in enumerate(blanks.nodes)})
    values = Program.keeping(own).evaluate(numbers) if fixed else numbers[:0]
    tests = {node.args[0] for node in nodes if node.op == "where"}
    is_test = np.array([node in tests for node in fixed], dtype=bool)
    if not np.isfinite(values).all() or not values[is_test].all():
        return None
    first = len(blanks.description.inputs)
    fillings = {
        node: float(row[0]) if (row == row[0]).all() else column(first + k)
        for k, (node, row) in enumerate(zip(fixed, values, strict=True))
    }
    template = Program(zip((kind for kind, _ in sinks), substitute(roots, fillings), strict=True))
    return template.for_each(first, values.T.tolist())
