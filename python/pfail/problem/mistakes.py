"""Margins that are valid, but seldom what their author meant."""

from collections.abc import Collection

from ..graph.nodes import Node, Value

_MOST_NODES = 200


def is_plain_ratio(margin: Value, variables: Collection[Value]) -> bool:
    """Whether it is a quotient in which nothing is subtracted, so that it never nears zero."""
    if not isinstance(margin, Node) or margin in variables:
        return False
    if margin.op in ("min", "max") or (
        margin.op == "mul" and not all(isinstance(a, Node) for a in margin.args)
    ):
        parts = [arg for arg in margin.args if isinstance(arg, Node)]
        return all(part.op == "div" and is_plain_ratio(part, variables) for part in parts)
    if margin.op != "div" or not isinstance(margin.args[1], Node):
        return False
    waiting = [margin.args[0]]
    for _ in range(_MOST_NODES):
        if not waiting:
            return True
        value = waiting.pop()
        if not isinstance(value, Node):
            if value < 0:
                return False
        elif value in variables or value.op in ("sqrt", "exp", "tan"):
            continue
        elif value.op in ("add", "mul", "div", "min", "max", "pow"):
            waiting += value.args[:1] if value.op == "pow" else value.args
        else:
            return False
    return False
