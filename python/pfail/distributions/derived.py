"""Distributions that are made from another, and the largest or least of several draws."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .. import checks
from ..checks import Array
from ..graph.nodes import Value, apply, exp, expm1, log
from .base import Distribution
from .levels import Level, Tails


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


class Power(Tails):
    """A level whose p, or else whose q, has a known logarithm."""

    def __init__(self, logarithm: Value, of_p: bool) -> None:
        tails = exp(logarithm), -expm1(logarithm)
        super().__init__(*(tails if of_p else tails[::-1]))
        self._logarithm, self._of_p = logarithm, of_p

    def log_p(self) -> Value:
        return self._logarithm if self._of_p else super().log_p()

    def log_q(self) -> Value:
        return super().log_q() if self._of_p else self._logarithm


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

    def _raised(self, level: Level, power: float) -> Level:
        return Power((level.log_p() if self._largest else level.log_q()) * power, self._largest)

    def _quantile(self, level: Level) -> Value:
        return self._parent._quantile(self._raised(level, 1 / self._n))

    def _tails(self, x: Value) -> tuple[Value, Value]:
        level = self._raised(Tails(*self._parent._tails(x)), self._n)
        return level.p(), level.q()

    def _tails_before(self, x: float) -> tuple[Value, Value]:
        level = self._raised(Tails(*self._parent._tails_before(x)), self._n)
        return level.p(), level.q()

    def _log_density(self, x: Value) -> Value:
        own, level = self._parent._log_density(x), Tails(*self._parent._tails(x))
        if self._discrete:
            # The tail with x, less the tail without it.
            inclusive = level.p() if self._largest else level.q() + exp(own)
            share = apply("min", apply("div", exp(own), inclusive), 1.0)
            own = log(inclusive) * self._n + log(-expm1(apply("log1p", -share) * self._n))
        elif self._n != 1:
            own = (
                own
                + (level.log_p() if self._largest else level.log_q()) * (self._n - 1)
                + math.log(self._n)
            )
        return apply("nan_to", own, -math.inf)

    def _atoms(self) -> tuple[Array, Array] | None:
        atoms = self._parent._atoms()
        return None if atoms is None else (atoms[0], np.asarray(self.pdf(atoms[0])))

    def _identity(self) -> str:
        return f"{self._parent._identity()} {self._n!r} {self._largest}"

    def __repr__(self) -> str:
        return f"{self._parent!r}.{'maximum' if self._largest else 'minimum'}({self._n:g})"
