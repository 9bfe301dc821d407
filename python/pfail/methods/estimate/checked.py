"""The route that takes any problem: importance sampling, checked by subset simulation."""

from __future__ import annotations

import contextlib
import math

from ...engine.estimates import Estimates
from ...engine.experiment import Experiment
from ...engine.means import Mean, count_limit
from ...engine.stopping import StoppingRule
from ...problem.quantities import SYSTEM
from ...search.density import search_calls
from ...search.renewed import density_for
from ...search.settings import AUDITING
from ...search.space import Exhausted
from ..subset import SubsetSimulation
from .choice import Choice, is_healthy
from .routes import by_proof
from .settings import ROUTING

_AFTER_ALL = ", so crude Monte Carlo was run after all."


def by_checked_importance(choice: Choice) -> Estimates:
    """If either of the two disappoints, both try harder."""
    for effort in (1, ROUTING.harder):
        calls = min(effort * search_calls(choice.run, None), ROUTING.attempt * choice.left)
        density = density_for(choice.space, calls, True, effort)
        check = _second_route(choice, ROUTING.check_points * effort)
        if check and check.last:
            density.learn(check.last.failed, min(calls, ROUTING.first_step * choice.left))
        experiment = choice.begin(density, ROUTING.first_weighted * effort)
        is_empty = not experiment.mean(SYSTEM).value
        if is_empty and effort == 1 and (found := by_proof(choice, as_a_last_resort=True)):
            return found
        work = _grown_if_uneven(choice, experiment, ROUTING.long_work * effort / ROUTING.harder)
        first, second = experiment.mean(SYSTEM), check.mean if check else None
        healthy = is_healthy(first, experiment.points)
        confirmed = healthy and _gap(first, second) < 1
        rarest = min(experiment.mean(key).value for key in experiment.decisive)
        if choice.crude_work(rarest) <= (work if confirmed else ROUTING.long_work / 10):
            return choice.crudely(f"Importance sampling gained too little here{_AFTER_ALL}")
        # The audit could not make up for a search that was cut short.
        is_short = density.regions.loose_end and first.misses(AUDITING.usual_limit)
        if (confirmed and not is_short) or choice.left < ROUTING.ample_calls:
            break
    if confirmed or not (first.value or (second and second.value)):
        choice.explanation.append(
            "A search found where failure lies, and importance sampling was aimed there."
            if confirmed
            else "Neither searches for failure regions nor subset simulation found a failure."
        )
        experiment = choice.complete(density, experiment)
        _compare(choice, experiment.mean(SYSTEM), second)
        return choice.estimates(experiment, "importance")
    why = (
        "Subset simulation found more than importance sampling"
        if healthy
        else "No sampling density fitted"
    )
    if choice.crude_work(max(first.value, second.value if second else 0.0)) <= ROUTING.long_work:
        return choice.crudely(why + _AFTER_ALL)
    choice.explanation.append(f"{why}, and crude Monte Carlo would take too long.")
    if check and check.mean.value and choice.one_number:
        return _by_levels(choice, check, first, may_stand_alone=not healthy)
    _leave_unconfirmed(choice, first, second)
    return choice.estimates(experiment, "importance")


def _leave_unconfirmed(choice: Choice, first: Mean, second: Mean | None) -> None:
    choice.run.distrust(
        f"This number cannot be vouched for: importance sampling gave {_described(first)}, "
        f"and subset simulation {_described(second)}. No route could be confirmed."
    )
    choice.unseen = None


def _second_route(choice: Choice, points: int) -> SubsetSimulation | None:
    levels = SubsetSimulation(choice.space, 0.1, ("check", points))
    if choice.left < 40 * points:
        return None
    choice.space.allowance = choice.left
    with contextlib.suppress(Exhausted):
        levels.add(points)
    choice.space.allowance = math.inf
    return levels if levels.runs else None


def _grown_if_uneven(choice: Choice, experiment: Experiment, most_work: float) -> float:
    """Uneven weights can be believed once there are enough of them. Gives the work of the target."""
    sampler = experiment.parts[0].sampler
    # A weighted point costs about ten plain ones, which a screen speeds up, and its weight.
    each = 10 * sampler.program.cost + sampler.cost
    work = experiment.shortfall(choice.target) * sampler.draws * each
    if not is_healthy(experiment.mean(SYSTEM), sampler.draws) and work <= most_work:
        most = sampler.draws + int(min(most_work / 5 / sampler.cost, choice.left / 2))
        experiment.sample_until(StoppingRule(most // 8 * 8, choice.target))
    return work


def _compare(choice: Choice, first: Mean, second: Mean | None) -> None:
    proof, gap, tell = choice.proof, _gap(first, second), choice.explanation.append
    if proof and not proof.lower - 5 * first.error <= first.value <= proof.upper + 5 * first.error:
        choice.run.distrust("This number cannot be vouched for: it lies outside the proven bounds.")
    elif not first.value:
        return
    elif second is None:
        tell("No calls were left to check it by a second route.")
    elif abs(gap) < 1:
        tell(f"Subset simulation, run independently, agrees: {_described(second)}.")
    elif gap < 0:
        tell(
            f"Subset simulation gave less, {_described(second)}. It follows the margin downhill and "
            "can miss a region, whereas bounded weights cannot make up failures, so the larger value stands."
        )
    else:
        choice.run.distrust(
            f"This number cannot be vouched for: subset simulation gave more, {_described(second)}."
        )


def _by_levels(
    choice: Choice, levels: SubsetSimulation, weighted: Mean, may_stand_alone: bool
) -> Estimates:
    """Subset simulation stands alone if many independent runs reach the target, and the weighted
    points, which cannot make up failures, found no more. It may not if their weights were even:
    the two then saw different regions, and each may have missed the other's."""
    assert levels.last is not None
    each = len(levels.last.steps) + 3
    cap = choice.max_calls and levels.size + int(choice.left // (2 * each))
    goal, first = StoppingRule(cap, choice.target, stated=False, cap_name="max_calls"), levels.size
    levels.space.allowance = choice.left
    with contextlib.suppress(Exhausted):
        levels.sample_until(goal, first)
        is_in_reach = (levels.mean.cov / choice.target) ** 2 < ROUTING.longer_levels
        if may_stand_alone and cap is None and is_in_reach and _gap(weighted, levels.mean) > -1:
            most = int(1.5 * ROUTING.longer_levels * levels.size)
            while len(levels.runs) < ROUTING.independent_runs:
                levels.add(first)
            levels.sample_until(StoppingRule(most, choice.target), first)
    is_exact = levels.mean.cov <= choice.target and len(levels.runs) >= ROUTING.independent_runs
    if may_stand_alone and is_exact and weighted.value and _gap(weighted, levels.mean) > -1:
        choice.unseen = count_limit(0, levels.size)
        choice.explanation.append(
            f"So {len(levels.runs)} independent runs of subset simulation were averaged. Importance "
            f"sampling found no more than they did: {_described(weighted)}."
        )
    else:
        _leave_unconfirmed(choice, weighted, levels.mean)
    levels.judge(goal)
    return Estimates(
        {SYSTEM: levels.mean},
        choice.unseen,
        settings={**choice.settings("subset"), "target_cov": choice.target},
        explanation=(*choice.explanation, *levels.explanation()),
        details=choice.proof.details() if choice.proof else {},
    )


def _gap(first: Mean, second: Mean | None) -> float:
    """How far the second estimate lies above the first, as a share of what chance allows."""
    if second is None or first.value == second.value:
        return 0.0
    if not (first.value and second.value):
        return math.copysign(math.inf, second.value - first.value)
    return math.log(second.value / first.value) / (4 * math.hypot(first.cov, second.cov) + 0.02)


def _described(mean: Mean | None) -> str:
    if mean is None or not mean.value:
        return "nothing"
    return f"{mean.value:.3g} with a cov of {100 * mean.cov:.2g}%"
