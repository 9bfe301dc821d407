"""Formulas written as strings."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..graph.arrays import Vector, each, fixed
from ..graph.nodes import Value, apply, fold
from .parser import Grammar, parse
from .shapes import KEEP_SIZE, WHOLE, Listed, positions, read_index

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
        **dict.fromkeys(WHOLE, (1, 1)),
        **dict.fromkeys(("min", "max"), (1, math.inf)),
        "hypot": (2, math.inf),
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
        indices = (read_index(str(item)) for item, arity in self.steps if arity and _is_index(item))
        self.names = tuple(dict.fromkeys([*read, *(x for x in indices if isinstance(x, str))]))
        last = self.steps[-1]
        self.is_comparison = last.arity == 2 and last.item in COMPARISONS

    def size(self, sizes: Mapping[str, int]) -> int | None:
        """That of its value, if that is an array, given those of the names that are arrays."""
        stack: list[int | None] = []
        for item, arity in self.steps:
            if not arity:
                stack.append(sizes.get(item) if isinstance(item, str) else None)
            else:
                stack[-arity:] = [_size(str(item), stack[-arity:])]
        return stack[0]

    def build(self, values: Mapping[str, Any]) -> Any:
        """A `Value`, or a `Vector` if it has a size."""
        stack: list[Any] = []
        for item, arity in self.steps:
            if not isinstance(item, str):
                stack.append(item)
            elif not arity:
                stack.append(_operand(values[item]))
            elif arity == 1 and item in WHOLE:
                stack[-1] = WHOLE[item](stack[-1])
            elif item in FUNCTIONS:
                stack[-arity:] = [each(FUNCTIONS[item], *stack[-arity:])]
            else:
                at = positions(item, len(stack[-1]), values)
                stack[-1] = stack[-1].pick(at) if isinstance(at, range) else stack[-1][at]
        return stack[0]


def _is_index(item: object) -> bool:
    return isinstance(item, str) and item.startswith("[")


def _operand(value: Any) -> Value | Vector:
    if isinstance(value, Listed):
        return value.vector
    if isinstance(value, np.ndarray) and value.ndim:
        return fixed(value)
    return float(value) if isinstance(value, int) else value


def _size(item: str, given: list[int | None]) -> int | None:
    sizes = list(dict.fromkeys(filter(None, given)))
    if len(sizes) > 1:
        raise ProblemError(
            f"the shapes do not match: {item} gets arrays of {sizes[0]} and {sizes[1]} elements"
        )
    if not (_is_index(item) or (len(given) == 1 and item in WHOLE)):
        return sizes[0] if sizes else None
    if not sizes:
        more = (
            " or 2 or more arguments, got 1" if item in FUNCTIONS else ", but gets a single value"
        )
        grouping = "; for grouping, use round brackets" * _is_index(item)
        raise ProblemError(f"{item} takes an array{more}{grouping}")
    if _is_index(item):
        return len(at) if isinstance(at := positions(item, sizes[0], None), range) else None
    return sizes[0] if item in KEEP_SIZE else None


def formula_text(given: object) -> str:
    return f"the Python function {given.__name__}" if inspect.isroutine(given) else str(given)
