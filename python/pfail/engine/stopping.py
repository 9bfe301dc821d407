"""When a sample is large enough."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from .. import checks, limits
from ..execution.evaluator import Evaluator
from .means import Mean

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

    def cap(self, evaluator: Evaluator, cost: float, blind: bool = False) -> int:
        """The most points to use. A run that has seen no failure (`blind`) gives up sooner."""
        if limit := self.n or (
            evaluator.budget.most_points if self.stated else evaluator.budget.default_points
        ):
            return limit
        work = _MOST_BLIND_WORK if blind else _MOST_WORK if self.stated else _MOST_DEFAULT_WORK
        return min(
            2**30 if blind else limits.SAMPLES,
            max(1024, int(work / evaluator.cost(cost)) // 16 * 16),
        )

    def settings(self) -> dict[str, float | None]:
        return {"n": self.n, "target_cov": self.target_cov}


def shortfall(means: Iterable[Mean], target: float) -> float:
    """By what factor a sample must grow, judged by the worst of these that has seen a failure."""
    factors = (
        max((m.cov / target) ** 2, ENOUGH_POINTS / m.support if m.support else 0)
        for m in means
        if m.value > 0
    )
    return max(factors, default=math.inf)
