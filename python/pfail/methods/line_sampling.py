"""Line sampling: follow lines into the failure regions, and add up the probability along each."""

from __future__ import annotations

from ..engine.design import Design
from ..engine.estimates import Estimates
from ..engine.posterior import Conditioning
from ..engine.run import Run
from ..engine.stopping import StoppingRule
from ..search.density import search_calls
from ..search.lines import LineDensity
from ..search.space import NormalSpace
from . import method
from .importance import audited_estimates

# One line tells about as much as this many weighted points, so a run begins with fewer.
_POINTS_FOR_A_LINE = 8


@method(sensitivity=True, in_jobs=False, conditioning=Conditioning.FITTED)
def line_sampling(
    run: Run, *, n: int | None = None, target_cov: float | None = None, sampling: str = "random"
) -> Estimates:
    """The mean, over random lines toward failure, of the probability of failing on each line.

    A smooth margin needs only some hundreds of lines for 1%. The search of `importance` finds the
    failure regions, and each gets a direction of its own. A line may cross the limit surface several
    times. Plain points audit the lines, and `unseen_probability` limits what they may have missed.

    Args:
        n: the number of lines. Each takes about 40 calls of a formula, or 7 of a BlackBox.

    The other options are those of `monte_carlo`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.line_sampling(member, n=200, seed=1).beta, 2)
        3.0
    """
    goal, design = StoppingRule.of(n, target_cov), Design(sampling)
    run.budget = run.budget._replace(first_batch=run.budget.first_batch // _POINTS_FOR_A_LINE)
    calls = search_calls(run, goal.n) / run.evaluator.calls_per_point
    density = LineDensity(NormalSpace(run), calls)
    found = audited_estimates(density, goal, design)
    if (other := density.lines.reference) and found.main.short_of(other):
        run.distrust(
            f"This number may be too low: weighted points in the same regions gave {other.value:.2g}. "
            "Use estimate() or importance()."
        )
    return found
