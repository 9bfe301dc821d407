"""One graph for many cases, with blanks for the numbers in which they differ.

Building each case's own graph takes longer than running it on 100,000 points.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..distributions.family import Family
from ..distributions.law import Law, given_parameters
from ..graph.nodes import Node, Value, column, dependents, substitute, walk
from ..graph.program import Program
from ..problem.description import Description


class Blanks(NamedTuple):
    """A problem with `nodes` in place of some numbers, and a row of `values` for each of those."""

    description: Description
    nodes: list[Node]
    values: Array


def with_blanks(first: Description, cases: Sequence[Mapping[str, Any]]) -> Blanks | None:
    """None unless the cases only put other numbers into constants and into pfail's own families."""
    keys, outline = list(cases[0]), first.outline
    rows = [[case.get(key) for case in cases] for key in keys]
    plain = all(isinstance(x, float) or type(x) is int for row in rows for x in row)
    if (
        not (plain and keys)
        or "fractile" in "".join(keys)
        or any(len(case) != len(keys) for case in cases)
        or first.is_dependent
    ):
        return None
    values = np.array(rows, dtype=float)
    nodes = [column(len(first.inputs) + k) for k in range(len(keys))]
    constants: dict[str, Any] = dict(first.constants)
    changes: dict[str, dict[str, Value]] = {}
    for key, node in zip(keys, nodes, strict=True):
        name, _, parameter = key.rpartition(".")
        law = first.variables.get(name)
        if key in constants and not (outline.functions or outline.parameters):
            constants[key] = node
        elif (
            isinstance(law, Family)
            and parameter in given_parameters(law)
            and name not in outline.parameters
        ):
            changes.setdefault(name, {})[parameter] = node
        else:
            return None
    blank = copy.copy(first)
    bound = {name: Law(first.variables[name]).bind(own) for name, own in changes.items()}
    blank.constants, blank.variables = constants, {**first.variables, **bound}
    return Blanks(blank, nodes, values) if np.isfinite(values).all() else None


def repeated(sinks: Sequence[tuple[str, Value]], blanks: Blanks) -> Program | None:
    """The program of all the cases, or None if any has a parameter out of its range."""
    roots = [root for _, root in sinks]
    nodes = walk(roots)
    varying = dependents(roots, [n for n in nodes if n.op == "input" and n not in blanks.nodes])
    # What follows from the blanks alone is worked out here, for all the cases at once.
    edge = [*roots, *(arg for node in nodes if node in varying for arg in node.args)]
    fixed = [v for v in dict.fromkeys(edge) if isinstance(v, Node) and v not in varying]
    if any(node.op == "call" for node in nodes):
        return None
    own = substitute(fixed, {node: column(k) for k, node in enumerate(blanks.nodes)})
    values = Program.keeping(own).evaluate(blanks.values) if fixed else blanks.values[:0]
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
