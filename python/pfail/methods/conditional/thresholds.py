"""Integrates one variable out of a model exactly.

With the other variables fixed, each part of a margin fails on one side of a threshold of that
variable. The threshold has a closed form where the part is affine in it, and is found by bisection
where the part is monotone. The system's probability then follows from the order of the thresholds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...distributions.law import Law
from ...distributions.levels import Level, Score
from ...errors import ProblemError
from ...graph import structure
from ...graph.nodes import (
    Node,
    Value,
    apply,
    at_most,
    column,
    dependents,
    divide,
    fold,
    less,
    maximum,
    minimum,
    phi,
    substitute,
    walk,
    where,
)
from ...problem.life import Step
from ...problem.model import Model, PointGraph
from ...problem.quantities import SYSTEM, Failure

# The range of a uniform random number, and the normal scores that a search may span.
DRAWN = (2.0**-53, 1 - 2.0**-53)
_REACHES = (13.0, 8.3)
_BISECTIONS = 43
_MOST_ORDERED = 200


class Threshold(NamedTuple):
    """The probabilities below and above it, and 1 if failure lies below it or else 0."""

    below: Value
    above: Value
    fails_below: Value


class Integration:
    """`probabilities` of each event given the other variables; raises ProblemError if it cannot."""

    def __init__(
        self,
        model: Model,
        independent: Mapping[str, Level],
        on: str,
        steps: Sequence[Step] | None = None,
    ) -> None:
        self.model, self.on = model, on
        # Stand-ins for the variable's own normal score and for its value.
        self.score, self.x = column(len(model.names)), column(len(model.names) + 1)
        levels = model.correlate({**independent, on: Score(self.score)}, last=on)
        outcome = model.outcome(levels, {on: self.x}, steps=steps)
        if model.problem.changes_with_time(on):
            raise ProblemError(f"the distribution of {on!r} changes with time")
        values = outcome.values
        if on in model.outline.parameters and on not in model.outline.used:
            raise ProblemError(f"no formula uses {on!r}")
        self.law = Law(model.problem.bound(on, values))
        self.level = levels[on]
        self.quantile = self.law.quantile(self.level)
        # What is left out beyond the ends of a bisection.
        self.neglected = 0.0
        self.jumps = False
        self._guards: list[Value] = []
        parts = structure.leaves(outcome.tallied.values())
        self.thresholds = {part: self._threshold(part) for part in parts}
        self._unions: dict[Value, tuple[Value, Value] | None] = {}
        self._find_unions(list(outcome.tallied.values()))
        self.probabilities: dict[Failure, Value] = {
            key: self._probability(event) for key, event in outcome.tallied.items()
        }
        others = {name: value for name, value in values.items() if name != on}
        tied = dependents(others.values(), [self.x])
        shown = {name: value for name, value in others.items() if value not in tied}
        self.outcome: PointGraph = replace(outcome, values=shown, raw=fold("min", self._guards))

    def _threshold(self, part: Value) -> Threshold:
        stand_in = None
        if isinstance(part, Node) and part.op == "nan_to":
            part, stand_in = part.args
        form = structure.affine(part, self.x)
        constant_slope = form is not None and form[1] == 0
        self.jumps = self.jumps or (constant_slope and isinstance(part, Node))
        # A discrete variable's ties are decided by the margin itself, not by a rounded root.
        paired = any(self.on in pair for pair in self.model.problem.copulas)
        paired = paired or structure.affine(self.level.z(), self.score) is None
        closed = form is not None and (constant_slope or not (self.law.is_discrete or paired))
        found = self._closed(*form) if form and closed else self._bisected(part)
        undefined = found.below + found.fails_below
        self._guards.append(undefined)
        if stand_in is None:
            return found
        defined = apply("nan_to", apply("eq", undefined, undefined), 0.0)
        instead = (1.0, 0.0, at_most(stand_in, 0.0))
        return Threshold(*(where(defined, a, b) for a, b in zip(found, instead, strict=True)))

    def _closed(self, a: Value, b: Value) -> Threshold:
        flat = apply("eq", b, 0.0)
        p, q = self.law.tails(divide(-a, b))
        if b != 0 and (not isinstance(self.level, Score) or self.level.z() is not self.score):
            # Given the others, the normal score of a correlated variable is normal.
            form = structure.affine(self.level.z(), self.score)
            assert form is not None
            z = (apply("probit_pair", p, q) - form[0]) / form[1]
            p, q = phi(z), phi(-z)
        return Threshold(
            self.law.valid(where(flat, 1.0, p)),
            where(flat, 0.0, q),
            where(flat, at_most(a, 0.0), less(0.0, b)),
        )

    def _reach(self, part: Value) -> float:
        if any(node.op == "call" for node in dependents([part], [self.x])):
            raise ProblemError(f"{self.on!r} is an input of a function that cannot be seen into")
        for reach in _REACHES:
            box = [DRAWN] * len(self.model.names) + [(-reach, reach)]
            span = structure.enclose([self.quantile], box)[0]
            if structure.is_monotone(part, self.x, [*box, (span.low, span.high)]):
                return reach
        raise ProblemError(
            f"the margin cannot be shown to be defined and monotone in {self.on!r} over its whole range"
        )

    def _bisected(self, part: Value) -> Threshold:
        reach = self._reach(part)
        self.neglected = max(self.neglected, 0.5 * math.erfc(reach / math.sqrt(2)))
        (margin,) = substitute([part], {self.x: self.quantile})

        def fails(z: Value) -> Value:
            return at_most(substitute([margin], {self.score: z})[0], 0.0)

        first, last = fails(-reach), fails(reach)
        z: Value = 0.0
        for step in range(_BISECTIONS):
            z = z + (apply("eq", fails(z), first) - 0.5) * (reach / 2**step)
        z = where(apply("eq", first, last), math.inf, z)
        return Threshold(phi(z), phi(-z), first)

    def _find_unions(self, events: Sequence[Value]) -> None:
        """For each event that is a union of parts: the failing probability at either end."""
        for part, (below, above, fails_below) in self.thresholds.items():
            self._unions[part] = where(fails_below, below, 0.0), where(fails_below, 0.0, above)
        for node in walk(events, {part for part in self.thresholds if isinstance(part, Node)}):
            a, b = (self._unions[arg] for arg in node.args)
            both = node.op == "min" and a and b
            self._unions[node] = (
                (maximum(a[0], b[0]), maximum(a[1], b[1])) if both and a and b else None
            )

    def _probability(self, event: Value) -> Value:
        if union := self._unions[event]:
            return minimum(union[0] + union[1], 1.0)
        parts = structure.leaves([event])
        if len(parts) > _MOST_ORDERED:
            raise ProblemError(f"the system has more than {_MOST_ORDERED} parts, over all times")
        cuts = [self.thresholds[part] for part in parts]
        places = [apply("probit_pair", cut.below, cut.above) for cut in cuts]

        def fails(is_below: Sequence[Value]) -> Value:
            states = {
                part: 0.5 - apply("eq", side, cut.fails_below)
                for part, cut, side in zip(parts, cuts, is_below, strict=True)
                if isinstance(part, Node)
            }
            return at_most(substitute([event], states)[0], 0.0)

        # Start at the median and add the tail beyond each change, so that small terms stay exact.
        total = fails([less(0.0, place) for place in places])
        for j, (cut, here) in enumerate(zip(cuts, places, strict=True)):
            sides = [(less if i < j else at_most)(here, place) for i, place in enumerate(places)]
            change = fails([*sides[:j], 0.0, *sides[j + 1 :]]) - fails(sides)
            total = total + change * where(less(0.0, here), cut.above, -cut.below)
        return maximum(total, 0.0)


def integrated(model: Model, independent: Mapping[str, Level], on: str) -> Integration:
    """A renewed variable is integrated out of each period. Given the others, those are independent."""
    problem = model.problem
    if on not in problem.renewed:
        return Integration(model, independent, on)
    if len(problem.tied([on])) > 1 or on in model.outline.conditional:
        raise ProblemError(f"the renewed {on!r} depends on other variables")
    parts, totals, found = [], dict[Failure, Value](), dict[Failure, Value]()

    def with_earlier(key: Failure, own: Value) -> Value:
        return totals[key] + (1.0 - totals[key]) * own if key in totals else own

    for _, group in itertools.groupby(problem.steps, lambda step: step.periods[on]):
        steps = list(group)
        parts.append(
            Integration(model, independent, on, [s._replace(is_reported=True) for s in steps])
        )
        own = parts[-1].probabilities
        for step in steps:
            end = None if step is problem.steps[-1] else step.time
            wanted = [*[SYSTEM] * step.is_reported, *(problem.periods if step.is_marked else ())]
            for event in wanted:
                within = event._replace(end=None if step is steps[-1] else step.time)
                found[event._replace(end=end)] = with_earlier(event, own[within])
        lasting = [key for key in own if key.end is None]
        totals = {key: with_earlier(key, own[key]) for key in lasting}
    whole = parts[-1]
    whole.probabilities = {**totals, **found}
    whole.outcome = replace(whole.outcome, raw=fold("min", (part.outcome.raw for part in parts)))
    whole.jumps, whole.neglected = any(p.jumps for p in parts), sum(p.neglected for p in parts)
    return whole
