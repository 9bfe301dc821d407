"""Stratified sampling: pf = sum of P_i p_i over ranges of one variable."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...distributions.library import as_first_release
from ...engine.design import Design
from ...engine.estimates import Estimates
from ...engine.experiment import Experiment, Part
from ...engine.integrand import cube_levels, failures
from ...engine.posterior import Conditioning
from ...engine.run import Run
from ...engine.sampler import Sampler
from ...engine.stopping import StoppingRule
from ...errors import ProblemError
from ...graph import structure
from ...problem.influence import by_influence
from ...problem.quantities import SYSTEM
from ...results.parts import Stratum
from ...search.audit import audited
from ...search.cross_check import cross_check
from ...search.density import ImportanceDensity, search_calls
from ...search.space import Band, NormalSpace
from .. import method
from .strata import Cut, cut

_ADVICE = "Finer strata where failure lies, or importance=True, need fewer points."
# Of the points to allocate, this share is spread evenly: a pilot cannot show a stratum to be safe.
_EVEN_SHARE = 0.1
# Beyond the normal score of any point that can be drawn.
_ALL_SCORES = (-37.0, 37.0)


@method(
    sensitivity=True,
    peculiar=("on",),
    conditioning=Conditioning.ACCEPTANCE,
)
def stratified(
    run: Run,
    *,
    on: str | None = None,
    edges: Sequence[float] | None = None,
    strata: int | None = None,
    spacing: str | None = None,
    n: int | Sequence[int] | None = None,
    target_cov: float | None = None,
    importance: bool = False,
    sampling: str = "random",
    pairing: str = "random",
) -> Estimates:
    """Sample each range of one dominant variable on its own. The result has `strata`.

    Args:
        on: the variable. The default is the one that moves the margin most.
        edges: the ends of the strata. What lies beyond them becomes a stratum too.
        strata, spacing: or this many (10), equal in "probability" (default), "linear" or "geometric".
        n: a total, which includes the pilot that allocates it; or one count for each stratum, where
            0 skips the stratum, and searches come on top.
        importance: search each stratum for its failure region, and sample there.

    The other options are those of `monte_carlo`, and apply inside each stratum.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.stratified(member, on="R", n=10**6, seed=1).beta, 1)
        3.0
    """
    design, weighted = Design(sampling, pairing), checks.flag("importance", importance)
    counts = None
    if isinstance(n, Sequence | np.ndarray) and not isinstance(n, str):
        counts = [checks.count("each count in n", count, least=0) for count in n]
        if target_cov is not None or not any(counts):
            raise ProblemError(
                "a list of counts needs one above zero, and cannot go with target_cov"
            )
    goal = StoppingRule.of(sum(counts) if counts else n, target_cov)
    name = _variable(run, on)
    law, counted = run.problem.laws[name], len(counts) if counts else None
    with as_first_release(run.evaluator.keeps_first_release_bits):
        cuts = cut(name, law, edges, strata, spacing, counted)
    live = [k for k, c in enumerate(cuts) if c.band.mass > 0 and (counts is None or counts[k])]
    if not live:
        raise ProblemError("the strata that have points have no probability")
    if counts is None and goal.n is not None and goal.n < 4 * len(live):
        raise ProblemError(
            f"n must be at least {4 * len(live)} for {len(live)} strata, got {goal.n}"
        )
    plans = []
    for k in live:
        calls = _pilot_calls(run, weighted, counts[k] if counts else None, goal, len(live))
        plans.append(_stratum(run, cuts[k].band, design, weighted, calls))

    def sample() -> Experiment:
        experiment = Experiment(run, [plan.part() for plan in plans])
        if counts:
            run.evaluator.progress.expect(sum(counts))
            for part, k in zip(experiment.parts, live, strict=True):
                part.sampler.extend(counts[k])
            return experiment
        scatters = [plan.scatter() * cuts[k].band.mass for plan, k in zip(plans, live, strict=True)]
        for part, scatter in zip(experiment.parts, scatters, strict=True):
            part.share = _EVEN_SHARE / len(live) + (1 - _EVEN_SHARE) * scatter / (
                sum(scatters) or 1
            )
        experiment.sample_until(
            StoppingRule(goal.n and goal.n - run.evaluator.points, goal.target_cov, goal.stated)
        )
        return experiment

    # A given n leaves no calls for an audit.
    spare = run.evaluator.probes_left if goal.n is None else 0
    densities = [plan.density for plan in plans]
    experiment, findings = audited(densities, sample, goal.target_cov, None if spare else 0)
    unseen = findings.limit
    if (
        weighted
        and not spare
        and run.evaluator.backend == "compiled"
        and (counts is None or all(counts))
    ):
        unseen = max(unseen, cross_check(run, experiment.mean(SYSTEM)))
    skipped = math.fsum(c.band.mass for k, c in enumerate(cuts) if k not in live)
    if skipped:
        run.warn(
            f"Strata with a probability of {skipped:.4g} in all were skipped as asked. Failures in "
            "them are missing from the estimate and from its interval."
        )
    table = _table(
        cuts, dict(zip(live, experiment.parts, strict=True)), experiment.mean(SYSTEM).value
    )
    settings = {
        "on": name,
        "importance": weighted or None,
        "n": tuple(counts) if counts else goal.n,
    }
    details: dict[str, Any] = {"strata": table, "skipped_probability": skipped}
    unseen = min(unseen + skipped, 1.0)
    return experiment.estimates(goal, _ADVICE, settings, unseen, findings.explanation(), **details)


def _variable(run: Run, on: object) -> str:
    problem = run.problem

    def steady(name: str) -> bool:
        varies = name in problem.outline.conditional or name in problem.renewed
        return not varies and not problem.changes_with_time(name)

    if on is None:
        on = next(
            (name for name in by_influence(run.model) if steady(name)),
            next(iter(problem.variables)),
        )
    name = problem.single("variable", on)
    if not steady(name):
        raise ProblemError(
            f"the distribution of {name!r} depends on other variables or on time, or it is "
            "renewed, so it has no "
            "fixed strata; stratify on a variable that it depends on"
        )
    return name


def _pilot_calls(
    run: Run, weighted: bool, count: int | None, goal: StoppingRule, strata: int
) -> int:
    if count is not None:
        return int(np.clip(count / 4, 150, 10_000)) if weighted else 0
    if weighted and goal.n is None and run.budget.may_probe:
        return int(search_calls(run, None) / strata)
    total = goal.n or run.budget.piloted_points
    return int(min((0.3 if weighted else 0.15) * total / strata, 10_000 + total / (50 * strata)))


class _Plan(NamedTuple):
    """How one stratum is sampled, and the standard deviation that one of its points will have."""

    part: Callable[[], Part]
    scatter: Callable[[], float]
    density: ImportanceDensity | None = None


def _stratum(run: Run, band: Band, design: Design, weighted: bool, calls: int) -> _Plan:
    """The pilot's points are not used again, since that would bias the estimate."""
    model, space = run.model, NormalSpace(run, band)
    box = [_ALL_SCORES] * space.size
    span = structure.enclose([space.outcome.events[SYSTEM]], box)[0]
    safe = span.low > 0 and not span.may_be_nan
    if weighted and not safe and calls >= 20:
        density = ImportanceDensity(
            space, calls, calls >= 5000 and run.budget.may_probe, breadth=band.mass
        )
        return _Plan(
            lambda: Part(density.sampler(design), band.mass),
            lambda: density.regions.scatter / (1 if density.regions.reached else 10),
            density,
        )
    levels = model.correlate(band.confine(cube_levels(model, design)[0]), band.name)
    outcomes = [model.outcome(levels)]
    p = 0.0 if safe else 0.5
    if calls and not safe:
        pilot = Sampler(run, failures(run, outcomes, pilot=True), Design(), ("pilot", band))
        pilot.extend(calls)
        p = (pilot.mean(SYSTEM).support + 0.5) / (calls + 1)

    def part() -> Part:
        sampler = Sampler(run, failures(run, outcomes), design, ("stratum", band))
        return Part(sampler, band.mass, safe=safe)

    return _Plan(part, lambda: math.sqrt(p * (1 - p)))


def _table(cuts: Sequence[Cut], parts: dict[int, Part], total: float) -> tuple[Stratum, ...]:
    rows = []
    for k, (low, high, band) in enumerate(cuts):
        if k in parts:
            sampler = parts[k].sampler
            mean = sampler.mean(SYSTEM)
            share = band.mass * mean.value / total if total else 0.0
            rows.append(Stratum(low, high, band.mass, sampler.draws, mean.value, mean.error, share))
        else:
            rows.append(Stratum(low, high, band.mass, 0, None, None, 0.0))
    return tuple(rows)
