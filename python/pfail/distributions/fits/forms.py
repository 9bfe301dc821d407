"""Families as a location, a scale and perhaps a shape, of a value or of its logarithm."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...checks import Array
from ...graph.nodes import Value, exp, log
from ..closed import Normal
from ..extreme import GEV, Gumbel, GumbelMin
from ..levels import Level
from ..tabulated import Gamma


class Form:
    """The normal one. `t` is (y - location) / scale, and `shape` is 0 where there is none."""

    # The shapes that the prior allows.
    shapes: tuple[float, float] | None = None

    def log_density(self, t: Array, scale: Any, shape: Any) -> Array:
        """Of t, up to a constant."""
        return -0.5 * t * t

    def tails(self, t: Array, scale: Any, shape: Any) -> tuple[Array, Array]:
        from scipy.special import ndtr

        least = ndtr(-np.abs(t))
        return np.where(t < 0, least, 1 - least), np.where(t < 0, 1 - least, least)

    def quantile(self, level: Level, scale: Value, shape: Value) -> Value:
        return Normal(mean=0, std=1)._quantile(level)

    def graph_tails(self, t: Value, scale: Value, shape: Value) -> tuple[Value, Value]:
        return Normal(mean=0, std=1)._tails(t)

    def graph_log_density(self, t: Value, scale: Value, shape: Value) -> Value:
        return Normal(mean=0, std=1)._log_density(t)


class Extremes(Form):
    """Gumbel's law of the largest values if `side` is -1, and of the smallest if it is 1."""

    def __init__(self, side: float, shapes: tuple[float, float] | None = None) -> None:
        self._side, self.shapes = side, shapes

    def _log_hazard(self, t: Array, shape: Any) -> Array:
        if self.shapes is None:
            return self._side * t
        shape = np.where(np.abs(shape) < 1e-12, 1e-12, shape)
        return np.asarray(-np.log1p(np.maximum(shape * t, -1.0)) / shape)

    def log_density(self, t: Array, scale: Any, shape: Any) -> Array:
        own = self._log_hazard(t, shape)
        return np.asarray(
            np.nan_to_num((1 + shape) * own - np.exp(own), nan=-np.inf, neginf=-np.inf)
        )

    def tails(self, t: Array, scale: Any, shape: Any) -> tuple[Array, Array]:
        hazard = np.exp(self._log_hazard(t, shape))
        short, rest = np.exp(-hazard), -np.expm1(-hazard)
        return (rest, short) if self._side > 0 else (short, rest)

    def _law(self, shape: Value) -> Any:
        if self.shapes is None:
            return (GumbelMin if self._side > 0 else Gumbel)(loc=0, scale=1)
        return GEV(loc=0, scale=1, shape="shape")._bind({"shape": shape})

    def quantile(self, level: Level, scale: Value, shape: Value) -> Value:
        return self._law(shape)._quantile(level)  # type: ignore[no-any-return]

    def graph_tails(self, t: Value, scale: Value, shape: Value) -> tuple[Value, Value]:
        return self._law(shape)._tails(t)  # type: ignore[no-any-return]

    def graph_log_density(self, t: Value, scale: Value, shape: Value) -> Value:
        return self._law(shape)._log_density(t)  # type: ignore[no-any-return]


class LogGamma(Form):
    """The logarithm of a gamma variable. The location is that of its mean, and the scale is its cov."""

    def log_density(self, t: Array, scale: Any, shape: Any) -> Array:
        from scipy.special import gammaln

        k, y = scale**-2.0, t * scale
        # Stirling's series keeps the digits where k is large.
        constant = np.where(
            k > 1e4,
            -0.5 * math.log(2 * math.pi) - 1 / (12 * k),
            (k - 0.5) * np.log(k) - k - gammaln(k),
        )
        return np.asarray(
            np.nan_to_num(constant + k * (y - np.expm1(y)), nan=-np.inf, neginf=-np.inf)
        )

    def tails(self, t: Array, scale: Any, shape: Any) -> tuple[Array, Array]:
        from scipy.special import gammainc, gammaincc

        k = np.broadcast_to(scale**-2.0, t.shape)
        x, is_low, least = k * np.exp(t * scale), t < 0, np.empty(t.shape)
        least[is_low], least[~is_low] = (
            gammainc(k[is_low], x[is_low]),
            gammaincc(k[~is_low], x[~is_low]),
        )
        return np.where(is_low, least, 1 - least), np.where(is_low, 1 - least, least)

    def _law(self, scale: Value) -> Any:
        return Gamma(shape="k", scale="s")._bind(
            {"shape": 1.0 / (scale * scale), "scale": scale * scale}
        )

    def quantile(self, level: Level, scale: Value, shape: Value) -> Value:
        return log(self._law(scale)._quantile(level)) / scale

    def graph_tails(self, t: Value, scale: Value, shape: Value) -> tuple[Value, Value]:
        return self._law(scale)._tails(exp(t * scale))  # type: ignore[no-any-return]

    def graph_log_density(self, t: Value, scale: Value, shape: Value) -> Value:
        from ..tabulated import Scaled

        return Scaled._log_density(self._law(scale), exp(t * scale)) + t * scale + log(scale)
