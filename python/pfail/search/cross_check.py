"""A second look, by search and importance sampling, for methods that have no search of their own.

Weighted points cannot make up failures, so what they find is a lower limit on the truth. A method
whose interval ends below that limit has missed a region. Evaluations of a compiled formula for this
are not counted as calls, since they do not enter the estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..engine import means
from ..engine.means import Mean
from ..engine.run import Run
from ..graph.program import Program
from ..problem.quantities import SYSTEM, Failure, Quantity
from .branches import Branches
from .density import by_graph, search_calls, spaced_times
from .finders import find_regions
from .mixture import Mixture
from .settings import OTHER_EVENTS
from .space import NormalSpace

# A sample for a cov of a few percent, with more for each event, within a limit on the values held.
_POINTS, _POINTS_PER_EVENT, _MOST_SCORES = 4000, 300, 10**7
# With a renewed load each time has a design point for every period before it, so few are searched.
_MOST_TIMES, _RENEWED_TIMES = 50, 3
# With more checks than this, the search pretends that loads keep one value, which finds less but is quick.
_MOST_RENEWALS = 10
# Its calls and trial points, as shares of those of a search that an estimate rests on.
_CALLS, _BREADTH = 0.25, 0.2


def references(
    run: Run, thorough: bool, every_event: bool = False, holds_loads: bool = False
) -> dict[Quantity, Mean]:
    """The probability that a search finds for the system, or for its modes and times too.

    The search is through the graph alone, unless it is to be `thorough` or the margin is uneven.
    """
    compiled = run.evaluator.backend == "compiled"
    if not run.budget.may_probe or not (compiled or thorough):
        return {}
    space, before = NormalSpace(run, holds_loads=holds_loads), run.evaluator.points
    events, keys = space.outcome.events, list[Failure]([SYSTEM])
    if every_event:
        modes = [key for key in events if key.mode][: OTHER_EVENTS.aimed_modes]
        keys += [
            *spaced_times(events, _RENEWED_TIMES if run.problem.renewed else _MOST_TIMES),
            *modes,
        ]
    branches, calls = (
        Branches(space, [events[key] for key in keys]),
        _CALLS * search_calls(run, None),
    )
    thorough = thorough or branches.is_uneven
    aimed = [] if thorough and not every_event else by_graph(branches, calls)
    densities = [mixture for mixture in aimed if mixture is not None]
    if thorough:
        regions = find_regions(space, events[SYSTEM], calls, ("second look",), breadth=_BREADTH)
        densities += [regions.density()] * (1 + len(densities) // 4 if regions.reached else 0)
    found = _sampled(space, keys, densities) if densities else {}
    run.evaluator.points = before if compiled else run.evaluator.points
    return found


def _sampled(
    space: NormalSpace, keys: Sequence[Failure], densities: Sequence[Mixture]
) -> dict[Quantity, Mean]:
    count = min(_POINTS + _POINTS_PER_EVENT * len(keys), _MOST_SCORES // (space.size + len(keys)))
    z, weights = space.draw(
        Mixture.of([(1.0, part) for part in densities]), count, ("second look",)
    )
    with space.searching(math.inf):
        margins = space.evaluate(Program.keeping(space.outcome.events[key] for key in keys), z)
    pairs = zip(keys, margins, strict=True)
    return {key: means.of_sample(weights[own <= 0], count) for key, own in pairs}


def cross_check(run: Run, mean: Mean) -> float:
    """What an estimate of the system leaves out, by a thorough second look. It warns if that is not 0."""
    found = references(run, thorough=True, holds_loads=len(run.problem.steps) > _MOST_RENEWALS).get(
        SYSTEM
    )
    missing = mean.short_of(found) if found else 0.0
    if found and missing:
        run.distrust(
            f"This number is too low: a separate search found failure regions with a probability of about "
            f"{found.value:.2g}. Use estimate()."
        )
    return missing
