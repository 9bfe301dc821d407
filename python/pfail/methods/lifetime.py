"""The probability of having failed by each of several times, from one set of points."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import ProblemError
from ..problem.problem import Problem, describe
from ..results.lifetime import Lifetime, with_curve
from . import method_of


def lifetime(
    problem: Problem,
    *,
    time: str | None = None,
    at: Sequence[float] | None = None,
    renew: Mapping[str, float | str] | None = None,
    start: float | None = None,
    target_period: float | str | None = None,
    method: str = "monte_carlo",
    **options: Any,
) -> Lifetime:
    """The cumulative failure probability at each time of a life, and the hazard between the times.

    `target_cov` applies to every time that has seen a failure.

    Args:
        time, at, renew, start, target_period: those of `Problem.over_life`. If the problem has a life
            already, they are needed only to change it.
        options: those of the method.

    Examples:
        >>> load = {"Q": pfail.Uniform(low=0, high=10)}
        >>> deck = pfail.Problem(load, "9 - Q").over_life(at=[1, 2], renew={"Q": 1})
        >>> pfail.lifetime(deck, n=10**6, seed=1).pf.round(2).tolist()
        [0.1, 0.19]
    """
    chosen, life = method_of(method), describe(problem).life
    asked = {"time": time, "at": at, "renew": renew, "start": start, "target_period": target_period}
    given: dict[str, Any] = {**life._asdict(), "renew": dict(life.renew)} if life else {}
    given.update({key: value for key, value in asked.items() if value is not None})
    if "at" not in given:
        raise ProblemError("lifetime needs the times `at`, or a problem from over_life")
    curve = with_curve(chosen.run(problem.over_life(**given), **options))
    assert isinstance(curve, Lifetime)
    return curve
