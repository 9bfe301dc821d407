"""Picks a variable for the methods that single one out."""

import math

from ..distributions.levels import Score
from ..graph import structure
from ..graph.nodes import Node, Value, column, substitute, walk
from ..graph.program import Program
from .model import Model
from .quantities import SYSTEM


def by_influence(model: Model) -> list[str]:
    """The variables with one value, by how far each alone moves the margin. The model is not called."""
    variables = [name for name in model.problem.variables if name not in model.problem.repeated]
    names = [name for name in variables if name in model.outline.used] or variables
    levels = model.correlate({name: Score(column(k)) for k, name in enumerate(model.names)})
    margin: Value = model.outcome(levels, on_nan="raise").events[SYSTEM]
    opaque: dict[Node, Value] = {node: 1.0 for node in walk([margin]) if node.op == "call"}
    tape = Program.keeping(structure.leaves(substitute([margin], opaque))).tape
    box, widths = [(0.0, 0.0)] * len(model.names), {}
    for name in variables[:2000]:
        k = model.names.index(name)
        spans = tape.enclose([*box[:k], (-3.0, 3.0), *box[k + 1 :]])
        width = sum(high - low for low, high, _ in spans)
        widths[name] = width if math.isfinite(width) else 0.0
    return sorted(names, key=lambda name: -widths.get(name, 0.0))
