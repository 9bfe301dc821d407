"""Grows one or more samplers to the size or the accuracy asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .. import checks, limits
from ..problem.quantities import (
    SYSTEM,
    Quantity,
    SystemFailure,
)
from . import means
from .means import Mean
from .run import Run
from .sampler import Sampler

DEFAULT_TARGET = 0.01
# A target is trusted only once this many points carry the estimate.
ENOUGH_POINTS = 30
# Limits on a run without `n`, in the rough nanoseconds of `Program.cost`.
_MOST_WORK, _MOST_BLIND_WORK, _MOST_DEFAULT_WORK = 3e11, 3e9, 2e10


@dataclass(frozen=True)
class StoppingRule:
    """When to stop: after `n` points, or at `target_cov` with `n` as the cap."""

    n: int | None
    target_cov: float | None
    stated: bool = True
    # What the user calls the cap.
    cap_name: str = "n"

    @classmethod
    def of(cls, n: object, target_cov: object) -> StoppingRule:
        if n is None and target_cov is None:
            return cls(None, DEFAULT_TARGET, stated=False)
        return cls(
            None if n is None else checks.count("n", n),
            None if target_cov is None else checks.positive("target_cov", target_cov),
        )

    def cap(self, run: Run, cost: float, blind: bool = False) -> int:
        """The most points to use. A run that has seen no failure (`blind`) gives up sooner."""
        if limit := self.n or (
            run.budget.most_points if self.stated else run.budget.default_points
        ):
            return limit
        work = _MOST_BLIND_WORK if blind else _MOST_WORK if self.stated else _MOST_DEFAULT_WORK
        return min(
            2**30 if blind else limits.SAMPLES,
            max(1024, int(work / run.evaluator.cost(cost)) // 16 * 16),
        )

    def settings(self) -> dict[str, float | None]:
        return {"n": self.n, "target_cov": self.target_cov}


@dataclass
class Part:
    """A sampler that stands for `probability` of the space and gets `share` of the points."""

    sampler: Sampler
    probability: float = 1.0
    share: float = 1.0
    # Proven to hold no failure, so having seen none leaves no doubt.
    safe: bool = False


class Experiment:
    # Whether the points cover each mode's failures, and not just the system's.
    covers_modes = True

    def __init__(self, run: Run, parts: Sequence[Part]) -> None:
        self.run, self.parts = run, parts
        timeline = run.problem.timeline
        self.times = [SystemFailure(k) for k in range(len(timeline.times) if timeline else 1)]
        self.times.reverse()

    @property
    def points(self) -> int:
        return sum(part.sampler.draws * part.sampler.design.points_per_draw for part in self.parts)

    def mean(self, key: Quantity) -> Mean:
        terms = []
        for part in self.parts:
            mean = part.sampler.mean(key)
            if len(self.parts) > 1 and key not in part.sampler.integrand.gated:
                if part.safe and isinstance(key, SystemFailure):
                    mean = mean._replace(trials=float(limits.SAMPLES) ** 2)
                elif mean.trials and mean.support < 3:
                    # What fails early is part of what has failed by the end.
                    end = part.sampler.mean(SYSTEM)
                    known = (
                        end.value if isinstance(key, SystemFailure) and end.support >= 3 else 1.0
                    )
                    mean = mean._replace(unseen=min(1 / mean.trials, known))
            terms.append((part.probability, mean))
        return means.combined(terms)

    def undefined(self) -> float:
        """The probability that the margin is NaN."""
        return math.fsum(part.probability * part.sampler.undefined() for part in self.parts)

    def shortfall(self, target: float) -> float:
        """By what factor the sample must grow, judged by the worst time that has seen a failure."""
        seen = [mean for key in self.times if (mean := self.mean(key)).value > 0]
        factor = max(
            (
                max((m.cov / target) ** 2, ENOUGH_POINTS / m.support if m.support else 0)
                for m in seen
            ),
            default=math.inf,
        )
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
            cap = goal.cap(self.run, cost, blind=math.isinf(factor))
            if factor <= 1 or self.points >= cap:
                return
            if self.points:
                # A target far beyond the default cap is not worth the wait.
                futile = self.points * factor > 4 * cap and self.mean(self.times[-1]).cov < 0.1
                if goal.n is None and futile and self.points > cap / 100:
                    return
                wanted = int(self.points * min(max(1.04 * factor, 1.1), self.run.budget.growth))
            more = max(wanted - self.points, 64 * len(self.parts))
            more += -more % 16
            last = self.points + more + 64 * len(self.parts) >= cap
            self._grow(cap - self.points if last else more, last)
            if last and goal.n is not None:
                return


def apportion(total: int, weights: Sequence[float], least: int) -> list[int]:
    """Whole numbers of at least `least` that add up to `total`, near to the given proportions."""
    spare, whole = total - least * len(weights), math.fsum(weights)
    counts, running, given = [], 0.0, 0
    for weight in weights[:-1]:
        running += weight
        counts.append(min(round(spare * running / whole), spare) - given)
        given += counts[-1]
    return [least + count for count in (*counts, spare - given)]
