"""An estimated probability and its confidence interval."""

import math
from dataclasses import dataclass

from .. import _core, checks
from ..scipy_lock import SCIPY_LOCK

# The relative error allowed for in a probability that was added up from boxes.
PROVEN_PRECISION = 1e-10


@dataclass(frozen=True)
class Uncertainty:
    """What an interval needs beyond the standard error."""

    # The number of points of a count; otherwise the number that bounds an estimate of 0 or 1.
    trials: float = 0.0
    # The estimate is offset + scale * (failures / trials), so its interval is exact.
    binomial: bool = False
    # The degrees of freedom of the standard error; None for infinitely many.
    dof: float | None = None
    # What one failure could add in a part of the sample that has seen too few.
    unseen: float = 0.0
    offset: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class Probability:
    """A failure probability `pf` with its `std_error`."""

    pf: float
    std_error: float
    _uncertainty: Uncertainty

    @property
    def beta(self) -> float:
        """The reliability index -Phi^-1(pf)."""
        return 0.0 - _core.scalar("probit", self.pf)

    @property
    def cov(self) -> float:
        """The coefficient of variation of the estimate, std_error / pf."""
        return self.std_error / self.pf if self.pf > 0 else math.inf

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided confidence interval of `pf`.

        For a count it is Clopper and Pearson's exact one. Otherwise it is that of the count with the
        same relative error, widened by Student's t. FORM and SORM have none, and give NaN.
        """
        tail = 0.5 * (1 - checks.fraction("level", level))
        pf, error, more = self.pf, self.std_error, self._uncertainty
        if math.isnan(error):
            return math.nan, math.nan
        if more.binomial:
            share = (pf - more.offset) / more.scale if more.scale else 0.0
            failures = min(max(round(share * more.trials), 0), more.trials)
            low, high = _exact(failures, more.trials - failures, tail)
            low, high = more.offset + more.scale * low, more.offset + more.scale * high
            slack = PROVEN_PRECISION * more.offset
            return low - slack, min(high + slack, 1.0)
        if pf in (0, 1) or not error:
            low, high = (
                _exact(pf * more.trials, (1 - pf) * more.trials, tail) if pf in (0, 1) else (pf, pf)
            )
            return max(min(low, pf + error * _core.scalar("probit", tail)), 0.0), high
        if more.dof is not None:
            from scipy.special import stdtrit

            with SCIPY_LOCK:
                error *= float(stdtrit(more.dof, tail)) / _core.scalar("probit", tail)
        low, high = _matched(pf, error, tail)
        if more.unseen:
            # Fay and Feuer's upper limit: as if the next failure fell where it weighs most.
            high = max(
                high, _matched(min(pf + more.unseen, 1), math.hypot(error, more.unseen), tail, 0)[1]
            )
        return min(low, pf), max(high, pf)


def _matched(p: float, error: float, tail: float, step: float = 1) -> tuple[float, float]:
    size = (p / error) * ((1 - p) / error)
    return _exact(p * size, (1 - p) * size, tail, step) if size else (0.0, 1.0)


def _exact(failed: float, safe: float, tail: float, step: float = 1) -> tuple[float, float]:
    low = _beta_quantile(failed, safe + step, tail, upper=False) if failed > 0 else 0.0
    high = _beta_quantile(failed + step, safe, tail, upper=True) if safe > 0 else 1.0
    return low, high


def _beta_quantile(a: float, b: float, tail: float, upper: bool) -> float:
    if a == 1:
        return -math.expm1((math.log(tail) if upper else math.log1p(-tail)) / b)
    from scipy import special

    # SciPy's inverse loses its way at huge arguments, where the limiting forms are exact enough.
    if min(a, b) > 1e9:
        mean, z = a / (a + b), _core.scalar("probit", tail) * (-1 if upper else 1)
        return mean + z * math.sqrt(mean) * math.sqrt((1 - mean) / (a + b))
    if a > 1e9 * (b + 1):
        return 1 - _beta_quantile(b, a, tail, not upper)
    if b > 1e9 * (a + 1):
        return float((special.gammainccinv if upper else special.gammaincinv)(a, tail)) / (a + b)
    return float((special.betainccinv if upper else special.betaincinv)(a, b, tail))
