"""The probability of a first failure at each check of a life, when each has a plane for its surface.

It is that of the plane, times the share of the points beyond it that are beyond no earlier plane. That
share comes from a fixed sample of the planes, with an error far below that of the planes themselves.
"""

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...formulas.shapes import whole_name
from ...graph.program import Program
from ...search.design_point import Found, length
from ...search.mixture import effective_size
from ...search.space import LimitSurface, NormalSpace
from .plane import Plane

# The points for each check. Each is compared with every earlier check, within a limit on that work.
_MOST_POINTS, _FEWEST_POINTS, _WORK = 2**15, 256, 2e8
# Where observations weigh the points, a smaller effective share than this is too small.
_LEAST_SHARE = 0.05
# The points, and the rounds, that move a plane to where the observations put failure.
_CENTRING_POINTS, _CENTRING_ROUNDS = 4096, 3


def where_observed(surface: LimitSurface, plane: Plane) -> Plane:
    """The tangent plane where the updated probability of failure lies. That is not at the design
    point if the updated scores are not quite normal."""
    from scipy.special import log_ndtr, ndtri_exp

    space, acceptance = surface.space, surface.space.outcome.acceptance
    if acceptance is None or not plane.found.converged or not np.isfinite(plane.beta):
        return plane
    program = Program.keeping([acceptance.mean])
    noise = np.random.default_rng(0).standard_normal((space.size, _CENTRING_POINTS))
    levels = np.log((np.arange(_CENTRING_POINTS) + 0.5) / _CENTRING_POINTS)
    for _ in range(_CENTRING_ROUNDS):
        normal, depths = plane.normal, -ndtri_exp(log_ndtr(-plane.beta) + levels)
        points = noise + np.outer(normal, depths - normal @ noise)
        with space.searching(np.inf), np.errstate(all="ignore"):
            weights = np.nan_to_num(program.evaluate(points)[0])
            if not weights.any():
                break
            # Less what the points' own scatter would give, which is nothing if all weigh the same.
            z = plane.beta * normal + points @ weights / weights.sum() - points.mean(axis=1)
            z += (plane.beta - normal @ z) * normal
            g, slopes = surface.at(z)
            slopes = surface.differences(z, g) if slopes is None else slopes
            z -= g * slopes / (slopes @ slopes)
        if not np.isfinite(z).all():
            break
        plane = Plane(
            float(-slopes @ z / length(slopes)), Found(z, 0.0, slopes, True), plane.doubts
        )
    return plane


def first_failures(space: NormalSpace, planes: Sequence[Plane]) -> Array:
    """`space` holds the loads. With observations that no change of scores has settled, these are the
    probabilities of failing and being accepted."""
    from scipy.special import log_ndtr, ndtr, ndtri_exp

    steps, acceptance = space.run.problem.steps, space.outcome.acceptance
    count = int(
        np.clip(_WORK / (len(planes) * (len(planes) + space.size)), _FEWEST_POINTS, _MOST_POINTS)
    )
    betas, normals = np.array([p.beta for p in planes]), np.array([p.normal for p in planes])
    # For each check and score, the number of its draw.
    draws = np.array(
        [[s.periods.get(whole_name(n), 1) - 1 for n in space.names] for s in steps]
        or [[0] * space.size]
    )
    random = np.random.default_rng(0)
    noise = [random.standard_normal((most + 1, count)) for most in draws.max(axis=0)]
    along = sum(normals[:, [k]] * own[draws[:, k]] for k, own in enumerate(noise))
    assert isinstance(along, np.ndarray)
    levels = np.log((np.arange(count) + 0.5) / count)
    program = acceptance and Program.keeping([acceptance.mean])
    found, supports = np.zeros(len(planes)), np.zeros(len(planes))
    for k in np.flatnonzero(betas < np.inf):
        depths = (
            -ndtri_exp(log_ndtr(-betas[k]) + levels) - along[k]
            if betas[k] > -np.inf
            else 0 * levels
        )
        correlations = (normals[:k] * (draws[:k] == draws[k])) @ normals[k]
        shares = (along[:k] + np.outer(correlations, depths) < betas[:k, None] - 1e-9).all(
            axis=0
        ) * 1.0
        if program:
            z = np.array([own[0] for own in noise]) + np.outer(normals[k], depths)
            with space.run.evaluator.lenient():
                weights = np.nan_to_num(program.evaluate(z)[0])
            shares, supports[k] = shares * weights, effective_size(weights)
        found[k] = ndtr(-betas[k]) * shares.mean()
    if program and supports[found.argmax()] < _LEAST_SHARE * count:
        space.run.distrust(
            "The observations rule out nearly all failure near the design point, so its plane does not "
            "stand for the failures that are left. Use estimate()."
        )
    return found
