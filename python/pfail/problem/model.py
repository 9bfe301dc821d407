"""A problem as a graph: from probability levels to variables, margins and failure events."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..distributions.levels import Level, Score
from ..distributions.library import as_first_release
from ..errors import place
from ..formulas.text import Text
from ..graph.nodes import Callback, Value, apply, fold, maximum, minimum
from .copulas import second_level
from .description import Description
from .life import Input, Step
from .mistakes import is_plain_ratio
from .observations import ACCEPTANCE, Evidence, condition_margin
from .outline import Formula, Function
from .python_functions import PythonFunctions
from .quantities import SYSTEM, Failure


class Caller(Protocol):
    """What a model needs of whoever makes its calls."""

    on_nan: str
    # Whether stored calls are found by the exact bits of points that the first release drew.
    keeps_first_release_bits: bool
    callbacks: dict[object, Callback]

    def box_output(self, formula: Function, arguments: Mapping[str, Value]) -> Value: ...

    def advise(self, sentence: str) -> None: ...


@dataclass
class PointGraph:
    """The graph of the model at one point."""

    levels: Mapping[str, Level]
    values: Mapping[str, Value]
    # NaN wherever any margin is.
    raw: Value
    # Each mode's own margin, at the last time.
    margins: Mapping[str, Value]
    # A margin for the system by each time and for each mode, with NaN handled as asked.
    events: dict[Failure, Value]
    evidence: Evidence | None = None


class Model:
    """Builds graphs for one run."""

    def __init__(self, problem: Description, caller: Caller) -> None:
        self.problem = problem
        self.outline = problem.outline
        self._caller = caller
        self.names = list(problem.inputs)
        self.functions = PythonFunctions(caller.on_nan, caller.callbacks, caller.advise)
        # Doubts about the margins that have been built, by mode.
        self.cautions: dict[str, str] = {}
        # The latest graph of each variable at a level, with the distribution that it is of.
        self._quantiles: dict[Level, tuple[Distribution, Value]] = {}

    def variant(self, problem: Description) -> Model:
        """The model of a changed copy, whose graphs share the variables that have not changed."""
        model = object.__new__(Model)
        vars(model).update(vars(self), problem=problem, outline=problem.outline)
        return model

    def used(self) -> list[str]:
        """The inputs whose random numbers can matter."""
        names = {*self.problem.tied(self.outline.used), ACCEPTANCE}
        return [label for label, own in self.problem.inputs.items() if own.variable in names]

    def correlate(
        self, independent: Mapping[str, Level], first: str | None = None, last: str | None = None
    ) -> Mapping[str, Level]:
        """The variables' levels. `first` keeps its own level, and no other depends on `last`."""
        if not self.problem.is_dependent:
            return independent
        levels = {**independent, **self._dependent(independent, first, last)}
        periods: dict[int, dict[str, str]] = {}
        for copy, (name, period) in self.problem.inputs.items():
            if period > 1 and copy in independent:
                periods.setdefault(period, {})[name] = copy
        for copies in periods.values():
            own = self._dependent(
                {**independent, **{n: independent[c] for n, c in copies.items()}}, first, last
            )
            levels.update({copy: own[name] for name, copy in copies.items() if name in own})
        return levels

    def _dependent(
        self, independent: Mapping[str, Level], first: str | None, last: str | None
    ) -> dict[str, Level]:
        def ordered(names: Iterable[str]) -> list[str]:
            return sorted(names, key=lambda name: (name != first) + (name == last))

        copula, levels = self.problem.copula, dict[str, Level]()
        if copula is not None and copula.names[0] in independent:
            scores = {name: independent[name].z() for name in ordered(copula.names)}
            levels = {
                name: Score(z) for name, z in copula.correlated(scores, last is not None).items()
            }
        for pair, own in self.problem.copulas.items():
            if pair[0] in independent:
                a, b = ordered(pair)
                levels[b] = second_level(own, independent[a], independent[b])
        return levels

    def values(
        self, levels: Mapping[str, Level], fixed: Mapping[str, Value], wanted: Collection[str]
    ) -> dict[str, Value]:
        """The `wanted` names, which must include all that they depend on; `fixed` ones are given."""
        values: dict[str, Value] = {**self.problem.constants, **fixed}
        definitions = self.outline.definitions
        for name in self.outline.order:
            if name in values or name not in wanted:
                continue
            if name in definitions:
                values[name] = self._build(definitions[name], values)
            else:
                law, level = self.problem.bound(name, values), levels[name]
                known = self._quantiles.get(level)
                if known is None or known[0] is not law:
                    with as_first_release(self._caller.keeps_first_release_bits):
                        known = self._quantiles[level] = law, Law(law).quantile(level)
                values[name] = known[1]
        return values

    def margins(self, values: Mapping[str, Value]) -> dict[str, Value]:
        margins = {
            name: self._build(formula, values) for name, formula in self.outline.modes.items()
        }
        ratios = {
            name: g
            for name, g in margins.items()
            if getattr(g, "op", "") in ("div", "mul", "min", "max")
        }
        drawn = {values.get(name, 0.0) for name in self.problem.variables} if ratios else ()
        for name, margin in ratios.items():
            if is_plain_ratio(margin, drawn):
                self.cautions[name] = (
                    f"The formula of {self.outline.label(name)} is a ratio, like a safety factor R / S, but "
                    "failure means at or below 0, not 1. Was R / S - 1 meant, or 1 - S / R for a utilisation?"
                )
        return margins

    def outcome(
        self,
        levels: Mapping[str, Level],
        fixed: Mapping[str, Value] | None = None,
        on_nan: str | None = None,
        steps: Sequence[Step] | None = None,
    ) -> PointGraph:
        """The model at every time, or at these `steps` alone. What has failed stays failed."""
        problem, outline = self.problem, self.outline
        steps = steps or problem.steps or [Step(0.0, True, {})]
        stand_in = {"fail": -math.inf, "safe": math.inf}.get(on_nan or self._caller.on_nan)
        events: dict[Failure, Value] = {}
        raw: list[Value] = []
        failed = None
        for step in steps:
            time = {problem.life.time: step.time} if problem.life else {}
            drawn = {n: levels[Input(n, k).label] for n, k in step.periods.items() if n in levels}
            own_levels = ChainMap(drawn, levels) if drawn else levels  # type: ignore[arg-type]
            values = self.values(own_levels, {**time, **(fixed or {})}, outline.behind_modes)
            own = margins = self.margins(values)
            raw += own.values()
            if stand_in is not None:
                margins = {name: apply("nan_to", g, stand_in) for name, g in own.items()}
            now = outline.system.margin(margins)
            failed = now if failed is None else minimum(failed, now)
            if step.is_reported:
                events[Failure(end=None if step is steps[-1] else step.time)] = failed
            for name, margin in margins.items() if outline.has_modes else ():
                before = events.get(Failure(name))
                events[Failure(name)] = margin if before is None else minimum(before, margin)
        graph = PointGraph(levels, values, fold("min", raw), own, events)
        return self._observed(graph, stand_in is not None) if problem.observations else graph

    def evidence(self, levels: Mapping[str, Level]) -> tuple[Evidence, dict[str, Value]]:
        """The observations, and the variables that they read."""
        problem, evidence, read = self.problem, Evidence([], [], 0.0, []), dict[str, Value]()
        for number, (seen, formula) in enumerate(
            zip(problem.observations, self.outline.observed, strict=True), 1
        ):
            values = self.values(levels, seen.at, self.outline.upstream(formula.names))
            read.update({name: values[name] for name in problem.variables if name in values})
            with place(f"observation {number}"):
                value = self._build(formula, values)
                if seen.kind == "condition":
                    evidence.conditions.append(condition_margin(value))
                elif seen.kind == "likelihood":
                    evidence.chances.append(value)
                else:
                    measured, std = seen.measured(problem.constants)
                    evidence.measured.append((value, std))
                    error = (value - measured) / std
                    evidence = evidence._replace(misfit=evidence.misfit + 0.5 * (error * error))
        return evidence, read

    def _observed(self, graph: PointGraph, without_nan: bool) -> PointGraph:
        (evidence, read), stage = self.evidence(graph.levels), self.problem.view.stage
        graph = replace(graph, values={**read, **graph.values}, evidence=evidence)
        if stage is None:
            return replace(graph, raw=minimum(graph.raw, evidence.likelihood))
        own = graph.levels[ACCEPTANCE].log_p() if ACCEPTANCE in graph.levels else 0.0
        raw = evidence.acceptance(own, stage.ceiling)
        accepted = apply("nan_to", raw, math.inf) if without_nan else raw
        if not stage.with_failure:
            return replace(graph, raw=raw, events={SYSTEM: accepted})
        events = {key: maximum(margin, accepted) for key, margin in graph.events.items()}
        return replace(graph, raw=minimum(graph.raw, raw), events=events)

    def _build(self, formula: Formula, values: Mapping[str, Value]) -> Value:
        if isinstance(formula, Text):
            return formula.build(values)
        arguments = {name: values[name] for name in formula.names}
        if formula.box:
            return self._caller.box_output(formula, arguments)
        return self.functions.build(formula, arguments, self.problem)
