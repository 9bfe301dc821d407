"""One figure of a response, with its error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..results.probability import Probability
from ..scipy_lock import SCIPY_LOCK


@dataclass(frozen=True, repr=False)
class Statistic:
    """A `value` and its `std_error`."""

    value: float
    std_error: float
    _dof: float | None = None
    # For a probability that had a run of its own: that of the rarer side, and whether it is the other one.
    _run: Probability | None = None
    _is_complement: bool | None = None

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided confidence interval."""
        from scipy.special import stdtrit

        if self._run:
            low, high = self._run.ci(level)
            return (1 - high, 1 - low) if self._is_complement else (low, high)
        tail = 0.5 * (1 - checks.fraction("level", level))
        with SCIPY_LOCK:
            factor = float(stdtrit(self._dof, tail)) if self._dof else _core.scalar("probit", tail)
        return self.value + factor * self.std_error, self.value - factor * self.std_error

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.6g} +/- {self.std_error:.2g}"


def of_replicates(value: float, replicates: Array, other: float = 0.0) -> Statistic:
    """`other` is an error that they all share."""
    own = float(np.std(replicates, ddof=1)) / math.sqrt(len(replicates))
    return Statistic(float(value), math.hypot(own, other), len(replicates) - 1.0)
