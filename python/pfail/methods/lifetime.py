"""The probability of having failed by each of several times, from one set of points."""

from collections.abc import Sequence
from typing import Any

from .. import checks, limits
from ..errors import ProblemError, listed
from ..problem.description import Timeline
from ..problem.problem import Problem, describe, over_time
from ..results.lifetime import Lifetime, lifetime_of
from . import method_name, methods

_METHODS = ("monte_carlo", "conditional", "importance", "stratified", "estimate", "surrogate")


def lifetime(
    problem: Problem, *, time: str, at: Sequence[float], method: str = "monte_carlo", **options: Any
) -> Lifetime:
    """The cumulative failure probability as the constant `time` runs through the values `at`.

    A point that has failed stays failed, so the curve never falls. The margin is looked at only at
    these times: a failure that heals between two of them is missed. What does not depend on time is
    computed once for each point. `target_cov` applies to every time that has seen a failure.

    Args:
        method: "monte_carlo", "conditional", "importance", "stratified", "estimate" or
            "surrogate".
        options: those of the method.
    """
    name, description = method_name(method), describe(problem)
    outline, copula = description.outline, description.copula
    if name not in _METHODS:
        raise ProblemError(f"lifetime works with {listed(_METHODS)}, not with {name!r}")
    checks.choice("constant for time:", time, problem.constants)
    if time not in outline.used:
        raise ProblemError(f"no formula uses {time!r}, so nothing changes with it")
    times = checks.numbers("at", at, most=limits.TIMES)
    if not (times[1:] > times[:-1]).all():
        raise ProblemError("the times in 'at' must rise")
    if copula is not None and time in outline.upstream(copula.names):
        raise ProblemError(f"the distribution of a correlated variable cannot change with {time!r}")
    # A function may count with a whole number of years, if that is what the constant was.
    whole = isinstance(problem.constants[time], int)
    steps = tuple(int(t) if whole and t.is_integer() else t for t in times.tolist())
    result = methods()[name].run(over_time(problem, Timeline(time, steps)), **options)
    return lifetime_of(time, tuple(times.tolist()), result)
