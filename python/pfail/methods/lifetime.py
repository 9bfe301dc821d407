"""The probability of having failed by each of several times, from one set of points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .. import checks, limits
from ..errors import ProblemError, listed, shown
from ..frozen import FrozenDict
from ..problem.description import Description
from ..problem.life import Life
from ..problem.problem import Problem, describe, with_life
from ..results.lifetime import Lifetime, lifetime_of
from . import method_of


def lifetime(
    problem: Problem,
    *,
    time: str,
    at: Sequence[float],
    renew: Mapping[str, float] | None = None,
    method: str = "monte_carlo",
    **options: Any,
) -> Lifetime:
    """The cumulative failure probability as the constant `time` runs through the values `at`.

    A point that has failed stays failed, so the curve never falls. The margin is looked at only at
    these times: a failure that heals between two of them is missed. What does not depend on time is
    computed once for each point. `target_cov` applies to every time that has seen a failure.

    Args:
        renew: variables that are drawn afresh for each period of this length, counted from time 0, such
            as `{"Q": 1}` for an annual maximum. The margin is then checked at the end of each period too.
        method: "monte_carlo", "conditional", "importance", "stratified", "estimate" or
            "surrogate".
        options: those of the method.

    Examples:
        >>> load = {"Q": pfail.Uniform(low=0, high=10)}
        >>> problem = pfail.Problem(load, "9 - Q", constants={"year": 0})
        >>> curve = pfail.lifetime(problem, time="year", at=[1, 2], renew={"Q": 1}, n=10**6, seed=1)
        >>> curve.pf.round(2).tolist()
        [0.1, 0.19]
    """
    chosen, description = method_of(method), describe(problem)
    outline, copula, periods = description.outline, description.copula, _periods(description, renew)
    checks.choice("constant for time:", time, problem.constants)
    if time not in outline.behind_modes and not periods:
        raise ProblemError(f"no formula uses {time!r}, so nothing changes with it")
    times = checks.numbers("at", at, most=limits.TIMES)
    if not (times[1:] > times[:-1]).all():
        raise ProblemError("the times in 'at' must rise")
    if copula is not None and time in outline.upstream(copula.names):
        raise ProblemError(f"the distribution of a correlated variable cannot change with {time!r}")
    # A function may count with a whole number of years, if that is what the constant was.
    whole = isinstance(problem.constants[time], int)
    steps = tuple(int(t) if whole and t.is_integer() else t for t in times.tolist())
    result = chosen.run(with_life(problem, Life(time, steps, periods)), **options)
    if periods:
        result = replace(
            result, settings=FrozenDict({**result.settings, "renew": FrozenDict(periods)})
        )
    return lifetime_of(time, tuple(times.tolist()), result)


def _periods(problem: Description, renew: object) -> tuple[tuple[str, float], ...]:
    if not isinstance(renew, Mapping | None):
        raise ProblemError(f"renew must look like {{'Q': 1}}, got {shown(renew)}")
    lengths = {
        checks.choice("variable in renew:", name, problem.variables): checks.positive(
            f"the period of {name!r}", x
        )
        for name, x in (renew or {}).items()
    }
    outline = problem.outline
    for a, b in (
        [*problem.copulas, *(pair for pair, rho in problem.correlation.items() if rho)]
        if lengths
        else ()
    ):
        if lengths.get(a) != lengths.get(b):
            raise ProblemError(
                f"{a!r} and {b!r} depend on each other, so renew both alike or neither"
            )
    for name in outline.conditional - lengths.keys():
        if parents := outline.upstream([name]) & lengths.keys():
            raise ProblemError(
                f"the distribution of {name!r} depends on the renewed {listed(sorted(parents))}; renew it too"
            )
    for number, formula in enumerate(outline.observed, 1):
        if parents := outline.upstream(formula.names) & lengths.keys():
            raise ProblemError(
                f"observation {number} depends on the renewed {listed(sorted(parents))}, which has another "
                "value in each period; give the load that was seen a variable of its own"
            )
    if idle := sorted(lengths.keys() - outline.behind_modes):
        raise ProblemError(f"no formula uses {listed(idle)}, so renewing it changes nothing")
    return tuple(lengths.items())
