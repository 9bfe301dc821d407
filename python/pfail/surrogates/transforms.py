"""Scales on which a model's inputs and outputs may be simpler functions of each other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..graph.nodes import Value, apply, exp, log, maximum

# A logarithm holds its value below this share of the least input seen.
_LOWEST = 1e-3


@dataclass(frozen=True)
class InputScale:
    """Standardises the inputs that vary, after taking the logarithm of those that have a `floor`."""

    kept: Sequence[int]
    floors: Sequence[float]
    centres: Sequence[float]
    spreads: Sequence[float]

    @classmethod
    def of(cls, x: Array, logarithmic: Sequence[bool]) -> InputScale:
        kept = np.flatnonzero(np.ptp(x, axis=0) > 0).tolist()
        floors = [max(_LOWEST * x[:, k].min(), 0.0) * logarithmic[k] for k in kept]
        values = cls(kept, floors, [0.0] * len(kept), [1.0] * len(kept)).of_points(x)
        return cls(kept, floors, values.mean(axis=0).tolist(), values.std(axis=0).tolist())

    def of_points(self, x: Array) -> Array:
        x, logged = x[:, self.kept], np.flatnonzero(self.floors)
        x[:, logged] = np.log(np.maximum(x[:, logged], np.array(self.floors)[logged]))
        return np.asarray((x - self.centres) / self.spreads)

    def of_nodes(self, x: Sequence[Value]) -> list[Value]:
        rows = zip(self.kept, self.floors, self.centres, self.spreads, strict=True)
        return [
            ((log(maximum(x[k], floor)) if floor else x[k]) - centre) / spread
            for k, floor, centre, spread in rows
        ]


@dataclass(frozen=True)
class OutputScale:
    """The output as it is. Subclasses transform it."""

    description = "as it is"

    def forward(self, y: Array, x: Array) -> tuple[Array, Array]:
        """The transformed values, and their slopes by the output."""
        return y, np.ones_like(y)

    def back(self, value: Value, x: Sequence[Value]) -> Value:
        return value


@dataclass(frozen=True)
class Compressed(OutputScale):
    """Linear within `width` of `centre` and logarithmic beyond, for values that span decades."""

    centre: float
    width: float
    description = "with its extreme values compressed"

    def forward(self, y: Array, x: Array) -> tuple[Array, Array]:
        return np.arcsinh((y - self.centre) / self.width), 1 / np.hypot(y - self.centre, self.width)

    def back(self, value: Value, x: Sequence[Value]) -> Value:
        return apply("sinh", value) * self.width + self.centre


@dataclass(frozen=True)
class Logarithm(OutputScale):
    """Of an output that keeps its sign."""

    sign: float
    description = "as its logarithm"

    def forward(self, y: Array, x: Array) -> tuple[Array, Array]:
        return np.log(self.sign * y), 1 / np.abs(y)

    def back(self, value: Value, x: Sequence[Value]) -> Value:
        return exp(value) * self.sign


@dataclass(frozen=True)
class Demand(OutputScale):
    """The logarithm of the demand in a margin `capacity - demand`. The capacity is `factor` times
    one of the inputs, or `factor` alone."""

    factor: float
    input: int | None
    description = "as a capacity less a demand, whose logarithm is learnt"

    def forward(self, y: Array, x: Array) -> tuple[Array, Array]:
        demand = self.factor * (1.0 if self.input is None else x[:, self.input]) - y
        return np.log(demand), 1 / demand

    def back(self, value: Value, x: Sequence[Value]) -> Value:
        return (1.0 if self.input is None else x[self.input]) * self.factor - exp(value)


def output_scales(
    y: Array, x: Array, positive: Sequence[bool], is_margin: bool, failure_seen: bool
) -> Iterator[list[OutputScale]]:
    """The scales that suit these values, in families.

    A logarithm puts a bound on the output. It is offered only where that cannot hide failure.
    """
    yield [OutputScale()]
    crosses_zero = is_margin or y.min() < 0 < y.max()
    centre = 0.0 if crosses_zero else float(np.median(y))
    if typical := float(np.median(np.abs(y - centre)) or np.ptp(y)):
        widths = np.geomspace(typical / 3, max(np.ptp(y), typical), 8)
        yield [Compressed(centre, width) for width in widths.tolist()]
    if failure_seen and not crosses_zero and y.all():
        yield [Logarithm(float(np.sign(y[0])))]
    capacities = [k for k, is_positive in enumerate(positive) if is_positive and x[:, k].min() > 0]
    demands: list[OutputScale] = []
    for k in (None, *capacities) if crosses_zero else ():
        shares = y if k is None else y / x[:, k]
        top, span = float(shares.max()), float(shares.max() - np.quantile(shares, 0.3))
        factors = top + span * np.geomspace(3e-3, 3, 16)
        # A margin is most often written with a factor of one.
        factors = np.append(factors, [1.0] if top < 1 else [])
        demands += [Demand(factor, k) for factor in factors.tolist() if factor > top]
    if demands:
        yield demands
