"""Importance sampling: draw where failure is, and weight each point by f / h."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from .. import checks
from ..checks import Array
from ..engine.design import Design
from ..engine.estimates import Estimates
from ..engine.experiment import Experiment, Part
from ..engine.means import Mean
from ..engine.posterior import Conditioning
from ..engine.run import Run
from ..engine.stopping import StoppingRule
from ..errors import ProblemError, shown
from ..frozen import FrozenDict
from ..problem.quantities import SYSTEM
from ..search.audit import sample_and_audit
from ..search.density import ImportanceDensity, search_calls, weighted_sampler
from ..search.design_point import length
from ..search.mixture import Component, Mixture
from ..search.renewed import density_for
from ..search.space import LimitSurface, NormalSpace
from . import method

ADVICE = "subset() or estimate() gives a second opinion."


@method(
    sensitivity=True,
    conditioning=Conditioning.FITTED,
    conditioning_with={"shift": Conditioning.ACCEPTANCE},
)
def importance(
    run: Run,
    *,
    shift: Mapping[str, float] | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    sampling: str = "random",
) -> Estimates:
    """The mean of [failed] f / h over points from a density h that is moved toward failure.

    By default a search finds the failure regions and fits a mixture to them, and plain points audit
    that mixture. Their calls come on top of `n`, and are in `n_calls`. `unseen_probability` limits
    what neither has found.

    Args:
        shift: {name: offset} in standard normal units, for one shifted normal density instead.
            With correlation the offsets are those of the variables' own scores, and the correlated
            variables that are not named follow.

    The other options are those of `monte_carlo`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.importance(member, n=10_000, seed=1).beta, 1)
        3.0
    """
    goal, design = StoppingRule.of(n, target_cov), Design(sampling)
    if shift is not None:
        return _shifted(run, design, goal, shift)
    calls = search_calls(run, goal.n) / run.evaluator.calls_per_point
    density = density_for(NormalSpace(run), calls, run.budget.may_probe)
    return audited_estimates(density, goal, design)


def audited_estimates(density: ImportanceDensity, goal: StoppingRule, design: Design) -> Estimates:
    def rule(_: Experiment) -> StoppingRule:
        # Without a region to aim at, a long run would only repeat the search's answer.
        blind = not density.regions.reached and goal.target_cov is not None
        return StoppingRule(min(goal.n or 1000, 1000), None) if blind else goal

    experiment, findings = sample_and_audit(density, rule, goal.target_cov, design)
    compare_with_chains(experiment.mean(SYSTEM), density.regions.by_chains, density.space.run)
    told = [*density.regions.explanation(), *findings.explanation()]
    return experiment.estimates(goal, ADVICE, unseen=findings.limit, explanation=told)


def compare_with_chains(mean: Mean, by_chains: Mean | None, run: Run) -> None:
    """Warn if the chains of the search saw far more probability than the final sample did."""
    if by_chains is None or mean.value <= 0:
        return
    if math.log(by_chains.value / mean.value) >= 0.7 + 5 * math.hypot(by_chains.cov, mean.cov):
        run.distrust(
            f"The search put the probability near {by_chains.value:.2g}, well above this estimate, so "
            f"the sampling density may miss part of the failure region. {ADVICE}"
        )


def _offsets(space: NormalSpace, shift: object) -> Array:
    """The shift in independent scores."""
    if not isinstance(shift, Mapping):
        raise ProblemError(f"shift must look like {{'R': -2.5}}, got {shown(shift)}")
    problem = space.run.problem
    given = {
        problem.single("variable in shift:", name): checks.number(f"the shift of {name!r}", x)
        for name, x in shift.items()
    }
    if length(np.array([0.0, *given.values()])) > 30:
        raise ProblemError("shift is in standard normal units, and cannot be longer than 30")
    copula = problem.copula
    named = [name for name in copula.names if name in given] if copula else []
    if copula and named:
        rows = [copula.index[name] for name in named]
        pulls = np.linalg.solve(copula.matrix[np.ix_(rows, rows)], [given[name] for name in named])
        given.update(zip(copula.names, copula.factor(copula.names)[rows].T @ pulls, strict=True))
    return np.array([given.get(name, 0.0) for name in space.names])


def _shifted(run: Run, design: Design, goal: StoppingRule, shift: Mapping[str, float]) -> Estimates:
    space = NormalSpace(run)
    centre = _offsets(space, shift)
    # A few of the n points look for failure that the shifted density would hardly ever reach.
    trials = min((goal.n or 10**4) // 50, 200) if length(centre) > 1 else 0
    trials = trials if trials >= 10 else 0
    elsewhere = 0.0
    if trials:
        scale = max(1.2, length(centre) / 1.7)
        z, weights = space.draw(Mixture.normal(space.size, scale), trials, ("scouts",))
        z = np.clip(z, -length(centre) - 2, length(centre) + 2)
        z[:, 0], weights[0] = (
            -1.1 * centre,
            0.5 * math.erfc(1.1 * length(centre) / math.sqrt(2)) * trials,
        )
        with space.searching(math.inf):
            failed = LimitSurface(space, space.outcome.events[SYSTEM]).values(z) <= 0
        # The final sample expects less than one point this far behind its centre.
        reach = math.sqrt(2 * math.log(goal.n or 10**4)) - 1
        behind = centre @ z < length(centre) * (
            length(centre) - min(reach, 0.6 * length(centre) + 0.5)
        )
        elsewhere = float(weights[failed & behind].sum()) / trials
    sampler = weighted_sampler(space, design, Mixture([Component(1.0, centre)]), None, ())
    experiment = Experiment(run, [Part(sampler)])
    experiment.sample_until(StoppingRule(goal.n and goal.n - trials, goal.target_cov))
    if elsewhere > experiment.mean(SYSTEM).error:
        run.distrust(
            "Failure was also found in a region that the shift leads away from, so the estimate and its "
            "error may be far too small. Leave out shift to have the regions searched for."
        )
    settings = {"shift": FrozenDict({name: float(x) for name, x in shift.items()})}
    return experiment.estimates(goal, "Leave out shift to have it searched for.", settings, None)
