"""Conditional expectation: integrate one variable out exactly, and average over the others."""

from ...engine.design import Design
from ...engine.estimates import Estimates
from ...engine.experiment import Experiment, Part
from ...engine.integrand import Integrand, average, cube_levels, guard, with_increments
from ...engine.means import count_limit
from ...engine.posterior import Conditioning
from ...engine.run import Run
from ...engine.sampler import Sampler
from ...engine.stopping import StoppingRule
from ...engine.tails import Tails
from ...errors import ProblemError, listed
from ...graph.nodes import walk
from ...problem.influence import by_influence
from ...problem.model import Model
from ...problem.quantities import SYSTEM, Failure
from ...search.cross_check import references
from .. import method
from .thresholds import Integration, integrated

_ADVICE = "Integrating out another variable, or importance(), may need fewer points."
_MOST_TRIED = 20


@method(
    peculiar=("on",),
    conditioning=Conditioning.SINGLE,
)
def conditional(
    run: Run,
    *,
    on: str | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    sampling: str = "random",
    pairing: str = "random",
    antithetic: bool = False,
) -> Estimates:
    """The mean, over draws of the other variables, of the exact probability of failure in `on`.

    With a capacity C and a response R that is the mean of F_C(R). The margin must be affine or
    provably monotone in `on`, which must not be an input of a BlackBox; anything else is refused.
    It gains most when `on` is the variable that drives failure.

    Args:
        on: the variable to integrate out. The default is the usable one that moves the margin most.

    The other options are those of `monte_carlo`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.conditional(member, on="R", n=10_000, seed=1).beta, 1)
        3.0
    """
    goal, design = StoppingRule.of(n, target_cov), Design(sampling, pairing, antithetic)
    model = run.model
    parts = _integrate(model, design, on)
    chances = [part.probabilities for part in parts]
    # Stored tallies are found by their program, so only a target period may add to it.
    chances = [with_increments(own, run) for own in chances] if run.problem.periods else chances
    integrand = Integrand(
        [guard(model, part.outcome) for part in parts],
        averaged=average(chances),
        jumps=parts[0].jumps,
        varies=any(node.op in ("input", "call") for node in walk([parts[0].probabilities[SYSTEM]])),
        tails=Tails(parts[0].probabilities[SYSTEM], len(model.names)),
        references=references(run, thorough=False, every_event=True),
        calls_per_draw=len(parts),
    )
    sampler = Sampler(run, integrand, design)
    experiment = Experiment(run, [Part(sampler)])
    experiment.sample_until(goal)
    if experiment.mean(SYSTEM).value < 1e3 * parts[0].neglected:
        run.warn(
            f"A probability of up to {2 * parts[0].neglected:.1g} in the far tails of "
            f"{parts[0].on!r} is left out, which is not small beside the estimate."
        )
    if not sampler.missed():
        _warn_of_missed_events(experiment)
    # A region of the other variables that no draw has hit can hold at most its own probability.
    unseen = max(count_limit(0, sampler.draws), sampler.missed()) if integrand.varies else 0.0
    return experiment.estimates(goal, _ADVICE, {"on": parts[0].on}, unseen)


def _warn_of_missed_events(experiment: Experiment) -> None:
    """Those modes and earlier times whose failures the draws have missed."""
    sampler, life = experiment.parts[0].sampler, experiment.run.problem.life
    missed = [
        k for k in sampler.integrand.references if isinstance(k, Failure) and sampler.missed(k)
    ]
    modes = [key.mode for key in missed if key.mode is not None]
    places = [f"for the mode{'s' * (len(modes) > 1)} {listed(modes)}"] if modes else []
    if life and (times := [key.end for key in missed if key.end is not None]):
        places.append(f"up to {life.label} = {max(times):g}")
    if places:
        experiment.run.distrust(
            f"The estimates {' and '.join(places)} are too low: that failure needs values of the other "
            "variables that are too rare to have been drawn. Use estimate() or importance()."
        )


def _integrate(model: Model, design: Design, on: str | None) -> list[Integration]:
    names = by_influence(model) if on is None else [model.problem.single("variable", on)]
    names.sort(key=lambda name: name not in model.problem.renewed)
    reasons = [] if names else ["each has many values"]
    for name in names[:_MOST_TRIED]:
        try:
            return [integrated(model, levels, name) for levels in cube_levels(model, design)]
        except ProblemError as error:
            reasons.append(str(error))
    what = "any variable" if on is None else repr(on)
    raise ProblemError(
        f"conditional cannot integrate out {what}: {'; '.join(reasons[:3])}. Choose another variable "
        "or method; a BlackBox as a definition leaves the capacity in the open"
    )
