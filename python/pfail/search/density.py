"""A sampling density for all the events of a space: the system, its modes and its earlier times."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ..checks import Array
from ..engine.design import Design
from ..engine.integrand import failures
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..graph.nodes import apply, column
from ..graph.program import Program
from ..problem.quantities import SYSTEM, Event, ModeFailure, SystemFailure
from .branches import Branches
from .known_regions import KnownRegions
from .mixture import Mixture
from .regions import DEFENSIVE, Regions
from .space import NormalSpace

# Up to this many modes get whole searches of their own, and up to this many the graph's alone.
_MOST_SEARCHED_MODES, MOST_AIMED_MODES = 12, 300
_MOST_AIMED_TIMES = 30
# Of the points, the share for the modes and earlier times; of the calls, that of each one's search.
_SIDE_SHARE, _SIDE_CALLS = 0.4, 0.25
_SIDE_SCOUTING = 0.1
# Times 400, and 3 more for each variable. A search stops well short of this unless it keeps finding regions.
_SEARCH_CALLS = {"compiled": 40_000, "vectorized": 2000, "scalar": 200}


def search_calls(run: Run, n: int | None, target_cov: float = 1.0) -> float:
    """What a search may spend before a sample of n points, or else one toward a target."""
    if (limits := run.budget.search_calls) is None:
        return _SEARCH_CALLS[run.evaluator.backend] * (400 + 3 * min(len(run.model.names), 200))
    least, usual, most_for_target, most = limits
    return float(np.clip(n, least, most) if n else np.clip(target_cov**-2, usual, most_for_target))


def spaced_times(events: Collection[Event], most: int) -> list[Event]:
    """Up to `most` of the earlier times, with the first among them."""
    first = max(key.earlier for key in events if isinstance(key, SystemFailure))
    return [SystemFailure(k) for k in sorted({round(k) for k in np.linspace(first, 0, most)} - {0})]


def by_graph(branches: Branches, calls: float) -> list[Mixture | None]:
    """A density for each margin from its design points alone; none at all if the graph is hidden."""
    mixtures = []
    with branches.space.searching(calls):
        for points in branches.from_origin().points if branches.searchable else ():
            known = KnownRegions(branches.space, ())
            known.add(points, None)
            mixture = known.aimed()
            mixtures.append(mixture and mixture.guarded())
    return mixtures


def weighted_sampler(
    space: NormalSpace,
    design: Design,
    density: Mixture,
    ceiling: float | None,
    unaimed: Collection[Event],
    attempt: object = 1,
) -> Sampler:
    integrand = failures(space.run, [space.outcome], column(space.size))
    integrand.ceiling, integrand.unaimed = ceiling, unaimed
    purpose = ("weighted", space.band, attempt)
    return Sampler(space.run, integrand, design, purpose, space.size + 1, density.warp())


class ImportanceDensity:
    """Aims at the system's failure and, with `sides`, at its modes and earlier times too."""

    def __init__(
        self, space: NormalSpace, calls: float, sides: bool, effort: int = 1, scouting: float = 1.0
    ) -> None:
        self.space, self._effort, self._lessons = space, effort, 0
        events = space.outcome.events
        self.regions = Regions(space, events[SYSTEM], calls, ("search", effort), effort, scouting)
        several = len(space.outcome.margins) > 1
        self._unaimed = [key for key in events if isinstance(key, ModeFailure) and several]
        self._sides: dict[Event, Mixture] = {}
        self._side_searches: dict[Event, Regions] = {}
        if sides:
            self._aim_sides(calls * _SIDE_CALLS, scouting * _SIDE_SCOUTING)

    def _aim_sides(self, calls: float, scouting: float) -> None:
        space, events, modes = self.space, self.space.outcome.events, self._unaimed
        searched = [
            *spaced_times(events, 4),
            *(modes if len(modes) <= _MOST_SEARCHED_MODES else []),
        ]
        for number, key in enumerate(searched):
            search = Regions(space, events[key], calls, ("side", number), scouting=scouting)
            self._side_searches[key] = search
            self._sides.update({key: search.density()} if search.reached else {})
        rest = [*spaced_times(events, _MOST_AIMED_TIMES), *modes[:MOST_AIMED_MODES]]
        rest = [key for key in rest if key not in searched]
        aimed = set(searched)
        if rest:
            branches = Branches(space, [events[key] for key in rest])
            for key, mixture in zip(rest, by_graph(branches, calls), strict=False):
                if mixture is not None:
                    self._sides[key] = mixture
                    aimed.update(() if branches.is_uneven else [key])
        self._unaimed = [key for key in modes if key not in aimed]

    @cached_property
    def mixture(self) -> Mixture:
        # The plain share is made up here, since not every side's density has one.
        sides = [(DEFENSIVE * _SIDE_SHARE, Mixture.normal(self.space.size))] if self._sides else []
        share = (1 - DEFENSIVE) * _SIDE_SHARE / max(len(self._sides), 1)
        sides += [(share, side) for side in self._sides.values()]
        return Mixture.of([(1 - _SIDE_SHARE, self.regions.density()), *sides])

    @property
    def is_plain(self) -> bool:
        return not any(c.mean.any() or c.axes or c.scale != 1 for c in self.mixture.components)

    @property
    def plain_share(self) -> float:
        return 1.0 if self.is_plain else DEFENSIVE

    @property
    def audited_events(self) -> list[Event]:
        """The intervals of the others allow for any failure that plain points would not have hit."""
        return [key for key in self.space.outcome.events if key not in self._unaimed]

    def learn(
        self, failed: Array, calls: float, certain: bool = False, event: Event = SYSTEM
    ) -> bool:
        """See `Regions.learn`. A sampler made afterwards has the new density, and fresh points."""
        calls = min(calls, search_calls(self.space.run, None))
        if event == SYSTEM:
            learnt = self.regions.learn(failed, calls, certain)
        else:
            if event not in self._side_searches:
                margin, purpose = self.space.outcome.events[event], ("side", event)
                calls /= 2
                self._side_searches[event] = Regions(
                    self.space, margin, calls, purpose, scouting=_SIDE_SCOUTING
                )
            search = self._side_searches[event]
            learnt = search.learn(failed, calls, certain)
            self._sides[event] = search.density()
        if learnt:
            self._renew()
        return learnt

    def refine(self, calls: float) -> None:
        self.regions.refine(calls)
        self._renew()

    def _renew(self) -> None:
        self._lessons += 1
        vars(self).pop("mixture", None)

    @property
    def plain_space(self) -> NormalSpace:
        """That in which the audit draws its points."""
        return self.space

    def weights(self, z: Array, event: Event) -> Array:
        """What each of these plain points, at which the event happens, would count for in the sample."""
        return self.mixture.weights(z)

    def plain_failures(
        self, count: int, events: Sequence[Event], purpose: Sequence[object]
    ) -> dict[Event, Array]:
        """The points at which each event happens, among this many from the variables' own density."""
        space = self.plain_space
        with space.searching(math.inf):
            failed = space.plain_surface(events).failed(count, (*purpose, self._effort))
            if len(events) == 1 or not failed.size:
                return dict.fromkeys(events, failed)
            margins = (apply("nan_to", space.outcome.events[key], -math.inf) for key in events)
            rows = Program.keeping(margins).evaluate(failed)
        return {key: failed[:, own <= 0] for key, own in zip(events, rows, strict=True)}

    def sampler(self, design: Design) -> Sampler:
        space, attempt = self.space, (self._effort, self._lessons)
        if not self.is_plain:
            return weighted_sampler(
                space, design, self.mixture, 1 / DEFENSIVE, self._unaimed, attempt
            )
        integrand = failures(space.run, [space.outcome])
        warp = Mixture.normal(space.size).warp()
        return Sampler(space.run, integrand, design, ("weighted", space.band), space.size + 1, warp)
