"""Grows one or more samplers to the size or the accuracy asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .. import limits
from ..problem.quantities import SYSTEM, Failure, Likelihood, Quantity, Undefined
from . import means
from .doubts import Effort
from .estimates import Estimates
from .means import Mean
from .mode_correlation import mode_correlation
from .run import Run
from .sampler import Sampler
from .stopping import StoppingRule, shortfall
from .targets import deciding


@dataclass
class Part:
    """A sampler that stands for `probability` of the space and gets `share` of the points."""

    sampler: Sampler
    probability: float = 1.0
    share: float = 1.0
    # Proven to hold no failure, so having seen none leaves no doubt.
    safe: bool = False


class Experiment:
    def __init__(self, run: Run, parts: Sequence[Part]) -> None:
        self.run, self.parts = run, parts

    def has(self, key: Failure) -> bool:
        return self.parts[0].sampler.has(key)

    @property
    def decisive(self) -> list[Failure]:
        """The events that must be known to the target cov."""
        problem = self.run.problem
        every = [*problem.curve, *problem.targets, *problem.increments]
        if not all(map(self.has, every)):
            return [SYSTEM]
        return [*problem.curve, *deciding(problem, self.mean)]

    @property
    def points(self) -> int:
        return sum(part.sampler.draws * part.sampler.design.points_per_draw for part in self.parts)

    def mean(self, key: Quantity) -> Mean:
        terms = []
        for part in self.parts:
            mean = part.sampler.mean(key)
            if len(self.parts) > 1 and key not in part.sampler.integrand.gated:
                is_system = isinstance(key, Failure) and key.mode is None
                if part.safe and is_system:
                    mean = mean._replace(trials=float(limits.SAMPLES) ** 2)
                elif mean.trials and mean.support < 3:
                    # What fails early is part of what has failed by the end.
                    end = part.sampler.mean(SYSTEM)
                    known = end.value if is_system and end.support >= 3 else 1.0
                    mean = mean._replace(unseen=min(1 / mean.trials, known))
            terms.append((part.probability, mean))
        return means.combined(terms)

    def undefined(self) -> float:
        """The probability that the margin is NaN."""
        return math.fsum(part.probability * part.sampler.undefined() for part in self.parts)

    def shortfall(self, target: float) -> float:
        """By what factor the sample must grow."""
        factor = shortfall(map(self.mean, self.decisive), target)
        return max(factor, 4.0) if any(part.sampler.missed() for part in self.parts) else factor

    def _grow(self, points: int, last: bool) -> None:
        """Share out points. Until the last round every sampler stays at a multiple of eight."""
        step = 1 if last else 8
        draws = self.parts[0].sampler.design.draws(points) // step
        shares = apportion(
            draws,
            [part.share for part in self.parts],
            0 if self.points else min(2, draws // len(self.parts)),
        )
        self.run.evaluator.progress.expect(points)
        for part, count in zip(self.parts, shares, strict=True):
            if count:
                part.sampler.extend(count * step)

    def sample_until(self, goal: StoppingRule) -> None:
        """Sample until the goal is met or its cap is reached. It may be called again."""
        if goal.n is not None:
            self.parts[0].sampler.design.draws(goal.n)
        if goal.target_cov is None:
            assert goal.n is not None
            self._grow(goal.n - self.points, last=True)
            return
        cost = max(p.sampler.cost / p.sampler.design.points_per_draw for p in self.parts)
        wanted = max(self.run.budget.first_batch, 64 * len(self.parts))
        while True:
            factor = self.shortfall(goal.target_cov) if self.points else math.inf
            cap = goal.cap(self.run.evaluator, cost, blind=math.isinf(factor))
            if factor <= 1 or self.points >= cap:
                return
            if self.points:
                # A target far beyond the default cap is not worth the wait.
                futile = self.points * factor > 4 * cap and self.mean(SYSTEM).cov < 0.1
                if goal.n is None and futile and self.points > cap / 100:
                    return
                wanted = int(self.points * min(max(1.04 * factor, 1.1), self.run.budget.growth))
            more = max(wanted - self.points, 64 * len(self.parts))
            more += -more % 16
            last = self.points + more + 64 * len(self.parts) >= cap
            self._grow(cap - self.points if last else more, last)
            if last and goal.n is not None:
                return

    def estimates(
        self,
        goal: StoppingRule,
        advice: str,
        settings: dict[str, Any] | None = None,
        unseen: float | None = 0.0,
        explanation: Sequence[str] = (),
        **details: Any,
    ) -> Estimates:
        """All that was tallied. Give `unseen` if a failure region can have been missed."""
        sampler, points, main = self.parts[0].sampler, self.points, self.mean(SYSTEM)
        keys = [key for key in sampler.keys if not isinstance(key, Undefined | Likelihood)]
        keys += [key for key in self.run.problem.increments if self.has(key)]
        integrands = [part.sampler.integrand for part in self.parts]
        weighted = any(own.averaged and not own.count_step for own in integrands)
        settings = {**sampler.design.settings(), **goal.settings(), **(settings or {})}
        if len(self.parts) == 1 and self.parts[0].probability == 1:
            details.setdefault("history", (*sampler.history(), (points, main.value, main.error)))
            settings["replicates"] = sampler.replicates or None
        if weighted:
            details.setdefault("effective_sample_size", main.support)
        samples = [(part.probability, part.sampler) for part in self.parts]
        details["mode_correlation"], why_not = mode_correlation(samples)
        return Estimates(
            {key: self.mean(key) for key in keys},
            unseen,
            Effort(goal, points, advice, weighted),
            settings,
            (*explanation, *why_not),
            details,
            self.undefined() if self.run.nans else None,
        )


def apportion(total: int, weights: Sequence[float], least: int) -> list[int]:
    """Whole numbers of at least `least` that add up to `total`, near to the given proportions."""
    spare, whole = total - least * len(weights), math.fsum(weights)
    counts, running, given = [], 0.0, 0
    for weight in weights[:-1]:
        running += weight
        counts.append(min(round(spare * running / whole), spare) - given)
        given += counts[-1]
    return [least + count for count in (*counts, spare - given)]
