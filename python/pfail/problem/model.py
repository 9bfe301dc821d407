"""A problem as a graph: from probability levels to variables, margins and failure events."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..distributions.levels import Level, Score
from ..distributions.library import as_first_release
from ..formulas.text import Text
from ..graph.nodes import Callback, Value, apply, fold, minimum
from .description import Description
from .outline import Formula, Function
from .python_functions import PythonFunctions
from .quantities import Event, ModeFailure, SystemFailure


class Caller(Protocol):
    """What a model needs of whoever makes its calls."""

    on_nan: str
    # Whether stored calls are found by the exact bits of points that the first release drew.
    keeps_first_release_bits: bool
    callbacks: dict[object, Callback]

    def box_output(self, formula: Function, arguments: Mapping[str, Value]) -> Value: ...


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
    events: dict[Event, Value]


class Model:
    """Builds graphs for one run."""

    def __init__(self, problem: Description, caller: Caller) -> None:
        self.problem = problem
        self.outline = problem.outline
        self._caller = caller
        self.names = list(problem.variables)
        self.functions = PythonFunctions(caller.on_nan, caller.callbacks)
        # The latest graph of each variable at a level, with the distribution that it is of.
        self._quantiles: dict[Level, tuple[Distribution, Value]] = {}

    def variant(self, problem: Description) -> Model:
        """The model of a changed copy, whose graphs share the variables that have not changed."""
        model = object.__new__(Model)
        vars(model).update(vars(self), problem=problem, outline=problem.outline)
        return model

    def used(self) -> list[str]:
        """The variables whose random numbers can matter."""
        names, copula = self.outline.used, self.problem.copula
        if copula is not None and not names.isdisjoint(copula.names):
            names = names | set(copula.names)
        return [name for name in self.names if name in names]

    def correlate(
        self, independent: Mapping[str, Level], first: str | None = None, last: str | None = None
    ) -> Mapping[str, Level]:
        """The variables' levels. `first` keeps its own level, and no other depends on `last`."""
        copula = self.problem.copula
        if copula is None or copula.names[0] not in independent:
            return independent
        order = sorted(copula.names, key=lambda name: (name != first) + (name == last))
        scores = copula.correlated(
            {name: independent[name].z() for name in order}, last is not None
        )
        return {**independent, **{name: Score(z) for name, z in scores.items()}}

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
        return {name: self._build(formula, values) for name, formula in self.outline.modes.items()}

    def outcome(
        self,
        levels: Mapping[str, Level],
        fixed: Mapping[str, Value] | None = None,
        on_nan: str | None = None,
    ) -> PointGraph:
        """The model at every time. What has failed stays failed."""
        timeline = self.problem.timeline
        steps = [{timeline.name: time} for time in timeline.times] if timeline else [{}]
        stand_in = {"fail": -math.inf, "safe": math.inf}.get(on_nan or self._caller.on_nan)
        events: dict[Event, Value] = {}
        raw: list[Value] = []
        for k, step in enumerate(steps, 1):
            values = self.values(levels, {**step, **(fixed or {})}, self.outline.used)
            own = margins = self.margins(values)
            raw += own.values()
            if stand_in is not None:
                margins = {name: apply("nan_to", g, stand_in) for name, g in own.items()}
            now = self.outline.system.margin(margins)
            before = events.get(SystemFailure(len(steps) - k + 1))
            events[SystemFailure(len(steps) - k)] = now if before is None else minimum(before, now)
            for name, margin in margins.items() if self.outline.has_modes else ():
                before = events.get(ModeFailure(name))
                events[ModeFailure(name)] = margin if before is None else minimum(before, margin)
        return PointGraph(levels, values, fold("min", raw), own, events)

    def _build(self, formula: Formula, values: Mapping[str, Value]) -> Value:
        if isinstance(formula, Text):
            return formula.build(values)
        arguments = {name: values[name] for name in formula.names}
        if formula.box:
            return self._caller.box_output(formula, arguments)
        return self.functions.build(formula, arguments, self.problem)
