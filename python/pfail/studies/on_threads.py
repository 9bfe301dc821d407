"""Runs cases side by side on threads, unless a Python function's calls then disturb each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeAlias

from ..errors import issue_warnings
from ..results.result import Result

# The numbers of some cases, with their changes or with their outcomes.
Batch: TypeAlias = tuple[list[int], list[Any]]


def checked_on_threads(
    batches: Iterable[Batch],
    alone: Callable[[list[Any]], list[Any]],
    together: Callable[[list[Batch]], Generator[Batch, None, None]],
    threads: int,
) -> Iterator[Batch]:
    """The first case is run alone and again beside others. Nothing is given out before they agree."""
    (numbers, cases), *rest = batches
    first, rest = (numbers[:1], cases[:1]), [(numbers[1:], cases[1:])] * (len(cases) > 1) + rest
    expected, held = alone(first[1]), list[Batch]()
    yield first[0], expected
    if getattr(expected[0], "backend", None) == "compiled":
        yield from together(rest)
        return
    # The threads start in step and on the same points, where a disturbance may not show yet.
    ahead = min(threads, len(rest) - 1)
    with closing(together([*rest[:ahead], first, *rest[ahead:]])) as finished:
        for part, outcomes in finished:
            if part != first[0]:
                held.append((part, outcomes))
            elif _agree(outcomes[0], expected[0]):
                yield from held
                yield from finished
                return
            else:
                break
    if not _agree(alone(first[1])[0], expected[0]):
        # The function draws random numbers of its own.
        yield from together(rest)
        return
    issue_warnings(
        (
            "The cases are run one at a time, since the calls of a Python function disturb each other "
            "on threads. A program with global state, such as OpenSeesPy, does that. Give it "
            "processes, with executor=ProcessPoolExecutor().",
        )
    )
    for part, batch in rest:
        yield part, alone(batch)


def _agree(one: object, other: object) -> bool:
    if isinstance(one, Result) and isinstance(other, Result):
        return one.n_calls == other.n_calls and math.isclose(one.pf, other.pf, rel_tol=1e-6)
    return type(one) is type(other)
