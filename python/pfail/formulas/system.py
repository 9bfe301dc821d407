"""Boolean combinations of failure modes.

A system has a margin too: `|` is the smaller of two margins, `&` the larger, and `at_least(k, ...)`
the k-th smallest. It is <= 0 just when the system fails, and adaptive methods can follow it.
"""

import math
from collections.abc import Mapping, Sequence

from ..errors import ProblemError, shown
from ..graph.nodes import Value, at_most, fold, maximum, minimum
from .parser import Grammar, Step, parse

_GRAMMAR = Grammar(infix={"|": 1, "&": 2}, functions={"at_least": (2, math.inf)}, builtin={})
_LARGEST_SORT = 2000


class System:
    def __init__(self, text: str, modes: Sequence[str]) -> None:
        word = text.strip().lower()
        if word in ("series", "parallel") and text.strip() not in modes:
            operator = "|" if word == "series" else "&"
            self.steps = [*(Step(mode, 0) for mode in modes), Step(operator, len(modes))]
        else:
            self.steps = parse(text, _GRAMMAR, dict.fromkeys(modes))
            _check_numbers(self.steps)

    def margin(self, margins: Mapping[str, Value]) -> Value:
        stack: list[Value] = []
        for item, arity in self.steps:
            if not arity:
                stack.append(margins[item] if isinstance(item, str) else item)
                continue
            args = stack[-arity:]
            if item == "at_least":
                assert isinstance(args[0], float)
                stack[-arity:] = [_smallest(int(args[0]), args[1:])]
            else:
                stack[-arity:] = [fold("min" if item == "|" else "max", args)]
        return stack[0]


def _check_numbers(steps: Sequence[Step]) -> None:
    """A number may stand only first in `at_least`, and must count its modes."""
    stack: list[float | None] = []
    for item, arity in [*steps, Step("|", 1)]:
        args = stack[len(stack) - arity :]
        if item == "at_least" and arity:
            k, *args = args
            if k is None or not k.is_integer() or not 1 <= k <= len(args):
                raise ProblemError(f"at_least must start with a whole number from 1 to {len(args)}")
        for arg in args:
            if arg is not None:
                raise ProblemError(f"expected a failure mode but found the number {shown(arg)}")
        stack[len(stack) - arity :] = [None if isinstance(item, str) else item]


def _smallest(k: int, margins: Sequence[Value]) -> Value:
    if k * len(margins) > _LARGEST_SORT:
        # Counting is linear, though its margin has steps.
        return k - 0.5 - fold("add", (at_most(margin, 0.0) for margin in margins))
    lowest: list[Value] = []
    for margin in margins:
        for rank, held in enumerate(lowest):
            lowest[rank], margin = minimum(held, margin), maximum(held, margin)
        if len(lowest) < k:
            lowest.append(margin)
    return lowest[-1]
