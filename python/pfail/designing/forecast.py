"""What the search believes of any design: the guide, corrected by the true runs nearby."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .choices import Choices
from .guide import FAR, Guide
from .trials import Trial, Trials

# The search aims this many standard errors above a target: two for a verdict, and two for luck.
CAUTION = 4.0
# In beta: the least that it aims above a target, and the largest error that it allows for.
_LEAST_ABOVE, _LARGEST_ERROR = 1e-5, 0.15
# A target that is this far below beta plays no part nearby.
IDLE = 1.5
# A shortfall below this is the optimiser's rounding.
_MET = 2e-6


class Point(NamedTuple):
    """The least one is the best. `breach` is of the constraints, and `shortfall` of the targets."""

    breach: float
    shortfall: float
    cost: float
    at: tuple[float, ...]

    @property
    def u(self) -> Array:
        return np.array(self.at)

    @property
    def is_feasible(self) -> bool:
        return not (self.breach or self.shortfall)


class Forecast:
    def __init__(self, choices: Choices, guide: Guide, trials: Trials) -> None:
        self.choices, self.guide, self.trials = choices, guide, trials
        self.targets = np.array([*trials.targets.values()])
        self.above = np.full(len(self.targets), _LEAST_ABOVE)
        # The guide says nothing of a margin that moves in steps.
        self.is_guided = np.ones(len(self.targets), dtype=bool)
        self.offsets, self._centre = np.zeros(len(self.targets)), np.zeros(len(choices.keys))
        self.slopes = np.zeros((len(choices.keys), len(self.targets)))

    def judge_guide(self, points: Array) -> None:
        self.is_guided = (np.abs(self.guide(points)) != FAR).mean(axis=0) > 0.25

    def rough(self, points: Array) -> Array:
        return np.asarray(self.guide(points) * self.is_guided)

    def surplus(self, points: Array) -> Array:
        """By design and target, how far beta is expected to lie above what is aimed at."""
        correction = self.offsets + (points - self._centre) @ self.slopes
        return np.asarray(self.rough(points) + correction - self.targets - self.above)

    def points(self, designs: Array, surplus: Array | None = None) -> list[Point]:
        costs, slacks = self.choices.table(designs)
        breaches = -(slacks + 1e-7 * self.choices.are_equalities).min(axis=1, initial=0.0)
        shortfalls = -(self.surplus(designs) if surplus is None else surplus).min(axis=1)
        shortfalls[shortfalls < _MET] = 0.0
        rows = (np.ceil(1e4 * breaches), shortfalls, costs)
        return [*map(Point, *(own.tolist() for own in rows), map(tuple, designs.tolist()))]

    def as_found(self, tried: Sequence[Trial], errors: float = CAUTION) -> list[Point]:
        """By the true runs alone."""
        surplus = np.array([own.betas - errors * own.errors for own in tried]) - self.targets
        return self.points(np.array([own.u for own in tried]), np.maximum(surplus, -FAR))

    def run(self, designs: Array) -> list[Trial]:
        """True runs, for the targets that may matter there."""
        least = self.surplus(designs).min(axis=0)
        return self.trials.at(
            designs, (least < max(least.min(), 0) + 2 * IDLE) | (not self.is_guided.all())
        )

    def learn(self) -> None:
        """After a costly model's calls."""
        if self.trials.is_costly:
            self.trials.learn()
            self.guide.renew()

    def misses(self, found: Sequence[Trial]) -> Array:
        """The true beta minus the guide's. Where nothing or everything failed, the guide's is kept if it
        agrees."""
        betas, rough = (
            np.array([t.betas for t in found]),
            self.rough(np.array([t.u for t in found])),
        )
        beyond = np.where(
            betas > 0, np.maximum(rough, self.targets + 2 * IDLE), np.minimum(rough, -IDLE)
        )
        return np.asarray(np.where(np.isfinite(betas), betas, beyond) - rough)

    def correct(
        self, centre: Trial, pairs: Sequence[tuple[int, Trial, Trial]] | None = None
    ) -> None:
        """Each pair lies along one axis. Without any, the slopes stay as they are."""
        self.learn()
        misses = self.misses([centre, *(own for _, *both in pairs or () for own in both)])
        self.offsets, self._centre = misses[0], centre.u
        self.above = np.maximum(CAUTION * np.minimum(centre.errors, _LARGEST_ERROR), _LEAST_ABOVE)
        for (axis, low, high), below, above in zip(
            pairs or (), misses[1::2], misses[2::2], strict=True
        ):
            # A mode that is far from its target is estimated only roughly.
            noise = np.hypot(low.errors, high.errors)
            is_clear = (noise < 0.03) | (np.abs(above - below) > 3 * noise)
            self.slopes[axis] = is_clear * (above - below) / (high.u[axis] - low.u[axis])
