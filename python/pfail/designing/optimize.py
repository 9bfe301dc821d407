"""The search for the cheapest safe design, from its arguments to its final check."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import ProblemError, issue_warnings, listed
from ..frozen import FrozenDict
from ..presentation.answers import as_arguments
from ..problem.description import Description
from ..problem.problem import Problem, changed, describe
from ..results.result import Result, targets_of
from ..studies.outcomes import Failure
from ..studies.targets import with_targets
from .choices import Choices
from .descent import SLIGHT, by_polling, nearby, overall, refined
from .forecast import Forecast, Point
from .guide import Guide
from .lists import ListSearch
from .optimum import Optimum, Tried
from .trials import Spent, Trial, Trials

# Scattered designs for each design variable: if one graph serves them all, and otherwise.
_SCAN, _SLOW_SCAN = 40, 8
# The search starts again if the true beta differs from the guide's by more than this.
_MISLED = 0.2
_MOST_STARTS, _MOST_CHECKS = 8, 5


def optimize(
    problem: Problem,
    *,
    cost: str | Callable[..., float],
    design: Mapping[str, Any],
    constraints: Sequence[str] = (),
    target_beta: float | Mapping[str, float] | None = None,
    max_calls: int | None = None,
    method: str | None = None,
    **options: Any,
) -> Optimum:
    """Find the cheapest design that meets the reliability targets, and check it with a fresh run.

    Args:
        cost: a formula or a function of the design and the constants. A function takes `R.mean` as `R_mean`.
        design: what may be chosen, by the name of a constant or a `variable.parameter`. A tuple is a range,
            and a list or a `range` holds the only values allowed.
        constraints: comparisons that the design must keep to, such as `"h <= 4 * b"`.
        target_beta: one for the system, or one for each mode. The default is the problem's own.
        max_calls: caps the calls of the whole search. For a costly model the default is 200.
        method: that of each run. The default is "estimate", or "surrogate" for a costly model.
        options: those of the method, such as `seed` and `target_cov`.

    Examples:
        >>> fy, load = pfail.Normal(mean=300, std=20), pfail.Normal(mean=90_000, std=12_000)
        >>> tie = pfail.Problem({"fy": fy, "N": load}, "A * fy - N", constants={"A": 500})
        >>> best = pfail.optimize(tie, cost="A", design={"A": [400, 450, 500, 550]}, target_beta=3.8, seed=1)
        >>> best.values["A"], best.result.verdict
        (500, 'met')
    """
    if target_beta is None and describe(problem).target_beta is None:
        raise ProblemError("give target_beta, or give the problem a target")
    problem, targets = with_targets(problem, target_beta, None)
    problem = problem if target_beta is None else changed(problem, target_beta=_stated(targets))
    choices = Choices(describe(problem), design, cost, constraints)
    asked = {"target_beta": target_beta, "max_calls": max_calls, "method": method, **options}
    options.update({} if max_calls is None else {"max_calls": max_calls})
    issue_warnings(moved := tuple(_moved(describe(problem), choices.keys)))
    trials = Trials(problem, choices, targets, method, options)
    with closing(trials.progress):
        search = _Search(problem, choices, trials)
        final = search.run()
    if isinstance(final.outcome, Failure):
        raise final.outcome.at(choices.values(final.u))
    result, doubts = final.outcome, [*search.doubts, *_doubts(choices, trials, final)]
    issue_warnings(warnings := (*doubts, *result.warnings, *_lost(choices, trials)))
    return Optimum(
        FrozenDict(choices.values(final.u)),
        choices.cost(final.u),
        result,
        not doubts and result.converged,
        (*moved, *warnings),
        trials.calls,
        (*_explanation(choices, trials, final), *search.notes),
        tuple(
            Tried(
                FrozenDict(choices.values(own.u)),
                choices.cost(own.u),
                FrozenDict(
                    pair
                    for pair in zip(targets, own.betas.tolist(), strict=True)
                    if pair[1] < np.inf
                ),
            )
            for own in trials.tried
        ),
        trials.runner.seed,
        FrozenDict(
            cost=cost
            if isinstance(cost, str)
            else f"the Python function {getattr(cost, '__name__', '')}",
            design=repr(
                {key: axis.as_given() for key, axis in zip(design, choices.axes, strict=True)}
            ),
            allowed=FrozenDict(zip(design, map(str, choices.axes), strict=True)),
            units=FrozenDict({key: problem.units[key] for key in design if key in problem.units}),
            options=as_arguments({**asked, "seed": trials.runner.seed}),
            constraints=(constraints,)
            if isinstance(constraints, str)
            else tuple(constraints or ()),
        ),
    )


def _moved(problem: Description, keys: Sequence[str]) -> Iterator[str]:
    for key in (key for key in keys if key in problem.constants):
        for number in problem.undated(key)[:1]:
            yield (
                f"The design variable {key!r} also changes what observation {number} is taken to have seen. "
                "If "
                f"that was seen before the change, give it at={{{key!r}: {problem.constants[key]:g}}}."
            )


def _stated(targets: Mapping[str, float]) -> float | Mapping[str, float]:
    return targets["system"] if [*targets] == ["system"] else targets


class _Search:
    def __init__(self, problem: Problem, choices: Choices, trials: Trials) -> None:
        self._choices, self._trials = choices, trials
        self.doubts, self.notes = list[str](), list[str]()
        choices.scale_to(scan := self._scattered(_SCAN))
        stand_in = trials.training.stand_in if trials.is_costly else None
        if trials.is_costly:
            trials.teach(self._scattered(0, 400)[3:])
        self._guide = Guide(problem, choices, trials.targets, trials.spend, stand_in)
        self._scan = scan if self._guide.is_quick else self._scattered(_SLOW_SCAN)
        self._forecast = Forecast(choices, self._guide, trials)

    def _scattered(self, each: int, more: int = 0) -> Array:
        """The middle, two corners, and a sequence of which any start is evenly spread."""
        size = len(self._choices.keys)
        root = 2.0
        for _ in range(30):
            root = (1 + root) ** (1 / (size + 1))
        steps = np.outer(np.arange(min(each * size, 400) + more), root ** -np.arange(1.0, size + 1))
        points = np.vstack(
            [np.outer([0.5, 0, 1], np.ones(size)), (steps + self._trials.random.random(size)) % 1]
        )
        return self._choices.snapped(points, self._choices.is_listed)

    def run(self) -> Trial:
        try:
            self._forecast.judge_guide(self._scan)
            if not self._choices.is_listed.all():
                return self._sized()
            search = ListSearch(self._forecast)
            found, self.notes = search.best(self._scan), search.notes
            self._doubt_unless(search.is_complete)
            return found
        except Spent:
            if not (tried := self._trials.tried):
                raise ProblemError(
                    "max_calls is too few to try any design of a formula; leave it out"
                ) from None
            self.doubts.append(
                "The search ran out of calls, so a cheaper design may be safe. Raise max_calls."
            )
            return self._trials.fresh(min(self._forecast.as_found(tried)).u)

    def _doubt_unless(self, is_complete: bool) -> None:
        if not is_complete and not self.doubts:
            self.doubts.append(
                "The search reached its limit on steps before it settled, so a cheaper design may be safe."
            )

    def _sized(self) -> Trial:
        """True runs take over where the guide is of no use, or has led past a safe design."""
        forecast, trials = self._forecast, self._trials
        if forecast.is_guided.all():
            final = self._checked(self._sizes())
            is_safe = isinstance(final.outcome, Result) and (final.betas > forecast.targets).all()
            if is_safe or trials.is_costly or not min(forecast.as_found(trials.tried)).is_feasible:
                return final
            forecast.is_guided[:], self.doubts = False, []
        self.notes.append(
            "Beta does not follow a first-order index here, so true runs alone led the search."
        )
        forecast.run(self._scattered(_SLOW_SCAN))
        point, is_complete = by_polling(forecast, min(forecast.as_found(trials.tried)))
        self._doubt_unless(is_complete)
        return trials.fresh(point.u, 0.5)

    def _sizes(self) -> Point:
        """The best of the starts that are tried. The forecast is left corrected for it."""
        forecast, found = self._forecast, list[tuple[Point, bool, dict[str, Any]]]()
        for _ in range(_MOST_STARTS):
            forecast.slopes = 0 * forecast.slopes
            start, is_complete = overall(forecast, self._scan)
            if found and not self._is_worth(start, [own[0] for own in found]):
                break
            point, is_settled = refined(forecast, start.u)
            found.append((point, is_complete and is_settled, dict(vars(forecast))))
            if not (
                self._choices.is_listed.any()
                or np.abs(forecast.offsets).max() > _MISLED
                or point.shortfall
            ):
                break
        point, is_complete, state = min(found, key=lambda own: own[0])
        vars(forecast).update(state)
        self._doubt_unless(is_complete)
        return point

    def _is_worth(self, start: Point, found: Sequence[Point]) -> bool:
        """Whether it is another design than those found, and promises to be better."""
        apart = np.where(self._choices.is_listed, 1e-9, 0.05)
        is_new = all((np.abs(start.u - own.u) > apart).any() for own in found)
        return is_new and start._replace(cost=start.cost + SLIGHT * abs(start.cost)) < min(found)

    def _checked(self, point: Point) -> Trial:
        """Each fresh run that falls short corrects the forecast, and the design is moved by that."""
        for attempt in range(1, _MOST_CHECKS + 1):
            final = self._trials.fresh(point.u, 1.0 if attempt == 1 else 0.5)
            if not (isinstance(result := final.outcome, Result) and point.is_feasible):
                break
            is_hopeless = not result.converged and not self._trials.can_learn
            if result.verdict == "met" or (
                is_hopeless and (final.betas > self._forecast.targets).all()
            ):
                break
            try:
                self._trials.spend(0, 1)
                self._forecast.correct(final)
                self._forecast.above *= 1 + (attempt - (not self._trials.is_costly)) / 4
                point = nearby(self._forecast, point.u)
            except Spent:
                break
        return final


def _subject(name: str) -> str:
    return "the system" if name == "system" else f"the mode {name!r}"


def _doubts(choices: Choices, trials: Trials, final: Trial) -> Iterator[str]:
    assert isinstance(final.outcome, Result)
    if broken := choices.broken(final.u):
        yield f"No design was found that keeps to the constraints. The nearest breaks {listed(broken)}."
    short = [own for own in targets_of(final.outcome, trials.targets) if own.verdict != "met"]
    for own in sorted(short, key=lambda own: own.worst.beta - own.beta)[:1]:
        told = f"{_subject(own.mode or 'system')} has a beta of {own.worst.beta:.4g} against {own.beta:g}"
        yield (
            f"No design was found that meets the targets. This one is the nearest: {told}, and that "
            "target binds."
            if own.worst.beta < own.beta
            else f"This design could not be shown to meet the targets: {told}."
        )


def _lost(choices: Choices, trials: Trials) -> Iterator[str]:
    failed = [own for own in trials.tried if isinstance(own.outcome, Failure)]
    for own in failed[:1]:
        assert isinstance(own.outcome, Failure)
        yield (
            f"{len(failed)} of the designs that were tried could not be analysed, and counted as unsafe. The "
            f"first was {own.outcome.at(choices.values(own.u))}"
        )


def _explanation(choices: Choices, trials: Trials, final: Trial) -> Iterator[str]:
    yield (
        f"A first-order index guided the search, and {len(trials.tried) - 1:,} runs of the method "
        "corrected it. The result is a further run, with random numbers of its own."
    )
    if trials.is_costly:
        yield "One surrogate of the variables and the design together served all those runs."
    surplus = final.betas - [*trials.targets.values()] - 8 * final.errors
    if binding := [
        _subject(name) for name, x in zip(trials.targets, surplus, strict=True) if x < 0.02
    ]:
        yield f"The design is governed by {' and '.join(binding)}."
    ends = (final.u == 0) | (final.u == 1)
    if at_ends := [key for key, is_so in zip(choices.keys, ends, strict=True) if is_so]:
        yield f"These are at an end of what was allowed: {listed(at_ends)}."
