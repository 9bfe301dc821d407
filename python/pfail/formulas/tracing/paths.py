"""Runs code once for each way through its branches, and joins what the runs return."""

from __future__ import annotations

import math
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...graph.nodes import Node, Value, apply, fold
from ...graph.sharing import SharedNodes
from ..functions import is_domain_error, is_raised_on_purpose
from .refusal import UNSETTLED, Untraceable, is_users
from .tracer import joined

# Of conditions on one path, and of nodes. A loop that runs until a value converges meets the first.
_DEEPEST, _MOST_NODES = 200, 200_000


class TooManyPaths(Untraceable):
    pass


class NotJoinable(Untraceable):
    """The paths of a helper or a block cannot be joined where it ends."""


class Route(NamedTuple):
    """The conditions of a path with their outcomes, and the code and line of the last of them."""

    decisions: tuple[tuple[Node, bool], ...]
    line: tuple[types.CodeType, int] | None


@dataclass
class _Run:
    script: list[bool]
    taken: list[tuple[Node, bool]] = field(default_factory=list)


class _Raised(NamedTuple):
    error: Exception


class Paths:
    """With `joins_early`, code that has no side effects may `explore` its own paths."""

    def __init__(self, most: int, joins_early: bool = False) -> None:
        self.joins_early, self._left = joins_early, most
        # Whether the code has a `try`, so that what would raise must really do so.
        self.catches = False
        self.nodes = SharedNodes()
        # What each step gave, and its arguments, whose identities must not pass to other objects.
        self.steps: dict[tuple[object, ...], tuple[Any, object]] = {}
        self.routes: list[Route] = []
        self.raises: list[Value] = []
        # Whether any of those is more than an argument outside the domain of a function of math's.
        self.raises_in_earnest = False
        self.hazards: list[Value] = []
        self._runs: list[_Run] = []
        self._line: tuple[types.CodeType, int] | None = None
        self._deliberate: list[Exception] = []

    @property
    def is_nested(self) -> bool:
        return len(self._runs) > 1

    @property
    def _decisions(self) -> tuple[tuple[Node, bool], ...]:
        return tuple(decision for run in self._runs for decision in run.taken)

    def shared(self, value: Value) -> Value:
        if len(self.nodes) > _MOST_NODES:
            raise Untraceable(f"it takes more than {_MOST_NODES:,} operations; shorten its loops")
        return self.nodes.of(value)

    def decide(self, condition: Value) -> bool:
        condition = self.shared(condition)
        if not isinstance(condition, Node):
            return bool(condition)
        known, run = dict(self._decisions), self._runs[-1]
        if condition not in known:
            if len(known) >= _DEEPEST:
                raise Untraceable(
                    "the length of this loop depends on a value that varies; write a loop of fixed "
                    "length, such as for _ in range(20)"
                )
            known[condition] = (
                run.script[len(run.taken)] if len(run.taken) < len(run.script) else True
            )
            run.taken.append((condition, known[condition]))
            frame: types.FrameType | None = sys._getframe(1)  # noqa: SLF001
            while frame and not is_users(frame):
                frame = frame.f_back
            self._line = (frame.f_code, frame.f_lineno) if frame else None
        return known[condition]

    def _here(self, *conditions: Value) -> Value:
        """1 where the path so far is taken, and these conditions hold."""
        taken = (c if outcome else apply("eq", c, 0.0) for c, outcome in self._decisions)
        return fold("and", [*conditions, *taken] or [1.0])

    def deliberate(self, error: Exception) -> Exception:
        """Mark an error as one that a real call would raise on this path too."""
        self._deliberate.append(error)
        return error

    def note_caught(self, error: BaseException) -> None:
        """The function's `try` has met an error, which ends the trace unless a real call has it too."""
        if error not in self._deliberate:
            reason = (
                f"it gives {type(error).__name__} for a stand-in of a number, inside a try; use "
                "arithmetic, math, min, max and if there"
            )
            # To make one is enough: it is raised when the path ends.
            Untraceable(reason).with_traceback(error.__traceback__)

    def may_raise(self, condition: Value, error: Exception) -> None:
        """Note that Python raises here where the condition holds, while the graph goes on."""
        if not self.catches:
            self.hazards.append(self._here(condition))
        elif self.decide(condition):
            raise self.deliberate(error)

    def explore(self, work: Callable[[], Any]) -> Any:
        result = self._branch(work, [])
        if isinstance(result, _Raised):
            raise result.error
        return result

    def _branch(self, work: Callable[[], Any], script: list[bool]) -> Any:
        self._runs.append(run := _Run(script))
        unsettled = UNSETTLED.get()
        before = len(unsettled)
        try:
            try:
                value = work()
            except Exception as error:
                value = self._raised(error) if len(unsettled) == before else None
            if len(unsettled) > before:
                raise unsettled[before]
        finally:
            if run.taken:
                self.routes.append(Route(self._decisions, self._line))
            self._runs.pop()
        # Each new condition means one more path, so too many show before they are run.
        self._left -= max(len(run.taken) - len(script), 0)
        if self._left < 1:
            raise TooManyPaths
        for k in reversed(range(len(script), len(run.taken))):
            other = self._branch(work, [*(outcome for _, outcome in run.taken[:k]), False])
            if isinstance(value, _Raised) or isinstance(other, _Raised):
                value = other if isinstance(value, _Raised) else value
            elif (value := joined(self, run.taken[k][0], value, other)) is NotImplemented:
                raise NotJoinable("its branches give things of different kinds")
        return value

    def _raised(self, error: Exception) -> _Raised:
        """A path that raises for real numbers too has no value. Any other error ends the trace."""
        own = is_raised_on_purpose(error) or is_domain_error(error, arithmetic=False)
        if not own and error not in self._deliberate:
            raise error
        if self.catches and self.is_nested:
            raise NotJoinable("it raises an error that may be caught")
        self.raises.append(self._here())
        self.raises_in_earnest |= not is_domain_error(error, arithmetic=False)
        return _Raised(error)


def guarded(graph: Value, raising: list[Value]) -> Value:
    """NaN where any of these is 1."""
    for condition in raising:
        graph = apply("where", apply("nan_to", condition, 0.0), math.nan, graph)
    return graph
