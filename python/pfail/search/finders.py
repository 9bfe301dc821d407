"""Finds the failure regions of a margin, and fits a sampling density to them.

Each finder fails in its own way, so all of them are used. The graph shows its branches exactly, but
only for a compiled formula. Chains follow any margin downhill, into many dimensions. Trial points
ignore the margin's shape, which may lead away from failure. Rounds of sampling then weigh the regions
and refine each component (cross-entropy).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..graph import structure
from ..graph.arrays import extremes_written_out, is_mixing
from ..graph.nodes import Node, Value, fold, walk
from . import trial_points
from .branches import Branches, Branching
from .crossings import crossings, is_first_passage
from .design_point import recentred
from .following import adopt, descended, follow
from .mixture import Component, clusters, shell
from .pools import Submargin, large_groups, pools_of
from .regions import OUT_OF_CALLS, Regions
from .settings import CROSSING, FINDING, FOLLOWING, MANY_VARIABLES, POOLING, SPENDING, TILTING
from .space import LimitSurface, NormalSpace
from .subset_levels import FirstLevel, run_levels
from .tilting import Fitted, fit_pools


def find_regions(
    space: NormalSpace,
    margin: Value,
    calls: float,
    purpose: Sequence[object],
    effort: int = 1,
    breadth: float = 1.0,
) -> Regions:
    regions = Regions(LimitSurface(space, margin), calls, purpose, effort, breadth)
    last, finished = space.run.evaluator.points + calls, False
    with space.searching(SPENDING.finding_share * calls):
        for finder in FINDERS:
            if not (regions.common or regions.are_all_known):
                finder(regions)
        finished = True
    regions.note = regions.note if finished else OUT_OF_CALLS
    regions.finish(last - space.run.evaluator.points)
    if (spare := regions.spare) and spare.variance < regions.known.variance:
        regions.known.components = [
            *spare.components,
            *(replace(c, weight=0.1 * c.weight) for c in regions.known.components),
        ]
    return regions


def plain_sample(regions: Regions) -> None:
    """It shows whether failure is common, scales the margin's parts alike, and starts the chains."""
    space, variables = regions.space, min(regions.space.size, SPENDING.counted_variables)
    most = regions.effort * (FINDING.usual_first + FINDING.first_per_variable * variables)
    fewest = min(FINDING.fewest_first, regions.calls / 3)
    count = max(int(np.clip(regions.calls / FINDING.calls_per_first_point, fewest, most)), 1)
    first = regions.first = FirstLevel.draw(space, regions.surface.margin, count, regions.purpose)
    regions.surface = first.surface
    regions.plain_points, regions.plain_share = count, int((first.margins <= 0).sum()) / count
    regions.common = regions.plain_share >= FINDING.common_failure
    regions.chains_first = (
        space.allowance > FINDING.usual_levels * count and count >= FINDING.points_for_chains
    )


def _parts(regions: Regions) -> list[Node]:
    """The margin fails where any of these does."""
    parts = structure.leaves(
        [structure.unwrapped(*extremes_written_out([regions.margin]))], ("min",)
    )
    return [part for part in parts if isinstance(part, Node)]


def first_passage(regions: Regions) -> None:
    """Hundreds of steps of one response, with a design point each."""
    space = regions.space
    if space.size < CROSSING.fewest_variables or not regions.has_ample_calls:
        return
    if is_first_passage(space, steps := _parts(regions)):
        found, are_planes = crossings(space, steps)
        if found:
            regions.take_fitted(found, CROSSING.variance if are_planes else None, None)
            regions.known.keeps_shapes, regions.are_all_known = True, are_planes


def alike_members(regions: Regions) -> None:
    """Pools of members, of which any may be the weak ones. Each group of a series has its own fit."""
    space = regions.space
    if space.size < POOLING.fewest_members or regions.is_fitted or space.allowance < POOLING.calls:
        return
    if any(is_mixing(node) for node in walk([regions.margin])):
        return
    groups, rest = large_groups(space, _parts(regions), regions.first.z)
    fits = list[Fitted]()
    for group in groups:
        # The margin as it was written is quicker to evaluate than its parts.
        margin = regions.margin if len(groups) == 1 and not rest else fold("min", group)
        fitted = None
        pools = (
            pools_of(part := Submargin(space, margin)) if space.allowance > POOLING.calls else []
        )
        if pools and not _can_be_listed(space, margin, POOLING.listed_per_variable * part.size):
            fitted = fit_pools(part, pools, regions.next_purpose(), regions.effort)
        fits += [fitted] if fitted else []
        rest += [] if fitted else group
    if not fits:
        return
    components = [component for fit in fits for component in fit.components]
    shares = [math.fsum(c.weight for c in fit.components) for fit in fits]
    variance = float(np.average([fit.variance for fit in fits], weights=shares))
    if variance > TILTING.good_variance:
        regions.spare = Fitted(components, variance)
    else:
        regions.take_fitted(components, variance, fold("min", rest) if rest else None)


def _can_be_listed(space: NormalSpace, margin: Value, most: int) -> bool:
    """Whether its formula shows all of a few regions. Those are then safer found one by one, since a
    fit can pass over one that is unlike the others."""
    reads = structure.inputs_under([margin]).items()
    # The design points of a plain sum say little, even if its terms have switches of their own.
    if not any(node.op in ("min", "max") and own.bit_count() > 1 for node, own in reads):
        return False
    branches = Branches(space, [margin])
    found = branches.from_origin(POOLING.listing_work) if branches.searchable else None
    if not (found and found.tried_every_combination and found.points[0]):
        return False
    weights = np.array([point.component().weight for point in found.points[0]])
    return (
        len(weights) > 1 and int(np.sum(weights > FOLLOWING.worth_finding * weights.max())) <= most
    )


def design_points_and_chains(regions: Regions) -> None:
    """The design point of every branch, and subset simulation, which tests whether those are all."""
    regions.by_graph = regions.listed is not None and regions.branches.searchable
    found = regions.branches.from_origin() if regions.by_graph else None
    if found is None and regions.listed is not None:
        _descend_each_mode(regions)
    by_chains = _chains(regions) if regions.chains_first else []
    if found is not None:
        _take(regions, found, sum(component.weight for component in by_chains))
    if regions.by_graph:
        _take(regions, regions.branches.at_peaks())
    # In many dimensions a fit to a few chains is mostly noise, which would dilute a better density.
    ends, known = regions.chain_ends, regions.known
    is_noisy = regions.is_fitted or (regions.by_graph and regions.space.size > MANY_VARIABLES)
    if not is_noisy or known.uncovered(ends).shape[1] > FOLLOWING.new_share * ends.shape[1]:
        known.components += by_chains
    if regions.has_ample_calls and known.components:
        known.refine(regions.surface, rounds=2)


def wide_samples(regions: Regions) -> None:
    """Trial points along the axes and from wide densities, for as long as they find something new."""
    surface, known, first = regions.surface, regions.known, regions.first
    effort, uneven = regions.breadth * regions.effort, regions.branches.is_uneven
    count = trial_points.affordable(surface, regions.calls, effort, uneven)
    on_axes = trial_points.on_axes(surface, known, regions.calls)
    follow(regions, np.hstack([first.z[:, first.margins <= 0], on_axes]))
    rounds = FINDING.most_rounds_when_repeated if regions.effort > 1 else FINDING.most_rounds
    for _ in range(rounds):
        finds, purpose = regions.finds, regions.next_purpose()
        follow(regions, trial_points.wide(surface, known.probability, count, purpose))
        follow(regions, trial_points.mirrored(surface, known))
        if regions.finds == finds or regions.space.allowance < 1.5 * count:
            return
        if regions.has_ample_calls:
            known.refine(surface, rounds=1)
    regions.loose_end = f"it was still finding regions after {rounds} rounds of trials"


def chains_as_a_last_resort(regions: Regions) -> None:
    """Refining would have nothing to go on, so the chains get its calls too."""
    if not regions.chains_first and not regions.known.hits(regions.surface):
        regions.space.allowance += (1 - SPENDING.finding_share) * regions.calls
        regions.known.components += _chains(regions)


FINDERS: list[Callable[[Regions], None]] = [
    plain_sample,
    first_passage,
    alike_members,
    design_points_and_chains,
    wide_samples,
    chains_as_a_last_resort,
]


def _descend_each_mode(regions: Regions) -> None:
    space, margin = regions.space, regions.surface.margin
    parts = [part for part in structure.leaves([margin], ("min",)) if isinstance(part, Node)]
    for number, part in enumerate(parts[::-1]):
        if number and space.allowance < FINDING.left_by_descents * regions.calls:
            regions.loose_end = f"its calls sufficed for only {number} of the {len(parts)} modes"
            return
        surface = LimitSurface(space, part) if len(parts) > 1 else regions.surface
        adopt(regions, descended(surface, np.zeros(space.size)))


def _take(regions: Regions, found: Branching, by_chains: float = 0.0) -> None:
    points = found.points[0]
    if not found.tried_every_branch:
        regions.loose_end = "it could not try every branch of the limit state"
    elif not found.tried_every_combination:
        regions.note = "The limit state has more combinations of branches than could be tried."
        if math.fsum(p.component().weight for p in points) < FINDING.countless_below * by_chains:
            # Only a density over the regions as a whole can serve, so few are looked at singly.
            regions.by_graph, regions.clouds_left = False, FOLLOWING.clouds_beside_a_fit
            return
    is_large = regions.space.size > MANY_VARIABLES and regions.has_ample_calls
    if is_large and len(points) <= FINDING.most_recentred:
        points = [recentred(regions.surface, point, regions.next_purpose()) for point in points]
    adopt(regions, points)


def _chains(regions: Regions) -> list[Component]:
    """Components that are fitted to where subset simulation ends."""
    space, is_large = regions.space, regions.plain_points >= FINDING.points_for_chains
    reserve = FINDING.left_by_chains * space.allowance if is_large else 0.0
    space.allowance -= reserve
    p0 = FINDING.level if is_large else FINDING.small_sample_level
    levels = run_levels(regions.first, p0, regions.purpose, strict=False)
    space.allowance += reserve
    if not levels.mean.value:
        return []
    regions.by_chains, regions.chain_ends = levels.mean, levels.failed
    # Each further level makes the points more alike.
    failed, support = levels.failed, levels.failed.shape[1] / (1 + 2 * (len(levels.steps) - 1))
    fitted = clusters(failed, max(support, min(2 * space.size + 3, failed.shape[1] / 2)))
    parts = (*fitted, *shell(failed, support))
    return [replace(part, weight=part.weight * levels.mean.value) for part in parts]
