"""The observations at one point, as graph nodes: their likelihood, and whether to accept the point."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..checks import Array
from ..distributions.library import Elementwise
from ..errors import ProblemError
from ..graph.nodes import Node, Value, apply, at_most, exp, fold, log, maximum, walk, where
from .observations import Stage


class Condition(NamedTuple):
    """It holds where the margin is at most zero."""

    margin: Value


class Chance(NamedTuple):
    """A likelihood that the user wrote."""

    value: Value


class Readings(NamedTuple):
    """The measurements of one quantity at one date. They count as one more exact measurement."""

    value: Value
    measured: list[float]
    stds: list[float]

    @property
    def pooled(self) -> tuple[float, float]:
        """That measurement, and the std of its error."""
        if len(self.stds) == 1:
            return self.measured[0], self.stds[0]
        weights = (min(self.stds) / np.array(self.stds)) ** 2
        mean = float(np.average(self.measured, weights=weights))
        return mean, min(self.stds) / math.sqrt(weights.sum())

    @property
    def error(self) -> Value:
        """In standard deviations."""
        mean, std = self.pooled
        return (self.value - mean) / std

    @property
    def scatter(self) -> float:
        """The chi-square of the readings about their mean."""
        return float(np.square((np.array(self.measured) - self.pooled[0]) / self.stds).sum())

    @property
    def log_constant(self) -> float:
        """Turns exp(-error^2 / 2) into the density of the readings."""
        return -0.5 * self.scatter - float(
            np.log(math.sqrt(2 * math.pi) * np.array(self.stds)).sum()
        )


Term: TypeAlias = Condition | Chance | Readings


class Evidence:
    """Independent terms, whose likelihoods multiply."""

    def __init__(self, terms: Sequence[Term] = ()) -> None:
        self.terms = list(terms)
        self._by_quantity: dict[Hashable, Readings] = {}
        # Each measurement in the order given: its quantity, its value and its std.
        self._in_order: list[tuple[Value, float, float]] = []

    def add_reading(self, quantity: Hashable, value: Value, measured: float, std: float) -> None:
        if quantity not in self._by_quantity:
            self.terms.append(self._by_quantity.setdefault(quantity, Readings(value, [], [])))
        self._by_quantity[quantity].measured.append(measured)
        self._by_quantity[quantity].stds.append(std)
        self._in_order.append((value, measured, std))

    def only(self, positions: Sequence[int]) -> Evidence:
        return Evidence([self.terms[k] for k in positions])

    @property
    def conditions(self) -> list[Value]:
        return [term.margin for term in self.terms if isinstance(term, Condition)]

    @property
    def chances(self) -> list[Value]:
        return [term.value for term in self.terms if isinstance(term, Chance)]

    @property
    def readings(self) -> list[Readings]:
        return [term for term in self.terms if isinstance(term, Readings)]

    @property
    def log_chance(self) -> Value:
        return fold("add", [0.0, *map(_logarithm, self.chances)])

    @property
    def log_likelihood(self) -> Value:
        """Where the conditions hold, and without the readings' constants."""
        errors = (term.error for term in self.readings)
        return self.log_chance - 0.5 * fold("add", [0.0, *(error * error for error in errors)])

    def where_it_holds(self, value: Value) -> Value:
        return fold("mul", [*(at_most(margin, 0.0) for margin in self.conditions), value])

    def plain_likelihood(self) -> Value:
        """As a product, which underflows for many terms. Stored tallies are found by this very graph."""
        chance, misfit = fold("mul", [1.0, *self.chances]), list[Value]([0.0])
        for value, measured, std in self._in_order:
            error = (value - measured) / std
            misfit.append(0.5 * (error * error))
        defined = where(at_most(0.0, chance), chance, math.nan)
        return apply("mul", self.where_it_holds(defined), exp(-fold("add", misfit)))

    def acceptance(self, stage: Stage, log_uniform: Value, log_ratio: Value) -> Acceptance:
        """Given a further uniform number, updating is a reliability problem of its own (Straub, 2011)."""
        margins, excess = self.conditions, list[Value]([0.0])
        share = self.log_likelihood + log_ratio - stage.log_ceiling
        if stage.weighs_excess:
            excess.append(apply("nan_to", share, 0.0))
        elif not stage.is_proven:
            share = _checked(share, stage.log_ceiling)
        if stage.accepts_by_chance:
            margins.append(log_uniform - share)
        return Acceptance(
            fold("max", margins or [-1.0]),
            exp(maximum(*excess)) if stage.weighs_excess else 1.0,
            self.where_it_holds(exp(share)),
        )


class Acceptance(NamedTuple):
    # At most zero where a point is accepted; what it then counts for; and the mean of that.
    margin: Value
    weight: Value
    mean: Value


def _is_positive(value: Value) -> bool:
    if not isinstance(value, Node):
        return value > 0
    return value.op == "exp" or (value.op in ("mul", "div") and all(map(_is_positive, value.args)))


def _logarithm(value: Value) -> Value:
    """Exponentials are undone, so that a likelihood far out in its tail does not underflow."""
    if isinstance(value, Node) and value.op == "exp":
        return value.args[0]
    if (
        isinstance(value, Node)
        and value.op in ("mul", "div")
        and any(map(_is_positive, value.args))
    ):
        return apply("add" if value.op == "mul" else "sub", *map(_logarithm, value.args))
    return log(value)


def _checked(share: Value, log_ceiling: float) -> Value:
    """Above its ceiling a likelihood would be cut short in silence."""
    if any(node.op == "call" for node in walk([share])):
        return Elementwise(_within_ceiling, log_ceiling).of(share)
    return where(at_most(share, 0.0), share, math.nan)


def _within_ceiling(shares: Array, log_ceiling: float) -> Array:
    if len(above := shares[shares > 0]):
        raise ProblemError(
            f"a likelihood gave {np.exp(above.max() + log_ceiling):.3g}. Divide it by its largest value, "
            "which changes no Pf, so that it stays within 1; for a measurement with a normal error, give "
            "equals and std"
        )
    return shares
