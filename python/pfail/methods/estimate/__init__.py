"""One call that picks the method. Every choice rests on counts and on the model's graph, never on a
clock, so a seed repeats a run."""

from __future__ import annotations

from ...engine.estimates import Estimates
from ...engine.posterior import Conditioning
from ...engine.run import Run
from ...engine.stopping import DEFAULT_TARGET
from .. import method
from ..surrogate import Aim, call_cap
from .cases import EstimateCases
from .checked import by_checked_importance
from .choice import Choice
from .routes import (
    by_crude_sampling,
    by_proof,
    by_surrogate,
    suits_surrogate,
    with_few_calls,
)

# Each gives the estimates, or None to pass the problem on. The last always answers.
ROUTES = (
    by_surrogate,
    with_few_calls,
    by_crude_sampling,
    by_proof,
    by_checked_importance,
)


@method(
    sensitivity=True,
    conditioning=Conditioning.FITTED,
    learns=suits_surrogate,
    leaves_out_lost=True,
    for_cases=EstimateCases,
)
def estimate(
    run: Run,
    *,
    target_cov: float | None = None,
    max_calls: int | None = None,
    n: int | None = None,
    batch: int | None = None,
) -> Estimates:
    """The failure probability to `target_cov`, by whichever route suits the problem.

    A pilot decides: crude Monte Carlo where that is quick; proven bounds for a formula of a few
    variables; otherwise adaptive importance sampling, checked by subset simulation if calls are cheap.
    A BlackBox with up to 3,000 calls is learnt by a `surrogate`.
    `explanation` says what was chosen and why. If the number cannot be vouched for, `converged` is
    False and `warnings` say so.

    Args:
        target_cov: the std_error / pf to reach. The default is 0.01; a surrogate tries for that, and is
            content with 0.1.
        max_calls: model calls that are never exceeded. For a BlackBox the default is 20,000.
        n: another name for `max_calls`; the smaller of the two holds.
        batch: as for `surrogate`, if that is used.

    The other options are those of `monte_carlo`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.estimate(member, seed=1).beta, 1)
        3.0
    """
    choice = Choice(run, Aim.of(target_cov, DEFAULT_TARGET, batch), call_cap(max_calls, n))
    return next(found for route in ROUTES if (found := route(choice)))
