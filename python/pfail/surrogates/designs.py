"""Where to call a costly model: a first design, a look in every direction, and the most telling points."""

import math
from collections.abc import Sequence

import numpy as np

from ..checks import Array

DEFAULT_CALLS = 200
# Without a stated target, a surrogate whose interval is within 20% either way has done its job.
ENOUGH = 0.1
# The first design reaches this many standard deviations along an axis, or less with many variables,
# so that its points lie at about the distance of a usual design point.
_REACH, _LEAST_REACH, _DIAGONAL = 4.0, 2.2, 7.5
_DIRECTIONS = 400
# A look in every direction goes at least this far, and a point this near to an axis has looked along it.
LEAST_RADIUS, _ON_AXIS = 3.0, 0.75


def first_size(inputs: int) -> int:
    return max(12, min(2 * inputs + 2, inputs + 22))


def least_size(inputs: int) -> int:
    """A surrogate is believed only after this many calls, the later of which have tested it."""
    return first_size(inputs) + 10


def latin_cube(size: int, count: int, random: np.random.Generator) -> Array:
    """Points of the unit cube, as columns."""
    cells = random.permuted(np.tile(np.arange(float(count)), (size, 1)), axis=1)
    return np.asarray((cells + random.random(cells.shape)) / max(count, 1))


def first_design(size: int, count: int, random: np.random.Generator) -> Array:
    """The median point and a wide Latin hypercube, as columns of normal scores."""
    reach = min(_REACH, max(_LEAST_REACH, _DIAGONAL / math.sqrt(size)))
    cube = latin_cube(size, count - 1, random)
    return np.hstack([np.zeros((size, 1)), reach * (2 * cube - 1)])


def farthest_directions(
    seen: Array, radius: float, count: int, random: np.random.Generator
) -> Array:
    """Points on a sphere, each as far as can be from those `seen` and from the others.

    The axes are favoured, since a further way to fail often rests on one variable.
    """
    size = len(seen)
    others = random.standard_normal((size, _DIRECTIONS))
    sphere = radius * np.hstack(
        [np.eye(size), -np.eye(size), others / np.linalg.norm(others, axis=0)]
    )
    favour = np.append(np.full(2 * size, 4.0), np.ones(_DIRECTIONS))
    squares = radius**2 + np.square(seen).sum(axis=0)[:, None] - 2 * seen.T @ sphere
    gaps, picks = squares.min(axis=0), []
    for _ in range(count):
        picks.append(int(np.argmax(gaps * favour)))
        gaps = np.minimum(gaps, np.square(sphere - sphere[:, picks[-1:]]).sum(axis=0))
    return np.unique(sphere[:, picks], axis=1)


def reach_of_axes(z: Array, count: int) -> tuple[float, int]:
    """The radius to which points have explored most of `count` directions, and how many they have."""
    on_axis = np.abs(z) >= _ON_AXIS * np.linalg.norm(z, axis=0)
    reaches = np.sort(np.vstack([z * on_axis, -z * on_axis]).max(axis=1, initial=0.0))[::-1]
    radius = float(reaches[math.ceil(2 / 3 * min(count, len(reaches))) - 1])
    least = 0.95 * LEAST_RADIUS
    return radius if radius >= least else 0.0, int((reaches >= least).sum())


def most_telling(doubts: Sequence[tuple[Array, Array, Array]], count: int) -> list[int]:
    """The candidates whose values would remove most doubt from all of them, one after another.

    For each fit, `doubts` has the covariance of its errors, what each candidate stands for, and the
    share of the variance at each that a call there removes.
    """
    matrices = [m / np.sqrt(np.outer(m.diagonal(), m.diagonal())) for m, *_ in doubts]
    picks: list[int] = []
    for _ in range(min(count, len(matrices[0]))):
        removed = [
            own[2] / np.maximum(m.diagonal(), 1e-9) for m, own in zip(matrices, doubts, strict=True)
        ]
        every = zip(matrices, doubts, removed, strict=True)
        gains = np.sum([own[1] @ (m * m) * share for m, own, share in every], axis=0)
        gains[picks] = -1.0
        picks.append(best := int(np.argmax(gains)))
        pairs = zip(matrices, removed, strict=True)
        matrices = [m - np.outer(m[best], m[best]) * share[best] for m, share in pairs]
    return picks
