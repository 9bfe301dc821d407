"""The shape of a failure region from one failed point in it, without any gradient.

Many Markov chains start at the point and spread through the region. After each round their steps are
stretched to the shape of the cloud, so that they get along a band however thin it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from ..checks import Array
from .mixture import Component, Mixture, spread_of
from .space import LimitSurface

# The lengths of step that are tried first, down to the thinnest band that can be landed in.
_SCALES = np.geomspace(1e-9, 1.0, 200)
# The steps of each chain in a round, and the rounds after which a cloud is taken as it is.
_STEPS, _MOST_ROUNDS = 24, 20
# The cloud has settled once it grows by less than this factor, and moves by less than this distance.
_SETTLED_GROWTH, _SETTLED_MOVE = 1.25, 0.3


def cloud_calls(size: int) -> int:
    """The points that a usual cloud takes."""
    return 4 * _chains(size) * _STEPS


def _chains(size: int) -> int:
    return 100 + 4 * min(size, 300)


def walk(
    surface: LimitSurface, failed: Array, purpose: Sequence[object], shape: Component | None = None
) -> Array:
    """Move failed points on through the failure region, toward where its probability lies."""
    space, run = surface.space, surface.space.run
    space.spend(failed.shape[1] * _STEPS)
    shape = shape or Component(1.0, failed[:, 0], 0.5)
    axes = [(axis.tolist(), sigma) for axis, sigma in shape.axes]
    states = _core.walk_chains(
        surface.program.tape,
        np.ascontiguousarray(np.vstack([failed, np.zeros(failed.shape[1])])),
        run.key(*purpose, space.band),
        0.0,
        (_STEPS + 1, True),
        ([shape.scale] * space.size, axes, 0.7),
        run.evaluator.threads_for(surface.program),
    )[0]
    return states[:-1]


def cloud_around(surface: LimitSurface, point: Array, purpose: Sequence[object]) -> Array:
    """Points of the region around a failed point, as columns, spread as its probability is."""
    size = len(point)
    noise = surface.space.draw(Mixture.normal(size), len(_SCALES), purpose)[0]
    stays = surface.values(point[:, None] + noise * _SCALES) <= 0
    # Below the region's least width nearly every step stays inside it, and above that few do.
    shape = Component(1.0, point, float(_SCALES[max(int(stays.sum()) - 1, 0)]))
    cloud = np.tile(point[:, None], _chains(size))
    for number in range(_MOST_ROUNDS):
        before, cloud = cloud, walk(surface, cloud, (*purpose, number), shape)
        shape = spread_of(cloud)
        (old, new), move = (_widths(z) for z in (before, cloud)), (cloud - before).mean(axis=1)
        chance = 2 * float(new @ new) / cloud.shape[1]
        if (new <= _SETTLED_GROWTH * old).all() and move @ move <= _SETTLED_MOVE**2 + chance:
            break
    return np.hstack([before, cloud])


def _widths(cloud: Array) -> Array:
    """Its principal standard deviations, in order."""
    centred = cloud - cloud.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.svd(centred, compute_uv=False) / math.sqrt(cloud.shape[1]))
