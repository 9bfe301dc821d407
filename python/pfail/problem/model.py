"""A problem as a graph: from probability levels to variables, margins and failure events."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..distributions.levels import Level, Score
from ..distributions.library import as_first_release
from ..errors import place
from ..formulas.shapes import Values
from ..formulas.text import Text
from ..frozen import FrozenDict
from ..graph.arrays import Shaped, Vector
from ..graph.nodes import Callback, Value, apply, fold, maximum, minimum
from .copulas import second_level
from .description import Description
from .evidence import Acceptance, Chance, Condition, Evidence
from .life import Input, Step
from .mistakes import is_plain_ratio
from .observations import ACCEPTANCE, DENSITY_RATIO, condition_margin
from .outline import Formula, Function
from .processes import OnPath, Path
from .python_functions import PythonFunctions
from .quantities import SYSTEM, Failure

# The margin that stands for NaN, by `on_nan`.
_NAN_AS = {"fail": -math.inf, "safe": math.inf, "lost": math.inf}


class Caller(Protocol):
    """What a model needs of whoever makes its calls."""

    on_nan: str
    # Whether stored calls are found by the exact bits of points that the first release drew.
    keeps_first_release_bits: bool
    callbacks: dict[object, Callback]

    def box_output(self, formula: Function, arguments: Mapping[str, Value]) -> Value: ...

    def advise(self, sentence: str) -> None: ...


class ArrayLevel(Score):
    """The level of an array: the normal scores of its elements, and the values made from them so far."""

    def __init__(self, vector: Vector) -> None:
        self.vector, self.values = vector, dict[Hashable, Vector]()


def scores_of(level: Level) -> Shaped:
    return level.vector if isinstance(level, ArrayLevel) else level.z()


def level_at(scores: Shaped) -> Level:
    return ArrayLevel(scores) if isinstance(scores, Vector) else Score(scores)


class Check(NamedTuple):
    """The model at one time, with one draw of each renewed variable."""

    step: Step
    levels: Mapping[str, Level]
    values: Mapping[str, Value]
    # Each mode's own margin.
    raw: Mapping[str, Value]
    # With NaN handled as asked: the margin of each mode, and under None that of the system.
    margins: Mapping[str | None, Value]


@dataclass
class PointGraph:
    """The graph of the model at one point."""

    levels: Mapping[str, Level]
    values: Mapping[str, Value]
    # NaN wherever any margin is.
    raw: Value
    checks: Sequence[Check]
    # A margin for the system by each reported time and for each mode, with NaN handled as asked.
    events: dict[Failure, Value]
    # The same by the ends of a target's periods. They are tallied, but no search aims at them.
    marks: dict[Failure, Value]
    evidence: Evidence | None = None
    acceptance: Acceptance | None = None

    @property
    def margins(self) -> Mapping[str, Value]:
        """Each mode's own, at the last time."""
        return self.checks[-1].raw

    @property
    def tallied(self) -> dict[Failure, Value]:
        return {**self.events, **self.marks}

    @property
    def weight(self) -> Value:
        """What a failure at this point counts for."""
        return self.acceptance.weight if self.acceptance else 1.0

    def margin_of(self, event: Failure) -> Value:
        """For any event of the life, such as a first failure within one period."""
        start = -math.inf if event.start is None else event.start
        end = math.inf if event.end is None else event.end
        within = [c.margins[event.mode] for c in self.checks if start < c.step.time <= end]
        before = [c.margins[event.mode] for c in self.checks if c.step.time <= start]
        needed = [fold("min", within), *([1e-300 - fold("min", before)] if before else [])]
        return fold("max", [*needed, *([self.acceptance.margin] if self.acceptance else [])])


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

    def medians(self) -> dict[str, Level]:
        sizes = self.problem.sizes.items()
        return {name: level_at(Vector([0.0] * size) if size else 0.0) for name, size in sizes}

    def correlate(
        self, independent: Mapping[str, Level], first: str | None = None, last: str | None = None
    ) -> Mapping[str, Level]:
        """The variables' levels. `first` keeps its own level, and no other depends on `last`."""
        if (stage := self.problem.view.stage) and stage.moves:
            independent = stage.moved(independent)
        if self.problem.repeated:
            independent = {**independent, **self._of_repeated(independent)}
        if not self.problem.is_dependent:
            return independent
        levels = {**independent, **self._dependent(independent, first, last)}
        periods: dict[int, dict[str, str]] = {}
        for copy, (name, period, element) in self.problem.inputs.items():
            if period > 1 and element is None and copy in independent:
                periods.setdefault(period, {})[name] = copy
        for copies in periods.values():
            own = self._dependent(
                {**independent, **{n: independent[c] for n, c in copies.items()}}, first, last
            )
            levels.update({copy: own[name] for name, copy in copies.items() if name in own})
        return levels

    def _of_repeated(self, independent: Mapping[str, Level]) -> dict[str, Level]:
        """The level of each array in each period, and that of each process at the end of its life."""
        problem, groups, levels = self.problem, dict[Input, list[Value]](), dict[str, Level]()
        for label, (name, period, element) in problem.inputs.items():
            if element is not None and label in independent:
                groups.setdefault(Input(name, period), []).append(independent[label].z())
        for own, scores in groups.items():
            z = problem.dependence(own.variable).scores(Vector(scores))
            process = problem.processes.get(own.variable)
            levels[own.label] = (
                Path(process, problem.timing, z).at(None, False) if process else ArrayLevel(z)
            )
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
        values = Values({**self.problem.constants, **fixed})
        definitions = self.outline.definitions
        for name in self.outline.in_order(wanted):
            if name in values:
                continue
            if name in definitions:
                values[name] = self._build(definitions[name], values)
            elif isinstance(level := levels[name], ArrayLevel):
                values[name] = self._array(name, level, values)
            else:
                if isinstance(level, OnPath):
                    level = level.path.at(values.get(self.problem.timing.clock), level.is_check)
                law = self.problem.bound(name, values)
                known = self._quantiles.get(level)
                if known is None or known[0] is not law:
                    with as_first_release(self._caller.keeps_first_release_bits):
                        known = self._quantiles[level] = law, Law(law).quantile(level)
                values[name] = known[1]
        return values

    def _array(self, name: str, level: ArrayLevel, values: Mapping[str, Value]) -> Any:
        """The checks of a life share it, unless its parameters change."""
        if name in self.outline.conditional or self.problem.changes_with_time(name):
            return self.problem.quantile(name, values, level.vector)
        own = (values[n] for n in self.outline.inputs[name] if not isinstance(values[n], Vector))
        if (key := (name, *own)) not in level.values:
            level.values[key] = self.problem.quantile(name, values, level.vector)
        return level.values[key]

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

    def check(
        self,
        levels: Mapping[str, Level],
        step: Step,
        fixed: Mapping[str, Value] = FrozenDict(),
        on_nan: str | None = None,
    ) -> Check:
        drawn = {n: levels[Input(n, k).label] for n, k in step.periods.items() if n in levels}
        paths = ((n, levels.get(n)) for n in self.problem.processes)
        drawn |= {n: own.path.at(step.time, True) for n, own in paths if isinstance(own, OnPath)}
        levels = ChainMap(drawn, levels) if drawn else levels  # type: ignore[arg-type]
        fixed = {**self.problem.date(step.time), **fixed}
        values = self.values(levels, fixed, self.outline.behind_modes)
        raw = margins = self.margins(values)
        stand_in = _NAN_AS.get(on_nan or self._caller.on_nan)
        if stand_in is not None:
            margins = {name: apply("nan_to", g, stand_in) for name, g in raw.items()}
        every: dict[str | None, Value] = {None: self.outline.system.margin(margins)}
        return Check(step, levels, values, raw, every | dict[str | None, Value](margins.items()))

    def outcome(
        self,
        levels: Mapping[str, Level],
        fixed: Mapping[str, Value] = FrozenDict(),
        on_nan: str | None = None,
        steps: Sequence[Step] | None = None,
    ) -> PointGraph:
        """The model at every time, or at these `steps` alone. What has failed stays failed."""
        problem = self.problem
        steps = steps or problem.steps or [Step(0.0, True, {})]
        checks = [self.check(levels, step, fixed, on_nan) for step in steps]
        raw = fold("min", (margin for check in checks for margin in check.raw.values()))
        margins = [check.margins for check in checks]
        graph = PointGraph(
            levels, checks[-1].values, raw, checks, *self.so_far(steps, margins, "min")
        )
        if problem.observations:
            graph = self._observed(graph, fixed, (on_nan or self._caller.on_nan) != "raise")
        if (on_nan or self._caller.on_nan) == "lost":
            # A point with a lost run counts for no event, whatever its other margins are.
            lost = minimum(graph.raw, -math.inf)
            graph.events, graph.marks = (
                {key: apply("nan_to", maximum(g, lost), math.inf) for key, g in own.items()}
                for own in (graph.events, graph.marks)
            )
        if focus := problem.view.focus:
            return replace(graph, events={SYSTEM: graph.margin_of(focus)}, marks={})
        return graph

    def so_far(
        self, steps: Sequence[Step], values: Sequence[Mapping[str | None, Value]], op: str
    ) -> tuple[dict[Failure, Value], dict[Failure, Value]]:
        """Values at each step, combined by `op` up to the ends of the events and of the marks."""
        events, marks, totals = dict[Failure, Value](), dict[Failure, Value](), dict(values[0])
        modes = self.outline.modes if self.outline.has_modes else ()
        for number, (step, own) in enumerate(zip(steps, values, strict=True)):
            if number:
                totals = {name: apply(op, totals[name], own[name]) for name in (None, *modes)}
            end = None if step is steps[-1] else step.time
            if step.is_reported or end is None:
                events[Failure(end=end)] = totals[None]
            events.update({Failure(name): totals[name] for name in modes})
            for event in self.problem.periods if step.is_marked else ():
                if (key := event._replace(end=end)) not in events:
                    marks[key] = totals[event.mode]
        return events, marks

    def evidence(
        self, levels: Mapping[str, Level], fixed: Mapping[str, Value] = FrozenDict()
    ) -> tuple[Evidence, dict[str, Value]]:
        """The observations, and the variables that they read."""
        problem, evidence, read = self.problem, Evidence(), dict[str, Value]()
        built: dict[Hashable, Value] = {}
        for number, (seen, formula) in enumerate(
            zip(problem.observations, self.outline.observed, strict=True), 1
        ):
            date = seen.date(problem.constants)
            quantity = (
                seen.formula if isinstance(formula, Text) else id(seen.formula),
                *date.items(),
            )
            with place(f"observation {number}"):
                if quantity not in built:
                    wanted = self.outline.upstream(formula.names)
                    values = self.values(levels, {**date, **fixed}, wanted)
                    read.update({n: values[n] for n in sorted(wanted) if n in problem.variables})
                    built[quantity] = self._build(formula, values)
                value = built[quantity]
                if seen.kind == "measurement":
                    evidence.add_reading(quantity, value, *seen.measured(problem.constants))
                else:
                    is_condition = seen.kind == "condition"
                    term = Condition(condition_margin(value)) if is_condition else Chance(value)
                    evidence.terms.append(term)
        return evidence, read

    def _observed(
        self, graph: PointGraph, fixed: Mapping[str, Value], without_nan: bool
    ) -> PointGraph:
        (evidence, read), stage = self.evidence(graph.levels, fixed), self.problem.view.stage
        graph = replace(graph, values={**read, **graph.values}, evidence=evidence)
        if stage is None or not (stage.left or not stage.with_failure):
            return graph
        levels = graph.levels
        found = evidence.only(stage.left).acceptance(
            stage,
            levels[ACCEPTANCE].log_p() if ACCEPTANCE in levels else 0.0,
            levels[DENSITY_RATIO].z() if stage.moves else 0.0,
        )
        raw = found.margin
        accepted = apply("nan_to", raw, math.inf) if without_nan else raw
        graph.acceptance = found._replace(margin=accepted)
        if not stage.with_failure:
            return replace(graph, raw=raw, events={SYSTEM: accepted})
        events, marks = (
            {key: maximum(margin, accepted) for key, margin in own.items()}
            for own in (graph.events, graph.marks)
        )
        return replace(graph, raw=minimum(graph.raw, raw), events=events, marks=marks)

    def _build(self, formula: Formula, values: Mapping[str, Value]) -> Value:
        if isinstance(formula, Text):
            return formula.build(values)  # type: ignore[no-any-return]
        arguments = {name: values[name] for name in formula.names}
        if formula.box:
            return self._caller.box_output(formula, arguments)
        return self.functions.build(formula, arguments, self.problem.filled or self.problem)
