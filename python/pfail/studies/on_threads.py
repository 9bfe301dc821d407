"""Runs cases side by side on threads, unless a Python function's calls then disturb each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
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
    """Of a first wave of cases, the one with most calls is run again alone. Nothing is given out
    before the two agree."""
    batches = list(batches)
    wave, rest = batches[: 2 * threads], batches[2 * threads :]
    cases = {number: case for part, own in wave for number, case in zip(part, own, strict=True)}
    held = list(together(wave))
    outcomes = {number: one for part, own in held for number, one in zip(part, own, strict=True)}
    # A disturbed call may end its case with an error.
    number = max(sorted(outcomes), key=lambda k: getattr(outcomes[k], "n_calls", math.inf))
    is_compiled = all(getattr(one, "backend", None) == "compiled" for one in outcomes.values())
    again = outcomes[number] if is_compiled else alone([cases[number]])[0]
    # A function that draws random numbers of its own never repeats itself.
    if _agree(again, outcomes[number]) or not _agree(again, alone([cases[number]])[0]):
        yield from held
        yield from together(rest) if rest else ()
        return
    issue_warnings(
        (
            "The cases are run one at a time, since the calls of a Python function disturb each other "
            "on threads. A program with global state, such as OpenSeesPy, does that. Give it "
            "processes, with executor=ProcessPoolExecutor().",
        )
    )
    for part, batch in batches:
        yield part, alone(batch)


def _agree(one: object, other: object) -> bool:
    if isinstance(one, Result) and isinstance(other, Result):
        return one.n_calls == other.n_calls and math.isclose(one.pf, other.pf, rel_tol=1e-6)
    return type(one) is type(other)
