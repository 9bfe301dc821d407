"""The point of the limit surface nearest the origin.

Sequential quadratic programming on min |z|^2 / 2 subject to g(z) = 0. Its first step is Hasofer and
Lind's; BFGS updates then learn the curvature, and a line search on |z|^2 / 2 + c |g| keeps it from
cycling. No tolerance depends on the scale of g.
"""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from .space import Surface

_LARGEST_BFGS = 500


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


def descend(
    surface: Surface,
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
            z = z + 0.5 * np.sin(1 + 2.4 * np.arange(len(z))) / math.sqrt(len(z))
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
                    return Found(z, g, a, abs(gap) <= 1e-3 and length(step) <= 0.02)
                inverse = None
                continue
            a_new = slope(trial, g_new, free)
            moved = trial - z
            inverse = _updated(inverse, moved, moved + multiplier * (a_new - a) / size)
            z, g, a = trial, g_new, a_new
    return Found(z, g, a, False)


def _updated(inverse: Array | None, s: Array, y: Array) -> Array | None:
    curvature = s @ y
    if len(s) > _LARGEST_BFGS or not 0.05 * (s @ s) < curvature < 1e3 * (s @ s):
        return inverse
    inverse = np.eye(len(s)) if inverse is None else inverse
    h_y = inverse @ y
    change = (1 + y @ h_y / curvature) * np.outer(s, s) - np.outer(h_y, s) - np.outer(s, h_y)
    return np.asarray(inverse + change / curvature)
