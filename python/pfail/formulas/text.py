"""Formulas written as strings."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial

from ..graph.nodes import Value, apply, fold
from .parser import Grammar, parse

_UNARY = (
    *("abs", "sqrt", "cbrt", "exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan"),
    *("asin", "acos", "atan", "sinh", "cosh", "tanh", "erf", "floor", "ceil", "sign"),
)
COMPARISONS: dict[str, Callable[..., Value]] = {
    "<": partial(apply, "lt"),
    "<=": partial(apply, "le"),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": partial(apply, "eq"),
    "!=": lambda a, b: 1.0 - apply("eq", a, b),
}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **COMPARISONS,
    **{name: partial(apply, name) for name in (*_UNARY, "atan2", "where")},
    "+": lambda a, b=None: a if b is None else a + b,
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": partial(apply, "mul"),
    "/": partial(apply, "div"),
    "^": partial(apply, "pow"),
    "**": partial(apply, "pow"),
    "ln": partial(apply, "log"),
    "erfc": lambda x: 2.0 * apply("phi", x * -math.sqrt(2)),
    "min": lambda *values: fold("min", values),
    "max": lambda *values: fold("max", values),
    "hypot": lambda *values: fold("hypot", values),
}
_GRAMMAR = Grammar(
    infix={"+": 2, "-": 2, "*": 3, "/": 3, "^": 5, "**": 5, **dict.fromkeys(COMPARISONS, 1)},
    functions={
        **dict.fromkeys((*_UNARY, "ln", "erfc"), (1, 1)),
        **dict.fromkeys(("min", "max", "hypot"), (2, math.inf)),
        "atan2": (2, 2),
        "where": (3, 3),
    },
    builtin={"pi": math.pi},
    right_to_left=("^", "**"),
    unchained=tuple(COMPARISONS),
    sign=4,
)


class Text:
    """A parsed formula. `names` are the variables, constants and definitions that it reads."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.steps = parse(text, _GRAMMAR, known)
        read = (item for item, arity in self.steps if not arity and isinstance(item, str))
        self.names = tuple(dict.fromkeys(read))
        last = self.steps[-1]
        self.is_comparison = last.arity == 2 and last.item in COMPARISONS

    def build(self, values: Mapping[str, Value]) -> Value:
        stack: list[Value] = []
        for item, arity in self.steps:
            if not isinstance(item, str):
                stack.append(item)
            elif arity:
                stack[-arity:] = [FUNCTIONS[item](*stack[-arity:])]
            else:
                value = values[item]
                stack.append(float(value) if isinstance(value, int) else value)
        return stack[0]
