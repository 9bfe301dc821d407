"""A problem as the methods see it. `Problem` is the users' side, and `describe` leads here."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..errors import ProblemError, place, unknown
from ..formulas.text import Text
from ..graph.nodes import Value
from .copulas import Copula
from .life import Input, Life, Step
from .nataf import GaussianCopula
from .observations import ACCEPTANCE, Observation, Stage
from .outline import Outline
from .quantities import SYSTEM, Failure


class View(NamedTuple):
    """How a run looks at a problem, where that is not as it was stated."""

    stage: Stage | None = None
    # Whether each renewed variable keeps its first value, as a search may pretend.
    holds_loads: bool = False


@dataclass(eq=False)
class Description:
    """`laws` are the `variables` with their formulas of constants worked out."""

    variables: Mapping[str, Distribution]
    constants: Mapping[str, float]
    correlation: Mapping[tuple[str, str], float]
    name: str | None
    outline: Outline
    life: Life | None
    copulas: Mapping[tuple[str, str], Copula]
    observations: Sequence[Observation]
    target_beta: float | None
    view: View

    def __post_init__(self) -> None:
        outline, self.laws = self.outline, dict(self.variables)
        values: dict[str, Value] = dict(self.constants)
        for name in outline.order if outline.parameters else ():
            formula = outline.definitions.get(name)
            if name in outline.static and isinstance(formula, Text):
                values[name] = formula.build(values)
            elif name in outline.parameters and name not in outline.conditional:
                self.laws[name] = self.bound(name, values)
        tied = any(rho for rho in self.correlation.values())
        self.copula = (
            GaussianCopula(self.correlation, self.laws, bool(outline.black_boxes)) if tied else None
        )

        for name in (name for pair in self.copulas for name in pair if name in outline.conditional):
            raise ProblemError(
                f"variable {name!r} depends on others through its parameters, so it cannot have a "
                "copula as well"
            )

    @property
    def is_dependent(self) -> bool:
        return self.copula is not None or bool(self.copulas)

    @property
    def is_conditioned(self) -> bool:
        return bool(self.observations) and self.view.stage is None

    def tied(self, names: Collection[str]) -> set[str]:
        """These names, and the variables whose random numbers correlation or a copula mixes with theirs."""
        found = set(names)
        for group in [*self.copulas, self.copula.names if self.copula else ()]:
            found.update(() if found.isdisjoint(group) else group)
        return found

    @cached_property
    def steps(self) -> list[Step]:
        life = self.life
        steps = life.steps(isinstance(self.constants[life.time], int)) if life else []
        return [step._replace(periods={}) for step in steps] if self.view.holds_loads else steps

    @property
    def dates(self) -> list[dict[str, float]]:
        """The time at each point of the curve, as a change to the constants."""
        return [{self.life.time: t} for t in self.life.at] if self.life else [{}]

    @cached_property
    def curve(self) -> list[Failure]:
        """The system's failure by each time that is reported."""
        return [*(Failure(end=t) for t in (self.life.at[:-1] if self.life else ())), SYSTEM]

    @cached_property
    def inputs(self) -> dict[str, Input]:
        """The columns of a point, by label. Stored checkpoints depend on their order."""
        weighs = self.view.stage and any(seen.kind != "condition" for seen in self.observations)
        inputs = [Input(name) for name in (*self.variables, *[ACCEPTANCE] * bool(weighs))]
        last = self.steps[-1].periods if self.steps else {}
        inputs += [Input(name, k) for name, count in last.items() for k in range(2, count + 1)]
        return {own.label: own for own in inputs}

    @property
    def renewed(self) -> list[str]:
        return list(self.steps[0].periods) if self.steps else []

    def bound(self, name: str, values: Mapping[str, Value]) -> Distribution:
        """A variable's distribution, given the values of the names that its parameters read."""
        texts = self.outline.parameters.get(name)
        if texts is None:
            return self.variables[name]
        with place(f"variable {name!r}"):
            return Law(self.variables[name]).bind({k: t.build(values) for k, t in texts.items()})

    def changes_with_time(self, *names: str) -> bool:
        return self.life is not None and self.life.time in self.outline.upstream(names)

    @property
    def boxes_change_with_time(self) -> bool:
        timed = (self.changes_with_time(*box.names) for box in self.outline.black_boxes)
        return any(timed) or self.reach_boxes(self.renewed)

    def reach_boxes(self, names: Collection[str]) -> bool:
        inputs = (name for box in self.outline.black_boxes for name in box.names)
        return bool(names) and not self.outline.upstream(inputs).isdisjoint(names)

    @property
    def observes_boxes(self) -> bool:
        """Whether an observation needs a call of a BlackBox."""
        outline = self.outline
        seen = outline.upstream(name for formula in outline.observed for name in formula.names)
        formulas = [*outline.observed, *(f for n, f in outline.definitions.items() if n in seen)]
        return any(formula in outline.black_boxes for formula in formulas)

    @property
    def calls_per_point(self) -> int:
        """The most that one point can take of a BlackBox."""
        apart = (
            [seen for seen in self.observations if self.reach_boxes(seen.at)]
            if self.observes_boxes
            else []
        )
        timed = self.boxes_change_with_time
        return (
            len(self.steps) + len(self.observations) * self.observes_boxes
            if timed
            else 1 + len(apart)
        )

    def changeable(self) -> list[str]:
        """Every key that `Problem.replace` takes."""
        parameters = (f"{n}.{p}" for n, d in self.variables.items() for p in Law(d).parameters())
        measured = (seen.formula for seen in self.observations if seen.kind == "measurement")
        return [
            *self.constants,
            *parameters,
            *(f"{name}.equals" for name in measured if isinstance(name, str)),
        ]

    def unknown_key(self, kind: str, key: object, *others: str) -> ProblemError:
        """The error for any other key. It never suggests another variable."""
        name, dot, _ = "".join(str(key).split()).partition(".")
        if not dot or name not in self.variables:
            return unknown(kind, key, [*self.changeable(), *others])
        own = [k.partition(".")[2] for k in self.changeable() if k.startswith(f"{name}.")]
        return unknown(kind, key, own, f"{name}.")
