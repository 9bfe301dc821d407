"""What has been seen of the structure: a condition, a measurement or a likelihood."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import checks
from ..checks import Array
from ..distributions.levels import Level, Score
from ..distributions.library import Elementwise
from ..errors import ProblemError, shown
from ..formulas.shapes import whole_name
from ..formulas.text import formula_text
from ..frozen import FrozenDict
from ..graph.nodes import Node, Value, fold, walk
from .quantities import Quantity

# A name, or one element of an array.
_ONE_NAME = re.compile(r"\s*\w+(\[[^][]*\])?\s*")


def unit_of(formula: object, units: Mapping[str, str]) -> str:
    """It is empty unless the formula is just a name that has a unit."""
    if isinstance(formula, str) and _ONE_NAME.fullmatch(formula):
        return units.get(whole_name(formula.strip()), "")
    return ""


@dataclass(frozen=True)
class Observation:
    """`kind` is "condition", "measurement" or "likelihood". `equals`, `std` and the values in `at` may
    name constants."""

    kind: str
    formula: Any
    equals: float | str | None = None
    std: float | str | None = None
    at: Mapping[str, float | str] = field(default_factory=FrozenDict)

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
            if isinstance(value, str):
                checks.choice(f"constant for {name!r} in at:", value, constants)
            else:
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
        if isinstance(equals, list | tuple):
            raise ProblemError("equals is one reading; for several, call given once for each")
        found = cls("measurement", formula, equals, std, fixed)
        found.measured(constants)
        return found

    @property
    def constants(self) -> list[str]:
        """Those that it names for its value, its error or its date."""
        return [x for x in (self.equals, self.std, *self.at.values()) if isinstance(x, str)]

    def date(self, constants: Mapping[str, float]) -> dict[str, float]:
        return {name: constants[x] if isinstance(x, str) else x for name, x in self.at.items()}

    def measured(self, constants: Mapping[str, float]) -> tuple[float, float]:
        """The measured value, and the std of its error."""
        date = self.date(constants)
        for x in (x for x in (self.equals, self.std) if isinstance(x, str) and x[:1].isdigit()):
            raise ProblemError(f"write {x!r} as a plain number, in the unit of what was measured")
        value, std = (
            date.get(x, constants[checks.choice("constant", x, constants)])
            if isinstance(x, str)
            else x
            for x in (self.equals, self.std)
        )
        return checks.number("equals", value), checks.positive("the std of a measurement", std)

    def __str__(self) -> str:
        return self.in_words({})

    def in_words(self, units: Mapping[str, str]) -> str:
        """Each number has the unit, if `units` has one, of the name that it is a value of."""

        def amount(x: float | str | None, name: object) -> str:
            return x if isinstance(x, str) else f"{x:.10g} {unit_of(name, units)}".rstrip()

        formula = formula_text(self.formula)
        told = f"likelihood {formula}" if self.kind == "likelihood" else formula
        if self.kind == "measurement":
            value, std = amount(self.equals, self.formula), amount(self.std, self.formula)
            told += f" was measured as {value}, with an error of std {std}"
        return told + "".join(f", at {k} = {amount(x, k)}" for k, x in self.at.items())


class Move(Protocol):
    """A change of some independent normal scores, toward the distribution that observations give them."""

    @property
    def labels(self) -> Sequence[str]: ...

    def of(self, scores: Sequence[Value]) -> tuple[list[Value], Value]:
        """The new scores; and the logarithm of the variables' density there over that of the moved
        points, or 0 if the move settles its observations."""


class Stage(NamedTuple):
    """An ordinary problem that stands for a conditioned one.

    Its scores are moved, which settles some observations exactly. If others are left, Pf is the ratio
    of two stages: that of accepting a point and of its failing, over that of accepting it.
    """

    with_failure: bool = True
    # In the order in which they are applied to standard normal scores.
    moves: tuple[Move, ...] = ()
    # The positions among the `Evidence`'s terms of those that are left.
    left: tuple[int, ...] = ()
    # Whether any of those is more than a condition. There is then the further input `ACCEPTANCE`.
    accepts_by_chance: bool = False
    # The logarithm of the likelihood at which a point is always accepted, and whether none is higher.
    log_ceiling: float = 0.0
    is_proven: bool = True
    # Whether a point above the ceiling gets a weight above 1. Otherwise it is an error.
    weighs_excess: bool = False
    # What the observations make the mean and the std of each score, for sensitivities.
    centres: Mapping[Quantity, tuple[float, float]] = FrozenDict()

    def moved(self, independent: Mapping[str, Level]) -> dict[str, Level]:
        levels, ratio = dict(independent), list[Value]([0.0])
        for move in (move for move in self.moves if move.labels[0] in levels):
            scores, own = move.of([levels[label].z() for label in move.labels])
            levels.update(zip(move.labels, map(Score, scores), strict=True))
            ratio.append(own)
        return {**levels, DENSITY_RATIO: Score(fold("add", ratio))}


# Keys among the levels of a point. No name of a user's has a space in it.
ACCEPTANCE = "acceptance of the evidence"
# Its score is the sum of what the moves gave beside their scores.
DENSITY_RATIO = "logarithm of the ratio of densities"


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
