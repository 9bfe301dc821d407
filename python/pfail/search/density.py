"""A sampling density for all the events of a space: the system, its modes and its earlier times."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ..checks import Array
from ..engine.design import Design
from ..engine.experiment import Experiment, Part
from ..engine.integrand import failures
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..graph.nodes import apply, column
from ..graph.program import Program
from ..problem.quantities import SYSTEM, Failure
from .branches import Branches
from .finders import find_regions
from .following import learn
from .known_regions import KnownRegions
from .mixture import Mixture
from .regions import Regions
from .settings import DEFENSIVE, OTHER_EVENTS, SPENDING
from .space import NormalSpace


def search_calls(run: Run, n: int | None, target_cov: float = 1.0) -> float:
    """What a search may spend before a sample of n points, or else one toward a target."""
    if (limits := run.budget.search_calls) is None:
        variables = min(len(run.model.names), SPENDING.counted_variables) + SPENDING.spare_variables
        return round(SPENDING.calls_per_variable[run.evaluator.backend] * variables)
    least, usual, most_for_target, most = limits
    return float(np.clip(n, least, most) if n else np.clip(target_cov**-2, usual, most_for_target))


def spaced_times(events: Collection[Failure], most: int) -> list[Failure]:
    """The system's failure by up to `most` of the earlier times, with the first among them."""
    times = [key for key in events if not key.mode][::-1]
    return [
        times[k] for k in sorted({round(k) for k in np.linspace(len(times) - 1, 0, most)} - {0})
    ]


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
    unaimed: Collection[Failure],
    attempt: object = 1,
) -> Sampler:
    integrand = failures(space.run, [space.outcome], column(space.size))
    integrand.ceiling, integrand.unaimed = ceiling, unaimed
    purpose = ("weighted", space.band, attempt)
    return Sampler(space.run, integrand, design, purpose, space.size + 1, density.warp())


class ImportanceDensity:
    """Aims at the system's failure and, with `every_event`, at its modes and earlier times too."""

    def __init__(
        self,
        space: NormalSpace,
        calls: float,
        every_event: bool,
        effort: int = 1,
        breadth: float = 1.0,
    ) -> None:
        self.space, self._effort, self._updates = space, effort, 0
        events = space.outcome.events
        found = find_regions(space, events[SYSTEM], calls, ("search", effort), effort, breadth)
        self.regions = self._searched(found, SYSTEM)
        self._unaimed = [key for key in events if key.mode and len(space.outcome.margins) > 1]
        # Of the other events: the density of each, and the search of each that had its own.
        self._others: dict[Failure, Mixture] = {}
        self._searches: dict[Failure, Regions] = {}
        if every_event:
            self._aim_at_others(calls * OTHER_EVENTS.call_share, breadth * OTHER_EVENTS.breadth)

    def _searched(self, regions: Regions, event: Failure) -> Regions:
        """Lets a subclass adjust what a search has found."""
        return regions

    def _aim_at_others(self, calls: float, breadth: float) -> None:
        space, events, modes = self.space, self.space.outcome.events, self._unaimed
        searched = spaced_times(events, OTHER_EVENTS.searched_times)
        searched += modes if len(modes) <= OTHER_EVENTS.searched_modes else []
        for number, key in enumerate(searched):
            search = find_regions(space, events[key], calls, ("side", number), breadth=breadth)
            self._searches[key] = search = self._searched(search, key)
            self._others.update({key: search.density()} if search.reached else {})
        rest = [*spaced_times(events, OTHER_EVENTS.aimed_times), *modes[: OTHER_EVENTS.aimed_modes]]
        aimed = set(searched)
        if rest := [key for key in rest if key not in searched]:
            branches = Branches(space, [events[key] for key in rest])
            for key, mixture in zip(rest, by_graph(branches, calls), strict=False):
                if mixture is not None:
                    self._others[key] = mixture
                    aimed.update(() if branches.is_uneven else [key])
        self._unaimed = [key for key in modes if key not in aimed]

    @cached_property
    def mixture(self) -> Mixture:
        share, others = OTHER_EVENTS.sample_share, self._others.values()
        # The plain share is made up here, since not every other density has one.
        parts = [(DEFENSIVE * share, Mixture.normal(self.space.size))] if others else []
        parts += [((1 - DEFENSIVE) * share / len(others), other) for other in others]
        return Mixture.of([(1 - share, self.regions.density()), *parts])

    @property
    def is_plain(self) -> bool:
        return not any(
            c.mean.any() or c.axes or c.tilts or c.scale != 1 for c in self.mixture.components
        )

    @property
    def plain_share(self) -> float:
        """Each point of the sample is as likely to hit a failure as this many plain points are."""
        return 1.0 if self.is_plain else 1 / self.ceiling

    @property
    def ceiling(self) -> float:
        """The most that one point can count for."""
        return 1 / DEFENSIVE

    @property
    def attempt(self) -> tuple[int, int]:
        """It gives each version of the density points of its own."""
        return self._effort, self._updates

    @property
    def audited_events(self) -> list[Failure]:
        """The intervals of the others allow for any failure that plain points would not have hit."""
        return [key for key in self.space.outcome.events if key not in self._unaimed]

    def learn(
        self, failed: Array, calls: float, certain: bool = False, event: Failure = SYSTEM
    ) -> bool:
        """See `following.learn`. A sampler made afterwards has the new density, and fresh points."""
        calls = min(calls, search_calls(self.space.run, None))
        if event != SYSTEM and event not in self._searches:
            margin, calls = self.space.outcome.events[event], calls / 2
            self._searches[event] = find_regions(
                self.space, margin, calls, ("side", event), breadth=OTHER_EVENTS.breadth
            )
        learnt = learn(self._searches.get(event, self.regions), failed, calls, certain)
        self._others.update({} if event == SYSTEM else {event: self._searches[event].density()})
        if learnt:
            self._renew()
        return learnt

    def refine(self, calls: float) -> None:
        self.regions.refine(calls)
        self._renew()

    def _renew(self) -> None:
        self._updates += 1
        vars(self).pop("mixture", None)

    @property
    def plain_space(self) -> NormalSpace:
        """That in which the audit draws its points."""
        return self.space

    def weights(self, z: Array, event: Failure) -> Array:
        """What each of these plain points, at which the event happens, would count for in the sample."""
        return self.mixture.weights(z)

    def plain_failures(
        self, count: int, events: Sequence[Failure], purpose: Sequence[object]
    ) -> dict[Failure, Array]:
        """The points at which each event happens, among this many from the variables' own density."""
        space = self.plain_space
        with space.searching(math.inf):
            failed = space.plain_surface(events).failed(count, (*purpose, self._effort))
            if len(events) == 1 or not failed.size:
                return dict.fromkeys(events, failed)
            margins = (apply("nan_to", space.outcome.events[key], -math.inf) for key in events)
            rows = Program.keeping(margins).evaluate(failed)
        return {key: failed[:, own <= 0] for key, own in zip(events, rows, strict=True)}

    def experiment(self, design: Design) -> Experiment:
        sampler = self.sampler(design)
        return Experiment(sampler.run, [Part(sampler)])

    def sampler(self, design: Design) -> Sampler:
        space = self.space
        if not self.is_plain:
            return weighted_sampler(
                space, design, self.mixture, self.ceiling, self._unaimed, self.attempt
            )
        integrand = failures(space.run, [space.outcome])
        warp = Mixture.normal(space.size).warp()
        return Sampler(space.run, integrand, design, ("weighted", space.band), space.size + 1, warp)
