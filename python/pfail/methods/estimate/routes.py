"""The routes of `estimate` that suit some problems only."""

from __future__ import annotations

import contextlib
import math

from ...engine.design import Design
from ...engine.doubts import Kind
from ...engine.estimates import Estimates
from ...engine.experiment import Experiment
from ...engine.stopping import DEFAULT_TARGET, StoppingRule
from ...errors import ProblemError
from ...problem.description import Description
from ...problem.quantities import SYSTEM
from ...search.density import ImportanceDensity, search_calls
from ...search.renewed import density_for
from ...surrogates.designs import first_size
from ...surrogates.snapshots import input_count
from ...surrogates.training import current_training
from .. import surrogate
from ..bounds import Proof
from ..importance import compare_with_chains
from .choice import Choice
from .settings import ROUTING


def suits_surrogate(problem: Description, max_calls: int) -> bool:
    """Whether that is the better route. It needs calls for a first design and for as many again."""
    if not problem.outline.black_boxes:
        return False
    most = math.inf if problem.is_offline else ROUTING.surrogate_up_to * problem.calls_per_point
    return (
        1.5 * first_size(input_count(problem)) <= _calls_for(problem, max_calls)
        and max_calls <= most
    )


def _calls_for(problem: Description, max_calls: int) -> int:
    """Those that a surrogate gets."""
    return min(
        max_calls, max(ROUTING.surrogate_calls, ROUTING.calls_per_input * input_count(problem))
    )


def by_surrogate(choice: Choice) -> Estimates | None:
    """For a costly model, unless importance sampling can do better with the calls that are left."""
    run, target = choice.run, choice.target
    if choice.max_calls is None or not (
        choice.must_learn or suits_surrogate(run.problem, choice.max_calls)
    ):
        return None
    calls, before = _calls_for(run.problem, choice.max_calls), dict(run.doubts)
    found = surrogate.by_surrogate(run, calls, choice.aim, choice.settings("surrogate"))
    is_capped = math.isfinite(current_training().most_calls)
    if choice.must_learn or is_capped or choice.left < ROUTING.surrogate_calls:
        return found
    sampled = ROUTING.sampled_cov / math.sqrt(choice.left)
    if Kind.UNSOUND not in run.doubts.values() and found.main.cov <= max(target, sampled):
        return found
    choice.explanation.append(f"A surrogate of {run.evaluator.calls} calls was not exact enough.")
    run.doubts.clear()
    run.doubts.update(before)
    return None


def with_few_calls(choice: Choice) -> Estimates | None:
    """One search, then all that is left for the sample."""
    run, points = choice.run, choice.left / choice.per_point
    if run.budget.may_probe and points >= ROUTING.ample_calls:
        return None
    if points < 1:
        least = choice.per_point * run.evaluator.calls_per_point
        raise ProblemError(f"max_calls must be at least {least}, for one point")
    why = "Few calls are allowed" if run.budget.may_probe else "The model is a BlackBox"
    if points < ROUTING.least_searched:
        return choice.crudely(f"{why}, with no room for a search, so crude Monte Carlo was used.")
    calls = min(ROUTING.only_search * choice.left, search_calls(run, None, choice.target))
    density = density_for(choice.space, calls, False)
    regions = density.regions
    if regions.mixture is not None:
        outcome = "found where failure lies, for importance sampling. No second route checked it"
    elif regions.reached:
        outcome = "found failure to be common, so crude Monte Carlo was used"
    else:
        outcome = "found no failure, so only a short crude run followed"
    choice.explanation.append(f"{why}. A search of {run.evaluator.calls:,} calls {outcome}.")
    experiment = choice.complete(density, _tried(choice, density, calls))
    compare_with_chains(experiment.mean(SYSTEM), regions.by_chains, run)
    return choice.estimates(experiment, "monte_carlo" if density.is_plain else "importance")


def _tried(choice: Choice, density: ImportanceDensity, points: float) -> Experiment | None:
    """The start of a sample; or None, with the density refined, if it would need many more."""
    if density.is_plain or choice.left < 5 * points * choice.per_point:
        return None
    experiment = density.experiment(Design())
    experiment.sample_until(StoppingRule(int(points) // 8 * 8, choice.target))
    uneven = experiment.mean(SYSTEM).support < 0.1 * points
    if not uneven or experiment.shortfall(choice.target) < 2.5:
        return experiment
    density.refine(min(2 * points, 0.2 * choice.left))
    choice.explanation.append("A first sample had uneven weights, so the density was refined.")
    return None


def by_crude_sampling(choice: Choice) -> Estimates | None:
    """If a pilot run shows that to be quick."""
    run, crude, sampler = choice.run, choice.crude, choice.crude.parts[0].sampler
    sampler.extend(ROUTING.pilot)
    cost = run.evaluator.cost(sampler.program.cost)
    usual = ROUTING.crude_work + ROUTING.crude_work_per_variable * len(run.model.used())
    budget = max(usual, ROUTING.other_routes * cost)
    # Enough points to see its failures at the least probability that the budget allows.
    size = min(
        min(ROUTING.pilot_failures * choice.target**2, 0.1) * budget / cost,
        ROUTING.first_step * choice.left / choice.per_point,
    )
    for _ in range(2):
        failures = min(crude.mean(key).support for key in crude.decisive)
        if failures < ROUTING.pilot_failures and size >= sampler.draws + 8:
            sampler.extend(int(size - sampler.draws) // 8 * 8)
    seen = f"Of the {sampler.draws:,} points of a pilot run, {failures:,.0f} failed, so crude Monte Carlo"
    if (
        failures >= ROUTING.fewest_failures
        and choice.crude_work(failures / sampler.draws) <= budget
    ):
        return choice.crudely(
            f"{seen} reaches the target quickly. It assumes nothing, and needs no check."
        )
    choice.explanation.append(f"{seen} would be slow.")
    return None


def by_proof(choice: Choice, as_a_last_resort: bool = False) -> Estimates | None:
    """For a few variables, if so little stays undecided that sampling it is quick."""
    if choice.space.size > ROUTING.most_proven_variables and not as_a_last_resort:
        return None
    if choice.proof is None and not (choice.run.problem.life or choice.weighs_excess):
        # A model that is not compiled has no proof.
        with contextlib.suppress(ProblemError):
            choice.proof = Proof(choice.space)
    if (proof := choice.proof) is None:
        return None
    target, boxes = choice.target, ROUTING.first_boxes * (12 if as_a_last_resort else 1)
    boxes = int(boxes * min(max(DEFAULT_TARGET / target, 1), 30))
    most = proof.boxes + ROUTING.first_step * choice.left
    proof.refine(int(min(proof.affordable(boxes), most)), ROUTING.proof_gap * target)
    points = proof.undecided / max(proof.failed, 1e-300) / target**2 if proof.undecided else 0
    if not choice.one_number or (
        proof.upper > 1e-100 and points > min(ROUTING.most_undecided_points, 0.5 * choice.left)
    ):
        return None
    told = "Only that rest was sampled, so no failure region can have been missed."
    choice.explanation += [*proof.explanation(), told]
    experiment = proof.experiment()
    experiment.sample_until(choice.goal(experiment) if proof.failed else StoppingRule(4096, None))
    return choice.estimates(experiment, "bounds")
