"""Distributions that are made from another, and the largest or least of several draws."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .. import checks
from ..checks import Array
from ..graph.nodes import Value, apply, exp, less, log, where
from .base import Distribution
from .levels import Level, Power, Tails

# With fewer draws than these, the level of one draw can underflow.
_FEW_DRAWS, _LOG_RANGE, _NEGLIGIBLE = 0.1, 750.0, 1e-12


def moments_by_quadrature(law: Distribution) -> tuple[float, float, bool]:
    """The mean and std, and whether the terms have died away at the ends. If not, they may not exist."""
    atoms = law._atoms()
    if atoms is None:
        # The trapezoid rule in the normal score converges geometrically for a smooth quantile.
        z = np.linspace(-30, 30, 12001)
        atoms = law._at_scores(z), np.exp(-0.5 * z * z)
    finite = np.isfinite(atoms[0])
    x, weights = atoms[0][finite], atoms[1][finite] / atoms[1][finite].sum()
    with np.errstate(over="ignore", invalid="ignore"):
        mean = float(weights @ x)
        terms = weights * (x - mean) ** 2
        sound = law._discrete or bool(max(terms[0], terms[-1]) <= 1e-9 * terms.sum())
    return mean, math.sqrt(terms.sum()), sound


class Derived(Distribution):
    """It has the parameters of its `_parent`."""

    _parent: Distribution

    @abstractmethod
    def _of(self, parent: Distribution) -> Distribution:
        """The same, made from another."""

    def _parameters(self) -> tuple[str, ...]:
        return self._parent._parameters()

    def _expressions(self) -> dict[str, str]:
        return self._parent._expressions()

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        return self._of(self._parent._bind(values))

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        return self._of(self._parent._replace(changes))

    def _valid(self, value: Value) -> Value:
        return self._parent._valid(value)

    def _cautions(self) -> tuple[str, ...]:
        return self._parent._cautions()

    @cached_property
    def _computed_moments(self) -> tuple[float, float]:
        mean, std, sound = moments_by_quadrature(self)
        if not sound:
            parent_mean, parent_std = self._parent._moments()
            std = std if math.isfinite(parent_std) else math.inf
            if not math.isfinite(parent_mean):
                mean = math.inf if self.isf(0.0) == math.inf else -math.inf
        return mean, std

    def _moments(self) -> tuple[float, float]:
        return self._computed_moments


class Labelled(Derived):
    """The same distribution as its `_parent`, which also knows where it came from."""

    def _of(self, parent: Distribution) -> Distribution:
        return parent

    def _quantile(self, level: Level) -> Value:
        return self._parent._quantile(level)

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return self._parent._tails(x)

    def _log_density(self, x: Value) -> Value:
        return self._parent._log_density(x)


def _between(law: Distribution, low: Value, high: Value) -> Value:
    """P[low < X <= high], from the tail in which it is accurate."""
    (p, q), (more, fewer) = law._tails(low), law._tails(high)
    return where(less(p, 0.5), more - p, q - fewer)


class Extreme(Derived):
    """The largest of n draws has the cdf F^n, and the least has the survival function (1 - F)^n."""

    def __init__(self, parent: Distribution, n: float, largest: bool) -> None:
        self._parent, self._n, self._largest = (
            parent,
            checks.positive("the number of draws", n),
            largest,
        )
        self._discrete = parent._discrete

    def _of(self, parent: Distribution) -> Distribution:
        return Extreme(parent, self._n, self._largest)

    def _quantile(self, level: Level) -> Value:
        logarithm = (level.log_p() if self._largest else level.log_q()) / self._n
        return self._parent._quantile(Power(logarithm, self._largest, far=self._n < _FEW_DRAWS))

    def _log_tail(self, x: Value, upper: bool) -> Value:
        if upper == self._largest:
            return super()._log_tail(x, upper)
        return self._parent._log_tail(x, upper) * self._n

    def _tails(self, x: Value) -> tuple[Value, Value]:
        level = Power(self._log_tail(x, not self._largest), self._largest)
        return level.p(), level.q()

    def _tails_before(self, x: float) -> tuple[Value, Value]:
        own = Tails(*self._parent._tails_before(x))
        level = Power((own.log_p() if self._largest else own.log_q()) * self._n, self._largest)
        return level.p(), level.q()

    def _log_density(self, x: Value) -> Value:
        own = smooth = self._parent._log_density(x)
        if self._n != 1:
            smooth = (
                own
                + self._parent._log_tail(x, not self._largest) * (self._n - 1)
                + math.log(self._n)
            )
        if self._discrete:
            before = x - (apply("abs", x) * 1e-9 + 1e-300)
            is_atom = less(0.5 * exp(own), _between(self._parent, before, x))
            smooth = where(is_atom, log(_between(self, before, x)), smooth)
        return apply("nan_to", smooth, -math.inf)

    def _cautions(self) -> tuple[str, ...]:
        from .fitted import fit_behind

        if (fitted := fit_behind(self._parent)) and fitted._doubt:
            return (
                *self._parent._cautions(),
                "Its draws are taken as if each had test results of its own. They really share the doubt of "
                "one fit, so Pf may be off by a factor of several. Take the maximum or minimum of the fit "
                "itself, before anything else is done to it.",
            )
        if self._n >= _FEW_DRAWS or self._expressions():
            return self._parent._cautions()
        # Beyond this share, the level of one draw is too small for a float.
        share = math.exp(-_LOG_RANGE * self._n)
        near, far, end = (self.ppf if self._largest else self.isf)([0.5 * share, 0.25 * share, 0.0])
        if share < _NEGLIGIBLE or math.isfinite(end) or (math.isfinite(far) and near != far):
            return self._parent._cautions()
        side = "least" if self._largest else "largest"
        told = (
            f"With only {self._n:.3g} of a draw, its {side} values (a probability of "
            f"{share:.2g}) cannot be computed."
        )
        return (
            *self._parent._cautions(),
            f"{told} Give the distribution for the short period directly.",
        )

    def _atoms(self) -> tuple[Array, Array] | None:
        atoms = self._parent._atoms()
        return None if atoms is None else (atoms[0], np.asarray(self.pdf(atoms[0])))

    def _identity(self) -> str:
        return f"{self._parent._identity()} {self._n!r} {self._largest}"

    def __repr__(self) -> str:
        return f"{self._parent!r}.{'maximum' if self._largest else 'minimum'}({self._n:g})"
