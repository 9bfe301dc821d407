"""What has been seen of the structure: a condition, a measurement or a likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..distributions.library import Elementwise
from ..errors import ProblemError, shown
from ..frozen import FrozenDict
from ..graph.nodes import Node, Value, apply, at_most, exp, fold, log, walk, where


@dataclass(frozen=True)
class Observation:
    """`kind` is "condition", "measurement" or "likelihood". `equals` and `std` may name constants."""

    kind: str
    formula: Any
    equals: float | str | None = None
    std: float | str | None = None
    at: Mapping[str, float] = field(default_factory=FrozenDict)

    @classmethod
    def of(
        cls,
        formula: Any,
        equals: Any,
        std: Any,
        likelihood: Any,
        at: Any,
        constants: Mapping[str, float],
    ) -> Observation:
        if not isinstance(at, Mapping | None):
            raise ProblemError(f"at must look like {{'year': 10}}, got {shown(at)}")
        fixed = FrozenDict(
            {checks.choice("constant in at:", name, constants): x for name, x in (at or {}).items()}
        )
        for name, value in fixed.items():
            checks.number(f"{name!r} in at", value)
        if (formula is None) == (likelihood is None):
            raise ProblemError(
                "give a condition, a measured quantity or a likelihood, and only one"
            )
        if equals is None and std is None:
            return cls(
                *(("likelihood", likelihood) if formula is None else ("condition", formula)),
                at=fixed,
            )
        if equals is None or std is None or formula is None:
            raise ProblemError(
                "a measurement needs the quantity, its measured value as equals, and the std of its error"
            )
        found = cls("measurement", formula, equals, std, fixed)
        found.measured(constants)
        return found

    def measured(self, constants: Mapping[str, float]) -> tuple[float, float]:
        """The measured value, and the std of its error."""
        value, std = (
            {**constants, **self.at}[checks.choice("constant", x, constants)]
            if isinstance(x, str)
            else x
            for x in (self.equals, self.std)
        )
        return checks.number("equals", value), checks.positive("the std of a measurement", std)

    def __str__(self) -> str:
        told = f"likelihood {self.formula}" if self.kind == "likelihood" else str(self.formula)
        if self.kind == "measurement":
            told += f" was measured as {self.equals}, with an error of std {self.std}"
        return told + "".join(f", at {name} = {value:g}" for name, value in self.at.items())


class Ceiling(NamedTuple):
    """The most that the product of the likelihoods can be."""

    value: float = 1.0
    is_proven: bool = True


class Stage(NamedTuple):
    """One of the two ordinary problems that a conditioned one is the ratio of: that of accepting a
    point, and that of its also failing. They have the further input `ACCEPTANCE`."""

    with_failure: bool
    ceiling: Ceiling


# No name of a user's has a space in it.
ACCEPTANCE = "acceptance of the evidence"


class Evidence(NamedTuple):
    """The observations at one point. Its likelihood is the product of the `chances` and exp(-`misfit`)
    where every one of the `conditions` is at most zero, and zero elsewhere."""

    conditions: list[Value]
    chances: list[Value]
    misfit: Value
    # Each measured quantity with the std of its error.
    measured: list[tuple[Value, float]]

    @property
    def chance(self) -> Value:
        return fold("mul", [1.0, *self.chances])

    @property
    def likelihood(self) -> Value:
        """Without the measurements' constant, `density`."""
        holds = [at_most(margin, 0.0) for margin in self.conditions]
        chance = where(at_most(0.0, self.chance), self.chance, math.nan)
        return fold("mul", [*holds, chance, exp(-self.misfit)])

    @property
    def density(self) -> float:
        return math.prod(1 / (std * math.sqrt(2 * math.pi)) for _, std in self.measured)

    def acceptance(self, log_uniform: Value, ceiling: Ceiling) -> Value:
        """A margin that is at most zero with a chance of the likelihood over `ceiling`, given a further
        uniform number. Updating is then a reliability problem of its own (Straub, 2011)."""
        margins = list(self.conditions)
        if self.chances or self.measured:
            share = apply("div", self.chance, ceiling.value)
            # Above its ceiling a likelihood would be cut short in silence.
            if not ceiling.is_proven and any(node.op == "call" for node in walk([share])):
                share = Elementwise(_within_ceiling, ceiling.value).of(share)
            elif not ceiling.is_proven:
                share = where(at_most(share, 1.0), share, math.nan)
            margins.append(log_uniform + self.misfit - log(share))
        return fold("max", margins)


def condition_margin(truth: Value) -> Value:
    """At most zero where a condition holds. Unlike 0 and 1, it shows how far off that is."""
    if not _is_truth(truth):
        raise ProblemError(
            "a condition must be a comparison, such as 'R > 8'; for a measured value give equals and std"
        )
    if isinstance(truth, Node) and truth.op in ("lt", "le"):
        return truth.args[0] - truth.args[1] + (1e-300 if truth.op == "lt" else 0.0)
    if isinstance(truth, Node) and truth.op in ("mul", "and"):
        return fold("max", map(condition_margin, truth.args))
    # What a function that is called gives is known only then.
    is_called = any(node.op == "call" for node in walk([truth]))
    return 0.5 - (Elementwise(_true_or_false).of(truth) if is_called else truth)


def _true_or_false(values: Array) -> Array:
    if len(others := values[(values < 0) | (values > 0) & (values != np.round(values))]):
        raise ProblemError(
            f"a condition must give true or false, as R > 8 does, but gave {others[0]:g}"
        )
    return values


def _within_ceiling(shares: Array, ceiling: float) -> Array:
    if len(above := shares[shares > 1]):
        raise ProblemError(
            f"a likelihood gave {above.max() * ceiling:.3g}. Divide it by its largest value, which changes "
            "no Pf, so that it stays within 1; for a measurement with a normal error, give equals and std"
        )
    return shares


def _is_truth(value: Value) -> bool:
    if not isinstance(value, Node):
        return value in (0, 1)
    parts: Sequence[Value] = value.args[1:] if value.op == "where" else value.args
    combines = value.op in ("mul", "min", "max", "where", "add") or (value.op, *parts[:1]) == (
        "sub",
        1.0,
    )
    return value.op in ("lt", "le", "eq", "and", "call") or (
        combines and all(map(_is_truth, parts))
    )
