"""The point of the limit surface nearest the origin.

Sequential quadratic programming on min |z|^2 / 2 subject to g(z) = 0. Its first step is Hasofer and
Lind's; BFGS updates then learn the curvature, and a line search on |z|^2 / 2 + c |g| keeps it from
cycling. No tolerance depends on the scale of g.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from .mixture import Component, Mixture
from .space import LimitSurface

# With more variables than this, a full matrix of curvatures costs more than it saves.
_LARGEST_BFGS = 500
# Of a step that has overshot the surface. They leave a thousandth of its length.
_HALVINGS = 10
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
    """Search from `start`, where `surface.at` may be `known` already."""

    def slope(z: Array, g: float, free: Array | None) -> Array:
        return surface.differences(z, g) if free is None else free

    with np.errstate(all="ignore"):
        z = start
        g, free = known or surface.at(z)
        if not math.isfinite(g):
            return Found(z, g, np.zeros_like(z), False)
        a = slope(z, g, free)
        if not 0 < length(a) < math.inf:
            # The start is a stationary point or a cusp: step off it, in no special direction.
            z = z + off_origin(len(z), 0.5 / math.sqrt(len(z)))
            g, free = surface.at(z)
            a = slope(z, g, free)
        inverse: Array | None = None
        for _ in range(iterations):
            size, radius = length(a), length(z)
            if not (0 < size < math.inf and math.isfinite(g)):
                break
            normal, gap = a / size, g / size
            if abs(gap) <= 0.01 * tolerance and length(
                z - (normal @ z) * normal
            ) <= tolerance * max(radius, 1):
                return Found(z, g, a, True)
            h_z, h_normal = (z, normal) if inverse is None else (inverse @ z, inverse @ normal)
            multiplier = float((gap - normal @ h_z) / (normal @ h_normal))
            step = -(h_z + multiplier * h_normal)
            penalty = 2 * max(abs(multiplier), radius) + 0.1
            merit, fall = 0.5 * radius**2 + penalty * abs(gap), z @ step - penalty * abs(gap)
            share = min(1.0, max(4.0, radius) / max(length(step), 1e-300))
            for _ in range(12):
                trial = z + share * step
                g_new, free = surface.at(trial)
                if (
                    0.5 * (trial @ trial) + penalty * abs(g_new) / size
                    <= merit + 1e-4 * share * fall
                ):
                    break
                share *= 0.4
            else:
                if inverse is None:
                    # No step helps. That is convergence as far as the model's noise allows.
                    noise = max(tolerance, 1e-3)
                    return Found(z, g, a, abs(gap) <= noise and length(step) <= 20 * noise)
                inverse = None
                continue
            has_crossed = g_new * g <= 0
            a_new = surface.differences(trial, g_new, has_crossed) if free is None else free
            if has_crossed and not 0 < length(a_new) < math.inf:
                # The step has crossed the surface and ended where the margin is flat.
                trial, g_new, a_new = _off_the_flat(surface, z, g, trial)
            moved = trial - z
            inverse = _updated(inverse, moved, moved + multiplier * (a_new - a) / size)
            z, g, a = trial, g_new, a_new
    return Found(z, g, a, False)


def _off_the_flat(
    surface: LimitSurface, near: Array, g_near: float, far: Array
) -> tuple[Array, float, Array]:
    """Halve a step that crosses the surface. Gives the last point on this side, with its margin and
    gradient: a margin that is cut off at zero may have a slope on this side only."""
    for _ in range(_HALVINGS):
        middle = 0.5 * (near + far)
        g, _ = surface.at(middle)
        near, g_near, far = (middle, g, far) if g * g_near > 0 else (near, g_near, middle)
    free = surface.at(near)[1]
    return near, g_near, surface.differences(near, g_near) if free is None else free


def _updated(inverse: Array | None, s: Array, y: Array) -> Array | None:
    curvature = s @ y
    if len(s) > _LARGEST_BFGS or not 0.05 * (s @ s) < curvature < 1e3 * (s @ s):
        return inverse
    inverse = np.eye(len(s)) if inverse is None else inverse
    h_y = inverse @ y
    change = (1 + y @ h_y / curvature) * np.outer(s, s) - np.outer(h_y, s) - np.outer(s, h_y)
    return np.asarray(inverse + change / curvature)
