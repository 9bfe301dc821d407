"""The point of the limit surface nearest the origin, and the density that stands for its region."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from .mixture import Component, Mixture
from .space import LimitSurface

# Scores below this are set to zero, which the core's densities skip.
_ROUNDED = 0.01
# The sine of the least angle between a tangent plane and the others.
_DISTINCT = 0.2
# The depth beyond a plane has a longer tail than a normal density of its variance.
_WIDER = 1.25
# Points that measure where the surface lies, and the distance within which they count as alike.
_ACROSS, _ALIKE = 64, 0.6


class Found(NamedTuple):
    z: Array
    margin: float
    gradient: Array
    converged: bool

    @property
    def gap(self) -> float:
        """The distance to the limit surface, to first order."""
        size = length(self.gradient)
        return abs(self.margin) / size if 0 < size < math.inf else math.inf


def length(vector: Array) -> float:
    return math.hypot(*vector.tolist())


def off_origin(size: int, distance: float) -> Array:
    """A point in no special direction, with scores of about this size."""
    return distance * np.sin(1 + 2.4 * np.arange(size))


class DesignPoint(NamedTuple):
    """With the unit normals, pointing into failure, of the surfaces that it lies on. It is not
    `sharp` if it is only near the surface."""

    z: Array
    normals: Array
    sharp: bool = True

    @classmethod
    def facing(cls, z: Array, sharp: bool = True) -> DesignPoint:
        return cls(z, z[None, :] / length(z) if length(z) else np.empty((0, len(z))), sharp)

    def component(self) -> Component:
        """A normal density like the variables' own beyond the tangent planes, weighted by the
        probability there. The depths beyond the planes are taken to be independent."""
        z, normals = np.where(np.abs(self.z) < _ROUNDED, 0.0, self.z), self.normals
        if len(normals) > 1:
            # A plane that nearly follows from those before it adds nothing.
            own = np.abs(np.diag(np.linalg.qr(normals[: len(z)].T, mode="r")))
            normals = normals[: len(z)][own > _DISTINCT]
        if not len(normals):
            return Component(0.5, z)
        inverse = np.linalg.inv(normals @ normals.T)
        widths = np.diag(inverse) ** -0.5
        rates = np.clip(inverse @ normals @ z * widths, 0.0, 37.0)
        tails = np.array([_core.scalar("phi", -rate) for rate in rates.tolist()])
        hazards = np.exp(-0.5 * rates**2) / math.sqrt(2 * math.pi) / tails
        volume = np.log(widths / hazards / math.sqrt(2 * math.pi)).sum()
        weight = math.exp(-0.5 * (z @ z) + volume + 0.5 * np.linalg.slogdet(inverse)[1])
        if not self.sharp:
            return Component(weight, z)
        moves = normals.T @ inverse * widths
        spreads = _WIDER * np.sqrt(1 - hazards * (hazards - rates))
        directions, sigmas, _ = np.linalg.svd(moves * spreads, full_matrices=False)
        directions[np.abs(directions) < 1e-14] = 0.0
        axes = tuple(zip(directions.T.copy(), sigmas.tolist(), strict=True))
        return Component(weight, z + moves @ (hazards - rates), 1.0, axes)


def recentred(surface: LimitSurface, point: DesignPoint, purpose: Sequence[object]) -> DesignPoint:
    """Slight curvatures in hundreds of directions add up, so that a usual point meets the surface far
    from the design point's plane. If all meet it at about one distance, that is the place to aim at."""
    if len(point.normals) != 1:
        return point
    space, normal, distance = surface.space, point.normals[0], length(point.z)
    noise = space.draw(Mixture.normal(space.size), _ACROSS, purpose)[0]
    noise -= np.outer(normal, normal @ noise)
    depths = np.full(_ACROSS, distance)
    with np.errstate(all="ignore"):
        for _ in range(3):
            here, ahead = (surface.values(noise + np.outer(normal, depths + t)) for t in (0, 0.1))
            depths += (step := 0.1 * here / (here - ahead))
        mean, spread = float(depths.mean()), float(depths.std())
    alike = spread < _ALIKE and np.abs(step).max() < 0.1 and mean > 1
    if not alike or abs(mean - distance) < _ALIKE:
        return point
    return DesignPoint.facing(normal * mean / (1 + spread**2), sharp=False)


def descend(
    surface: LimitSurface,
    start: Array,
    tolerance: float,
    iterations: int,
    known: tuple[float, Array | None] | None = None,
) -> Found:
    """Search from `start`, where `surface.at` may be `known` already. The core chooses each point."""
    descent = _core.Descent(start.tolist(), tolerance, iterations)
    with np.errstate(all="ignore"):
        while (trial := descent.trial()) is not None:
            z = np.array(trial)
            (g, slopes), known = known or surface.at(z), None
            if descent.take_margin(g):
                if slopes is None:
                    slopes = surface.differences(z, g, may_be_flat=descent.has_crossed())
                descent.take_gradient(slopes.tolist())
    end, margin, gradient, converged = descent.found()
    return Found(np.array(end), margin, np.array(gradient), converged)
