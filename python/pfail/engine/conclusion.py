"""Turns a finished experiment into a result, with every reason to doubt it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import listed
from ..frozen import FrozenDict
from ..problem.quantities import SYSTEM, Event, ModeFailure
from ..results.parts import Mode
from ..results.result import MISSED_TARGET, Result
from .experiment import Experiment, StoppingRule
from .jobs import LEAST_SCATTER_WEIGHT
from .means import FEW, Mean
from .sensitivity import derivatives, direction

# Weighted values have heavier tails than counts, and need more points behind them.
_FEW_WEIGHTED = 40
_FEW_DEGREES = 8
# A variance is no stable figure if one point makes up this share of it.
_ONE_POINT = 0.25


def judge(
    warn: Callable[[str], None],
    mean: Mean,
    goal: StoppingRule,
    points: int,
    advice: str,
    weighted: bool,
) -> bool:
    """Warn of what is wrong with an estimate, and tell whether it has converged."""
    if mean.value <= 0 and not points:
        warn(
            "Failure was not reached, because it is proven impossible, or less likely than 1e-280."
        )
        return False
    if mean.value <= 0:
        upper = mean.probability().ci()[1]
        known = (
            f"only that it is below {upper:.3g} (95% interval)" if upper < 1 else "nothing of it"
        )
        warn(
            f"Failure was not reached in {points:,} points, so the 0 reported for the failure "
            f"probability is no estimate: the run shows {known}. {advice}"
        )
        return False
    sound = True
    if mean.value < 1e-140:
        warn("The failure probability is too small for its error to be computed.")
        sound = False
    elif mean.support < (_FEW_WEIGHTED if weighted else FEW) and mean.variance > 0:
        what = "A few weights dominate: in effect only" if weighted else "Only"
        warn(
            f"{what} {mean.support:.3g} of {points:,} points carry the estimate, too few to trust it "
            f"or its standard error. Raise n. {advice}"
        )
        sound = False
    elif weighted and mean.dof < _FEW_DEGREES and mean.dof < points / 100 and mean.variance > 0:
        warn(
            "A few points dominate the scatter, so the standard error is itself uncertain and may "
            "be too small. Raise n."
        )
    if mean.misses(mean.unseen):
        warn(
            "Part of the space has too few points to show that it is safe: failure there could "
            f"add {mean.unseen:.2g}, more than the standard error allows. The interval includes "
            "this. Raise n."
        )
    if goal.target_cov is not None and mean.cov > goal.target_cov:
        limit = (
            f"the cap {goal.cap_name}"
            if goal.n
            else f"a default limit; set {goal.cap_name} to go on"
        )
        warn(
            f"{MISSED_TARGET} {goal.target_cov:.3g} was not reached: it is {mean.cov:.3g} after "
            f"{points:,} points ({limit}). {advice}"
        )
        sound = False
    return sound


def _mode_correlation(experiment: Experiment) -> tuple[Array | None, tuple[str, ...]]:
    """The matrix, or None; and the reason, where the margins themselves are to blame."""
    parts = [
        (p.probability, p.sampler.scatter)
        for p in experiment.parts
        if p.sampler.scatter is not None
        and p.probability * experiment.points >= LEAST_SCATTER_WEIGHT * p.sampler.draws
    ]
    total = sum(weight for weight, _ in parts)
    if total < 0.99 or any(scatter[0, 0] < 1 for _, scatter in parts):
        return None, ()
    if total**2 / sum(weight**2 / scatter[0, 0] for weight, scatter in parts) < 30:
        return None, ()
    with np.errstate(all="ignore"):
        centre = sum(weight * scatter[1:, 0] for weight, scatter in parts) / total
        covariance = np.sum(
            [w * (s[1:, 1:] + np.outer(s[1:, 0] - centre, s[1:, 0] - centre)) for w, s in parts],
            axis=0,
        )
        spread = np.sqrt(np.diag(covariance))
        spread[spread <= 1e-13 * np.abs(centre)] = np.nan
        matrix: Array = np.clip(covariance / np.outer(spread, spread), -1, 1)
        largest = np.max([weight * scatter[0, 1:] for weight, scatter in parts], axis=0) / spread**2
    modes = experiment.run.problem.outline.modes
    if wild := [name for name, share in zip(modes, largest, strict=True) if share > _ONE_POINT]:
        return None, (
            f"There is no mode correlation: a single point makes up much of the variance of {listed(wild)}, "
            "as it does where a margin has a heavy tail.",
        )
    np.fill_diagonal(matrix, 1.0)
    return matrix, ()


def _mode(experiment: Experiment, key: Event) -> Mode:
    scores = experiment.run.scores
    more = {} if scores is None else direction(experiment, scores, key)
    return Mode(**vars(experiment.mean(key).probability()), **more)


def conclude(
    experiment: Experiment,
    method: str,
    goal: StoppingRule,
    advice: str,
    settings: dict[str, Any],
    trusted: bool = True,
    **more: Any,
) -> Result:
    run, sampler = experiment.run, experiment.parts[0].sampler
    outline, points = run.problem.outline, experiment.points
    main = experiment.mean(SYSTEM)
    weighted = any(
        p.sampler.integrand.averaged and not p.sampler.integrand.count_step
        for p in experiment.parts
    )
    converged = judge(run.warn, main, goal, points, advice, weighted) and trusted
    few = _FEW_WEIGHTED if weighted else FEW
    if timeline := run.problem.timeline:
        curve = [experiment.mean(key) for key in experiment.times]
        more["_curve"] = tuple(mean.probability() for mean in curve)
        target = goal.target_cov or np.inf
        # Up to a time at which the structure was seen to stand, no failure is expected.
        seen = (s.at.get(timeline.name) for s in run.problem.observations if s.kind == "condition")
        stood = max((time for time in seen if time is not None), default=-np.inf)
        rough = [
            t
            for t, m in zip(timeline.times, curve, strict=True)
            if (m.support < few or m.cov > target) and (m.value or t > stood)
        ]
        if rough and converged:
            run.warn(
                f"Too few points carry the estimates up to {timeline.name} = {rough[-1]:g}: go by their "
                "intervals, or raise n."
            )
            converged = goal.target_cov is None or experiment.shortfall(goal.target_cov) <= 1
    if run.scores is not None:
        more.update(
            direction(experiment, run.scores, SYSTEM),
            sensitivity=derivatives(experiment, run.scores),
        )
    if outline.has_modes and experiment.covers_modes:
        modes = {name: _mode(experiment, ModeFailure(name)) for name in outline.modes}
        matrix, reason = _mode_correlation(experiment)
        explanation = (*more.get("explanation", ()), *reason)
        more.update(modes=FrozenDict(modes), mode_correlation=matrix, explanation=explanation)
    if len(experiment.parts) == 1 and experiment.parts[0].probability == 1:
        more.setdefault("history", (*sampler.history(), (points, main.value, main.error)))
        settings = {**settings, "replicates": sampler.replicates or None}
    more.setdefault("unseen_probability", 0.0)
    if weighted:
        more.setdefault("effective_sample_size", main.support)
    settings = {**sampler.design.settings(), **goal.settings(), **settings}
    if run.nans and outline.black_boxes:
        more["undefined"] = experiment.undefined()
    if "lower" in more:
        main = main._replace(value=min(max(main.value, more["lower"]), more["upper"]))
    return run.result(method, main.probability(), converged, settings, **more)
