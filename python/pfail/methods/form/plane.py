"""The plane that stands for one limit surface: its design point and its index."""

import math
from typing import NamedTuple

import numpy as np

from ... import _core
from ...checks import Array
from ...engine.doubts import Doubts, Kind
from ...search.design_point import Found, descend, length
from ...search.other_design_points import is_thin, other_design_points
from ...search.space import LimitSurface
from .second_order import corrected

_ITERATIONS = 200
# Another design point replaces the first if it is nearer by this much, and is warned of if such
# points add this share to the probability.
_NEARER, _RIVAL_SHARE = 0.02, 0.05


class Plane(NamedTuple):
    # It is infinite if the search did not reach the surface.
    beta: float
    found: Found
    doubts: Doubts

    @property
    def normal(self) -> Array:
        """It points into failure."""
        gradient = self.found.gradient
        return -gradient / length(gradient) if math.isfinite(self.beta) else np.zeros(len(gradient))


def plane_of(surface: LimitSurface, is_curved: bool, near: Plane | None = None) -> Plane:
    """From a plane `near` it, a costly model is only descended, with no look for other regions."""
    space, doubts = surface.space, Doubts()
    origin = np.zeros(space.size)
    first = surface.at(origin)
    if math.isnan(first[0]):
        raise space.undefined(origin)
    with space.searching(math.inf):
        side = math.copysign(1.0, first[0]) if first[0] else 1.0
        found, doubt = near and descend(surface, near.found.z, 0.03, _ITERATIONS), None
        if not (found and found.converged):
            found, doubt = _nearest(surface, first, side, flat=not is_curved)
        beta = side * length(found.z)
        if found.gap > 1:
            beta = side * math.inf
            doubts.add(
                f"The search did not converge: {'failure' if side > 0 else 'safety'} was not reached, "
                "so the probability is no estimate. Use estimate() or monte_carlo().",
                Kind.UNSOUND,
            )
        elif not found.converged:
            doubts.add(
                "The search for the design point did not converge; use estimate().", Kind.UNSOUND
            )
        else:
            # What is left of the distance to the surface.
            beta += math.copysign(found.gap, found.margin)
            if doubt is not None:
                kind = Kind.CAUTION if doubt.usable else Kind.UNSOUND
                doubts.add(f"{doubt.sentence} Use estimate() or importance().", kind)
        if is_curved and doubts.converged:
            if (index := corrected(surface, found, beta)) is not None:
                return Plane(index, found, doubts)
            doubts.add(
                "The limit surface curves too much for SORM, or is no paraboloid where failure is "
                "likely, and may have nearer points; this is FORM's value. Use estimate().",
                Kind.UNSOUND,
            )
    return Plane(beta, found, doubts)


class _Doubt(NamedTuple):
    sentence: str
    # Whether the index is still that of the nearest failure.
    usable: bool = True


def _nearest(
    surface: LimitSurface, first: tuple[float, Array | None], side: float, flat: bool
) -> tuple[Found, _Doubt | None]:
    """The nearest design point that can be found, and any reason to doubt that it stands alone.

    The limit surface is going to be taken as `flat`, or else as curved.
    """
    origin, tolerance, (g, slopes) = np.zeros(surface.space.size), 1e-6, first
    if not math.isfinite(g):
        return Found(origin, g, origin, False), None
    if slopes is None:
        surface.fit_step(origin, g)
        slopes = surface.differences(origin, g)
        tolerance = min(max(1e-3, 0.3 * surface.step), 0.03)
    found = descend(surface, origin, tolerance, _ITERATIONS, (g, slopes))
    if not found.converged or not length(found.z):
        return found, None
    others = other_design_points(surface, found, side, abs(g) / max(length(slopes), 1e-300))
    doubt, reached = None, length(found.z)
    if others and length(others[0]) < reached - _NEARER:
        nearer = descend(surface, others[0], tolerance, _ITERATIONS)
        # At the zero of a divisor the margin jumps, and its slope points the wrong way.
        faces_outward = side * (nearer.gradient @ nearer.z) < 0
        if (
            not (nearer.converged and faces_outward)
            or length(nearer.z) > length(others[0]) + _NEARER
        ):
            where = f"There is failure at a distance of {length(others[0]):.3g}"
            return found, _Doubt(
                f"{where}, nearer than this design point, so beta is too high.", False
            )
        found, others = nearer, [z for z in (found.z, *others[1:]) if length(z - nearer.z) > 0.5]
    if (length(found.z) < reached or surface.space.run.budget.may_probe) and is_thin(
        surface, found, side, flat
    ):
        doubt = _Doubt(
            "Little of what lies beyond the design point fails, as where the failure region is narrow or "
            "sharply curved, so this probability is too high."
        )
    rest = sum(_core.scalar("phi", -length(z)) for z in others)
    if rest > _RIVAL_SHARE * _core.scalar("phi", -length(found.z)):
        doubt = _Doubt(
            "There is another failure region about as near as the design point, which this probability "
            "leaves out."
        )
    return found, doubt
