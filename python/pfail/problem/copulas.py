"""Copulas for pairs of variables. The second one's level follows from the first's and from its own
independent level, by inverting the copula's conditional distribution (Rosenblatt)."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from .. import checks
from ..distributions.levels import Level, Power, Score, Tails
from ..errors import ProblemError, place, shown, unknown
from ..graph.nodes import Value, divide, exp, expm1, log, log1p, minimum, power

# For each family: the range of theta, and of Kendall's tau.
_RANGES = {
    "gaussian": ((-1.0, 1.0), (-1.0, 1.0)),
    "gumbel": ((1.0, 100.0), (0.0, 0.99)),
    "clayton": ((0.0, 200.0), (0.0, 0.99)),
    "frank": ((-400.0, 400.0), (-0.99, 0.99)),
}
_NEWTON_STEPS = 10


def _frank_tau(theta: float) -> float:
    from scipy.integrate import quad

    if abs(theta) < 0.01:
        return theta / 9 - theta**3 / 900
    integral = quad(lambda t: t / math.expm1(t), 0, min(abs(theta), 60), epsabs=0, epsrel=1e-13)[0]
    return math.copysign(1 - 4 / abs(theta) + 4 * integral / theta**2, theta)


class Copula:
    """The dependence of two variables, for `Problem(copulas={("H", "T"): Copula("gumbel", theta=2)})`.

    Args:
        family: "gumbel" ties the largest values together, as for waves and wind, and "clayton" the
            least. "frank" and "gaussian" tie neither, and can also be negative.
        theta, tau: its own parameter, or Kendall's rank correlation. Both can be read back.

    Examples:
        >>> pfail.Copula("gumbel", tau=0.5).theta
        2.0
    """

    def __init__(
        self, family: str, *, theta: float | None = None, tau: float | None = None
    ) -> None:
        name = family.strip().lower() if isinstance(family, str) else family
        self.family = checks.choice("copula", name, _RANGES)
        if (theta is None) == (tau is None):
            raise ProblemError("give a copula either theta or Kendall's tau")
        what, value = ("theta", theta) if tau is None else ("tau", tau)
        value, (low, high) = checks.number(what, value), _RANGES[name][tau is not None]
        if not low <= value <= high or (name == "gaussian" and abs(value) == 1):
            raise ProblemError(
                f"{what} of a {name} copula must lie between {low:g} and {high:g}, got {value:g}"
            )
        self.theta = value if tau is None else self._theta_for(value)

    def _theta_for(self, tau: float) -> float:
        if self.family == "frank":
            from scipy.optimize import brentq

            return (
                float(brentq(lambda t: _frank_tau(t) - tau, -400, 400, xtol=1e-14)) if tau else 0.0
            )
        if self.family == "gaussian":
            return math.sin(0.5 * math.pi * tau)
        return (1 if self.family == "gumbel" else 2 * tau) / (1 - tau)

    @property
    def tau(self) -> float:
        """Kendall's rank correlation."""
        if self.family == "gaussian":
            return math.asin(self.theta) * 2 / math.pi
        if self.family == "frank":
            return _frank_tau(self.theta)
        return 1 - 1 / self.theta if self.family == "gumbel" else self.theta / (self.theta + 2)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copula) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Copula({self.family!r}, theta={self.theta!r})"


def second_level(copula: Copula, first: Level, own: Level) -> Level:
    theta = copula.theta
    if abs(theta - (copula.family == "gumbel")) < 1e-12:
        return own
    if copula.family == "gaussian":
        return Score(first.z() * theta + own.z() * math.sqrt(1 - theta * theta))
    if copula.family == "frank":
        u, rest = (first.p(), first.q()) if theta > 0 else (first.q(), first.p())
        size = abs(theta)
        return Tails(_frank(size, u, own.p(), own.q()), _frank(size, rest, own.q(), own.p()))
    if copula.family == "clayton":
        # ln(1 + e^t), where e^t itself may overflow.
        t = log(expm1(own.log_p() * (-theta / (1 + theta)))) - first.log_p() * theta
        held = minimum(t, 600.0)
        return Power((log1p(exp(held)) + (t - held)) * (-1 / theta), of_p=True)
    return Power(_gumbel(theta, -first.log_p(), -own.log_p()), of_p=True)


def _frank(theta: float, u: Value, w: Value, rest: Value) -> Value:
    return (
        log1p(divide(w * -math.expm1(-theta), w * math.exp(-theta) + rest * exp(u * -theta)))
        / theta
    )


def _gumbel(theta: float, x: Value, s: Value) -> Value:
    """ln v, for x = -ln u and s = -ln w. With (x^theta + (ln v)^theta)^(1 / theta) = x e^d, the level
    is reached where x (e^d - 1) + (theta - 1) d = s. Newton's steps fall to that root from above."""
    d = log1p(divide(s, x))
    for _ in range(_NEWTON_STEPS):
        grown = x * expm1(d)
        slope = grown + x
        # The step in a form whose terms are all positive.
        d = divide(s + (slope * d - grown), slope + (theta - 1))
    return -(x * exp(d) * power(-expm1(d * -theta), 1 / theta))


def read_copulas(
    given: Any, variables: Collection[str], correlated: Collection[str]
) -> dict[tuple[str, str], Copula]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(
            f"copulas must look like {{('H', 'T'): Copula('gumbel', theta=2)}}, got {shown(given)}"
        )
    taken: dict[str, object] = {}
    for pair, copula in (given or {}).items():
        with place(f"copula of {shown(pair)}"):
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise ProblemError("name two different variables")
            if not isinstance(copula, Copula):
                raise ProblemError(f"expected a Copula, got {shown(copula)}")
            for name in pair:
                if name not in variables:
                    raise unknown("variable", name, variables)
                if name in correlated or taken.setdefault(name, pair) != pair:
                    other = (
                        "has a correlation"
                        if name in correlated
                        else f"is in the pair {taken[name]}"
                    )
                    raise ProblemError(
                        f"{name!r} also {other}. Pairs that overlap do not settle the joint distribution, "
                        "so a variable can be in one only; for three or more use correlation"
                    )
    return dict(given or {})


def tied_pairs(
    copulas: Mapping[tuple[str, str], Copula], correlation: Mapping[tuple[str, str], float]
) -> list[tuple[str, str]]:
    """The pairs of variables that have a copula, or a correlation other than 0."""
    return [*copulas, *(pair for pair, rho in correlation.items() if rho)]
