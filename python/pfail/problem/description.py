"""A problem as the methods see it. `Problem` is the users' side, and `describe` leads here."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..distributions.base import Distribution
from ..distributions.law import Law
from ..errors import ProblemError, place, unknown
from ..formulas.text import Text
from ..graph.nodes import Value
from .nataf import GaussianCopula
from .outline import Outline


class Timeline(NamedTuple):
    """A constant, and the values that it runs through in a lifetime."""

    name: str
    times: tuple[float, ...]


@dataclass(eq=False)
class Description:
    """`laws` are the `variables` with their formulas of constants worked out."""

    variables: Mapping[str, Distribution]
    constants: Mapping[str, float]
    correlation: Mapping[tuple[str, str], float]
    name: str | None
    outline: Outline
    timeline: Timeline | None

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

    @property
    def is_dependent(self) -> bool:
        return self.copula is not None

    @property
    def is_conditioned(self) -> bool:
        return False

    def with_timeline(self, timeline: Timeline) -> Description:
        changed = copy.copy(self)
        changed.timeline = timeline
        return changed

    def bound(self, name: str, values: Mapping[str, Value]) -> Distribution:
        """A variable's distribution, given the values of the names that its parameters read."""
        texts = self.outline.parameters.get(name)
        if texts is None:
            return self.variables[name]
        with place(f"variable {name!r}"):
            return Law(self.variables[name]).bind({k: t.build(values) for k, t in texts.items()})

    def changes_with_time(self, *names: str) -> bool:
        return self.timeline is not None and self.timeline.name in self.outline.upstream(names)

    @property
    def boxes_change_with_time(self) -> bool:
        return any(self.changes_with_time(*box.names) for box in self.outline.black_boxes)

    def changeable(self) -> list[str]:
        """Every key that `Problem.replace` takes."""
        parameters = (f"{n}.{p}" for n, d in self.variables.items() for p in Law(d).parameters())
        return [*self.constants, *parameters]

    def unknown_key(self, kind: str, key: object, *others: str) -> ProblemError:
        """The error for any other key. It never suggests another variable."""
        name, dot, _ = "".join(str(key).split()).partition(".")
        if not dot or name not in self.variables:
            return unknown(kind, key, [*self.changeable(), *others])
        return unknown(kind, key, Law(self.variables[name]).parameters(), f"{name}.")
