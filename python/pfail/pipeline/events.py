"""Completes the estimates of a method that gives one probability a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Protocol

from ..engine import means
from ..engine.doubts import Kind
from ..engine.estimates import Estimates
from ..engine.means import Mean
from ..engine.posterior import Conditioning
from ..problem.description import Description
from ..problem.problem import Problem, describe, viewed
from ..problem.quantities import FailedScore, Failure, Quantity


class Estimator(Protocol):
    """What the pipeline needs of a `Method`."""

    usual_target: float | None
    draws: bool
    proves: bool

    @property
    def learns(self) -> Callable[[Description, int], bool]: ...

    @property
    def caps_calls(self) -> bool: ...

    def conditioning_for(self, options: Mapping[str, Any]) -> Conditioning: ...

    def estimates(self, problem: Problem, options: Mapping[str, Any]) -> Estimates: ...


def for_every_event(method: Estimator, problem: Problem, options: Mapping[str, Any]) -> Estimates:
    """Each reported time, mode with a target and target period that the method leaves out gets a run."""
    found, description = method.estimates(problem, options), describe(problem)
    periods = [key for keys in description.periods.values() for key in keys]
    wanted = dict.fromkeys([*description.curve, *description.targets, *periods])
    missing = [key for key in wanted if key not in found.means]
    for key in missing:
        own = method.estimates(viewed(problem, focus=key), {**options, "seed": found.seed})
        found.means[key], found.calls = own.main, found.calls + own.calls
        found.nans, found.reused = found.nans + own.nans, found.reused + own.reused
        scores = ((k, mean) for k, mean in own.means.items() if isinstance(k, FailedScore))
        found.means.update({k._replace(event=key): mean for k, mean in scores})
        # A time at which nothing fails is no fault of a run whose whole life has failures.
        for sentence, kind in own.doubts.items() if own.main.value else ():
            if sentence not in found.doubts and not (key in periods and kind is Kind.MISSED_TARGET):
                found.doubts.add(f"For {_in_words(description, key)}: {sentence}", kind)
    if missing:
        _keep_rising(found.means, description.curve)
        told = f"Other times, periods and modes took {len(missing)} further runs, with the same options."
        found.explanation = (*found.explanation, told)
    _fill_in(found.means, description)
    return found


def _in_words(problem: Description, key: Failure) -> str:
    subject = "failure" if key.mode is None else f"the mode {key.mode!r}"
    if not problem.life:
        return subject
    end = f"{problem.life.label} = {problem.life.at[-1] if key.end is None else key.end:g}"
    return f"{subject} up to {end}" if key.start is None else f"{subject} in the period up to {end}"


def completed(found: dict[Quantity, Mean], problem: Description) -> None:
    """Of a life whose events had a run each."""
    _keep_rising(found, problem.curve)
    _fill_in(found, problem)


def _keep_rising(found: dict[Quantity, Mean], curve: list[Failure]) -> None:
    """Separate runs may cross by chance, though no earlier probability can exceed a later one."""
    for later, earlier in pairwise(reversed(curve)):
        if found[earlier].value > found[later].value:
            found[earlier] = found[earlier]._replace(value=found[later].value, binomial=False)


def _fill_in(found: dict[Quantity, Mean], problem: Description) -> None:
    """The survival until each period, and the first failures between reported times."""
    for keys in problem.periods.values():
        for before, key in pairwise(keys):
            if (so_far := Failure(key.mode, None, key.start)) not in found:
                is_first = before.start is None
                earlier = None if is_first else found[Failure(key.mode, None, before.start)]
                found[so_far] = means.combined([(1.0, m) for m in (earlier, found[before]) if m])
    for key in (key for key in problem.increments if key not in found):
        start, end = (found[Failure(key.mode, None, time)] for time in (key.start, key.end))
        error = math.hypot(start.error, end.error)
        found[key] = Mean(max(end.value - start.value, 0.0), error**2, trials=end.trials)
