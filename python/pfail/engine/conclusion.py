"""From a method's estimates to a result. It is the same for every method."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ..distributions.shaped import Field
from ..errors import in_percent
from ..frozen import FrozenDict
from ..problem.description import Description
from ..problem.life import Life
from ..problem.quantities import SYSTEM, Failure
from ..results.parts import Mode, Period, ServiceLife
from ..results.result import Result
from .doubts import Doubts, Kind, judge, judge_target
from .estimates import Estimates
from .means import Mean
from .run import Run
from .sensitivity import derivatives, direction
from .stopping import shortfall
from .targets import deciding, given_survival, in_words

# An error of the time step below this share of Pf is not warned of.
_SLIGHT = 0.02


def closed(run: Run, found: Estimates) -> Estimates:
    """The estimates with every doubt that their run gives, and with its books."""
    doubts, settings = run.doubts, found.settings
    run.trace_guard.at(found.details.get("design_point"))
    if found.effort is not None:
        judge(doubts, found.main, found.effort)
        _judge_times(run.problem, found, doubts)
        _judge_targets(run.problem, found, doubts)
    for sentence in (*run.model.cautions.values(), *run.evaluator.warnings):
        doubts.add(sentence, Kind.UNSOUND if sentence in run.evaluator.doubts else Kind.CAUTION)
    if (settings.get("target_cov") or 0) >= 1:
        doubts.add(in_percent("target cov", settings["target_cov"]))
    about_steps = _judge_time_step(run, found.main)
    if run.nans and run.on_nan != "lost":
        doubts.add(_about_nans(run, found.main.value, found.undefined))
    return replace(
        found,
        settings={**settings, "on_nan": run.on_nan if run.nans else None},
        explanation=(
            *run.model.functions.notes.values(),
            *run.evaluator.notes,
            *about_steps,
            *found.explanation,
        ),
        doubts=doubts,
        calls=run.evaluator.calls,
        reused=run.evaluator.reused,
        nans=run.nans,
        seed=run.seed,
        backend=run.evaluator.backend,
        scores=run.scores,
    )


def _judge_time_step(run: Run, mean: Mean) -> list[str]:
    problem = run.problem
    if not (problem.processes and problem.life):
        return []
    share = problem.timing.missed(problem.processes.values(), mean.probability().beta)
    told = (
        f"The margin was checked at {len(problem.steps):,} times, about every {problem.timing.step:.3g}. "
        f"What happens between those may change Pf by up to {100 * share:.2g}%."
    )
    if share <= max(_SLIGHT, mean.cov if math.isfinite(mean.cov) else 0.0):
        return [told]
    run.warn(
        f"{told} The interval does not include that, and the life is too long for more checks."
    )
    return []


def _judge_times(problem: Description, found: Estimates, doubts: Doubts) -> None:
    life, effort = problem.life, found.effort
    is_whole = all(key in found.means for key in problem.curve)
    if life is None or effort is None or problem.view.focus or not (is_whole and doubts.converged):
        return
    curve, target = [found.means[key] for key in problem.curve], effort.goal.target_cov
    # Up to a time at which the structure was seen to stand, no failure is expected.
    conditions = (seen for seen in problem.observations if seen.kind == "condition")
    seen = (condition.date(problem.constants).get(life.label) for condition in conditions)
    stood = max((time for time in seen if time is not None), default=-float("inf"))
    rough = [
        t
        for t, m in zip(life.at, curve, strict=True)
        if (m.support < effort.few or (target and m.cov > target)) and (m.value or t > stood)
    ]
    if rough:
        doubts.add(
            f"Too few points carry the estimates up to {life.label} = {rough[-1]:g}: go by their "
            "intervals, or raise n.",
            Kind.UNSOUND if target and shortfall(curve, target) > 1 else Kind.CAUTION,
        )


def _judge_targets(problem: Description, found: Estimates, doubts: Doubts) -> None:
    effort, means = found.effort, found.means
    if effort is None or not all(key in means for key in [*problem.targets, *problem.increments]):
        return
    for key in deciding(problem, means.__getitem__) if doubts.converged else ():
        mean, what = means[key], in_words(problem, key)
        if mean.value and mean.support < effort.few and mean.variance:
            doubts.add(f"Too few points carry the estimate for {what}. Raise n.", Kind.UNSOUND)
        judge_target(doubts, mean, effort.goal.target_cov, f" for {what}. {effort.advice}")


def _about_nans(run: Run, pf: float, undefined: float | None) -> str:
    counted = "failed" if run.on_nan == "fail" else "safe"
    told = f"The margin was NaN at {run.nans:,} points, which were counted as {counted}."
    if not run.problem.outline.black_boxes or undefined is None:
        return told
    told += f" Such runs have a probability of about {undefined:.2g}"
    if run.on_nan == "fail":
        return f"{told}, so up to {min(100 * undefined / pf, 100) if pf else 0:.3g}% of Pf rests on them."
    return f"{told}; if they are failures, Pf is up to {min(pf + undefined, 1):.3g}."


def result_of(problem: Description | None, method: str, found: Estimates) -> Result:
    """Samples that the user brings have no problem behind them."""
    means, main, doubts = found.means, found.main, found.doubts
    fields: dict[str, Any] = dict(found.details)
    if "lower" in fields:
        main = main._replace(value=min(max(main.value, fields["lower"]), fields["upper"]))
    if problem and problem.life:
        fields.update(_of_life(problem, problem.life, found))
    fields.update(direction(found, SYSTEM), sensitivity=derivatives(found))
    modes = {
        key.mode: Mode(
            **vars(mean.probability()),
            **direction(found, key),
            _periods=_periods(problem, found, key),
        )
        for key, mean in means.items()
        if isinstance(key, Failure) and key.mode is not None and key == Failure(key.mode)
    }
    reused = [f"It used {found.reused:,} stored runs, which n_calls leaves out."] * bool(
        found.reused
    )
    if problem and fields.get("alpha"):
        places = {n: x.at for n, x in problem.repeated.items() if isinstance(x, Field)}
        fields["_places"] = FrozenDict(places) or None
    harmless = tuple(text for text, kind in doubts.items() if kind is Kind.MISSED_TARGET)
    return Result(
        **vars(main.probability()),
        method=method,
        n_calls=found.calls - found.reused,
        seed=found.seed,
        backend=found.backend,
        converged=doubts.converged,
        warnings=tuple(doubts),
        explanation=(*(problem.notes() if problem else ()), *found.explanation, *reused),
        name=problem.name if problem else None,
        settings=FrozenDict({k: v for k, v in found.settings.items() if v is not None}),
        n_nan=found.nans,
        modes=FrozenDict(modes),
        unseen_probability=found.unseen,
        target_beta=problem.target_beta if problem else None,
        _harmless=harmless if doubts else None,
        **fields,
    )


def _of_life(problem: Description, life: Life, found: Estimates) -> dict[str, Any]:
    curve, mean_of = problem.curve, found.means.__getitem__
    between = [curve[0], *(Failure(None, a.end, b.end) for a, b in pairwise(curve))]
    hazards = (given_survival(mean_of, key) for key in between)
    renew = FrozenDict(life.renew)
    found.settings["renew"] = renew or None
    return {
        "_curve": tuple(mean_of(key).probability() for key in curve),
        "_hazard_errors": tuple(mean.error if mean else math.nan for mean in hazards),
        "_periods": _periods(problem, found, SYSTEM),
        "_life": ServiceLife(life.time, tuple(map(float, life.at)), life.start, life.target_period),
    }


def _periods(
    problem: Description | None, found: Estimates, event: Failure
) -> tuple[Period, ...] | None:
    if not (problem and problem.life and event in problem.periods):
        return None
    life = problem.life
    return tuple(
        Period(
            **vars(mean.probability()),
            start=float(life.origin if key.start is None else key.start),
            end=float(life.at[-1] if key.end is None else key.end),
        )
        for key in problem.periods[event]
        if (mean := given_survival(found.means.__getitem__, key))
    )
