"""Any distribution, cut to a range and renormalised."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import ProblemError
from ..graph.nodes import Node, Value, at_most, less, log, maximum, minimum, where
from .base import Distribution
from .derived import Derived
from .levels import Level

Tail = tuple[Value, Value]


def mass_between(lower: Tail, upper: Tail) -> Value:
    """The probability between two points, each given by its two tails, from the smaller tails."""
    return where(at_most(upper[0], lower[1]), upper[0] - lower[0], lower[1] - upper[1])


class Truncated(Derived):
    def __init__(self, parent: Distribution, low: float, high: float) -> None:
        low = checks.number("the lower end of a truncation", low, finite=False)
        high = checks.number("the upper end of a truncation", high, finite=False)
        if isinstance(parent, Truncated):
            low, high = max(low, parent._low), min(high, parent._high)
            parent = parent._parent
        if not low < high:
            raise ProblemError(f"a truncation needs low < high, got {low:g} and {high:g}")
        self._parent = parent
        self._low: float = low
        self._high: float = high
        self._discrete = parent._discrete
        if parent._expressions():
            return
        self._lower: Tail = parent._tails_before(low) if low > -math.inf else (0.0, 1.0)
        self._upper: Tail = parent._tails(high) if high < math.inf else (1.0, 0.0)
        self._mass = mass_between(self._lower, self._upper)
        if isinstance(self._mass, float):
            self._check_mass(self._mass)

    def _check_mass(self, mass: float) -> None:
        span = f"from {self._low:g} to {self._high:g}"
        if not mass > 1e-280:
            raise ProblemError(f"{self._parent!r} has no probability {span}")
        if mass < 1e-6 and not self._discrete:
            levels = np.array([0.001, 0.5, 0.999])
            if not np.allclose(self.cdf(self.ppf(levels)), levels, rtol=0, atol=1e-6):
                raise ProblemError(f"{self._parent!r} cannot be computed accurately {span}")

    def _clip(self, x: Value) -> Value:
        x = maximum(x, self._low) if self._low > -math.inf else x
        return minimum(x, self._high) if self._high < math.inf else x

    def _quantile(self, level: Level) -> Value:
        inner = level.within(self._lower[0], self._mass, self._upper[1])
        return self._with_mass(self._clip(self._parent._quantile(inner)))

    def _with_mass(self, value: Value) -> Value:
        return where(less(0.0, self._mass), value, math.nan)

    def _valid(self, value: Value) -> Value:
        return self._with_mass(self._parent._valid(value))

    def _inverse(self, level: Callable[[Node], Level], at: Any) -> Any:
        self._require_numbers()
        below, above = self._lower[0], self._upper[1]
        values = self._parent._inverse(lambda p: level(p).within(below, self._mass, above), at)
        atoms = self._atoms()
        ends = (self._low, self._high) if atoms is None else atoms[0][[0, -1]]
        at = np.asarray(at, dtype=float)
        return np.where((at >= 0) & (at <= 1), np.clip(values, *ends), np.nan)[()]

    def _tails(self, x: Value) -> tuple[Value, Value]:
        here = self._parent._tails(x)
        p, q = mass_between(self._lower, here), mass_between(here, self._upper)
        return (
            minimum(maximum(p / self._mass, 0.0), 1.0),
            minimum(maximum(q / self._mass, 0.0), 1.0),
        )

    def _log_density(self, x: Value) -> Value:
        inside = at_most(self._low, x) * at_most(x, self._high)
        return where(inside, self._parent._log_density(x) - log(self._mass), -math.inf)

    def _atoms(self) -> tuple[Array, Array] | None:
        atoms = self._parent._atoms()
        if atoms is None:
            return None
        # An end counts as an atom's own value if only rounding parts them.
        values = np.clip(atoms[0], self._low, self._high)
        inside = np.isclose(values, atoms[0], rtol=1e-14, atol=0)
        return values[inside], atoms[1][inside] / atoms[1][inside].sum()

    def _of(self, parent: Distribution) -> Distribution:
        return Truncated(parent, self._low, self._high)

    def _identity(self) -> str:
        return f"{self._parent._identity()} {self._low!r} {self._high!r}"

    def __repr__(self) -> str:
        return f"{self._parent!r}.truncated({self._low!r}, {self._high!r})"
