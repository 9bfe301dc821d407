"""From a failed point that the density does not cover to the region that it lies in."""

from __future__ import annotations

from collections.abc import Sequence

from ..checks import Array
from . import trial_points
from .branches import MOST_REGIONS
from .design_point import DesignPoint, descend, length
from .mixture import clusters
from .region_shape import cloud_around, cloud_calls, walk
from .regions import Regions
from .settings import FOLLOWING, MANY_VARIABLES, SPENDING
from .space import Exhausted, LimitSurface


def learn(regions: Regions, failed: Array, calls: float, certain: bool = False) -> bool:
    """Take in failed points that were found another way, and tell if they showed a new region.

    `certain` ones are known to be covered too thinly, and each is given a place.
    """
    if regions.common:
        return False
    evaluator = regions.space.run.evaluator
    finds, last = regions.finds, evaluator.points + calls
    with regions.space.searching(SPENDING.finding_share * calls):
        follow(regions, failed)
    if certain:
        regions.known.widen(failed)
    if certain or regions.finds > finds:
        regions.finish(last - evaluator.points)
    return certain or regions.finds > finds


def follow(regions: Regions, failed: Array) -> None:
    """First all together, by the graph and by short walks; then one by one, the nearest first."""
    known, space, most = regions.known, regions.space, FOLLOWING.most_points
    regions.waiting = failed = trial_points.nearest(known.uncovered(failed), most)
    if failed.size and regions.by_graph and len(known.components) < MOST_REGIONS:
        adopt(regions, regions.branches.from_points(failed))
        failed = known.uncovered(failed)
        if space.size > MANY_VARIABLES and not regions.branches.is_uneven:
            failed = trial_points.plausible(failed, known.probability)
    for _ in range(FOLLOWING.walks if regions.has_ample_calls else 0):
        # A point far out in a known region looks uncovered, until it has walked inward.
        if failed.size:
            walkers = int(min(space.allowance / FOLLOWING.calls_per_walk, most)) + 1
            failed = trial_points.nearest(failed, walkers)
            failed = known.uncovered(walk(regions.surface, failed, regions.next_purpose()))
    fruitless = 0
    while failed.size and fruitless < FOLLOWING.most_fruitless:
        if regions.is_fitted and regions.clouds_left < 1 and not regions.followed_finds:
            break
        failed = trial_points.nearest(failed, most)
        regions.waiting, finds = failed[:, :0] if fruitless else failed, regions.finds
        _follow_one(regions, failed[:, 0])
        regions.followed_finds += regions.finds > finds
        fruitless = 0 if regions.finds > finds else fruitless + 1
        failed = known.uncovered(failed[:, 1:])
    regions.waiting = failed[:, :0]


def _follow_one(regions: Regions, point: Array) -> None:
    """By the cheapest means that covers the point."""
    surface, known = regions.surface, regions.known
    if regions.branches.searchable and _fit_cloud(regions, point):
        return
    inner = trial_points.pulled_in(surface, point)
    adopt(regions, descended(surface, inner))
    if known.uncovered(inner[:, None]).size:
        inner = trial_points.relaxed(surface, inner)
        adopt(regions, [DesignPoint.facing(inner, sharp=False)] if length(inner) else [])
    if known.uncovered(point[:, None]).size:
        _fit_cloud(regions, point)


def descended(surface: LimitSurface, start: Array) -> list[DesignPoint]:
    tolerance = surface.space.run.budget.search_tolerance
    found = descend(surface, start, tolerance, FOLLOWING.descent_steps)
    return [DesignPoint.facing(found.z)] if found.gap <= FOLLOWING.near_surface else []


def adopt(regions: Regions, points: Sequence[DesignPoint]) -> None:
    """Give each new design point a component. One that seldom hits failure needs a cloud of chains."""
    known, surface, before = regions.known, regions.surface, regions.known.probability
    for point, component in known.add(points, surface if regions.has_ample_calls else None):
        if (
            component.weight
            < FOLLOWING.worth_finding / 10 * known.probability / surface.space.repeats
        ):
            known.components.append(component)
        elif known.uncovered(point.z[:, None]).size:
            inside = trial_points.near(surface, point.z, regions.next_purpose())
            if inside is not None and not _fit_cloud(regions, inside):
                known.components.append(component)
    regions.count_find(before)


def _fit_cloud(regions: Regions, point: Array) -> bool:
    """Fit components to the region around a failed point, and tell whether calls allowed that."""
    known, space = regions.known, regions.space
    if not regions.has_ample_calls or space.allowance < cloud_calls(space.size):
        return False
    if regions.clouds_left < 1:
        regions.loose_end = "the regions are too many to be measured one by one"
        raise Exhausted
    regions.clouds_left -= 1 + len(known.components) / FOLLOWING.most_clouds
    cloud = cloud_around(regions.surface, point, regions.next_purpose())
    if known.uncovered(cloud).shape[1] > FOLLOWING.new_share * cloud.shape[1]:
        before, fitted = (
            known.probability,
            clusters(cloud, FOLLOWING.independent_share * len(cloud.T)),
        )
        known.weigh(regions.surface, fitted, regions.next_purpose())
        regions.count_find(before)
    return True
