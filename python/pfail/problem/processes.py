"""The times at which a load in continuous time is checked, and what falls between them.

A smooth process passes a level between two checks less and less often as they come closer. Rice's formula
says how often it passes at all, which gives the share that is missed. A process with the exponential
kernel is rough at every scale, and checks alone would close in on its peaks only slowly. Its scores are
moved outward instead, by the mean distance of a peak beyond the checks (Siegmund, 1985).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import limits
from ..distributions.dependence import KERNELS
from ..distributions.levels import Score
from ..distributions.shaped import Process
from ..errors import ProblemError
from ..graph.arrays import Vector
from ..graph.nodes import Value, apply

# The step is chosen so that this share of the crossings of this normal score is missed.
_AIMED_AT, _USUAL_LEVEL = 0.004, 4.0
# Beyond this share a life is refused. The margin itself may age, so a life has this many steps at least.
_MOST_MISSED, _FEWEST_STEPS = 0.3, 16
# That mean distance, in standard deviations of one step.
_OVERSHOOT = 0.5826


def missed(kernel: str, step: float, level: float) -> float:
    """The error in the rate of crossing a normal score, as a share of it. The step is in lengths."""
    from scipy.special import ndtr, owens_t

    if kernel == "exponential":
        x, n = level * math.sqrt(2 * step), np.arange(1.0, 20_000)
        seen = (
            2 / x**2 * math.exp(-2 * float((ndtr(-x * np.sqrt(n) / 2) / n).sum()))
            if x > 0.1
            else None
        )
        return 0.0 if seen is None else abs(1 - seen * math.exp(min(_OVERSHOOT * x, 50.0)))
    rho = float(KERNELS[kernel].at(np.array(step)))
    rate = math.sqrt(KERNELS[kernel].curvature) / (2 * math.pi) * math.exp(-0.5 * level**2)
    seen = 2 * float(owens_t(level, math.sqrt((1 - rho) / (1 + rho)))) / step
    return float(max(1 - seen / rate, 0.0))


@lru_cache
def _fine_step(kernel: str) -> float:
    return next(
        float(x)
        for x in np.geomspace(0.05, 0.002, 30).tolist()
        if missed(kernel, x, _USUAL_LEVEL) <= _AIMED_AT
    )


def step_count(processes: Mapping[str, Process], span: float) -> int:
    """Into how many equal steps a life is cut."""
    wanted = max(span / (own.length * _fine_step(own.kernel)) for own in processes.values())
    count = max(math.ceil(min(wanted, limits.PROCESS_STEPS)), _FEWEST_STEPS)
    for name, own in processes.items():
        if span and missed(own.kernel, span / count / own.length, _USUAL_LEVEL) > _MOST_MISSED:
            raise ProblemError(
                f"the life is {span / own.length:,.0f} times the length of the process {name!r}, too long "
                f"to follow with the limit of {limits.PROCESS_STEPS:,} steps. Give the distribution of its "
                "largest value in each year or storm instead, and renew that"
            )
    return count


class Timing(NamedTuple):
    """The name that holds the time, the times at which each process has a value, and their usual step."""

    clock: str
    times: tuple[float, ...]
    step: float

    def missed(self, processes: Iterable[Process], beta: float) -> float:
        """About the most that Pf is off by, as a share. The process alone is taken to cause failure."""
        span, found = self.times[-1] - self.times[0], [0.0]
        for own in processes if self.step else ():
            level = math.sqrt(min(max(beta, 1.0), 30.0) ** 2 + 2 * math.log1p(span / own.length))
            found.append(missed(own.kernel, self.step / own.length, level))
        return max(found)


class Path:
    """The normal scores of a process at the times of a `Timing`."""

    def __init__(self, process: Process, timing: Timing, scores: Vector) -> None:
        self._scores, self._places = scores, {time: k for k, time in enumerate(timing.times)}
        is_rough = process.kernel == "exponential"
        self._outward = _OVERSHOOT * math.sqrt(2 * timing.step / process.length) * is_rough
        self._levels: dict[tuple[int, bool], OnPath] = {}

    def at(self, time: object, is_check: bool) -> OnPath:
        """A check stands for the time around it. Any other time gives the end of the life."""
        key = self._places.get(time, len(self._places) - 1), is_check  # type: ignore[call-overload]
        if key not in self._levels:
            z = self._scores[key[0]]
            outward = apply("tanh", z * 3.0) * self._outward if is_check and self._outward else 0.0
            self._levels[key] = OnPath(self, z + outward, is_check)
        return self._levels[key]


class OnPath(Score):
    def __init__(self, path: Path, z: Value, is_check: bool) -> None:
        super().__init__(z)
        self.path, self.is_check = path, is_check
