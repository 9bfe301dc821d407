"""The extreme-value families: Gumbel for maxima and minima, Weibull and Frechet."""

import math
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, apply, divide, exp, expm1, less, log, maximum, power, where
from .family import Family
from .levels import Level
from .library import Elementwise


def _from_exponent(hazard: Value, upper: bool) -> tuple[Value, Value]:
    """The two tails, given minus the logarithm of the upper or the lower one."""
    tail, rest = exp(-hazard), -expm1(-hazard)
    return (rest, tail) if upper else (tail, rest)


class _Gumbel(Family):
    _own = ("loc", "scale")
    _positive = ("scale",)
    _side: ClassVar[float]

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        scale = std * (math.sqrt(6) / math.pi)
        return mean - self._side * np.euler_gamma * scale, scale

    def _own_moments(self) -> tuple[float, float]:
        loc, scale = self._values.values()
        return loc + self._side * np.euler_gamma * scale, scale * math.pi / math.sqrt(6)

    def _own_quantile(self, level: Level) -> Value:
        loc, scale = self._values.values()
        logarithm = level.log_p() if self._side > 0 else level.log_q()
        return log(-logarithm) * (-self._side * scale) + loc

    def _reduced(self, x: Value) -> Value:
        loc, scale = self._values.values()
        return (loc - x) / (self._side * scale)

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return _from_exponent(exp(self._reduced(x)), upper=self._side < 0)

    def _log_tail(self, x: Value, upper: bool) -> Value:
        is_short = upper == (self._side < 0)
        return -exp(self._reduced(x)) if is_short else super()._log_tail(x, upper)

    def _log_density(self, x: Value) -> Value:
        reduced = self._reduced(x)
        return reduced - exp(reduced) - log(self._values["scale"])


class Gumbel(_Gumbel):
    """The Gumbel distribution of largest values: `mean` with `std` or `cov`, or `loc` (the mode)
    and `scale`. F(x) = exp(-exp(-(x - loc) / scale))."""

    _side = 1.0


class GumbelMin(_Gumbel):
    """The Gumbel distribution of smallest values: `mean` with `std` or `cov`, or `loc` (the mode)
    and `scale`. F(x) = 1 - exp(-exp((x - loc) / scale))."""

    _side = -1.0


def _log_spread(t: Array) -> Array:
    """ln(1 + cov^2) of E^t for a unit exponential E; a series avoids cancellation at small t."""
    from scipy.special import gammaln, zeta

    n = np.arange(18, 1, -1)
    series = np.polyval(zeta(n) * (2.0**n - 2) / n, -t) * t * t
    return np.where(np.abs(t) < 0.05, series, gammaln(1 + 2 * t) - 2 * gammaln(1 + t))


def _shapes(cov: Array, side: float) -> Array:
    """Solve for the shape by bisection on the logarithm of t = side / shape."""
    target = np.log1p(cov * cov)
    low, high = (
        np.full_like(target, -60.0),
        np.full_like(target, math.log(100 if side > 0 else 0.5)),
    )
    for _ in range(58):
        middle = 0.5 * (low + high)
        above = _log_spread(side * np.exp(middle)) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(np.isnan(target), np.nan, np.exp(-low))


@lru_cache(maxsize=1024)
def _shape(cov: float, side: float) -> float:
    return float(_shapes(np.array(cov), side))


def _gamma(x: Array) -> Any:
    from scipy.special import gamma

    return gamma(x)


class _PowerLaw(Family):
    """X = loc + scale * E^(side / shape), with E a unit exponential variable."""

    _own = ("shape", "scale")
    _optional: ClassVar[dict[str, float]] = {"loc": 0.0}
    _positive = ("shape", "scale")
    _side: ClassVar[float]

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        excess = mean - self._values["loc"]
        self._require_positive("mean - loc", excess)
        cov = std / excess
        given = self._given.get("cov")
        if isinstance(given, float) and self._values["loc"] == 0:
            cov = given
        if isinstance(cov, Node):
            nodes = Elementwise(_shapes, self._side).of(cov)
            return nodes, excess / Elementwise(_gamma).of(1.0 + self._side / nodes)
        shape = _shape(cov, self._side)
        return shape, excess / math.gamma(1 + self._side / shape)

    def _own_moments(self) -> tuple[float, float]:
        loc, shape, scale = self._values.values()
        t = self._side / shape
        if t <= -1:
            return math.inf, math.inf
        excess = scale * float(_gamma(np.array(1 + t)))
        if t <= -0.5:
            return loc + excess, math.inf
        with np.errstate(over="ignore"):
            return loc + excess, excess * float(np.sqrt(np.expm1(_log_spread(np.array(t)))))

    def _own_quantile(self, level: Level) -> Value:
        loc, shape, scale = self._values.values()
        logarithm = level.log_q() if self._side > 0 else level.log_p()
        return power(apply("abs", logarithm), divide(self._side, shape)) * scale + loc

    def _hazard(self, x: Value) -> Value:
        loc, shape, scale = self._values.values()
        return power(maximum(x - loc, 0.0) / scale, self._side * shape)

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return _from_exponent(self._hazard(x), upper=self._side > 0)

    def _log_tail(self, x: Value, upper: bool) -> Value:
        return -self._hazard(x) if upper == (self._side > 0) else super()._log_tail(x, upper)

    def _log_density(self, x: Value) -> Value:
        loc, shape, scale = self._values.values()
        slope = self._side * shape - 1.0
        inside = log(shape / scale) + log((x - loc) / scale) * slope - self._hazard(x)
        at_loc = log(shape / scale * power(0.0, slope)) if self._side > 0 else -math.inf
        return where(less(loc, x), inside, where(less(x, loc), -math.inf, at_loc))


class Weibull(_PowerLaw):
    """The Weibull distribution of smallest values: `mean` with `std` or `cov`, or `shape` and
    `scale`; either with a lower limit `loc` (0). F(x) = 1 - exp(-((x - loc) / scale)^shape)."""

    _side = 1.0


class Frechet(_PowerLaw):
    """The Frechet distribution of largest values: `mean` with `std` or `cov`, or `shape` and
    `scale`; either with a lower limit `loc` (0). F(x) = exp(-((x - loc) / scale)^-shape)."""

    _side = -1.0
