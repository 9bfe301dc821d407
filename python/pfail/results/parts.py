"""The parts of a result that only some runs have."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

from .. import checks
from ..errors import ProblemError
from .probability import Probability

# A float; or for a variable that is an array, an array.
Figure: TypeAlias = Annotated[Any, "figure"]


@dataclass(frozen=True)
class EquivalentMargin:
    """The linear margin `beta - sum(coefficients[name] * z_name)` with the same failure probability
    and direction. Its `str` is that formula; z_name is the standard normal score of a variable."""

    beta: float
    coefficients: Mapping[str, float]

    def __str__(self) -> str:
        terms = (
            f" {'-' if c > 0 else '+'} {abs(c):.6g}*z_{name}"
            for name, c in self.coefficients.items()
            if c
        )
        return f"{self.beta:.6g}{''.join(terms)}"


@dataclass(frozen=True)
class ServiceLife:
    """What a result keeps of its problem's life."""

    time: str | None
    at: tuple[float, ...]
    start: float | None = None
    target_period: float | None = None

    @property
    def label(self) -> str:
        return self.time or "time"


@dataclass(frozen=True, repr=False)
class Period(Probability):
    """The probability of failing between `start` and `end`, given survival until `start`."""

    start: float
    end: float

    def __repr__(self) -> str:
        return f"Period({self.start:g} to {self.end:g}, pf={self.pf:.5g}, std_error={self.std_error:.2g})"


@dataclass(frozen=True, repr=False)
class Mode(Probability):
    """One failure mode: `pf`, `std_error`, `beta`, `cov` and `ci()`; its `verdict` if it has a target;
    with `sensitivity=True` also its `alpha` and `equivalent_margin`."""

    alpha: Mapping[str, Figure] | None = None
    equivalent_margin: EquivalentMargin | None = None
    verdict: str | None = None
    _periods: tuple[Period, ...] | None = None

    @property
    def periods(self) -> tuple[Period, ...]:
        """See `Result.periods`. Only a mode with a target has them."""
        return self._periods or ()

    @property
    def worst_period(self) -> Period | None:
        """The one of `periods` in which failure is likeliest."""
        return max(self.periods, key=lambda period: period.pf, default=None)

    def __repr__(self) -> str:
        return f"Mode(pf={self.pf:.5g}, std_error={self.std_error:.2g})"


@dataclass(frozen=True)
class Sensitivity:
    """dPf/dmean (std held) and dPf/dstd (mean held), with standard errors.

    A derivative that was not computed is None, and `reason` says why.
    """

    d_mean: float | None = None
    d_std: float | None = None
    d_mean_error: float | None = None
    d_std_error: float | None = None
    reason: str | None = None
    # The variable's own standard deviation, which makes derivatives comparable.
    std: float | None = None


@dataclass(frozen=True)
class Stratum:
    """A range of the stratified variable: its `probability`, the `count` of points in it, the
    failure probability `pf` given that range with its `std_error`, and its `share` of the total."""

    low: float
    high: float
    probability: float
    count: int
    pf: float | None
    std_error: float | None
    share: float

    @property
    def edges(self) -> tuple[float, float]:
        """(low, high)."""
        return self.low, self.high


class Plan(NamedTuple):
    """The numbers of responses and capacities to draw."""

    n: int
    m: int


@dataclass(frozen=True)
class Components:
    """The variance of a separable estimate is (phi + (xi_rr + (n - 1) xi_r1r2) / m) / n."""

    phi: float
    xi_rr: float
    xi_r1r2: float
    n: int
    m: int

    def variance(self, n: float, m: float) -> float:
        """The variance with n responses and m capacities."""
        return (self.phi + (self.xi_rr + (n - 1) * self.xi_r1r2) / m) / n

    @property
    def limited_by(self) -> str:
        """ "n" or "m": the size whose doubling would cut the variance more."""
        return (
            "n" if self.variance(2 * self.n, self.m) <= self.variance(self.n, 2 * self.m) else "m"
        )

    def cheapest(self, variance: float, cost_ratio: float) -> Plan:
        """The sizes that reach `variance` at the least cost_ratio * n + m."""
        ratio = checks.positive("cost_ratio", cost_ratio)
        if not variance > 0:
            raise ProblemError("no sizes can be planned from a run without failures")
        # With var = a / n + b / m + c / (n m), the sizes lie on the hyperbola
        # (n - a / var) (m - b / var) = k, on which the cheapest point has a closed form.
        a, b = self.phi / variance, self.xi_r1r2 / variance
        k = max(self.xi_rr - self.xi_r1r2, 0.0) / variance + a * b
        n = math.floor(a + math.sqrt(k / ratio)) + 1
        m = (self.xi_rr + (n - 1) * self.xi_r1r2) / (variance * (n - a))
        return Plan(n, math.floor(m) + 1)
