"""Trial points, which come upon failure without following the margin. They are columns of scores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from .known_regions import KnownRegions
from .mixture import Mixture
from .settings import SPENDING, TRYING
from .space import LimitSurface


def _index(probability: float) -> float | None:
    """A distance somewhat beyond the reliability index."""
    return math.sqrt(-2 * math.log(min(probability, 0.5))) if probability > 0 else None


def affordable(surface: LimitSurface, points: float, effort: float, uneven: bool) -> int:
    """The size of a round in a search of this many points."""
    fewest = TRYING.fewest * min(SPENDING.counted_variables / surface.space.size, 1.0)
    work = TRYING.uneven_work if uneven else TRYING.work
    ample = effort * np.clip(work / surface.cost, fewest, TRYING.most)
    return int(min(ample, points * np.interp(points, TRYING.calls, TRYING.shares)))


def wide(surface: LimitSurface, probability: float, count: int, purpose: Sequence[object]) -> Array:
    """The failed points among `count` from normal densities of several widths."""
    space, index = surface.space, _index(probability)
    count = int(min(count, 0.8 * space.allowance))
    least, most = TRYING.widest_range
    widest = most if index is None else min(max(least, index / TRYING.index_in_widths), most)
    # A few hundred points would be wasted on narrow densities.
    narrowest = TRYING.narrowest if count > 500 else max(TRYING.narrowest, 0.7 * widest)
    scales = np.geomspace(narrowest, widest, 2 if count < 100 else 4).tolist()
    reach = TRYING.farthest if index is None else index + TRYING.beyond
    return np.hstack(
        [surface.failed(count // len(scales), (*purpose, s), (s, reach)) for s in scales]
    )


def on_axes(surface: LimitSurface, known: KnownRegions, points: float) -> Array:
    """Each variable alone far out in either tail, which finds a heavy tail or a rare value."""
    size, index = surface.space.size, _index(known.probability)
    distances = [6.0 if index is None else index + 0.5]
    # They may take a tenth of the search's points: one distance if need be, and five if they can.
    if size > TRYING.most_axes or 2 * size > 0.1 * points:
        return np.empty((size, 0))
    if 10 * size < 0.1 * points:
        distances = np.linspace(2.0, distances[0] + 1, 5).tolist()
    axes, found = np.hstack([np.eye(size), -np.eye(size)]), []
    for distance in distances:
        failed = surface.values(distance * axes) <= 0
        found.append(distance * axes[:, failed])
        axes = axes[:, ~failed]
    return np.hstack(found)


def mirrored(surface: LimitSurface, known: KnownRegions) -> Array:
    """The images of the likeliest regions. Symmetry is common, and costs few calls to look at."""
    size = surface.space.size
    images = [np.empty((size, 0))]
    for component in sorted(known.components, key=lambda c: -c.weight)[: TRYING.most_mirrored]:
        centre = 1.1 * component.mean
        flips = 1 - 2 * (np.arange(size)[:, None] == np.argsort(-np.abs(centre))[:3])
        images.append(np.column_stack([-centre, centre[:, None] * flips]))
    z = known.uncovered(np.hstack(images))
    return z[:, surface.values(z) <= 0]


def near(surface: LimitSurface, z: Array, purpose: Sequence[object]) -> Array | None:
    """A failed point close to z, if there is one."""
    noise = surface.space.draw(Mixture.normal(len(z)), 256, purpose)[0]
    trials = z[:, None] + noise * np.geomspace(1e-9, 0.5, noise.shape[1])
    failed = trials[:, surface.values(trials) <= 0]
    return failed[:, -1] if failed.size else None


def plausible(z: Array, probability: float) -> Array:
    """Without the points so far out that all such have less than 1e-4 of this probability, by
    Laurent and Massart's bound on a chi-square variable."""
    rarity = -math.log(max(1e-4 * probability, 1e-300))
    return z[:, np.square(z).sum(axis=0) <= len(z) + 2 * math.sqrt(len(z) * rarity) + 2 * rarity]


def nearest(z: Array, most: int) -> Array:
    return z[:, np.argsort(np.square(z).sum(axis=0), kind="stable")[:most]]


def pulled_in(surface: LimitSurface, z: Array) -> Array:
    """A failed point nearer the origin on the same ray."""
    safe, failing = 0.0, 1.0
    for _ in range(4):
        middle = 0.5 * (safe + failing)
        fails = surface.values(middle * z[:, None])[0] <= 0
        safe, failing = (safe, middle) if fails else (middle, failing)
    return failing * z


def relaxed(surface: LimitSurface, z: Array) -> Array:
    """A failed point with as many of its scores as possible set to zero or halved."""
    if surface.space.allowance < 20 * len(z) or len(z) > 200:
        return z
    for _ in range(3):
        for share in (0.0, 0.5):
            trials = z[:, None] * (1 - (1 - share) * np.eye(len(z)))
            free = surface.values(trials) <= 0
            for chosen in (free, free & (np.abs(z) >= np.abs(z * free).max())):
                trial = np.where(chosen, share * z, z)
                if chosen.any() and surface.values(trial[:, None])[0] <= 0:
                    z = trial
                    break
    return pulled_in(surface, z)
