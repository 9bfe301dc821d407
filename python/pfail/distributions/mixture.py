"""A mixture of distributions and point masses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..errors import ProblemError, place, shown
from ..graph.nodes import (
    Value,
    apply,
    at_most,
    column,
    exp,
    fold,
    less,
    log,
    maximum,
    minimum,
    where,
)
from ..graph.program import Program
from . import tables
from .base import Distribution
from .inversion import bisect
from .levels import Level, Score, Tails
from .library import Elementwise
from .shaped import single_law

_MOST_POINT_MASSES = 200
# Weights that were typed to a few digits, such as three thirds, add up to 1 within this.
_ROUNDING = 1e-6


class Mixture(Distribution):
    """Each part is drawn with its weight: `Mixture([(0.02, impact), (0.98, 0.0)])` is a load that
    comes in one year of fifty. The weights add up to 1, and a number is a point mass.

    Examples:
        >>> pfail.Mixture([(0.25, pfail.Normal(mean=400, std=50)), (0.75, 0.0)]).mean
        100.0
    """

    def __init__(self, parts: Iterable[tuple[float, Any]]) -> None:
        listed = list(parts) if isinstance(parts, Iterable) else []
        if not listed or not all(isinstance(p, tuple | list) and len(p) == 2 for p in listed):
            raise ProblemError(
                f"a Mixture needs (weight, distribution or number) pairs, got {shown(parts)}"
            )
        self._parts: list[tuple[float, Distribution | float]] = []
        for count, (weight, part) in enumerate(listed, 1):
            with place(f"part {count} of the mixture"):
                if (weight := checks.number("its weight", weight)) < 0:
                    raise ProblemError(f"its weight cannot be negative, got {weight:g}")
                own = (
                    checks.number("its value", part)
                    if isinstance(part, Real)
                    else single_law(part, "a Mixture")
                )
                if isinstance(own, Distribution) and own._expressions():
                    raise ProblemError("its parameters must be numbers, not formulas")
                self._parts += [(weight, own)] if weight else []
        if abs((total := math.fsum(weight for weight, _ in self._parts)) - 1) > _ROUNDING:
            raise ProblemError(f"the weights of a mixture must add up to 1, got {total:.9g}")
        masses: dict[float, float] = {}
        self._smooth: list[tuple[float, Distribution]] = []
        for weight, own in self._flattened(1 / total):
            if isinstance(own, Distribution):
                self._smooth.append((weight, own))
            else:
                masses[own] = masses.get(own, 0.0) + weight
        self._masses, self._discrete = sorted(masses.items()), bool(masses)
        if self._smooth and len(masses) > _MOST_POINT_MASSES:
            raise ProblemError(
                f"beside a continuous part, a mixture can have {_MOST_POINT_MASSES} point masses"
            )

    def _flattened(self, share: float) -> Iterator[tuple[float, Distribution | float]]:
        for weight, own in self._parts:
            if isinstance(own, Mixture):
                yield from own._flattened(share * weight / math.fsum(w for w, _ in own._parts))
            elif isinstance(own, Distribution) and own._discrete:
                if (atoms := own._atoms()) is None:
                    raise ProblemError(
                        f"{own!r} is partly discrete or has too many values, so it cannot "
                        "be part of a mixture"
                    )
                yield from ((share * weight * p, x) for x, p in np.transpose(atoms).tolist() if p)
            else:
                yield share * weight, own

    def _tails(self, x: Value) -> tuple[Value, Value]:
        if not self._smooth:
            return Elementwise(self._steps_at, 0).of(x), Elementwise(self._steps_at, 1).of(x)
        parts = [(weight, law._tails(x)) for weight, law in self._smooth]
        parts += [(weight, (at_most(value, x), less(x, value))) for value, weight in self._masses]
        return _weighted(parts, 1.0)

    def _steps_at(self, x: Array, side: int) -> Array:
        values, weights = np.transpose(self._masses)
        sums = (
            np.append(np.cumsum(weights[::-1])[::-1], 0) if side else np.append(0, weights.cumsum())
        )
        return np.where(np.isnan(x), x, np.minimum(sums[np.searchsorted(values, x, "right")], 1))

    def _log_density(self, x: Value) -> Value:
        smooth = [exp(law._log_density(x)) * weight for weight, law in self._smooth]
        mass = fold(
            "add", [0.0, *(apply("eq", x, value) * weight for value, weight in self._masses)]
        )
        return log(where(mass, mass, fold("add", [0.0, *smooth])))

    def _quantile(self, level: Level) -> Value:
        if not self._smooth:
            return self._table_of_steps.at(level.z())
        if not self._masses:
            return self._blend.quantile(level)
        # Between two point masses the continuous parts have the level, less the masses on either side.
        whole, z, edges = math.fsum(weight for weight, _ in self._smooth), level.z(), self._edges
        weights = [weight for _, weight in self._masses]
        stretches = [k for k in range(len(weights) + 1) if edges[2 * k] < edges[2 * k + 1]]
        tails: list[Value] = []
        for k in stretches:
            below, above = math.fsum(weights[:k]), math.fsum(weights[k:])
            p, q = (level.p() - below) / whole, (level.q() - above) / whole
            p, q = (1.0 - q, q) if below > 0.5 else (p, 1.0 - p) if above > 0.5 else (p, q)
            own = [maximum(p, 1e-17) if below else p, maximum(q, 1e-17) if above else q]
            later = less(edges[2 * k], z)
            tails = (
                [where(later, new, old) for new, old in zip(own, tails, strict=True)]
                if tails
                else own
            )
        value = self._blend.quantile(Tails(*(minimum(tail, 1.0) for tail in tails)))
        for k, (mass, _) in enumerate(self._masses):
            low, high = edges[2 * k + 1], edges[2 * k + 2]
            inside = (less(low, z) if low > -math.inf else 1.0) * (
                at_most(z, high) if high < math.inf else 1.0
            )
            value = where(inside, mass, value)
        return value

    @cached_property
    def _edges(self) -> list[float]:
        """The normal scores at which each point mass starts and ends, between the two infinities."""
        edges = [-math.inf]
        for value, _ in self._masses:
            before = [(w, law._tails(value)) for w, law in self._smooth]
            for test in (float.__lt__, float.__le__):
                own = [
                    (w, (float(test(x, value)), float(not test(x, value)))) for x, w in self._masses
                ]
                edges.append(_core.scalar("probit_pair", *_weighted([*before, *own], 1.0)))  # type: ignore[arg-type]
        return [*edges, math.inf]

    @cached_property
    def _blend(self) -> _Blend:
        return _Blend(self._smooth)

    @cached_property
    def _table_of_steps(self) -> tables.Table:
        values, weights = np.transpose(self._masses)
        return tables.steps(values, weights, (float(values[0]), float(values[-1])))

    def _atoms(self) -> tuple[Array, Array] | None:
        values, weights = np.reshape(self._masses, (-1, 2)).T
        return None if self._smooth else (values, weights)

    def _moments(self) -> tuple[float, float]:
        parts = [(w, *law._moments()) for w, law in self._smooth] + [
            (w, x, 0.0) for x, w in self._masses
        ]
        mean = sum(w * centre for w, centre, _ in parts)
        variance = sum(w * (std * std + (centre - mean) ** 2) for w, centre, std in parts)
        return mean, math.sqrt(variance) if math.isfinite(mean) else math.inf

    def _cautions(self) -> tuple[str, ...]:
        return tuple(sentence for _, law in self._smooth for sentence in law._cautions())

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError("a mixture has no parameters to change")

    def _identity(self) -> str:
        return f"Mixture({self._masses}, {[(w, law._identity()) for w, law in self._smooth]})"

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if k not in ("_blend", "_table_of_steps")}

    def __repr__(self) -> str:
        return f"Mixture({self._parts!r})"


def _weighted(
    parts: Sequence[tuple[float, tuple[Value, Value]]], whole: float
) -> tuple[Value, Value]:
    below, above = (fold("add", (tails[k] * (w / whole) for w, tails in parts)) for k in range(2))
    return minimum(below, 1.0), minimum(above, 1.0)


class _Blend:
    """The continuous parts together. Their quantile lies between the parts' own."""

    def __init__(self, parts: Sequence[tuple[float, Distribution]]) -> None:
        self._laws, whole = [law for _, law in parts], math.fsum(weight for weight, _ in parts)
        self._tails = Program.keeping(
            _weighted([(w, law._tails(column(0))) for w, law in parts], whole)
        )
        self._own = Program.keeping(law._quantile(Score(column(0))) for law in self._laws)

    def _at_scores(self, z: Array) -> Array:
        from scipy.special import ndtr

        ends = self._own.evaluate([z])
        return bisect(
            lambda x: self._tails.evaluate([x]), ndtr(z), ndtr(-z), ends.min(0), ends.max(0)
        )

    @cached_property
    def _table(self) -> tables.Table | None:
        ends = np.array([law.ppf([0.0, 1.0]) for law in self._laws])
        support = float(ends.min()), float(ends.max())
        with np.errstate(all="ignore"):
            return tables.tabulate(self._at_scores, support, tables.FULL_REACH, 4e-16)

    def quantile(self, level: Level) -> Value:
        if len(self._laws) == 1:
            return self._laws[0]._quantile(level)
        return (
            self._table.at(level.z()) if self._table else Elementwise(self._at_scores).of(level.z())
        )
