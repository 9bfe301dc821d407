"""Points that do not depend on a surrogate: the first design, and a look in every direction."""

import math

import numpy as np

from ..checks import Array

# The first design reaches this many standard deviations along an axis, or less with many variables,
# so that its points lie at about the distance of a usual design point.
_REACH, _LEAST_REACH, _DIAGONAL = 4.0, 2.2, 7.5
_DIRECTIONS = 400


def first_size(inputs: int) -> int:
    return max(12, min(2 * inputs + 2, inputs + 22))


def least_size(inputs: int) -> int:
    """A surrogate is believed only after this many calls, the later of which have tested it."""
    return first_size(inputs) + 10


def first_design(size: int, count: int, random: np.random.Generator) -> Array:
    """The median point and a wide Latin hypercube, as columns of normal scores."""
    reach = min(_REACH, max(_LEAST_REACH, _DIAGONAL / math.sqrt(size)))
    cells = random.permuted(np.tile(np.arange(count - 1.0), (size, 1)), axis=1)
    cube = (cells + random.random(cells.shape)) / max(count - 1, 1)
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
