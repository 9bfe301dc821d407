"""Separable Monte Carlo: compare each of n responses with each of m independent capacities."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ... import checks
from ...engine.doubts import Effort
from ...engine.estimates import Estimates
from ...engine.means import count_limit
from ...engine.posterior import Conditioning
from ...engine.run import Run
from ...engine.stopping import DEFAULT_TARGET, StoppingRule
from ...errors import ProblemError, listed, shown
from ...problem.copulas import tied_pairs
from ...problem.description import Description
from ...problem.quantities import SYSTEM, Failure
from .. import method
from .pair_counts import Counts
from .separation import MOST_METERED, Separation

_ADVICE = "The result's plan() gives the sizes for a target."
_MOST_RESPONSES = 10**7


def _capacity_names(problem: Description, capacity: object) -> list[str]:
    given = [capacity] if isinstance(capacity, str) else capacity
    if not isinstance(given, list | tuple | set | frozenset) or not given:
        raise ProblemError(f"capacity must be a list of variables, got {shown(capacity)}")
    chosen = {checks.choice("variable in capacity:", name, problem.variables) for name in given}
    outline = problem.outline
    links = tied_pairs(problem.copulas, problem.correlation)
    links += [
        (a, b) for a in outline.conditional for b in outline.upstream([a]) if b in problem.variables
    ]
    for pair in links:
        if (pair[0] in chosen) != (pair[1] in chosen):
            raise ProblemError(
                f"{listed(pair)} are correlated or depend on each other, so separable needs both in "
                "capacity or both outside it"
            )
    return [name for name in problem.variables if name in chosen]


def _grown(model: Separation, target: float, n: int | None, m: int | None) -> dict[Failure, Counts]:
    """Follow the cheapest plan for the target in steps, within the caps."""
    costs = [1e5 if side.is_metered else side.program.cost for side in model.sides]
    most = [
        n
        or (
            MOST_METERED if model.sides[0].is_metered else _MOST_RESPONSES if model.sorts else 10**5
        ),
        0,
    ]
    sizes = [min(most[0], 128 if model.sides[0].is_metered else 1024), 0]
    sizes[1] = min(
        m or model.most_capacities(sizes[0]), 128 if model.sides[1].is_metered else 2**16
    )
    while True:
        counts = model.count(*sizes)
        mean = counts[SYSTEM].mean()
        missed = model.missed(counts[SYSTEM])
        if mean.cov <= target and (mean.support >= 40 or not mean.variance) and not missed:
            return counts
        wanted = [8.0 * size for size in sizes]
        if mean.value > 0 and not missed:
            variance = min((0.97 * target * mean.value) ** 2, mean.variance * mean.support / 50)
            # On the tape, each further point meets every point of the other side.
            each = [
                cost + (0 if model.sorts else other)
                for cost, other in zip(costs, sizes[::-1], strict=True)
            ]
            wanted = list(counts[SYSTEM].components().cheapest(variance, each[0] / each[1]))
        # What one side may not grow, the other makes up for as far as it can.
        most[1] = m or model.most_capacities(sizes[0])
        boost = 4.0 if any(w > cap for w, cap in zip(wanted, most, strict=True)) else 1.0
        grown = [
            max(size, min(cap, math.ceil(min(max(boost * want, 1.1 * size), 8 * size) / 8) * 8))
            for size, want, cap in zip(sizes, wanted, most, strict=True)
        ]
        # The limit on pairs holds for the new n too.
        limit = m or model.most_capacities(grown[0])
        capped, grown[1] = boost > 1 or grown[1] > limit, min(grown[1], limit)
        parts = counts[SYSTEM].components()
        if grown == sizes or (capped and parts.variance(*grown) > 0.99 * mean.variance > 0):
            return counts
        sizes = grown


def _explanation(counts: Counts) -> tuple[str, ...]:
    parts = counts.components()
    if not parts.variance(counts.n, counts.m):
        return ()
    which = (
        "n, the number of responses" if parts.limited_by == "n" else "m, the number of capacities"
    )
    return (f"The accuracy is limited by {which} (n = {counts.n:,}, m = {counts.m:,}).",)


@method(
    in_jobs=False,
    conditioning=Conditioning.SINGLE,
)
def separable(
    run: Run,
    *,
    capacity: Sequence[str],
    n: int | None = None,
    m: int | None = None,
    target_cov: float | None = None,
) -> Estimates:
    """The share of failures among all n * m pairs of responses and capacities.

    It pays when responses are costly and capacities cheap: a BlackBox response is called n times
    however large m is. A margin that is a capacity term minus a response term is counted by sorting;
    any other is evaluated on every pair. The result has `components`, `predict_cov` and `plan`.

    Args:
        capacity: the variables of the cheap side. They must be independent of the others.
        n, m: the numbers of responses and capacities; with `target_cov`, the most to use.

    The other options are those of `monte_carlo`; `executor` and `checkpoint` serve a BlackBox only.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.separable(member, capacity=["R"], n=10**5, seed=1).beta, 1)
        3.0
    """
    goal = StoppingRule.of(n, target_cov)
    m = None if m is None else checks.count("m", m)
    names = _capacity_names(run.problem, capacity)
    model = Separation(run, names)
    if goal.target_cov is None and goal.n is not None:
        default = goal.n if model.sides[1].is_metered else min(max(100 * goal.n, 10**6), 10**8)
        counts = model.count(goal.n, m or min(default, model.most_capacities(goal.n)))
    else:
        counts = _grown(model, goal.target_cov or DEFAULT_TARGET, goal.n, m)
    main, missed = counts[SYSTEM], model.missed(counts[SYSTEM])
    found = estimates_of(main, goal, _ADVICE, missed)
    found.means.update({key: own.mean() for key, own in counts.items() if key != SYSTEM})
    found.settings = {"capacity": tuple(names), **found.settings, "target_cov": goal.target_cov}
    # NaNs are counted on each side, or else among the pairs.
    found.undefined = min(run.nans / (min(main.n, main.m) if model.sorts else main.n * main.m), 1)
    return found


def estimates_of(counts: Counts, goal: StoppingRule, advice: str, missed: float = 0.0) -> Estimates:
    fewer = min(counts.n, counts.m)
    return Estimates(
        {SYSTEM: counts.mean()._replace(unseen=missed, is_short=missed > 0)},
        max(count_limit(0, fewer), missed),
        Effort(goal, fewer, advice, is_weighted=True),
        {"n": counts.n, "m": counts.m},
        _explanation(counts),
        {"components": counts.components()},
    )
