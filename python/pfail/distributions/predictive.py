"""The distribution of one more specimen, given a small sample and the prior 1 / scale.

For a location-scale family this is exact: over repeated samples, a new value falls below the
predictive p-quantile with probability p.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..checks import Array
from ..errors import ProblemError
from ..graph.nodes import Value, exp, less, log, maximum, minimum, where
from . import tables
from .base import Distribution
from .derived import moments_by_quadrature
from .fits.curve import NO_PARAMETERS
from .inversion import bisect
from .levels import Level
from .library import Elementwise

# A logarithm is held within this, so that a formula can still square the value.
LARGEST_LOGARITHM = 300.0


class SmallestValues(Distribution):
    """The predictive law of Gumbel's distribution of smallest values, from standardised data.

    The location is integrated out exactly, and the scale by the trapezoid rule in its logarithm.
    Given the scale s, P[Y > y] = (1 + e^(y / s) / sum(e^(y_i / s)))^-n.
    """

    def __init__(self, data: Array, scale: float | None) -> None:
        from scipy.special import logsumexp

        self._count = n = len(data)
        step, reach = min(0.25, 0.7 / math.sqrt(n)), 14 / math.sqrt(n)
        logs = np.arange(-min(reach, 6.0), reach + 70 / max(n - 1, 1), step)
        self._scales = np.exp(logs) if scale is None else np.array([scale])
        self._sums = logsumexp(data / self._scales[:, None], axis=1)
        weights = data.sum() / self._scales - n * self._sums - (n - 1) * np.log(self._scales)
        self._weights = np.exp(weights - logsumexp(weights))

    def _both_tails(self, y: Array) -> Array:
        exponent = -self._count * np.logaddexp(0.0, y[:, None] / self._scales - self._sums)
        return np.array([-np.expm1(exponent) @ self._weights, np.exp(exponent) @ self._weights])

    def _tail(self, y: Array, side: int) -> Array:
        return np.asarray(np.minimum(self._both_tails(y)[side], 1.0))

    def _density(self, y: Array) -> Array:
        t = y[:, None] / self._scales - self._sums
        terms = np.exp(t - (self._count + 1) * np.logaddexp(0.0, t)) * self._count / self._scales
        return np.asarray(terms @ self._weights)

    def _exactly(self, z: Array) -> Array:
        from scipy.special import ndtr

        far = np.full_like(z, 1e200)
        return bisect(self._both_tails, ndtr(z), ndtr(-z), -far, far)

    @cached_property
    def _table(self) -> tables.Table | None:
        with np.errstate(all="ignore"):
            return tables.tabulate(self._exactly, (-math.inf, math.inf), 10, 4e-16)

    def _quantile(self, level: Level) -> Value:
        return (
            self._table.at(level.z()) if self._table else Elementwise(self._exactly).of(level.z())
        )

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return Elementwise(self._tail, 0).of(x), Elementwise(self._tail, 1).of(x)

    def _log_density(self, x: Value) -> Value:
        return log(Elementwise(self._density).of(x))

    def _moments(self) -> tuple[float, float]:
        mean, std, _ = moments_by_quadrature(self)
        free = math.inf if len(self._scales) == 1 else self._count - 1
        return mean if free > 1 else math.inf, std if free > 2 else math.inf

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError(NO_PARAMETERS)


class _Mirrored(Level):
    def __init__(self, level: Level) -> None:
        self._level = level

    def p(self) -> Value:
        return self._level.q()

    def q(self) -> Value:
        return self._level.p()

    def z(self) -> Value:
        return -self._level.z()


class Predictive(Distribution):
    """centre + scale * T for a standard law T, or the exponential of that. The scale may be negative."""

    _shift = 0.0

    def __init__(
        self,
        standard: Distribution,
        centre: float,
        scale: float,
        logarithmic: bool,
        bounded: bool,
        shift: float,
    ) -> None:
        """The exponential, plus `shift`, has moments only if it is `bounded`, as with a known cov."""
        self._shift = shift
        self._standard, self._centre, self._scale = standard, centre, scale
        self._logarithmic, self._bounded = logarithmic, bounded

    def _quantile(self, level: Level) -> Value:
        own = self._standard._quantile(level if self._scale > 0 else _Mirrored(level))
        value = own * self._scale + self._centre
        return exp(minimum(value, LARGEST_LOGARITHM)) + self._shift if self._logarithmic else value

    def _reduced(self, x: Value) -> Value:
        return (
            (log(maximum(x - self._shift, 0.0)) if self._logarithmic else x) - self._centre
        ) / self._scale

    def _tails(self, x: Value) -> tuple[Value, Value]:
        below, above = self._standard._tails(self._reduced(x))
        return (below, above) if self._scale > 0 else (above, below)

    def _log_density(self, x: Value) -> Value:
        own = self._standard._log_density(self._reduced(x)) - math.log(abs(self._scale))
        x = x - self._shift
        return where(less(0.0, x), own - log(x), -math.inf) if self._logarithmic else own

    def _moments(self) -> tuple[float, float]:
        if self._logarithmic:
            return moments_by_quadrature(self)[:2] if self._bounded else (math.inf, math.inf)
        mean, std = self._standard._moments()
        return self._centre + self._scale * mean, abs(self._scale) * std if std >= 0 else math.inf

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError(NO_PARAMETERS)
