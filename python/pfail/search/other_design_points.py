"""Other design points beside the one that FORM has reached from the origin."""

from __future__ import annotations

import math

import numpy as np

from ..checks import Array
from ..graph.nodes import apply
from . import trial_points
from .branches import Branches
from .design_point import DesignPoint, Found, descend, length
from .mixture import Mixture
from .settings import TRYING
from .space import LimitSurface, NormalSpace

# Probes lie this much further out than the design point.
_BEYOND = 1.2
# Points on the way to the design point, and trial points to descend from although they are safe.
_RAY, _LOWEST = 6, 3
# Beyond a plane 80% of the trials would fail. Below this share, FORM is some times too high.
_THIN_TRIALS, _THIN = 40, 0.2
# A costly margin gets trial points if the design point is this much further out than its slope at the
# origin foretold, or at an index that few structures have.
_LED_AWAY, _IMPLAUSIBLE = 1.4, 6.5


def other_design_points(
    surface: LimitSurface, found: Found, side: float, foretold: float
) -> list[Array]:
    """The nearest points of other regions.

    With `side` = -1 the origin fails, and the regions are those of safety.
    """
    space, z = surface.space, found.z
    radius = length(z)
    # Where the model is undefined there is no design point.
    other = LimitSurface(space, apply("nan_to", surface.margin * side, math.inf))
    branches = Branches(space, [other.margin])
    axes = np.eye(space.size, min(space.size, TRYING.most_axes)) * radius
    probes = _BEYOND * np.column_stack([-z, axes, -axes])
    probes = probes[:, z @ probes < 0.5 * radius**2]
    starts = probes[:, other.values(probes) <= 0]
    if space.run.budget.may_probe or _is_suspect(other, z, foretold):
        starts = np.hstack([starts, _lowest_trials(other, z)])
    if branches.searchable:
        points = [*branches.from_origin().points[0], *branches.at_peaks().points[0]]
        points += branches.from_points(starts) if starts.size else []
        ends = [point.z for point in points if _borders(other, point.z, point.normals)]
        # A failed point that no design point accounts for still shows a region.
        for end in (z, *ends):
            starts = starts[:, end @ starts < 0.7 * (end @ end)]
        stray = trial_points.nearest(starts[:, other.values(starts) <= 0], 1).T
        ends += [trial_points.pulled_in(other, start) for start in stray]
    else:
        ends = _descents(other, starts)
    distinct: list[Array] = [z]
    for end in sorted(ends, key=length):
        if all(length(end - known) > 0.25 * max(length(known), 2) for known in distinct):
            distinct.append(end)
    return distinct[1:]


def thin_trials(space: NormalSpace) -> Array:
    return space.draw(Mixture.normal(space.size), _THIN_TRIALS, ("thin",))[0]


def is_thin(surface: LimitSurface, found: Found, side: float, sideways: bool) -> bool:
    """Whether most points just beyond the design point are still on this side. They lie straight
    ahead, or with `sideways` all over its tangent plane."""
    point = DesignPoint.facing(found.z)
    noise = thin_trials(surface.space)
    noise = noise if sideways else point.normals.T @ point.normals @ noise
    return bool((side * surface.values(point.component().placed(noise)) <= 0).mean() < _THIN)


def _is_suspect(surface: LimitSurface, z: Array, foretold: float) -> bool:
    if length(z) > min(_LED_AWAY * foretold, _IMPLAUSIBLE):
        return True
    on_the_way = surface.values(np.outer(z, np.arange(1, _RAY + 1) / (_RAY + 1)))
    return bool((np.diff(on_the_way) > 0).any() or (on_the_way <= 0).any())


def _lowest_trials(surface: LimitSurface, z: Array) -> Array:
    """Those of least margin among points that are well short of the design point's tangent plane."""
    space, radius = surface.space, length(z)
    count = space.run.budget.trial_points
    points = space.draw(Mixture.normal(space.size), count, ("rivals",))[0]
    points *= np.linspace(1.0, min(max(1.0, radius / 2), 3.0), count)
    points = np.clip(points, -radius, radius)
    points = points[:, z @ points < 0.7 * radius**2]
    margins = surface.values(points)
    failed = trial_points.nearest(points[:, margins <= 0], 100)
    return np.hstack([failed, points[:, np.argsort(margins)[:_LOWEST]]])


def _borders(surface: LimitSurface, z: Array, normals: Array) -> bool:
    """Whether failure really starts at a point that was found on the rewritten graph."""
    depths = np.append(0.0, np.geomspace(1e-9, 0.5, 20))
    return bool((surface.values(z[:, None] + np.outer(normals.sum(axis=0), depths)) <= 0).any())


def _descents(surface: LimitSurface, starts: Array) -> list[Array]:
    """Where descents from the first few starts end, and the failed starts drawn toward the origin."""
    ends = []
    for start in starts.T[: surface.space.run.budget.descents]:
        if surface.values(start[:, None])[0] <= 0:
            start = trial_points.pulled_in(surface, start)
            ends.append(start)
        found = descend(surface, start, 0.05, 15)
        ends += [found.z] if found.gap <= 0.05 else []
    return ends
