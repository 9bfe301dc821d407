"""SORM's correction for the curvatures of the limit surface, and a test of whether it holds."""

import math

import numpy as np

from ... import _core
from ...checks import Array
from ...engine.means import beyond
from ...search.design_point import Found, length
from ...search.space import LimitSurface

# The factor by which the formula may differ from the surface as it is measured.
_MISFIT = 1.2
# The step of the differences of an exact gradient. A distribution that observations have updated is a
# table of straight pieces, several of which the step must span.
_STEP, _STEP_OVER_TABLES = 1e-4, 0.05


def corrected(surface: LimitSurface, found: Found, beta: float) -> float | None:
    """The index with the correction, or None if that cannot be relied on."""
    curvatures, directions = _curvatures(surface, found)
    index = _second_order(beta, curvatures)
    return (
        index if index is not None and _fits(surface, found, beta, curvatures, directions) else None
    )


def _curvatures(surface: LimitSurface, found: Found) -> tuple[Array, Array]:
    """The principal curvatures, positive where the surface bends into the failure side, and their
    directions as columns."""
    z, size = found.z, len(found.z)
    tangents = np.linalg.qr(np.column_stack([found.gradient, np.eye(size)]))[0][:, 1:].T
    hessian = np.zeros((size - 1, size - 1))
    if surface.has_gradient:
        step = _STEP_OVER_TABLES if surface.space.run.problem.observations else _STEP
        for k, tangent in enumerate(tangents):
            ahead, behind = (surface.at(z + move * tangent)[1] for move in (step, -step))
            assert ahead is not None and behind is not None
            hessian[k] = tangents @ (ahead - behind) / (2 * step)
    else:
        step = max(0.02, min(10 * surface.step, 0.5))
        rows, columns = np.triu_indices(size - 1)
        moves = step * (tangents[rows] + tangents[columns]).T
        ahead, behind = np.split(surface.values(z[:, None] + np.hstack([moves, -moves])), 2)
        # Along t_i + t_j the second difference is H_ii + 2 H_ij + H_jj.
        hessian[rows, columns] = hessian[columns, rows] = (
            ahead + behind - 2 * found.margin
        ) / step**2
        own = np.diag(hessian) / 4
        hessian = (hessian - own[:, None] - own) / 2
    if not np.isfinite(hessian).all():
        return np.array([math.nan]), tangents.T
    values, turns = np.linalg.eigh(0.5 * (hessian + hessian.T))
    return values / length(found.gradient), tangents.T @ turns


def _factors(beta: float, curvatures: Array) -> Array:
    """The precision of the failed points along each direction, as the formula takes it."""
    return np.asarray(1 + math.copysign(1.0, beta) * curvatures * beyond(abs(beta)))


def _fits(
    surface: LimitSurface, found: Found, beta: float, curvatures: Array, directions: Array
) -> bool:
    """Whether the formula's factors hold for the real surface.

    Along each principal direction the surface is measured as far out as the formula spreads the failed
    points, and its share of the probability is integrated by Gauss and Hermite's rule.
    """
    if not len(curvatures) or abs(beta) > 30:
        return True
    side, steepness = math.copysign(1.0, beta), length(found.gradient)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    along = np.outer(_factors(beta, curvatures) ** -0.5, nodes)
    heights = 0.5 * curvatures[:, None] * along**2
    z = found.z[:, None, None] + directions[:, :, None] * along
    z -= found.gradient[:, None, None] / steepness * heights
    margins = surface.values(z.reshape(len(z), -1)).reshape(along.shape)
    heights += np.where(np.isfinite(margins), margins, 0.0) / steepness
    tails = np.vectorize(lambda x: _core.scalar("phi", -x))(abs(beta) + side * heights)
    ratios = (tails * np.exp(0.5 * (nodes**2 - along**2))) @ weights / weights.sum()
    logs = np.log(np.maximum(ratios / _core.scalar("phi", -abs(beta)), 1e-300))
    return bool(max(abs(logs.sum()), np.abs(logs).max()) <= math.log(_MISFIT))


def _second_order(beta: float, curvatures: Array) -> float | None:
    """The corrected index, or None where the formula breaks down. It works on the smaller side."""
    side, tail = math.copysign(1.0, beta), _core.scalar("phi", -abs(beta))
    if tail < 1e-300:
        return beta
    factors = _factors(beta, curvatures)
    if not (factors > 0.01).all():
        return None
    product = tail * math.exp(-0.5 * float(np.log(factors).sum()))
    return -side * _core.scalar("probit", product) if product < 1 else None
