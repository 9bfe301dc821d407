"""Subset simulation: a small probability as a product of larger conditional ones."""

from __future__ import annotations

import math

from .. import checks
from ..engine import means
from ..engine.doubts import judge_target
from ..engine.estimates import Estimates
from ..engine.means import Mean, count_limit
from ..engine.run import Run
from ..engine.stopping import StoppingRule
from ..errors import ProblemError
from ..problem.quantities import SYSTEM, Quantity
from ..search.cross_check import cross_check
from ..search.space import NormalSpace
from ..search.subset_levels import FirstLevel, LevelsRun, run_levels
from . import method

# A larger n is split into independent runs that hold about this many scores at a time.
_MOST_SCORES = 2_000_000
_FEW_ANCESTORS = 5
# Of one score of one state, in the rough nanoseconds of `Program.cost`, set high to end runs early.
_CHAIN_COST = 150.0


@method(
    in_jobs=False,
    usual_target=None,
    peculiar=("n",),
)
def subset(
    run: Run,
    *,
    n: int | None = None,
    p0: float = 0.1,
    target_cov: float | None = None,
) -> Estimates:
    """Lower the margin level by level, refilling each level with Markov chains.

    It needs no gradient and works in many dimensions, but follows the margin downhill, so it can
    miss a region that the margin gives no sign of. Unless the model is a BlackBox, a separate search
    then brings a warning.

    The error comes from tracing each failed point to
    its ancestor in the first level, which covers the correlation within and between levels. It
    estimates the system only, and gives no `modes`.

    Args:
        n: points in each level (10,000; 1,000 for a BlackBox); with `target_cov`, the most to use.
        p0: the probability of each level given the one before, at most 0.5.

    The other options are those of `monte_carlo`; `executor` and `checkpoint` serve a BlackBox only.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.subset(member, n=50_000, seed=1).beta, 1)
        3.0
    """
    usual = run.budget.subset_level
    goal, p0 = (
        StoppingRule.of(usual if n is None and target_cov is None else n, target_cov),
        checks.fraction("p0", p0),
    )
    if p0 > 0.5 or (goal.n or usual) * p0 < 2:
        raise ProblemError(f"p0 must be at most 0.5 and n * p0 at least 2, got p0 = {p0:g}")
    levels = SubsetSimulation(NormalSpace(run), p0, ("subset",))
    levels.sample_until(goal, usual)
    levels.judge(goal)
    missing = cross_check(run, levels.mean) if levels.mean.value else 0.0
    # The first level is plain, and any region that it had hit would be in the estimate.
    unseen, settings = max(count_limit(0, levels.size), missing), {**goal.settings(), "p0": p0}
    means: dict[Quantity, Mean] = {SYSTEM: levels.mean._replace(unseen=missing)}
    return Estimates(means, unseen, settings=settings, explanation=levels.explanation())


class SubsetSimulation:
    """Independent runs of subset simulation, averaged by their sizes."""

    def __init__(self, space: NormalSpace, p0: float, purpose: tuple[object, ...]) -> None:
        self.space, self.p0, self.purpose = space, p0, purpose
        self.runs: list[tuple[int, Mean]] = []
        self.last: LevelsRun | None = None
        self.size = 0

    def add(self, n: int) -> None:
        space = self.space
        least = min(max(5 * _MOST_SCORES // space.size, 1000), 10_000)
        parts = math.ceil(n / max(least, _MOST_SCORES // space.size))
        for part in range(parts):
            size, purpose = n // parts + (part < n % parts), (*self.purpose, len(self.runs))
            start = FirstLevel.draw(space, space.outcome.events[SYSTEM], size, purpose)
            self.last = run_levels(start, self.p0, purpose, strict=True)
            self.runs.append((size, self.last.mean))
            self.size += size

    @property
    def mean(self) -> Mean:
        mean = means.combined([(size / self.size, mean) for size, mean in self.runs])
        if len(self.runs) >= 4 and mean.value > 0:
            # Runs that differ by more than they report have told their true error.
            scatter = sum(
                (size / self.size * (one.value - mean.value)) ** 2 for size, one in self.runs
            )
            scatter *= len(self.runs) / (len(self.runs) - 1)
            if scatter > 2 * mean.variance:
                return mean._replace(variance=scatter, dof=len(self.runs) - 1.0)
        return mean

    def sample_until(self, goal: StoppingRule, first: int) -> None:
        if goal.target_cov is None:
            self.add(goal.n or first)
            return
        run = self.space.run
        if not self.runs:
            self.add(min(goal.n or first, first))
        while 0 < self.mean.value < 1 and self.mean.cov > goal.target_cov:
            assert self.last is not None
            # Each point of a level costs a call at every level, and some bookkeeping.
            cap = goal.n or goal.cap(run.evaluator, _CHAIN_COST * (4 + self.space.size)) // len(
                self.last.steps
            )
            factor = min(max(1.1 * (self.mean.cov / goal.target_cov) ** 2 - 1, 0.2), 10)
            more = min(max(math.ceil(self.size * factor), first), cap - self.size)
            if more * self.p0 < 20:
                return
            self.add(more)

    def judge(self, goal: StoppingRule) -> None:
        mean, run = self.mean, self.space.run
        assert self.last is not None
        if mean.value <= 0:
            run.distrust(
                f"Failure was not reached: the levels stopped at a probability near {self.last.reached:.2g}, "
                "and the 0 reported is no estimate. There may be no failure; bounds() can prove that."
            )
        elif mean.support < _FEW_ANCESTORS or not all(one.value > 0 for _, one in self.runs):
            run.distrust(
                f"The failed points descend from about {mean.support:.2g} of the first level's, too few to "
                "trust the estimate or its error. Raise n."
            )
        judge_target(run.doubts, mean, goal.target_cov, f". Raise {goal.cap_name}.")

    def explanation(self) -> tuple[str, ...]:
        assert self.last is not None
        return (
            f"Subset simulation took {max(len(self.last.steps), 1)} level(s) of {self.size:,} points.",
        )
