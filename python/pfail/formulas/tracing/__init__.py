"""Turns a Python function into graph nodes by calling it on stand-ins that record what is done.

`tracer` is the stand-in. `paths` runs the function once for each way through its branches, and joins
the results. `shadow` makes the copy of the user's code that is run, in which `shims` take the place of
`math`, `min` and the like; no module is ever patched. `checking` compares the graph with real calls.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...graph.nodes import Node, Value
from ..signature import Signature
from .paths import Paths, Route, TooManyPaths
from .refusal import UNSETTLED, Untraceable, line_of_definition, line_of_error
from .shadow import Shadow
from .tracer import Tracer, is_truth, unwrap

MOST_PATHS = 1024
# With more paths than this, each helper and `if` block is joined where it ends.
_FEW_PATHS = 16


@dataclass
class Traced:
    """A function's graph over `inputs`, which stand for its arguments that vary."""

    inputs: dict[str, Node]
    graph: Value
    is_truth: bool
    routes: list[Route]
    # Values that are 1 where the function raises: of its own accord, or as `math.sqrt(-1)` does.
    raises: list[Value]
    hazards: list[Value]
    raises_in_earnest: bool


@dataclass
class Refusal:
    """Why a function is not compiled: the `line`, and a `reason` that says what to write instead."""

    line: str
    reason: str
    # Whether it may mean something else on arrays, in a way that a spot check could miss.
    point_by_point: bool = False


def trace(signature: Signature, arguments: Mapping[str, Value]) -> Traced | Refusal:
    """The graph of a function, given the values of those arguments that are not nodes."""
    try:
        try:
            return _any_way(signature, arguments)
        except ArithmeticError:
            # Where Python's numbers raise, as for 1 / t at t = 0, NumPy's go on as a string would.
            fixed = {k: np.array(x)[()] for k, x in arguments.items() if not isinstance(x, Node)}
            return _any_way(signature, {**arguments, **fixed})
    except TooManyPaths:
        reason = (
            f"it has more than {MOST_PATHS:,} paths; write min, max or np.where for some of them"
        )
        return Refusal(line_of_definition(signature.function), reason)
    except Untraceable as error:
        return Refusal(line_of_error(error, signature.function), str(error), error.point_by_point)
    except Exception as error:
        reason = (
            f"it gives {type(error).__name__} for a stand-in of a number; use arithmetic, math, min, "
            "max and if there"
        )
        return Refusal(line_of_error(error, signature.function), reason)


def _any_way(signature: Signature, arguments: Mapping[str, Any]) -> Traced:
    try:
        return _traced(signature, arguments, Paths(_FEW_PATHS))
    except TooManyPaths:
        pass
    try:
        return _traced(signature, arguments, Paths(MOST_PATHS, joins_early=True))
    except (Untraceable, Exception):
        # A value that was joined early may be needed as an index or a count.
        return _traced(signature, arguments, Paths(MOST_PATHS))


def _traced(signature: Signature, arguments: Mapping[str, Any], paths: Paths) -> Traced:
    inputs = {name: Node("input") for name, x in arguments.items() if isinstance(x, Node)}
    values = {**arguments, **{name: Tracer(paths, node) for name, node in inputs.items()}}
    function: Callable[..., object] = signature.of(Shadow(paths).of(signature.function)).by_name

    def run() -> object:
        returned = function(**values)
        if returned is None:
            raise paths.deliberate(ValueError("it returns None"))
        return Tracer(paths, unwrap(returned), is_truth(returned))

    token = UNSETTLED.set([])
    try:
        with np.errstate(all="ignore"):
            result = paths.explore(run)
    finally:
        UNSETTLED.reset(token)
    errors = paths.raises, paths.hazards, paths.raises_in_earnest
    return Traced(inputs, unwrap(result), is_truth(result), paths.routes, *errors)
