"""From tallies to means with honest errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from .. import _core
from ..checks import Array
from ..results.probability import Probability, Uncertainty

# With fewer points than this behind it, a measured scatter is too rough to rely on.
FEW = 10
# Tallies and quantile functions are good to about this, so no error is reported as smaller.
_PRECISION = 1e-12
_UNDERFLOW = 1e-140


class Mean(NamedTuple):
    value: float
    variance: float
    # The degrees of freedom of `variance`.
    dof: float = math.inf
    # The effective number of points that carry the value.
    support: float = 0.0
    # With nothing seen, the value is bounded as if that many plain points had not failed.
    trials: float = 0.0
    binomial: bool = False
    # What one more failure could add, in a part of the sample that has seen too few to tell.
    unseen: float = 0.0
    # A binomial value is offset + scale * (failures / trials).
    offset: float = 0.0
    scale: float = 1.0
    # Whether `unseen` is known to be there, and is not merely allowed for.
    is_short: bool = False

    @property
    def error(self) -> float:
        return math.sqrt(self.variance)

    @property
    def cov(self) -> float:
        return self.error / self.value if self.value > 0 else math.inf

    def misses(self, amount: float) -> bool:
        """Whether this much more would matter, and is more than the error allows for."""
        return amount > max(2 * self.error, 0.01 * self.value)

    def short_of(self, found: Mean) -> float:
        """How much more a separate search has found at most, if chance cannot explain it; else 0."""
        least = found.value - 3 * found.error
        if (
            least <= 1.01 * self.value
            or least <= self._replace(unseen=0.0).probability().ci(0.999)[1]
        ):
            return 0.0
        return found.value + 2 * found.error - self.value

    def probability(self) -> Probability:
        pf, error = min(max(self.value, 0.0), 1.0), self.error
        if not self.binomial and pf < 1 and not math.isnan(error):
            error = pf if pf < _UNDERFLOW else max(error, _PRECISION * pf)
        dof = None if math.isinf(self.dof) else self.dof
        return Probability(
            pf,
            error,
            Uncertainty(
                float(self.trials), self.binomial, dof, self.unseen, self.offset, self.scale
            ),
        )


def ratio(part: Mean, whole: Mean) -> Mean:
    """Of two independent probabilities."""
    own, other = part.probability(), whole.probability()
    return Mean(
        min(own.pf / other.pf, 1.0),
        (math.hypot(own.std_error, own.pf * other.cov) / other.pf) ** 2,
        min(part.dof, whole.dof),
        part.support,
        part.trials * other.pf / (part.scale or 1.0),
        unseen=part.unseen / other.pf,
    )


def signed_ratio(part: Mean, whole: Mean) -> Mean:
    """Of any mean and an independent probability."""
    value = part.value / whole.value
    error = math.hypot(part.error / whole.value, value * whole.cov)
    return part._replace(value=value, variance=error * error)


def beyond(index: float) -> float:
    """The mean of a standard normal value that exceeds `index`, which is also its hazard there."""
    tail = _core.scalar("phi", -index)
    return math.exp(-0.5 * index**2) / math.sqrt(2 * math.pi) / tail if tail > 1e-300 else index


def of_count(failures: float, n: int) -> Mean:
    p = failures / n
    return Mean(p, p * (1 - p) / n, support=failures, trials=n, binomial=True)


def of_values(powers: Sequence[float], n: int) -> Mean:
    """The mean of independent values, from the sums of their first four powers.

    The variance of a sample variance grows with the kurtosis, so heavy tails get few degrees of
    freedom and a wider interval.
    """
    s1, s2, s3, s4 = powers
    mean = s1 / n
    second = max(s2 - mean * s1, 0.0)
    if second <= 1e-13 * s2:
        # Equal values, but for rounding.
        second = 0.0
    fourth = s4 - mean * (4 * s3 - mean * (6 * s2 - 3 * mean * s1))
    dof = max(n - 1.0, 1.0)
    if second > 1e-6 * s2 and fourth > 0:
        dof = min(dof, max(2 * second * (second / fourth), 1.0))
    variance = second / n / (n - 1) if n > 1 else mean * mean
    return Mean(mean, variance, dof, support=s1 * s1 / s2 if s2 else 0.0)


def of_sample(values: Array, n: int) -> Mean:
    """The mean of n independent values, of which all but these are zero."""
    # Scaled, so that the fourth powers of tiny values do not underflow.
    unit = float(values.max(initial=0.0)) or 1.0
    mean = of_values([float(((values / unit) ** k).sum()) for k in (1, 2, 3, 4)], n)
    return mean._replace(value=mean.value * unit, variance=mean.variance * unit * unit)


def count_limit(failures: int, n: float, risk: float = 0.05) -> float:
    """The one-sided upper limit on a small probability, from the failures among n points."""
    from scipy.special import gammainccinv

    return min(float(gammainccinv(failures + 1, risk)) / n, 1.0) if n > 0 else 1.0


def combined(parts: Sequence[tuple[float, Mean]]) -> Mean:
    """A weighted sum of independent means, with Welch's degrees of freedom."""
    if len(parts) == 1 and parts[0][0] == 1:
        return parts[0][1]
    value = math.fsum(w * mean.value for w, mean in parts)
    variance = math.fsum(w * w * mean.variance for w, mean in parts)
    doubt = sum((w * w * m.variance / variance) ** 2 / m.dof for w, m in parts) if variance else 0
    crowding = sum((w * m.value / value) ** 2 / m.support for w, m in parts if m.support and value)
    return Mean(
        value,
        variance,
        dof=1 / doubt if doubt else math.inf,
        support=1 / crowding if crowding else 0.0,
        trials=min(mean.trials / w for w, mean in parts),
        unseen=max(w * mean.unseen for w, mean in parts),
    )
