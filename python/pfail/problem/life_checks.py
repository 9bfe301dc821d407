"""Checks the arguments of `Problem.over_life`, and that the problem makes sense over that life."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from numbers import Real

from .. import checks, limits
from ..errors import ProblemError, listed, shown
from .copulas import tied_pairs
from .description import Description
from .life import Life
from .outline import Formula, Outline


def life_of(
    problem: Description, time: object, at: object, renew: object, start: object, period: object
) -> Life:
    outline, periods = problem.outline, _periods(problem, renew)
    changes = bool(periods) or not outline.behind_modes.isdisjoint(problem.processes)
    if time is None and not changes:
        raise ProblemError("a life needs the constant that is its time, or variables to renew")
    name = None if time is None else checks.choice("constant for time:", time, problem.constants)
    if name not in outline.behind_modes and not changes:
        raise ProblemError(f"no formula uses {time!r}, so nothing changes with it")
    times = checks.numbers("at", [at] if isinstance(at, Real) else at, most=limits.TIMES)
    if not (times[1:] > times[:-1]).all():
        raise ProblemError("the times in 'at' must rise")
    if problem.copula is not None and name in outline.upstream(problem.copula.names):
        raise ProblemError(f"the distribution of a correlated variable cannot change with {time!r}")
    life = Life(
        name,
        tuple(as_time(problem, name, t) for t in times.tolist()),
        periods,
        None if start is None else checks.number("start", start),
        None if period is None else _length("target_period", period),
    )
    if name in outline.sizes:
        raise ProblemError(f"the time {name!r} must be one number, not a list")
    if problem.processes and not life.origin <= life.at[0] <= life.at[-1] > life.origin:
        raise ProblemError(f"a process needs a life that runs on from its start at {life.origin:g}")
    for number, formula in enumerate(outline.observed, 1):
        require_lasting(outline, life, formula, number)
    return in_order(life)


def in_order(life: Life) -> Life:
    if (life.start is not None or life.target_period) and life.at[0] < life.origin:
        raise ProblemError(f"the life starts at {life.origin:g}, after the time {life.at[0]:g}")
    return life


def as_time(problem: Description, name: str | None, time: float) -> float:
    """A function may count with a whole number of years, if that is what the constant was."""
    whole = name is not None and isinstance(problem.constants[name], int)
    return int(time) if whole and float(time).is_integer() else float(time)


def require_lasting(outline: Outline, life: Life, observed: Formula, number: int) -> None:
    if parents := outline.upstream(observed.names) & dict(life.renew).keys():
        raise ProblemError(
            f"observation {number} depends on the renewed {listed(sorted(parents))}, which has another "
            "value in each period; give the load that was seen a variable of its own"
        )


def _length(what: str, given: object) -> float:
    """A number, or a fraction such as "1/12"."""
    if isinstance(given, str) and len(given) < 40 and given.count("/") == 1:
        with suppress(ValueError, ZeroDivisionError):
            top, bottom = map(float, given.split("/"))
            given = top / bottom
    return checks.positive(what, float(given) if isinstance(given, Fraction) else given)


def _periods(problem: Description, renew: object) -> tuple[tuple[str, float], ...]:
    if not isinstance(renew, Mapping | None):
        raise ProblemError(f"renew must look like {{'Q': 1}}, got {shown(renew)}")
    lengths = {
        checks.choice("variable in renew:", name, problem.variables): _length(
            f"the period of {name!r}", x
        )
        for name, x in (renew or {}).items()
    }
    if not lengths:
        return ()
    outline = problem.outline
    for name in lengths.keys() & problem.processes:
        raise ProblemError(f"{name!r} is a Process, which changes all the time; do not renew it")
    for a, b in tied_pairs(problem.copulas, problem.correlation):
        if lengths.get(a) != lengths.get(b):
            raise ProblemError(
                f"{a!r} and {b!r} depend on each other, so renew both alike or neither"
            )
    for name in outline.conditional - lengths.keys():
        if parents := outline.upstream([name]) & lengths.keys():
            raise ProblemError(
                f"the distribution of {name!r} depends on the renewed {listed(sorted(parents))}; renew it too"
            )
    if idle := sorted(lengths.keys() - outline.behind_modes):
        raise ProblemError(f"no formula uses {listed(idle)}, so renewing it changes nothing")
    return tuple(lengths.items())
