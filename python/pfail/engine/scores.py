"""The terms whose means are the derivatives of pf, and the mean normal scores at failure.

dPf/dtheta = E[failed * d ln f / d theta], with f the joint density. A family's own part is a central
difference of its log density, good to about 1e-8. Correlated variables add the part of the Gaussian
copula, whose matrix moves too, since the Pearson coefficients are held.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ..checks import Array
from ..distributions.base import Distribution
from ..distributions.closed import Normal, Uniform
from ..distributions.dependence import Dependence
from ..distributions.family import Family
from ..distributions.law import Law, moved, uncut
from ..distributions.tabulated import SciPy
from ..errors import ProblemError
from ..graph.arrays import Vector, each
from ..graph.dense import Matrix
from ..graph.nodes import Value, apply, at_most, fold, power, where
from ..problem.life import Input
from ..problem.model import ArrayLevel, Check, Model, PointGraph
from ..problem.quantities import SYSTEM, Derivative, FailedScore, Failure, Quantity

_STEP = 1e-4
MOMENTS = ("mean", "std")


class Scores:
    """Decides once for each run which derivatives can be had, and builds their terms."""

    def __init__(self, model: Model) -> None:
        self.model, self.problem = model, model.problem
        stage, used = self.problem.view.stage, model.outline.used
        self.centres = stage.centres if stage else {}
        # The run for the evidence finds those centres, also of variables that are only tied to others.
        self._powers = (1, 2) if stage and not stage.with_failure else (1,)
        used = self.problem.tied(used) if 2 in self._powers else used
        self.used = [name for name in self.problem.variables if name in used]
        self.copula = self.problem.copula
        self.reasons: dict[str, str] = {}
        # For each derivative: the step, and the distributions one step behind and ahead.
        self.steps: dict[tuple[str, str], tuple[float, Distribution, Distribution]] = {}
        # Uniform variables, whose derivatives come from the model at their two ends.
        self.by_ends: list[str] = []
        for name in self.used:
            try:
                self._plan(name, self.problem.laws[name])
            except ProblemError as error:
                self.reasons[name] = str(error)

    def _plan(self, name: str, law: Distribution) -> None:
        outline, base = self.model.outline, uncut(law)
        if name not in outline.used:
            raise ProblemError("no formula uses it")
        if name in outline.conditional or self.problem.changes_with_time(name):
            raise ProblemError("its parameters are formulas of other variables or of time")
        if name in self.problem.processes:
            raise ProblemError("it is a process")
        if Law(law).expressions():
            raise ProblemError("its parameters differ from element to element")
        if Law(law).is_discrete:
            raise ProblemError("it is discrete")
        if any(name in pair for pair in self.problem.copulas):
            raise ProblemError("it is tied to another by a copula")
        if not Law(base).parameters():
            raise ProblemError("it is a mixture or was fitted, and has no mean or std to move")
        if not math.isfinite(base.std):
            raise ProblemError("it has no finite standard deviation")
        if isinstance(base, SciPy) and np.isfinite(base.ppf([0.0, 1.0])).any():
            raise ProblemError(
                "its range would move with its mean; use one of pfail's own families"
            )
        if name in self.problem.repeated:
            if isinstance(base, Uniform):
                raise ProblemError("its range moves with its mean, and it is an array")
            if not self.problem.dependence(name).has_inverse:
                raise ProblemError("it is a field on a grid too large for that")
        if isinstance(base, Uniform):
            if law is not base or (self.copula and name in self.copula.index):
                raise ProblemError(
                    "its range moves with its mean, and it is truncated or correlated"
                )
            if any(name in outline.upstream(box.names) for box in outline.black_boxes):
                raise ProblemError(
                    "its range moves with its mean, which would take more BlackBox calls"
                )
            if name in self.problem.observed or name in self.problem.renewed:
                raise ProblemError("its range moves with its mean, and it is observed or renewed")
            self.by_ends.append(name)
            return
        single = isinstance(base, Family) and "std" not in Law(base).parameters()
        nearest = (
            np.abs(base.ppf([0.0, 1.0]) - base.mean).min()
            if not isinstance(base, Normal)
            else math.inf
        )
        step = _STEP * min(base.std, float(nearest))
        if step < 1e-12 * abs(base.mean):
            raise ProblemError("it scatters too little beside its mean")
        moments = MOMENTS[: 2 - single]
        self.steps.update(
            {(name, m): (step, moved(law, m, -step), moved(law, m, step)) for m in moments}
        )
        if single:
            self.reasons[name] = "it has one parameter, so its std moves with its mean"
        if law is not base and law != base:
            also = f", and {self.reasons[name]}" if single else ""
            self.reasons[name] = (
                f"the moments are those before truncation (whose ends are held), maximum or minimum{also}"
            )

    def reach(self, key: Failure) -> list[str]:
        """The scores that can differ from zero when this event fails: those of single variables and
        of processes, and the independent ones behind an array."""
        outline, found = self.model.outline, list[str]()
        names = self.used if key.mode is None else outline.upstream(outline.modes[key.mode].names)
        for name in (name for name in self.used if name in names):
            found += (
                [own.label for own in self.problem.inputs_of(name)]
                if name in outline.sizes
                else [name]
            )
        return found

    @cached_property
    def _precision(self) -> Array:
        assert self.copula is not None
        return np.linalg.inv(self.copula.matrix).astype(float)

    @cached_property
    def _matrix_changes(self) -> tuple[list[tuple[str, str]], Array]:
        """For each derivative of a correlated variable, how its step changes that row of the matrix."""
        assert self.copula is not None
        keys = [key for key in self.steps if key[0] in self.copula.index]
        names = [name for name, _ in keys]
        steps = [self.steps[key] for key in keys]
        laws = ([step[2] for step in steps], [step[1] for step in steps])
        sides = (self.copula.rows_with(names, side) for side in laws)
        return keys, np.subtract(*sides) if keys else np.empty(0)

    def _times(self, matrix: Array, values: list[Value]) -> list[Value]:
        if self.copula and self.copula.is_large:
            return Matrix(matrix).times(values)
        rows = ([x * w for x, w in zip(values, row, strict=True) if w] for row in matrix.tolist())
        return [fold("add", [0.0, *terms]) for terms in rows]

    def _copula_parts(self, outcome: PointGraph | Check) -> dict[tuple[str, str], Value]:
        """d ln c / d theta, for each derivative of a correlated variable."""
        copula, parts = self.copula, dict[tuple[str, str], Value]()
        if copula is None or not self._matrix_changes[0]:
            return parts
        keys, changes = self._matrix_changes
        # The inverse of the matrix times the scores.
        pulls = self._times(self._precision, [outcome.levels[name].z() for name in copula.names])
        for key, change, moved_pulls in zip(
            keys, changes, self._times(changes, pulls), strict=True
        ):
            name, (step, *laws) = key[0], self.steps[key]
            if name not in outcome.values:
                continue
            behind, ahead = (
                apply("probit_pair", *Law(d).tails(outcome.values[name])) for d in laws
            )
            pull, entries = pulls[copula.index[name]], self._precision[copula.index[name]]
            total = (outcome.levels[name].z() - pull) * (ahead - behind)
            if change.any():
                total = total + (pull * moved_pulls - float(entries @ change))
            parts[key] = total * (0.5 / step)
        return parts

    def _own_part(self, name: str, moment: str, outcome: PointGraph | Check) -> Value:
        law = self.problem.laws[name]
        if isinstance(level := outcome.levels[name], ArrayLevel):
            return self._of_array(name, moment, level.vector, outcome.values[name])
        if isinstance(law, Normal):
            z = outcome.levels[name].z()
            return (z if moment == "mean" else z * z - 1.0) * (1 / law.std)
        step, behind, ahead = self.steps[name, moment]
        x = outcome.values[name]
        return (Law(ahead).log_density(x) - Law(behind).log_density(x)) * (0.5 / step)

    def _of_array(self, name: str, moment: str, z: Vector, x: Any) -> Value:
        """The moment changes in all the elements at once, and the correlation of their scores is held."""
        step, behind, ahead = self.steps[name, moment]

        def change(of: Callable[[Law, Value], Value]) -> Any:
            return each(lambda own: (of(Law(ahead), own) - of(Law(behind), own)) * (0.5 / step), x)

        total: Value = change(lambda law, own: law.log_density(own)).fold("add")
        if type(dependence := self.problem.dependence(name)) is not Dependence:
            moves = change(lambda law, own: apply("probit_pair", *law.tails(own)))
            total = total + Dependence(len(z)).inner(z, moves) - dependence.inner(z, moves)
        return total

    def at(
        self, point: PointGraph | Check, keys: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], Value]:
        """d ln f / d theta for these derivatives, less its mean given the observations."""
        by_copula = self._copula_parts(point) if keys else {}
        return {
            (name, moment): self._own_part(name, moment, point)
            + by_copula.get((name, moment), 0.0)
            - self.centres.get(Derivative(moment, name), (0.0,))[0]
            for name, moment in keys
        }

    def _standard_score(self, outcome: PointGraph, event: Failure, name: str) -> Value:
        """For a renewed variable or a process, that of the draw at which the event first happens."""
        z = outcome.levels[name].z()
        own = self.problem.inputs.get(name, Input(name))
        changes = own.variable in outcome.checks[0].step.periods or name in self.problem.processes
        for check in reversed(outcome.checks) if changes else ():
            period = check.step.periods.get(own.variable, 1)
            level = check.levels[name if own.element is None else own._replace(period=period).label]
            z = where(at_most(check.margins[event.mode], 0.0), level.z(), z)
        mean, std = self.centres.get(FailedScore(SYSTEM, name), (0.0, 1.0))
        return (z - mean) * (1 / std)

    def _of_renewed(self, outcome: PointGraph, name: str) -> dict[tuple[str, str], Value]:
        """A draw matters only where its period is the one period that fails. Leaving out the scores of
        the others changes no mean, and takes away most of the scatter."""
        keys, failed, scores = [key for key in self.steps if key[0] == name], [], []
        for _, group in groupby(outcome.checks, lambda check: check.step.periods[name]):
            checks = list(group)
            failed.append(at_most(fold("min", (check.margins[None] for check in checks)), 0.0))
            scores.append(self.at(checks[0], keys))
        is_alone, pairs = (
            apply("eq", fold("add", failed), 1.0),
            list(zip(failed, scores, strict=True)),
        )
        sums = {key: fold("add", (where(own, s[key], 0.0) for own, s in pairs)) for key in keys}
        return {key: where(is_alone, total, 0.0) for key, total in sums.items()}

    def terms(
        self, outcome: PointGraph, weights: Value | Mapping[Failure, Value]
    ) -> tuple[dict[Quantity, Value], Value]:
        """The terms at one point, and a margin that is <= 0 wherever any of them is not zero. Each
        event may have a weight of its own."""
        events = {key: g for key, g in outcome.events.items() if key.end is None}
        by_event = weights if isinstance(weights, Mapping) else dict.fromkeys(events, weights)
        failed, weight = {key: at_most(g, 0.0) for key, g in events.items()}, by_event[SYSTEM]
        terms: dict[Quantity, Value] = {}
        for key in events:
            for name in self.reach(key):
                z = self._standard_score(outcome, key, name)
                for k in self._powers:
                    terms[FailedScore(key, name, k)] = where(
                        failed[key], power(z, k) * by_event[key], 0.0
                    )
        renewed = outcome.checks[0].step.periods
        scores = self.at(outcome, [key for key in self.steps if key[0] not in renewed])
        for name in renewed:
            scores.update(self._of_renewed(outcome, name))
        for name, moment in self.steps:
            terms[Derivative(moment, name)] = where(
                failed[SYSTEM], scores[name, moment] * weight, 0.0
            )
        margins = list(events.values())
        for name in self.by_ends:
            # Just inside the ends, where a model is still defined.
            low, high = self.problem.laws[name].ppf([1e-12, 1 - 1e-12]).tolist()
            ends = [
                self.model.outcome(outcome.levels, {name: x}).events[SYSTEM] for x in (low, high)
            ]
            at_low, at_high = (at_most(margin, 0.0) for margin in ends)
            terms[Derivative("mean", name)] = (at_high - at_low) * weight * (1 / (high - low))
            terms[Derivative("std", name)] = (
                (at_high + at_low - 2.0 * failed[SYSTEM]) * weight * (math.sqrt(3) / (high - low))
            )
            margins += [apply("nan_to", margin, -1.0) for margin in ends]
        return terms, fold("min", margins)
