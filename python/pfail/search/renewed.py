"""Importance sampling over a life with renewed loads, at about the cost of one period.

A structure fails for the first time at some check, so Pf is the sum over the checks of the probability
of failing there and surviving all before. In each term only the lasting variables and that check's own
loads need to be unusual. So the search runs in the small space in which each load has one value. A
point of that space stands in turn for the loads of every check, and the periods before it get plain
draws. Nothing is assumed about the loads, their periods or the margin.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..checks import Array
from ..distributions.levels import Drawn, Level, Score
from ..engine.design import Design
from ..engine.integrand import Integrand, failures, guard, with_increments
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..graph.nodes import Value, apply, at_most, column, fold, less, minimum, where
from ..graph.program import Program
from ..problem.life import Input
from ..problem.model import Check
from ..problem.quantities import SYSTEM, Derivative, Failure, Quantity
from .density import ImportanceDensity
from .mixture import Mixture
from .regions import Regions
from .settings import DEFENSIVE, WEIGHING
from .space import NormalSpace

Margins = Mapping[str | None, Value]


def density_for(
    space: NormalSpace, calls: float, every_event: bool, effort: int = 1, breadth: float = 1.0
) -> ImportanceDensity:
    """The kind that suits the problem. Plain earlier periods would double the calls of a costly model
    that reads a renewed load, and the derivatives of a uniform variable need the whole life at its ends."""
    problem, scores = space.run.problem, space.run.scores
    is_costly = problem.reach_boxes(problem.renewed) and not space.run.budget.may_probe
    is_plain = not problem.renewed or is_costly or (scores and scores.by_ends)
    kind = ImportanceDensity if is_plain else RenewedDensity
    return kind(space, calls, every_event, effort, breadth)


class FirstFailures:
    """The graph of the sum. It reads the held scores, their weight, and then uniforms for the history."""

    def __init__(self, held: NormalSpace) -> None:
        self._model = model = held.run.model
        self._held, self._steps, problem = held.outcome, model.problem.steps, model.problem
        drawn = [label for label, own in problem.inputs.items() if own.variable in problem.renewed]
        self.columns = held.size + 1 + len(drawn)
        independent: dict[str, Level] = dict(zip(held.names, map(Score, held.scores), strict=True))
        independent.update({n: Drawn(column(k)) for k, n in enumerate(drawn, held.size + 1)})
        self._history = model.correlate(independent)
        self._checks: dict[tuple[int, frozenset[str]], Check] = {}
        self._least: dict[tuple[int, frozenset[str]], list[Margins]] = {}
        accepted = self._held.acceptance.margin if self._held.acceptance else -1.0
        self.weight = where(at_most(accepted, 0.0), column(held.size) * self._held.weight, 0.0)
        self._firsts = self._first_failures()
        events, marks = model.so_far(self._steps, self._firsts, "add")
        # By event, the number of checks at which the held loads would cause its first failure.
        self.counts = {**events, **marks}
        raws = (g for check in self._checks.values() for g in check.raw.values())
        self.raw = fold("min", [self._held.raw, *raws])

    def _check(self, number: int, held: frozenset[str]) -> Check:
        """With the held values of these loads, and the history's draws of the others."""
        step = self._steps[number]
        if len(held) == len(step.periods):
            return self._held.checks[number]
        if (number, held) not in self._checks:
            own = {
                n: self._history[Input(n, k).label]
                for n, k in step.periods.items()
                if n not in held
            }
            levels = ChainMap(own, self._held.levels)  # type: ignore[arg-type]
            self._checks[number, held] = self._model.check(levels, step._replace(periods={}))
        return self._checks[number, held]

    def _least_between(self, start: int, stop: int, held: frozenset[str]) -> Margins:
        running = self._least.setdefault((start, held), [])
        for number in range(start + len(running), stop):
            own = self._check(number, held).margins
            running.append(
                {e: minimum(running[-1][e], g) for e, g in own.items()} if running else own
            )
        return running[stop - start - 1]

    def _first_failures(self) -> list[Margins]:
        found: list[Margins] = []
        # For each load, the first check of its present period. From there on it has its held value.
        began = dict.fromkeys(self._steps[0].periods, 0)
        for number, step in enumerate(self._steps):
            before = self._steps[max(number - 1, 0)].periods
            began.update({name: number for name, k in step.periods.items() if k != before[name]})
            cuts = sorted({0, number, *began.values()})
            earlier = [
                self._least_between(
                    start, stop, frozenset(n for n, k in began.items() if k <= start)
                )
                for start, stop in pairwise(cuts)
            ]
            found.append(
                {
                    event: at_most(g, 0.0)
                    * less(0.0, fold("min", [e[event] for e in earlier] or [1.0]))
                    for event, g in self._held.checks[number].margins.items()
                }
            )
        return found

    def derivatives(self, run: Run) -> tuple[dict[Quantity, Value], Value]:
        """As `Scores.terms`. A load's distribution also decides whether the earlier periods are survived."""
        assert run.scores is not None
        amounts = {key: count * self.weight for key, count in self.counts.items()}
        terms, gate = run.scores.terms(self._held, amounts)
        keys = [key for key in run.scores.steps if key[0] in run.problem.renewed]
        # The sums of the scores of the periods so far, and of the parts that they add.
        sums, parts = (
            dict.fromkeys(keys, list[Value]([0.0])[0]),
            {key: list[Value]([0.0]) for key in keys},
        )
        for number, step in enumerate(self._steps[1:], 1):
            ended = [
                key
                for key in keys
                if step.periods[key[0]] != self._steps[number - 1].periods[key[0]]
            ]
            own = run.scores.at(self._check(number - 1, frozenset()), ended)
            sums.update({key: sums[key] + own[key] for key in ended})
            # The scores have a mean of zero, so only the points that failed earlier need count.
            lost = self._firsts[number][None] - at_most(
                self._held.checks[number].margins[None], 0.0
            )
            for key in keys:
                parts[key].append(where(lost, -sums[key], 0.0))
        for name, moment in keys:
            total = fold("add", parts[name, moment]) * self.weight
            terms[Derivative(moment, name)] = terms[Derivative(moment, name)] + total
        return terms, gate


class RenewedDensity(ImportanceDensity):
    """Its audit draws plain points of the whole life."""

    def __init__(
        self, whole: NormalSpace, calls: float, every_event: bool, effort: int, breadth: float
    ) -> None:
        held, self._whole = NormalSpace(whole.run, holds_loads=True), whole
        self._sum = FirstFailures(held)
        # By mode, its margin at each check. The audit needs it again for every reported time.
        self._margins: dict[str | None, Program] = {}
        super().__init__(held, calls, every_event, effort, breadth)

    def _searched(self, regions: Regions, event: Failure) -> Regions:
        """A region counts for more, the more checks it can fail at."""
        if regions.mixture is not None and regions.has_ample_calls:
            known = regions.known
            # Even a slight region gets enough points to be weighed.
            even = Mixture([replace(c, weight=c.weight**0.25) for c in known.components]).guarded()
            z, weights = self.space.draw(even, WEIGHING.life_points, regions.next_purpose())
            amounts = weights * self._counts(z, event)
            if (hit := amounts > 0).any():
                known.refit(z[:, hit], amounts[hit], float(amounts.mean()), reshape=False)
        return regions

    def _counts(self, z: Array, event: Failure) -> Array:
        random = self.space.run.generator("history", z.shape[1])
        history = random.random((self._sum.columns - len(z) - 1, z.shape[1]))
        program = Program.keeping(
            [apply("nan_to", self._sum.counts[event] * self._sum.weight, 1.0)]
        )
        with self.space.searching(math.inf):
            found: Array = self.space.evaluate(
                program, np.vstack([z, np.ones(z.shape[1]), history])
            )[0]
        return found

    @property
    def plain_space(self) -> NormalSpace:
        return self._whole

    @property
    def ceiling(self) -> float:
        return len(self.space.run.problem.steps) / DEFENSIVE

    def _at_first_failure(self, z: Array, event: Failure) -> Array:
        """Failed points of the whole life as held ones, with the loads that first broke them."""
        checks, rows = self._whole.outcome.checks, {n: k for k, n in enumerate(self._whole.names)}
        if event.mode not in self._margins:
            margins = (apply("nan_to", check.margins[event.mode], -math.inf) for check in checks)
            self._margins[event.mode] = Program.keeping(margins)
        with self._whole.searching(math.inf):
            firsts = (self._whole.evaluate(self._margins[event.mode], z) <= 0).argmax(axis=0)
        own = [
            [rows[own._replace(period=c.step.periods.get(own.variable, 1)).label] for c in checks]
            for own in map(self.space.run.problem.inputs.__getitem__, self.space.names)
        ]
        return np.take_along_axis(z, np.array(own)[:, firsts], axis=0)

    def weights(self, z: Array, event: Failure) -> Array:
        held = self._at_first_failure(z, event)
        return super().weights(held, event) * np.maximum(self._counts(held, event), 1.0)

    def learn(
        self, failed: Array, calls: float, certain: bool = False, event: Failure = SYSTEM
    ) -> bool:
        held = (
            self._at_first_failure(failed, event) if failed.size else np.empty((self.space.size, 0))
        )
        return super().learn(held, calls, certain, event)

    def sampler(self, design: Design) -> Sampler:
        run, own, purpose = self.space.run, self._sum, ("renewed", *self.attempt)
        if self.is_plain:
            warp = Mixture.normal(self._whole.size).warp()
            return Sampler(
                run,
                failures(run, [self._whole.outcome]),
                design,
                purpose,
                self._whole.size + 1,
                warp,
            )
        amounts = {
            key: count * own.weight for key, count in with_increments(own.counts, run).items()
        }
        integrand = Integrand(
            [(own.raw, guard(run.model, self.space.outcome)[1])],
            averaged={**amounts},  # type: ignore[dict-item]
            ceiling=self.ceiling,
            unaimed=self._unaimed,
            correlated=failures(
                run, [self.space.outcome], column(self.space.size), True
            ).correlated,
        )
        if run.scores is not None:
            integrand.gated, integrand.gate = own.derivatives(run)
        return Sampler(run, integrand, design, purpose, own.columns, self.mixture.warp())
