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


class GEV(Family):
    """The generalised extreme value distribution of largest values: `mean` with `std` or `cov`, or `loc` and
    `scale`; either with a `shape` (0). F(x) = exp(-(1 + shape (x - loc) / scale)^(-1 / shape)).

    A positive shape gives a long upper tail, a negative one an upper limit, and 0 is Gumbel's distribution.
    SciPy's `genextreme` has the opposite sign.
    """

    _own = ("loc", "scale")
    _optional: ClassVar[dict[str, float]] = {"shape": 0.0}
    _positive = ("scale",)

    @property
    def _shape(self) -> Value:
        """Never quite 0, so that one formula serves."""
        shape = self._values["shape"]
        return where(less(apply("abs", shape), 1e-30), 1e-30, shape)

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        self._require_positive("0.5 - shape", 0.5 - self._values["shape"])
        offset, spread = (Elementwise(_gev_moment, k).of(self._shape) for k in (0, 1))
        return mean - std / spread * offset, std / spread

    def _own_moments(self) -> tuple[float, float]:
        offset, spread = (float(_gev_moment(np.array([self._shape]), k)[0]) for k in (0, 1))
        return self._values["loc"] + self._values["scale"] * offset, self._values["scale"] * spread

    def _own_quantile(self, level: Level) -> Value:
        shape = self._shape
        return (
            expm1(log(-level.log_p()) * -shape) * (self._values["scale"] / shape)
            + self._values["loc"]
        )

    def _log_hazard(self, x: Value) -> Value:
        reduced = (x - self._values["loc"]) / self._values["scale"]
        return apply("log1p", maximum(reduced * self._shape, -1.0)) / -self._shape

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return _from_exponent(exp(self._log_hazard(x)), upper=False)

    def _log_density(self, x: Value) -> Value:
        own = self._log_hazard(x)
        inside = own * (self._shape + 1.0) - exp(own) - log(self._values["scale"])
        return where(less(apply("abs", own), math.inf), inside, -math.inf)


def _gev_moment(shape: Array, which: int) -> Array:
    """The mean (0) or the std (1) with a location of 0 and a scale of 1."""
    from scipy.special import gammaln

    with np.errstate(all="ignore"):
        series = shape * (np.euler_gamma + shape * math.pi**2 / 12)
        logarithm = np.where(np.abs(shape) < 1e-5, series, gammaln(1 - shape))
        if which:
            return np.where(
                shape < 0.5,
                np.exp(logarithm) * np.sqrt(np.expm1(_log_spread(-shape))) / np.abs(shape),
                np.inf,
            )
        return np.where(shape < 1, np.expm1(logarithm) / shape, np.inf)
