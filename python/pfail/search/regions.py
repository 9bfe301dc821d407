"""Finds the failure regions of a margin, and fits a sampling density to them.

The searches fail in different ways, so all of them are used. The graph shows its branches exactly,
but only for a compiled formula. Chains follow any margin downhill, into many dimensions. Scouts from
wide densities ignore the margin's shape, which may lead away from failure. Whatever finds a failed
point, the point is held against the density so far, and one that is not covered is followed to its
region. Rounds of sampling weigh the regions and refine each component (cross-entropy).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..engine.means import Mean
from ..graph import structure
from ..graph.nodes import Node, Value
from . import scouts
from .branches import MOST_REGIONS, Branches, Branching
from .design_point import DesignPoint, descend, length, recentred
from .known_regions import KnownRegions
from .mixture import Component, Mixture, clusters, shell
from .space import Exhausted, LimitSurface, NormalSpace
from .subset_levels import FirstLevel, run_levels
from .survey import survey, survey_calls, walk

# The share of points drawn from the variables' own density. No weight exceeds its inverse.
DEFENSIVE = 0.1
# With this share of plain points failing, no other density is worth its search.
_COMMON = 0.25
# With fewer points than this, single calls count, and no chains are run to follow a failed point.
_AMPLE = 15_000
# The share of the calls that the searches may take before the last refinement.
_EXPLORING = 0.75
# Failed points that are followed at a time, and those in a row that may lead to nothing new.
_MOST_FOLLOWED, _MOST_FRUITLESS = 1000, 6
# A new region counts as a find if it has this share of the probability.
_WORTH_FINDING = 1e-3
# Rounds of scouts go on while each finds something.
_MOST_SCOUTINGS = 6
# The points over the size of the first plain sample, and its least size. Chains start from it, and
# are run first only if it has enough points to rank and the calls allow some six levels of it.
_FIRST_SAMPLES, _FEWEST_FIRST, _CHAINED_FIRST, _USUAL_LEVELS = 25, 16, 100, 6
# Descents through the modes stop with this share of the points left, which the scouts need.
_KEPT_FOR_SCOUTS = 0.3
# A descent of this many steps has found a design point if it ends this near the surface.
_DESCENT_STEPS, _NEAR_SURFACE = 20, 0.2
# A survey's cloud is a new region if this share of it is uncovered. Its points are correlated,
# and count as this share of independent ones.
_NEW_SHARE, _INDEPENDENT = 0.1, 0.6
# Fewer are made where there are many components, each of which slows a survey down.
_MOST_SURVEYS = 200
# With more design points than this, each involves few of the variables.
_MOST_RECENTRED = 8


class Regions:
    """`mixture` is aimed at the regions found; it is None if failure is common or was not reached."""

    def __init__(
        self,
        space: NormalSpace,
        margin: Value,
        calls: float,
        purpose: Sequence[object],
        effort: int = 1,
        scouting: float = 1.0,
    ) -> None:
        """`effort` multiplies the largest sample that each stage takes, within `calls`, and
        `scouting` the number of scouts."""
        self.space, self.purpose, self.effort = space, purpose, effort
        self.points = calls
        self.ample = self.points >= _AMPLE
        self.known = KnownRegions(space, purpose, effort)
        self.common = False
        self.by_chains: Mean | None = None
        # Why regions may be left that the search knew of, and what else ended it early.
        self.loose_end: str | None = None
        self.note: str | None = None
        self._plain_share, self._plain_points = 0.0, 0
        self._surveys_left = float(_MOST_SURVEYS)
        self._finds = self._traced_finds = self._steps = 0
        self._waiting = self._chained = np.empty((space.size, 0))
        last = space.run.evaluator.points + calls
        self._by_graph = explored = False
        with space.searching(_EXPLORING * calls):
            self._explore(margin, scouting)
            explored = True
        if not explored:
            self.note = "The search ran out of calls before it had finished."
        self._finish(last - space.run.evaluator.points)

    @property
    def mixture(self) -> Mixture | None:
        return None if self.common else self.known.aimed()

    @property
    def reached(self) -> bool:
        return bool(self._plain_share or self.known.components)

    @property
    def scatter(self) -> float:
        """The standard deviation that one point of `density` will have, roughly."""
        if self.mixture is not None:
            return self.known.scatter
        smoothed = (self._plain_share * self._plain_points + 0.5) / (self._plain_points + 1)
        return math.sqrt(smoothed * (1 - smoothed))

    def density(self) -> Mixture:
        plain, mixture = Mixture.normal(self.space.size), self.mixture
        if mixture is None:
            return plain
        return Mixture.of([(DEFENSIVE, plain), (1 - DEFENSIVE, mixture.guarded())])

    def explanation(self) -> list[str]:
        return [self.note] if self.note else []

    def learn(self, failed: Array, calls: float, certain: bool = False) -> bool:
        """Take in failed points that were found another way, and tell if they showed a new region.

        `certain` ones are known to be covered too thinly, and each is given a place.
        """
        if self.common:
            return False
        finds, last = self._finds, self.space.run.evaluator.points + calls
        with self.space.searching(_EXPLORING * calls):
            self._follow(failed)
        if certain:
            self.known.widen(failed)
        if certain or self._finds > finds:
            self._finish(last - self.space.run.evaluator.points)
        return certain or self._finds > finds

    def _finish(self, calls: float) -> None:
        if self._waiting.size and self._traced_finds > 1:
            self.loose_end = (
                self.loose_end or "its calls ran out while it was still finding regions"
            )
        elif self._waiting.size:
            self.known.widen(self._waiting[:, :3])
            self.note = "The search ran out of calls before it had finished."
        self._waiting = self._waiting[:, :0]
        self.refine(calls)

    def refine(self, calls: float) -> None:
        if self.known.components and not self.common:
            with self.space.searching(calls):
                self.known.refine(
                    self.surface, rounds=2 if self.ample and self.known.refined else 3
                )

    def _explore(self, margin: Value, scouting: float) -> None:
        space = self.space
        most = self.effort * (1000 + 10 * min(space.size, 200))
        count = max(
            int(np.clip(self.points / _FIRST_SAMPLES, min(_FEWEST_FIRST, self.points / 3), most)), 1
        )
        start = FirstLevel.draw(space, margin, count, self.purpose)
        self.surface = start.surface
        self.branches = Branches(space, [start.surface.margin])
        failed = start.z[:, start.margins <= 0]
        self._plain_share, self._plain_points = failed.shape[1] / count, count
        self.common = self._plain_share >= _COMMON
        if self.common:
            return
        affordable = space.allowance > _USUAL_LEVELS * count and count >= _CHAINED_FIRST
        self._by_graph = self.branches.searchable
        found = self.branches.from_origin() if self._by_graph else None
        if found is None:
            self._descend_parts()
        by_chains = self._run_levels(start) if affordable else []
        if found is not None:
            self._take(found, sum(component.weight for component in by_chains))
        if self._by_graph:
            self._take(self.branches.at_peaks())
        # In many dimensions a fit to a few chains is mostly noise, which would dilute a better density.
        chained = self._chained
        left = (
            self.known.uncovered(chained).shape[1]
            if space.size > scouts.MANY_VARIABLES
            else math.inf
        )
        if not self._by_graph or left > _NEW_SHARE * chained.shape[1]:
            self.known.components += by_chains
        if self.ample and self.known.components:
            self.known.refine(self.surface, rounds=2)
        self._scout(failed, scouting)
        if not affordable and not self.known.hits(self.surface):
            # Refining would have nothing to go on, so the chains get its calls too.
            space.allowance += (1 - _EXPLORING) * self.points
            self.known.components += self._run_levels(start)

    def _descend_parts(self) -> None:
        """Without a graph to search: the design point of each mode, while calls allow."""
        space = self.space
        parts = [
            p for p in structure.leaves([self.surface.margin], ("min",)) if isinstance(p, Node)
        ]
        for number, part in enumerate(parts[::-1]):
            if number and space.allowance < _KEPT_FOR_SCOUTS * self.points:
                self.loose_end = f"its calls sufficed for only {number} of the {len(parts)} modes"
                return
            surface = LimitSurface(space, part) if len(parts) > 1 else self.surface
            self._adopt(self._descend(surface, np.zeros(space.size)))

    def _descend(self, surface: LimitSurface, start: Array) -> list[DesignPoint]:
        found = descend(surface, start, self.space.run.budget.search_tolerance, _DESCENT_STEPS)
        return [DesignPoint.facing(found.z)] if found.gap <= _NEAR_SURFACE else []

    def _take(self, found: Branching, by_chains: float = 0.0) -> None:
        if not found.tried_every_branch:
            self.loose_end = "it could not try every branch of the limit state"
        elif not found.tried_every_combination:
            self.note = "The limit state has more combinations of branches than could be tried."
            if math.fsum(point.component().weight for point in found.points[0]) < 0.1 * by_chains:
                # The regions are countless, and only a density over them as a whole can serve.
                self._by_graph, self._surveys_left = False, _MOST_SURVEYS // 20
                return
        points = found.points[0]
        if (
            self.space.size > scouts.MANY_VARIABLES
            and self.ample
            and len(points) <= _MOST_RECENTRED
        ):
            points = [recentred(self.surface, point, self._next()) for point in points]
        self._adopt(points)

    def _adopt(self, points: Sequence[DesignPoint]) -> None:
        """Give each new design point a component. One that seldom hits failure needs a survey."""
        known = self.known.probability
        for point, component in self.known.add(points, self.surface if self.ample else None):
            if component.weight < _WORTH_FINDING / 10 * self.known.probability:
                self.known.components.append(component)
            elif self.known.uncovered(point.z[:, None]).size:
                inside = scouts.near(self.surface, point.z, self._next())
                if inside is not None and not self._survey(inside):
                    self.known.components.append(component)
        self._finds += self.known.probability > (1 + _WORTH_FINDING) * known

    def _survey(self, point: Array) -> bool:
        """Fit components to the region around a failed point, if calls allow."""
        space = self.space
        if not self.ample or space.allowance < survey_calls(space.size):
            return False
        if self._surveys_left < 1:
            self.loose_end = "the regions are too many to be surveyed one by one"
            raise Exhausted
        self._surveys_left -= 1 + len(self.known.components) / 200
        cloud = survey(self.surface, point, self._next())
        if self.known.uncovered(cloud).shape[1] > _NEW_SHARE * cloud.shape[1]:
            known = self.known.probability
            self.known.weigh(
                self.surface, clusters(cloud, _INDEPENDENT * cloud.shape[1]), self._next()
            )
            self._finds += self.known.probability > (1 + _WORTH_FINDING) * known
        return True

    def _next(self) -> tuple[object, ...]:
        """A purpose that no other step has."""
        self._steps += 1
        return (*self.purpose, "step", self._steps)

    def _run_levels(self, start: FirstLevel) -> list[Component]:
        space = self.space
        # Leave calls for the other searches if failure proves hard to reach.
        reserve = 0.0 if len(start.margins) < _CHAINED_FIRST else 0.25 * space.allowance
        space.allowance -= reserve
        p0 = 0.125 if len(start.margins) >= _CHAINED_FIRST else 0.25
        levels = run_levels(start, p0, self.purpose, strict=False)
        space.allowance += reserve
        if not levels.mean.value:
            return []
        self.by_chains, failed = levels.mean, levels.failed
        self._chained = failed
        support = failed.shape[1] / (1 + 2 * (len(levels.steps) - 1))
        fitted = clusters(failed, max(support, min(2 * space.size + 3, failed.shape[1] / 2)))
        return [
            replace(c, weight=c.weight * levels.mean.value)
            for c in (*fitted, *shell(failed, support))
        ]

    def _scout(self, failed: Array, scouting: float) -> None:
        """Look along the axes and in wide densities, for as long as that finds something new."""
        uneven = self.branches.is_uneven
        count = scouts.affordable(self.surface, self.points, scouting * self.effort, uneven)
        self._follow(np.hstack([failed, scouts.on_axes(self.surface, self.known, self.points)]))
        for _ in range(_MOST_SCOUTINGS):
            finds = self._finds
            self._follow(scouts.wide(self.surface, self.known.probability, count, self._next()))
            self._follow(scouts.mirrored(self.surface, self.known))
            if self._finds == finds or self.space.allowance < 1.5 * count:
                return
            if self.ample:
                self.known.refine(self.surface, rounds=1)
        self.loose_end = f"it was still finding regions after {_MOST_SCOUTINGS} rounds of scouts"

    def _follow(self, failed: Array) -> None:
        """Find the region of each failed point that the density does not cover."""
        known, space = self.known, self.space
        self._waiting = failed = scouts.nearest(known.uncovered(failed), _MOST_FOLLOWED)
        if failed.size and self._by_graph and len(known.components) < MOST_REGIONS:
            self._adopt(self.branches.from_points(failed))
            failed = known.uncovered(failed)
            if space.size > scouts.MANY_VARIABLES and not self.branches.is_uneven:
                failed = scouts.plausible(failed, known.probability)
        for _ in range(3 if self.ample else 0):
            # A point far out in a known region looks uncovered, until it has walked inward.
            if failed.size:
                most = int(min(space.allowance / 200, _MOST_FOLLOWED)) + 1
                failed = scouts.nearest(failed, most)
                failed = known.uncovered(walk(self.surface, failed, self._next()))
        fruitless = 0
        while failed.size and fruitless < _MOST_FRUITLESS:
            failed = scouts.nearest(failed, _MOST_FOLLOWED)
            self._waiting = failed[:, :0] if fruitless else failed
            finds = self._finds
            self._trace(failed[:, 0])
            self._traced_finds += self._finds > finds
            fruitless = 0 if self._finds > finds else fruitless + 1
            failed = known.uncovered(failed[:, 1:])
        self._waiting = failed[:, :0]

    def _trace(self, point: Array) -> None:
        """From one failed point to its region, by the cheapest means that covers the point."""
        if self.branches.searchable and self._survey(point):
            return
        inner = scouts.pulled_in(self.surface, point)
        self._adopt(self._descend(self.surface, inner))
        if self.known.uncovered(inner[:, None]).size:
            inner = scouts.relaxed(self.surface, inner)
            self._adopt([DesignPoint.facing(inner, sharp=False)] if length(inner) else [])
        if self.known.uncovered(point[:, None]).size:
            self._survey(point)
