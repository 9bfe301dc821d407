"""The result of `lifetime`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import Array
from .probability import Probability
from .result import Result, worst_of
from .stored import Stored


def _each(name: str, doc: str) -> Any:
    return property(
        lambda self: np.array([getattr(point, name) for point in self._points]), doc=doc
    )


def _shared(name: str) -> Any:
    return property(
        lambda self: getattr(self.result, name), doc=f"The run's `{name}`; see `Result`."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Lifetime(Stored):
    """Arrays over the times `at`: the cumulative `pf`, its `std_error`, `cov` and `beta`, and the
    `hazard` with its `hazard_error`. `time` is the name of the constant, and
    `result` the whole Result at the last time."""

    time: str
    _at: tuple[float, ...]
    _points: tuple[Probability, ...]
    result: Result

    pf = _each("pf", "The probability of having failed by each time.")
    std_error = _each("std_error", "The standard error at each time.")
    cov = _each("cov", "std_error / pf at each time.")
    beta = _each("beta", "The reliability index at each time.")
    method, n_calls, seed = _shared("method"), _shared("n_calls"), _shared("seed")
    backend, converged, warnings = _shared("backend"), _shared("converged"), _shared("warnings")
    unseen_probability, evidence = _shared("unseen_probability"), _shared("evidence")
    target_beta, verdict = _shared("target_beta"), _shared("verdict")
    periods, worst_period = _shared("periods"), _shared("worst_period")

    @property
    def at(self) -> Array:
        """The times."""
        return np.array(self._at)

    @property
    def hazard(self) -> Array:
        """The probability, per unit of time, that a survivor of one time fails by the next.

        The first value counts from the start, or over one unit if the first time is not after it. Each
        is a mean over its span. For the worst single year, give the life a `target_period`.
        """
        pf = np.append(0.0, self.pf)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.diff(pf) / (1 - pf[:-1]) / self._spans)

    @property
    def hazard_error(self) -> Array:
        """The standard error of each hazard. It is NaN where that is not known."""
        return np.asarray(np.array(self.result._hazard_errors or np.nan) / self._spans)

    @property
    def _spans(self) -> Array:
        start = (self.result._life and self.result._life.start) or 0.0
        return np.diff(self.at, prepend=start if self._at[0] > start else self._at[0] - 1)

    def ci(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and the upper ends of the confidence interval at each time."""
        low, high = np.array([point.ci(level) for point in self._points]).T
        return low, high

    def _derived(self) -> dict[str, object]:
        names = (
            "pf",
            "std_error",
            "beta",
            "hazard",
            "hazard_error",
            "method",
            "n_calls",
            "seed",
            "converged",
            "unseen_probability",
            "warnings",
            "verdict",
        )
        return {
            **{name: getattr(self, name) for name in names},
            "ci": self.ci(),
            **worst_of(self.result),
        }


def with_curve(outcome: Result | Lifetime) -> Result | Lifetime:
    """The result of a problem with a life, seen as a curve. Any other is left as it is."""
    if isinstance(outcome, Lifetime) or not (outcome._life and outcome._curve):
        return outcome
    life = outcome._life
    return Lifetime(life.label, life.at, outcome._curve, replace(outcome, _curve=None))


def probabilities(curve: Lifetime) -> tuple[Probability, ...]:
    return curve._points
