"""The normal, lognormal, uniform and exponential families."""

import math
from typing import ClassVar

from ..graph.nodes import Value, at_most, divide, exp, expm1, less, log, log1p, phi, sqrt, where
from ..graph.nodes import maximum as larger
from ..graph.nodes import minimum as smaller
from .family import Family
from .levels import Level, log_phi

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Normal(Family):
    """The normal distribution: `mean` with `std` or `cov`."""

    _own = ("mean", "std")

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        return mean, std

    def _own_moments(self) -> tuple[float, float]:
        return self._values["mean"], self._values["std"]

    def _own_quantile(self, level: Level) -> Value:
        mean, std = self._values.values()
        return level.z() * std + mean

    def _tails(self, x: Value) -> tuple[Value, Value]:
        mean, std = self._values.values()
        z = (x - mean) / std
        return phi(z), phi(-z)

    def _log_tail(self, x: Value, upper: bool) -> Value:
        mean, std = self._values.values()
        return log_phi((mean - x if upper else x - mean) / std)

    def _log_density(self, x: Value) -> Value:
        mean, std = self._values.values()
        z = (x - mean) / std
        return -0.5 * (z * z) - (log(std) + _LOG_ROOT_2PI)


class LogNormal(Family):
    """The lognormal distribution: `mean` with `std` or `cov` of the variable itself, or `mu_log`
    and `sigma_log`, the mean and standard deviation of ln(X - loc). Its lower limit `loc` is 0."""

    _own = ("mu_log", "sigma_log")
    _optional: ClassVar[dict[str, float]] = {"loc": 0.0}
    _positive = ("sigma_log",)

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        excess = mean - self._values["loc"]
        what = "mean - loc" if "loc" in self._given else "the mean of a lognormal variable"
        self._require_positive(what, excess)
        cov = std / excess
        variance = log1p(cov * cov)
        return log(excess) - 0.5 * variance, sqrt(variance)

    def _own_moments(self) -> tuple[float, float]:
        loc, mu, sigma = self._all_values()
        excess = exp(mu + 0.5 * sigma * sigma)
        return loc + excess, excess * sqrt(expm1(sigma * sigma))  # type: ignore[return-value]

    def _own_quantile(self, level: Level) -> Value:
        loc, mu, sigma = self._all_values()
        return exp(level.z() * sigma + mu) + loc

    def _tails(self, x: Value) -> tuple[Value, Value]:
        loc, mu, sigma = self._all_values()
        z = (log(larger(x - loc, 0.0)) - mu) / sigma
        return phi(z), phi(-z)

    def _log_density(self, x: Value) -> Value:
        loc, mu, sigma = self._all_values()
        logarithm = log(x - loc)
        z = (logarithm - mu) / sigma
        inside = -0.5 * (z * z) - logarithm - (log(sigma) + _LOG_ROOT_2PI)
        return where(less(loc, x), inside, -math.inf)


class Uniform(Family):
    """The uniform distribution: `low` and `high`, or `mean` with `std` or `cov`."""

    _own = ("low", "high")

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        return mean - math.sqrt(3) * std, mean + math.sqrt(3) * std

    def _check(self) -> None:
        self._require_positive("high - low", self._values["high"] - self._values["low"])

    def _own_moments(self) -> tuple[float, float]:
        low, high = self._values.values()
        return 0.5 * (low + high), (high - low) / math.sqrt(12)

    def _own_quantile(self, level: Level) -> Value:
        low, high = self._values.values()
        # Measuring from the end nearer zero keeps small values accurate.
        if isinstance(low, float) and isinstance(high, float) and abs(high) < abs(low):
            return high - level.q() * (high - low)
        return level.p() * (high - low) + low

    def _tails(self, x: Value) -> tuple[Value, Value]:
        low, high = self._values.values()
        inside = smaller(larger(x, low), high)
        return (inside - low) / (high - low), (high - inside) / (high - low)

    def _log_density(self, x: Value) -> Value:
        low, high = self._values.values()
        return where(at_most(low, x) * at_most(x, high), -log(high - low), -math.inf)


class Exponential(Family):
    """The exponential distribution above a lower limit `loc` (0): `mean`, or `rate` = 1 / (mean - loc)."""

    _own = ("rate",)
    _optional: ClassVar[dict[str, float]] = {"loc": 0.0}
    _positive = ("rate",)
    _by_moments = ("mean",)

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        return (divide(1.0, std),)

    def _own_moments(self) -> tuple[float, float]:
        loc, rate = self._all_values()
        return loc + 1 / rate, 1 / rate

    def _own_quantile(self, level: Level) -> Value:
        loc, rate = self._all_values()
        return level.log_q() * divide(-1.0, rate) + loc

    def _tails(self, x: Value) -> tuple[Value, Value]:
        loc, rate = self._all_values()
        exponent = larger(x - loc, 0.0) * -rate
        return -expm1(exponent), exp(exponent)

    def _log_density(self, x: Value) -> Value:
        loc, rate = self._all_values()
        return where(at_most(loc, x), log(rate) - (x - loc) * rate, -math.inf)
