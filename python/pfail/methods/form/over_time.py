"""The probability of a first failure at each check of a life, when each has a plane for its surface.

It is that of the plane, times the share of the points beyond it that are beyond no earlier plane. That
share comes from a fixed sample of the planes, with an error far below that of the planes themselves.
"""

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ...graph.program import Program
from ...search.mixture import effective_size
from ...search.space import NormalSpace
from .plane import Plane

# The points for each check. Each is compared with every earlier check, within a limit on that work.
_MOST_POINTS, _FEWEST_POINTS, _WORK = 2**15, 256, 2e8
# Where observations weigh the points, fewer effective ones than this are too few.
_FEW = 100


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
        [[s.periods.get(n, 1) - 1 for n in space.names] for s in steps] or [[0] * space.size]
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
    if program and supports[found.argmax()] < _FEW:
        space.run.distrust(
            "The observations rule out nearly all failure near the design point, so its plane does not "
            "stand for the failures that are left. Use estimate()."
        )
    return found
