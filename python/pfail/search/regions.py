"""What a search knows of the failure regions of one margin. `finders` and `following` add to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..engine.means import Mean
from ..graph.nodes import Value
from .branches import Branches
from .known_regions import KnownRegions
from .mixture import Component, Mixture
from .settings import DEFENSIVE, FOLLOWING, SPENDING
from .space import LimitSurface
from .subset_levels import FirstLevel
from .tilting import Fitted

OUT_OF_CALLS = "The search ran out of calls before it had finished."


class Regions:
    """`effort` multiplies the largest sample of each step, within `calls`, and `breadth` the number of
    trial points."""

    first: FirstLevel

    def __init__(
        self,
        surface: LimitSurface,
        calls: float,
        purpose: Sequence[object],
        effort: int,
        breadth: float,
    ) -> None:
        self.surface, self.space, self.purpose = surface, surface.space, purpose
        # The margin as it was given, and the part of it for whose design points no finder has a substitute.
        self.margin = surface.margin
        self.listed: Value | None = surface.margin
        # Components of pools that were not good enough to do without design points, and their variance.
        self.spare: Fitted | None = None
        self.calls, self.effort, self.breadth = calls, effort, breadth
        self.has_ample_calls = calls >= SPENDING.ample_calls
        self.known = KnownRegions(self.space, purpose, effort)
        # Of the `first` plain sample: its size, the share that failed, and whether that is common.
        self.plain_points, self.plain_share, self.common = 0, 0.0, False
        # Whether chains are run before the trial points; what they estimated, and where they ended.
        self.chains_first = False
        self.by_chains: Mean | None = None
        self.chain_ends = np.empty((self.space.size, 0))
        # Whether the formula's own branches lead to its regions, and whether it shows them exactly.
        self.by_graph = self.are_all_known = False
        # Why regions may be left that the search knew of, and what else ended it early.
        self.loose_end: str | None = None
        self.note: str | None = None
        # New regions so far, and those among them that were found by following one point.
        self.finds = self.followed_finds = 0
        self.clouds_left = float(FOLLOWING.most_clouds)
        # Failed points that are still to be followed, should the calls run out.
        self.waiting = np.empty((self.space.size, 0))
        self._steps = 0

    @cached_property
    def branches(self) -> Branches:
        """Of the listed part, if there is one."""
        is_whole = self.listed is None or not self.is_fitted
        return Branches(self.space, [self.surface.margin if is_whole else self.listed or 0.0])

    @property
    def is_fitted(self) -> bool:
        """Whether one fit stands for many regions, which are then not looked for one by one."""
        return self.listed is not self.margin

    def take_fitted(
        self, components: list[Component], variance: float | None, listed: Value | None
    ) -> None:
        """With a `variance`, the components are weighed already."""
        self.known.components, self.listed = components, listed
        if variance is not None:
            self.known.settle(variance)
        if listed is None:
            self.clouds_left = float(FOLLOWING.clouds_beside_a_fit)

    @property
    def mixture(self) -> Mixture | None:
        """Aimed at the regions found. It is None if failure is common, or was not reached."""
        return None if self.common else self.known.aimed()

    @property
    def reached(self) -> bool:
        return bool(self.plain_share or self.known.components)

    @property
    def scatter(self) -> float:
        """The standard deviation that one point of `density` will have, roughly."""
        if self.mixture is not None:
            return self.known.scatter
        smoothed = (self.plain_share * self.plain_points + 0.5) / (self.plain_points + 1)
        return math.sqrt(smoothed * (1 - smoothed))

    def density(self) -> Mixture:
        plain, mixture = Mixture.normal(self.space.size), self.mixture
        if mixture is None:
            return plain
        return Mixture.of([(DEFENSIVE, plain), (1 - DEFENSIVE, mixture.guarded())])

    def explanation(self) -> list[str]:
        return [self.note] if self.note else []

    def next_purpose(self) -> tuple[object, ...]:
        """For random numbers that no other step has."""
        self._steps += 1
        return (*self.purpose, "step", self._steps)

    def count_find(self, before: float) -> None:
        """If the probability that is known has grown enough from `before`."""
        self.finds += self.known.probability > (1 + FOLLOWING.worth_finding) * before

    def finish(self, calls: float) -> None:
        """Own up to the points that were not followed, and spend these calls on the density."""
        if self.waiting.size and self.followed_finds > 1:
            self.loose_end = (
                self.loose_end or "its calls ran out while it was still finding regions"
            )
        elif self.waiting.size:
            self.known.widen(self.waiting[:, :3])
            self.note = OUT_OF_CALLS
        self.waiting = self.waiting[:, :0]
        self.refine(calls)

    def refine(self, calls: float) -> None:
        if self.known.components and not self.common:
            with self.space.searching(calls):
                again = self.has_ample_calls and self.known.refined
                self.known.refine(self.surface, rounds=2 if again else 3)
