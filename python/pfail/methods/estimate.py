"""One call that picks the method. Every choice rests on counts and on the model's graph, never on a
clock, so a seed repeats a run."""

from __future__ import annotations

import contextlib
import math
from typing import Any

from .. import checks
from ..checks import Executor, FilePath, Seed
from ..engine.conclusion import conclude
from ..engine.design import Design
from ..engine.experiment import (
    DEFAULT_TARGET,
    ENOUGH_POINTS,
    Experiment,
    Part,
    StoppingRule,
)
from ..engine.means import Mean
from ..engine.run import Run, announced
from ..errors import ProblemError
from ..problem.description import Description
from ..problem.problem import Problem
from ..problem.quantities import SYSTEM
from ..results.result import Result
from ..search.audit import audited
from ..search.density import ImportanceDensity, search_calls
from ..search.space import Exhausted, NormalSpace
from ..surrogates.designs import first_size
from ..surrogates.training import current_training, input_count
from . import method
from .bounds import Proof
from .conditional.renewed import LEAST_PROBABILITY, IntegratedDensity
from .importance import agrees
from .monte_carlo import plain_experiment
from .subset import SubsetSimulation
from .surrogate import by_surrogate, call_cap

# With fewer calls than these there is no room for a second route, or even for a search.
_AMPLE_CALLS, _LEAST_SEARCHED = 400_000, 60
# Shares of the calls that are left: for the only search, for one of two attempts at a search, and
# for any other first step. The rest must suffice for the sample.
_ONLY_SEARCH, _ATTEMPT, _FIRST_STEP = 0.4, 0.06, 0.1
# In the rough nanoseconds of `Program.cost`: about what the other routes take, and a last resort.
_CRUDE_WORK, _CRUDE_WORK_PER_VARIABLE, _LONG_WORK = 5e7, 4e6, 3e10
# However slow the model is, the other routes take this many points.
_OTHER_ROUTES = 2e5
# The crude pilot: its first points, the failures that it tries to see, and the fewest to go by.
_PILOT, _PILOT_FAILURES, _FEWEST_FAILURES = 2048, 20, 8
# Boxes multiply with each variable. A proof is used if its rest needs at most this many points.
_MOST_PROVEN_VARIABLES, _FIRST_BOXES, _MOST_UNDECIDED_POINTS = 4, 8000, 3e5
# Boxes are split until the undecided probability is this many target covs of the failed one. Sampling
# that rest then takes some 10,000 points, which is quicker than splitting on.
_PROOF_GAP = 150
# Enough weighted points to judge their weights, and a subset simulation with a cov of some 20%.
_FIRST_WEIGHTED, _CHECK_POINTS = 32_768, 4000
_FIRST_INTEGRATED = 8192
# The second attempt at a density multiplies each sample by this.
_HARDER = 5
# After a search that found no failure, a longer run would only repeat its answer.
_BLIND_POINTS = 256
# With more calls than this, importance sampling is about as exact as a surrogate, and assumes less.
# A surrogate gets the second number of them at most; as many again are worth another route.
_SURROGATE_UP_TO, _SURROGATE_CALLS = 3000, 400
# The cov of importance sampling on a BlackBox is about this over the square root of its calls.
_SAMPLED_COV = 2.5
_ADVICE = "Allow more calls, or a larger target_cov."


@method
def estimate(
    problem: Problem,
    *,
    target_cov: float | None = DEFAULT_TARGET,
    max_calls: int | None = None,
    n: int | None = None,
    sensitivity: bool = False,
    seed: Seed = None,
    threads: int | None = None,
    on_nan: str = "raise",
    progress: bool | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
) -> Result:
    """The failure probability to `target_cov`, by whichever route suits the problem.

    A pilot decides: crude Monte Carlo where that is quick; proven bounds for a formula of a few
    variables; otherwise adaptive importance sampling, checked by subset simulation if calls are cheap.
    A BlackBox with up to 3,000 calls is learnt by a `surrogate`.
    `explanation` says what was chosen and why. If the number cannot be vouched for, `converged` is
    False and `warnings` say so.

    Args:
        max_calls: model calls that are never exceeded. For a BlackBox the default is 20,000.
        n: another name for `max_calls`; the smaller of the two holds.

    The other options are those of `monte_carlo`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.estimate(member, seed=1).beta, 1)
        3.0
    """
    target = checks.positive("target_cov", DEFAULT_TARGET if target_cov is None else target_cov)
    cap = call_cap(max_calls, n)
    with Run(problem, seed, threads, on_nan, progress, executor, checkpoint, sensitivity) as run:
        return announced(_Router(run, target, cap).answer())


def suits_surrogate(problem: Description, max_calls: int | None) -> bool:
    """Whether that is the better route. It needs calls for a first design and for as many again."""
    if not problem.outline.black_boxes or max_calls is None:
        return False
    if problem.observes_boxes or problem.reach_boxes(problem.renewed):
        return False
    timed = problem.timeline if problem.boxes_change_with_time else None
    most = _SURROGATE_UP_TO * (len(timed.times) if timed else 1)
    return (
        1.5 * first_size(input_count(problem)) <= min(max_calls, _SURROGATE_CALLS)
        and max_calls <= most
    )


class _Router:
    def __init__(self, run: Run, target: float, max_calls: int | None) -> None:
        self.run, self.target = run, target
        self.max_calls = run.evaluator.max_calls = max_calls or run.budget.estimate_calls
        # Derivatives for uniform variables take further evaluations at each point.
        self.per_point = run.evaluator.as_calls(
            1 + 2 * len(run.scores.by_ends if run.scores else ()), 1
        )
        self.by_surrogate = suits_surrogate(run.problem, self.max_calls)
        if self.left < self.per_point and not self.by_surrogate:
            raise ProblemError(
                f"max_calls must be at least {self.per_point * run.evaluator.calls_per_point}, for one point"
            )
        self.explanation: list[str] = []
        self.proof: Proof | None = None
        self.unseen: float | None = 0.0
        # Bounds and subset simulation give one number, and no modes, times or derivatives.
        self.one_number = not (run.scores or run.problem.timeline or run.problem.outline.has_modes)

    @property
    def left(self) -> float:
        return self.run.evaluator.points_left

    def goal(self, experiment: Experiment) -> StoppingRule:
        cap = (
            None if self.max_calls is None else experiment.points + int(self.left) // self.per_point
        )
        return StoppingRule(cap, self.target, cap_name="max_calls")

    def settings(self, route: str) -> dict[str, object]:
        return {"route": route, "sampling": None, "n": None, "max_calls": self.max_calls}

    def proven(self) -> dict[str, Any]:
        bounds = self.proof.fields(()) if self.proof else {}
        return {**bounds, "unseen_probability": self.unseen, "explanation": tuple(self.explanation)}

    def finish(self, experiment: Experiment, route: str, trusted: bool = True) -> Result:
        goal = self.goal(experiment)
        return conclude(
            experiment, "estimate", goal, _ADVICE, self.settings(route), trusted, **self.proven()
        )

    def complete(self, experiment: Experiment, route: str) -> Result:
        experiment.sample_until(self.goal(experiment))
        return self.finish(experiment, route)

    def answer(self) -> Result:
        if self.by_surrogate and (result := self.learnt()):
            return result
        if not self.run.budget.may_probe or self.left < _AMPLE_CALLS * self.per_point:
            return self.with_few_calls()
        if result := self.by_integration():
            return result
        crude = plain_experiment(self.run, Design())
        if self.crude_is_quick(crude):
            return self.complete(crude, "monte_carlo")
        space = NormalSpace(self.run)
        if space.size <= _MOST_PROVEN_VARIABLES and (result := self.by_proof(space, _FIRST_BOXES)):
            return result
        return self.checked(space, crude)

    def learnt(self) -> Result | None:
        """The surrogate's answer, unless importance sampling can do better with the calls left."""
        assert self.max_calls is not None
        calls, settings = min(self.max_calls, _SURROGATE_CALLS), self.settings("surrogate")
        result, believed = by_surrogate(self.run, "estimate", calls, self.target, None, settings)
        if self.left < _SURROGATE_CALLS or math.isfinite(current_training().most_calls):
            return result
        if believed and result.cov <= max(self.target, _SAMPLED_COV / math.sqrt(self.left)):
            return result
        self.explanation.append(f"A surrogate of {result.n_calls} calls was not exact enough.")
        self.run.warnings[:] = self.run.problem.outline.cautions
        return None

    def by_integration(self) -> Result | None:
        """The answer, if there is one renewed load, and it can be integrated out."""
        run, renewed = self.run, self.run.problem.renewed
        if len(renewed) != 1 or run.on_nan != "raise" or self.max_calls is not None:
            return None
        with contextlib.suppress(ProblemError, Exhausted):
            density = IntegratedDensity(run, renewed[0])
            experiment = self.weighted(density, _FIRST_INTEGRATED)
            first = experiment.mean(SYSTEM)
            is_even = density.regions.reached and _healthy(first, _FIRST_INTEGRATED)
            if is_even and first.value > LEAST_PROBABILITY and run.evaluator.backend == "compiled":
                experiment, trusted = self.sample_and_audit(density, experiment)
                told = (
                    f"The renewed {renewed[0]!r} was integrated out of each period, and importance sampling "
                    "of the other variables was aimed where a search found failure."
                )
                self.explanation.insert(0, told)
                return self.finish(experiment, "conditional", trusted)
        return None

    def with_few_calls(self) -> Result:
        """For few calls: one search, then all that is left for the sample."""
        why = "Few calls are allowed" if self.run.budget.may_probe else "The model is a BlackBox"
        if self.left < _LEAST_SEARCHED * self.per_point:
            self.explanation.append(
                f"{why}, with no room for a search, so crude Monte Carlo was used."
            )
            return self.complete(plain_experiment(self.run, Design()), "monte_carlo")
        calls = min(_ONLY_SEARCH * self.left, search_calls(self.run, None, self.target))
        density = ImportanceDensity(NormalSpace(self.run), calls, False)
        regions = density.regions
        if regions.mixture is not None:
            outcome = (
                "found where failure lies, for importance sampling. No second route checked it"
            )
        elif regions.reached:
            outcome = "found failure to be common, so crude Monte Carlo was used"
        else:
            outcome = "found no failure, so only a short crude run followed"
        self.explanation.append(f"{why}. A search of {self.run.evaluator.calls:,} calls {outcome}.")
        experiment, trusted = self.sample_and_audit(density, self.tried(density, calls))
        trusted = agrees(experiment.mean(SYSTEM), regions.by_chains, self.run) and trusted
        return self.finish(experiment, "monte_carlo" if density.is_plain else "importance", trusted)

    def tried(self, density: ImportanceDensity, points: float) -> Experiment | None:
        """The start of a sample; or None, with the density refined, if it would need many more."""
        if density.is_plain or self.left < 5 * points * self.per_point:
            return None
        experiment = self.weighted(density)
        experiment.sample_until(StoppingRule(int(points) // 8 * 8, self.target))
        uneven = experiment.mean(SYSTEM).support < 0.1 * points
        if not uneven or experiment.shortfall(self.target) < 2.5:
            return experiment
        density.refine(min(2 * points, 0.2 * self.left))
        self.explanation.append("A first sample had uneven weights, so the density was refined.")
        return None

    def sample_and_audit(
        self, density: ImportanceDensity, begun: Experiment | None
    ) -> tuple[Experiment, bool]:
        """Reach the target with this density, going on from `begun`; and whether the audit was passed."""
        waiting = [begun] if begun else []

        def sample() -> Experiment:
            experiment = waiting.pop() if waiting else self.weighted(density)
            goal = self.goal(experiment)
            if density.regions.reached:
                experiment.sample_until(goal)
            elif not experiment.points:
                experiment.sample_until(
                    StoppingRule(min(goal.n or _BLIND_POINTS, _BLIND_POINTS), None)
                )
            return experiment

        def proven(experiment: Experiment) -> float:
            mean, proof = experiment.mean(SYSTEM), self.proof
            return (
                max(proof.upper - max(mean.value, proof.lower), 0.0) + mean.error if proof else 1.0
            )

        experiment, findings, trusted = audited(
            [density], sample, lambda: self.run.evaluator.probes_left, self.target, proven
        )
        self.explanation += [*density.regions.explanation(), *findings.explanation()]
        self.unseen = findings.limit
        return experiment, trusted

    def weighted(self, density: ImportanceDensity, points: float = 0) -> Experiment:
        sampler = density.sampler(Design())
        if points:
            sampler.extend(int(min(points, _FIRST_STEP * self.left / self.per_point)) // 8 * 8)
        return Experiment(self.run, [Part(sampler)])

    def crude_work(self, crude: Experiment, p: float) -> float:
        """What crude Monte Carlo would take for this probability; infinite if it has too few calls."""
        points = max((1 - p) / p / self.target**2, ENOUGH_POINTS / p) if p > 0 else math.inf
        cost = self.run.evaluator.cost(crude.parts[0].sampler.program.cost)
        return points * cost if 1.2 * points * self.per_point < self.left else math.inf

    def crude_is_quick(self, crude: Experiment) -> bool:
        sampler = crude.parts[0].sampler
        sampler.extend(_PILOT)
        cost = self.run.evaluator.cost(sampler.program.cost)
        budget = max(
            _CRUDE_WORK + _CRUDE_WORK_PER_VARIABLE * len(self.run.model.used()),
            _OTHER_ROUTES * cost,
        )
        # Enough points to see its failures at the least probability that the budget allows.
        size = min(
            min(_PILOT_FAILURES * self.target**2, 0.1) * budget / cost,
            _FIRST_STEP * self.left / self.per_point,
        )
        for _ in range(2):
            failures = min(crude.mean(key).support for key in crude.times)
            if failures < _PILOT_FAILURES and size >= sampler.draws + 8:
                sampler.extend(int(size - sampler.draws) // 8 * 8)
        quick = (
            failures >= _FEWEST_FAILURES
            and self.crude_work(crude, failures / sampler.draws) <= budget
        )
        verdict = (
            "crude Monte Carlo reaches the target quickly. It assumes nothing, and needs no check"
            if quick
            else "crude Monte Carlo would be slow"
        )
        self.explanation.append(
            f"Of the {sampler.draws:,} points of a pilot run, {failures:,.0f} failed, so {verdict}."
        )
        return quick

    def by_proof(self, space: NormalSpace, boxes: int) -> Result | None:
        """The answer, if so little stays undecided that sampling it is quick."""
        if self.proof is None and not self.run.problem.timeline:
            # A model that is not compiled has no proof.
            with contextlib.suppress(ProblemError):
                self.proof = Proof(space)
        if (proof := self.proof) is None:
            return None
        boxes = int(boxes * min(max(DEFAULT_TARGET / self.target, 1), 30))
        proof.refine(
            int(min(proof.affordable(boxes), proof.boxes + _FIRST_STEP * self.left)),
            _PROOF_GAP * self.target,
        )
        points = (
            proof.undecided / max(proof.failed, 1e-300) / self.target**2 if proof.undecided else 0
        )
        if not self.one_number or (
            proof.upper > 1e-100 and points > min(_MOST_UNDECIDED_POINTS, 0.5 * self.left)
        ):
            return None
        self.explanation += [
            *proof.explanation(),
            "Only that rest was sampled, so no failure region can have been missed.",
        ]
        experiment = proof.experiment()
        experiment.sample_until(self.goal(experiment) if proof.failed else StoppingRule(4096, None))
        return self.finish(experiment, "bounds")

    def second_route(self, space: NormalSpace, points: int) -> SubsetSimulation | None:
        levels = SubsetSimulation(space, 0.1, ("check", points))
        if self.left < 40 * points:
            return None
        space.allowance = self.left
        with contextlib.suppress(Exhausted):
            levels.add(points)
        space.allowance = math.inf
        return levels if levels.runs else None

    def checked(self, space: NormalSpace, crude: Experiment) -> Result:
        """Importance sampling, checked by subset simulation. If either disappoints, both try harder."""
        run = self.run
        for effort in (1, _HARDER):
            calls = min(effort * search_calls(run, None), _ATTEMPT * self.left)
            density = ImportanceDensity(space, calls, True, effort)
            check = self.second_route(space, _CHECK_POINTS * effort)
            if check and check.last:
                density.learn(check.last.failed, min(calls, _FIRST_STEP * self.left))
            experiment = self.weighted(density, _FIRST_WEIGHTED * effort)
            sampler = experiment.parts[0].sampler
            first, second = experiment.mean(SYSTEM), check.mean if check else None
            if (
                not first.value
                and effort == 1
                and (result := self.by_proof(space, 12 * _FIRST_BOXES))
            ):
                return result
            # A weighted point costs about ten plain ones, which a screen speeds up, and its weight.
            work = (
                experiment.shortfall(self.target)
                * sampler.draws
                * (10 * sampler.program.cost + sampler.cost)
            )
            if not _healthy(first, sampler.draws) and work <= _LONG_WORK * effort / _HARDER:
                # Uneven weights can be believed once there are enough of them.
                most = sampler.draws + int(
                    min(_LONG_WORK * effort / _HARDER / 5 / sampler.cost, self.left / 2)
                )
                experiment.sample_until(StoppingRule(most // 8 * 8, self.target))
                first = experiment.mean(SYSTEM)
            healthy = _healthy(first, sampler.draws)
            crude_work = self.crude_work(
                crude, min(experiment.mean(key).value for key in crude.times)
            )
            if crude_work <= (work if healthy and _gap(first, second) < 1 else _LONG_WORK / 10):
                return self.fall_back(crude, "Importance sampling gained too little here")
            if (healthy and _gap(first, second) < 1) or self.left < _AMPLE_CALLS:
                break
        nothing = not first.value and not (second and second.value)
        if nothing or (healthy and _gap(first, second) < 1):
            self.explanation.append(
                "A search found where failure lies, and importance sampling was aimed there."
                if not nothing
                else "Neither searches for failure regions nor subset simulation found a failure."
            )
            experiment, trusted = self.sample_and_audit(density, experiment)
            first = experiment.mean(SYSTEM)
            return self.finish(
                experiment, "importance", self.agrees_with_checks(first, second) and trusted
            )
        doubt = (
            "Subset simulation found more than importance sampling"
            if healthy
            else "No sampling density fitted"
        )
        if self.crude_work(crude, max(first.value, second.value if second else 0.0)) <= _LONG_WORK:
            return self.fall_back(crude, doubt)
        self.explanation.append(f"{doubt}, and crude Monte Carlo would take too long.")
        run.warn(
            f"This number cannot be vouched for: importance sampling gave {_described(first)}, "
            f"and subset simulation {_described(second)}. No route could be confirmed."
        )
        self.unseen = None
        if check is None or not self.one_number or not check.mean.value:
            return self.finish(experiment, "importance", trusted=False)
        return self.by_levels(check)

    def fall_back(self, crude: Experiment, why: str) -> Result:
        self.explanation.append(f"{why}, so crude Monte Carlo was run after all.")
        return self.complete(crude, "monte_carlo")

    def agrees_with_checks(self, first: Mean, second: Mean | None) -> bool:
        proof, gap = self.proof, _gap(first, second)
        if (
            proof
            and not proof.lower - 5 * first.error <= first.value <= proof.upper + 5 * first.error
        ):
            self.run.warn("This number cannot be vouched for: it lies outside the proven bounds.")
            return False
        if not first.value:
            return False
        if second is None:
            self.explanation.append("No calls were left to check it by a second route.")
        elif abs(gap) < 1:
            self.explanation.append(
                f"Subset simulation, run independently, agrees: {_described(second)}."
            )
        elif gap < 0:
            self.explanation.append(
                f"Subset simulation gave less, {_described(second)}. It follows the margin downhill "
                "and can miss a region, whereas bounded weights cannot make up failures, so the larger "
                "value stands."
            )
        else:
            self.run.warn(
                f"This number cannot be vouched for: subset simulation gave more, {_described(second)}."
            )
        return gap < 1

    def by_levels(self, levels: SubsetSimulation) -> Result:
        assert levels.last is not None
        each = len(levels.last.steps) + 3
        cap = None if self.max_calls is None else levels.size + int(self.left // (2 * each))
        goal = StoppingRule(cap, self.target, stated=False, cap_name="max_calls")
        levels.space.allowance = self.left
        with contextlib.suppress(Exhausted):
            levels.sample_until(goal, levels.size)
        levels.judge(goal)
        self.explanation += levels.explanation()
        settings = {**self.settings("subset"), "target_cov": self.target}
        return self.run.result(
            "estimate", levels.mean.probability(), False, settings, **self.proven()
        )


def _healthy(mean: Mean, draws: int) -> bool:
    """Whether the weights are even enough, or many enough, for their error to be believed."""
    return mean.support >= min(0.005 * draws, 3000) and mean.dof >= 30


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
