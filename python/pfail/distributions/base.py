"""What every distribution offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import ProblemError, listed, shown
from ..graph.nodes import Node, Value, column, exp
from ..graph.program import Program
from .levels import Level, Score, Tails


class Distribution(ABC):
    """The distribution of one variable. It cannot be changed.

    Examples:
        >>> snow = pfail.Gumbel(fractile=(0.98, 1.5), cov=0.2)
        >>> print(f"{snow.maximum(50).sf(1.5):.2f}")
        0.64
    """

    _discrete = False

    @abstractmethod
    def _quantile(self, level: Level) -> Value:
        """The value at a probability level."""

    @abstractmethod
    def _tails(self, x: Value) -> tuple[Value, Value]:
        """P[X <= x] and P[X > x]."""

    @abstractmethod
    def _log_density(self, x: Value) -> Value: ...

    @abstractmethod
    def _moments(self) -> tuple[float, float]: ...

    @abstractmethod
    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        """A copy with other values of some parameters."""

    def _log_tail(self, x: Value, upper: bool) -> Value:
        """A family that can gives it even where the tail itself underflows."""
        level = Tails(*self._tails(x))
        return level.log_q() if upper else level.log_p()

    def _tails_before(self, x: float) -> tuple[Value, Value]:
        """P[X < x] and P[X >= x]."""
        return self._tails(math.nextafter(x, -math.inf) if self._discrete else x)

    def _valid(self, value: Value) -> Value:
        """NaN wherever a parameter that depends on other variables is out of range."""
        return value

    def _parameters(self) -> tuple[str, ...]:
        """The names that `_replace` takes."""
        return ()

    def _expressions(self) -> dict[str, str]:
        """The parameters that were given as formulas."""
        return {}

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        """A copy with values, or graph nodes, in place of those formulas."""
        return self

    def _atoms(self) -> tuple[Array, Array] | None:
        """The values and probabilities of a discrete distribution, if they can be listed."""
        return None

    def _cautions(self) -> tuple[str, ...]:
        """Reasons to doubt it, which every result that rests on it repeats."""
        return ()

    def _identity(self) -> str:
        """Text that differs between different distributions."""
        return repr(self)

    def _require_numbers(self) -> None:
        if self._expressions():
            raise ProblemError(
                f"{self!r} depends on other names through {listed(self._expressions())}, so it has "
                "values only inside a Problem; use problem.sample()"
            )

    def _evaluate(self, formula: Callable[[Node], Value], at: ArrayLike) -> Any:
        self._require_numbers()
        at = checks.without_unit("the argument", at)
        try:
            points = np.asarray(at, dtype=float)
        except (TypeError, ValueError):
            raise ProblemError(f"expected numbers, got {shown(at)}") from None
        program = Program.keeping([formula(column(0))])
        program.as_released = True
        values = program.evaluate(points.reshape(1, -1))
        return np.where(np.isnan(points), np.nan, values.reshape(points.shape))[()]

    def _at_scores(self, z: Array) -> Array:
        values: Array = self._evaluate(lambda score: self._quantile(Score(score)), z)
        return values

    def _inverse(self, level: Callable[[Node], Level], at: ArrayLike) -> Any:
        values = self._evaluate(lambda p: self._quantile(level(p)), at)
        at = np.asarray(at, dtype=float)
        return np.where((at >= 0) & (at <= 1), values, np.nan)[()]

    @property
    def mean(self) -> float:
        """The mean of the variable itself."""
        self._require_numbers()
        return self._moments()[0]

    @property
    def std(self) -> float:
        """The standard deviation of the variable itself."""
        self._require_numbers()
        return self._moments()[1]

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`; for a discrete distribution, the probability of `x`."""
        values = self._evaluate(lambda at: exp(self._log_density(at)), x)
        return np.where(np.isinf(np.asarray(x, dtype=float)), 0.0, values)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """P[X <= x]."""
        return self._evaluate(lambda at: self._tails(at)[0], x)

    def sf(self, x: ArrayLike) -> Any:
        """P[X > x], accurate far in the upper tail."""
        return self._evaluate(lambda at: self._tails(at)[1], x)

    def ppf(self, p: ArrayLike) -> Any:
        """The inverse of `cdf`."""
        return self._inverse(lambda p: Tails(p, 1.0 - p), p)

    def isf(self, q: ArrayLike) -> Any:
        """The inverse of `sf`."""
        return self._inverse(lambda q: Tails(1.0 - q, q), q)

    def truncated(self, low: float | None = None, high: float | None = None) -> Distribution:
        """This distribution cut to low <= X <= high and renormalised, which moves its moments."""
        from .truncated import Truncated

        return Truncated(
            self, -math.inf if low is None else low, math.inf if high is None else high
        )

    def maximum(self, n: float) -> Distribution:
        """The distribution of the largest of n independent draws, such as 50 annual maxima.

        `n` is any positive number: `maximum(0.5)` turns an annual maximum into a half-yearly one.
        """
        from .derived import Extreme

        return Extreme(self, n, largest=True)

    def minimum(self, n: float) -> Distribution:
        """The distribution of the least of n independent draws, such as the weakest of n links."""
        from .derived import Extreme

        return Extreme(self, n, largest=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())
