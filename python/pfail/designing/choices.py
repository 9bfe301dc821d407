"""What may be chosen, what it costs, and the plain constraints on it.

The search sees a design as a point of the unit cube, with one axis for each design variable.
"""

from __future__ import annotations

import copy
import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import ProblemError, listed, place, shown
from ..formulas.text import Text
from ..problem.description import Description

# A range whose ends differ by more than this factor is searched in its logarithm.
_WIDE = 30.0
_MOST_VARIABLES, _MOST_VALUES, _MOST_SHOWN = 50, 100_000, 30
# The sign that makes each comparison's left side minus its right side a slack.
_SIGNS = {"<=": (-1,), "<": (-1,), ">=": (1,), ">": (1,), "==": (1, -1)}
# As a share of a constraint's usual size: what rounding may take from it.
_ROUNDING = 1e-11


class Axis:
    """A range, or the only `values` that are allowed."""

    def __init__(self, given: object) -> None:
        self.values: list[float] | None = None
        self.low: float
        self.high: float
        if isinstance(given, tuple):
            ends = checks.numbers("a range", given)
            if len(ends) != 2 or not ends[0] < ends[1]:
                raise ProblemError(
                    f"a tuple is a range (low, high), got {shown(given)}; use a list for single values"
                )
            self.low, self.high = ends.tolist()
        elif isinstance(given, list | range | np.ndarray) and len(given):
            numbers = checks.numbers("the allowed values", given, most=_MOST_VALUES).tolist()
            is_whole = all(hasattr(x, "__index__") for x in given)
            self.values = sorted({int(x) if is_whole else x for x in numbers})
            self.low, self.high = self.values[0], self.values[-1]
        else:
            raise ProblemError(
                f"expected a range such as (5, 15) or a list such as [15, 20, 25], got {shown(given)}"
            )
        self._is_wide = self.values is None and 0 < self.low < self.high / _WIDE
        # Where its values lie on the axis.
        self.levels = (np.array(self.values or []) - self.low) / (self.high - self.low or 1.0)
        self._at_level = dict(zip(self.levels.tolist(), self.values or [], strict=True))

    def as_given(self) -> object:
        return self.values or (self.low, self.high)

    def __str__(self) -> str:
        if self.values is None:
            return f"anything from {self.low:g} to {self.high:g}"
        if len(self.values) > _MOST_SHOWN:
            return f"one of {len(self.values):,} values from {self.low:g} to {self.high:g}"
        return ", ".join(f"{x:g}" for x in self.values)

    def value(self, u: float) -> float:
        if u in self._at_level:
            return self._at_level[u]
        if not 0 < u < 1:
            return self.low if u <= 0 else self.high
        if self._is_wide:
            return self.low * math.exp(u * math.log(self.high / self.low))
        return self.low + u * (self.high - self.low)


def _alias(key: str) -> str:
    return key.replace(".", "_")


class Choices:
    def __init__(
        self, problem: Description, design: object, cost: object, constraints: object
    ) -> None:
        if not isinstance(design, Mapping) or not 0 < len(design) <= _MOST_VARIABLES:
            raise ProblemError(
                f"design must name 1 to {_MOST_VARIABLES} things to choose, as in "
                f"{{'b': (5, 15), 'h': [15, 20, 25]}}; got {shown(design)}"
            )
        self._problem, self.keys, self.axes = problem, list[str](design), list[Axis]()
        for key, given in design.items():
            if key not in problem.changeable():
                raise problem.unknown_key("design variable", key)
            with place(f"design variable {key!r}"):
                if key in problem.outline.sizes:
                    raise ProblemError(
                        "it is a list; choose its elements as constants of their own"
                    )
                self.axes.append(Axis(given))
        self.is_listed = np.array([axis.values is not None for axis in self.axes])
        self._needed: set[str] = set()
        self._texts: list[Text] = []
        with place("cost"):
            self._cost = (
                self._formula(cost).build if isinstance(cost, str) else self._function(cost)
            )
        rules = [constraints] if isinstance(constraints, str) else constraints or []
        if not isinstance(rules, Sequence):
            raise ProblemError(
                f"constraints must be a list such as ['h <= 4 * b'], got {shown(rules)}"
            )
        self._rules = [part for rule in rules for part in self._rule(rule)]
        self._definitions = [
            (name, formula)
            for name in problem.outline.in_order(problem.outline.upstream(self._needed))
            if isinstance(formula := problem.outline.definitions.get(name), Text)
        ]
        self.must_be_listed = np.array([self._has_no_between(key) for key in self.keys])
        for key in np.array(self.keys)[self.must_be_listed & ~self.is_listed]:
            raise ProblemError(
                f"{key} picks an element of a list, so give it a list of whole numbers"
            )
        self._scales = np.ones(len(self._rules) + 1)

    def _formula(self, text: str) -> Text:
        outline = self._problem.outline
        dotted = [key for key in self.keys if "." in key]
        for key in dotted:
            if _alias(key) in outline.inputs:
                raise ProblemError(f"{key!r} cannot be told from {_alias(key)!r}; rename that")
            text = re.sub(rf"(?<![\w.]){re.escape(key)}\b", _alias(key), text)
        found = Text(text, [*outline.inputs, *map(_alias, self.keys)])
        if random := [n for n in found.names if n in outline.inputs and n not in outline.static]:
            raise ProblemError(
                f"it may read only the design and the constants, and not {listed(random)}"
            )
        if found.size(outline.sizes):
            raise ProblemError("it is an array, but must be one value")
        if outline.conversion:
            outline.conversion.apply_aliased(found, {_alias(key): key for key in dotted})
        self._needed.update(found.names)
        self._texts.append(found)
        return found

    def _function(self, given: object) -> Callable[[Mapping[str, Any]], Any]:
        if not callable(given):
            raise ProblemError(f"expected a formula or a function, got {shown(given)}")
        known = [*self._problem.constants, *self.keys]
        own = inspect.signature(given).parameters.values()
        if any(p.kind is p.VAR_KEYWORD for p in own):
            names = [*known, *(p.name for p in own if p.name in map(_alias, known))]
            return lambda values: given(**{name: values[name] for name in names})
        names = [p.name for p in own if p.name in map(_alias, known)]
        missing = [p.name for p in own if p.name not in names and p.default is p.empty]
        if len(own) == len(missing) == 1:
            return lambda values: given({name: values[name] for name in known})
        if missing:
            raise ProblemError(
                f"its arguments {listed(missing)} are not among {listed(map(_alias, known))}"
            )
        return lambda values: given(**{name: values[name] for name in names})

    def _rule(self, rule: object) -> list[tuple[str, Text, int, str]]:
        with place(f"constraint {shown(rule)}"):
            text = self._formula(rule) if isinstance(rule, str) else None
            if text is None or not text.is_comparison or text.steps[-1].item not in _SIGNS:
                raise ProblemError("it must be a comparison, such as 'h <= 4 * b'")
        difference, operator = copy.copy(text), str(text.steps[-1].item)
        difference.steps = [*text.steps[:-1], text.steps[-1]._replace(item="-")]
        return [(str(rule), difference, sign, operator) for sign in _SIGNS[operator]]

    def _has_no_between(self, key: str) -> bool:
        """Whether it is an index, or a whole number that a Python function may count with."""
        outline, values = self._problem.outline, self.axes[self.keys.index(key)].values
        formulas = [*outline.modes.values(), *outline.definitions.values(), *self._texts]
        formulas += [text for own in outline.parameters.values() for text in own.values()]
        steps = (step for f in formulas if isinstance(f, Text) for step in f.steps)
        is_counted = (
            any(key in f.names for f in outline.functions) and type((values or [0.0])[0]) is int
        )
        return is_counted or any(step.arity and step.item == f"[{key}]" for step in steps)

    def values(self, u: Array) -> dict[str, float]:
        return {
            key: axis.value(x)
            for key, axis, x in zip(self.keys, self.axes, u.tolist(), strict=True)
        }

    def snapped(self, points: Array, which: Array) -> Array:
        """With the nearest allowed value on these axes."""
        found = points.copy()
        for k in np.flatnonzero(which):
            levels = self.axes[k].levels
            found[..., k] = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, points[..., k])]
        return found

    def _row(self, u: Array) -> list[float]:
        own = self.values(u)
        values: dict[str, Any] = {**self._problem.constants, **own}
        values.update({_alias(key): x for key, x in own.items()})
        for name, text in self._definitions:
            values[name] = text.build(values)
        cost = self._cost(values)
        if type(cost) is not float:
            cost = checks.number("the cost", cost, finite=False)
        return [cost, *(sign * text.build(values) for _, text, sign, _ in self._rules)]

    def cost(self, u: Array) -> float:
        return self._row(u)[0]

    def scale_to(self, points: Array) -> None:
        rows = np.abs([self._row(u) for u in points]).T
        if not np.isfinite(rows[0]).any():
            raise ProblemError(
                f"the cost is not a number at {self.values(points[0])}, or any other design"
            )
        self._scales = np.array(
            [np.median(own[np.isfinite(own)].tolist() or [0]) or 1.0 for own in rows]
        )

    def table(self, points: Array) -> tuple[Array, Array]:
        """The costs, and for each constraint a slack that is negative where it is broken. Both are near 1
        in size."""
        rows = np.array([self._row(u) for u in points]).reshape(len(points), -1) / self._scales
        allowance = [_ROUNDING * (1 if "=" in rule[3] else -1) for rule in self._rules]
        slacks = np.nan_to_num(rows[:, 1:] + allowance, nan=-1e3, posinf=1e3, neginf=-1e3)
        return np.nan_to_num(rows[:, 0], nan=1e9, posinf=1e9, neginf=-1e9), slacks

    @property
    def are_equalities(self) -> Array:
        return np.array([rule[3] == "==" for rule in self._rules], dtype=float)

    def broken(self, u: Array) -> list[str]:
        slacks = self.table(u[None])[1][0] + 1e-7 * self.are_equalities
        return [
            *dict.fromkeys(rule[0] for rule, x in zip(self._rules, slacks, strict=True) if x < 0)
        ]
