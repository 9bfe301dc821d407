"""Runs cases side by side on threads, unless a Python function's calls then disturb each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from ..checks import Array
from ..errors import ModelError, ProblemError, issue_warnings
from ..problem.problem import Problem
from ..results.result import Result

# The numbers of some cases, with their changes or with their outcomes.
Batch: TypeAlias = tuple[list[int], list[Any]]
_TRIED_POINTS = 8


def checked_on_threads(
    problem: Problem,
    batches: Iterable[Batch],
    alone: Callable[[list[Any]], list[Any]],
    together: Callable[[list[Batch]], Generator[Batch, None, None]],
    threads: int,
) -> Iterator[Batch]:
    """Of a first wave of cases, the one with most calls is run again alone. Nothing is given out
    before the two agree, and some margins of that case agree too."""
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
    is_alike = _agree(again, outcomes[number]) or not _agree(again, alone([cases[number]])[0])
    if is_alike and (is_compiled or not _margins_change(problem, cases[number])):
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


def _margins_change(problem: Problem, changes: Mapping[str, object]) -> bool:
    """Cases share their points, so a call that takes another's input may leave a count as it was. Here
    two threads have different points."""

    def margins(sample: Mapping[str, Array]) -> Array:
        found = variant.evaluate(sample)
        return np.array([*found.values()] if isinstance(found, Mapping) else found)

    def same(one: Iterable[Array], other: Iterable[Array]) -> bool:
        return np.allclose([*one], [*other], rtol=1e-6, atol=0, equal_nan=True)

    with suppress(ProblemError, ModelError), ThreadPoolExecutor(2) as pool:
        variant = problem.replace(changes)
        samples = [variant.sample(_TRIED_POINTS, seed=seed) for seed in range(2)]
        alone = [*map(margins, samples)]
        return not same(alone, pool.map(margins, samples)) and same(alone, map(margins, samples))
    return False
