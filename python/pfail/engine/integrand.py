"""What is tallied at each point."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ..distributions.levels import Drawn, Level
from ..formulas.shapes import Values, element_names
from ..graph.arrays import WRITTEN_OUT
from ..graph.nodes import Node, Value, apply, at_most, column, fold, where
from ..problem.model import Model, PointGraph
from ..problem.quantities import UNDEFINED, Failure, Quantity
from .design import Design
from .means import Mean
from .run import Run
from .tails import Tails

MOST_CORRELATED_MODES = 200
_Q = TypeVar("_Q", bound=Quantity)


@dataclass
class Integrand:
    # For each evaluation of the model: a value that is NaN if it is, and the variables there.
    guards: list[tuple[Value, Mapping[str, Value]]]
    # Margins whose failures are counted, and values that are averaged.
    counted: dict[Failure, Value] = field(default_factory=dict)
    averaged: dict[Quantity, Value] = field(default_factory=dict)
    # Values that are zero unless `gate` <= 0. They are computed only for blocks where it is.
    gated: dict[Quantity, Value] = field(default_factory=dict)
    gate: Value = 1.0
    # A weight and the modes' margins, whose correlation is wanted.
    correlated: Sequence[Value] = ()
    # If the averaged values are shares of failures, their step.
    count_step: float = 0.0
    # The largest that an averaged value can be, if that is known.
    ceiling: float | None = 1.0
    # For a conditional probability: whether it can jump to 1 unannounced, and is not a constant.
    jumps: bool = False
    varies: bool = False
    # Events that the points were not aimed at, which may have failures that weigh `ceiling`.
    unaimed: Collection[Quantity] = ()
    # What rare draws do to the system's averaged value.
    tails: Tails | None = None
    # What a separate search has found of each event's probability.
    references: Mapping[Quantity, Mean] = field(default_factory=dict)
    calls_per_draw: int = 1

    def sinks(self, on_nan: str) -> list[tuple[str, Value]]:
        """What a `Program` takes: a tally for each guard, then for each key."""
        count = "check" if on_nan == "raise" else "count"
        sinks: list[tuple[str, Value]] = [(count, raw) for raw, _ in self.guards]
        sinks += [(count, margin) for margin in self.counted.values()]
        sinks += [("sum", value) for value in self.averaged.values()]
        sinks += [("keep", value) for value in self.correlated]
        if self.gated:
            sinks += [("gate", self.gate), *(("sum", value) for value in self.gated.values())]
        return sinks


def cube_levels(model: Model, design: Design) -> list[dict[str, Level]]:
    """The independent levels of a draw: one set, or two that mirror each other."""
    uniforms = {name: column(k) for k, name in enumerate(model.names)}
    levels: list[dict[str, Level]] = [{name: Drawn(u) for name, u in uniforms.items()}]
    if design.antithetic:
        levels.append({name: Drawn(1.0 - u) for name, u in uniforms.items()})
    return levels


def guard(model: Model, outcome: PointGraph) -> tuple[Value, Mapping[str, Value]]:
    return outcome.raw, _Shown(model, outcome)


class _Shown(Mapping[str, Value]):
    """The variables that a message about a point names. A long array has only its first elements there."""

    def __init__(self, model: Model, outcome: PointGraph) -> None:
        self._values, sizes = Values(outcome.values), model.problem.sizes
        own = (
            (n, size and min(size, WRITTEN_OUT)) for n, size in sizes.items() if n in self._values
        )
        self._names = [name for pair in own for name in element_names(*pair)]

    def __getitem__(self, name: str) -> Value:
        return self._values[name]  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def average(parts: Sequence[Mapping[_Q, Value]]) -> dict[Quantity, Value]:
    return {key: fold("add", (part[key] for part in parts)) / len(parts) for key in parts[0]}


def with_increments(chances: Mapping[Failure, Value], run: Run) -> dict[Failure, Value]:
    """With tallies of their own for first failures within periods, which then get exact errors."""
    return {
        **chances,
        **{
            key: chances[key._replace(start=None)] - chances[Failure(key.mode, None, key.start)]
            for key in run.problem.increments
        },
    }


def failures(
    run: Run, outcomes: Sequence[PointGraph], weight: Value | None = None, pilot: bool = False
) -> Integrand:
    """Counts the failures of the system and of each mode, or averages their weights."""
    integrand = Integrand([guard(run.model, o) for o in outcomes], calls_per_draw=len(outcomes))
    factor = 1.0 if weight is None else weight
    factors = [factor * outcome.weight for outcome in outcomes]
    is_counted = weight is None and not isinstance(factors[0], Node)
    if is_counted and len(outcomes) == 1:
        integrand.counted = outcomes[0].tallied
    else:
        integrand.averaged = average(
            [
                {key: where(at_most(g, 0.0), own, 0.0) for key, g in o.tallied.items()}
                for o, own in zip(outcomes, factors, strict=True)
            ]
        )
        integrand.count_step = 1 / len(outcomes) if is_counted else 0.0
    if weight is not None and run.on_nan != "raise" and run.problem.outline.black_boxes:
        defined = [apply("nan_to", apply("eq", o.raw, o.raw), 0.0) for o in outcomes]
        integrand.averaged.update(average([{UNDEFINED: where(d, 0.0, weight)} for d in defined]))
    if 1 < len(outcomes[0].margins) <= MOST_CORRELATED_MODES:
        integrand.correlated = [factor, *outcomes[0].margins.values()]
    if (scores := run.scores) is not None and not pilot:
        terms, gates = zip(*map(scores.terms, outcomes, factors), strict=True)
        integrand.gated, integrand.gate = average(terms), fold("min", gates)
        integrand.calls_per_draw *= 1 + 2 * len(scores.by_ends)
    return integrand
