"""A distribution that is known at some points, with a smooth curve through their normal scores."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import ProblemError
from ...graph.nodes import Value
from .. import tables
from ..base import Distribution
from ..derived import moments_by_quadrature
from ..levels import Level, Score
from ..library import Elementwise

NO_PARAMETERS = "a fitted distribution has no parameters to change; fit it again"
# The curve is known to this score, in steps of about this size.
_REACH, _STEP, _ROUNDS = 8.6, 0.12, 9


class Curve(Distribution):
    """`freedom` is the order from which on its moments do not exist."""

    def __init__(self, z: Array, x: Array, freedom: float = math.inf) -> None:
        self._z, self._x, self._freedom = z, x, freedom

    @classmethod
    def of(cls, tails: Callable[[Array], Array], freedom: float) -> Curve:
        """For a variable of about the size 1."""
        from scipy.special import ndtri

        def scores(u: Array) -> Array:
            below, above = np.minimum(tails(np.sinh(u)), 1.0)
            return np.asarray(
                np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -40, 40)
            )

        z = scores(u := np.sinh(np.linspace(-4.6, 4.6, 41)))
        for _ in range(_ROUNDS):
            wide = (np.diff(z) > 1.4 * _STEP) & (z[1:] > -_REACH) & (z[:-1] < _REACH)
            if not len(new := (u[1:] + u[:-1])[wide] / 2):
                break
            order = np.argsort(u := np.append(u, new))
            u, z = u[order], np.append(z, scores(new))[order]
        kept = (np.abs(z) < _REACH + 1) & np.append(
            True, z[1:] > np.maximum.accumulate(z)[:-1] + 1e-6
        )
        return cls(z[kept], np.sinh(u[kept]), freedom)

    @cached_property
    def _table(self) -> tables.Table:
        """Cubic pieces of the value, on a finer grid than the points. It goes on straight beyond them."""
        from scipy.interpolate import CubicHermiteSpline

        z = np.linspace(self._z[0], self._z[-1], 1200)
        u, slopes = self._spline(z), self._spline(z, 1)
        x, slopes = np.sinh(u), np.maximum(slopes, 1e-12) * np.cosh(u)
        beyond = np.array([-40 - z[0], 40 - z[-1]]) * slopes[[0, -1]] + x[[0, -1]]
        z, x, slopes = (
            np.r_[-40, z, 40],
            np.r_[beyond[0], x, beyond[1]],
            np.r_[slopes[0], slopes, slopes[-1]],
        )
        self._pieces = pieces = CubicHermiteSpline(z, x, slopes)
        middles, halves = (z[1:] + z[:-1]) / 2, np.diff(z) / 2
        rows = np.column_stack(
            [pieces(middles, k) * halves**k / math.factorial(k) for k in range(4)]
        )
        return tables.Table(z, rows, (-math.inf, math.inf), (-math.inf, math.inf))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        smooth = CubicSpline(self._z, u := np.arcsinh(self._x))
        is_rising = (smooth(np.linspace(self._z[0], self._z[-1], 5000), 1) > 0).all()
        return smooth if is_rising else PchipInterpolator(self._z, u)

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("_z", "_x", "_freedom")}

    def _score(self, x: Array) -> Array:
        edges = self._table.parts[0]
        z = np.interp(x, self._pieces(edges), edges)
        for _ in range(3):
            z = np.clip(z - (self._pieces(z) - x) / self._pieces(z, 1), -40, 40)
        return np.asarray(z)

    def _logarithm(self, x: Array) -> Array:
        z = self._score(x)
        return np.asarray(-0.5 * (z * z + math.log(2 * math.pi)) - np.log(self._pieces(z, 1)))

    def _quantile(self, level: Level) -> Value:
        return self._table.at(level.z())

    def _tails(self, x: Value) -> tuple[Value, Value]:
        level = Score(Elementwise(self._score).of(x))
        return level.p(), level.q()

    def _log_density(self, x: Value) -> Value:
        return Elementwise(self._logarithm).of(x)

    def _moments(self) -> tuple[float, float]:
        mean, std, _ = moments_by_quadrature(self)
        return mean if self._freedom > 1 else math.inf, std if self._freedom > 2 else math.inf

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError(NO_PARAMETERS)
