"""What the routes of `estimate` share: the calls that are left, and what has been learnt so far."""

from __future__ import annotations

import math
from functools import cached_property

from ...engine.design import Design
from ...engine.estimates import Estimates
from ...engine.experiment import Experiment
from ...engine.means import Mean
from ...engine.run import Run
from ...engine.stopping import ENOUGH_POINTS, StoppingRule
from ...problem.quantities import SYSTEM
from ...search.audit import sample_and_audit
from ...search.density import ImportanceDensity
from ...search.space import NormalSpace
from ...surrogates.designs import DEFAULT_CALLS
from ..bounds import Proof
from ..monte_carlo import plain_experiment
from ..surrogate import Aim
from .settings import ROUTING

_ADVICE = "Allow more calls, or a larger target_cov."


class Choice:
    def __init__(self, run: Run, aim: Aim, max_calls: int | None) -> None:
        self.run, self.aim, self.target = run, aim, aim.target
        # No other route of `estimate` can leave out lost runs, or wait for a few large batches.
        self.must_learn = run.on_nan == "lost" or run.problem.is_offline
        usual = DEFAULT_CALLS if self.must_learn else run.budget.estimate_calls
        self.max_calls = run.evaluator.max_calls = max_calls or usual
        # Derivatives for uniform variables take further evaluations at each point.
        by_ends = run.scores.by_ends if run.scores else ()
        self.per_point = run.evaluator.as_calls(1 + 2 * len(by_ends), 1)
        self.explanation: list[str] = []
        self.proof: Proof | None = None
        self.unseen: float | None = 0.0
        # Bounds and subset simulation give one number: no modes, times, derivatives or weights.
        problem = run.problem
        self.weighs_excess = problem.view.stage is not None and problem.view.stage.weighs_excess
        several = run.scores or problem.life or problem.outline.has_modes
        self.one_number = not (several or self.weighs_excess)

    @property
    def left(self) -> float:
        return self.run.evaluator.points_left

    @cached_property
    def space(self) -> NormalSpace:
        return NormalSpace(self.run)

    @cached_property
    def crude(self) -> Experiment:
        return plain_experiment(self.run, Design())

    def crude_work(self, p: float) -> float:
        """What crude Monte Carlo would take for this probability; infinite if it has too few calls."""
        points = max((1 - p) / p / self.target**2, ENOUGH_POINTS / p) if p > 0 else math.inf
        cost = self.run.evaluator.cost(self.crude.parts[0].sampler.program.cost)
        return points * cost if 1.2 * points * self.per_point < self.left else math.inf

    def goal(self, experiment: Experiment) -> StoppingRule:
        cap = self.max_calls and experiment.points + int(self.left) // self.per_point
        return StoppingRule(cap, self.target, cap_name="max_calls")

    def settings(self, route: str) -> dict[str, object]:
        return {"route": route, "sampling": None, "n": None, "max_calls": self.max_calls}

    def estimates(self, experiment: Experiment, route: str) -> Estimates:
        goal, proven = self.goal(experiment), self.proof.details() if self.proof else {}
        settings = self.settings(route)
        return experiment.estimates(
            goal, _ADVICE, settings, self.unseen, self.explanation, **proven
        )

    def crudely(self, *why: str) -> Estimates:
        self.explanation += why
        self.crude.sample_until(self.goal(self.crude))
        return self.estimates(self.crude, "monte_carlo")

    def begin(self, density: ImportanceDensity, points: float) -> Experiment:
        """A first sample, by which to judge the density."""
        experiment = density.experiment(Design())
        most = ROUTING.first_step * self.left / self.per_point
        experiment.parts[0].sampler.extend(int(min(points, most)) // 8 * 8)
        return experiment

    def complete(self, density: ImportanceDensity, begun: Experiment | None) -> Experiment:
        """Reach the target with this density, going on from `begun`, and audit it."""

        def rule(experiment: Experiment) -> StoppingRule:
            goal, blind = self.goal(experiment), ROUTING.blind_points
            short = StoppingRule(experiment.points or min(goal.n or blind, blind), None)
            return goal if density.regions.reached else short

        def proven(experiment: Experiment) -> float:
            mean, proof = experiment.mean(SYSTEM), self.proof
            return (
                max(proof.upper - max(mean.value, proof.lower), 0.0) + mean.error if proof else 1.0
            )

        experiment, findings = sample_and_audit(
            density, rule, self.target, None, begun, settled=proven
        )
        self.explanation += [*density.regions.explanation(), *findings.explanation()]
        self.unseen = findings.limit
        return experiment


def is_healthy(mean: Mean, draws: int) -> bool:
    """Whether the weights are even enough, or many enough, for their error to be believed."""
    return mean.support >= min(0.005 * draws, 3000) and mean.dof >= 30
